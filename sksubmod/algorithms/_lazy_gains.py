"""Find the greatest gain by lazy evaluation (Minoux, 1978), in batches.

By submodularity an old gain is an upper bound on the new one, and an element that is infeasible
stays so. Only elements whose bound beats the best fresh gain are asked about again.
"""

from collections.abc import Callable
from math import isqrt, nextafter
from typing import NamedTuple

import numpy as np

from sksubmod._utils.linalg import greatest
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.algorithms._oracle import Selection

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


_BOUNDS_PER_GAIN = 8  # about this many quick bounds cost as much as one gain
_LONG_TIE = 1024


class Offer(NamedTuple):
    """An element, its gain, and the rounding error within which other gains tie with it."""

    row: int
    gain: float
    noise: float


class _Leader(NamedTuple):
    position: int
    bound: float
    noise: float


_NOBODY = _Leader(0, GONE, 0.0)


class Bounds:
    """An upper bound on the gain, or gain per price, of each element that is still `allowed`.

    Unless `fill`, gains that are not positive need not be told apart.
    """

    def __init__(
        self,
        selection: Selection,
        ground: Indices,
        allowed: Callable[[Indices], Mask],
        fill: bool,
        prices: Floats | None,
    ) -> None:
        self._selection, self._ground, self._allowed = selection, ground, allowed
        self._fill, self._prices = fill, prices
        self._exact_size = selection.oracle.objective.traits.batch_size
        self._bounds = np.full(len(ground), GONE)
        self._asked_at = np.full(len(ground), -1)  # the number of picks when last asked
        self._screened_at = np.zeros(len(ground), np.intp)
        self._step = 0
        self._last_bound = self._fall = 0.0  # of the last pick; and by how much picks have fallen
        self._forecast = np.inf
        self._tied, self._tied_at = ground[:0], GONE  # the positions that the last tie left waiting
        self._refresh(np.arange(len(ground)))
        self._ranking = Ranking(self._bounds)

    def leader(self) -> Offer | None:
        """The allowed element of greatest gain, the lowest among ties; None if there is none."""
        self._ranking.renew()
        leader = self._next_tied() or self._search()
        if leader.bound == GONE:
            return None
        row = self._ground.item(leader.position)
        return Offer(row, leader.bound * self._price(row), leader.noise)

    def taken(self, offer: Offer) -> None:
        """Note that the leader was added, so that all gains are now stale."""
        self.discard(offer.row)
        bound = offer.gain / self._price(offer.row)
        if self._step:
            self._fall += (self._last_bound - bound - self._fall) / 3
        self._last_bound, self._forecast = bound, bound - 2 * self._fall
        self._step += 1

    def expire(self) -> None:
        """Note that the limits have changed, so that every element must be asked about again."""
        self._step += 1

    def discard(self, row: int) -> None:
        """Forget an element."""
        self._bounds[self._ground.searchsorted(row)] = GONE

    def any_positive(self) -> bool:
        """Whether any element may still have a gain."""
        return bool(len(self._ranking.above(0.0)))

    def _price(self, row: int) -> float:
        return 1.0 if self._prices is None else self._prices.item(row)

    def _next_tied(self) -> _Leader | None:
        """While the greatest gain stays the same, a tie is worked off without a search."""
        for _ in range(min(len(self._tied), 8)):
            first, self._tied = self._tied[:1], self._tied[1:]
            leader = _NOBODY if self._bounds[first] == GONE else self._refresh(first)
            if leader.bound >= self._tied_at:
                return leader
            if leader.bound >= self._tied_at - leader.noise:
                break
        self._tied = self._tied[:0]
        return None

    def _search(self) -> _Leader:
        """Refresh bounds until none can beat the best fresh one."""
        bounds, size = self._bounds, self._exact_size
        if self._selection.state.has_bounds and size > 1:
            size *= _BOUNDS_PER_GAIN
        leader = self._refresh(self._screen(self._first_batch(size), GONE))
        if leader.bound == GONE:
            near = rivals = self._ranking.above(GONE)
        else:
            near = self._ranking.above(nextafter(leader.bound - leader.noise, GONE))
            if len(near) == 1:
                return leader
            rivals = near[bounds[near] > self._bar(leader)]
        # Batches double, so at most about twice the needed gains are asked, in few NumPy calls.
        while len(rivals):
            batch = self._screen(self._greatest(rivals, size), self._bar(leader))
            challenger = self._refresh(batch)
            leader = challenger if challenger.bound > leader.bound else leader
            rivals = rivals[bounds[rivals] > self._bar(leader)]
            size *= 2
        return leader if leader.bound == GONE else self._first_tied(leader, near)

    def _first_batch(self, size: int) -> Indices:
        """The bounds above a forecast of the next gain, which often settle the step at once."""
        forecast, self._forecast = self._forecast, np.inf
        if size > 1 and len(likely := self._ranking.above(forecast)):
            return self._greatest(likely, size)
        return self._ranking.top()

    def _screen(self, batch: Indices, bar: float) -> Indices:
        """If the objective has quick bounds, lower the batch's by them and return its best few."""
        if not self._selection.state.has_bounds:
            return batch
        new = batch[self._screened_at[batch] < self._step]
        if len(new):
            self._screened_at[new] = self._step
            quick = self._selection.bounds(self._ground[new])
            quick = quick if self._prices is None else quick / self._prices[self._ground[new]]
            self._bounds[new] = np.minimum(self._bounds[new], quick)
        count = 4 + (len(batch) - len(new)) // 2  # more if they have proved too loose
        return self._greatest(batch[self._bounds[batch] > bar], count)

    def _greatest(self, positions: Indices, count: int) -> Indices:
        if len(positions) <= count:
            return positions
        return positions[self._bounds[positions].argpartition(-count)[-count:]]

    def _bar(self, leader: _Leader) -> float:
        """What a bound must exceed to matter."""
        if leader.bound == GONE or self._fill:
            return leader.bound + leader.noise
        return max(leader.bound, 0.0) + leader.noise

    def _first_tied(self, leader: _Leader, near: Indices) -> _Leader:
        floor, size = leader.bound - leader.noise, self._exact_size
        tied = near[self._bounds[near] >= floor]
        if len(tied) == 1 or (leader.bound <= leader.noise and not self._fill):
            return leader
        first, earlier = leader.position, tied[tied < leader.position]
        while len(earlier):
            batch, earlier = earlier[:size], earlier[size:]
            self._refresh(batch)
            if len(still := batch[self._bounds[batch] >= floor]):
                first = still.item(0)
                break
            size *= 2
        if len(tied) >= _LONG_TIE:
            self._tied, self._tied_at = tied[tied > first], leader.bound
        return _Leader(first, self._bounds.item(first), leader.noise)

    def _refresh(self, positions: Indices) -> _Leader:
        """Make some bounds exact, and return the greatest of them."""
        if not len(positions):
            return _NOBODY
        stale = positions[self._asked_at[positions] < self._step]
        rows = self._ground[stale]
        self._asked_at[stale] = self._step
        if len(rows) and np.count_nonzero(allowed := self._allowed(rows)) < len(rows):
            self._bounds[stale] = GONE
            stale, rows = stale[allowed], rows[allowed]
        if len(rows):
            gains = self._selection.gains(rows)
            self._bounds[stale] = gains if self._prices is None else gains / self._prices[rows]

        top = positions.item(self._bounds[positions].argmax())
        bound, row = self._bounds.item(top), self._ground.item(top)
        if bound == GONE:
            return _NOBODY
        price = self._price(row)
        return _Leader(top, bound, self._selection.state.noise(row, bound * price) / price)
