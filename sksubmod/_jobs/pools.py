"""What `pick` fits the selector on: the table or a sample of it, with any other tables under it."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, stats

from sksubmod._input.keywords import KEYWORDS
from sksubmod._input.kinds import Kind, Label, Rank
from sksubmod._input.labels import Labels, join_labels, label_columns
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._jobs.plan import Plan, matching, positions_of
from sksubmod._report.selection import Search, Selection
from sksubmod._utils.linalg import inverse, lots, ranks_within
from sksubmod._utils.messages import quoted, warn
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.kernels._similarity import Similarity

# The keywords that a sample can honour. With others, any one row may matter.
SAMPLED_KEYWORDS = {"sample_weight", "candidates", "preselected", "required"}
_MAX_COLUMNS_WITH_MINIMUMS = 3  # more would take the solver long


class Quotas(NamedTuple):
    """The argument `quotas`: each column's rule, by its position in `table`."""

    table: Table
    rules: dict[int, Any] | None

    @classmethod
    def read(cls, table: Table, quotas: Any) -> "Quotas":
        """Return the quotas. A column with no rule gets its own shares."""
        if quotas is None:
            return cls(table, None)
        if isinstance(quotas, Mapping):
            rules = {table.position(key, "quotas"): rule for key, rule in quotas.items()}
        else:
            rules = dict.fromkeys(positions_of(table, quotas, "quotas"), "stratified")
        return cls(table, rules or None)

    def settings(self) -> dict[str, Any]:
        """Return the selector's parameters for them."""
        if self.rules is None:
            return {}
        return {"group_limits": {self.table.name(at): rule for at, rule in self.rules.items()}}

    def labels(self, rows: Indices, others: Mapping[str, Table]) -> Labels | None:
        """Return the labels of some rows, and then of the other tables' rows."""
        if self.rules is None:
            return None
        positions = list(self.rules)
        names = [self.table.name(position) for position in positions]
        tables = [self.table.select(positions).rows(rows)]
        tables += [matching(self.table, positions, other, name) for name, other in others.items()]
        parts = [
            label_columns(dict(zip(names, table.series(), strict=True)), "quotas")
            for table in tables
        ]
        return join_labels(parts, "quotas") if others else parts[0]

    def warn_if_gaps_fill_in(self, picks: Indices) -> None:
        """Warn if many picks have no label, since such rows are under no upper limit."""
        for position in self.rules or ():
            column = self.table.column(position)
            share = column.gaps.mean()
            n_with_gap = int(column.gaps[picks].sum())
            chance = stats.binom.sf(n_with_gap - 1, len(picks), share)
            if chance < 0.001 and n_with_gap > 2 * share * len(picks):
                warn(
                    f"{n_with_gap:,} of the {len(picks):,} picks have a gap in "
                    f"{quoted(column.name)}, though only {share:.1%} of the rows do. Such rows are "
                    "under no quota, so they take what room the quotas leave. Give them a label, "
                    "or drop them."
                )


@dataclass(frozen=True)
class Pool:
    """The rows to pick from, and all that goes with them."""

    plan: Plan
    quotas: Quotas
    others: Mapping[str, Table]  # "like" and "besides", if they were given
    keywords: Mapping[str, Any]  # those of the selector's `fit`, for the plan's table

    def sample(self, size: int, n_picks: int) -> tuple[Indices, Floats | None]:
        """Return about `size` rows that stand for the table, and their weights if they differ.

        Each label of a quota has enough rows in it to meet any rule, and keeps its exact share.
        """
        table = self.plan.table
        if table.n <= 1.5 * size:
            return np.arange(table.n), None
        given = self._checked_keywords()
        weights = given.get("sample_weight", np.ones(table.n))

        # A priority sample, as in `draw_reference`. A light row stands for others as light.
        row_lots = lots(table.n)
        priorities = weights / (1 - row_lots)
        floor = np.partition(priorities, -size - 1)[-size - 1]
        is_drawn = priorities > floor
        stands_for = np.maximum(weights, floor)
        if not given and self.quotas.rules is None:
            return np.flatnonzero(is_drawn), None

        # The fixed rows are all in it, each for itself. They make a stratum of their own.
        is_fixed = np.zeros(table.n, dtype=bool)
        for name in ("required", "preselected"):
            is_fixed |= given.get(name, False)
        is_drawn |= is_fixed
        stands_for[is_fixed] = weights[is_fixed]
        strata = is_fixed.astype(np.intp)

        # Candidates join it until there are enough to choose from, in all and for each label.
        is_candidate = given.get("candidates", weights > 0) & ~is_fixed
        strata = 2 * strata + is_candidate
        one_label = np.zeros(table.n, np.intp)
        is_drawn |= _topping_up(one_label, is_candidate, is_drawn, size // 4, row_lots)
        for position in self.quotas.rules or ():
            labels = table.label_numbers(position)
            n_labels = labels.max() + 1
            enough = min(n_picks, max(1, size // n_labels))
            is_drawn |= _topping_up(labels, is_candidate, is_drawn, enough, row_lots)

            # Cross the strata with these labels, and renumber them before the numbers grow large.
            strata = strata * n_labels + labels
            if strata.max() > table.n:
                _, strata = np.unique(strata, return_inverse=True)

        # Each stratum needs a row too, and its rows then make up its whole weight.
        is_drawn |= _topping_up(strata, weights > 0, is_drawn, 1, row_lots)
        rows = np.flatnonzero(is_drawn)
        stands_for = stands_for[rows] * (weights[rows] > 0)
        in_table = np.bincount(strata, weights)[strata[rows]]
        in_sample: Any = np.bincount(strata[rows], stands_for)[strata[rows]]
        return rows, stands_for * in_table * inverse(in_sample)

    def n_repeated(self) -> int:
        """Return how many rows of the table `besides` keeps from being picked."""
        repeats = _repeats(self.plan.table, self.others["besides"])
        required = self._checked_keywords().get("required")
        if required is not None:
            repeats &= ~required
        return int(repeats.sum())

    def _checked_keywords(self) -> dict[str, Any]:
        """Return those of the keywords that a sample can honour, as arrays."""
        n_rows = self.plan.table.n
        return {
            name: KEYWORDS[name].read(name, value, n_rows)
            for name, value in self.keywords.items()
            if name in SAMPLED_KEYWORDS
        }

    def arguments(
        self, rows: Indices, weights: Floats | None, takes_weights: bool
    ) -> tuple[Table, dict[str, Any]]:
        """Return X and the keywords for a fit on some rows, which have these `weights` if any."""
        own = self.plan.table.rows(rows)
        keywords = dict(self.keywords)
        if len(rows) < self.plan.table.n:
            keywords = {name: value[rows] for name, value in self._checked_keywords().items()}
            keywords["sample_weight"] = weights
        if self.others:
            keywords = self._with_others(own, keywords, takes_weights)
        if self.quotas.rules is not None:
            keywords["group_labels"] = self.quotas.labels(rows, self.others)
        return self.plan.stack(own, self.others), keywords

    def _with_others(
        self, own: Table, given: Mapping[str, Any], takes_weights: bool
    ) -> dict[str, Any]:
        """Return the keywords for the rows of `own`, followed by those of the other tables."""
        sizes = {name: other.n for name, other in self.others.items()}
        n_others = sum(sizes.values())

        # The other tables' rows get 0 or False in each of the user's keywords.
        keywords = {}
        for name, value in given.items():
            if value is not None:
                checked = KEYWORDS[name].read(name, value, own.n)
                padding = np.zeros((n_others, *checked.shape[1:]), checked.dtype)
                keywords[name] = np.concatenate([checked, padding])

        # Only the data can be picked, and the rows of `besides` count as picked already.
        source = sources(own.n, sizes)
        weights = keywords.get("sample_weight", (source == "data").astype(float))
        candidates = keywords.get("candidates", weights > 0)
        if "besides" in self.others:
            candidates[: own.n] &= ~_repeats(own, self.others["besides"])
        keywords["candidates"] = candidates
        keywords["preselected"] = keywords.get("preselected", False) | (source == "besides")

        # The target gets the weight of the data, so that the numbers keep their usual size.
        if "like" in self.others:
            weights = (source == "like") * own.n / sizes["like"]
        if takes_weights:
            keywords["sample_weight"] = weights
        return keywords

    def selection(
        self, reading: Reading, similarity: Similarity, indices: Indices, search: Search
    ) -> Selection:
        """Return what the report needs to know of some picks."""
        table = self.plan.table
        given = self.keywords
        others = {
            name: matching(table, self.plan.passed, other, name)
            for name, other in self.others.items()
        }
        checked = self._checked_keywords()
        fixed: Any = others.get("besides")
        if fixed is None and "preselected" in checked:
            fixed = np.flatnonzero(checked["preselected"])

        # The report goes by the user's own keywords, and not by those that only served the fit.
        for_fit = {"sample_weight", "candidates"} - given.keys()
        steered_by = [cause for cause in search.steered_by if cause not in for_fit]
        search = replace(
            search, steered_by=tuple(steered_by), facts=search.facts | {"rows": table.n}
        )

        group_labels = given.get("group_labels")
        if self.quotas.rules is not None:
            group_labels = table.select(list(self.quotas.rules)).data
        return Selection(
            table.select(self.plan.passed),
            reading,
            similarity,
            indices,
            search,
            target=others.get("like"),
            fixed=fixed,
            group_labels=group_labels,
            y=given.get("y"),
            candidates=checked.get("candidates"),
            sample_weight=checked.get("sample_weight"),
        )


def _topping_up(
    labels: Indices, eligible: Mask, is_drawn: Mask, enough: int, row_lots: Floats
) -> Mask:
    """Return the rows to add, by lot, so that each label has `enough` eligible rows if it can."""
    n_lacking = enough - np.bincount(labels[eligible & is_drawn], minlength=labels.max() + 1)
    spare = np.flatnonzero(eligible & ~is_drawn & (n_lacking > 0)[labels])
    turns = ranks_within(labels[spare], np.argsort(-row_lots[spare]))
    added = np.zeros(len(labels), dtype=bool)
    added[spare] = turns < n_lacking[labels[spare]]
    return added


def sources(n_own: int, sizes: Mapping[str, int]) -> np.ndarray:
    """Return, for each row of a stack, "data" or the name of the table that it came from."""
    return np.repeat(["data", *sizes], [n_own, *sizes.values()])


def _repeats(table: Table, had: Table) -> Mask:
    """Return which rows repeat a row of `had`. Each row of `had` accounts for at most one."""
    if sparse.issparse(table.data):
        return _sparse_repeats(table.data, had.data)
    repeats = np.zeros(table.n, dtype=bool)
    pairs = [(at, at) for at in range(table.width)]
    if table.names:
        pairs = [
            (table.names.index(name), at)
            for at, name in enumerate(had.names)
            if name in table.names
        ]

    # Column by column, keep only the rows whose cells so far are those of some row of `had`.
    # Two rows have the same key as long as all those cells are equal.
    rows = np.arange(table.n)
    own_keys = np.zeros(table.n, np.intp)
    had_keys = np.zeros(had.n, np.intp)
    for own_position, had_position in pairs:
        own_cells = _cells(table.select([own_position]).rows(rows))
        had_cells = _cells(had.select([had_position]))
        numbers: dict[Hashable, int] = {}
        had_pairs = zip(had_keys.tolist(), had_cells, strict=True)
        had_keys = np.array([numbers.setdefault(pair, len(numbers)) for pair in had_pairs])
        own_pairs = zip(own_keys.tolist(), own_cells, strict=True)
        own_keys = np.array([numbers.get(pair, -1) for pair in own_pairs])
        rows = rows[own_keys >= 0]
        own_keys = own_keys[own_keys >= 0]
        if not len(rows):
            return repeats

    # Of equal rows, only as many are repeats as `had` has.
    n_had = np.bincount(had_keys)[own_keys]
    repeats[rows] = ranks_within(own_keys, np.arange(len(rows))) < n_had
    return repeats


def _sparse_repeats(matrix: Any, had: Any) -> Mask:
    """Return what `_repeats` does, for two sparse matrices."""
    n_unmatched = Counter(_sparse_rows(had))
    repeats = np.zeros(matrix.shape[0], dtype=bool)
    for row, entries in enumerate(_sparse_rows(matrix)):
        if n_unmatched[entries]:
            n_unmatched[entries] -= 1
            repeats[row] = True
    return repeats


def _sparse_rows(matrix: Any) -> Iterator[tuple[bytes, bytes]]:
    """Yield each row's columns and values, in a form that can be looked up."""
    # Equal rows may be stored in another order, in another type, or with explicit zeros.
    matrix = sparse.csr_matrix(matrix, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    columns = matrix.indices.astype(np.int64)

    for start, stop in pairwise(matrix.indptr.tolist()):
        yield columns[start:stop].tobytes(), matrix.data[start:stop].tobytes()


def _cells(table: Table) -> list[Hashable]:
    """Return the cells of a table of one column, in a form that can be looked up."""
    column = table.column(0)
    if column.kind == "vector":
        return [vector.astype(np.float32).tobytes() for vector in column.values]
    distinct, codes = column.distinct
    return [distinct[code] for code in codes.tolist()]


def rare_label_minimums(
    reading: Reading, table: Table, picks: Indices
) -> tuple[Labels, dict[Hashable, Any]] | None:
    """Return labels and minimums under which picks show as many labels as random rows do.

    Return None if `picks` do so already.
    """
    kinds = reading.kinds or []
    label_kinds: list[Kind] = [kind for kind in kinds if isinstance(kind, Label | Rank)]
    labelled = replace(reading, kinds=label_kinds)

    # A column's shortfall is how many fewer labels the picks show than random rows would.
    shortfalls = {}
    codes_of = {}
    for name, (_, values) in labelled.coded(table, quiet=True):
        codes = np.unique(np.nan_to_num(values.ravel(), nan=-1), return_inverse=True)[1]
        chances = _chances_of_showing(np.bincount(codes), len(picks))
        shortfalls[name] = chances.sum() - len(np.unique(codes[picks]))
        codes_of[name] = codes

        # Where labels outnumber the picks, a surplus comes cheap, and makes up for no other column.
        if len(chances) > len(picks):
            shortfalls[name] = max(shortfalls[name], 0)
    if sum(shortfalls.values()) <= 0:
        return None

    # A label that is due a whole row must show. The rarer ones make one group, which must give as
    # many rows as random rows would show labels of it, and no two of one label.
    columns = {}
    limits: dict[Hashable, Any] = {}
    for name, shortfall in Counter(shortfalls).most_common(_MAX_COLUMNS_WITH_MINIMUMS):
        if shortfall <= 0:
            continue
        codes = codes_of[name]
        counts = np.bincount(codes)
        is_rare = counts * len(picks) < table.n
        common = np.flatnonzero(~is_rare).tolist()
        expected = _chances_of_showing(counts, len(picks))[is_rare].sum()
        n_rare = min(int(np.ceil(expected)), len(picks) - len(common))
        columns[name] = np.where(is_rare[codes], -1, codes)
        limits[name] = dict.fromkeys(common, (1, None))
        if n_rare:
            limits[name][-1] = (n_rare, None)
            columns[f"each {name}"] = codes
            limits[f"each {name}"] = dict.fromkeys(np.flatnonzero(is_rare).tolist(), 1)
    if not columns:
        return None
    return label_columns(columns, "quotas"), limits


def _chances_of_showing(counts: Indices, n_picks: int) -> Floats:
    """Return, for labels with these numbers of rows, the chance that random rows include each."""
    return stats.hypergeom.sf(0, counts.sum(), counts, n_picks)
