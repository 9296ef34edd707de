"""The paper's objective (its section 6)."""

import numpy as np

from sksubmod._input.arguments import check_real
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels import Kernel
from sksubmod.kernels._matrix import KernelMatrix
from sksubmod.objectives._base import Traits
from sksubmod.objectives._kernel_objective import KernelObjective
from sksubmod.objectives._pair_sums import pair_sums
from sksubmod.objectives._state import State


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
        self.penalty = lam = check_real("lam", lam)
        matrix, reference = self.matrix, self.matrix.reference
        # With weights, the two thresholds on λ are in units of the least weight of a row.
        unit = 1.0
        if not reference.sampled:
            # The weights were divided by the greatest, so a weight of 1 may come back just under.
            least = 1.0 if reference.weights is None else reference.weights.min() * (1 + 1e-13)
            unit = reference.scale * float(least) if matrix.width == self.n else 0.0
        self.linear = lam == 0
        self.non_negative = lam <= unit
        halved = lam <= unit / 2 and not reference.sampled
        self.monotone = lam == 0 or (halved and matrix.formula.is_symmetric())
        self._singles = np.full(self.n, np.nan)

    def prepare(self, ground: Indices) -> None:
        if len(rows := ground[np.isnan(self._singles[ground])]):
            own = self.matrix.formula.diagonal(rows)
            self._singles[rows] = self.matrix.row_sums(rows) - self.penalty * own

    def start(self, ground: Indices) -> State:
        self.prepare(ground)
        return _State(self.matrix, self.penalty, self._singles, ground)


class _State(State):
    def __init__(self, matrix: KernelMatrix, lam: float, singles: Floats, ground: Indices) -> None:
        self._matrix, self._lam, self._singles = matrix, lam, singles
        self._pair_sums = pair_sums(matrix, ground)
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
        return self.gains(rows) + 2 * self._lam * self._matrix.formula.diagonal(rows)

    def noise(self, row: int, gain: float) -> float:
        # A gain is a difference of two sums, and carries the rounding of both. In a sum of
        # objectives `gain` is the total, so the penalty is also held to what it can be.
        reward = self._matrix.sums.item(row)
        most = self._lam and self._lam * (2 * self._size + 1) * self._matrix.formula.largest
        return self._matrix.noise(row, reward + min(abs(reward - gain), most))
