"""What is known of each row, and the limits on the picks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sksubmod._engine.min_distance import MinDistance
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints import SizeLimit
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._group_limits import Groups
from sksubmod.constraints._minimums._completable import Completable
from sksubmod.constraints._minimums._conflicts import ImpossibleQuotasError
from sksubmod.constraints._quotas import joined, requirements
from sksubmod.constraints._shares import UNLIMITED, Size
from sksubmod.constraints._spacing import Spacing


@dataclass(frozen=True)
class RowFacts:
    """All that is known about the rows, apart from their features.

    `size` and `constraint` are what the required rows leave. Every field that is an array has one
    entry for each row, and follows the rows into any part of the data.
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
    min_distance: MinDistance | None = None

    @property
    def n_required(self) -> int:
        """The number of required rows."""
        return int(np.count_nonzero(self.required))

    @property
    def preselected(self) -> Mask:
        """The fixed rows that are no part of the subset."""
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
    def has_quotas_or_budget(self) -> bool:
        """Whether the limits ask for more than an upper limit on the size."""
        return not all(isinstance(part, SizeLimit) for part in self.constraint.parts())

    @property
    def capped(self) -> Mask:
        """The rows that a budget or a group's upper limit applies to."""
        capped: Any = self.constraint.cost_shares().any(axis=1)
        for family in self.families.values():
            capped |= family.membership @ (family.limits != UNLIMITED)
        return capped

    @property
    def likely_size(self) -> int:
        """About how many picks there will be, and at least 1."""
        size = min(self.constraint.max_size, int(np.count_nonzero(self.candidates)))

        # Greedy favours cheap rows, so a budget buys a few times as many as at the mean cost.
        mean_share = self.constraint.cost_shares().mean(axis=0).max(initial=0)
        if mean_share:
            size = int(min(size, 4 / mean_share))
        return max(size, 1)

    def limits_keep_to_strata(self, thins: bool) -> bool:
        """Return whether the limits ask only how many rows each stratum gives, and can be met."""
        assert self.strata is not None
        constraint = self.constraint
        if constraint.cost_shares().size or (constraint.has_minimums and self.min_distance):
            return False
        patterns = constraint.patterns()
        if patterns is None:
            return True
        if thins and patterns.any():
            return False
        pattern_of_stratum = np.zeros(self.strata.max() + 1, patterns.dtype)
        pattern_of_stratum[self.strata] = patterns
        return bool((pattern_of_stratum[self.strata] == patterns).all())

    def spacing(self, X: Matrix) -> Spacing | None:
        """Return any least distance as a constraint on these rows, whose features are X."""
        if self.min_distance is None:
            return None
        return self.min_distance.constraint(X, self.fixed, self.strata, thins=self.size is None)

    def affordable(self) -> "RowFacts":
        """Return the same, less the candidates that a budget bars."""
        if not self.constraint.cost_shares().shape[1]:
            return self
        ground = np.flatnonzero(self.candidates)
        candidates = self.candidates.copy()
        candidates[ground] = self.constraint.start().screen(ground)
        return replace(self, candidates=candidates)

    def exactly_full(self) -> "RowFacts":
        """Return the same with `size` as a minimum too, unless no set can be that large."""
        if not (self.size and self.has_quotas_or_budget):
            return self
        ground = np.flatnonzero(self.candidates)
        needs = requirements(len(self.candidates), Size(self.size, self.size), {})
        try:
            constraint = joined([Completable(needs, ground), *self.constraint.parts()], ground)
        except ImpossibleQuotasError:
            return self
        return replace(self, constraint=constraint)

    def take(self, rows: Indices, among: Mask | None = None) -> "RowFacts":
        """Return the same problem on some of the rows. If given, only those `among` are candidates.

        The candidates must hold a way to meet any minimums.
        """
        part = self.alone(rows, self.size)
        candidates = part.candidates if among is None else part.candidates & among
        constraint = self.constraint.take(rows, candidates)
        return replace(part, candidates=candidates, constraint=constraint)

    def alone(self, rows: Indices, size: int | None) -> "RowFacts":
        """Return some of the rows as one stratum, limited only by a size and any distance."""
        arrays: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        arrays["strata"] = None
        return replace(
            self,
            **arrays,
            size=size,
            constraint=SizeLimit(len(rows), len(rows) + 1 if size is None else size),
            families={},
            min_distance=self.min_distance and self.min_distance.take(rows),
        )

    def after(self, picks: Indices) -> "RowFacts":
        """Return the problem that is left once `picks` are made, in which they are fixed."""
        fixed = self.fixed.copy()
        fixed[picks] = True
        return replace(
            self,
            size=None if self.size is None else self.size - len(picks),
            constraint=self.constraint.after(picks),
            candidates=self.candidates & ~fixed,
            fixed=fixed,
        )
