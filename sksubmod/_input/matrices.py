"""Read X as a matrix of numbers. What is not a number is refused, never cast to one."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from sksubmod._input.columns import read_column
from sksubmod._input.containers import as_array, column_names, is_frame, refuse_lazy, series_of
from sksubmod._utils.types import Matrix

MASKED = "X has masked entries. Fill them in (X.filled) or drop their rows."
_ENCODE = (
    "For a table with text, dates or gaps, set kernel='mixed'. Or drop the column, or encode it "
    "(OneHotEncoder); to limit by it, name it in group_by."
)


def check_matrix(X: Any) -> Matrix:
    """Return X as a finite float array or canonical CSR matrix. X itself is never changed."""
    refuse_lazy("X", X)
    if np.ma.is_masked(X):
        raise ValueError(MASKED)

    # An array of floats needs no conversion, and so is spared the cost of `check_array`.
    is_ready = type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype.char in "fd"
    if not is_ready:
        X = check_array(
            _only_numbers(X),
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            ensure_all_finite=False,
        )

    if sparse.issparse(X):
        X = sparse.csr_matrix(X)
        if not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        X.data = _without_file(X.data)
        X.indices = _without_file(X.indices)
        X.indptr = _without_file(X.indptr)
    else:
        if not X.dtype.isnative:  # its bytes are in another machine's order
            X = X.astype(X.dtype.char)
        X = _without_file(X)
    _refuse_non_finite(X)
    return X


def _only_numbers(X: Any) -> Any:
    """Return X for `check_array`. Refuse text and dates, which NumPy would read as quantities."""
    if sparse.issparse(X):
        return X
    is_pandas = hasattr(X, "iloc")
    if is_pandas and all(dtype.kind in "biufc" for dtype in np.ravel(X.dtypes)):
        return X

    if not is_frame(X):
        X = as_array(X)
        if X.dtype.kind not in "biufcO":
            raise ValueError(f"X has a text column or dates (its dtype is {X.dtype}). {_ENCODE}")
        if X.dtype != object or X.ndim != 2:
            return X

    # What is left is a table or an array of objects, in which each column may have its own type.
    if not min(X.shape):
        return np.empty(X.shape)
    names = column_names(X) or range(X.shape[1])
    columns = [_numbers(name, series) for name, series in zip(names, series_of(X), strict=True)]
    return np.column_stack(columns)


def _numbers(name: Any, series: Any) -> np.ndarray:
    column = read_column(name, series)
    if column.kind not in ("text", "time"):
        return column.values
    _ = column.distinct  # raises a more fitting error for a cell such as a dict
    raise ValueError(f"Column {name!r} of X holds text or dates, not numbers. {_ENCODE}")


def _without_file(array: np.ndarray) -> np.ndarray:
    """Return a view that does not show the file it may be mapped from.

    joblib would have its workers open that file again, and misread a transposed or reversed view.
    """
    return array if array.base is None else np.asarray(array.data)


def _refuse_non_finite(X: Matrix) -> None:
    if np.isfinite(value_range(X)).all():
        return
    if sparse.issparse(X):
        entries = X.tocoo()
        first = np.argmin(np.isfinite(entries.data))
        row = entries.row[first]
        column = entries.col[first]
    else:
        row, column = np.unravel_index(np.argmin(np.isfinite(X)), X.shape)

    fault = "infinity"
    remedy = "Drop such rows or fill the values in, for example with SimpleImputer."
    if np.isnan(X[row, column]):
        fault = "NaN"
        remedy += " Or set kernel='mixed', which takes gaps."
    raise ValueError(f"X contains {fault} (row {row}, column {column}). {remedy}")


def value_range(X: Matrix) -> tuple[float, float]:
    """Return the least and the greatest of X's entries and zero."""
    values = X.data if sparse.issparse(X) else X
    return float(values.min(initial=0)), float(values.max(initial=0))


def check_non_negative(X: Matrix, needed_by: str, way_out: str) -> None:
    """Refuse a matrix with a negative entry."""
    values = X.data if sparse.issparse(X) else X
    least = values.min(initial=0)
    if least < 0:
        raise ValueError(
            f"Negative values in data (as low as {least:g}): {needed_by} needs non-negative "
            f"entries. {way_out}"
        )
