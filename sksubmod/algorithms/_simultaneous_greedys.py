"""SimultaneousGreedys (Feldman, Harshaw and Karbasi, JMLR 24(72), 2023)."""

from math import isqrt

from numpy.typing import ArrayLike

from sksubmod._utils.linalg import without
from sksubmod._utils.memory import share_cache
from sksubmod._utils.progress import progress
from sksubmod.algorithms._budgets import meet_budgets
from sksubmod.algorithms._finish import finish
from sksubmod.algorithms._lazy_gains import Offer
from sksubmod.algorithms._lazy_greedy import Greedy
from sksubmod.algorithms._oracle import Oracle, Selection
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._result import Result
from sksubmod.algorithms._solution import Solution, best_of
from sksubmod.constraints import Constraint
from sksubmod.objectives import Objective


def simultaneous_greedys(
    objective: Objective, constraint: Constraint, *, candidates: ArrayLike | None = None
) -> Result:
    """Grow ℓ disjoint sets at once, each step adding the best element to the set it helps most.

    It is deterministic. On a k-extendible system ℓ = k + 1, and the ratio is (k + 1)² / k. On other
    k-systems ℓ = ⌊2 + √(k + 2)⌋, and the ratio is (k + ℓ) / (1 − 1/ℓ).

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
    """Return the set of `simultaneous_greedys` on a checked problem."""
    return meet_budgets(_simultaneous_greedys, problem)


def _simultaneous_greedys(problem: Problem) -> Solution:
    """Return the best of the disjoint sets, on a problem without budgets."""
    ground = problem.ground
    k = problem.constraint.k
    n_sets = k + 1 if problem.constraint.extendible else 2 + isqrt(k + 2)
    with share_cache(n_sets):
        greedys = [Greedy(Selection(Oracle(problem), ground), ground) for _ in range(n_sets)]

    # Each set offers its best element. An offer stands until some set takes that element.
    offers = [greedy.best() for greedy in greedys]
    with progress("Picks", None) as tick:
        while winner := _best_offer(offers):
            number, taken = winner
            greedys[number].take(taken)
            for i, greedy in enumerate(greedys):
                greedy.discard(taken.row)
                offer = offers[i]
                if offer and offer.row == taken.row:
                    offers[i] = greedy.best()
            tick()

    # An element that one set took may still have a gain for another.
    selections = [greedy.selection for greedy in greedys]
    unpicked = without(ground, [row for selection in selections for row in selection.picks])
    solutions = []
    for selection in selections:
        selection.gainless = unpicked
        solutions.append(selection.oracle.solution("set", selection))
    return best_of(solutions, _ratio(problem, n_sets))


def _best_offer(offers: list[Offer | None]) -> tuple[int, Offer] | None:
    """Return the number of the set with the best offer, and that offer, or None if none is made.

    Among tied gains the lowest element wins, and then the first set.
    """
    made = [(number, offer) for number, offer in enumerate(offers) if offer]
    if not made:
        return None
    floor = max(offer.gain - offer.noise for _, offer in made)
    tied = [(number, offer) for number, offer in made if offer.gain >= floor]
    return min(tied, key=lambda pair: pair[1].row)


def _ratio(problem: Problem, n_sets: int) -> float | None:
    """Return the ratio that `n_sets` sets prove, or None."""
    if problem.kind is None:
        return None
    k = problem.constraint.k
    ratio = k + 1 if problem.constraint.extendible else k + n_sets
    if problem.kind == "non_negative":
        return ratio / (1 - 1 / n_sets)
    return ratio
