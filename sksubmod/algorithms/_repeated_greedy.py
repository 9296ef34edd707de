"""RepeatedGreedy: the paper's Algorithm 1."""

from functools import partial
from math import ceil, sqrt

from numpy.typing import ArrayLike

from sksubmod._input.arguments import check_count
from sksubmod._utils.linalg import without
from sksubmod.algorithms._budgets import meet_budgets
from sksubmod.algorithms._double_greedy import ALPHA, prune
from sksubmod.algorithms._finish import finish
from sksubmod.algorithms._greedy import greedy_ratio
from sksubmod.algorithms._lazy_greedy import lazy_greedy
from sksubmod.algorithms._oracle import Oracle
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._result import Result
from sksubmod.algorithms._solution import Solution, best_of
from sksubmod.constraints import Constraint
from sksubmod.objectives import Objective


def repeated_greedy(
    objective: Objective,
    constraint: Constraint,
    *,
    n_rounds: int | str = "auto",
    candidates: ArrayLike | None = None,
) -> Result:
    """Run greedy on what earlier rounds left, prune each set by double greedy, keep the best.

    It is deterministic, and its ratio on any k-system is k + O(√k) (Theorem 2).

    Parameters
    ----------
    objective : Objective
        The function to maximise.
    constraint : Constraint
        The sets that are allowed.
    n_rounds : int or "auto", default="auto"
        The paper's ℓ. ``"auto"`` is max(2, ⌈√k⌉), and 1 for a monotone objective.
    candidates : array-like of int or bool, default=None
        The only elements that may be picked; all by default.

    Returns
    -------
    Result

    Examples
    --------
    Greedy takes the heavy middle edge of a path, which blocks the other two:

    >>> from sksubmod.algorithms import repeated_greedy
    >>> from sksubmod.constraints import BMatching
    >>> from sksubmod.objectives import Linear
    >>> result = repeated_greedy(Linear([2, 3, 2]), BMatching(["ab", "bc", "cd"]), n_rounds=2)
    >>> result.indices.tolist(), [run.value for run in result.runs]
    ([0, 2], [3.0, 4.0])
    """
    problem = Problem.of(objective, constraint, candidates)
    return finish(problem, solve(problem, n_rounds))


def solve(problem: Problem, n_rounds: int | str) -> Solution:
    """Return the set of `repeated_greedy` on a checked problem."""
    rounds = None if n_rounds == "auto" else check_count("n_rounds", n_rounds, 1)
    return meet_budgets(partial(run_rounds, n_rounds=rounds), problem)


def run_rounds(problem: Problem, n_rounds: int | None) -> Solution:
    """Return the set of Algorithm 1, with `n_rounds` as ℓ."""
    objective, constraint, ground, _ = problem
    if n_rounds is None:
        # The paper's ⌈√k⌉ is 1 at k = 1, where its bound is void.
        n_rounds = 1 if objective.monotone else max(2, ceil(sqrt(constraint.k)))

    rounds = []
    for _ in range(n_rounds):
        oracle = Oracle(problem)
        S = lazy_greedy(oracle, ground)
        # No subset beats the whole set of a monotone objective.
        S_prime = S if objective.monotone else prune(S)
        ground = without(ground, S.indices)
        rounds.append(oracle.solution("round", S, S_prime))
        del S, S_prime  # frees their caches before the next round
    return best_of(rounds, _ratio(problem, n_rounds))


def _ratio(problem: Problem, n_rounds: int) -> float | None:
    """Return the ratio that `n_rounds` rounds prove, or None."""
    if problem.kind != "non_negative" or n_rounds == 1:
        return greedy_ratio(problem)  # the first round is plain greedy
    # The last inequality in the proof of Theorem 2.
    return (problem.constraint.k + 1 + ALPHA * (n_rounds - 1) / 2) / (1 - 1 / n_rounds)
