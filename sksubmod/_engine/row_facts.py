"""What is known of each row, and the limits on the picks."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.constraints import SizeLimit
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._group_limits import Groups
from sksubmod.constraints._minimums._completable import Completable
from sksubmod.constraints._minimums._conflicts import ImpossibleQuotasError
from sksubmod.constraints._quotas import joined, requirements
from sksubmod.constraints._shares import UNLIMITED, Size


@dataclass(frozen=True)
class RowFacts:
    """All that is known about the rows, apart from their features.

    Required rows count as preselected, and `size` and `constraint` are what they leave.
    """

    size: int | None  # the most picks
    constraint: BaseConstraint  # all the limits that need no features
    families: dict[str, Groups]  # "group" and "class", if they have labels
    relevance: Floats | None
    weights: Floats | None
    candidates: Mask
    fixed: Mask  # the preselected rows and the required ones
    required: Mask
    strata: Indices | None = None  # under `within`, rows are compared only in their own

    @property
    def n_required(self) -> int:
        """The number of required rows."""
        return int(np.count_nonzero(self.required))

    @property
    def preselected(self) -> Mask:
        """The rows that the user passed as preselected."""
        return self.fixed & ~self.required

    @property
    def full_size(self) -> int | None:
        """The most rows in the subset, the required ones included."""
        return None if self.size is None else self.size + self.n_required

    @property
    def total_weight(self) -> float:
        """The number of rows that the picks stand for."""
        return float(len(self.candidates) if self.weights is None else self.weights.sum())

    @property
    def own_weights(self) -> Floats:
        """The weights, which are 1 if none were given."""
        return np.ones(len(self.candidates)) if self.weights is None else self.weights

    @property
    def capped(self) -> Mask:
        """The rows that a budget or a group's upper limit applies to."""
        capped: Any = self.constraint.cost_shares().any(axis=1)
        for family in self.families.values():
            capped |= family.membership @ (family.limits != UNLIMITED)
        return capped

    @property
    def likely_size(self) -> int:
        """About how many picks there will be."""
        usual = self.constraint.cost_shares().mean(axis=0).max(initial=0)
        most = min(self.constraint.max_size, int(np.count_nonzero(self.candidates)))
        return max(1, int(min(most, 4 / usual) if usual else most))

    def affordable(self) -> "RowFacts":
        """The same, less the candidates that a budget bars."""
        if not self.constraint.cost_shares().shape[1]:
            return self
        ground, candidates = np.flatnonzero(self.candidates), self.candidates.copy()
        candidates[ground] = self.constraint.start().screen(ground)
        return replace(self, candidates=candidates)

    def exactly_full(self) -> "RowFacts":
        """The same with `size` as a minimum too, unless no set can be that large."""
        parts, ground = self.constraint.parts(), np.flatnonzero(self.candidates)
        if not self.size or (len(parts) == 1 and not self.constraint.has_minimums):
            return self
        n = len(self.candidates)
        with suppress(ImpossibleQuotasError):
            full = Completable(requirements(n, Size(self.size, self.size), {}), ground)
            return replace(self, constraint=joined([full, *parts], ground))
        return self

    def take(self, rows: Indices, among: Mask | None = None) -> "RowFacts":
        """The same problem on some of the rows, and if given, with only candidates `among` them.

        Those must hold a way to meet any minimums.
        """
        part = self.alone(rows, self.size)
        candidates = part.candidates if among is None else part.candidates & among
        return replace(
            part, candidates=candidates, constraint=self.constraint.take(rows, candidates)
        )

    def alone(self, rows: Indices, size: int | None) -> "RowFacts":
        """Some of the rows, with no limit but a size."""
        relevance, weights = (
            None if v is None else v[rows] for v in (self.relevance, self.weights)
        )
        masks = self.candidates[rows], self.fixed[rows], self.required[rows]
        limit = SizeLimit(len(rows), len(rows) + 1 if size is None else size)
        return RowFacts(size, limit, {}, relevance, weights, *masks)

    def after(self, picks: Indices) -> "RowFacts":
        """The problem that is left once `picks` are made, in which they are preselected."""
        held = self.fixed.copy()
        held[picks] = True
        size = None if self.size is None else self.size - len(picks)
        constraint, candidates = self.constraint.after(picks), self.candidates & ~held
        return replace(self, size=size, constraint=constraint, candidates=candidates, fixed=held)
