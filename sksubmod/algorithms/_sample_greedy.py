"""SampleGreedy: the paper's Algorithm 2, and the best of several runs of it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import isclose
from multiprocessing import parent_process
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from sksubmod._jobs import Workers, bytes_to_send, run_jobs
from sksubmod._typing import Mask
from sksubmod._validation import check_count, check_real
from sksubmod.algorithms._budgets import meet_budgets, split_budgets
from sksubmod.algorithms._greedy import greedy_run
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._result import Result, best_of, summarise
from sksubmod.constraints import Constraint
from sksubmod.objectives import Objective

_PICKS_WORTH_PROCESSES = 5000  # over all restarts; they take about as long as starting processes
_MOST_BYTES_TO_SEND = 2**31
_MOST_PICKS_ON_THREADS = 300  # in one restart; later picks ask for few gains each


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
    system, knapsack = split_budgets(constraint)
    if sample_prob == "auto":
        p = 1 / system.k if objective.linear else 1 / (system.k + 1)
    else:
        p = check_real("sample_prob", sample_prob, positive=True, most=1)
    n_restarts = check_count("n_restarts", n_restarts, 1)
    seeds = check_random_state(random_state).randint(2**31 - 1, size=n_restarts).tolist()
    workers = partial(_best_workers, problem, p, n_restarts)
    run = partial(_best_of_restarts, p=p, seeds=seeds, n_jobs=n_jobs, workers=workers)
    result = meet_budgets(run, problem)
    # The search for a density threshold looks at the samples, which voids the expectation.
    return result if knapsack is None else replace(result, approximation_ratio=None)


def _sample(n: int, p: float, seed: int) -> Mask:
    return np.random.default_rng(seed).random(n) < p


def _restart(problem: Problem, p: float, seed: int) -> Result:
    """Algorithm 2."""
    sample = problem.ground[_sample(len(problem.ground), p, seed)]
    return greedy_run(problem._replace(ground=sample), "restart")


def _best_of_restarts(
    problem: Problem, p: float, seeds: list[int], n_jobs: int | None, workers: Callable[[], Workers]
) -> Result:
    objective, _, ground = problem
    # Kernel work is done here, once, and only for rows that some restart will see.
    seen = np.zeros(len(ground), dtype=bool)
    for seed in seeds:
        seen |= _sample(len(ground), p, seed)
    objective._prepare(ground[seen])

    restart = partial(_restart, problem, p)
    results = run_jobs(restart, seeds, n_jobs, workers, "Restarts")
    if not any(len(result.indices) for result in results):
        whole = greedy_run(problem, "greedy")
        return summarise(whole, [*results, whole], _ratio(problem, p))
    return best_of(results, _ratio(problem, p))


def _best_workers(problem: Problem, p: float, n_restarts: int) -> Workers:
    """Each pick takes many small steps under the GIL, over which threads only slow each other."""
    objective, constraint, ground = problem
    if (n_bytes := bytes_to_send(problem)) is None:
        return "threads" if objective._releases_gil else "processes"
    n_picks = min(constraint._max_size, p * len(ground))
    # Workers started from a pool's own process would keep that pool from closing.
    can_spread = n_bytes <= _MOST_BYTES_TO_SEND and parent_process() is None
    if can_spread and n_restarts * n_picks >= _PICKS_WORTH_PROCESSES:
        return "processes"
    return "threads" if objective._has_slow_gains and n_picks <= _MOST_PICKS_ON_THREADS else "none"


def _ratio(problem: Problem, p: float) -> float | None:
    """Theorem 1, and Appendix B for linear objectives."""
    k, kind = problem.constraint.k, problem.kind
    if kind is None or not problem.constraint.extendible:
        return None
    if kind == "linear" and isclose(p, 1 / k):
        return k
    if isclose(p, 1 / (k + 1)):
        return (k + 1) ** 2 / k if kind == "non_negative" else k + 1
    return None
