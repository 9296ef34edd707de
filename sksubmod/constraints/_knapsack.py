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

_ROUNDING = 1e-14  # so that three costs of 0.1 fit a budget of 0.3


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
        self._allowances = self.budgets * (1 + _ROUNDING)
        least = self.table.min(axis=0, initial=np.inf, where=self.table > 0)
        with np.errstate(over="ignore"):
            spread = np.ceil(self.table.max(axis=0, initial=0) / least).sum()
        self.k = max(1, int(min(spread, self.n)))

    def _left(self, picks: Indices) -> Floats:
        return self._allowances - [fsum(column) for column in self.table[picks].T.tolist()]

    def resume(self, picks: Indices) -> LimitState:
        return _State(self.table, self._left(picks))

    def cost_shares(self) -> Floats:
        return self.table * inverse(self.budgets)

    def take(self, rows: Indices, candidates: Mask) -> BaseConstraint:
        return Knapsack(self.table[rows], self.budgets)

    def after(self, picks: Indices) -> BaseConstraint:
        return Knapsack(self.table, self._left(picks).clip(0) / (1 + _ROUNDING))

    @property
    def max_size(self) -> int:
        cheapest_first = np.sort(self.table, axis=0).cumsum(axis=0)
        return int((cheapest_first <= self.budgets * (1 + 1e-9)).sum(axis=0).min())

    def inequalities(self) -> Inequalities:
        return Inequalities(sparse.csr_matrix(self.table.T), self._allowances)


class _State(LimitState):
    def __init__(self, costs: Floats, left: Floats) -> None:
        self._costs, self._left = costs, left
        self._lost = np.zeros(len(left))

    def feasible(self, candidates: Indices) -> Mask:
        fits = self._costs[candidates] <= np.maximum(self._left + self._lost, 0)
        return np.logical_and.reduce(fits, axis=1)

    def add(self, row: int) -> None:
        # Compensated, so that rounding does not grow with the number of picks.
        left = self._left - self._costs[row]
        self._lost += (self._left - left) - self._costs[row]
        self._left = left
