"""Join the parts of a table into what the whole would have been, though their types drift."""

import sys
from collections.abc import Sequence
from itertools import chain
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sksubmod._input.containers import is_frame, library_of, plain_arrow
from sksubmod._utils.linalg import stack_rows


def join_rows(parts: Sequence[Any]) -> Any:
    """Tables of one library and with the same columns, or matrices, one under the other."""
    libraries = {library_of(part) if is_frame(part) else "" for part in parts}
    if len(libraries) > 1:
        kinds = " and ".join(type(part).__name__ for part in parts)
        raise TypeError(f"Rows came as {kinds}. Pass them all in the same kind of container.")
    parts = [part for part in parts if part.shape[0]] or parts[:1]
    if not (name := libraries.pop()):
        if len({part.dtype.kind in "US" for part in parts}) > 1:  # or numbers would become text
            parts = [part.astype(object) for part in parts]
        return stack_rows(parts)
    if name == "pandas":
        return _join_pandas(parts)
    parts = [plain_arrow(part) for part in _alike(parts)]
    if name == "pyarrow":
        return sys.modules[name].concat_tables(parts, promote_options="permissive")
    return sys.modules[name].concat(parts, how="vertical_relaxed")


def _drifts(name: Any, types: Sequence[Any]) -> ValueError:
    return ValueError(
        f"Column {name!r} has the type {types[0]} in some rows and {types[1]} in others. Give it "
        "one type in every batch, as with read_csv's dtype (schema_overrides in polars)."
    )


def _alike(parts: Sequence[Any]) -> list[Any]:
    """polars and Arrow have no column of mixed types. An empty one takes the type of the others."""
    frames = [nw.from_native(plain_arrow(part)) for part in parts]
    for name in frames[0].columns:
        if all(frame.schema[name] == frames[0].schema[name] for frame in frames):
            continue
        empty = [frame[name].null_count() == len(frame) for frame in frames]
        models = [frame[name] for frame, none in zip(frames, empty, strict=True) if not none]
        kinds = {"number" if each.dtype.is_numeric() else type(each.dtype): each for each in models}
        if len(kinds) > 1:
            raise _drifts(name, [each.dtype for each in kinds.values()])
        for i in np.flatnonzero(empty).tolist() if models else ():
            native, model = frames[i].to_native(), models[0].to_native()
            if library_of(native) == "polars":
                native = native.with_columns(model.clear(len(native)))
            else:
                nulls = sys.modules["pyarrow"].nulls(len(native), model.type)
                native = native.set_column(frames[i].columns.index(name), name, nulls)
            frames[i] = nw.from_native(native)
    return [frame.to_native() for frame in frames]


def _join_pandas(parts: Sequence[Any]) -> Any:
    """pandas joins other types cell by cell, but drops categories that differ."""
    pandas = nw.get_native_namespace(nw.from_native(parts[0].iloc[:, :0]))
    parts = [part.copy(deep=False) for part in parts]
    for i, name in enumerate(parts[0].columns):
        columns = [part.iloc[:, i] for part in parts]
        if all(column.dtype == columns[0].dtype for column in columns):
            continue
        filled = [column for column in columns if column.notna().any()] or columns[:1]
        dtype = _common_type(pandas, name, filled)
        for part, column in zip(parts, columns, strict=True):
            if dtype is not None:
                part.isetitem(i, column.astype(object).where(column.notna(), None).astype(dtype))
    return pandas.concat(parts)


def _common_type(pandas: Any, name: Any, columns: list[Any]) -> Any:
    """The type of the whole column, or None to leave that to pandas."""
    types = list(dict.fromkeys(column.dtype for column in columns))
    categorical = [dtype for dtype in types if isinstance(dtype, pandas.CategoricalDtype)]
    if not categorical:
        if all(dtype.kind in "iuf" and isinstance(dtype, np.dtype) for dtype in types):
            return np.float64 if len(types) == 1 and types[0].kind != "f" else None
        return types[0] if len(types) == 1 and types[0] != np.dtype(bool) else object
    if len(types) == 1:
        return types[0]
    if any(dtype.ordered for dtype in categorical):
        raise _drifts(name, [f"{dtype!r:.200}" for dtype in types])
    cells = [each.cat.categories if hasattr(each, "cat") else each.dropna() for each in columns]
    labels = list(dict.fromkeys(chain.from_iterable(cells)))
    return pandas.CategoricalDtype(pandas.Index(labels, tupleize_cols=False))
