"""Keep each row unless it is too close to one that was kept before it."""

from typing import NamedTuple

import numpy as np

from sksubmod._near.close_pairs import CloseRows
from sksubmod._utils.linalg import without
from sksubmod._utils.types import Floats, Indices, Mask


class Duplicates(NamedTuple):
    """For each row, the row that bars it and how far that is; or -1 and NaN."""

    of: Indices
    distances: Floats

    @classmethod
    def none(cls, n: int) -> "Duplicates":
        """Return the record for n rows, none of which is barred so far."""
        return cls(np.full(n, -1), np.full(n, np.nan))

    def bar(self, close: CloseRows, rows: Indices, kept: Indices) -> Indices:
        """Record which of `rows` are close to one of `kept`, and return the others.

        A row that has a nearer match on record keeps that.
        """
        if not (len(rows) and len(kept)):
            return rows
        found, distances = close.matches(rows, kept)
        barred = found >= 0
        is_news = barred & ~(self.distances[rows] < distances)
        self.of[rows[is_news]] = found[is_news]
        self.distances[rows[is_news]] = distances[is_news]
        return rows[~barred]

    def thin(self, close: CloseRows, rows: Indices, nearest: bool = False) -> Indices:
        """Go through `rows` in order, record those that are barred, and return those that stay.

        With `nearest`, a barred row is matched with the nearest that stays, even a later one.
        """
        if len(rows) < 2:
            return rows
        pairs = close.pairs(rows)

        # Where the pairs are too many to list, the rows kept of the first half bar most of the
        # second half before that is thinned in turn.
        if pairs is None:
            middle = len(rows) // 2
            first = self.thin(close, rows[:middle])
            unbarred = self.bar(close, rows[middle:], first)
            staying = np.append(first, self.thin(close, unbarred))
            if nearest:
                self.bar(close, without(rows, staying), staying)
            return staying

        lengths = close.measure(rows[pairs[0]], rows[pairs[1]])
        is_close = lengths < close.limit
        earlier = pairs[0][is_close]
        later = pairs[1][is_close]
        lengths = lengths[is_close]
        kept = _greedy_independent_set(len(rows), earlier, later)
        if nearest:  # each link counts in both directions
            ends = np.array([earlier, later])
            earlier = ends.ravel()
            later = ends[::-1].ravel()
            lengths = np.tile(lengths, 2)

        # Of the kept rows that bar a row, the nearest is written last, and so it remains.
        links = np.flatnonzero(kept[earlier])
        links = links[np.argsort(-lengths[links], kind="stable")]
        barred = rows[later[links]]
        self.of[barred] = rows[earlier[links]]
        self.distances[barred] = lengths[links]
        return rows[kept]


def _greedy_independent_set(n: int, earlier: Indices, later: Indices) -> Mask:
    """Return which of n rows have no link from an earlier row that is itself kept."""
    kept = np.ones(n, dtype=bool)
    while len(earlier):
        # A row that no open link points to is kept for sure, so the rows that it points to go.
        in_doubt = np.zeros(n, dtype=bool)
        in_doubt[later] = True
        kept[later[~in_doubt[earlier]]] = False

        # A link is settled once either of its rows has gone.
        still_open = kept[earlier] & kept[later]
        earlier = earlier[still_open]
        later = later[still_open]

        # A long chain settles one link in each round, so a plain loop finishes it sooner.
        if still_open.mean() > 0.95:
            order = np.argsort(earlier, kind="stable")
            for first, second in zip(earlier[order].tolist(), later[order].tolist(), strict=True):
                if kept[first]:
                    kept[second] = False
            break
    return kept
