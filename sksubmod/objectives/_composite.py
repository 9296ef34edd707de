"""Several objectives at once."""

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
        weights = [1.0] * len(objectives) if weights is None else weights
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

    def hold(self, rows: Indices) -> None:
        for _, term in self._terms:
            term.hold(rows)

    def remove(self, row: int) -> float:
        return sum(weight * term.remove(row) for weight, term in self._terms)

    def bounds(self, candidates: Indices) -> Floats:
        total: Any = sum(weight * term.bounds(candidates) for weight, term in self._terms)
        return total

    def apart(self, rows: Indices) -> Mask:
        return np.logical_and.reduce([term.apart(rows) for _, term in self._terms])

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


class StratifiedSum(Composite):
    """f(S) = Σ_c f_c(S ∩ cell c). `parts[c]` numbers the sorted rows `members[c]` from 0."""

    def __init__(self, n: int, parts: Sequence[BaseObjective], members: Sequence[Indices]) -> None:
        super().__init__(*parts)
        self.n, self.parts, self.members = n, parts, members
        self.cell_of, self.place = np.zeros((2, n), np.intp)
        for cell, rows in enumerate(members):
            self.cell_of[rows], self.place[rows] = cell, np.arange(len(rows))

    def split(self, rows: Indices) -> list[Indices]:
        """For each cell, the positions in `rows` of its own."""
        return positions_by_label(self.cell_of[rows], len(self.parts))

    def prepare(self, ground: Indices) -> None:
        grounds = [self.place[ground[own]] for own in self.split(ground)]
        sizes = np.array([len(own) * part.n for own, part in zip(grounds, self.parts, strict=True)])
        run_uneven(lambda c: self.parts[c].prepare(grounds[c]) if sizes[c] else None, sizes)

    def start(self, ground: Indices) -> State:
        self.prepare(ground)
        pairs = enumerate(self.split(ground))
        states = {c: self.parts[c].start(self.place[ground[own]]) for c, own in pairs if len(own)}
        return _StratifiedState(self.cell_of, self.place, states)


class _StratifiedState(State):
    def __init__(self, cells: Indices, places: Indices, states: dict[int, State]) -> None:
        self.cells = self._cells = cells
        self._places, self._states = places, states
        self.empty_value = sum(state.empty_value for state in states.values())
        self.has_bounds = any(state.has_bounds for state in states.values())

    def _ask(self, question: str, rows: Indices) -> Floats:
        cells, places = self._cells[rows], self._places[rows]
        if len(rows) and (cells == cells[0]).all():
            return getattr(self._states[cells.item(0)], question)(places)
        answers, order = np.empty(len(rows)), cells.argsort(kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1) if len(rows) else ():
            answers[own] = getattr(self._states[cells.item(own[0])], question)(places[own])
        return answers

    def gains(self, candidates: Indices) -> Floats:
        return self._ask("gains", candidates)

    def bounds(self, candidates: Indices) -> Floats:
        return self._ask("bounds", candidates)

    def losses(self, rows: Indices) -> Floats:
        return self._ask("losses", rows)

    def add(self, row: int) -> None:
        self._states[self._cells.item(row)].add(self._places.item(row))

    def remove(self, row: int) -> float:
        return self._states[self._cells.item(row)].remove(self._places.item(row))

    def noise(self, row: int, gain: float) -> float:
        return self._states[self._cells.item(row)].noise(self._places.item(row), gain)

    def findings(self) -> set[str]:
        return set().union(*(state.findings() for state in self._states.values()))
