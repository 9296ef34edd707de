"""Turn texts into vectors with no model: trigrams of characters, weighted by TF-IDF and hashed.

Trigrams need no notion of a word, so they work in any script, and a slip of the pen changes only
three of them. Each is added, with a sign, to one of `WIDTH` coordinates, which keeps cosines up to
a small random error (Weinberger and others, "Feature hashing", 2009).

scikit-learn's HashingVectorizer makes a Python string of every trigram. Here NumPy hashes all the
characters of many texts at once, which is many times as fast.
"""

import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sksubmod._utils.linalg import MIXER, squared_norms
from sksubmod._utils.threads import run_tasks
from sksubmod._utils.types import Floats, Indices

WIDTH = 256

_HASH_BITS = 20  # trigrams of one hash share their weight, their coordinate and their sign
_CHARACTERS_AT_ONCE = 2**17
_MAX_TEXTS_AT_ONCE = 1024
_SIGNATURE_SIZE = 0.004  # beside a length of 1: too small to matter, too large to be rounded away

# Any large odd numbers with well mixed bits will do. Stored selectors depend on these.
_MIXERS = tuple(map(np.uint32, (0x9E3779B1, 0x85EBCA77, 0xC2B2AE3D)))


def normalised(cell: Any) -> str:
    """Return a cell as text in which case, spacing and the Unicode form do not count."""
    text = cell if type(cell) is str else _as_text(cell)
    text = unicodedata.normalize("NFKC", text).casefold()

    # Most texts need no splitting, which is the dearest step. No other white space is printable.
    if text.isprintable() and "  " not in text:
        return text.strip()
    return " ".join(text.split())


def _as_text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():  # a reader has made 5.0 of "5"
        return str(int(cell))
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if isinstance(cell, frozenset):  # a list of tags
        return " ".join(sorted(map(str, cell)))
    return str(cell)


class _Hashed(NamedTuple):
    """The trigrams of some texts, one text after the other."""

    hashes: np.ndarray  # of 32 bits
    lengths: Indices  # how many each text has


class Trigrams:
    """The trigrams of some `normalised` texts, none of which is empty."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._texts = texts
        self._lengths = np.fromiter(map(len, texts), np.intp, len(texts))

        # A chunk starts wherever the count of characters, or of texts, passes a round number.
        by_characters = self._lengths.cumsum() // _CHARACTERS_AT_ONCE
        by_texts = np.arange(len(texts)) // _MAX_TEXTS_AT_ONCE
        starts = np.flatnonzero(np.diff(by_characters + by_texts, prepend=-1)).tolist()
        self._chunks = list(map(slice, starts, [*starts[1:], len(texts)]))

    def counts(self) -> Indices:
        """Return how often each hash comes in all the texts."""
        counts = np.zeros(2**_HASH_BITS, np.intp)
        for chunk in self._chunks:
            np.add.at(counts, _shortened(self._hash(chunk).hashes), 1)
        return counts

    def write_vectors(
        self, out: Floats, rows: Indices, seen: np.ndarray, counts: np.ndarray, n_texts: int
    ) -> None:
        """Write a vector of length 1 for each text into those `rows` of `out`.

        The hashes `seen` came `counts` times in the `n_texts` texts of the fit. The count of
        occurrences stands in for the count of texts that TF-IDF asks for, which needs a sort.
        """
        # The rarer a trigram, the more it weighs. The lowest bit of its hash gives its sign.
        weights = np.full(2**_HASH_BITS, 1 + np.log(1 + n_texts), np.float32)
        weights[seen] -= np.log1p(counts)
        weights[1::2] *= -1

        def embed(chunk: slice) -> None:
            hashed = self._hash(chunk)
            short = _shortened(hashed.hashes)
            size = len(hashed.lengths) * WIDTH
            entries = np.arange(0, size, WIDTH).repeat(hashed.lengths)
            entries += (short >> 1) & (WIDTH - 1)
            sums: Any = np.bincount(entries, weights.take(short), size).reshape(-1, WIDTH)

            # Two texts can have the same trigrams in another order, or collide. A faint signature
            # of the whole text keeps them apart.
            sums /= np.sqrt(squared_norms(sums)).clip(1)[:, None]
            signatures = _signatures(hashed)
            sums[:, : signatures.shape[1]] += _SIGNATURE_SIZE * signatures
            sums /= np.sqrt(squared_norms(sums))[:, None]
            out[rows[chunk]] = sums

        run_tasks(embed, self._chunks, "Texts")

    def _hash(self, chunk: slice) -> _Hashed:
        # Two spaces stand before and after each text, so that one character makes three trigrams.
        joined = "  " + "  ".join(self._texts[chunk]) + "  "
        characters = np.frombuffer(joined.encode("utf-32-le", "surrogatepass"), np.uint32)

        # Products wrap around, and the shift brings their well mixed high bits down again.
        hashes = characters[:-2] * _MIXERS[0]
        hashes += characters[1:-1] * _MIXERS[1]
        hashes += characters[2:] * _MIXERS[2]
        hashes ^= hashes >> 15
        hashes *= _MIXERS[1]
        return _Hashed(hashes, self._lengths[chunk] + 2)


def _shortened(hashes: np.ndarray) -> Indices:
    return (hashes >> (32 - _HASH_BITS)).astype(np.intp)


def _signatures(hashed: _Hashed) -> Floats:
    """Return eight numbers between −1 and 1 for each text, which look random."""
    # Each trigram counts times its place in the text, so the order matters. That is its place
    # among all the texts' trigrams, less the place at which its own text starts.
    starts = hashed.lengths.cumsum() - hashed.lengths
    terms = hashed.hashes.astype(np.uint64)
    shifts = np.add.reduceat(terms, starts) * starts.astype(np.uint64)
    terms *= np.arange(1, len(terms) + 1, dtype=np.uint64)
    totals = (np.add.reduceat(terms, starts) - shifts) * MIXER
    return totals.astype("<u8").view(np.int8).reshape(-1, 8) / 128
