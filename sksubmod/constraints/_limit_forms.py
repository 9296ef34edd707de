"""Turn the forms of `group_limits` into a least and a most for each group."""

import reprlib
from collections.abc import Hashable, Mapping
from difflib import get_close_matches
from itertools import product
from typing import Any

import numpy as np

from sksubmod._input.arguments import check_count
from sksubmod._input.columns import is_missing, is_number_type
from sksubmod._input.labels import Grouping, Labels
from sksubmod._input.text.labels import twin_finder, warn_of_odd_labels
from sksubmod._utils.messages import warn
from sksubmod._utils.types import Floats
from sksubmod.constraints._shares import (
    UNLIMITED,
    Ranges,
    Size,
    counts_for_shares,
    exact_shares,
    has_shares,
    is_fraction,
    share_out,
    warn_of_percentages,
)


class LimitReader:
    """Reads one limits argument. `name` and `labels_name` are what the user calls the two.

    With `partial`, the rows are only some of the data, so a key that none has is no news.
    """

    def __init__(self, name: str, labels_name: str, size: Size, partial: bool) -> None:
        self._name, self._labels_name, self._size, self._partial = name, labels_name, size, partial
        self._n_found, self._in_shares = 0, False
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
        n_groups, self._in_shares = len(grouping.labels), has_shares(limit)
        if limit is None:
            return Ranges(grouping, np.full(n_groups, UNLIMITED))
        name = self._name if column is None else f"{self._name}[{column!r}]"
        if not indicator and self._labels_name != "edges":
            warn_of_odd_labels(grouping.labels, self._labels_name)
        if hasattr(limit, "items"):
            return self._read_by_label(name, dict(limit.items()), grouping)
        self._n_found += 1
        if isinstance(limit, str):
            return share_out(limit, grouping, self._size, name)
        least, most, shares = self._read_range(name, limit, n_groups)
        return Ranges(grouping, np.full(n_groups, most), least, shares=shares)

    def _is_share(self, value: Any) -> bool:
        return is_fraction(value) or (self._in_shares and isinstance(value, float) and value == 1)

    def _read_range(self, name: str, limit: Any, n_groups: int = 0) -> tuple[int, int, Floats]:
        """The least, the most, and the shares that they come from, for one or `n_groups` groups."""
        ends: Any = limit if isinstance(limit, tuple) and len(limit) == 2 else (None, limit)
        shares = np.array([*(float(end) if self._is_share(end) else np.nan for end in ends), 1])
        if np.isnan(shares[:2]).all():
            return *read_range(name, limit), shares
        seats = self._size.seats(f"The share in {name}")
        if shares[0] > shares[1]:
            raise ValueError(f"{name} is {limit!r}, but a range is (least, most). Swap the two.")
        # A share for all groups is rounded up if, rounded down, it would leave seats empty.
        shares[2] = (
            not n_groups * np.floor(shares[1] * seats) < seats <= n_groups * shares[1] * seats
        )
        counts = np.ravel(counts_for_shares(shares[None], seats))
        ends = tuple(end if np.isnan(n) else int(n) for end, n in zip(ends, counts, strict=True))
        return *read_range(name, ends), shares

    def _read_by_label(self, name: str, limits: dict[Any, Any], grouping: Grouping) -> Ranges:
        if self._in_shares and any(map(is_missing, limits)):  # as from value_counts(dropna=False)
            limits = {None if is_missing(label) else label: each for label, each in limits.items()}
            grouping = grouping.with_unlabelled()
        known, exact = grouping.labels, {k: v for k, v in limits.items() if self._is_share(v)}
        warn_of_percentages(name, list(limits.values()), self._size)
        whole = False
        if exact:
            wanted, whole = exact_shares(name, np.array(list(exact.values()), float), grouping)
            _refuse_misspelt(name, set(exact) - set(known), set(known) - set(limits))
            # A group that the rows lack keeps its share, which then bends like any other.
            grouping = grouping.with_empty([label for label in exact if label not in known])
            grouping = grouping.with_unlabelled() if whole else grouping
        numbers, n = {label: at for at, label in enumerate(grouping.labels)}, len(grouping.labels)
        least, most = np.zeros(n, int), np.full(n, 0 if whole else UNLIMITED)
        soft, shares, present = np.full(n, whole), np.full((n, 3), np.nan), set(known)
        for label, value in limits.items():
            if hasattr(value, "items"):
                raise ValueError(
                    f"{name}[{label!r}] is a dict, which needs a table of label columns. "
                    f"{self._labels_name} was read as one family of groups (a table of 0 and 1 has "
                    "one group per column; convert it with .astype(str) to read it as labels)."
                )
            ends = self._read_range(f"{name}[{label!r}]", None if label in exact else value)
            if label in present:
                at = numbers[label]
                least[at], most[at], shares[at] = ends
                soft[at] = False
                self._n_found += 1
            elif self._partial and (twin := twin_finder(known)(label)) is not None:
                raise ValueError(
                    f"{name} has the key {label!r}, but this batch has {known[twin]!r}. Give the "
                    "labels one type in every batch, as with read_csv(dtype=str)."
                )
            elif ends[0]:
                raise ValueError(
                    f"{name} asks for at least {ends[0]} of {_with_hint(label, known)}, which has "
                    "0 rows. Check its spelling and type, or lower that minimum to 0."
                )
            else:
                self._absent.append(_with_hint(label, known, len(self._absent) < 3))
        if exact:
            seats = self._size.seats(f"{name}, as shares,", exact=True)
            places, counts = [numbers[label] for label in exact], (seats * wanted).round(9)
            least[places], most[places], soft[places] = np.floor(counts), np.ceil(counts), True
        return Ranges(grouping, most, least, soft, shares)


def _refuse_misspelt(name: str, absent: set[Any], unnamed: set[Any]) -> None:
    """A share for a label that no row has, beside a like label with none: "Female" and "f"."""
    for key, label in product(*(sorted(each, key=str)[:100] for each in (absent, unnamed))):
        short, long = sorted((str(each).lower().strip() for each in (key, label)), key=len)
        if short == long or (short == long[:1] and short.isalpha()):
            raise ValueError(
                f"{name} has a share for {key!r}, which no row has, and none for {label!r}. Spell "
                f"the key as the rows do or, if the two differ, add {label!r}: 0."
            )


def read_range(name: str, limit: Any) -> tuple[int, int]:
    """The least and the most of a number or a pair, with UNLIMITED for no most."""
    if isinstance(limit, list) or (isinstance(limit, tuple) and len(limit) != 2):
        raise ValueError(f"{name} must be a whole number or a tuple (least, most), got {limit!r}.")
    low, high = limit if isinstance(limit, tuple) else (None, limit)
    if any(is_number_type(type(end)) and 1 < end < 100 and end % 1 for end in (low, high)):
        raise ValueError(
            f"{name} must be a whole number of rows or a share between 0 and 1, got {limit!r}. "
            "Divide a percentage by 100."
        )
    least = 0 if low is None else min(check_count(name, low), 2**31 - 1)
    if high is None or (isinstance(high, float) and high == np.inf):
        return least, UNLIMITED
    if least > (most := min(check_count(name, high), 2**31 - 1)):
        raise ValueError(f"{name} is {limit!r}, but a range is (least, most). Swap the two.")
    return least, most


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
