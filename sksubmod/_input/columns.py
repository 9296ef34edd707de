"""Read one column by what it holds."""

import datetime
from collections.abc import Hashable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import narwhals.stable.v2 as nw
import numpy as np

from sksubmod._input.containers import plain_arrow
from sksubmod._utils.types import Indices, Mask

Kind = Literal["number", "boolean", "time", "vector", "text"]

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_VECTORS = (list, tuple, np.ndarray)


@dataclass(frozen=True, eq=False)
class Column:
    """One column, the same whichever library held it.

    Numbers, booleans and times (in seconds) are floats, with NaN for a gap. Vectors are a 2-D
    array of such floats. Text, which is all else, is an object array with None for a gap.
    """

    name: Hashable
    kind: Kind
    values: np.ndarray
    categories: np.ndarray | None = None  # the cells as they are, if the dtype is categorical
    order: list[Any] | None = None  # the categories, if they are ordered
    integers: bool = False  # by its dtype

    @cached_property
    def distinct(self) -> tuple[list[Any], Indices]:
        """The distinct cells as they come, hashable and with None for a gap; and each row's."""
        values = self.values if self.categories is None else self.categories
        if values.dtype != object:
            values = np.where(np.isnan(values), np.array(None), values)
        cells = values.tolist()
        try:
            distinct = list(dict.fromkeys(cells))
        except TypeError:  # lists of tags, which match if all of them do
            distinct = list(dict.fromkeys(cells := [self._hashable(cell) for cell in cells]))
        if len(distinct) == len(cells):
            return distinct, np.arange(len(cells))
        numbers = dict(zip(distinct, range(len(distinct)), strict=True))
        return distinct, np.fromiter(map(numbers.__getitem__, cells), np.intp, len(cells))

    @property
    def gaps(self) -> Mask:
        """Which rows have no value."""
        if self.kind == "text":
            return np.equal(self.values, np.array(None))
        return np.isnan(self.values).reshape(len(self.values), -1).any(axis=1)

    def _hashable(self, cell: Any) -> Any:
        if isinstance(cell, dict):
            raise TypeError(
                f"Column {self.name!r} of X holds a dict, and each cell of that argument must be a "
                "string or a number. Give each key a column of its own."
            )
        return frozenset(cell) if isinstance(cell, list | set | np.ndarray) else cell


def read_column(name: Hashable, series: Any) -> Column:
    """Tell what a column holds, and read it."""
    if isinstance(series, np.ndarray):
        return Column(name, *_read_values(name, series), integers=series.dtype.kind in "iu")
    if hasattr(getattr(getattr(series, "dtype", None), "pyarrow_dtype", None), "index_type"):
        series = series.array.__arrow_array__()  # pandas has no accessor for Arrow's categories
    wrapped = nw.from_native(plain_arrow(series), series_only=True)
    if wrapped.dtype in (nw.Int128, nw.UInt128):
        wrapped = wrapped.cast(nw.Float64)
    if wrapped.dtype not in (nw.Categorical, nw.Enum):
        values = wrapped.to_numpy()
        if wrapped.dtype == nw.String and getattr(series, "dtype", None) != np.dtype(object):
            values = values.astype(object)  # all text, so only the gaps need a look
            values[wrapped.is_null().to_numpy()] = None
            if wrapped.null_count() < len(values):
                return Column(name, "text", values)
        return Column(name, *_read_values(name, values), integers=wrapped.dtype.is_integer())
    cells = np.fromiter(wrapped.to_list(), object, len(wrapped))
    cells[wrapped.is_null().to_numpy()] = None
    # Older polars calls every Categorical ordered, by where its values happen to come first.
    by_chance = nw.dependencies.is_polars_series(series) and wrapped.dtype == nw.Categorical
    order = _categories(wrapped) if nw.is_ordered_categorical(wrapped) and not by_chance else None
    if all(map(is_number_type, set(map(type, cells)) - {type(None)})):
        return Column(name, *_read_values(name, cells), cells, order)
    return Column(name, "text", cells, cells, order)


def quantity(cell: Any) -> tuple[str, float]:
    """Whether one cell is a "number" or a "time", and its value."""
    if is_number_type(type(cell)):
        return "number", float(cell)
    return ("time", _cell_seconds(cell)) if isinstance(cell, _TIMES) else ("", np.nan)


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
