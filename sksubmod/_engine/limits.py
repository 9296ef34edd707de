"""From the settings and the keywords to `RowFacts`, with all the limits as one constraint."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from sksubmod._engine.min_distance import MinDistance
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.settings import Settings
from sksubmod._input.keywords import GROUPS_ARE_THE_SPLITTERS, Keywords, weights_of
from sksubmod._utils.messages import quoted, warn
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._group_limits import Capacities, Groups, limited
from sksubmod.constraints._intersection import Intersection
from sksubmod.constraints._knapsack import Knapsack
from sksubmod.constraints._limit_forms import read_range
from sksubmod.constraints._minimums._completable import Completable
from sksubmod.constraints._minimums._conflicts import group_name
from sksubmod.constraints._minimums._requirements import Requirements
from sksubmod.constraints._minimums._spaced import spaced_quotas
from sksubmod.constraints._quotas import requirements
from sksubmod.constraints._shares import UNLIMITED, Size
from sksubmod.constraints._size_limit import SizeLimit


def resolve_size(n_select: Any, n: int) -> tuple[int, int | None]:
    """Return `n_select` as the least and the most number of rows."""

    def count(end: Any) -> Any:
        is_share = isinstance(end, Real) and not isinstance(end, Integral) and 0 < float(end) <= 1
        return max(1, round(end * n)) if is_share else end

    if n_select is None:
        return 0, None
    if not isinstance(n_select, tuple):
        return 0, int(count(n_select))
    least, most = read_range("n_select", tuple(map(count, n_select)))
    if most == 0:
        raise ValueError(f"n_select={n_select!r} allows no row. Raise its second number.")
    return least, None if most == UNLIMITED else most


def read_rows(
    settings: Settings,
    keywords: Keywords,
    min_distance: MinDistance | None = None,
    X: Matrix = None,
    *,
    in_parts: bool = False,
) -> RowFacts:
    """Return the facts of the rows, with the keywords checked against the limits.

    Given the features X, minimums leave room for the least distance. With `in_parts`, more rows
    are still to come, so it is no fault if these offer nothing to pick.
    """
    n = keywords["n"]
    weights = weights_of(keywords)
    required = np.flatnonzero(keywords["required"])
    fixed = keywords["preselected"] | keywords["required"]
    candidates = keywords["candidates"] & ~fixed
    size = Size(*resolve_size(settings.n_select, n), candidates | keywords["required"], weights)

    groups = _read_groups(keywords["group_labels"], settings, size, in_parts)
    classes = _read_classes(keywords["y"], settings, size, in_parts)
    families = {noun: each for noun, each in (("group", groups), ("class", classes)) if each}
    knapsack = _read_knapsack(keywords["costs"], keywords["budgets"])
    rows = RowFacts(
        size=None if size.most is None else size.most - len(required),
        constraint=_upper_limits(n, size, families, knapsack),
        families=families,
        relevance=keywords["relevance"],
        weights=weights,
        candidates=candidates,
        fixed=fixed,
        required=keywords["required"],
        strata=_read_strata(settings, keywords),
        min_distance=min_distance,
    )

    ground = np.flatnonzero(candidates)
    must_offer_a_row = not (in_parts or len(required))
    if must_offer_a_row and not len(ground):
        raise ValueError(
            "No row can be picked: each one is preselected or not among the candidates. Mark "
            "at least one row as a candidate that is not preselected."
        )

    # The constraint is on what the required rows leave, so those must fit by themselves.
    has_minimums = size.least or any(family.has_minimums for family in families.values())
    if has_minimums or len(required):
        needs = requirements(n, size, families)
        if knapsack:
            needs = needs.with_budgets(knapsack.table, knapsack.budgets)
        _check_required(needs, required, np.flatnonzero(keywords["preselected"]))
        if X is not None:
            check_required_apart(rows, X)
        if has_minimums:
            spacing = None if X is None else rows.spacing(X)
            rows = replace(rows, constraint=spaced_quotas(needs.after(required), ground, spacing))
        else:
            rows = replace(rows, constraint=rows.constraint.after(required))

    if must_offer_a_row and not rows.constraint.start().screen(ground).any():
        raise ValueError(
            "The limits bar every row: each candidate is in a group or class with a limit of "
            "0, or costs more than the budget. Raise group_limits, class_limits or budget."
        )
    return rows


def with_features(rows: RowFacts, X: Matrix) -> RowFacts:
    """Return `rows`, which were read without their features, as `read_rows` gives them with X."""
    check_required_apart(rows, X)
    spacing = rows.spacing(X)
    quotas = rows.constraint.parts()[0]
    if spacing and isinstance(quotas, Completable):
        return replace(rows, constraint=spaced_quotas(quotas.needs, quotas.ground, spacing))
    return rows


def check_required_apart(rows: RowFacts, X: Matrix) -> None:
    """Refuse required rows that are too close to each other, or to a preselected row."""
    spacing = replace(rows, fixed=rows.preselected).spacing(X) if rows.n_required else None
    if spacing is None:
        return
    assert rows.min_distance is not None
    limits = spacing.start()
    for row in np.flatnonzero(rows.required).tolist():
        if not limits.feasible(np.array([row]))[0]:
            raise ValueError(
                "The required rows alone break a limit: one of them is within "
                f"min_distance={quoted(rows.min_distance.given, str)} of another, or of a "
                "preselected row. Lower min_distance, or require fewer rows."
            )
        limits.add(row)


def _upper_limits(
    n: int, size: Size, families: dict[str, Groups], knapsack: Knapsack | None
) -> BaseConstraint:
    parts: list[BaseConstraint] = [SizeLimit(n, n + 1 if size.most is None else size.most)]
    if families and not any(family.has_minimums for family in families.values()):
        parts.append(Capacities(*limited(*families.values())))
    if knapsack:
        parts.append(knapsack)
    return Intersection(*parts)


def _check_required(needs: Requirements, required: Indices, preselected: Indices) -> None:
    """Refuse required rows that break a limit by themselves. Shares bend for them instead."""
    both = np.intersect1d(required, preselected)
    if len(both):
        raise ValueError(
            f"Row {both[0]} is both required, which puts it in the subset, and preselected, which "
            "keeps it out. Mark it as one of the two."
        )

    counts = needs.counts(required)
    broken = [
        f"{group_name(needs.names[group])} allows {needs.most[group]:,} and they are "
        f"{counts[group]:,}"
        for group in np.flatnonzero((counts > needs.most) & ~needs.soft).tolist()
    ]
    spent = needs.spent(required)
    broken += [
        f"the budget is {needs.budgets[budget]:g} and they cost {spent[budget]:g}"
        for budget in np.flatnonzero(spent > needs.allowances)
    ]
    if broken:
        raise ValueError(
            f"The required rows alone break a limit: {'; '.join(broken[:5])}. Raise that limit, or "
            "require fewer rows."
        )


def _read_strata(settings: Settings, keywords: Keywords) -> Indices | None:
    if settings.within is None:
        return None
    labels = keywords["y" if settings.within == "classes" else "group_labels"]
    strata = labels.strata()
    if strata is None:
        raise ValueError(
            f"within={settings.within!r} needs at most one label per row and column, and some rows "
            "have several. Keep one tag for each row, or make each row's tags one tuple."
        )
    return strata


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
