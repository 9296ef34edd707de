"""The kernels that are made of inner products: linear, cosine and Jaccard."""

from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._near.space import tanimoto
from sksubmod._utils.linalg import dense, inverse, scale_rows, squared_norms, transposed
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels._formula import TILE, Formula

# A dense multiplication is some 400 times as fast as a sparse one, whose count goes as share².
_COMMON_SHARE = 1 / 20
_MAX_COMMON_FEATURES = 128  # bounds the memory of an operand


class Products:
    """z_i·z_j. The commonest features of sparse points fill most products, so they go dense."""

    def __init__(self, points: Matrix) -> None:
        self._points = points
        self._split: tuple[Matrix, Matrix] | None = None

    def _common_and_rare(self) -> tuple[Matrix, Matrix]:
        if self._split is None:
            points = self._points
            counts = np.bincount(points.indices, minlength=points.shape[1])
            most = np.argsort(-counts, kind="stable")[:_MAX_COMMON_FEATURES]
            filled = counts > points.shape[0] / 2  # as an array, these take no more memory
            common = filled.copy()
            common[most] = counts[most] > _COMMON_SHARE * points.shape[0]
            part = points[:, common]
            self._split = dense(part) if (filled == common).all() else part, points[:, ~common]
        return self._split

    def operand(self, columns: Indices) -> Any:
        """Get some columns ready for `block`."""
        if not sparse.issparse(self._points):
            return transposed(self._points[columns])
        common, rare = self._common_and_rare()
        return dense(common[columns]).T, transposed(rare[columns])

    def block(self, rows: Indices, operand: Any) -> Floats:
        """A new dense block."""
        if not sparse.issparse(self._points):
            return self._points.take(rows, axis=0) @ operand
        common, rare = self._common_and_rare()
        block = dense(rare[rows] @ operand[1])
        if common.shape[1]:
            block += dense(common[rows]) @ operand[0]
        return block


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


class Jaccard(Formula):
    """x·y / (x·x + y·y − x·y). For sets as 0 and 1, that is |x ∩ y| / |x ∪ y|."""

    largest = 1.0

    def __init__(self, X: Matrix) -> None:
        X, squares = with_squares(X)
        super().__init__(X.shape[0], X.dtype)
        self._products, self._squares = Products(X), squares.astype(X.dtype)
        self.entry_error = 4 * self.sum_error

    def operand(self, columns: Indices) -> Any:
        return self._products.operand(columns), self._squares[columns]

    def block(self, rows: Indices, operand: Any) -> Floats:
        return tanimoto(self._products.block(rows, operand[0]), self._squares[rows], operand[1])

    def diagonal(self, rows: Indices) -> Floats:
        return np.ones(len(rows))
