"""The weights with which `SubsetEstimator(weighted=True)` trains."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from sksubmod._input.arguments import check_weights
from sksubmod._input.containers import as_array, n_rows
from sksubmod._input.labels import read_labels
from sksubmod._input.table import Table
from sksubmod._utils.types import Floats
from sksubmod.estimators._fitted import Record, picks_of
from sksubmod.estimators._selector import SubmodularSelector
from sksubmod.estimators._wrapper import delegates


def weights_keyword(estimator: Any) -> str:
    """The keyword by which weights reach the model inside `estimator`."""
    prefix, routed = "", get_config()["enable_metadata_routing"]
    for each in delegates(estimator):
        if isinstance(each, Pipeline):
            prefix += "" if routed else f"{each.steps[-1][0]}__"
        elif isinstance(each, TransformedTargetRegressor):
            inner = each.regressor
            return prefix + ("sample_weight" if inner is None else weights_keyword(inner))
        elif isinstance(members := getattr(each, "estimators", None), list):  # voting, stacking
            final = getattr(each, "final_estimator", None)
            for name, member in [*members, ("final_estimator", final)]:
                if member not in ("drop", None) and weights_keyword(member) != "sample_weight":
                    raise ValueError(
                        f"weighted=True trains with weights, but {type(each).__name__} cannot hand "
                        f"them to the Pipeline {name!r}. Put the ensemble at the end of one "
                        "Pipeline, or set weighted=False."
                    )
            return prefix + "sample_weight"
        elif has_fit_parameter(each, "sample_weight"):
            return prefix + "sample_weight"
    raise ValueError(
        f"weighted=True trains with weights, but {type(each).__name__}.fit takes no sample_weight. "
        "Use another model, or set weighted=False."
    )


def training_weights(
    selector: SubmodularSelector, X: Any, classes: Any, groups: Any, sample_weight: Any
) -> Floats:
    """The rows that each pick stands for. With `classes`, a row counts for a pick of its own class.

    Otherwise a rare class would get the weight of whatever lies around its few picks.
    """
    n, picks = n_rows(X), selector.indices_
    if selector.within == "groups" and groups is not None:  # a pick stands for its group alone
        classes = read_labels(groups, "group_labels").strata()
    if classes is None or sparse.issparse(classes) or as_array(classes).size != n:
        return selector.get_weights(X, sample_weight)
    weights = check_weights("sample_weight", 1 if sample_weight is None else sample_weight, n)
    numbers: dict[Any, int] = {}
    labels = as_array(classes).ravel().tolist()
    codes = np.array([numbers.setdefault(label, len(numbers)) for label in labels])
    data, totals = Record.of(selector).reading.matrix(Table(X), quiet=True), np.zeros(len(picks))
    chosen = picks_of(selector, data)
    for code in np.unique(codes[picks]):
        rows, own = np.flatnonzero(codes == code), np.flatnonzero(codes[picks] == code)
        totals[own] = chosen.take(own).weights(data[rows], weights[rows])
    return totals
