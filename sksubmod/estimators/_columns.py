"""The columns of X as points, whose similarity is their squared correlation."""

import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import dense, inverse, scale_rows, squared_norms
from sksubmod._utils.types import Floats, Matrix


def standardised_columns(X: Matrix) -> Matrix:
    """Return one point per column of X, of length 1 about its mean; all 0 for a constant column.

    A sparse column is centred only if it is mostly filled, so it stays sparse.
    """
    n = X.shape[0]
    if sparse.issparse(X):
        points = X.T.tocsr().astype(np.float64)
        spans = dense(points.max(axis=1)).ravel() - dense(points.min(axis=1)).ravel()
        is_mostly_filled = np.diff(points.indptr) > n / 2
        shifts = sparse.csr_matrix(np.where(is_mostly_filled, _means(points), 0)[:, None])
        points = points - shifts @ sparse.csr_matrix(np.ones((1, n)))
    else:
        points = np.array(X.T, dtype=np.float64, order="C")
        spans = points.max(axis=1) - points.min(axis=1)
        points -= _means(points)[:, None]

    points = scale_rows(points, inverse(spans))  # first, so that no square overflows
    return scale_rows(points, inverse(np.sqrt(_squared_deviations(points))))


def _means(points: Matrix) -> Floats:
    return np.asarray(points.sum(axis=1)).ravel() / points.shape[1]


def _squared_deviations(points: Matrix) -> Floats:
    """Return each point's squared length about its own mean."""
    return np.maximum(squared_norms(points) - points.shape[1] * _means(points) ** 2, 0)


def column_similarity(A: Matrix, B: Matrix) -> Floats:
    """Return the squared correlation of each pair of points, times the lesser of their weights.

    A point's weight is its squared length about its mean. So no column stands for another better
    than that one does itself. Fitted feature selectors are pickled with this function's name.
    """
    # With weights a and b, the squared correlation is product² / (a·b), and min(a, b) / (a·b) is
    # 1 / max(a, b).
    centred_products = dense(A @ B.T) - A.shape[1] * np.outer(_means(A), _means(B))
    greater_weights = np.maximum.outer(_squared_deviations(A), _squared_deviations(B))
    return centred_products**2 * inverse(greater_weights)


def copy_labels(points: Matrix) -> list[int | None]:
    """Return a shared label for standardised columns that are equal up to sign, and else None."""
    # Project the points on two random directions, which are centred so that a point's mean plays
    # no part. Once its sign is fixed, a copy lands on its original.
    directions = np.random.default_rng(0).standard_normal((points.shape[1], 2))
    projections = points @ (directions - directions.mean(axis=0))
    projections *= np.sign(projections[:, :1])

    # So copies are neighbours in the order of one projection, and only those are compared.
    order = np.argsort(projections[:, 0], kind="stable")
    near_next = np.abs(np.diff(projections[order], axis=0)).max(axis=1) < 1e-4
    labels: list[int | None] = [None] * len(order)
    for a, b in zip(order[:-1][near_next].tolist(), order[1:][near_next].tolist(), strict=True):
        if column_similarity(points[[a]], points[[b]])[0, 0] > 1 - 1e-10:
            if labels[a] is None:
                labels[a] = a
            labels[b] = labels[a]
    return labels
