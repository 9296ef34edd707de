"""Cut each pattern's candidates into buckets of near rows, one for each of its picks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sksubmod._engine.shortcuts.miniature.chances import scaled_to
from sksubmod._utils.linalg import spans
from sksubmod._utils.types import Floats, Indices


class Buckets(NamedTuple):
    """Bucket b holds `rows[offsets[b]:offsets[b + 1]]`. None is empty, and no row is in two."""

    rows: Indices
    chances: Floats  # of each of `rows`; they add up to about 1 in each bucket
    offsets: Indices

    @classmethod
    def cut(
        cls, rows: Indices, chances: Floats, patterns: Indices, allocation: Indices
    ) -> "Buckets":
        """Return `allocation[p]` buckets of each pattern p, in an order in which they lie near.

        `rows` are in such an order, and have the `chances` and `patterns` given.
        """
        places = np.flatnonzero(allocation[patterns])
        chances = scaled_to(allocation, patterns[places], chances[places])

        # Line the rows up pattern by pattern. A row that is sure to be picked goes last in its
        # pattern, where it makes a bucket by itself.
        is_sure = chances >= 1
        lined_up = np.argsort(2 * patterns[places] + is_sure, kind="stable")
        places = places[lined_up]
        chances = chances[lined_up]
        n_rows = np.bincount(patterns[places], minlength=len(allocation))
        starts = _starts(chances, n_rows, allocation)
        sizes = np.diff(starts, append=len(places))

        # Mix the patterns' buckets again, by where their middle rows stood.
        by_place = np.argsort(places[starts + sizes // 2], kind="stable")
        members, offsets = spans(starts[by_place], sizes[by_place])
        return cls(rows[places[members]], chances[members], offsets)

    @property
    def n_buckets(self) -> int:
        """The number of buckets."""
        return len(self.offsets) - 1

    def options(self, n_options: int) -> Indices:
        """Return the rows to try in each bucket, as positions of shape (n_buckets, n_options).

        They lie at equal steps of the running chance. So a likely row may come up several times,
        and the options' plain mean is about the bucket's weighted mean.
        """
        running = np.append(0, self.chances.cumsum())
        starts = self.offsets[:-1, None]
        stops = self.offsets[1:, None]
        steps = (np.arange(n_options) + 0.5) / n_options
        quantiles = running[starts] + steps * (running[stops] - running[starts])
        return (running.searchsorted(quantiles) - 1).clip(starts, stops - 1)

    def regions(self, max_rows: int, n_options: int) -> Iterator["Buckets"]:
        """Yield stretches of buckets, each with up to about `max_rows` rows and as many options."""
        loads = np.maximum(np.diff(self.offsets), n_options).cumsum()
        n_regions = -(-loads[-1] // max_rows)
        region_of_bucket = (loads - 1) * n_regions // loads[-1]
        firsts = np.flatnonzero(np.diff(region_of_bucket, prepend=-1))

        for first, last in zip(firsts, [*firsts[1:], self.n_buckets], strict=True):
            offsets = self.offsets[first : last + 1]
            own = slice(offsets[0], offsets[-1])
            yield Buckets(self.rows[own], self.chances[own], offsets - offsets[0])


def _starts(chances: Floats, n_rows: Indices, allocation: Indices) -> Indices:
    """Return where each bucket starts, in a line that has `n_rows[p]` rows of each pattern p."""
    numbers = np.arange(allocation.sum())

    # Bucket b starts where the running chance passes b, and a row goes by its middle. The shift
    # makes equal chances fall into the very leaves of the tree.
    middles = chances.cumsum() - chances / 2
    shift = 0.499 * chances.mean()
    starts = middles.searchsorted(numbers - shift)

    # Rounding must not empty a bucket, or let it cross into another pattern. Call a row spare if
    # it is not the first of its bucket. The spare rows before a bucket can then never decrease,
    # and at either end of a pattern their number is known.
    n_spare = n_rows - allocation
    most = n_spare.cumsum().repeat(allocation)
    least = most - n_spare.repeat(allocation)
    opens_pattern = numbers == (allocation.cumsum() - allocation).repeat(allocation)
    spare_before = np.where(opens_pattern, least, (starts - numbers).clip(least, most))
    return numbers + np.maximum.accumulate(spare_before)
