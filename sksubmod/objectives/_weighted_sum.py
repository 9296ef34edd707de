"""Several objectives at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sksubmod._input.arguments import check_real
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.objectives._adopted import adopt
from sksubmod.objectives._base import Composite, Objective
from sksubmod.objectives._state import State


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
        return _State([(weight, term.start(ground)) for weight, term in self.terms])


class _State(State):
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
