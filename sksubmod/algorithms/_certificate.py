"""A proven upper bound on the optimum of one problem.

A cut is a linear function that lies above f on every set. So no feasible set is worth more than
the greatest value that the least of some cuts takes on the limits' linear relaxation.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import greatest, inverse
from sksubmod._utils.progress import progress
from sksubmod._utils.solver import linprog
from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._relaxations import Cut, prefix_cut, relax
from sksubmod.algorithms._solution import Solution
from sksubmod.constraints._base import BaseConstraint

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


def _tightest_cut(problem: Problem, program: "LinearProgram", solution: Solution) -> Cut:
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


_MAX_PASSES = 30
_MAX_CHEAP_PIVOTS = 300
_N_ROUGH_STEPS = 300


class LinearProgram:
    """max z, where z ≤ each cut at x, A x ≤ b and 0 ≤ x ≤ 1, on elements that are feasible alone.

    HiGHS sees only a shortlist of elements, which grows by those that its prices show to be worth
    having. The bound is then worked out from the prices, over all elements. By weak duality it
    holds for any prices, so it rests neither on the shortlist nor on the solver's tolerances.
    """

    def __init__(self, constraint: BaseConstraint, ground: Indices, picks: Indices) -> None:
        A, b = constraint.inequalities()
        self._A = (sparse.diags(inverse(abs(b))) @ A).tocsc()[:, ground]
        self._b = np.sign(b)
        self._feasible = np.searchsorted(ground, picks if constraint.has_minimums else picks[:0])
        self._n_listed = min(len(ground), 2 * min(constraint.max_size, 1000) + 50)
        self._x: Floats = np.zeros(len(ground))  # this and the prices are the last call's
        self._prices: Floats = np.zeros(len(b))
        self._dear = False  # the simplex method has been slow, so interior points take over

    def maximise(self, cuts: Sequence[Cut], *, rough: bool = False) -> tuple[float, Floats]:
        """The bound, and a fractional set that comes close to it.

        Many overlapping limits that bind take thousands of pivots, and SciPy cannot resume from
        an earlier basis. So once that has happened, a `rough` call, which has one cut, takes
        first-order steps from the last call's answer instead.
        """
        constants = np.array([cut.constant for cut in cuts])
        weights = np.array([cut.weights for cut in cuts])
        unit = float(np.abs(weights).max()) or 1.0
        base = float(constants.min())
        constants, weights = (constants - base) / unit, weights / unit

        listed = self._shortlist(cuts[-1].weights)
        prices: Floats = self._prices / unit
        bound, x = np.inf, self._x.copy()
        for _ in range(_MAX_PASSES):
            if rough and self._dear:
                mix: Floats = np.ones(1)
                x[listed], prices = self._approach(weights[0, listed], listed, x[listed], prices)
            else:
                x[listed], mix, prices = self._solve(constants, weights[:, listed], listed)
            profits = mix @ weights - self._A.T @ prices
            bound = min(bound, mix @ constants + prices @ self._b + profits[profits > 0].sum())
            profits[listed] = 0
            wanted = np.flatnonzero(profits > 1e-9)
            if not len(wanted):
                break
            listed = np.union1d(listed, wanted[greatest(profits[wanted], len(listed))])
        self._x, self._prices = x, unit * prices
        return float(base + unit * bound + 1e-13 * (abs(base) + unit * bound)), x

    def _shortlist(self, weights: Floats) -> Indices:
        """The last call's elements, and those that look best at its prices."""
        promising = greatest(weights - self._A.T @ self._prices, self._n_listed)
        return np.unique(np.concatenate([np.flatnonzero(self._x), promising, self._feasible]))

    def _approach(
        self, weights: Floats, listed: Indices, x: Floats, prices: Floats
    ) -> tuple[Floats, Floats]:
        """Move x and prices towards the best, as in Pock and Chambolle (ICCV 2011)."""
        A = self._A[:, listed].tocsr()
        sizes = abs(A)
        row_scale = inverse(sizes.max(axis=1).toarray().ravel())
        balance = float(weights.std()) or 1.0
        x_steps = 1 / (balance * np.maximum(sizes.T @ row_scale, 1))
        price_steps = balance * row_scale * inverse(sizes @ np.ones(len(listed)))
        transpose = A.T.tocsr()
        for _ in range(_N_ROUGH_STEPS):
            before, x = x, (x + x_steps * (weights - transpose @ prices)).clip(0, 1)
            prices = np.maximum(prices + price_steps * (A @ (2 * x - before) - self._b), 0)
        return x, prices

    def _solve(
        self, constants: Floats, weights: Floats, listed: Indices
    ) -> tuple[Floats, Floats, Floats]:
        """x on the listed elements, the cuts' shares in the best mix, and the limits' prices."""
        n_cuts, A = len(constants), self._A[:, listed].tocsr()
        used = np.flatnonzero(np.diff(A.indptr))
        rows = sparse.vstack([sparse.csr_matrix(-weights), A[used]])
        z_column = sparse.csr_matrix(np.arange(rows.shape[0])[:, None] < n_cuts, dtype=float)
        solution = linprog(
            np.append(np.zeros(len(listed)), -1),
            A_ub=sparse.hstack([rows, z_column]),
            b_ub=np.append(constants, self._b[used]),
            bounds=[(0, 1)] * len(listed) + [(None, None)],
            method="highs-ipm" if self._dear else "highs",
        )
        if not solution.success:
            raise RuntimeError(f"HiGHS found no bound ({solution.message}). Set certify=False.")
        self._dear |= solution.nit > _MAX_CHEAP_PIVOTS
        duals = np.maximum(-solution.ineqlin.marginals, 0)
        prices = np.zeros(A.shape[0])
        prices[used] = duals[n_cuts:]
        return np.clip(solution.x[:-1], 0, 1), duals[:n_cuts] / duals[:n_cuts].sum(), prices
