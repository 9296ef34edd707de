"""Keep each row unless it is too close to one that was kept before it."""

from typing import NamedTuple

import numpy as np

from sksubmod._near.close_pairs import CloseRows
from sksubmod._utils.types import Floats, Indices, Mask


class Duplicates(NamedTuple):
    """For each row, the row that bars it and how far that is; or -1 and NaN."""

    of: Indices
    distances: Floats

    @classmethod
    def none(cls, n: int) -> "Duplicates":
        """No row is barred so far."""
        return cls(np.full(n, -1), np.full(n, np.nan))

    def bar(self, close: CloseRows, rows: Indices, kept: Indices) -> Indices:
        """Note which of `rows` are close to one of `kept`, and return the others."""
        if not (len(rows) and len(kept)):
            return rows
        found, distances = close.matches(rows, kept)
        barred = found >= 0
        self.of[rows[barred]], self.distances[rows[barred]] = found[barred], distances[barred]
        return rows[~barred]

    def thin(self, close: CloseRows, rows: Indices) -> Indices:
        """Go through `rows` in order, and return those that stay.

        Where close pairs are many, as among copies, those kept of one half bar most of the other.
        """
        if len(rows) < 2:
            return rows
        if (pairs := close.pairs(rows)) is None:
            first = self.thin(close, rows[: len(rows) // 2])
            return np.append(
                first, self.thin(close, self.bar(close, rows[len(rows) // 2 :], first))
            )
        lengths = close.measure(rows[pairs[0]], rows[pairs[1]])
        near = lengths < close.distance
        i, j, lengths = pairs[0][near], pairs[1][near], lengths[near]
        kept = _first_of_each(len(rows), i, j)
        links = np.flatnonzero(kept[i])
        links = links[np.argsort(-lengths[links], kind="stable")]  # the nearest is written last
        self.of[rows[j[links]]], self.distances[rows[j[links]]] = rows[i[links]], lengths[links]
        return rows[kept]


def _first_of_each(n: int, earlier: Indices, later: Indices) -> Mask:
    """Which rows have no link from an earlier row that is kept."""
    kept = np.ones(n, dtype=bool)
    while len(earlier):
        # A row that no open link points to is kept for sure, and its own links are settled.
        is_open = np.zeros(n, dtype=bool)
        is_open[later] = True
        kept[later[~is_open[earlier]]] = False
        left = kept[earlier] & kept[later]
        earlier, later = earlier[left], later[left]
        if 20 * len(earlier) > 19 * len(left):  # a long chain settles one link at a time
            order = np.argsort(earlier, kind="stable")
            for a, b in zip(earlier[order].tolist(), later[order].tolist(), strict=True):
                kept[b] &= not kept[a]
            break
    return kept
