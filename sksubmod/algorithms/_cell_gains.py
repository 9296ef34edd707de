"""Find the greatest gain where a pick changes only the gains in its own cell."""

import heapq
from collections.abc import Callable

import numpy as np

from sksubmod._utils.linalg import positions_by_label
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.algorithms._lazy_gains import Bounds, Offer
from sksubmod.algorithms._oracle import Selection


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
