"""Decide whether a column of text holds times or numbers, and read it so ever after.

`learn_spelling` makes every decision, and puts it in a plain dict, the *spelling*. `read_spelled`
only repeats them, so a cell has the same value whichever rows come with it.

Every spelling has a "kind", "time" or "number", and the "version" of its rules. Then it has:

- for times, the fields of `TimeChoices`, of which "shows" is "date", "clock" or "duration";
- for numbers, a decimal "comma", a "unit", "points" for thousands, and the ledger's sides that are
  "negative";
- for ranges, which are numbers that "shows" as a "rank", the "ranges" as [low, high] in order.
"""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np

from sksubmod._input.columns import Column, is_number_type
from sksubmod._input.text.cells import (
    FIRST_VERSION,
    HOW_TO_INSIST,
    MAX_STRAY_SHARE,
    MIN_MANY_VALUES,
    VERSION,
    Cells,
    Spelling,
    cells_to_read,
)
from sksubmod._input.text.numbers import (
    Numerals,
    learn_numbers,
    note_read_as_decimals,
    read_numbers,
)
from sksubmod._input.text.ranges import learn_ranges, rank_numbers, read_ranges
from sksubmod._input.text.time_choices import DEFAULT_PIVOT, learn_times, read_times
from sksubmod._input.text.times import MONTH_FIRST, USUAL_PIVOT, match_times, since_epoch
from sksubmod._utils.linalg import spread_rows
from sksubmod._utils.messages import Notes, quoted
from sksubmod._utils.types import Floats, Indices

__all__ = [
    "FIRST_VERSION",
    "VERSION",
    "Spelling",
    "applies_to",
    "learn_spelling",
    "note_read_as_decimals",
    "read_spelled",
    "shown_as",
    "unread_cells",
    "usual_spelling",
    "with_unrecorded_minutes",
]

Learned = tuple[Spelling, Floats]

# What a column may hold, in the order in which it is tried.
_LEARNERS: dict[str, Callable[[Cells, Spelling | None, Notes, bool], Learned | None]] = {
    "time": learn_times,
    "range": learn_ranges,
    "number": learn_numbers,
}
# A long column is read in full only if enough of a sample of it can be read.
_SAMPLE_SIZE = 512
_MIN_SHARE_OF_SAMPLE = 0.3
_DURATIONS = (datetime.timedelta, np.timedelta64)


def usual_spelling(kind: str, version: int = VERSION) -> Spelling:
    """Return the spelling for a column of real numbers or times that has had no text so far."""
    if kind == "number":
        return {"kind": kind, "version": version, "comma": False, "unit": ""}
    pivot = USUAL_PIVOT if version == FIRST_VERSION else DEFAULT_PIVOT
    return {"kind": kind, "version": version, "order": MONTH_FIRST, "pivot": pivot}


def learn_spelling(
    column: Column,
    known: Spelling | None,
    notes: Notes,
    kind: str | None = None,
    version: int = VERSION,
) -> Learned | None:
    """Return a column's spelling and each row's value, with NaN for a gap; or None for labels.

    A column of real times gives None too, unless it mixes dates with clocks.

    Parameters
    ----------
    known : the spelling of earlier batches, which settles what these rows leave unclear.
    notes : gets the warnings.
    kind : "number" or "time", if the user said so. Then the result is never None, and
        `unread_cells` lists the cells that could not be read.
    version : of the rules to learn by. A `known` spelling keeps its own.
    """
    if known:
        version = known.get("version", FIRST_VERSION)
    if kind is not None:
        return _learn_as(kind, column, known, notes, version)
    if column.kind != "text":
        # A later batch may have only the durations of over a day, which look like dates.
        has_epoch = column.kind == "time" and known and known.get("epoch")
        if version == FIRST_VERSION or not (has_epoch or _mixes_dates_and_clocks(column)):
            return None

    distinct, codes = _cells_of(column, dates_in_digits=bool(known and known.get("digits")))
    sample = Cells(
        column.name, [distinct[i] for i in spread_rows(len(distinct), _SAMPLE_SIZE)], version
    )
    if not known and not sample.has_digits():
        return None

    cells = sample
    counts = np.bincount(codes, minlength=len(distinct))
    reasons_for_labels: Notes = {}
    for holds in sorted(_LEARNERS, key=lambda each: each != _holds(known)):  # the known one first
        if sample.n < len(distinct) and _share_readable(sample, holds) < _MIN_SHARE_OF_SAMPLE:
            continue
        if cells.n < len(distinct):
            cells = Cells(column.name, distinct, version)

        # What a learner notes holds only if its reading is taken, or if it gave up.
        own_notes: Notes = {}
        earlier = known if _holds(known) == holds else None
        learned = _LEARNERS[holds](cells, earlier, own_notes, False)
        if learned is None:
            reasons_for_labels.update(own_notes)
            continue

        spelling, values = learned
        if _reads_enough(cells, values, counts):
            notes.update(own_notes)
            _note_gaps(cells, values, holds, notes)
            return spelling, values[codes]
        _note_mostly_read(cells, values, holds, reasons_for_labels)

    notes.update(reasons_for_labels)
    return None


def _learn_as(
    kind: str, column: Column, known: Spelling | None, notes: Notes, version: int
) -> Learned | None:
    """Return the best reading of a column as one kind, however few of its cells that reads."""
    distinct, codes = _cells_of(column, dates_in_digits=kind == "time")
    cells = Cells(column.name, distinct, version)
    earlier = known if _holds(known) == kind else None
    learned = _LEARNERS[kind](cells, earlier, notes, True)
    assert learned is not None
    spelling, values = learned
    return spelling, values[codes]


def applies_to(spelling: Spelling, column: Column) -> bool:
    """Return whether later rows must be read by the spelling, and cannot be taken as they are."""
    if column.kind == "text":
        return True
    if column.kind == "time" and spelling["kind"] == "time":
        return bool(spelling.get("epoch"))
    if column.kind in ("number", "boolean") and spelling["kind"] == "number":
        return "ranges" in spelling
    if column.kind == "number" and spelling.get("digits"):
        return True

    # Objects of another type may be just the stray cells of the fitted column.
    return column.kind != "vector" and column.cells is not None and not column.integers


def read_spelled(column: Column, spelling: Spelling, notes: Notes) -> Floats:
    """Return each row's value under a learned spelling. The column may be text, or typed.

    What cannot be read is NaN, and is noted unless it is a word for a gap.
    """
    holds = _holds(spelling)
    if column.kind == "time" and holds == "time":
        return since_epoch(column.values, spelling.get("epoch"))
    if column.kind in ("number", "boolean") and holds == "range":
        return rank_numbers(column.values, spelling)

    distinct, codes = _cells_of(column, dates_in_digits=spelling.get("digits", False))
    cells = Cells(column.name, distinct, spelling.get("version", FIRST_VERSION))
    if holds == "time":
        values = read_times(cells, spelling, notes)
    elif holds == "range":
        values = read_ranges(cells, spelling)
    else:
        values = read_numbers(cells, spelling)

    shown = cells.shown(np.isnan(values) & ~cells.gaps)
    if shown:
        notes["gaps", column.name] = (
            f"Column {quoted(column.name)} was fitted as {holds}s, and these cells cannot be read "
            f"in the same way, so they are gaps: {shown}. Spell them as in fit, or set them to "
            "None."
        )
    return values[codes]


def with_unrecorded_minutes(
    values: Floats, column: Column, spelling: Spelling, mean: float, deviation: float
) -> Floats:
    """Return the values, with clocks such as 47:30 in minutes if the fitted ones must have been.

    The first version did not record that choice. The fitted mean and standard deviation betray it,
    where a cell is absurd as hours and ordinary as minutes.
    """
    if spelling["kind"] != "time" or "minutes" in spelling:
        return values
    is_absurd = abs(values - mean) > 20 * deviation
    if column.kind != "text" or not is_absurd.any():
        return values
    as_minutes = read_spelled(column, {**spelling, "minutes": True}, {})
    is_ordinary = abs(as_minutes - mean) < 5 * deviation
    return np.where(is_absurd & is_ordinary, as_minutes, values)


def unread_cells(column: Column, values: Floats) -> list[Any]:
    """Return the distinct cells that got no value, and yet are no word for a gap."""
    unread_rows = np.isnan(values).reshape(len(values), -1).any(axis=1)
    if not unread_rows.any():
        return []
    distinct, codes = _cells_of(column, dates_in_digits=False)
    cells = Cells(column.name, [distinct[i] for i in np.unique(codes[unread_rows])])
    by_repr = {repr(cell): cell for cell in cells.written(~cells.gaps)}
    return list(by_repr.values())


def shown_as(column: Column) -> str | None:
    """Return "date", "clock" or "duration" for a column of real times, and None for any other."""
    if column.kind != "time":
        return None
    types = set() if column.cells is None else set(map(type, column.cells))
    if column.durations or any(issubclass(each, _DURATIONS) for each in types):
        return "duration"
    return "clock" if datetime.time in types else "date"


def _holds(spelling: Spelling | None) -> str | None:
    """Return the key in `_LEARNERS` of the learner that made a spelling."""
    if spelling is None:
        return None
    return "range" if "ranges" in spelling else spelling["kind"]


def _cells_of(column: Column, dates_in_digits: bool) -> tuple[list[Any], Indices]:
    """Return the cells to read, and each row's position among them."""
    if column.kind == "time":
        return _original_times(column), np.arange(len(column.values))
    distinct, codes = cells_to_read(column)
    if dates_in_digits:
        # A reader makes a number of the date 20230721.
        distinct = [_as_digits(cell) for cell in distinct]
    return distinct, codes


def _original_times(column: Column) -> list[Any]:
    """Return the cells of a column of real times, as objects that are still times."""
    if column.cells is not None:
        return column.cells.tolist()
    start = np.datetime64(0, "us")
    return [
        None if np.isnan(seconds) else start + np.timedelta64(round(seconds * 1e6), "us")
        for seconds in column.values.tolist()
    ]


def _as_digits(cell: Any) -> Any:
    if is_number_type(type(cell)) and float(cell).is_integer():
        return str(int(cell))
    return cell


def _mixes_dates_and_clocks(column: Column) -> bool:
    if column.kind != "time" or column.cells is None:
        return False
    types = set(map(type, column.cells))
    has_dates = any(issubclass(each, datetime.date) for each in types)
    return has_dates and any(issubclass(each, datetime.time | datetime.timedelta) for each in types)


def _share_readable(sample: Cells, holds: str) -> float:
    """Return the share of a long column's sample that looks like times, or like numbers."""
    if holds == "range":
        return 0.0  # ranges are few
    readable = ~np.isnan(sample.typed[holds])
    if holds == "number":
        readable |= Numerals(sample).readable
    else:
        for matched in match_times(sample):
            readable[matched.shape.positions] = True
    return float(readable.mean())


def _reads_enough(cells: Cells, values: Floats, counts: Indices) -> bool:
    """Return whether so few rows hold other cells that those may be gaps."""
    is_read = ~np.isnan(values)
    if not is_read.any():
        return False
    n_stray_rows = counts[~is_read & ~cells.gaps].sum()
    if n_stray_rows <= 1 and is_read.sum() >= MIN_MANY_VALUES:
        return True
    return bool(n_stray_rows <= MAX_STRAY_SHARE * (counts[is_read].sum() + n_stray_rows))


def _note_gaps(cells: Cells, values: Floats, holds: str, notes: Notes) -> None:
    shown = cells.shown(np.isnan(values))
    if shown:
        notes["gaps", cells.name] = (
            f"Column {quoted(cells.name)} is read as {holds}s, and these of its cells as gaps: "
            f"{shown}. To say so, list them in read_csv's na_values (null_values in polars). "
            f"{HOW_TO_INSIST}"
        )


def _note_mostly_read(cells: Cells, values: Floats, holds: str, notes: Notes) -> None:
    """Note why a column stays labels, if most of its distinct cells could be read."""
    is_read = ~np.isnan(values)
    is_stray = ~is_read & ~cells.gaps
    if is_read.sum() >= max(MIN_MANY_VALUES, is_stray.sum()):
        notes["mostly", cells.name] = (
            f"Column {quoted(cells.name)} is compared as labels: most of its values are {holds}s, "
            f"but many rows hold others, such as {cells.shown(is_stray)}. Spell them all alike, or "
            f"set those to None. {HOW_TO_INSIST}"
        )
