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
    """`greedy` on a checked problem."""
    return meet_budgets(
        lambda part: best_of([greedy_run(part, "greedy")], greedy_ratio(part)), problem
    )


def greedy_run(problem: Problem, name: str) -> Solution:
    """One counted run of greedy, which claims no ratio."""
    oracle = Oracle(problem)
    return oracle.solution(name, lazy_greedy(oracle, problem.ground))


def greedy_ratio(problem: Problem) -> float | None:
    """Jenkyns (1976) for linear objectives; Fisher, Nemhauser and Wolsey (1978) for monotone."""
    k = problem.constraint.k
    return {"linear": k, "monotone": k + 1}.get(problem.kind or "")
