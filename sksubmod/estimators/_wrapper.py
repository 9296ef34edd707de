"""What the three wrappers share: a selector that is cloned, and gets the keywords of `fit`."""

from contextlib import suppress
from typing import Any, ClassVar

from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from sksubmod._input.keywords import ROUTED
from sksubmod.estimators._nested import keywords_for_groups
from sksubmod.estimators._selector import SubmodularSelector


class SelectorWrapper(MetaEstimatorMixin, BaseEstimator):
    """An estimator around `selector`, whose fitted clone is `selector_`."""

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {"selector": [SubmodularSelector]}
    __metadata_request__fit = ROUTED

    selector: SubmodularSelector

    def _route(self, params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keywords of `fit` for the selector, and those for the estimator if there is one.

        A `groups` that nobody wants goes to the selector, whose `fit` explains the slip.
        """
        if get_config()["enable_metadata_routing"]:
            return self._route_by_request(params)
        if not hasattr(self, "estimator"):
            return params, {}
        own = {name: value for name, value in params.items() if name in ROUTED}
        others = {name: value for name, value in params.items() if name not in own}
        if "groups" in others:
            groups = others.pop("groups")
            if keywords := keywords_for_groups(self.estimator):
                others = dict.fromkeys(keywords, groups) | others
            else:
                own["groups"] = groups
        return own, others

    def _route_by_request(self, params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        try:
            routed = process_routing(self, "fit", **params)
        except TypeError:  # a keyword that nobody knows
            if "groups" not in params or self.get_metadata_routing().consumes("fit", ["groups"]):
                raise
            return {"groups": params["groups"]}, {}
        return dict(routed["selector"]["fit"]), dict(routed.get("estimator", {}).get("fit", {}))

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
