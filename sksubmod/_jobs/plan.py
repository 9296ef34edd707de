"""Which columns a job compares, and how: the user's word first, and guesses for the rest."""

import reprlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._input.containers import in_library_of
from sksubmod._input.joining import join_rows
from sksubmod._input.kinds import Place, Text, Vector, is_nearly_distinct, kind_named
from sksubmod._input.oddities import note_printed_vectors
from sksubmod._input.reading import Instructions, Reading
from sksubmod._input.table import Table
from sksubmod._jobs.guesses import Guesser
from sksubmod._utils.linalg import spread_rows, unit_rows
from sksubmod._utils.messages import Notes, give_notes, quoted
from sksubmod._utils.types import Indices, Matrix
from sksubmod.kernels._similarity import KernelChoice, Similarity, kernel_facts

_MIN_ROWS_TO_LEARN = 2000
_MAX_LISTED_COLUMNS = 12


class Wishes(NamedTuple):
    """The arguments of these names, which all four functions take."""

    columns: Any = None
    ignore: Any = None
    column_kinds: Mapping[Any, Any] | None = None
    column_weights: Mapping[Any, float] | None = None


class Encoded(NamedTuple):
    """Some rows as a plan compares them."""

    table: Table  # the columns that the reading goes by
    reading: Reading
    similarity: Similarity
    X: Matrix

    @property
    def points(self) -> Matrix:
        """The rows as points, between which the straight line is what counts."""
        return unit_rows(self.X) if self.similarity.distance.by_direction else self.X


@dataclass(frozen=True)
class Plan:
    """How the rows of one table are compared. Columns go by their positions in that table.

    The *layer below* is the selector, or the `Reading` that encodes the rows. A column that is left
    out may still be passed to it, with a weight of 0.
    """

    table: Table
    kernel: Any
    passed: list[int]  # the columns that the layer below gets
    left_out: dict[int, str] = field(default_factory=dict)  # each with the reason
    kinds: dict[tuple[int, ...], Any] = field(default_factory=dict)
    weights: dict[int, float] = field(default_factory=dict)
    spaced: tuple[int, ...] = ()  # the columns of a `min_distance` by column
    names: tuple[int, ...] = ()  # the columns of names that are compared as text

    def instructions(self) -> Instructions:
        """Return what to tell the layer below about the columns `passed`."""
        weights = self.weights | dict.fromkeys(self.left_out, 0.0)
        column_kinds = {self._key(positions): kind for positions, kind in self.kinds.items()}
        column_weights = {self._key((at,)): weights[at] for at in self.passed if at in weights}
        return Instructions(
            column_kinds=column_kinds or None,
            column_weights=column_weights or None,
            spaced_by=self._key(self.spaced) if self.spaced else None,
        )

    def narrowed(self) -> "Plan":
        """Return the same plan, passing on only the columns that it needs."""
        needed = [at for at in self.passed if at not in self.left_out or at in self.spaced]
        return replace(self, passed=needed)

    def stack(self, table: Table, others: Mapping[str, Table]) -> Table:
        """Return the columns `passed` of some rows, and under them those of the other tables."""
        own = table.select(self.passed)
        if not others:
            return own
        parts = [matching(self.table, self.passed, other, name) for name, other in others.items()]
        converted = [in_library_of(own.data, part.data) for part in parts]
        return Table(join_rows([own.data, *converted]))

    def encode(self, table: Table) -> Encoded:
        """Return the features of a table that has the columns `passed`."""
        choice = KernelChoice.of(self.kernel, table, self.instructions())
        reading, X = Reading.of(table, choice.told).learn(table, choice.mode, told=choice.told)
        return Encoded(table, reading, Similarity.of(X, choice.kernel, "scale"), X)

    def encode_sample(self, table: Table, rows: Indices) -> Encoded:
        """Return what `encode` does, but with the features of only `rows`, which must be sorted."""
        # A few rows alone would not show how the columns are to be read.
        seen = np.union1d(rows, spread_rows(table.n, _MIN_ROWS_TO_LEARN))
        encoded = self.encode(table.rows(seen))
        return encoded._replace(X=encoded.X[seen.searchsorted(rows)])

    def describe(self, reading: Reading, table: Table) -> list[str]:
        """Return lines on what was compared and what was left out. `reading` goes by `table`."""
        if self.table.is_texts:
            return ["Compared: the texts."]
        if not kernel_facts(self.kernel).has_features:
            return ["Compared: by the similarities given."]

        compared = [self.passed[at] for at in reading.compared(table)]
        if reading.kinds is None:
            by_direction = kernel_facts(self.kernel).distance.ignores_length
            form = "vectors, by their cosine" if by_direction else "numbers on their own scales"
            lines = [f"Compared: {self._listed(compared)}, as {form}."]
        else:
            by_form: dict[str, list[int]] = {}
            for kind in sorted(reading.kinds, key=lambda kind: kind.position):
                positions = [compared[at] for at in kind.positions]
                by_form.setdefault(kind.plural, []).extend(positions)
            phrases = [f"{self._listed(columns)} as {form}" for form, columns in by_form.items()]
            lines = [f"Compared: {'; '.join(phrases)}."]

        if self.spaced:
            lines.append(f"Kept apart by: {self._listed(self.spaced)}.")

        by_reason: dict[str, list[int]] = {}
        for position, reason in sorted(self.left_out.items()):
            by_reason.setdefault(reason, []).append(position)
        phrases = [f"{self._listed(columns)} ({reason})" for reason, columns in by_reason.items()]
        if phrases:
            lines.append(f"Left out: {'; '.join(phrases)}.")
        return lines

    def _listed(self, positions: Iterable[int]) -> str:
        """Return the names of some columns in words, cut short if they are many."""
        if self.table.names:
            names = [quoted(self.table.name(position)) for position in positions]
        else:
            names = [f"column {position}" for position in positions]
        if len(names) > _MAX_LISTED_COLUMNS:
            return f"{', '.join(names[:3])} and {len(names) - 3:,} more"
        return ", ".join(names)

    def _key(self, positions: tuple[int, ...]) -> Hashable:
        """Return how the layer below is told of these columns: by name, where that is clear."""
        names = self.table.names
        keys = []
        for position in positions:
            if names and names.count(names[position]) == 1:
                keys.append(names[position])
            else:
                keys.append(self.passed.index(position))
        return keys[0] if len(keys) == 1 else tuple(keys)


def plan_for(
    table: Table,
    wishes: Wishes,
    *,
    kernel: Any = "auto",
    min_distance: Any = None,
    aside: Mapping[int, str] | None = None,
    for_duplicates: bool = False,
) -> Plan:
    """Return the plan for a table. `aside` has the columns that the job uses otherwise, and why."""
    everything = list(range(table.width))
    if not kernel_facts(kernel).has_features:
        return Plan(table, kernel, everything)
    planner = _Planner(table, wishes, min_distance, aside or {})
    if table.names or table.is_texts or not table.holds_only_numbers():
        planner.guess_roles(for_duplicates)
    return planner.plan(kernel, for_duplicates)


class _Planner:
    """Works a plan out in three steps: the user's wishes, then `guess_roles`, then `plan`."""

    def __init__(
        self, table: Table, wishes: Wishes, min_distance: Any, aside: Mapping[int, str]
    ) -> None:
        self._table = table
        self._guesser = Guesser(table)
        told = Instructions.of(None, wishes.column_kinds, wishes.column_weights, min_distance)
        self._kinds = told.kinds_by_position(table)
        self._weights = told.weights_by_position(table)
        self._spaced: tuple[int, ...] = ()
        if told.spaced_by is not None:
            self._spaced = table.positions(told.spaced_by, "min_distance")
        self._name_columns: list[int] = []  # they hold names, such as people's
        self._embedding: dict[int, float] = {}  # the columns of one embedding, and their variances

        # A column that the user has named in any way is compared, whatever it looks like.
        chosen = None if wishes.columns is None else positions_of(table, wishes.columns, "columns")
        self._named = {*(chosen or ()), *self._weights}
        self._named.update(position for positions in self._kinds for position in positions)

        self._left_out = {at: reason for at, reason in aside.items() if at not in self._named}
        unwanted = [at for at, weight in self._weights.items() if not weight]
        if wishes.ignore is not None:
            unwanted += positions_of(table, wishes.ignore, "ignore")
        if chosen is not None:
            unwanted += set(range(table.width)) - set(chosen)
        self._left_out |= dict.fromkeys(unwanted, "as asked")
        if not self._compared():
            raise ValueError(
                "No column is left to compare the rows by. Name at least one in columns, and leave "
                "it out of ignore."
            )

    def _compared(self) -> list[int]:
        return [at for at in range(self._table.width) if at not in self._left_out]

    def guess_roles(self, for_duplicates: bool) -> None:
        """Find the text, the places, and the columns that only tell the rows apart."""
        table = self._table
        table.refuse_wrong_separator()
        declared = {position for positions in self._kinds for position in positions}
        if table.is_texts:
            self._kinds.setdefault((0,), Text.keyword)
            return

        # First find the columns that only make sense together: an embedding, and places.
        undeclared = [at for at in self._compared() if at not in {*declared, *self._spaced}]
        unweighted = [at for at in undeclared if at not in self._weights]
        self._embedding = self._guesser.embedding(unweighted)
        undeclared = [at for at in undeclared if at not in self._embedding]
        for pair in self._guesser.places(undeclared):
            self._kinds[pair] = Place.keyword
            undeclared = [at for at in undeclared if at not in pair]

        # Then judge each of the others by itself.
        notes: Notes = {}
        identifiers: dict[int, str] = {}
        for position in undeclared:
            role = self._guesser.role(position)
            column = self._guesser.column(position)
            if column.kind == "text":
                note_printed_vectors(column, notes)
            if role == "vectors":
                self._kinds[position,] = Vector.keyword
            elif role == "prose":
                self._kinds[position,] = Text.keyword
            elif role == "names" and for_duplicates:
                self._kinds[position,] = Text.keyword
                self._name_columns.append(position)
            elif role in ("row numbers", "key") or (role == "names" and is_nearly_distinct(column)):
                identifiers[position] = "a key" if role == "key" else role
        give_notes(notes)

        # Identifiers are compared after all if the user has named them, or if there is no other.
        has_only_identifiers = set(identifiers) == set(self._compared())
        for position, reason in identifiers.items():
            if not (has_only_identifiers or position in self._named):
                self._left_out[position] = reason
            elif is_nearly_distinct(self._guesser.column(position)):
                self._kinds[position,] = Text.keyword
            else:
                self._weights.setdefault(position, 1.0)

    def plan(self, kernel: Any, for_duplicates: bool) -> Plan:
        """Return the plan, with the kernel that suits the compared columns unless one is named."""
        may_go_by_direction = kernel == "auto" or kernel_facts(kernel).distance.ignores_length
        if for_duplicates and may_go_by_direction and not self._spaced:
            self._keep_only_directions()
        compared = self._compared()
        needed = {*compared, *self._spaced}
        kinds = {columns: kind for columns, kind in self._kinds.items() if set(columns) <= needed}
        weights = {at: weight for at, weight in self._weights.items() if at in compared}
        if kernel == "auto":
            kernel = self._kernel(kinds, bool(weights), for_duplicates)

        # Under a kernel for numbers, what is not compared must not be passed.
        has_directions = all(kind_named(kind, at).has_direction for at, kind in kinds.items())
        facts = kernel_facts(kernel)
        reads_directions = facts.distance.ignores_length and bool(kinds) and has_directions
        by_column = facts.reads == "mixed" or reads_directions
        plan = Plan(
            self._table,
            kernel,
            passed=list(range(self._table.width)),
            left_out=self._left_out,
            spaced=self._spaced,
        )
        if not by_column:
            declared = {at: kind for at, kind in kinds.items() if self._named.issuperset(at)}
            return replace(plan, kinds=declared, weights=weights).narrowed()

        # The columns of an embedding keep their proportions, and weigh as one between them.
        total = sum(self._embedding.values())
        weights |= {at: each / total for at, each in self._embedding.items() if at in compared}
        names = tuple(at for at in self._name_columns if at in compared)
        return replace(plan, kinds=kinds, weights=weights, names=names)

    def _keep_only_directions(self) -> None:
        """Leave out all but the prose and the vectors, unless the user has named another column.

        Two rows with the same prose or vectors are duplicates, whatever else they hold.
        """
        compared = self._compared()
        directions = []
        for positions, kind in self._kinds.items():
            position = positions[0]
            is_eligible = position in compared and position not in self._name_columns
            if is_eligible and kind_named(kind, positions).has_direction:
                directions.append(position)

        embedding = list(self._embedding)
        if not directions and embedding and self._guesser.has_directions(embedding):
            directions = embedding

        others = [at for at in compared if at not in directions]
        if directions and self._named.isdisjoint(others):
            self._left_out |= dict.fromkeys(others, "the text or the vectors decide")

    def _kernel(
        self, kinds: dict[tuple[int, ...], Any], weighted: bool, for_duplicates: bool
    ) -> str:
        """Return the name of the kernel that suits the compared columns."""
        table = self._table
        compared = self._compared()
        directions = [at for at, kind in kinds.items() if kind_named(kind, at).has_direction]
        if len(directions) == len(compared) and (for_duplicates or table.is_texts):
            return "cosine"
        if kinds or weighted or len(self._spaced) == 2:
            return "mixed"

        # An array, or a table of one embedding, is on the scale that its owner gave it.
        if sparse.issparse(table.data):
            return "cosine"
        is_matrix = not table.names or set(compared) == set(self._embedding)
        if not (is_matrix and _has_no_gap(table.select(compared))):
            return "mixed"
        return "cosine" if for_duplicates and self._guesser.has_directions(compared) else "rbf"


def positions_of(table: Table, keys: Any, setting: str) -> list[int]:
    """Return the positions of one column, or of each of a collection of columns."""
    is_one = isinstance(keys, Hashable) and (keys in table.names or not isinstance(keys, Iterable))
    if is_one or isinstance(keys, str):
        keys = [keys]
    return [position for key in keys for position in table.positions(key, setting)]


def matching(table: Table, positions: Sequence[int], other: Table, name: str) -> Table:
    """Return the columns of the argument `name` that match some columns of the data."""
    alike_in_names = bool(table.names) == bool(other.names)
    alike_in_storage = sparse.issparse(table.data) == sparse.issparse(other.data)
    if not (alike_in_names and alike_in_storage):
        form = "a table with named columns" if table.names else f"a {type(table.data).__name__}"
        if table.is_texts:
            form = "a list of texts"
        raise ValueError(f"{name} must be of the same form as the data, which is {form}.")
    if not table.names:
        if other.width != table.width:
            raise ValueError(
                f"{name} has {other.width:,} columns, but the data has {table.width:,}. With no "
                "names to go by, they must have the same columns in the same order."
            )
        return other.select(positions)

    wanted = [table.names[position] for position in positions]
    missing = [each for each in wanted if other.names.count(each) != 1]
    if missing:
        raise ValueError(
            f"{name} must have each of the columns {reprlib.repr(missing)} once, as the data does. "
            "Add them there, or name them in ignore."
        )
    return other.select([other.names.index(each) for each in wanted])


def _has_no_gap(table: Table) -> bool:
    """Return whether every cell of a table is a number."""
    if not table.holds_only_numbers():
        return False

    # That has ruled out gaps in a frame, but not NaN in an array of floats.
    if table.names or table.data.dtype.kind != "f":
        return True
    return not np.isnan(table.data.sum())
