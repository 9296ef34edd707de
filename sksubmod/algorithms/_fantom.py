"""FANTOM (Mirzasoleiman, Badanidiyuru and Karbasi, ICML 2016), the paper's main baseline."""

from dataclasses import replace
from math import floor, log

import numpy as np
from numpy.typing import ArrayLike

from sksubmod._input.arguments import check_real
from sksubmod._utils.progress import progress, verbosity
from sksubmod.algorithms._budgets import Thresholded, affordable, best_single, split_budgets
from sksubmod.algorithms._double_greedy import ALPHA
from sksubmod.algorithms._finish import finish
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._repeated_greedy import run_rounds
from sksubmod.algorithms._result import Result
from sksubmod.algorithms._solution import Solution, best_of
from sksubmod.constraints import Constraint
from sksubmod.objectives import Objective


def fantom(
    objective: Objective,
    constraint: Constraint,
    *,
    epsilon: float = 0.5,
    candidates: ArrayLike | None = None,
) -> Result:
    """Try each density threshold in γ, (1 + ε)γ, …, nγ with k + 1 rounds of thresholded greedy.

    Here γ = 2kM / ((k + 1)(2k + 1)), and M is the best single value. Each round is followed by
    double greedy and takes its set out of the ground set. The best set wins, the best single
    element included.

    A density is a gain per share of the budget. With no budget, each element costs 1 / r, where
    r bounds the size of a feasible set: the size is then a knapsack that never binds.

    Parameters
    ----------
    objective : Objective
        The function to maximise.
    constraint : Constraint
        The sets that are allowed.
    epsilon : float, default=0.5
        ε > 0. A smaller one tries more thresholds.
    candidates : array-like of int or bool, default=None
        The only elements that may be picked; all by default.

    Returns
    -------
    Result
    """
    epsilon = check_real("epsilon", epsilon, positive=True)
    problem = Problem.of(objective, constraint, candidates)
    return finish(problem, solve(problem, epsilon))


def solve(problem: Problem, epsilon: float = 0.5) -> Solution:
    """Return the set of `fantom` on a checked problem."""
    system, knapsack = split_budgets(problem.constraint)
    k = system.k
    ground = affordable(problem.ground, knapsack)
    if knapsack:
        costs = knapsack.cost_shares().sum(axis=1)
        d = len(knapsack.budgets)
    else:
        costs = np.full(system.n, 1 / max(1, system.max_size))
        d = 1

    # The thresholds are γ, (1 + ε)γ, …, nγ. If no element has a gain, there are none.
    single, M = best_single(problem)
    gamma = 2 * k * M / ((k + 1) * (2 * k + 1))
    n_thresholds = 0
    if M > 0:
        n_thresholds = 1 + floor(log(len(ground)) / log(1 + epsilon) + 1e-9)

    solutions = []
    with progress("Thresholds", n_thresholds) as tick, verbosity(False):
        for rho in gamma * (1 + epsilon) ** np.arange(n_thresholds):
            thresholded = Thresholded(problem.objective, rho * costs, knapsack)
            solutions.append(run_rounds(Problem(thresholded, system, ground), k + 1))
            tick()

    # Theorem 2's inequality for ℓ = k + 1 rounds, with the 2d that thresholds add (`_budgets`).
    ratio = (1 + epsilon) * (k + 1 + ALPHA * k / 2 + 2 * d) * (k + 1) / k
    best = best_of([*solutions, single], ratio if problem.kind else None)

    # A gain under the threshold reads as none, so no element is known to have no gain.
    return replace(best, gainless=ground[:0])
