"""The interface between objectives and algorithms."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from sksubmod._typing import Floats, Indices
from sksubmod._validation import check_indices
from sksubmod.objectives._relaxation import Cut, Relaxation

BROKEN_PROMISE = "broken promise"  # a finding: f is not what its flags say


class ObjectiveState(ABC):
    """What one run knows about the set S that it is building.

    Define :meth:`gains` and :meth:`add`; :meth:`remove` is optional.
    """

    _empty_value = 0.0  # f(∅)
    _has_bounds = False  # `_bounds` is much quicker than `gains`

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

    def _bounds(self, candidates: Indices) -> Floats:
        """An upper bound on each candidate's gain."""
        return self.gains(candidates)

    def _losses(self, rows: Indices) -> Floats:
        """f(S) − f(S − u) for each of `rows`, leaving S as it is."""
        losses = np.empty(len(rows))
        for position, row in enumerate(rows.tolist()):
            losses[position] = self.remove(row)
            self.add(row)
        return losses

    def _noise(self, row: int, gain: float) -> float:
        """The rounding error to allow in a gain: gains this close are tied."""
        return 1e-12 * abs(gain)

    def _findings(self) -> set[str]:
        """What the state has seen that bears on a proof."""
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

    _batch_size = 16  # about this many gains cost as little as one
    _n_start_calls = 1  # the values that `start` works out
    _unproven = ""  # why nothing can be proven about the optimum, if so
    _releases_gil = False  # its work is NumPy's, not Python's
    _has_slow_gains = False  # a batch of them takes far longer than the greedy loop's own step

    @abstractmethod
    def start(self, ground: Indices) -> ObjectiveState:
        """Return the state of the empty set, for a run that touches only elements of `ground`."""

    def value(self, indices: ArrayLike) -> float:
        """Return f of the set `indices`."""
        rows = check_indices("indices", indices, self.n)
        return self._replay(rows, rows)[1]

    def _replay(self, ground: Indices, picks: Indices) -> tuple[ObjectiveState, float, float]:
        """Add `picks` in turn, uncounted: the state, their value, and its rounding error."""
        state = self.start(ground)
        value, noise = float(state._empty_value), 0.0
        for position, row in enumerate(picks.tolist()):
            gain = float(state.gains(picks[position : position + 1])[0])
            value, noise = value + gain, noise + state._noise(row, gain)
            state.add(row)
        return state, value, noise

    def _take_traits(self, *terms: "Objective") -> None:
        """Promise what all of `terms` promise, for an objective that is built from them."""
        self.n = terms[0].n
        self.monotone = all(term.monotone for term in terms)
        self.linear = all(term.linear for term in terms)
        self.non_negative = all(term.non_negative for term in terms)
        self._batch_size = min(term._batch_size for term in terms)
        self._n_start_calls = max(term._n_start_calls for term in terms)
        self._unproven = max(term._unproven for term in terms)
        self._releases_gil = all(term._releases_gil for term in terms)
        self._has_slow_gains = any(term._has_slow_gains for term in terms)

    def _prepare(self, ground: Indices) -> None:  # noqa: B027
        """Do the work that runs on `ground` share, so that `start` then only reads."""

    def _cut(self, ground: Indices, picks: Indices) -> Cut:
        """f(T) ≤ f(S) + Σ_{u∈T∖S} Δf(u | S), which holds if S is empty or f is monotone."""
        state, constant, _ = self._replay(ground, picks)
        others = ~np.isin(ground, picks)
        weights = np.zeros(len(ground))
        if others.any():
            weights[others] = state.gains(ground[others])
        return Cut(constant, weights)

    def _relax(self, ground: Indices, picks: Indices) -> Relaxation:
        """A linear upper bound on f that is good near the set `picks`."""
        use_picks = self.monotone and not self.linear
        return Relaxation(self._cut(ground, picks if use_picks else picks[:0]))


class _Rebuilt(ObjectiveState):
    """Gives `remove` to a state that lacks it."""

    def __init__(self, objective: Objective, ground: Indices, state: ObjectiveState) -> None:
        self._objective, self._ground, self._state = objective, ground, state
        self._picks: list[int] = []

    def gains(self, candidates: Indices) -> Floats:
        return self._state.gains(candidates)

    def add(self, row: int) -> None:
        self._picks.append(row)
        self._state.add(row)

    def remove(self, row: int) -> float:
        self._picks.remove(row)
        self._state = self._objective.start(self._ground)
        for pick in self._picks:
            self._state.add(pick)
        return float(self._state.gains(np.array([row]))[0])


def open_state(objective: Objective, ground: Indices) -> ObjectiveState:
    """Start a state that is sure to have `remove`."""
    state = objective.start(ground)
    if not isinstance(state, ObjectiveState):
        raise TypeError(
            f"{type(objective).__name__}.start must return an ObjectiveState, got {state!r}."
        )
    can_remove = type(state).remove is not ObjectiveState.remove
    return state if can_remove else _Rebuilt(objective, ground, state)
