"""An objective, a constraint and a ground set, checked against each other."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sksubmod._input.arguments import check_indices
from sksubmod._utils.types import Indices
from sksubmod.constraints import Constraint
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._quotas import joined
from sksubmod.constraints._user_defined import adopt as adopt_constraint
from sksubmod.objectives import Objective
from sksubmod.objectives._base import BaseObjective
from sksubmod.objectives._user_defined import adopt as adopt_objective


class Problem(NamedTuple):
    """Maximise `objective` over the independent subsets of `ground`, which is sorted."""

    objective: BaseObjective
    constraint: BaseConstraint
    ground: Indices
    # Given the picks, it returns the position of each element's nearest one, if there is such.
    clusters: Callable[[Indices], Indices] | None = None

    @classmethod
    def of(
        cls, objective: Objective, constraint: Constraint, candidates: ArrayLike | None
    ) -> "Problem":
        """Return the problem that an algorithm's public arguments state, once they are checked."""
        f = adopt_objective(objective)
        system = adopt_constraint(constraint)
        if f.n != system.n:
            raise ValueError(
                f"The objective has {f.n} elements and the constraint {system.n}. "
                "Build both on the same ground set."
            )
        ground = np.arange(f.n)
        if candidates is not None:
            ground = np.sort(check_indices("candidates", candidates, f.n))

        # Whether minimums can still be met depends on the other limits and on the candidates.
        if system.has_minimums:
            system = joined(system.parts(), ground)
            ground = system.ground
        return cls(f, system, ground)

    @property
    def kind(self) -> Literal["linear", "monotone", "non_negative"] | None:
        """The strongest hypothesis of the theorems that the problem meets."""
        objective = self.objective
        if objective.traits.unproven or not self.constraint.proven:
            return None
        if objective.linear:  # negative weights do no harm: neither greedy nor OPT takes them
            return "linear"
        if objective.monotone:
            return "monotone"
        return "non_negative" if objective.non_negative else None
