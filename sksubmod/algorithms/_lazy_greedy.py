"""The one greedy loop: the best feasible gain, the lowest row on a tie, stop at no gain.

Only on an approximate graph is "best" loosened: there `Waves` offers gains close to the best.
"""

from typing import Any

from sksubmod._utils.progress import progress
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.algorithms._cell_gains import CellBounds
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
        self.selection.spent = self.ground
        return self.selection


def lazy_greedy(oracle: Oracle, ground: Indices) -> Selection:
    """Starting from nothing, add the best feasible element of `ground` while it has a gain."""
    return Greedy(Selection(oracle, ground), ground).run("Picks")
