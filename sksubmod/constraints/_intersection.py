"""Several constraints at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sksubmod._utils.messages import quoted
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.constraints._base import BaseConstraint, Constraint, Inequalities, LimitState
from sksubmod.constraints._quotas import joined
from sksubmod.constraints._size_limit import SizeLimit
from sksubmod.constraints._user_defined import adopt


class Intersection(BaseConstraint):
    """The sets that every one of `constraints` allows.

    Its k is the sum of theirs, and it is extendible if they all are. A :class:`SizeLimit` adds
    nothing to k: any removal that makes room in another constraint makes room overall.

    Parameters
    ----------
    *constraints : Constraint
        One or more, on the same ground set. They are asked in this order, so put slow ones last.

    Examples
    --------
    >>> from sksubmod.constraints import BMatching, Intersection, SizeLimit
    >>> Intersection(BMatching([(0, 1), (1, 2), (2, 3)]), SizeLimit(3, 1)).k
    2
    """

    def __init__(self, *constraints: Constraint) -> None:
        if not constraints or not all(isinstance(part, Constraint) for part in constraints):
            raise TypeError(
                f"Intersection takes one or more constraints, as in Intersection(a, b), got "
                f"{quoted(constraints)}."
            )
        sizes = [part.n for part in constraints]
        if len(set(sizes)) > 1:
            raise ValueError(f"The constraints must share one ground set, got sizes {sizes}.")

        # Flatten any intersections among the constraints.
        self._parts = [part for whole in constraints for part in adopt(whole).parts()]

        self.n = sizes[0]
        self.k = max(1, sum(part.k for part in self._parts if not isinstance(part, SizeLimit)))
        self.extendible = all(part.extendible for part in self._parts)
        self.proven = all(part.proven for part in self._parts)
        self.has_minimums = any(part.has_minimums for part in self._parts)
        self.overlap = max(part.overlap for part in self._parts)
        self.code = max(part.code for part in self._parts)

    def is_independent(self, indices: ArrayLike) -> bool:
        """Return whether the set `indices` is allowed, and leaves a way to meet any minimums."""
        if self.has_minimums:
            return joined(self._parts, np.arange(self.n)).is_independent(indices)
        return super().is_independent(indices)

    def resume(self, picks: Indices) -> LimitState:
        states = [part.resume(picks) for part in self._parts]
        return states[0] if len(states) == 1 else _IntersectionState(states)

    @property
    def size_limit(self) -> int:
        return min(part.size_limit for part in self._parts)

    @property
    def max_size(self) -> int:
        return min(part.max_size for part in self._parts)

    def inequalities(self) -> Inequalities:
        matrices, bounds = zip(*(part.inequalities() for part in self._parts), strict=True)
        return Inequalities(sparse.vstack(matrices, format="csr"), np.concatenate(bounds))

    def parts(self) -> list[BaseConstraint]:
        return self._parts

    def patterns(self) -> np.ndarray | None:
        # The selector puts all its group limits in one part.
        for part in self._parts:
            patterns = part.patterns()
            if patterns is not None:
                return patterns
        return None

    def cost_shares(self) -> Floats:
        return np.hstack([part.cost_shares() for part in self._parts])

    def completion(self) -> Indices:
        return self._parts[0].completion()  # the selector puts any minimums first

    def take(self, rows: Indices, candidates: Mask) -> BaseConstraint:
        return Intersection(*(part.take(rows, candidates) for part in self._parts))

    def after(self, picks: Indices) -> BaseConstraint:
        return Intersection(*(part.after(picks) for part in self._parts))


class _IntersectionState(LimitState):
    """Each state is asked only about the candidates that those before it have let through."""

    def __init__(self, states: Sequence[LimitState]) -> None:
        self._states = states

    def feasible(self, candidates: Indices) -> Mask:
        feasible = np.array(self._states[0].feasible(candidates))
        for state in self._states[1:]:
            feasible[feasible] = state.feasible(candidates[feasible])
        return feasible

    def screen(self, candidates: Indices) -> Mask:
        passed = np.array(self._states[0].screen(candidates))
        for state in self._states[1:]:
            passed[passed] = state.screen(candidates[passed])
        return passed

    def admits(self, row: int) -> bool:
        return all(state.admits(row) for state in self._states)

    def needed(self, candidates: Indices) -> Mask:
        return np.logical_or.reduce([state.needed(candidates) for state in self._states])

    def add(self, row: int) -> None:
        for state in self._states:
            state.add(row)
