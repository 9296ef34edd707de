"""Farthest-point sampling and, with relevance, maximal marginal relevance."""

import numpy as np

from sksubmod._near.measures import Measure, Nearest
from sksubmod._utils.jobs import Code
from sksubmod._utils.types import Floats, Indices
from sksubmod.objectives._base import BaseObjective, State, Traits

_NO_SET_FUNCTION = "the value of 'max_min' depends on the order of the picks"


class MaxMin(BaseObjective):
    """A row's gain is its `bonus`, plus `weight` times its distance to the nearest pick.

    Before any pick, `first` takes the place of that distance, and must be no less than it ever is.
    Gains then only fall, so the lazy loop serves, although this is no function of a set.
    """

    # Sets that were built in different orders do not compare, so one round is all that makes sense.
    monotone = True

    def __init__(
        self, measure: Measure, first: Floats, weight: float, bonus: Floats, code: Code
    ) -> None:
        self.n = len(first)
        self.traits = Traits(batch_size=128, unproven=_NO_SET_FUNCTION, code=code)
        self._measure = measure
        self._first = first
        self._weight = weight
        self._bonus = bonus

    def start(self, ground: Indices) -> State:
        nearest = Nearest(self._measure, self.n, ground)
        return _State(nearest, self._first, self._weight, self._bonus)


class _State(State):
    def __init__(self, nearest: Nearest, first: Floats, weight: float, bonus: Floats) -> None:
        self._nearest = nearest
        self._first = first
        self._weight = weight
        self._bonus = bonus
        self._min_noise = 1e-15 * weight * first.item(0)  # 1 − cosine is not quite 0 for a copy

    def gains(self, candidates: Indices) -> Floats:
        if not self._weight:
            return self._bonus[candidates]
        distances = np.minimum(self._nearest(candidates), self._first[candidates])
        return self._bonus[candidates] + self._weight * distances

    def add(self, row: int) -> None:
        self._nearest.add(row)

    def remove(self, row: int) -> float:
        raise ValueError(f"No pick can be taken back, because {_NO_SET_FUNCTION}.")

    def noise(self, row: int, gain: float) -> float:
        # The bonus is given, while the rest of a gain is a computed distance.
        bonus = self._bonus.item(row)
        return 1e-15 * abs(bonus) + 2e-12 * abs(gain - bonus) + self._min_noise
