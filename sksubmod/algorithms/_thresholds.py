"""Density thresholds: an element counts only while its gain is worth its cost."""

import numpy as np

from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._lazy_greedy import Greedy
from sksubmod.algorithms._oracle import Oracle, Selection
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._solution import Solution
from sksubmod.constraints import Knapsack
from sksubmod.objectives._base import BaseObjective, Composite
from sksubmod.objectives._state import State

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
