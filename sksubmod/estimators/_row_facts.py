"""Read the per-row keywords of `fit`, with the limits that go with them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._utils.checks import check_length, check_mask, check_numbers, check_weights, warn
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.constraints import Intersection, Knapsack, SizeLimit
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._capacities import Capacities
from sksubmod.constraints._group_limits import Groups, limited
from sksubmod.constraints._labels import LabelColumns
from sksubmod.constraints._limits import UNLIMITED, Size, read_range
from sksubmod.constraints._minimums._completable import Completable
from sksubmod.constraints._minimums._conflicts import ImpossibleQuotasError
from sksubmod.constraints._minimums._spaced import spaced_quotas
from sksubmod.constraints._quotas import joined, requirements
from sksubmod.constraints._spacing import Spacing
from sksubmod.estimators._keywords import GROUPS_ARE_THE_SPLITTERS
from sksubmod.estimators._settings import LimitSettings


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
    groups: Groups | None
    classes: Groups | None
    relevance: Floats | None
    weights: Floats | None
    candidates: Mask
    preselected: Mask

    @classmethod
    def read(
        cls,
        limits: LimitSettings,
        n: int,
        y: Any = None,
        *,
        group_labels: Any = None,
        relevance: Any = None,
        costs: Any = None,
        candidates: Any = None,
        preselected: Any = None,
        sample_weight: Any = None,
        partial: bool = False,
        spacing: Callable[[Mask], Spacing | None] = lambda _: None,
    ) -> "RowFacts":
        """Check the keywords against the limits. With `partial`, more rows are still to come.

        `spacing(preselected)` gives any least distance, which minimums must leave room for.
        """
        weights = None if sample_weight is None else check_weights(sample_weight, n)
        owned = np.zeros(n, dtype=bool)
        if preselected is not None:
            owned = check_mask("preselected", preselected, n)
        # A row of no weight is as good as absent, unless it is named as a candidate.
        free = ~owned if weights is None else ~owned & (weights > 0)
        if candidates is not None:
            free = ~owned & check_mask("candidates", candidates, n)

        size = Size(*resolve_size(limits.n_select, n), free, weights)
        groups = _read_groups(group_labels, limits.group_limits, size, partial)
        classes = _read_classes(y, limits.class_limits, size, partial)
        knapsack = _read_knapsack(costs, limits.budget, n)
        scores = None if relevance is None else check_numbers("relevance", relevance, n)
        if not (partial or free.any()):
            raise ValueError(
                "No row can be picked: each one is preselected or not among the candidates. Mark "
                "at least one row as a candidate that is not preselected."
            )
        constraint = _constraint(size, groups, classes, knapsack, lambda: spacing(owned))
        rows = cls(size.most, constraint, groups, classes, scores, weights, free, owned)
        if not partial:
            rows._require_a_choice()
        return rows

    @property
    def total_weight(self) -> float:
        """The number of rows that the picks stand for."""
        return float(len(self.candidates) if self.weights is None else self.weights.sum())

    @property
    def capped(self) -> Mask:
        """The rows that a budget or a group's upper limit applies to."""
        capped: Any = self.constraint.cost_shares().any(axis=1)
        for family in filter(None, (self.groups, self.classes)):
            capped |= family.membership @ (family.limits != UNLIMITED)
        return capped

    @property
    def likely_size(self) -> int:
        """About how many picks there will be."""
        usual = self.constraint.cost_shares().mean(axis=0).max(initial=0)
        most = min(self.constraint.max_size, int(np.count_nonzero(self.candidates)))
        return max(1, int(min(most, 4 / usual) if usual else most))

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
        return RowFacts(self.size, constraint, None, None, relevance, weights, *masks)

    def after(self, picks: Indices) -> "RowFacts":
        """The problem that is left once `picks` are made, in which they are preselected."""
        held = self.preselected.copy()
        held[picks] = True
        size = None if self.size is None else self.size - len(picks)
        constraint, candidates = self.constraint.after(picks), self.candidates & ~held
        return RowFacts(
            size, constraint, None, None, self.relevance, self.weights, candidates, held
        )

    def spaced(self, spacing: Spacing | None) -> "RowFacts":
        """The same, with any minimums fitted to a least distance that was not at hand before."""
        quotas = self.constraint.parts()[0]
        if spacing is None or not isinstance(quotas, Completable):
            return self
        return replace(self, constraint=spaced_quotas(quotas.needs, quotas.ground, spacing))

    def _require_a_choice(self) -> None:
        ground = np.flatnonzero(self.candidates)
        if not self.constraint.start().screen(ground).any():
            raise ValueError(
                "The limits bar every row: each candidate is in a group or class with a limit of "
                "0, or costs more than the budget. Raise group_limits, class_limits or budget."
            )


def _constraint(
    size: Size,
    groups: Groups | None,
    classes: Groups | None,
    knapsack: Knapsack | None,
    spacing: Callable[[], Spacing | None],
) -> BaseConstraint:
    assert size.candidates is not None
    n = len(size.candidates)
    families = {noun: family for noun, family in (("group", groups), ("class", classes)) if family}
    if size.least or any(family.has_minimums for family in families.values()):
        needs = requirements(n, size, families)
        if knapsack:
            needs = needs.with_budgets(knapsack.table, knapsack.budgets)
        ground, apart = np.flatnonzero(size.candidates), spacing()
        return spaced_quotas(needs, ground, apart) if apart else Completable(needs, ground)
    parts: list[BaseConstraint] = [SizeLimit(n, n + 1 if size.most is None else size.most)]
    if families:
        parts.append(Capacities(*limited(*families.values())))
    return Intersection(*parts, *([knapsack] if knapsack else []))


def _read_groups(labels: Any, limits: Any, size: Size, partial: bool) -> Groups | None:
    if labels is None and limits is not None:
        raise ValueError(
            "group_limits is set, but fit got no group_labels. Name columns of X in group_by, or "
            "call fit(X, group_labels=...), or "
            f"in a Pipeline fit(X, y, <step>__group_labels=...). {GROUPS_ARE_THE_SPLITTERS}."
        )
    if labels is None:
        return None
    name = "group_by" if isinstance(labels, LabelColumns) else "group_labels"
    groups = Groups.read(labels, limits, size, name, "group_limits", partial=partial)
    if limits is None:
        given = "group_by is set" if name == "group_by" else "group_labels was passed"
        warn(f"{given}, but group_limits is None, so no group is limited. Set it.")
    return groups


def as_classes(y: Any) -> Any:
    """One boolean column of y is two classes, not one group."""
    is_column = getattr(y, "shape", ())[1:] == (1,) and not sparse.issparse(y)
    return np.asarray(y)[:, 0] if is_column else y


def _read_classes(y: Any, limits: Any, size: Size, partial: bool) -> Groups | None:
    if limits is None:
        return None
    if y is None:
        raise ValueError(
            "class_limits requires y to be passed, but the target y is None. Call fit(X, y)."
        )
    classes = Groups.read(as_classes(y), limits, size, "y", "class_limits", partial=partial)
    floats = [label for _, label in classes.names if isinstance(label, float)]
    way_out = "Bin it (pd.qcut), and pass the bins as group_labels with group_limits."
    if not all(label.is_integer() for label in floats):
        raise ValueError(f"class_limits needs class labels, but y is continuous. {way_out}")
    if len(floats) > max(50, classes.membership.shape[0] / 4):
        warn(f"y looks continuous: class_limits sees {len(floats)} classes in it. {way_out}")
    return classes


def _read_knapsack(costs: Any, budget: Any, n: int) -> Knapsack | None:
    if costs is None and budget is not None:
        raise ValueError("budget is set, but fit got no costs. Call fit(X, costs=...).")
    if costs is None:
        return None
    if budget is None:
        check_numbers("costs", costs, n, table=True)
        warn("costs was passed, but budget is None, so the costs are not limited. Set it.")
        return None
    knapsack = Knapsack(costs, budget)
    check_length("costs", knapsack.n, n)
    return knapsack
