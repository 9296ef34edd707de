"""The kernels that are made of inner products: linear, cosine and Jaccard."""

from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import dense, inverse, scale_rows, squared_norms, transposed
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels._formula import TILE, Formula

# A feature that a share p of the rows have takes part in p² of all the products. A dense
# multiplication is some 400 times as fast as a sparse one, so from p = 1/20 on it is the quicker.
_MIN_COMMON_SHARE = 1 / 20
_MAX_COMMON_FEATURES = 128  # bounds the memory of an operand

# Squared row lengths between which float32 products and their sums are safe.
_MIN_FLOAT32_SQUARE = 1e-24
_MAX_FLOAT32_SQUARE = 1e24


class Products:
    """Blocks of z_i·z_j, for dense or sparse points.

    The commonest features of sparse points fill most products, so those are multiplied as arrays.
    """

    def __init__(self, points: Matrix) -> None:
        self._points = points
        self._split: tuple[Matrix, Matrix] | None = None

    def operand(self, columns: Indices) -> Any:
        """Return the points of some columns, laid out for `block`."""
        if not sparse.issparse(self._points):
            return transposed(self._points[columns])
        common, rare = self._common_and_rare()
        return dense(common[columns]).T, transposed(rare[columns])

    def block(self, rows: Indices, operand: Any) -> Floats:
        """Return a new dense block: the products of `rows` with the columns of `operand`."""
        if not sparse.issparse(self._points):
            return self._points.take(rows, axis=0) @ operand
        common, rare = self._common_and_rare()
        common_operand, rare_operand = operand
        block = dense(rare[rows] @ rare_operand)
        if common.shape[1]:
            block += dense(common[rows]) @ common_operand
        return block

    def _common_and_rare(self) -> tuple[Matrix, Matrix]:
        """Return the sparse points as two matrices: their common features, and all the others."""
        if self._split is not None:
            return self._split
        n, n_features = self._points.shape
        counts = np.bincount(self._points.indices, minlength=n_features)

        # Features that are mostly filled take no more memory as an array, so any number will do.
        is_mostly_filled = counts > n / 2
        is_common = is_mostly_filled.copy()
        commonest = np.argsort(-counts, kind="stable")[:_MAX_COMMON_FEATURES]
        is_common[commonest] = counts[commonest] > _MIN_COMMON_SHARE * n

        common = self._points[:, is_common]
        if np.array_equal(is_common, is_mostly_filled):
            common = dense(common)
        self._split = (common, self._points[:, ~is_common])
        return self._split


class InnerProduct(Formula):
    """s_ij = z_i·z_j, for points whose inner products are not negative."""

    factors: Matrix

    def __init__(self, points: Matrix, squares: Floats) -> None:
        super().__init__(points.shape[0], points.dtype)
        self.factors = points
        self._products = Products(points)
        self._squares = squares
        if not sparse.issparse(points):
            self.entry_cost = points.shape[1]
        self.largest = float(squares.max())
        self.entry_error = 2 * self.sum_error

    def operand(self, columns: Indices) -> Any:
        return self._products.operand(columns)

    def block(self, rows: Indices, operand: Any) -> Floats:
        return self._products.block(rows, operand)

    def times(self, rows: Indices, columns: Indices, weights: Floats) -> Floats:
        # Σ_j w_j z_i·z_j = z_i·Σ_j w_j z_j, which takes time linear in the data.
        weighted_sum = np.zeros(self.factors.shape[1])
        step = len(columns) if sparse.issparse(self.factors) else TILE
        for part in slices(len(columns), step):
            weighted_sum += weights[part] @ self.factors[columns[part]]
        products = self.factors @ weighted_sum.astype(self.dtype)
        return products[rows].astype(np.float64)

    def diagonal(self, rows: Indices) -> Floats:
        return self._squares[rows]

    def in_float64(self) -> Formula:
        if self.largest <= 1:
            return self
        return InnerProduct(self.factors.astype(np.float64, copy=False), self._squares)


def with_squares(X: Matrix) -> tuple[Matrix, Floats]:
    """Return X in a type that holds its products, and its squared row lengths."""
    squares = squared_norms(X)
    smallest = squares.min(initial=1, where=squares > 0)
    if smallest < _MIN_FLOAT32_SQUARE or squares.max() > _MAX_FLOAT32_SQUARE:
        X = X.astype(np.float64, copy=False)
    return X, squares


def linear(X: Matrix) -> Formula:
    """Return the formula of the plain inner product."""
    X, squares = with_squares(X)
    if not sparse.issparse(X):
        X = np.ascontiguousarray(X)
    return InnerProduct(X, squares)


def cosine(X: Matrix, shifted: bool) -> Formula:
    """Return the formula of the cosine, or of (1 + cosine) / 2 if `shifted`.

    Both are inner products of points of length 1. Rows of zeros count as copies of each other.
    """
    X, squares = with_squares(X)
    n, n_features = X.shape
    length = np.sqrt(0.5 if shifted else 1.0)
    scales = (length * inverse(np.sqrt(squares))).astype(X.dtype)

    # A constant column adds the 1/2 of the shift, and another gives the rows of zeros a direction.
    is_zero = squares == 0
    extra = np.empty((n, 0))
    if shifted:
        extra = np.column_stack([extra, np.ones(n)])
    if is_zero.any():
        extra = np.column_stack([extra, is_zero])
    extra = (length * extra).astype(X.dtype)

    if sparse.issparse(X):
        points = sparse.hstack([scale_rows(X, scales), sparse.csr_matrix(extra)], format="csr")
    else:  # written in place, to spare a copy of the data
        points = np.empty((n, n_features + extra.shape[1]), X.dtype)
        np.multiply(X, scales[:, None], out=points[:, :n_features])
        points[:, n_features:] = extra
    return InnerProduct(points, np.ones(n))


class Jaccard(Formula):
    """x·y / (x·x + y·y − x·y). For sets as 0 and 1, that is |x ∩ y| / |x ∪ y|."""

    largest = 1.0

    def __init__(self, X: Matrix) -> None:
        X, squares = with_squares(X)
        super().__init__(X.shape[0], X.dtype)
        self._products = Products(X)
        self._squares = squares.astype(X.dtype)
        self.entry_error = 4 * self.sum_error

    def operand(self, columns: Indices) -> Any:
        return self._products.operand(columns), self._squares[columns]

    def block(self, rows: Indices, operand: Any) -> Floats:
        right, column_squares = operand
        return tanimoto(self._products.block(rows, right), self._squares[rows], column_squares)

    def diagonal(self, rows: Indices) -> Floats:
        return np.ones(len(rows))


def tanimoto(products: Floats, row_squares: Floats, column_squares: Floats) -> Floats:
    """Turn a block of inner products into Jaccard similarities, in place, and return it."""
    unions = row_squares[:, None] + column_squares
    unions -= products

    # Two empty sets are alike.
    both_empty = np.ix_(row_squares == 0, column_squares == 0)
    products[both_empty] = 1
    unions[both_empty] = 1
    products /= unions
    return products
