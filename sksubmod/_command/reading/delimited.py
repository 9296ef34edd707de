"""Read CSV and its kin, and plain text with one item on a line.

Python's own parser says what a file means. It tells the lines that each row came from, so that rows
can be written again letter for letter, and it does not fill up a short row in silence.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from sksubmod._command.formats import (
    MAX_CELL_CHARACTERS,
    Mistake,
    cell_too_long,
    check_width,
    counted,
)
from sksubmod._command.reading.columns import Typist, as_decimal, text_series
from sksubmod._command.reading.decoding import Text
from sksubmod._command.reading.layout import (
    HEAD_ROWS,
    Grid,
    Row,
    find_header,
    is_empty,
    is_quantity,
    table_columns,
)
from sksubmod._command.reading.source import Request, Source, tidy_names

_CELLS_AT_ONCE = 2**17
_BLOCK_CHARACTERS = 2**22
_MAX_PLAIN_COLUMNS = 500  # beyond which the pattern for a row is slow
_SAMPLE_CHARACTERS = 2**20
_MAX_NAME_CHARACTERS = 40

# In order of preference: a comma is the likeliest of these to be part of a cell.
_USUAL_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_RARE_SEPARATORS = "\x01\x1f~^: "
NO_SEPARATOR = "\x1e"  # for a file of one column, whose cells may still be quoted


class _Block(NamedTuple):
    """Some rows as columns of text, and the lines on which each starts and ends."""

    columns: list[pl.Series]
    first_lines: np.ndarray
    last_lines: np.ndarray


class _BadQuotes(Mistake):
    """The file may still be readable under another rule for quotation marks."""


def find_separator(text: Text, is_table: bool) -> str | None:
    """Return the character that cuts the first lines into the most even rows, or None.

    Unless the file `is_table` by its name, it must also start like one, since prose has commas.
    """
    lines = text.lines().readlines(_SAMPLE_CHARACTERS)[:HEAD_ROWS]
    lines = [line.replace("\0", "") for line in lines if line.strip() and line[:2] != "# "]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    if declared:
        return declared[1]

    best = None
    best_share = 0.0
    for separator in [*_USUAL_SEPARATORS, *_RARE_SEPARATORS]:
        is_rare = separator in _RARE_SEPARATORS
        if is_rare and best:
            break
        share = _share_of_even_rows(lines, separator, is_table and not is_rare)
        if share > best_share:
            best = separator
            best_share = share
    return best


def _share_of_even_rows(lines: list[str], separator: str, is_likely: bool) -> float:
    """Return the share of rows with the commonest width; 0 if the separator makes no table."""
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return 0.0
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0.0
    width, count = widths.most_common(1)[0]
    share = count / len(rows)
    first = next(row for row in rows if len(row) == width)

    # One column of such cells as 1,5 under its name is not two columns under a title.
    if len(rows[0]) == 1 and width == 2 and separator == "," and all(map(is_quantity, first)):
        return 0.0
    if is_likely:
        has_names = all(len(cell) <= _MAX_NAME_CHARACTERS for cell in first)
        is_even = share >= 0.5 and (has_names or share >= 0.9)
        return share if is_even or len(rows[0]) > 1 else 0.0

    if separator in " :":
        # These are in sentences and in times of day, so they need names above numbers.
        names, *body = rows
        is_even = len(body) > 1 and all(len(row) == width for row in body)
        if not is_even or len(names) not in (width - 1, width) or any(map(is_quantity, names)):
            return 0.0
        if separator == ":" and len(names) < width:
            return 0.0
        columns = zip(*body, strict=True)
        has_numbers = any(all(map(is_quantity, column)) for column in columns)
        return float(has_numbers and len(names) > 1)
    is_punctuation = separator in ",;" and all(
        line.count(separator) == line.count(separator + " ") for line in lines
    )
    if is_punctuation and not any(map(is_quantity, rows[-1])):
        return 0.0
    return share if share >= 0.6 and len(rows) > 1 else 0.0


class Delimited(Source):
    """A file of rows whose cells are set apart by one character."""

    _last_lines: np.ndarray  # of each row, which differs from its first if a cell has a line break

    def __init__(self, request: Request, text: Text, separator: str, format: str) -> None:
        super().__init__(request)
        self.text = text
        self.separator = separator
        self.format = format
        if separator == NO_SEPARATOR:
            request.facts.append("no separator")
        else:
            request.facts.append(
                f"separated by {_USUAL_SEPARATORS.get(separator, repr(separator))}"
            )

        columns = self._read_under_any_quoting()
        is_data = Grid(self.header, columns, self.row_numbers).data_rows(request, "line")
        if self._short_note and is_data[np.searchsorted(self.row_numbers, self._short_note.number)]:
            raise self._ragged(self._short_note)
        if not is_data.all():
            columns = [column.filter(is_data) for column in columns]
            self.row_numbers = self.row_numbers[is_data]
            self._last_lines = self._last_lines[is_data]

        self._names = tidy_names(self.header)
        kept = table_columns(self._names, self.header, columns)
        by_name: dict[str, Any] = dict(zip(self._names, columns, strict=True))
        by_name = {name: by_name[name] for name in kept}
        del columns

        typist = Typist(request, separator)
        self.frame = typist.frame(by_name)
        self._marks = typist.marks

    def _quoting_rules(self) -> Iterator[dict[str, Any]]:
        """Yield the ways in which a quotation mark may have been put into a cell."""
        yield {}  # twice, as the standard has it
        if b'\\"' in self.text.data:
            yield {"escapechar": "\\"}
        if self.separator not in ",;":
            yield {"quoting": csv.QUOTE_NONE}

    def _read_under_any_quoting(self) -> list[pl.Series]:
        """Return the columns. If no rule for quotation marks fits, raise the usual rule's error."""
        errors = []
        n_warnings = len(self.request.warnings)
        for rule in self._quoting_rules():
            self.dialect = {"delimiter": self.separator, **rule}
            try:
                return self._read()
            except _BadQuotes as error:
                errors.append(error)
                del self.request.warnings[n_warnings:]
        raise errors[0]

    def _parse(self, lines: Iterable[str]) -> Any:
        """Return a reader of the rows. NUL, which some exports pad with, is dropped."""
        if b"\0" in self.text.data:
            lines = (line.replace("\0", "") for line in lines)
        return csv.reader(lines, strict=True, **self.dialect)

    def _rows(
        self, lines: Iterable[str], n_skipped: int = 0
    ) -> Iterator[tuple[int, int, list[str]]]:
        """Yield each row's first line, last line and cells. `n_skipped` lines came before these."""
        reader = self._parse(lines)
        last_line = n_skipped
        try:
            for cells in reader:
                first_line = last_line + 1
                last_line = n_skipped + reader.line_num
                yield first_line, last_line, cells
        except csv.Error as error:
            where = f"Line {last_line + 1:,} of {self.request.name}"
            if "field limit" in str(error):
                raise cell_too_long(where) from error
            raise _BadQuotes(
                f"{where} has a quotation mark that is not closed at the end of its cell. Inside "
                'a quoted cell, write it twice ("").'
            ) from error

    def _read_header(self) -> int:
        """Find the header and the table's width, and return the last line before the data."""
        sample = self.text.lines().read(2**16)
        n_spaced = sample.count(self.separator + " ")
        if self.separator == " " or n_spaced > 0.9 * sample.count(self.separator):
            self.dialect["skipinitialspace"] = self.separator != NO_SEPARATOR

        head = []
        last_lines = {}
        n_skipped = max(0, (self.request.hints.header or 0) - 1)
        rows = self._rows(islice(self.text.lines(), n_skipped, None), n_skipped)
        for first_line, last_line, cells in islice(rows, HEAD_ROWS):
            check_width(self.request.name, len(cells))
            is_declaration = first_line == 1 and re.match('"?sep=', sample)
            if not is_declaration:
                head.append(Row(first_line, cells))
                last_lines[first_line] = last_line

        first, self.has_header = find_header(head, self.request, "line")
        (first_text,) = self._texts([first.number], [last_lines[first.number]])
        self.line_end = first_text[len(first_text.rstrip("\r\n")) :] or "\n"
        if not self.has_header:
            self.header = [f"column_{at + 1}" for at in range(len(first.cells))]
            self.header_text = ""
            return first.number - 1

        self.header = list(first.cells)
        self.header_text = first_text.rstrip("\r\n")
        self._fit_header([row for row in head if row.number > first.number])
        return last_lines[first.number]

    def _fit_header(self, body: list[Row]) -> None:
        """Allow for a header that all rows differ from in the same harmless way."""
        rows = [row.cells for row in body if not is_empty(row.cells)]
        widths = {len(cells) for cells in rows}
        if widths == {len(self.header) - 1} and not self.header[-1].strip():
            self.header.pop()
            self.header_text = self.header_text.rpartition(self.separator)[0]
        elif widths == {len(self.header) + 1}:
            if not any(cells[-1].strip() for cells in rows):
                self.header.append("")
                self.header_text += self.separator
            elif self.header_text.startswith('"'):
                # R's write.table quotes the names, and gives none to the row names.
                self.header.insert(0, "")

    def _read(self) -> list[pl.Series]:
        """Return the columns of text below the header, and note the lines of each row."""
        n_lines_read = self._read_header()
        self._short_note: Row | None = None
        n_lines = self.text.data.count(b"\n") if self.request.shows_progress else None
        with self.request.bar("reading", total=n_lines) as bar:
            blocks = []
            for block in self._blocks(n_lines_read):
                blocks.append(block)
                bar.update(int(block.last_lines[-1]) - bar.n)

        if not blocks:
            raise Mistake(f"{self.request.name} has a header, but no rows.")
        self.row_numbers = np.concatenate([block.first_lines for block in blocks])
        self._last_lines = np.concatenate([block.last_lines for block in blocks])
        pieces = zip(*(block.columns for block in blocks), strict=True)
        return [pl.concat(column, rechunk=False) for column in pieces]

    def _blocks(self, n_lines_read: int) -> Iterator[_Block]:
        """Yield the rows after the first `n_lines_read` lines, in blocks.

        Polars reads a large file for as long as each line is one plain row (see `_plain_table`).
        Python's parser reads the rest, and the whole of a small file.
        """
        stream = self.text.lines()
        for _ in range(n_lines_read):
            stream.readline()

        # `readline` completes the last line, so that no block ends in the middle of one.
        content = ""
        if len(self.text.data) > _BLOCK_CHARACTERS:
            while content := stream.read(_BLOCK_CHARACTERS) + stream.readline():
                table = self._plain_table(content)
                if table is None:
                    break
                lines = n_lines_read + 1 + np.arange(len(table))
                n_lines_read += len(table)
                yield _Block(table.get_columns(), lines, lines)

        # `content` is now the block that was not plain, or empty if there was none.
        yield from self._parsed_blocks(
            chain(io.StringIO(content, newline=""), stream), n_lines_read
        )

    def _plain_table(self, content: str) -> pl.DataFrame | None:
        """Return the cells if each line is one whole row, with no doubt about its quotes.

        On such lines polars agrees with Python's parser, and is several times quicker.
        """
        width = len(self.header)
        has_other_rules = len(self.dialect) > 1 or not self.separator.isascii()
        if has_other_rules or not 2 <= width <= _MAX_PLAIN_COLUMNS or content[0] == "\ufeff":
            return None
        separator = rf"\x{ord(self.separator):02x}"
        cell = rf'(?:[^{separator}"\r\n\x00]*|"(?:[^"\r\n\x00]|"")*")'
        plain_lines = rf"\A(?:(?:{cell}{separator}){{{width - 1}}}{cell}\r?\n)+\z"
        if not pl.Series([content]).str.contains(plain_lines).item():
            return None

        table = pl.read_csv(
            content.encode(), has_header=False, separator=self.separator, infer_schema=False
        ).fill_null("")
        starts_empty = table.filter(~table[:, 0].str.contains(r"\S"))
        are_filled = starts_empty.select(pl.any_horizontal(pl.all().str.contains(r"\S")))
        return table if are_filled.to_series().all() else None

    def _parsed_blocks(self, lines: Iterable[str], n_lines_read: int) -> Iterator[_Block]:
        """Yield blocks of the rows that are not empty, however they are laid out."""
        width = len(self.header)
        rows = (row for row in self._rows(lines, n_lines_read) if not is_empty(row[2]))
        while True:
            first_lines = []
            last_lines = []
            flat: list[str] = []
            for first_line, last_line, cells in islice(rows, max(100, _CELLS_AT_ONCE // width)):
                if len(cells) != width:
                    cells = self._pad_note(Row(first_line, cells))
                first_lines.append(first_line)
                last_lines.append(last_line)
                flat += cells
            if not flat:
                return
            columns = [text_series(flat[position::width]) for position in range(width)]
            yield _Block(columns, np.array(first_lines), np.array(last_lines))

    def _pad_note(self, row: Row) -> list[str]:
        """Return a row of one cell at full width, as it may be a note below the table."""
        if len(row.cells) > 1:
            raise self._ragged(self._short_note or row)
        self._short_note = self._short_note or row
        return row.cells + [""] * (len(self.header) - 1)

    def _ragged(self, row: Row) -> Mistake:
        hints = self.request.hints
        message = (
            f"Line {row.number:,} of {self.request.name} has {counted(len(row.cells), 'cell')}, "
            f"but the table has {counted(len(self.header), 'column')}. Mend that line, or pass "
            f"{hints.flag('separator')} or {hints.flag('header')} if {self.separator!r} or the "
            "header is the wrong one."
        )
        if any('\\"' in cell or cell.endswith("\\") for cell in row.cells):
            return _BadQuotes(message)
        return Mistake(message)

    def _texts(self, first_lines: Sequence[int], last_lines: Sequence[int]) -> list[str]:
        """Return the text from each first line to its last, in one pass through the file."""
        texts = [""] * len(first_lines)
        lines = self.text.lines()
        n_read = 0
        for at in np.argsort(first_lines).tolist():
            start = first_lines[at] - 1 - n_read
            texts[at] = "".join(islice(lines, start, last_lines[at] - n_read))
            n_read = last_lines[at]
        return texts

    def texts(self, indices: Sequence[int]) -> list[str]:
        """Return these rows as the file has them, without their line ends."""
        positions = np.asarray(indices, dtype=np.intp)
        texts = self._texts(
            self.row_numbers[positions].tolist(), self._last_lines[positions].tolist()
        )
        return [text.rstrip("\r\n") for text in texts]

    def cells(self, indices: Sequence[int]) -> Iterator[list[Any]]:
        return self._parse(self.texts(indices))

    def values(self, indices: Sequence[int]) -> Iterator[list[Any]]:
        marks = {
            position: self._marks[name] or "."
            for position, name in enumerate(self._names)
            if name in self._marks
        }
        for cells in self.cells(indices):
            values: list[Any] = [cell or None for cell in cells]
            for position, mark in marks.items():
                values[position] = as_decimal(cells[position], mark)
            yield values


class Lines(Source):
    """Plain text with one item on a line."""

    format = "text"
    has_header = False

    def __init__(self, request: Request, text: Text) -> None:
        super().__init__(request)
        request.facts.append("one item on a line")
        self.text = text
        self.header = ["text"]
        self.line_end = "\r\n" if text.lines().readline().endswith("\r\n") else "\n"

        self._items = []
        numbers = []
        for number, line in enumerate(text.lines(), start=1):
            if line.strip() and number > (request.hints.header or 0):
                self._items.append(line.rstrip("\r\n"))
                numbers.append(number)
        if not numbers:
            raise Mistake(f"{request.name} is empty.")

        self.row_numbers = np.array(numbers)
        self.frame = Typist(request).frame({"text": text_series(self._items)})

    def values(self, indices: Sequence[int]) -> Iterator[list[Any]]:
        return ([self._items[index]] for index in indices)


def allow_long_cells() -> None:
    """Raise the parser's limit on a cell, which holds for the whole process, to the command's."""
    csv.field_size_limit(MAX_CELL_CHARACTERS)
