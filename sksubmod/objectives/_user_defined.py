"""The two ways to bring your own objective: a function of a set, or a subclass of `Objective`.

`adopt` wraps a subclass in the contract that algorithms use, so its attributes can have any names.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sksubmod._input.arguments import as_floats, check_count
from sksubmod._utils.jobs import Code
from sksubmod._utils.messages import described
from sksubmod._utils.types import Floats, Indices
from sksubmod.objectives._base import (
    BROKEN_PROMISE,
    BaseObjective,
    Objective,
    ObjectiveState,
    State,
    Traits,
)

_ROUNDING = 1e-12  # relative to the values, for ties
_PROMISE_TOLERANCE = 1e-6  # relative to the values, before a promise counts as broken


class SetFunction(BaseObjective):
    """An objective from a function that gives the value of a set.

    Each oracle call is one call of `f`. The reported ratio takes `f` to be submodular and
    non-negative, and is ``None`` if the run sees a value that disproves this or a flag.

    Parameters
    ----------
    n : int
        The size of the ground set.
    f : callable
        ``f(indices) -> float``, where `indices` is an integer array in no fixed order. It is also
        called with the empty set.
    monotone : bool, default=False
        Your promise that adding an element never lowers `f`.
    linear : bool, default=False
        Your promise that `f` is a sum of one weight per element.

    Examples
    --------
    >>> from sksubmod.objectives import SetFunction
    >>> words = ["cat", "cart", "dog"]
    >>> letters = SetFunction(3, lambda S: len({c for i in S for c in words[i]}), monotone=True)
    >>> letters.value([0, 1])
    4.0
    """

    non_negative = True
    traits = Traits(batch_size=1, code=Code.USERS_PYTHON)

    def __init__(
        self, n: int, f: Callable[[Indices], float], *, monotone: bool = False, linear: bool = False
    ) -> None:
        if not callable(f):
            raise TypeError(f"f must be a function that takes element numbers, got {f!r}.")
        self.n = check_count("n", n)
        self.monotone = bool(monotone)
        self.linear = bool(linear)
        self._f = f

    def start(self, ground: Indices) -> State:
        return _SetFunctionState(self, self._evaluate)

    def _evaluate(self, elements: list[int]) -> float:
        """Return f of a set. Raise if f fails, or gives anything but one finite number."""
        try:
            answer: Any = self._f(np.array(elements, dtype=np.intp))
        except Exception as error:
            raise RuntimeError(
                f"The set function raised {type(error).__name__}: {error} on "
                f"{described(elements)}. It must give a number for any integer array of "
                "elements, the empty one included."
            ) from error
        value = np.asarray(answer)
        if value.size != 1 or value.dtype.kind not in "biuf" or not np.isfinite(value).all():
            raise ValueError(
                f"The set function returned {answer!r} on {described(elements)}. It must return "
                "one finite number, not NaN, for every set, the empty one included."
            )
        return float(value.item())


class _SetFunctionState(State):
    """Works gains out as differences of values, and watches for any that break a promise."""

    def __init__(self, objective: Objective, f: Callable[[list[int]], float]) -> None:
        self._objective = objective
        self._f = f
        self._picks: list[int] = []
        self._next_values: dict[int, float] = {}  # f(S + u), so that `add` needs no call
        self._last_gains: dict[int, float] = {}  # each on top of a subset of S
        self._largest_value = 0.0
        self._broke_promise = False
        self.empty_value = self._evaluate([])
        self._value = self.empty_value

    def _evaluate(self, elements: list[int]) -> float:
        """Return f of a set, and note if it is negative."""
        value = self._f(elements)
        self._largest_value = max(self._largest_value, abs(value))
        if value < -_PROMISE_TOLERANCE * self._largest_value:
            self._broke_promise = True
        return value

    def gains(self, candidates: Indices) -> Floats:
        gains = np.empty(len(candidates))
        for position, row in enumerate(candidates.tolist()):
            self._next_values[row] = self._evaluate([*self._picks, row])
            gain = self._next_values[row] - self._value
            self._check_promises(gain, self._last_gains.get(row, gain))
            self._last_gains[row] = gain
            gains[position] = gain
        return gains

    def _check_promises(self, gain: float, last_gain: float) -> None:
        tolerance = _PROMISE_TOLERANCE * self._largest_value
        not_submodular = gain > last_gain + tolerance
        not_linear = self._objective.linear and gain < last_gain - tolerance
        not_monotone = self._objective.monotone and gain < -tolerance
        if not_submodular or not_linear or not_monotone:
            self._broke_promise = True

    def add(self, row: int) -> None:
        self._picks.append(row)
        if row in self._next_values:
            self._value = self._next_values[row]
        else:
            self._value = self._evaluate(self._picks)
        self._next_values = {}

    def remove(self, row: int) -> float:
        old_value = self._value
        self._picks.remove(row)
        self._next_values = {row: old_value}
        self._last_gains = {}  # on a smaller set, gains may rightly rise
        self._value = self._evaluate(self._picks)
        return old_value - self._value

    def noise(self, row: int, gain: float) -> float:
        return _ROUNDING * (abs(self._value) + abs(gain))

    def findings(self) -> set[str]:
        return {BROKEN_PROMISE} if self._broke_promise else set()


def adopt(objective: object) -> BaseObjective:
    """Return a built-in objective as it is and a user's wrapped. Refuse anything else."""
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
        self._objective = objective
        self.n = objective.n
        self.monotone = objective.monotone
        self.linear = objective.linear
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
        if isinstance(state, State):
            return state
        return _AdoptedState(self._objective, ground, state)


class _AdoptedState(State):
    def __init__(self, objective: Objective, ground: Indices, state: ObjectiveState) -> None:
        self._objective = objective
        self._ground = ground
        self._state = state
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

        # The user's state cannot remove, so build that of the smaller set anew.
        self._state = self._objective.start(self._ground)
        for pick in self._picks:
            self._state.add(pick)
        return self.gains(np.array([row])).item(0)
