"""The sum of fixed weights."""

import numpy as np
from numpy.typing import ArrayLike

from sksubmod._input.arguments import check_numbers
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.objectives._base import BaseObjective, State


class Linear(BaseObjective):
    """f(S) = Σ_{i∈S} weights_i.

    Parameters
    ----------
    weights : array-like of shape (n,)
        Each element's value, of either sign.
    """

    linear = True

    def __init__(self, weights: ArrayLike) -> None:
        self.singles = check_numbers("weights", weights)
        self.n = len(self.singles)
        self.monotone = bool((self.singles >= 0).all())
        self.non_negative = self.monotone

    def start(self, ground: Indices) -> State:
        return _State(self.singles)


class _State(State):
    def __init__(self, weights: Floats) -> None:
        self._weights = weights

    def gains(self, candidates: Indices) -> Floats:
        return self._weights[candidates]

    def add(self, row: int) -> None:
        pass

    def remove(self, row: int) -> float:
        return self._weights.item(row)

    def losses(self, rows: Indices) -> Floats:
        return self._weights[rows]

    def unaffected(self, rows: Indices) -> Mask:
        return np.ones(len(rows), dtype=bool)

    def noise(self, row: int, gain: float) -> float:
        return 1e-15 * abs(self._weights.item(row))
