"""Tell which labels of y are classes, and warn of those that the picked rows lack."""

from collections.abc import Iterator
from math import isqrt
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.semi_supervised import LabelPropagation, LabelSpreading, SelfTrainingClassifier
from sklearn.utils.multiclass import check_classification_targets

from sksubmod._input.containers import n_rows, take_rows
from sksubmod._utils.messages import warn
from sksubmod._utils.types import Indices, Mask
from sksubmod.estimators._nested import delegates
from sksubmod.estimators._selector import SubmodularSelector

_UNLABELLED = -1  # scikit-learn's mark for semi-supervised learning
_SEMI_SUPERVISED = (LabelPropagation, LabelSpreading, SelfTrainingClassifier)
_FEW_CLASSES = 20  # this many whole numbers pass for classes even in a small table
_MAX_NAMED = 10


def check_classes(
    classifier: Any, y: Any, selector: SubmodularSelector, counted: Mask | None
) -> None:
    """Refuse a y that does not hold classes, and warn if the picks lack one of `counted` rows."""
    semi_supervised = _is_semi_supervised(classifier)
    check_classification_targets(_labelled(y) if semi_supervised else y)
    for place, labels in _columns(y):
        lost = _lost(labels if counted is None else labels[counted], labels[selector.indices_])
        if lost := [label for label in lost if not (semi_supervised and label == _UNLABELLED)]:
            _warn(lost, place, selector)
            return


def warn_if_classes_are_lost(y: Any, selector: SubmodularSelector) -> None:
    """Warn as `check_classes` does, where no model says whether y holds classes."""
    for place, labels in _columns(y):
        try:
            distinct = _distinct(labels)
        except TypeError:  # a list of tags in each row
            return
        declared = selector.class_limits is not None or selector.within == "classes"
        if (declared or _look_like_classes(distinct, len(labels))) and (
            lost := _lost(labels, labels[selector.indices_])
        ):
            _warn(lost, place, selector)
            return


def all_classes(classifier: Any, y: Any, picks: Indices) -> Any:
    """The fitted classifier's classes, with those that it would have had from all of y."""
    known = classifier.classes_
    if sparse.issparse(y) or np.size(y := np.asarray(y)) != len(y):
        return known
    labels = y.ravel()
    ignored = _UNLABELLED in labels[picks].tolist() and _UNLABELLED not in list(known)
    classes = np.unique(_labelled(labels) if ignored or _is_semi_supervised(classifier) else labels)
    return classes if set(known) < set(classes) else known


def _is_semi_supervised(classifier: Any) -> bool:
    return any(isinstance(each, _SEMI_SUPERVISED) for each in delegates(classifier))


def _labelled(y: Any) -> np.ndarray:
    labels = np.asarray(y).ravel()
    return labels[labels != _UNLABELLED]


def _columns(y: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The labels of each output, with the words that say which it is."""
    n = n_rows(y)
    if sparse.issparse(y):
        table = sparse.csc_matrix(y.reshape(n, -1))
    else:  # take_rows keeps the types in a list of mixed labels
        table = np.asarray(take_rows(y, np.arange(n)) if isinstance(y, list | tuple) else y)
        table = table.reshape(n, -1)
    for column in range(table.shape[1]):
        labels = table[:, column].toarray().ravel() if sparse.issparse(table) else table[:, column]
        yield (f" in column {column} of y" if table.shape[1] > 1 else ""), labels


def _distinct(labels: np.ndarray) -> list[Any]:
    """The labels that can name a class: numbers and text, but no missing values or dates."""
    if labels.dtype.kind in "Mm":
        return []
    values = (
        dict.fromkeys(labels.tolist()) if labels.dtype == object else np.unique(labels).tolist()
    )
    return [v for v in values if isinstance(v, Real | np.bool_ | str | bytes) and v == v]


def _look_like_classes(distinct: list[Any], n: int) -> bool:
    """Classes repeat. Whole numbers must repeat often, as they may also be counts or prices."""
    if 2 * len(distinct) > n:
        return False
    if not all(isinstance(label, Real) for label in distinct):
        return True
    few = len(distinct) <= max(_FEW_CLASSES, isqrt(n))
    return few and all(float(label).is_integer() for label in distinct)


def _lost(labels: np.ndarray, picked: np.ndarray) -> list[Any]:
    kept = set(_distinct(picked))
    return [label for label in _distinct(labels) if label not in kept]


def _warn(lost: list[Any], place: str, selector: SubmodularSelector) -> None:
    more = f" and {len(lost) - _MAX_NAMED} more" if len(lost) > _MAX_NAMED else ""
    if selector.class_limits is None:
        remedy = "Set the selector's class_limits=(1, None) or 'equal', or raise n_select."
    elif not selector.fill:
        remedy = (
            "class_limits only caps a class: set the selector's fill=True to pick rows that add "
            "no gain too, or class_limits='equal', or raise n_select."
        )
    else:
        remedy = (
            "Raise n_select, or see that class_limits, the other limits and the candidates leave "
            "room for each class."
        )
    warn(
        f"The picked rows hold no example of the classes {lost[:_MAX_NAMED]}{more}{place}, which "
        f"will never be predicted. {remedy}"
    )
