"""SampleGreedy: the paper's Algorithm 2, and the best of several runs of it."""

from dataclasses import replace
from functools import partial
from math import isclose
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from sksubmod._input.arguments import check_count, check_real
from sksubmod._utils.jobs import run_jobs
from sksubmod._utils.types import Mask
from sksubmod.algorithms._budgets import meet_budgets, split_budgets
from sksubmod.algorithms._finish import finish
from sksubmod.algorithms._greedy import greedy_run
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._result import Result
from sksubmod.algorithms._solution import Solution, best_of, summarise
from sksubmod.constraints import Constraint
from sksubmod.objectives import Objective


def sample_greedy(
    objective: Objective,
    constraint: Constraint,
    *,
    n_restarts: int = 4,
    sample_prob: float | str = "auto",
    n_jobs: int | None = None,
    random_state: Any = None,
    candidates: ArrayLike | None = None,
) -> Result:
    """Run greedy on a random sample of the ground set, and keep the best of several such runs.

    On a k-extendible system one run has the expected ratio (k + 1)² / k, which is k + 1 for a
    monotone objective and k for a linear one (Theorem 1). If no sample yields an element, greedy
    runs on the whole ground set.

    Parameters
    ----------
    objective : Objective
        The function to maximise.
    constraint : Constraint
        The sets that are allowed.
    n_restarts : int, default=4
        The number of runs.
    sample_prob : float or "auto", default="auto"
        Each element's chance to be in a sample. ``"auto"`` is 1 / (k + 1), and 1 / k for a linear
        objective.
    n_jobs : int, default=None
        The most runs at a time, through joblib. It does not change the result.
    random_state : int, RandomState or None, default=None
        Seeds the samples.
    candidates : array-like of int or bool, default=None
        The only elements that may be picked; all by default.

    Returns
    -------
    Result
    """
    problem = Problem.of(objective, constraint, candidates)
    return finish(problem, solve(problem, n_restarts, sample_prob, n_jobs, random_state))


def solve(
    problem: Problem, n_restarts: int, sample_prob: Any, n_jobs: int | None, random_state: Any
) -> Solution:
    """Return the set of `sample_greedy` on a checked problem."""
    system, knapsack = split_budgets(problem.constraint)
    if sample_prob == "auto":
        p = 1 / system.k if problem.objective.linear else 1 / (system.k + 1)
    else:
        p = check_real("sample_prob", sample_prob, positive=True, most=1)
    n_restarts = check_count("n_restarts", n_restarts, 1)
    seeds = check_random_state(random_state).randint(2**31 - 1, size=n_restarts).tolist()

    expected_size = min(problem.constraint.max_size, p * len(problem.ground))
    run = partial(_best_of_restarts, p=p, seeds=seeds, n_jobs=n_jobs, expected_size=expected_size)
    solution = meet_budgets(run, problem)

    # The search for a density threshold looks at the samples, which voids the expectation. So
    # does any loss that minimums might force in another draw.
    may_force_loss = problem.constraint.has_minimums and not problem.objective.monotone
    if knapsack or may_force_loss:
        return replace(solution, ratio=None)
    return solution


def _sample(n: int, p: float, seed: int) -> Mask:
    """Return which of n elements are in the sample of `seed`."""
    return np.random.default_rng(seed).random(n) < p


def _restart(problem: Problem, p: float, seed: int) -> Solution:
    """Return the set of Algorithm 2: greedy on one sample."""
    sample = problem.ground[_sample(len(problem.ground), p, seed)]
    return greedy_run(problem._replace(ground=sample), "restart")


def _best_of_restarts(
    problem: Problem, p: float, seeds: list[int], n_jobs: int | None, expected_size: float
) -> Solution:
    """Return the best set of one restart for each seed."""
    objective, constraint, ground, _ = problem

    # Kernel work is done here, once, and only for rows that some restart will see.
    seen = np.zeros(len(ground), dtype=bool)
    for seed in seeds:
        seen |= _sample(len(ground), p, seed)
    objective.prepare(ground[seen])

    # Whose code runs, and for how many steps, decides whether threads or processes are used.
    restart = partial(_restart, Problem(objective, constraint, ground), p)
    code = max(objective.traits.code, constraint.code)
    n_steps = len(seeds) * expected_size
    runs = run_jobs(restart, seeds, n_jobs, code=code, n_steps=n_steps, label="Restarts")

    # On few elements, every sample can miss all the good ones.
    if not any(len(run.indices) for run in runs):
        whole = greedy_run(problem, "greedy")
        return summarise(whole, [*runs, whole], _ratio(problem, p))
    return best_of(runs, _ratio(problem, p))


def _ratio(problem: Problem, p: float) -> float | None:
    """Return the ratio of Theorem 1, or of Appendix B for a linear objective, or None."""
    k = problem.constraint.k
    kind = problem.kind
    if kind is None or not problem.constraint.extendible:
        return None
    if kind == "linear" and isclose(p, 1 / k):
        return k
    if isclose(p, 1 / (k + 1)):
        return (k + 1) ** 2 / k if kind == "non_negative" else k + 1
    return None
