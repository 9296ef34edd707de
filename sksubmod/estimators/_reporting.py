"""Describe a fitted selector to the report, which knows nothing of estimators."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sksubmod._engine import routes
from sksubmod._engine.limits import resolve_size
from sksubmod._engine.objective_table import entry_of
from sksubmod._input.arguments import check_length, check_mask, check_weights, require_weight
from sksubmod._input.containers import n_rows
from sksubmod._input.table import Table
from sksubmod._report.selection import LABEL_KEYWORDS, Search, Selection
from sksubmod.estimators._fitted import Record
from sksubmod.kernels._similarity import Similarity


def selection_of(selector: Any, table: Table, **known: Any) -> Selection:
    """Return the picks of a selector among the rows of `table`, with more fields of `Selection`."""
    record = Record.of(selector)
    similarity = Similarity(record.kernel, selector.gamma_, record.shifted)
    search = search_of(selector)
    return Selection(table, record.reading, similarity, selector.indices_, search, **known)


def checked_selection(selector: Any, table: Table, given: Mapping[str, Any]) -> Selection:
    """Return the selection that a user's call of `report` describes, with its keywords checked."""
    known = {keyword: given[keyword] for keyword in LABEL_KEYWORDS.values()}
    if given["sample_weight"] is not None:
        known["sample_weight"] = check_weights("sample_weight", given["sample_weight"], table.n)
        require_weight(known["sample_weight"])
    if given["candidates"] is not None:
        known["candidates"] = check_mask("candidates", given["candidates"], table.n)
    if given["preselected"] is not None:
        known["fixed"] = np.flatnonzero(check_mask("preselected", given["preselected"], table.n))

    # The table may be only a sample of the fitted data, so the picks come from the selector.
    selection = selection_of(selector, table, picks=Table(selector.subset_), **known)
    if not selection.similarity.has_features and table.n != table.width:
        raise ValueError(
            f"Under kernel='precomputed', report needs the square matrix that was fitted, but X "
            f"has {table.n:,} rows and {table.width:,} columns."
        )

    for family in search_of(selector).binding_quotas():
        keyword = LABEL_KEYWORDS[family]
        if given[keyword] is not None:
            check_length(keyword, n_rows(given[keyword]), table.n)
    return selection


def search_of(selector: Any) -> Search:
    """Return how a fitted selector went about picking."""
    record = Record.of(selector)
    proven_share, in_expectation = _proof(selector)
    facts = {
        "picks": len(selector.indices_),
        "rows": record.n_rows,
        "objective": selector.objective_,
        "stop_reason": selector.stop_reason_,
        "approximation": selector.approximation_,
        "search": _search_in_words(selector),
        "proven_share": proven_share,
        "in_expectation": in_expectation,
    }

    n_wanted = None
    if not isinstance(selector.n_select, tuple):
        n_wanted = resolve_size(selector.n_select, record.n_rows)[1]

    settings = selector.get_params(deep=False)
    return Search(settings, facts, aim_of(selector), n_wanted, record.usage, _steered_by(selector))


def aim_of(selector: Any) -> str:
    """Return what a fitted selector's picks are for. A sum of unlike terms is for coverage."""
    if selector.diversity is not None:
        return "spread"

    objective = selector.objective_
    weights = objective if isinstance(objective, Mapping) else {objective: 1}
    aims = {entry_of(term).aim for term, weight in weights.items() if weight}
    return aims.pop() if len(aims) == 1 else "coverage"


def _search_in_words(selector: Any) -> str:
    """Return the routes that the fit took, such as "a search with no shortcut"."""
    taken = routes.describe(Record.of(selector).routes)

    # A selector that an earlier release stored does not know its route.
    if not taken:
        taken = "a shortcut" if selector.approximation_ else "a search with no shortcut"
    return taken


def _proof(selector: Any) -> tuple[float | None, bool]:
    """Return the proven share of the best value, and whether it holds only on average."""
    by_ratio = 0.0
    if selector.approximation_ratio_:
        by_ratio = 1 / selector.approximation_ratio_

    by_bound = 0.0
    if selector.upper_bound_ and selector.upper_bound_ > 0:
        by_bound = selector.objective_value_ / selector.upper_bound_

    share = min(1.0, max(by_ratio, by_bound))
    return share or None, selector.algorithm == "sample_greedy" and by_ratio > by_bound


def _steered_by(selector: Any) -> tuple[str, ...]:
    """Return what pulled the picks away from their aim, apart from quotas."""
    causes = list(Record.of(selector).steered_by)

    # The point of `diversity` is to be varied in spite of the scores.
    if selector.diversity is not None and "relevance" in causes:
        causes.remove("relevance")
    if selector.budget is not None:
        causes.append("budget")
    if selector.n_select is None and selector.min_distance:
        causes.append("min_distance")
    return tuple(causes)
