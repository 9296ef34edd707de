"""Read the formats whose cells have types of their own and may nest: JSON and Parquet."""

import io
import json
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from sksubmod._command.formats import Mistake, check_width
from sksubmod._command.reading.columns import Typist, flatten
from sksubmod._command.reading.decoding import Text, require_room
from sksubmod._command.reading.source import Request, Source, tidy_names

_BETWEEN_RECORDS = re.compile(r"[\s,\ufeff]*")
_ARRAY_OF_RECORDS = re.compile(r'\s*\[\s*(?=[{"\[])')
_LINE_OF_ONE_ARRAY = re.compile(r"\s*\[.*\][ \t]*[\r\n]+\s*\[")
_LINE_BREAK = re.compile(r"\s*[\r\n]\s*")


class JsonRecords(Source):
    """JSON values, one after the other or in one array."""

    def __init__(self, request: Request, text: Text) -> None:
        super().__init__(request)
        self._texts: list[str] = []
        numbers: list[int] = []
        columns: dict[str, list[Any]] = {}
        records = self._scan(text.lines().read())
        for number, record_text, value in request.bar("reading", records):
            n_before = len(numbers)
            for key, cell in _as_record(value).items():
                if key not in columns:
                    columns[key] = []
                    check_width(request.name, len(columns))
                column = columns[key]
                if len(column) < n_before:
                    column += [None] * (n_before - len(column))
                column.append(_packed(cell))
            numbers.append(number)
            self._texts.append(record_text)
        if not columns:
            raise Mistake(f"{request.name} is empty.")

        for column in columns.values():
            column += [None] * (len(numbers) - len(column))
        self.header = list(columns)
        self.row_numbers = np.array(numbers)
        if len(set(numbers)) < len(numbers):
            self.row_numbers = np.arange(1, len(numbers) + 1)
            self.row_word = "record"
        by_name = zip(tidy_names(self.header), columns.values(), strict=True)
        self.frame = Typist(request).frame(dict(by_name))

    def _scan(self, content: str) -> Iterator[tuple[int, str, Any]]:
        """Yield each record's line number, text and value."""
        position = 0
        end = len(content.rstrip())
        opening = _ARRAY_OF_RECORDS.match(content)
        if opening and content[end - 1] == "]" and not _LINE_OF_ONE_ARRAY.match(content):
            self.format = "json"
            self.request.facts.append("a JSON array")
            position = opening.end()
            end -= 1
        else:
            self.format = "jsonl"
            self.request.facts.append("JSON Lines")

        decoder = json.JSONDecoder()
        line_end = "\n" if "\n" in content else "\r"
        line = 1
        counted_to = 0
        while True:
            start = _BETWEEN_RECORDS.match(content, position).end()  # type: ignore[union-attr]
            if start >= end:
                return
            line += content.count(line_end, counted_to, start)
            counted_to = start
            try:
                value, position = decoder.raw_decode(content, start)
            except (ValueError, RecursionError) as error:
                reason = getattr(error, "msg", "it nests too deeply or has too long a number")
                found = content[start : start + 30].splitlines()[0]
                raise Mistake(
                    f"Line {line:,} of {self.request.name}, which starts with {found!r}, is not "
                    f"valid JSON: {reason.removesuffix(' at').lower()}. Mend it, or name another "
                    f"{self.request.hints.flag('format')}."
                ) from error
            yield line, content[start:position], value

    def texts(self, indices: Sequence[int]) -> list[str]:
        """Return these records as the file has them, each on one line."""
        texts = (self._texts[index] for index in indices)
        return [_LINE_BREAK.sub(" ", text) if "\n" in text else text for text in texts]

    def values(self, indices: Sequence[int]) -> Iterator[list[Any]]:
        for index in indices:
            record = _as_record(json.loads(self._texts[index], parse_float=Decimal))
            yield [record.get(key) for key in self.header]


def _as_record(value: Any) -> dict[str, Any]:
    if isinstance(value, dict):
        return flatten(value)
    return {"value": value}


def _packed(cell: Any) -> Any:
    """Return a list of numbers as an array, which takes a quarter of the memory."""
    if type(cell) is list and cell and set(map(type, cell)) <= {int, float}:
        return np.array(cell, dtype=float)
    return cell


class Parquet(Source):
    """A Parquet file, whose columns keep their types."""

    format = "parquet"
    row_word = "row"

    def __init__(self, request: Request, data: bytes) -> None:
        super().__init__(request)
        request.facts.append("Parquet")
        try:
            # A file can be hundreds of times smaller than its table, so look before unpacking.
            lazy = pl.scan_parquet(io.BytesIO(data))
            n_columns = len(lazy.collect_schema())
            check_width(request.name, n_columns)
            require_room(request.name, 2 * n_columns * lazy.select(pl.len()).collect().item())
            self.original = lazy.collect()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            reason = str(error).splitlines()[0]
            raise Mistake(f"{request.name} cannot be read as Parquet: {reason}.") from error
        if self.original.is_empty():
            raise Mistake(f"{request.name} has no rows.")

        self._flat = pl.DataFrame(list(_leaves(self.original.get_columns())))
        self.header = self._flat.columns
        self.row_numbers = np.arange(1, self.original.height + 1)

        columns: dict[str, Any] = {}
        for name, column in zip(tidy_names(self.header), self._flat, strict=True):
            if column.dtype == pl.Binary:
                request.warnings.append(f"Column {name!r} holds bytes, which are not compared.")
            else:
                columns[name] = _comparable(column)
        self.frame = Typist(request).frame(columns)

    def values(self, indices: Sequence[int]) -> Iterator[list[Any]]:
        rows = self._flat[np.asarray(indices, dtype=np.int64)]
        # A 32-bit 0.1 would otherwise come out as 0.10000000149011612.
        rows = rows.with_columns(pl.col(pl.Float32).cast(pl.String).cast(pl.Float64))
        return map(list, rows.iter_rows())


def _leaves(columns: Sequence[pl.Series], prefix: str = "") -> Iterator[pl.Series]:
    """Yield the columns, with each field of a struct as a column of its own."""
    for column in columns:
        name = prefix + column.name
        if column.dtype == pl.Struct:
            yield from _leaves(column.struct.unnest().get_columns(), name + ".")
        else:
            yield column.alias(name)


def _comparable(column: pl.Series) -> pl.Series | list[Any]:
    """Return a column in a type that the library takes, or else as Python's values."""
    dtype = column.dtype
    if dtype == pl.Decimal:
        return column.cast(pl.Float64)
    if isinstance(dtype, pl.List | pl.Array):
        is_vectors = dtype.inner.is_numeric()
        if isinstance(dtype, pl.List):
            is_vectors = is_vectors and column.list.len().drop_nulls().n_unique() == 1
        if not is_vectors:
            return column.to_list()
    return column
