"""The last steps of every algorithm: meet any minimums, and say why the set is no larger."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sksubmod._utils.linalg import ranks_within, without
from sksubmod._utils.progress import progress
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Indices, Mask
from sksubmod.algorithms._lazy_greedy import Greedy
from sksubmod.algorithms._oracle import Oracle, Selection
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._result import Result
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._minimums._completable import Completable
from sksubmod.constraints._minimums._spaced import spaced_completion
from sksubmod.constraints._spacing import Spacing


def finish(problem: Problem, solution: Solution) -> Result:
    """What a public algorithm returns."""
    return result_of(problem.constraint, problem.ground, meet_minimums(problem, solution))


def meet_minimums(problem: Problem, solution: Solution) -> Solution:
    """Add the best elements that the minimums still need, even at a loss."""
    if not falls_short(problem, solution.indices):
        return solution
    solution = extend(problem, solution, "minimums", fill=True, needed=True)
    if not falls_short(problem, solution.indices):
        return solution
    # Quotas alone always leave a way to meet them, but under a least distance picks must give way.
    quotas, spacing = problem.constraint.parts()
    assert isinstance(quotas, Completable)
    assert isinstance(spacing, Spacing)
    rows, oracle = spaced_completion(quotas, spacing, solution.indices), Oracle(problem)
    kept = solution.indices[np.isin(solution.indices, rows)]
    selection = Selection(oracle, problem.ground, [*kept.tolist(), *without(rows, kept).tolist()])
    mended = oracle.solution("minimums", selection)
    return extend(problem, summarise(mended, [solution, mended], None), "top_up")


def falls_short(problem: Problem, picks: Indices) -> bool:
    """Whether some minimum is not met."""
    constraint = problem.constraint
    return constraint.has_minimums and bool(constraint.resume(picks).needed(problem.ground).any())


def result_of(
    constraint: BaseConstraint, ground: Indices, solution: Solution, barred: Mask | None = None
) -> Result:
    """Judge the reason for stopping over the whole ground set, without asking for any gain.

    The elements `barred` are known not to fit.
    """
    picks, runs = solution.indices, solution.runs
    if len(picks) >= constraint.size_limit:
        reason = "n_select"
    elif not len(rest := without(ground, picks)):
        reason = "exhausted"
    elif barred is not None and barred[rest].all():
        reason = "limits"
    else:
        limits = constraint.resume(picks)
        n_calls = runs[-1].n_independence_calls + len(rest)
        runs = (*runs[:-1], replace(runs[-1], n_independence_calls=n_calls))
        fitting = rest[limits.screen(rest)]
        seen = np.isin(fitting, solution.gainless)
        if any(map(limits.admits, fitting[~seen].tolist())):
            reason = "exhausted"
        else:
            reason = "no_gain" if any(map(limits.admits, fitting[seen].tolist())) else "limits"
    return Result(picks, solution.gains, solution.value, reason, runs, solution.ratio)


_GOLDEN = (5**0.5 - 1) / 2


def extend(
    problem: Problem, solution: Solution, name: str, *, fill: bool = False, needed: bool = False
) -> Solution:
    """Add the best feasible element while it has a gain, or, with `fill`, while there is one.

    With `needed`, add only elements that count towards a minimum.
    """
    if len(solution.indices) >= problem.constraint.size_limit:
        return solution
    oracle = Oracle(problem)
    selection = Selection(oracle, problem.ground, solution.indices.tolist())
    grow(problem, selection, fill=fill, needed=needed)
    extended = oracle.solution(name, selection)
    kept_value = extended.value >= solution.value - extended.noise
    return summarise(extended, [solution, extended], solution.ratio if kept_value else None)


def grow(problem: Problem, selection: Selection, *, fill: bool, needed: bool = False) -> None:
    """Take the elements with a gain; with `fill`, then those with none, then those with a loss."""
    greedy = Greedy(selection, without(problem.ground, selection.indices), needed=needed)
    greedy.run("Picks")
    if fill and greedy.room > 0:
        _take_neutral(problem, greedy, needed)
        rest = without(problem.ground, selection.indices)
        Greedy(selection, rest, fill=True, needed=needed).run()
    if needed:
        selection.gainless = problem.ground[:0]


def _take_neutral(problem: Problem, greedy: Greedy, needed: bool) -> None:
    """Elements that change nothing all tie, and the lowest rows would be a poor sample of them."""
    selection, limits, room = greedy.selection, greedy.limits, greedy.room

    def neutral(rows: Indices) -> Iterator[tuple[int, float]]:
        rows = rows[selection.oracle.screen(limits, rows) & (limits.needed(rows) | (not needed))]
        gains = selection.gains(rows).tolist() if len(rows) else []
        pairs = zip(rows.tolist(), gains, strict=True)
        return ((row, gain) for row, gain in pairs if gain >= -selection.state.noise(row, gain))

    rest = without(greedy.ground, selection.indices)
    if not any(next(neutral(rest[part]), None) for part in slices(len(rest), 4096)):
        return
    order = _in_proportion(problem, selection.indices, rest)
    with progress("Fill", min(room, len(order))) as tick:
        for part in slices(len(order), 256):
            for hopeful, _ in list(neutral(order[part])):
                for row, gain in neutral(np.array([hopeful])):
                    if limits.admits(row):
                        selection.add(row, gain)
                        limits.add(row)
                        room -= 1
                        tick()
                if room <= 0:
                    return


def _in_proportion(problem: Problem, picks: Indices, rest: Indices) -> Indices:
    """Order `rest` so that each pick's cell gets its share of any first few (Sainte-Laguë)."""
    cells = np.zeros(problem.objective.n, np.intp)
    if problem.clusters and len(picks) > 1:
        cells = problem.clusters(picks)
    sizes, own = np.bincount(cells), cells[rest]
    # Within a cell, the golden ratio spreads any first few evenly over the rows.
    spread = ranks_within(own, np.arange(len(rest))) * _GOLDEN % 1
    seats = np.bincount(cells[picks], minlength=len(sizes))[own]
    seats += ranks_within(own, np.argsort(spread, kind="stable"))
    return rest[np.argsort((seats + 0.5) / sizes[own], kind="stable")]
