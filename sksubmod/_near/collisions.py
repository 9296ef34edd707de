"""List the pairs of rows that agree in some of their bits, by sorting one number for each row.

Each row has a *word* of 64 bits. A *band* is some of those, and rows that agree in it *collide*.
From its highest bit down, the number that is sorted, the row's *key*, holds:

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
from sksubmod._utils.linalg import MIXER, spans
from sksubmod._utils.types import Indices, Mask

WORD_BITS = 64
MAX_PARTNERS = 64  # a row with more is in a crowd, where matrix products are quicker

# The shares of the pairs at the limit that the two checks may lose.
_MISSED_BY_CHECK_BITS = 0.02
_MISSED_BY_CHECK_WORD = 0.005

# This is more than their sum, since such pairs seldom collide in the check word's own bands either.
MISSED_BY_CHECKS = 0.04

_SPARE_HASH_BITS = 3  # beyond those of a position, so that few bands share a hash by accident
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
        keys *= MIXER
        keys &= ~self._tail_mask
        keys |= self._tails
        keys.sort()

        # A row's partners are the rows before it that have its hash. Start with the last of them.
        continues = np.append(False, self._share_hash(keys[1:], keys[:-1]))
        own_places = np.flatnonzero(continues)
        own_keys = keys.take(own_places)
        partner_places = own_places - 1
        if self._has_queries:
            own_keys, partner_places = self._with_last_targets(keys, own_keys, partner_places)

        # If one row has too many partners, all the rows with its hash are a crowd. A place below 0
        # wraps round to the end, and at worst makes a needless crowd.
        one_too_many = keys.take(partner_places - MAX_PARTNERS, mode="wrap")
        is_crowded = self._share_hash(own_keys, one_too_many)
        crowded_hashes = np.unique(own_keys[is_crowded] & ~self._tail_mask)
        if len(crowded_hashes):
            is_outside = ~np.isin(own_keys & ~self._tail_mask, crowded_hashes)
            own_keys = own_keys[is_outside]
            partner_places = partner_places[is_outside]

        pairs = self._checked_pairs(keys, continues, own_keys, partner_places)
        return Collisions(pairs, self._links(keys, crowded_hashes))

    def _with_last_targets(
        self, keys: np.ndarray, own_keys: np.ndarray, places_before: Indices
    ) -> tuple[np.ndarray, Indices]:
        """Return those of `own_keys` that are queries with a partner, and the last one's place.

        `places_before` are the places in `keys` just before them.
        """
        # Carry the last target's place forward. Where there is none yet, that gives 0.
        is_target = (keys.take(places_before) & self._query_mask) == 0
        places = np.maximum.accumulate(np.where(is_target, places_before, 0))

        # That makes a pair only of a query and a target with the same hash.
        found = keys.take(places)
        is_query_and_target = (own_keys & ~found & self._query_mask) > 0
        paired = np.flatnonzero(is_query_and_target & self._share_hash(own_keys, found))
        return own_keys.take(paired), places.take(paired)

    def _checked_pairs(
        self, keys: np.ndarray, continues: Mask, own_keys: np.ndarray, partner_places: Indices
    ) -> Pairs:
        """Return the pairs that pass the checks, given some keys and their last partners' places.

        `continues` says which places have the hash of the one before.
        """
        # All the keys step back together, and each drops out at the first row of its hash. NumPy's
        # `take` is several times as quick as indexing by a mask.
        passed_keys = [np.empty((2, 0), np.uint64)]
        while len(own_keys):
            partner_keys = keys.take(partner_places)
            flips = count_bits((partner_keys ^ own_keys) & self._check_mask)
            passed = np.flatnonzero(flips <= self._max_flips_in_key)
            passed_keys.append(np.array([partner_keys.take(passed), own_keys.take(passed)]))

            going_on = np.flatnonzero(continues.take(partner_places))
            own_keys = own_keys.take(going_on)
            partner_places = partner_places.take(going_on) - 1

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
