"""Graph cut, the paper's objective (its section 6), and three ways to keep its penalty."""

from typing import Protocol

import numpy as np
from scipy import sparse

from sksubmod._input.arguments import check_real
from sksubmod._utils.linalg import sparse_row
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels import Kernel
from sksubmod.kernels._formula import TILE, Formula
from sksubmod.kernels._matrix import KernelMatrix
from sksubmod.objectives._base import KernelObjective, State, Traits

_MAX_PENDING = 32
_MAX_EAGER_ROWS = 4096


class GraphCut(KernelObjective):
    """f(S) = Σ_{i∈S} Σ_j s_ij − λ Σ_{i∈S} Σ_{j∈S} s_ij, diagonal included.

    It is non-negative for λ ≤ 1, and monotone for λ ≤ 1/2 on a symmetric kernel.

    Parameters
    ----------
    kernel : Kernel
        The similarities s.
    lam : float, default=1.0
        λ ≥ 0, the weight of the penalty on similar picks.
    """

    traits = Traits(batch_size=256)

    def __init__(self, kernel: Kernel, lam: float = 1.0) -> None:
        super().__init__(kernel)
        lam = check_real("lam", lam)
        self.penalty = lam
        self._singles = np.full(self.n, np.nan)  # f of each row alone, once it is prepared

        unit = _least_weight(self.matrix)
        self.linear = lam == 0
        self.non_negative = lam <= unit
        small_enough = lam <= unit / 2 and not self.matrix.reference.sampled
        self.monotone = self.linear or (small_enough and self.matrix.formula.is_symmetric())

    def prepare(self, ground: Indices) -> None:
        rows = ground[np.isnan(self._singles[ground])]
        if len(rows):
            diagonal = self.matrix.formula.diagonal(rows)
            self._singles[rows] = self.matrix.row_sums(rows) - self.penalty * diagonal

    def start(self, ground: Indices) -> State:
        self.prepare(ground)
        return _State(self.matrix, self.penalty, self._singles, ground)


def _least_weight(matrix: KernelMatrix) -> float:
    """Return the least weight of a row in Σ_j, which is the unit of the two thresholds on λ."""
    reference = matrix.reference
    if reference.sampled:
        return 1.0
    if matrix.width < matrix.n:
        return 0.0  # a row that is no reference row has no weight
    if reference.weights is None:
        return reference.scale
    # The weights were divided by the greatest, so a weight of 1 may come back just under.
    return reference.scale * float(reference.weights.min() * (1 + 1e-13))


class _State(State):
    """The gain of row i is its value alone, less λ times its pair sum Σ_{j∈S} (s_ij + s_ji)."""

    def __init__(self, matrix: KernelMatrix, lam: float, singles: Floats, ground: Indices) -> None:
        self._matrix = matrix
        self._lam = lam
        self._singles = singles
        self._pair_sums = _quickest_pair_sums(matrix, ground)
        self._size = 0

    def gains(self, candidates: Indices) -> Floats:
        if not self._size:
            return self._singles[candidates]
        return self._singles[candidates] - self._lam * self._pair_sums(candidates)

    def add(self, row: int) -> None:
        self._pair_sums.change(row, 1.0)
        self._size += 1

    def remove(self, row: int) -> float:
        self._pair_sums.change(row, -1.0)
        self._size -= 1
        return self.gains(np.array([row])).item(0)

    def losses(self, rows: Indices) -> Floats:
        # A pick's pair sum includes the pair with itself, which its loss does not.
        return self.gains(rows) + 2 * self._lam * self._matrix.formula.diagonal(rows)

    def noise(self, row: int, gain: float) -> float:
        # A gain is a difference of two sums, and carries the rounding of both. In a sum of
        # objectives `gain` is the total, so the penalty is also capped at what it can be.
        reward = self._matrix.sums.item(row)
        if not self._lam:
            return self._matrix.noise(row, reward)
        max_penalty = self._lam * (2 * self._size + 1) * self._matrix.formula.largest
        penalty = min(abs(reward - gain), max_penalty)
        return self._matrix.noise(row, reward + penalty)


class PairSums(Protocol):
    """Σ_{j∈S} (s_ij + s_ji) for the rows i of a ground set."""

    def change(self, row: int, sign: float) -> None:
        """Put `row` in the set (+1) or take it out (-1)."""

    def __call__(self, rows: Indices) -> Floats:
        """Return the sums of `rows`."""


def _quickest_pair_sums(matrix: KernelMatrix, ground: Indices) -> PairSums:
    """Return the pair sums of the empty set, kept in the quickest way for this kernel."""
    formula = matrix.formula
    if formula.factors is not None:
        return _FromOneVector(formula.factors)
    if formula.symmetric and matrix.width == matrix.n and matrix.n <= _MAX_EAGER_ROWS:
        return _Eager(matrix)
    return _Deferred(formula, ground)


class _Deferred:
    """For any kernel. Updating every row after every pick would read all the data each time.

    So recent changes are *pending*, and are worked out just for the rows asked about, until one
    product for all is cheaper.
    """

    def __init__(self, formula: Formula, ground: Indices) -> None:
        self._formula = formula
        self._transposed = formula.transposed()
        self._ground = ground
        self._sums = np.zeros(formula.n)  # without the pending changes
        self._pending: dict[int, float] = {}  # each changed row's sign
        self._n_asked = 0  # the sums asked for while changes were pending

    def change(self, row: int, sign: float) -> None:
        # Taking out a row whose addition is pending cancels that, and the other way round.
        net_sign = self._pending.pop(row, 0.0) + sign
        if net_sign:
            self._pending[row] = net_sign

    def __call__(self, rows: Indices) -> Floats:
        if not self._pending:
            return self._sums[rows]
        self._n_asked += len(rows)
        if len(self._pending) < _MAX_PENDING and 2 * self._n_asked < len(self._ground):
            return self._sums[rows] + self._pending_sums(rows)

        self._sums[self._ground] += self._pending_sums(self._ground)
        self._pending.clear()
        self._n_asked = 0
        return self._sums[rows]

    def _pending_sums(self, rows: Indices) -> Floats:
        """Return what the pending changes add to the sums of `rows`."""
        changed = np.array(list(self._pending))
        signs = np.array(list(self._pending.values()))
        one_way = self._formula.times(rows, changed, signs)
        if self._formula.symmetric:
            return 2 * one_way
        return one_way + self._transposed.times(rows, changed, signs)


class _Eager:
    """For a small symmetric kernel, where a whole row costs less than the bookkeeping above."""

    def __init__(self, matrix: KernelMatrix) -> None:
        self._matrix = matrix
        self._sums = np.zeros(matrix.n)

    def change(self, row: int, sign: float) -> None:
        strip = self._matrix.strip(np.array([row]))[0]
        strip *= 2 * sign
        self._sums += strip

    def __call__(self, rows: Indices) -> Floats:
        return self._sums[rows]


class _FromOneVector:
    """For inner products, where Σ_{j∈S} 2 z_i·z_j = z_i·(2 Σ_{j∈S} z_j) needs one vector."""

    def __init__(self, points: Matrix) -> None:
        self._points = points
        self._sparse = sparse.issparse(points)
        self._total = np.zeros(points.shape[1])

    def change(self, row: int, sign: float) -> None:
        if self._sparse:
            columns, values = sparse_row(self._points, row)
            self._total[columns] += 2 * sign * values
        else:
            self._total += 2 * sign * self._points[row]

    def __call__(self, rows: Indices) -> Floats:
        if self._sparse:
            return self._points[rows] @ self._total
        if len(rows) <= TILE:
            return self._points.take(rows, axis=0).dot(self._total)
        # Taking rows copies them, so take many in chunks.
        return np.concatenate([self(rows[chunk]) for chunk in slices(len(rows), TILE)])
