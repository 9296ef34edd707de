"""Sort texts by their *shape*, in which every digit is 0.

A million dates or prices have few shapes. So a regular expression reads each shape once, and NumPy
takes the digits from the places that it found.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices

# No number or time takes more characters. This also bounds the work of every pattern.
MAX_LENGTH = 64
_TEXTS_AT_ONCE = 2**17
_MULTIPLIERS = np.random.default_rng(0).integers(2**63, size=MAX_LENGTH, dtype="u8")
_ZERO = ord("0")
_FIRST_WIDE = ord("！")
_LAST_WIDE = ord("～")


class Shape(NamedTuple):
    """The texts of one shape: their positions, and a row of code points for each."""

    text: str
    positions: Indices
    codes: np.ndarray

    def digits(self, match: re.Match[str], group: str) -> Floats:
        """Return, for each text, the whole number that the digits in a matched group make.

        It is 0 if the group took no part in the match.
        """
        places = [i for i in range(*match.span(group)) if self.text[i] == "0"]
        place_values = 10.0 ** np.arange(len(places) - 1, -1, -1)
        return (self.codes[:, places] - float(_ZERO)) @ place_values

    def has_zero_at(self, place: int) -> np.ndarray:
        """Return, for each text, whether the character at this place really is a 0."""
        return self.codes[:, place] == _ZERO


def shapes_of(texts: Sequence[str], *, narrow: bool = True) -> list[Shape]:
    """Return the shapes of the texts. In a long list, a shape may come more than once.

    With `narrow`, full-width digits, letters and signs count as the ordinary ones.
    """
    shapes = []
    for part in slices(len(texts), _TEXTS_AT_ONCE):
        codes = _code_points(texts[part])
        if narrow and codes.max() >= _FIRST_WIDE:
            is_wide = (codes >= _FIRST_WIDE) & (codes <= _LAST_WIDE)
            codes[is_wide] -= _FIRST_WIDE - ord("!")

        # The codes are unsigned, so those below "0" wrap round to large numbers.
        is_digit = codes - _ZERO < 10
        blanked = np.where(is_digit, np.uint32(_ZERO), codes)

        for rows in _equal_rows(blanked):
            text = blanked[rows[0]].view(f"U{blanked.shape[1]}").item()
            shapes.append(Shape(text, part.start + rows, codes[rows]))
    return shapes


def _code_points(texts: Sequence[str]) -> np.ndarray:
    """Return a row of code points for each text, padded with zeros."""
    if max(map(len, texts)) > MAX_LENGTH:
        texts = [text if len(text) <= MAX_LENGTH else "long text" for text in texts]
    return np.array(texts, dtype=str).view(np.uint32).reshape(len(texts), -1)


def _equal_rows(codes: np.ndarray) -> list[Indices]:
    """Return the positions of each set of equal rows."""
    # To sort one hash for each row is far quicker than to sort the rows.
    hashes = codes @ _MULTIPLIERS[: codes.shape[1]]
    order = hashes.argsort(kind="stable")
    starts = np.flatnonzero(np.diff(hashes[order])) + 1
    return np.split(order, starts)
