"""Find the table in a grid of text: its header, and the rows in it that are not data."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from sksubmod._command.formats import Mistake, counted
from sksubmod._command.reading.columns import GAP_AMONG_NUMBERS, as_decimal
from sksubmod._command.reading.source import Request

HEAD_ROWS = 200  # from which the layout is judged
_MAX_PREAMBLE_ROWS = 30
_MAX_ROWS_OF_UNITS = 3
_MAX_FOOTER_ROWS = 10
_MAX_ROWS_TO_ADD_UP = 10

# A number, an amount or a date; and not a name such as "2020 sales" or "1st".
_QUANTITY = re.compile(r"[-+−(]?[$€£¥]? ?[.,]?\d[-+\d.,:/ \u00a0\u202f'’eETZ]*[)%€]?")
_TOTAL_WORDS = (
    "totals?|totale[ns]?|totaal|totalt|sum|summe|summa|somme|suma|gesamt(summe|ergebnis)?"
    "|insgesamt|zwischensumme|razem|итого|всего|合计|总计|合計|합계|average|mean|mittelwert|moyenne"
)
_TOTAL = rf"(?i)^\s*(grand |sub-?|overall )?({_TOTAL_WORDS})\s*:?\s*$"
_MENTIONS_TOTAL = rf"(?i)^.{{0,30}}\b(sub)?({_TOTAL_WORDS})\b.{{0,30}}$"


class Row(NamedTuple):
    """The cells of one row, and its number in the file."""

    number: int
    cells: list[str]


def is_quantity(cell: str) -> bool:
    """Return whether a cell looks like a number, an amount or a date."""
    return _QUANTITY.fullmatch(cell.strip()) is not None


def is_empty(cells: Sequence[str]) -> bool:
    """Return whether a row has nothing but spaces."""
    return not any(map(str.strip, cells))


def _filled(row: Row) -> set[int]:
    return {position for position, cell in enumerate(row.cells) if cell.strip()}


def _quantity_columns(rows: Sequence[Row]) -> set[int]:
    """Return the positions of the columns that hold mostly quantities."""
    n_filled: Counter[int] = Counter()
    n_quantities: Counter[int] = Counter()
    for row in rows:
        for position, cell in enumerate(row.cells):
            if is_quantity(cell):
                n_quantities[position] += 1
            elif not re.match(GAP_AMONG_NUMBERS, cell.strip()):
                n_filled[position] += 1
    return {position for position, count in n_quantities.items() if count > n_filled[position]}


def find_header(head: Sequence[Row], request: Request, row_word: str) -> tuple[Row, bool]:
    """Return the table's first row, and whether it holds the names of the columns."""
    rows = [row for row in head if not is_empty(row.cells)]
    flag = request.hints.flag("header")
    if not rows and not request.hints.header:
        raise Mistake(f"{request.name} is empty.")
    if request.hints.header == 0:
        return rows[0], False
    if request.hints.header is not None:
        for row in rows:
            if row.number == request.hints.header:
                return row, True
        raise Mistake(f"{flag} names {row_word} {request.hints.header}, which holds no names.")

    rows = rows[: _MAX_PREAMBLE_ROWS + 20]
    quantities = _quantity_columns(rows[len(rows) // 3 :])
    first = _first_row_of_table(rows, quantities)
    if _looks_like_data(first, quantities):
        request.warnings.append(
            f"{row_word.capitalize()} {first.number} of {request.name} looks like data, so the "
            f"columns are called column_1 and so on. If it holds their names, pass {flag} "
            f"{first.number}; if not, {flag} 0."
        )
        has_names = False
    else:
        has_names = True

    n_skipped = rows.index(first)
    if n_skipped:
        request.warnings.append(
            f"The table in {request.name} starts at {row_word} {first.number}, below "
            f"{counted(n_skipped, row_word)} of title. To start elsewhere, pass {flag}."
        )
    return first, has_names


def _first_row_of_table(rows: Sequence[Row], quantities: set[int]) -> Row:
    """Return the first row that is not a title, a remark, or a row of names for groups."""
    # A title leaves most of the table's columns empty, and a header names nearly all of them.
    usual_count = np.median([len(_filled(row)) for row in rows[len(rows) // 3 :]])
    candidates = []
    for row in rows[:_MAX_PREAMBLE_ROWS]:
        count = len(_filled(row))
        has_unnamed_index = _filled(row) == {1} and usual_count == 2
        is_remark = count < usual_count and re.fullmatch(r"#.+|.+:", row.cells[0].strip())
        if (count > usual_count / 2 or has_unnamed_index) and not (is_remark and count <= 2):
            candidates.append(row)
    if not candidates:
        return rows[0]

    # A later row of names is the header if it is the better one, and no data came before it.
    first = candidates[0]
    is_plausible = _names_quantities(first, quantities)
    numbers = {row.number for row in rows}
    for above, row in pairwise(candidates):
        if not _names_quantities(row, quantities):
            if is_plausible and all(is_quantity(row.cells[at]) for at in quantities & _filled(row)):
                break
            continue

        n_more_names = len(_filled(row)) - len(_filled(first))
        stands_apart = row.number - 1 not in numbers and row.number + 1 in numbers
        is_better = n_more_names >= 2 or not is_plausible
        if n_more_names >= 0 and (stands_apart or (is_better and above is first)):
            first = row
            is_plausible = True
    return first


def _names_quantities(row: Row, quantities: set[int]) -> bool:
    """Return whether a row is one of distinct words, with one above each column of quantities."""
    filled = _filled(row)
    cells = [row.cells[at].strip() for at in filled]
    if not quantities or not quantities - {0} <= filled or len(set(cells)) < len(cells):
        return False
    return not any(is_quantity(cell) or re.match(GAP_AMONG_NUMBERS, cell) for cell in cells)


def _looks_like_data(row: Row, quantities: set[int]) -> bool:
    """Return whether a row has numbers where the table has them, and they are no series."""
    cells = [row.cells[at] for at in sorted(quantities & _filled(row))]
    if not cells or not all(map(is_quantity, cells)):
        return False
    if not row.cells[0].strip():
        return False

    # Years, wavelengths and pandas' 0, 1, 2 are names.
    if all(re.fullmatch(r"(19|20)\d\d([-/.]\d\d){0,2}", cell.strip()) for cell in cells):
        return len(cells) == 1 and len(cells[0].strip()) > 4
    numbers = [as_decimal(cell, ".") for cell in cells]
    if None in numbers:
        return True
    steps = np.diff(np.array(numbers, dtype=float))
    counts_up = numbers[0] in (0, 1) and len(steps) >= 1 and (steps == 1).all()
    is_ordered = len(steps) >= 7 and ((steps > 0).all() or (steps < 0).all())
    return not (counts_up or is_ordered)


class Grid:
    """The rows below the header, as columns of text, without the rows that are empty."""

    def __init__(self, header: list[str], columns: list[pl.Series], numbers: np.ndarray) -> None:
        self.header = header
        self.numbers = numbers
        self.table = pl.DataFrame({str(at): column for at, column in enumerate(columns)})

        sample = self._rows(np.unique(np.linspace(0, len(numbers) - 1, 50).astype(int)))
        self.quantities = _quantity_columns(sample)
        n_filled = Counter(position for row in sample for position in _filled(row))
        usually_filled = {at for at, count in n_filled.items() if count > len(sample) / 2}
        self.labels = usually_filled - self.quantities

    def _rows(self, positions: Sequence[int] | np.ndarray) -> list[Row]:
        cells = self.table[np.asarray(positions, dtype=np.int64)].rows()
        return [
            Row(int(self.numbers[at]), list(row)) for at, row in zip(positions, cells, strict=True)
        ]

    def data_rows(self, request: Request, row_word: str) -> np.ndarray:
        """Return a mask of the rows that hold data, and name the others in a warning."""
        is_data = np.ones(len(self.numbers), dtype=bool)
        if request.hints.keep_all_rows or len(self.numbers) < 3:
            return is_data

        finders = {
            "the header again": self._repeated_headers,
            "units": self._units,
            "notes": self._notes,
            "totals": self._totals,
        }
        for what, find in finders.items():
            positions = find(np.flatnonzero(is_data))
            if not positions:
                continue
            is_data[positions] = False
            numbers = ", ".join(map(str, self.numbers[positions[:5]]))
            if len(positions) > 5:
                numbers += f" and {len(positions) - 5:,} more"
            request.warnings.append(
                f"{request.name} has {what} in {row_word} {numbers}, which is left out. If it is "
                f"data, pass {request.hints.flag('keep-all-rows')}."
            )
        return is_data

    def _repeated_headers(self, remaining: np.ndarray) -> list[int]:
        """Return the copies of the header, as in files that were joined."""
        if len(self.header) < 2:
            return []
        alike = (self.table[:, -1] == self.header[-1]) & (self.table[:, -2] == self.header[-2])
        positions = alike.arg_true().to_list()
        rows = zip(positions, self._rows(positions), strict=True)
        return [at for at, row in rows if row.cells[1:] == self.header[1:]]

    def _units(self, remaining: np.ndarray) -> list[int]:
        """Return the first rows, if they have words where all other rows have quantities."""
        found: list[int] = []
        for at in remaining[:_MAX_ROWS_OF_UNITS]:
            (row,) = self._rows([at])
            filled = _filled(row)
            cells = [row.cells[position].strip() for position in filled & self.quantities]
            if not cells or any(map(is_quantity, cells)):
                break

            # A row of data may lack all its numbers, but then it has its labels.
            words = [cell for cell in cells if not re.match(GAP_AMONG_NUMBERS, cell)]
            lacks_labels = bool(self.labels) and not filled & self.labels
            is_bracketed = any(cell[0] + cell[-1] in ("()", "[]") for cell in words)
            has_many_words = len(words) >= 2 and len(set(words)) >= 2
            if not (lacks_labels or is_bracketed or has_many_words):
                break
            found.append(int(at))
        return found

    def _notes(self, remaining: np.ndarray) -> list[int]:
        """Return the last rows, if an empty row sets them apart and each has one cell."""
        if len(self.labels | self.quantities) < 2:
            return []
        tail = remaining[-_MAX_FOOTER_ROWS:]
        rows = self._rows(tail)
        start = len(rows)
        for at in reversed(range(1, len(rows))):
            if len(_filled(rows[at])) > 1:
                break
            if rows[at].number > rows[at - 1].number + 1:
                start = at
        return tail[start:].tolist()

    def _totals(self, remaining: np.ndarray) -> list[int]:
        """Return the rows of totals. A word alone is not enough, since Total is also a firm."""
        if not self.quantities or len(remaining) < 3:
            return []
        mentions = self.table[:, :2].select(
            pl.any_horizontal(pl.all().str.contains(_MENTIONS_TOTAL))
        )
        mentioning = mentions.to_series().to_numpy()[remaining]
        last = remaining[-3:]
        candidates = np.union1d(remaining[mentioning], last)

        found: list[int] = []
        unsure = []
        for at, row in zip(candidates.tolist(), self._rows(candidates), strict=True):
            filled = _filled(row)
            words = {place for place in filled if re.match(_MENTIONS_TOTAL, row.cells[place])}
            is_bare = any(re.match(_TOTAL, row.cells[place]) for place in words)
            other_labels = self.labels - words
            if not filled & self.quantities - words:
                continue

            lacks_labels = bool(other_labels) and not filled & other_labels
            ends_table = at in last and mentioning.sum() <= len(last)
            if (words and lacks_labels) or (is_bare and ends_table and not other_labels):
                found.append(at)
            elif words or (at == last[-1] and not filled & self.labels):
                unsure.append((at, row, bool(words)))

        for at, row, has_word in unsure[-_MAX_ROWS_TO_ADD_UP:]:
            others = np.setdiff1d(remaining, [*found, at], assume_unique=True)
            places = sorted(_filled(row) & self.quantities)
            are_sums = (self._is_sum(row.cells[place], place, others) for place in places)
            enough = any if has_word else all
            if enough(are_sums):
                found.append(at)
        return sorted(found)

    def _is_sum(self, cell: str, position: int, others: np.ndarray) -> bool:
        """Return whether a cell is the sum of three or more others, under either decimal mark."""
        column = self.table[:, position].gather(others)
        for mark in ".,":
            total = as_decimal(re.sub(f"[^-0-9{mark}]", "", cell), mark)
            if not total:
                continue
            digits = column.str.replace_all(f"[^-0-9{mark}]", "").str.replace(",", ".")
            terms = digits.cast(pl.Float64, strict=False)
            if (terms != 0).sum() >= 3 and math.isclose(terms.sum(), total, rel_tol=1e-6):
                return True
        return False


def table_columns(
    names: Sequence[str], header: Sequence[str], columns: Sequence[pl.Series]
) -> list[str]:
    """Return the names of the columns that have a name or a cell, which a margin has not."""
    return [
        name
        for name, spelled, column in zip(names, header, columns, strict=True)
        if spelled.strip() or column.str.contains(r"\S").any()
    ]
