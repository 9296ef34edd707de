"""Each row is stood for by the pick most like it."""

import numpy as np

from sksubmod._threads import slices
from sksubmod._typing import Floats, Indices
from sksubmod.kernels import Kernel
from sksubmod.objectives._base import ObjectiveState
from sksubmod.objectives._excess import Excess, ExcessTable, falling_excess, sum_excess
from sksubmod.objectives._kernel_objective import KernelObjective
from sksubmod.objectives._relaxation import Cut, Relaxation


class FacilityLocation(KernelObjective):
    """f(S) = Σ_j max_{i∈S} s_ij.

    Parameters
    ----------
    kernel : Kernel
        The similarities s.
    """

    _batch_size = 64
    _reads_strips = True

    def _prepare(self, ground: Indices) -> None:
        self._kernel._prepare_strips(ground, sketch=True)

    def start(self, ground: Indices) -> ObjectiveState:
        self._prepare(ground)
        return _State(self._kernel, ground)

    def _relax(self, ground: Indices, picks: Indices) -> Relaxation:
        return _Lagrangian(self._kernel, ground, picks)


class _State(ObjectiveState):
    """Keeps best_j = max_{i∈S} s_ij. The gain of row i is Σ_j max(s_ij − best_j, 0)."""

    def __init__(self, kernel: Kernel, ground: Indices) -> None:
        self._kernel, self._ground = kernel, ground
        self._best = np.zeros(len(kernel._reference), kernel._dtype)
        self._picks: list[int] = []
        self._excess: Excess = falling_excess(kernel)
        self._has_bounds = kernel._sketch is not None and kernel._sketch.holds(ground)

    def gains(self, candidates: Indices) -> Floats:
        if not self._picks:
            return self._kernel.row_sums(candidates)
        return self._kernel._weight * self._excess.sums(candidates, self._best)

    def _bounds(self, candidates: Indices) -> Floats:
        if self._kernel._sketch is None or not self._has_bounds:
            return self.gains(candidates)
        return self._kernel._weight * self._kernel._sketch.excess_bounds(candidates, self._best)

    def add(self, row: int) -> None:
        self._picks.append(row)
        self._excess.absorb(row, self._best)

    def remove(self, row: int) -> float:
        kernel, best = self._kernel, self._best
        if not isinstance(self._excess, ExcessTable):
            self._excess = ExcessTable(kernel, self._ground)
        self._picks.remove(row)
        own = kernel._strip(np.array([row]))[0]
        served = np.flatnonzero((own > 0) & (own >= best * (1 - 4 * kernel._entry_error)))
        loss = 0.0
        for part in slices(len(served), 1024):
            columns = served[part]
            second = kernel.block(self._picks, kernel._reference[columns]).max(axis=0, initial=0)
            lost = best[columns] - second
            loss += lost[lost > kernel._entry_error * second].sum(dtype=np.float64)
            best[columns] = second
        return kernel._weight * loss

    def _noise(self, row: int, gain: float) -> float:
        # In a sum of objectives `gain` is the total, of which at most the row's sum is ours.
        return self._kernel._noise(row, min(abs(gain), self._kernel._sums.item(row)))


class _Lagrangian(Relaxation):
    """For any levels u ≥ 0, max_{i∈T} s_ij ≤ u_j + Σ_{i∈T} max(s_ij − u_j, 0).

    Subgradient steps raise u_j where the fractional set covers row j more than once, and lower
    it where it does not cover it.
    """

    def __init__(self, kernel: Kernel, ground: Indices, picks: Indices) -> None:
        self._kernel, self._ground = kernel, ground
        self.cost = len(ground) * len(kernel._reference)
        top_two = np.zeros((2, len(kernel._reference)), kernel._dtype)
        for part in slices(len(picks), kernel._strip_rows):
            top_two = np.sort(np.vstack([top_two, kernel._strip(picks[part])]), axis=0)[-2:]
        # If the picks are optimal, the best levels lie between those two.
        self._levels = 0.75 * top_two[1] + 0.25 * top_two[0]
        self._direction = np.zeros(len(self._levels))
        super().__init__(self._at_levels())

    def _at_levels(self) -> Cut:
        weight = self._kernel._weight
        excess = sum_excess(self._kernel, self._ground, self._levels)
        return Cut(weight * float(self._levels.sum(dtype=np.float64)), weight * excess)

    def tighten(self, x: Floats, weights: Floats, gap: float) -> bool:
        kernel, support = self._kernel, np.flatnonzero(x)
        slope = np.ones(len(self._levels))
        for part in slices(len(support), kernel._strip_rows):
            covers = kernel._strip(self._ground[support[part]]) > self._levels
            slope -= x[support[part]] @ covers
        slope[(self._levels == 0) & (slope > 0)] = 0
        self._direction = 0.7 * self._direction + 0.3 * slope  # damps the zigzag
        length = max(self._direction @ self._direction, 0.09 * (slope @ slope))
        if not slope.any():
            return False
        step = gap / (kernel._weight * length)
        self._levels = np.maximum(self._levels - step * self._direction, 0).astype(kernel._dtype)
        self.cut = self._at_levels()
        return True
