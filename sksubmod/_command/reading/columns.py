"""Give each column a type, so that a table is compared alike in whichever format it came.

Plain numerals become numbers here. Dates, money and percents stay text, which the library reads.
"""

import datetime
import json
import math
import re
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from sksubmod._command.formats import MAX_CELL_CHARACTERS, Mistake, cell_too_long
from sksubmod._command.reading.source import Request

_COLUMNS_AT_ONCE = 2  # more would take more memory
_FIRST_LOOK = 200  # cells, which rule out most readings of a column at no cost

# What programs write for a gap, in any column; and what else stands for one among numbers.
_GAPS = ["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaN", "nan", r"\N"]
GAP_AMONG_NUMBERS = r"(?i)^(|n/?a|#n/a|<na>|nan|null|none|\\n|[-–—.?]+)$"

_SPACES = " \u00a0\u202f'’"
_THOUSANDS = {".": "," + _SPACES, ",": "." + _SPACES}  # by decimal mark
_NUMERALS = {
    mark: (
        rf"^[-+−]?(([0-9]+|[1-9][0-9]{{0,2}}([{others}][0-9]{{3}})+)([{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)([eE][-+]?[0-9]{{1,3}})?$"
    )
    for mark, others in _THOUSANDS.items()
}
_PLAIN_NUMERAL = re.compile(r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")
# Leading zeros, a telephone's prefix, or more digits than an integer holds.
_CODE = r"^(0[0-9]|\+[0-9 ]{8,}$|[0-9]{19,}$)"
_PRINTED_VECTOR = r"^\[\s*[-+0-9.eE]+([,\s]+[-+0-9.eE]+)+\s*\]$"


def spell(cell: Any) -> str:
    """Return a cell of any type as text."""
    if isinstance(cell, str):
        return cell
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, Decimal) and abs(cell.adjusted()) < 20:
        return f"{cell:f}"
    if isinstance(cell, np.ndarray):
        cell = cell.tolist()
    if isinstance(cell, list | dict):
        return json.dumps(cell, ensure_ascii=False, default=as_json_value)
    if isinstance(cell, bytes):
        return cell.hex()
    return str(cell)


def as_json_value(cell: Any) -> float | str:
    """Return what stands in JSON for a value of a type that it lacks."""
    if isinstance(cell, Decimal):
        return float(cell)
    return spell(cell)


def as_decimal(cell: str, mark: str) -> Decimal | None:
    """Return the number that a cell spells, with all its digits; None if it spells none."""
    cell = cell.strip()
    if not re.match(_NUMERALS[mark], cell):
        return None
    digits = re.sub(f"[{_THOUSANDS[mark]}]", "", cell)
    return Decimal(digits.replace(",", ".").replace("−", "-"))


def text_series(cells: Sequence[str | None]) -> pl.Series:
    """Return the texts as a Series. Half of a surrogate pair, as in a cut emoji, becomes "?"."""
    try:
        return pl.Series(values=cells, dtype=pl.String)
    except (UnicodeError, TypeError):
        whole = [cell and cell.encode("utf-8", "replace").decode() for cell in cells]
        return pl.Series(values=whole, dtype=pl.String)


class Typist:
    """Types the columns of one file, which share a decimal mark."""

    def __init__(self, request: Request, separator: str | None = None) -> None:
        self.request = request
        self.separator = separator  # of the cells, if the file has one
        self.marks: dict[str, str] = {}  # of each column whose text was read as numbers

    def frame(self, columns: dict[str, pl.Series | list[Any]]) -> pl.DataFrame:
        """Return the typed table. `columns` is emptied on the way, to free its memory."""
        names = list(columns)
        numbers_among_text = {}
        for name, column in columns.items():
            if isinstance(column, list):
                columns[name], numbers_among_text[name] = self._from_cells(name, column)

        # polars works through a column on one core, and without the interpreter's lock.
        with ThreadPoolExecutor(_COLUMNS_AT_ONCE) as pool:
            readings = list(pool.map(lambda name: self._type(name, columns.pop(name)), names))
        typed = {name: column for name, (column, _) in zip(names, readings, strict=True)}
        unclear = [name for name, (_, waits) in zip(names, readings, strict=True) if waits]
        del readings

        # A column of such cells as 1.234 follows the others, so it has to wait for them.
        for name in unclear:
            mark = self._settle_mark(name, typed[name])
            typed[name] = self._read_numbers(name, typed[name], mark)
        if "," in self.marks.values():
            self.request.facts.append("decimal comma")

        for name, column in typed.items():
            column = _merge(column, numbers_among_text.get(name))
            if column.dtype == pl.String:
                column = self._read_text(name, column)
            elif column.dtype.is_float():
                column = self._finite(name, column)
            typed[name] = column
        return pl.DataFrame(typed)

    def _type(self, name: str, column: Any) -> tuple[pl.Series, bool]:
        """Return a column of numerals as numbers, and whether its decimal mark is still unclear."""
        if column.dtype == pl.String:
            column = self._read_plain_numbers(name, column)
        if column.dtype != pl.String:
            return column, False

        column = self._tidy(name, column)
        marks = self._possible_marks(name, column)
        if len(marks) == 1:
            column = self._read_numbers(name, column, marks[0])
        return column, len(marks) > 1

    def _from_cells(self, name: str, cells: list[Any]) -> tuple[pl.Series, pl.Series | None]:
        """Return Python's values as a Series, and apart from it any numbers that are among text."""
        types = set(map(type, cells)) - {type(None)}
        if types == {np.ndarray} and len({len(cell) for cell in cells if cell is not None}) == 1:
            return _vectors(cells), None
        if types == {list} and all(_is_tags(cell) for cell in cells if cell):
            # Tags match in any order.
            cells = [cell and ", ".join(sorted(cell)) for cell in cells]
            return text_series([cell or None for cell in cells]), None
        if types and types <= {datetime.date, datetime.datetime}:
            return pl.Series(values=cells, dtype=pl.Datetime("us"), strict=False), None

        is_label = name.casefold() in self.request.label_columns
        if is_label or not types & {int, float}:
            return text_series([spell(cell) for cell in cells]), None

        # A true number must not be read again as text, in which its point could mean thousands.
        numbers = [cell if _is_number(cell) else None for cell in cells]
        texts = [None if _is_number(cell) else spell(cell) for cell in cells]
        dtype = pl.Float64 if float in types else pl.Int64
        return text_series(texts), pl.Series(values=numbers, dtype=dtype, strict=False)

    def _read_plain_numbers(self, name: str, text: pl.Series) -> pl.Series:
        """Return a column of numbers as programs write them in one cast, and any other as it is."""
        head = text.head(_FIRST_LOOK).to_list()
        numerals = [cell for cell in head if cell and not re.match(GAP_AMONG_NUMBERS, cell)]
        if not numerals or not all(map(_PLAIN_NUMERAL.fullmatch, numerals)):
            return text
        has_points = not all(numeral.lstrip("-").isdigit() for numeral in numerals)
        may_be_thousands = has_points and all(re.match(_NUMERALS[","], each) for each in numerals)
        if may_be_thousands or name.casefold() in self.request.label_columns:
            return text

        numbers = text.cast(pl.Float64 if has_points else pl.Int64, strict=False)
        if numbers.null_count():
            unread = text.filter(numbers.is_null())
            if not unread.str.contains(GAP_AMONG_NUMBERS).all():
                return text
        if text.str.contains(_CODE).any():
            return text
        self.marks[name] = "." if has_points else ""
        return numbers

    def _tidy(self, name: str, text: pl.Series) -> pl.Series:
        """Return the text without outer spaces, and with one form for accents and for digits."""
        n_bytes = text.str.len_bytes()
        longest = text.filter(n_bytes > MAX_CELL_CHARACTERS)
        if (longest.str.len_chars() > MAX_CELL_CHARACTERS).any():
            raise cell_too_long(f"Column {name!r} of {self.request.name}")

        # A cell of ASCII without outer spaces needs no closer look.
        others = text.filter(text.str.strip_chars().str.len_chars() != n_bytes)
        if others.str.contains(r"^\s|\s$|[\p{M}\u00a0０-９]").any():
            text = text.str.replace_all("\u00a0", " ").str.strip_chars().str.normalize("NFC")
            is_wide_numeral = text.str.contains("^[０-９．，－]+$")
            narrow = pl.when(is_wide_numeral).then(text.str.normalize("NFKC"))
            text = pl.select(narrow.otherwise(text)).to_series()
        return text

    def _possible_marks(self, name: str, text: pl.Series) -> list[str]:
        """Return the decimal marks under which every cell is a numeral or a gap."""
        if name.casefold() in self.request.label_columns:
            return []
        marks = [mark for mark in ".," if _are_numerals(text.head(_FIRST_LOOK), mark)]
        if not marks or text.str.contains(_CODE).any():
            return []

        # Most cells are plain digits, which are the same under both marks.
        others = text.filter(text.cast(pl.Int64, strict=False).is_null())
        if len(others) == len(text) and text.str.contains(GAP_AMONG_NUMBERS).all():
            return []
        if not others.str.contains("[0-9][.,]|[.,][0-9]").any():
            marks = ["."]
        return [mark for mark in marks if _are_numerals(others, mark)]

    def _settle_mark(self, name: str, text: pl.Series) -> str:
        """Return the decimal mark of a column that has three digits after every separator."""
        example = text.filter(text.str.contains("[0-9][.,]"))[0]
        shown_by_others = set(self.marks.values()) - {""}
        if self.request.hints.decimal:
            return self.request.hints.decimal
        if len(shown_by_others) == 1:
            return shown_by_others.pop()

        # Semicolons are the sign of a country that writes a decimal comma, but not a sure one.
        if self.separator == "," or (self.separator != ";" and "." in example):
            return "."

        flag = self.request.hints.flag("decimal")
        raise Mistake(
            f"In column {name!r} of {self.request.name}, {example} could have decimals or "
            f"thousands. Name the decimal mark with {flag} point or {flag} comma."
        )

    def _read_numbers(self, name: str, text: pl.Series, mark: str) -> pl.Series:
        """Return the numerals as integers if all are whole, or else as floats."""
        numbers = text.cast(pl.Int64, strict=False)
        others = text.filter(numbers.is_null())
        shows_mark = others.str.contains("[0-9][.,]|[.,][0-9]").any()
        self.marks[name] = mark if shows_mark else ""
        if others.str.contains(GAP_AMONG_NUMBERS).all():
            return numbers

        if mark == "," or others.str.contains(f"[{_THOUSANDS[mark]}−]").any():
            text = text.str.replace_all(f"[{_THOUSANDS[mark]}]", "")
            text = text.str.replace_many([",", "−"], [".", "-"])
        return text.cast(pl.Float64, strict=False)

    def _finite(self, name: str, numbers: pl.Series) -> pl.Series:
        """Return the floats with gaps for what is not finite, and as integers if all are whole."""
        values = numbers.to_numpy()
        is_finite = np.isfinite(values)
        if np.isinf(values).any():
            self.request.warnings.append(
                f"Column {name!r} of {self.request.name} has infinite values, which count as gaps."
            )
        if np.count_nonzero(~is_finite) > numbers.null_count():
            numbers = _with_gaps(numbers, pl.Series(values=~is_finite))
        finite = values[is_finite]
        if (finite == np.floor(finite)).all() and (abs(finite) < 2**53).all():
            return numbers.cast(pl.Int64)
        return numbers

    def _read_text(self, name: str, text: pl.Series) -> pl.Series:
        """Return a column that is not one of numerals, with its gaps and what the flags settle."""
        gaps = text.is_in(_GAPS)
        if gaps.any():
            # Among codes of two capitals, NA is Namibia or North America.
            are_codes = text.filter(~gaps).str.contains("^[A-Z]{2}$").all()
            text = _with_gaps(text, text == "" if are_codes else gaps)

        if name.casefold() in self.request.label_columns:
            return text
        if _all_match(text, _PRINTED_VECTOR):
            vectors = text.str.extract_all(r"[-+0-9.eE]+").cast(pl.List(pl.Float64), strict=False)
            if vectors.list.len().drop_nulls().n_unique() == 1:
                return vectors
        if self.request.hints.date_order:
            text = _with_clear_dates(text, self.request.hints.date_order)
        if self.request.hints.decimal:
            text = _with_clear_amounts(text, self.request.hints.decimal)
        return text


def flatten(record: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the record with each nested key as one of its own, such as "address.city"."""
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat


def _is_number(cell: Any) -> bool:
    return type(cell) is float or (type(cell) is int and abs(cell) < 2**63)


def _vectors(cells: list[np.ndarray | None]) -> pl.Series:
    is_present = np.array([cell is not None for cell in cells])
    vectors = pl.Series(values=np.stack([cell for cell in cells if cell is not None]))
    positions = pl.Series(values=is_present.cumsum() - 1)
    return vectors.gather(_with_gaps(positions, pl.Series(values=~is_present)))


def _is_tags(cell: list[Any]) -> bool:
    return all(isinstance(item, str) for item in cell)


def _all_match(text: pl.Series, pattern: str) -> bool:
    """Return whether the column has cells, and all of them match."""
    if text.null_count() == len(text):
        return False
    return text.head(_FIRST_LOOK).str.contains(pattern).all() and text.str.contains(pattern).all()


def _are_numerals(text: pl.Series, mark: str) -> bool:
    others = text.filter(~text.str.contains(_NUMERALS[mark]))
    return (
        others.str.contains(GAP_AMONG_NUMBERS) | others.str.contains("(?i)^[-+]?inf(inity)?$")
    ).all()


def _with_gaps(column: pl.Series, gaps: pl.Series) -> pl.Series:
    if not gaps.any():
        return column
    return pl.select(pl.when(~gaps).then(column)).to_series()


def _merge(column: pl.Series, numbers: pl.Series | None) -> pl.Series:
    """Return one column of the cells that came as text and those that came as numbers."""
    if numbers is None:
        return column
    if column.dtype != pl.String:
        return pl.select(pl.coalesce(numbers, column)).to_series()
    if column.str.contains(GAP_AMONG_NUMBERS).all():
        return numbers
    return pl.select(pl.coalesce(numbers.cast(pl.String), column)).to_series()


def _with_clear_dates(text: pl.Series, order: str) -> pl.Series:
    """Return the text with the month of each date such as 1/2/2024 named, as in 1 Feb 2024."""
    parts = text.str.extract_groups(r"^(\d{1,4})[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d?)(\s.*)?$")
    first, second, third, clock = parts.struct.unnest().get_columns()
    by_letter = dict(zip(order, (first, second, third), strict=True))

    names = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
    month = by_letter["m"].cast(pl.Int64, strict=False)
    month = month.replace_strict(range(1, 13), names, default=None, return_dtype=pl.String)
    named = by_letter["d"] + " " + month + " " + by_letter["y"] + clock.fill_null("")

    is_date = (by_letter["d"].str.len_bytes() <= 2) & (by_letter["y"].str.len_bytes() >= 2)
    return pl.select(pl.coalesce(pl.when(is_date).then(named), text)).to_series()


def _with_clear_amounts(text: pl.Series, mark: str) -> pl.Series:
    """Return the text with each amount such as "1.234 kg" spelled so that it has one reading."""
    amount = r"^([^0-9]{0,5}[0-9]{1,3})%s([0-9]{3})([^0-9]{0,12})$"
    thousands = _THOUSANDS[mark][0]
    text = text.str.replace(amount % f"[{thousands}]", "${1}${2}${3}")
    return text.str.replace(amount % f"[{mark}]", "${1}" + mark + "${2}0${3}")
