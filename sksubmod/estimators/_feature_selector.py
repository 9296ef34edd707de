"""Pick columns instead of rows."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from sksubmod._engine.objective_spec import entries_named_by
from sksubmod._input.arguments import as_floats, check_length, in_column_order
from sksubmod._input.containers import as_array, n_rows
from sksubmod._input.keywords import ROUTED, refuse_groups
from sksubmod._input.labels import read_labels
from sksubmod._input.table import Table
from sksubmod._utils.linalg import scale_rows
from sksubmod._utils.messages import warn
from sksubmod._utils.sklearn import fit_context
from sksubmod._utils.types import Floats, Mask, Matrix
from sksubmod.estimators._columns import column_similarity, copy_labels, standardised_columns
from sksubmod.estimators._fitted import forget_fit
from sksubmod.estimators._selector import SubmodularSelector
from sksubmod.estimators._wrapper import SelectorWrapper

_MIN_WEIGHT = 1e-12  # so that a column of no score is still worth more than a copy


class SubmodularFeatureSelector(SelectorMixin, SelectorWrapper):
    """Pick columns that are unlike each other, and relevant by `score_func`.

    The similarity of two columns is their squared correlation, so sign and units do not matter,
    times the lesser of their scores. Of exact copies at most one is picked.

    Parameters
    ----------
    selector : SubmodularSelector
        Says how to pick, with columns in the place of rows. It is cloned, and the clone's `kernel`
        and `class_limits` are taken over.
    score_func : callable, default=None
        ``score_func(X, y)`` returns one score per column, or scores and p-values, as for
        ``SelectKBest``. With ``None`` all columns count alike and `y` is not needed.
    feature_groups : array-like, sparse matrix, DataFrame or dict, default=None
        Each column's groups, for the selector's `group_limits`, in any form of `group_labels`; or,
        if X is a DataFrame, ``{column name: group}``. A pandas Series or DataFrame whose index
        holds column names of X is matched by name, and any other by position.

    Attributes
    ----------
    selector_ : SubmodularSelector
        The fitted clone. Its `indices_` are the columns in the order picked.
    scores_ : ndarray of shape (n_features,) or None
        What `score_func` gave.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn.feature_selection import f_classif
    >>> from sksubmod import SubmodularFeatureSelector, SubmodularSelector
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> columns = SubmodularFeatureSelector(SubmodularSelector(5), score_func=f_classif)
    >>> columns.fit_transform(X, y).shape
    (569, 5)
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "selector": [SubmodularSelector],
        "score_func": [callable, None],
        "feature_groups": [object],
    }
    # Keywords of these names in a Pipeline are per row, and meant for another step.
    __metadata_request__fit = dict.fromkeys(ROUTED, False)

    def __init__(
        self,
        selector: SubmodularSelector,
        *,
        score_func: Callable[[Any, Any], Any] | None = None,
        feature_groups: Any = None,
    ) -> None:
        self.selector = selector
        self.score_func = score_func
        self.feature_groups = feature_groups

    @refuse_groups
    @fit_context(prefer_skip_nested_validation=False)
    def fit(self, X: Any, y: Any = None, **params: Any) -> "SubmodularFeatureSelector":
        """Pick the columns.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n, n_features)
            The data.
        y : array-like of shape (n,), default=None
            The targets, for `score_func`.
        **params
            The keywords of :meth:`SubmodularSelector.fit`, with one entry per column.

        Returns
        -------
        self
        """
        forget_fit(self)
        if self.selector.group_by is not None:
            raise ValueError(
                "group_by labels rows, and this picks columns. Set feature_groups in its place."
            )
        for name in ("column_kinds", "column_weights"):
            if getattr(self.selector, name) is not None:
                raise ValueError(f"{name} cannot go with picking columns. Leave it None.")

        table = Table(X)
        data = table.numbers()
        n_features = data.shape[1]
        validate_data(self, table.data, skip_check_array=True)
        self.scores_ = self._score(data, y)
        weights = np.ones(n_features) if self.scores_ is None else _weights(self.scores_)
        params = {**params, **self._group_labels(table.names, n_features, params)}

        # These objectives cannot do without a relevance, so the scores serve as that.
        reads_relevance = any(each.reads == "relevance" for each in entries_named_by(self.selector))
        is_named_alone = isinstance(self.selector.objective, str)
        if (reads_relevance and is_named_alone) or self.selector.diversity is not None:
            params.setdefault("relevance", weights)

        if self.selector.class_limits is not None or self.selector.within == "classes":
            raise ValueError(
                "Columns have no classes. Use feature_groups with group_limits or within='groups'."
            )
        if self.selector.min_distance is not None:
            raise ValueError(
                "min_distance cannot go with picking columns, which are compared by correlation. "
                "Near copies of a pick gain little as it is."
            )

        # Each column becomes a row. Exact copies make one class, which may give only one pick.
        points = standardised_columns(data)
        copies = copy_labels(points)
        has_copies = any(label is not None for label in copies)
        selector = clone(self.selector)
        selector.set_params(kernel=column_similarity, class_limits=1 if has_copies else None)
        if not (points != 0).sum():  # no column varies, so none has a gain
            selector.set_params(fill=True)
        self.selector_ = selector.fit(scale_rows(points, np.sqrt(weights)), copies, **params)
        return self

    def _score(self, data: Matrix, y: Any) -> Floats | None:
        """Return each column's score, or None if there is no `score_func`."""
        if self.score_func is None:
            return None
        if y is None:
            raise ValueError("score_func requires y to be passed, but the target y is None.")
        check_length("y", n_rows(y), data.shape[0])
        with np.errstate(divide="ignore", invalid="ignore"):  # constant columns score NaN
            answer = self.score_func(data, as_array(y))

        has_p_values = isinstance(answer, tuple | list) and np.ndim(answer[0]) == 1
        if has_p_values:
            answer = answer[0]
        scores = as_floats("What score_func returns", answer)
        if scores.shape != (data.shape[1],):
            raise ValueError(
                f"score_func must return one score for each of the {data.shape[1]} columns, got "
                f"shape {scores.shape}."
            )
        return scores

    def _group_labels(
        self, names: list[Any], n_features: int, params: dict[str, Any]
    ) -> dict[str, Any]:
        """Return `feature_groups` as a keyword of the selector's `fit`; empty if it is None."""
        groups = self.feature_groups
        if groups is None:
            if self.selector.group_limits is not None and "group_labels" not in params:
                raise ValueError("The selector has group_limits, so set feature_groups.")
            return {}
        if params.get("group_labels") is not None:
            warn("group_labels is ignored, since feature_groups is set. Give only one of the two.")
        groups = in_column_order(groups, names)
        length = read_labels(groups, "feature_groups").n
        if length != n_features:
            raise ValueError(
                f"feature_groups has {length} entries, but X has {n_features} columns. Pass one "
                "entry per column."
            )
        return {"group_labels": groups}

    def get_metadata_routing(self) -> Any:
        """Return this object's own requests, not its selector's."""
        return BaseEstimator.get_metadata_routing(self)

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return self.selector_.get_support()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.required = self.score_func is not None
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _weights(scores: Floats) -> Floats:
    """Return the scores on a scale from nearly 0 to 1. NaN is the worst, and infinity the best."""
    finite = scores[np.isfinite(scores)]
    least = finite.min(initial=0)
    most = finite.max(initial=0)
    above_all = most + ((most - least) or 1)
    lifted = np.nan_to_num(scores, nan=least, neginf=least, posinf=above_all) - least
    return np.maximum(lifted / (lifted.max() or 1), _MIN_WEIGHT)
