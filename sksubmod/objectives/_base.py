"""An objective's fixed data: the public interface, and the contract behind it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from numpy.typing import ArrayLike

from sksubmod._input.arguments import check_indices
from sksubmod._utils.jobs import Code
from sksubmod._utils.types import Indices
from sksubmod.objectives._state import ObjectiveState, State


class Objective(ABC):
    """A submodular function f on the subsets of ``range(n)``.

    It holds only fixed data, which all runs share; each run gets its own state from :meth:`start`.
    The three flags are promises, on which the number of rounds and the reported ratio rest.

    Attributes
    ----------
    n : int
        The size of the ground set.
    monotone : bool, default=False
        No gain is ever negative.
    linear : bool, default=False
        An element's gain does not depend on the set.
    non_negative : bool, default=False
        No set has a negative value.
    """

    n: int
    monotone = False
    linear = False
    non_negative = False

    @abstractmethod
    def start(self, ground: Indices) -> ObjectiveState:
        """Return the state of the empty set, for a run that touches only elements of `ground`."""

    def value(self, indices: ArrayLike) -> float:
        """Return f of the set `indices`."""
        rows = check_indices("indices", indices, self.n)
        state = self.start(rows)
        value = float(state.empty_value) if isinstance(state, State) else 0.0
        for position, row in enumerate(rows.tolist()):
            value += float(state.gains(rows[position : position + 1])[0])
            state.add(row)
        return value


class Traits(NamedTuple):
    """What algorithms need to know of an objective, beyond its public flags."""

    batch_size: int = 16  # about this many gains cost as little as one
    n_start_calls: int = 1  # the values that `start` works out
    unproven: str = ""  # why nothing can be proven about the optimum, if so
    code: Code = Code.BUILT_IN
    rough: bool = False  # it is an approximation, in which near-equal picks may come in any order
    ranks: bool = False  # the picks are a ranking, whose first must be the best that fits


class BaseObjective(Objective):
    """All that an algorithm may ask of an objective. `adopt` gives it to a user's own."""

    traits = Traits()

    @abstractmethod
    def start(self, ground: Indices) -> State:
        """Return the state of the empty set."""

    def prepare(self, ground: Indices) -> None:
        """Do the work that runs on `ground` share, so that `start` then only reads."""


class Composite(BaseObjective):
    """An objective built from others, which promises what all of them promise."""

    def __init__(self, *parts: BaseObjective) -> None:
        self.n = parts[0].n
        self.monotone = all(part.monotone for part in parts)
        self.linear = all(part.linear for part in parts)
        self.non_negative = all(part.non_negative for part in parts)
        sizes, *others = zip(*(part.traits for part in parts), strict=True)
        self.traits = Traits(min(sizes), *map(max, others))
        self._parts = parts

    def prepare(self, ground: Indices) -> None:
        for part in self._parts:
            part.prepare(ground)


def replay(objective: BaseObjective, ground: Indices, picks: Indices) -> tuple[State, float, float]:
    """Add `picks` in turn, uncounted: the state, their value, and its rounding error."""
    state = objective.start(ground)
    value, noise = float(state.empty_value), 0.0
    for position, row in enumerate(picks.tolist()):
        gain = float(state.gains(picks[position : position + 1])[0])
        value, noise = value + gain, noise + state.noise(row, gain)
        state.add(row)
    return state, value, noise
