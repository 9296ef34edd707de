"""A whole search by name: the algorithm, the minimums, `fill` and `refine`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sksubmod._utils.linalg import without
from sksubmod.algorithms import (
    _fantom,
    _greedy,
    _repeated_greedy,
    _sample_greedy,
    _simultaneous_greedys,
)
from sksubmod.algorithms._budgets import or_cost_benefit
from sksubmod.algorithms._finish import extend, meet_minimums
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._refine import refine
from sksubmod.algorithms._solution import Solution
from sksubmod.constraints._spacing import Spacing


@dataclass(frozen=True)
class Search:
    """How to search. The fields but the last are the selector's parameters of the same names."""

    algorithm: str
    n_rounds: int | str
    n_restarts: int
    sample_prob: float | str
    n_jobs: int | None
    random_state: Any
    fill: bool
    refine: bool
    refines_briefly: bool = False  # by swaps alone, unless there are very few rows

    def run(self, problem: Problem) -> Solution:
        """Return the set of the algorithm alone."""
        return ALGORITHMS[self.algorithm](problem, self)

    def complete(self, problem: Problem, solution: Solution) -> Solution:
        """Return `solution` after the later stages: the minimums, `fill` and `refine`."""
        solution = meet_minimums(problem, solution)
        if self.fill and not _spacing_leaves_no_row(problem, solution):
            solution = extend(problem, solution, "fill", fill=True)
        if self.refine:
            solution = refine(problem, solution, fill=self.fill, briefly=self.refines_briefly)
        return solution


def _spacing_leaves_no_row(problem: Problem, solution: Solution) -> bool:
    """Return whether there is a least distance, and no other row fits beside the picks.

    `extend` would find that out too, but only after replaying all the picks.
    """
    if not any(isinstance(part, Spacing) for part in problem.constraint.parts()):
        return False
    rest = without(problem.ground, solution.indices)
    return not problem.constraint.resume(solution.indices).screen(rest).any()


ALGORITHMS: dict[str, Callable[[Problem, Search], Solution]] = {
    "repeated_greedy": lambda problem, search: _repeated_greedy.solve(problem, search.n_rounds),
    "sample_greedy": lambda problem, search: _sample_greedy.solve(
        problem, search.n_restarts, search.sample_prob, search.n_jobs, search.random_state
    ),
    "simultaneous_greedys": lambda problem, _: _simultaneous_greedys.solve(problem),
    "greedy": lambda problem, _: _greedy.solve(problem),
    "fantom": lambda problem, _: or_cost_benefit(problem, _fantom.solve(problem)),
}
