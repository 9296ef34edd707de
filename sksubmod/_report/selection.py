"""What was picked and for what, and the random subsets that are a fair match for it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._input.containers import take_rows
from sksubmod._input.labels import Grouping, Labels, read_labels
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._utils.linalg import equal_rows, ranks_within, spans
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.kernels._similarity import Similarity

# The keyword that holds the labels of each family of groups.
LABEL_KEYWORDS = {"group": "group_labels", "class": "y"}

_RULES_BY_SHARES = ("stratified", "proportional")
_DRAWS_PER_SHUFFLE = 10


@dataclass(frozen=True)
class Search:
    """How a selector went about picking."""

    settings: dict[str, Any]  # as `get_params` gives them
    facts: dict[str, Any]  # the report's `fit`
    aim: str  # "coverage", "likeness" or "spread"
    n_wanted: int | None  # the size that was asked for, unless that was a range or left open
    usage: dict[str, list[tuple[Any, Any, int, Any]]]  # for "group" and "class": `Groups.usage`
    steered_by: tuple[str, ...]  # what pulled the picks away from the whole, apart from quotas

    def binding_quotas(self) -> list[str]:
        """Return those of "group" and "class" whose counts were set apart from their shares."""
        within = {"groups": "group", "classes": "class"}.get(self.settings["within"])
        return [family for family in LABEL_KEYWORDS if family == within or self._binds(family)]

    def allows_one_per_group(self) -> bool:
        """Return whether the only limit is one pick from each group of one column."""
        usage = self.usage.get("group", [])
        one_column = len({column for column, _, _, _ in usage}) == 1
        all_ones = all(bounds_of(limit)[1] == 1 for _, _, _, limit in usage)
        return one_column and all_ones and self.binding_quotas() == ["group"]

    def _binds(self, family: str) -> bool:
        given = self.settings[f"{family}_limits"]
        rules = given.values() if isinstance(given, Mapping) else [given]
        if all(isinstance(rule, str) and rule in _RULES_BY_SHARES for rule in rules):
            return False

        for _, _, count, limit in self.usage.get(family, []):
            least, most = bounds_of(limit)
            if count == most or 0 < count == least:
                return True
        return False


@dataclass(frozen=True)
class Selection:
    """Some rows of a table, and all that is known of what they were picked for.

    Whatever has one entry per row is aligned with `table`, and has been checked.
    """

    table: Table
    reading: Reading
    similarity: Similarity
    indices: Indices
    search: Search | None = None  # a lottery has none, and is never faulted
    target: Table | None = None  # what the picks should resemble, if not `table`
    fixed: Table | Indices | None = None  # the rows that were had beforehand
    candidates: Mask | None = None  # the rows that could be picked
    units: Indices | None = None  # each row's unit, if whole units were picked
    sample_weight: Floats | None = None
    group_labels: Any = None
    y: Any = None
    picks: Table | None = None  # the picked rows, if `table` may be other than the fitted data

    @property
    def aim(self) -> str:
        """What the picks are judged by."""
        return "likeness" if self.search is None else self.search.aim

    @property
    def holds_picks(self) -> bool:
        """Whether `indices` are row numbers of `table`."""
        if self.picks is None or self.search is None:
            return True
        return bool(self.search.facts["rows"] == self.table.n)

    def pool(self) -> Mask:
        """Return which rows of the table random subsets are drawn from."""
        if self.candidates is not None:
            pool = self.candidates.copy()
        elif self.sample_weight is not None:
            pool = self.sample_weight > 0
        else:
            pool = np.ones(self.table.n, dtype=bool)

        if isinstance(self.fixed, np.ndarray):
            pool[self.fixed] = False
        if self.holds_picks:
            pool[self.indices] = True
        return pool

    def unmatched(self) -> list[str]:
        """Return what steered the picks, but is not known here and cannot steer random rows."""
        if self.search is None:
            return []

        known = {
            "sample_weight": self.sample_weight is not None or self.target is not None,
            "candidates": self._knows_candidates(),
            "preselected rows": self.fixed is not None,
        }
        causes = [cause for cause in self.search.steered_by if not known.get(cause)]
        if self.search.binding_quotas() and not self.knows_quotas():
            causes.append("limits")
        return causes

    def missing_labels(self) -> list[str]:
        """Return the keywords whose labels are needed to put random rows under the same quotas."""
        families = self.search.binding_quotas() if self.search else []
        if self.reading.label_columns and "group" in families:
            families.remove("group")
        keywords = [LABEL_KEYWORDS[family] for family in families]
        return [keyword for keyword in keywords if getattr(self, keyword) is None]

    def knows_quotas(self) -> bool:
        """Return whether quotas bind, and random rows can be put under them too."""
        binds = self.search is not None and bool(self.search.binding_quotas())
        return binds and self.holds_picks and not self.missing_labels()

    def _knows_candidates(self) -> bool:
        if self.candidates is not None or self.target is not None:
            return True
        if self.sample_weight is None or not self.holds_picks:
            return False

        # Unless told otherwise, a fit takes the rows of positive weight for its candidates.
        counts = self.sample_weight > 0
        return bool(counts[self.indices].all() and not counts.all())


class RandomSubsets(NamedTuple):
    """Seeded random subsets, as row numbers of the table."""

    subsets: list[Indices]
    name: str  # what one of them is called in a sentence


def bounds_of(limit: Any) -> tuple[int, int | None]:
    """Return a group's limit as the least and the most picks."""
    return limit if isinstance(limit, tuple) else (0, limit)


def group_name(family: str, column: Any, label: Any) -> str:
    """Return what a group or class is called in a report or a plot."""
    name = "(missing)" if label is None else str(label)
    if column is not None:
        name = f"{column}: {name}"
    return f"class {name}" if family == "class" else name


def random_subsets(selection: Selection, pool: Indices, count: int) -> RandomSubsets:
    """Return `count` subsets of `pool` that are picked as the selection was, but by chance."""
    rng = np.random.default_rng(0)

    # What is drawn is a unit. Without units, each row is one.
    if selection.units is None:
        noun = "rows"
        unit_of_row = np.arange(len(pool))
        first_rows = pool
        picked = selection.indices
    else:
        noun = "units"
        _, firsts, unit_of_row = np.unique(
            selection.units[pool], return_index=True, return_inverse=True
        )
        first_rows = pool[firsts]
        firsts = np.unique(selection.units[selection.indices], return_index=True)[1]
        picked = selection.indices[firsts]

    if selection.search is None or not selection.knows_quotas():
        name = f"random {noun}"
        draws = [rng.choice(len(first_rows), len(picked), replace=False) for _ in range(count)]
    else:
        strata = _strata(selection, selection.search, np.append(first_rows, picked))
        strata, picked_strata = np.split(strata, [len(first_rows)])
        each_once = len(np.unique(picked_strata)) == len(picked)
        if selection.search.allows_one_per_group() and each_once and selection.units is None:
            name = "one random row for each group"
            draws = _one_from_some_strata(strata, len(picked), count, rng)
        else:
            name = f"random {noun} under the same quotas"
            draws = _matching_strata(strata, picked_strata, count, rng)

    order, starts, sizes = _grouped(unit_of_row)
    subsets = [pool[order[spans(starts[units], sizes[units])[0]]] for units in draws]
    return RandomSubsets(subsets, name)


def _grouped(groups: Indices) -> tuple[Indices, Indices, Indices]:
    """Return the positions in the order of their groups, and each group's start and size there."""
    sizes = np.bincount(groups)
    return np.argsort(groups, kind="stable"), sizes.cumsum() - sizes, sizes


def _one_from_some_strata(
    strata: Indices, size: int, count: int, rng: np.random.Generator
) -> list[Indices]:
    """Return subsets that each hold one random element from each of `size` random strata."""
    order, starts, sizes = _grouped(strata)

    draws = []
    for _ in range(count):
        chosen = rng.choice(len(sizes), size, replace=False)
        draws.append(order[starts[chosen] + rng.integers(sizes[chosen])])
    return draws


def _matching_strata(
    strata: Indices, picked_strata: Indices, count: int, rng: np.random.Generator
) -> list[Indices]:
    """Return subsets that each hold as many elements of each stratum as the picks do."""
    ranks = ranks_within(picked_strata, np.arange(len(picked_strata)))

    # Consecutive elements of a shuffled stratum are a random subset of it, wherever they start.
    # So one shuffle serves several draws, and no loop goes over the strata.
    draws: list[Indices] = []
    while len(draws) < count:
        shuffled = rng.permutation(len(strata))
        order, starts, sizes = _grouped(strata[shuffled])
        for _ in range(_DRAWS_PER_SHUFFLE):
            first = rng.integers(sizes)[picked_strata]
            within = (first + ranks) % sizes[picked_strata]
            draws.append(shuffled[order[starts[picked_strata] + within]])
    return draws[:count]


def _strata(selection: Selection, search: Search, rows: Indices) -> Indices:
    """Return a number for each row's combination of the labels that have binding quotas."""
    columns: dict[Hashable, Grouping] = {}
    for family in search.binding_quotas():
        keyword = LABEL_KEYWORDS[family]
        labels = None
        if family == "group" and selection.reading.label_columns:
            labels = selection.reading.labels(Table(selection.table.take(rows)))
        if labels is None:
            labels = _labels_of_rows(getattr(selection, keyword), rows, keyword)
        columns |= {(family, name): grouping for name, grouping in labels.columns.items()}

    strata = Labels(columns).strata()
    if strata is not None:
        return strata

    # The groups overlap, so a stratum is a whole pattern of them.
    memberships = [grouping.membership for grouping in columns.values()]
    return equal_rows(sparse.hstack(memberships, "csr", float))


def _labels_of_rows(labels: Any, rows: Indices, keyword: str) -> Labels:
    """Return the labels of some rows, without reading those of the others."""
    if isinstance(labels, Labels):
        return labels.take(rows)
    if isinstance(labels, list | tuple):
        return read_labels([labels[row] for row in rows.tolist()], keyword)
    return read_labels(take_rows(labels, rows), keyword)
