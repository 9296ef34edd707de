"""Turn the forms of `group_limits` into one number per group."""

import re
import reprlib
from collections.abc import Hashable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from sksubmod._utils.checks import check_count, warn
from sksubmod._utils.types import Indices
from sksubmod.constraints._labels import Grouping, Labels

UNLIMITED = -1
_JOINED = re.compile(r"\s*[|;,]\s*")
_PRINTED_LIST = re.compile(r"""[\[{]['"].*['"][\]}]""")


class LimitReader:
    """Reads one limits argument. `name` and `labels_name` are what the user calls the two."""

    def __init__(self, name: str, labels_name: str, n_select: int | None) -> None:
        self._name, self._labels_name, self._n_select = name, labels_name, n_select
        self._n_found = 0
        self._absent: list[str] = []

    def read(self, limits: Any, labels: Labels) -> dict[Hashable, Indices]:
        """Each column's limits, one per group, with UNLIMITED where there is none."""
        by_column = self._by_column(limits, labels)
        arrays = {
            column: self._read_one(by_column.get(column), grouping, column, labels.indicator)
            for column, grouping in labels.columns.items()
        }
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

    def _read_one(self, limit: Any, grouping: Grouping, column: Any, indicator: bool) -> Indices:
        n_groups = len(grouping.labels)
        if limit is None:
            return np.full(n_groups, UNLIMITED)
        name = self._name if column is None else f"{self._name}[{column!r}]"
        if not indicator:
            self._warn_of_joined_labels(grouping.labels)
        if isinstance(limit, str):
            return self._shares(limit, grouping, name)
        if not hasattr(limit, "items"):
            self._n_found += 1
            return np.full(n_groups, _count(name, limit))

        numbers = {label: number for number, label in enumerate(grouping.labels)}
        array = np.full(n_groups, UNLIMITED)
        for label, value in limit.items():
            if hasattr(value, "items"):
                raise ValueError(
                    f"{name}[{label!r}] is a dict, which needs a table of label columns. "
                    f"{self._labels_name} was read as one family of groups (a table of 0 and 1 has "
                    "one group per column; convert it with .astype(str) to read it as labels)."
                )
            count = _count(f"{name}[{label!r}]", value)
            if label in numbers:
                array[numbers[label]] = count
                self._n_found += 1
            else:
                self._absent.append(_with_hint(label, grouping.labels, len(self._absent) < 3))
        return array

    def _shares(self, rule: str, grouping: Grouping, name: str) -> Indices:
        membership = grouping.membership
        if rule not in ("balanced", "proportional"):
            raise ValueError(
                f"{name} must be a whole number, a dict, 'balanced' or 'proportional', "
                f"got {rule!r}."
            )
        if self._n_select is None:
            raise ValueError(f"{name}={rule!r} shares out n_select, so set n_select.")
        if np.diff(membership.indptr).max(initial=0) > 1:
            raise ValueError(
                f"{name}={rule!r} needs at most one group per row, and these groups overlap. "
                "Give a whole number or a dict."
            )
        self._n_found += 1
        sizes = np.bincount(membership.indices, minlength=membership.shape[1])
        if rule == "balanced":
            return np.full(len(sizes), -(-self._n_select // max(1, int((sizes > 0).sum()))))
        return -(-self._n_select * sizes // membership.shape[0])

    def _warn_of_joined_labels(self, labels: list[Hashable]) -> None:
        """Commas are common in names, so they count only if a piece is a label itself."""
        texts = {label for label in labels if isinstance(label, str)}
        for label in labels:
            found = _JOINED.search(label) if isinstance(label, str) else None
            if found and ("|" in found.string or texts.issuperset(_JOINED.split(found.string))):
                warn(
                    f"{self._labels_name} has labels such as {label!r}, each of which is read as "
                    "one group. If they list several groups, split them first, as in "
                    f"df.genres.str.split({found.group()!r})."
                )
                return
        if printed := next((text for text in texts if _PRINTED_LIST.fullmatch(text)), None):
            warn(
                f"{self._labels_name} has labels such as {printed!r}, which are lists turned into "
                "text. Turn them back first, as in df.genres.map(ast.literal_eval)."
            )
        if len({len(label) for label in labels if isinstance(label, tuple)}) > 1:
            warn(
                f"{self._labels_name} has tuples of several lengths, each of which is read as one "
                "group. If they list several groups, pass lists or sets."
            )


def _count(name: str, limit: Any) -> int:
    if limit is None or (isinstance(limit, float) and limit == np.inf):
        return UNLIMITED
    return min(check_count(name, limit), 2**31 - 1)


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
