"""Choose the local searches for a problem, and report what they found."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from sksubmod._utils.linalg import inverse, without
from sksubmod._utils.progress import progress
from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._finish import falls_short, grow
from sksubmod.algorithms._lazy_greedy import Greedy
from sksubmod.algorithms._oracle import Oracle, Selection
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._slack import CellSlack, Slack
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.algorithms._swaps import core_of, swap_covers, swap_cuts
from sksubmod.constraints import SizeLimit
from sksubmod.objectives import FacilityLocation, GraphCut
from sksubmod.objectives._composite import Conditioned, StratifiedSum

# Up to so many candidates, refills are cheap enough to follow the swaps: under a size alone, where
# they seldom find more, and under other limits.
_MAX_ROWS_BY_SIZE, _MAX_ROWS_BY_LIMITS = 300, 2000


def refine(problem: Problem, solution: Solution, *, fill: bool) -> Solution:
    """Return a set at least as good; with `fill`, also at least as large, and still maximal."""
    oracle = Oracle(problem)
    swapped = _swapped(problem, oracle, solution) if len(solution.indices) else None
    picks = solution.indices if swapped is None else swapped
    if swapped is None or _needs_more_than_swaps(problem, len(picks), fill):
        picks = search_by_refills(problem, oracle, picks, fill)

    # Gains are reported in the order of the picks, so build the set once more.
    final = Selection(oracle, problem.ground, picks.tolist())
    if len(picks) < problem.constraint.size_limit:
        grow(problem, final, fill=fill)
    refined = oracle.solution("refine", final)
    better = refined.value > solution.value + solution.noise
    if problem.objective.traits.ranks:
        better &= np.array_equal(refined.indices[:1], solution.indices[:1])
    chosen = refined if better else solution
    return summarise(chosen, [solution, refined], solution.ratio)


def _swapped(problem: Problem, oracle: Oracle, solution: Solution) -> Indices | None:
    """The picks after direct swaps, each within any cell of its own. None if there are no such."""
    objective, ground, picks = problem.objective, problem.ground, solution.indices.copy()
    held = picks[:0]
    if isinstance(objective, Conditioned):
        held, objective = objective.preselected, objective.whole
    if not isinstance(objective, StratifiedSum):
        objective = StratifiedSum(objective.n, [objective], [np.arange(objective.n)])
    cores = [core_of(part) for part in objective.parts]
    if not all(core and isinstance(core.objective, FacilityLocation | GraphCut) for core in cores):
        return None
    whole, place = Slack(oracle, picks), objective.place
    cells = zip(cores, objective.members, *map(objective.split, (ground, picks, held)), strict=True)
    for core, rows, free, own, fixed in cells:
        if core and len(own):
            slack = CellSlack(whole, rows)
            core = core._replace(preselected=place[held[fixed]])
            given = place[ground[free]], oracle, core, place[picks[own]], slack
            if isinstance(core.objective, GraphCut):
                picks[own] = rows[swap_cuts(*given)]
            else:
                picks[own] = rows[swap_covers(*given, solution.value * len(own) / len(picks))]
    return picks


def _needs_more_than_swaps(problem: Problem, n_picks: int, fill: bool) -> bool:
    """Whether dropping a pick may pay, or letting several rows in for one."""
    parts = problem.constraint.parts()
    by_size = all(isinstance(part, SizeLimit) for part in parts)
    short = n_picks < min(problem.constraint.size_limit, problem.constraint.max_size)
    # A full set in groups that do not overlap cannot let several rows in for one.
    simple = by_size or (fill and not short and problem.constraint.overlap == 1)
    if len(problem.ground) <= (_MAX_ROWS_BY_SIZE if simple else _MAX_ROWS_BY_LIMITS):
        return True
    budgeted = bool(problem.constraint.cost_shares().shape[1])
    return (short and not by_size) or budgeted or not (fill or problem.objective.monotone)


# The effort is bounded by counts, never by the clock, so that results repeat.
_MAX_SWEEPS = 10
_MIN_PROGRESS = 1e-4  # of the value, for another sweep of single moves
_MAX_WIDE_MOVES = 500
_MAX_WIDE_GAINS = 2_000_000
_N_OUTSIDERS = 20

Move = tuple[Sequence[int], int | None]  # the picks to take out, and an element to force in


def search_by_refills(problem: Problem, oracle: Oracle, picks: Indices, fill: bool) -> Indices:
    """Return a set at least as good; with `fill`, also at least as large."""
    search = _Search(problem, oracle, picks, fill)
    with progress("Refine", None) as tick:
        for _ in range(_MAX_SWEEPS):
            before = search.selection.value
            for move in search.single_moves():
                search.attempt(*move)
                tick()
            if search.selection.value - before > _MIN_PROGRESS * abs(before):
                continue
            before = search.selection.value
            for move in search.wide_moves():
                search.attempt(*move)
                tick()
            if search.selection.value <= before:
                break
    # Undoing a move puts its picks last, so those that stay get their order back.
    found = search.selection.indices
    return np.concatenate([picks[np.isin(picks, found)], without(found, picks)])


def _loads(problem: Problem) -> Floats | None:
    """The share of the limits that each element uses up; None if that is the same for all."""
    A, b = problem.constraint.inequalities()
    loads = A.T @ inverse(b)  # minimums, whose b is negative, are no load
    if not len(problem.ground) or np.ptp(loads[problem.ground]) == 0:
        return None
    return np.maximum(loads, 1e-6 * loads.max())


class _Search:
    def __init__(self, problem: Problem, oracle: Oracle, picks: Indices, fill: bool) -> None:
        self._problem, self.oracle = problem, oracle
        self.selection = Selection(self.oracle, problem.ground, picks.tolist())
        self._constraint, self._ground, self._fill = problem.constraint, problem.ground, fill
        self._noise = self.selection.noise / max(1, len(picks))
        # Refilling by gain alone lets in another row that sits in every group, or another dear
        # one. Refilling by gain per load lets in several light ones.
        loads = _loads(problem)
        self._rankings = [None] if loads is None else [None, loads]
        self._n_wide_left = min(_MAX_WIDE_MOVES, _MAX_WIDE_GAINS // max(1, len(self._ground)))

    def single_moves(self) -> Iterator[Move]:
        """Add what fits; then take out each pick in turn."""
        yield (), None
        for row in list(self.selection.picks):
            yield (row,), None

    def wide_moves(self) -> Iterator[Move]:
        """Force in the best outsiders; then take out pairs, the least useful picks first."""
        for move in islice(self._all_wide_moves(), self._n_wide_left):
            self._n_wide_left -= 1
            yield move

    def _all_wide_moves(self) -> Iterator[Move]:
        selection = self.selection
        losses = dict(zip(selection.picks, selection.losses().tolist(), strict=True))
        outside = without(self._ground, selection.indices)
        outside = outside[self.oracle.screen(self._constraint.start(), outside)]
        if len(outside):
            best_first = outside[np.argsort(-selection.gains(outside), kind="stable")]
            for row in best_first[:_N_OUTSIDERS].tolist():
                if row not in selection.picks and self._constraint.start().admits(row):
                    yield self._in_the_way(row, losses), row
        weakest_first = sorted(losses, key=losses.__getitem__)
        for last, row in enumerate(weakest_first):
            for other in weakest_first[:last]:
                yield (other, row), None

    def _in_the_way(self, row: int, losses: dict[int, float]) -> list[int]:
        """The picks that no longer fit beside `row`, if the most useful ones stay."""
        limits = self._constraint.resume(np.array([row]))
        evicted = []
        for pick in sorted(self.selection.picks, key=lambda pick: -losses.get(pick, np.inf)):
            if self.oracle.fits(limits, pick):
                limits.add(pick)
            else:
                evicted.append(pick)
        return evicted

    def attempt(self, out: Sequence[int], forced: int | None) -> None:
        """Make a move with each ranking until one raises the value, undoing those that don't."""
        selection = self.selection
        if not all(row in selection.picks for row in out):
            return
        for prices in self._rankings:
            picks, value = selection.indices, selection.value
            for row in out:
                selection.remove(row)
            if forced is not None:
                selection.add(forced, selection.gain(forced))
            outside = without(self._ground, np.concatenate([picks, selection.indices]))
            Greedy(selection, outside, fill=self._fill, prices=prices).run()
            if len(selection.picks) < self._constraint.size_limit:
                Greedy(selection, np.array(sorted(out), dtype=np.intp), fill=self._fill).run()
            if self._constraint.has_minimums:
                rest = without(self._ground, selection.indices)
                Greedy(selection, rest, fill=True, needed=True).run()

            large_enough = not self._fill or len(selection.picks) >= len(picks)
            better = large_enough and selection.value > value + (len(out) + 1) * self._noise
            if better and not falls_short(self._problem, selection.indices):
                return
            for row in without(selection.indices, picks).tolist():
                selection.remove(row)
            for row in out:
                if row not in selection.picks:
                    selection.add(row, selection.gain(row))
            selection.value = value
