"""What the three wrappers share: a cloned selector, and a look inside the wrapped estimator."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, ClassVar

from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)
from sklearn.utils.validation import has_fit_parameter

from sksubmod._input.keywords import ROUTED
from sksubmod.estimators._selector import SubmodularSelector


class SelectorWrapper(MetaEstimatorMixin, BaseEstimator):
    """An estimator around `selector`, whose fitted clone is `selector_`."""

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {"selector": [SubmodularSelector]}
    __metadata_request__fit = ROUTED

    selector: SubmodularSelector

    def _route(self, params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the keywords of `fit` for the selector, and those for any estimator.

        A `groups` that nobody wants goes to the selector, whose `fit` explains the slip.
        """
        if get_config()["enable_metadata_routing"]:
            return self._route_by_request(params)
        if not hasattr(self, "estimator"):
            return params, {}

        for_selector = {name: value for name, value in params.items() if name in ROUTED}
        for_estimator = {name: value for name, value in params.items() if name not in ROUTED}
        if "groups" in for_estimator:
            groups = for_estimator.pop("groups")
            keywords = keywords_for_groups(self.estimator)
            if not keywords:
                for_selector["groups"] = groups
            for keyword in keywords:
                for_estimator.setdefault(keyword, groups)
        return for_selector, for_estimator

    def _route_by_request(self, params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        try:
            routed = process_routing(self, "fit", **params)
        except TypeError:  # a keyword that nobody knows
            if "groups" in params and not self.get_metadata_routing().consumes("fit", ["groups"]):
                return {"groups": params["groups"]}, {}
            raise
        for_selector = routed["selector"]["fit"]
        for_estimator = routed.get("estimator", {}).get("fit", {})
        return dict(for_selector), dict(for_estimator)

    def get_metadata_routing(self) -> MetadataRouter:
        """Return how the keywords of `fit` reach the wrapped objects under metadata routing."""
        mapping = MethodMapping().add(caller="fit", callee="fit")
        for method in ("fit_transform", "fit_predict"):
            if hasattr(self, method):
                mapping.add(caller=method, callee="fit")
        if hasattr(self, "fit_resample"):
            with suppress(ValueError):  # known to scikit-learn once imbalanced-learn is imported
                mapping.add(caller="fit_resample", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(selector=self.selector, method_mapping=mapping)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "selector_")


def delegates(estimator: Any) -> Iterator[Any]:
    """Yield `estimator`, the one that predicts for it, the one that does for that, and so on."""
    while estimator is not None:
        yield estimator
        if isinstance(estimator, Pipeline):
            estimator = estimator.steps[-1][1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            estimator = getattr(estimator, "estimator", None)


def keywords_for_groups(estimator: Any) -> list[str]:
    """Return the keywords by which `estimator.fit` takes `groups` when metadata routing is off."""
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
