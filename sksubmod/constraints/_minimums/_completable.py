"""The sets that can still be completed to meet all the quotas.

Every subset of such a set is one too, so the algorithms apply as they are, and a last stage adds
the rows that are still needed. For groups that do not overlap, the system is a matroid (El Halabi
et al., NeurIPS 2020), and counts alone decide. Otherwise a run keeps one completion in *reserve*. A
row that the reserve contains fits at once, and any other fits if the reserve can be mended for it.
"""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import inverse, without
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.constraints._base import BaseConstraint, Inequalities, LimitState
from sksubmod.constraints._group_limits import group_patterns
from sksubmod.constraints._minimums._completion import (
    Remainder,
    Undecided,
    complete,
    exchange,
    solve,
)
from sksubmod.constraints._minimums._conflicts import bend, nearest_miss
from sksubmod.constraints._minimums._requirements import NO_MAXIMUM, Kinds, Requirements

# The work that one run spends on mending its reserve is bounded by counts, never by the clock, so
# that results repeat. Once it is used up, rows that are hard to fit in are passed over. The run
# still meets the quotas, because the reserve is still there.
_MAX_SOLVER_EFFORT = 20_000
_EFFORT_PER_CALL = 200  # and one more for each kind in the program
_MAX_NODES = 200  # of branch and bound, in one call

# For tangled kinds the solver is too slow, and it is the local searches that are counted.
_KINDS_PER_SEARCH = 10
_FAILED_SEARCH_COST = 3  # one that fails takes all its steps


class Completable(BaseConstraint):
    """The subsets of `ground` that are part of some set that meets `needs`.

    If no set meets `needs`, its soft ranges bend, or else `ImpossibleQuotasError` is raised.
    `witness` is a set that meets `needs`, if one is known that also meets another constraint.
    """

    has_minimums = True

    def __init__(
        self, needs: Requirements, ground: Indices, witness: Indices | None = None
    ) -> None:
        self.n = needs.membership.shape[0]
        self.ground = ground
        self._witness = witness

        kinds = Kinds(needs, ground)
        reserve = complete(needs, kinds)
        if reserve is None:
            if witness is None:
                needs, witness = bend(needs, kinds, partial(nearest_miss, kinds))
            reserve = kinds.amounts(witness)
        self.needs = needs
        self._kinds = kinds
        self._reserve = reserve
        self._disjoint_families = _disjoint_families(needs, kinds)

        # Group 0, the size, adds nothing to the overlap.
        self.overlap = max(1, kinds.max_groups_per_row - 1)
        self.k = self.overlap
        self._is_matroid = self.overlap == 1 and not len(needs.budgets)
        self.proven = self._is_matroid
        self.extendible = self._is_matroid

    def resume(self, picks: Indices) -> LimitState:
        # The known reserve completes the empty set. Another is found only when it is needed.
        reserve = None if len(picks) else self._reserve.copy()
        return _CompletableState(
            self.needs,
            self._kinds,
            self._disjoint_families,
            Remainder.after(picks, self.needs, self._kinds),
            reserve,
            counts_decide=self._is_matroid,
        )

    def patterns(self) -> np.ndarray:
        return group_patterns(self.needs.membership)

    def cost_shares(self) -> Floats:
        return self.needs.costs * inverse(self.needs.budgets)

    def completion(self) -> Indices:
        if self._witness is not None:
            return self._witness
        return self._kinds.rows(self._reserve)

    def take(self, rows: Indices, candidates: Mask) -> BaseConstraint:
        witness = None if self._witness is None else np.searchsorted(rows, self._witness)
        in_ground = self._kinds.of_row[rows] >= 0
        return Completable(self.needs.take(rows), np.flatnonzero(candidates & in_ground), witness)

    def after(self, picks: Indices) -> BaseConstraint:
        return Completable(self.needs.after(picks), without(self.ground, picks))

    def without_budgets(self) -> "Completable":
        """Return the same quotas, whatever the rows cost."""
        return Completable(self.needs.without_budgets(), self.ground)

    @property
    def size_limit(self) -> int:
        return min(self.needs.most.item(0), self.n + 1)

    @property
    def max_size(self) -> int:
        return min(len(self.ground), self.size_limit)

    def inequalities(self) -> Inequalities:
        needs = self.needs
        members = needs.membership.T.tocsr().astype(np.float64)
        has_maximum = needs.most < NO_MAXIMUM
        has_minimum = needs.least > 0
        left_sides = [members[has_maximum], sparse.csr_matrix(needs.costs.T), -members[has_minimum]]
        right_sides = [needs.most[has_maximum], needs.allowances, -needs.least[has_minimum]]
        return Inequalities(sparse.vstack(left_sides, format="csr"), np.concatenate(right_sides))


def _disjoint_families(needs: Requirements, kinds: Kinds) -> list[Mask]:
    """Return, as masks over the groups, the families in which no row has two groups.

    The minimums of such a family add up, since no row counts towards two of them.
    """
    if kinds.max_groups_per_row <= 2:  # all the groups but group 0 are disjoint
        return [needs.families > 0]
    disjoint = []
    for number in np.unique(needs.families[1:]):
        family = needs.families == number
        if kinds.by_pattern(family, padding=False).sum(axis=1).max() <= 1:
            disjoint.append(family)
    return disjoint


class _CompletableState(LimitState):
    """One run's remainder, and a reserve that completes its picks.

    `screen` goes by counts and costs alone, which is exact if `counts_decide`. Otherwise `admits`
    and `feasible` go on to look for a completion that has the row.
    """

    def __init__(
        self,
        needs: Requirements,
        kinds: Kinds,
        disjoint_families: list[Mask],
        left: Remainder,
        reserve: Indices | None,
        *,
        counts_decide: bool,
    ) -> None:
        self._needs = needs
        self._kinds = kinds
        self._disjoint_families = disjoint_families
        self._left = left
        self._reserve = reserve  # amounts; None while no completion is known
        self._counts_decide = counts_decide

        # The reserve that `_fits` last found, by the kind whose addition it would follow.
        self._reserve_after: dict[int, Indices] = {}
        self._solver_effort_left = _MAX_SOLVER_EFFORT
        self._searches_left = len(kinds) // _KINDS_PER_SEARCH
        self._update_open_patterns()

    def _update_open_patterns(self) -> None:
        """Close the patterns that are in a full group, or would take a pick that another needs."""
        left = self._left
        self._is_open = self._kinds.with_room(left.most)

        # If a family's minimums take all the picks that are left, each pick must serve one of them.
        # Otherwise, note how many rows can be added before that could happen.
        self._adds_until_update = NO_MAXIMUM
        for family in self._disjoint_families:
            n_free_picks = int(left.most[0] - left.least[family].clip(0).sum())
            if n_free_picks > 0:
                self._adds_until_update = min(self._adds_until_update, n_free_picks)
            else:
                lacks_rows = family & (left.least > 0)
                self._is_open &= self._kinds.by_pattern(lacks_rows, padding=False).any(axis=1)

    def screen(self, candidates: Indices) -> Mask:
        if not len(self._is_open):  # there is no row to pick from
            return np.zeros(len(candidates), dtype=bool)
        kinds = self._kinds.of_row[candidates]
        in_ground = kinds >= 0
        is_open = self._is_open[self._kinds.pattern[kinds]]
        passed = in_ground & is_open & (self._left.available[kinds] > 0)
        if len(self._left.budgets):
            passed &= (self._kinds.costs[kinds] <= self._left.budgets).all(axis=1)
        return passed

    def needed(self, candidates: Indices) -> Mask:
        if not len(self._is_open):
            return np.zeros(len(candidates), dtype=bool)
        lacks_rows = self._left.least > 0
        is_needed = self._kinds.by_pattern(lacks_rows, padding=False).any(axis=1)
        patterns = self._kinds.pattern[self._kinds.of_row[candidates]]
        return np.take(is_needed, patterns)

    def feasible(self, candidates: Indices) -> Mask:
        passed = self.screen(candidates)
        if self._counts_decide:
            return passed
        kinds = self._kinds.of_row[candidates]
        distinct = np.unique(kinds[passed]).tolist()
        barred = [kind for kind in distinct if not self._fits(kind, bounded=False)]
        return passed & ~np.isin(kinds, barred)

    def admits(self, row: int) -> bool:
        if self._counts_decide:
            return True
        kinds = self._kinds
        kind = kinds.of_row.item(row)
        if not self._left.available[kind]:
            return False
        reserve = self._known_reserve()
        with suppress(Undecided):
            if self._fits(kind, bounded=True):
                return True

        # What does not fit now never will, and nor will a dearer row of the same groups. So of
        # those kinds, only the rows in the reserve stay available.
        end_of_pattern = kinds.starts[kinds.pattern[kind] + 1]
        later = np.arange(kind, end_of_pattern)
        dearer = later[(kinds.costs[later] >= kinds.costs[kind]).all(axis=1)]
        self._left.available[dearer] = reserve[dearer]
        return False

    def _known_reserve(self) -> Indices:
        """Return the amounts of the reserve, after finding one if there is none."""
        if self._reserve is None:
            self._reserve = complete(self._needs, self._kinds, self._left)
        if self._reserve is None:
            raise ValueError("These rows cannot be completed to meet the quotas.")
        return self._reserve

    def _fits(self, kind: int, *, bounded: bool) -> bool:
        """Return whether the picks can be completed after adding a row of this kind.

        If the work is `bounded`, False may also mean that the run has no effort left to find out.
        """
        kinds = self._kinds
        reserve = self._known_reserve()
        if reserve[kind]:
            return True
        search_only = bounded and kinds.tangled
        if search_only and self._searches_left <= 0:
            return False

        # Suppose that the row is added, and mend the reserve by local search.
        left = self._left.copy()
        left.subtract(kind, kinds)
        amounts = exchange(self._needs, kinds, left, reserve)

        # If the search got stuck, the solver decides.
        if search_only:
            self._searches_left -= _FAILED_SEARCH_COST if amounts is None else 1
        elif amounts is None and (not bounded or self._solver_effort_left > 0):
            n_open_kinds = int(np.count_nonzero(self._is_open[kinds.pattern]))
            self._solver_effort_left -= _EFFORT_PER_CALL + n_open_kinds
            amounts = solve(self._needs, kinds, left, _MAX_NODES if bounded else None)

        if amounts is None:
            self._reserve_after = {}
            return False
        self._reserve_after = {kind: amounts}
        return True

    def add(self, row: int) -> None:
        kind = self._kinds.of_row.item(row)
        if self._reserve is not None and self._reserve[kind]:
            self._reserve[kind] -= 1
        else:
            self._reserve = self._reserve_after.get(kind)
        self._reserve_after = {}

        # Patterns close only when a family becomes tight, or a group reaches an end of its range.
        groups = self._left.subtract(kind, self._kinds)
        self._adds_until_update -= 1
        reached_an_end = not (self._left.least[groups].all() and self._left.most[groups].all())
        if reached_an_end or self._adds_until_update == 0:
            self._update_open_patterns()
