"""An algorithm's only access to the objective and the constraint, where calls are counted."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sksubmod._utils.jobs import stop_if_cancelled
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._result import Run
from sksubmod.algorithms._solution import Solution, first_best
from sksubmod.constraints._base import LimitState
from sksubmod.objectives._base import State


class Oracle:
    """Counts the calls of one run."""

    def __init__(self, problem: Problem) -> None:
        self.objective = problem.objective
        self.constraint = problem.constraint
        self.n_oracle_calls = 0
        self.n_independence_calls = 0
        self._states: list[State] = []

    def start(self, ground: Indices) -> State:
        """Return the objective's state for the empty set, whose value counts as a call."""
        self.n_oracle_calls += self.objective.traits.n_start_calls
        state = self.objective.start(ground)
        self._states.append(state)
        return state

    def screen(self, limits: LimitState, candidates: Indices) -> Mask:
        """Return which candidates may join the set of `limits`, subject to its `admits`."""
        self.n_independence_calls += len(candidates)
        return limits.screen(candidates)

    def fits(self, limits: LimitState, row: int) -> bool:
        """Return whether one element may join the set of `limits`."""
        return bool(self.screen(limits, np.array([row]))[0]) and limits.admits(row)

    def solution(self, name: str, *selections: "Selection") -> Solution:
        """End the run, which is called `name`, and return the best of its sets."""
        findings = frozenset().union(*(state.findings() for state in self._states))
        solutions = [
            Solution(S.indices, S.gains_made, S.value, S.noise, S.gainless, (), findings)
            for S in dict.fromkeys(selections)  # the same set may be given twice
        ]
        best = first_best(solutions)
        size = len(best.indices)
        run = Run(name, best.value, size, self.n_oracle_calls, self.n_independence_calls)
        return replace(best, runs=(run,))


class Selection:
    """A set under construction: `picks` maps each element to its gain when it was added."""

    def __init__(self, oracle: Oracle, ground: Indices, picks: Iterable[int] = ()) -> None:
        self.oracle = oracle
        self.state = oracle.start(ground)
        self.picks: dict[int, float] = {}
        self.value = float(self.state.empty_value)
        self.gainless = ground[:0]  # as in `Solution`
        for row in picks:
            self.add(row, self.gain(row))

    @property
    def indices(self) -> Indices:
        """The elements, in the order added."""
        return np.fromiter(self.picks, np.intp, len(self.picks))

    @property
    def gains_made(self) -> Floats:
        """Their gains, in the same order."""
        return np.fromiter(self.picks.values(), np.float64, len(self.picks))

    @property
    def noise(self) -> float:
        """The rounding error to allow in `value`."""
        return sum(self.state.noise(row, gain) for row, gain in self.picks.items())

    def gains(self, candidates: Indices) -> Floats:
        """Return Δf(u | S) for each candidate u."""
        stop_if_cancelled()
        self.oracle.n_oracle_calls += len(candidates)
        gains = np.asarray(self.state.gains(candidates), dtype=np.float64)
        if gains.shape != candidates.shape or np.count_nonzero(np.isfinite(gains)) < len(gains):
            raise ValueError(
                f"The objective gave the gains {gains} for the candidates {candidates}. It must "
                "give one finite number per candidate, with no NaN."
            )
        return gains

    def gain(self, row: int) -> float:
        """Return Δf(row | S)."""
        return self.gains(np.array([row])).item(0)

    def bounds(self, candidates: Indices) -> Floats:
        """Return an upper bound on each candidate's gain. Each counts as a call."""
        self.oracle.n_oracle_calls += len(candidates)
        return self.state.bounds(candidates)

    def losses(self) -> Floats:
        """Return f(S) − f(S − u) for each element u, in the order of `picks`."""
        self.oracle.n_oracle_calls += len(self.picks)
        return self.state.losses(self.indices)

    def add(self, row: int, gain: float) -> None:
        """Add an element whose gain was just asked for."""
        self.state.add(row)
        self.picks[row] = gain
        self.value += gain

    def remove(self, row: int) -> float:
        """Remove an element, and return the value lost."""
        self.oracle.n_oracle_calls += 1
        loss = float(self.state.remove(row))
        del self.picks[row]
        self.value -= loss
        return loss
