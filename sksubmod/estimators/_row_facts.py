"""Read the per-row keywords of `fit`, with the limits that go with them."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._utils.checks import check_length, check_mask, check_numbers, warn
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.constraints import Intersection, Knapsack, SizeLimit
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._capacities import Capacities
from sksubmod.constraints._group_limits import Groups, limited
from sksubmod.estimators._keywords import GROUPS_ARE_THE_SPLITTERS
from sksubmod.estimators._settings import LimitSettings


def resolve_size(n_select: float | None, n: int) -> int | None:
    """`n_select` as a number of rows."""
    if n_select is None:
        return None
    return int(n_select) if isinstance(n_select, Integral) else max(1, round(n_select * n))


@dataclass(frozen=True)
class RowFacts:
    """All that is known about the rows, apart from their features."""

    size: int | None
    groups: Groups | None
    classes: Groups | None
    quotas: Capacities | None
    knapsack: Knapsack | None
    relevance: Floats | None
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
    ) -> "RowFacts":
        """Check the keywords against the selector's parameters and the number of rows."""
        size = resolve_size(limits.n_select, n)
        groups = _read_groups(group_labels, limits.group_limits, size, n)
        classes = _read_classes(y, limits.class_limits, size, n)
        families = [family for family in (groups, classes) if family is not None]
        owned = np.zeros(n, dtype=bool)
        if preselected is not None:
            owned = check_mask("preselected", preselected, n)
        rows = cls(
            size,
            groups,
            classes,
            Capacities(*limited(*families)) if families else None,
            _read_knapsack(costs, limits.budget, n),
            None if relevance is None else check_numbers("relevance", relevance, n),
            ~owned if candidates is None else ~owned & check_mask("candidates", candidates, n),
            owned,
        )
        rows._require_a_choice()
        return rows

    @property
    def constraint(self) -> BaseConstraint:
        """All the limits together."""
        n = len(self.candidates)
        parts = [part for part in (self.quotas, self.knapsack) if part is not None]
        return Intersection(SizeLimit(n, n + 1 if self.size is None else self.size), *parts)

    @property
    def k(self) -> int:
        """The k of the count limits."""
        return 1 if self.quotas is None else self.quotas.k

    def take(self, rows: Indices) -> "RowFacts":
        """The same problem on some of the rows."""
        return replace(
            self,
            groups=None,
            classes=None,
            quotas=self.quotas and self.quotas.take(rows),
            knapsack=self.knapsack and self.knapsack.take(rows),
            relevance=None if self.relevance is None else self.relevance[rows],
            candidates=self.candidates[rows],
            preselected=self.preselected[rows],
        )

    def _require_a_choice(self) -> None:
        ground = np.flatnonzero(self.candidates)
        if not len(ground):
            raise ValueError(
                "No row can be picked: each one is preselected or not among the candidates. Mark "
                "at least one row as a candidate that is not preselected."
            )
        if not self.constraint.start().feasible(ground).any():
            raise ValueError(
                "The limits bar every row: each candidate is in a group or class with a limit of "
                "0, or costs more than the budget. Raise group_limits, class_limits or budget."
            )


def _read_groups(labels: Any, limits: Any, size: int | None, n: int) -> Groups | None:
    if labels is None and limits is not None:
        raise ValueError(
            "group_limits is set, but fit got no group_labels. Call fit(X, group_labels=...), or "
            f"in a Pipeline fit(X, y, <step>__group_labels=...). {GROUPS_ARE_THE_SPLITTERS}."
        )
    if labels is None:
        return None
    groups = Groups.read(labels, limits, size, "group_labels", "group_limits")
    check_length("group_labels", groups.membership.shape[0], n)
    if limits is None:
        warn("group_labels was passed, but group_limits is None, so no group is limited. Set it.")
    return groups


def _read_classes(y: Any, limits: Any, size: int | None, n: int) -> Groups | None:
    if limits is None:
        return None
    if y is None:
        raise ValueError(
            "class_limits requires y to be passed, but the target y is None. Call fit(X, y)."
        )
    if getattr(y, "shape", ())[1:] == (1,) and not sparse.issparse(y):
        y = np.asarray(y)[:, 0]  # one boolean column is two classes, not one group
    classes = Groups.read(y, limits, size, "y", "class_limits")
    check_length("y", classes.membership.shape[0], n)
    floats = [label for _, label in classes.names if isinstance(label, float)]
    way_out = "Bin it (pd.qcut), and pass the bins as group_labels with group_limits."
    if not all(label.is_integer() for label in floats):
        raise ValueError(f"class_limits needs class labels, but y is continuous. {way_out}")
    if len(floats) > max(50, n / 4):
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
