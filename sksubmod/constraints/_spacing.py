"""A least distance between the picks."""

import numpy as np

from sksubmod._near.measures import Measure, Nearest
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.constraints._base import BaseConstraint, LimitState


class Spacing(BaseConstraint):
    """No element is closer than `distance` to another one, or to one of the `fixed` rows.

    How many others one element can bar depends on the data, so no ratio is claimed.
    """

    k = 1
    proven = False

    def __init__(self, n: int, measure: Measure, distance: float, fixed: Indices) -> None:
        self.n, self._measure, self.distance, self._fixed = n, measure, distance, fixed

    def resume(self, picks: Indices) -> LimitState:
        nearest = Nearest(self._measure, self.n, np.arange(self.n), self.distance)
        for row in np.concatenate([self._fixed, picks]).tolist():
            nearest.add(row)
        return _State(nearest, self.distance)

    def distances(self, rows: Indices, target: int) -> Floats:
        """How far each of `rows` is from `target`."""
        return self._measure(rows, np.array([target]))

    def too_close(self, rows: Indices, target: int) -> Mask:
        """Which of `rows` cannot go with `target`."""
        return (self.distances(rows, target) < self.distance) & (rows != target)


class _State(LimitState):
    def __init__(self, nearest: Nearest, distance: float) -> None:
        self._nearest, self._distance = nearest, distance

    def feasible(self, candidates: Indices) -> Mask:
        return self._nearest(candidates) >= self._distance

    def add(self, row: int) -> None:
        self._nearest.add(row)
