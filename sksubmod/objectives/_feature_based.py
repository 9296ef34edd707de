"""Objectives that need no kernel: a concave function of each feature's total, and set cover."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sksubmod._input.arguments import check_numbers
from sksubmod._input.matrices import check_matrix, check_non_negative
from sksubmod._utils.jobs import Code
from sksubmod._utils.linalg import segment_sums, sparse_row
from sksubmod._utils.threads import map_rows
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.objectives._base import BaseObjective, State, Traits

Concave = Callable[[Floats], Floats]
_CONCAVE: dict[str, Concave] = {"sqrt": np.sqrt, "log": np.log1p}


class FeatureBased(BaseObjective):
    """f(S) = Σ_c w_c φ(Σ_{i∈S} X_ic). Its time is linear in the stored entries of X.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n, n_features)
        How much of each feature each row has, such as word counts. Not negative.
    concave : {"sqrt", "log"} or callable, default="sqrt"
        φ. ``"log"`` is log(1 + t). A callable works on arrays, and is concave and
        non-decreasing with φ(0) = 0.
    weights : array-like of shape (n_features,), default=None
        The weights w ≥ 0; all 1 by default.
    """

    monotone = True
    non_negative = True

    def __init__(
        self, X: Any, concave: str | Concave = "sqrt", weights: ArrayLike | None = None
    ) -> None:
        X = check_matrix(X)
        way_out = "Rescale X (MinMaxScaler), or use 'facility_location', which takes any sign."
        check_non_negative(X, "this objective", way_out)
        self._X = X
        self.n, n_features = X.shape
        self._concave = _check_concave(concave)
        if weights is None:
            self._weights = np.ones(n_features)
        else:
            self._weights = check_numbers("weights", weights)
        if len(self._weights) != n_features or self._weights.min() < 0:
            raise ValueError(
                f"weights must be {n_features} non-negative numbers, one per column of X, got "
                f"{len(self._weights)} with a least value of {self._weights.min(initial=0):g}."
            )

        # Chunks and batches are sized by the entries that they hold.
        row_length = X.nnz // self.n + 1 if sparse.issparse(X) else n_features
        self._chunk_size = max(16, 2**16 // row_length)
        batch_size = max(16, 2**13 // row_length)

        module = getattr(self._concave, "__module__", "numpy")  # a ufunc may name none
        code = Code.BUILT_IN if module.startswith(("numpy", "sksubmod.")) else Code.CALLS_USER
        self.traits = Traits(batch_size=batch_size, code=code)

    def start(self, ground: Indices) -> State:
        return _State(self._X, self._concave, self._weights, self._chunk_size)


def _check_concave(concave: str | Concave) -> Concave:
    """Return the function of that name, or the user's own once it has passed a test on a grid."""
    if not callable(concave):
        if concave not in _CONCAVE:
            raise ValueError(f"concave must be 'sqrt', 'log' or a callable, got {concave!r}.")
        return _CONCAVE[concave]

    grid = np.concatenate([[0], np.geomspace(1e-3, 1e6, 28)])
    values = np.asarray(concave(grid))
    if np.isfinite(values).all() and values[0] == 0:
        slopes = np.diff(values) / np.diff(grid)
        never_falls = slopes.min() >= 0
        never_steepens = np.diff(slopes).max() <= 1e-9 * slopes.max()
        if never_falls and never_steepens:
            return concave
    raise ValueError(
        f"concave must be 0 at 0, concave and non-decreasing, as np.sqrt is; {concave!r} is not."
    )


class _State(State):
    """Keeps each feature's total over the picks."""

    def __init__(self, X: Matrix, concave: Concave, weights: Floats, chunk_size: int) -> None:
        self._X = X
        self._sparse = sparse.issparse(X)
        self._concave = concave
        self._weights = weights
        self._chunk_size = chunk_size
        self._totals = np.zeros(len(weights))
        self._concave_totals = np.zeros(len(weights))  # φ of the totals
        self._n_picks_with_feature = np.zeros(len(weights))

    def gains(self, candidates: Indices) -> Floats:
        chunk_gains = self._sparse_gains if self._sparse else self._dense_gains
        return map_rows(chunk_gains, candidates, self._chunk_size)

    def _dense_gains(self, rows: Indices) -> Floats:
        rises = self._concave(self._X.take(rows, axis=0) + self._totals)
        rises -= self._concave_totals
        return rises.dot(self._weights)

    def _sparse_gains(self, rows: Indices) -> Floats:
        X = self._X[rows]
        columns = X.indices.astype(np.intp)
        rises = self._concave(X.data + self._totals[columns]) - self._concave_totals[columns]
        return segment_sums(rises * self._weights[columns], X.indptr)

    def _change(self, row: int, sign: int) -> None:
        """Add a row's amounts to the totals (+1), or take them off (−1)."""
        columns: Indices | slice
        if self._sparse:
            columns, amounts = sparse_row(self._X, row)
        else:
            columns = slice(None)
            amounts = self._X[row]
        self._n_picks_with_feature[columns] += sign * (amounts > 0)

        # A total that returns to 0 must be exactly 0: the root of a rounding error is large.
        totals = np.maximum(self._totals[columns] + sign * amounts, 0)
        totals *= self._n_picks_with_feature[columns] > 0
        self._totals[columns] = totals
        self._concave_totals[columns] = self._concave(totals)

    def add(self, row: int) -> None:
        self._change(row, 1)

    def remove(self, row: int) -> float:
        self._change(row, -1)
        return self.gains(np.array([row])).item(0)


def _at_most_one(totals: Floats) -> Floats:
    return np.minimum(totals, 1.0)


class SetCover(FeatureBased):
    """f(S) = Σ_c w_c [X_ic > 0 for some i ∈ S].

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n, n_features)
        Row i covers column c where X_ic > 0. Not negative.
    weights : array-like of shape (n_features,), default=None
        The weights w ≥ 0; all 1 by default.
    """

    def __init__(self, X: Any, weights: ArrayLike | None = None) -> None:
        super().__init__(X, _at_most_one, weights)

        # With every amount set to 1, the total capped at 1 says whether any pick has the feature.
        X = self._X
        if sparse.issparse(X):
            self._X = sparse.csr_matrix((X.data > 0, X.indices, X.indptr), X.shape)
        else:
            self._X = X > 0
