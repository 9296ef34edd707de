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
    if not (type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype.char in "fd"):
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
        X.data, X.indices, X.indptr = map(_without_file, (X.data, X.indices, X.indptr))
    else:
        X = _without_file(X if X.dtype.isnative else X.astype(X.dtype.char))
    _refuse_non_finite(X)
    return X


def _only_numbers(X: Any) -> Any:
    """Catch text and dates before NumPy reads "01234" or a timestamp as a quantity."""
    if sparse.issparse(X) or (
        hasattr(X, "iloc") and all(t.kind in "biufc" for t in np.ravel(X.dtypes))
    ):
        return X
    if not is_frame(X):
        X = as_array(X)
        if X.dtype.kind not in "biufcO":
            raise ValueError(f"X has a text column or dates (its dtype is {X.dtype}). {_ENCODE}")
        if X.dtype != object or X.ndim != 2:
            return X
    if not min(X.shape):
        return np.empty(X.shape)
    names = column_names(X) or range(X.shape[1])
    return np.column_stack([_numbers(*pair) for pair in zip(names, series_of(X), strict=True)])


def _numbers(name: Any, series: Any) -> np.ndarray:
    column = read_column(name, series)
    if column.kind not in ("text", "time"):
        return column.values
    _ = column.distinct  # a dict has an error of its own
    raise ValueError(f"Column {name!r} of X holds text or dates, not numbers. {_ENCODE}")


def _without_file(array: np.ndarray) -> np.ndarray:
    """A view that does not show the file it may be mapped from.

    joblib would have its workers open that file again, and misread a transposed or reversed view.
    """
    return array if array.base is None else np.asarray(array.data)


def _refuse_non_finite(X: Matrix) -> None:
    if np.isfinite(value_range(X)).all():
        return
    if sparse.issparse(X):
        entries = X.tocoo()
        first = np.argmin(np.isfinite(entries.data))
        row, column = entries.row[first], entries.col[first]
    else:
        row, column = np.unravel_index(np.argmin(np.isfinite(X)), X.shape)
    gap = np.isnan(X[row, column])
    raise ValueError(
        f"X contains {'NaN' if gap else 'infinity'} (row {row}, column {column}). Drop such rows "
        "or fill the values in, for example with SimpleImputer."
        + (" Or set kernel='mixed', which takes gaps." if gap else "")
    )


def value_range(X: Matrix) -> tuple[float, float]:
    """The least and the greatest of X's entries and zero."""
    values = X.data if sparse.issparse(X) else X
    return float(values.min(initial=0)), float(values.max(initial=0))


def check_non_negative(X: Matrix, needed_by: str, way_out: str) -> None:
    """Refuse a matrix with a negative entry."""
    least = (X.data if sparse.issparse(X) else X).min(initial=0)
    if least < 0:
        raise ValueError(
            f"Negative values in data (as low as {least:g}): {needed_by} needs non-negative "
            f"entries. {way_out}"
        )
