"""The classes that the picked rows lack: warn of them, and give them a place in the scores."""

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
from sksubmod.estimators._selector import SubmodularSelector
from sksubmod.estimators._wrapper import delegates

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


_MARGIN = 1  # where a support vector machine puts a row that is clearly on one side


def widen_probabilities(scores: Any, classifier: Any, classes: Any, absent: float) -> Any:
    """Give each class that the classifier lacks a column of `absent`."""
    if _knows_all(classifier, classes):
        return scores
    return _padded(scores, np.searchsorted(classes, classifier.classes_), len(classes), absent)


def widen_decisions(scores: Any, classifier: Any, classes: Any) -> Any:
    """Give decisions the shape for all classes, with those that the classifier lacks losing.

    They lose by a margin and no more, because stacking and calibration fit a model to the scores.
    """
    if _knows_all(classifier, classes):
        return scores
    known = np.searchsorted(classes, classifier.classes_)
    if len(classes) == 2:  # one score, in favour of the second class
        return np.full(len(scores), _MARGIN if known[0] else -_MARGIN, dtype=float)
    if _scores_pairs(classifier):
        return _padded_pairs(scores, known, len(classes))
    if scores.ndim == 1:
        scores = np.column_stack([-scores, scores])[:, -len(known) :]
    if scores.shape[1] != len(known):  # a layout that says nothing of which class is where
        return scores
    return _padded(scores, known, len(classes), scores.min(1, keepdims=True, initial=0) - _MARGIN)


def _knows_all(classifier: Any, classes: Any) -> bool:
    return classes is None or len(classes) == len(classifier.classes_)


def _scores_pairs(classifier: Any) -> bool:
    for each in delegates(classifier):
        if hasattr(each, "estimators_"):  # an ensemble has one score per class, whatever it holds
            return False
        if getattr(each, "decision_function_shape", None) == "ovo":
            return True
    return False


def _padded(scores: Any, known: np.ndarray, n_classes: int, absent: Any) -> np.ndarray:
    padded = np.full((len(scores), n_classes), absent, dtype=float)
    padded[:, known] = scores
    return padded


def _padded_pairs(scores: Any, known: np.ndarray, n_classes: int) -> np.ndarray:
    """One score for each pair of classes, in favour of its first, as in ``SVC``."""
    first, second = (np.isin(side, known) for side in np.triu_indices(n_classes, 1))
    padded = np.tile(_MARGIN * (first.astype(float) - second), (len(scores), 1))
    # The lone score of two classes favours the second.
    padded[:, first & second] = -scores[:, None] if scores.ndim == 1 else scores
    return padded
