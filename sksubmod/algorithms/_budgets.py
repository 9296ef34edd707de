"""Meet budgets with any algorithm, by a search for a density threshold.

This follows Feldman, Harshaw and Karbasi (JMLR 24(72), 2023). Let c(u) be u's costs as shares of
the d budgets, added up, and let an algorithm take only elements with Δf(u | S) ≥ ρ·c(u).

- If such an element ever fails to fit, then f(S + u) > ρ, so S or {u} is worth ρ / 2.
- If none does, the budgets played no part, and the threshold cost at most ρ·d of the optimum.

Bisection finds thresholds of both kinds within a factor 1 + ε, and one of the two is good.
That proves the ratio. On most data, plain greedy by gain per cost does better, so it runs too.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._finish import extend, meet_minimums
from sksubmod.algorithms._lazy_greedy import Greedy
from sksubmod.algorithms._oracle import Oracle, Selection
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._solution import Solution, best_of, first_best, summarise
from sksubmod.constraints import Intersection, Knapsack, SizeLimit
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._minimums._completable import Completable
from sksubmod.objectives._base import BaseObjective, Composite, State

OVER_BUDGET = "over budget"  # a finding: an element that met its threshold did not fit


class Thresholded(Composite):
    """An objective whose gains read as 0 where they are under `floors` or break the budget.

    These gains still only fall as the set grows, so every algorithm runs on them unchanged.
    Double greedy sees true gains: it goes through a greedy set in the order picked, so each
    element comes on top of no more than it did when it met its floor.
    """

    def __init__(self, objective: BaseObjective, floors: Floats, knapsack: Knapsack | None) -> None:
        self._objective, self._floors, self._knapsack = objective, floors, knapsack
        super().__init__(objective)

    def start(self, ground: Indices) -> State:
        return _State(self._objective.start(ground), self._floors, self._knapsack)


class _State(State):
    def __init__(self, state: State, floors: Floats, knapsack: Knapsack | None) -> None:
        self._state, self._floors = state, floors
        self.empty_value, self.has_bounds = state.empty_value, state.has_bounds
        self._purse = knapsack.start() if knapsack else None
        self._over_budget = False

    def gains(self, candidates: Indices) -> Floats:
        gains = self._state.gains(candidates)
        wanted = (gains >= self._floors[candidates]) & (gains > 0)
        if self._purse:
            fits = self._purse.feasible(candidates)
            self._over_budget |= bool((wanted & ~fits).any())
            wanted &= fits
        return np.where(wanted, gains, np.minimum(gains, 0))

    def add(self, row: int) -> None:
        self._state.add(row)
        if self._purse:
            self._purse.add(row)

    def remove(self, row: int) -> float:
        self._purse = None  # only double greedy removes, and all its sets are within budget
        return self._state.remove(row)

    def bounds(self, candidates: Indices) -> Floats:
        bounds = self._state.bounds(candidates)
        hopeful = bounds >= self._floors[candidates]
        if self._purse and self._over_budget:  # one that does not fit has nothing more to tell
            hopeful &= self._purse.feasible(candidates)
        return np.where(hopeful, bounds, np.minimum(bounds, 0))

    def losses(self, rows: Indices) -> Floats:
        return self._state.losses(rows)

    def noise(self, row: int, gain: float) -> float:
        return self._state.noise(row, gain)

    def findings(self) -> set[str]:
        return self._state.findings() | ({OVER_BUDGET} if self._over_budget else set())


def best_single(problem: Problem) -> tuple[Solution, float]:
    """The best feasible set of one element, and that element's gain M (0 if there is none)."""
    oracle = Oracle(problem)
    greedy = Greedy(Selection(oracle, problem.ground), problem.ground)
    if offer := greedy.best():
        greedy.take(offer)
    return oracle.solution("single", greedy.selection), offer.gain if offer else 0.0


_EPSILON = 0.05


def split_budgets(constraint: BaseConstraint) -> tuple[BaseConstraint, Knapsack | None]:
    """The constraint without its knapsacks, and those as one."""
    knapsacks = [part for part in constraint.parts() if isinstance(part, Knapsack)]
    if not knapsacks:
        return constraint, None
    others = [part for part in constraint.parts() if not isinstance(part, Knapsack)]
    costs = np.hstack([knapsack.table for knapsack in knapsacks])
    budgets = np.concatenate([knapsack.budgets for knapsack in knapsacks])
    system = Intersection(*others) if others else SizeLimit(constraint.n, constraint.n + 1)
    return system, Knapsack(costs, budgets)


def affordable(ground: Indices, knapsack: Knapsack | None) -> Indices:
    """The ground set without the elements that break a budget on their own."""
    return ground if knapsack is None else ground[knapsack.start().feasible(ground)]


def meet_budgets(algorithm: Callable[[Problem], Solution], problem: Problem) -> Solution:
    """Run `algorithm`, which knows nothing of budgets, on a problem that may have some."""
    constraint, traits = problem.constraint, problem.objective.traits
    if traits.rough and problem.objective.monotone and not traits.ranks:
        # Thresholds serve the proof, and other limits that bind beside the budget.
        alone = constraint.patterns() is None and constraint.max_size < constraint.size_limit
        if alone and constraint.cost_shares().any():
            return at_least_thrifty(problem, best_single(problem)[0])
    return at_least_thrifty(problem, _by_thresholds(algorithm, problem))


def at_least_thrifty(problem: Problem, solution: Solution) -> Solution:
    """`solution`, or the set of greedy by gain per cost if that is better."""
    shares = problem.constraint.cost_shares()
    if not shares.any() or problem.objective.traits.ranks:
        return solution
    prices, oracle = shares.sum(axis=1), Oracle(problem)
    prices = np.maximum(prices, 1e-12 * prices[prices > 0].min())  # free rows come first
    selection = Greedy(Selection(oracle, problem.ground), problem.ground, prices=prices).run(
        "Picks"
    )
    thrifty = oracle.solution("per_cost", selection)
    both = [meet_minimums(problem, each) for each in (solution, thrifty)]
    return best_of(both, both[0].ratio)


def _best(problem: Problem, solutions: list[Solution], ratio: float | None) -> Solution:
    """The best set. A ranking must start as plain greedy's does, which is the first set."""
    best = first_best(solutions)
    if problem.objective.traits.ranks:
        lead = solutions[0].indices[:1]
        loyal = first_best([each for each in solutions if np.array_equal(each.indices[:1], lead)])
        best, ratio = loyal, ratio if loyal is best else None
    return summarise(best, solutions, ratio)


def _by_thresholds(algorithm: Callable[[Problem], Solution], problem: Problem) -> Solution:
    quotas, *others = problem.constraint.parts()
    if isinstance(quotas, Completable) and len(quotas.needs.budgets):
        apart = Knapsack(quotas.needs.costs, quotas.needs.budgets)
        loose = problem._replace(constraint=Intersection(quotas.without_budgets(), apart, *others))
        both = algorithm(problem), _repair(problem, _by_thresholds(algorithm, loose))
        return _best(problem, [meet_minimums(problem, solution) for solution in both], None)
    system, knapsack = split_budgets(problem.constraint)
    if knapsack is None:
        return algorithm(problem)
    ground, shares = affordable(problem.ground, knapsack), knapsack.cost_shares().sum(axis=1)

    def run(rho: float) -> Solution:
        objective = Thresholded(problem.objective, rho * shares, knapsack)
        return algorithm(Problem(objective, system, ground))

    results = [run(0.0)]
    ratio = results[0].ratio
    if OVER_BUDGET in results[0].findings:
        single, M = best_single(problem)
        results.append(single)
        if ratio is not None:
            # Balancing the two cases adds 2d, over the share of OPT that a non-monotone
            # objective is sure to keep, which is at least half.
            n_budgets = len(knapsack.budgets)
            ratio += n_budgets * (4 if problem.kind == "non_negative" else 2)
            ratio *= 1 + _EPSILON
        # The balancing ρ is 2·OPT / ratio, and M ≤ OPT ≤ M·size.
        low, high = M / max(1e3, ratio or 0), 2 * M * problem.constraint.max_size
        while high > (1 + _EPSILON) * low:
            rho = sqrt(low) * sqrt(high)
            results.append(run(rho))
            low, high = (rho, high) if OVER_BUDGET in results[-1].findings else (low, rho)
    # A threshold can leave budget unspent, and spending it does no harm.
    return extend(problem, _best(problem, results, ratio), "top_up")


def _repair(problem: Problem, thrifty: Solution) -> Solution:
    """Keep those of a thrifty set's picks that leave enough money for the minimums."""
    oracle, limits = Oracle(problem), problem.constraint.start()
    selection = Selection(oracle, problem.ground)
    for row in thrifty.indices.tolist():
        if oracle.fits(limits, row):
            selection.add(row, selection.gain(row))
            limits.add(row)
    kept = oracle.solution("repair", selection)
    return extend(problem, summarise(kept, [thrifty, kept], None), "top_up")
