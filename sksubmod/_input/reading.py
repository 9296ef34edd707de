"""From X as it came to the matrix that kernels read: less `group_by`, and encoded if "mixed"."""

import reprlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from sksubmod._input.arguments import check_real
from sksubmod._input.encoding import Coded, ColumnCode, encode, learn_column, read_coded
from sksubmod._input.labels import Labels, join_labels, label_columns
from sksubmod._input.mistaken_distances import check_precomputed
from sksubmod._input.oddities import (
    check_header,
    note_empty_rows,
    note_printed_vectors,
    note_row_numbers,
    note_saved_index,
    note_wild_value,
)
from sksubmod._input.table import Table
from sksubmod._utils.messages import Notes, warn
from sksubmod._utils.types import Floats, Indices, Matrix


@dataclass(frozen=True)
class Reading:
    """How to read X, as learned in `fit`."""

    label_columns: tuple[int, ...] = ()  # the positions that `group_by` names
    codes: list[ColumnCode] | None = None  # under kernel="mixed"
    compares_labels: bool = False  # as there is nothing else to compare
    literal: bool = False  # all text is labels as it stands, as in a stream of format 2

    @classmethod
    def of(cls, table: Table, group_by: Any) -> "Reading":
        """Just find the `group_by` columns."""
        positions = () if group_by is None else _group_columns(table, group_by)
        return cls(positions, compares_labels=len(positions) == table.width)

    def learn(
        self,
        table: Table,
        kernel: Any,
        weights: Floats | None = None,
        column_weights: Mapping[Any, float] | None = None,
        said: set[Any] | None = None,
    ) -> tuple["Reading", Matrix]:
        """Learn any encoding, and give the matrix too. A stream has `said` some things before."""
        notes: Notes = {}
        column_weights = {} if column_weights is None else dict(column_weights.items())
        check_header(table)
        if kernel == "mixed":
            reading, coded = self.learn_codes(table, weights, column_weights, notes)
            X = encode(coded)
        elif column_weights:
            raise ValueError(
                f"column_weights goes with kernel='mixed', not {kernel!r}. Set that kernel, or "
                "multiply the columns yourself."
            )
        else:
            reading, X = self, self.matrix(table)
            if kernel != "precomputed":
                note_saved_index(self.features(table), notes)
        _give(notes, set() if said is None else said)
        return reading, X

    def learn_codes(
        self, table: Table, weights: Floats | None, given: Mapping[Any, float], notes: Notes
    ) -> tuple["Reading", list[Coded]]:
        """The codes are ordered by column name, so that the table's order plays no part."""
        factors = {
            _position(table, key, "column_weights"): check_real(f"column_weights[{key!r}]", weight)
            for key, weight in given.items()
        }
        places, known = self._places(table), {code.position: code for code in self.codes or ()}
        coded, ids = [], []
        for position in sorted(range(len(places)), key=lambda i: str(table.name(places[i], i))):
            if not (factor := factors.get(places[position], 1.0)):
                continue
            column = table.column(places[position])
            learned = learn_column(
                position, column, weights, notes, known.get(position), self.literal
            )
            if column.kind == "text":
                note_printed_vectors(column, notes)
            if learned is None:
                ids.append(column.name)
                continue
            if places[position] not in factors:
                note_wild_value(column.name, learned, notes)
                if len(places) > 1:
                    note_row_numbers(column, notes)
            code = replace(learned.code, scale=learned.code.scale * factor**0.5)
            coded.append(learned._replace(code=code))
        if not coded and len(places) < table.width:
            on_labels = replace(self, codes=None, compares_labels=True)
            return on_labels.learn_codes(table, weights, given, notes)
        if not coded:
            raise ValueError(
                f"Every column of X is text that is nearly all distinct ({reprlib.repr(ids)}), so "
                "no two rows are alike. Turn free text into vectors first, as with TfidfVectorizer."
                if ids
                else "Every one of column_weights is 0. Give at least one column a positive weight."
            )
        if idle := [
            table.name(at) for at, factor in factors.items() if factor and at not in places
        ]:
            raise ValueError(
                f"column_weights has {idle[0]!r}, which group_by takes out of the comparison. To "
                "use a column for both, pass it as group_labels."
            )
        if ids:
            notes["ids", tuple(ids)] = (
                f"kernel='mixed' leaves out the columns {reprlib.repr(ids)}, whose text is nearly "
                "all distinct, like ids or names. Drop them or give them column_weights of 0 to "
                "say so, or turn free text into vectors."
            )
        if table.width > 1:
            counted = (at for at in range(table.width) if factors.get(at, 1))
            note_empty_rows(map(table.column, counted), notes)
        return replace(self, codes=[each.code for each in coded]), coded

    @property
    def is_plain(self) -> bool:
        """Whether X is the matrix."""
        return not self.label_columns and self.codes is None

    def _places(self, table: Table) -> list[int]:
        left_out = () if self.compares_labels else self.label_columns
        return [i for i in range(table.width) if i not in left_out]

    def features(self, table: Table) -> Table:
        """The columns by which rows are compared."""
        return table.select(self._places(table)) if self.label_columns else table

    def coded(self, table: Table, *, quiet: bool = False) -> list[tuple[Hashable, Coded]]:
        """Under "mixed", the name and the values of each column that is compared."""
        notes: Notes = {}
        places = self._places(table)
        columns = [(table.column(places[code.position]), code) for code in self.codes or ()]
        coded = [(column.name, read_coded(column, code, notes)) for column, code in columns]
        _give({} if quiet else notes, set())
        return coded

    def matrix(self, table: Table, *, quiet: bool = False) -> Matrix:
        """The features of any rows, as kernels read them."""
        if self.codes is None:
            return self.features(table).numbers()
        return encode([coded for _, coded in self.coded(table, quiet=quiet)])

    def names(self, table: Table, width: int) -> list[Any] | None:
        """The name of each column of the matrix, if X has one for each."""
        names = self.features(table).names
        return names if self.codes is None and len(names) == width else None

    def labels(self, table: Table) -> Labels | None:
        """The `group_by` columns, which hold labels even if those are 0 and 1."""
        if not self.label_columns:
            return None
        own = table.select(self.label_columns)
        columns = dict(zip(own.names or self.label_columns, own.series(), strict=True))
        return label_columns(columns, "group_by")

    def strata(self, *tables: Table) -> Indices | None:
        """Each row's combination of `group_by` labels, numbered alike through all the tables."""
        labels = list(filter(None, map(self.labels, tables)))
        return join_labels(labels, "group_by").strata() if labels else None


def _give(notes: Notes, said: set[Any]) -> None:
    for topic, message in notes.items():
        if topic not in said:
            warn(message)
    said.update(notes)


def read_table(X: Any, kernel: Any, group_by: Any = None) -> Table:
    """X as it is fitted: rows, or under kernel="precomputed" a square of similarities."""
    if kernel != "precomputed":
        return Table(X)
    if group_by is not None:
        raise ValueError(
            "group_by names columns of X, but under kernel='precomputed' those are "
            "similarities. Pass fit(K, group_labels=...) instead."
        )
    return check_precomputed(X)


def _position(table: Table, key: Any, name: str) -> int:
    """The column that has this name, or else this position."""
    names, width = table.names, table.width
    if isinstance(key, Hashable) and names.count(key) == 1:
        return names.index(key)
    if isinstance(key, Integral) and not isinstance(key, bool) and -width <= int(key) < width:
        return int(key) % width
    known = f"the columns {reprlib.repr(names)}" if names else f"{width} columns and no names"
    more = ", or a list of them. For labels that are not in X, use group_labels"
    raise ValueError(
        f"{name} has {reprlib.repr(key)}, but X has {known}. Give the name or position of one "
        f"column{more * (name == 'group_by')}. In a Pipeline, set_output(transform='pandas') keeps "
        "the names."
    )


def _group_columns(table: Table, group_by: Any) -> tuple[int, ...]:
    if getattr(group_by, "shape", ()):
        raise ValueError(
            "group_by takes the names of columns of X, not their values. Give the names as a plain "
            "list, or call fit(X, group_labels=...)."
        )
    several = isinstance(group_by, list | tuple) and group_by not in table.names
    positions = [_position(table, key, "group_by") for key in (group_by if several else [group_by])]
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(
            f"group_by={group_by!r} must name one or more of X's {table.width} feature(s), each "
            "once."
        )
    return tuple(positions)
