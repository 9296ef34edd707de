"""X as it came, checked once. From here on, nobody asks what container it is in."""

import re
import reprlib
from collections.abc import Hashable, Sequence
from difflib import get_close_matches
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from sksubmod._input.columns import Column, read_column
from sksubmod._input.containers import (
    as_array,
    column_names,
    frame_of,
    is_frame,
    is_series,
    numbered_by_library,
    plain_arrow,
    refuse_lazy,
    series_of,
    take_columns,
    take_rows,
)
from sksubmod._input.matrices import MASKED, check_matrix
from sksubmod._utils.linalg import dense
from sksubmod._utils.messages import quoted
from sksubmod._utils.types import Indices, Matrix


class Table:
    """A frame, a sparse matrix or a 2-D array of any cells, with at least one row and column.

    A bare list or Series of texts is a table of one column, and so is a Series of vectors.
    """

    def __init__(self, X: Any) -> None:
        refuse_lazy("X", X)
        self._masked = np.ma.is_masked(X)
        self._columns: dict[int, Column] = {}
        self._bare: Any = None  # the one column, if X was only that
        self.is_texts = False

        if not (is_frame(X) or is_series(X) or sparse.issparse(X)):
            X = np.where(X.mask, np.array(None), X.data) if self._masked else as_array(X)
        if is_series(X) or (isinstance(X, np.ndarray) and X.ndim == 1):
            X = self._from_one_column(X)
        if isinstance(X, np.ndarray) and not X.ndim:
            _refuse_single_value(X.item())

        self.names = column_names(X)  # none, unless it is a frame
        if is_frame(X):
            if not min(X.shape):
                raise ValueError(
                    f"X is empty: its shape is {X.shape}. Pass at least one row and column."
                )
            X = plain_arrow(X)
        elif X.ndim != 2 or not min(X.shape) or X.dtype.kind == "c":
            check_array(X, accept_sparse=True, dtype=None, ensure_all_finite=False)  # raises
        self.data = X
        self.n, self.width = X.shape

    def _from_one_column(self, cells: Any) -> Any:
        """Return the table that a column of texts or vectors stands for; any other, as an array."""
        if not len(cells) or (not is_series(cells) and cells.dtype.kind not in "OUT"):
            return np.asarray(cells)
        column = read_column(0, cells)
        if column.kind == "vector" and not is_series(cells):
            return column.values
        if column.kind == "vector":
            self._bare = cells
            return frame_of(cells)

        # Texts that are all missing have lost their type, unless their container knows it.
        has_text = column.kind == "text" and any(isinstance(cell, str) for cell in column.values)
        is_blank = column.gaps.all() and np.asarray(cells).dtype == object
        if not (has_text or is_blank):
            return np.asarray(cells)
        self._bare = cells
        self._columns[0] = column
        self.is_texts = True
        return (column.values if has_text else np.full(len(cells), None))[:, None]

    def take(self, rows: Indices) -> Any:
        """Return some rows, in the container that came in."""
        return take_rows(self.data if self._bare is None else self._bare, rows)

    def rows(self, rows: Indices) -> "Table":
        """Return some rows, which are distinct and in order, as a table."""
        return self if len(rows) == self.n else Table(self.take(rows))

    def name(self, position: int, otherwise: int | None = None) -> Hashable:
        """Return what a column is called: its name, or else `otherwise`, or else its position."""
        if self.names:
            return self.names[position]
        return position if otherwise is None else otherwise

    def position(self, key: Any, setting: str, hint: str = "") -> int:
        """Return the position of the column that has the name `key`, or else that position."""
        names = self.names
        if isinstance(key, Hashable) and names.count(key) == 1:
            return names.index(key)
        if isinstance(key, Integral) and not isinstance(key, bool):
            if -self.width <= int(key) < self.width:
                return int(key) % self.width
        elif self.is_texts and isinstance(key, str) and key == getattr(self._bare, "name", None):
            return 0

        known = f"the columns {reprlib.repr(names)}"
        if not names:
            known = f"{self.width} columns and no names"
        spellings = [name for name in names[:10_000] if isinstance(name, str) and name != key]
        for guess in get_close_matches(str(key)[:100], spellings, n=1):
            known += f" (did you mean {quoted(guess)}?)"
        in_pipeline = " In a Pipeline, set_output(transform='pandas') keeps the names."
        raise ValueError(
            f"{setting} has {reprlib.repr(key)}, but X has {known}. Give the name or position of "
            f"one column{hint}.{'' if names else in_pipeline}"
        )

    def positions(self, key: Any, setting: str) -> tuple[int, ...]:
        """Return the positions that a key names: one, or two for a pair such as ("lat", "lon")."""
        if isinstance(key, tuple) and len(key) == 2 and key not in self.names:
            return tuple(self.position(each, setting) for each in key)
        return (self.position(key, setting),)

    def select(self, positions: Sequence[int]) -> "Table":
        """Return some of the columns."""
        if list(positions) == list(range(self.width)):
            return self
        return Table(take_columns(self.data, list(positions)))

    def series(self) -> list[Any]:
        """Return the columns, each in its own library's type."""
        return series_of(self.data if self.names else dense(self.data))

    def column(self, position: int) -> Column:
        """Return a column, read by what it holds."""
        if sparse.issparse(self.data):
            raise TypeError(
                "kernel='mixed', column_kinds and a min_distance by column are for tables, and "
                "take no sparse X. Use 'rbf', 'cosine' or 'jaccard' alone, or pass X.toarray()."
            )
        if position not in self._columns:
            (series,) = series_of(take_columns(self.data, [position]))
            self._columns[position] = read_column(self.name(position), series)
        return self._columns[position]

    def label_numbers(self, position: int) -> Indices:
        """Return a number from 0 up for each row, which rows with equal cells in a column share."""
        (series,) = series_of(take_columns(self.data, [position]))
        numbers = None if position in self._columns else numbered_by_library(series)
        return self.column(position).distinct[1] if numbers is None else numbers

    def numbers(self) -> Matrix:
        """Return the cells as a checked matrix."""
        if self._masked:
            raise ValueError(MASKED)
        if self.is_texts:
            raise ValueError(
                "X is a list of texts, and this kernel takes numbers. Set kernel='auto' or "
                "'cosine', or turn the texts into vectors first."
            )
        return check_matrix(self.data)

    def holds_only_numbers(self) -> bool:
        """Return whether every column holds numbers or vectors. In a frame, a gap is no number."""
        if not self.names and self.data.dtype.kind in "biufc":
            return True
        types = getattr(self.data, "dtypes", ())
        if {getattr(each, "kind", "") for each in types} <= set("biuf") and len(types):
            return not self.data.isna().to_numpy().any()
        for column in map(self.column, range(self.width)):
            if column.kind in ("text", "time") or (self.names and column.gaps.any()):
                return False
        return True

    def refuse_wrong_separator(self) -> None:
        """Refuse one column whose name and cells are a file's whole lines."""
        name = self.names[0] if self.width == 1 and self.names else None
        found = re.search("[;\t|]", name) if isinstance(name, str) else None
        if found is None:
            return
        separator = found.group()
        cells = [cell for cell in self.column(0).values[:100] if isinstance(cell, str)]
        if 2 * sum(separator in cell for cell in cells) > len(cells):
            raise ValueError(
                f"X has one column, {quoted(name)}, with {separator!r} in its name and its cells, "
                f"so its file was read with the wrong separator. Read it again with "
                f"sep={separator!r} (separator= in polars), and any decimal=','."
            )


def _refuse_single_value(value: Any) -> None:
    advice = "Pass a table, an array or a list of texts."
    if isinstance(value, str | PathLike):
        advice += " Read a file first, as with pandas.read_csv, or use the sksubmod command."
    raise ValueError(f"X must have rows, but it is {quoted(value)}. {advice}")
