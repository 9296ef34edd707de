"""From X as it came to the matrix that kernels read."""

import reprlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from sksubmod._input.arguments import check_real
from sksubmod._input.kinds import (
    FORMAT,
    Coded,
    Kind,
    Place,
    Quantity,
    Source,
    Text,
    encode,
    encode_directions,
    is_prose,
    kind_named,
    learn_kind,
)
from sksubmod._input.labels import Labels, join_labels, label_columns
from sksubmod._input.oddities import (
    check_header,
    note_empty_rows,
    note_printed_vectors,
    note_row_numbers,
    note_saved_index,
    note_wild_values,
)
from sksubmod._input.table import Table
from sksubmod._utils.messages import Notes, give_notes, quoted
from sksubmod._utils.types import Floats, Indices, Matrix

# What a kernel takes X for: a matrix of "numbers" or of "similarities", a table whose columns are
# of "mixed" kinds, or a table of texts and vectors, of which only the "directions" count.
Mode = Literal["numbers", "similarities", "mixed", "directions"]


class Instructions(NamedTuple):
    """What the user has said about the columns. The first three are the selector's parameters."""

    group_by: Any = None
    column_kinds: Mapping[Any, Any] | None = None
    column_weights: Mapping[Any, float] | None = None
    spaced_by: Any = None  # the key of a `min_distance` by column

    @classmethod
    def of(
        cls, group_by: Any, column_kinds: Any, column_weights: Any, min_distance: Any
    ) -> "Instructions":
        """Return the instructions in the parameters of these names."""
        if not isinstance(min_distance, Mapping):
            return cls(group_by, column_kinds, column_weights)
        if len(min_distance) != 1:
            raise ValueError(
                f"min_distance has {len(min_distance)} keys, but takes one: a column, as in "
                "{'price': 10}, or a place, as in {('lat', 'lon'): 5}. A plain number is a "
                "distance over all the columns."
            )
        (spaced_by,) = min_distance
        return cls(group_by, column_kinds, column_weights, spaced_by)

    def kinds_by_position(self, table: Table) -> dict[tuple[int, ...], Any]:
        """Return `column_kinds`, checked and keyed by the positions of the columns."""
        declared: dict[tuple[int, ...], Any] = {}
        for key, kind in _items(self.column_kinds):
            positions = table.positions(key, "column_kinds")
            if len(positions) != kind_named(kind, key).n_columns:
                raise ValueError(
                    f"column_kinds has {quoted(key)}: {reprlib.repr(kind)}, but a 'place' takes "
                    "two columns, as in {('lat', 'lon'): 'place'}, and every other kind takes one."
                )
            named = [position for each in (*declared, positions) for position in each]
            if len(set(named)) < len(named):
                raise ValueError(f"column_kinds names {quoted(key)} twice. Give it one kind.")
            declared[positions] = kind
        return declared

    def weights_by_position(self, table: Table) -> dict[int, float]:
        """Return `column_weights`, checked and keyed by the positions of the columns."""
        return {
            position: check_real(f"column_weights[{key!r}]", weight)
            for key, weight in _items(self.column_weights)
            for position in table.positions(key, "column_weights")
        }

    def for_one_column(self) -> "Instructions":
        """Return the same for a table of just one column, whose name is no longer at hand."""
        kinds = dict(enumerate(kind for _, kind in _items(self.column_kinds)))
        weights = dict(enumerate(weight for _, weight in _items(self.column_weights)))
        group_by = None if self.group_by is None else 0
        spaced_by = None if self.spaced_by is None else 0
        return Instructions(group_by, kinds, weights, spaced_by)


NO_INSTRUCTIONS = Instructions()


@dataclass(frozen=True)
class Reading:
    """How to read X, as learned in `fit`."""

    label_columns: tuple[int, ...] = ()  # the positions that `group_by` names
    kinds: list[Kind] | None = None  # of the compared columns, unless X is a matrix of numbers
    compares_labels: bool = False  # as there is nothing else to compare
    format: int = FORMAT  # the one in which a stream began
    by_direction: bool = False  # the mode is "directions"
    spacing_columns: tuple[int, ...] = ()  # those that serve only for `min_distance`
    spacing_kind: Quantity | None = None  # of the column of a `min_distance` by column

    @classmethod
    def of(cls, table: Table, told: Instructions = NO_INSTRUCTIONS) -> "Reading":
        """Return a reading that knows which columns are compared, and has learned nothing yet."""
        label_columns = () if told.group_by is None else _group_columns(table, told.group_by)

        # The other columns say what is alike, unless the user has given this one a part too.
        spacing_columns: tuple[int, ...] = ()
        if told.spaced_by is not None:
            spaced = table.positions(told.spaced_by, "min_distance")
            if len(set(spaced)) < len(spaced):
                raise ValueError(
                    f"min_distance has {quoted(told.spaced_by)}, which names one column twice. A "
                    "place is a latitude and a longitude, as in {('lat', 'lon'): 5}."
                )
            named = {position for each in told.kinds_by_position(table) for position in each}
            named.update(told.weights_by_position(table))
            has_others = len({*spaced, *label_columns}) < table.width
            if has_others and named.isdisjoint(spaced):
                spacing_columns = spaced
        compares_labels = len(label_columns) == table.width
        return cls(label_columns, None, compares_labels, spacing_columns=spacing_columns)

    def learn(
        self,
        table: Table,
        mode: Mode,
        weights: Floats | None = None,
        told: Instructions = NO_INSTRUCTIONS,
        said: set[Any] | None = None,
    ) -> tuple["Reading", Matrix]:
        """Return the reading that these rows teach, and their features.

        `said` holds the topics of the warnings that a stream has given already, and grows.
        """
        notes: Notes = {}
        if mode in ("mixed", "directions"):
            learner = _Learner(table, weights, told, notes)
            reading, coded = learner.learn(replace(self, by_direction=mode == "directions"))
            X = reading.encode(coded)
        else:
            check_header(table)
            reading = self
            X = self.matrix(table)
            if mode == "numbers":
                note_saved_index(self.features(table), notes)
        if told.spaced_by is not None:
            reading = replace(reading, spacing_kind=self._learn_spacing(table, told, notes))
        give_notes(notes, said)
        return reading, X

    def _learn_spacing(self, table: Table, told: Instructions, notes: Notes) -> Quantity:
        positions = table.positions(told.spaced_by, "min_distance")
        usual = Place.keyword if len(positions) == 2 else None
        declared = told.kinds_by_position(table).get(positions, usual)
        columns = [table.column(position) for position in positions]
        source = Source(columns, positions, None, notes, declared, self.spacing_kind, self.format)
        coded = learn_kind(source)
        if coded is None or not isinstance(coded.kind, Quantity):
            raise ValueError(
                f"min_distance has the key {quoted(told.spaced_by)}, but that column is read as "
                "labels, which have no distance. Say what it holds in column_kinds or, for one "
                "pick of each label, name it in group_by and set group_limits=1."
            )
        return coded.kind

    @property
    def is_plain(self) -> bool:
        """Whether X itself is the matrix."""
        return not (self.label_columns or self.spacing_columns) and self.kinds is None

    def compared(self, table: Table) -> list[int]:
        """Return the positions of the columns that may be compared. Kinds count among these."""
        left_out = () if self.compares_labels else self.label_columns
        left_out += self.spacing_columns
        return [position for position in range(table.width) if position not in left_out]

    def features(self, table: Table) -> Table:
        """Return those columns as a table."""
        if self.label_columns or self.spacing_columns:
            return table.select(self.compared(table))
        return table

    def coded(self, table: Table, *, quiet: bool = False) -> list[tuple[Hashable, Coded]]:
        """Return the name and the values of each column that has a kind. A place has two names."""
        notes: Notes = {}
        compared = self.compared(table)
        named = []
        for kind in self.kinds or ():
            columns = [table.column(compared[position]) for position in kind.positions]
            names = tuple(column.name for column in columns)
            name = names[0] if len(names) == 1 else names
            named.append((name, Coded(kind, kind.read(columns, notes))))
        if not quiet:
            give_notes(notes)
        return named

    def encode(self, coded: list[Coded]) -> Matrix:
        """Return the features of some columns' values."""
        return encode_directions(coded) if self.by_direction else encode(coded)

    def matrix(self, table: Table, *, quiet: bool = False) -> Matrix:
        """Return the features of any rows, as kernels read them."""
        if self.kinds is None:
            return self.features(table).numbers()
        return self.encode([coded for _, coded in self.coded(table, quiet=quiet)])

    def names(self, table: Table, width: int) -> list[Any] | None:
        """Return the name of each of the matrix's `width` columns, if X has one for each."""
        if self.kinds is not None:
            return None
        names = self.features(table).names
        return names if len(names) == width else None

    def labels(self, table: Table) -> Labels | None:
        """Return the `group_by` columns, which hold labels even if those are 0 and 1."""
        if not self.label_columns:
            return None
        own = table.select(self.label_columns)
        columns = dict(zip(own.names or self.label_columns, own.series(), strict=True))
        return label_columns(columns, "group_by")

    def strata(self, *tables: Table) -> Indices | None:
        """Return each row's combination of `group_by` labels, numbered alike in all the tables."""
        labels = list(filter(None, map(self.labels, tables)))
        return join_labels(labels, "group_by").strata() if labels else None


class _Learner:
    """Finds the kind of each column of one table."""

    def __init__(
        self, table: Table, weights: Floats | None, told: Instructions, notes: Notes
    ) -> None:
        self._table = table
        self._row_weights = weights
        self._notes = notes
        self._column_weights = told.weights_by_position(table)
        self._declared = told.kinds_by_position(table)
        if told.spaced_by is not None:
            spaced = table.positions(told.spaced_by, "min_distance")
            if len(spaced) == 2:
                self._declared.setdefault(spaced, Place.keyword)

    def learn(self, reading: Reading) -> tuple[Reading, list[Coded]]:
        """Return `reading` with its kinds, and their values."""
        table = self._table
        coded, left_out = self._learn_columns(reading)

        # With nothing to compare, fall back on the columns that were set aside, and then on prose.
        if not coded and reading.spacing_columns:
            return self.learn(replace(reading, kinds=None, spacing_columns=()))
        if not coded and reading.label_columns and not reading.compares_labels:
            return self.learn(replace(reading, kinds=None, compares_labels=True))
        if not coded:
            self._declare_prose(left_out)
            return self.learn(reading)

        check_header(table)
        self._refuse_idle_settings(reading)
        if left_out:
            names = [table.name(position) for position in left_out]
            self._notes["ids", tuple(names)] = (
                f"kernel='mixed' leaves out the columns {reprlib.repr(names)}, whose text is "
                "nearly all distinct, like ids or names. To compare one by its wording, set "
                f"column_kinds={{{quoted(names[0])}: 'text'}}. If it is an id, drop it or give it "
                "a weight of 0 in column_weights."
            )
        if table.width > 1:
            counted = [at for at in range(table.width) if self._column_weights.get(at, 1)]
            note_empty_rows(map(table.column, counted), self._notes)
        return replace(reading, kinds=[each.kind for each in coded]), coded

    def _learn_columns(self, reading: Reading) -> tuple[list[Coded], list[int]]:
        """Return the columns that have a kind, and the positions of those that no kind suits."""
        table = self._table
        compared = reading.compared(table)
        among_compared = {position: at for at, position in enumerate(compared)}
        earlier = {kind.position: kind for kind in reading.kinds or ()}
        groups = {position: each for each in self._declared for position in each}

        # They go by name, so that the order of the table's columns plays no part.
        coded, left_out = [], []
        for position in sorted(compared, key=lambda at: str(table.name(at, among_compared[at]))):
            positions = groups.get(position, (position,))
            weight = min(self._column_weights.get(at, np.inf) for at in positions)
            if position != positions[0] or not weight or set(positions) - among_compared.keys():
                continue
            source = Source(
                columns=[table.column(at) for at in positions],
                positions=[among_compared[at] for at in positions],
                weights=self._row_weights,
                notes=self._notes,
                declared=self._declared.get(positions),
                earlier=earlier.get(among_compared[position]),
                format=reading.format,
                by_direction=reading.by_direction,
            )
            learned = learn_kind(source)
            if source.column.kind == "text" and source.declared is None:
                note_printed_vectors(source.column, self._notes)
            if learned is None:
                left_out.append(position)
                continue

            # A column that the user has given a weight or a kind is meant as it is.
            if weight == np.inf and source.declared is None:
                note_wild_values(source.column.name, learned.values, learned.kind.form, self._notes)
                if len(compared) > 1:
                    note_row_numbers(source.column, self._notes)
            weight = 1.0 if weight == np.inf else weight
            coded.append(_weighted(learned, weight, source.column.name, reading.by_direction))
        return coded, left_out

    def _declare_prose(self, left_out: list[int]) -> None:
        """Take the columns of prose for text, or say why there is nothing to compare."""
        table = self._table
        if not left_out:
            raise ValueError(
                "Every one of column_weights is 0. Give at least one column a positive weight."
            )
        table.refuse_wrong_separator()
        prose = [position for position in left_out if is_prose(table.column(position))]
        if not prose:
            names = [table.name(position) for position in left_out]
            raise ValueError(
                f"Every column of X is text that is nearly all distinct ({reprlib.repr(names)}), "
                "like ids or names, so no two rows are alike. To compare one by its wording, set "
                f"column_kinds={{{quoted(names[0])}: 'text'}}."
            )
        self._declared.update({(position,): Text.keyword for position in prose})

    def _refuse_idle_settings(self, reading: Reading) -> None:
        if reading.compares_labels:
            return
        given = {at: "column_kinds" for positions in self._declared for at in positions}
        given |= {at: "column_weights" for at, weight in self._column_weights.items() if weight}
        for position in reading.label_columns:
            if position in given:
                raise ValueError(
                    f"{given[position]} has {quoted(self._table.name(position))}, which group_by "
                    "takes out of the comparison. To use a column for both, pass it as "
                    "group_labels."
                )


def _weighted(coded: Coded, weight: float, name: Hashable, by_direction: bool) -> Coded:
    """Return a column whose features count `weight` times in a squared distance."""
    kind = coded.kind
    if by_direction and not kind.has_direction:
        raise ValueError(
            f"kernel='cosine' with column_kinds compares only texts and vectors, but column "
            f"{quoted(name)} is read as {kind.form}. Set kernel='mixed', or give that column a "
            "weight of 0 in column_weights."
        )
    unit = 1.0 if by_direction else kind.scale
    return Coded(replace(kind, scale=unit * weight**0.5), coded.values)


def _items(mapping: Mapping[Any, Any] | None) -> list[tuple[Any, Any]]:
    """Return the entries of a dict, or of a pandas Series, which has no truth value."""
    return [] if mapping is None else list(mapping.items())


def _group_columns(table: Table, group_by: Any) -> tuple[int, ...]:
    if getattr(group_by, "shape", ()):
        raise ValueError(
            "group_by takes the names of columns of X, not their values. Give the names as a plain "
            "list, or call fit(X, group_labels=...)."
        )
    several = isinstance(group_by, list | tuple) and group_by not in table.names
    keys = group_by if several else [group_by]
    hint = ", or a list of them. For labels that are not in X, use group_labels"
    positions = [table.position(key, "group_by", hint) for key in keys]
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(
            f"group_by={group_by!r} must name one or more of X's {table.width} feature(s), each "
            "once."
        )
    return tuple(positions)
