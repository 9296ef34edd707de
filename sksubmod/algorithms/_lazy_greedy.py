"""The one greedy loop, with lazy evaluation (Minoux, 1978).

By submodularity an old gain is an upper bound on the new one, and an element that is infeasible
stays so. Only elements whose bound beats the best fresh gain are asked about again.
"""

from typing import NamedTuple

import numpy as np

from sksubmod._progress import progress
from sksubmod._typing import Floats, Indices
from sksubmod.algorithms._oracle import Oracle, Selection

_GONE = -np.inf
_BOUNDS_PER_GAIN = 8  # about this many quick bounds cost as much as one gain


class Offer(NamedTuple):
    """An element, its gain, and the rounding error within which other gains tie with it."""

    row: int
    gain: float
    noise: float


class _Leader(NamedTuple):
    position: int
    bound: float
    noise: float


class Greedy:
    """Finds the best feasible element of a sorted ground set for a selection that only grows.

    With `fill`, a gain need not be positive. With `prices`, elements rank by gain per price.
    """

    def __init__(
        self,
        selection: Selection,
        ground: Indices,
        *,
        fill: bool = False,
        prices: Floats | None = None,
    ) -> None:
        self.selection, self._oracle = selection, selection.oracle
        self._ground, self._fill, self._prices = ground, fill, prices
        self._limits = self._oracle.constraint._resume(selection.indices)
        self._room = self._oracle.constraint._size_limit - len(selection.picks)
        self._screens = selection.state._has_bounds and prices is None
        self._batch_size = self._oracle.objective._batch_size
        if self._screens and self._batch_size > 1:
            self._batch_size *= _BOUNDS_PER_GAIN
        self._bounds = np.full(len(ground), _GONE)
        self._asked_at = np.full(len(ground), -1)  # the number of picks when last asked
        self._screened_at = np.zeros(len(ground), np.intp)
        self._step = 0
        self._ending = "exhausted"  # the reason to give if no element is left
        self._last_bound = self._fall = 0.0  # of the last pick; and by how much picks have fallen
        self._forecast = np.inf
        if self._room > 0 and len(ground):
            self._refresh(np.arange(len(ground)))

    def best(self) -> Offer | None:
        """The feasible element of greatest gain, lowest first among ties; None to stop."""
        if self._room <= 0:
            return self._stop("n_select")
        leader = self._search()
        while _GONE < leader.bound <= leader.noise and not self._fill:
            # It has no gain, but its rounding error may hide the real gains of smaller rows.
            self._bounds[leader.position], self._ending = _GONE, "no_gain"
            if not (self._bounds > 0).any():
                return self._stop("no_gain")
            leader = self._search()
        if leader.bound == _GONE:
            return self._stop(self._ending)
        row = self._ground.item(leader.position)
        return Offer(row, leader.bound * self._price(row), leader.noise)

    def take(self, offer: Offer) -> None:
        """Add the element that `best` just offered."""
        self.selection.add(offer.row, offer.gain)
        self._limits.add(offer.row)
        self.discard(offer.row)
        bound = offer.gain / self._price(offer.row)
        if self._step:
            self._fall += (self._last_bound - bound - self._fall) / 3
        self._last_bound, self._forecast = bound, bound - 2 * self._fall
        self._room -= 1
        self._step += 1

    def discard(self, row: int) -> None:
        """Never offer `row` again."""
        self._bounds[self._ground.searchsorted(row)] = _GONE

    def _stop(self, reason: str) -> Offer | None:
        self.selection.stop_reason = reason
        return None

    def _price(self, row: int) -> float:
        return 1.0 if self._prices is None else self._prices.item(row)

    def _search(self) -> _Leader:
        """Refresh bounds until none can beat the best fresh one."""
        bounds, size = self._bounds, self._batch_size
        leader = self._refresh(self._screen(self._first_batch(), _GONE))
        if leader.bound == _GONE:
            near = rivals = (bounds > _GONE).nonzero()[0]
        else:
            near = (bounds >= leader.bound - leader.noise).nonzero()[0]
            if len(near) == 1:
                return leader
            rivals = near[bounds[near] > self._bar(leader)]
        # Batches double, so at most about twice the needed gains are asked, in few NumPy calls.
        while len(rivals):
            challenger = self._refresh(
                self._screen(self._greatest(rivals, size), self._bar(leader))
            )
            leader = challenger if challenger.bound > leader.bound else leader
            rivals = rivals[bounds[rivals] > self._bar(leader)]
            size *= 2
        return leader if leader.bound == _GONE else self._first_tied(leader, near)

    def _first_batch(self) -> Indices:
        """The bounds above a forecast of the next gain, which often settle the step at once."""
        likely = (self._bounds > self._forecast).nonzero()[0]
        self._forecast = np.inf
        if len(likely) and self._batch_size > 1:
            return self._greatest(likely, self._batch_size)
        if self._bounds.max(initial=_GONE) == _GONE:
            return likely
        return self._bounds.argmax(axis=0, keepdims=True)

    def _screen(self, batch: Indices, bar: float) -> Indices:
        """If the objective has quick bounds, lower the batch's by them and return its best few."""
        if not self._screens:
            return batch
        new = batch[self._screened_at[batch] < self._step]
        if len(new):
            self._screened_at[new] = self._step
            quick = self.selection.bounds(self._ground[new])
            self._bounds[new] = np.minimum(self._bounds[new], quick)
        count = 4 + (len(batch) - len(new)) // 2  # more if they have proved too loose
        return self._greatest(batch[self._bounds[batch] > bar], count)

    def _greatest(self, positions: Indices, count: int) -> Indices:
        if len(positions) <= count:
            return positions
        return positions[self._bounds[positions].argpartition(-count)[-count:]]

    def _bar(self, leader: _Leader) -> float:
        """What a bound must exceed to matter."""
        if leader.bound == _GONE or self._fill:
            return leader.bound + leader.noise
        return max(leader.bound, 0.0) + leader.noise

    def _first_tied(self, leader: _Leader, near: Indices) -> _Leader:
        floor, size = leader.bound - leader.noise, self._oracle.objective._batch_size
        tied = near[self._bounds[near] >= floor]
        if len(tied) == 1 or (leader.bound <= leader.noise and not self._fill):
            return leader
        earlier = tied[tied < leader.position]
        while len(earlier):
            batch, earlier = earlier[:size], earlier[size:]
            self._refresh(batch)
            if len(tied := batch[self._bounds[batch] >= floor]):
                return _Leader(tied.item(0), self._bounds.item(tied[0]), leader.noise)
            size *= 2
        return leader

    def _refresh(self, positions: Indices) -> _Leader:
        """Make some bounds exact, and return the greatest of them."""
        if not len(positions):
            return _Leader(0, _GONE, 0.0)
        stale = positions[self._asked_at[positions] < self._step]
        rows = self._ground[stale]
        self._asked_at[stale] = self._step
        feasible = self._oracle.feasible(self._limits, rows)
        if np.count_nonzero(feasible) < len(rows):
            self._ending = "limits" if self._ending == "exhausted" else self._ending
            self._bounds[stale] = _GONE
            stale, rows = stale[feasible], rows[feasible]
        if len(rows):
            gains = self.selection.gains(rows)
            self._bounds[stale] = gains if self._prices is None else gains / self._prices[rows]

        top = positions.item(self._bounds[positions].argmax())
        bound, row = self._bounds.item(top), self._ground.item(top)
        if bound == _GONE:
            return _Leader(top, bound, 0.0)
        price = self._price(row)
        return _Leader(top, bound, self.selection.state._noise(row, bound * price) / price)


def lazy_greedy(oracle: Oracle, ground: Indices) -> Selection:
    """Starting from nothing, add the best feasible element of `ground` while it has a gain."""
    return complete(Greedy(Selection(oracle, ground), ground), "Picks")


def complete(greedy: Greedy, label: str | None = None) -> Selection:
    """Take every offer."""
    constraint = greedy.selection.oracle.constraint
    total = constraint._size_limit if constraint._size_limit <= constraint.n else None
    with progress(label, total) as tick:
        while offer := greedy.best():
            greedy.take(offer)
            tick()
    return greedy.selection
