"""A least distance between the picks."""

from functools import partial

import numpy as np

from sksubmod._near.close_pairs import close_rows
from sksubmod._near.measures import Measure, MetricMeasure, Nearest, within_cells
from sksubmod._near.space import Metric
from sksubmod._near.thinning import Duplicates
from sksubmod._utils.linalg import positions_by_label
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints._base import BaseConstraint, LimitState

_MIN_ROWS_TO_SCREEN = 256
_ROWS_PER_CALL = 100  # reading the fixed rows costs as much as comparing so many with them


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
        self._n_asked = 0

    def duplicates(self, members: Indices) -> Duplicates:
        """For each other row, one of `members` that bars it."""
        found, is_member = Duplicates.none(self.n), np.isin(np.arange(self.n), members)
        cells = np.zeros(self.n, np.intp) if self._cells is None else self._cells
        for own in positions_by_label(cells, 1):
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
        many = len(self._fixed) >= _MIN_ROWS_TO_SCREEN
        for row in (picks if many else np.concatenate([self._fixed, picks])).tolist():
            nearest.add(row)
        return _ManyFixed(nearest, self) if many else _State(nearest, self.distance)

    def barred(self, rows: Indices) -> Mask:
        """By the fixed rows. A few are measured as they are asked about, and then all at once."""
        self._n_asked += len(rows) + _ROWS_PER_CALL
        if self._barred is None and self._n_asked < self.n / 2:
            return self._measure(rows, self._fixed) < self.distance
        if self._barred is None:
            barred = self.duplicates(self._fixed).of >= 0
            barred[self._fixed] = True
            self._barred = barred
        return self._barred[rows]

    def known_barred(self, rows: Indices) -> Mask:
        """The same, as far as it is known."""
        return np.zeros(len(rows), dtype=bool) if self._barred is None else self._barred[rows]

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


class _ManyFixed(_State):
    def __init__(self, nearest: Nearest, spacing: Spacing) -> None:
        super().__init__(nearest, spacing.distance)
        self._spacing = spacing

    def feasible(self, candidates: Indices) -> Mask:
        return super().feasible(candidates) & ~self._spacing.barred(candidates)

    def screen(self, candidates: Indices) -> Mask:
        return super().feasible(candidates) & ~self._spacing.known_barred(candidates)

    def admits(self, row: int) -> bool:
        return not self._spacing.barred(np.array([row]))[0]
