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

_RAN_OUT = (
    "the picks ran out of reference rows, of which there are {:,}. Raise n_reference to many times "
    "n_select, or set it to None"
)


def warn_if_short(
    task: Task, rows: RowFacts, constraint: BaseConstraint, result: Result, outcome: Outcome
) -> None:
    """Warn of a short subset, or of one whose last picks had nothing to stand for."""
    n_picks, limits = len(result.indices), task.settings
    sampled = outcome.approximation in ("reference_sample", "shortlist")
    ran_out = sampled and n_picks >= 0.8 * outcome.n_reference
    if not (count := _shortfall(limits, rows, constraint, result)):
        if ran_out:
            warn(f"The later picks are poor: {_RAN_OUT.format(outcome.n_reference)}.")
        return
    if n_picks == np.count_nonzero(rows.candidates):
        why = "there are no more candidates. Mark more rows as candidates, or lower n_select"
        if rows.weights is not None and (rows.weights[~rows.candidates] == 0).any():
            why += (
                ". A row whose sample_weight is 0 is a candidate only if it is marked, as by "
                "candidates=np.ones(len(X), bool) with fill=True"
            )
    elif result.stop_reason == "limits":
        why = (
            f"every other row would break a limit. {_loosen(limits)}"
            if n_picks or rows.n_required
            else _barred(limits)
        )
    elif ran_out:
        why = _RAN_OUT.format(outcome.n_reference)
    elif task.settings.search.fill:
        why = "the other rows that fit were not in the sample. Call fit on all the rows at once"
    elif result.stop_reason == "no_gain":
        why = "no other row that fits has a gain, as with copies of picks or a high lam. Set "
        why += "fill=True to pick on" + ", or lower lam" * bool(task.objective.lam)
    else:
        why = "the search ended before it had tried every row that fits. Set fill=True to pick on"
    if n_picks and limits.n_select is None:
        why += ". To accept fewer rows, set n_select=(None, None)"
    message = f"{count} (stop_reason_={result.stop_reason!r}): {why}."
    warn(message, ShortSubsetWarning)


def _shortfall(limits: Settings, rows: RowFacts, constraint: BaseConstraint, result: Result) -> str:
    """How short the subset is, in words; empty if it is not."""
    picks = result.indices
    if len(picks) == np.count_nonzero(~rows.fixed) or result.stop_reason == "n_select":
        return ""
    if not (count := len(picks) + rows.n_required):
        return "Of the rows, none was picked"
    if isinstance(limits.n_select, tuple):
        return ""
    if rows.size is not None:
        return f"Only {count:,} of n_select={rows.full_size:,} were picked"
    # With no size the limits decide, so it is short if a row that they govern still fits.
    rest = without(np.flatnonzero(rows.candidates), picks)
    if not len(rest) and rows.weights is not None:
        rest = without(np.flatnonzero((rows.weights == 0) & ~rows.fixed), picks)
    elif result.stop_reason == "limits":
        return ""
    rest, state = rest[rows.capped[rest]], constraint.resume(picks)
    if any(map(state.admits, rest[state.screen(rest)].tolist())):
        return f"Only {count:,} rows were picked, and the limits allow more"
    return ""


def _set_limits(limits: Any) -> list[str]:
    return [n for n in ("group_limits", "class_limits", "budget") if getattr(limits, n) is not None]


def _barred(limits: Any) -> str:
    """Limits that bar every row by themselves are refused, so the least distance has a part."""
    others = " or ".join(_set_limits(limits))
    also = (f", or is barred by {others}", f", or raise {others},") if others else ("", "")
    return (
        f"every candidate is within min_distance of a preselected row{also[0]}. Lower "
        f"min_distance{also[1]} to keep some"
    )


def _loosen(limits: Settings) -> str:
    raised = _set_limits(limits)
    remedies = [f"raise {' or '.join(raised)}"] if raised else []
    remedies += ["lower min_distance"] if limits.min_distance else []
    advice = ", or ".join([*remedies, "lower n_select"]).capitalize()
    if limits.group_limits is not None or limits.class_limits is not None:
        advice += ". The rules 'stratified' and 'equal' give exactly n_select rows"
    return advice


def why_none(selector: Any) -> str:
    """The remedy for a fit that picked nothing."""
    if selector.stop_reason_ == "limits":
        return f"Here {_barred(selector)}."
    return "Set fill=True" + ", or lower lam" * bool(selector.lam_) + "."
