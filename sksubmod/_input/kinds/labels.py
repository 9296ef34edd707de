"""Columns whose cells come from a list: labels in no order, and ranks."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._input.columns import Column, is_missing, is_number_type, quantity
from sksubmod._input.kinds.base import Coded, Kind, Source
from sksubmod._input.kinds.quantities import Quantity
from sksubmod._input.text.labels import folded, look_alikes, twin_finder
from sksubmod._utils.messages import Notes, quoted
from sksubmod._utils.types import Floats, Indices, Matrix

_MIN_ROWS_FOR_IDS = 10
_ID_SHARE = 0.9  # of the cells are distinct, in a column of ids or free text


@dataclass(frozen=True, kw_only=True)
class _Listed(Kind):
    """A kind that looks each cell up in its `categories`."""

    categories: list[Any]  # a gap is the category None
    folds: bool = False  # outer spaces and letter case do not count
    any_form: bool = False  # nor does the Unicode form, as of full-width letters
    retypes: bool = False  # a label matches the same number in another type, as "01" does 1

    def look_up(self, column: Column) -> Indices:
        """Return each row's position among the categories, or one past the last."""
        labels, label_of_row = column.distinct
        positions = {category: at for at, category in enumerate(self.categories)}
        if column.kind == "time" and column.cells is None:
            # These rows have only times, so their reader gave them that type.
            times = ((quantity(category), at) for category, at in positions.items())
            positions = {seconds: at for (kind, seconds), at in times if kind == "time"}
            labels = [np.nan if label is None else label for label in labels]
            gap = self.categories.index(None) if None in self.categories else None
            found = [gap if np.isnan(label) else positions.get(label) for label in labels]
        else:
            keys = labels
            if self.folds:
                keys = [folded(label, any_form=self.any_form) for label in labels]
            found = [positions.get(key) for key in keys]
            if None in found:
                found = self._with_retyped(labels, found, positions)
        unknown = len(self.categories)
        return np.array([unknown if at is None else at for at in found], np.intp)[label_of_row]

    def _with_retyped(
        self, labels: list[Any], found: list[int | None], positions: dict[Any, int]
    ) -> list[int | None]:
        """Return `found`, filled in where a reader has made a number of a code, or the reverse."""

        def as_float(label: Any) -> int | None:
            # Formats 1 and 2 stored each category that is a number as a float.
            return positions.get(float(label)) if is_number_type(type(label)) else None

        find = twin_finder(self.categories) if self.retypes else as_float
        return [find(label) if at is None else at for label, at in zip(labels, found, strict=True)]


@dataclass(frozen=True, kw_only=True)
class Label(_Listed):
    """Two cells are equal or they are not. Its values are positions among the categories."""

    form = "category"
    plural = "labels"
    keyword = "label"

    @classmethod
    def suits(cls, source: Source) -> bool:
        return not is_nearly_distinct(source.column)

    @classmethod
    def learn(cls, source: Source) -> Coded:
        column = source.column
        if column.kind == "vector":
            raise ValueError(
                f"Column {quoted(column.name)} holds vectors, which cannot be labels. Leave it "
                "out of column_kinds."
            )

        # A categorical type says that the labels are meant just as they stand.
        literal = source.format < 3
        folds = column.kind == "text" and column.categories is None and not literal
        any_form = source.format >= 4
        categories = column.distinct[0]
        if folds:
            categories = [folded(label, any_form=any_form) for label in categories]
            categories = _merged(column.name, categories, source.notes)
        elif column.kind == "time" and column.cells is None:
            categories = [None if each is None else _as_duration(each) for each in categories]
        kind = cls(
            position=source.position,
            categories=categories,
            folds=folds,
            any_form=any_form,
            retypes=not literal,
        )

        # The total variance of one column for each category is 1 − Σ share².
        values = kind.look_up(column)
        totals = np.bincount(values, source.weights)
        variance = 1 - float(np.square(totals / totals.sum()).sum())
        scale = variance**-0.5 if variance > 1e-12 else 0.0
        return Coded(replace(kind, scale=scale), values)

    def read(self, columns: Sequence[Column], notes: Notes) -> Indices:
        return self.look_up(columns[0])

    def encode(self, values: Indices) -> Matrix:
        n_rows = len(values)
        width = len(self.categories) + 1  # the last is for all that were not seen in fit
        entries = (np.full(n_rows, self.scale), values, np.arange(n_rows + 1))
        return sparse.csr_matrix(entries, (n_rows, width))


@dataclass(frozen=True, kw_only=True)
class Rank(_Listed, Quantity):
    """Labels in an order, such as "low", "mid" and "high". Its values count the steps."""

    form = "rank"
    plural = "ranks"

    @classmethod
    def is_named_by(cls, declared: Any) -> bool:
        return isinstance(declared, list | tuple | range | np.ndarray)

    @classmethod
    def suits(cls, source: Source) -> bool:
        return source.column.order is not None

    @classmethod
    def learn(cls, source: Source) -> Coded:
        column = source.column
        if source.declared is None:
            order = column.order or []
            kind = cls(position=source.position, categories=order, retypes=source.format >= 3)
            return kind.standardised(kind.coordinates([column], {}), source.weights)

        order = list(map(folded, source.declared))
        if not order or len(set(order)) < len(order) or any(map(is_missing, order)):
            raise ValueError(
                f"column_kinds ranks column {quoted(column.name)} by "
                f"{reprlib.repr(source.declared)}. List each of its labels once, from the lowest "
                "to the highest, and no gap."
            )
        kind = cls(
            position=source.position, categories=order, folds=True, any_form=True, retypes=True
        )
        notes: Notes = {}
        values = kind.coordinates([column], notes)
        if notes:
            raise ValueError(notes.popitem()[1])
        return kind.standardised(values, source.weights)

    def coordinates(self, columns: Sequence[Column], notes: Notes) -> Floats:
        (column,) = columns
        ranks = self.look_up(column).astype(np.float64)
        unknown = ranks == len(self.categories)
        ranks[unknown] = np.nan

        # Only a list of the user's folds its labels, and only that can have left one out.
        if self.folds and unknown.any():
            labels, label_of_row = column.distinct
            unlisted = [labels[at] for at in np.unique(label_of_row[unknown]).tolist()]
            unlisted = [label for label in unlisted if folded(label) is not None]
            if unlisted:
                notes["unlisted", column.name] = (
                    f"Column {quoted(column.name)} has the labels {reprlib.repr(unlisted)}, which "
                    "its list in column_kinds lacks, so they have no rank. Add them there, or set "
                    "them to None."
                )
        return ranks[:, None]


def is_nearly_distinct(column: Column) -> bool:
    """Return whether a column of text hardly repeats, so that as labels no two rows are alike."""
    if column.kind != "text":
        return False
    labels, _ = column.distinct
    n_present = np.count_nonzero(~column.gaps)
    n_labels = len(labels) - (None in labels)
    return bool(n_present >= _MIN_ROWS_FOR_IDS and n_labels > _ID_SHARE * n_present)


def _as_duration(seconds: float) -> np.timedelta64:
    return np.timedelta64(round(seconds * 1e6), "us")


def _merged(name: Any, labels: list[Any], notes: Notes) -> list[Any]:
    """Return the distinct labels, less the numbers that are also there as text."""
    labels = list(dict.fromkeys(labels))
    texts = [label for label in labels if isinstance(label, str)]
    pair = look_alikes(texts)
    if pair:
        first, second = map(quoted, pair)
        notes["alike", name] = (
            f"Column {quoted(name)} has the labels {first} and {second}, which are kept apart. If "
            "they are one, spell them alike. If not, say so with astype('category')."
        )
    if set(map(type, labels)) <= {str, type(None)}:
        return labels
    find_twin = twin_finder(texts)
    return [label for label in labels if isinstance(label, str) or find_twin(label) is None]
