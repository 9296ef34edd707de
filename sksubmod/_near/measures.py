"""Each row's distance to the nearest member of a set that grows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sksubmod._near.space import Metric, Space, rows_per_chunk
from sksubmod._utils.linalg import spread_rows, squared_norms, stack_rows
from sksubmod._utils.threads import map_rows, run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix

_MAX_KEPT_ENTRIES = 2**24
_MAX_TABLE_ROWS = 200  # for so few, one product for all pairs is the quickest
_MIN_PENDING = 16

# measure(rows, targets) is the distance from each of `rows` to the nearest of `targets`.
Measure = Callable[[Indices, Indices], Floats]


class MetricMeasure:
    """Distances between the rows of X. With `keep`, each point of small data is made only once."""

    def __init__(
        self, metric: Metric, X: Matrix, *, keep: bool = False, around: Matrix = None
    ) -> None:
        self._X, self._space = X, Space(metric, X if around is None else around)
        self._table: Floats | None = None
        if keep and metric != "euclidean" and X.shape[0] <= _MAX_TABLE_ROWS:  # nothing cancels
            self._table, keep = self._space.between(*[self._space.place(X)] * 2).clip(0), False
        keep = keep and isinstance(X, np.ndarray) and X.size <= _MAX_KEPT_ENTRIES
        self._points = np.empty(X.shape) if keep else None
        self._squares = np.full(X.shape[0], np.nan) if keep else None  # NaN until a point is made
        self._incomplete = True

    def _place(self, rows: Indices | slice) -> Matrix:
        if self._points is None or self._squares is None:
            return self._space.place(self._X[rows])
        if self._incomplete and (missing := np.isnan(self._squares[rows])).any():
            new = np.arange(len(self._squares))[rows][missing]
            for part in slices(len(new), rows_per_chunk(self._X, 0)):
                points = self._points[new[part]] = self._space.place(self._X[new[part]])
                self._squares[new[part]] = squared_norms(points)
            self._incomplete = bool(np.isnan(self._squares).any())
        return self._points[rows]

    def _to(self, rows: Indices, targets: Matrix) -> tuple[Indices, Floats]:
        everyone = len(rows) == self._X.shape[0] and bool((rows[1:] > rows[:-1]).all())

        def work(part: slice) -> tuple[Indices, Floats]:
            some = part if everyone else rows[part]  # a slice makes no copy
            points = self._place(some)
            squares = None if self._squares is None else self._squares[some]
            return self._space.nearest(points, targets, squares)

        step = rows_per_chunk(self._X, targets.shape[0]) * (1 if self._points is None else 8)
        if len(rows) <= step:
            return work(slice(None))
        positions, distances = zip(*run_tasks(work, slices(len(rows), step)), strict=True)
        return np.concatenate(positions), np.concatenate(distances)

    def __call__(self, rows: Indices, targets: Indices) -> Floats:
        if self._table is not None:
            return self._table[targets].min(axis=0)[rows]
        return self._to(rows, self._place(targets))[1] if len(rows) else np.empty(0)

    def nearest(self, targets: Matrix) -> tuple[Indices, Floats]:
        """For each row, the position of the nearest of some other rows, and the distance to it."""
        placed = self._space.place(stack_rows([self._X[:0], targets]))
        return self._to(np.arange(self._X.shape[0]), placed)

    def between(self, rows: Indices) -> Floats:
        """All the distances among a few rows, up to rounding."""
        if self._table is not None:
            return self._table[rows][:, rows]
        return self._space.between(*[self._place(rows)] * 2)

    def reach(self, outward: Floats | None) -> float:
        """With what `from_centre` gave, or alone, a bound on each row's distance to any other."""
        if self._space.metric != "euclidean":
            return 2.0
        if outward is None:
            return 2 * float(self(np.arange(self._X.shape[0]), np.zeros(1, np.intp)).max())
        return float(outward.max()) * (1 + 1e-9)

    def from_centre(self) -> Floats:
        """Each row's distance to the mean of the rows."""
        return self.nearest(np.asarray(self._X.mean(axis=0, dtype=np.float64)).reshape(1, -1))[1]


def nearest_rows(metric: Metric, X: Matrix, targets: Matrix) -> tuple[Indices, Floats]:
    """For each row of X, the position of the nearest of `targets`, and the distance to it."""
    return MetricMeasure(metric, X, around=stack_rows([X[:0], targets])).nearest(targets)


class KernelMeasure:
    """For a kernel's formula with no features to go by: (s_ii + s_jj) / 2 − s_ij."""

    def __init__(self, formula: Any) -> None:
        self._formula = formula
        self._own = formula.diagonal(np.arange(formula.n)).astype(np.float64)
        if not self._own.any():  # a graph's weights
            self._own += formula.largest if np.isfinite(formula.largest) else 0

    def _block(self, rows: Indices, targets: Indices) -> Floats:
        block = self._formula.block(targets, self._formula.operand(rows))
        return np.maximum((self._own[targets, None] + self._own[rows]) / 2 - block, 0)

    def __call__(self, rows: Indices, targets: Indices) -> Floats:
        step = max(64, 2**19 // len(targets))
        return map_rows(lambda chunk: self._block(chunk, targets).min(axis=0), rows, step)

    def between(self, rows: Indices) -> Floats:
        """All the distances among a few rows."""
        return self._block(rows, rows)

    def reach(self, outward: Floats | None) -> float:
        """A bound on all distances."""
        return float(self._own.max())

    def from_centre(self) -> Floats:
        """Each row's mean distance to some rows from all over."""
        rows, some = np.arange(self._formula.n), spread_rows(self._formula.n, 1024)
        return map_rows(lambda chunk: self._block(chunk, some).mean(axis=0), rows, 512)


class Nearest:
    """Updating every row after every pick reads all the data each time.

    So new members wait, and are compared just with the rows asked about, until one pass over all
    is cheaper. A distance under `enough` is not kept up to date.
    """

    def __init__(self, measure: Measure, n: int, ground: Indices, enough: float = 0.0) -> None:
        self._measure, self._ground, self._enough = measure, ground, enough
        self.settled = np.full(n, np.inf)  # an upper bound on each distance
        self._pending: list[int] = []
        self._n_asked = 0

    def add(self, row: int) -> None:
        """Put `row` in the set."""
        self._pending.append(row)

    def __call__(self, rows: Indices) -> Floats:
        if not self._pending:
            return self.settled[rows]
        self._n_asked += len(rows)
        # Gathering rows costs more than a pass over them, so a third of them is enough.
        asked = self._n_asked if len(self._pending) >= _MIN_PENDING else len(rows)
        everyone = 3 * asked >= len(self._ground)
        if everyone:
            self._ground = self._ground[self.settled[self._ground] >= self._enough]
        due = self._ground if everyone else rows[self.settled[rows] >= self._enough]
        if len(due):
            fresh = self._measure(due, np.array(self._pending))
            self.settled[due] = np.minimum(self.settled[due], fresh)
        if everyone:
            self._pending, self._n_asked = [], 0
        return self.settled[rows]


def within_cells(measure: Measure, cells: Indices, rows: Indices, targets: Indices) -> Floats:
    """`measure`, in which rows of different cells are infinitely far apart."""
    distances, own, theirs = np.full(len(rows), np.inf), cells[rows], cells[targets]
    for cell in np.intersect1d(own, theirs).tolist():
        distances[own == cell] = measure(rows[own == cell], targets[theirs == cell])
    return distances
