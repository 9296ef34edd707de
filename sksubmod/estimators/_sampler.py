"""A row-dropping step for imbalanced-learn's Pipeline."""

from typing import Any

from sklearn.base import clone
from sklearn.utils import get_tags

from sksubmod._input.arguments import check_length
from sksubmod._input.containers import n_rows, take_rows
from sksubmod._input.keywords import ROUTED
from sksubmod._utils.sklearn import fit_context
from sksubmod.estimators._classes import warn_if_classes_are_lost
from sksubmod.estimators._fitted import copy_input_attributes, forget_fit
from sksubmod.estimators._selector import SubmodularSelector
from sksubmod.estimators._wrapper import SelectorWrapper


class SubmodularSampler(SelectorWrapper):
    """Keep only the picked rows of X and y, as a sampler in imbalanced-learn's ``Pipeline``.

    It has no `transform`, because that Pipeline refuses a step that has both. That Pipeline
    passes keywords such as `group_labels` to a sampler only when metadata routing is on;
    the selector's `group_by` needs no keyword.

    If `y` looks like class labels and the picks lack a class, it warns.

    Parameters
    ----------
    selector : SubmodularSelector
        Says how to pick. It is cloned.

    Attributes
    ----------
    selector_ : SubmodularSelector
        The fitted clone.
    sample_indices_ : ndarray of shape (n_picks,)
        The picked row numbers, in the order picked.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sksubmod import SubmodularSampler, SubmodularSelector
    >>> X, y = load_wine(return_X_y=True)
    >>> sampler = SubmodularSampler(SubmodularSelector(6, class_limits="balanced"))
    >>> X_small, y_small = sampler.fit_resample(X, y)
    >>> X_small.shape, sorted(y_small.tolist())
    ((6, 13), [0, 0, 1, 1, 2, 2])
    """

    __metadata_request__fit_resample = ROUTED

    def __init__(self, selector: SubmodularSelector) -> None:
        self.selector = selector

    @fit_context(prefer_skip_nested_validation=False)
    def fit(self, X: Any, y: Any = None, **params: Any) -> "SubmodularSampler":
        """Pick the rows. The arguments are those of :meth:`SubmodularSelector.fit`."""
        forget_fit(self)
        if y is not None:
            check_length("y", n_rows(y), n_rows(X))
        self.selector_ = clone(self.selector).fit(X, y, **self._route(params)[0])
        self.sample_indices_ = self.selector_.indices_
        copy_input_attributes(self.selector_, self)
        if y is not None:
            warn_if_classes_are_lost(y, self.selector_)
        return self

    def fit_resample(self, X: Any, y: Any = None, **params: Any) -> tuple[Any, Any]:
        """Pick the rows, and return those of X and y in the containers that came in."""
        self._validate_params()
        selector = self.selector
        needs_labels = (
            selector.group_limits is not None or selector.within == "groups"
        ) and selector.group_by is None
        needs_keywords = needs_labels or selector.budget is not None
        if needs_keywords and not params:
            raise ValueError(
                "The selector has group_limits or a budget, but fit_resample got no group_labels "
                "or costs. imbalanced-learn's Pipeline passes them on only with metadata routing: "
                "call sklearn.set_config(enable_metadata_routing=True), then "
                "pipeline.fit(X, y, group_labels=...). Or name the label columns in "
                "group_by, which needs no routing. A search keeps `groups` for its splitter."
            )
        picks = self.fit(X, y, **params).sample_indices_
        return take_rows(X, picks), None if y is None else take_rows(y, picks)

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), get_tags(self.selector)
        tags.input_tags, tags.target_tags = inner.input_tags, inner.target_tags
        return tags
