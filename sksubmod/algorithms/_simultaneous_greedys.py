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
    """`simultaneous_greedys` on a checked problem."""
    return meet_budgets(_simultaneous_greedys, problem)


def _simultaneous_greedys(problem: Problem) -> Solution:
    _, constraint, ground, _ = problem
    k = constraint.k
    n_sets = k + 1 if constraint.extendible else 2 + isqrt(k + 2)

    oracles = [Oracle(problem) for _ in range(n_sets)]
    with share_cache(n_sets):
        greedys = [Greedy(Selection(oracle, ground), ground) for oracle in oracles]
    offers = [greedy.best() for greedy in greedys]
    with progress("Picks", None) as tick:
        while winner := _best_offer(offers):
            chosen, offer = winner
            greedys[chosen].take(offer)
            for i, (greedy, held) in enumerate(zip(greedys, offers, strict=True)):
                greedy.discard(offer.row)
                if held and held.row == offer.row:
                    offers[i] = greedy.best()
            tick()

    free = without(ground, [row for greedy in greedys for row in greedy.selection.picks])
    for greedy in greedys:
        greedy.selection.gainless = free
    results = [o.solution("set", g.selection) for o, g in zip(oracles, greedys, strict=True)]
    ratio = k + 1 if constraint.extendible else k + n_sets
    if problem.kind == "non_negative":
        return best_of(results, ratio / (1 - 1 / n_sets))
    return best_of(results, ratio if problem.kind else None)


def _best_offer(offers: list[Offer | None]) -> tuple[int, Offer] | None:
    """Among tied gains, the lowest element, and then the first set."""
    made = [(i, offer) for i, offer in enumerate(offers) if offer]
    if not made:
        return None
    floor = max(offer.gain - offer.noise for _, offer in made)
    return min((pair for pair in made if pair[1].gain >= floor), key=lambda pair: pair[1].row)
