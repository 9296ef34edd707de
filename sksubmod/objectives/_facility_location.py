"""Each row is stood for by the pick most like it."""

from functools import reduce

import numpy as np

from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.kernels import Kernel
from sksubmod.kernels._matrix import KernelMatrix
from sksubmod.objectives._base import KernelObjective, State, Traits
from sksubmod.objectives._excess import (
    Excess,
    ExcessTable,
    GraphExcess,
    KeptExcess,
    LiveExcess,
)
from sksubmod.objectives._sketch import Sketch

_MIN_HELD_AT_ONCE = 64


class FacilityLocation(KernelObjective):
    """f(S) = Σ_j max_{i∈S} s_ij.

    Parameters
    ----------
    kernel : Kernel
        The similarities s.
    """

    traits = Traits(batch_size=64)

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel)
        self._sketch: Sketch | None = None

    def prepare(self, ground: Indices) -> None:
        if not self.matrix.keep(ground) and self._sketch is None:
            self._sketch = Sketch.if_affordable(self.matrix, ground)
        self.matrix.row_sums(ground)

    def start(self, ground: Indices) -> State:
        self.prepare(ground)
        return _State(self.matrix, ground, self._sketch)


class _State(State):
    """Keeps best_j = max_{i∈S} s_ij. The gain of row i is Σ_j max(s_ij − best_j, 0)."""

    def __init__(self, matrix: KernelMatrix, ground: Indices, sketch: Sketch | None) -> None:
        self._matrix, self._ground = matrix, ground
        self._best = np.zeros(matrix.width, matrix.formula.dtype)
        self._picks: list[int] = []
        self._sketch = sketch if sketch and sketch.holds(ground) else None
        self.has_bounds = self._sketch is not None
        self.has_waves = matrix.formula.approximate
        self._excess: Excess
        if matrix.formula.sparse:
            self._excess = GraphExcess(matrix)
        else:
            self._excess = KeptExcess(matrix) if matrix.keep(ground) else LiveExcess(matrix, sketch)

    def gains(self, candidates: Indices) -> Floats:
        if not self._picks:
            return self._matrix.row_sums(candidates)
        return self._excess.sums(candidates, self._best)

    def bounds(self, candidates: Indices) -> Floats:
        if self._sketch is None:
            return self.gains(candidates)
        return self._sketch.excess_bounds(candidates, self._best)

    def apart(self, rows: Indices) -> Mask:
        assert isinstance(self._excess, GraphExcess)
        return self._excess.apart(rows, self._best)

    def add(self, row: int) -> None:
        self._picks.append(row)
        self._excess.absorb(row, self._best)

    def hold(self, rows: Indices) -> None:
        if self._matrix.formula.sparse or len(rows) < _MIN_HELD_AT_ONCE:
            super().hold(rows)
            return

        def work(some: slice) -> Floats:
            parts = slices(len(held := rows[some]), self._matrix.strip_rows)
            return reduce(np.maximum, (self._matrix.strip(held[p]).max(axis=0) for p in parts))

        self._picks = rows.tolist()
        self._best = reduce(np.maximum, run_tasks(work, slices(len(rows), 1024)))

    def remove(self, row: int) -> float:
        matrix, best, error = self._matrix, self._best, self._matrix.formula.entry_error
        if not (matrix.formula.sparse or isinstance(self._excess, ExcessTable)):
            self._excess = ExcessTable(matrix, self._ground)
        self._excess.settle(best)
        self._picks.remove(row)
        own = matrix.strip(np.array([row]))[0]
        served = np.flatnonzero((own > 0) & (own >= best * (1 - 4 * error)))
        loss = 0.0
        for part in slices(len(served), 1024):
            columns = served[part]
            second = matrix.block(self._picks, matrix.reference.rows[columns]).max(
                axis=0, initial=0
            )
            lost = best[columns] - second
            loss += (lost * matrix.weights[columns])[lost > error * second].sum(dtype=np.float64)
            best[columns] = second
        return matrix.reference.scale * loss

    def noise(self, row: int, gain: float) -> float:
        # In a sum of objectives `gain` is the total, of which at most the row's sum is ours.
        return self._matrix.noise(row, min(abs(gain), self._matrix.sums.item(row)))
