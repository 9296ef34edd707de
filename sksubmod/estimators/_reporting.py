"""Describe a fitted selector to the report."""

from typing import Any

from sksubmod._input.table import Table
from sksubmod._report.subject import Subject
from sksubmod.estimators._fitted import Record
from sksubmod.kernels._similarity import Similarity


def selection_of(selector: Any) -> Subject:
    """A fitted selector as a report sees it."""
    record, settings = Record.of(selector), selector.get_params(deep=False)
    ratio, bound = selector.approximation_ratio_, selector.upper_bound_
    by_ratio = 1 / ratio if ratio else 0.0
    by_bound = selector.objective_value_ / bound if bound and bound > 0 else 0.0
    facts = {
        "picks": len(selector.indices_),
        "rows": record.n_rows,
        "objective": selector.objective_,
        "stop_reason": selector.stop_reason_,
        "approximation": selector.approximation_,
        "proven_share": min(1.0, max(by_ratio, by_bound)) or None,
        "in_expectation": selector.algorithm == "sample_greedy" and by_ratio > by_bound,
    }
    steering = {
        "budget": selector.budget is not None,
        "min_distance": selector.n_select is None and selector.min_distance,
    }
    return Subject(
        settings,
        facts,
        selector.indices_,
        Table(selector.subset_),
        record.reading,
        Similarity(record.kernel, selector.gamma_, record.shifted),
        record.usage,
        record.steered_by + tuple(name for name, steers in steering.items() if steers),
    )
