"""Each row takes similarity from all picks, up to a cap (Lin and Bilmes, ACL 2011)."""

import numpy as np

from sksubmod._input.arguments import check_real
from sksubmod._utils.threads import map_rows
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels import Kernel
from sksubmod.kernels._matrix import KernelMatrix
from sksubmod.objectives._base import KernelObjective, State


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

    def __init__(self, kernel: Kernel, alpha: float) -> None:
        super().__init__(kernel)
        alpha = check_real("alpha", alpha, positive=True, most=1)
        matrix, rows = self.matrix, self.matrix.reference.rows
        if matrix.formula.symmetric:
            matrix.keep(rows)
            self._caps = alpha * matrix.row_sums(rows)
        else:
            weights = matrix.reference.scale * matrix.weights.astype(np.float64)
            self._caps = alpha * matrix.formula.transposed().times(rows, rows, weights)

    def prepare(self, ground: Indices) -> None:
        self.matrix.keep(ground)
        self.matrix.row_sums(ground)

    def start(self, ground: Indices) -> State:
        self.prepare(ground)
        return _State(self.matrix, self._caps, self.matrix.keep(ground))


class _State(State):
    """Keeps each row's room under its cap. The gain of row i is Σ_j min(s_ij, room_j)."""

    def __init__(self, matrix: KernelMatrix, caps: Floats, kept: bool) -> None:
        self._matrix, self._caps, self._kept = matrix, caps, kept
        self._covered = np.zeros(len(caps))
        self._update()

    def _update(self) -> None:
        room = self._caps - self._covered
        room[room <= self._matrix.formula.entry_error * self._caps] = 0
        self._room = room.astype(self._matrix.formula.dtype)

    def gains(self, candidates: Indices) -> Floats:
        matrix, room, weights = self._matrix, self._room, self._matrix.weights
        if room.min() >= matrix.formula.largest:
            return matrix.row_sums(candidates)
        if matrix.formula.sparse:
            entries = matrix.above(candidates, np.zeros_like(room))
            return matrix.add_up(entries, np.minimum(entries.values, room[entries.columns]))
        if not len(unfilled := np.flatnonzero(room)):
            return np.zeros(len(candidates))
        if narrow := not self._kept and len(unfilled) < len(room) / 2:
            operand = matrix.formula.operand(matrix.reference.rows[unfilled])
            room, weights = room[unfilled], weights[unfilled]

        def work(chunk: Indices) -> Floats:
            strip = matrix.formula.block(chunk, operand) if narrow else matrix.strip(chunk)
            return (np.minimum(strip, room, out=strip) @ weights).astype(np.float64)

        return matrix.reference.scale * map_rows(work, candidates, matrix.strip_rows)

    def add(self, row: int) -> None:
        self._covered += self._matrix.strip(np.array([row]))[0]
        self._update()

    def remove(self, row: int) -> float:
        self._covered -= self._matrix.strip(np.array([row]))[0]
        self._update()
        return self.gains(np.array([row])).item(0)

    def noise(self, row: int, gain: float) -> float:
        return self._matrix.noise(row, self._matrix.sums.item(row))
