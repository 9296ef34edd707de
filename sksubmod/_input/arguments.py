"""Checks of the arguments that come with X, with errors that name the fix."""

import reprlib
from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._input.columns import is_missing, is_number_type
from sksubmod._input.containers import column_names, is_frame, refuse_lazy, series_of
from sksubmod._utils.messages import warn
from sksubmod._utils.types import Floats, Indices, Mask


def check_length(name: str, length: int, n: int) -> None:
    """Refuse a per-row argument of the wrong length."""
    if length != n:
        raise ValueError(
            f"{name} has {length} entries, but there are {n} rows to pick from. Pass one entry "
            "per row, in the same order."
        )


def as_floats(name: str, values: Any) -> Floats:
    """A float64 copy of `values`, with NaN for gaps. Text, dates and the like are refused."""
    refuse_lazy(name, values)
    if sparse.issparse(values):
        raise ValueError(f"{name} is a sparse matrix. Pass {name}.toarray().")
    if is_frame(values):
        return np.column_stack([as_floats(name, column) for column in series_of(values)])
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must hold only numbers, as many in each row.") from error
    if array.dtype.kind not in "biuf":
        cells = [np.nan if is_missing(cell) else cell for cell in array.flat]
        if strangers := [cell for cell in cells if not is_number_type(type(cell))][:1]:
            raise ValueError(
                f"{name} must hold only numbers, got {reprlib.repr(strangers[0])}. Convert text, "
                "dates and durations to the quantity that you mean first."
            )
        array = np.reshape(np.array(cells, dtype=np.float64), array.shape)
    numbers = array.astype(np.float64)
    if np.ma.is_masked(values):
        numbers[np.ma.getmaskarray(values)] = np.nan
    return numbers


def check_numbers(name: str, values: Any, n: int | None = None, *, table: bool = False) -> Floats:
    """Return a copy of `values` as finite floats: 1-D, or 2-D if `table`."""
    if isinstance(values, str):
        raise ValueError(
            f"{name} must hold one number per row, got {values!r}. For a column of X, pass "
            f"X[{values!r}]."
        )
    numbers = as_floats(name, values)
    if numbers.ndim == 1:
        numbers = numbers[:, None]
    if numbers.ndim != 2 or (numbers.shape[1] != 1 and not table):
        raise ValueError(f"{name} must hold one number per row, got shape {numbers.shape}.")
    if n is not None:
        check_length(name, len(numbers), n)
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} contains NaN or infinity. Replace those with finite numbers.")
    return numbers if table else numbers[:, 0]


def check_weights(name: str, values: Any, n: int) -> Floats:
    """Return a copy of `sample_weight`, which may be all 0."""
    weights = check_numbers(name, np.full(n, values) if np.isscalar(values) else values, n)
    if weights.min() < 0:
        raise ValueError(
            f"{name} must not be negative, got {weights.min():g}. Use 0 to leave a row out."
        )
    return weights


def require_weight(weights: np.ndarray | None) -> None:
    """Refuse weights that leave every row out."""
    if weights is not None and not weights.any():
        raise ValueError("Every sample_weight is zero. Give at least one row a positive weight.")


def is_flag(value: Any) -> bool:
    """Whether one cell is 0, 1, True or False."""
    return is_number_type(type(value)) and value in (0, 1)


def check_mask(name: str, values: Any, n: int) -> Mask:
    """Return a copy of `values` as a boolean mask of length n."""
    mask = np.asarray(values)
    if mask.ndim == 2 and mask.shape[1] == 1:
        mask = mask[:, 0]
    flags = mask.ndim == 1 and (mask.dtype == bool or all(is_flag(value) for value in set(mask)))
    if not flags or np.ma.is_masked(values):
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
    whole = is_number_type(type(value)) and (
        isinstance(value, Integral) or float(value).is_integer()
    )
    if isinstance(value, bool | np.bool_) or not whole or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, got {value!r}.")
    return int(value)


def check_real(name: str, value: Any, *, positive: bool = False, most: float = np.inf) -> float:
    """Return `value` as a float, if it is finite, not negative and at most `most`."""
    number = float(value) if is_number_type(type(value)) else np.nan
    if not (np.isfinite(number) and 0 <= number <= most) or (positive and number == 0):
        lower = "above 0" if positive else "0 or more"
        upper = f" and at most {most:g}" if np.isfinite(most) else ""
        raise ValueError(f"{name} must be a finite number, {lower}{upper}, got {value!r}.")
    return number


def read_budgets(budget: Any, costs: Any) -> list[float]:
    """One budget for each column of `costs`."""
    if hasattr(budget, "items"):
        budget, columns = dict(budget.items()), column_names(costs)
        if not columns or set(budget) != set(columns):
            raise ValueError(
                f"budget has the keys {list(budget)}, so costs must be a DataFrame with just those "
                "columns. Or give the budgets as a list."
            )
        budget = [budget[column] for column in columns]
    return [check_real("budget", amount) for amount in np.ravel(budget)]


def in_column_order(groups: Any, names: list[Hashable]) -> Any:
    """One entry per column, if `groups` goes by the column `names`; otherwise `groups` itself."""
    if hasattr(groups, "iloc") and _is_indexed_by(groups.index, names):
        if groups.index.has_duplicates:
            raise ValueError(
                f"feature_groups names {groups.index[groups.index.duplicated()].tolist()[0]!r} "
                "twice. Give each column one entry, which may be a list of groups."
            )
        if groups.ndim == 2:
            _require_columns(groups.index, names)
            # As objects, because a gap would turn whole numbers into floats.
            complete = len(groups) == len(set(names))
            return (groups if complete else groups.astype(object)).reindex(names)
        groups = groups.to_dict()
    if not isinstance(groups, Mapping):
        return groups
    _require_columns(groups, names)
    return [groups.get(name) for name in names]


def _is_indexed_by(index: Any, names: list[Hashable]) -> bool:
    labels, columns = set(index), set(names)
    if labels.isdisjoint(columns):
        return False
    # pandas numbers the entries 0, 1, 2 unasked, and those may be column names by chance.
    if list(index) != list(range(len(names))):
        return True
    if labels == columns and list(index) != names:
        warn(
            f"feature_groups has the index 0 to {len(names) - 1}, and X has those column names in "
            "another order, so it is matched by name. Pass a dict to say so, or an array to match "
            "by position."
        )
    return labels == columns


def _require_columns(labels: Any, names: list[Hashable]) -> None:
    columns = set(names)
    if unknown := [label for label in labels if label not in columns]:
        raise ValueError(
            f"feature_groups names {unknown[0]!r}, which is not a column of X. Names need X to be "
            "a DataFrame that has them; otherwise give a list with one entry per column."
        )
