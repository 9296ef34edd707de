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
from sksubmod._utils.linalg import distinct_keys
from sksubmod._utils.types import Floats
from sksubmod.estimators._fitted import Record, picks_of
from sksubmod.estimators._selector import SubmodularSelector
from sksubmod.estimators._wrapper import delegates


def weights_keyword(estimator: Any) -> str:
    """Return the keyword by which weights reach the model inside `estimator`."""
    is_routed = get_config()["enable_metadata_routing"]
    prefix = ""
    for each in delegates(estimator):
        if isinstance(each, Pipeline):
            if not is_routed:
                last_step, _ = each.steps[-1]
                prefix += f"{last_step}__"
        elif isinstance(each, TransformedTargetRegressor):
            if each.regressor is None:
                return prefix + "sample_weight"
            return prefix + weights_keyword(each.regressor)
        elif isinstance(getattr(each, "estimators", None), list):  # voting, stacking
            _check_members_take_weights(each)
            return prefix + "sample_weight"
        elif has_fit_parameter(each, "sample_weight"):
            return prefix + "sample_weight"
    raise ValueError(
        f"weighted=True trains with weights, but {type(each).__name__}.fit takes no sample_weight. "
        "Use another model, or set weighted=False."
    )


def _check_members_take_weights(ensemble: Any) -> None:
    """Refuse an ensemble with a member that needs its weights under another keyword."""
    final = getattr(ensemble, "final_estimator", None)
    for name, member in [*ensemble.estimators, ("final_estimator", final)]:
        if member not in ("drop", None) and weights_keyword(member) != "sample_weight":
            raise ValueError(
                f"weighted=True trains with weights, but {type(ensemble).__name__} cannot hand "
                f"them to the Pipeline {name!r}. Put the ensemble at the end of one Pipeline, or "
                "set weighted=False."
            )


def training_weights(
    selector: SubmodularSelector, X: Any, classes: Any, groups: Any, sample_weight: Any
) -> Floats:
    """Return the weight of the rows that each pick stands for.

    With `classes`, a row counts only for a pick of its own class. Otherwise a rare class would get
    the weight of whatever lies around its few picks.
    """
    n = n_rows(X)
    if selector.within == "groups" and groups is not None:  # a pick stands for its group alone
        classes = read_labels(groups, "group_labels").strata()
    if classes is None or sparse.issparse(classes) or as_array(classes).size != n:
        return selector.get_weights(X, sample_weight)

    if sample_weight is None:
        sample_weight = 1
    weights = check_weights("sample_weight", sample_weight, n)

    # Labels of mixed types cannot be sorted, so number them in the order in which they come.
    _, class_of_row = distinct_keys(as_array(classes).ravel().tolist())
    class_of_pick = class_of_row[selector.indices_]

    data = Record.of(selector).reading.matrix(Table(X), quiet=True)
    picks = picks_of(selector, data)
    totals = np.zeros(len(class_of_pick))
    for number in np.unique(class_of_pick):
        rows = np.flatnonzero(class_of_row == number)
        own_picks = np.flatnonzero(class_of_pick == number)
        totals[own_picks] = picks.take(own_picks).weights(data[rows], weights[rows])
    return totals
