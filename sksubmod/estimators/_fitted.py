"""The fitted attributes: the one place that knows what a pickle holds.

They are plain data only, so that a pickle does not depend on the package's insides.
"""

from typing import Any, NamedTuple

from sklearn.base import BaseEstimator

from sksubmod._engine.fit import Fit
from sksubmod._engine.new_rows import Picks
from sksubmod._engine.pool import Pool
from sksubmod._input.keywords import KEYWORDS, PER_ROW
from sksubmod._input.kinds import FORMAT, restore_kind
from sksubmod._input.labels import Grouping, Labels
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._utils.types import Matrix
from sksubmod.constraints._group_limits import counts_by_label
from sksubmod.kernels._similarity import Similarity


class Record(NamedTuple):
    """A fitted selector's private attributes. Each is stored as `_name_`."""

    n_rows: int
    kernel: Any
    shifted: bool
    usage: dict[str, list[tuple[Any, Any, int, Any]]]  # for "group" and "class": `Groups.usage`
    within: str | None = None
    steered_by: tuple[str, ...] = ()
    routes: tuple[str, ...] = ()

    # The fields of `Reading`, with each kind as plain data.
    label_columns: tuple[int, ...] = ()
    codes: list[dict[str, Any]] | None = None
    compares_labels: bool = False
    format: int = FORMAT
    by_direction: bool = False
    spacing_columns: tuple[int, ...] = ()
    spacing_code: dict[str, Any] | None = None

    @classmethod
    def of(cls, selector: BaseEstimator) -> "Record":
        """Return the record of a fitted selector."""
        return cls(*(getattr(selector, f"_{name}_") for name in cls._fields))

    @classmethod
    def of_fit(cls, fit: Fit) -> "Record":
        """Return the record of a new fit."""
        reading = fit.reading
        codes = None if reading.kinds is None else [kind.as_plain_data() for kind in reading.kinds]
        return cls(
            n_rows=fit.task.n,
            kernel=fit.task.similarity.kernel,
            shifted=fit.task.similarity.shifted,
            usage=fit.usage,
            within=fit.task.settings.within,
            steered_by=fit.steered_by,
            routes=fit.outcome.routes,
            label_columns=reading.label_columns,
            codes=codes,
            compares_labels=reading.compares_labels,
            format=reading.format,
            by_direction=reading.by_direction,
            spacing_columns=reading.spacing_columns,
            spacing_code=reading.spacing_kind.as_plain_data() if reading.spacing_kind else None,
        )

    @property
    def reading(self) -> Reading:
        """How X was read."""
        spacing_kind: Any = self.spacing_code and restore_kind(self.spacing_code)
        return Reading(
            label_columns=self.label_columns,
            kinds=None if self.codes is None else list(map(restore_kind, self.codes)),
            compares_labels=self.compares_labels,
            format=self.format,
            by_direction=self.by_direction,
            spacing_columns=self.spacing_columns,
            spacing_kind=spacing_kind,
        )


# The parameters that some earlier format lacks, with their defaults.
_LATER_PARAMETERS = {
    "group_by": None,
    "within": None,
    "column_kinds": None,
    "column_weights": None,
    "diversity": None,
    "min_distance": None,
    "approximate": "auto",
}


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a selector from any earlier format, as they are in this one."""
    state = _LATER_PARAMETERS | state
    if "indices_" not in state or "_format_" in state:
        return state

    if "class_counts_" not in state:  # format 1
        state["class_counts_"] = counts_by_label(state["_usage_"].get("class", []))
        is_sampled = state["n_reference_"] < state["_n_rows_"]
        state["approximation_"] = "reference_sample" if is_sampled else None
    if "weights" in state.get("_pool_", {}):
        state["_pool_"] = _migrated_pool(state["_pool_"])

    # Format 3 marked the streams that had begun in format 2 as literal.
    state["_format_"] = 2 if state.pop("_literal_", True) else 3
    state["kernel_"] = state["_kernel_"]
    return {f"_{name}_": value for name, value in Record._field_defaults.items()} | state


def _migrated_pool(pool: dict[str, Any]) -> dict[str, Any]:
    """Return a pool of format 2, which had the keywords among the rest, as it is in this one."""
    given = {**pool, "sample_weight": pool["weights"], "n": len(pool["numbers"])}
    for name, keyword in KEYWORDS.items():
        if name not in given:
            given[name] = keyword.default(given)
    keywords = {name: given[name] for name in (*PER_ROW, "n", "weighted", "budgets")}
    return {name: pool.get(name) for name in Pool._fields} | {"keywords": keywords, "said": set()}


def picks_of(selector: Any, X: Matrix, table: Table | None = None) -> Picks:
    """Return the picks of a fitted selector, to compare with the features X of `table`."""
    record = Record.of(selector)
    similarity = Similarity(record.kernel, selector.gamma_, record.shifted)
    indices = selector.indices_
    if not similarity.has_features:
        return Picks(similarity, indices, indices[:, None])
    if not len(indices):
        return Picks(similarity, indices, X[:0])

    subset = Table(selector.subset_)
    points = record.reading.matrix(subset, quiet=True)
    if points.shape[1] != X.shape[1]:
        raise ValueError(
            f"The vectors in X make {X.shape[1]} features, but in fit there were "
            f"{points.shape[1]}. Embed new rows in the same way."
        )
    strata = record.reading.strata(subset, table) if table and record.within == "groups" else None
    return Picks(similarity, indices, points, strata)


def store(selector: Any, fit: Fit, subset: Any) -> None:
    """Make `selector` a fitted one."""
    outcome = fit.outcome
    result = fit.result
    spec = fit.task.objective
    vars(selector).update(
        indices_=result.indices.copy(),
        subset_=subset,
        gains_=result.gains.copy(),
        objective_value_=result.value,
        stop_reason_=result.stop_reason,
        group_counts_=counts_by_label(fit.usage.get("group", [])),
        class_counts_=counts_by_label(fit.usage.get("class", [])),
        k_=fit.overlap,
        approximation_=outcome.approximation,
        approximation_ratio_=result.approximation_ratio,
        upper_bound_=outcome.upper_bound,
        n_oracle_calls_=result.n_oracle_calls,
        n_independence_calls_=result.n_independence_calls,
        runs_=list(result.runs),
        objective_=spec.objective,
        kernel_=fit.task.similarity.kernel,
        lam_=spec.balanced_lam if spec.lam is None and spec.balanced_lam else spec.lam,
        gamma_=fit.task.similarity.gamma,
        n_reference_=outcome.n_reference,
        **{f"_{name}_": value for name, value in Record.of_fit(fit)._asdict().items()},
    )
    if outcome.duplicates:
        selector.duplicate_of_, selector.duplicate_distance_ = outcome.duplicates


def plain_pool(pool: Pool) -> dict[str, Any]:
    """The pool of `partial_fit` as it is stored."""
    keywords = dict(pool.keywords)
    for name, labels in keywords.items():
        if isinstance(labels, Labels):
            keywords[name] = ({key: tuple(each) for key, each in labels[0].items()}, *labels[1:])
    return {**pool._asdict(), "keywords": keywords}


def stored_pool(selector: Any) -> Pool | None:
    """The pool of `partial_fit`, if there is one."""
    if (pool := getattr(selector, "_pool_", None)) is None:
        return None
    keywords = dict(pool["keywords"])
    for name in PER_ROW:
        if isinstance(labels := keywords[name], tuple):
            keywords[name] = Labels({k: Grouping(*v) for k, v in labels[0].items()}, *labels[1:])
    return Pool(**{**pool, "keywords": keywords})


def forget_fit(estimator: BaseEstimator) -> None:
    """Drop an earlier fit, so that one that fails cannot leave a mix of the two."""
    for name in [name for name in vars(estimator) if name.endswith("_") and name[:2] != "__"]:
        delattr(estimator, name)


def copy_input_attributes(source: BaseEstimator, target: BaseEstimator) -> None:
    """Give `target` the number and names of the columns that `source` was fitted on."""
    for name in ("n_features_in_", "feature_names_in_"):
        if hasattr(source, name):
            setattr(target, name, getattr(source, name))
