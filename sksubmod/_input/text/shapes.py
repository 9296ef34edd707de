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

_LONGEST = 64  # no number or time takes more characters
_TEXTS_AT_ONCE = 2**17


class Shape(NamedTuple):
    """The texts of one shape: their positions, and a row of code points for each."""

    text: str
    positions: Indices
    codes: np.ndarray

    def digits(self, match: re.Match[str], *groups: str) -> Floats:
        """The whole number that the digits in these groups make, in each text."""
        places = [i for group in groups for i in range(*match.span(group)) if self.text[i] == "0"]
        return (self.codes[:, places] - 48.0) @ 10.0 ** np.arange(len(places) - 1, -1, -1)


def shapes_of(texts: Sequence[str]) -> list[Shape]:
    """The shapes, of which some may come more than once."""
    shapes = []
    for part in slices(len(texts), _TEXTS_AT_ONCE):
        some = texts[part]
        if max(map(len, some)) > _LONGEST:
            some = [text if len(text) <= _LONGEST else "…" for text in some]
        array = np.array(some, dtype=str)
        codes = array.view(np.uint32).reshape(len(array), -1)
        blanks = np.where(codes - 48 < 10, np.uint32(48), codes)
        marks = blanks @ np.random.default_rng(0).integers(2**63, size=codes.shape[1], dtype="u8")
        which = np.unique(marks, return_inverse=True)[1]
        for rows in np.split(which.argsort(kind="stable"), np.bincount(which).cumsum()[:-1]):
            text = blanks[rows[0]].view(array.dtype).item()
            shapes.append(Shape(text, part.start + rows, codes[rows]))
    return shapes
