"""Rows of a kernel rounded up to one byte per entry, for upper bounds at a tenth of the cost."""

import numpy as np

from sksubmod._utils.threads import map_rows
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels._matrix import KernelMatrix

_CHUNK_BYTES = 2**21  # with less, threads mostly wait for the GIL


class Sketch:
    """Made in the same pass as the rows' sums."""

    def __init__(self, matrix: KernelMatrix, rows: Indices) -> None:
        self._scale = matrix.reference.scale
        self._step = matrix.formula.largest / 254  # the last level is for rounding above that
        self._slots = np.full(matrix.n, -1)
        self._slots[rows] = np.arange(len(rows))
        self._levels = np.empty((len(rows), matrix.width), np.uint8)
        self._columns = matrix.sweep(rows, self._levels, self._round_up)
        self.n_bytes = self._levels.nbytes

    @classmethod
    def if_affordable(cls, matrix: KernelMatrix, rows: Indices) -> "Sketch | None":
        """A sketch of `rows`, if their sums are still to be found and it fits half the cache."""
        formula = matrix.formula
        suits = formula.symmetric and 0 < formula.largest < np.inf
        fits = matrix.square_caches and len(rows) * matrix.width <= matrix.cache_bytes / 2
        fresh = np.isnan(matrix.sums[rows]).any()
        unweighted = matrix.reference.weights is None
        return cls(matrix, rows) if suits and fits and fresh and unweighted else None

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
        greatest = self._levels.take(self._slots[rows], axis=0).max(axis=0, initial=0)
        return self._columns[(greatest > self._round_down(floor)).nonzero()[0]]

    def excess_bounds(self, rows: Indices, floor: Floats) -> Floats:
        """Upper bounds on Σ_j max(s_ij − floor_j, 0)."""
        floor_levels = self._round_down(floor)
        base = floor_levels.sum(dtype=np.float64)

        def work(slots: Indices) -> Floats:
            levels = self._levels.take(slots, axis=0)
            return np.maximum(levels, floor_levels, out=levels).sum(axis=1, dtype=np.uint32) - base

        step = max(8, _CHUNK_BYTES // len(floor_levels))
        return self._scale * self._step * map_rows(work, self._slots[rows], step)
