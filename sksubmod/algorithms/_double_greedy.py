"""Deterministic double greedy (Buchbinder, Feldman, Naor and Schwartz, 2015)."""

import numpy as np
from numpy.typing import ArrayLike

from sksubmod._input.arguments import check_indices
from sksubmod._utils.types import Indices
from sksubmod.algorithms._finish import finish
from sksubmod.algorithms._oracle import Oracle, Selection
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._result import Result
from sksubmod.algorithms._solution import best_of
from sksubmod.constraints import SizeLimit
from sksubmod.objectives import Objective
from sksubmod.objectives._user_defined import adopt

ALPHA = 3  # its approximation ratio, the paper's α


def double_greedy(objective: Objective, candidates: ArrayLike | None = None) -> Result:
    """Maximise with no constraint, to within a factor of 3 for a non-negative objective.

    Parameters
    ----------
    objective : Objective
        The function to maximise.
    candidates : array-like of int or bool, default=None
        The elements to decide on, in this order; all by default.

    Returns
    -------
    Result
    """
    f = adopt(objective)
    n = f.n
    ground = np.arange(n) if candidates is None else check_indices("candidates", candidates, n)
    problem = Problem(f, SizeLimit(n, n + 1), ground)
    oracle = Oracle(problem)
    solution = oracle.solution("double_greedy", best_subset(oracle, ground))
    return finish(problem, best_of([solution], ALPHA if problem.kind else None))


def prune(S: Selection) -> Selection:
    """Double greedy on a greedy set, in the order picked.

    Until it first drops an element, X is a prefix of S and Y is S. So a is the gain on record and
    b is minus the loss from S, and one batch shows whether anything is dropped at all.
    """
    if not S.picks or (S.gains_made >= -S.losses()).all():
        return S
    return best_subset(S.oracle, S.indices)


def best_subset(oracle: Oracle, ground: Indices) -> Selection:
    """Grow X from nothing and shrink Y from `ground`, one element at a time, until they meet."""
    X, Y = Selection(oracle, ground), Selection(oracle, ground, ground.tolist())
    for u in ground.tolist():
        a = X.gain(u)
        b = -Y.remove(u)
        if a >= b - X.state.noise(u, a):
            X.add(u, a)
            Y.add(u, -b)
    return X
