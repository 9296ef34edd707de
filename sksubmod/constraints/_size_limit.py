"""At most so many elements."""

import numpy as np
from scipy import sparse

from sksubmod._input.arguments import check_count
from sksubmod._utils.types import Indices, Mask
from sksubmod.constraints._base import BaseConstraint, Inequalities, LimitState


class SizeLimit(BaseConstraint):
    """At most `size` elements: the uniform matroid, with k = 1.

    Parameters
    ----------
    n : int
        The size of the ground set.
    size : int
        The most elements that a set may have.
    """

    k = 1
    extendible = True

    def __init__(self, n: int, size: int) -> None:
        self.n = check_count("n", n)
        self._size = check_count("size", size)

    def resume(self, picks: Indices) -> LimitState:
        return _SizeState(self._size - len(picks))

    def take(self, rows: Indices, candidates: Mask) -> BaseConstraint:
        return SizeLimit(len(rows), self._size)

    def after(self, picks: Indices) -> BaseConstraint:
        return SizeLimit(self.n, self._size - len(picks))

    @property
    def size_limit(self) -> int:
        return self._size

    def inequalities(self) -> Inequalities:
        ones = sparse.csr_matrix(np.ones((1, self.n)))
        return Inequalities(ones, np.array([float(self.max_size)]))


class _SizeState(LimitState):
    def __init__(self, room: int) -> None:
        self._room = room

    def feasible(self, candidates: Indices) -> Mask:
        # This runs for every pick, and `np.full` takes several times as long.
        feasible = np.empty(len(candidates), dtype=bool)
        feasible.fill(self._room > 0)
        return feasible

    def add(self, row: int) -> None:
        self._room -= 1
