"""The one greedy loop: the best feasible gain, the lowest row on a tie, stop at no gain.

Only on an approximate graph is "best" loosened: there `Waves` offers gains close to the best.
"""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np

from sksubmod._utils.linalg import positions_by_label
from sksubmod._utils.progress import progress
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.algorithms._lazy_gains import Bounds, Offer
from sksubmod.algorithms._oracle import Oracle, Selection
from sksubmod.algorithms._waves import Waves


class Greedy:
    """Grows a selection from a sorted ground set.

    With `fill`, a gain need not be positive. With `prices`, elements rank by gain per price.
    With `needed`, only elements that count towards a minimum are taken.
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
        self.selection, self.ground, self._fill = selection, ground, fill
        self.limits = limits = oracle.constraint.resume(selection.indices)
        self.room = oracle.constraint.size_limit - len(selection.picks)

        def allowed(rows: Indices) -> Mask:
            passed = oracle.screen(limits, rows)
            return passed & limits.needed(rows) if needed else passed

        kind: Any = Waves if selection.state.has_waves else Bounds
        kind = kind if selection.state.cells is None else CellBounds
        self._bounds = kind(
            selection, ground if self.room > 0 else ground[:0], allowed, fill, prices
        )

    def best(self) -> Offer | None:
        """The next element to take, or None to stop."""
        while self.room > 0 and (offer := self._bounds.leader()):
            if (self._fill or offer.gain > offer.noise) and self.limits.admits(offer.row):
                return offer
            # If it has no gain, its rounding error may still hide the real gains of smaller rows.
            self.discard(offer.row)
            if not (self._fill or offer.gain > offer.noise or self._bounds.any_positive()):
                break
        return None

    def take(self, offer: Offer) -> None:
        """Add the element that `best` just offered."""
        self.selection.add(offer.row, offer.gain)
        self.limits.add(offer.row)
        self._bounds.taken(offer)
        self.room -= 1

    def discard(self, row: int) -> None:
        """Never offer `row` again."""
        self._bounds.discard(row)

    def run(self, label: str | None = None) -> Selection:
        """Take every offer."""
        with progress(label, self.room if self.room <= len(self.ground) else None) as tick:
            while offer := self.best():
                self.take(offer)
                tick()
        self.selection.gainless = self.ground
        return self.selection


def lazy_greedy(oracle: Oracle, ground: Indices) -> Selection:
    """Starting from nothing, add the best feasible element of `ground` while it has a gain."""
    return Greedy(Selection(oracle, ground), ground).run("Picks")


class CellBounds:
    """`Bounds` for each cell, and a heap of their leaders."""

    def __init__(
        self,
        selection: Selection,
        ground: Indices,
        allowed: Callable[[Indices], Mask],
        fill: bool,
        prices: Floats | None,
    ) -> None:
        assert selection.state.cells is not None
        self._cells, self._allowed, self._prices = selection.state.cells, allowed, prices
        members = (
            positions_by_label(self._cells[ground], self._cells.max() + 1) if len(ground) else []
        )
        self._bounds = {
            cell: Bounds(selection, ground[own], allowed, fill, prices)
            for cell, own in enumerate(members)
            if len(own)
        }
        self._offers: dict[int, Offer] = {}
        self._heap = [(-np.inf, 0, cell) for cell in self._bounds]

    def leader(self) -> Offer | None:
        """The allowed element of greatest gain, the lowest among ties; None if there is none."""
        while self._heap:
            bounds = self._bounds[cell := self._heap[0][2]]
            if offer := self._offers.get(cell):
                if self._allowed(np.array([offer.row]))[0]:
                    return offer
                bounds.expire()  # a pick elsewhere has used up a limit
            if (offer := bounds.leader()) is None:
                heapq.heappop(self._heap)
                continue
            self._offers[cell] = offer
            rate = offer.gain / (1 if self._prices is None else self._prices.item(offer.row))
            heapq.heapreplace(self._heap, (-float(f"{rate:.11e}"), offer.row, cell))
        return None

    def taken(self, offer: Offer) -> None:
        """Note that the leader was added."""
        self._offers.pop(cell := self._cells.item(offer.row))
        self._bounds[cell].taken(offer)

    def discard(self, row: int) -> None:
        """Forget an element."""
        self._bounds[cell := self._cells.item(row)].discard(row)
        if cell in self._offers and self._offers[cell].row == row:
            del self._offers[cell]

    def any_positive(self) -> bool:
        """Whether any element may still have a gain."""
        return bool(self._heap) and self._heap[0][0] < 0
