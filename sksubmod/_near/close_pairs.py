"""Find rows that are closer than a distance, exactly, without measuring every pair.

Few columns go in a k-d tree. Many are screened in float32 on their principal axes and the length of
the rest, which never overstates a distance. Either way, what passes is measured in float64.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from sklearn.utils.extmath import randomized_svd

from sksubmod._near.space import Metric, Space, rows_per_chunk
from sksubmod._utils.linalg import dense, spread_rows, squared_norms
from sksubmod._utils.threads import map_rows, run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix

_MAX_TREE_COLUMNS = 48
_AXES = 61  # with the length of the rest and two terms for the lengths, 64 coordinates
_SAMPLE = 2048
_MAX_PASSING = 1e-3  # of all pairs; more cost more to measure than the screen saves
_QUERIES, _TARGETS = 512, 1024  # in one block
_MAX_PAIRS_PER_ROW = 16

Matches = tuple[Indices, Floats]  # for each query a close target and its distance, or -1 and inf


class CloseRows:
    """Among the rows of X. This one compares all the pairs that it is asked about."""

    def __init__(self, metric: Metric, X: Matrix, distance: float) -> None:
        self.distance, self._X, self._space = distance, X, Space(metric, X)

    def measure(self, first: Indices, second: Indices) -> Floats:
        """The distance of each pair."""

        def work(some: Indices) -> Floats:
            return self._space.paired(
                *(self._space.place(self._X[of[some]]) for of in (first, second))
            )

        return map_rows(work, np.arange(len(first)), rows_per_chunk(self._X, 0))

    def _operand(self, rows: Indices) -> Any:
        return self._space.place(self._X[rows])

    def _margins(self, queries: Indices, operand: Any) -> Floats:
        """A block that is positive at least for the close pairs, and greatest for the closest."""
        points = self._space.place(self._X[queries])
        lengths = squared_norms(points).max() + squared_norms(operand).max()
        slack = 1e-7 * np.sqrt(lengths) if self._space.metric == "euclidean" else 1e-12
        return self.distance + slack - self._space.between(points, operand)

    def matches(self, queries: Indices, targets: Indices) -> Matches:
        """A close target for each query that has one."""
        found, distances = np.full(len(queries), -1), np.full(len(queries), np.inf)
        tiles = [(targets[p], self._operand(targets[p])) for p in slices(len(targets), _TARGETS)]

        def work(part: slice) -> None:
            rows, hits = queries[part], []
            for others, operand in tiles:
                block = self._margins(rows, operand)
                if len(passed := np.flatnonzero(block.max(axis=1) > 0)):
                    # Where all pairs pass, as among copies, the best of each row will do.
                    block, best = block[passed], block[passed].argmax(axis=1)
                    if np.count_nonzero(block > 0) > 4 * len(passed):
                        sure = self.measure(rows[passed], others[best]) < self.distance
                        block[sure] = 0
                        block[np.arange(len(best)), best] = 1
                    i, j = np.nonzero(block > 0)
                    hits.append((passed[i], others[j]))
            if hits:
                i, others = map(np.concatenate, zip(*hits, strict=True))
                lengths = self.measure(rows[i], others)
                order = np.lexsort((lengths, i))
                nearest = order[np.unique(i[order], return_index=True)[1]]
                nearest = nearest[lengths[nearest] < self.distance]
                found[part][i[nearest]], distances[part][i[nearest]] = (
                    others[nearest],
                    lengths[nearest],
                )

        run_tasks(work, slices(len(queries), _QUERIES))
        return found, distances

    def pairs(self, rows: Indices) -> tuple[Indices, Indices] | None:
        """The positions i < j of the pairs that may be close; None if there are too many."""
        if len(rows) > _QUERIES:
            return None
        i, j = np.nonzero(np.triu(self._margins(rows, self._operand(rows)) > 0, 1))
        return (i, j) if len(i) <= _MAX_PAIRS_PER_ROW * len(rows) else None


class _Screen(CloseRows):
    def __init__(self, metric: Metric, X: Matrix, distance: float, sample: Floats) -> None:
        super().__init__(metric, X, distance)
        self._reach, centre = _reach(metric, distance), sample.mean(axis=0)
        axes, sample = None, sample - centre
        if X.shape[1] > 2 * _AXES:
            axes = randomized_svd(sample, _AXES, n_iter=2, random_state=0)[2].T
            screened = _coordinates(sample, axes)
            passing, close = (_share_within(each, self._reach) for each in (screened, sample))
            axes = axes if passing - close <= _MAX_PASSING else None
        self._unit = float(abs(sample).max()) or 1.0
        self._points = np.ones((X.shape[0], (X.shape[1] if axes is None else _AXES + 1) + 2), "f4")

        def work(part: slice) -> None:
            points = _coordinates(dense(self._space.place(X[part])) - centre, axes) / self._unit
            # x·y − |x|²/2 − |y|²/2 + reach²/2, with each length shortened by its rounding error.
            halves = squared_norms(points) * (1 - 4e-7 * (points.shape[1] + 8)) / 2
            self._points[part, :-2] = points
            self._points[part, -2] = (
                (self._reach / self._unit) ** 2 / 4 * (1 + 1e-4) - halves + 1e-30
            )

        run_tasks(work, slices(X.shape[0], rows_per_chunk(X, 0)))

    def _operand(self, rows: Indices) -> Any:
        operand = self._points[rows].T.copy()
        operand[-2:] = operand[:-3:-1].copy()
        return operand

    def _margins(self, queries: Indices, operand: Any) -> Floats:
        return self._points[queries] @ operand


class _Tree(CloseRows):
    def __init__(self, metric: Metric, X: Matrix, distance: float, columns: Indices) -> None:
        super().__init__(metric, X, distance)
        self._reach = _reach(metric, distance) * (1 + 1e-9)
        self._points = np.empty((X.shape[0], len(columns)))
        for part in slices(X.shape[0], 2**14):
            self._points[part] = dense(self._space.place(X[part]))[:, columns]

    def _tree(self, rows: Indices) -> KDTree:
        return KDTree(self._points[rows], 32, balanced_tree=False)

    def matches(self, queries: Indices, targets: Indices) -> Matches:
        found, distances = np.full(len(queries), -1), np.full(len(queries), np.inf)
        if min(len(queries), len(targets)) < 64:
            return super().matches(queries, targets)
        tree = self._tree(targets)
        order = self._tree(queries).indices  # near queries read the same branches

        def work(part: slice) -> None:
            some = order[part]
            nearest = tree.query(self._points[queries[some]], distance_upper_bound=self._reach)[1]
            some, others = some[nearest < len(targets)], targets[nearest[nearest < len(targets)]]
            close = (lengths := self.measure(queries[some], others)) < self.distance
            found[some[close]], distances[some[close]] = others[close], lengths[close]

        run_tasks(work, slices(len(queries), 4096))
        return found, distances

    def pairs(self, rows: Indices) -> tuple[Indices, Indices] | None:
        if len(rows) > 4 * _SAMPLE:  # beyond that, halves and `matches` are far quicker
            return None
        some = np.random.default_rng(0).choice(rows, min(len(rows), _SAMPLE), replace=False)
        n_pairs = len(self._tree(some).query_pairs(self._reach, output_type="ndarray"))
        if n_pairs * len(rows) > _MAX_PAIRS_PER_ROW / 4 * len(some) ** 2:
            return None
        first, second = self._tree(rows).query_pairs(self._reach, output_type="ndarray").T
        return first, second


def close_rows(metric: Metric, X: Matrix, distance: float) -> CloseRows:
    """The quickest way for these rows."""
    if metric == "jaccard" or X.shape[0] <= _QUERIES or (sparse.issparse(X) and X.shape[1] > 512):
        return CloseRows(metric, X, distance)
    sample = dense(Space(metric, X).place(X[spread_rows(X.shape[0], _SAMPLE)]))
    if X.shape[1] <= 2 * _MAX_TREE_COLUMNS and not (metric == "cosine" and _has_empty_rows(X)):
        varying = np.flatnonzero(
            dense(X.max(axis=0) - X.min(axis=0)).ravel() + (metric == "cosine")
        )
        widest = sample[:256, np.argsort(-sample.var(axis=0))[:12]]
        # A tree helps if a few cuts part most pairs.
        uncut = (abs(widest[:, None] - widest) < _reach(metric, distance)).all(axis=2).mean()
        if 0 < len(varying) <= (_MAX_TREE_COLUMNS if uncut < 0.02 else 8):
            return _Tree(metric, X, distance, varying)
    return _Screen(metric, X, distance, sample)


def _has_empty_rows(X: Matrix) -> bool:
    return not squared_norms(X).all()


def _reach(metric: Metric, distance: float) -> float:
    """The distance between the points of a `Space`."""
    return float(np.sqrt(2 * distance + 1e-14)) if metric == "cosine" else distance


def _coordinates(points: Floats, axes: Floats | None) -> Floats:
    if axes is None:
        return points
    along = points @ axes
    return np.column_stack([along, np.sqrt((squared_norms(points) - squared_norms(along)).clip(0))])


def _share_within(points: Floats, reach: float) -> float:
    points = points[:1024]
    halves = squared_norms(points) / 2
    return float((points @ points.T - halves[:, None] - halves > -(reach**2) / 2).mean())
