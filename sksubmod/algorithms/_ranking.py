"""Find the greatest of many falling numbers without reading them all."""

from math import isqrt

import numpy as np

from sksubmod._utils.linalg import greatest
from sksubmod._utils.types import Floats, Indices

GONE = -np.inf
_MIN_INDEXED = 2**16  # fewer numbers are quicker to scan


class Ranking:
    """An index of `values`, which the caller may lower in place.

    It lists the greatest few, and knows a ceiling on the others. Only a question that reaches
    under the ceiling reads all the values, after which `renew` draws up a new list.
    """

    def __init__(self, values: Floats) -> None:
        self._values = values
        self._front = np.empty(0, np.intp)
        self._ceiling = np.inf
        self._missed = False
        # While lists run out before they have paid off, wait ever longer before drawing up another.
        self._n_served = self._n_waits = self._patience = 0

    def above(self, level: float) -> Indices:
        """The positions of the values over `level`, in order."""
        if level >= self._ceiling:
            return self._front[self._values[self._front] > level]
        self._missed = True
        return (self._values > level).nonzero()[0]

    def top(self) -> Indices:
        """The position of the greatest value, unless all are gone."""
        if len(listed := self.above(self._ceiling)):
            return listed[self._values[listed].argmax(axis=0, keepdims=True)]
        self._missed = True
        if self._values.max(initial=GONE) == GONE:
            return listed
        return self._values.argmax(axis=0, keepdims=True)

    def renew(self) -> None:
        """Draw up a new list if the old one has run out."""
        if len(self._values) < _MIN_INDEXED:
            return
        self._n_waits += 1
        if self._missed and self._n_waits > self._patience:
            paid_off = self._n_served >= 8
            self._patience = 0 if paid_off else min(2 * self._patience + 1, 64)
            self._front = np.sort(greatest(self._values, 8 * isqrt(len(self._values))))
            self._ceiling = float(self._values[self._front].min())
            self._n_waits = self._n_served = 0
        elif not self._missed:
            self._n_served += 1
        self._missed = False
