"""Read a file as people save them, whatever its format."""

from sksubmod._command.formats import FORMAT_OF_EXTENSION, Mistake, extension_of
from sksubmod._command.reading.decoding import Text, decode, read_bytes
from sksubmod._command.reading.delimited import (
    NO_SEPARATOR,
    Delimited,
    Lines,
    allow_long_cells,
    find_separator,
)
from sksubmod._command.reading.layout import is_quantity
from sksubmod._command.reading.records import JsonRecords, Parquet
from sksubmod._command.reading.source import Request, Source

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_source(path: str, request: Request) -> Source:
    """Return the file's rows. Its content says more about its format than its extension does."""
    hints = request.hints
    data = read_bytes(path, request)
    if not data:
        raise Mistake(f"{request.name} is empty.")

    if hints.format == "xlsx" or data.startswith(_WORKBOOK_SIGNATURES):
        # Its libraries take a while to load.
        from sksubmod._command.reading.workbook import Workbook

        return Workbook(request, data)
    if hints.sheet is not None:
        raise Mistake(f"{hints.flag('sheet')} is for workbooks, and {request.name} is none.")

    named = hints.format or FORMAT_OF_EXTENSION.get(extension_of(path))
    if named == "parquet" or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return Parquet(request, data)
    return _read_text(request, decode(data, request), named)


def _read_text(request: Request, text: Text, named: str | None) -> Source:
    """Return the rows of a file of text, whose flag or extension has `named` a format or not."""
    hints = request.hints
    start = text.lines().read(1000).lstrip()
    n_controls = sum(character < "\t" and character not in "\0\1" for character in start)
    if n_controls > len(start) / 100 or start.lower().startswith(
        ("<!doctype", "<html", "<?xml", "%pdf")
    ):
        raise Mistake(
            f"{request.name} is not in a format that the command reads. Save it as CSV, Excel "
            "(.xlsx), Parquet, JSON Lines or plain text."
        )

    looks_like_json = "".join(start.split()).startswith(('{"', '[{"'))
    if named in ("jsonl", "json") or (looks_like_json and not hints.format):
        return JsonRecords(request, text)
    if hints.format == "text":
        return Lines(request, text)

    allow_long_cells()
    is_table = named in ("csv", "tsv", "xlsx") or hints.header is not None
    separator = hints.separator or find_separator(text, is_table)
    if separator is None and not is_table and not _is_column_of_numbers(start):
        return Lines(request, text)

    if named not in ("csv", "tsv"):
        named = "tsv" if separator == "\t" else "csv"
    return Delimited(request, text, separator or NO_SEPARATOR, named)


def _is_column_of_numbers(start: str) -> bool:
    """Return whether the first lines are numbers below a name."""
    name, *cells = start.splitlines()[:10] or [""]
    return len(cells) > 1 and all(map(is_quantity, cells)) and not is_quantity(name)
