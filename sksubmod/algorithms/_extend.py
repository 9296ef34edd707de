"""Go on from a solution, over the whole ground set."""

from collections.abc import Iterator

import numpy as np

from sksubmod._utils.linalg import ranks_within, without
from sksubmod._utils.progress import progress
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Indices
from sksubmod.algorithms._lazy_greedy import Greedy
from sksubmod.algorithms._oracle import Oracle, Selection
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._solution import Solution, summarise

_GOLDEN = (5**0.5 - 1) / 2


def extend(
    problem: Problem, solution: Solution, name: str, *, fill: bool = False, needed: bool = False
) -> Solution:
    """Add the best feasible element while it has a gain, or, with `fill`, while there is one.

    With `needed`, add only elements that count towards a minimum.
    """
    if len(solution.indices) >= problem.constraint.size_limit:
        return solution
    oracle = Oracle(problem)
    selection = Selection(oracle, problem.ground, solution.indices.tolist())
    grow(problem, selection, fill=fill, needed=needed)
    extended = oracle.solution(name, selection)
    kept_value = extended.value >= solution.value - extended.noise
    return summarise(extended, [solution, extended], solution.ratio if kept_value else None)


def grow(problem: Problem, selection: Selection, *, fill: bool, needed: bool = False) -> None:
    """Take the elements with a gain; with `fill`, then those with none, then those with a loss."""
    greedy = Greedy(selection, without(problem.ground, selection.indices), needed=needed)
    greedy.run("Picks")
    if fill and greedy.room > 0:
        _take_neutral(problem, greedy, needed)
        rest = without(problem.ground, selection.indices)
        Greedy(selection, rest, fill=True, needed=needed).run()
    if needed:
        selection.spent = problem.ground[:0]


def _take_neutral(problem: Problem, greedy: Greedy, needed: bool) -> None:
    """Elements that change nothing all tie, and the lowest rows would be a poor sample of them."""
    selection, limits, room = greedy.selection, greedy.limits, greedy.room

    def neutral(rows: Indices) -> Iterator[tuple[int, float]]:
        rows = rows[selection.oracle.screen(limits, rows) & (limits.needed(rows) | (not needed))]
        gains = selection.gains(rows).tolist() if len(rows) else []
        pairs = zip(rows.tolist(), gains, strict=True)
        return ((row, gain) for row, gain in pairs if gain >= -selection.state.noise(row, gain))

    rest = without(greedy.ground, selection.indices)
    if not any(next(neutral(rest[part]), None) for part in slices(len(rest), 4096)):
        return
    order = _in_proportion(problem, selection.indices, rest)
    with progress("Fill", min(room, len(order))) as tick:
        for part in slices(len(order), 256):
            for hopeful, _ in list(neutral(order[part])):
                for row, gain in neutral(np.array([hopeful])):
                    if limits.admits(row):
                        selection.add(row, gain)
                        limits.add(row)
                        room -= 1
                        tick()
                if room <= 0:
                    return


def _in_proportion(problem: Problem, picks: Indices, rest: Indices) -> Indices:
    """Order `rest` so that each pick's cell gets its share of any first few (Sainte-Laguë)."""
    cells = np.zeros(problem.objective.n, np.intp)
    if problem.clusters and len(picks) > 1:
        cells = problem.clusters(picks)
    sizes, own = np.bincount(cells), cells[rest]
    # Within a cell, the golden ratio spreads any first few evenly over the rows.
    spread = ranks_within(own, np.arange(len(rest))) * _GOLDEN % 1
    seats = np.bincount(cells[picks], minlength=len(sizes))[own]
    seats += ranks_within(own, np.argsort(spread, kind="stable"))
    return rest[np.argsort((seats + 0.5) / sizes[own], kind="stable")]
