"""A proven upper bound on the optimum of one problem.

A cut is a linear function that lies above f on every set. So no feasible set is worth more than
the greatest value that the least of some cuts takes on the limits' linear relaxation.
"""

import numpy as np

from sksubmod._utils.progress import progress
from sksubmod.algorithms._certificate._linear_program import LinearProgram
from sksubmod.algorithms._certificate._relaxations import Cut, prefix_cut, relax
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._solution import Solution

_MAX_STEPS = 100
_MAX_ENTRIES = 1e10  # of the kernel, over all steps
_PATIENCE = 4  # steps that close under 1% of the gap, before steps are halved
_CLOSE_ENOUGH = 1e-4


def upper_bound(problem: Problem, solution: Solution) -> float:
    """No feasible set has a greater value. `solution` only steers the search for good cuts."""
    objective, constraint, ground, _ = problem
    ground = ground[constraint.start().screen(ground)]
    if not len(ground):
        return objective.value([])
    picks = solution.indices
    program = LinearProgram(constraint, ground, picks)

    # The sum of single values; and for a monotone f, a prefix's value plus the remaining gains.
    quarters = range(5) if objective.monotone and not objective.linear else range(1)
    lengths = sorted({len(picks) * quarter // 4 for quarter in quarters})
    cuts = [prefix_cut(objective, ground, picks[:length]) for length in lengths]
    cuts.append(_tightest_cut(problem._replace(ground=ground), program, solution))
    bound, _ = program.maximise(cuts)

    # The cuts are computed in floating point, so allow for the rounding of a largest set.
    state, singles = objective.start(ground), cuts[0].weights
    top = int(np.abs(singles).argmax())
    noise = max(state.noise(ground.item(top), gain) for gain in (0.0, singles.item(top)))
    return bound + 4 * constraint.max_size * noise


def _tightest_cut(problem: Problem, program: LinearProgram, solution: Solution) -> Cut:
    relaxation = relax(problem.objective, problem.ground, solution.indices)
    n_steps = int(np.clip(_MAX_ENTRIES // max(1, relaxation.cost), 2, _MAX_STEPS))
    best_bound, best_cut = np.inf, relaxation.cut
    boldness, n_stalled = 1.0, 0
    with progress("Certify", n_steps) as tick:
        for _ in range(n_steps):
            bound, x = program.maximise([relaxation.cut], rough=True)
            progressed = bound - solution.value < 0.99 * (best_bound - solution.value)
            n_stalled = 0 if progressed else n_stalled + 1
            if bound < best_bound:
                best_bound, best_cut = bound, relaxation.cut
            if n_stalled == _PATIENCE:
                boldness, n_stalled = boldness / 2, 0
            gap = best_bound - solution.value
            if gap <= _CLOSE_ENOUGH * abs(solution.value) or boldness < 1 / 8:
                break
            if not relaxation.tighten(x, relaxation.cut.weights, boldness * gap):
                break
            tick()
    return best_cut
