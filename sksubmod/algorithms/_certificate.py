"""A proven upper bound on the optimum of one problem, for `certify`.

A *cut* is a linear function that lies above f on every set; `_relaxations` makes them. No feasible
set is worth more than the greatest value that the least of some cuts takes on the linear relaxation
of the limits. That value is the optimum of a linear program.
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

# The search for a tight cut.
_MAX_STEPS = 100
_MAX_ENTRIES = 1e10  # of the kernel, over all steps
_MAX_STALLED_STEPS = 4  # that close under 1% of the gap, before the step size is halved
_MIN_STEP_SIZE = 1 / 8
_MIN_GAP = 1e-4  # as a share of the solution's value

# The linear program.
_MAX_PASSES = 30
_MAX_CHEAP_PIVOTS = 300
_N_FIRST_ORDER_STEPS = 300


def upper_bound(problem: Problem, solution: Solution) -> float:
    """Return a value that no feasible set exceeds. `solution` only steers the search for cuts."""
    objective = problem.objective
    constraint = problem.constraint
    ground = problem.ground[constraint.start().screen(problem.ground)]
    if not len(ground):
        return objective.value([])
    picks = solution.indices
    program = LinearProgram(constraint, ground, picks)

    # The empty prefix gives the sum of single values. For a monotone f, each longer prefix of the
    # picks gives a cut too, and one at each quarter is enough.
    lengths = [0]
    if objective.monotone and not objective.linear:
        lengths = sorted({len(picks) * quarter // 4 for quarter in range(5)})
    cuts = [prefix_cut(objective, ground, picks[:length]) for length in lengths]

    cuts.append(_tightest_cut(problem._replace(ground=ground), program, solution))
    bound, _ = program.maximise(cuts)

    # The cuts are computed in floating point. Allow for a largest set whose every element is
    # rounded as badly as the greatest one, at its full gain or at none.
    single_values = cuts[0].weights
    position = int(np.abs(single_values).argmax())
    row = ground.item(position)
    state = objective.start(ground)
    noise = max(state.noise(row, 0.0), state.noise(row, single_values.item(position)))
    return bound + 4 * constraint.max_size * noise


def _tightest_cut(problem: Problem, program: "LinearProgram", solution: Solution) -> Cut:
    """Return the cut with the lowest bound that the objective's relaxation reaches.

    Each step finds the fractional set on which the cut is greatest, and lowers the cut there.
    """
    relaxation = relax(problem.objective, problem.ground, solution.indices)
    n_affordable = _MAX_ENTRIES // max(1, relaxation.cost)
    n_steps = int(np.clip(n_affordable, 2, _MAX_STEPS))

    best_bound = np.inf
    best_cut = relaxation.cut
    step_size = 1.0  # the share of the gap that a step aims to close
    n_stalled = 0
    with progress("Certify", n_steps) as tick:
        for _ in range(n_steps):
            bound, x = program.maximise([relaxation.cut], rough=True)

            # Steps that make no headway are overshooting, so shorten them.
            if bound - solution.value < 0.99 * (best_bound - solution.value):
                n_stalled = 0
            else:
                n_stalled += 1
            if n_stalled == _MAX_STALLED_STEPS:
                step_size /= 2
                n_stalled = 0

            if bound < best_bound:
                best_bound = bound
                best_cut = relaxation.cut

            # No bound is under the solution's value, so that is the target (Polyak's step).
            gap = best_bound - solution.value
            if gap <= _MIN_GAP * abs(solution.value) or step_size < _MIN_STEP_SIZE:
                break
            moved = relaxation.tighten(x, relaxation.cut.weights, step_size * gap)
            if not moved:
                break
            tick()
    return best_cut


class LinearProgram:
    """max z, where z ≤ each cut at x, A x ≤ b and 0 ≤ x ≤ 1, on elements that are feasible alone.

    This is column generation: HiGHS sees only the *active* elements, which grow by those that its
    dual prices show to be worth having. The bound is then worked out from the prices, over all
    elements. By weak duality it holds for any prices, so it rests neither on the active set nor on
    the solver's tolerances.
    """

    def __init__(self, constraint: BaseConstraint, ground: Indices, picks: Indices) -> None:
        # Divide each inequality by |b|, so that budgets and counts are on one scale.
        A, b = constraint.inequalities()
        scaled = sparse.diags(inverse(abs(b))) @ A
        self._A = scaled.tocsc()[:, ground]
        self._b = np.sign(b)

        # Under minimums, the program is only sure to be feasible if the picks are active.
        always_active = picks if constraint.has_minimums else picks[:0]
        self._always_active = np.searchsorted(ground, always_active)
        self._n_promising = min(len(ground), 2 * min(constraint.max_size, 1000) + 50)

        # Each call starts from the answer of the one before.
        self._x: Floats = np.zeros(len(ground))
        self._prices: Floats = np.zeros(len(b))
        self._simplex_is_slow = False

    def maximise(self, cuts: Sequence[Cut], *, rough: bool = False) -> tuple[float, Floats]:
        """Return an upper bound on the optimum, and a fractional set x that comes close to it.

        Many overlapping limits that bind take thousands of pivots, and SciPy cannot resume from
        an earlier basis. So once that has happened, a `rough` call, which has one cut, takes
        first-order steps from the last call's answer instead. Its bound is as valid, but looser.
        """
        # Shift and scale the cuts to numbers near 1, which the solver's tolerances expect.
        constants = np.array([cut.constant for cut in cuts])
        weights = np.array([cut.weights for cut in cuts])
        offset = float(constants.min())
        scale = float(np.abs(weights).max()) or 1.0
        constants = (constants - offset) / scale
        weights = weights / scale

        active = self._first_active(cuts[-1].weights)
        prices: Floats = self._prices / scale
        x = self._x.copy()
        bound = np.inf
        for _ in range(_MAX_PASSES):
            if rough and self._simplex_is_slow:
                cut_shares: Floats = np.ones(1)
                x[active], prices = self._approach(weights[0, active], active, x[active], prices)
            else:
                x[active], cut_shares, prices = self._solve(constants, weights[:, active], active)

            # The least of the cuts is at most their mix. With the limits bought at their prices,
            # the best x takes just the elements whose weight in the mix exceeds what they use.
            profits = cut_shares @ weights - self._A.T @ prices
            dual_value = cut_shares @ constants + prices @ self._b + profits[profits > 0].sum()
            bound = min(bound, dual_value)

            # Let the most profitable of the other elements in, at most doubling the active set.
            profits[active] = 0
            profitable = np.flatnonzero(profits > 1e-9)
            if not len(profitable):
                break
            entering = profitable[greatest(profits[profitable], len(active))]
            active = np.union1d(active, entering)

        self._x = x
        self._prices = scale * prices
        rounding = 1e-13 * (abs(offset) + scale * bound)
        return float(offset + scale * bound + rounding), x

    def _first_active(self, weights: Floats) -> Indices:
        """Return the elements of the last call's x, and those that look best at its prices."""
        profits = weights - self._A.T @ self._prices
        promising = greatest(profits, self._n_promising)
        return np.unique(np.concatenate([np.flatnonzero(self._x), promising, self._always_active]))

    def _solve(
        self, constants: Floats, weights: Floats, active: Indices
    ) -> tuple[Floats, Floats, Floats]:
        """Return the best x on `active`, the cuts' shares in the dual, and the limits' prices."""
        n_cuts = len(constants)
        A = self._A[:, active].tocsr()
        used = np.flatnonzero(np.diff(A.indptr))  # the limits that some active element is in

        # The variables are x and then z. The rows are z − weights·x ≤ constant, then the limits.
        x_columns = sparse.vstack([sparse.csr_matrix(-weights), A[used]])
        is_cut = np.arange(x_columns.shape[0]) < n_cuts
        z_column = sparse.csr_matrix(is_cut[:, None], dtype=float)
        minus_z = np.append(np.zeros(len(active)), -1)
        solution = linprog(
            minus_z,
            A_ub=sparse.hstack([x_columns, z_column]),
            b_ub=np.append(constants, self._b[used]),
            bounds=[(0, 1)] * len(active) + [(None, None)],
            method="highs-ipm" if self._simplex_is_slow else "highs",
        )
        if not solution.success:
            raise RuntimeError(f"HiGHS found no bound ({solution.message}). Set certify=False.")
        if solution.nit > _MAX_CHEAP_PIVOTS:
            self._simplex_is_slow = True

        # Weak duality needs prices of at least 0 and shares that sum to 1, whatever the rounding.
        duals = np.maximum(-solution.ineqlin.marginals, 0)
        cut_shares = duals[:n_cuts] / duals[:n_cuts].sum()
        prices = np.zeros(A.shape[0])
        prices[used] = duals[n_cuts:]
        x = np.clip(solution.x[:-1], 0, 1)
        return x, cut_shares, prices

    def _approach(
        self, weights: Floats, active: Indices, x: Floats, prices: Floats
    ) -> tuple[Floats, Floats]:
        """Return x and the prices after some primal-dual steps towards the best for one cut.

        The steps are those of Pock and Chambolle (ICCV 2011), with diagonal preconditioning.
        """
        A = self._A[:, active].tocsr()
        A_transposed = A.T.tocsr()

        # With each row of |A| scaled to a greatest entry of 1, an element's step is 1 over its
        # column's sum and a price's is 1 over its row's. `balance` puts prices in the cut's units.
        magnitudes = abs(A)
        row_scales = inverse(magnitudes.max(axis=1).toarray().ravel())
        column_sums = magnitudes.T @ row_scales
        row_sums = magnitudes @ np.ones(len(active))
        balance = float(weights.std()) or 1.0
        x_steps = 1 / (balance * np.maximum(column_sums, 1))
        price_steps = balance * row_scales * inverse(row_sums)

        # x rises where an element is profitable, and a price where its limit is about to break.
        for _ in range(_N_FIRST_ORDER_STEPS):
            profits = weights - A_transposed @ prices
            next_x = (x + x_steps * profits).clip(0, 1)
            overuse = A @ (2 * next_x - x) - self._b
            prices = np.maximum(prices + price_steps * overuse, 0)
            x = next_x
        return x, prices
