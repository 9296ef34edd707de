"""Count and take rows and columns, whatever container they are in."""

import sys
import zlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import spread_rows
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Indices

_CELLS_PER_TASK = 2**18
_MAX_FIXED_WIDTH = 64  # characters; an array with a longer text holds objects


def is_frame(data: Any) -> bool:
    """Return whether `data` is a table in memory, without importing its library."""
    if isinstance(data, np.ndarray):
        return False
    return nw.dependencies.is_into_dataframe(data) or nw.dependencies.is_pandas_dataframe(data)


def is_series(data: Any) -> bool:
    """Return whether `data` is one column of a table library."""
    return not isinstance(data, np.ndarray) and nw.dependencies.is_into_series(data)


def frame_of(series: Any) -> Any:
    """Return one column as a table of its own library."""
    return nw.from_native(series, series_only=True).to_frame().to_native()


def as_library(data: Any, library: str) -> Any:
    """Return a frame converted to "pandas" or "polars", and anything else as it is."""
    if not is_frame(data) or library_of(data) == library or library not in ("pandas", "polars"):
        return data
    return getattr(nw.from_native(data), f"to_{library}")()


def in_library_of(model: Any, data: Any) -> Any:
    """Return a frame converted to the library of the frame `model`, and anything else as it is."""
    if is_frame(data) and library_of(model) == "pyarrow":
        return nw.from_native(data).to_arrow()
    return as_library(data, library_of(model))


def library_of(data: Any) -> str:
    """Return the name of the package that `data` comes from. All that has `iloc` is "pandas"."""
    if hasattr(data, "iloc"):
        return "pandas"
    return type(data).__module__.partition(".")[0]


def plain_arrow(data: Any) -> Any:
    """Return `data` without Arrow's view types, which polars makes and Arrow cannot take rows of.

    They can be in an Arrow table, an Arrow column, or a pandas table. Anything else stays as it is.
    """
    library = library_of(data)
    if library == "pandas" and data.ndim == 2:
        return _plain_pandas(data)
    if library != "pyarrow":
        return data
    if not hasattr(data, "schema"):
        return _plain_column(data)

    fields = [field.with_type(_plain_type(field.type)) for field in data.schema]
    if fields == list(data.schema):
        return data
    arrow = sys.modules["pyarrow"]
    columns = [_plain_column(column) for column in data.columns]
    return arrow.table(columns, schema=arrow.schema(fields, data.schema.metadata))


def _plain_pandas(frame: Any) -> Any:
    for position, dtype in enumerate(frame.dtypes):
        if str(getattr(dtype, "pyarrow_dtype", "")) == "string_view":
            cells = frame.iloc[:, position].array
            plain_cells = type(cells)(_plain_column(cells.__arrow_array__()))
            frame = frame.copy(deep=False)  # the caller's table must not change
            frame.isetitem(position, plain_cells)
    return frame


def _plain_column(column: Any) -> Any:
    plain = _plain_type(column.type)
    if plain == column.type:
        return column
    with suppress(NotImplementedError):
        return column.cast(plain)

    # Before version 18, pyarrow cannot cast from a view type, so go by way of Python's values.
    arrow = sys.modules["pyarrow"]
    if not arrow.types.is_dictionary(plain):
        return arrow.chunked_array([arrow.array(column.to_pylist(), plain)])
    cells = arrow.chunked_array([arrow.array(column.to_pylist(), plain.value_type)])
    return cells.dictionary_encode().cast(plain)


def _plain_type(dtype: Any) -> Any:
    """Return an Arrow type with each view in it replaced by the plain type of the same values."""
    arrow = sys.modules["pyarrow"]
    if arrow.types.is_dictionary(dtype):
        return arrow.dictionary(dtype.index_type, _plain_type(dtype.value_type), dtype.ordered)
    if arrow.types.is_list(dtype) or arrow.types.is_large_list(dtype):
        inner = _plain_type(dtype.value_type)
        return dtype if inner == dtype.value_type else arrow.large_list(inner)
    plain_types = {"string_view": arrow.large_string(), "binary_view": arrow.large_binary()}
    return plain_types.get(str(dtype), dtype)


def refuse_lazy(name: str, data: Any) -> None:
    """Refuse a table that is not in memory as a whole, and say what to pass instead."""
    if nw.dependencies.is_dask_dataframe(data):
        message = f"{name} is a Dask DataFrame. Pass {name}.compute()."
        if name == "X":
            message += (
                " If it does not fit in memory, call sksubmod.distributed.select(selector, X)."
            )
        raise TypeError(message)
    if type(data).__name__ == "TextFileReader":
        raise TypeError(f"{name} reads a file in chunks. Call partial_fit on each chunk.")
    if type(data).__name__ == "RecordBatch":
        raise TypeError(f"{name} is a RecordBatch. Pass pyarrow.Table.from_batches([{name}]).")
    if nw.dependencies.is_polars_lazyframe(data):
        raise TypeError(f"{name} is a polars LazyFrame. Pass {name}.collect().")


def column_names(frame: Any) -> list[Any]:
    """Return the names of a frame's columns. Anything else has none."""
    if not is_frame(frame):
        return []
    return list(frame.columns if hasattr(frame, "iloc") else nw.from_native(frame).columns)


def series_of(table: Any) -> list[Any]:
    """Return the columns of a frame or 2-D array, each in its own library's type."""
    if isinstance(table, np.ndarray):
        return list(table.T)
    if hasattr(table, "iloc"):  # narwhals refuses repeated names
        return [series for _, series in table.items()]
    return [series.to_native() for series in nw.from_native(table).iter_columns()]


def n_rows(data: Any) -> int:
    """Return the number of rows."""
    refuse_lazy("X", data)
    if getattr(data, "shape", None):
        n = data.shape[0]
        if isinstance(n, float):  # NaN, in a Dask array whose chunks have unknown sizes
            return len(data.compute())
        return n
    if hasattr(data, "__len__"):
        return len(data)
    return len(np.atleast_1d(np.asarray(data)))


def take_rows(data: Any, rows: Indices) -> Any:
    """Return a copy of some rows: as a frame, Series or sparse matrix, or else as an array."""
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
    return _take_in_threads(as_array(data), rows)


def _take_in_threads(array: np.ndarray, rows: Indices) -> np.ndarray:
    """Return `array[rows]`. Most of a large copy's time goes on new memory, which threads share."""
    row_size = array[:1].size
    if len(rows) * row_size <= _CELLS_PER_TASK:
        return array[rows]
    taken = np.empty((len(rows), *array.shape[1:]), array.dtype)

    def fill(part: slice) -> None:
        taken[part] = array[rows[part]]

    run_tasks(fill, slices(len(rows), 1 + _CELLS_PER_TASK // row_size))
    return taken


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


def numbered_by_library(series: Any) -> Indices | None:
    """Return a number from 0 up for each cell, which equal cells share; None if that is not quick.

    A table's own library does this many times as fast as a loop over Python objects.
    """
    library = library_of(series)
    if library == "pandas" and series.dtype != object and "list" not in str(series.dtype):
        return series.factorize(use_na_sentinel=False)[0].astype(np.intp)
    if library == "polars" and not (series.dtype.is_nested() or series.dtype.is_float()):
        return np.unique(series.hash().to_numpy(), return_inverse=True)[1]
    return None


def take_columns(table: Any, columns: list[int]) -> Any:
    """Return some columns of a frame or a matrix, by position."""
    if hasattr(table, "iloc"):
        return table.iloc[:, columns]
    if is_frame(table):
        return nw.from_native(table)[:, columns].to_native()
    if sparse.issparse(table):
        return table.tocsr()[:, columns]
    return table[:, columns]


def fingerprint(X: Any) -> int:
    """Return a checksum of some rows from all over a pandas table or a matrix."""
    if is_frame(X):
        text = X.iloc[spread_rows(len(X), 64)].to_csv(index=False)
        return zlib.crc32(text.encode(errors="replace"))

    rows = take_rows(X, spread_rows(X.shape[0], 2048))
    values = rows.tocsr().data if sparse.issparse(rows) else rows
    if values.dtype == object:  # its bytes would be addresses
        return zlib.crc32(repr(values.tolist()).encode())
    return zlib.crc32(values.tobytes())
