"""Read one sheet of a workbook."""

import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import openpyxl
from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from sksubmod._command.formats import Mistake, check_width
from sksubmod._command.reading.columns import Typist, spell, text_series
from sksubmod._command.reading.decoding import require_room
from sksubmod._command.reading.layout import HEAD_ROWS, Grid, Row, find_header, table_columns
from sksubmod._command.reading.source import Request, Source, tidy_names


class Workbook(Source):
    """The values of a sheet. A formula is the value that was saved with it."""

    format = "xlsx"
    row_word = "row"

    def __init__(self, request: Request, data: bytes) -> None:
        super().__init__(request)
        self._data = data
        rows = self._read_sheet()

        head = rows[: HEAD_ROWS + (request.hints.header or 0)]
        head_texts = [Row(number, list(map(spell, cells))) for number, cells in head]
        first, self.has_header = find_header(head_texts, request, "row")
        if self.has_header:
            self.header = first.cells
            rows = [row for row in rows if row[0] > first.number]
        else:
            self.header = [f"column_{at + 1}" for at in range(len(first.cells))]
            rows = [row for row in rows if row[0] >= first.number]
        if not rows:
            raise Mistake(f"Sheet {self.sheet!r} of {request.name} has a header, but no rows.")

        numbers = np.array([number for number, _ in rows])
        columns = list(zip(*(cells for _, cells in rows), strict=True))
        texts = [text_series(list(map(spell, column))) for column in columns]
        is_data = Grid(self.header, texts, numbers).data_rows(request, "row")
        self.row_numbers = numbers[is_data]

        # Columns beside the table that hold only its title, or nothing, are no part of it.
        names = tidy_names(self.header)
        kept = set(table_columns(names, self.header, texts))
        self._positions = [at for at, name in enumerate(names) if name in kept]
        self.header = [self.header[at] for at in self._positions]
        self._rows = [
            [cells[at] for at in self._positions]
            for (_, cells), keep in zip(rows, is_data, strict=True)
            if keep
        ]

        shown = zip(*self.cells(range(len(self._rows))), strict=True)
        by_name = zip(tidy_names(self.header), map(list, shown), strict=True)
        self.frame = Typist(request).frame(dict(by_name))

    def _read_sheet(self) -> list[tuple[int, list[Any]]]:
        """Return the number and the cells of each row that is not empty."""
        name = self.request.name
        try:
            if zipfile.is_zipfile(io.BytesIO(self._data)):
                parts = zipfile.ZipFile(io.BytesIO(self._data)).infolist()
                require_room(name, sum(part.file_size for part in parts))
            book = CalamineWorkbook.from_filelike(io.BytesIO(self._data))
            self.sheet = self._choose_sheet(book)
            sheet = book.get_sheet_by_name(self.sheet)
        except PasswordError as error:
            raise Mistake(f"{name} is locked by a password. Save a copy without one.") from error
        except (CalamineError, zipfile.BadZipFile) as error:
            advice = "If it is an archive, unpack it."
            if "limit" in str(error):
                advice = "Clear any cell that lies far from the table."
            raise Mistake(f"{name} cannot be read as a workbook ({error}). {advice}") from error

        self.request.facts.append(f"sheet {self.sheet!r}")
        check_width(name, sheet.width)
        if sheet.start is None:
            raise Mistake(f"Sheet {self.sheet!r} of {name} is empty.")
        top, self._left = sheet.start

        rows = []
        for number, raw in enumerate(self.request.bar("reading", sheet.to_python()), start=top + 1):
            cells = list(map(_plain_cell, raw))
            if any(spell(cell).strip() for cell in cells):
                rows.append((number, cells))
        return rows

    def _choose_sheet(self, book: CalamineWorkbook) -> str:
        """Return the sheet that the flag names, or else the only one that holds a table."""
        wanted = self.request.hints.sheet
        flag = self.request.hints.flag("sheet")
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets]
        if wanted is not None:
            for name in names:
                if name.strip().casefold() == wanted.strip().casefold():
                    return name
            if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
                return names[int(wanted) - 1]
            listed = ", ".join(map(repr, names))
            raise Mistake(f"{self.request.name} has no sheet {wanted!r}. {flag} takes {listed}.")

        visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        if not visible:
            raise Mistake(f"{self.request.name} shows no sheet. Name a hidden one with {flag}.")
        if len(visible) == 1:
            return visible[0]

        # A cover or a sheet of notes has few rows or one column.
        contents = {name: book.get_sheet_by_name(name) for name in visible}
        filled = [name for name in visible if contents[name].height]
        tables = [name for name in filled if contents[name].height > 5 and contents[name].width > 1]
        choices = tables or filled or visible[:1]
        if len(choices) > 1:
            raise Mistake(
                f"{self.request.name} has several sheets with a table: "
                f"{', '.join(map(repr, choices))}. Choose one with {flag}."
            )
        return choices[0]

    @cached_property
    def _formats(self) -> dict[int, str]:
        """The commonest format of each column's first numbers, which calamine does not tell."""
        first = int(self.row_numbers[0])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about parts of the workbook that are not used
                book = openpyxl.load_workbook(
                    io.BytesIO(self._data), read_only=True, data_only=True
                )
                rows = list(book[self.sheet].iter_rows(min_row=first, max_row=first + HEAD_ROWS))
        except Exception:  # openpyxl reads only .xlsx, and fails in many ways on the others
            return {}

        formats = {}
        for position, original in enumerate(self._positions):
            at = self._left + original
            cells = [row[at] for row in rows if at < len(row)]
            counts = Counter(
                cell.number_format for cell in cells if not isinstance(cell.value, str | None)
            )
            if counts and counts.most_common(1)[0][0] not in ("General", "@"):
                formats[position] = counts.most_common(1)[0][0]
        return formats

    def number_formats(self) -> dict[int, str]:
        return self._formats

    def values(self, indices: Sequence[int]) -> Iterator[list[Any]]:
        return (list(self._rows[index]) for index in indices)

    def cells(self, indices: Sequence[int]) -> Iterator[list[Any]]:
        # A postcode is often a number that only its format gives the leading zeros.
        n_digits = {
            at: len(form) for at, form in self._formats.items() if re.fullmatch("00+", form)
        }
        for cells in self.values(indices):
            for position, count in n_digits.items():
                if type(cells[position]) is int:
                    cells[position] = f"{cells[position]:0{count}}"
            yield cells


def _plain_cell(cell: Any) -> Any:
    """Return None for an empty cell, and a whole number as an integer."""
    if cell == "":
        return None
    if type(cell) is float and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    return cell
