"""Independence systems: which sets may be picked."""

from sksubmod.constraints._b_matching import BMatching
from sksubmod.constraints._base import Constraint, ConstraintState
from sksubmod.constraints._group_limits import GroupLimits
from sksubmod.constraints._independence_oracle import IndependenceOracle
from sksubmod.constraints._intersection import Intersection
from sksubmod.constraints._knapsack import Knapsack
from sksubmod.constraints._quotas import Quotas
from sksubmod.constraints._size_limit import SizeLimit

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
