"""Checks of matrices, per-row arguments and counts, with errors that name the fix."""

import reprlib
import sys
import warnings
from collections.abc import Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from sksubmod._typing import Floats, Indices, Mask, Matrix

_PACKAGE = str(Path(__file__).parent)
_ENCODE = (
    "Drop it, or encode it as numbers (OneHotEncoder); to limit by it, pass it as group_labels."
)


def warn(message: str) -> None:
    """Give a UserWarning that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__", "").startswith("sklearn.")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def described(elements: Sequence[int]) -> str:
    """A set, short enough for an error message."""
    if not elements:
        return "the empty set"
    return f"the set {reprlib.repr(list(elements))}"


def is_frame(data: Any) -> bool:
    """Whether `data` is a pandas or polars DataFrame, without importing either."""
    return hasattr(data, "columns") and hasattr(data, "dtypes")


def check_matrix(X: Any) -> Matrix:
    """Return X as a finite float array or canonical CSR matrix. X itself is never changed."""
    _refuse_text(X)
    if np.ma.is_masked(X):
        raise ValueError("X has masked entries. Fill them in (X.filled) or drop their rows.")
    try:
        X = check_array(
            X, accept_sparse="csr", dtype=[np.float64, np.float32], ensure_all_finite=False
        )
    except ValueError as error:
        if "could not convert string" not in str(error):
            raise
        raise ValueError(f"X has a text column ({error}). {_ENCODE}") from error

    if sparse.issparse(X):
        X = sparse.csr_matrix(X)
        if not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        X.data, X.indices, X.indptr = map(_without_file, (X.data, X.indices, X.indptr))
    else:
        X = _without_file(X)
    _refuse_non_finite(X)
    return X


def _without_file(array: np.ndarray) -> np.ndarray:
    """A view that does not show the file it may be mapped from.

    joblib would have its workers open that file again, and misread a transposed or reversed view.
    """
    return array if array.base is None else np.asarray(array.data)


def _refuse_text(X: Any) -> None:
    """Catch text and dates before NumPy reads "01234" or a timestamp as a quantity."""
    if isinstance(X, np.ndarray) and X.dtype.kind in "SUMm":
        raise ValueError(f"X has a text or date column (its dtype is {X.dtype}). {_ENCODE}")
    if not is_frame(X):
        return
    for position, (name, dtype) in enumerate(zip(X.columns, X.dtypes, strict=True)):
        if hasattr(dtype, "is_numeric"):  # polars
            numeric = dtype.is_numeric() or str(dtype) == "Boolean"
        elif dtype.kind == "O":
            numeric = not any(isinstance(cell, str | bytes) for cell in X.iloc[:, position])
        else:
            numeric = dtype.kind not in "SUMm"
        if not numeric:
            raise ValueError(f"Column {name!r} of X holds text or dates, not numbers. {_ENCODE}")


def _refuse_non_finite(X: Matrix) -> None:
    if np.isfinite(value_range(X)).all():
        return
    if sparse.issparse(X):
        entries = X.tocoo()
        first = np.argmin(np.isfinite(entries.data))
        row, column = entries.row[first], entries.col[first]
    else:
        row, column = np.unravel_index(np.argmin(np.isfinite(X)), X.shape)
    raise ValueError(
        f"X contains {'NaN' if np.isnan(X[row, column]) else 'infinity'} (row {row}, column "
        f"{column}). Drop such rows or fill the values in, for example with SimpleImputer."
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


def check_length(name: str, length: int, n: int) -> None:
    """Refuse a per-row argument of the wrong length."""
    if length != n:
        raise ValueError(
            f"{name} has {length} entries, but there are {n} rows to pick from. Pass one entry "
            "per row, in the same order."
        )


def check_numbers(name: str, values: Any, n: int | None = None, *, table: bool = False) -> Floats:
    """Return a copy of `values` as finite floats: 1-D, or 2-D if `table`."""
    try:
        numbers = np.array(np.asarray(values), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold only numbers, none missing ({error}).") from error
    if numbers.ndim == 1:
        numbers = numbers[:, None]
    if numbers.ndim != 2 or (numbers.shape[1] != 1 and not table):
        raise ValueError(f"{name} must hold one number per row, got shape {numbers.shape}.")
    if n is not None:
        check_length(name, len(numbers), n)
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} contains NaN or infinity. Replace those with finite numbers.")
    return numbers if table else numbers[:, 0]


def check_mask(name: str, values: Any, n: int) -> Mask:
    """Return a copy of `values` as a boolean mask of length n."""
    mask = np.asarray(values)
    if mask.ndim == 2 and mask.shape[1] == 1:
        mask = mask[:, 0]
    flags = mask.ndim == 1 and (
        mask.dtype == bool or all(isinstance(v, Real | np.bool_) and v in (0, 1) for v in set(mask))
    )
    if not flags:
        raise ValueError(
            f"{name} must be a boolean mask with one entry per row, none missing, so that "
            "cross-validation can slice it. For row numbers, pass np.isin(np.arange(n), numbers)."
        )
    check_length(name, len(mask), n)
    return mask.astype(bool)


def check_indices(name: str, values: Any, n: int) -> Indices:
    """Read a boolean mask or distinct element numbers as element numbers, keeping their order."""
    given = np.asarray(sorted(values) if isinstance(values, set | frozenset) else values)
    if given.dtype == bool:
        return np.flatnonzero(check_mask(name, given, n))
    if given.ndim != 1 or (
        given.size
        and (
            given.dtype.kind not in "iu"
            or not 0 <= given.min() <= given.max() < n
            or np.bincount(given.astype(np.intp)).max() > 1
        )
    ):
        raise ValueError(
            f"{name} must be a boolean mask or distinct integers from 0 to {n - 1}, got {given}."
        )
    return given.astype(np.intp)


def check_count(name: str, value: Any, least: int = 0) -> int:
    """Return `value` as an int, if it is a whole number of at least `least`."""
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, got {value!r}.")
    return int(value)


def check_real(name: str, value: Any, *, positive: bool = False, most: float = np.inf) -> float:
    """Return `value` as a float, if it is finite, not negative and at most `most`."""
    number = float(value) if isinstance(value, Real) else np.nan
    if not (np.isfinite(number) and 0 <= number <= most) or (positive and number == 0):
        lower = "above 0" if positive else "0 or more"
        upper = f" and at most {most:g}" if np.isfinite(most) else ""
        raise ValueError(f"{name} must be a finite number, {lower}{upper}, got {value!r}.")
    return number
