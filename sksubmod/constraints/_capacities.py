"""Count limits on groups that may overlap: the system behind group limits and b-matchings."""

import numpy as np

from sksubmod._utils.linalg import sparse_row
from sksubmod._utils.types import Indices, Mask, Matrix
from sksubmod.constraints._base import BaseConstraint, Inequalities, LimitState


def group_patterns(membership: Matrix) -> np.ndarray:
    """A number for each row, which rows share just if they have the same groups."""
    marks = np.random.default_rng(0).integers(2**63, size=membership.shape[1], dtype=np.uint64)
    return membership @ marks  # sums wrap around; a clash has a chance of 2⁻⁶³


class Capacities(BaseConstraint):
    """At most `limits[g]` elements from each group g, a column of the CSR matrix `membership`.

    To let an element in, it is enough that one other leaves each full group that it belongs to.
    So the system is k-extendible, with k the most groups of one element.
    """

    extendible = True

    def __init__(self, membership: Matrix, limits: Indices) -> None:
        self.n = membership.shape[0]
        self.k = self.overlap = int(np.diff(membership.indptr).max(initial=1))
        self._membership = membership
        self._members = membership.T.tocsr()
        self._limits = limits

    def _room(self, picks: Indices) -> Indices:
        room = self._limits.copy()
        if len(picks):
            room -= np.bincount(self._membership[picks].indices, minlength=len(room))
        return room

    def resume(self, picks: Indices) -> LimitState:
        return _State(self._membership, self._members, self._room(picks))

    def patterns(self) -> np.ndarray:
        return group_patterns(self._membership)

    def take(self, rows: Indices, candidates: Mask) -> BaseConstraint:
        return Capacities(self._membership[rows], self._limits)

    def after(self, picks: Indices) -> BaseConstraint:
        return Capacities(self._membership, self._room(picks))

    @property
    def max_size(self) -> int:
        n_free = np.count_nonzero(np.diff(self._membership.indptr) == 0)
        from_groups = np.minimum(self._limits, np.diff(self._members.indptr)).sum()
        return min(self.n, int(n_free + from_groups))

    def inequalities(self) -> Inequalities:
        return Inequalities(self._members.astype(np.float64), self._limits.astype(np.float64))


class _State(LimitState):
    def __init__(self, membership: Matrix, members: Matrix, room: Indices) -> None:
        self._membership, self._members, self._room = membership, members, room
        self._open = np.ones(membership.shape[0], dtype=bool)
        if not room.all():
            self._open[self._members[room == 0].indices] = False

    def feasible(self, candidates: Indices) -> Mask:
        return self._open[candidates]

    def add(self, row: int) -> None:
        for group in sparse_row(self._membership, row)[0].tolist():
            self._room[group] -= 1
            if not self._room[group]:
                self._open[sparse_row(self._members, group)[0]] = False
