"""Turn the forms of `group_limits` into a least and a most for each group.

A limit is a count, a share, a pair (least, most) of those, a named rule, or a dict by label. For a
table of labels, it can also be a dict that has one of these for each column.
"""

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
from sksubmod._utils.messages import quoted, warn
from sksubmod._utils.types import Floats
from sksubmod.constraints._shares import (
    DECIMALS,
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

_MAX_COUNT = 2**31 - 1  # a greater limit is cut to this, so that sums of limits cannot overflow
_MAX_NAMED_KEYS = 3  # in one message

# The search for a misspelling looks at so many labels, and so many characters of each.
_MAX_COMPARED_LABELS = 10_000
_MAX_COMPARED_LENGTH = 200


class LimitReader:
    """Reads one limits argument. `name` and `labels_name` are what the user calls the two.

    With `partial`, the rows are only some of the data, so a key that none has is no news.
    """

    def __init__(self, name: str, labels_name: str, size: Size, partial: bool) -> None:
        self._name = name
        self._labels_name = labels_name
        self._size = size
        self._partial = partial

        # What `read` has seen so far: whether any limit applies to some row, and the keys of
        # those that do not, each with the labels that its column has.
        self._any_applies = False
        self._absent_keys: list[tuple[Hashable, list[Hashable]]] = []

    def read(self, limits: Any, labels: Labels) -> dict[Hashable, Ranges]:
        """Return the ranges of each column of `labels`."""
        by_column = self._by_column(limits, labels)
        ranges = {}
        for column, grouping in labels.columns.items():
            limit = by_column.get(column)
            if limit is None:
                ranges[column] = Ranges.unlimited(grouping)
                continue
            if not labels.indicator and self._labels_name != "edges":
                warn_of_odd_labels(grouping.labels, self._labels_name)
            name = self._name if column is None else f"{self._name}[{quoted(column)}]"
            ranges[column] = self._read_column(name, limit, grouping)

        if self._absent_keys and not self._partial:
            self._report_absent_keys()
        return ranges

    def _by_column(self, limits: Any, labels: Labels) -> Mapping[Hashable, Any]:
        """Return the limit of each column. One that names no columns holds for them all."""
        if not (labels.by_column and names_columns(limits, labels)):
            return dict.fromkeys(labels.columns, limits)
        limits = dict(limits.items())
        columns = list(labels.columns)
        for key in limits:
            if key not in labels.columns:
                raise ValueError(
                    f"{self._labels_name} has the columns {reprlib.repr(columns)}, which must be "
                    f"the keys of {self._name}, as in {{column: 5}} or {{column: {{label: 5}}}}. "
                    f"Got {_with_hint(key, columns)}."
                )
        return limits

    def _read_column(self, name: str, limit: Any, grouping: Grouping) -> Ranges:
        in_shares = has_shares(limit)
        if hasattr(limit, "items"):
            return self._read_by_label(name, dict(limit.items()), grouping, in_shares)
        self._any_applies = True
        if isinstance(limit, str):
            return share_out(limit, grouping, self._size, name)

        least, most, shares = self._read_range(name, limit, in_shares, len(grouping.labels))
        ranges = Ranges.unlimited(grouping)
        ranges.least[:] = least
        ranges.most[:] = most
        ranges.shares[:] = shares
        return ranges

    def _read_range(
        self, name: str, limit: Any, in_shares: bool, n_groups: int | None = None
    ) -> tuple[int, int, Floats]:
        """Return the least, the most, and their row of shares as in `counts_for_shares`.

        `limit` is a count, a share, or a pair of those. `n_groups` is given if it holds for all
        the groups of a column.
        """
        is_pair = isinstance(limit, tuple) and len(limit) == 2
        ends: tuple[Any, Any] = limit if is_pair else (None, limit)
        low, high = ends
        low_share = float(low) if _is_share(low, in_shares) else np.nan
        high_share = float(high) if _is_share(high, in_shares) else np.nan
        shares = np.array([low_share, high_share, 1])
        if np.isnan(low_share) and np.isnan(high_share):
            return *read_range(name, limit), shares

        n_picks = self._size.to_share_out(f"The share in {name}")
        if low_share > high_share:
            raise _swapped_range(name, limit)

        # A share for all the groups is rounded outward if only its rounding down would keep them
        # from supplying all the picks.
        if n_groups is not None:
            supply = n_groups * high_share * n_picks
            rounded_supply = n_groups * np.floor(high_share * n_picks)
            if rounded_supply < n_picks <= supply:
                shares[2] = 0

        (least,), (most,) = counts_for_shares(shares[None], n_picks)
        if not np.isnan(low_share):
            low = int(least)
        if not np.isnan(high_share):
            high = int(most)
        return *read_range(name, (low, high)), shares

    def _read_by_label(
        self, name: str, limits: dict[Any, Any], grouping: Grouping, in_shares: bool
    ) -> Ranges:
        """Return the ranges of a dict by label. In it, a lone share is exact, and not a maximum."""
        # `value_counts(dropna=False)` has a share for the rows without a label.
        if in_shares and any(map(is_missing, limits)):
            limits = {None if is_missing(key) else key: limit for key, limit in limits.items()}
            grouping = grouping.with_unlabelled()
        warn_of_percentages(name, list(limits.values()), self._size)
        labels = grouping.labels
        present = set(labels)

        exact = {label: limit for label, limit in limits.items() if _is_share(limit, in_shares)}
        exact_values = np.array(list(exact.values()), dtype=float)
        cover_all_picks = False
        if exact:
            exact_values, cover_all_picks = exact_shares(name, exact_values, grouping)
            _refuse_misspelt(name, absent=set(exact) - present, unnamed=present - set(limits))
            # A group that the rows lack keeps its share, which then bends like any other.
            grouping = grouping.with_empty([label for label in exact if label not in present])

        # If the shares cover all the picks, every other group has an exact share of 0.
        if cover_all_picks:
            grouping = grouping.with_unlabelled()
        ranges = Ranges.unlimited(grouping)
        if cover_all_picks:
            ranges.most[:] = 0
            ranges.soft[:] = True

        group_of = {label: group for group, label in enumerate(grouping.labels)}
        for label, limit in limits.items():
            entry_name = f"{name}[{quoted(label)}]"
            self._refuse_nested(entry_name, limit)
            if label in exact:
                limit = None  # its range is set below
            least, most, shares = self._read_range(entry_name, limit, in_shares)
            if label not in present:
                self._note_absent_key(name, label, labels, least)
                continue
            group = group_of[label]
            ranges.least[group] = least
            ranges.most[group] = most
            ranges.shares[group] = shares
            ranges.soft[group] = False
            self._any_applies = True

        if exact:
            n_picks = self._size.to_share_out(f"{name}, as shares,", exact=True)
            groups = [group_of[label] for label in exact]
            targets = (n_picks * exact_values).round(DECIMALS)
            ranges.least[groups] = np.floor(targets)
            ranges.most[groups] = np.ceil(targets)
            ranges.soft[groups] = True
        return ranges

    def _refuse_nested(self, name: str, limit: Any) -> None:
        if hasattr(limit, "items"):
            raise ValueError(
                f"{name} is a dict, which needs a table of label columns. {self._labels_name} was "
                "read as one family of groups (a table of 0 and 1 has one group per column; "
                "convert it with .astype(str) to read it as labels)."
            )

    def _note_absent_key(self, name: str, key: Any, labels: list[Hashable], least: int) -> None:
        """Remember a key that is not among `labels`, or refuse it if that cannot be harmless."""
        twin = twin_finder(labels)(key) if self._partial else None
        if twin is not None:
            raise ValueError(
                f"{name} has the key {quoted(key)}, but this batch has {quoted(labels[twin])}. "
                "Give the labels one type in every batch, as with read_csv(dtype=str)."
            )
        if least:
            raise ValueError(
                f"{name} asks for at least {least} of {_with_hint(key, labels)}, which has "
                "0 rows. Check its spelling and type, or lower that minimum to 0."
            )
        self._absent_keys.append((key, labels))

    def _report_absent_keys(self) -> None:
        first = self._absent_keys[:_MAX_NAMED_KEYS]
        keys = "; ".join(_with_hint(key, labels) for key, labels in first)
        if not self._any_applies:
            raise ValueError(
                f"None of the keys of {self._name} occurs in {self._labels_name}: {keys}. Check "
                "their spelling and their type."
            )
        warn(
            f"{self._name} has keys that no row has: {keys}. This is harmless if a rare group is "
            "absent from a cross-validation fold."
        )


def _is_share(value: Any, in_shares: bool) -> bool:
    """Return whether a number is a share. 1.0 is one only in an argument that speaks in shares."""
    return is_fraction(value) or (in_shares and isinstance(value, float) and value == 1)


def _refuse_misspelt(name: str, absent: set[Any], unnamed: set[Any]) -> None:
    """Refuse a share for a label that no row has, beside a like label with none: "Female", "f"."""
    some_absent = sorted(absent, key=str)[:100]
    some_unnamed = sorted(unnamed, key=str)[:100]
    for key, label in product(some_absent, some_unnamed):
        short, long = sorted([str(key).lower().strip(), str(label).lower().strip()], key=len)
        is_initial = short == long[:1] and short.isalpha()
        if short == long or is_initial:
            raise ValueError(
                f"{name} has a share for {quoted(key)}, which no row has, and none for "
                f"{quoted(label)}. Spell the key as the rows do or, if the two differ, add "
                f"{quoted(label)}: 0."
            )


def read_range(name: str, limit: Any) -> tuple[int, int]:
    """Return the least and the most of a count or a pair of counts, with UNLIMITED for no most."""
    if isinstance(limit, list) or (isinstance(limit, tuple) and len(limit) != 2):
        raise ValueError(
            f"{name} must be a whole number or a tuple (least, most), got {quoted(limit)}."
        )
    low, high = limit if isinstance(limit, tuple) else (None, limit)
    if _looks_like_percentage(low) or _looks_like_percentage(high):
        raise ValueError(
            f"{name} must be a whole number of rows or a share between 0 and 1, got "
            f"{quoted(limit)}. Divide a percentage by 100."
        )

    least = 0 if low is None else min(check_count(name, low), _MAX_COUNT)
    if high is None or (isinstance(high, float) and high == np.inf):
        return least, UNLIMITED
    most = min(check_count(name, high), _MAX_COUNT)
    if least > most:
        raise _swapped_range(name, limit)
    return least, most


def _looks_like_percentage(value: Any) -> bool:
    return is_number_type(type(value)) and 1 < value < 100 and value % 1 != 0


def _swapped_range(name: str, limit: Any) -> ValueError:
    return ValueError(f"{name} is {limit!r}, but a range is (least, most). Swap the two.")


def names_columns(limits: Any, labels: Labels) -> bool:
    """Return whether the keys of `limits` are columns of `labels`, and not labels."""
    if not hasattr(limits, "items"):
        return False
    if len(labels.columns) > 1:
        return True

    # For a lone column, the only key must be its name. If that is also one of its labels, the
    # key is taken for the column only if it leads to another dict.
    ((column, grouping),) = labels.columns.items()
    limits = dict(limits.items())
    if list(limits) != [column]:
        return False
    return column not in grouping.labels or hasattr(limits[column], "items")


def _with_hint(key: Any, labels: list[Hashable]) -> str:
    """Return a key that is not among `labels` as a message shows it, with the likeliest of them."""

    def spelling(label: Any) -> str:
        return str(label)[:_MAX_COMPARED_LENGTH].lower()

    by_spelling = {spelling(label): label for label in labels[:_MAX_COMPARED_LABELS]}
    matches = get_close_matches(spelling(key), by_spelling, n=1)
    if matches:
        return f"{quoted(key)} (did you mean {quoted(by_spelling[matches[0]])}?)"
    return f"{quoted(key)} (not among {reprlib.repr(labels)})"
