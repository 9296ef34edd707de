"""Decide whether a column of text holds times or numbers, and read it so ever after."""

import re
import reprlib
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np

from sksubmod._input.columns import Column, quantity
from sksubmod._input.text.numbers import Numbers, is_currency, read_numbers
from sksubmod._input.text.shapes import shapes_of
from sksubmod._input.text.times import century_pivot, read_times
from sksubmod._utils.linalg import spread_rows
from sksubmod._utils.messages import Notes
from sksubmod._utils.types import Floats, Indices, Mask

_GAP_WORDS = re.compile(
    r"\W*|#.*|<?n[./]?\s?[ad]\.?>?|na[nt]|null|nil|none|k\.?\s?a\.?|\\n|tb[acd]|unk(nown)?|"
    r"unbekannt|inconnu|desconocido|missing|refused|not (available|applicable|known|stated)",
    re.IGNORECASE,
)
_FEW = 0.05  # of the rows may hold other cells, and be gaps
_MANY_VALUES = 10
_FIRST_LOOK = 512
_INSIST = "If it holds labels, say so with astype('category')."

# As it is stored. The "kind" "time" has an "order" and a "pivot", as in `read_times`. The kind
# "number" has a "unit", and may have a decimal "comma", and "points" for thousands with no unit.
Spelling = dict[str, Any]


class _Cells:
    """A column's distinct cells. A spreadsheet leaves real numbers or times among the texts."""

    def __init__(self, name: Any, cells: list[Any]) -> None:
        self.name, self.cells, self.n = name, cells, len(cells)
        texts, self.typed = cells, {kind: np.full(self.n, np.nan) for kind in ("number", "time")}
        others = []
        if set(map(type, cells)) != {str}:
            texts = [cell if isinstance(cell, str) else "" for cell in cells]
            others = [i for i, cell in enumerate(cells) if not isinstance(cell, str)]
        for position in others:
            kind, value = quantity(cells[position])
            if kind:
                self.typed[kind][position] = value
        self.shapes, self.gaps = shapes_of(texts), np.zeros(self.n, dtype=bool)
        for shape in self.shapes:
            self.gaps[shape.positions] = bool(_GAP_WORDS.fullmatch(shape.text.strip()))
        self.gaps[others] = [cells[position] is None for position in others]

    def filled(self, kind: str, values: Floats) -> Floats:
        return np.where(np.isnan(self.typed[kind]), values, self.typed[kind])

    def shown(self, chosen: Mask) -> str:
        """The chosen cells, but for those that are empty."""
        cells = (self.cells[i] for i in np.flatnonzero(chosen))
        return ", ".join(map(reprlib.repr, islice((c for c in cells if c and str(c).strip()), 6)))


def _worth_reading(column: Column) -> tuple[list[Any], Indices]:
    """The distinct cells and each row's; or all cells, if there are few repeats."""
    n = len(column.values)
    some = column.values[spread_rows(n, 8 * _FIRST_LOOK)].tolist()
    if n > len(some) and len({cell for cell in some if isinstance(cell, str)}) > 0.9 * len(some):
        return column.values.tolist(), np.arange(n)
    return column.distinct


def learn_spelling(
    column: Column, known: Spelling | None, notes: Notes
) -> tuple[Spelling, Floats] | None:
    """The spelling and each row's value; None for labels. `known` is that of earlier batches."""
    distinct, codes = _worth_reading(column)
    some = _Cells(column.name, [distinct[i] for i in spread_rows(len(distinct), _FIRST_LOOK)])
    if (
        not any("0" in shape.text for shape in some.shapes)
        and np.isnan([*some.typed.values()]).all()
    ):
        return None
    counts = np.bincount(codes, minlength=len(distinct))
    for kind, learn in (("time", _learn_times), ("number", _learn_numbers)):
        if some.n < len(distinct) and _read(some, kind)[1].mean() < 0.3:
            continue
        cells = some if some.n == len(distinct) else _Cells(column.name, distinct)
        own: Notes = {}
        if not (learned := learn(cells, known if known and known["kind"] == kind else None, own)):
            notes.update(own)
            continue
        unread = np.isnan(learned[1])
        strange, name = unread & ~cells.gaps, column.name
        if unread.all():
            continue
        few = max(_FEW * counts[~cells.gaps].sum(), (~unread).sum() >= _MANY_VALUES)
        if counts[strange].sum() <= few:
            if shown := cells.shown(unread):
                own["gaps", name] = _gaps(name, kind, shown)
            notes.update(own)
            return learned[0], learned[1][codes]
        if (~unread).sum() >= max(_MANY_VALUES, strange.sum()):
            notes["mostly", name] = (
                f"Column {name!r} is compared as labels: most of its values are {kind}s, but many "
                f"rows hold others, such as {cells.shown(strange)}. Spell them all alike, or set "
                f"those to None. {_INSIST}"
            )
    return None


def _gaps(name: Any, kind: str, shown: str) -> str:
    return (
        f"Column {name!r} is read as {kind}s, and these of its cells as gaps: {shown}. To say so, "
        f"list them in read_csv's na_values (null_values in polars). {_INSIST}"
    )


def _read(cells: _Cells, kind: str) -> tuple[Floats, Mask]:
    """The values in both conventions, and which cells either can read."""
    given = cells.shapes, cells.n
    values = cells.filled(
        kind, read_times(*given) if kind == "time" else read_numbers(*given).values
    )
    return values, np.asarray(~np.isnan(values).all(axis=0))


def _better(values: Floats) -> int | None:
    """The convention that reads more cells; None if they read as many."""
    first, second = np.isnan(values[:2]).sum(axis=1)
    return None if first == second else int(second < first)


def _learn_times(cells: _Cells, known: Spelling | None, notes: Notes) -> tuple[Spelling, Floats]:
    pivot = known["pivot"] if known else century_pivot(cells.shapes)
    values = cells.filled("time", read_times(cells.shapes, cells.n, pivot))
    if (order := _better(values)) is None:
        differ = np.flatnonzero(abs(values[0] - values[1]) > 0)
        example = cells.cells[differ[0]] if len(differ) else "/"
        order = known["order"] if known else int("/" not in example)
        if len(differ) and not known:
            notes["order", cells.name] = (
                f"No date in column {cells.name!r} tells the day from the month, so {example!r} is "
                f"read with the {('month', 'day')[order]} first. To choose, convert the column "
                "first, as with pd.to_datetime(column, dayfirst=True) or dayfirst=False."
            )
    ours, theirs = (each[~np.isnan(each)] for each in values[[order, 2]])
    if (
        len(theirs) >= max(len(ours), 30)
        and np.ptp(theirs) < np.ptp(ours) / 3
        and _fill_months(theirs)
    ):
        order = 2
        notes["order", cells.name] = (
            f"The dates in column {cells.name!r} are read with the year first, which makes them "
            "span far fewer years. To choose, convert the column first, with pd.to_datetime's "
            "format."
        )
    return {"kind": "time", "order": order, "pivot": pivot}, values[order]


def _fill_months(seconds: Floats) -> bool:
    days = seconds.astype(np.int64).astype("M8[s]").astype("M8[D]")
    return len(np.unique(days - days.astype("M8[M]"))) >= 20


def _learn_numbers(
    cells: _Cells, known: Spelling | None, notes: Notes
) -> tuple[Spelling, Floats] | None:
    read, name = read_numbers(cells.shapes, cells.n), cells.name
    values = cells.filled("number", read.values)
    readable: Any = ~np.isnan(read.values).all(axis=0)
    if not known and _are_codes(cells, read, readable):
        return None
    units = Counter(read.units[readable].tolist())
    units.pop("", None)
    unit = max(units, key=units.__getitem__, default="")
    if units.total() - units[unit] > _FEW * readable.sum():
        words = all(each.islower() or is_currency(each) for each in units)
        if words and len(units) <= 5 and readable.sum() >= max(_MANY_VALUES, cells.n / 2):
            notes["units", name] = (
                f"Column {name!r} is compared as labels, because its numbers have several units: "
                f"{sorted(units)}. Convert them to one. {_INSIST}"
            )
        return None
    values[:, (read.units != unit) & (read.units != "")] = np.nan
    if (comma := _better(values)) is None:
        # Each separator has three digits after it. Decimals would vary in number, or be on all.
        unclear = abs(values[0] - values[1]) > 0
        example = cells.cells[unclear.argmax()] if unclear.any() else ""
        others = (values[0] == values[1]) & (values[0] != 0)
        comma = int(
            known["comma"] if known else "." in example and (others.any() or is_currency(unit))
        )
        many = unclear.sum() >= _MANY_VALUES and others.any() and values[0, others].max() >= 100
        sure = known or is_currency(unit) or many
        if unclear.any() and others.any() and not sure:
            notes["separator", name] = (
                f"Nothing in column {name!r} tells a decimal mark from a separator of thousands, "
                f"so {example!r} is read as {values[comma, unclear.argmax()]:g}. To choose, pass "
                "read_csv its decimal or thousands."
            )
    pointed = any(re.fullmatch(r"-?0+(\.000)+", shape.text) for shape in cells.shapes)
    spelling = {
        "kind": "number",
        "comma": bool(comma),
        "unit": unit,
        "points": bool(comma and pointed),
    }
    note_read_as_decimals(name, spelling, cells.typed["number"], notes)
    return spelling, values[comma]


def note_read_as_decimals(
    name: Any, spelling: Spelling | None, values: Floats, notes: Notes
) -> None:
    """Where a point marks thousands, a reader that meets only 30.000 makes 30 of it."""
    if spelling and spelling.get("points") and (abs(values) < 1000).any():
        notes["points", name] = (
            f"Column {name!r} marks thousands with a point, and your reader has made numbers of "
            "some of its cells, which may be a thousand times too small. Read it with "
            "thousands='.' and decimal=','."
        )


def _are_codes(cells: _Cells, read: Numbers, readable: Mask) -> bool:
    """Whether the numerals are postcodes, versions or the like."""
    if read.padded[readable].any():
        return True
    others = ~readable & np.isnan(cells.typed["number"])
    minors = read.minors[readable & ~read.plain]
    versions = len(minors) and minors.min() >= 0 and 10 <= minors.max() < 30
    if versions and ({10, 20} & set(minors.tolist()) or not cells.shown(others)):
        return True
    if not (readable.any() and read.plain[readable].all()):
        return False
    # A reader leaves digits as text only if it is told to, or for the sake of other cells.
    if not cells.shown(others):
        return bool(np.isnan(cells.typed["number"]).all())
    lengths = {len(shape.text) for shape in cells.shapes if read.plain[shape.positions[0]]}
    return bool((others & ~cells.gaps).any() and len(lengths) == 1 and lengths.pop() != 2)


def read_spelled(column: Column, spelling: Spelling, notes: Notes) -> Floats:
    """Each row's value. What cannot be read is a gap, and is noted unless it is a word for one."""
    distinct, codes = _worth_reading(column)
    cells, kind = _Cells(column.name, distinct), spelling["kind"]
    if kind == "time":
        values = read_times(cells.shapes, cells.n, spelling["pivot"])[spelling["order"]]
    else:
        read = read_numbers(cells.shapes, cells.n)
        alike = (read.units == spelling["unit"]) | (read.units == "")
        values = np.where(alike, read.values[int(spelling["comma"])], np.nan)
    values = cells.filled(kind, values)
    if shown := cells.shown(np.isnan(values) & ~cells.gaps):
        notes["gaps", column.name] = (
            f"Column {column.name!r} was fitted as {kind}s, and these cells cannot be read in the "
            f"same way, so they are gaps: {shown}. Spell them as in fit, or set them to None."
        )
    return values[codes]
