"""Objectives built from others: a weighted sum, one on top of given rows, a sum over strata."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sksubmod._input.arguments import check_real
from sksubmod._utils.linalg import positions_by_label
from sksubmod._utils.threads import run_uneven
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.objectives._base import BaseObjective, Composite, Objective, State
from sksubmod.objectives._user_defined import adopt


class WeightedSum(Composite):
    """f(S) = Σ_t weights_t · f_t(S).

    Parameters
    ----------
    objectives : sequence of Objective
        The terms, all on the same ground set.
    weights : sequence of float, default=None
        One weight ≥ 0 per term; all 1 by default. The terms are not rescaled.
    """

    def __init__(
        self, objectives: Sequence[Objective], weights: Sequence[float] | None = None
    ) -> None:
        if weights is None:
            weights = [1.0] * len(objectives)
        if len(weights) != len(objectives) or len({term.n for term in objectives}) != 1:
            raise ValueError(
                "A weighted sum needs one weight per objective and one ground set, got "
                f"{len(weights)} weights and ground sets of {[term.n for term in objectives]}."
            )
        checked = [check_real("The weight of an objective", weight) for weight in weights]
        pairs = zip(checked, objectives, strict=True)
        self.terms = [(weight, adopt(term)) for weight, term in pairs if weight > 0]
        if not self.terms:
            raise ValueError("Every weight of the objective is 0. Make at least one positive.")
        super().__init__(*(term for _, term in self.terms))

    def start(self, ground: Indices) -> State:
        return _WeightedSumState([(weight, term.start(ground)) for weight, term in self.terms])


class _WeightedSumState(State):
    def __init__(self, terms: list[tuple[float, State]]) -> None:
        self._terms = terms
        self.empty_value = sum(weight * term.empty_value for weight, term in terms)
        self.has_bounds = any(term.has_bounds for _, term in terms)
        self.has_waves = any(term.has_waves for _, term in terms)

    def gains(self, candidates: Indices) -> Floats:
        total: Any = sum(weight * term.gains(candidates) for weight, term in self._terms)
        return total

    def add(self, row: int) -> None:
        for _, term in self._terms:
            term.add(row)

    def start_from(self, rows: Indices) -> None:
        for _, term in self._terms:
            term.start_from(rows)

    def remove(self, row: int) -> float:
        return sum(weight * term.remove(row) for weight, term in self._terms)

    def bounds(self, candidates: Indices) -> Floats:
        total: Any = sum(weight * term.bounds(candidates) for weight, term in self._terms)
        return total

    def unaffected(self, rows: Indices) -> Mask:
        return np.logical_and.reduce([term.unaffected(rows) for _, term in self._terms])

    def losses(self, rows: Indices) -> Floats:
        total: Any = sum(weight * term.losses(rows) for weight, term in self._terms)
        return total

    def noise(self, row: int, gain: float) -> float:
        return sum(weight * term.noise(row, gain / weight) for weight, term in self._terms)

    def findings(self) -> set[str]:
        return set().union(*(term.findings() for _, term in self._terms))


class Conditioned(Composite):
    """g(S) = f(S ∪ P) − f(P), for sets S that avoid the preselected rows P."""

    def __init__(self, whole: BaseObjective, preselected: Indices) -> None:
        super().__init__(whole)
        self.whole = whole
        self.preselected = preselected

        # If f is not monotone, g can be negative even where f is not.
        self.non_negative = whole.monotone
        n_calls = whole.traits.n_start_calls + len(preselected)
        self.traits = whole.traits._replace(n_start_calls=n_calls)

    def prepare(self, ground: Indices) -> None:
        self.whole.prepare(np.concatenate([ground, self.preselected]))

    def start(self, ground: Indices) -> State:
        state = self.whole.start(np.concatenate([ground, self.preselected]))
        state.start_from(self.preselected)
        state.empty_value = 0.0
        return state


class StratifiedSum(Composite):
    """f(S) = Σ_c f_c(S ∩ stratum c). On a kernel, that is a block-diagonal one, never built.

    Stratum c has the sorted rows `members[c]`. Its objective `parts[c]` numbers them from 0, and
    `local_rows` has each row's number there.
    """

    def __init__(self, n: int, parts: Sequence[BaseObjective], members: Sequence[Indices]) -> None:
        super().__init__(*parts)
        self.n = n
        self.parts = parts
        self.members = members
        self.strata = np.zeros(n, np.intp)
        self.local_rows = np.zeros(n, np.intp)
        for stratum, rows in enumerate(members):
            self.strata[rows] = stratum
            self.local_rows[rows] = np.arange(len(rows))

    def split(self, rows: Indices) -> list[Indices]:
        """Return, for each stratum, the positions in `rows` of its members."""
        return positions_by_label(self.strata[rows], len(self.parts))

    def prepare(self, ground: Indices) -> None:
        grounds = self._local_grounds(ground)
        n_entries = np.array(
            [len(rows) * part.n for rows, part in zip(grounds, self.parts, strict=True)]
        )

        def prepare_stratum(stratum: int) -> None:
            if n_entries[stratum]:
                self.parts[stratum].prepare(grounds[stratum])

        run_uneven(prepare_stratum, n_entries)

    def start(self, ground: Indices) -> State:
        self.prepare(ground)
        states = {}
        for stratum, rows in enumerate(self._local_grounds(ground)):
            if len(rows):
                states[stratum] = self.parts[stratum].start(rows)
        return _StratifiedState(self.strata, self.local_rows, states)

    def _local_grounds(self, ground: Indices) -> list[Indices]:
        """Return each stratum's part of the ground set, in its own numbering."""
        return [self.local_rows[ground[positions]] for positions in self.split(ground)]


class _StratifiedState(State):
    """Hands each question on to the states of the strata that it concerns."""

    strata: Indices

    def __init__(self, strata: Indices, local_rows: Indices, states: dict[int, State]) -> None:
        self.strata = strata
        self.empty_value = sum(state.empty_value for state in states.values())
        self.has_bounds = any(state.has_bounds for state in states.values())
        self._local_rows = local_rows
        self._states = states

    def gains(self, candidates: Indices) -> Floats:
        return self._ask("gains", candidates)

    def bounds(self, candidates: Indices) -> Floats:
        return self._ask("bounds", candidates)

    def losses(self, rows: Indices) -> Floats:
        return self._ask("losses", rows)

    def add(self, row: int) -> None:
        self._states[self.strata.item(row)].add(self._local_rows.item(row))

    def remove(self, row: int) -> float:
        return self._states[self.strata.item(row)].remove(self._local_rows.item(row))

    def noise(self, row: int, gain: float) -> float:
        return self._states[self.strata.item(row)].noise(self._local_rows.item(row), gain)

    def findings(self) -> set[str]:
        return set().union(*(state.findings() for state in self._states.values()))

    def _ask(self, method: str, rows: Indices) -> Floats:
        """Return, for each of `rows`, the answer that `method` of its stratum's state gives."""
        if not len(rows):
            return np.empty(0)
        strata = self.strata[rows]
        local_rows = self._local_rows[rows]

        # Greedy asks about one stratum at a time.
        if (strata == strata[0]).all():
            state = self._states[strata.item(0)]
            return getattr(state, method)(local_rows)

        # Group the rows by sorting, which costs nothing for the strata that are not among them.
        order = strata.argsort(kind="stable")
        starts = np.flatnonzero(np.diff(strata[order])) + 1
        answers = np.empty(len(rows))
        for positions in np.split(order, starts):
            state = self._states[strata.item(positions[0])]
            answers[positions] = getattr(state, method)(local_rows[positions])
        return answers
