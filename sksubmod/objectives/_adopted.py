"""Give the contract to a user's own objective, so that its attributes can have any names."""

import numpy as np

from sksubmod._input.arguments import as_floats
from sksubmod._utils.jobs import Code
from sksubmod._utils.types import Floats, Indices
from sksubmod.objectives._base import BaseObjective, Objective, Traits
from sksubmod.objectives._state import ObjectiveState, State


def adopt(objective: object) -> BaseObjective:
    """Refuse what is not an objective, and wrap one that is not the package's."""
    if not isinstance(objective, Objective):
        raise TypeError(
            f"The objective must be an Objective, got {objective!r}. For a function of a set, "
            "pass sksubmod.objectives.SetFunction(n, f)."
        )
    if isinstance(objective, BaseObjective) and type(objective).__module__.startswith("sksubmod."):
        return objective
    return _Adopted(objective)


class _Adopted(BaseObjective):
    def __init__(self, objective: Objective) -> None:
        self._objective, self.n = objective, objective.n
        self.monotone, self.linear = objective.monotone, objective.linear
        self.non_negative = objective.non_negative
        self.traits = Traits(code=Code.USERS_PYTHON)
        if isinstance(objective, BaseObjective):  # a subclass of a built-in one
            code = max(objective.traits.code, Code.CALLS_USER)
            self.traits = objective.traits._replace(code=code)

    def prepare(self, ground: Indices) -> None:
        if isinstance(self._objective, BaseObjective):
            self._objective.prepare(ground)

    def start(self, ground: Indices) -> State:
        state = self._objective.start(ground)
        if not isinstance(state, ObjectiveState):
            raise TypeError(
                f"{type(self._objective).__name__}.start must return an ObjectiveState, "
                f"got {state!r}."
            )
        return state if isinstance(state, State) else _State(self._objective, ground, state)


class _State(State):
    def __init__(self, objective: Objective, ground: Indices, state: ObjectiveState) -> None:
        self._objective, self._ground, self._state = objective, ground, state
        self._picks: list[int] = []

    def gains(self, candidates: Indices) -> Floats:
        return as_floats("The objective's gains", self._state.gains(candidates))

    def add(self, row: int) -> None:
        self._picks.append(row)
        self._state.add(row)

    def remove(self, row: int) -> float:
        self._picks.remove(row)
        if type(self._state).remove is not ObjectiveState.remove:
            return self._state.remove(row)
        self._state = self._objective.start(self._ground)
        for pick in self._picks:
            self._state.add(pick)
        return self.gains(np.array([row])).item(0)
