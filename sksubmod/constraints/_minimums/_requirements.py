"""Ranges on counts, and budgets; and the rows, sorted into kinds that those cannot tell apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import inverse, ranks_within
from sksubmod._utils.types import Floats, Indices, Mask, Matrix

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
    costs: Floats  # n × budgets
    budgets: Floats

    @classmethod
    def of_size(cls, n: int, least: int, most: int | None) -> "Requirements":
        """Just a range of sizes."""
        everyone = sparse.csr_matrix(np.ones((n, 1), dtype=bool))
        ends = np.array([least]), np.array([NO_MOST if most is None else most])
        names = [("n_select", None, None)]
        return cls(
            everyone,
            *ends,
            names,
            np.zeros(1, int),
            np.zeros(1, bool),
            np.empty((n, 0)),
            np.empty(0),
        )

    def with_groups(
        self,
        membership: Matrix,
        least: Indices,
        most: Indices,
        names: Sequence[Any],
        families: Indices,
        soft: Mask,
    ) -> "Requirements":
        """These requirements, and ranges on further groups."""
        return replace(
            self,
            membership=sparse.hstack([self.membership, membership], format="csr"),
            least=np.append(self.least, least),
            most=np.append(self.most, most),
            names=[*self.names, *names],
            families=np.append(self.families, families + self.families.max() + 1),
            soft=np.append(self.soft, soft),
        )

    def with_budgets(self, costs: Floats, budgets: Floats) -> "Requirements":
        """These requirements, and further budgets."""
        return replace(
            self, costs=np.hstack([self.costs, costs]), budgets=np.append(self.budgets, budgets)
        )

    def with_size(self, least: int, most: int) -> "Requirements":
        """These requirements, and another range of sizes."""
        lows, highs = self.least.copy(), self.most.copy()
        lows[0], highs[0] = max(lows[0], least), min(highs[0], most)
        return replace(self, least=lows, most=highs)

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


def pattern_marks(membership: Matrix) -> np.ndarray:
    """A number for each row, which rows share just if they have the same groups."""
    marks = np.random.default_rng(0).integers(2**63, size=membership.shape[1], dtype=np.uint64)
    return membership @ marks  # sums wrap around; a clash has a chance of 2⁻⁶³


class Kinds:
    """Rows of one *pattern* have the same groups, and rows of one *kind* also the same costs.

    Kinds are ordered by pattern, and within it from cheap to dear.
    """

    def __init__(self, needs: Requirements, ground: Indices) -> None:
        marks, costs = pattern_marks(needs.membership)[ground], needs.costs[ground]
        shares = costs @ inverse(needs.budgets)
        order = np.lexsort((*costs.T, shares, marks))
        new_pattern = np.ones(len(order), dtype=bool)
        new_pattern[1:] = marks[order[1:]] != marks[order[:-1]]
        new_kind = new_pattern.copy()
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
