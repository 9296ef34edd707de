"""The fitted attributes: the one place that knows what a pickle holds.

They are plain data only, so that a pickle does not depend on the package's insides.
"""

from typing import Any, NamedTuple

from sklearn.base import BaseEstimator

from sksubmod._engine.fit import Fit
from sksubmod._engine.new_rows import Picks
from sksubmod._engine.pool import Pool
from sksubmod._input.encoding import ColumnCode
from sksubmod._input.keywords import KEYWORDS, PER_ROW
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
    label_columns: tuple[int, ...] = ()
    codes: list[dict[str, Any]] | None = None  # the fields of each `ColumnCode`
    compares_labels: bool = False
    literal: bool = False
    within: str | None = None
    steered_by: tuple[str, ...] = ()

    @classmethod
    def of(cls, selector: BaseEstimator) -> "Record":
        """Read it from a fitted selector."""
        return cls(*(getattr(selector, f"_{name}_") for name in cls._fields))

    @property
    def reading(self) -> Reading:
        """How X was read."""
        codes = None if self.codes is None else [ColumnCode(**code) for code in self.codes]
        return Reading(self.label_columns, codes, self.compares_labels, self.literal)


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a selector from any earlier format, as they are in this one."""
    state = {
        "group_by": None,
        "within": None,
        "column_weights": None,
        "diversity": None,
        "min_distance": None,
        "approximate": "auto",
        **state,
    }
    if "indices_" in state and "class_counts_" not in state:  # format 1
        state["class_counts_"] = counts_by_label(state["_usage_"].get("class", []))
        sampled = state["n_reference_"] < state["_n_rows_"]
        state["approximation_"] = "reference_sample" if sampled else None
    if "indices_" in state and "_literal_" not in state:  # formats 1 and 2
        defaults = {**Record._field_defaults, "literal": True}
        state = {f"_{name}_": value for name, value in defaults.items()} | state
    if "weights" in (pool := state.get("_pool_", {})):  # format 2 had the keywords among the rest
        given = {**pool, "sample_weight": pool["weights"], "n": len(pool["numbers"])}
        given |= {name: each.default(given) for name, each in KEYWORDS.items() if name not in given}
        keywords = {name: given[name] for name in (*PER_ROW, "n", "weighted", "budgets")}
        state["_pool_"] = {name: pool.get(name) for name in Pool._fields} | {"keywords": keywords}
        state["_pool_"]["said"] = set()
    return state


def picks_of(selector: Any, X: Matrix, table: Table | None = None) -> Picks:
    """The picks of a fitted selector, to compare with the features X of the rows of `table`."""
    record, indices = Record.of(selector), selector.indices_
    points = indices[:, None] if record.kernel == "precomputed" else X[:0]
    if len(indices) and record.kernel != "precomputed":
        points = record.reading.matrix(Table(selector.subset_), quiet=True)
        if points.shape[1] != X.shape[1]:
            raise ValueError(
                f"The vectors in X make {X.shape[1]} features, but in fit there were "
                f"{points.shape[1]}. Embed new rows in the same way."
            )
    cells = None
    if table and record.within == "groups" and len(indices):
        cells = record.reading.strata(Table(selector.subset_), table)
    return Picks(Similarity(record.kernel, selector.gamma_, record.shifted), indices, points, cells)


def store(selector: Any, fit: Fit, subset: Any) -> None:
    """Make `selector` a fitted one."""
    task, reading, overlap, outcome, result, usage, steered_by = fit
    codes = None if reading.codes is None else [dict(vars(code)) for code in reading.codes]
    similarity, spec = task.similarity, task.objective
    how = (
        reading.label_columns,
        codes,
        reading.compares_labels,
        reading.literal,
        task.settings.within,
        steered_by,
    )
    record = Record(task.n, similarity.kernel, similarity.shifted, usage, *how)
    vars(selector).update(
        indices_=result.indices.copy(),
        subset_=subset,
        gains_=result.gains.copy(),
        objective_value_=result.value,
        stop_reason_=result.stop_reason,
        group_counts_=counts_by_label(usage.get("group", [])),
        class_counts_=counts_by_label(usage.get("class", [])),
        k_=overlap,
        approximation_=outcome.approximation,
        approximation_ratio_=result.approximation_ratio,
        upper_bound_=outcome.upper_bound,
        n_oracle_calls_=result.n_oracle_calls,
        n_independence_calls_=result.n_independence_calls,
        runs_=list(result.runs),
        objective_=spec.objective,
        lam_=spec.balanced_lam if spec.lam is None and spec.balanced_lam else spec.lam,
        gamma_=similarity.gamma,
        n_reference_=outcome.n_reference,
        **{f"_{name}_": value for name, value in record._asdict().items()},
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
