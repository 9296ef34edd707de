"""The fitted attributes: the one place that knows what a pickle holds.

They are plain data only, so that a pickle does not depend on the package's insides.
"""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from sksubmod._utils.checks import warn
from sksubmod.algorithms._finish import result_of
from sksubmod.algorithms._result import Result
from sksubmod.estimators._row_facts import RowFacts
from sksubmod.estimators._task import Outcome, Task
from sksubmod.exceptions import ShortSubsetWarning
from sksubmod.kernels._matrix import Reference
from sksubmod.kernels._similarity import Similarity


class Record(NamedTuple):
    """A fitted selector's private attributes. Each is stored as `_name_`."""

    n_rows: int
    kernel: Any
    shifted: bool
    usage: dict[str, list[tuple[Any, Any, int, Any]]]  # for "group" and "class": `Groups.usage`

    @classmethod
    def of(cls, selector: BaseEstimator) -> "Record":
        """Read it from a fitted selector."""
        return cls(*(getattr(selector, f"_{name}_") for name in cls._fields))


def fitted_similarity(selector: Any) -> Similarity:
    """The kernel as it was fitted."""
    record = Record.of(selector)
    return Similarity(record.kernel, selector.gamma_, record.shifted)


def store_fit(
    selector: Any, task: Task, rows: RowFacts, reference: Reference, outcome: Outcome, subset: Any
) -> None:
    """Give `selector` its fitted attributes, and warn if the subset is short."""
    result = result_of(rows.constraint, np.flatnonzero(rows.candidates), outcome.solution)
    selector.indices_ = result.indices.copy()
    selector.subset_ = subset
    selector.gains_ = result.gains.copy()
    selector.objective_value_ = result.value
    selector.stop_reason_ = result.stop_reason
    selector.group_counts_ = rows.groups.counts(result.indices) if rows.groups else {}
    selector.k_ = rows.k
    selector.approximation_ratio_ = result.approximation_ratio
    selector.upper_bound_ = outcome.upper_bound
    selector.n_oracle_calls_ = result.n_oracle_calls
    selector.n_independence_calls_ = result.n_independence_calls
    selector.runs_ = list(result.runs)
    selector.objective_ = task.objective.objective
    selector.lam_ = task.objective.lam
    selector.gamma_ = task.similarity.gamma
    selector.n_reference_ = len(reference.rows)
    families = {"group": rows.groups, "class": rows.classes}
    usage = {kind: family.usage(result.indices) for kind, family in families.items() if family}
    record = Record(task.n, task.similarity.kernel, task.similarity.shifted, usage)
    for name, value in record._asdict().items():
        setattr(selector, f"_{name}_", value)
    _warn_if_short(result, rows, reference)


def _warn_if_short(result: Result, rows: RowFacts, reference: Reference) -> None:
    n_picks, n_candidates = len(result.indices), np.count_nonzero(rows.candidates)
    n_rows = int(np.count_nonzero(~rows.preselected))
    if n_picks >= min(rows.size or 1, n_rows):
        return
    if n_picks == n_candidates:
        why = "there are no more candidates. Mark more rows as candidates, or lower n_select"
    elif result.stop_reason == "limits":
        why = (
            "every other row would break a limit. Raise group_limits, class_limits or budget, or "
            "lower n_select"
        )
    elif reference.sampled and 2 * n_picks >= len(reference.rows):
        why = (
            f"the picks ran out of reference rows, of which there are {len(reference.rows):,}. "
            "Raise n_reference to many times n_select, or set it to None"
        )
    elif result.stop_reason == "no_gain":
        why = (
            "no other row that fits has a gain, as with copies of picks or a high lam. Set "
            "fill=True to pick on, or lower any lam"
        )
    else:
        why = "the search ended before it had tried every row that fits. Set fill=True to pick on"
    count = f"Only {n_picks:,} of n_select={rows.size:,} were picked" if n_picks else ""
    warn(
        f"{count or 'Of the rows, none was picked'} (stop_reason_={result.stop_reason!r}): {why}.",
        ShortSubsetWarning,
    )


def forget_fit(estimator: BaseEstimator) -> None:
    """Drop an earlier fit, so that one that fails cannot leave a mix of the two."""
    for name in [name for name in vars(estimator) if name.endswith("_") and name[:2] != "__"]:
        delattr(estimator, name)


def copy_input_attributes(source: BaseEstimator, target: BaseEstimator) -> None:
    """Give `target` the number and names of the columns that `source` was fitted on."""
    for name in ("n_features_in_", "feature_names_in_"):
        if hasattr(source, name):
            setattr(target, name, getattr(source, name))
