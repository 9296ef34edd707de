"""Improve a solution by local search, for `refine`.

Facility location and graph cut have quick swaps of one pick for one other row, in `_swaps`.

Any objective under any limits has *refills*, which are here: a move takes some picks out and lets
greedy refill the room. So one kind of move covers adding, dropping, swapping, and letting several
rows in for one. It is kept only if the value rises.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from sksubmod._utils.linalg import inverse, without
from sksubmod._utils.progress import progress
from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._finish import falls_short, grow
from sksubmod.algorithms._lazy_greedy import Greedy
from sksubmod.algorithms._oracle import Oracle, Selection
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.algorithms._swaps import search_by_swaps
from sksubmod.constraints import SizeLimit

# Up to so many candidates, refills are cheap enough to follow the swaps: under a size alone, where
# they seldom find more, and under other limits.
_MAX_ROWS_BY_SIZE = 300
_MAX_ROWS_BY_LIMITS = 2000

# The effort is bounded by counts, never by the clock, so that results repeat.
_MAX_SWEEPS = 10
_MIN_PROGRESS = 1e-4  # of the value, for another sweep of single moves
_MAX_WIDE_MOVES = 500
_MAX_WIDE_GAINS = 2_000_000
_N_FORCED = 20  # the best unpicked elements, each of which is forced in once in a sweep


def refine(problem: Problem, solution: Solution, *, fill: bool, briefly: bool) -> Solution:
    """Return a set at least as good; with `fill`, also at least as large, and still maximal."""
    oracle = Oracle(problem)
    picks = search_by_swaps(problem, oracle, solution)
    if picks is None:
        picks = search_by_refills(problem, oracle, solution.indices, fill)
    elif _needs_refills(problem, len(picks), fill, briefly):
        picks = search_by_refills(problem, oracle, picks, fill)

    # Gains are reported in the order of the picks, so build the set once more.
    selection = Selection(oracle, problem.ground, picks.tolist())
    if len(picks) < problem.constraint.size_limit:
        grow(problem, selection, fill=fill)
    refined = oracle.solution("refine", selection)

    # A ranking must keep its first pick, whatever another set is worth.
    is_better = refined.value > solution.value + solution.noise
    if problem.objective.traits.ranks:
        is_better &= np.array_equal(refined.indices[:1], solution.indices[:1])
    chosen = refined if is_better else solution
    return summarise(chosen, [solution, refined], solution.ratio)


def _needs_refills(problem: Problem, n_picks: int, fill: bool, briefly: bool) -> bool:
    """Return whether refills should follow the swaps, because they are cheap or likely to pay."""
    constraint = problem.constraint
    size_alone = all(isinstance(part, SizeLimit) for part in constraint.parts())
    has_room = n_picks < min(constraint.size_limit, constraint.max_size)
    if briefly:
        return (size_alone or has_room) and len(problem.ground) <= _MAX_ROWS_BY_SIZE

    # A full set in groups that do not overlap cannot let several rows in for one.
    full_in_disjoint_groups = fill and not has_room and constraint.overlap == 1
    seldom_pay = size_alone or full_in_disjoint_groups
    max_rows = _MAX_ROWS_BY_SIZE if seldom_pay else _MAX_ROWS_BY_LIMITS
    if len(problem.ground) <= max_rows:
        return True

    # On more rows, they run only where a move that no swap makes may pay.
    has_budgets = constraint.cost_shares().shape[1] > 0
    several_may_replace_one = has_budgets or (has_room and not size_alone)
    dropping_may_pay = not fill and not problem.objective.monotone
    return several_may_replace_one or dropping_may_pay


def search_by_refills(problem: Problem, oracle: Oracle, picks: Indices, fill: bool) -> Indices:
    """Return picks at least as good as `picks`; with `fill`, also at least as many."""
    search = _RefillSearch(problem, oracle, picks, fill)
    selection = search.selection
    with progress("Refine", None) as tick:
        for _ in range(_MAX_SWEEPS):
            before = selection.value
            for move in search.single_moves():
                search.attempt(move)
                tick()
            if selection.value - before > _MIN_PROGRESS * abs(before):
                continue

            # Wide moves are many, so they wait until the single ones have stalled.
            before = selection.value
            for move in search.wide_moves():
                search.attempt(move)
                tick()
            if selection.value <= before:
                break

    # Undoing a move puts its picks last, so those that stay get their order back.
    found = selection.indices
    kept = picks[np.isin(picks, found)]
    return np.concatenate([kept, without(found, picks)])


class _Move(NamedTuple):
    """The picks to take out before a refill, and any element to force in."""

    removed: Sequence[int]
    forced: int | None = None


class _RefillSearch:
    """A set, the moves that may improve it, and the trial of each."""

    def __init__(self, problem: Problem, oracle: Oracle, picks: Indices, fill: bool) -> None:
        self.selection = Selection(oracle, problem.ground, picks.tolist())
        self._problem = problem
        self._constraint = problem.constraint
        self._ground = problem.ground
        self._oracle = oracle
        self._fill = fill
        self._noise_per_pick = self.selection.noise / max(1, len(picks))

        # Refilling by gain alone lets in another row that sits in every group, or another costly
        # one. Refilling by gain per load lets in several light ones. So a move tries both.
        self._price_lists: list[Floats | None] = [None]
        loads = _loads(problem)
        if loads is not None:
            self._price_lists.append(loads)

        # Each refill asks for every element's gain.
        n_affordable = _MAX_WIDE_GAINS // max(1, len(problem.ground))
        self._n_wide_moves_left = min(_MAX_WIDE_MOVES, n_affordable)

    def single_moves(self) -> Iterator[_Move]:
        """Yield a move that only adds what fits, and then one that takes out each pick."""
        yield _Move(removed=())
        for row in list(self.selection.picks):
            yield _Move(removed=(row,))

    def wide_moves(self) -> Iterator[_Move]:
        """Yield moves that force an element in or take two picks out, while the effort lasts."""
        for move in islice(self._all_wide_moves(), self._n_wide_moves_left):
            self._n_wide_moves_left -= 1
            yield move

    def _all_wide_moves(self) -> Iterator[_Move]:
        # The set changes between the moves, so these losses are only a guide.
        selection = self.selection
        losses = dict(zip(selection.picks, selection.losses().tolist(), strict=True))

        # Force in each of the best unpicked elements that are feasible on their own.
        unpicked = without(self._ground, selection.indices)
        unpicked = unpicked[self._oracle.screen(self._constraint.start(), unpicked)]
        if len(unpicked):
            best_first = unpicked[np.argsort(-selection.gains(unpicked), kind="stable")]
            for row in best_first[:_N_FORCED].tolist():
                if row not in selection.picks and self._constraint.start().admits(row):
                    yield _Move(removed=self._picks_in_the_way(row, losses), forced=row)

        # Take out each pair, of the least useful picks first.
        weakest_first = sorted(losses, key=lambda pick: losses[pick])
        for rank, pick in enumerate(weakest_first):
            for weaker_pick in weakest_first[:rank]:
                yield _Move(removed=(weaker_pick, pick))

    def _picks_in_the_way(self, row: int, losses: dict[int, float]) -> list[int]:
        """Return the picks that no longer fit beside `row`, if the most useful ones stay."""
        # A pick with no loss on record has just improved the set, so it counts as most useful.
        most_useful_first = sorted(self.selection.picks, key=lambda pick: -losses.get(pick, np.inf))
        limits = self._constraint.resume(np.array([row]))
        evicted = []
        for pick in most_useful_first:
            if self._oracle.fits(limits, pick):
                limits.add(pick)
            else:
                evicted.append(pick)
        return evicted

    def attempt(self, move: _Move) -> None:
        """Make `move` with each way to refill until one raises the value, and undo the others."""
        selection = self.selection
        if not all(row in selection.picks for row in move.removed):
            return  # an earlier move has taken one of them out

        min_rise = (len(move.removed) + 1) * self._noise_per_pick
        for prices in self._price_lists:
            old_picks = selection.indices
            old_value = selection.value
            self._make(move, old_picks, prices)

            is_large_enough = not self._fill or len(selection.picks) >= len(old_picks)
            is_better = is_large_enough and selection.value > old_value + min_rise
            if is_better and not falls_short(self._problem, selection.indices):
                return
            self._undo(move, old_picks, old_value)

    def _make(self, move: _Move, old_picks: Indices, prices: Floats | None) -> None:
        selection = self.selection
        for row in move.removed:
            selection.remove(row)
        if move.forced is not None:
            selection.add(move.forced, selection.gain(move.forced))

        # New elements get the room first, or greedy would only put the removed picks back.
        new = without(self._ground, np.concatenate([old_picks, selection.indices]))
        Greedy(selection, new, fill=self._fill, prices=prices).run()
        if len(selection.picks) < self._constraint.size_limit:
            removed = np.array(sorted(move.removed), dtype=np.intp)
            Greedy(selection, removed, fill=self._fill).run()

        if self._constraint.has_minimums:
            rest = without(self._ground, selection.indices)
            Greedy(selection, rest, fill=True, needed=True).run()

    def _undo(self, move: _Move, old_picks: Indices, old_value: float) -> None:
        selection = self.selection
        for row in without(selection.indices, old_picks).tolist():
            selection.remove(row)
        for row in move.removed:
            if row not in selection.picks:
                selection.add(row, selection.gain(row))
        selection.value = old_value  # so that rounding does not pile up


def _loads(problem: Problem) -> Floats | None:
    """Return the share of the limits that each element uses up, or None if all use the same."""
    A, b = problem.constraint.inequalities()
    loads = A.T @ inverse(b)  # minimums, whose b is negative, are no load
    if not len(problem.ground) or np.ptp(loads[problem.ground]) == 0:
        return None
    return np.maximum(loads, 1e-6 * loads.max())  # gains are divided by them
