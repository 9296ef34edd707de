"""Facility location: each row is represented by the pick most like it.

`_excess` works out the gains, and `_sketch` gives quick upper bounds on them.
"""

from functools import reduce

import numpy as np

from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.kernels import Kernel
from sksubmod.kernels._matrix import KernelMatrix
from sksubmod.objectives._base import KernelObjective, State, Traits
from sksubmod.objectives._excess import Excess, ExcessTable, GraphExcess, KeptExcess, LiveExcess
from sksubmod.objectives._sketch import Sketch

_MIN_ADDED_AT_ONCE = 64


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
        # The first gains are the rows' sums. The pass that finds them also keeps the kernel if it
        # is small, or else makes a sketch of it.
        is_kept = self.matrix.keep(ground)
        if not is_kept and self._sketch is None:
            self._sketch = Sketch.if_affordable(self.matrix, ground)
        self.matrix.row_sums(ground)

    def start(self, ground: Indices) -> State:
        self.prepare(ground)
        return _State(self.matrix, ground, self._sketch)


class _State(State):
    """Keeps best_j = max_{i∈S} s_ij. The gain of row i is Σ_j max(s_ij − best_j, 0)."""

    def __init__(self, matrix: KernelMatrix, ground: Indices, sketch: Sketch | None) -> None:
        self._matrix = matrix
        self._ground = ground
        self._best = np.zeros(matrix.width, matrix.formula.dtype)
        self._picks: list[int] = []

        # The sketch was made for an earlier ground set, which may not hold all of this one.
        self._sketch = sketch if sketch and sketch.has_rows(ground) else None
        self.has_bounds = self._sketch is not None
        self.has_waves = matrix.formula.approximate

        self._excess: Excess
        if matrix.formula.sparse:
            self._excess = GraphExcess(matrix)
        elif matrix.keep(ground):
            self._excess = KeptExcess(matrix)
        else:
            self._excess = LiveExcess(matrix, sketch)

    def gains(self, candidates: Indices) -> Floats:
        if not self._picks:
            return self._matrix.row_sums(candidates)
        return self._excess.sums(candidates, self._best)

    def bounds(self, candidates: Indices) -> Floats:
        if self._sketch is None:
            return self.gains(candidates)
        return self._sketch.excess_bounds(candidates, self._best)

    def unaffected(self, rows: Indices) -> Mask:
        assert isinstance(self._excess, GraphExcess)
        return self._excess.unaffected(rows, self._best)

    def add(self, row: int) -> None:
        self._picks.append(row)
        self._excess.raise_best(row, self._best)

    def start_from(self, rows: Indices) -> None:
        matrix = self._matrix
        if matrix.formula.sparse or len(rows) < _MIN_ADDED_AT_ONCE:
            super().start_from(rows)
            return

        # Each task takes the maxima of its rows, a strip at a time to bound the memory.
        def column_maxima(task: slice) -> Floats:
            task_rows = rows[task]
            chunks = slices(len(task_rows), matrix.strip_rows)
            maxima = (matrix.strip(task_rows[chunk]).max(axis=0) for chunk in chunks)
            return reduce(np.maximum, maxima)

        self._picks = rows.tolist()
        self._best = reduce(np.maximum, run_tasks(column_maxima, slices(len(rows), 1024)))

    def remove(self, row: int) -> float:
        matrix = self._matrix
        best = self._best
        error = matrix.formula.entry_error

        # From now on `best` can fall, so entries that were dropped as not live can count again.
        if not matrix.formula.sparse and not isinstance(self._excess, ExcessTable):
            self._excess = ExcessTable(matrix, self._ground)
        self._excess.flush(best)
        self._picks.remove(row)

        # Only the columns where the row was the best, up to rounding, fall to their second best.
        entries = matrix.strip(np.array([row]))[0]
        served = np.flatnonzero((entries > 0) & (entries >= best * (1 - 4 * error)))
        loss = 0.0
        for chunk in slices(len(served), 1024):
            columns = served[chunk]
            block = matrix.block(self._picks, matrix.reference.rows[columns])
            second_best = block.max(axis=0, initial=0)
            falls = best[columns] - second_best
            weighted_falls = falls * matrix.weights[columns]
            loss += weighted_falls[falls > error * second_best].sum(dtype=np.float64)
            best[columns] = second_best
        return matrix.reference.scale * loss

    def noise(self, row: int, gain: float) -> float:
        # In a sum of objectives `gain` is the total, of which at most the row's sum is ours.
        own_gain = min(abs(gain), self._matrix.sums.item(row))
        return self._matrix.noise(row, own_gain)
