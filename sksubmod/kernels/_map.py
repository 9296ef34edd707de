"""A rough map of the data: few coordinates for each row, and k-means cells on them.

The map only proposes which rows to compare. The comparisons are made by the kernel itself. Its
k-means is not scikit-learn's, whose result depends on the number of threads.
"""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from sksubmod._utils.linalg import dense, inverse, scale_rows, spread_rows, squared_norms
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels._distances import Metric
from sksubmod.kernels._top import top_entries

_MOST_COORDINATES = 64
_ROWS_FOR_AXES = 4096
_MOST_DIRECT_CENTRES = 600


class Projection:
    """Rows as at most 64 float32 coordinates, between which distances are about the kernel's."""

    def __init__(self, metric: Metric, X: Matrix) -> None:
        self._by_direction = metric != "euclidean"
        sample = self._scaled(X[spread_rows(X.shape[0], _ROWS_FOR_AXES)])
        self._columns = self._axes = None
        if X.shape[1] > _MOST_COORDINATES:
            if sparse.issparse(X):
                self._columns = np.unique(np.append(sample.indices, 0))
                sample = sample[:, self._columns]
            centred = sample if sparse.issparse(X) else sample - sample.mean(axis=0)
            n_axes = min(_MOST_COORDINATES, *sample.shape)
            unit = centred / (abs(centred).max() or 1)
            self._axes = randomized_svd(unit, n_axes, n_iter=2, random_state=0)[2].T.copy()
            sample = sample @ self._axes
        sample = dense(sample)
        self._origin = np.median(sample[:: 1 + len(sample) // 256], axis=0)
        self._unit = abs(sample - self._origin).max() or 1

    def _scaled(self, X: Matrix) -> Matrix:
        return scale_rows(X, inverse(np.sqrt(squared_norms(X)))) if self._by_direction else X

    def __call__(self, X: Matrix) -> Floats:
        """The coordinates of any rows."""
        points = np.empty((X.shape[0], len(self._origin)), np.float32)

        def work(part: slice) -> None:
            rows = self._scaled(X[part])
            rows = rows if self._columns is None else rows[:, self._columns]
            rows = dense(rows) if self._axes is None else rows @ self._axes
            points[part] = (rows - self._origin) / self._unit

        run_tasks(work, slices(X.shape[0], 4096), "Map")
        return points

    @property
    def loses(self) -> bool:
        """Whether the map leaves some directions out."""
        return self._axes is not None

    def squares_from_means(self, X: Matrix, rows: Indices, cells: Indices) -> Floats:
        """The squared distance of each of `rows` to the mean of its cell, in all the columns."""
        squares = np.empty(len(rows))

        def work(members: Indices) -> None:
            sample = self._scaled(X[rows[members[:: 1 + len(members) // _ROWS_FOR_AXES]]])
            mean = np.asarray(sample.mean(axis=0, dtype=np.float64)).ravel()
            for part in slices(len(members), _ROWS_FOR_AXES):
                whole = len(members) == sample.shape[0]
                block = sample if whole else self._scaled(X[rows[members[part]]])
                # By direction, a row of zeros is as far as any other row that shares nothing.
                own = 1.0 if self._by_direction else squared_norms(block)
                squares[members[part]] = own - 2 * (block @ mean) + mean @ mean

        run_tasks(work, [each for each in by_cell(cells, cells.max() + 1) if len(each)], "Means")
        return squares.clip(0)


def nearest_centres(points: Floats, centres: Floats, count: int = 1) -> tuple[Indices, Floats]:
    """Each point's `count` nearest centres, and its squared distance to the nearest."""
    count = min(count, len(centres))
    cells: Any = np.empty((len(points), count), np.int32)
    squares = np.empty(len(points), np.float32)
    halves = np.einsum("ij,ij->i", centres, centres) / 2

    def work(task: tuple[slice | Indices, Indices]) -> None:
        rows, some = task
        chunk = points[rows]
        scores = chunk @ centres[some].T
        scores -= halves[some]
        found, best = top_entries(scores, count)
        cells[rows], squares[rows] = (
            some[found],
            np.einsum("ij,ij->i", chunk, chunk) - 2 * best[:, 0],
        )

    tasks: list[tuple[slice | Indices, Indices]]
    if len(centres) <= 2 * _MOST_DIRECT_CENTRES:
        step = max(256, 2**18 // len(centres))
        tasks = [(part, np.arange(len(centres))) for part in slices(len(points), step)]
    else:  # compare a point only with the centres around its own coarse centre
        coarse = k_means(centres, len(centres) // 16, 3)
        around = top_entries(coarse @ centres.T - halves, _MOST_DIRECT_CENTRES)[0]
        members = by_cell(nearest_centres(points, coarse)[0][:, 0], len(coarse))
        tasks = [
            (rows[part], some)
            for rows, some in zip(members, around, strict=True)
            for part in slices(len(rows), 512)
        ]
    run_tasks(work, tasks, "Cells" if len(tasks) > 64 else None)
    return cells, squares


def by_cell(cells: Indices, n_cells: int) -> list[Indices]:
    """The positions in each cell, in order."""
    order = np.argsort(cells.astype(np.min_scalar_type(n_cells)), kind="stable")
    return np.split(order, np.bincount(cells, minlength=n_cells).cumsum()[:-1])


def k_means(
    points: Floats,
    n_centres: int,
    n_steps: int,
    weights: Floats | None = None,
    start: Floats | None = None,
) -> Floats:
    """A few of Lloyd's steps, from `start` or from a fixed random choice of the points."""
    weights = np.ones(len(points), np.float32) if weights is None else weights.astype(np.float32)
    if start is None:
        start = points[np.random.default_rng(n_centres).permutation(len(points))[:n_centres]]
    centres, each = start.copy(), np.arange(len(points) + 1)
    for _ in range(n_steps):
        cells = nearest_centres(points, centres)[0][:, 0]
        members = sparse.csc_matrix((weights, cells, each), (len(centres), len(points)))
        masses = np.bincount(cells, weights, len(centres))
        filled = masses > 0
        centres[filled] = (members @ points)[filled] / masses[filled, None]
    return centres
