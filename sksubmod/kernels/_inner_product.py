"""The linear and cosine kernels, whose sums take time linear in the data."""

from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import inverse, scale_rows, squared_norms
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels._formula import TILE, Formula
from sksubmod.kernels._products import Products

# Squared row lengths between which float32 products and their sums are safe.
_FLOAT32_RANGE = (1e-24, 1e24)


class InnerProduct(Formula):
    """s_ij = z_i·z_j, for points whose inner products are not negative."""

    factors: Matrix

    def __init__(self, points: Matrix, squares: Floats) -> None:
        super().__init__(points.shape[0], points.dtype)
        self.factors, self._products, self._squares = points, Products(points), squares
        if not sparse.issparse(points):
            self.entry_cost = points.shape[1]
        self.largest = float(squares.max())
        self.entry_error = 2 * self.sum_error

    def operand(self, columns: Indices) -> Any:
        return self._products.operand(columns)

    def block(self, rows: Indices, operand: Any) -> Floats:
        return self._products.block(rows, operand)

    def times(self, rows: Indices, columns: Indices, weights: Floats) -> Floats:
        total = np.zeros(self.factors.shape[1])
        step = len(columns) if sparse.issparse(self.factors) else TILE
        for part in slices(len(columns), step):
            total += weights[part] @ self.factors[columns[part]]
        return (self.factors @ total.astype(self.dtype))[rows].astype(np.float64)

    def diagonal(self, rows: Indices) -> Floats:
        return self._squares[rows]

    def in_float64(self) -> Formula:
        if self.largest <= 1:
            return self
        return InnerProduct(self.factors.astype(np.float64, copy=False), self._squares)


def with_squares(X: Matrix) -> tuple[Matrix, Floats]:
    """X in a type that holds its products, and its squared row lengths."""
    squares = squared_norms(X)
    least = squares.min(initial=1, where=squares > 0)
    if least < _FLOAT32_RANGE[0] or squares.max() > _FLOAT32_RANGE[1]:
        X = X.astype(np.float64, copy=False)
    return X, squares


def linear(X: Matrix) -> Formula:
    """The plain inner product."""
    X, squares = with_squares(X)
    return InnerProduct(X if sparse.issparse(X) else np.ascontiguousarray(X), squares)


def cosine(X: Matrix, shifted: bool) -> Formula:
    """The cosine, or (1 + cosine) / 2 if `shifted`, which one constant column brings about.

    Rows of zeros get a direction of their own, so that they are copies of each other.
    """
    X, squares = with_squares(X)
    share, empty = 0.5 if shifted else 1.0, squares == 0
    factors = (np.sqrt(share) * inverse(np.sqrt(squares))).astype(X.dtype)
    marks = np.column_stack([np.ones(len(empty)), empty])[:, [shifted, bool(empty.any())]]
    marks = (np.sqrt(share) * marks).astype(X.dtype)
    if sparse.issparse(X):
        points = sparse.hstack([scale_rows(X, factors), sparse.csr_matrix(marks)], format="csr")
    else:
        points = np.empty((len(X), X.shape[1] + marks.shape[1]), X.dtype)
        np.multiply(X, factors[:, None], out=points[:, : X.shape[1]])
        points[:, X.shape[1] :] = marks
    return InnerProduct(points, np.ones(len(empty)))
