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
from sksubmod.algorithms._budgets import at_least_thrifty
from sksubmod.algorithms._finish import extend, meet_minimums
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._refine import refine
from sksubmod.algorithms._solution import Solution
from sksubmod.constraints._spacing import Spacing


@dataclass(frozen=True)
class Search:
    """How to search. The fields are the selector's parameters of the same names."""

    algorithm: str
    n_rounds: int | str
    n_restarts: int
    sample_prob: float | str
    n_jobs: int | None
    random_state: Any
    fill: bool
    refine: bool

    def run(self, problem: Problem) -> Solution:
        """The algorithm alone."""
        return ALGORITHMS[self.algorithm](problem, self)

    def complete(self, problem: Problem, solution: Solution) -> Solution:
        """The stages after the algorithm."""
        solution = meet_minimums(problem, solution)
        if self.fill and not _is_thinned(problem, solution):
            solution = extend(problem, solution, "fill", fill=True)
        return refine(problem, solution, fill=self.fill) if self.refine else solution


def _is_thinned(problem: Problem, solution: Solution) -> bool:
    """Whether a least distance leaves no row. `extend` would first replay all the picks."""
    if not any(isinstance(part, Spacing) for part in problem.constraint.parts()):
        return False
    rest = without(problem.ground, solution.indices)
    return not problem.constraint.resume(solution.indices).screen(rest).any()


ALGORITHMS: dict[str, Callable[[Problem, Search], Solution]] = {
    "repeated_greedy": lambda problem, how: _repeated_greedy.solve(problem, how.n_rounds),
    "sample_greedy": lambda problem, how: _sample_greedy.solve(
        problem, how.n_restarts, how.sample_prob, how.n_jobs, how.random_state
    ),
    "simultaneous_greedys": lambda problem, _: _simultaneous_greedys.solve(problem),
    "greedy": lambda problem, _: _greedy.solve(problem),
    "fantom": lambda problem, _: at_least_thrifty(problem, _fantom.solve(problem)),
}
