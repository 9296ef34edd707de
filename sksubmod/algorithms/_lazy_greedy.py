"""The one greedy loop: take the best feasible gain, the lowest row on a tie, and stop at no gain.

The best gain is found by `LazyGains`, or under `within` by `StratifiedGains`. Only on an
approximate graph is "best" loosened: there `Waves` offers gains close to the best.
"""

import heapq
from collections.abc import Callable

import numpy as np

from sksubmod._utils.linalg import positions_by_label, without
from sksubmod._utils.progress import progress
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.algorithms._lazy_gains import LazyGains, Offer
from sksubmod.algorithms._oracle import Oracle, Selection
from sksubmod.algorithms._waves import Waves


def lazy_greedy(oracle: Oracle, ground: Indices) -> Selection:
    """Return the set got by adding the best feasible element of `ground` while it has a gain."""
    return Greedy(Selection(oracle, ground), ground).run("Picks")


class Greedy:
    """Grows a selection from a sorted ground set.

    With `fill`, a gain need not be positive. With `prices`, elements rank by gain per price.
    With `needed`, only elements that count towards a minimum are taken.

    A gain counts only if it exceeds its offer's noise. Under `prices` that is the noise of the
    gain per price, which is huge at a price near 0. So such an element can be left out although it
    has a gain. It is then listed in `passed_over`.
    """

    def __init__(
        self,
        selection: Selection,
        ground: Indices,
        *,
        fill: bool = False,
        prices: Floats | None = None,
        needed: bool = False,
    ) -> None:
        oracle = selection.oracle
        limits = oracle.constraint.resume(selection.indices)
        self.selection = selection
        self.ground = ground
        self.limits = limits
        self.room = oracle.constraint.size_limit - len(selection.picks)
        self.passed_over: list[int] = []
        self._fill = fill
        self._priced = prices is not None

        def allowed(rows: Indices) -> Mask:
            passed = oracle.screen(limits, rows)
            if needed:
                return passed & limits.needed(rows)
            return passed

        # A set that is full already should cost no gain.
        candidates = ground if self.room > 0 else ground[:0]
        self._gains: LazyGains | StratifiedGains
        if selection.state.strata is not None:
            self._gains = StratifiedGains(selection, candidates, allowed, fill, prices)
        elif selection.state.has_waves:
            self._gains = Waves(selection, candidates, allowed, fill, prices)
        else:
            self._gains = LazyGains(selection, candidates, allowed, fill, prices)

    def best(self) -> Offer | None:
        """Return the next element to take, or None to stop."""
        while self.room > 0:
            offer = self._gains.best_offer()
            if offer is None:
                return None
            worth_taking = self._fill or offer.gain > offer.noise
            if worth_taking and self.limits.admits(offer.row):
                return offer

            self.discard(offer.row)
            if worth_taking:
                continue
            if self._priced and offer.gain > self.selection.state.noise(offer.row, offer.gain):
                self.passed_over.append(offer.row)

            # This row's rounding error may exceed the real gains of rows on a smaller scale.
            if not self._gains.any_positive():
                return None
        return None

    def take(self, offer: Offer) -> None:
        """Add the element that `best` just offered."""
        self.selection.add(offer.row, offer.gain)
        self.limits.add(offer.row)
        self._gains.taken(offer)
        self.room -= 1

    def discard(self, row: int) -> None:
        """Never offer `row` again."""
        self._gains.discard(row)

    def run(self, label: str | None = None) -> Selection:
        """Take every offer, and return the selection. `label` names the progress bar."""
        n_steps = self.room if self.room <= len(self.ground) else None
        with progress(label, n_steps) as tick:
            while offer := self.best():
                self.take(offer)
                tick()

        self.selection.gainless = self.ground
        if self.passed_over:
            self.selection.gainless = without(self.ground, self.passed_over)
        return self.selection


class StratifiedGains:
    """`LazyGains` for each stratum, where a pick changes only the gains in its own stratum.

    The other strata's best offers then stay fresh, and a heap finds the best of them.
    """

    def __init__(
        self,
        selection: Selection,
        ground: Indices,
        allowed: Callable[[Indices], Mask],
        fill: bool,
        prices: Floats | None,
    ) -> None:
        strata = selection.state.strata
        assert strata is not None
        self._strata = strata
        self._allowed = allowed
        self._prices = prices

        self._gains: dict[int, LazyGains] = {}
        if len(ground):
            members = positions_by_label(strata[ground], strata.max() + 1)
            for stratum, positions in enumerate(members):
                if len(positions):
                    rows = ground[positions]
                    self._gains[stratum] = LazyGains(selection, rows, allowed, fill, prices)

        # The heap has (−bound, row, stratum) from each stratum's last offer, so the best is on
        # top. That bound is exact while the offer stands in `_offers`, and an upper bound after.
        self._offers: dict[int, Offer] = {}
        self._heap = [(-np.inf, 0, stratum) for stratum in self._gains]

    def best_offer(self) -> Offer | None:
        """Return the allowed element of greatest gain, the lowest among ties, or None."""
        while self._heap:
            _, _, stratum = self._heap[0]
            gains = self._gains[stratum]

            # An offer that stands is the best of all, unless a pick elsewhere has used up a limit.
            offer = self._offers.get(stratum)
            if offer is not None:
                if self._allowed(np.array([offer.row]))[0]:
                    return offer
                gains.expire()

            # Get a new offer from the stratum, which may then sink in the heap.
            offer = gains.best_offer()
            if offer is None:
                heapq.heappop(self._heap)
            else:
                self._offers[stratum] = offer
                heapq.heapreplace(self._heap, (-self._rounded_bound(offer), offer.row, stratum))
        return None

    def taken(self, offer: Offer) -> None:
        """Note that the best offer was added."""
        stratum = self._strata.item(offer.row)
        del self._offers[stratum]
        self._gains[stratum].taken(offer)

    def discard(self, row: int) -> None:
        """Never offer `row` again."""
        stratum = self._strata.item(row)
        self._gains[stratum].discard(row)
        if stratum in self._offers and self._offers[stratum].row == row:
            del self._offers[stratum]

    def any_positive(self) -> bool:
        """Return whether any element may still have a gain."""
        if not self._heap:
            return False
        negated_bound, _, _ = self._heap[0]
        return negated_bound < 0

    def _rounded_bound(self, offer: Offer) -> float:
        """Return the gain, or gain per price, to 12 digits, so that rounding breaks no tie."""
        bound = offer.gain
        if self._prices is not None:
            bound /= self._prices.item(offer.row)
        return float(f"{bound:.11e}")
