"""Choose the local searches for a problem, and report what they found."""

import numpy as np

from sksubmod._utils.types import Indices
from sksubmod.algorithms._extend import grow
from sksubmod.algorithms._oracle import Oracle, Selection
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._refine._cover_swaps import swap_covers
from sksubmod.algorithms._refine._cut_swaps import swap_cuts
from sksubmod.algorithms._refine._refills import search_by_refills
from sksubmod.algorithms._refine._slack import CellSlack, Slack
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.constraints import SizeLimit
from sksubmod.objectives import FacilityLocation, GraphCut
from sksubmod.objectives._blocks import Blocks
from sksubmod.objectives._conditioned import Conditioned
from sksubmod.objectives._core import core_of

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
    if not isinstance(objective, Blocks):
        objective = Blocks(objective.n, [objective], [np.arange(objective.n)])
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
