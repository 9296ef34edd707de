"""Each row takes similarity from all picks, up to a cap (Lin and Bilmes, ACL 2011)."""

import numpy as np

from sksubmod._typing import Floats, Indices
from sksubmod._validation import check_real
from sksubmod.kernels import Kernel
from sksubmod.objectives._base import ObjectiveState
from sksubmod.objectives._kernel_objective import KernelObjective


class SaturatedCoverage(KernelObjective):
    """f(S) = Σ_j min(Σ_{i∈S} s_ij, α Σ_i s_ij).

    Parameters
    ----------
    kernel : Kernel
        The similarities s.
    alpha : float
        α in (0, 1]: the share of its whole similarity at which a row is covered. Well above the
        share of rows picked, no row is ever covered, and the picks are look-alikes.
    """

    _reads_strips = True

    def __init__(self, kernel: Kernel, alpha: float) -> None:
        super().__init__(kernel)
        alpha = check_real("alpha", alpha, positive=True, most=1)
        kernel._prepare_strips(kernel._reference)
        self._caps = alpha * kernel._column_sums()

    def _prepare(self, ground: Indices) -> None:
        self._kernel._prepare_strips(ground)

    def start(self, ground: Indices) -> ObjectiveState:
        self._prepare(ground)
        return _State(self._kernel, self._caps)


class _State(ObjectiveState):
    """Keeps each row's room under its cap. The gain of row i is Σ_j min(s_ij, room_j)."""

    def __init__(self, kernel: Kernel, caps: Floats) -> None:
        self._kernel, self._caps = kernel, caps
        self._covered = np.zeros(len(caps))
        self._update()

    def _update(self) -> None:
        room = self._caps - self._covered
        room[room <= self._kernel._entry_error * self._caps] = 0
        self._room = room.astype(self._kernel._dtype)

    def gains(self, candidates: Indices) -> Floats:
        kernel = self._kernel
        if self._room.min() >= kernel._largest:
            return kernel.row_sums(candidates)
        return kernel._weight * kernel._capped_sums(candidates, self._room)

    def add(self, row: int) -> None:
        self._covered += self._kernel._strip(np.array([row]))[0]
        self._update()

    def remove(self, row: int) -> float:
        self._covered -= self._kernel._strip(np.array([row]))[0]
        self._update()
        return self.gains(np.array([row])).item(0)

    def _noise(self, row: int, gain: float) -> float:
        return self._kernel._noise(row, self._kernel._sums.item(row))
