"""Count and take rows and columns, whatever container they are in."""

import sys
import zlib
from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import spread_rows
from sksubmod._utils.types import Indices

_MAX_FIXED_WIDTH = 64  # characters; an array with a longer text holds objects


def is_frame(data: Any) -> bool:
    """Whether `data` is a table in memory, without importing its library."""
    if isinstance(data, np.ndarray):
        return False
    return nw.dependencies.is_into_dataframe(data) or nw.dependencies.is_pandas_dataframe(data)


def is_series(data: Any) -> bool:
    """Whether `data` is one column of a table library."""
    return not isinstance(data, np.ndarray) and nw.dependencies.is_into_series(data)


def frame_of(series: Any) -> Any:
    """A table of one column."""
    return nw.from_native(series, series_only=True).to_frame().to_native()


def as_library(data: Any, library: str) -> Any:
    """A frame as one of "pandas" or "polars", with its types. Anything else stays as it is."""
    if not is_frame(data) or library_of(data) == library or library not in ("pandas", "polars"):
        return data
    return getattr(nw.from_native(data), f"to_{library}")()


def library_of(data: Any) -> str:
    return "pandas" if hasattr(data, "iloc") else type(data).__module__.partition(".")[0]


def plain_arrow(data: Any) -> Any:
    """An Arrow table or column without the view types of polars, which Arrow cannot take from."""
    if library_of(data) == "pandas" and data.ndim == 2:
        for i, kind in enumerate(data.dtypes):
            if str(getattr(kind, "pyarrow_dtype", "")) == "string_view":
                cells, data = data.iloc[:, i].array, data.copy(deep=False)
                data.isetitem(i, type(cells)(plain_arrow(cells.__arrow_array__())))
    if library_of(data) != "pyarrow":
        return data
    arrow = sys.modules["pyarrow"]

    def plain(kind: Any) -> Any:
        if arrow.types.is_dictionary(kind):
            return arrow.dictionary(kind.index_type, plain(kind.value_type), kind.ordered)
        if arrow.types.is_list(kind) or arrow.types.is_large_list(kind):
            inner = plain(kind.value_type)
            return kind if inner == kind.value_type else arrow.large_list(inner)
        views = {"string_view": arrow.large_string(), "binary_view": arrow.large_binary()}
        return views.get(str(kind), kind)

    def cast(column: Any) -> Any:
        try:
            return column if plain(column.type) == column.type else column.cast(plain(column.type))
        except NotImplementedError:  # before pyarrow 18
            kind = plain(column.type)
            values = kind.value_type if arrow.types.is_dictionary(kind) else kind
            cells = arrow.chunked_array([arrow.array(column.to_pylist(), values)])
            return cells if values == kind else cells.dictionary_encode().cast(kind)

    if not hasattr(data, "schema"):
        return cast(data)
    fields = [field.with_type(plain(field.type)) for field in data.schema]
    return (
        data
        if fields == list(data.schema)
        else arrow.table(
            list(map(cast, data.columns)), schema=arrow.schema(fields, data.schema.metadata)
        )
    )


def refuse_lazy(name: str, data: Any) -> None:
    """Explain a table that has not been computed yet."""
    if nw.dependencies.is_dask_dataframe(data):
        way_out = " If it does not fit in memory, call sksubmod.distributed.select(selector, X)."
        raise TypeError(
            f"{name} is a Dask DataFrame. Pass {name}.compute().{way_out * (name == 'X')}"
        )
    if type(data).__name__ == "TextFileReader":
        raise TypeError(f"{name} reads a file in chunks. Call partial_fit on each chunk.")
    if type(data).__name__ == "RecordBatch":
        raise TypeError(f"{name} is a RecordBatch. Pass pyarrow.Table.from_batches([{name}]).")
    if nw.dependencies.is_polars_lazyframe(data):
        raise TypeError(f"{name} is a polars LazyFrame. Pass {name}.collect().")


def column_names(frame: Any) -> list[Any]:
    """The names of a frame's columns. Anything else has none."""
    if not is_frame(frame):
        return []
    return list(frame.columns if hasattr(frame, "iloc") else nw.from_native(frame).columns)


def series_of(table: Any) -> list[Any]:
    """The columns of a frame or 2-D array, each in its own library's type."""
    if isinstance(table, np.ndarray):
        return list(table.T)
    if hasattr(table, "iloc"):  # narwhals refuses repeated names
        return [series for _, series in table.items()]
    return [series.to_native() for series in nw.from_native(table).iter_columns()]


def n_rows(data: Any) -> int:
    """The number of rows."""
    refuse_lazy("X", data)
    if getattr(data, "shape", None):
        return data.shape[0] if data.shape[0] == data.shape[0] else len(data.compute())
    return len(data) if hasattr(data, "__len__") else len(np.atleast_1d(np.asarray(data)))


def take_rows(data: Any, rows: Indices) -> Any:
    """A copy of some rows. Frames, Series and sparse matrices stay so; all else is an array."""
    if sparse.issparse(data):
        picked = data.tocsr()[rows]
        # Rows out of their place have no diagonal or block structure left.
        return picked if data.format in ("dia", "bsr") else picked.asformat(data.format)
    if hasattr(data, "iloc"):
        picked = data.take(rows)
        if picked.index.nlevels > 1:  # its levels would keep the keys of all the other rows
            picked.index = picked.index.remove_unused_levels()
        return picked
    if library_of(data) == "pyarrow":
        return plain_arrow(data).take(rows)
    if library_of(data) == "polars":
        return data[rows]
    return as_array(data)[rows]


def as_array(data: Any) -> np.ndarray:
    """Return `np.asarray(data)`, but with objects wherever NumPy's type for text would do harm.

    That type turns the 1 of [1, "a"] into "1", and makes every cell as wide as the longest text.
    """
    if library_of(data) == "polars" and is_series(data) and str(data.dtype) == "String":
        data = data.to_list()  # polars would hand NumPy text of one width
    if not isinstance(data, list | tuple) or not _holds_text(data):
        return np.asarray(data)

    cells = np.array(data, dtype=object)
    cell_types = set(map(type, cells.flat))
    if any(issubclass(cell_type, list | tuple | np.ndarray) for cell_type in cell_types):
        return np.asarray(data)  # the rows differ in length, which NumPy's error says

    only_text = all(issubclass(cell_type, str) for cell_type in cell_types)
    if only_text and max(map(len, cells.flat), default=0) <= _MAX_FIXED_WIDTH:
        texts = cells.astype(str)
        if (texts == cells).all():  # NumPy drops a text's trailing null characters
            return texts
    return cells


def _holds_text(rows: Sequence[Any]) -> bool:
    """Return whether a list of cells, or a list of rows of cells, has any text."""
    cell_types = set(map(type, rows))
    if any(issubclass(cell_type, list | tuple | np.ndarray) for cell_type in cell_types):
        for row in rows:
            if isinstance(row, list | tuple):
                cell_types.update(map(type, row))
            elif isinstance(row, np.ndarray):
                cell_types.add(row.dtype.type)
    return any(issubclass(cell_type, str | bytes) for cell_type in cell_types)


def take_columns(table: Any, columns: list[int]) -> Any:
    """Some columns of a frame or a matrix, by position."""
    if hasattr(table, "iloc"):
        return table.iloc[:, columns]
    if is_frame(table):
        return nw.from_native(table)[:, columns].to_native()
    return (table.tocsr() if sparse.issparse(table) else table)[:, columns]


def fingerprint(X: Any) -> int:
    """A checksum of some rows from all over a block."""
    if is_frame(X):
        return zlib.crc32(
            X.iloc[spread_rows(len(X), 64)].to_csv(index=False).encode(errors="replace")
        )
    rows = take_rows(X, spread_rows(X.shape[0], 2048))
    values = rows.tocsr().data if sparse.issparse(rows) else rows
    return zlib.crc32(
        repr(values.tolist()).encode() if values.dtype == object else values.tobytes()
    )
