"""Count and take rows and columns, whatever container they are in."""

import sys
from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from sksubmod._utils.linalg import stack_rows
from sksubmod._utils.matrices import refuse_texts
from sksubmod._utils.tables import is_frame, refuse_lazy
from sksubmod._utils.types import Indices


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


def as_table(X: Any) -> Any:
    """A frame, a CSR matrix or a 2-D array of any cells, with at least one row and column."""
    refuse_lazy("X", X)
    if is_frame(X):
        if not min(X.shape):
            raise ValueError(
                f"X is empty: its shape is {X.shape}. Pass at least one row and column."
            )
        return X
    if sparse.issparse(X):
        return X.tocsr()
    if isinstance(X, list | tuple):
        X = take_rows(X, np.arange(len(X)))
    if np.ma.is_masked(X):
        X = np.where(X.mask, np.array(None), X.data)
    array = np.asarray(X)
    refuse_texts(array)
    if array.ndim != 2 or not array.size or array.dtype.kind == "c":
        check_array(array, dtype=None, ensure_all_finite=False)  # for its messages
    return array


def take_columns(table: Any, columns: list[int]) -> Any:
    """Some columns of what `as_table` gave, by position."""
    if hasattr(table, "iloc"):
        return table.iloc[:, columns]
    return nw.from_native(table)[:, columns].to_native() if is_frame(table) else table[:, columns]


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
