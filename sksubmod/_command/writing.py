"""Write rows in any format, as near as it allows to how they were read."""

import csv
import datetime
import gzip
import io
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import IO, Any

import numpy as np
import polars as pl

from sksubmod._command.formats import Mistake, Target, counted
from sksubmod._command.reading.columns import as_json_value, spell, text_series
from sksubmod._command.reading.delimited import NO_SEPARATOR, Delimited, Lines
from sksubmod._command.reading.records import JsonRecords, Parquet
from sksubmod._command.reading.source import Source, tidy_names

# What a sheet of Excel holds.
_MAX_SHEET_ROWS = 1_048_576
_MAX_SHEET_COLUMNS = 16_384
_MAX_SHEET_CHARACTERS = 32_767
_MAX_SHEET_DIGITS = 15

_TIME_FORMATS = {
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.date: "yyyy-mm-dd",
    datetime.time: "hh:mm:ss",
    datetime.timedelta: "[h]:mm:ss",
}
# A spreadsheet runs what starts so, unless it is only a signed number or a dash.
_FORMULA = re.compile(r"\s*(?:[=@].|[-+](?![-\d\s.,%]*$))", re.DOTALL)


@dataclass(frozen=True)
class Rows:
    """Some rows of a source, and perhaps a new last column of whole numbers."""

    source: Source
    indices: Sequence[int]
    new_name: str | None = None
    new_cells: Sequence[int] = ()

    @property
    def header(self) -> list[str]:
        """The names of all columns."""
        if self.new_name is None:
            return self.source.header
        return [*self.source.header, self.new_name]

    def extended(self, rows: Iterable[list[Any]]) -> Iterable[list[Any]]:
        """Return the source's rows with the new column."""
        if self.new_name is None:
            return rows
        return ([*row, cell] for row, cell in zip(rows, self.new_cells, strict=True))


class Matches(Source):
    """The rows that `deduplicate` dropped, each beside the row that it repeats."""

    format = "csv"

    def __init__(self, source: Source, other: Source, matches: Mapping[str, np.ndarray]) -> None:
        super().__init__(source.request)
        self.source = source
        self.other = other
        self.matches = matches
        self.header = [source.row_word, f"match_{other.row_word}", "distance"]
        self.header += source.header + [f"match_{name}" for name in other.header]

    def values(self, indices: Sequence[int]) -> Iterator[list[Any]]:
        return self._side_by_side(indices, self.source.values, self.other.values)

    def cells(self, indices: Sequence[int]) -> Iterator[list[Any]]:
        return self._side_by_side(indices, self.source.cells, self.other.cells)

    def _side_by_side(
        self, indices: Sequence[int], read_own: Callable[..., Any], read_other: Callable[..., Any]
    ) -> Iterator[list[Any]]:
        dropped = self.matches["row"][indices]
        kept = self.matches["match"][indices]
        distances = self.matches["distance"][indices]

        # Many rows may have one match, and a source reads each row once.
        distinct = np.unique(kept).tolist()
        kept_rows = dict(zip(distinct, read_other(distinct), strict=True))
        for at, cells in enumerate(read_own(dropped.tolist())):
            yield [
                int(self.source.row_numbers[dropped[at]]),
                int(self.other.row_numbers[kept[at]]),
                round(float(distances[at]), 4),
                *cells,
                *kept_rows[kept[at]],
            ]


def check_fit(source: Source, target: Target, n_rows: int, adds_column: bool) -> None:
    """Refuse a format that cannot hold so many of the source's rows."""
    n_columns = len(source.header) + adds_column
    format = _format_for(source, target, adds_column)
    if format == "xlsx" and (n_rows >= _MAX_SHEET_ROWS or n_columns > _MAX_SHEET_COLUMNS):
        raise Mistake(
            f"A sheet holds {_MAX_SHEET_ROWS - 1:,} rows of {_MAX_SHEET_COLUMNS:,} columns, and "
            f"this would be {n_rows:,} of {n_columns:,}. Give {target.flag} a .csv file."
        )


def _format_for(source: Source, target: Target, adds_column: bool) -> str:
    """Return the format to write: the one that was named, or else the source's own."""
    format = target.format or source.format
    if format in ("xlsx", "parquet") and target.format is None:
        return "csv"
    if format == "text" and (adds_column or len(source.header) > 1):
        return source.format if isinstance(source, Delimited) else "tsv"
    return format


def write_rows(rows: Rows, target: Target, warn: Callable[[str], None], file: IO[bytes]) -> None:
    """Write the rows to an open file."""
    if target.is_gzipped:
        # Without a name or a time in it, the same rows give the same bytes.
        with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as packed:
            write_rows(rows, target._replace(is_gzipped=False), warn, packed)  # type: ignore[arg-type]
        return

    source = rows.source
    format = _format_for(source, target, rows.new_name is not None)
    if format == "xlsx":
        file.write(_workbook(rows, target))
    elif format == "parquet":
        content = io.BytesIO()
        _typed_frame(rows).write_parquet(content)
        file.write(content.getbuffer())
    elif format in ("jsonl", "json"):
        _write_lines(file, _json_lines(rows, as_array=format == "json"))
    elif isinstance(source, Delimited) and format == source.format:
        _write_as_read(file, _original_lines(rows, source), source, target)
    elif isinstance(source, Lines) and format == "text":
        _write_as_read(file, _text_lines(rows, target), source, target)
    elif format == "text":
        _write_lines(file, _text_lines(rows, target))
    else:
        _write_lines(file, _delimited_lines(rows, "\t" if format == "tsv" else ",", target, warn))


def _write_lines(
    file: IO[bytes], lines: Iterable[str], end: str = "\n", encoding: str = "utf-8"
) -> None:
    for line in lines:
        file.write((line + end).encode(encoding, "backslashreplace"))


def _write_as_read(
    file: IO[bytes], lines: Iterable[str], source: Delimited | Lines, target: Target
) -> None:
    """Write a file in the source's encoding. Terminals and other programs expect UTF-8."""
    if target.is_standard_output:
        _write_lines(file, lines, source.line_end)
    else:
        file.write(source.text.byte_order_mark)
        _write_lines(file, lines, source.line_end, source.text.encoding)


def _joined(cells: Sequence[str], separator: str) -> str:
    """Return one row of CSV, without a line end."""
    line = io.StringIO()
    csv.writer(line, delimiter=separator).writerow(cells)
    return line.getvalue().removesuffix("\r\n")


def _original_lines(rows: Rows, source: Delimited) -> Iterator[str]:
    """Yield the header and the rows letter for letter, with any new cell after them."""
    header = source.header_text
    texts: Iterable[str] = source.texts(rows.indices)
    if rows.new_name is not None:
        separator = source.separator
        if separator == NO_SEPARATOR:
            # A file of one column may have bare commas, which now need quotes.
            separator = "\t" if source.format == "tsv" else ","
            header = _joined(source.header, separator)
            texts = (_joined(cells, separator) for cells in source.cells(rows.indices))
        header += separator + _joined([rows.new_name], separator)
        pairs = zip(texts, rows.new_cells, strict=True)
        texts = (f"{text}{separator}{cell}" for text, cell in pairs)

    if source.has_header:
        yield header
    yield from texts


def _text_lines(rows: Rows, target: Target) -> Iterator[str]:
    for (cell,) in rows.source.cells(rows.indices):
        line = spell(cell)
        if "\n" in line or "\r" in line:
            raise Mistake(
                f"An item has several lines, so give {target.flag} a .csv or .jsonl file."
            )
        yield line


def _delimited_lines(
    rows: Rows, separator: str, target: Target, warn: Callable[[str], None]
) -> Iterator[str]:
    """Yield CSV that is made from another format, and warn of the cells that are a danger in it."""
    formulas = [name for name in rows.header if _FORMULA.match(name)]
    yield _joined(rows.header, separator)
    for cells in rows.extended(rows.source.cells(rows.indices)):
        formulas += [cell for cell in cells if isinstance(cell, str) and _FORMULA.match(cell)]
        yield _joined(list(map(spell, cells)), separator)

    if formulas:
        warn(
            f"The output has {counted(len(formulas), 'cell')} that a spreadsheet would run as a "
            f"formula, such as {formulas[0][:40]!r}. To open it in one, give {target.flag} an "
            ".xlsx file."
        )


def _json_lines(rows: Rows, as_array: bool) -> Iterator[str]:
    records = list(_json_records(rows))
    if as_array:
        yield "[\n" + ",\n".join(records) + "\n]"
    else:
        yield from records


def _json_records(rows: Rows) -> Iterator[str]:
    source = rows.source
    if isinstance(source, JsonRecords):
        texts = source.texts(rows.indices)
        if rows.new_name is None:
            yield from texts
            return
        for text, cell in zip(texts, rows.new_cells, strict=True):
            members = text[1:-1].rstrip() if text.startswith("{") else f'"value": {text}'
            new_member = f"{_json_value(rows.new_name)}: {cell}"
            yield "{" + ", ".join(filter(None, [members, new_member])) + "}"
        return

    if isinstance(source, Parquet):
        frame = _typed_frame(rows)
        names = frame.columns
        values: Iterable[Sequence[Any]] = frame.iter_rows()
    else:
        names = _distinct(rows.header)
        values = rows.extended(source.values(rows.indices))
    keys = list(map(_json_value, names))
    for cells in values:
        pairs = zip(keys, map(_json_value, cells), strict=True)
        yield "{" + ", ".join(f"{key}: {value}" for key, value in pairs) + "}"


def _json_value(cell: Any) -> str:
    if isinstance(cell, Decimal):
        return spell(cell)
    if isinstance(cell, float) and not math.isfinite(cell):
        return "null"
    return json.dumps(cell, ensure_ascii=False, default=as_json_value)


def _distinct(header: list[str]) -> list[str]:
    """Return the names as they are, unless two are the same or one cannot be printed."""
    if len(set(header)) == len(header) and all(map(str.isprintable, header)):
        return header
    return tidy_names(header)


def _typed_frame(rows: Rows) -> pl.DataFrame:
    source = rows.source
    if isinstance(source, Parquet):
        frame = source.original[np.asarray(rows.indices, dtype=np.int64)]
        if rows.new_name is not None:
            frame = frame.with_columns(pl.Series(rows.new_name, rows.new_cells))
        return frame

    values = list(rows.extended(source.values(rows.indices)))
    names = _distinct(rows.header)
    return pl.DataFrame(
        {name: _typed_column([row[at] for row in values]) for at, name in enumerate(names)}
    )


def _typed_column(cells: list[Any]) -> pl.Series:
    """Return the cells in the one type that holds them all, which may have to be text."""
    present = [cell for cell in cells if cell is not None]
    types = set(map(type, present))
    if types and types <= {int, float, Decimal}:
        are_whole = all(spell(cell).lstrip("-").isdigit() for cell in present)
        if not are_whole:
            return pl.Series([None if cell is None else float(cell) for cell in cells])
        if all(abs(cell) < 2**63 for cell in present):
            return pl.Series([None if cell is None else int(cell) for cell in cells])
    elif types == {datetime.date, datetime.datetime}:
        return pl.Series(values=cells, dtype=pl.Datetime("us"), strict=False)
    elif types == {list}:
        item_types = {type(item) for cell in present for item in cell}
        if item_types in ({str}, {int}):
            return pl.Series(values=cells, strict=False)
        if item_types <= {int, Decimal}:
            return pl.Series(values=[cell and list(map(float, cell)) for cell in cells])
    elif len(types) == 1 and types != {str}:
        return pl.Series(values=cells)
    return text_series([None if cell is None else spell(cell) for cell in cells])


def _workbook(rows: Rows, target: Target) -> bytes:
    """Return a workbook of one sheet, in which no text is a formula or a link."""
    import xlsxwriter

    content = io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    sheet = book.add_worksheet(getattr(rows.source, "sheet", "Sheet1")[:31])
    styles: dict[str | None, Any] = {None: None}
    column_formats = rows.source.number_formats()

    bold = book.add_format({"bold": True})
    for column, name in enumerate(rows.header):
        _write_text(sheet, 0, column, name, bold)
    sheet.freeze_panes(1, 0)

    values = rows.extended(rows.source.values(rows.indices))
    bar = rows.source.request.bar("writing", values, len(rows.indices))
    for row, cells in enumerate(bar, start=1):
        for column, cell in enumerate(cells):
            value, number_format = _sheet_value(cell)
            if isinstance(value, str):
                if len(value) > _MAX_SHEET_CHARACTERS:
                    raise Mistake(
                        f"A cell of column {rows.header[column]!r} has {len(value):,} characters, "
                        f"and a sheet's cell holds {_MAX_SHEET_CHARACTERS:,}. Give {target.flag} "
                        "a .csv or .parquet file."
                    )
                _write_text(sheet, row, column, value, None)
                continue

            number_format = column_formats.get(column, number_format)
            if number_format not in styles:
                styles[number_format] = book.add_format({"num_format": number_format})
            sheet.write(row, column, value, styles[number_format])

    # A date in too narrow a column shows as ####.
    sheet.autofit(400)
    book.close()
    return content.getvalue()


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter takes such a text for its own markup, unless it comes in pieces.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    elif text:
        sheet.write_string(row, column, text.encode("utf-8", "replace").decode(), style)


def _sheet_value(cell: Any) -> tuple[Any, str | None]:
    """Return what a sheet can hold of a cell, and the format that shows it as it was spelled."""
    if isinstance(cell, bool):
        return cell, None
    if type(cell) in _TIME_FORMATS:
        # A sheet knows no time zones, and no day before 1900.
        if getattr(cell, "tzinfo", None) or getattr(cell, "year", 1900) < 1900:
            return spell(cell), None
        return cell, _TIME_FORMATS[type(cell)]
    if not isinstance(cell, int | float | Decimal):
        return spell(cell), None

    whole, _, decimals = spell(cell).lstrip("-").partition(".")
    would_lose_digits = not decimals and whole.isdigit() and len(whole) > _MAX_SHEET_DIGITS
    if would_lose_digits or not math.isfinite(cell):
        return spell(cell), None
    if isinstance(cell, Decimal) and decimals.isdigit() and decimals.endswith("0"):
        return float(cell), "0." + "0" * len(decimals)
    if not decimals and len(whole) > 11:
        return float(cell), "0"  # or it shows with an exponent
    return float(cell), None
