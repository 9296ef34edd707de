"""Rows of a kernel rounded up to one byte per entry, for upper bounds at a tenth of the cost.

An entry is stored as a *level*: the least whole number of equal steps that reaches it. What it is
compared with is rounded down in the same steps, so a difference of levels is never too small.
"""

import numpy as np

from sksubmod._utils.threads import map_rows
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels._matrix import KernelMatrix

_N_STEPS = 254  # which leaves level 255 for entries that rounding puts above the largest
_CHUNK_BYTES = 2**21  # with less, threads mostly wait for the GIL


class Sketch:
    """The levels of some rows against all reference rows, made in the pass that sums the rows."""

    def __init__(self, matrix: KernelMatrix, rows: Indices) -> None:
        self._scale = matrix.reference.scale
        self._step = matrix.formula.largest / _N_STEPS

        # Each row's place in `_levels`, or −1 if it is not sketched.
        self._slots = np.full(matrix.n, -1)
        self._slots[rows] = np.arange(len(rows))

        # The pass fills `_levels`, with the columns in an order of its own choosing.
        self._levels = np.empty((len(rows), matrix.width), np.uint8)
        self._column_order = matrix.sweep(rows, self._levels, self._round_up)
        self.n_bytes = self._levels.nbytes

    @classmethod
    def if_affordable(cls, matrix: KernelMatrix, rows: Indices) -> "Sketch | None":
        """Return a sketch of `rows`, or None if the kernel allows none or it costs too much."""
        formula = matrix.formula
        is_bounded = 0 < formula.largest < np.inf
        if not formula.symmetric or not is_bounded or matrix.reference.weights is not None:
            return None
        if not matrix.square_caches or len(rows) * matrix.width > matrix.cache_bytes / 2:
            return None

        # A sketch is nearly free beside the pass for the sums, but not worth a pass of its own.
        if not np.isnan(matrix.sums[rows]).any():
            return None
        return cls(matrix, rows)

    def has_rows(self, rows: Indices) -> bool:
        """Return whether all of `rows` were sketched."""
        return bool((self._slots[rows] >= 0).all())

    def columns_above(self, rows: Indices, floor: Floats) -> Indices:
        """Return the columns in which any of `rows` may exceed the floor."""
        levels = self._levels.take(self._slots[rows], axis=0)
        may_exceed = levels.max(axis=0, initial=0) > self._round_down(floor)
        return self._column_order[may_exceed.nonzero()[0]]

    def excess_bounds(self, rows: Indices, floor: Floats) -> Floats:
        """Return an upper bound on Σ_j max(s_ij − floor_j, 0) for each row i of `rows`."""
        floor_levels = self._round_down(floor)
        floor_total = floor_levels.sum(dtype=np.float64)

        # max(a − b, 0) is max(a, b) − b, which cannot wrap around in unsigned bytes.
        def excess_in_steps(slots: Indices) -> Floats:
            levels = self._levels.take(slots, axis=0)
            np.maximum(levels, floor_levels, out=levels)
            return levels.sum(axis=1, dtype=np.uint32) - floor_total

        chunk_size = max(8, _CHUNK_BYTES // len(floor_levels))
        n_steps = map_rows(excess_in_steps, self._slots[rows], chunk_size)
        return self._scale * self._step * n_steps

    def _round_up(self, block: Floats) -> np.ndarray:
        """Return the levels of a block of the kernel, which is overwritten."""
        block *= 1 / self._step
        np.ceil(block, out=block)
        return block.astype(np.uint8)

    def _round_down(self, floor: Floats) -> np.ndarray:
        """Return the levels at or under a floor, in the sketch's order of columns."""
        return (floor.take(self._column_order) / self._step).astype(np.uint8)
