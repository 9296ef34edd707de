"""Read one column by what it holds."""

import datetime
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real
from typing import Any, Literal, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

Kind = Literal["number", "boolean", "time", "vector", "text"]

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_VECTORS = (list, tuple, np.ndarray)


class Column(NamedTuple):
    """One column, the same whichever library held it.

    Numbers, booleans and times (in seconds) are floats, with NaN for a gap. Vectors are a 2-D
    array of such floats. Text, which is all else, is an object array with None for a gap.
    """

    name: Hashable
    kind: Kind
    values: np.ndarray
    categorical: bool = False
    order: list[Any] | None = None  # the categories, if they are ordered


def read_column(name: Hashable, series: Any) -> Column:
    """Tell what a column holds, and read it."""
    if isinstance(series, np.ndarray):
        return Column(name, *_read_values(name, series))
    wrapped = nw.from_native(series, series_only=True)
    if wrapped.dtype not in (nw.Categorical, nw.Enum):
        return Column(name, *_read_values(name, wrapped.to_numpy()))
    cells = np.fromiter(wrapped.to_list(), object, len(wrapped))
    # Older polars calls every Categorical ordered, by where its values happen to come first.
    by_chance = nw.dependencies.is_polars_series(series) and wrapped.dtype == nw.Categorical
    order = _categories(wrapped) if nw.is_ordered_categorical(wrapped) and not by_chance else None
    kind, values = _read_values(name, cells)
    if kind == "time":  # such categories are matched as they are, not as seconds
        kind, values = "text", np.where(np.isnan(values), np.array(None), cells)
    return Column(name, kind, values, categorical=True, order=order)


def _categories(series: Any) -> list[Any]:
    if series.dtype == nw.Enum:
        return list(series.dtype.categories)
    return series.cat.get_categories().to_list()


def is_missing(value: Any) -> bool:
    """Whether one cell is None, NaN, NaT, NA or masked."""
    if isinstance(value, list | set | frozenset | np.ndarray):
        return value is np.ma.masked
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA is neither equal nor unequal to itself
        return True


def is_number_type(kind: type) -> bool:
    """Whether values of this type are quantities. NumPy counts a duration as an integer."""
    return issubclass(kind, Real | Decimal | np.bool_) and not issubclass(kind, np.timedelta64)


def _read_values(name: Hashable, values: np.ndarray) -> tuple[Kind, np.ndarray]:
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported, as in column {name!r}. Take its real part.")
    if values.dtype.kind in "biuf":
        floats = values if values.dtype == np.float32 else values.astype(np.float64, copy=False)
        if values.ndim == 2:
            return "vector", floats
        return "boolean" if values.dtype == bool else "number", floats
    if values.dtype.kind in "Mm":
        return "time", _seconds(values)
    if values.ndim == 2:
        values = np.fromiter(values.tolist(), object, len(values))
    return _read_cells(name, values.astype(object))


def _read_cells(name: Hashable, cells: np.ndarray) -> tuple[Kind, np.ndarray]:
    kinds = set(map(type, cells))
    if kinds == {str}:
        return "text", cells
    gaps = np.fromiter(map(is_missing, cells), bool, len(cells))
    cells[gaps] = None
    present = cells[~gaps]
    kinds = set(map(type, present))
    floats = np.full(len(cells), np.nan)
    if all(map(is_number_type, kinds)):
        floats[~gaps] = present
        return "boolean" if kinds and kinds <= {bool, np.bool_} else "number", floats
    if all(issubclass(kind, _TIMES) or kind.__name__ == "Period" for kind in kinds):
        floats[~gaps] = [_cell_seconds(cell) for cell in present]
        return "time", floats
    if all(issubclass(kind, _VECTORS) for kind in kinds):
        vectors = _read_vectors(name, present)
        if vectors is not None:
            filled = np.full((len(cells), vectors.shape[1]), np.nan, vectors.dtype)
            filled[~gaps] = vectors
            return "vector", filled
    return "text", cells


def _read_vectors(name: Hashable, cells: np.ndarray) -> np.ndarray | None:
    """The cells as rows of floats; None if they are lists of something else, such as tags."""
    arrays = [np.asarray(cell) for cell in cells]
    if any(array.ndim != 1 or array.dtype.kind not in "biuf" for array in arrays):
        return None
    if (lengths := {len(array) for array in arrays}) == {0}:
        return None
    if len(lengths) > 1:
        raise ValueError(
            f"Column {name!r} holds vectors of {min(lengths)} to {max(lengths)} numbers. Give "
            "every row a vector of one length, or drop the column."
        )
    stacked = np.stack(arrays)
    return stacked if stacked.dtype == np.float32 else stacked.astype(np.float64, copy=False)


def _seconds(values: Any) -> Any:
    if values.dtype.kind == "M":
        values = values.astype("M8[us]") - np.datetime64(0, "us")
    return values / np.timedelta64(1, "s")


def _cell_seconds(cell: Any) -> float:
    if isinstance(cell, datetime.time):
        return 3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if isinstance(cell, datetime.datetime) and cell.tzinfo is not None:
        return cell.timestamp()
    cell = getattr(cell, "start_time", cell)  # a pandas Period
    return float(_seconds(cell if isinstance(cell, np.generic) else np.datetime64(cell)))
