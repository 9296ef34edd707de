"""Maximise the least of some cuts over the linear relaxation of a constraint, with HiGHS."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from sksubmod._utils.linalg import greatest, inverse
from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._certificate._relaxations import Cut
from sksubmod.constraints._base import BaseConstraint

_MOST_PASSES = 30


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
        self._support = np.empty(0, np.intp)

    def maximise(self, cuts: Sequence[Cut]) -> tuple[float, Floats]:
        """The bound, and a fractional set that comes close to it."""
        constants = np.array([cut.constant for cut in cuts])
        weights = np.array([cut.weights for cut in cuts])
        unit = float(np.abs(weights).max()) or 1.0
        base = float(constants.min())
        constants, weights = (constants - base) / unit, weights / unit

        listed = np.union1d(self._support, greatest(weights[-1], self._n_listed))
        listed = np.union1d(listed, self._feasible)
        bound, x = np.inf, np.zeros(weights.shape[1])
        for _ in range(_MOST_PASSES):
            x[listed], mix, prices = self._solve(constants, weights[:, listed], listed)
            profits = mix @ weights - self._A.T @ prices
            bound = min(bound, mix @ constants + prices @ self._b + profits[profits > 0].sum())
            profits[listed] = 0
            wanted = np.flatnonzero(profits > 1e-9)
            if not len(wanted):
                break
            listed = np.union1d(listed, wanted[greatest(profits[wanted], len(listed))])
        self._support = np.flatnonzero(x)
        return float(base + unit * bound + 1e-13 * (abs(base) + unit * bound)), x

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
            method="highs",
        )
        if not solution.success:
            raise RuntimeError(f"HiGHS found no bound ({solution.message}). Set certify=False.")
        duals = np.maximum(-solution.ineqlin.marginals, 0)
        prices = np.zeros(A.shape[0])
        prices[used] = duals[n_cuts:]
        return np.clip(solution.x[:-1], 0, 1), duals[:n_cuts] / duals[:n_cuts].sum(), prices
