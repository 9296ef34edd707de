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
        matrix = self.matrix
        rows = matrix.reference.rows

        # A cap is a share of a column's sum, which under symmetry is the row's.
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

    def __init__(self, matrix: KernelMatrix, caps: Floats, is_kept: bool) -> None:
        self._matrix = matrix
        self._caps = caps
        self._is_kept = is_kept  # the kernel's strips are in memory
        self._covered = np.zeros(len(caps))
        self._update_room()

    def _update_room(self) -> None:
        room = self._caps - self._covered
        room[room <= self._matrix.formula.entry_error * self._caps] = 0  # full, up to rounding
        self._room = room.astype(self._matrix.formula.dtype)

    def gains(self, candidates: Indices) -> Floats:
        matrix = self._matrix
        room = self._room
        if room.min() >= matrix.formula.largest:
            return matrix.row_sums(candidates)  # no entry can reach a cap yet
        if matrix.formula.sparse:
            entries = matrix.above(candidates, np.zeros_like(room))
            return matrix.add_up(entries, np.minimum(entries.values, room[entries.columns]))
        unfilled = np.flatnonzero(room)
        if not len(unfilled):
            return np.zeros(len(candidates))

        # Once most columns are full, compute only the others, unless whole strips are at hand.
        weights = matrix.weights
        only_unfilled = not self._is_kept and len(unfilled) < len(room) / 2
        if only_unfilled:
            operand = matrix.formula.operand(matrix.reference.rows[unfilled])
            room = room[unfilled]
            weights = weights[unfilled]

        def chunk_gains(chunk: Indices) -> Floats:
            block = matrix.formula.block(chunk, operand) if only_unfilled else matrix.strip(chunk)
            np.minimum(block, room, out=block)
            return (block @ weights).astype(np.float64)

        return matrix.reference.scale * map_rows(chunk_gains, candidates, matrix.strip_rows)

    def add(self, row: int) -> None:
        self._covered += self._matrix.strip(np.array([row]))[0]
        self._update_room()

    def remove(self, row: int) -> float:
        self._covered -= self._matrix.strip(np.array([row]))[0]
        self._update_room()
        return self.gains(np.array([row])).item(0)

    def noise(self, row: int, gain: float) -> float:
        return self._matrix.noise(row, self._matrix.sums.item(row))
