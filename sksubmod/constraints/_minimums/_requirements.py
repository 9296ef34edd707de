"""Ranges on counts, and budgets; and the rows, sorted into kinds that those cannot tell apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import fsum
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import inverse, ranks_within
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints._group_limits import group_patterns
from sksubmod.constraints._shares import counts_for_shares

NO_MOST = 2**40


@dataclass(frozen=True)
class Requirements:
    """Between `least[g]` and `most[g]` rows of each group g, at costs within the budgets.

    Group 0 holds every row, so it bounds the size.
    """

    membership: Matrix  # n × groups, boolean CSR
    least: Indices
    most: Indices
    names: Sequence[Any]  # each group's (argument, column, label), for messages
    families: Indices  # groups from one column share a number
    soft: Mask  # the range comes from a named rule, and may bend
    shares: Floats  # as in `counts_for_shares`; NaN where a limit does not move with the size
    costs: Floats  # n × budgets
    budgets: Floats
    held: Any = 0  # each group's rows that are in already, and taken off its range
    paid: Any = 0.0  # what those took off each budget

    @classmethod
    def of_size(cls, n: int, least: int, most: int | None) -> "Requirements":
        """Just a range of sizes."""
        everyone = sparse.csr_matrix(np.ones((n, 1), dtype=bool))
        ends = np.array([least]), np.array([NO_MOST if most is None else most])
        rule = np.zeros(1, int), np.zeros(1, bool), np.full((1, 3), np.nan)
        names = [("n_select", None, None)]
        return cls(everyone, *ends, names, *rule, np.empty((n, 0)), np.empty(0))

    def with_groups(
        self,
        membership: Matrix,
        least: Indices,
        most: Indices,
        names: Sequence[Any],
        families: Indices,
        soft: Mask,
        shares: Floats | None = None,
    ) -> "Requirements":
        """These requirements, and ranges on further groups."""
        shares = np.full((len(least), 3), np.nan) if shares is None else shares
        return replace(
            self,
            membership=sparse.hstack([self.membership, membership], format="csr"),
            least=np.append(self.least, least),
            most=np.append(self.most, most),
            names=[*self.names, *names],
            families=np.append(self.families, families + self.families.max() + 1),
            soft=np.append(self.soft, soft),
            held=np.append(self.held + 0 * self.least, 0 * least),
            shares=np.vstack([self.shares, shares]),
        )

    def with_budgets(self, costs: Floats, budgets: Floats) -> "Requirements":
        """These requirements, and further budgets."""
        costs, paid = (
            np.hstack([self.costs, costs]),
            np.append(self.paid + 0 * self.budgets, 0 * budgets),
        )
        return replace(self, costs=costs, budgets=np.append(self.budgets, budgets), paid=paid)

    def with_size(self, least: int, most: int) -> "Requirements":
        """These requirements, and another range of sizes."""
        lows, highs = self.least.copy(), self.most.copy()
        lows[0], highs[0] = max(lows[0], least), min(highs[0], most)
        return replace(self, least=lows, most=highs)

    def resized(self, size: int) -> "Requirements":
        """These requirements for exactly `size` rows, which moves the limits that are shares."""
        lows, highs = np.array(counts_for_shares(self.shares, size + self.n_held)) - self.held
        least = np.where(np.isnan(lows), self.least, lows).astype(np.intp)
        most = np.where(np.isnan(highs), self.most, highs).astype(np.intp)
        least[0] = most[0] = size
        return replace(self, least=least, most=most)

    def widened(self, rows: Indices) -> "Requirements":
        """The nearest requirements that `rows` meet."""
        counts, budgets = self.counts(rows), np.maximum(self.budgets, self.spent(rows))
        least, most = np.minimum(self.least, counts), np.maximum(self.most, counts)
        return replace(self, least=least, most=most, budgets=budgets)

    def after(self, picks: Indices) -> "Requirements":
        """What is left to do once `picks` are in."""
        if not len(picks):
            return self
        counts, spent = self.counts(picks), self.spent(picks)
        return replace(
            self,
            least=self.least - counts,
            most=np.where(self.most < NO_MOST, self.most - counts, NO_MOST),
            budgets=(self.allowances - spent).clip(0),
            held=self.held + counts,
            paid=self.paid + spent,
        )

    @property
    def n_held(self) -> int:
        """The number of rows that are in already."""
        return int(np.ravel(self.held)[0])

    def take(self, rows: Indices) -> "Requirements":
        """The same on some of the rows."""
        return replace(self, membership=self.membership[rows], costs=self.costs[rows])

    @property
    def allowances(self) -> Floats:
        """The budgets, widened so that three costs of 0.1 fit in 0.3."""
        return self.budgets * (1 + 1e-14)

    def counts(self, rows: Indices) -> Indices:
        """How many of `rows` each group has."""
        return np.bincount(self.membership[rows].indices, minlength=len(self.least))

    def spent(self, rows: Indices) -> Floats:
        """What `rows` take of each budget."""
        return np.array([fsum(column) for column in self.costs[rows].T.tolist()])

    def misses(self, rows: Indices) -> Floats:
        """By how much `rows` miss each range, and then each budget."""
        counts = self.counts(rows)
        ranges = np.maximum(self.least - counts, counts - self.most)
        return np.append(ranges, self.spent(rows) - self.allowances).clip(0)


class Kinds:
    """Rows of one *pattern* have the same groups, and rows of one *kind* also the same costs.

    Kinds are ordered by pattern, and within it from cheap to dear. With `single`, each row is one.
    """

    def __init__(self, needs: Requirements, ground: Indices, *, single: bool = False) -> None:
        self.single = single
        marks, costs = group_patterns(needs.membership)[ground], needs.costs[ground]
        shares = costs @ inverse(needs.budgets)
        order = np.lexsort((*costs.T, shares, marks))
        new_pattern = np.ones(len(order), dtype=bool)
        new_pattern[1:] = marks[order[1:]] != marks[order[:-1]]
        new_kind = new_pattern | single
        new_kind[1:] |= (costs[order[1:]] != costs[order[:-1]]).any(axis=1)

        self.of_row = np.full(needs.membership.shape[0], -1)  # -1 outside the ground set
        self.of_row[ground[order]] = new_kind.cumsum() - 1
        self.sizes = np.bincount(self.of_row[ground])
        self.costs, self.shares = costs[order[new_kind]], shares[order[new_kind]]
        self.pattern = (new_pattern.cumsum() - 1)[new_kind]
        self.starts = np.searchsorted(self.pattern, np.arange(np.count_nonzero(new_pattern) + 1))
        self.membership = needs.membership[ground[order[new_pattern]]]  # patterns × groups
        # The same as a table of group numbers, padded with a group that does not exist.
        lengths = np.diff(self.membership.indptr)
        self.groups = np.full((len(lengths), lengths.max(initial=1)), len(needs.least))
        self.groups[np.arange(self.groups.shape[1]) < lengths[:, None]] = self.membership.indices
        self.groups = np.asfortranarray(self.groups)  # sums over a few long columns are quick

    def counts(self, amounts: Indices) -> Indices:
        """The count of each group, for so many rows of each kind."""
        used, n_groups = np.flatnonzero(amounts > 0), self.membership.shape[1]
        groups = self.groups[self.pattern[used]]
        counts = np.bincount(groups.ravel(), amounts[used].repeat(groups.shape[1]), n_groups + 1)
        return counts[:n_groups].astype(np.intp)

    def rows(self, amounts: Indices) -> Indices:
        """The first so many rows of each kind."""
        ground = np.flatnonzero(self.of_row >= 0)
        kinds = self.of_row[ground]
        return ground[ranks_within(kinds, np.arange(len(kinds))) < amounts[kinds]]

    @cached_property
    def tangled(self) -> bool:
        """Whether there are no costs, and many kinds in many groups, as with ten tags a row."""
        n_entries = len(self.sizes) * self.membership.shape[1]
        many = self.groups.shape[1] > 7 and len(self.sizes) > 1000
        return many and n_entries <= 2**24 and not self.costs.shape[1]

    @cached_property
    def table(self) -> Floats:
        """Each kind's groups as 0 and 1, and a last row for no kind."""
        return np.pad(self.membership[self.pattern].astype(np.float32).toarray(), [(0, 1), (0, 0)])
