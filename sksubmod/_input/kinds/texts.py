"""Columns that become vectors: free text by its wording, or any cells by the user's model."""

import pickle
import re
from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sksubmod._input.columns import Column
from sksubmod._input.kinds.base import Coded, Source
from sksubmod._input.kinds.quantities import Quantity
from sksubmod._input.trigrams import WIDTH, Trigrams, normalised
from sksubmod._near.distances import Cosine
from sksubmod._utils.linalg import dense, distinct_keys, spread_rows, without
from sksubmod._utils.messages import Notes, quoted
from sksubmod._utils.types import Floats, Indices

_MIN_WORDS = 2.5  # on average; a person's name has two
_MAX_WORDY_LABELS = 50
# Thai and Lao, Tibetan and Burmese, Khmer, Japanese and Chinese.
_UNSPACED_LETTER = re.compile("[\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")


@dataclass(frozen=True, kw_only=True)
class _Embedded(Quantity):
    """A kind that makes one vector for each distinct cell."""

    has_direction = True
    distance = Cosine()

    @abstractmethod
    def embed(self, cells: list[Any], cell_of_row: Indices, name: Any) -> Floats:
        """Return each row's vector, or NaN, given what `distinct` gave for the column `name`."""

    @staticmethod
    @abstractmethod
    def distinct(column: Column) -> tuple[list[Any], Indices]:
        """Return the cells to embed, and each row's position among them, or -1 for a gap."""

    def coordinates(self, columns: Sequence[Column], notes: Notes) -> Floats:
        cells, cell_of_row = self.distinct(columns[0])
        if not cells:
            return np.full((len(cell_of_row), len(self.mean)), np.nan, self.mean.dtype)
        return self.embed(cells, cell_of_row, columns[0].name)


@dataclass(frozen=True, kw_only=True)
class Text(_Embedded):
    """Free text in any script, compared by the runs of three characters that it has."""

    form = "text"
    plural = "text"
    keyword = "text"

    # How often each hashed trigram came in the distinct texts of the fit.
    trigrams: np.ndarray
    counts: np.ndarray
    n_texts: int

    @staticmethod
    def distinct(column: Column) -> tuple[list[Any], Indices]:
        if column.kind == "time":  # these rows of the texts are all dates, so a reader typed them
            column = replace(column, cells=_own_cells(column))
        cells, cell_of_row = column.distinct

        # The empty text goes first, so that dropping it leaves it the position -1.
        texts, text_of_cell = distinct_keys(["", *map(normalised, cells)])
        return texts[1:], text_of_cell[1:][cell_of_row] - 1

    @classmethod
    def learn(cls, source: Source) -> Coded:
        column = source.column
        if column.kind in ("vector", "time"):
            raise ValueError(
                f"Column {quoted(column.name)} holds {column.kind} values, but column_kinds says "
                "that it is text. Leave it out of column_kinds, or convert it to text."
            )
        texts, text_of_row = cls.distinct(column)
        counts = Trigrams(texts).counts()
        seen = np.flatnonzero(counts)
        kind = cls(
            position=source.position,
            trigrams=seen.astype(np.int32),
            counts=np.minimum(counts[seen], len(texts)).astype(np.int32),
            n_texts=len(texts),
        )
        return kind.fitted_to(kind.embed(texts, text_of_row, column.name), source)

    def embed(self, cells: list[Any], cell_of_row: Indices, name: Any) -> Floats:
        values = np.empty((len(cell_of_row), WIDTH), np.float32)
        values[cell_of_row < 0] = np.nan
        if not cells:
            return values

        # The vectors are large, so each is written straight into one of its text's rows.
        rows = np.flatnonzero(cell_of_row >= 0)
        homes = np.empty(len(cells), np.intp)
        homes[cell_of_row[rows]] = rows
        Trigrams(cells).write_vectors(values, homes, self.trigrams, self.counts, self.n_texts)

        repeats = without(rows, homes)
        values[repeats] = values[homes[cell_of_row[repeats]]]
        return values


@dataclass(frozen=True, kw_only=True)
class Embedding(_Embedded):
    """Any cells, compared by the vectors that a function of the user's gives for them."""

    form = "embedding"
    plural = "embeddings"

    function: Callable[[list[Any]], Any]

    @classmethod
    def is_named_by(cls, declared: Any) -> bool:
        return callable(declared) and not isinstance(declared, type)

    @staticmethod
    def distinct(column: Column) -> tuple[list[Any], Indices]:
        cells: list[Any] = []
        positions: dict[Hashable, int] = {}
        cell_of_row = np.full(len(column.values), -1, np.intp)
        for row, (cell, is_gap) in enumerate(zip(_own_cells(column), column.gaps, strict=True)):
            if is_gap or (isinstance(cell, str) and not cell.strip()):
                continue
            cell_of_row[row] = positions.setdefault(_key_of(cell), len(cells))
            if len(positions) > len(cells):
                cells.append(cell)
        return cells, cell_of_row

    @classmethod
    def learn(cls, source: Source) -> Coded:
        column = source.column
        cells, cell_of_row = cls.distinct(column)
        if not cells:
            raise ValueError(
                f"Column {quoted(column.name)} is empty, so there is nothing for its function in "
                "column_kinds to embed. Drop the column."
            )
        kind = cls(position=source.position, function=source.declared)
        return kind.fitted_to(kind.embed(cells, cell_of_row, column.name), source)

    def embed(self, cells: list[Any], cell_of_row: Indices, name: Any) -> Floats:
        answer = self.function(list(cells))
        wanted = (
            f"The function for column {quoted(name)} in column_kinds must return one vector of "
            f"finite numbers for each of the {len(cells):,} cells in its list"
        )
        try:
            vectors = dense(answer)
            if vectors.dtype != np.float32:
                vectors = vectors.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{wanted}, but it gave a {type(answer).__name__}: {error}") from error
        if vectors.ndim == 1:
            vectors = vectors[:, None]
        if vectors.ndim != 2 or len(vectors) != len(cells) or not vectors.size:
            raise ValueError(f"{wanted}, but it gave the shape {np.shape(answer)}.")
        if not np.isfinite(vectors).all():
            raise ValueError(f"{wanted}, but it gave NaN or infinity.")

        values = vectors.take(cell_of_row, axis=0)
        values[cell_of_row < 0] = np.nan
        return values


def is_prose(column: Column) -> bool:
    """Return whether a column holds sentences or titles, as opposed to labels, names or codes."""
    if column.kind != "text" or column.order is not None:
        return False
    some = column.values[spread_rows(len(column.values), 1000)].tolist()
    texts = [cell for cell in some if isinstance(cell, str) and cell.strip()]
    distinct = [text[:200] for text in dict.fromkeys(texts)]

    # A few long answers that repeat, as in a survey, are labels all the same.
    if not distinct or len(distinct) <= min(_MAX_WORDY_LABELS, len(texts) / 2):
        return False
    return bool(np.mean(list(map(_count_words, distinct))) >= _MIN_WORDS)


def _count_words(text: str) -> float:
    """Return about how many words a text has. In a script with no spaces, two letters make one."""
    n_unspaced = len(_UNSPACED_LETTER.findall(text))
    n_spaced = sum(any(map(str.isalpha, word)) for word in text.split())
    return max(n_spaced, n_unspaced / 2)


def _own_cells(column: Column) -> np.ndarray:
    """Return an object array of the cells as the user would see them, with None for a gap."""
    if column.cells is not None:
        return column.cells.astype(object, copy=False)
    if column.kind == "time":
        microseconds = np.nan_to_num(column.values * 1e6).round().astype(np.int64)
        cells = microseconds.astype("m8[us]" if column.durations else "M8[us]").astype(object)
    else:
        cells = np.fromiter(column.values.tolist(), object, len(column.values))
    cells[column.gaps] = None
    return cells


def _key_of(cell: Any) -> Hashable:
    """Return what tells a cell from the others. In a list or an image, the order counts too."""
    try:
        hash(cell)
    except TypeError:
        return ("pickled", pickle.dumps(cell))
    return cell
