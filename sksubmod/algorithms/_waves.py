"""Take many near-best elements at once, where the objective is an approximation anyway.

In a sparse graph most good rows share no neighbour, so adding one leaves the others' gains as they
are. A wave is such a set from among the greatest few bounds. It costs a few NumPy calls, where
the exact search would spend as many on each pick.
"""

from typing import Any

import numpy as np

from sksubmod._utils.linalg import greatest
from sksubmod._utils.types import Indices
from sksubmod.algorithms._lazy_gains import GONE, Bounds, Offer

_ELEMENTS_PER_PLACE = 256  # of the ground set, for each place in a wave
_WAVES_PER_FRONT = 16


class Waves(Bounds):
    """`Bounds` whose leader is only nearly the best."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._size = min(max(len(self._ground) // _ELEMENTS_PER_PLACE, 32), 2048)
        self._front, self._ceiling = self._ground[:0], np.inf
        self._wave: list[tuple[int, Offer]] = []  # the best comes last

    def leader(self) -> Offer | None:
        while self._wave or self._next_wave():
            position, offer = self._wave.pop()
            if (
                self._bounds[position] > GONE
                and self._allowed(self._ground[position : position + 1])[0]
            ):
                return offer
            self._bounds[position] = GONE
        return None

    def any_positive(self) -> bool:
        return False  # only the first of a wave is ever offered with no gain

    def _next_wave(self) -> bool:
        while len(top := self._greatest_bounds()):
            level = self._bounds[top].min()
            self._refresh(top)
            if len(top := top[self._bounds[top] >= level]):
                top = top[np.lexsort((top, -self._bounds[top]))]
                state = self._selection.state
                top = top[state.apart(self._ground[top])]
                rows = self._ground[top]
                gains = self._bounds[top] * (1 if self._prices is None else self._prices[rows])
                pairs = zip(rows.tolist(), gains.tolist(), strict=True)
                offers = [Offer(row, gain, state.noise(row, gain)) for row, gain in pairs]
                wave = list(zip(top.tolist(), offers, strict=True))
                wanted = [pair for pair in wave if self._fill or pair[1].gain > pair[1].noise]
                self._wave = (wanted or wave[:1])[::-1]
                return True
        return False

    def _greatest_bounds(self) -> Indices:
        self._front = self._front[self._bounds[self._front] >= self._ceiling]
        if len(self._front) < self._size:
            front = np.sort(greatest(self._bounds, _WAVES_PER_FRONT * self._size))
            self._front = front[self._bounds[front] > GONE]
            self._ceiling = self._bounds[self._front].min(initial=np.inf)
        return self._greatest(self._front, self._size)
