"""Column means and variances, in float64 and without a copy of the data."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Matrix


class Moments(NamedTuple):
    """The rows' number or total weight, and each column's mean and variance."""

    n: float
    mean: Floats
    variance: Floats

    def merge(self, other: "Moments") -> "Moments":
        """The moments of two sets of rows together."""
        if not other.n:
            return self
        n = self.n + other.n
        share, step = other.n / n, other.mean - self.mean
        within = self.variance + share * (other.variance - self.variance)
        return Moments(n, self.mean + share * step, within + share * (1 - share) * step**2)


def row_chunks(X: Matrix) -> list[slice]:
    """Cut dense X into chunks of rows whose float64 copies stay in the processor's cache."""
    return slices(X.shape[0], max(16, 2**16 // X.shape[1]))


def column_moments(X: Matrix, weights: Floats | None = None) -> Moments:
    """Measured from one row, so that a constant column has a variance of exactly 0."""
    weights = np.ones(X.shape[0]) if weights is None else weights
    if sparse.issparse(X):
        return _sparse_moments(X, weights)
    chunks = row_chunks(X)

    def measure(some: slice) -> Moments:
        return reduce(Moments.merge, (_dense_moments(X[c], weights[c]) for c in chunks[some]))

    return reduce(Moments.merge, run_tasks(measure, slices(len(chunks), 32)))


def _dense_moments(X: Floats, weights: Floats) -> Moments:
    total = float(weights.sum())
    if not total:
        return Moments(0, np.zeros(X.shape[1]), np.zeros(X.shape[1]))
    first = X[weights.argmax()]
    deviations = np.subtract(X, first, dtype=np.float64, order="C")
    step = weights @ deviations / total
    deviations -= step
    return Moments(total, first + step, weights @ np.square(deviations, out=deviations) / total)


def _sparse_moments(X: Matrix, weights: Floats) -> Moments:
    d, total = X.shape[1], float(weights.sum())
    if not total:
        return Moments(0, np.zeros(d), np.zeros(d))
    first = X[weights.argmax()].toarray()[0].astype(np.float64)
    shares = np.repeat(weights / total, np.diff(X.indptr))
    on_zeros = np.maximum(1 - np.bincount(X.indices, shares, d), 0)
    on_zeros[np.bincount(X.indices, shares > 0, d) == np.count_nonzero(weights)] = 0
    deviations = X.data - first[X.indices]
    step = np.bincount(X.indices, shares * deviations, d) - on_zeros * first
    deviations -= step[X.indices]
    variance = np.bincount(X.indices, shares * deviations**2, d) + on_zeros * (first + step) ** 2
    return Moments(total, first + step, variance)
