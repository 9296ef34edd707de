"""A rough map of the data. It only proposes which rows to compare; the kernel compares them."""

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from sksubmod._near.space import Metric
from sksubmod._utils.linalg import dense, positions_by_label, spread_rows, squared_norms, unit_rows
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix

_MAX_COORDINATES = 64
_ROWS_FOR_AXES = 4096


class Projection:
    """Rows as at most 64 float32 coordinates, between which distances are about the kernel's."""

    def __init__(self, metric: Metric, X: Matrix) -> None:
        self._by_direction = metric != "euclidean"
        sample = self._scaled(X[spread_rows(X.shape[0], _ROWS_FOR_AXES)])
        self._columns = self._axes = None
        if X.shape[1] > _MAX_COORDINATES:
            if sparse.issparse(X):
                self._columns = np.unique(np.append(sample.indices, 0))
                sample = sample[:, self._columns]
            centred = sample if sparse.issparse(X) else sample - sample.mean(axis=0)
            n_axes = min(_MAX_COORDINATES, *sample.shape)
            unit = centred / (abs(centred).max() or 1)
            self._axes = randomized_svd(unit, n_axes, n_iter=2, random_state=0)[2].T.copy()
            sample = sample @ self._axes
        sample = dense(sample)
        self._origin = np.median(sample[:: 1 + len(sample) // 256], axis=0)
        self._unit = abs(sample - self._origin).max() or 1

    def _scaled(self, X: Matrix) -> Matrix:
        return unit_rows(X) if self._by_direction else X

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

        run_tasks(
            work,
            [each for each in positions_by_label(cells, cells.max() + 1) if len(each)],
            "Means",
        )
        return squares.clip(0)
