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
    ground = np.arange(n)
    if candidates is not None:
        ground = check_indices("candidates", candidates, n)

    problem = Problem(f, SizeLimit(n, n + 1), ground)  # a limit that never binds
    oracle = Oracle(problem)
    solution = oracle.solution("double_greedy", best_subset(oracle, ground))
    ratio = ALPHA if problem.kind else None
    return finish(problem, best_of([solution], ratio))


def prune(S: Selection) -> Selection:
    """Return the subset that double greedy keeps of a greedy set, taken in the order picked."""
    # Until it first drops an element, X is a prefix of S and Y is S. So the gain of adding is the
    # one on record, and one batch of losses shows whether anything is dropped at all.
    if not S.picks or (S.gains_made >= -S.losses()).all():
        return S
    return best_subset(S.oracle, S.indices)


def best_subset(oracle: Oracle, ground: Indices) -> Selection:
    """Return the set where X, growing from nothing, meets Y, shrinking from `ground`."""
    X = Selection(oracle, ground)
    Y = Selection(oracle, ground, ground.tolist())
    for u in ground.tolist():
        gain_of_adding = X.gain(u)
        gain_of_dropping = -Y.remove(u)

        # On a tie u is kept. It was removed from Y only to ask, so it goes back in.
        if gain_of_adding >= gain_of_dropping - X.state.noise(u, gain_of_adding):
            X.add(u, gain_of_adding)
            Y.add(u, -gain_of_dropping)
    return X
