"""The public interface of an objective, and the contract behind it.

An objective holds fixed data, which all runs share. A state holds what one run knows about its set.
Users subclass `Objective` and `ObjectiveState`. Algorithms ask more of `BaseObjective` and `State`.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sksubmod._input.arguments import check_indices
from sksubmod._utils.jobs import Code
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.kernels import Kernel
from sksubmod.kernels._matrix import KernelMatrix

BROKEN_PROMISE = "broken promise"  # a finding: f is not what its flags say
_SAMPLED = "sums run over a sample of reference rows. Set n_reference=None to use them all"


class ObjectiveState(ABC):
    """What one run knows about the set S that it is building.

    Define :meth:`gains` and :meth:`add`; :meth:`remove` is optional.
    """

    @abstractmethod
    def gains(self, candidates: Indices) -> Floats:
        """Return f(S + u) − f(S) for each candidate u, none of which is in S."""

    @abstractmethod
    def add(self, row: int) -> None:
        """Put `row` in S."""

    def remove(self, row: int) -> float:
        """Take `row` out of S, and return f(S) − f(S − row).

        Double greedy and local search use this. Without it they rebuild the state, which is slower.
        """
        raise NotImplementedError


class State(ObjectiveState):
    """All that an algorithm may ask of a state. Only `gains`, `add` and `remove` are required."""

    empty_value = 0.0  # f(∅)
    has_bounds = False  # `bounds` is much quicker than `gains`
    has_waves = False  # an approximation, in which near-equal picks may come in any order
    # Each element's stratum, if a pick changes the gains in its own stratum alone.
    strata: Indices | None = None

    @abstractmethod
    def remove(self, row: int) -> float:
        """Take `row` out of S, and return f(S) − f(S − row)."""

    def start_from(self, rows: Indices) -> None:
        """Put `rows` in S, which is empty. Many rows may be quicker to add at once."""
        for row in rows.tolist():
            self.add(row)

    def bounds(self, candidates: Indices) -> Floats:
        """Return an upper bound on each candidate's gain."""
        return self.gains(candidates)

    def unaffected(self, rows: Indices) -> Mask:
        """Return which of `rows` are sure to keep their gain if those before them are added.

        It is asked only under `has_waves`. By default that is known of the first row alone.
        """
        return np.arange(len(rows)) == 0

    def losses(self, rows: Indices) -> Floats:
        """Return f(S) − f(S − u) for each u of `rows`, leaving S as it is."""
        losses = np.empty(len(rows))
        for position, row in enumerate(rows.tolist()):
            losses[position] = self.remove(row)
            self.add(row)
        return losses

    def noise(self, row: int, gain: float) -> float:
        """Return the rounding error to allow in a gain: gains this close are tied."""
        return 1e-12 * abs(gain)

    def findings(self) -> set[str]:
        """Return what the state has seen that bears on a proof, such as `BROKEN_PROMISE`."""
        return set()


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
    approximate: bool = False  # it reads an approximate graph, so runs need not be exact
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
        self._parts = parts

        # Each trait is that of the most demanding part.
        traits = [part.traits for part in parts]
        self.traits = Traits(
            batch_size=min(each.batch_size for each in traits),
            n_start_calls=max(each.n_start_calls for each in traits),
            unproven=max(each.unproven for each in traits),  # any reason beats the empty one
            code=max(each.code for each in traits),
            approximate=any(each.approximate for each in traits),
            ranks=any(each.ranks for each in traits),
        )

    def prepare(self, ground: Indices) -> None:
        for part in self._parts:
            part.prepare(ground)


def replay(objective: BaseObjective, ground: Indices, picks: Indices) -> tuple[State, float, float]:
    """Return the state of `picks`, their value and its rounding error. No call is counted."""
    state = objective.start(ground)
    value = float(state.empty_value)
    noise = 0.0
    for position, row in enumerate(picks.tolist()):
        gain = float(state.gains(picks[position : position + 1])[0])
        value += gain
        noise += state.noise(row, gain)
        state.add(row)
    return state, value, noise


class KernelObjective(BaseObjective):
    """An objective that reads a kernel, its `matrix`; monotone unless a subclass says otherwise."""

    monotone = True
    non_negative = True

    def __init__(self, kernel: Kernel) -> None:
        if not isinstance(kernel, KernelMatrix):
            raise TypeError(
                f"{type(self).__name__} takes a Kernel, got {type(kernel).__name__}. Build one "
                "with sksubmod.kernels.make_kernel(X), or make_kernel(K, 'precomputed')."
            )
        self.n = kernel.n
        self.matrix = kernel
        self.traits = self.traits._replace(
            unproven=_SAMPLED if kernel.reference.sampled else "",
            code=kernel.formula.code,
            approximate=kernel.formula.approximate,
        )
