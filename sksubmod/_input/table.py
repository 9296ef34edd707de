"""X as it came, checked once. From here on, nobody asks what container it is in."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from sksubmod._input.columns import Column, read_column
from sksubmod._input.containers import (
    column_names,
    frame_of,
    is_frame,
    is_series,
    plain_arrow,
    refuse_lazy,
    series_of,
    take_columns,
    take_rows,
)
from sksubmod._input.matrices import MASKED, check_matrix, refuse_texts
from sksubmod._utils.linalg import dense
from sksubmod._utils.types import Indices, Matrix


class Table:
    """A frame, a sparse matrix or a 2-D array of any cells, with at least one row and column."""

    def __init__(self, X: Any) -> None:
        refuse_lazy("X", X)
        self._series = X if is_series(X) and _holds_vectors(X) else None
        if self._series is not None:
            X = frame_of(X)
        self.names = column_names(X)  # none, unless it is a frame
        self._masked = np.ma.is_masked(X)
        if is_frame(X):
            if not min(X.shape):
                raise ValueError(
                    f"X is empty: its shape is {X.shape}. Pass at least one row and column."
                )
            X = plain_arrow(X)
        elif not sparse.issparse(X):
            X = take_rows(X, np.arange(len(X))) if isinstance(X, list | tuple) else X
            X = np.where(X.mask, np.array(None), X.data) if self._masked else np.asarray(X)
            refuse_texts(X)
            X = np.stack(X.tolist()) if _holds_vectors(X) else X
        if not self.names and (X.ndim != 2 or not min(X.shape) or X.dtype.kind == "c"):
            check_array(X, accept_sparse=True, dtype=None, ensure_all_finite=False)  # raises
        self.data = X
        self.n, self.width = X.shape
        self._columns: dict[int, Column] = {}

    def take(self, rows: Indices) -> Any:
        """Some rows, in the container that came in."""
        return take_rows(self.data if self._series is None else self._series, rows)

    def name(self, position: int, otherwise: int | None = None) -> Hashable:
        """What a column is called: its name, or else its position."""
        return self.names[position] if self.names else position if otherwise is None else otherwise

    def select(self, positions: Sequence[int]) -> "Table":
        """Some of the columns."""
        whole = list(positions) == list(range(self.width))
        return self if whole else Table(take_columns(self.data, list(positions)))

    def series(self) -> list[Any]:
        """The columns, each in its own library's type."""
        return series_of(self.data if self.names else dense(self.data))

    def column(self, position: int) -> Column:
        """A column, by what it holds."""
        if sparse.issparse(self.data):
            raise TypeError(
                "kernel='mixed' is for tables, and takes no sparse X. Use 'rbf', 'cosine' or "
                "'jaccard', or pass X.toarray()."
            )
        if position not in self._columns:
            (series,) = series_of(take_columns(self.data, [position]))
            self._columns[position] = read_column(self.name(position), series)
        return self._columns[position]

    def numbers(self) -> Matrix:
        """The cells as a checked matrix."""
        if self._masked:
            raise ValueError(MASKED)
        return check_matrix(self.data)


def _holds_vectors(cells: Any) -> bool:
    """Whether each cell of one column is an embedding."""
    one_column = (
        cells.ndim == 1 and cells.dtype == object if isinstance(cells, np.ndarray) else True
    )
    return bool(one_column and len(cells) and read_column("X", cells).kind == "vector")
