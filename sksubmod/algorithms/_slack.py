"""Which swaps of a pick for another element keep a set within its limits.

This serves the selector's limits only. Each of those is a size, which no swap changes, a least
distance, or some linear inequalities A x ≤ b on the indicator x of the set. An inequality is one of
three kinds:

- a group's maximum, with 1 for each member;
- a group's minimum, with −1 for each member and a negative b;
- a budget, with any costs.
"""

import numpy as np

from sksubmod._utils.linalg import dense, sparse_row
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.algorithms._oracle import Oracle
from sksubmod.constraints import SizeLimit
from sksubmod.constraints._spacing import Spacing


class Slack:
    """The room b − A x that a set leaves in each inequality, kept up to date through swaps."""

    def __init__(self, oracle: Oracle, picks: Indices) -> None:
        parts = oracle.constraint.parts()
        self._oracle = oracle
        self._spacings = [part for part in parts if isinstance(part, Spacing)]
        self.has_spacing = bool(self._spacings)
        self.has_inequalities = not all(isinstance(part, SizeLimit | Spacing) for part in parts)
        if not self.has_inequalities:
            return

        A, b = oracle.constraint.inequalities()
        self._uses = A.T.tocsr()  # elements × inequalities
        self._room = b - np.asarray(self._uses[picks].sum(axis=0)).ravel()

        # An inequality counts rows if b is whole and all its entries are ±1. Any other is a budget.
        self._is_count = b == b.round()
        with_other_entries = self._uses.indices[abs(self._uses.data) != 1]
        self._is_count[with_other_entries] = False
        self._is_maximum = self._is_count & (b >= 0)
        budgets = np.flatnonzero(~self._is_count).tolist()
        self._costs = {budget: dense(A[budget]).ravel() for budget in budgets}

    def allows(self, rows: Indices, leaving: Indices) -> Mask:
        """Return whether the inequalities allow each of `rows` in the place of each of `leaving`.

        The answer has the shape (len(rows), len(leaving)).
        """
        if not self.has_inequalities:
            return np.ones((len(rows), len(leaving)), dtype=bool)
        self._oracle.n_independence_calls += len(rows) * len(leaving)

        # The room in each inequality once a pick has left, with a column for each pick.
        freed = np.zeros((len(self._room), len(leaving)))
        for column, pick in enumerate(leaving.tolist()):
            inequalities, amounts = sparse_row(self._uses, pick)
            freed[inequalities, column] = amounts
        room = self._room[:, None] + freed

        # The new row must be in no group that stays full, and in each that falls under its
        # minimum. A full group adds 1 to the row's sum and an unmet minimum adds −1. So both
        # rules hold just if the sum is as low as it can be.
        stays_full = self._is_maximum[:, None] & (room < 1)
        falls_short = self._is_count[:, None] & (room < 0)
        sums = self._sum_uses(rows, stays_full | falls_short)
        allowed: Mask = sums == -falls_short.sum(axis=0)

        for budget, costs in self._costs.items():
            allowed &= costs[rows, None] <= room[budget]
        return allowed

    def _sum_uses(self, rows: Indices, chosen: Mask) -> Floats:
        """Return each row's sum of entries in the inequalities of each column of `chosen`."""
        indicators = chosen.astype(np.float64)
        # Taking many rows out of a sparse matrix is slower than one product of all with a vector.
        if chosen.shape[1] == 1 and 16 * len(rows) >= self._uses.shape[0]:
            return (self._uses @ indicators)[rows]
        return self._uses[rows] @ indicators

    def keeps_distance(self, rows: Indices, staying: Indices) -> Mask:
        """Return whether each of `rows` is far enough from the picks that stay."""
        far_enough = np.ones(len(rows), dtype=bool)
        for spacing in self._spacings:
            self._oracle.n_independence_calls += len(rows)
            far_enough &= spacing.resume(staying).feasible(rows)
        return far_enough

    def swap(self, row: int, leaving: int) -> None:
        """Note that `row` has taken the place of `leaving`."""
        if not self.has_inequalities:
            return
        inequalities, amounts = sparse_row(self._uses, leaving)
        self._room[inequalities] += amounts
        inequalities, amounts = sparse_row(self._uses, row)
        self._room[inequalities] -= amounts


class StratumSlack:
    """The slack of the whole set, asked by one stratum, which numbers its `members` from 0."""

    def __init__(self, whole: Slack, members: Indices) -> None:
        self._whole = whole
        self._members = members
        self.has_inequalities = whole.has_inequalities
        self.has_spacing = whole.has_spacing

    def allows(self, rows: Indices, leaving: Indices) -> Mask:
        return self._whole.allows(self._members[rows], self._members[leaving])

    def keeps_distance(self, rows: Indices, staying: Indices) -> Mask:
        return self._whole.keeps_distance(self._members[rows], self._members[staying])

    def swap(self, row: int, leaving: int) -> None:
        self._whole.swap(self._members.item(row), self._members.item(leaving))
