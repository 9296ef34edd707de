"""Which exchanges of a pick for another element keep a set within its limits."""

import numpy as np

from sksubmod._utils.linalg import dense, sparse_row
from sksubmod._utils.types import Indices, Mask
from sksubmod.algorithms._oracle import Oracle
from sksubmod.constraints import SizeLimit
from sksubmod.constraints._spacing import Spacing


class Slack:
    """The room that a set leaves in each inequality. It serves the selector's limits only."""

    def __init__(self, oracle: Oracle, picks: Indices) -> None:
        self._oracle, parts = oracle, oracle.constraint.parts()
        self._spacings = [part for part in parts if isinstance(part, Spacing)]
        self.spaced = bool(self._spacings)
        self.binds = not all(isinstance(part, SizeLimit | Spacing) for part in parts)
        if self.binds:
            A, b = oracle.constraint.inequalities()
            self._uses = A.T.tocsr()  # elements × inequalities
            self._room = b - np.asarray(self._uses[picks].sum(axis=0)).ravel()
            self._is_count = np.ones(len(b), dtype=bool)
            self._is_count[self._uses.indices[abs(self._uses.data) != 1]] = False
            self._is_count &= b == b.round()
            self._is_most = self._is_count & (b >= 0)
            self._costs = {i: dense(A[i]).ravel() for i in np.flatnonzero(~self._is_count).tolist()}

    def allows(self, rows: Indices, leaving: Indices) -> Mask:
        """For each of `rows` and each of `leaving`, whether the linear limits allow that swap."""
        allowed = np.ones((len(rows), len(leaving)), dtype=bool)
        if not self.binds:
            return allowed
        self._oracle.n_independence_calls += allowed.size
        going = np.zeros((len(self._room), len(leaving)))
        for place, row in enumerate(leaving.tolist()):
            inequalities, amounts = sparse_row(self._uses, row)
            going[inequalities, place] = amounts
        room = self._room[:, None] + going
        # A row must be in no group that stays full, and in each one that falls under its minimum.
        short = self._is_count[:, None] & (room < 0)
        marks = short | (self._is_most[:, None] & (room < 1))
        few = 16 * len(rows) * len(leaving) < self._uses.shape[0] or len(leaving) > 1
        sums = self._uses[rows] @ (1.0 * marks) if few else (self._uses @ (1.0 * marks))[rows]
        allowed &= sums == -short.sum(axis=0)
        for budget, costs in self._costs.items():
            allowed &= costs[rows, None] <= room[budget]
        return allowed

    def keeps_distance(self, rows: Indices, staying: Indices) -> Mask:
        """Whether each of `rows` is far enough from the picks that stay."""
        kept = np.ones(len(rows), dtype=bool)
        for spacing in self._spacings:
            self._oracle.n_independence_calls += len(rows)
            kept &= spacing.resume(staying).feasible(rows)
        return kept

    def swap(self, row: int, leaving: int) -> None:
        """Note an exchange."""
        for element, sign in ((leaving, 1), (row, -1)) if self.binds else ():
            inequalities, amounts = sparse_row(self._uses, element)
            self._room[inequalities] += sign * amounts


class CellSlack(Slack):
    """The same room, for the elements `rows` as they are numbered within their cell."""

    def __init__(self, whole: Slack, rows: Indices) -> None:
        self._whole, self._rows, self.binds, self.spaced = whole, rows, whole.binds, whole.spaced

    def allows(self, rows: Indices, leaving: Indices) -> Mask:
        return self._whole.allows(self._rows[rows], self._rows[leaving])

    def keeps_distance(self, rows: Indices, staying: Indices) -> Mask:
        return self._whole.keeps_distance(self._rows[rows], self._rows[staying])

    def swap(self, row: int, leaving: int) -> None:
        self._whole.swap(self._rows.item(row), self._rows.item(leaving))
