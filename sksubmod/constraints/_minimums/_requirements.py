"""Ranges on counts, and budgets; and the rows, sorted into kinds that those cannot tell apart."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import inverse, ranks_within
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints._group_limits import group_patterns
from sksubmod.constraints._knapsack import BUDGET_TOLERANCE, total_costs
from sksubmod.constraints._shares import counts_for_shares, no_shares

NO_MAXIMUM = 2**40  # more than any count, and still safe to add to

# Kinds are "tangled" from these numbers on, as long as their dense table stays small.
_MIN_TANGLED_GROUPS_PER_ROW = 8
_MIN_TANGLED_KINDS = 1001
_MAX_TANGLED_ENTRIES = 2**24

# What a message calls a group: "n_select", "group" or "class"; then its column and its label.
GroupName = tuple[str, Hashable, Hashable]


@dataclass(frozen=True)
class Requirements:
    """Between `least[g]` and `most[g]` rows of each group g, at costs within the budgets.

    Group 0 holds every row, so its range is that of the size. Fixed rows, which are in the set
    already, have been taken off the ranges and the budgets. So `least` can be negative.
    """

    membership: Matrix  # n × groups, boolean CSR
    least: Indices
    most: Indices  # NO_MAXIMUM where there is none
    names: Sequence[GroupName]
    families: Indices  # groups from one column of labels share a number
    soft: Mask  # the range comes from an exact share, and may bend if no set meets it
    shares: Floats  # as in `counts_for_shares`; NaN where a limit does not move with the size
    costs: Floats  # n × budgets
    budgets: Floats
    fixed_counts: Indices  # the number of fixed rows in each group
    fixed_costs: Floats  # what the fixed rows took off each budget

    @classmethod
    def of_size(cls, n: int, least: int, most: int | None) -> "Requirements":
        """Return the requirements of just a range of sizes."""
        return cls(
            membership=sparse.csr_matrix(np.ones((n, 1), dtype=bool)),
            least=np.array([least]),
            most=np.array([NO_MAXIMUM if most is None else most]),
            names=[("n_select", None, None)],
            families=np.zeros(1, dtype=int),
            soft=np.zeros(1, dtype=bool),
            shares=no_shares(1),
            costs=np.empty((n, 0)),
            budgets=np.empty(0),
            fixed_counts=np.zeros(1, dtype=int),
            fixed_costs=np.empty(0),
        )

    @property
    def n_groups(self) -> int:
        """The number of groups, with group 0."""
        return len(self.least)

    @property
    def n_fixed(self) -> int:
        """The number of rows that are in the set already."""
        return int(self.fixed_counts[0])

    @property
    def allowances(self) -> Floats:
        """The budgets, widened by their rounding error."""
        return self.budgets * (1 + BUDGET_TOLERANCE)

    def with_groups(
        self,
        membership: Matrix,
        least: Indices,
        most: Indices,
        names: Sequence[GroupName],
        families: Indices,
        soft: Mask,
        shares: Floats | None = None,
    ) -> "Requirements":
        """Return these requirements, with ranges on further groups."""
        if shares is None:
            shares = no_shares(len(least))
        first_new_family = self.families.max() + 1
        return replace(
            self,
            membership=sparse.hstack([self.membership, membership], format="csr"),
            least=np.append(self.least, least),
            most=np.append(self.most, most),
            names=[*self.names, *names],
            families=np.append(self.families, families + first_new_family),
            soft=np.append(self.soft, soft),
            shares=np.vstack([self.shares, shares]),
            fixed_counts=np.append(self.fixed_counts, np.zeros_like(least)),
        )

    def with_budgets(self, costs: Floats, budgets: Floats) -> "Requirements":
        """Return these requirements, with further budgets."""
        return replace(
            self,
            costs=np.hstack([self.costs, costs]),
            budgets=np.append(self.budgets, budgets),
            fixed_costs=np.append(self.fixed_costs, np.zeros(len(budgets))),
        )

    def without_budgets(self) -> "Requirements":
        """Return just the ranges."""
        return replace(self, costs=self.costs[:, :0], budgets=np.empty(0), fixed_costs=np.empty(0))

    def with_size(self, least_size: int, most_size: int) -> "Requirements":
        """Return these requirements, with a size that must also lie in this range."""
        least = self.least.copy()
        least[0] = max(least[0], least_size)
        most = self.most.copy()
        most[0] = min(most[0], most_size)
        return replace(self, least=least, most=most)

    def resized(self, size: int) -> "Requirements":
        """Return these requirements for exactly `size` rows. Limits that are shares move too."""
        moved_least, moved_most = counts_for_shares(self.shares, size + self.n_fixed)
        least = np.where(np.isnan(moved_least), self.least, moved_least - self.fixed_counts)
        most = np.where(np.isnan(moved_most), self.most, moved_most - self.fixed_counts)
        least[0] = size
        most[0] = size
        return replace(self, least=least.astype(np.intp), most=most.astype(np.intp))

    def widened(self, rows: Indices) -> "Requirements":
        """Return the nearest requirements that `rows` meet."""
        counts = self.counts(rows)
        return replace(
            self,
            least=np.minimum(self.least, counts),
            most=np.maximum(self.most, counts),
            budgets=np.maximum(self.budgets, self.spent(rows)),
        )

    def after(self, picks: Indices) -> "Requirements":
        """Return what is left to do once `picks` are fixed."""
        if not len(picks):
            return self
        counts = self.counts(picks)
        spent = self.spent(picks)
        return replace(
            self,
            least=self.least - counts,
            most=np.where(self.most < NO_MAXIMUM, self.most - counts, NO_MAXIMUM),
            budgets=(self.allowances - spent).clip(0),
            fixed_counts=self.fixed_counts + counts,
            fixed_costs=self.fixed_costs + spent,
        )

    def take(self, rows: Indices) -> "Requirements":
        """Return the same requirements on some of the rows."""
        return replace(self, membership=self.membership[rows], costs=self.costs[rows])

    def counts(self, rows: Indices) -> Indices:
        """Return how many of `rows` each group has."""
        return np.bincount(self.membership[rows].indices, minlength=self.n_groups)

    def spent(self, rows: Indices) -> Floats:
        """Return what `rows` take of each budget."""
        return total_costs(self.costs, rows)

    def misses(self, rows: Indices) -> Floats:
        """Return by how much `rows` miss each range, and then each budget; 0 where they meet it."""
        counts = self.counts(rows)
        outside_range = np.maximum(self.least - counts, counts - self.most)
        over_budget = self.spent(rows) - self.allowances
        return np.append(outside_range, over_budget).clip(0)


class Kinds:
    """The rows of a ground set, sorted into kinds whose rows are interchangeable.

    Rows of one *pattern* have the same groups, and rows of one *kind* also have the same costs.
    So a search needs to find only *amounts*: how many rows to take of each kind. Kinds are
    numbered pattern by pattern, and within a pattern from cheap to dear. With `one_row_each`,
    every row is a kind of its own.

    Attributes
    ----------
    of_row : the kind of each row, or -1 outside the ground set.
    sizes, costs, pattern : the number of rows, the costs and the pattern of each kind.
    cost_shares : each kind's shares of the budgets, added up.
    starts : the first kind of each pattern, and then the number of kinds.
    membership : a boolean CSR matrix of patterns × groups.
    groups : the same as a table with each pattern's group numbers. Short rows are padded with
        the number of groups, so read it through `by_pattern`.
    """

    def __init__(self, needs: Requirements, ground: Indices, *, one_row_each: bool = False) -> None:
        self.one_row_each = one_row_each
        self._n_groups = needs.n_groups

        # Sort the rows by pattern, and then by cost, so that equal rows are neighbours.
        patterns = group_patterns(needs.membership)[ground]
        costs = needs.costs[ground]
        cost_shares = costs @ inverse(needs.budgets)
        order = np.lexsort((*costs.T, cost_shares, patterns))
        sorted_patterns = patterns[order]
        sorted_costs = costs[order]

        # A new pattern or kind starts wherever a row differs from the one before it.
        starts_pattern = np.ones(len(order), dtype=bool)
        starts_pattern[1:] = sorted_patterns[1:] != sorted_patterns[:-1]
        starts_kind = starts_pattern | one_row_each
        starts_kind[1:] |= (sorted_costs[1:] != sorted_costs[:-1]).any(axis=1)
        n_patterns = np.count_nonzero(starts_pattern)

        self.of_row = np.full(needs.membership.shape[0], -1)
        self.of_row[ground[order]] = starts_kind.cumsum() - 1
        self.sizes = np.bincount(self.of_row[ground])
        self.costs = sorted_costs[starts_kind]
        self.cost_shares = cost_shares[order[starts_kind]]
        self.pattern = (starts_pattern.cumsum() - 1)[starts_kind]
        self.starts = np.searchsorted(self.pattern, np.arange(n_patterns + 1))
        self.membership = needs.membership[ground[order[starts_pattern]]]
        self.groups = _padded_groups(self.membership)

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def max_groups_per_row(self) -> int:
        """The most groups that one row is in, with group 0."""
        return self.groups.shape[1]

    def by_pattern(self, values: np.ndarray, padding: float) -> np.ndarray:
        """Return a table that has, for each pattern, the `values` of its groups and `padding`."""
        return np.append(values, padding)[self.groups]

    def groups_of(self, kind: int) -> Indices:
        """Return the groups that the rows of one kind are in."""
        groups = self.groups[self.pattern[kind]]
        return groups[groups < self._n_groups]

    def with_room(self, most: Indices) -> Mask:
        """Return, for each pattern, whether all its groups may take another row."""
        return np.asarray(self.by_pattern(most > 0, padding=True).all(axis=1))

    def counts(self, amounts: Indices) -> Indices:
        """Return the count of each group, for so many rows of each kind."""
        used = np.flatnonzero(amounts > 0)
        groups = self.groups[self.pattern[used]].ravel()
        weights = amounts[used].repeat(self.max_groups_per_row)
        counts = np.bincount(groups, weights, minlength=self._n_groups + 1)
        return counts[: self._n_groups].astype(np.intp)  # without the padding's count

    def amounts(self, rows: Indices) -> Indices:
        """Return how many of `rows` are of each kind."""
        return np.bincount(self.of_row[rows], minlength=len(self))

    def rows(self, amounts: Indices) -> Indices:
        """Return the first so many rows of each kind."""
        ground = np.flatnonzero(self.of_row >= 0)
        kinds = self.of_row[ground]
        rank_in_kind = ranks_within(kinds, np.arange(len(kinds)))
        return ground[rank_in_kind < amounts[kinds]]

    @cached_property
    def tangled(self) -> bool:
        """Whether there are no costs, and many kinds in many groups, as with ten tags a row."""
        return (
            self.costs.shape[1] == 0
            and self.max_groups_per_row >= _MIN_TANGLED_GROUPS_PER_ROW
            and len(self) >= _MIN_TANGLED_KINDS
            and len(self) * self._n_groups <= _MAX_TANGLED_ENTRIES
        )

    @cached_property
    def indicators(self) -> Floats:
        """Each kind's groups as 0 and 1, and a last row of zeros that stands for no kind."""
        table = self.membership[self.pattern].astype(np.float32).toarray()
        return np.pad(table, [(0, 1), (0, 0)])


def _padded_groups(membership: Matrix) -> Indices:
    """Return each row's group numbers as a table, padded with the number of groups."""
    n_rows, n_groups = membership.shape
    lengths = np.diff(membership.indptr)
    width = lengths.max(initial=1)
    table = np.full((n_rows, width), n_groups)
    table[np.arange(width) < lengths[:, None]] = membership.indices
    return np.asfortranarray(table)  # sums over a few long columns are quick
