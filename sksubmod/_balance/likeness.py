"""What it means for a part to be like the whole: the same mean of each row's vector."""

import numpy as np

from sksubmod._balance.swaps import sums_by_label
from sksubmod._near.features import NystromFeatures
from sksubmod._near.neighbours import NearRows
from sksubmod._utils.linalg import dense, greatest
from sksubmod._utils.moments import column_moments
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels._similarity import Similarity

# Finer features help most where a part has few rows, and cost most where there are many.
_MAX_ROWS_FOR_FINE_FEATURES = 10_000
_N_FINE_LANDMARKS = 256
_N_COARSE_LANDMARKS = 128

_MAX_COLUMNS = 1024
_COLUMN_WEIGHT = 0.7  # the columns' length beside the kernel's features, whose length is up to 1
_ROWS_PER_SUM = 4096


class RowVectors:
    """Maps rows of X to their Nyström features, followed by their scaled columns.

    The features make distributions alike, and go by distances in X as it is. The columns make
    means alike, whatever their units. `points` is the rows' map, for finding near rows.
    """

    def __init__(self, X: Matrix) -> None:
        self._X = X
        near = NearRows(Similarity.of(X, "rbf", "scale"), X)
        self.points = near.points
        is_small = X.shape[0] <= _MAX_ROWS_FOR_FINE_FEATURES
        n_landmarks = _N_FINE_LANDMARKS if is_small else _N_COARSE_LANDMARKS
        self._features = NystromFeatures(near, n_landmarks)

        # Of very many columns, those that vary most stand for the rest.
        _, means, variances = column_moments(X)
        columns = np.sort(greatest(variances, _MAX_COLUMNS))
        self._columns = columns[variances[columns] > 0]
        self._means = means[self._columns]
        self._scales = _column_scales(X, means, variances, self._columns)

        self.n_kernel = self._features.n_kernel
        self.length = self.n_kernel + len(self._columns)

    def __call__(self, rows: Indices) -> Floats:
        """Return the vectors of `rows`, in float32."""
        vectors = np.empty((len(rows), self.length), np.float32)
        vectors[:, : self.n_kernel] = self._features(rows)[:, : self.n_kernel]
        columns = dense(self._X[rows][:, self._columns])
        vectors[:, self.n_kernel :] = (columns - self._means) * self._scales
        return vectors

    def centred_sums(self, labels: Indices) -> Floats:
        """Return, for each label, the sum over its rows of their vectors less the mean vector."""
        n_rows = np.bincount(labels)
        sums = np.zeros((len(n_rows), self.length))
        for part in slices(len(labels), _ROWS_PER_SUM):
            present, places = np.unique(labels[part], return_inverse=True)
            vectors = self(np.arange(part.start, part.stop))
            sums[present] += sums_by_label(vectors, places, len(present))
        sums -= np.outer(n_rows, sums.sum(axis=0) / len(labels))
        return sums


def _column_scales(X: Matrix, means: Floats, variances: Floats, columns: Indices) -> Floats:
    """Return a factor for each of `columns`, such that a number and a category weigh alike."""
    means = means[columns]
    variances = variances[columns]
    lowest = dense(X.min(axis=0)).ravel()[columns].astype(float)
    highest = dense(X.max(axis=0)).ravel()[columns].astype(float)

    # Standardised, the indicators of many rare categories would drown out all other columns. So
    # they go by their range. Only a column of two values reaches this bound on the variance.
    is_indicator = variances > 0.999 * (highest - means) * (means - lowest)
    scales = np.where(is_indicator, np.sqrt(2) / (highest - lowest), 1 / np.sqrt(variances))
    return scales * _COLUMN_WEIGHT / np.sqrt(variances @ scales**2 or 1.0)
