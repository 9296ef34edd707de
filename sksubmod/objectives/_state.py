"""What one run knows about its set: the public interface, and the contract behind it."""

from abc import ABC, abstractmethod

import numpy as np

from sksubmod._utils.types import Floats, Indices, Mask

BROKEN_PROMISE = "broken promise"  # a finding: f is not what its flags say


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
    cells: Indices | None = None  # each element's; a pick changes the gains in its own cell alone
    has_waves = False  # an approximation, in which near-equal picks may come in any order

    @abstractmethod
    def remove(self, row: int) -> float:
        """Take `row` out of S, and return f(S) − f(S − row)."""

    def hold(self, rows: Indices) -> None:
        """Put `rows` in S while it is empty."""
        for row in rows.tolist():
            self.add(row)

    def bounds(self, candidates: Indices) -> Floats:
        """An upper bound on each candidate's gain."""
        return self.gains(candidates)

    def apart(self, rows: Indices) -> Mask:
        """With `has_waves`: which of `rows` keep their gain if those before them are added."""
        return np.arange(len(rows)) == 0

    def losses(self, rows: Indices) -> Floats:
        """f(S) − f(S − u) for each of `rows`, leaving S as it is."""
        losses = np.empty(len(rows))
        for position, row in enumerate(rows.tolist()):
            losses[position] = self.remove(row)
            self.add(row)
        return losses

    def noise(self, row: int, gain: float) -> float:
        """The rounding error to allow in a gain: gains this close are tied."""
        return 1e-12 * abs(gain)

    def findings(self) -> set[str]:
        """What the state has seen that bears on a proof."""
        return set()
