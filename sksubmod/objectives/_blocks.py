"""A sum of objectives, each on the rows of one cell: a block-diagonal kernel, never built."""

from collections.abc import Sequence

import numpy as np

from sksubmod._utils.linalg import positions_by_label
from sksubmod._utils.threads import run_uneven
from sksubmod._utils.types import Floats, Indices
from sksubmod.objectives._base import BaseObjective, Composite
from sksubmod.objectives._state import State


class Blocks(Composite):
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
        return _State(self.cell_of, self.place, states)


class _State(State):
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
