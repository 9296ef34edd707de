"""Distances between rows, which stay exact where similarities underflow."""

from typing import Literal

import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import (
    dense,
    inverse,
    spread_rows,
    squared_norms,
    unit_rows,
)
from sksubmod._utils.types import Floats, Indices, Matrix

Metric = Literal["euclidean", "cosine", "jaccard"]


class Space:
    """Rows as float64 points, about a central anchor so that products cancel little."""

    def __init__(self, metric: Metric, X: Matrix) -> None:
        """For rows like X. A sparse column moves only if it has no zero, so it stays sparse."""
        self.metric = metric
        if metric == "euclidean":
            some = dense(X[spread_rows(X.shape[0], 15)]).astype(np.float64)
            self._anchor: Matrix = np.sort(some, axis=0)[
                None, len(some) // 2
            ]  # a row may be far out
            if sparse.issparse(X):
                filled = np.bincount(X.indices, minlength=X.shape[1]) == X.shape[0]
                self._anchor = sparse.csr_matrix(np.where(filled, self._anchor, 0))

    def place(self, X: Matrix) -> Matrix:
        """The points of some rows."""
        if self.metric == "cosine" and sparse.issparse(X):
            return unit_rows(X.astype(np.float64))
        if self.metric == "cosine":
            points = X.astype(np.float64, order="C")
            points *= inverse(np.sqrt(squared_norms(points)))[:, None]
            return points
        if self.metric == "jaccard":
            return X.astype(np.float64, copy=False)
        if not sparse.issparse(X):
            return np.subtract(X, self._anchor, order="C")
        return X.astype(np.float64) - self._anchor[np.zeros(X.shape[0], np.intp)]

    def nearest(
        self, points: Matrix, targets: Matrix, squares: Floats | None = None
    ) -> tuple[Indices, Floats]:
        """For each point, the position of the nearest target, and the distance to it.

        Given the points' squared lengths, a distance is exact to 12 digits instead of 15.
        """
        products = dense(points @ targets.T)
        if self.metric == "jaccard":
            products = tanimoto(products, squared_norms(points), squared_norms(targets))
        elif self.metric == "euclidean":
            products -= squared_norms(targets) / 2
        elif (empty := squared_norms(targets) == 0).any():  # rows of zeros are copies
            products[np.ix_(squared_norms(points) == 0, empty)] = 1
        positions = products.argmax(axis=1)
        best = products[np.arange(len(positions)), positions]
        if self.metric != "euclidean":
            return positions, np.maximum(1 - best, 0)
        if squares is None and sparse.issparse(points) and _is_fuller(targets, points):
            squares = squared_norms(points)  # differences from a mean would fill every row
        if squares is None:
            return positions, np.sqrt(squared_norms(points - targets[positions]))
        results = squares - 2 * best
        if len(near := (results < 1e-3 * squares).nonzero()[0]):  # where the products cancel
            results[near] = squared_norms(points[near] - targets[positions[near]])
        return positions, np.sqrt(results)

    def between(self, points: Matrix, others: Matrix) -> Floats:
        """All the distances between a few points and a few others, up to rounding."""
        squares = squared_norms(points)[:, None], squared_norms(others)
        return self._from_products(dense(points @ others.T), *squares)

    def paired(self, points: Matrix, others: Matrix) -> Floats:
        """The distance from each point to the other of its position."""
        if self.metric == "euclidean":
            return np.sqrt(squared_norms(points - others))
        products = points.multiply(others) if sparse.issparse(points) else points * others
        sums = np.asarray(products.sum(axis=1)).ravel()
        return self._from_products(sums, squared_norms(points), squared_norms(others)).clip(0)

    def _from_products(self, products: Floats, first: Floats, second: Floats) -> Floats:
        if self.metric == "euclidean":
            return np.sqrt(np.maximum(first + second - 2 * products, 0))
        empty = first + second == 0  # rows of zeros are copies
        if self.metric == "jaccard":
            products = products / (first + second - products + empty)
        return np.where(empty, 0, 1 - products)


def _is_fuller(targets: Matrix, points: Matrix) -> bool:
    return bool(np.diff(targets.indptr).max() > 16 + 4 * points.nnz / points.shape[0])


def rows_per_chunk(X: Matrix, n_targets: int) -> int:
    """So many rows of X are quick to compare with `n_targets` others."""
    row_length = X.nnz // X.shape[0] if sparse.issparse(X) else X.shape[1]
    return max(64, 2**17 // (n_targets + row_length))


def tanimoto(products: Floats, row_squares: Floats, column_squares: Floats) -> Floats:
    """Turn a block of inner products into similarities. Two empty sets are alike."""
    unions = row_squares[:, None] + column_squares
    unions -= products
    empty = np.ix_(row_squares == 0, column_squares == 0)
    products[empty] = unions[empty] = 1
    products /= unions
    return products
