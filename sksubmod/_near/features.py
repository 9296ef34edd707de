"""A few hundred numbers for each row, whose mean over a set says how the set is distributed.

Two sets of rows with the same mean features have about the same column means and a small maximum
mean discrepancy. So making one set like another comes down to cancelling a sum of short vectors.
"""

import numpy as np
from scipy import sparse

from sksubmod._near.map import k_means, nearest_centres
from sksubmod._near.neighbours import NearRows
from sksubmod._utils.linalg import dense, inverse, stack_rows
from sksubmod._utils.moments import column_moments
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix

_N_LANDMARKS = 150
_ROWS_PER_LANDMARK = 8  # in the sample that the landmarks are chosen from
_MIN_EIGENVALUE = 1e-5  # as a share of the greatest; smaller ones would magnify rounding
_COLUMN_WEIGHT = 0.6  # the columns' length beside the kernel's features, whose length is up to 1
_MAX_COLUMNS = 128  # a wider matrix is represented by its coordinates on the map
_ROWS_PER_TASK = 1024
_ROWS_PER_SUM = 2**15  # whose features are in memory at once


class NystromFeatures:
    """Maps rows of `near.X` to Nyström features, followed by their standardised columns.

    The inner product of two rows' first `n_kernel` features approximates their kernel value
    (Williams and Seeger, 2001). There are `n_features` in all. Nothing here is random.
    """

    def __init__(self, near: NearRows, n_landmarks: int = _N_LANDMARKS) -> None:
        self._near = near

        # Rows near k-means centres span the kernel better than as many random rows do.
        shuffled = np.random.default_rng(0).permutation(near.X.shape[0])
        self._sample = shuffled[: _ROWS_PER_LANDMARK * n_landmarks]
        sample_points = near.points[self._sample]
        centres = k_means(sample_points, n_landmarks, n_steps=2)
        nearest, _ = nearest_centres(centres, sample_points)
        self._landmarks = near.X[np.unique(self._sample[nearest])]

        # With K the kernel among the landmarks, a row's features are k(row, landmarks) K^(-1/2).
        among_landmarks = self._kernel(self._landmarks, self._landmarks).astype(float)
        eigenvalues, eigenvectors = np.linalg.eigh(among_landmarks)
        kept = eigenvalues > _MIN_EIGENVALUE * eigenvalues[-1]
        self._whitening = (eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])).astype(np.float32)
        self.n_kernel = int(kept.sum())

        # A bounded kernel hardly sees a long tail, which moves a mean most. So add the columns.
        self._columns = near.X if near.X.shape[1] <= _MAX_COLUMNS else near.points
        moments = column_moments(self._columns)
        n_columns = len(moments.mean)
        self._column_means = moments.mean
        self._column_scales = _COLUMN_WEIGHT * inverse(np.sqrt(moments.variance * n_columns))
        self.n_features = self.n_kernel + n_columns

    def __call__(self, rows: Indices) -> Floats:
        """Return the features of `rows`, in float32, of shape (len(rows), n_features)."""
        features = np.empty((len(rows), self.n_features), np.float32)

        def fill(part: slice) -> None:
            to_landmarks = self._kernel(self._near.X[rows[part]], self._landmarks)
            to_landmarks = to_landmarks.astype(np.float32, copy=False)
            features[part, : self.n_kernel] = to_landmarks @ self._whitening

            columns = dense(self._columns[rows[part]])
            features[part, self.n_kernel :] = (columns - self._column_means) * self._column_scales

        run_tasks(fill, slices(len(rows), _ROWS_PER_TASK))
        return features

    def total(self, counts: Floats, rows: Indices | None = None) -> Floats:
        """Return the sum of the features of some rows, or all, each counted so many times."""
        counted = np.flatnonzero(counts)
        counted_rows = counted if rows is None else rows[counted]
        total = np.zeros(self.n_features)
        for part in slices(len(counted), _ROWS_PER_SUM):
            total += weighted_sum(self(counted_rows[part]), counts[counted[part]])
        return total

    def sums_by_unit(self, units: Indices) -> Floats:
        """Return the summed features of each unit, given each row's unit as a number from 0."""
        sums = np.zeros((units.max() + 1, self.n_features))
        by_unit = np.argsort(units, kind="stable")
        for part in slices(len(units), _ROWS_PER_SUM):
            rows = by_unit[part]
            present, places = np.unique(units[rows], return_inverse=True)
            membership = sparse.csr_matrix((np.ones(len(rows)), (places, np.arange(len(rows)))))
            sums[present] += membership @ self(rows)
        return sums

    def mean_residual(self) -> float:
        """Return by how much the kernel between two rows exceeds their features' product.

        It is the mean over a sample of pairs of different rows. There must be at least two rows.
        """
        half = min(512, len(self._sample) // 2)
        first = self._sample[:half]
        second = self._sample[half : 2 * half]
        exact = self._kernel(self._near.X[first], self._near.X[second])
        approximate = self(first)[:, : self.n_kernel] @ self(second)[:, : self.n_kernel].T
        return float((exact - approximate).mean())

    def missed_share(self) -> float:
        """Return the share of the variance of a random sample's kernel mean that they miss."""
        rows = self._sample[:512]
        exact = self._kernel(self._near.X[rows], self._near.X[rows])
        variance = exact.diagonal().mean() - exact.mean()
        captured = self(rows)[:, : self.n_kernel].var(axis=0).sum()
        return float(1 - captured / variance) if variance > 0 else 0.0

    def kernel_blocks(self, rows: Indices, features: Floats, blocks: list[Indices]) -> list[Floats]:
        """Return what the features' products stand for: the kernel plus the columns' products.

        `features` are those of `rows`. There is a square for each block of positions among them.
        """
        listed = np.flatnonzero(np.bincount(np.concatenate(blocks)))
        formula = self._near.formula(self._near.X[rows[listed]])

        def square(block: Indices) -> Floats:
            places = listed.searchsorted(block)
            exact = formula.block(places, formula.operand(places)).astype(np.float32, copy=False)
            columns = features[block, self.n_kernel :]
            return exact + columns @ columns.T

        return run_tasks(square, blocks)

    def _kernel(self, rows: Matrix, others: Matrix) -> Floats:
        """Return the kernel between the rows of two matrices."""
        formula = self._near.formula(stack_rows([rows, others]))
        n_rows = rows.shape[0]
        return formula.block(np.arange(n_rows), formula.operand(np.arange(n_rows, formula.n)))


def weighted_sum(features: Floats, weights: Floats) -> Floats:
    """Return `weights @ features` in float64. Short stretches lose little in float32."""
    weights = weights.astype(features.dtype)
    sums = [weights[part] @ features[part] for part in slices(len(weights), 1024)]
    return np.sum(sums, axis=0, dtype=float)
