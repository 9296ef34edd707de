"""Similarities that are already there, dense or sparse."""

from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._input.matrices import check_non_negative
from sksubmod._near.neighbours import exact_neighbours, graph_of, require_graph_memory
from sksubmod._utils.linalg import dense, spans
from sksubmod._utils.threads import map_rows
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels._formula import Entries, Formula


class _Stored(Formula):
    symmetric = False
    positive_definite = False
    stored = True
    entry_cost = 0

    def __init__(self, matrix: Matrix) -> None:
        super().__init__(matrix.shape[0], matrix.dtype)
        self._matrix = matrix
        self.entry_error = 0.0
        self.largest = float(matrix.max())

    def diagonal(self, rows: Indices) -> Floats:
        return self._matrix.diagonal()[rows]

    def _is_all(self, columns: Indices) -> bool:
        return len(columns) == self.n and np.array_equal(columns, np.arange(self.n))


class DenseMatrix(_Stored):
    """An n × n array, read in place. An operand is the columns' numbers, or None for all."""

    def operand(self, columns: Indices) -> Any:
        return None if self._is_all(columns) else columns

    def block(self, rows: Indices, operand: Any) -> Floats:
        if operand is None:
            return np.ascontiguousarray(self._matrix[rows])
        # For many columns, it is quicker to copy whole rows and then take from those.
        if len(operand) < self.n // 4:
            return np.ascontiguousarray(self._matrix[np.ix_(rows, operand)])
        return self._matrix[rows].take(operand, axis=1)

    def times(self, rows: Indices, columns: Indices, weights: Floats) -> Floats:
        operand = self.operand(columns)
        step = max(32, 2**18 // len(columns))  # rows whose block stays in the processor's cache
        return map_rows(lambda chunk: self.block(chunk, operand) @ weights, rows, step)


class SparseMatrix(_Stored):
    """An n × n CSR matrix. An operand is a CSR matrix of all the rows and some columns."""

    sparse = True

    def __init__(self, matrix: Matrix, transpose: Matrix | None = None) -> None:
        super().__init__(matrix)
        self._transpose = transpose

    def _by_column(self) -> Matrix:
        if self._transpose is None:
            self._transpose = self._matrix.T.tocsr()
        return self._transpose

    def operand(self, columns: Indices) -> Any:
        if self._is_all(columns):
            return self._matrix
        return self._by_column()[columns].T.tocsr()

    def block(self, rows: Indices, operand: Any) -> Floats:
        return dense(operand[rows])

    def above(self, rows: Indices, operand: Any, floor: Floats) -> Entries:
        # Read the rows from the CSR arrays, since SciPy's indexing costs too much for each call.
        starts = operand.indptr[rows]
        lengths = operand.indptr[rows + 1] - starts
        positions, offsets = spans(starts, lengths)
        entries = Entries(offsets, operand.indices.take(positions), operand.data.take(positions))
        return entries.where(entries.values > floor.take(entries.columns))

    def times(self, rows: Indices, columns: Indices, weights: Floats) -> Floats:
        if self._is_all(columns):
            return (self._matrix @ weights)[rows]
        return (weights @ self._by_column()[columns])[rows]

    def transposed(self) -> Formula:
        return SparseMatrix(self._by_column(), self._matrix)

    def is_symmetric(self) -> bool:
        differences = abs(self._matrix - self._by_column())
        tolerances = 16 * self.sum_error * self._matrix
        return bool((differences - tolerances).max() <= 0)


def precomputed(matrix: Matrix) -> Formula:
    """Return the formula of a square matrix of similarities, which is checked."""
    check_similarities(matrix)
    return SparseMatrix(matrix) if sparse.issparse(matrix) else DenseMatrix(matrix)


def nearest_neighbors(formula: Formula, n_neighbors: int) -> Formula:
    """Return `formula` with s_ij kept only if i is j, or among the `n_neighbors` most like j."""
    if n_neighbors + 1 >= formula.n:
        return formula
    require_graph_memory(formula.n, n_neighbors)
    graph = SparseMatrix(graph_of(*exact_neighbours(formula, n_neighbors + 1)))
    graph.entry_error = formula.entry_error
    return graph


def check_similarities(matrix: Matrix) -> None:
    """Refuse negative similarities."""
    way_out = (
        "Shift or clip the similarities, as in (1 + K) / 2 or np.maximum(K, 0). If they are "
        "negated distances, pass np.exp(K / -K.mean())."
    )
    check_non_negative(matrix, "a precomputed kernel", way_out)
