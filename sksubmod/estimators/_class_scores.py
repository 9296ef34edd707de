"""Widen a classifier's scores from the classes that it knows to all `classes`, which are sorted."""

from typing import Any

import numpy as np

from sksubmod.estimators._nested import delegates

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
