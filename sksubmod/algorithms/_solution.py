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
    gainless: Indices  # elements that are known either not to fit or to have no gain
    runs: tuple[Run, ...]
    findings: frozenset[str]  # what the runs saw that bears on a proof
    ratio: float | None = None  # the proven r in f(S) ≥ OPT / r
    required_gains: tuple[float, ...] = ()  # of the required rows, which come before `indices`


def first_best(solutions: Sequence[Solution]) -> Solution:
    """Return the first solution of the greatest value, up to rounding."""
    best = solutions[0]
    for solution in solutions[1:]:
        if solution.value > best.value + best.noise:
            best = solution
    return best


def best_of(solutions: Sequence[Solution], ratio: float | None) -> Solution:
    """Return the best set, with the runs of them all."""
    return summarise(first_best(solutions), solutions, ratio)


def summarise(chosen: Solution, solutions: Sequence[Solution], ratio: float | None) -> Solution:
    """Return the set of `chosen`, with the runs and findings of all `solutions`."""
    findings = frozenset().union(*(solution.findings for solution in solutions))
    if BROKEN_PROMISE in findings:
        ratio = None
    return replace(
        chosen,
        runs=tuple(run for solution in solutions for run in solution.runs),
        ratio=None if ratio is None else float(ratio),
        findings=findings,
    )
