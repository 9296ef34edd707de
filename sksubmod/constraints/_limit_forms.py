"""Turn the forms of `group_limits` into a least and a most for each group."""

import reprlib
from collections.abc import Hashable, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._input.arguments import check_count
from sksubmod._input.labels import Grouping, Labels
from sksubmod._input.text.labels import twin_finder, warn_of_odd_labels
from sksubmod._utils.messages import warn
from sksubmod._utils.types import Floats, Indices, Mask

UNLIMITED = -1
_CAPS = ("balanced", "proportional")
_EXACT = ("stratified", "equal")


class Size(NamedTuple):
    """The number of picks that is asked for, and the rows among which the named rules share it."""

    least: int
    most: int | None
    candidates: Mask | None = None
    weights: Floats | None = None


class Ranges(NamedTuple):
    """The limits of one family of groups. An exact rule gives unlabelled rows a group too."""

    grouping: Grouping
    most: Indices  # UNLIMITED where there is none
    least: Indices | int = 0
    exact: bool = False
    shares: Floats | float = np.nan  # the least and the most as shares of n_select, if they are


class LimitReader:
    """Reads one limits argument. `name` and `labels_name` are what the user calls the two.

    With `partial`, the rows are only some of the data, so a key that none has is no news.
    """

    def __init__(self, name: str, labels_name: str, size: Size, partial: bool) -> None:
        self._name, self._labels_name, self._size, self._partial = name, labels_name, size, partial
        self._n_found = 0
        self._absent: list[str] = []

    def read(self, limits: Any, labels: Labels) -> dict[Hashable, Ranges]:
        """Each column's limits."""
        by_column = self._by_column(limits, labels)
        arrays = {
            column: self._read_one(by_column.get(column), grouping, column, labels.indicator)
            for column, grouping in labels.columns.items()
        }
        if self._partial:
            return arrays
        if self._absent and not self._n_found:
            raise ValueError(
                f"None of the keys of {self._name} occurs in {self._labels_name}: "
                f"{'; '.join(self._absent[:3])}. Check their spelling and their type."
            )
        if self._absent:
            warn(
                f"{self._name} has keys that no row has: {'; '.join(self._absent[:3])}. This is "
                "harmless if a rare group is absent from a cross-validation fold."
            )
        return arrays

    def _by_column(self, limits: Any, labels: Labels) -> Mapping[Hashable, Any]:
        if not (labels.by_column and names_columns(limits, labels)):
            return dict.fromkeys(labels.columns, limits)
        limits = dict(limits.items())
        if unknown := [key for key in limits if key not in labels.columns]:
            raise ValueError(
                f"{self._labels_name} has the columns {reprlib.repr(list(labels.columns))}, which "
                f"must be the keys of {self._name}, as in {{column: 5}} or "
                f"{{column: {{label: 5}}}}. Got {_with_hint(unknown[0], list(labels.columns))}."
            )
        return limits

    def _read_one(self, limit: Any, grouping: Grouping, column: Any, indicator: bool) -> Ranges:
        least, most = np.zeros(len(grouping.labels), int), np.full(len(grouping.labels), UNLIMITED)
        if limit is None:
            return Ranges(grouping, most)
        name = self._name if column is None else f"{self._name}[{column!r}]"
        if not indicator and self._labels_name != "edges":
            warn_of_odd_labels(grouping.labels, self._labels_name)
        if isinstance(limit, str):
            self._n_found += 1
            return _share_out(limit, grouping, self._size, name)
        if not hasattr(limit, "items"):
            self._n_found += 1
            least[:], most[:] = read_range(name, limit)
            return Ranges(grouping, most, least)

        numbers = {label: number for number, label in enumerate(grouping.labels)}
        for label, value in limit.items():
            if hasattr(value, "items"):
                raise ValueError(
                    f"{name}[{label!r}] is a dict, which needs a table of label columns. "
                    f"{self._labels_name} was read as one family of groups (a table of 0 and 1 has "
                    "one group per column; convert it with .astype(str) to read it as labels)."
                )
            ends = read_range(f"{name}[{label!r}]", value)
            if label in numbers:
                least[numbers[label]], most[numbers[label]] = ends
                self._n_found += 1
            elif self._partial and (twin := twin_finder(grouping.labels)(label)) is not None:
                raise ValueError(
                    f"{name} has the key {label!r}, but this batch has {grouping.labels[twin]!r}. "
                    "Give the labels one type in every batch, as with read_csv(dtype=str)."
                )
            elif ends[0]:
                raise ValueError(
                    f"{name} asks for at least {ends[0]} of {_with_hint(label, grouping.labels)}, "
                    "which has 0 rows. Check its spelling and type, or lower that minimum to 0."
                )
            else:
                self._absent.append(_with_hint(label, grouping.labels, len(self._absent) < 3))
        return Ranges(grouping, most, least)


def read_range(name: str, limit: Any) -> tuple[int, int]:
    """The least and the most of a number or a pair, with UNLIMITED for no most."""
    if isinstance(limit, list) or (isinstance(limit, tuple) and len(limit) != 2):
        raise ValueError(f"{name} must be a whole number or a tuple (least, most), got {limit!r}.")
    low, high = limit if isinstance(limit, tuple) else (None, limit)
    least = 0 if low is None else min(check_count(name, low), 2**31 - 1)
    if high is None or (isinstance(high, float) and high == np.inf):
        return least, UNLIMITED
    if least > (most := min(check_count(name, high), 2**31 - 1)):
        raise ValueError(f"{name} is {limit!r}, but a range is (least, most). Swap the two.")
    return least, most


def _share_out(rule: str, grouping: Grouping, size: Size, name: str) -> Ranges:
    """The ranges of a named rule."""
    if rule not in _CAPS + _EXACT:
        raise ValueError(
            f"{name} must be a whole number, a tuple (least, most), a dict, 'stratified', 'equal', "
            f"'balanced' or 'proportional', got {rule!r}."
        )
    if (seats := size.most) is None:
        raise ValueError(f"{name}={rule!r} shares out n_select, so set n_select.")
    if rule in _EXACT and 0 < size.least < seats:
        raise ValueError(f"{name}={rule!r} picks exactly n_select rows, so give one number for it.")
    labels, membership = grouping
    n_fractions = sum(isinstance(label, float) and not label.is_integer() for label in labels)
    if n_fractions > max(seats, 10):
        warn(
            f"{name}={rule!r} makes a group of each of {len(labels):,} numbers, which look "
            "continuous. Bin them first (pd.qcut)."
        )
    n_groups_per_row = np.diff(membership.indptr)
    if rule != "stratified" and n_groups_per_row.max(initial=0) > 1:
        raise ValueError(
            f"{name}={rule!r} needs at most one group per row, and these groups overlap. "
            "Give a whole number or a dict, or 'stratified'."
        )
    if rule in _EXACT and not n_groups_per_row.all():
        unlabelled = sparse.csr_matrix((n_groups_per_row == 0)[:, None])
        grouping = Grouping([*labels, None], sparse.hstack([membership, unlabelled], format="csr"))

    n = membership.shape[0]
    weights = np.ones(n) if size.weights is None else size.weights
    totals = weights @ grouping.membership
    shares = (seats * totals / weights.sum()).round(9)
    if rule == "balanced":
        n_groups = max(1, int(np.count_nonzero(totals)))
        shares = np.full(len(totals), seats / n_groups)
    if rule == "equal":
        stock = (
            np.ones(n) if size.candidates is None else size.candidates * 1.0
        ) @ grouping.membership
        shares = np.minimum(stock, _level(stock[: len(labels)], seats))
        shares[len(labels) :] = max(0, seats - stock[: len(labels)].sum())
    most = np.ceil(shares).astype(int)
    if rule in _CAPS:
        return Ranges(grouping, most, shares=np.column_stack([0 * shares, shares / max(seats, 1)]))
    return Ranges(grouping, most, shares.astype(int), True)


def _level(stock: Floats, seats: int) -> float:
    """The share at which the groups, each held to its stock, add up to `seats`."""
    ordered = np.sort(stock)
    levels = (seats - (ordered.cumsum() - ordered)) / np.arange(len(stock), 0, -1)
    reached = np.flatnonzero(levels <= ordered)
    return float(levels[reached[0]]) if len(reached) else np.inf


def names_columns(limits: Any, labels: Labels) -> bool:
    """Whether the keys of `limits` are columns. Those for a lone column may be its labels."""
    if not hasattr(limits, "items"):
        return False
    if len(labels.columns) > 1:
        return True
    ((column, grouping),) = labels.columns.items()
    given = dict(limits.items())
    if list(given) != [column]:
        return False
    return column not in grouping.labels or hasattr(given[column], "items")


def _with_hint(key: Any, labels: list[Hashable], wanted: bool = True) -> str:
    if not wanted:
        return repr(key)
    spellings = {str(label).lower(): label for label in labels[:10_000]}
    near = get_close_matches(str(key).lower(), spellings, n=1)
    if near:
        return f"{key!r} (did you mean {spellings[near[0]]!r}?)"
    return f"{key!r} (not among {reprlib.repr(labels)})"
