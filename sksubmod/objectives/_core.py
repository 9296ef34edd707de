"""See through the wrappers around one objective, for searches that know its formula."""

from typing import NamedTuple

import numpy as np

from sksubmod._utils.types import Floats, Indices
from sksubmod.objectives._base import BaseObjective
from sksubmod.objectives._kernel_objective import KernelObjective
from sksubmod.objectives._linear import Linear
from sksubmod.objectives._weighted_sum import WeightedSum


class Core(NamedTuple):
    """f(S) = weight · (objective(S ∪ preselected) + Σ_{i∈S} bonus_i), up to a constant."""

    objective: KernelObjective
    weight: float
    bonus: Floats
    preselected: Indices


def core_of(objective: BaseObjective) -> Core | None:
    """The one objective on a kernel that is inside, if all else is linear."""
    terms, bonus, others = [(1.0, objective)], np.zeros(objective.n), []
    while terms:
        weight, term = terms.pop()
        if isinstance(term, WeightedSum):
            terms += [(weight * inner, part) for inner, part in term.terms]
        elif isinstance(term, Linear):
            bonus += weight * term.singles
        else:
            others.append((weight, term))
    if len(others) != 1 or not isinstance(core := others[0][1], KernelObjective):
        return None
    return Core(core, others[0][0], bonus / others[0][0], np.empty(0, np.intp))
