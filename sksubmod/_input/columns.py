"""Read one column by the type of what it holds."""

import datetime
from collections.abc import Hashable
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from sksubmod._input.containers import plain_arrow
from sksubmod._utils.linalg import dense, distinct_keys
from sksubmod._utils.memory import require_memory
from sksubmod._utils.messages import quoted
from sksubmod._utils.types import Indices, Mask

CellType = Literal["number", "boolean", "time", "vector", "text"]

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_VECTORS = (list, tuple, np.ndarray, sparse.spmatrix, sparse.sparray)
_COLLECTIONS = (list, set, np.ndarray)


@dataclass(frozen=True, eq=False)
class Column:
    """One column, the same whichever library held it.

    Numbers, booleans and times (in seconds) are floats, with NaN for a gap. Vectors are a 2-D
    array of such floats. Text, which is all else, is an object array with None for a gap.
    """

    name: Hashable
    kind: CellType
    values: np.ndarray
    categories: np.ndarray | None = None  # the cells as they are, if the dtype is categorical
    order: list[Any] | None = None  # the categories, if they are ordered
    integers: bool = False  # by its dtype
    durations: bool = False  # by its dtype
    cells: np.ndarray | None = None  # as they came, if they were objects or integers

    @cached_property
    def distinct(self) -> tuple[list[Any], Indices]:
        """The distinct cells as they come, hashable and with None for a gap; and each row's."""
        if self.cells is not None:
            cells = self.cells.tolist()
        elif self.kind == "text":
            cells = self.values.tolist()
        else:
            cells = np.where(np.isnan(self.values), np.array(None), self.values).tolist()

        try:
            return distinct_keys(cells)
        except TypeError:  # lists, which match if all their entries do
            return distinct_keys(map(self._hashable, cells))

    @cached_property
    def gaps(self) -> Mask:
        """Which rows have no value."""
        if self.kind == "text":
            return np.array([cell is None for cell in self.values.tolist()], dtype=bool)
        return np.isnan(self.values).reshape(len(self.values), -1).any(axis=1)

    def _hashable(self, cell: Any) -> Any:
        if isinstance(cell, dict):
            raise TypeError(
                f"Column {quoted(self.name)} of X holds a dict, and each cell of that argument "
                "must be a string or a number. Give each key a column of its own."
            )
        if sparse.issparse(cell):
            return tuple(dense(cell).ravel().tolist())
        if isinstance(cell, _COLLECTIONS):
            return frozenset(map(self._hashable, cell))
        return tuple(map(self._hashable, cell)) if isinstance(cell, tuple) else cell


def read_column(name: Hashable, series: Any) -> Column:
    """Return a column of an array, pandas, polars or Arrow as a `Column`."""
    if isinstance(series, np.ndarray):
        return _read_array(name, series)
    if hasattr(getattr(getattr(series, "dtype", None), "pyarrow_dtype", None), "index_type"):
        series = series.array.__arrow_array__()  # pandas has no accessor for Arrow's categories
    wrapped = nw.from_native(plain_arrow(series), series_only=True)
    if wrapped.dtype in (nw.Categorical, nw.Enum):
        return _read_categorical(name, wrapped)
    if wrapped.dtype in (nw.Int128, nw.UInt128):
        wrapped = wrapped.cast(nw.Float64)
    if wrapped.dtype == nw.String and wrapped.implementation.is_polars():
        values = series.to_numpy()  # narwhals would make every cell as wide as the longest text
    else:
        values = wrapped.to_numpy()

    # A type of strings holds nothing else, so only its gaps need a look.
    is_object = getattr(series, "dtype", None) == np.dtype(object)
    if wrapped.dtype == nw.String and not is_object and wrapped.null_count() < len(values):
        values = values.astype(object)
        values[wrapped.is_null().to_numpy()] = None
        return Column(name, "text", values, cells=values)
    return replace(_read_array(name, values), integers=wrapped.dtype.is_integer())


def quantity(cell: Any) -> tuple[str, float]:
    """Return whether one cell is a "number" or a "time", and its value; or "" and NaN."""
    if is_number_type(type(cell)):
        return "number", float(cell)
    if _is_time_type(type(cell)):
        return "time", _cell_seconds(cell)
    return "", np.nan


def is_missing(value: Any) -> bool:
    """Return whether one cell is None, NaN, NaT, NA or masked."""
    if isinstance(value, (frozenset, set, *_VECTORS)):
        return value is np.ma.masked
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA is neither equal nor unequal to itself
        return True


def is_number_type(kind: type) -> bool:
    """Return whether values of this type are quantities. NumPy counts a duration as an integer."""
    return issubclass(kind, Real | Decimal | np.bool_) and not issubclass(kind, np.timedelta64)


def _is_time_type(kind: type) -> bool:
    return issubclass(kind, _TIMES) or kind.__name__ == "Period"


def _read_categorical(name: Hashable, series: Any) -> Column:
    cells = np.fromiter(series.to_list(), object, len(series))
    cells[series.is_null().to_numpy()] = None

    # Older polars calls every Categorical ordered, by where its values happen to come first.
    order = None
    if series.dtype == nw.Enum:
        order = list(series.dtype.categories)
    elif not series.implementation.is_polars() and nw.is_ordered_categorical(series):
        order = series.cat.get_categories().to_list()

    cell_types = set(map(type, cells)) - {type(None)}
    if all(map(is_number_type, cell_types)):
        return replace(_read_array(name, cells), categories=cells, order=order)
    return Column(name, "text", cells, cells, order, cells=cells)


def _read_array(name: Hashable, values: np.ndarray) -> Column:
    if values.dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported, as in column {quoted(name)}. Take its real part."
        )
    if values.dtype.kind in "Mm":
        return Column(name, "time", _seconds(values), durations=values.dtype.kind == "m")
    if values.dtype.kind not in "biuf":
        if values.ndim == 2:
            values = np.fromiter(values.tolist(), object, len(values))
        return _read_objects(name, values.astype(object))

    floats = values if values.dtype == np.float32 else values.astype(np.float64, copy=False)
    if values.ndim == 2:
        return Column(name, "vector", floats)
    if values.dtype.kind == "f":
        return Column(name, "number", floats)
    if values.dtype.kind == "b":
        return Column(name, "boolean", floats, cells=values)
    return Column(name, "number", floats, integers=True, cells=values)


def _read_objects(name: Hashable, cells: np.ndarray) -> Column:
    """Return the column of some Python objects, whose gaps are changed to None."""
    if set(map(type, cells)) == {str}:
        return Column(name, "text", cells, cells=cells)
    gaps = np.fromiter(map(is_missing, cells), bool, len(cells))
    cells[gaps] = None
    present = cells[~gaps]
    cell_types = set(map(type, present))

    floats = np.full(len(cells), np.nan)
    if all(map(is_number_type, cell_types)):
        floats[~gaps] = present
        is_boolean = bool(cell_types) and cell_types <= {bool, np.bool_}
        return Column(name, "boolean" if is_boolean else "number", floats, cells=cells)
    if all(map(_is_time_type, cell_types)):
        floats[~gaps] = [_cell_seconds(cell) for cell in present]
        return Column(name, "time", floats, cells=cells)
    if all(issubclass(kind, _VECTORS) for kind in cell_types):
        vectors = _read_vectors(name, present)
        if vectors is not None:
            filled = np.full((len(cells), vectors.shape[1]), np.nan, vectors.dtype)
            filled[~gaps] = vectors
            return Column(name, "vector", filled, cells=cells)
    return Column(name, "text", cells, cells=cells)


def _read_vectors(name: Hashable, cells: np.ndarray) -> np.ndarray | None:
    """Return the cells as rows of floats; None if they list something else, such as tags."""
    if sparse.issparse(cells[0]):
        require_memory(
            24 * len(cells) * max(cells[0].shape),
            f"The sparse vectors in column {quoted(name)}, made dense,",
            "Pass them as one sparse matrix, from scipy.sparse.vstack.",
        )
    try:
        arrays = [_as_vector(cell) for cell in cells]
    except ValueError:  # lists of lists that differ in length
        return None
    if any(array.ndim != 1 or array.dtype.kind not in "biuf" for array in arrays):
        return None
    lengths = {len(array) for array in arrays}
    if lengths == {0}:
        return None
    if len(lengths) > 1:
        raise ValueError(
            f"Column {quoted(name)} holds vectors of {min(lengths)} to {max(lengths)} numbers. "
            "Give every row a vector of one length, or drop the column."
        )
    stacked = np.stack(arrays)
    return stacked if stacked.dtype == np.float32 else stacked.astype(np.float64, copy=False)


def _as_vector(cell: Any) -> np.ndarray:
    if sparse.issparse(cell) and (cell.ndim == 1 or min(cell.shape) == 1):
        return dense(cell).ravel()
    return np.asarray(cell)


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
