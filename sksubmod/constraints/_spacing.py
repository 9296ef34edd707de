"""A least distance between the picks."""

from functools import partial

import numpy as np

from sksubmod._near.cells import by_cell
from sksubmod._near.close_pairs import close_rows
from sksubmod._near.measures import Measure, MetricMeasure, Nearest, within_cells
from sksubmod._near.space import Metric
from sksubmod._near.thinning import Duplicates
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints._base import BaseConstraint, LimitState

_LEAST_ROWS_TO_SCREEN = 256


class Spacing(BaseConstraint):
    """No row of X is closer than `distance` to another one, or to one of the `fixed` rows.

    With `cells`, only the rows of one cell bar each other. How many others one row can bar depends
    on the data, so no ratio is claimed.
    """

    k = 1
    proven = False

    def __init__(
        self, metric: Metric, X: Matrix, distance: float, fixed: Indices, cells: Indices | None
    ) -> None:
        self.n, self.distance, self._fixed = X.shape[0], distance, fixed
        self._metric, self._X, self._cells = metric, X, cells
        self._measure: Measure = MetricMeasure(metric, X)
        if cells is not None:
            self._measure = partial(within_cells, self._measure, cells)
        self._barred: Mask | None = None  # by the fixed rows

    def duplicates(self, members: Indices) -> Duplicates:
        """For each other row, one of `members` that bars it."""
        found, is_member = Duplicates.none(self.n), np.isin(np.arange(self.n), members)
        cells = np.zeros(self.n, np.intp) if self._cells is None else self._cells
        for own in by_cell(cells, 1):
            kept, rest = np.flatnonzero(is_member[own]), np.flatnonzero(~is_member[own])
            if len(kept) and len(rest):
                X = self._X if len(own) == self.n else self._X[own]
                of, distances = close_rows(self._metric, X, self.distance).matches(rest, kept)
                barred = of >= 0
                found.of[own[rest[barred]]] = own[of[barred]]
                found.distances[own[rest[barred]]] = distances[barred]
        return found

    def resume(self, picks: Indices) -> LimitState:
        nearest = Nearest(self._measure, self.n, np.arange(self.n), self.distance)
        if len(self._fixed) >= _LEAST_ROWS_TO_SCREEN:
            if self._barred is None:
                self._barred = self.duplicates(self._fixed).of >= 0
            nearest.settled[self._barred] = nearest.settled[self._fixed] = 0
        else:
            picks = np.concatenate([self._fixed, picks])
        for row in picks.tolist():
            nearest.add(row)
        return _State(nearest, self.distance)

    def distances(self, rows: Indices, target: int) -> Floats:
        """How far each of `rows` is from `target`."""
        return self._measure(rows, np.array([target]))

    def too_close(self, rows: Indices, target: int) -> Mask:
        """Which of `rows` cannot go with `target`."""
        return (self.distances(rows, target) < self.distance) & (rows != target)


class _State(LimitState):
    def __init__(self, nearest: Nearest, distance: float) -> None:
        self._nearest, self._distance = nearest, distance

    def feasible(self, candidates: Indices) -> Mask:
        return self._nearest(candidates) >= self._distance

    def add(self, row: int) -> None:
        self._nearest.add(row)
