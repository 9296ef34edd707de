"""Count and take rows and columns, whatever container they are in."""

import sys
import zlib
from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import spread_rows, stack_rows
from sksubmod._utils.types import Indices


def is_frame(data: Any) -> bool:
    """Whether `data` is a table in memory, without importing its library."""
    if isinstance(data, np.ndarray):
        return False
    return nw.dependencies.is_into_dataframe(data) or nw.dependencies.is_pandas_dataframe(data)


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
    if type(data).__module__.startswith("pyarrow"):
        return data.take(rows)
    if type(data).__module__.startswith("polars"):
        return data[rows]
    array = np.asarray(data)
    if array.dtype.kind == "U" and isinstance(data, list | tuple):
        mixed = np.array(data, dtype=object)  # NumPy would turn the 1 of [1, "a"] into "1"
        array = array if (mixed == array).all() else mixed
    return array[rows]


def take_columns(table: Any, columns: list[int]) -> Any:
    """Some columns of a frame or a matrix, by position."""
    if hasattr(table, "iloc"):
        return table.iloc[:, columns]
    if is_frame(table):
        return nw.from_native(table)[:, columns].to_native()
    return (table.tocsr() if sparse.issparse(table) else table)[:, columns]


def join_rows(parts: Sequence[Any]) -> Any:
    """Tables of one library and with the same columns, or matrices, one under the other."""
    libraries = {
        type(part).__module__.partition(".")[0] if is_frame(part) else "" for part in parts
    }
    if len(libraries) > 1:
        kinds = " and ".join(type(part).__name__ for part in parts)
        raise TypeError(f"Rows came as {kinds}. Pass them all in the same kind of container.")
    parts = [part for part in parts if part.shape[0]] or parts[:1]
    if not (name := libraries.pop()):
        return stack_rows(parts)
    if name == "pyarrow":
        return sys.modules[name].concat_tables(parts, promote_options="permissive")
    if name == "polars":
        return sys.modules[name].concat(parts, how="vertical_relaxed")
    return nw.get_native_namespace(nw.from_native(parts[0].iloc[:, :0])).concat(parts)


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
