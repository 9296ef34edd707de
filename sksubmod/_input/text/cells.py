"""A column's cells, sorted into texts by shape, real numbers or times, and words for a gap."""

import re
from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from sksubmod._input.columns import Column, quantity
from sksubmod._input.text.shapes import shapes_of
from sksubmod._utils.linalg import spread_rows
from sksubmod._utils.messages import quoted
from sksubmod._utils.types import Floats, Indices, Mask

# How a column is written, as a fitted selector stores it. `spelling.py` lists the keys.
Spelling = dict[str, Any]

# The rules by which a spelling was learned. One that names no version has the first, which knew
# fewer ways to write a value. It keeps them, so that a stored selector reads as it was fitted.
FIRST_VERSION = 1
VERSION = 2

# The share of a column that may hold stray cells, which are then gaps.
MAX_STRAY_SHARE = 0.05
# With this many distinct values, what they have in common is no coincidence.
MIN_MANY_VALUES = 10
HOW_TO_INSIST = "If it holds labels, say so with astype('category')."

_GAP_WORDS = re.compile(
    r"\W*|#.*|<?n[./]?\s?[ad]\.?>?|na[nt]|null|nil|none|k\.?\s?a\.?|\\n|tb[acd]|unk(nown)?|"
    r"unbekannt|inconnu|desconocido|missing|refused|not (available|applicable|known|stated)|"
    r"no answer|don['’]?t know|prefer not to (say|answer)",
    re.IGNORECASE,
)
_SAMPLE_FOR_REPEATS = 4096
_MAX_SHOWN = 6


class Cells:
    """Some cells of one column. A spreadsheet leaves real numbers or times among the texts.

    Attributes
    ----------
    shapes : the shapes of the texts. Any other cell counts as an empty text.
    typed : for "number" and for "time", the value of each cell of that type, or else NaN.
    """

    def __init__(self, name: Hashable, cells: list[Any], version: int = VERSION) -> None:
        self.name = name
        self.cells = cells
        self.version = version
        self.n = len(cells)
        self.typed = {"number": np.full(self.n, np.nan), "time": np.full(self.n, np.nan)}

        texts = cells
        self.not_texts: list[int] = []
        if set(map(type, cells)) != {str}:
            texts = [cell if isinstance(cell, str) else "" for cell in cells]
            self.not_texts = [i for i, cell in enumerate(cells) if not isinstance(cell, str)]
        self.shapes = shapes_of(texts, narrow=version > FIRST_VERSION)

        for position in self.not_texts:
            kind, value = quantity(cells[position])
            if kind:
                self.typed[kind][position] = value

    @cached_property
    def gaps(self) -> Mask:
        """Which cells are empty, or are a word for a gap such as "n/a"."""
        gaps = np.zeros(self.n, dtype=bool)
        for shape in self.shapes:
            gaps[shape.positions] = bool(_GAP_WORDS.fullmatch(shape.text.strip()))
        gaps[self.not_texts] = [self.cells[position] is None for position in self.not_texts]
        return gaps

    def has_digits(self) -> bool:
        """Return whether any cell is a number or a time, or a text with a digit."""
        if any("0" in shape.text for shape in self.shapes):
            return True
        return not all(np.isnan(values).all() for values in self.typed.values())

    def with_typed(self, kind: str, values: Floats) -> Floats:
        """Return the values of the texts, completed by the cells that are of this kind already."""
        if not self.not_texts:
            return values
        return np.where(np.isnan(self.typed[kind]), values, self.typed[kind])

    def written(self, chosen: Mask) -> Iterator[Any]:
        """Yield the chosen cells, but for those that are empty or blank."""
        for position in np.flatnonzero(chosen):
            cell = self.cells[position]
            if cell is not None and str(cell).strip():
                yield cell

    def shown(self, chosen: Mask) -> str:
        """Return the first few chosen cells as a message quotes them, or "" if all are blank."""
        return ", ".join(map(quoted, islice(self.written(chosen), _MAX_SHOWN)))

    def example(self, positions: Iterable[int]) -> str:
        """Return the first of these cells as a message quotes it."""
        return quoted(self.cells[next(iter(positions))])


def cells_to_read(column: Column) -> tuple[list[Any], Indices]:
    """Return the cells that must be read, and each row's position among them.

    They are the distinct cells, unless there are too few repeats to repay the search for them.
    """
    n = len(column.values)
    if column.kind == "text" and n > _SAMPLE_FOR_REPEATS:
        sample = column.values[spread_rows(n, _SAMPLE_FOR_REPEATS)].tolist()
        n_distinct = len({cell for cell in sample if isinstance(cell, str)})
        if n_distinct > 0.9 * len(sample):
            return column.values.tolist(), np.arange(n)
    return column.distinct


def fuller_reading(first: Floats, second: Floats) -> int | None:
    """Return 0 or 1 for the reading that leaves fewer cells unread, or None if they tie."""
    unread_by_first = np.count_nonzero(np.isnan(first))
    unread_by_second = np.count_nonzero(np.isnan(second))
    if unread_by_first == unread_by_second:
        return None
    return int(unread_by_second < unread_by_first)
