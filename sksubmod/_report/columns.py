"""Read the columns of some tables as a report shows them: in the user's own units and spelling."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._input.columns import Column, is_missing
from sksubmod._input.containers import series_of, take_columns, take_rows
from sksubmod._input.kinds import Coded, Place, Quantity, Text, Time
from sksubmod._input.kinds.texts import Embedding
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._input.text.spelling import learn_spelling, shown_as
from sksubmod._near.distances import EARTH_RADIUS, GreatCircle
from sksubmod._report.drawing import number
from sksubmod._utils.linalg import stack_rows
from sksubmod._utils.types import Floats, Indices, Matrix

_CELLS_PER_TEXT = 1000  # reading one text takes about as long as this many numbers do
_CELLS_PER_EMBEDDING = 20_000  # a model is slower still
_SECONDS_PER_DAY = 86_400
_UNSEEN = "(not seen in fit)"


class _Compared(NamedTuple):
    """One compared column of one table."""

    name: Hashable
    positions: tuple[int, ...]  # in the table; a place has two
    kind: str  # as the report's "read_as" has it
    values: np.ndarray  # a row of numbers for each cell, or the number of its label
    categories: list[Any] | None


@dataclass(frozen=True)
class Columns:
    """The compared columns of some rows. Columns of numbers come first, then columns of labels.

    A vector, a text or a place takes several columns of `numbers`. Since their mean would tell a
    reader nothing, a text and a place also have a figure: a length, or a distance in km.
    """

    names: list[Hashable]
    read_as: list[str]
    positions: set[int]  # of all these columns in the table
    numbers: Matrix  # NaN is a gap
    number_starts: Indices  # where each column of numbers starts in `numbers`
    figures: dict[int, Floats]  # for each text and place, by its position in `names`
    labels: list[list[Any]]  # for each column of labels; None is a gap
    codes: Indices  # each row's label in each column, numbered on from one column to the next
    places: Floats | None = None  # each row's point on the globe, if the table has a place

    @property
    def n_numeric(self) -> int:
        """The number of columns that hold numbers."""
        return len(self.number_starts)

    @property
    def label_starts(self) -> Indices:
        """The code of each column's first label, and then the number of all labels."""
        return np.cumsum([0, *map(len, self.labels)])


def read_columns(reading: Reading, tables: Sequence[Table]) -> tuple[Columns, Matrix]:
    """Return the columns of the tables' rows, one table after another, and the encoded rows."""
    if reading.kinds is None:
        points = _stacked([reading.matrix(table, quiet=True) for table in tables])
        columns = _plain_columns(reading, tables[0], points)
    else:
        compared, blocks = zip(*(_read(reading, table) for table in tables), strict=True)
        points = _stacked(blocks)
        columns = _mixed_columns(tables, compared)
    return replace(columns, places=_places(reading, tables, columns)), points


def cost_per_row(reading: Reading, table: Table) -> float:
    """Return about how long one row takes to read, as a number of plain cells."""
    if sparse.issparse(table.data):
        return float(max(table.data.nnz / table.n, 1))
    if reading.kinds is None:
        return int(reading.matrix(some_rows(table, np.arange(1)), quiet=True).shape[1])

    cost = 0
    for kind in reading.kinds:
        if isinstance(kind, Text):
            cost += _CELLS_PER_TEXT
        elif isinstance(kind, Embedding):
            cost += _CELLS_PER_EMBEDDING
        else:
            cost += len(kind.mean) if isinstance(kind, Quantity) else 1
    return cost


def no_columns(n_rows: int) -> Columns:
    """Return the columns of rows that are known only by their similarities."""
    nothing = np.empty((n_rows, 0), np.intp)
    return Columns([], [], set(), nothing.astype(float), np.arange(0), {}, [], nothing)


def some_rows(table: Table, rows: Indices) -> Table:
    """Return a table of these rows, which must be sorted and distinct."""
    return table if len(rows) == table.n else Table(table.take(rows))


def cells_of(table: Table, position: int, rows: Indices) -> list[Any]:
    """Return some cells of one column as plain Python values, with None for a gap."""
    (series,) = series_of(take_rows(take_columns(table.data, [position]), rows))
    return [_plain(cell) for cell in series]


def other_columns(
    reading: Reading, table: Table, columns: Columns
) -> dict[Hashable, dict[Hashable, Any]]:
    """Return an entry for each column of the table that is not compared."""
    if reading.is_plain:
        return {}

    entries = {}
    for position in range(table.width):
        if position in columns.positions:
            continue

        entry: dict[Hashable, Any] = {"read_as": "left out"}
        if position in reading.label_columns:
            entry["read_as"] = "group"
        elif position in reading.spacing_columns:
            entry["read_as"] = "spacing"

        # A column that was left out may hold anything, even cells that cannot be read.
        with suppress(TypeError, ValueError):
            entry["gaps"] = float(table.column(position).gaps.mean())
        entries[table.name(position)] = entry
    return entries


def mean_in_words(mean: float, read_as: str, deviation: float = np.inf) -> str:
    """Return a column's mean in its own units. `deviation` says how finely a date is shown."""
    if np.isnan(mean):
        return ""
    if read_as == "date":
        unit = "D" if deviation > 2 * _SECONDS_PER_DAY else "m"
        moment = np.datetime64(round(mean), "s").astype(f"M8[{unit}]")
        return str(moment).replace("T", " ")
    if read_as == "seconds":
        return _span_in_words(mean)
    if read_as == "text":
        return f"{number(mean)} chars"
    if read_as == "place":
        return f"{number(mean)} km"
    return number(mean)


def _stacked(blocks: Sequence[Matrix]) -> Matrix:
    """Return the rows of all blocks. A single block is not copied."""
    return blocks[0] if len(blocks) == 1 else stack_rows(blocks)


def _plain(cell: Any) -> Any:
    if hasattr(cell, "as_py"):  # a pyarrow scalar
        cell = cell.as_py()
    elif hasattr(cell, "to_list"):  # a list in a polars column
        cell = cell.to_list()
    elif isinstance(cell, np.generic) and cell.dtype.kind in "biufU":
        cell = cell.item()
    return None if not sparse.issparse(cell) and is_missing(cell) else cell


def _span_in_words(seconds: float) -> str:
    if abs(seconds) >= 3 * _SECONDS_PER_DAY:
        return f"{number(seconds / _SECONDS_PER_DAY)} days"
    if abs(seconds) < 60:
        return f"{number(seconds)} s"

    sign = "-" if seconds < 0 else ""
    minutes, rest = divmod(round(abs(seconds)), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{sign}{hours}:{minutes:02}:{rest:02}"


def _plain_columns(reading: Reading, table: Table, points: Matrix) -> Columns:
    """Return the columns of a matrix, each of which is a number."""
    n_rows, width = points.shape
    positions = reading.compared(table)

    names: list[Hashable] = list(range(width))
    if len(positions) == width:
        names = [table.name(position) for position in positions]

    no_codes = np.empty((n_rows, 0), np.intp)
    starts = np.arange(width)
    return Columns(names, ["number"] * width, set(positions), points, starts, {}, [], no_codes)


def _read(reading: Reading, table: Table) -> tuple[list[_Compared], Matrix]:
    """Return the compared columns in the table's order, and the encoded rows."""
    # The fit has already said all there is to say about these cells.
    coded = reading.coded(table, quiet=True)

    compared = [_compared(reading, table, name, column) for name, column in coded]
    compared.sort(key=lambda column: column.positions)
    return compared, reading.encode([column for _, column in coded])


def _compared(reading: Reading, table: Table, name: Hashable, coded: Coded) -> _Compared:
    """Return one column as the kind that a reader would take it for."""
    kind, values = coded
    in_table = reading.compared(table)
    positions = tuple(in_table[position] for position in kind.positions)
    name = "text" if table.is_texts else name

    # Ranges such as "18-24" are compared as numbers, but the mean of their ranks says nothing.
    spelling = getattr(kind, "spelling", None) or {}
    if spelling.get("shows") == "rank":
        ranks = values.round().clip(0, len(spelling["ranges"]) - 1)
        return _Compared(name, positions, "rank", ranks, list(map(tuple, spelling["ranges"])))

    form = kind.form
    if isinstance(kind, Time):
        form = "date" if _holds_dates(kind, table.column(positions[0])) else "seconds"
    elif isinstance(kind, Embedding):
        form = "text" if table.column(positions[0]).kind == "text" else "vector"
    return _Compared(name, positions, form, values, getattr(kind, "categories", None))


def _holds_dates(kind: Time, column: Column) -> bool:
    """Return whether a column of times holds dates, as opposed to durations or times of day."""
    shows = kind.shows

    # A selector that an earlier release stored did not learn this.
    if shows is None:
        learned = learn_spelling(column, None, {})
        shows = learned[0].get("shows") if learned else shown_as(column)
    return shows in ("date", None)


def _places(reading: Reading, tables: Sequence[Table], columns: Columns) -> Floats | None:
    """Return the points of the place that `min_distance` goes by, or else of the first place."""
    kind = reading.spacing_kind
    if isinstance(kind, Place):
        degrees = ([table.column(position) for position in kind.positions] for table in tables)
        return np.vstack([kind.read(pair, {}) for pair in degrees])

    if "place" not in columns.read_as:
        return None
    start = columns.number_starts[columns.read_as.index("place")]
    return columns.numbers[:, start : start + 3]


def _mixed_columns(tables: Sequence[Table], compared: Sequence[list[_Compared]]) -> Columns:
    """Join the columns of several tables. The first table says how things are spelled."""
    numeric = []
    labelled = []
    for parts in zip(*compared, strict=True):
        column = parts[0]._replace(values=np.concatenate([part.values for part in parts]))
        if column.categories is None:
            numeric.append(column)
        else:
            labelled.append(column)

    figures = {}
    for position, column in enumerate(numeric):
        if column.kind == "text":
            figures[position] = _text_lengths(tables, column)
        elif column.kind == "place":
            figures[position] = _km_from_centre(column.values, tables[0].n)

    labels: list[list[Any]] = []
    codes = []
    for column in labelled:
        # A gap among ranks is NaN. Like a label that was not seen, it takes the last code.
        own_codes = np.nan_to_num(column.values.ravel(), nan=len(column.categories or ()))
        own_codes = own_codes.astype(np.int32)
        codes.append(own_codes + sum(map(len, labels)))
        labels.append(_spelled_labels(tables, column, own_codes))

    nothing = np.empty((sum(table.n for table in tables), 0), np.int32)
    widths = [column.values.shape[1] for column in numeric]
    ordered = numeric + labelled
    return Columns(
        names=[column.name for column in ordered],
        read_as=[column.kind for column in ordered],
        positions={position for column in ordered for position in column.positions},
        numbers=np.hstack([nothing.astype(np.float32), *(column.values for column in numeric)]),
        number_starts=np.cumsum([0, *widths])[:-1],
        figures=figures,
        labels=labels,
        codes=np.column_stack([nothing, *codes]),
    )


def _text_lengths(tables: Sequence[Table], column: _Compared) -> Floats:
    """Return the number of characters in each cell, or NaN for a gap."""
    cells = np.concatenate([table.column(column.positions[0]).values for table in tables])
    lengths = np.array([len(str(cell)) for cell in cells], dtype=float)
    lengths[np.isnan(column.values[:, 0])] = np.nan
    return lengths


def _km_from_centre(points: Floats, n_first: int) -> Floats:
    """Return each place's distance from the centre of the first `n_first` places."""
    centre = np.nansum(points[:n_first], axis=0)
    centre *= EARTH_RADIUS / (np.linalg.norm(centre) or 1.0)
    return GreatCircle().paired(points, centre[None])


def _spelled_labels(tables: Sequence[Table], column: _Compared, codes: Indices) -> list[Any]:
    """Return each label in its commonest spelling, and last a name for the rows that have none."""
    labels = list(column.categories or ())

    # Later tables go first, so that the first table has the last word.
    end = len(codes)
    for table in reversed(tables):
        _, spelling_of_row = table.column(column.positions[0]).distinct
        _, first_rows, counts = np.unique(spelling_of_row, return_index=True, return_counts=True)

        # Likewise, the commonest spelling comes last. Of two that tie, the earlier one does.
        rows = first_rows[np.argsort(-counts, kind="stable")[::-1]]
        own_codes = codes[end - table.n : end][rows].tolist()
        end -= table.n

        for code, cell in zip(own_codes, cells_of(table, column.positions[0], rows), strict=True):
            # A list of tags cannot be a key, so it keeps the form that the fit gave it.
            if code < len(labels) and labels[code] is not None and isinstance(cell, Hashable):
                labels[code] = cell

    return [*labels, None if column.kind == "rank" else _UNSEEN]
