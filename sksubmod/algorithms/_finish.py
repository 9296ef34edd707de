"""The steps after an algorithm: meet the minimums, add to its set, and say why it is no larger."""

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
from sksubmod.constraints._base import BaseConstraint, LimitState
from sksubmod.constraints._minimums._completable import Completable
from sksubmod.constraints._minimums._spaced import spaced_completion
from sksubmod.constraints._spacing import Spacing

_GOLDEN_RATIO = (5**0.5 - 1) / 2


def finish(problem: Problem, solution: Solution) -> Result:
    """Return the public result of an algorithm, once its set meets any minimums."""
    return result_of(problem.constraint, problem.ground, meet_minimums(problem, solution))


def result_of(
    constraint: BaseConstraint, ground: Indices, solution: Solution, barred: Mask | None = None
) -> Result:
    """Return `solution` with a reason for stopping that is true of the whole ground set.

    No gain is asked for. The elements `barred` are known not to fit.
    """
    picks = solution.indices
    runs = solution.runs
    if len(picks) >= constraint.size_limit:
        return Result(picks, solution.gains, solution.value, "n_select", runs, solution.ratio)

    rest = without(ground, picks)
    unbarred = rest if barred is None else rest[~barred[rest]]
    if not len(rest):
        reason = "exhausted"
    elif not len(unbarred):
        reason = "limits"
    else:
        reason = _why_left_out(constraint.resume(picks), unbarred, solution.gainless)
        # That asked the constraint about each of the rest, which counts towards the last run.
        n_calls = runs[-1].n_independence_calls + len(rest)
        runs = (*runs[:-1], replace(runs[-1], n_independence_calls=n_calls))
    return Result(picks, solution.gains, solution.value, reason, runs, solution.ratio)


def _why_left_out(limits: LimitState, rest: Indices, gainless: Indices) -> str:
    """Return the stop reason of a set that has room, and leaves out the elements `rest`."""
    screened = rest[limits.screen(rest)]
    is_gainless = np.isin(screened, gainless)
    if any(limits.admits(row) for row in screened[~is_gainless].tolist()):
        return "exhausted"  # an element fits, and the search did not show that it has no gain
    if any(limits.admits(row) for row in screened[is_gainless].tolist()):
        return "no_gain"
    return "limits"


def meet_minimums(problem: Problem, solution: Solution) -> Solution:
    """Return `solution` with the best elements that the minimums still need, even at a loss."""
    if not falls_short(problem, solution.indices):
        return solution
    solution = extend(problem, solution, "minimums", fill=True, needed=True)
    if not falls_short(problem, solution.indices):
        return solution

    # Quotas alone always leave a way to meet them, but under a least distance picks must give way.
    quotas, spacing = problem.constraint.parts()
    assert isinstance(quotas, Completable)
    assert isinstance(spacing, Spacing)
    completion = spaced_completion(quotas, spacing, solution.indices)

    # The picks that stay keep their order, and come before the new ones.
    kept = solution.indices[np.isin(solution.indices, completion)]
    added = without(completion, kept)
    oracle = Oracle(problem)
    selection = Selection(oracle, problem.ground, [*kept.tolist(), *added.tolist()])
    repaired = oracle.solution("minimums", selection)
    return extend(problem, summarise(repaired, [solution, repaired], None), "top_up")


def falls_short(problem: Problem, picks: Indices) -> bool:
    """Return whether `picks` leave some minimum unmet."""
    if not problem.constraint.has_minimums:
        return False
    limits = problem.constraint.resume(picks)
    return bool(limits.needed(problem.ground).any())


def extend(
    problem: Problem, solution: Solution, name: str, *, fill: bool = False, needed: bool = False
) -> Solution:
    """Return `solution` after one more run, called `name`, which adds to it as `grow` does."""
    if len(solution.indices) >= problem.constraint.size_limit:
        return solution
    oracle = Oracle(problem)
    selection = Selection(oracle, problem.ground, solution.indices.tolist())
    grow(problem, selection, fill=fill, needed=needed)
    extended = oracle.solution(name, selection)

    # The proven ratio carries over only if no value was lost.
    kept_value = extended.value >= solution.value - extended.noise
    ratio = solution.ratio if kept_value else None
    return summarise(extended, [solution, extended], ratio)


def grow(problem: Problem, selection: Selection, *, fill: bool, needed: bool = False) -> None:
    """Add the best feasible element of the whole ground set while it has a gain.

    With `fill`, go on to the elements with no gain, and then to those with a loss. With `needed`,
    add only elements that count towards a minimum.
    """
    rest = without(problem.ground, selection.indices)
    greedy = Greedy(selection, rest, needed=needed)
    greedy.run("Picks")

    if fill and greedy.room > 0:
        _take_zero_gains(problem, greedy, needed)
        rest = without(problem.ground, selection.indices)
        Greedy(selection, rest, fill=True, needed=needed).run()

    if needed:
        selection.gainless = problem.ground[:0]  # the elements not needed were never asked about


def _take_zero_gains(problem: Problem, greedy: Greedy, needed: bool) -> None:
    """Go on from where `greedy` stopped, with the elements that leave the value as it is.

    They all tie, and greedy would take the lowest rows, which are a poor sample of them.
    """
    selection = greedy.selection
    limits = greedy.limits
    room = greedy.room

    def lossless(rows: Indices) -> list[tuple[int, float]]:
        """Return the row and gain of each of `rows` that may be added at no loss."""
        allowed = selection.oracle.screen(limits, rows)
        if needed:
            allowed = allowed & limits.needed(rows)
        rows = rows[allowed]
        if not len(rows):
            return []
        pairs = zip(rows.tolist(), selection.gains(rows).tolist(), strict=True)
        return [(row, gain) for row, gain in pairs if gain >= -selection.state.noise(row, gain)]

    # The order costs a clustering of all rows, so first make sure that it will be used.
    rest = without(greedy.ground, selection.indices)
    if not any(lossless(rest[batch]) for batch in slices(len(rest), 4096)):
        return
    order = _proportional_order(problem, selection.indices, rest)

    with progress("Fill", min(room, len(order))) as tick:
        for batch in slices(len(order), 256):
            # One call rules out the batch's hopeless rows. Each of the others is asked about
            # again in its turn, since the picks before it may have changed the answer.
            for candidate, _ in lossless(order[batch]):
                for row, gain in lossless(np.array([candidate])):
                    if limits.admits(row):
                        selection.add(row, gain)
                        limits.add(row)
                        room -= 1
                        tick()
                if room <= 0:
                    return


def _proportional_order(problem: Problem, picks: Indices, rest: Indices) -> Indices:
    """Return `rest` in an order of which any first few give each pick's cluster its share."""
    clusters = np.zeros(problem.objective.n, np.intp)
    if problem.clusters and len(picks) > 1:
        clusters = problem.clusters(picks)
    sizes = np.bincount(clusters)
    rest_clusters = clusters[rest]

    # Within a cluster, sorting by multiples of the golden ratio spreads any first few evenly.
    ranks_by_row = ranks_within(rest_clusters, np.arange(len(rest)))
    scattered = np.argsort(ranks_by_row * _GOLDEN_RATIO % 1, kind="stable")
    turns = ranks_within(rest_clusters, scattered)

    # Sainte-Laguë: the next pick goes to the cluster with the least (picks + 1/2) / size.
    n_picks = np.bincount(clusters[picks], minlength=len(sizes))
    n_picks_before = n_picks[rest_clusters] + turns
    quotients = (n_picks_before + 0.5) / sizes[rest_clusters]
    return rest[np.argsort(quotients, kind="stable")]
