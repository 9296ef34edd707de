"""A file that has been read: a typed table to compare, and the original rows to write."""

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from tqdm import tqdm

from sksubmod._command.formats import Hints


@dataclass
class Request:
    """One file to read, and what there is to tell the user about it so far."""

    name: str
    hints: Hints
    label_columns: frozenset[str] = frozenset()  # case-folded; their digits are to stay text
    shows_progress: bool = False
    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def bar(self, label: str, rows: Iterable[Any] | None = None, total: int | None = None) -> tqdm:
        """Return a progress bar over rows, which shows only if they take over a second."""
        is_hidden = not self.shows_progress
        return tqdm(rows, label, total, unit=" rows", delay=1, leave=False, disable=is_hidden)


class Source(ABC):
    """The rows of one file. A subclass reads the file in its constructor."""

    format: str
    header: list[str]  # the columns' names as the file spells them
    frame: pl.DataFrame  # for comparing: typed, with tidy names, and without empty margins
    row_numbers: np.ndarray  # of each row, as an editor or a spreadsheet shows them
    has_header = True
    row_word = "line"

    def __init__(self, request: Request) -> None:
        self.request = request

    @abstractmethod
    def values(self, indices: Sequence[int]) -> Iterator[list[Any]]:
        """Yield the cells of these rows, for a format that tells numbers from text."""

    def cells(self, indices: Sequence[int]) -> Iterator[list[Any]]:
        """Yield the cells of these rows, for a format that has only text."""
        return self.values(indices)

    def number_formats(self) -> dict[int, str]:
        """Return a spreadsheet's format for each column that has one, by position."""
        return {}


def tidy_names(header: Sequence[str]) -> list[str]:
    """Return a distinct name for each column, as the flags and the summary call it."""
    names: dict[str, None] = {}
    for position, spelled in enumerate(header):
        spelled = spelled.encode("utf-8", "replace").decode()
        base = " ".join(unicodedata.normalize("NFC", spelled).split())
        if not base:
            # pandas and R save their row numbers first, under no name.
            base = "index" if position == 0 else f"column_{position + 1}"

        name = base
        copy = 1
        while name in names:
            copy += 1
            name = f"{base}_{copy}"
        names[name] = None
    return list(names)
