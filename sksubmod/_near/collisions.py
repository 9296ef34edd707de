"""List the pairs of rows that agree in some bits of a word, by sorting one number for each row.

The bits are called a *band*, and rows that agree in them *collide*. From its highest bit down, the
number, or *key*, of a row holds:

1. a hash of the band, so that the rows which collide stand together after the sort;
2. whether the row is a query, so that the targets stand before the queries;
3. some *check bits* from another word, in which close rows mostly agree as well;
4. the row's position, since `sort` is far quicker than `argsort`.

Most collisions are by chance. The check bits rule those out with no look at the rows, which is slow
when they lie all over a large memory.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sksubmod._near.close_pairs import Pairs
from sksubmod._utils.linalg import spans
from sksubmod._utils.types import Indices, Mask

WORD_BITS = 64
MAX_PARTNERS = 64  # a row with more is in a crowd, where matrix products are quicker

# The shares of the pairs at the limit that the checks may lose. A pair that fails them has many
# flips in the other word, whose own bands are then less likely to find it. So in effect it is more.
_MISSED_BY_CHECK_BITS = 0.02
_MISSED_BY_CHECK_WORD = 0.005
MISSED_BY_CHECKS = 0.04

_SPARE_HASH_BITS = 3  # beyond those of a position, so that few bands share a hash by accident
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # any large odd number with well mixed bits
_BIT_COUNTS = np.array([byte.bit_count() for byte in range(256)], np.uint8)


class Collisions(NamedTuple):
    """Pairs of rows i < j that collide in one band."""

    pairs: Pairs  # those that pass the checks, and are in no crowd
    links: Pairs  # enough to hold each crowd together


class BandSorter:
    """Finds the collisions in any band of `words`. Those and `checks` have a word for each row.

    `max_flips(n_bits, share)` says in how many of so many bits close rows may differ, if that
    share of them may be lost. With `n_targets`, the rows before that position are *targets*, the
    others are *queries*, and a pair is one of each.
    """

    def __init__(
        self,
        words: np.ndarray,
        checks: np.ndarray,
        max_flips: Callable[[int, float], int],
        n_targets: int | None,
    ) -> None:
        self._words = np.ascontiguousarray(words)
        self._checks = np.ascontiguousarray(checks)
        self._has_queries = n_targets is not None

        # The check bits get what room the other parts leave.
        position_bits = len(words).bit_length()
        hash_bits = position_bits + _SPARE_HASH_BITS
        check_bits = max(WORD_BITS - hash_bits - 1 - position_bits, 0)
        self._max_flips_in_key = max_flips(check_bits, _MISSED_BY_CHECK_BITS)
        self._max_flips_in_word = max_flips(WORD_BITS, _MISSED_BY_CHECK_WORD)

        # Each mask has the bits of one part of the key. The tail is all but the hash.
        query_bit = position_bits + check_bits
        self._position_mask = np.uint64(2**position_bits - 1)
        self._check_mask = np.uint64(2**query_bit - 2**position_bits)
        self._query_mask = np.uint64(2**query_bit)
        self._tail_mask = np.uint64(2 ** (query_bit + 1) - 1)

        # A row's tail is the same in every band.
        self._tails = self._checks & self._check_mask
        self._tails |= np.arange(len(words), dtype=np.uint64)
        if n_targets is not None:
            self._tails[n_targets:] |= self._query_mask

    def collisions(self, band: np.uint64) -> Collisions:
        """Return the collisions in the band whose bits are set in `band`."""
        keys = self._words & band
        keys *= _MIXER
        keys &= ~self._tail_mask
        keys |= self._tails
        keys.sort()

        # A row is paired with the rows before it that have its hash, from the nearest on.
        continues = np.append(False, self._share_hash(keys[1:], keys[:-1]))
        places = np.flatnonzero(continues)
        later = keys.take(places)
        partners = places - 1
        if self._has_queries:
            later, partners = self._with_last_targets(keys, later, partners)

        # If one row has too many partners, all the rows with its hash are a crowd.
        has_too_many = self._share_hash(later, keys.take(partners - MAX_PARTNERS, mode="wrap"))
        crowded = np.unique(later[has_too_many] & ~self._tail_mask)
        if len(crowded):
            is_outside = ~np.isin(later & ~self._tail_mask, crowded)
            later = later[is_outside]
            partners = partners[is_outside]

        pairs = self._checked_pairs(keys, continues, later, partners)
        return Collisions(pairs, self._links(keys, crowded))

    def _with_last_targets(
        self, keys: np.ndarray, later: np.ndarray, before: Indices
    ) -> tuple[np.ndarray, Indices]:
        """Return those of the keys `later` that are queries with a partner, and its place.

        `before` are the places just before those keys.
        """
        is_target = (keys.take(before) & self._query_mask) == 0
        partners = np.maximum.accumulate(before * is_target)

        # The last target so far must have the query's hash. Before the first, it is place 0.
        found = keys.take(partners)
        is_pair = (later & ~found & self._query_mask) > 0
        paired = np.flatnonzero(is_pair & self._share_hash(later, found))
        return later.take(paired), partners.take(paired)

    def _checked_pairs(
        self, keys: np.ndarray, continues: Mask, later: np.ndarray, partners: Indices
    ) -> Pairs:
        """Return the pairs that pass the checks, given some keys and their last partners' places.

        `continues` says which places have the hash of the one before.
        """
        # All the keys step back together, and each drops out at the first row of its hash. NumPy's
        # `take` is several times as quick as indexing by a mask.
        passed_keys = [np.empty((2, 0), np.uint64)]
        while len(later):
            earlier = keys.take(partners)
            flips = count_bits((earlier ^ later) & self._check_mask)
            passed = np.flatnonzero(flips <= self._max_flips_in_key)
            passed_keys.append(np.array([earlier.take(passed), later.take(passed)]))

            going_on = np.flatnonzero(continues.take(partners))
            later = later.take(going_on)
            partners = partners.take(going_on) - 1

        # Those are few enough to be checked on the whole word.
        first, second = self._rows_of(*np.hstack(passed_keys))
        flips = count_bits(self._checks.take(first) ^ self._checks.take(second))
        passed = np.flatnonzero(flips <= self._max_flips_in_word)
        return first.take(passed), second.take(passed)

    def _links(self, keys: np.ndarray, hashes: np.ndarray) -> Pairs:
        """Return pairs that tie all the rows with one of these hashes to the first of them."""
        starts = keys.searchsorted(hashes)
        n_others = keys.searchsorted(hashes | self._tail_mask, side="right") - starts - 1
        others, _ = spans(starts + 1, n_others)
        return self._rows_of(keys[starts].repeat(n_others), keys[others])

    def _share_hash(self, keys: np.ndarray, others: np.ndarray) -> Mask:
        return (keys ^ others) <= self._tail_mask

    def _rows_of(self, keys: np.ndarray, others: np.ndarray) -> Pairs:
        """Return the positions that some pairs of keys hold, the lower first."""
        rows = (keys & self._position_mask).view(np.int64)
        other_rows = (others & self._position_mask).view(np.int64)
        return np.minimum(rows, other_rows), np.maximum(rows, other_rows)


def count_bits(words: np.ndarray) -> np.ndarray:
    """Return how many bits are set in each word."""
    if hasattr(np, "bitwise_count"):  # from NumPy 2
        return np.bitwise_count(words)
    return _BIT_COUNTS[words[..., None].view(np.uint8)].sum(axis=-1)
