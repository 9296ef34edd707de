"""Checks of the arguments that come with X, with errors that name the fix."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._input.columns import is_missing, is_number_type
from sksubmod._input.containers import as_array, column_names, is_frame, refuse_lazy, series_of
from sksubmod._utils.messages import quoted, warn
from sksubmod._utils.types import Floats, Indices, Mask


def check_length(name: str, length: int, n: int) -> None:
    """Refuse a per-row argument of the wrong length."""
    if length != n:
        raise ValueError(
            f"{name} has {length} entries, but there are {n} rows to pick from. Pass one entry "
            "per row, in the same order."
        )


def as_floats(name: str, values: Any) -> Floats:
    """Return a float64 copy of `values`, with NaN for gaps. Refuse text, dates and the like."""
    refuse_lazy(name, values)
    if sparse.issparse(values):
        raise ValueError(f"{name} is a sparse matrix. Pass {name}.toarray().")
    if is_frame(values):
        return np.column_stack([as_floats(name, column) for column in series_of(values)])
    try:
        array = as_array(values)
    except ValueError as error:
        raise ValueError(f"{name} must hold only numbers, as many in each row.") from error
    if array.dtype.kind not in "biuf":
        cells = [np.nan if is_missing(cell) else cell for cell in array.flat]
        for cell in cells:
            if not is_number_type(type(cell)):
                raise ValueError(
                    f"{name} must hold only numbers, got {quoted(cell)}. Convert text, dates and "
                    "durations to the quantity that you mean first."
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
            f"{name} must hold one number per row, got {quoted(values)}. For a column of X, "
            f"pass X[{quoted(values)}]."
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
    """Return a copy of `sample_weight`, which may be all 0. One number stands for every row."""
    if np.isscalar(values) and not isinstance(values, str):
        values = np.full(n, values)
    weights = check_numbers(name, values, n)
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
    """Return whether one cell is 0, 1, True or False."""
    return is_number_type(type(value)) and value in (0, 1)


def check_mask(name: str, values: Any, n: int) -> Mask:
    """Return a copy of `values` as a boolean mask of length n."""
    mask = as_array(values)
    if mask.ndim == 2 and mask.shape[1] == 1:
        mask = mask[:, 0]
    is_mask = mask.ndim == 1 and (mask.dtype == bool or all(map(is_flag, set(mask))))
    if not is_mask or np.ma.is_masked(values):
        raise ValueError(
            f"{name} must be a boolean mask with one entry per row, none missing, so that "
            "cross-validation can slice it. For row numbers, pass np.isin(np.arange(n), numbers)."
        )
    check_length(name, len(mask), n)
    return mask.astype(bool)


def check_indices(name: str, values: Any, n: int) -> Indices:
    """Return a boolean mask, or distinct element numbers in their order, as element numbers."""
    if isinstance(values, set | frozenset):
        values = sorted(values)
    given = as_array(values)
    if given.dtype == bool:
        return np.flatnonzero(check_mask(name, given, n))
    if not _are_distinct_indices(given, n):
        raise ValueError(
            f"{name} must be a boolean mask or distinct integers from 0 to {n - 1}, got "
            f"{quoted(given, str)}."
        )
    return given.astype(np.intp)


def _are_distinct_indices(values: np.ndarray, n: int) -> bool:
    if values.ndim != 1:
        return False
    if not len(values):  # an empty list has the type float
        return True
    if values.dtype.kind not in "iu" or values.min() < 0 or values.max() >= n:
        return False
    return bool(np.bincount(values.astype(np.intp)).max() == 1)


def check_count(name: str, value: Any, least: int = 0) -> int:
    """Return `value` as an int, if it is a whole number of at least `least`."""
    is_number = is_number_type(type(value)) and not isinstance(value, bool | np.bool_)
    is_whole = is_number and (isinstance(value, Integral) or float(value).is_integer())
    if not is_whole or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, got {quoted(value)}.")
    return int(value)


def check_real(name: str, value: Any, *, positive: bool = False, most: float = np.inf) -> float:
    """Return `value` as a float, if it is finite, not negative and at most `most`."""
    number = float(value) if is_number_type(type(value)) else np.nan
    high_enough = number > 0 if positive else number >= 0
    if not (np.isfinite(number) and high_enough and number <= most):
        lower = "above 0" if positive else "0 or more"
        upper = f" and at most {most:g}" if np.isfinite(most) else ""
        raise ValueError(f"{name} must be a finite number, {lower}{upper}, got {quoted(value)}.")
    return number


def read_budgets(budget: Any, costs: Any) -> list[float]:
    """Return the budgets as a list. Those given by name come in the order of `costs`' columns."""
    if hasattr(budget, "items"):
        by_name = dict(budget.items())
        columns = column_names(costs)
        if not columns or set(by_name) != set(columns):
            raise ValueError(
                f"budget has the keys {quoted(list(by_name))}, so costs must be a DataFrame with "
                "just those columns. Or give the budgets as a list."
            )
        budget = [by_name[column] for column in columns]
    return [check_real("budget", amount) for amount in as_array(budget).ravel()]


def in_column_order(groups: Any, names: list[Hashable]) -> Any:
    """Return `feature_groups` with one entry per column, in the order of the columns' `names`.

    If it does not go by those names, it comes back as it is, to be matched by position.
    """
    if hasattr(groups, "iloc") and _is_indexed_by(groups.index, names):
        repeated = groups.index[groups.index.duplicated()].tolist()
        if repeated:
            raise ValueError(
                f"feature_groups names {quoted(repeated[0])} twice. Give each column one entry, "
                "which may be a list of groups."
            )
        if groups.ndim == 2:
            _require_columns(groups.index, names)
            if len(groups) != len(set(names)):
                groups = groups.astype(object)  # a gap would turn whole numbers into floats
            return groups.reindex(names)
        groups = groups.to_dict()

    if not isinstance(groups, Mapping):
        return groups
    _require_columns(groups, names)
    return [groups.get(name) for name in names]


def _is_indexed_by(index: Any, names: list[Hashable]) -> bool:
    """Return whether a pandas index is meant to hold the column `names`."""
    if set(index).isdisjoint(names):
        return False
    if list(index) != list(range(len(names))):
        return True

    # pandas numbers the entries 0, 1, 2 unasked, and some of those may be column names by chance.
    if set(index) != set(names):
        return False
    if list(index) != names:
        warn(
            f"feature_groups has the index 0 to {len(names) - 1}, and X has those column names in "
            "another order, so it is matched by name. Pass a dict to say so, or an array to match "
            "by position."
        )
    return True


def _require_columns(labels: Any, names: list[Hashable]) -> None:
    columns = set(names)
    for label in labels:
        if label not in columns:
            raise ValueError(
                f"feature_groups names {quoted(label)}, which is not a column of X. Names need X "
                "to be a DataFrame that has them; otherwise give a list with one entry per column."
            )
