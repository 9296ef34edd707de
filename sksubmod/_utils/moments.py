"""Column means and variances, in float64 and without a copy of the data."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Matrix

_CHUNKS_PER_TASK = 32


class Moments(NamedTuple):
    """The rows' number or total weight, and each column's mean and variance."""

    n: float
    mean: Floats
    variance: Floats

    def merge(self, other: "Moments") -> "Moments":
        """Return the moments of two sets of rows together (Chan, Golub and LeVeque, 1979)."""
        if not other.n:
            return self
        n = self.n + other.n
        other_share = other.n / n
        mean_difference = other.mean - self.mean

        # The variance of the whole is that within the two sets plus that between their means.
        within = self.variance + other_share * (other.variance - self.variance)
        between = other_share * (1 - other_share) * mean_difference**2
        return Moments(n, self.mean + other_share * mean_difference, within + between)


def row_chunks(X: Matrix) -> list[slice]:
    """Return chunks of the rows of dense X whose float64 copies stay in the processor's cache."""
    return slices(X.shape[0], max(16, 2**16 // X.shape[1]))


def column_moments(X: Matrix, weights: Floats | None = None) -> Moments:
    """Return the moments of the columns of X, with any weights on its rows.

    Deviations are taken from one of the rows, so a constant column has a variance of exactly 0.
    """
    if weights is None:
        weights = np.ones(X.shape[0])
    if sparse.issparse(X):
        return _sparse_moments(X, weights)

    def measure(chunks: list[slice]) -> Moments:
        return reduce(Moments.merge, (_dense_moments(X[rows], weights[rows]) for rows in chunks))

    chunks = row_chunks(X)
    tasks = [chunks[part] for part in slices(len(chunks), _CHUNKS_PER_TASK)]
    return reduce(Moments.merge, run_tasks(measure, tasks))


def _dense_moments(X: Floats, weights: Floats) -> Moments:
    total = float(weights.sum())
    if not total:
        return _no_moments(X.shape[1])

    origin = X[weights.argmax()]
    deviations = np.subtract(X, origin, dtype=np.float64, order="C")
    offset = weights @ deviations / total  # of the mean from the origin

    deviations -= offset
    squares = np.square(deviations, out=deviations)
    return Moments(total, origin + offset, weights @ squares / total)


def _sparse_moments(X: Matrix, weights: Floats) -> Moments:
    """Return what `_dense_moments` would, with each column's zeros counted as one term."""
    n_columns = X.shape[1]
    total = float(weights.sum())
    if not total:
        return _no_moments(n_columns)

    def column_sums(per_entry: np.ndarray) -> np.ndarray:
        return np.bincount(X.indices, per_entry, minlength=n_columns)

    # The share of the total weight on each stored entry, and on each column's zeros. For a column
    # that is filled in every row that counts, rounding must not leave a trace on the zeros.
    entry_shares = np.repeat(weights / total, np.diff(X.indptr))
    zero_shares = np.maximum(1 - column_sums(entry_shares), 0)
    is_filled = column_sums(entry_shares > 0) == np.count_nonzero(weights)
    zero_shares[is_filled] = 0

    origin = X[weights.argmax()].toarray()[0].astype(np.float64)
    deviations = X.data - origin[X.indices]
    offset = column_sums(entry_shares * deviations) - zero_shares * origin
    mean = origin + offset

    deviations -= offset[X.indices]
    variance = column_sums(entry_shares * deviations**2) + zero_shares * mean**2
    return Moments(total, mean, variance)


def _no_moments(n_columns: int) -> Moments:
    return Moments(0, np.zeros(n_columns), np.zeros(n_columns))
