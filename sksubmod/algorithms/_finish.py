"""The last steps of every algorithm: meet any minimums, and say why the set is no larger."""

from dataclasses import replace

import numpy as np

from sksubmod._utils.linalg import without
from sksubmod._utils.types import Indices, Mask
from sksubmod.algorithms._extend import extend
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
        seen = np.isin(fitting, solution.spent)
        if any(map(limits.admits, fitting[~seen].tolist())):
            reason = "exhausted"
        else:
            reason = "no_gain" if any(map(limits.admits, fitting[seen].tolist())) else "limits"
    return Result(picks, solution.gains, solution.value, reason, runs, solution.ratio)
