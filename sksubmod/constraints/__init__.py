"""Independence systems: which sets may be picked."""

from sksubmod.constraints._base import Constraint, ConstraintState
from sksubmod.constraints._group_limits import BMatching, GroupLimits
from sksubmod.constraints._intersection import Intersection
from sksubmod.constraints._knapsack import Knapsack
from sksubmod.constraints._quotas import Quotas
from sksubmod.constraints._size_limit import SizeLimit
from sksubmod.constraints._user_defined import IndependenceOracle

__all__ = [
    "BMatching",
    "Constraint",
    "ConstraintState",
    "GroupLimits",
    "IndependenceOracle",
    "Intersection",
    "Knapsack",
    "Quotas",
    "SizeLimit",
]
