"""From the settings and the keywords to `RowFacts`, with all the limits as one constraint."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.settings import Settings
from sksubmod._input.keywords import GROUPS_ARE_THE_SPLITTERS, Keywords, weights_of
from sksubmod._utils.linalg import dense
from sksubmod._utils.messages import warn
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._group_limits import Capacities, Groups, limited
from sksubmod.constraints._intersection import Intersection
from sksubmod.constraints._knapsack import Knapsack
from sksubmod.constraints._limit_forms import read_range
from sksubmod.constraints._minimums._conflicts import group_name
from sksubmod.constraints._minimums._requirements import Requirements
from sksubmod.constraints._minimums._spaced import spaced_quotas
from sksubmod.constraints._quotas import requirements
from sksubmod.constraints._shares import UNLIMITED, Size
from sksubmod.constraints._size_limit import SizeLimit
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


def read_rows(
    settings: Settings, keywords: Keywords, X: Matrix = None, *, in_parts: bool = False
) -> RowFacts:
    """Check the keywords against the limits. With `in_parts`, more rows are still to come.

    Given the features X, minimums leave room for any least distance.
    """
    n, weights, required = keywords["n"], weights_of(keywords), keywords["required"]
    held, head = keywords["preselected"] | required, np.flatnonzero(required)
    free = keywords["candidates"] & ~held
    size = Size(*resolve_size(settings.n_select, n), free | required, weights)
    groups = _read_groups(keywords["group_labels"], settings, size, in_parts)
    classes = _read_classes(keywords["y"], settings, size, in_parts)
    knapsack = _read_knapsack(keywords["costs"], keywords["budgets"])
    families = {noun: each for noun, each in (("group", groups), ("class", classes)) if each}
    cells, ground = _read_cells(settings, keywords), np.flatnonzero(free)
    if not (in_parts or len(ground) or len(head)):
        raise ValueError(
            "No row can be picked: each one is preselected or not among the candidates. Mark "
            "at least one row as a candidate that is not preselected."
        )
    has_minimums = size.least or any(family.has_minimums for family in families.values())
    if has_minimums or len(head):
        needs = requirements(n, size, families)
        needs = needs.with_budgets(knapsack.table, knapsack.budgets) if knapsack else needs
        _check_required(needs, head, keywords["preselected"])
    if len(head) and X is not None:
        _check_apart(spacing_of(settings, X, keywords["preselected"], cells), head)
    if has_minimums:
        spacing = None if X is None else spacing_of(settings, X, held, cells)
        constraint: BaseConstraint = spaced_quotas(needs.after(head), ground, spacing)
    else:
        parts: list[BaseConstraint] = [SizeLimit(n, n + 1 if size.most is None else size.most)]
        parts += [Capacities(*limited(*families.values()))] if families else []
        constraint = Intersection(*parts, *([knapsack] if knapsack else []))
        constraint = constraint.after(head) if len(head) else constraint
    if not (in_parts or len(head) or constraint.start().screen(ground).any()):
        raise ValueError(
            "The limits bar every row: each candidate is in a group or class with a limit of "
            "0, or costs more than the budget. Raise group_limits, class_limits or budget."
        )
    left, scores = size.most and size.most - len(head), keywords["relevance"]
    return RowFacts(left, constraint, families, scores, weights, free, held, required, cells)


def _check_required(needs: Requirements, head: Indices, preselected: Mask) -> None:
    """Refuse required rows that break a limit by themselves. Shares bend for them instead."""
    if len(both := head[preselected[head]]):
        raise ValueError(
            f"Row {both[0]} is both required, which puts it in the subset, and preselected, which "
            "keeps it out. Mark it as one of the two."
        )
    counts, spent = needs.counts(head), needs.spent(head)
    broken = [
        f"{group_name(needs.names[g])} allows {needs.most[g]:,} and they are {counts[g]:,}"
        for g in np.flatnonzero((counts > needs.most) & ~needs.soft).tolist()
    ]
    broken += [
        f"the budget is {needs.budgets[b]:g} and they cost {spent[b]:g}"
        for b in np.flatnonzero(spent > needs.allowances)
    ]
    if broken:
        raise ValueError(
            f"The required rows alone break a limit: {'; '.join(broken[:5])}. Raise that limit, or "
            "require fewer rows."
        )


def check_required_apart(settings: Settings, X: Matrix, rows: RowFacts) -> None:
    """Refuse required rows that are too close to each other, or to a preselected row."""
    if rows.n_required:
        _check_apart(
            spacing_of(settings, X, rows.preselected, rows.strata), np.flatnonzero(rows.required)
        )


def _check_apart(spacing: Spacing | None, required: Indices) -> None:
    if spacing is None:
        return
    limits = spacing.start()
    for row in required.tolist():
        if not limits.feasible(np.array([row]))[0]:
            raise ValueError(
                "The required rows alone break a limit: one of them is within min_distance="
                f"{spacing.distance:g} of another, or of a preselected row. Lower min_distance, or "
                "require fewer rows."
            )
        limits.add(row)


def _read_cells(settings: Settings, keywords: Keywords) -> Indices | None:
    if settings.within is None:
        return None
    name = "y" if settings.within == "classes" else "group_labels"
    if (cells := keywords[name].strata()) is None:
        raise ValueError(
            f"within={settings.within!r} needs at most one label per row and column, and some rows "
            "have several. Keep one tag for each row, or make each row's tags one tuple."
        )
    return cells


def spacing_of(
    settings: Settings, X: Matrix, preselected: Mask, cells: Indices | None = None
) -> Spacing | None:
    """The least distance between the rows of X, if there is one to measure."""
    distance, kernel = settings.min_distance, settings.kernel
    if not distance or kernel == "precomputed":
        return None
    # A step for each row may follow, and SciPy's cost per call would be most of a step.
    small = X.shape[1] <= 1024 and X.shape[0] * X.shape[1] <= 2**24
    X = dense(X) if small and settings.n_select is None else X
    return Spacing(
        Similarity(kernel).metric, X, float(distance), np.flatnonzero(preselected), cells
    )


def _read_groups(labels: Any, settings: Settings, size: Size, in_parts: bool) -> Groups | None:
    limits = settings.group_limits
    if labels is None and (limits is not None or settings.within == "groups"):
        given = "within='groups'" if limits is None else "group_limits"
        raise ValueError(
            f"{given} is set, but fit got no group_labels. Name columns of X in group_by, or "
            "call fit(X, group_labels=...), or "
            f"in a Pipeline fit(X, y, <step>__group_labels=...). {GROUPS_ARE_THE_SPLITTERS}."
        )
    if labels is None:
        return None
    name = "group_labels" if settings.group_by is None else "group_by"
    groups = Groups.read(labels, limits, size, name, "group_limits", partial=in_parts)
    if limits is None and settings.within != "groups":
        given = "group_by is set" if name == "group_by" else "group_labels was passed"
        warn(f"{given}, but group_limits is None, so no group is limited. Set it.")
    return groups


def _read_classes(y: Any, settings: Settings, size: Size, in_parts: bool) -> Groups | None:
    if not settings.needs_classes:
        return None
    limits = settings.class_limits
    setting = "within='classes'" if limits is None else "class_limits"
    if y is None:
        raise ValueError(
            f"{setting} requires y to be passed, but the target y is None. Call fit(X, y)."
        )
    classes = Groups.read(y, limits, size, "y", "class_limits", partial=in_parts)
    floats = [label for _, label in classes.names if isinstance(label, float)]
    way_out = "Bin it (pd.qcut), and pass the bins as group_labels with "
    way_out += "within='groups'." if limits is None else "group_limits."
    if not all(label.is_integer() for label in floats):
        raise ValueError(f"{setting} needs class labels, but y is continuous. {way_out}")
    if len(floats) > max(50, classes.membership.shape[0] / 4):
        warn(f"y looks continuous: {setting} sees {len(floats)} classes in it. {way_out}")
    return classes


def _read_knapsack(costs: Floats | None, budget: Any) -> Knapsack | None:
    if costs is None and budget is not None:
        raise ValueError("budget is set, but fit got no costs. Call fit(X, costs=...).")
    if costs is not None and budget is None:
        warn("costs was passed, but budget is None, so the costs are not limited. Set it.")
    return None if costs is None or budget is None else Knapsack(costs, budget)
