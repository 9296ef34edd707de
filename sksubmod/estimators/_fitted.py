"""The fitted attributes: the one place that knows what a pickle holds.

They are plain data only, so that a pickle does not depend on the package's insides.
"""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from sksubmod.algorithms._finish import result_of
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._group_limits import counts_by_label
from sksubmod.estimators._features import Features
from sksubmod.estimators._row_facts import RowFacts
from sksubmod.estimators._short_subsets import warn_if_short
from sksubmod.estimators._task import Outcome, Task
from sksubmod.kernels._encoding import Code
from sksubmod.kernels._similarity import Similarity


class Record(NamedTuple):
    """A fitted selector's private attributes. Each is stored as `_name_`."""

    n_rows: int
    kernel: Any
    shifted: bool
    usage: dict[str, list[tuple[Any, Any, int, Any]]]  # for "group" and "class": `Groups.usage`
    label_columns: tuple[int, ...] = ()
    codes: list[dict[str, Any]] | None = None  # the fields of each `Code`

    @classmethod
    def of(cls, selector: BaseEstimator) -> "Record":
        """Read it from a fitted selector."""
        return cls(*(getattr(selector, f"_{name}_") for name in cls._fields))

    @property
    def features(self) -> Features:
        """How X was read."""
        codes = None if self.codes is None else [Code(**code) for code in self.codes]
        return Features(self.label_columns, codes)


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a selector from any earlier format, as they are in this one."""
    state = {
        "group_by": None,
        "diversity": None,
        "min_distance": None,
        "approximate": "auto",
        **state,
    }
    if "indices_" in state and "class_counts_" not in state:  # format 1
        state["class_counts_"] = counts_by_label(state["_usage_"].get("class", []))
        sampled = state["n_reference_"] < state["_n_rows_"]
        state["approximation_"] = "reference_sample" if sampled else None
        state.update({f"_{name}_": value for name, value in Record._field_defaults.items()})
    return state


def fitted_similarity(selector: Any) -> Similarity:
    """The kernel as it was fitted."""
    record = Record.of(selector)
    return Similarity(record.kernel, selector.gamma_, record.shifted)


def fitted_attributes(
    task: Task, features: Features, rows: RowFacts, constraint: BaseConstraint, outcome: Outcome
) -> dict[str, Any]:
    """All but `subset_` and the input's names. Warns if the subset is short."""
    result = result_of(constraint, np.flatnonzero(rows.candidates), outcome.solution)
    warn_if_short(task, rows, constraint, result, outcome)
    families = {"group": rows.groups, "class": rows.classes}
    usage = {kind: family.usage(result.indices) for kind, family in families.items() if family}
    codes = None if features.codes is None else [dict(vars(code)) for code in features.codes]
    similarity, spec = task.similarity, task.objective
    record = Record(
        task.n, similarity.kernel, similarity.shifted, usage, features.label_columns, codes
    )
    return {
        "indices_": result.indices.copy(),
        "gains_": result.gains.copy(),
        "objective_value_": result.value,
        "stop_reason_": result.stop_reason,
        "group_counts_": counts_by_label(usage.get("group", [])),
        "class_counts_": counts_by_label(usage.get("class", [])),
        "k_": rows.constraint.overlap,
        "approximation_": outcome.approximation,
        "approximation_ratio_": result.approximation_ratio,
        "upper_bound_": outcome.upper_bound,
        "n_oracle_calls_": result.n_oracle_calls,
        "n_independence_calls_": result.n_independence_calls,
        "runs_": list(result.runs),
        "objective_": spec.objective,
        "lam_": spec.mmd_lam if spec.lam is None and spec.mmd_lam else spec.lam,
        "gamma_": similarity.gamma,
        "n_reference_": outcome.n_reference,
        **{f"_{name}_": value for name, value in record._asdict().items()},
    }


def store(selector: Any, attributes: dict[str, Any], subset: Any) -> None:
    """Make `selector` a fitted one."""
    vars(selector).update(attributes, subset_=subset)


def forget_fit(estimator: BaseEstimator) -> None:
    """Drop an earlier fit, so that one that fails cannot leave a mix of the two."""
    for name in [name for name in vars(estimator) if name.endswith("_") and name[:2] != "__"]:
        delattr(estimator, name)


def copy_input_attributes(source: BaseEstimator, target: BaseEstimator) -> None:
    """Give `target` the number and names of the columns that `source` was fitted on."""
    for name in ("n_features_in_", "feature_names_in_"):
        if hasattr(source, name):
            setattr(target, name, getattr(source, name))
