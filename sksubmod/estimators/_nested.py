"""What an estimator does, when that is up to one inside it: a Pipeline's step, a search's model."""

from collections.abc import Iterator
from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter


def delegates(estimator: Any) -> Iterator[Any]:
    """`estimator`, the one that predicts for it, the one that predicts for that, and so on."""
    while estimator is not None:
        yield estimator
        if isinstance(estimator, Pipeline):
            estimator = estimator.steps[-1][1]
        else:
            estimator = getattr(estimator, "best_estimator_", getattr(estimator, "estimator", None))


def keywords_for_groups(estimator: Any) -> list[str]:
    """The keywords by which `estimator.fit` takes `groups` when metadata routing is off."""
    if isinstance(estimator, Pipeline):
        return [
            f"{name}__{keyword}"
            for name, step in estimator.steps
            for keyword in keywords_for_groups(step)
        ]
    return ["groups"] if _wants_groups(estimator) else []


def _wants_groups(estimator: Any) -> bool:
    if has_fit_parameter(estimator, "groups"):
        return True
    # Searches and wrappers hide `groups` in **params, so what they hold has to tell.
    if not hasattr(estimator, "cv"):
        return hasattr(estimator, "estimator") and _wants_groups(estimator.estimator)
    splitter = estimator.cv
    if not hasattr(splitter, "get_n_splits"):
        return False
    if not type(splitter).__module__.startswith("sklearn."):
        return True  # only scikit-learn's own are sure to declare what they use
    return bool(get_routing_for_object(splitter).consumes("split", ["groups"]))
