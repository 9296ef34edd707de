"""A rough map of the data, and k-means clusters on it.

The map gives each row a *point* of a few float32 coordinates. It only proposes which rows to
compare; the kernel compares them.
"""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from sksubmod._near.distances import Distance
from sksubmod._near.top import top_entries
from sksubmod._utils.linalg import dense, positions_by_label, spread_rows, squared_norms, unit_rows
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix

_MAX_COORDINATES = 64
_SAMPLE_ROWS = 4096  # enough to estimate axes or a mean
_ROWS_PER_TASK = 4096
_MAX_DIRECT_CENTRES = 1200  # up to here, each point is compared with every centre
_NEARBY_CENTRES = 600  # and beyond, with so many


class Projection:
    """Maps rows to at most 64 coordinates, between which distances are about the kernel's.

    It is learned from a sample of X. Wider data is projected on its principal axes.
    """

    def __init__(self, distance: Distance, X: Matrix) -> None:
        self._by_direction = distance.by_direction
        self._columns: Indices | None = None
        self._axes: Floats | None = None
        sample = self._scaled(X[spread_rows(X.shape[0], _SAMPLE_ROWS)])

        if X.shape[1] > _MAX_COORDINATES:
            if sparse.issparse(X):
                # A column that is empty in the sample has no part in the axes. Column 0 always
                # stays, so that there is one.
                self._columns = np.unique(np.append(sample.indices, 0))
                sample = sample[:, self._columns]
            self._axes = _principal_axes(sample)
            sample = sample @ self._axes

        # Coordinates about 0 and of about size 1 lose the least in float32.
        sample = dense(sample)
        self._origin = np.median(sample[:: 1 + len(sample) // 256], axis=0)
        self._unit = abs(sample - self._origin).max() or 1

    def __call__(self, X: Matrix) -> Floats:
        """Return the point of each row of X."""
        points = np.empty((X.shape[0], len(self._origin)), np.float32)

        def project(part: slice) -> None:
            rows = self._scaled(X[part])
            if self._columns is not None:
                rows = rows[:, self._columns]
            if self._axes is not None:
                rows = rows @ self._axes
            points[part] = (dense(rows) - self._origin) / self._unit

        run_tasks(project, slices(X.shape[0], _ROWS_PER_TASK), "Map")
        return points

    @property
    def is_lossy(self) -> bool:
        """Whether the map leaves some directions out."""
        return self._axes is not None

    def squares_from_means(self, X: Matrix, rows: Indices, clusters: Indices) -> Floats:
        """Return the squared distance from each of `rows` to the mean of its cluster.

        It is measured in all the columns of X, not on the map.
        """
        squares = np.empty(len(rows))

        def measure(members: Indices) -> None:
            stride = 1 + len(members) // _SAMPLE_ROWS
            sample = self._scaled(X[rows[members[::stride]]])
            mean = np.asarray(sample.mean(axis=0, dtype=np.float64)).ravel()

            for part in slices(len(members), _SAMPLE_ROWS):
                # The sample of a small cluster is all of it.
                block = sample if stride == 1 else self._scaled(X[rows[members[part]]])
                # By direction, a row of zeros is as far as any other row that shares nothing.
                norms = 1.0 if self._by_direction else squared_norms(block)
                squares[members[part]] = norms - 2 * (block @ mean) + mean @ mean

        by_cluster = positions_by_label(clusters, clusters.max() + 1)
        run_tasks(measure, [members for members in by_cluster if len(members)], "Means")
        return squares.clip(0)

    def _scaled(self, X: Matrix) -> Matrix:
        return unit_rows(X) if self._by_direction else X


def _principal_axes(sample: Matrix) -> Floats:
    """Return the directions in which the sample varies most, one in each column."""
    if not sparse.issparse(sample):  # centring would fill a sparse one
        sample = sample - sample.mean(axis=0)
    sample = sample / (abs(sample).max() or 1)
    n_axes = min(_MAX_COORDINATES, *sample.shape)
    _, _, axes = randomized_svd(sample, n_axes, n_iter=2, random_state=0)
    return axes.T.copy()


def k_means(points: Floats, n_centres: int, n_steps: int, weights: Floats | None = None) -> Floats:
    """Return the centres after a few of Lloyd's steps, from a fixed random choice of the points.

    It is not scikit-learn's, whose result depends on the number of threads.
    """
    n_points = len(points)
    weights = np.ones(n_points, np.float32) if weights is None else weights.astype(np.float32)
    shuffled = np.random.default_rng(n_centres).permutation(n_points)
    centres = points[shuffled[:n_centres]]

    for _ in range(n_steps):
        clusters = nearest_centre(points, centres)

        # Column j holds point j's weight, in the row of its cluster.
        entries = (weights, clusters, np.arange(n_points + 1))
        membership = sparse.csc_matrix(entries, shape=(len(centres), n_points))
        sums = membership @ points

        # The centre of an empty cluster stays where it is.
        masses = np.bincount(clusters, weights, len(centres))
        filled = masses > 0
        centres[filled] = sums[filled] / masses[filled, None]
    return centres


def nearest_centre(points: Floats, centres: Floats) -> Indices:
    """Return the number of each point's nearest centre, which is its cluster."""
    nearest, _ = nearest_centres(points, centres)
    return nearest[:, 0]


def nearest_centres(points: Floats, centres: Floats, count: int = 1) -> tuple[Indices, Floats]:
    """Return each point's `count` nearest centres, and its squared distance to the nearest.

    Among more than 1,200 centres, the search is approximate.
    """
    count = min(count, len(centres))
    nearest: Any = np.empty((len(points), count), np.int32)
    squares = np.empty(len(points), np.float32)

    # As |p - c|² = |p|² - 2 (p·c - |c|² / 2), the nearest centre has the greatest last term.
    half_norms = np.einsum("ij,ij->i", centres, centres) / 2

    def compare(task: tuple[slice | Indices, Indices]) -> None:
        rows, tried = task
        chunk = points[rows]
        scores = chunk @ centres[tried].T
        scores -= half_norms[tried]
        columns, best_scores = top_entries(scores, count)
        nearest[rows] = tried[columns]
        squares[rows] = np.einsum("ij,ij->i", chunk, chunk) - 2 * best_scores[:, 0]

    tasks: list[tuple[slice | Indices, Indices]] = []
    if len(centres) <= _MAX_DIRECT_CENTRES:
        for part in slices(len(points), max(256, 2**18 // len(centres))):
            tasks.append((part, np.arange(len(centres))))
    else:
        # Cluster the centres, and compare a point only with those around its own coarse centre.
        coarse = k_means(centres, len(centres) // 16, n_steps=3)
        nearby, _ = top_entries(coarse @ centres.T - half_norms, _NEARBY_CENTRES)
        by_coarse = positions_by_label(nearest_centre(points, coarse), len(coarse))
        for rows, tried in zip(by_coarse, nearby, strict=True):
            tasks += [(rows[part], tried) for part in slices(len(rows), 512)]

    run_tasks(compare, tasks, "Clusters" if len(tasks) > 64 else None)
    return nearest, squares
