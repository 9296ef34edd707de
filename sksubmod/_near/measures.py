"""Each row's distance to the nearest member of a set that grows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._near.distances import Distance, rows_per_chunk
from sksubmod._utils.linalg import spread_rows, squared_norms, stack_rows
from sksubmod._utils.threads import map_rows, run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix

_MAX_KEPT_ENTRIES = 2**24
_MAX_TABLE_ROWS = 200  # for so few, one product for all pairs is the quickest
_MIN_PENDING = 16

# measure(rows, targets) is the distance from each of `rows` to the nearest of `targets`.
Measure = Callable[[Indices, Indices], Floats]


def within_strata(measure: Measure, strata: Indices, rows: Indices, targets: Indices) -> Floats:
    """Return each row's distance to the nearest target of its own stratum, or infinity.

    A row of the stratum -1 is in none.
    """
    distances = np.full(len(rows), np.inf)
    of_rows = strata[rows]
    of_targets = strata[targets]
    for stratum in np.intersect1d(of_rows, of_targets[of_targets >= 0]).tolist():
        inside = of_rows == stratum
        distances[inside] = measure(rows[inside], targets[of_targets == stratum])
    return distances


class FeatureMeasure:
    """Distances between the rows of X, by their features.

    With `keep`, each row of small data is placed only once. The distance is made ready for rows
    like `around`, which by default are those of X.
    """

    def __init__(
        self, distance: Distance, X: Matrix, *, keep: bool = False, around: Matrix = None
    ) -> None:
        self._X = X
        self._distance = distance.around(X if around is None else around)
        self._table: Floats | None = None  # all the distances
        self._points: Floats | None = None
        self._squares: Floats | None = None  # of the kept points; NaN until a row is placed
        self._all_placed = False

        # Only a distance by direction is exact from products alone.
        if keep and distance.by_direction and X.shape[0] <= _MAX_TABLE_ROWS:
            points = self._distance.place(X)
            self._table = self._distance.between(points, points).clip(0)
        elif keep and isinstance(X, np.ndarray) and X.size <= _MAX_KEPT_ENTRIES:
            self._points = np.empty(X.shape)
            self._squares = np.full(X.shape[0], np.nan)

    def __call__(self, rows: Indices, targets: Indices) -> Floats:
        if self._table is not None:
            return self._table[targets].min(axis=0)[rows]
        if not len(rows):
            return np.empty(0)
        return self._nearest_of(rows, self._place(targets))[1]

    def nearest(self, others: Matrix) -> tuple[Indices, Floats]:
        """Return, for each row, the position of the nearest of `others` and the distance to it."""
        stored_alike = stack_rows([self._X[:0], others])
        return self._nearest_of(np.arange(self._X.shape[0]), self._distance.place(stored_alike))

    def between(self, rows: Indices) -> Floats:
        """Return all the distances among a few rows, up to rounding."""
        if self._table is not None:
            return self._table[rows][:, rows]
        points = self._place(rows)
        return self._distance.between(points, points)

    def from_centre(self) -> Floats:
        """Return each row's distance to the mean of the rows."""
        centre = np.asarray(self._X.mean(axis=0, dtype=np.float64)).reshape(1, -1)
        return self.nearest(centre)[1]

    def from_own_centres(self, strata: Indices) -> tuple[Floats, Floats]:
        """Return `from_centre` and the `reach` for it, as each row has them in its own stratum."""
        n_rows = len(strata)
        sizes = np.bincount(strata)
        averaging = sparse.csr_matrix((1 / sizes[strata], (strata, np.arange(n_rows))))
        centres = self._distance.place((averaging @ self._X)[strata])
        from_centre = self._distance.paired(self._distance.place(self._X), centres)
        if np.isfinite(self._distance.largest):
            return from_centre, np.full(n_rows, self._distance.largest)
        farthest = np.zeros(len(sizes))
        np.maximum.at(farthest, strata, from_centre)
        return from_centre, farthest[strata] * (1 + 1e-9)

    def reach(self, from_centre: Floats | None) -> float:
        """Return a length that, plus any `from_centre`, bounds a row's distance to any other."""
        if np.isfinite(self._distance.largest):
            return self._distance.largest

        # By the triangle inequality, through the centre or else through the first row.
        if from_centre is not None:
            return float(from_centre.max()) * (1 + 1e-9)
        from_first = self(np.arange(self._X.shape[0]), np.zeros(1, np.intp))
        return 2 * float(from_first.max())

    def _place(self, rows: Indices | slice) -> Matrix:
        if self._points is None or self._squares is None:
            return self._distance.place(self._X[rows])
        if self._all_placed:
            return self._points[rows]

        missing = np.isnan(self._squares[rows])
        if missing.any():
            new = np.arange(len(self._squares))[rows][missing]
            for part in slices(len(new), rows_per_chunk(self._X, 0)):
                points = self._distance.place(self._X[new[part]])
                self._points[new[part]] = points
                self._squares[new[part]] = squared_norms(points)
            self._all_placed = not np.isnan(self._squares).any()
        return self._points[rows]

    def _nearest_of(self, rows: Indices, targets: Matrix) -> tuple[Indices, Floats]:
        all_in_order = len(rows) == self._X.shape[0] and bool((rows[1:] > rows[:-1]).all())

        def work(part: slice) -> tuple[Indices, Floats]:
            some = part if all_in_order else rows[part]  # a slice makes no copy
            points = self._place(some)
            squares = None if self._squares is None else self._squares[some]
            return self._distance.nearest(points, targets, squares)

        step = rows_per_chunk(self._X, targets.shape[0])
        if self._points is not None:  # no chunk makes points of its own, so it can be larger
            step *= 8
        if len(rows) <= step:
            return work(slice(None))
        positions, distances = zip(*run_tasks(work, slices(len(rows), step)), strict=True)
        return np.concatenate(positions), np.concatenate(distances)


def nearest_rows(distance: Distance, X: Matrix, targets: Matrix) -> tuple[Indices, Floats]:
    """Return, for each row of X, the position of the nearest of `targets` and the distance."""
    return FeatureMeasure(distance, X, around=stack_rows([X[:0], targets])).nearest(targets)


class KernelMeasure:
    """Distances for a kernel with no features to go by: (s_ii + s_jj) / 2 − s_ij."""

    def __init__(self, formula: Any) -> None:
        self._formula = formula
        self._diagonal = formula.diagonal(np.arange(formula.n)).astype(np.float64)

        # A graph has no weight from a row to itself, so its heaviest edge stands in.
        if not self._diagonal.any() and np.isfinite(formula.largest):
            self._diagonal += formula.largest

    def __call__(self, rows: Indices, targets: Indices) -> Floats:
        step = max(64, 2**19 // len(targets))
        return map_rows(lambda chunk: self._block(chunk, targets).min(axis=0), rows, step)

    def between(self, rows: Indices) -> Floats:
        """Return all the distances among a few rows."""
        return self._block(rows, rows)

    def from_centre(self) -> Floats:
        """Return each row's mean distance to some rows from all over."""
        rows = np.arange(self._formula.n)
        some = spread_rows(self._formula.n, 1024)
        return map_rows(lambda chunk: self._block(chunk, some).mean(axis=0), rows, 512)

    def reach(self, from_centre: Floats | None) -> float:
        """Return a bound on all distances."""
        return float(self._diagonal.max())

    def _block(self, rows: Indices, targets: Indices) -> Floats:
        similarities = self._formula.block(targets, self._formula.operand(rows))
        means = (self._diagonal[targets, None] + self._diagonal[rows]) / 2
        return np.maximum(means - similarities, 0)


class Nearest:
    """Each row's distance to the nearest member of a set, kept up to date lazily.

    Updating every row after every pick would read all the data each time. So new members wait,
    and are compared just with the rows that are asked about, until one pass over all is cheaper.
    A distance under `enough` is not kept up to date.
    """

    def __init__(self, measure: Measure, n: int, ground: Indices, enough: float = 0.0) -> None:
        self.settled = np.full(n, np.inf)  # an upper bound on each distance
        self._measure = measure
        self._ground = ground
        self._enough = enough
        self._pending: list[int] = []  # members that not all rows have been compared with
        self._n_asked = 0  # rows that were asked about since the last full pass

    def add(self, row: int) -> None:
        """Put `row` in the set."""
        self._pending.append(row)

    def __call__(self, rows: Indices) -> Floats:
        if not self._pending:
            return self.settled[rows]

        # Gathering rows costs more than a pass over them, so a third of them is worth a full pass.
        # Earlier questions count towards that only once several members wait.
        self._n_asked += len(rows)
        n_asked = self._n_asked if len(self._pending) >= _MIN_PENDING else len(rows)
        full_pass = 3 * n_asked >= len(self._ground)

        if full_pass:
            self._ground = self._ground[self.settled[self._ground] >= self._enough]
            due = self._ground
        else:
            due = rows[self.settled[rows] >= self._enough]
        if len(due):
            fresh = self._measure(due, np.array(self._pending))
            self.settled[due] = np.minimum(self.settled[due], fresh)
        if full_pass:
            self._pending = []
            self._n_asked = 0
        return self.settled[rows]
