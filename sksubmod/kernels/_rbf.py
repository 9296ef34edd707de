"""The RBF kernel, at one matrix product and one `exp` per block."""

from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._near.top import top_entries
from sksubmod._utils.linalg import squared_norms
from sksubmod._utils.moments import row_chunks
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels._formula import Entries, Formula
from sksubmod.kernels._inner_product import Products

# The product's rounding error grows with the reach, the greatest γ‖x − centre‖². Beyond the
# first figure float32 is too coarse; beyond the second, float64 is too.
_FLOAT32_REACH = 100.0
_FLOAT64_REACH = 1e6
_UNDERFLOW = -750.0


class RBF(Formula):
    """exp(−γ‖x − y‖²).

    With z = √(2γ)(x − centre) and h = ‖z‖² / 2, the exponent is z_i·z_j − h_i − h_j. For dense
    data, two more columns put the h terms inside the product: [z, −h, 1]·[z, 1, −h].
    """

    largest = 1.0

    def __init__(self, X: Matrix, gamma: float, centre: Floats) -> None:
        self._sparse = sparse.issparse(X)
        embed = _embed_sparse if self._sparse else _embed_dense
        with np.errstate(over="ignore", invalid="ignore"):
            self._points, self._halves = embed(X, centre, np.sqrt(2 * gamma), X.dtype)
            if X.dtype == np.float32 and not self._halves.max() <= _FLOAT32_REACH:
                self._points, self._halves = embed(X, centre, np.sqrt(2 * gamma), np.float64)
        reach = float(self._halves.max())
        if not reach < 1e300:
            raise ValueError(f"gamma={gamma:g} overflows on this data. Use gamma='scale'.")

        super().__init__(X.shape[0], self._points.dtype)
        self._products = Products(self._points)
        if not self._sparse:
            self.entry_cost = X.shape[1]
        n_terms = np.diff(X.indptr).max() if self._sparse else X.shape[1]
        self._unit_error = unit_error = float(np.finfo(self.dtype).eps * (2 + np.sqrt(n_terms)))
        self.entry_error = max(self.sum_error, unit_error * (1 + min(reach, _FLOAT64_REACH)))
        self._doubt = 100 * unit_error * reach if reach > _FLOAT64_REACH else 0.0

    def operand(self, columns: Indices) -> Any:
        right = self._products.operand(columns)
        if not self._sparse:
            right[-2], right[-1] = 1, right[-2].copy()
        return right, columns

    def _exponents(self, rows: Indices, operand: Any) -> Floats:
        right, columns = operand
        block = self._products.block(rows, right)
        if self._sparse:
            block -= self._halves[rows, None]
            block -= self._halves[columns]
        if self._doubt:
            self._redo_by_differences(block, rows, columns)
        return block

    def _redo_by_differences(self, block: Floats, rows: Indices, columns: Indices) -> None:
        """Work out again, without cancellation, each exponent whose `exp` may not be 0."""
        points = self._points if self._sparse else self._points[:, :-2]
        i, j = np.nonzero(block > _UNDERFLOW - self._doubt)
        for part in slices(len(i), 4096):
            differences = points[rows[i[part]]] - points[columns[j[part]]]
            block[i[part], j[part]] = -squared_norms(differences) / 2

    def block(self, rows: Indices, operand: Any) -> Floats:
        block = self._exponents(rows, operand)
        return np.exp(block, out=block)

    def above(self, rows: Indices, operand: Any, floor: Floats) -> Entries:
        # Comparing exponents spares the `exp` of every entry that is dropped.
        block = self._exponents(rows, operand)
        with np.errstate(divide="ignore"):
            entries = Entries.of(block, block > np.log(floor))
        np.exp(entries.values, out=entries.values)
        return entries

    def top(self, rows: Indices, operand: Any, count: int) -> tuple[Indices, Floats]:
        # Exponents tell near rows apart where their `exp` would round to 1.
        columns, exponents = top_entries(self._exponents(rows, operand), count)
        exponents[exponents > -4 * self._unit_error * self._halves[rows, None]] = 0  # a copy
        return columns, np.exp(exponents, dtype=np.float64)

    def diagonal(self, rows: Indices) -> Floats:
        return np.ones(len(rows))


def _embed_dense(X: Floats, centre: Floats, factor: float, dtype: Any) -> tuple[Matrix, Floats]:
    points = np.ones((len(X), X.shape[1] + 2), dtype)
    for chunk in row_chunks(X):
        points[chunk, :-2] = (X[chunk] - centre) * factor
    halves = squared_norms(points[:, :-2]) / 2
    points[:, -2] = -halves
    return points, halves


def _embed_sparse(X: Matrix, centre: Floats, factor: float, dtype: Any) -> tuple[Matrix, Floats]:
    # Only a column that is mostly filled can lie far from 0 for its spread. Centring just
    # those at most doubles the stored entries.
    n, d = X.shape
    filled = np.bincount(X.indices, minlength=d) > n / 2
    shift = sparse.csr_matrix(np.ones((n, 1))) @ sparse.csr_matrix(np.where(filled, centre, 0))
    points = ((X.astype(np.float64) - shift) * factor).astype(dtype)
    points.sort_indices()
    return points, (squared_norms(points) / 2).astype(dtype)
