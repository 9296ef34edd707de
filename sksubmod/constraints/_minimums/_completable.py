"""The sets that can still be completed to meet all the quotas.

Every subset of such a set is one too, so the algorithms apply as they are, and a last stage adds
the rows that are still needed. For groups that do not overlap, the system is a matroid (El Halabi
et al., NeurIPS 2020), and counts alone decide. Otherwise a run holds one completion in reserve. A
row that it contains fits at once, and for any other the completion is mended.
"""

from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import inverse, without
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.constraints._base import BaseConstraint, Inequalities, LimitState
from sksubmod.constraints._group_limits import group_patterns
from sksubmod.constraints._minimums._completion import Gap, Undecided, exchange, solve
from sksubmod.constraints._minimums._conflicts import bend, least_change
from sksubmod.constraints._minimums._requirements import NO_MOST, Kinds, Requirements

# A run's calls of the solver are bounded by counts, never by the clock, so that results repeat.
# After that, a row that exchanges cannot fit in is passed over. The reserve is still there.
_EFFORT = 20_000
_EFFORT_PER_CALL = 200  # and one more for each kind
_MAX_NODES = 200
_KINDS_PER_TRY = 10  # where they are tangled, the solver is too slow, and exchanges are counted


class Completable(BaseConstraint):
    """The subsets of `ground` that some set meeting `needs` contains. Raises if there is none.

    `witness` is such a set, if one is known that also meets another constraint.
    """

    has_minimums = True

    def __init__(
        self, needs: Requirements, ground: Indices, witness: Indices | None = None
    ) -> None:
        self.n, self.ground, self._witness = needs.membership.shape[0], ground, witness
        self._kinds = kinds = Kinds(needs, ground)
        reserve = complete(needs, kinds)
        if reserve is None:
            if witness is None:
                needs, witness = bend(needs, kinds, partial(least_change, kinds))
            reserve = np.bincount(kinds.of_row[witness], minlength=len(kinds.sizes))
        self.needs, self._reserve = needs, reserve
        self.k = self.overlap = max(1, kinds.groups.shape[1] - 1)
        self.proven = self.extendible = kinds.groups.shape[1] <= 2 and not len(needs.budgets)
        self._partitions = _partitions(needs, kinds)

    def resume(self, picks: Indices) -> LimitState:
        gap = _gap(self.needs, self._kinds, picks)
        reserve = None if len(picks) else self._reserve
        return _State(self.needs, self._kinds, self._partitions, gap, reserve, self.proven)

    def patterns(self) -> np.ndarray:
        return group_patterns(self.needs.membership)

    def cost_shares(self) -> Floats:
        return self.needs.costs * inverse(self.needs.budgets)

    def completion(self) -> Indices:
        return self._kinds.rows(self._reserve) if self._witness is None else self._witness

    def take(self, rows: Indices, candidates: Mask) -> BaseConstraint:
        witness = None if self._witness is None else np.searchsorted(rows, self._witness)
        ground = np.flatnonzero(candidates & (self._kinds.of_row[rows] >= 0))
        return Completable(self.needs.take(rows), ground, witness)

    def after(self, picks: Indices) -> BaseConstraint:
        return Completable(self.needs.after(picks), without(self.ground, picks))

    def without_budgets(self) -> "Completable":
        free = replace(self.needs, costs=self.needs.costs[:, :0], budgets=np.empty(0))
        return Completable(free, self.ground)

    @property
    def size_limit(self) -> int:
        return min(self.needs.most.item(0), self.n + 1)

    @property
    def max_size(self) -> int:
        return min(len(self.ground), self.size_limit)

    def inequalities(self) -> Inequalities:
        needs, members = self.needs, self.needs.membership.T.tocsr().astype(np.float64)
        tops, lows = needs.most < NO_MOST, needs.least > 0
        A = sparse.vstack([members[tops], sparse.csr_matrix(needs.costs.T), -members[lows]], "csr")
        return Inequalities(
            A, np.concatenate([needs.most[tops], needs.allowances, -needs.least[lows]])
        )


def _gap(needs: Requirements, kinds: Kinds, picks: Indices) -> Gap:
    counts = needs.counts(picks) if len(picks) else 0
    money = needs.allowances - needs.spent(picks)
    stock = kinds.sizes - np.bincount(kinds.of_row[picks], minlength=len(kinds.sizes))
    return Gap(needs.least - counts, needs.most - counts, np.maximum(money, 0), stock)


def complete(needs: Requirements, kinds: Kinds, gap: Gap | None = None) -> Indices | None:
    """Exchanges take a step per row, so many rows of few kinds go straight to the solver."""
    gap, amounts = gap or _gap(needs, kinds, np.empty(0, np.intp)), None
    if gap.least.max() <= max(100, len(kinds.sizes)):
        amounts = exchange(needs, kinds, gap, np.zeros_like(gap.stock))
    return solve(needs, kinds, gap) if amounts is None else amounts


def _partitions(needs: Requirements, kinds: Kinds) -> list[Mask]:
    """The families of groups in which no row has two."""
    if kinds.groups.shape[1] <= 2:
        return [needs.families > 0]
    families = [needs.families == family for family in np.unique(needs.families[1:])]
    return [f for f in families if np.append(f, False)[kinds.groups].sum(axis=1).max() <= 1]


class _State(LimitState):
    def __init__(
        self,
        needs: Requirements,
        kinds: Kinds,
        partitions: list[Mask],
        gap: Gap,
        reserve: Indices | None,
        counts_decide: bool,
    ) -> None:
        self._needs, self._kinds, self._partitions, self._gap = needs, kinds, partitions, gap
        self._counts_decide = counts_decide
        self._reserve = None if reserve is None else reserve.copy()
        self._trial: tuple[int, Indices] | None = None  # a kind, and the reserve that goes with it
        self._effort, self._tries = _EFFORT, len(kinds.sizes) // _KINDS_PER_TRY
        self._open: Any = None  # by pattern
        self._n_free_adds = 0  # so many rows can be added before a partition could become tight
        self._review()

    def _review(self) -> None:
        """Close the patterns that are in a full group, or would take a seat that is spoken for."""
        gap, groups = self._gap, self._kinds.groups
        self._open = np.append(gap.most > 0, True)[groups].all(axis=1)
        self._n_free_adds = NO_MOST
        for family in self._partitions:
            if (slack := int(gap.most[0] - gap.least[family].clip(0).sum())) <= 0:
                self._open &= np.append(family & (gap.least > 0), False)[groups].any(axis=1)
            else:
                self._n_free_adds = min(self._n_free_adds, slack)

    def screen(self, candidates: Indices) -> Mask:
        if not len(self._open):  # there is no row to pick from
            return np.zeros(len(candidates), dtype=bool)
        kinds, of_row = self._kinds, self._kinds.of_row[candidates]
        passed = (of_row >= 0) & self._open[kinds.pattern[of_row]] & (self._gap.stock[of_row] > 0)
        if len(self._gap.money):
            passed &= (kinds.costs[of_row] <= self._gap.money).all(axis=1)
        return passed

    def needed(self, candidates: Indices) -> Mask:
        if not len(self._open):
            return self.screen(candidates)
        by_pattern: Any = np.append(self._gap.least > 0, False)[self._kinds.groups].any(axis=1)
        return by_pattern[self._kinds.pattern[self._kinds.of_row[candidates]]]

    def feasible(self, candidates: Indices) -> Mask:
        passed, of_row = self.screen(candidates), self._kinds.of_row[candidates]
        if not self._counts_decide:
            barred = [k for k in np.unique(of_row[passed]).tolist() if not self._fits(k, None)]
            passed &= ~np.isin(of_row, barred)
        return passed

    def admits(self, row: int) -> bool:
        if self._counts_decide:
            return True
        kinds, kind, stock = self._kinds, self._kinds.of_row.item(row), self._gap.stock
        if not stock[kind]:
            return False
        reserve = self._completion()
        with suppress(Undecided):
            if self._fits(kind, _MAX_NODES):
                return True
        # What does not fit now never will, and nor will a dearer row of the same groups.
        rest = np.arange(kind, kinds.starts[kinds.pattern[kind] + 1])
        dearer = rest[(kinds.costs[rest] >= kinds.costs[kind]).all(axis=1)]
        stock[dearer] = reserve[dearer]
        return False

    def _completion(self) -> Indices:
        if self._reserve is None:
            self._reserve = complete(self._needs, self._kinds, self._gap)
        if self._reserve is None:
            raise ValueError("These rows cannot be completed to meet the quotas.")
        return self._reserve

    def _fits(self, kind: int, most_nodes: int | None) -> bool:
        needs, kinds, reserve = self._needs, self._kinds, self._completion()
        if reserve[kind]:
            return True
        counted = kinds.tangled and most_nodes is not None
        if counted and self._tries <= 0:
            return False
        gap = deepcopy(self._gap)
        self._advance(gap, kind)
        amounts = exchange(needs, kinds, gap, reserve)
        if counted:
            self._tries -= 3 if amounts is None else 1
        elif amounts is None and (most_nodes is None or self._effort > 0):
            self._effort -= _EFFORT_PER_CALL + int(np.count_nonzero(self._open[kinds.pattern]))
            amounts = solve(needs, kinds, gap, most_nodes)
        self._trial = None if amounts is None else (kind, amounts)
        return amounts is not None

    def _advance(self, gap: Gap, kind: int) -> Indices:
        groups = self._kinds.groups[self._kinds.pattern[kind]]
        groups = groups[groups < len(gap.least)]
        gap.least[groups] -= 1
        gap.most[groups] -= 1
        gap.stock[kind] -= 1
        if len(gap.money):
            np.maximum(gap.money - self._kinds.costs[kind], 0, out=gap.money)
        return groups

    def add(self, row: int) -> None:
        kind = self._kinds.of_row.item(row)
        if self._reserve is not None and self._reserve[kind]:
            self._reserve[kind] -= 1
        else:
            self._reserve = self._trial[1] if self._trial and self._trial[0] == kind else None
        self._trial = None
        groups = self._advance(self._gap, kind)
        self._n_free_adds -= 1
        if not (
            self._n_free_adds and self._gap.least[groups].all() and self._gap.most[groups].all()
        ):
            self._review()
