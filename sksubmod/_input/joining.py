"""Join the parts of a table into what the whole would have been, though their types drift."""

import sys
from collections.abc import Sequence
from itertools import chain
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sksubmod._input.containers import is_frame, library_of, plain_arrow
from sksubmod._utils.linalg import stack_rows
from sksubmod._utils.messages import quoted


def join_rows(parts: Sequence[Any]) -> Any:
    """Return matrices, or tables of one library and with the same columns, one under the other."""
    libraries = {library_of(part) if is_frame(part) else None for part in parts}
    if len(libraries) > 1:
        containers = " and ".join(type(part).__name__ for part in parts)
        raise TypeError(f"Rows came as {containers}. Pass them all in the same kind of container.")
    library = libraries.pop()

    # The types of a part without rows say nothing.
    parts = [part for part in parts if part.shape[0]] or parts[:1]
    if library is None:
        return _join_matrices(parts)
    if library == "pandas":
        return _join_pandas(parts)

    parts = [plain_arrow(part) for part in _with_alike_types(parts)]
    if library == "pyarrow":
        return sys.modules[library].concat_tables(parts, promote_options="permissive")
    return sys.modules[library].concat(parts, how="vertical_relaxed")


def _join_matrices(parts: Sequence[Any]) -> Any:
    is_text = [part.dtype.kind in "US" for part in parts]
    if any(is_text) and not all(is_text):  # NumPy would turn the numbers into text
        parts = [part.astype(object) for part in parts]
    return stack_rows(parts)


def _drift_error(name: Any, types: Sequence[Any]) -> ValueError:
    return ValueError(
        f"Column {quoted(name)} has the type {types[0]!s:.200} in some rows and {types[1]!s:.200} "
        "in others. Give it one type in every batch, as with read_csv's dtype (schema_overrides "
        "in polars)."
    )


def _with_alike_types(parts: Sequence[Any]) -> list[Any]:
    """Return polars or Arrow tables whose columns can be joined, as those cannot mix types."""
    frames = [nw.from_native(plain_arrow(part)) for part in parts]
    for name in frames[0].columns:
        if all(frame.schema[name] == frames[0].schema[name] for frame in frames):
            continue
        filled = [frame[name] for frame in frames if not _is_all_null(frame[name])]
        if not filled:
            continue

        # The library widens numbers, and the variants of one type, by itself. Nothing else joins.
        type_of_family = {}
        for column in filled:
            family = "number" if column.dtype.is_numeric() else type(column.dtype)
            type_of_family[family] = column.dtype
        if len(type_of_family) > 1:
            raise _drift_error(name, list(type_of_family.values()))

        # A part with only gaps in this column has a type by chance, and takes that of the others.
        for position, frame in enumerate(frames):
            if _is_all_null(frame[name]):
                frames[position] = _with_nulls_like(frame, name, filled[0])
    return [frame.to_native() for frame in frames]


def _is_all_null(column: Any) -> bool:
    return bool(column.null_count() == len(column))


def _with_nulls_like(frame: Any, name: str, model: Any) -> Any:
    """Return a narwhals frame whose column `name` holds nulls of the type of the column `model`."""
    table = frame.to_native()
    if library_of(table) == "polars":
        return nw.from_native(table.with_columns(model.to_native().clear(len(table))))
    nulls = sys.modules["pyarrow"].nulls(len(table), model.to_native().type)
    return nw.from_native(table.set_column(frame.columns.index(name), name, nulls))


def _join_pandas(parts: Sequence[Any]) -> Any:
    """Return the joined tables. Left to itself, pandas would drop categories that differ."""
    pandas = nw.get_native_namespace(nw.from_native(parts[0].iloc[:, :0]))
    parts = [part.copy(deep=False) for part in parts]  # the caller's tables must not change
    for position, name in enumerate(parts[0].columns):
        columns = _with_common_type(pandas, name, [part.iloc[:, position] for part in parts])
        if columns is not None:
            for part, column in zip(parts, columns, strict=True):
                part.isetitem(position, column)
    return pandas.concat(parts)


def _with_common_type(pandas: Any, name: Any, columns: list[Any]) -> list[Any] | None:
    """Return the parts of one column in the type of the whole, or None to leave them to pandas."""
    first = columns[0]
    if all(column.dtype == first.dtype for column in columns):
        if not isinstance(first.dtype, pandas.CategoricalDtype):
            return None
        # Equal categories can be stored in different types, as in pickles from pandas 2 and 3,
        # and pandas refuses to join those.
        categories = first.cat.categories
        if all(column.cat.categories.dtype == categories.dtype for column in columns):
            return None
        return [column.cat.set_categories(categories) for column in columns]

    # A part with only gaps in this column has a type by chance.
    filled = [column for column in columns if column.notna().any()]
    dtype = _common_type(pandas, name, filled or [first])
    if dtype is None:
        return None
    return [column.astype(object).where(column.notna(), None).astype(dtype) for column in columns]


def _common_type(pandas: Any, name: Any, columns: list[Any]) -> Any:
    """Return a type that holds all these columns and gaps, or None to leave that to pandas."""
    types = list(dict.fromkeys(column.dtype for column in columns))
    if len(types) == 1:
        return _type_with_gaps(types[0])
    if all(map(_is_numpy_number, types)):
        return None
    categorical = [dtype for dtype in types if isinstance(dtype, pandas.CategoricalDtype)]
    if not categorical:
        return object
    if any(dtype.ordered for dtype in categorical):
        raise _drift_error(name, [repr(dtype) for dtype in types])

    # Unordered categories are pooled, together with the labels of any other parts.
    labels = [
        column.cat.categories if hasattr(column, "cat") else column.dropna() for column in columns
    ]
    distinct = list(dict.fromkeys(chain.from_iterable(labels)))
    return pandas.CategoricalDtype(pandas.Index(distinct, tupleize_cols=False))


def _type_with_gaps(dtype: Any) -> Any:
    """Return the type that a column needs to hold gaps too, or None to leave that to pandas."""
    if _is_numpy_number(dtype):
        return None if dtype.kind == "f" else np.float64
    if isinstance(dtype, np.dtype) and dtype.kind == "b":
        return object
    return dtype


def _is_numpy_number(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "iuf"
