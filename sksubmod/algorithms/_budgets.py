"""Meet budgets with any algorithm, by a search for a density threshold.

This follows Feldman, Harshaw and Karbasi (JMLR 24(72), 2023). Let c(u) be u's costs as shares of
the d budgets, added up, and let an algorithm take only elements with Δf(u | S) ≥ ρ·c(u).

- If such an element ever fails to fit, then f(S + u) > ρ, so S or {u} is worth ρ / 2.
- If none does, the budgets played no part, and the threshold cost at most ρ·d of the optimum.

Bisection finds thresholds of both kinds within a factor 1 + ε, and one of the two is good.
That proves the ratio. On most data cost-benefit greedy, which ranks by gain per cost, does better,
so it runs too.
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

Algorithm = Callable[[Problem], Solution]

OVER_BUDGET = "over budget"  # a finding: an element that met its threshold did not fit
_EPSILON = 0.05


def meet_budgets(algorithm: Algorithm, problem: Problem) -> Solution:
    """Return the set of `algorithm`, which knows no budgets, on a problem that may have some."""
    if _needs_no_thresholds(problem):
        solution, _ = best_single(problem)
    else:
        solution = _by_thresholds(algorithm, problem)
    return or_cost_benefit(problem, solution)


def _needs_no_thresholds(problem: Problem) -> bool:
    """Return whether cost-benefit greedy and the best single element are enough.

    Thresholds serve the proof, which an approximate objective does not have, and the other limits
    that bind beside a budget.
    """
    objective = problem.objective
    constraint = problem.constraint
    if not objective.traits.approximate or not objective.monotone or objective.traits.ranks:
        return False
    other_limits = constraint.patterns() is not None or constraint.max_size >= constraint.size_limit
    return not other_limits and bool(constraint.cost_shares().any())


def or_cost_benefit(problem: Problem, solution: Solution) -> Solution:
    """Return `solution`, or the set of cost-benefit greedy if that is better."""
    shares = problem.constraint.cost_shares()
    if not shares.any() or problem.objective.traits.ranks:
        return solution

    # Gains are divided by prices, so a free element gets a tiny one.
    prices = shares.sum(axis=1)
    prices = np.maximum(prices, 1e-12 * prices[prices > 0].min())
    oracle = Oracle(problem)
    greedy = Greedy(Selection(oracle, problem.ground), problem.ground, prices=prices)
    cost_benefit = oracle.solution("per_cost", greedy.run("Picks"))

    # Minimums may force a loss, so compare the sets once both meet them.
    solution = meet_minimums(problem, solution)
    cost_benefit = meet_minimums(problem, cost_benefit)
    best = best_of([solution, cost_benefit], solution.ratio)

    # Free elements that the ranking by price passed over may still fit, and they have a gain.
    if greedy.passed_over and first_best([solution, cost_benefit]) is cost_benefit:
        return extend(problem, best, "top_up")
    return best


def best_single(problem: Problem) -> tuple[Solution, float]:
    """Return the best feasible set of one element, and that element's gain (0 if there is none)."""
    oracle = Oracle(problem)
    greedy = Greedy(Selection(oracle, problem.ground), problem.ground)
    gain = 0.0
    if offer := greedy.best():
        greedy.take(offer)
        gain = offer.gain
    return oracle.solution("single", greedy.selection), gain


def split_budgets(constraint: BaseConstraint) -> tuple[BaseConstraint, Knapsack | None]:
    """Return the constraint without its knapsacks, and those joined into one, or None."""
    knapsacks = [part for part in constraint.parts() if isinstance(part, Knapsack)]
    if not knapsacks:
        return constraint, None
    costs = np.hstack([knapsack.table for knapsack in knapsacks])
    budgets = np.concatenate([knapsack.budgets for knapsack in knapsacks])
    others = [part for part in constraint.parts() if not isinstance(part, Knapsack)]
    system = Intersection(*others) if others else SizeLimit(constraint.n, constraint.n + 1)
    return system, Knapsack(costs, budgets)


def affordable(ground: Indices, knapsack: Knapsack | None) -> Indices:
    """Return the ground set without the elements that break a budget on their own."""
    if knapsack is None:
        return ground
    return ground[knapsack.start().feasible(ground)]


def _by_thresholds(algorithm: Algorithm, problem: Problem) -> Solution:
    """Return the best set that `algorithm` finds in the search for a density threshold."""
    quotas = problem.constraint.parts()[0]
    if isinstance(quotas, Completable) and len(quotas.needs.budgets):
        return _with_minimums(algorithm, problem, quotas)
    system, knapsack = split_budgets(problem.constraint)
    if knapsack is None:
        return algorithm(problem)
    ground = affordable(problem.ground, knapsack)
    shares = knapsack.cost_shares().sum(axis=1)

    def run(rho: float) -> Solution:
        objective = Thresholded(problem.objective, rho * shares, knapsack)
        return algorithm(Problem(objective, system, ground))

    # If no budget binds in a run without a threshold, that run's own ratio holds.
    plain = run(0.0)
    solutions = [plain]
    ratio = plain.ratio
    if OVER_BUDGET in plain.findings:
        single, M = best_single(problem)
        solutions.append(single)
        ratio = _ratio_under_budgets(problem, ratio, len(knapsack.budgets))

        # The ρ that balances the two cases is 2·OPT / ratio, and M ≤ OPT ≤ M·size.
        low = M / max(1e3, ratio or 0)
        high = 2 * M * problem.constraint.max_size
        while high > (1 + _EPSILON) * low:
            rho = sqrt(low) * sqrt(high)
            solution = run(rho)
            solutions.append(solution)
            if OVER_BUDGET in solution.findings:
                low = rho
            else:
                high = rho

    # A threshold can leave budget unspent, and spending it does no harm.
    return extend(problem, _best(problem, solutions, ratio), "top_up")


def _ratio_under_budgets(problem: Problem, ratio: float | None, n_budgets: int) -> float | None:
    """Return the ratio that the bisection proves for an algorithm with `ratio` without budgets."""
    if ratio is None:
        return None
    # Balancing the two cases adds 2d, over the share of OPT that a non-monotone objective is sure
    # to keep, which is at least half.
    per_budget = 4 if problem.kind == "non_negative" else 2
    return (ratio + n_budgets * per_budget) * (1 + _EPSILON)


def _with_minimums(algorithm: Algorithm, problem: Problem, quotas: Completable) -> Solution:
    """Return the better of two sets, where the budgets must also pay for minimums.

    `quotas` admits a pick only if the money left can still meet the minimums. A run under it is
    feasible, but blind to costs. A search by thresholds minds the costs, but needs the budgets as a
    separate knapsack, and so its set must be repaired.
    """
    _, *others = problem.constraint.parts()
    knapsack = Knapsack(quotas.needs.costs, quotas.needs.budgets)
    separated = Intersection(quotas.without_budgets(), knapsack, *others)

    direct = algorithm(problem)
    relaxed = _by_thresholds(algorithm, problem._replace(constraint=separated))
    repaired = _repair(problem, relaxed)
    return _best(problem, [meet_minimums(problem, direct), meet_minimums(problem, repaired)], None)


def _repair(problem: Problem, relaxed: Solution) -> Solution:
    """Return the picks of `relaxed` that leave enough money for the minimums, topped up."""
    oracle = Oracle(problem)
    limits = problem.constraint.start()
    selection = Selection(oracle, problem.ground)
    for row in relaxed.indices.tolist():
        if oracle.fits(limits, row):
            selection.add(row, selection.gain(row))
            limits.add(row)
    kept = oracle.solution("repair", selection)
    return extend(problem, summarise(kept, [relaxed, kept], None), "top_up")


def _best(problem: Problem, solutions: list[Solution], ratio: float | None) -> Solution:
    """Return the best set, with the runs of all. The first of `solutions` is plain greedy's."""
    best = first_best(solutions)
    if not problem.objective.traits.ranks:
        return summarise(best, solutions, ratio)

    # A ranking must start as plain greedy's does. If that rules out the best set, no ratio holds.
    first_pick = solutions[0].indices[:1]
    eligible = [each for each in solutions if np.array_equal(each.indices[:1], first_pick)]
    chosen = first_best(eligible)
    return summarise(chosen, solutions, ratio if chosen is best else None)


class Thresholded(Composite):
    """An objective whose gains read as 0 where they are under `floors` or break the budget.

    These gains still only fall as the set grows, so every algorithm runs on them unchanged.
    Double greedy sees true gains: it goes through a greedy set in the order picked, so each
    element comes on top of no more than it did when it met its floor.
    """

    def __init__(self, objective: BaseObjective, floors: Floats, knapsack: Knapsack | None) -> None:
        super().__init__(objective)
        self._objective = objective
        self._floors = floors
        self._knapsack = knapsack

    def start(self, ground: Indices) -> State:
        return _ThresholdedState(self._objective.start(ground), self._floors, self._knapsack)


class _ThresholdedState(State):
    def __init__(self, state: State, floors: Floats, knapsack: Knapsack | None) -> None:
        self.empty_value = state.empty_value
        self.has_bounds = state.has_bounds
        self._state = state
        self._floors = floors
        self._spending = knapsack.start() if knapsack else None
        self._over_budget = False

    def gains(self, candidates: Indices) -> Floats:
        gains = self._state.gains(candidates)
        wanted = (gains >= self._floors[candidates]) & (gains > 0)
        if self._spending:
            fits = self._spending.feasible(candidates)
            self._over_budget |= bool((wanted & ~fits).any())
            wanted &= fits
        # A loss stays a loss, since double greedy weighs it.
        return np.where(wanted, gains, np.minimum(gains, 0))

    def bounds(self, candidates: Indices) -> Floats:
        bounds = self._state.bounds(candidates)
        wanted = bounds >= self._floors[candidates]
        # Until `OVER_BUDGET` is found, an element that does not fit must get to `gains` to show it.
        if self._spending and self._over_budget:
            wanted &= self._spending.feasible(candidates)
        return np.where(wanted, bounds, np.minimum(bounds, 0))

    def add(self, row: int) -> None:
        self._state.add(row)
        if self._spending:
            self._spending.add(row)

    def remove(self, row: int) -> float:
        self._spending = None  # only double greedy removes, and all its sets are within budget
        return self._state.remove(row)

    def losses(self, rows: Indices) -> Floats:
        return self._state.losses(rows)

    def noise(self, row: int, gain: float) -> float:
        return self._state.noise(row, gain)

    def findings(self) -> set[str]:
        if self._over_budget:
            return self._state.findings() | {OVER_BUDGET}
        return self._state.findings()
