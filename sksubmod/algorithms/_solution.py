"""What the stages of a search hand on to each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._result import Run
from sksubmod.objectives._base import BROKEN_PROMISE


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible set, and what is known about it. `finish` makes the public `Result` of it."""

    indices: Indices
    gains: Floats
    value: float
    noise: float  # the rounding error to allow in `value`
    gainless: Indices  # elements of which none both fits and has a gain
    runs: tuple[Run, ...]
    findings: frozenset[str]
    ratio: float | None = None
    required_gains: tuple[float, ...] = ()  # of the required rows, which come before `indices`


def first_best(solutions: Sequence[Solution]) -> Solution:
    """The first of the greatest value, up to rounding."""
    best = solutions[0]
    for solution in solutions[1:]:
        if solution.value > best.value + best.noise:
            best = solution
    return best


def best_of(solutions: Sequence[Solution], ratio: float | None) -> Solution:
    """The best set, with the runs of them all."""
    return summarise(first_best(solutions), solutions, ratio)


def summarise(chosen: Solution, solutions: Sequence[Solution], ratio: float | None) -> Solution:
    """The set of `chosen`, with the runs of all `solutions`."""
    findings = frozenset().union(*(solution.findings for solution in solutions))
    return replace(
        chosen,
        runs=tuple(run for solution in solutions for run in solution.runs),
        ratio=None if ratio is None or BROKEN_PROMISE in findings else float(ratio),
        findings=findings,
    )
