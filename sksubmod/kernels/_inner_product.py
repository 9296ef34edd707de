"""The linear and cosine kernels, whose sums take time linear in the data."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._linalg import dense, inverse, scale_rows, squared_norms, transposed
from sksubmod._progress import progress
from sksubmod._threads import slices
from sksubmod._typing import Floats, Indices, Matrix
from sksubmod.kernels._base import Kernel
from sksubmod.kernels._pair_sums import PairSums
from sksubmod.kernels._sweep import TILE

# Squared row lengths between which float32 products and their sums are safe.
_FLOAT32_RANGE = (1e-24, 1e24)
# A dense multiplication is some 400 times as fast as a sparse one, whose count goes as share².
_COMMON_SHARE = 1 / 20
_MOST_COMMON_FEATURES = 128  # bounds the memory of an operand


class InnerProductKernel(Kernel):
    """s_ij = z_i·z_j, for points whose inner products are not negative."""

    def __init__(self, points: Matrix, squares: Floats) -> None:
        super().__init__(points.shape[0], points.dtype)
        self._points = points
        self._squares = squares
        if not sparse.issparse(points):
            self._entry_cost = points.shape[1]
        self._largest = float(squares.max())
        self._entry_error = 2 * self._sum_error

    def _in_float64(self) -> Kernel:
        if self._largest <= 1:
            return self
        return InnerProductKernel(self._points.astype(np.float64, copy=False), self._squares)

    @cached_property
    def _common_and_rare(self) -> tuple[Matrix, Matrix]:
        """Sparse points, split by how often a feature is set: common words fill most products."""
        counts = np.bincount(self._points.indices, minlength=self._points.shape[1])
        most = np.argsort(-counts, kind="stable")[:_MOST_COMMON_FEATURES]
        common = np.zeros(len(counts), dtype=bool)
        common[most] = counts[most] > _COMMON_SHARE * self.n
        return self._points[:, common], self._points[:, ~common]

    def _operand(self, columns: Indices) -> Any:
        if not sparse.issparse(self._points):
            return transposed(self._points[columns])
        common, rare = self._common_and_rare
        return common[columns].toarray().T, transposed(rare[columns])

    def _compute(self, rows: Indices, operand: Any) -> Floats:
        if not sparse.issparse(self._points):
            return self._points[rows] @ operand
        common, rare = self._common_and_rare
        block = dense(rare[rows] @ operand[1])
        if common.shape[1]:
            block += common[rows].toarray() @ operand[0]
        return block

    def _sum_rows(self, rows: Indices) -> Floats:
        with progress("Kernel", 1) as tick:
            sums = self._times(rows, self._reference, np.ones(len(self._reference)))
            tick()
        return sums

    def _times(self, rows: Indices, columns: Indices, weights: Floats) -> Floats:
        total = np.zeros(self._points.shape[1])
        step = len(columns) if sparse.issparse(self._points) else TILE
        for part in slices(len(columns), step):
            total += weights[part] @ self._points[columns[part]]
        return (self._points @ total.astype(self._dtype))[rows].astype(np.float64)

    def _pair_sums(self, ground: Indices) -> PairSums:
        return _VectorSums(self._points)

    def _diagonal(self, rows: Indices) -> Floats:
        return self._squares[rows]


class _VectorSums(PairSums):
    """Pair sums from one vector: Σ_{j∈S} 2 z_i·z_j = z_i·(2 Σ_{j∈S} z_j)."""

    def __init__(self, points: Matrix) -> None:
        self._points = points
        self._sparse = sparse.issparse(points)
        self._total = np.zeros(points.shape[1])

    def change(self, row: int, sign: float) -> None:
        if self._sparse:
            span = slice(*self._points.indptr[row : row + 2])
            self._total[self._points.indices[span]] += 2 * sign * self._points.data[span]
        else:
            self._total += 2 * sign * self._points[row]

    def __call__(self, rows: Indices) -> Floats:
        if self._sparse:
            return self._points[rows] @ self._total
        if len(rows) <= TILE:
            return self._points.take(rows, axis=0).dot(self._total)
        return np.concatenate([self(rows[part]) for part in slices(len(rows), TILE)])


def _with_squares(X: Matrix) -> tuple[Matrix, Floats]:
    """X in a type that holds its products, and its squared row lengths."""
    squares = squared_norms(X)
    least = squares.min(initial=1, where=squares > 0)
    if least < _FLOAT32_RANGE[0] or squares.max() > _FLOAT32_RANGE[1]:
        X = X.astype(np.float64, copy=False)
    return X, squares


def linear_kernel(X: Matrix) -> Kernel:
    """The plain inner product."""
    X, squares = _with_squares(X)
    return InnerProductKernel(X if sparse.issparse(X) else np.ascontiguousarray(X), squares)


def cosine_kernel(X: Matrix, shifted: bool) -> Kernel:
    """The cosine, or (1 + cosine) / 2 if `shifted`, which one constant column brings about."""
    X, squares = _with_squares(X)
    share = 0.5 if shifted else 1.0
    factors = (np.sqrt(share) * inverse(np.sqrt(squares))).astype(X.dtype)
    constant = np.full((X.shape[0], int(shifted)), np.sqrt(0.5), X.dtype)
    if sparse.issparse(X):
        points = sparse.hstack([scale_rows(X, factors), sparse.csr_matrix(constant)], format="csr")
    else:
        points = np.empty((len(X), X.shape[1] + shifted), X.dtype)
        np.multiply(X, factors[:, None], out=points[:, : X.shape[1]])
        points[:, X.shape[1] :] = constant
    return InnerProductKernel(points, share * (squares > 0) + (1 - share))
