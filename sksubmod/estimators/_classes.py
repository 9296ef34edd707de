"""The classes that the picked rows lack: warn of them, and give them a place in the scores."""

from collections.abc import Iterator
from math import isqrt
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.semi_supervised import LabelPropagation, LabelSpreading, SelfTrainingClassifier
from sklearn.utils.multiclass import check_classification_targets

from sksubmod._input.columns import is_missing
from sksubmod._input.containers import as_array, n_rows
from sksubmod._utils.linalg import dense
from sksubmod._utils.messages import quoted, warn
from sksubmod._utils.types import Indices, Mask
from sksubmod.estimators._selector import SubmodularSelector
from sksubmod.estimators._wrapper import delegates

_UNLABELLED = -1  # scikit-learn's mark for semi-supervised learning
_SEMI_SUPERVISED = (LabelPropagation, LabelSpreading, SelfTrainingClassifier)
_FEW_CLASSES = 20  # this many whole numbers pass for classes even in a small table
_MAX_NAMED = 10  # classes in one warning
_MARGIN = 1  # where a support vector machine puts a row that is clearly on one side


def check_classes(
    classifier: Any, y: Any, selector: SubmodularSelector, counted: Mask | None
) -> None:
    """Refuse a y that does not hold classes, and warn if the picks lack a class.

    Only the classes of the `counted` rows are missed, or those of all rows if it is None.
    """
    semi_supervised = _is_semi_supervised(classifier)
    if isinstance(y, list | tuple):
        y = as_array(y)
    check_classification_targets(_labelled(y) if semi_supervised else y)
    for place, labels in _outputs(y):
        counted_labels = labels if counted is None else labels[counted]
        lost = _lost(counted_labels, labels[selector.indices_])
        if semi_supervised:
            lost = [label for label in lost if label != _UNLABELLED]
        if lost:
            _warn_of_lost(lost, place, selector)
            return


def warn_if_classes_are_lost(y: Any, selector: SubmodularSelector) -> None:
    """Warn as `check_classes` does, where no model says whether y holds classes."""
    declared = selector.class_limits is not None or selector.within == "classes"
    for place, labels in _outputs(y):
        try:
            distinct = _distinct(labels)
        except TypeError:  # a list of tags in each row
            return
        if not declared and not _look_like_classes(distinct, len(labels)):
            continue
        lost = _lost(labels, labels[selector.indices_])
        if lost:
            _warn_of_lost(lost, place, selector)
            return


def all_classes(classifier: Any, y: Any, picks: Indices) -> Any:
    """Return the fitted classifier's classes, with those that it would have had from all of y."""
    known = classifier.classes_
    if sparse.issparse(y):
        return known
    y = as_array(y)
    if y.size != len(y):  # several outputs
        return known

    # A classifier that saw -1 and made no class of it takes it to mean "no label".
    labels = y.ravel()
    skipped_mark = _UNLABELLED in labels[picks].tolist() and _UNLABELLED not in list(known)
    if skipped_mark or _is_semi_supervised(classifier):
        labels = _labelled(labels)

    classes = np.unique(labels)
    return classes if set(known) < set(classes) else known


def _is_semi_supervised(classifier: Any) -> bool:
    return any(isinstance(each, _SEMI_SUPERVISED) for each in delegates(classifier))


def _labelled(y: Any) -> np.ndarray:
    labels = as_array(y).ravel()
    return labels[labels != _UNLABELLED]


def _outputs(y: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Yield, for each column of y, the words that say which it is, and its labels."""
    n = n_rows(y)
    if sparse.issparse(y):
        table = sparse.csc_matrix(y.reshape(n, -1))
    else:
        table = as_array(y).reshape(n, -1)

    n_outputs = table.shape[1]
    for column in range(n_outputs):
        place = f" in column {column} of y" if n_outputs > 1 else ""
        yield place, dense(table[:, column]).ravel()


def _distinct(labels: np.ndarray) -> list[Any]:
    """Return the labels that can name a class: numbers and text, but no gaps or dates."""
    if labels.dtype.kind in "Mm":
        return []
    if labels.dtype == object:  # mixed types cannot be sorted
        values = list(dict.fromkeys(labels.tolist()))
    else:
        values = np.unique(labels).tolist()
    class_types = Real | np.bool_ | str | bytes
    return [value for value in values if isinstance(value, class_types) and not is_missing(value)]


def _look_like_classes(distinct: list[Any], n: int) -> bool:
    """Return whether the distinct labels of n rows repeat as classes do.

    Numbers must be whole and repeat often, as they may also be counts or prices.
    """
    if 2 * len(distinct) > n:
        return False
    if not all(isinstance(label, Real) for label in distinct):
        return True
    are_few = len(distinct) <= max(_FEW_CLASSES, isqrt(n))
    return are_few and all(float(label).is_integer() for label in distinct)


def _lost(labels: np.ndarray, picked: np.ndarray) -> list[Any]:
    kept = set(_distinct(picked))
    return [label for label in _distinct(labels) if label not in kept]


def _warn_of_lost(lost: list[Any], place: str, selector: SubmodularSelector) -> None:
    classes = "[" + ", ".join(map(quoted, lost[:_MAX_NAMED])) + "]"
    if len(lost) > _MAX_NAMED:
        classes += f" and {len(lost) - _MAX_NAMED} more"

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
        f"The picked rows hold no example of the classes {classes}{place}, which will never be "
        f"predicted. {remedy}"
    )


def widen_probabilities(scores: Any, classifier: Any, classes: Any, absent: float) -> Any:
    """Return scores for all the sorted `classes`, with `absent` for those the classifier lacks."""
    if _knows_all(classifier, classes):
        return scores
    known = np.searchsorted(classes, classifier.classes_)
    return _padded(scores, known, len(classes), absent)


def widen_decisions(scores: Any, classifier: Any, classes: Any) -> Any:
    """Return decisions for all the sorted `classes`, in which those the classifier lacks lose.

    They lose by a margin and no more, because stacking and calibration fit a model to the scores.
    """
    if _knows_all(classifier, classes):
        return scores
    known = np.searchsorted(classes, classifier.classes_)

    # Two classes have one score, in favour of the second. The classifier knows just one of them.
    if len(classes) == 2:
        score = _MARGIN if known[0] == 1 else -_MARGIN
        return np.full(len(scores), score, dtype=float)
    if _scores_pairs(classifier):
        return _padded_pairs(scores, known, len(classes))

    # A classifier of one or two classes gives one score, in favour of its last.
    if scores.ndim == 1:
        scores = np.column_stack([-scores, scores])[:, -len(known) :]
    if scores.shape[1] != len(known):  # a layout that says nothing of which class is where
        return scores
    losing_score = scores.min(axis=1, keepdims=True, initial=0) - _MARGIN
    return _padded(scores, known, len(classes), losing_score)


def _knows_all(classifier: Any, classes: Any) -> bool:
    return classes is None or len(classes) == len(classifier.classes_)


def _scores_pairs(classifier: Any) -> bool:
    """Return whether the classifier's decisions have a column for each pair of classes."""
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
    """Return one score for each pair of classes, in favour of its first, as in ``SVC``."""
    firsts, seconds = np.triu_indices(n_classes, 1)
    first_is_known = np.isin(firsts, known)
    second_is_known = np.isin(seconds, known)

    # A known class beats an unknown one, and two unknown ones draw.
    default_scores = _MARGIN * (first_is_known.astype(float) - second_is_known)
    padded = np.tile(default_scores, (len(scores), 1))

    if scores.ndim == 1:  # the lone score of two classes favours the second
        scores = -scores[:, None]
    padded[:, first_is_known & second_is_known] = scores
    return padded
