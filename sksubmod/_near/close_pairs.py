"""Find rows that are closer than a limit, exactly, without measuring every pair.

Few columns go in a k-d tree. Many are screened in float32, on their principal axes and the length
of the rest, which never overstates a distance. Under a tiny limit, as for exact copies, it is
enough to sort the rows along one line. In each case, what passes is measured in float64.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from sklearn.utils.extmath import randomized_svd

from sksubmod._near.distances import Distance, rows_per_chunk
from sksubmod._utils.linalg import dense, spans, spread_rows, squared_norms
from sksubmod._utils.threads import map_rows, run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix

_MAX_TREE_COLUMNS = 48
_N_AXES = 61  # with the length of the rest and two terms for the lengths, 64 coordinates
_SAMPLE_ROWS = 2048
_MAX_FALSE_ALARMS = 1e-3  # of all pairs; more cost more to measure than the axes save
_QUERIES_PER_BLOCK = 512
_TARGETS_PER_BLOCK = 1024
_MAX_PAIRS_PER_ROW = 16
_PAIRS_PER_CALL = 2**13  # measuring so many costs about as much as a few more calls
_MIN_GAP_IN_RADII = 4  # between neighbours on a line, for sorting to pay

Matches = tuple[Indices, Floats]  # for each query a close target and its distance, or -1 and inf
Pairs = tuple[Indices, Indices]


class CloseRows:
    """Finds rows of X that are closer than `limit`, by comparing all that it is asked about."""

    is_exact = True  # no close pair is missed

    def __init__(self, distance: Distance, X: Matrix, limit: float) -> None:
        self.limit = limit
        self._X = X
        self._distance = distance.around(X)

    def measure(self, first: Indices, second: Indices) -> Floats:
        """Return the distance of each pair of rows."""

        def work(pairs: Indices) -> Floats:
            points = self._distance.place(self._X[first[pairs]])
            others = self._distance.place(self._X[second[pairs]])
            return self._distance.paired(points, others)

        return map_rows(work, np.arange(len(first)), rows_per_chunk(self._X, 0))

    def matches(self, queries: Indices, targets: Indices) -> Matches:
        """Return, for each query, the nearest target that is close, and the distance to it."""
        found = np.full(len(queries), -1)
        distances = np.full(len(queries), np.inf)
        tiles = [targets[part] for part in slices(len(targets), _TARGETS_PER_BLOCK)]
        operands = list(map(self._operand, tiles))

        def work(part: slice) -> None:
            rows = queries[part]
            hits = [self._hits(rows, *each) for each in zip(tiles, operands, strict=True)]
            positions, others = map(np.concatenate, zip(*hits, strict=True))
            if len(positions):
                lengths = self.measure(rows[positions], others)
                found[part], distances[part] = self._nearest(len(rows), positions, others, lengths)

        if tiles:
            run_tasks(work, slices(len(queries), _QUERIES_PER_BLOCK))
        return found, distances

    def pairs(self, rows: Indices) -> Pairs | None:
        """Return the positions i < j of the pairs that may be close; None if there are too many."""
        if len(rows) > _QUERIES_PER_BLOCK:
            return None
        passed = self._margins(rows, self._operand(rows)) > 0
        first, second = np.nonzero(np.triu(passed, 1))
        return (first, second) if len(first) <= _MAX_PAIRS_PER_ROW * len(rows) else None

    def all_pairs(self, max_pairs: int) -> Pairs | None:
        """Return the rows i < j of all the pairs that may be close; None if over `max_pairs`."""
        all_rows = np.arange(self._X.shape[0])
        pairs = []
        for tile in slices(len(all_rows), _QUERIES_PER_BLOCK):
            operand = self._operand(all_rows[tile])
            for part in slices(tile.stop, _QUERIES_PER_BLOCK):
                passed = np.flatnonzero(self._margins(all_rows[part], operand) > 0)
                first, second = np.divmod(passed, tile.stop - tile.start)
                first += part.start
                second += tile.start
                pairs.append((first[first < second], second[first < second]))
                max_pairs -= len(pairs[-1][0])
                if max_pairs < 0:
                    return None
        first, second = map(np.concatenate, zip(*pairs, strict=True))
        return first, second

    def _nearest(
        self, n_queries: int, positions: Indices, targets: Indices, lengths: Floats
    ) -> Matches:
        """Return each query's match, given measured pairs of a query's position and a target."""
        order = np.lexsort((lengths, positions))
        firsts = np.unique(positions[order], return_index=True)[1]
        shortest = order[firsts]
        close = shortest[lengths[shortest] < self.limit]

        found = np.full(n_queries, -1)
        distances = np.full(n_queries, np.inf)
        found[positions[close]] = targets[close]
        distances[positions[close]] = lengths[close]
        return found, distances

    def _hits(self, rows: Indices, tile: Indices, operand: Any) -> Pairs:
        """Return the pairs worth measuring, as positions in `rows` and row numbers from `tile`."""
        margins = self._margins(rows, operand)
        passed = np.flatnonzero(margins.max(axis=1) > 0)
        if not len(passed):
            return passed, passed
        margins = margins[passed]

        # Where most pairs pass, as among copies, a row needs only its best, if that proves close.
        if np.count_nonzero(margins > 0) > 4 * len(passed):
            best = margins.argmax(axis=1)
            proven = self.measure(rows[passed], tile[best]) < self.limit
            margins[proven] = 0
            margins[np.arange(len(best)), best] = 1
        positions, columns = np.nonzero(margins > 0)
        return passed[positions], tile[columns]

    def _operand(self, rows: Indices) -> Any:
        """Return some targets, ready for `_margins`."""
        return self._distance.place(self._X[rows])

    def _margins(self, queries: Indices, operand: Any) -> Floats:
        """Return a block that is positive for all the close pairs, and greatest for the closest."""
        points = self._distance.place(self._X[queries])
        limit = self.limit + self._distance.slack(points, operand)
        return limit - self._distance.between(points, operand)


class _Screen(CloseRows):
    """Screens the pairs by one float32 product.

    Two points are within the radius r if x·y + (r²/4 − ‖x‖²/2) + (r²/4 − ‖y‖²/2) > 0. Each point
    gets its bracket and a 1 as two more coordinates, so that the product is that sum.
    """

    def __init__(
        self, distance: Distance, X: Matrix, limit: float, radius: float, sample: Floats
    ) -> None:
        super().__init__(distance, X, limit)
        centre = sample.mean(axis=0)
        sample = sample - centre
        axes = _principal_axes(sample, radius)
        unit = float(abs(sample).max()) or 1.0  # keeps the squares within float32's range
        width = X.shape[1] if axes is None else _N_AXES + 1
        self._points = np.ones((X.shape[0], width + 2), np.float32)

        def work(part: slice) -> None:
            centred = dense(self._distance.place(X[part])) - centre
            points = _on_axes(centred, axes) / unit

            # Lengths are shortened, and the radius widened, by more than float32 can be off.
            half_squares = squared_norms(points) * (1 - 4e-7 * (width + 8)) / 2
            allowance = (radius / unit) ** 2 / 4 * (1 + 1e-4)
            self._points[part, :-2] = points
            self._points[part, -2] = allowance - half_squares + 1e-30

        run_tasks(work, slices(X.shape[0], rows_per_chunk(X, 0)))

    def _operand(self, rows: Indices) -> Any:
        # The last two coordinates change places, so that each bracket meets the other's 1.
        operand = self._points[rows].T.copy()
        operand[[-2, -1]] = operand[[-1, -2]]
        return operand

    def _margins(self, queries: Indices, operand: Any) -> Floats:
        return self._points[queries] @ operand


class _Tree(CloseRows):
    """Looks for close rows in k-d trees over the `columns` that vary."""

    def __init__(
        self, distance: Distance, X: Matrix, limit: float, radius: float, columns: Indices
    ) -> None:
        super().__init__(distance, X, limit)
        self._radius = radius * (1 + 1e-9)
        self._points = np.empty((X.shape[0], len(columns)))
        for part in slices(X.shape[0], 2**14):
            self._points[part] = dense(self._distance.place(X[part]))[:, columns]

    def matches(self, queries: Indices, targets: Indices) -> Matches:
        if min(len(queries), len(targets)) < 64:  # too few to repay a tree
            return super().matches(queries, targets)
        found = np.full(len(queries), -1)
        distances = np.full(len(queries), np.inf)
        tree = self._tree(targets)
        order = self._tree(queries).indices  # near queries read the same branches

        def work(part: slice) -> None:
            points = self._points[queries[order[part]]]
            nearest = tree.query(points, distance_upper_bound=self._radius)[1]
            has_one = nearest < len(targets)
            positions = order[part][has_one]
            others = targets[nearest[has_one]]

            lengths = self.measure(queries[positions], others)
            close = lengths < self.limit
            found[positions[close]] = others[close]
            distances[positions[close]] = lengths[close]

        run_tasks(work, slices(len(queries), 4096))
        return found, distances

    def pairs(self, rows: Indices) -> Pairs | None:
        if len(rows) > 4 * _SAMPLE_ROWS:  # beyond that, halves and `matches` are far quicker
            return None

        # Among copies the pairs could fill the memory, so a sample tells their number first.
        some = np.random.default_rng(0).choice(rows, min(len(rows), _SAMPLE_ROWS), replace=False)
        n_in_sample = len(self._tree(some).query_pairs(self._radius, output_type="ndarray"))
        n_expected = n_in_sample * (len(rows) / len(some)) ** 2
        if n_expected > _MAX_PAIRS_PER_ROW / 4 * len(rows):
            return None
        first, second = self._tree(rows).query_pairs(self._radius, output_type="ndarray").T
        return first, second

    def _tree(self, rows: Indices) -> KDTree:
        return KDTree(self._points[rows], 32, balanced_tree=False)


class _Sorted(CloseRows):
    """Sorts the rows by their *height* along one line. Close rows have heights as close."""

    def __init__(self, distance: Distance, X: Matrix, limit: float, radius: float) -> None:
        super().__init__(distance, X, limit)
        self._radius = radius
        self._heights, rounding = _heights(self._distance, X)
        self._reach = radius * (1 + 1e-9) + rounding

    def matches(self, queries: Indices, targets: Indices) -> Matches:
        # Each query is paired with the stretch of the sorted targets that is within its reach.
        lined_up = targets[self._heights[targets].argsort(kind="stable")]
        heights = self._heights[lined_up]
        starts = heights.searchsorted(self._heights[queries] - self._reach)
        stops = heights.searchsorted(self._heights[queries] + self._reach, side="right")
        counts = stops - starts
        if counts.sum() > _MAX_PAIRS_PER_ROW * (len(queries) + len(targets)):
            return self._finder_for_crowds.matches(queries, targets)
        positions = np.arange(len(queries)).repeat(counts)
        others = lined_up[spans(starts, counts)[0]]

        lengths = self.measure(queries[positions], others)
        return self._nearest(len(queries), positions, others, lengths)

    def pairs(self, rows: Indices) -> Pairs | None:
        # Each row is paired with the stretch just below it.
        order = self._heights[rows].argsort(kind="stable")
        heights = self._heights[rows[order]]
        starts = heights.searchsorted(heights - self._reach)
        counts = np.arange(len(rows)) - starts

        # Among many copies, `Duplicates.thin` measures fewer pairs if it goes by halves.
        if counts.sum() > max(len(rows), _PAIRS_PER_CALL):
            return None
        lower = order[spans(starts, counts)[0]]
        upper = order.repeat(counts)
        return np.minimum(lower, upper), np.maximum(lower, upper)

    @cached_property
    def _finder_for_crowds(self) -> CloseRows:
        """One that need not list all the pairs, as when the targets have many copies."""
        return _by_all_columns(self._distance, self._X, self.limit, self._radius)


def close_rows(distance: Distance, X: Matrix, limit: float) -> CloseRows:
    """Return the quickest exact finder for these rows."""
    n_rows = X.shape[0]
    radius = distance.straight_line(limit)  # the limit as a Euclidean distance, if it is one
    if radius is None or n_rows <= _QUERIES_PER_BLOCK:
        return CloseRows(distance, X, limit)

    # One line is enough if rows that are no copies seldom come within the radius on it. The gaps
    # shrink in proportion to the number of rows, so those of a sample are scaled down.
    heights, rounding = _heights(distance.around(X), X[spread_rows(n_rows, _QUERIES_PER_BLOCK)])
    gaps = np.diff(np.sort(heights))
    gaps = gaps[gaps > rounding] * len(heights) / n_rows
    if len(gaps) and np.median(gaps) > _MIN_GAP_IN_RADII * (radius + rounding):
        return _Sorted(distance, X, limit, radius)
    return _by_all_columns(distance, X, limit, radius)


def _by_all_columns(distance: Distance, X: Matrix, limit: float, radius: float) -> CloseRows:
    """Return the quickest of the finders that part rows by more than one line."""
    n_rows, width = X.shape
    if sparse.issparse(X) and width > 512:
        return CloseRows(distance, X, limit)
    sample = dense(distance.around(X).place(X[spread_rows(n_rows, _SAMPLE_ROWS)]))

    # By direction a row of zeros is far from all others, but in a tree it would be near them.
    has_no_direction = distance.by_direction and not squared_norms(X).all()
    if width <= 2 * _MAX_TREE_COLUMNS and not has_no_direction:
        varying = np.arange(width)
        if not distance.by_direction:
            varying = np.flatnonzero(dense(X.max(axis=0) - X.min(axis=0)).ravel())

        # A tree serves many columns only if cuts along a few of them part nearly all pairs.
        widest = sample[:256, np.argsort(-sample.var(axis=0))[:12]]
        unparted = (abs(widest[:, None] - widest) < radius).all(axis=2).mean()
        max_columns = _MAX_TREE_COLUMNS if unparted < 0.02 else 8
        if 0 < len(varying) <= max_columns:
            return _Tree(distance, X, limit, radius, varying)
    return _Screen(distance, X, limit, radius, sample)


def _heights(distance: Distance, X: Matrix) -> tuple[Floats, float]:
    """Return how far along a fixed line each row's point lies, and a bound on their rounding."""
    # A random direction parts any two points, unlike a column or the sum of them all.
    direction = np.random.default_rng(0).standard_normal(X.shape[1])
    direction /= np.linalg.norm(direction)

    def work(part: slice) -> tuple[Floats, float]:
        points = distance.place(X[part])
        return points @ direction, squared_norms(points).max()

    heights, squares = zip(*run_tasks(work, slices(X.shape[0], rows_per_chunk(X, 0))), strict=True)
    rounding = 2 * X.shape[1] * np.finfo(float).eps * np.sqrt(max(squares))
    return np.concatenate(heights), float(rounding)


def _principal_axes(sample: Floats, radius: float) -> Floats | None:
    """Return the axes to screen on; None if the columns are few, or the axes tell too little."""
    if sample.shape[1] <= 2 * _N_AXES:
        return None
    axes = randomized_svd(sample, _N_AXES, n_iter=2, random_state=0)[2].T
    passing = _share_within(_on_axes(sample, axes), radius)
    close = _share_within(sample, radius)
    return axes if passing - close <= _MAX_FALSE_ALARMS else None


def _on_axes(points: Floats, axes: Floats | None) -> Floats:
    """Return the coordinates along any axes, and then the length of what those leave out."""
    if axes is None:
        return points
    along = points @ axes
    rest = np.sqrt((squared_norms(points) - squared_norms(along)).clip(0))
    return np.column_stack([along, rest])


def _share_within(points: Floats, radius: float) -> float:
    """Return the share of the pairs among some of the points that are within the radius."""
    points = points[:1024]
    squares = squared_norms(points)
    squared_distances = squares[:, None] + squares - 2 * (points @ points.T)
    return float((squared_distances < radius**2).mean())
