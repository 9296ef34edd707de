"""The RBF kernel, at one matrix product and one `exp` per block."""

from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._near.top import top_entries
from sksubmod._utils.linalg import squared_norms
from sksubmod._utils.moments import row_chunks
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.kernels._formula import Entries, Formula
from sksubmod.kernels._inner_product import Products

# The product's rounding error grows with the reach, the greatest γ‖x − centre‖². Beyond the
# first figure float32 is too coarse; beyond the second, float64 is too.
_MAX_FLOAT32_REACH = 100.0
_MAX_FLOAT64_REACH = 1e6
_MAX_ROUGH_REACH = 1e4  # for float32, where rough entries will do
_MIN_EXPONENT = -750.0  # below it, `exp` gives 0 even in float64


class RBF(Formula):
    """exp(−γ‖x − y‖²).

    With z = √(2γ)(x − centre) and h = ‖z‖² / 2, the exponent is z_i·z_j − h_i − h_j. For dense
    data, two more columns put the h terms inside the product: [z, −h, 1]·[z, 1, −h].

    The three terms nearly cancel for rows that are close to each other, but far from the centre.
    So the greatest h, the *reach*, decides how much precision is needed. X in float32 is kept so up
    to `max_reach`.
    """

    largest = 1.0

    def __init__(
        self, X: Matrix, gamma: float, centre: Floats, max_reach: float = _MAX_FLOAT32_REACH
    ) -> None:
        self._is_sparse = sparse.issparse(X)
        embed = _embed_sparse if self._is_sparse else _embed_dense

        # Keep the type of X unless it is too coarse. An overflow gives a reach of NaN or infinity.
        with np.errstate(over="ignore", invalid="ignore"):
            scale = np.sqrt(2 * gamma)
            points, half_squares = embed(X, centre, scale, X.dtype)
            fits_float32 = half_squares.max() <= max_reach
            if X.dtype == np.float32 and not fits_float32:
                points, half_squares = embed(X, centre, scale, np.float64)
        reach = float(half_squares.max())
        if np.isnan(reach) or reach >= 1e300:
            raise ValueError(f"gamma={gamma:g} overflows on this data. Use gamma='scale'.")

        super().__init__(X.shape[0], points.dtype)
        self._points = points
        self._half_squares = half_squares
        self._products = Products(points)
        if self._is_sparse:
            n_terms = np.diff(X.indptr).max()
        else:
            n_terms = X.shape[1]
            self.entry_cost = X.shape[1]

        # The errors of a product's terms add up like a random walk, and an exponent is off by
        # that relative error times the size of the terms, which is the reach.
        self._product_error = float(np.finfo(self.dtype).eps * (2 + np.sqrt(n_terms)))
        exponent_error = self._product_error * (1 + min(reach, _MAX_FLOAT64_REACH))
        self.entry_error = max(self.sum_error, exponent_error)

        # Beyond the reach of float64, the product serves only to rule out the entries that are 0,
        # by a wide margin. Those above this exponent are computed again.
        self._recompute_above: float | None = None
        if reach > _MAX_FLOAT64_REACH:
            self._recompute_above = _MIN_EXPONENT - 100 * self._product_error * reach

    def operand(self, columns: Indices) -> Any:
        right = self._products.operand(columns)
        if not self._is_sparse:  # turn each [z, −h, 1] into [z, 1, −h]
            right[-1] = right[-2]
            right[-2] = 1
        return right, columns

    def block(self, rows: Indices, operand: Any) -> Floats:
        exponents = self._exponents(rows, operand)
        return np.exp(exponents, out=exponents)

    def above(self, rows: Indices, operand: Any, floor: Floats) -> Entries:
        # Comparing exponents spares the `exp` of every entry that is dropped.
        exponents = self._exponents(rows, operand)
        with np.errstate(divide="ignore"):
            entries = Entries.of(exponents, exponents > np.log(floor))
        np.exp(entries.values, out=entries.values)
        return entries

    def top(self, rows: Indices, operand: Any, count: int) -> tuple[Indices, Floats]:
        # Exponents tell near rows apart where their `exp` would round to 1.
        columns, exponents = top_entries(self._exponents(rows, operand), count)

        # An exponent within its rounding error of 0 belongs to a copy of the row.
        rounding_error = 4 * self._product_error * self._half_squares[rows, None]
        exponents[exponents > -rounding_error] = 0
        return columns, np.exp(exponents, dtype=np.float64)

    def diagonal(self, rows: Indices) -> Floats:
        return np.ones(len(rows))

    def in_float32(self) -> Formula:
        if self.dtype == np.float32 or self._half_squares.max() > _MAX_ROUGH_REACH:
            return self

        # The points are centred and scaled already, so they lose little in float32.
        z = self._points if self._is_sparse else self._points[:, :-2]
        return RBF(z.astype(np.float32), 0.5, np.zeros(z.shape[1]), max_reach=np.inf)

    def _exponents(self, rows: Indices, operand: Any) -> Floats:
        """Return a new block of −γ‖x_i − x_j‖²."""
        right, columns = operand
        exponents = self._products.block(rows, right)
        if self._is_sparse:
            exponents -= self._half_squares[rows, None]
            exponents -= self._half_squares[columns]
        if self._recompute_above is not None:
            self._recompute(exponents, exponents > self._recompute_above, rows, columns)
        return exponents

    def _recompute(self, exponents: Floats, which: Mask, rows: Indices, columns: Indices) -> None:
        """Overwrite some exponents with −‖z_i − z_j‖² / 2, in which nothing cancels."""
        z = self._points if self._is_sparse else self._points[:, :-2]
        all_i, all_j = np.nonzero(which)
        for part in slices(len(all_i), 4096):
            i = all_i[part]
            j = all_j[part]
            exponents[i, j] = -squared_norms(z[rows[i]] - z[columns[j]]) / 2


def _embed_dense(X: Floats, centre: Floats, scale: float, dtype: Any) -> tuple[Matrix, Floats]:
    """Return the points [z, −h, 1], and h."""
    points = np.ones((len(X), X.shape[1] + 2), dtype)
    for chunk in row_chunks(X):
        points[chunk, :-2] = (X[chunk] - centre) * scale
    half_squares = squared_norms(points[:, :-2]) / 2
    points[:, -2] = -half_squares
    return points, half_squares


def _embed_sparse(X: Matrix, centre: Floats, scale: float, dtype: Any) -> tuple[Matrix, Floats]:
    """Return the points z as a CSR matrix, and h."""
    # Only a column that is mostly filled can lie far from 0 for its spread. Centring just
    # those at most doubles the stored entries.
    n, n_features = X.shape
    is_mostly_filled = np.bincount(X.indices, minlength=n_features) > n / 2
    sparse_centre = sparse.csr_matrix(np.where(is_mostly_filled, centre, 0))
    centred = X.astype(np.float64) - sparse.csr_matrix(np.ones((n, 1))) @ sparse_centre

    points = (centred * scale).astype(dtype)
    points.sort_indices()
    half_squares = squared_norms(points) / 2
    return points, half_squares.astype(dtype)
