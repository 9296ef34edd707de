"""Train any estimator on the picked rows."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import clone, is_classifier
from sklearn.utils import assert_all_finite, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, has_fit_parameter, validate_data

from sksubmod._engine.short_subsets import why_none
from sksubmod._input.arguments import as_floats, check_length, check_mask, require_weight
from sksubmod._input.containers import as_array, n_rows, take_rows
from sksubmod._report.report import Report
from sksubmod._utils.messages import warn
from sksubmod._utils.sklearn import HasMethods, fit_context, slice_per_row_params
from sksubmod._utils.types import Indices, Mask
from sksubmod.estimators._classes import (
    all_classes,
    check_classes,
    widen_decisions,
    widen_probabilities,
)
from sksubmod.estimators._fitted import copy_input_attributes, forget_fit
from sksubmod.estimators._selector import SubmodularSelector
from sksubmod.estimators._signatures import takes_weights, takes_weights_if
from sksubmod.estimators._training_weights import training_weights, weights_keyword
from sksubmod.estimators._wrapper import SelectorWrapper


def _estimator_has(method: str) -> Callable[["SubsetEstimator"], bool]:
    return lambda self: hasattr(getattr(self, "estimator_", self.estimator), method)


def _fit_takes_weights(model: "SubsetEstimator") -> bool:
    return model.weighted or has_fit_parameter(model.estimator, "sample_weight")


def _score_takes_weights(model: "SubsetEstimator") -> bool:
    return takes_weights(getattr(model, "estimator_", model.estimator).score)


class SubsetEstimator(SelectorWrapper):
    """Train `estimator` on the rows that `selector` picks, and predict for any rows.

    It is a classifier or a regressor as `estimator` is, and has just that estimator's methods.
    This is the way to train on a subset in a plain ``Pipeline`` or ``GridSearchCV``.

    Parameters
    ----------
    selector : SubmodularSelector
        Says how to pick. It is cloned. Preselected rows are not picks, so they are not trained on.
    estimator : estimator
        The model to train. It is cloned. If it takes a precomputed kernel, it gets the picked
        rows and columns.
    weighted : bool, default=False
        Train with each pick weighted by the rows that it stands for, from
        :meth:`SubmodularSelector.get_weights`. A classifier's picks stand for rows of their own
        class, so each class keeps its share. Any `sample_weight` then weighs the rows stood for.

    Attributes
    ----------
    selector_ : SubmodularSelector
        The fitted selector.
    estimator_ : estimator
        The fitted model.
    classes_ : ndarray
        For a classifier, all classes of `y`. One that the subset lacks has probability 0. With
        several outputs, the classes that the estimator saw. For a semi-supervised estimator, -1
        marks a row with no label and is not a class.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.neighbors import KNeighborsClassifier
    >>> from sksubmod import SubmodularSelector, SubsetEstimator
    >>> X, y = load_digits(return_X_y=True)
    >>> model = SubsetEstimator(SubmodularSelector(50), KNeighborsClassifier(1)).fit(X, y)
    >>> model.estimator_.n_samples_fit_, model.score(X, y) > 0.9
    (50, True)
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "selector": [SubmodularSelector],
        "estimator": [HasMethods("fit")],
        "weighted": ["boolean"],
    }
    __metadata_request__score: ClassVar = {"sample_weight": True}  # the estimator decides

    def __init__(
        self, selector: SubmodularSelector, estimator: Any, *, weighted: bool = False
    ) -> None:
        self.selector = selector
        self.estimator = estimator
        self.weighted = weighted

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"weighted": False, **state})  # format 1 lacks it

    @takes_weights_if(_fit_takes_weights)
    @fit_context(prefer_skip_nested_validation=False)
    def fit(self, X: Any, y: Any = None, **params: Any) -> "SubsetEstimator":
        """Pick the rows and train on them.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n, n_features)
            The data.
        y : array-like of shape (n,) or (n, n_outputs), default=None
            The targets.
        **params
            The keywords of :meth:`SubmodularSelector.fit` go to the selector. The others, such as
            `sample_weight` or the `groups` of an inner search, go to the estimator, sliced to the
            picked rows. A row whose `sample_weight` is 0 is not picked.

        Returns
        -------
        self
        """
        forget_fit(self)
        for_selector, for_estimator = self._route(params)
        self._check_targets(X, y, {"groups": params.get("groups"), **for_estimator})

        # If the picks are to be weighted, the given weights are those of the rows they stand for.
        weights = for_estimator.get("sample_weight")
        if self.weighted:
            keyword = weights_keyword(self.estimator)
            for_estimator.pop("sample_weight", None)
            weights = for_estimator.pop(keyword, weights)
            weights = for_selector.get("sample_weight", weights)
            if weights is not None and has_fit_parameter(self.selector, "sample_weight"):
                for_selector["sample_weight"] = weights

        selector = self._pick(X, y, for_selector, _counted_rows(weights))
        picks = selector.indices_

        for_estimator = slice_per_row_params(X, for_estimator, picks)
        if self.weighted:
            by_class = is_classifier(self.estimator) or selector.within == "classes"
            classes = y if by_class else None
            groups = for_selector.get("group_labels")
            for_estimator[keyword] = training_weights(selector, X, classes, groups, weights)

        picked_rows = self._picked_columns(take_rows(X, picks), picks)
        picked_targets = None if y is None else take_rows(y, picks)
        self.estimator_ = clone(self.estimator).fit(picked_rows, picked_targets, **for_estimator)

        # A classifier answers for all the classes of y, even those that the picks lack.
        if hasattr(self.estimator_, "classes_"):
            self.classes_ = self.estimator_.classes_
            if is_classifier(self.estimator):
                self.classes_ = all_classes(self.estimator_, y, picks)

        copy_input_attributes(selector, self)
        self.selector_ = selector
        return self

    def report(self, X: Any, y: Any = None, **params: Any) -> Report:
        """Show whether the rows that were trained on are any good, beside random rows.

        It is about the rows, and does not score the model.

        Parameters
        ----------
        X, y, **params
            As for :meth:`SubmodularSelector.report`.

        Returns
        -------
        report
            That of `selector_`.
        """
        check_is_fitted(self)
        return self.selector_.report(X, y, **params)

    def _pick(
        self, X: Any, y: Any, keywords: dict[str, Any], counted: Mask | None
    ) -> SubmodularSelector:
        """Return a fitted clone of the selector, which has picked only `counted` rows."""
        if counted is not None:
            allowed = counted
            if keywords.get("candidates") is not None:
                allowed = counted & check_mask("candidates", keywords["candidates"], len(counted))
            keywords = {**keywords, "candidates": allowed}

        selector = clone(self.selector).fit(X, y, **keywords)
        if not len(selector.indices_):
            raise ValueError(f"The selector picked no row to train on. {why_none(selector)}")
        if is_classifier(self.estimator):
            check_classes(self.estimator, y, selector, counted)
        return selector

    def _check_targets(self, X: Any, y: Any, params: dict[str, Any]) -> None:
        """Check what goes with all the rows, since the estimator will see only the picked ones."""
        if y is None and get_tags(self).target_tags.required:
            raise ValueError("SubsetEstimator requires y to be passed, but the target y is None.")

        for name, value in {"y": y, **params}.items():
            is_per_row = name in ("y", "groups") or name.endswith("sample_weight")
            if is_per_row and not _is_scalar(value):
                check_length(name, n_rows(value), n_rows(X))

        if y is not None:
            assert_all_finite(y if sparse.issparse(y) else as_array(y), input_name="y")

    def _picked_columns(self, X: Any, picks: Indices) -> Any:
        """Return X or, if it is a precomputed kernel, only its columns of the picks."""
        if not get_tags(self.estimator).input_tags.pairwise:
            return X
        return X.tocsr()[:, picks] if sparse.issparse(X) else np.asarray(X)[:, picks]

    def _call(self, method: str, X: Any, *args: Any, **params: Any) -> Any:
        check_is_fitted(self)
        if get_tags(self.estimator).input_tags.pairwise:
            X = validate_data(self, X, reset=False, accept_sparse="csr")
            X = self._picked_columns(X, self.selector_.indices_)
        return getattr(self.estimator_, method)(X, *args, **params)

    @available_if(_estimator_has("predict"))
    def predict(self, X: Any, **params: Any) -> Any:
        """Call the estimator's `predict`."""
        return self._call("predict", X, **params)

    @available_if(_estimator_has("predict_proba"))
    def predict_proba(self, X: Any) -> Any:
        """Return one column of probabilities per class of `classes_`."""
        scores = self._call("predict_proba", X)
        return widen_probabilities(scores, self.estimator_, getattr(self, "classes_", None), 0.0)

    @available_if(_estimator_has("predict_log_proba"))
    def predict_log_proba(self, X: Any) -> Any:
        """Return one column of log probabilities per class of `classes_`."""
        scores = self._call("predict_log_proba", X)
        return widen_probabilities(
            scores, self.estimator_, getattr(self, "classes_", None), -np.inf
        )

    @available_if(_estimator_has("decision_function"))
    def decision_function(self, X: Any) -> Any:
        """Call the estimator's `decision_function`; a class that it never saw always loses.

        Such a class scores 1 below the row's lowest score, and at most -1.
        """
        scores = self._call("decision_function", X)
        return widen_decisions(scores, self.estimator_, getattr(self, "classes_", None))

    @available_if(_estimator_has("score_samples"))
    def score_samples(self, X: Any) -> Any:
        """Call the estimator's `score_samples`."""
        return self._call("score_samples", X)

    @takes_weights_if(_score_takes_weights)
    @available_if(_estimator_has("score"))
    def score(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> float:
        """Call the estimator's `score`, on all of X."""
        if sample_weight is not None:
            params["sample_weight"] = sample_weight
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "score", **params)["estimator"]["score"]
            if sample_weight is not None and not params and not _score_takes_weights(self):
                warn(
                    f"The score is not weighted: {type(self.estimator).__name__}.score takes no "
                    "sample_weight. Pass none or, in a search, call "
                    "set_score_request(sample_weight=False) on the SubsetEstimator."
                )
        return self._call("score", X, y, **params)

    @available_if(lambda self: _estimator_has("fit_predict")(self) and hasattr(self, "predict"))
    def fit_predict(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Fit on the picked rows, and predict for all of X."""
        return self.fit(X, y, **params).predict(X)

    @available_if(_estimator_has("transform"))
    def transform(self, X: Any) -> Any:
        """Call the estimator's `transform`."""
        return self._call("transform", X)

    @available_if(_estimator_has("transform"))
    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Fit on the picked rows, and transform all of X."""
        return self.fit(X, y, **params).transform(X)

    @available_if(_estimator_has("inverse_transform"))
    def inverse_transform(self, X: Any) -> Any:
        """Call the estimator's `inverse_transform`."""
        check_is_fitted(self)
        return self.estimator_.inverse_transform(X)

    @available_if(_estimator_has("set_output"))
    def set_output(self, *, transform: str | None = None) -> "SubsetEstimator":
        """Call the estimator's `set_output`, and the fitted one's."""
        for estimator in (self.estimator, getattr(self, "estimator_", self.estimator)):
            estimator.set_output(transform=transform)
        return self

    @available_if(_estimator_has("get_feature_names_out"))
    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Call the estimator's `get_feature_names_out`."""
        check_is_fitted(self)
        return self.estimator_.get_feature_names_out(input_features)

    def get_metadata_routing(self) -> MetadataRouter:
        """Return how keywords reach the selector and the estimator under metadata routing."""
        mapping = MethodMapping().add(caller="fit_transform", callee="fit")
        mapping.add(caller="fit_predict", callee="fit")
        for method in ("fit", "predict", "score"):
            mapping.add(caller=method, callee=method)
        return super().get_metadata_routing().add(estimator=self.estimator, method_mapping=mapping)

    def __sklearn_tags__(self) -> Any:
        tags = deepcopy(get_tags(self.estimator))
        picking = get_tags(self.selector)

        # X must suit both the estimator and the selector.
        tags.array_api_support = False
        tags.input_tags.allow_nan &= picking.input_tags.allow_nan
        tags.input_tags.string &= picking.input_tags.string
        tags.input_tags.sparse &= picking.input_tags.sparse
        tags.input_tags.pairwise |= picking.input_tags.pairwise
        tags.input_tags.positive_only |= picking.input_tags.positive_only
        tags.target_tags.required |= picking.target_tags.required
        return tags


def _counted_rows(sample_weight: Any) -> Mask | None:
    """Return the rows whose weight is not 0, or None if that is all of them.

    A pick of weight 0 would teach the estimator nothing, and bagging leaves rows out that way.
    """
    counted = as_floats("sample_weight", sample_weight) != 0
    if counted.ndim != 1 or counted.all():
        return None
    require_weight(counted)
    return counted


def _is_scalar(value: Any) -> bool:
    return value is None or np.isscalar(value)
