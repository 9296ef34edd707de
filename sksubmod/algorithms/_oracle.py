"""An algorithm's only access to the objective and the constraint, where calls are counted."""

from collections.abc import Iterable

import numpy as np

from sksubmod._threads import stop_if_cancelled
from sksubmod._typing import Floats, Indices, Mask
from sksubmod.algorithms._result import Result, Run
from sksubmod.constraints import Constraint, ConstraintState
from sksubmod.objectives import Objective, ObjectiveState
from sksubmod.objectives._base import open_state


class Oracle:
    """Counts the calls of one run."""

    def __init__(self, objective: Objective, constraint: Constraint) -> None:
        self.objective, self.constraint = objective, constraint
        self.n_oracle_calls = 0
        self.n_independence_calls = 0
        self._states: list[ObjectiveState] = []

    def start(self, ground: Indices) -> ObjectiveState:
        """The objective's state for the empty set, whose value this asks for."""
        self.n_oracle_calls += self.objective._n_start_calls
        self._states.append(open_state(self.objective, ground))
        return self._states[-1]

    def feasible(self, state: ConstraintState, candidates: Indices) -> Mask:
        """Whether each candidate may join the set of `state`."""
        self.n_independence_calls += len(candidates)
        return state.feasible(candidates)

    def result(self, name: str, *selections: "Selection") -> Result:
        """End the run with the first of its sets that has the greatest value, up to rounding."""
        best, noise = selections[0], selections[0].noise
        for selection in selections[1:]:
            if selection.value > best.value + noise:
                best, noise = selection, selection.noise
        run = Run(name, best.value, len(best.picks), self.n_oracle_calls, self.n_independence_calls)
        return Result(
            best.indices,
            np.array(list(best.picks.values()), dtype=np.float64),
            best.value,
            best.stop_reason,
            (run,),
            _noise=noise,
            _findings=frozenset().union(*(state._findings() for state in self._states)),
        )


class Selection:
    """A set under construction: `picks` maps each element to its gain when it was added."""

    def __init__(self, oracle: Oracle, ground: Indices, picks: Iterable[int] = ()) -> None:
        self.oracle = oracle
        self.state = oracle.start(ground)
        self.picks: dict[int, float] = {}
        self.value = float(self.state._empty_value)
        self.stop_reason = "no_gain"
        for row in picks:
            self.add(row, self.gain(row))

    @property
    def indices(self) -> Indices:
        """The elements, in the order added."""
        return np.fromiter(self.picks, np.intp, len(self.picks))

    @property
    def noise(self) -> float:
        """The rounding error to allow in `value`."""
        return sum(self.state._noise(row, gain) for row, gain in self.picks.items())

    def gains(self, candidates: Indices) -> Floats:
        """Δf(u | S) for each candidate."""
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
        """Δf(row | S)."""
        return self.gains(np.array([row])).item(0)

    def bounds(self, candidates: Indices) -> Floats:
        """An upper bound on each candidate's gain, which counts as a gain would."""
        self.oracle.n_oracle_calls += len(candidates)
        return self.state._bounds(candidates)

    def losses(self) -> Floats:
        """f(S) − f(S − u) for each element u, in the order of `picks`."""
        self.oracle.n_oracle_calls += len(self.picks)
        return self.state._losses(self.indices)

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
