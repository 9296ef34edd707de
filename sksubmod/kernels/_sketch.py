"""Rows of a kernel rounded up to one byte per entry, for upper bounds at a tenth of the cost."""

from typing import TYPE_CHECKING

import numpy as np

from sksubmod._threads import map_rows
from sksubmod._typing import Floats, Indices
from sksubmod.kernels._sweep import Sweep

if TYPE_CHECKING:
    from sksubmod.kernels._base import Kernel

_CHUNK_BYTES = 2**21  # with less, threads mostly wait for the GIL


class Sketch:
    """Made in the same pass as `row_sums`."""

    def __init__(self, kernel: "Kernel", rows: Indices) -> None:
        sweep = Sweep(kernel, rows)
        self._columns = sweep.columns
        self._step = kernel._largest / 254  # the last level is for rounding above the largest
        self._slots = np.full(kernel.n, -1)
        self._slots[rows] = np.arange(len(rows))
        self.levels = np.empty((len(rows), len(sweep.columns)), np.uint8)
        self.row_sums = sweep.sums(self.levels, self._round_up)

    def _round_up(self, block: Floats) -> np.ndarray:
        block *= 1 / self._step
        return np.ceil(block, out=block).astype(np.uint8)

    def holds(self, rows: Indices) -> bool:
        """Whether all of `rows` were sketched."""
        return bool((self._slots[rows] >= 0).all())

    def _round_down(self, floor: Floats) -> np.ndarray:
        return (floor.take(self._columns) / self._step).astype(np.uint8)

    def columns_above(self, rows: Indices, floor: Floats) -> Indices:
        """The columns in which any of `rows` may exceed the floor."""
        greatest = self.levels.take(self._slots[rows], axis=0).max(axis=0, initial=0)
        return self._columns[(greatest > self._round_down(floor)).nonzero()[0]]

    def excess_bounds(self, rows: Indices, floor: Floats) -> Floats:
        """Upper bounds on Σ_j max(s_ij − floor_j, 0)."""
        floor_levels = self._round_down(floor)
        base = floor_levels.sum(dtype=np.float64)

        def work(slots: Indices) -> Floats:
            levels = self.levels.take(slots, axis=0)
            return np.maximum(levels, floor_levels, out=levels).sum(axis=1, dtype=np.uint32) - base

        step = max(8, _CHUNK_BYTES // len(floor_levels))
        return self._step * map_rows(work, self._slots[rows], step)
