"""Find the greatest gain by lazy evaluation (Minoux, 1978), in batches.

By submodularity an old gain is an upper bound on the new one, and an element that is infeasible
stays so. Only elements whose bound beats the best fresh gain are asked about again.

A *row* is an element's own number, and a *position* is its place in the sorted ground set. A bound
is *fresh* if it is the exact gain on top of the present picks, and *stale* otherwise.
"""

from collections.abc import Callable
from math import isqrt, nextafter
from typing import NamedTuple

import numpy as np

from sksubmod._utils.linalg import greatest
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.algorithms._oracle import Selection

GONE = -np.inf  # the bound of an element that is picked, discarded or infeasible

_QUICK_BOUNDS_PER_GAIN = 8  # about this many quick bounds cost as much as one gain
_MIN_REMEMBERED_TIE = 1024  # a tie of fewer elements is quicker to find again
_MAX_TRIES_IN_TIE = 8
_MIN_INDEXED = 2**16  # fewer values are quicker to scan
_MIN_STEPS_SERVED = 8  # for a list of the greatest values to repay its making
_MAX_PATIENCE = 64


class Offer(NamedTuple):
    """An element, its gain, and the rounding error within which others tie with it.

    Where elements rank by gain per price, `noise` is that of the gain per price.
    """

    row: int
    gain: float
    noise: float


class _Leader(NamedTuple):
    """The element with the greatest fresh bound that a search has seen so far."""

    position: int
    bound: float
    noise: float


_NO_LEADER = _Leader(0, GONE, 0.0)


class LazyGains:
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
        self._selection = selection
        self._ground = ground
        self._allowed = allowed
        self._fill = fill
        self._prices = prices
        self._batch_size = selection.oracle.objective.traits.batch_size

        # Each pick begins a new step, which makes all bounds stale without touching them.
        self._step = 0
        self._bounds = np.full(len(ground), GONE)
        self._refreshed_at = np.full(len(ground), -1)
        self._tightened_at = np.zeros(len(ground), np.intp)

        # The picks' gains fall rather steadily, so the next one can be forecast.
        self._last_bound = 0.0
        self._mean_fall = 0.0
        self._forecast = np.inf

        # The positions that the last long tie left waiting, and the bound at which they tied.
        self._tied = ground[:0]
        self._tied_bound = GONE

        self._refresh(np.arange(len(ground)))
        self._index = TopIndex(self._bounds)

    def best_offer(self) -> Offer | None:
        """Return the allowed element of greatest gain, the lowest among ties, or None."""
        self._index.renew()
        leader = self._next_in_tie() or self._search()
        if leader.bound == GONE:
            return None
        row = self._ground.item(leader.position)
        return Offer(row, leader.bound * self._price(row), leader.noise)

    def taken(self, offer: Offer) -> None:
        """Note that the best offer was added, so that all bounds are now stale."""
        self.discard(offer.row)

        # Aim low, by twice the moving mean of the falls, so that the next pick is likely above.
        bound = offer.gain / self._price(offer.row)
        if self._step:
            fall = self._last_bound - bound
            self._mean_fall += (fall - self._mean_fall) / 3
        self._last_bound = bound
        self._forecast = bound - 2 * self._mean_fall
        self._step += 1

    def expire(self) -> None:
        """Note that the limits have changed, so that every element must be asked about again."""
        self._step += 1

    def discard(self, row: int) -> None:
        """Never offer `row` again."""
        self._bounds[self._ground.searchsorted(row)] = GONE

    def any_positive(self) -> bool:
        """Return whether any element may still have a gain."""
        return len(self._index.above(0.0)) > 0

    def _search(self) -> _Leader:
        """Refresh bounds until no stale one can beat the best fresh one, and return that one."""
        bounds = self._bounds
        batch_size = self._batch_size
        if self._selection.state.has_bounds and batch_size > 1:
            batch_size *= _QUICK_BOUNDS_PER_GAIN

        # Refresh the likeliest elements. The best of them is the leader that others must beat.
        batch = self._first_batch(batch_size)
        batch = self._worth_refreshing(batch, GONE)
        leader = self._refresh(batch)

        # Contenders may beat the leader or tie with it. Rivals are those that may beat it.
        if leader.bound == GONE:
            contenders = self._index.above(GONE)
            rivals = contenders
        else:
            just_under_tie = nextafter(leader.bound - leader.noise, GONE)
            contenders = self._index.above(just_under_tie)
            if len(contenders) == 1:
                return leader
            rivals = contenders[bounds[contenders] > self._bar(leader)]

        # Refresh the rivals, greatest first. Each one either falls to the bar or raises it.
        # Batches double, so at most about twice the needed gains are asked, in few NumPy calls.
        while len(rivals):
            batch = self._greatest(rivals, batch_size)
            batch = self._worth_refreshing(batch, self._bar(leader))
            challenger = self._refresh(batch)
            if challenger.bound > leader.bound:
                leader = challenger
            rivals = rivals[bounds[rivals] > self._bar(leader)]
            batch_size *= 2

        if leader.bound == GONE:
            return leader
        return self._lowest_tied(leader, contenders)

    def _first_batch(self, size: int) -> Indices:
        """Return the greatest bounds above the forecast, or failing those, the single greatest.

        Those above the forecast often settle the step at once.
        """
        forecast = self._forecast
        self._forecast = np.inf  # a forecast serves one search
        if size > 1:
            likely = self._index.above(forecast)
            if len(likely):
                return self._greatest(likely, size)
        return self._index.top()

    def _worth_refreshing(self, batch: Indices, bar: float) -> Indices:
        """Return the part of `batch` whose exact gains should be asked for next.

        That is all of it, unless the objective has quick upper bounds. Then the batch's bounds are
        first tightened by those, and only the best few that stay above `bar` are returned.
        """
        if not self._selection.state.has_bounds:
            return batch

        loose = batch[self._tightened_at[batch] < self._step]
        if len(loose):
            self._tightened_at[loose] = self._step
            rows = self._ground[loose]
            quick_bounds = self._selection.bounds(rows)
            if self._prices is not None:
                quick_bounds = quick_bounds / self._prices[rows]
            self._bounds[loose] = np.minimum(self._bounds[loose], quick_bounds)

        # Elements that come back in the same step show that quick bounds are not settling it.
        n_returning = len(batch) - len(loose)
        above_bar = batch[self._bounds[batch] > bar]
        return self._greatest(above_bar, 4 + n_returning // 2)

    def _refresh(self, positions: Indices) -> _Leader:
        """Make the bounds at `positions` fresh, and return the greatest of them."""
        if not len(positions):
            return _NO_LEADER
        stale = positions[self._refreshed_at[positions] < self._step]
        self._refreshed_at[stale] = self._step
        rows = self._ground[stale]

        # Ask the limits first, since an infeasible element needs no gain, now or later.
        if len(rows):
            allowed = self._allowed(rows)
            if np.count_nonzero(allowed) < len(rows):
                self._bounds[stale] = GONE
                stale = stale[allowed]
                rows = rows[allowed]

        if len(rows):
            gains = self._selection.gains(rows)
            if self._prices is not None:
                gains = gains / self._prices[rows]
            self._bounds[stale] = gains

        position = positions.item(self._bounds[positions].argmax())
        bound = self._bounds.item(position)
        if bound == GONE:
            return _NO_LEADER
        row = self._ground.item(position)
        price = self._price(row)
        noise = self._selection.state.noise(row, bound * price) / price
        return _Leader(position, bound, noise)

    def _lowest_tied(self, leader: _Leader, contenders: Indices) -> _Leader:
        """Return the lowest of `contenders` whose fresh bound ties with the leader's."""
        floor = leader.bound - leader.noise
        tied = contenders[self._bounds[contenders] >= floor]
        if len(tied) == 1:
            return leader
        if leader.bound <= leader.noise and not self._fill:
            return leader  # none of them will be picked, so the order does not matter

        # A stale bound may only seem to tie. Refresh from the lowest up, until one really does.
        winner = leader.position
        lower = tied[tied < leader.position]
        batch_size = self._batch_size
        while len(lower):
            batch = lower[:batch_size]
            lower = lower[batch_size:]
            self._refresh(batch)
            still_tied = batch[self._bounds[batch] >= floor]
            if len(still_tied):
                winner = still_tied.item(0)
                break
            batch_size *= 2

        if len(tied) >= _MIN_REMEMBERED_TIE:
            self._tied = tied[tied > winner]
            self._tied_bound = leader.bound
        return _Leader(winner, self._bounds.item(winner), leader.noise)

    def _next_in_tie(self) -> _Leader | None:
        """Return the next element of a remembered tie, or None if a search is needed.

        Gains never rise, so the lowest element that has kept the tie's gain is the right pick.
        """
        for _ in range(min(len(self._tied), _MAX_TRIES_IN_TIE)):
            first = self._tied[:1]
            self._tied = self._tied[1:]
            if self._bounds[first] == GONE:
                continue
            leader = self._refresh(first)
            if leader.bound >= self._tied_bound:
                return leader
            if leader.bound >= self._tied_bound - leader.noise:
                break  # too close to tell whether it still ties
        self._tied = self._tied[:0]
        return None

    def _bar(self, leader: _Leader) -> float:
        """Return what a bound must exceed to beat the leader and be worth picking."""
        if leader.bound == GONE or self._fill:
            return leader.bound + leader.noise
        return max(leader.bound, 0.0) + leader.noise

    def _greatest(self, positions: Indices, count: int) -> Indices:
        """Return the `count` of `positions` that have the greatest bounds, in no order."""
        if len(positions) <= count:
            return positions
        return positions[self._bounds[positions].argpartition(-count)[-count:]]

    def _price(self, row: int) -> float:
        return 1.0 if self._prices is None else self._prices.item(row)


class TopIndex:
    """Finds the greatest of `values`, which the caller lowers in place, without reading them all.

    It lists the positions of the greatest few, and knows a ceiling on the others. A question that
    reaches under the ceiling is a *miss*: it reads all the values, and `renew` makes a new list.
    """

    def __init__(self, values: Floats) -> None:
        self._values = values
        self._listed = np.empty(0, np.intp)
        self._ceiling = np.inf
        self._missed = False  # since the last call of `renew`

        self._age = 0  # of the list, in calls of `renew`
        self._n_steps_served = 0  # those of the calls that followed no miss
        self._patience = 0  # the list is not replaced until it is older than this

    def above(self, level: float) -> Indices:
        """Return the positions of the values over `level`, in increasing order."""
        if level >= self._ceiling:
            return self._listed[self._values[self._listed] > level]
        self._missed = True
        return (self._values > level).nonzero()[0]

    def top(self) -> Indices:
        """Return an array with the position of the greatest value; empty if all are `GONE`."""
        listed = self.above(self._ceiling)
        if len(listed):
            return listed[self._values[listed].argmax(axis=0, keepdims=True)]
        self._missed = True
        if self._values.max(initial=GONE) == GONE:
            return np.empty(0, np.intp)
        return self._values.argmax(axis=0, keepdims=True)

    def renew(self) -> None:
        """Make a new list if the old one has run out. Call this once in each step."""
        if len(self._values) < _MIN_INDEXED:
            return
        self._age += 1
        if not self._missed:
            self._n_steps_served += 1
        elif self._age > self._patience:
            self._make_list()
        self._missed = False

    def _make_list(self) -> None:
        # A list costs several scans. While lists run out too soon, wait ever longer for the next.
        if self._n_steps_served >= _MIN_STEPS_SERVED:
            self._patience = 0
        else:
            self._patience = min(2 * self._patience + 1, _MAX_PATIENCE)

        n_listed = 8 * isqrt(len(self._values))
        self._listed = np.sort(greatest(self._values, n_listed))
        self._ceiling = float(self._values[self._listed].min())
        self._age = 0
        self._n_steps_served = 0
