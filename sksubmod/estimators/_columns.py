"""The columns of X as points, whose similarity is their squared correlation."""

import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import dense, inverse, scale_rows, squared_norms
from sksubmod._utils.types import Floats, Matrix


def standardised_columns(X: Matrix) -> Matrix:
    """One row per column of X, of length 1 about its mean; all 0 for a constant column.

    A sparse column is centred only if it is mostly filled, so it stays sparse.
    """
    n = X.shape[0]
    if sparse.issparse(X):
        points = X.T.tocsr().astype(np.float64)
        lows, highs = (dense(ends).ravel() for ends in (points.min(axis=1), points.max(axis=1)))
        shifts = np.where(np.diff(points.indptr) > n / 2, _means(points), 0)
        points = points - sparse.csr_matrix(shifts[:, None]) @ sparse.csr_matrix(np.ones((1, n)))
    else:
        points = np.array(X.T, dtype=np.float64, order="C")
        lows, highs = points.min(axis=1), points.max(axis=1)
        points -= _means(points)[:, None]
    points = scale_rows(points, inverse(highs - lows))  # so that no square overflows
    return scale_rows(points, inverse(np.sqrt(_variances(points))))


def _means(points: Matrix) -> Floats:
    return np.asarray(points.sum(axis=1)).ravel() / points.shape[1]


def _variances(points: Matrix) -> Floats:
    return np.maximum(squared_norms(points) - points.shape[1] * _means(points) ** 2, 0)


def column_similarity(A: Matrix, B: Matrix) -> Floats:
    """The squared correlation times the lesser variance, which carries a column's weight.

    So no column stands for another better than that one does itself. Fitted feature selectors are
    pickled with this function's name.
    """
    covariances = dense(A @ B.T) - A.shape[1] * np.outer(_means(A), _means(B))
    return covariances**2 * inverse(np.maximum.outer(_variances(A), _variances(B)))


def copy_labels(points: Matrix) -> list[int | None]:
    """A shared label for standardised columns that are equal up to sign; None for the others."""
    probes = np.random.default_rng(0).standard_normal((points.shape[1], 2))
    prints = points @ (probes - probes.mean(axis=0))
    prints *= np.sign(prints[:, :1])
    order = np.argsort(prints[:, 0], kind="stable")
    labels: list[int | None] = [None] * len(order)
    close = np.abs(np.diff(prints[order], axis=0)).max(axis=1) < 1e-4
    for a, b in zip(order[:-1][close].tolist(), order[1:][close].tolist(), strict=True):
        if column_similarity(points[[a]], points[[b]])[0, 0] > 1 - 1e-10:
            labels[a] = labels[b] = a if labels[a] is None else labels[a]
    return labels
