"""X as it came, checked once. From here on, nobody asks what container it is in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from sksubmod._input.columns import Column, read_column
from sksubmod._input.containers import (
    column_names,
    is_frame,
    refuse_lazy,
    series_of,
    take_columns,
    take_rows,
)
from sksubmod._input.matrices import MASKED, check_matrix, refuse_texts
from sksubmod._utils.linalg import dense
from sksubmod._utils.types import Matrix


class Table:
    """A frame, a sparse matrix or a 2-D array of any cells, with at least one row and column."""

    def __init__(self, X: Any) -> None:
        refuse_lazy("X", X)
        self.names = column_names(X)  # none, unless it is a frame
        self._masked = np.ma.is_masked(X)
        if is_frame(X):
            if not min(X.shape):
                raise ValueError(
                    f"X is empty: its shape is {X.shape}. Pass at least one row and column."
                )
        elif not sparse.issparse(X):
            X = take_rows(X, np.arange(len(X))) if isinstance(X, list | tuple) else X
            X = np.where(X.mask, np.array(None), X.data) if self._masked else np.asarray(X)
            refuse_texts(X)
        if not self.names and (X.ndim != 2 or not min(X.shape) or X.dtype.kind == "c"):
            check_array(X, accept_sparse=True, dtype=None, ensure_all_finite=False)  # raises
        self.data = X
        self.n, self.width = X.shape

    def select(self, positions: Sequence[int]) -> "Table":
        """Some of the columns."""
        whole = list(positions) == list(range(self.width))
        return self if whole else Table(take_columns(self.data, list(positions)))

    def series(self) -> list[Any]:
        """The columns, each in its own library's type."""
        return series_of(self.data if self.names else dense(self.data))

    def columns(self) -> list[Column]:
        """The columns, by what they hold."""
        if sparse.issparse(self.data):
            raise TypeError(
                "kernel='mixed' is for tables, and takes no sparse X. Use 'rbf', 'cosine' or "
                "'jaccard', or pass X.toarray()."
            )
        return list(map(read_column, self.names or range(self.width), self.series()))

    def numbers(self) -> Matrix:
        """The cells as a checked matrix."""
        if self._masked:
            raise ValueError(MASKED)
        return check_matrix(self.data)
