"""Say why a subset is shorter than was asked for, and what would make it longer."""

from typing import Any

import numpy as np

from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.settings import Settings
from sksubmod._engine.task import Outcome, Task
from sksubmod._utils.linalg import without
from sksubmod._utils.messages import warn
from sksubmod.algorithms import Result
from sksubmod.constraints._base import BaseConstraint
from sksubmod.exceptions import ShortSubsetWarning

_MAX_PICKS_PER_REFERENCE_ROW = 0.8  # beyond that, the last picks have nothing left to stand for


def warn_if_short(
    task: Task, rows: RowFacts, constraint: BaseConstraint, result: Result, outcome: Outcome
) -> None:
    """Warn of a short subset, or of one whose last picks had nothing to stand for."""
    shortfall = _shortfall(task.settings, rows, constraint, result)
    if not shortfall:
        if _used_up_reference(result, outcome):
            warn(f"The later picks are poor: {_too_few_reference_rows(outcome)}.")
        return

    message = f"{shortfall} (stop_reason_={result.stop_reason!r}): "
    message += f"{_cause_and_remedy(task, rows, result, outcome)}."
    if len(result.indices) and task.settings.n_select is None:
        message += " To accept fewer rows, set n_select=(None, None)."
    warn(message, ShortSubsetWarning)


def why_none(selector: Any) -> str:
    """Return a sentence that says what to change, for a fitted selector that picked nothing."""
    if selector.stop_reason_ == "limits":
        return f"Here {_all_barred(selector)}."
    if selector.lam_:
        return "Set fill=True, or lower lam."
    return "Set fill=True."


def _shortfall(
    settings: Settings, rows: RowFacts, constraint: BaseConstraint, result: Result
) -> str:
    """Return how short the subset is, in words, or "" if it is not short."""
    n_picks = len(result.indices)
    n_in_subset = n_picks + rows.n_required
    took_every_row = n_picks == np.count_nonzero(~rows.fixed)

    if took_every_row or result.stop_reason == "n_select":
        return ""
    if not n_in_subset:
        return "Of the rows, none was picked"
    if isinstance(settings.n_select, tuple):  # any size in a range will do
        return ""
    if rows.size is not None:
        return f"Only {n_in_subset:,} of n_select={rows.full_size:,} were picked"
    if _limits_allow_more(rows, constraint, result):  # with no size, the limits decide
        return f"Only {n_in_subset:,} rows were picked, and the limits allow more"
    return ""


def _limits_allow_more(rows: RowFacts, constraint: BaseConstraint, result: Result) -> bool:
    """Return whether a row that a budget or a group's limit governs still fits beside the picks."""
    picks = result.indices
    others = without(np.flatnonzero(rows.candidates), picks)
    if not len(others) and rows.weights is not None:
        # Rows of weight 0 are no candidates unless they are marked, which is easy to overlook.
        others = without(np.flatnonzero((rows.weights == 0) & ~rows.fixed), picks)
    elif result.stop_reason == "limits":
        return False

    governed = others[rows.capped[others]]
    limits = constraint.resume(picks)
    screened = governed[limits.screen(governed)]
    return any(limits.admits(row) for row in screened.tolist())


def _cause_and_remedy(task: Task, rows: RowFacts, result: Result, outcome: Outcome) -> str:
    """Return why the search stopped short and what to change, without a last full stop."""
    n_picks = len(result.indices)

    if n_picks == np.count_nonzero(rows.candidates):
        return _no_more_candidates(rows)
    if result.stop_reason == "limits":
        if not n_picks and not rows.n_required:
            return _all_barred(task.settings)
        return f"every other row would break a limit. {_how_to_loosen(task.settings)}"
    if _used_up_reference(result, outcome):
        return _too_few_reference_rows(outcome)
    if task.settings.search.fill:
        return "the other rows that fit were not in the sample. Call fit on all the rows at once"
    if result.stop_reason == "no_gain":
        cause = "no other row that fits has a gain, as with copies of picks or a high lam"
        if task.objective.lam:
            return f"{cause}. Set fill=True to pick on, or lower lam"
        return f"{cause}. Set fill=True to pick on"
    return "the search ended before it had tried every row that fits. Set fill=True to pick on"


def _used_up_reference(result: Result, outcome: Outcome) -> bool:
    """Return whether the picks were judged on a sample that has hardly more rows than they."""
    sampled = outcome.approximation in ("reference_sample", "shortlist")
    return sampled and len(result.indices) >= _MAX_PICKS_PER_REFERENCE_ROW * outcome.n_reference


def _too_few_reference_rows(outcome: Outcome) -> str:
    return (
        f"the picks ran out of reference rows, of which there are {outcome.n_reference:,}. Raise "
        "n_reference to many times n_select, or set it to None"
    )


def _no_more_candidates(rows: RowFacts) -> str:
    text = "there are no more candidates. Mark more rows as candidates, or lower n_select"
    if rows.weights is not None and (rows.weights[~rows.candidates] == 0).any():
        text += (
            ". A row whose sample_weight is 0 is a candidate only if it is marked, as by "
            "candidates=np.ones(len(X), bool) with fill=True"
        )
    return text


def _all_barred(settings: Any) -> str:
    """Return why the limits allow no row at all, for `Settings` or a selector.

    Limits that bar every row by themselves are refused earlier, so `min_distance` has a part in it.
    """
    cause = "every candidate is within min_distance of a preselected row"
    limits = _limits_in_use(settings)
    if not limits:
        return f"{cause}. Lower min_distance to keep some"
    return f"{cause}, or is barred by {limits}. Lower min_distance, or raise {limits}, to keep some"


def _how_to_loosen(settings: Settings) -> str:
    remedies = []
    limits = _limits_in_use(settings)
    if limits:
        remedies.append(f"raise {limits}")
    if settings.min_distance:
        remedies.append("lower min_distance")
    else:  # a search for fewer rows may space them in a way that holds fewer still
        remedies.append("lower n_select")

    advice = ", or ".join(remedies).capitalize()
    if settings.group_limits is not None or settings.class_limits is not None:
        advice += ". The rules 'stratified' and 'equal' give exactly n_select rows"
    return advice


def _limits_in_use(settings: Any) -> str:
    """Return the names of the limits that are set, as in "group_limits or budget"."""
    names = ("group_limits", "class_limits", "budget")
    return " or ".join(name for name in names if getattr(settings, name) is not None)
