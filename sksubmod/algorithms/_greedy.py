"""Plain greedy, the paper's first baseline."""

from numpy.typing import ArrayLike

from sksubmod.algorithms._budgets import meet_budgets
from sksubmod.algorithms._finish import finish
from sksubmod.algorithms._lazy_greedy import lazy_greedy
from sksubmod.algorithms._oracle import Oracle
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._result import Result
from sksubmod.algorithms._solution import Solution, best_of
from sksubmod.constraints import Constraint
from sksubmod.objectives import Objective


def greedy(
    objective: Objective, constraint: Constraint, *, candidates: ArrayLike | None = None
) -> Result:
    """Add the feasible element of greatest gain for as long as that gain is positive.

    On a k-system the ratio is k + 1 for a monotone objective and k for a linear one. For other
    objectives there is none.

    Parameters
    ----------
    objective : Objective
        The function to maximise.
    constraint : Constraint
        The sets that are allowed.
    candidates : array-like of int or bool, default=None
        The only elements that may be picked; all by default.

    Returns
    -------
    Result
    """
    problem = Problem.of(objective, constraint, candidates)
    return finish(problem, solve(problem))


def solve(problem: Problem) -> Solution:
    """Return the set of `greedy` on a checked problem."""
    return meet_budgets(_without_budgets, problem)


def _without_budgets(problem: Problem) -> Solution:
    return best_of([greedy_run(problem, "greedy")], greedy_ratio(problem))


def greedy_run(problem: Problem, name: str) -> Solution:
    """Return the set of one counted run of greedy, which claims no ratio."""
    oracle = Oracle(problem)
    return oracle.solution(name, lazy_greedy(oracle, problem.ground))


def greedy_ratio(problem: Problem) -> float | None:
    """Return greedy's proven ratio on the problem, or None if it has none."""
    if problem.kind == "linear":
        return problem.constraint.k  # Jenkyns (1976)
    if problem.kind == "monotone":
        return problem.constraint.k + 1  # Fisher, Nemhauser and Wolsey (1978)
    return None
