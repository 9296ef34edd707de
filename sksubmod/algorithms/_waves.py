"""Take many near-best elements at once, where the objective is an approximation anyway.

In a sparse graph most good rows share no neighbour, so adding one leaves the others' gains as they
are. A *wave* is such a set from among the greatest few bounds. It costs a few NumPy calls, where
the exact search would spend as many on each pick.
"""

from collections.abc import Callable

import numpy as np

from sksubmod._utils.linalg import greatest
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.algorithms._lazy_gains import GONE, LazyGains, Offer
from sksubmod.algorithms._oracle import Selection

# A wave is drawn from this share of the ground set, kept within the two sizes below.
_ELEMENTS_PER_CANDIDATE = 256
_MIN_CANDIDATES = 32
_MAX_CANDIDATES = 2048
_WAVES_PER_SCAN = 16  # one scan of all the bounds lists the candidates of about so many waves


class Waves(LazyGains):
    """`LazyGains` whose offer has its true gain, but is only nearly the best."""

    def __init__(
        self,
        selection: Selection,
        ground: Indices,
        allowed: Callable[[Indices], Mask],
        fill: bool,
        prices: Floats | None,
    ) -> None:
        super().__init__(selection, ground, allowed, fill, prices)
        share = len(ground) // _ELEMENTS_PER_CANDIDATE
        self._n_candidates = min(max(share, _MIN_CANDIDATES), _MAX_CANDIDATES)

        # The positions of the greatest bounds at the last scan. No other is above the ceiling.
        self._listed = ground[:0]
        self._ceiling = np.inf

        self._wave: list[tuple[int, Offer]] = []  # positions and their offers, the best last

    def best_offer(self) -> Offer | None:
        """Return the next allowed element of the wave, or None if no element is left."""
        while True:
            if not self._wave:
                self._wave = self._next_wave()
            if not self._wave:
                return None

            # The wave's earlier picks have left this gain as it was, but may have used up a limit.
            position, offer = self._wave.pop()
            rows = self._ground[position : position + 1]
            if self._bounds[position] > GONE and self._allowed(rows)[0]:
                return offer
            self._bounds[position] = GONE

    def any_positive(self) -> bool:
        """Return False: greedy asks after an offer with no gain, which is the best there is."""
        return False

    def _next_wave(self) -> list[tuple[int, Offer]]:
        """Return the positions and offers of a new wave, the best last; empty if none is left."""
        leaders = self._fresh_leaders()
        if not len(leaders):
            return []

        # Put the greatest first, and the lowest position on a tie. Then leave out each element
        # whose gain may fall when one before it is added: it waits for a later wave.
        state = self._selection.state
        leaders = leaders[np.lexsort((leaders, -self._bounds[leaders]))]
        positions = leaders[state.unaffected(self._ground[leaders])]

        rows = self._ground[positions]
        gains = self._bounds[positions]
        if self._prices is not None:  # the bounds are then gains per unit of price
            gains = gains * self._prices[rows]
        wave = [
            (position, Offer(row, gain, state.noise(row, gain)))
            for position, row, gain in zip(
                positions.tolist(), rows.tolist(), gains.tolist(), strict=True
            )
        ]

        # An offer with no gain makes greedy stop, so it is made only if none has a gain.
        if not self._fill:
            gainful = [(position, offer) for position, offer in wave if offer.gain > offer.noise]
            wave = gainful or wave[:1]
        return wave[::-1]

    def _fresh_leaders(self) -> Indices:
        """Return some positions whose bounds are fresh, and no less than that of any other.

        They are in no order, and there are none only if no element is left.
        """
        while True:
            candidates = self._greatest_bounds()
            if not len(candidates):
                return candidates

            # No element outside the candidates can gain more than their least stale bound. So a
            # candidate that still reaches it when refreshed is at least as good as all of those.
            cutoff = self._bounds[candidates].min()
            self._refresh(candidates)
            leaders = candidates[self._bounds[candidates] >= cutoff]
            if len(leaders):
                return leaders

    def _greatest_bounds(self) -> Indices:
        """Return the positions of the greatest few bounds, fresh or stale."""
        # A listed bound that has fallen under the ceiling may have been overtaken by unlisted ones.
        self._listed = self._listed[self._bounds[self._listed] >= self._ceiling]

        if len(self._listed) < self._n_candidates:
            listed = np.sort(greatest(self._bounds, _WAVES_PER_SCAN * self._n_candidates))
            self._listed = listed[self._bounds[listed] > GONE]
            self._ceiling = self._bounds[self._listed].min(initial=np.inf)
        return self._greatest(self._listed, self._n_candidates)
