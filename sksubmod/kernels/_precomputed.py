"""Similarities that are already there, dense or sparse."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._linalg import dense, segment_sums
from sksubmod._threads import map_rows
from sksubmod._typing import Floats, Indices, Matrix
from sksubmod._validation import check_non_negative
from sksubmod.kernels._base import Entries, Kernel
from sksubmod.kernels._distances import spread_rows, warn_of_distances


class _StoredKernel(Kernel):
    _mirrored = False
    _positive_definite = False
    _entry_cost = 0

    def __init__(self, matrix: Matrix) -> None:
        super().__init__(matrix.shape[0], matrix.dtype)
        self._matrix = matrix
        self._entry_error, self._largest = 0.0, float(matrix.max())

    def _operand(self, columns: Indices) -> Any:
        return columns

    def _prepare_strips(self, rows: Indices, *, sketch: bool = False) -> None:
        self.row_sums(rows)

    def _diagonal(self, rows: Indices) -> Floats:
        return self._matrix.diagonal()[rows]


class DenseKernel(_StoredKernel):
    """An n × n array, read in place."""

    def _compute(self, rows: Indices, operand: Any) -> Floats:
        if len(operand) < self.n // 4:
            return self._matrix[np.ix_(rows, operand)]
        strip = self._matrix[rows]
        whole = operand is self._reference and not self._sampled
        return np.ascontiguousarray(strip) if whole else strip.take(operand, axis=1)

    def _sum_rows(self, rows: Indices) -> Floats:
        def work(chunk: Indices) -> Floats:
            return self._strip(chunk).sum(axis=1, dtype=np.float64)

        return map_rows(work, rows, self._strip_rows, "Kernel")


class SparseKernel(_StoredKernel):
    """An n × n CSR matrix. Work is in proportion to the stored entries."""

    _dense = False

    def __init__(self, matrix: Matrix) -> None:
        super().__init__(matrix)
        self._transpose = matrix.T.tocsr()

    @cached_property
    def _strips(self) -> Matrix:
        return self._matrix[:, self._reference] if self._sampled else self._matrix

    def _compute(self, rows: Indices, operand: Any) -> Floats:
        if len(operand) < len(rows):
            return np.ascontiguousarray(dense(self._transpose[operand][:, rows]).T)
        return dense(self._matrix[rows][:, operand])

    def _strip(self, rows: Indices) -> Floats:
        return dense(self._strips[rows])

    def _sift(self, rows: Indices, floor: Floats) -> Entries:
        strip = self._strips[rows]
        entries = Entries(strip.indptr, strip.indices, strip.data)
        return entries.where(entries.values > floor[entries.columns])

    def _capped_sums(self, rows: Indices, caps: Floats) -> Floats:
        strip = self._strips[rows]
        return segment_sums(np.minimum(strip.data, caps[strip.indices]), strip.indptr)

    def _sum_rows(self, rows: Indices) -> Floats:
        return (self._strips @ np.ones(len(self._reference)))[rows]

    def _times(self, rows: Indices, columns: Indices, weights: Floats) -> Floats:
        return (weights @ self._transpose[columns])[rows]

    def _transpose_times(self, columns: Indices, rows: Indices, weights: Floats) -> Floats:
        return (weights @ self._matrix[rows])[columns]

    def _is_symmetric(self) -> bool:
        excess = abs(self._matrix - self._transpose) - 16 * self._sum_error * self._matrix
        return bool(excess.max() <= 0)


def precomputed_kernel(matrix: Matrix) -> Kernel:
    """Check a matrix of similarities and wrap it."""
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"A precomputed kernel must be a square matrix, got shape {matrix.shape}. Pass the "
            "similarities between all rows, or pass features with a kernel such as 'rbf'."
        )
    check_similarities(matrix)
    rows = spread_rows(matrix.shape[0])
    warn_of_distances(dense(matrix[rows][:, rows]), "The precomputed matrix")
    if sparse.issparse(matrix):
        return SparseKernel(matrix)
    return DenseKernel(matrix)


def check_similarities(matrix: Matrix) -> None:
    """Refuse negative similarities."""
    way_out = "Shift or clip the similarities, as in (1 + K) / 2 or np.maximum(K, 0)."
    check_non_negative(matrix, "a precomputed kernel", way_out)
