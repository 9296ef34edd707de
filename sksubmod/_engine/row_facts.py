"""Read the per-row keywords of `fit`, with the limits that go with them."""

from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from sksubmod._engine.settings import Settings
from sksubmod._input.keywords import GROUPS_ARE_THE_SPLITTERS, Keywords, weights_of
from sksubmod._near.measures import MetricMeasure
from sksubmod._utils.linalg import dense
from sksubmod._utils.messages import warn
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints import Intersection, Knapsack, SizeLimit
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._capacities import Capacities
from sksubmod.constraints._group_limits import Groups, limited
from sksubmod.constraints._limit_forms import UNLIMITED, Size, read_range
from sksubmod.constraints._minimums._completable import Completable
from sksubmod.constraints._minimums._conflicts import ImpossibleQuotasError
from sksubmod.constraints._minimums._spaced import spaced_quotas
from sksubmod.constraints._quotas import joined, requirements
from sksubmod.constraints._spacing import Spacing
from sksubmod.kernels._similarity import Similarity


def resolve_size(n_select: Any, n: int) -> tuple[int, int | None]:
    """`n_select` as the least and the most number of rows."""

    def count(end: Any) -> Any:
        share = isinstance(end, Real) and not isinstance(end, Integral) and 0 < float(end) <= 1
        return max(1, round(end * n)) if share else end

    if not isinstance(n_select, tuple):
        return 0, None if n_select is None else int(count(n_select))
    least, most = read_range("n_select", tuple(map(count, n_select)))
    if most == 0:
        raise ValueError(f"n_select={n_select!r} allows no row. Raise its second number.")
    return least, None if most == UNLIMITED else most


@dataclass(frozen=True)
class RowFacts:
    """All that is known about the rows, apart from their features."""

    size: int | None  # the most picks
    constraint: BaseConstraint  # all the limits that need no features
    families: dict[str, Groups]  # "group" and "class", if they have labels
    relevance: Floats | None
    weights: Floats | None
    candidates: Mask
    preselected: Mask

    @classmethod
    def read(
        cls, settings: Settings, keywords: Keywords, X: Matrix = None, *, partial: bool = False
    ) -> "RowFacts":
        """Check the keywords against the limits. With `partial`, more rows are still to come.

        Given the features X, minimums leave room for any least distance.
        """
        n, weights, owned = keywords["n"], weights_of(keywords), keywords["preselected"]
        free = keywords["candidates"] & ~owned
        size = Size(*resolve_size(settings.n_select, n), free, weights)
        groups = _read_groups(keywords["group_labels"], settings, size, partial)
        classes = _read_classes(keywords["y"], settings.class_limits, size, partial)
        knapsack = _read_knapsack(keywords["costs"], keywords["budgets"])
        if not (partial or free.any()):
            raise ValueError(
                "No row can be picked: each one is preselected or not among the candidates. Mark "
                "at least one row as a candidate that is not preselected."
            )
        families = {noun: each for noun, each in (("group", groups), ("class", classes)) if each}
        ground = np.flatnonzero(free)
        if size.least or any(family.has_minimums for family in families.values()):
            needs = requirements(n, size, families)
            needs = needs.with_budgets(knapsack.table, knapsack.budgets) if knapsack else needs
            spacing = None if X is None else spacing_of(settings, X, owned)
            constraint: BaseConstraint = spaced_quotas(needs, ground, spacing)
        else:
            parts: list[BaseConstraint] = [SizeLimit(n, n + 1 if size.most is None else size.most)]
            parts += [Capacities(*limited(*families.values()))] if families else []
            constraint = Intersection(*parts, *([knapsack] if knapsack else []))
        if not (partial or constraint.start().screen(ground).any()):
            raise ValueError(
                "The limits bar every row: each candidate is in a group or class with a limit of "
                "0, or costs more than the budget. Raise group_limits, class_limits or budget."
            )
        return cls(size.most, constraint, families, keywords["relevance"], weights, free, owned)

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
        if self.size is None or (len(parts) == 1 and not self.constraint.has_minimums):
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
        candidates = self.candidates[rows] if among is None else self.candidates[rows] & among
        relevance, weights = (
            None if v is None else v[rows] for v in (self.relevance, self.weights)
        )
        masks = candidates, self.preselected[rows]
        constraint = self.constraint.take(rows, candidates)
        return RowFacts(self.size, constraint, {}, relevance, weights, *masks)

    def after(self, picks: Indices) -> "RowFacts":
        """The problem that is left once `picks` are made, in which they are preselected."""
        held = self.preselected.copy()
        held[picks] = True
        size = None if self.size is None else self.size - len(picks)
        constraint, candidates = self.constraint.after(picks), self.candidates & ~held
        return RowFacts(size, constraint, {}, self.relevance, self.weights, candidates, held)


def spacing_of(settings: Settings, X: Matrix, preselected: Mask) -> Spacing | None:
    """The least distance between the rows of X, if there is one to measure."""
    distance, kernel = settings.min_distance, settings.kernel
    if not distance or kernel == "precomputed":
        return None
    # Thinning takes a step for each row, and SciPy's cost per call would be most of a step.
    small = X.shape[1] <= 1024 and X.shape[0] * X.shape[1] <= 2**24
    X = dense(X) if small and settings.n_select is None else X
    measure = MetricMeasure(Similarity(kernel).metric, X)
    return Spacing(X.shape[0], measure, float(distance), np.flatnonzero(preselected))


def _read_groups(labels: Any, settings: Settings, size: Size, partial: bool) -> Groups | None:
    limits = settings.group_limits
    if labels is None and limits is not None:
        raise ValueError(
            "group_limits is set, but fit got no group_labels. Name columns of X in group_by, or "
            "call fit(X, group_labels=...), or "
            f"in a Pipeline fit(X, y, <step>__group_labels=...). {GROUPS_ARE_THE_SPLITTERS}."
        )
    if labels is None:
        return None
    name = "group_labels" if settings.group_by is None else "group_by"
    groups = Groups.read(labels, limits, size, name, "group_limits", partial=partial)
    if limits is None:
        given = "group_by is set" if name == "group_by" else "group_labels was passed"
        warn(f"{given}, but group_limits is None, so no group is limited. Set it.")
    return groups


def _read_classes(y: Any, limits: Any, size: Size, partial: bool) -> Groups | None:
    if limits is None:
        return None
    if y is None:
        raise ValueError(
            "class_limits requires y to be passed, but the target y is None. Call fit(X, y)."
        )
    classes = Groups.read(y, limits, size, "y", "class_limits", partial=partial)
    floats = [label for _, label in classes.names if isinstance(label, float)]
    way_out = "Bin it (pd.qcut), and pass the bins as group_labels with group_limits."
    if not all(label.is_integer() for label in floats):
        raise ValueError(f"class_limits needs class labels, but y is continuous. {way_out}")
    if len(floats) > max(50, classes.membership.shape[0] / 4):
        warn(f"y looks continuous: class_limits sees {len(floats)} classes in it. {way_out}")
    return classes


def _read_knapsack(costs: Floats | None, budget: Any) -> Knapsack | None:
    if costs is None and budget is not None:
        raise ValueError("budget is set, but fit got no costs. Call fit(X, costs=...).")
    if costs is not None and budget is None:
        warn("costs was passed, but budget is None, so the costs are not limited. Set it.")
    return None if costs is None or budget is None else Knapsack(costs, budget)
