"""An objective on top of rows that the user has already."""

import numpy as np

from sksubmod._utils.types import Indices
from sksubmod.objectives._base import BaseObjective, Composite
from sksubmod.objectives._state import State


class Conditioned(Composite):
    """g(S) = f(S ∪ P) − f(P), for sets S that avoid the preselected rows P."""

    def __init__(self, whole: BaseObjective, preselected: Indices) -> None:
        super().__init__(whole)
        self.whole, self.preselected = whole, preselected
        # If f is not monotone, g can be negative even where f is not.
        self.non_negative = whole.monotone
        n_calls = whole.traits.n_start_calls + len(preselected)
        self.traits = whole.traits._replace(n_start_calls=n_calls)

    def prepare(self, ground: Indices) -> None:
        self.whole.prepare(np.concatenate([ground, self.preselected]))

    def start(self, ground: Indices) -> State:
        state = self.whole.start(np.concatenate([ground, self.preselected]))
        state.hold(self.preselected)
        state.empty_value = 0.0
        return state
