"""Budgets on sums of costs."""

from math import fsum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sksubmod._input.arguments import check_numbers, read_budgets
from sksubmod._utils.linalg import inverse
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.constraints._base import BaseConstraint, Inequalities, LimitState

BUDGET_TOLERANCE = 1e-14  # relative; so that three costs of 0.1 fit a budget of 0.3


def total_costs(costs: Floats, rows: Indices) -> Floats:
    """Return the sum of each column of `costs` over `rows`, rounded only once."""
    return np.array([fsum(column) for column in costs[rows].T.tolist()])


class Knapsack(BaseConstraint):
    """The costs of a set add up to at most the budget, in each column.

    Its own k is about the ratio of the greatest cost to the least, which would make for a weak
    guarantee. So the algorithms set budgets apart, and meet them by density thresholds.

    Parameters
    ----------
    costs : array-like of shape (n,) or (n, n_budgets)
        Each element's costs, 0 or more.
    budget : float, sequence of float, or dict
        One budget per column of `costs`; for a DataFrame, also ``{column: budget}``.
    """

    extendible = True

    def __init__(self, costs: ArrayLike, budget: Any) -> None:
        self.table = check_numbers("costs", costs, table=True)
        self.n, n_columns = self.table.shape
        if self.table.min(initial=0) < 0:
            raise ValueError(
                f"costs must not be negative, got {self.table.min():g}. A free row costs 0."
            )
        self.budgets = np.array(read_budgets(budget, costs))
        if len(self.budgets) != n_columns:
            raise ValueError(
                f"costs has {n_columns} column(s), but budget has {len(self.budgets)} number(s). "
                "Give one budget per column."
            )
        self._allowances = self.budgets * (1 + BUDGET_TOLERANCE)

        # To let the dearest element in, so many of the cheapest may have to leave, per budget.
        cheapest = self.table.min(axis=0, initial=np.inf, where=self.table > 0)
        dearest = self.table.max(axis=0, initial=0)
        with np.errstate(over="ignore"):
            n_leaving = np.ceil(dearest / cheapest).sum()
        self.k = max(1, int(min(n_leaving, self.n)))

    def _left(self, picks: Indices) -> Floats:
        return self._allowances - total_costs(self.table, picks)

    def resume(self, picks: Indices) -> LimitState:
        return _KnapsackState(self.table, self._left(picks))

    def cost_shares(self) -> Floats:
        return self.table * inverse(self.budgets)

    def take(self, rows: Indices, candidates: Mask) -> BaseConstraint:
        return Knapsack(self.table[rows], self.budgets)

    def after(self, picks: Indices) -> BaseConstraint:
        # The new knapsack adds the tolerance again, so take it off first.
        return Knapsack(self.table, self._left(picks).clip(0) / (1 + BUDGET_TOLERANCE))

    @property
    def max_size(self) -> int:
        # No set is larger than the cheapest one that any one budget can pay for.
        running_totals = np.sort(self.table, axis=0).cumsum(axis=0)
        n_affordable = (running_totals <= self.budgets * (1 + 1e-9)).sum(axis=0)
        return int(n_affordable.min())

    def inequalities(self) -> Inequalities:
        return Inequalities(sparse.csr_matrix(self.table.T), self._allowances)


class _KnapsackState(LimitState):
    def __init__(self, costs: Floats, left: Floats) -> None:
        self._costs = costs
        self._left = left
        self._rounding_error = np.zeros(len(left))  # what must be added to `_left` to make it exact

    def feasible(self, candidates: Indices) -> Mask:
        left = np.maximum(self._left + self._rounding_error, 0)
        return np.logical_and.reduce(self._costs[candidates] <= left, axis=1)

    def add(self, row: int) -> None:
        # Compensated summation, so that rounding does not grow with the number of picks.
        left = self._left - self._costs[row]
        self._rounding_error += (self._left - left) - self._costs[row]
        self._left = left
