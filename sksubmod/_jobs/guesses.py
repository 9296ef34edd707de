"""Guess what a column is for, from its name and a sample of its cells."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from scipy import sparse

from sksubmod._input.columns import Column
from sksubmod._input.kinds import Label, Source, is_prose, learn_kind
from sksubmod._input.oddities import looks_like_key, numbers_the_rows
from sksubmod._input.table import Table
from sksubmod._utils.linalg import spread_rows, squared_norms
from sksubmod._utils.types import Floats, Matrix

Role = Literal["row numbers", "key", "names", "prose", "vectors", "values"]

_SAMPLE_ROWS = 4000
_MIN_EMBEDDING_WIDTH = 32
_MAX_VARIANCE_RATIO = 1000  # of an embedding's widest column to its median one

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Za-z][a-z]*|\d+")
_AXES = {"lat": 0, "latitude": 0, "lon": 1, "lng": 1, "long": 1, "longitude": 1}
_RANGES = ((-90, 90), (-180, 360))  # of each axis, in degrees


class Guesser:
    """Looks at a sample of a table, so that a guess costs little however many rows there are."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._sample = table.rows(spread_rows(table.n, _SAMPLE_ROWS))
        self._first_rows = self._sample
        if table.n > _SAMPLE_ROWS:  # only neighbouring rows show that a column counts up
            self._first_rows = table.rows(np.arange(_SAMPLE_ROWS))

    def column(self, position: int) -> Column:
        """Return the sample of a column."""
        return self._sample.column(position)

    def role(self, position: int) -> Role:
        """Return what a column seems to be. "values" are read well enough by their type."""
        column = self.column(position)
        if column.kind == "vector":
            return "vectors"
        if column.integers and numbers_the_rows(self._first_rows.column(position)):
            return "row numbers"
        if looks_like_key(column):
            return "key"
        if column.kind != "text":
            return "values"

        # Dates and amounts may come as text, and be wordy or all distinct.
        coded = learn_kind(Source([column], [position]))
        if coded is not None and not isinstance(coded.kind, Label):
            return "values"
        if is_prose(column):
            return "prose"
        if _holds_names(column):
            return "names"
        return "key" if coded is None else "values"

    def places(self, positions: Sequence[int]) -> Iterator[tuple[int, int]]:
        """Yield the pairs of columns that are named and valued like a latitude and a longitude."""
        # The two columns of a place have one name but for the axis, as in "start_lat", "start_lon".
        axes_by_stem: dict[tuple[str, ...], dict[int, int]] = defaultdict(dict)
        for position in positions:
            words = [word.lower() for word in _WORD.findall(str(self._table.name(position))[:100])]
            axes = [_AXES[word] for word in words if word in _AXES]
            if len(axes) == 1 and self._is_in_range(position, *_RANGES[axes[0]]):
                stem = tuple(word for word in words if word not in _AXES)
                axes_by_stem[stem][axes[0]] = position
        for found in axes_by_stem.values():
            if len(found) == 2:
                yield found[0], found[1]

    def embedding(self, positions: Sequence[int]) -> dict[int, float]:
        """Return the columns that hold one vector between them, each with its variance.

        They are many, named alike but for a counter, have no gaps, and are on one scale.
        """
        by_stem = defaultdict(list)
        for position in positions:
            name = str(self._table.name(position))
            if name[-1:].isdigit():
                by_stem[name.rstrip("0123456789")].append(position)
        block = max(by_stem.values(), key=len, default=[])
        if len(block) < _MIN_EMBEDDING_WIDTH:
            return {}

        columns = list(map(self.column, block))
        if any(column.kind != "number" or column.gaps.any() for column in columns):
            return {}
        variances = [float(column.values.var(dtype=np.float64)) for column in columns]
        if not 0 < max(variances) <= _MAX_VARIANCE_RATIO * np.median(variances):
            return {}
        return dict(zip(block, variances, strict=True))

    def has_directions(self, positions: Sequence[int]) -> bool:
        """Return whether some columns of numbers look like embeddings, not like measurements."""
        X: Matrix = self._sample.select(positions).numbers()
        if sparse.issparse(X):
            return True
        if X.shape[1] < _MIN_EMBEDDING_WIDTH:
            return False
        is_often_negative = (X < 0).mean() > 0.25
        return bool(is_often_negative or np.allclose(squared_norms(X), 1, atol=1e-3))

    def _is_in_range(self, position: int, low: float, high: float) -> bool:
        """Return whether a column holds numbers, all of which lie from `low` to `high`."""
        column = self._table.column(position)
        degrees: Floats = column.values
        if column.kind == "text":
            coded = learn_kind(Source([column], [position]))
            if coded is None or coded.kind.form != "number":
                return False
            degrees = coded.values
        elif column.kind != "number" or column.gaps.all():
            return False
        return not ((degrees < low) | (degrees > high)).any()


def _holds_names(column: Column) -> bool:
    """Return whether a column of text is mostly distinct, and has too few digits for codes."""
    texts = [cell[:100] for cell in column.values.tolist() if isinstance(cell, str)]
    distinct = set(texts)
    if len(distinct) < 5 or len(distinct) <= len(texts) / 2:
        return False
    characters = "".join(distinct)
    return sum(map(str.isdigit, characters)) < 0.15 * len(characters)
