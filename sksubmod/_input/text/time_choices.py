"""Decide, from a whole column, how its unclear times are read; and read later rows in that way.

Each `_choose_*` settles one question. It goes by what the cells prove, else by what earlier batches
chose, else by what is usual, with a note if that may be wrong.
"""

import datetime
from dataclasses import asdict

import numpy as np

from sksubmod._input.text.cells import FIRST_VERSION, Cells, Spelling, fuller_reading
from sksubmod._input.text.times import (
    DAY,
    DAY_FIRST,
    HOUR,
    MONTH_FIRST,
    SECONDS_IN_UNIT,
    YEAR_FIRST,
    Matched,
    TimeChoices,
    are_seasons,
    match_times,
    month_named,
    near_epoch,
    seconds_by_order,
    seconds_of,
    since_epoch,
    unit_of,
)
from sksubmod._utils.messages import Notes, quoted
from sksubmod._utils.types import Floats, Indices, Mask

# Years of two digits from here on are of the 1900s, if a column has nothing against it.
DEFAULT_PIVOT = 50
_AMERICAN_ZONES = {"cdt", "edt", "est", "mdt", "mst", "pdt", "pst"}
_CONVERT = "To choose, convert the column first, with pd.to_datetime's format."


def read_times(cells: Cells, spelling: Spelling, notes: Notes) -> Floats:
    """Return each cell's seconds under a learned spelling, or NaN."""
    choices = TimeChoices.of(spelling)
    matches = match_times(cells, choices.digits)

    # With no choice on record, a clock with seconds is the first hint of what the others count.
    if choices.minutes is None:
        short, long = _bare_clocks(matches)
        if cells.version == FIRST_VERSION:
            choices.minutes = _are_surely_minutes(short, long)
        elif len(long) and choices.shows == "duration":
            notes["minutes", cells.name] = (
                f"Column {quoted(cells.name)} was fitted on cells such as '47:30', as hours and "
                "minutes, and now has some with seconds. If the fitted ones were minutes and "
                "seconds, write them as '0:47:30' and fit again."
            )
    seconds = seconds_by_order(cells, matches, choices)[choices.order]
    return since_epoch(seconds, choices.epoch)


def learn_times(
    cells: Cells, known: Spelling | None, notes: Notes, insist: bool
) -> tuple[Spelling, Floats] | None:
    """Return the spelling that reads the most cells as times, and each cell's seconds or NaN.

    Return None for numbers with one unit, such as "45 min", unless the caller does `insist`.
    """
    earlier = TimeChoices.of(known) if known else None
    choices = TimeChoices.of(known or {})
    choices.digits |= insist
    matches = match_times(cells, choices.digits)
    if not (known or insist) and _are_not_durations(matches):
        return None

    if cells.version == FIRST_VERSION:
        choices.minutes = choices.minutes or _are_surely_minutes(*_bare_clocks(matches))
    else:
        if not earlier:
            choices.pivot = _choose_pivot(cells, matches, notes)
        choices.minutes = _choose_minutes(cells, matches, choices.minutes, notes)
        choices.seasons = _choose_seasons(matches, choices.seasons)
        choices.periods = _choose_periods(matches, choices.periods)
        choices.beside_month = choices.beside_month or _choose_beside_month(cells, matches, notes)
        choices.zones = choices.zones or _choose_zones(cells, matches, choices, notes)

    by_order = seconds_by_order(cells, matches, choices)
    choices.order = _choose_order(cells, by_order, earlier, notes)
    seconds = by_order[choices.order]

    is_date, is_duration = _dates_and_durations(cells, matches)
    if cells.version > FIRST_VERSION:
        choices.epoch = choices.epoch or _choose_epoch(cells, seconds, is_date, notes)
    seconds = since_epoch(seconds, choices.epoch)
    choices.shows = _choose_shows(seconds, is_date, is_duration, matches, choices)
    return {"kind": "time", "version": cells.version, **asdict(choices)}, seconds


def _numbers(matches: list[Matched], group: str) -> Floats:
    """Return the number in one group, from every text that has the group."""
    numbers = [each.number(group) for each in matches if each.text(group)]
    return np.concatenate([[], *numbers])


def _positions(matches: list[Matched]) -> Indices:
    """Return the positions of the matched cells, in the order in which `_numbers` has them."""
    return np.concatenate([each.shape.positions for each in matches])


def _are_not_durations(matches: list[Matched]) -> bool:
    """Return whether amounts with units are rather plain numbers, lengths or codes."""
    with_units = [each for each in matches if each.form == "parts" and not each.text("iso")]
    if not with_units or any(len(each.parts()) > 1 for each in with_units):
        return False
    parts = [each.parts()[0] for each in with_units]

    # Seats and sizes, such as 12D and 3S.
    if any(len(part["unit"]) == 1 and part["unit"].isupper() for part in parts):
        return True

    # An "m" is metres or months, unless hours or seconds stand beside it.
    units = {unit_of(part) for part in parts}
    lengths = {SECONDS_IN_UNIT.get(unit) for unit in units}
    if "m" in units and not lengths & {HOUR, 1}:
        return True
    return len(lengths) == 1 and len(with_units) == len(matches)


def _choose_pivot(cells: Cells, matches: list[Matched], notes: Notes) -> int:
    """Return the year of two digits from which on the years are of the 1900s."""
    short = [each for each in matches if each.text("year").count("0") == 2]
    beside_month = [each for each in matches if each.number_beside_month() == "day"]
    all_years = _numbers(short, "year")
    years = np.unique(np.concatenate([all_years, _numbers(beside_month, "day")]))
    if not len(years) or years[-1] < DEFAULT_PIVOT:
        return DEFAULT_PIVOT

    # On a dial of 100 years, the column begins after the widest gap.
    gaps = np.diff(years, prepend=years[-1] - 100)
    start = int(gaps.argmax())
    earliest = int(years[start])

    # Years from 25 to 55 may be births as well as the ends of loans.
    if short and start == 0 and earliest <= 35 and years[-1] < 69:
        example = cells.example(_positions(short)[[all_years.argmax()]])
        notes["century", cells.name] = (
            f"Nothing in column {quoted(cells.name)} tells the century, so {example} and all its "
            "other dates are read as of the 1900s. To choose, write the years with four digits."
        )

    # Later rows may be somewhat earlier than any of these.
    after_latest = int(years[start - 1]) + 1 if start else 0
    return max(after_latest, min(earliest - 10, DEFAULT_PIVOT))


def _bare_clocks(matches: list[Matched]) -> tuple[Floats, Floats]:
    """Return the first number of each clock such as 5:30, and of each such as 1:05:30."""
    clocks = [each for each in matches if each.is_bare_clock()]
    short = [each for each in clocks if not each.text("seconds")]
    long = [each for each in clocks if each.text("seconds")]
    return _numbers(short, "hour"), _numbers(long, "hour")


def _are_surely_minutes(short: Floats, long: Floats) -> bool:
    """Return whether clocks are like 59:30 beside 1:02:10, given the first number of each."""
    return bool(len(long) and (short >= 24).any())


def _choose_minutes(
    cells: Cells, matches: list[Matched], earlier: bool | None, notes: Notes
) -> bool | None:
    """Return whether 5:30 is minutes and seconds, or None if all clocks are written so."""
    if any(each.text("lap") for each in matches):
        return True
    if not any(each.is_bare_clock() for each in matches):
        return bool(earlier)
    short, long = _bare_clocks(matches)
    if not len(long):
        return earlier

    # A stopwatch shows the hours only when it reaches one, and seldom many of them.
    are_few_hours = bool(long.max() < 5)
    if not len(short):
        return are_few_hours if earlier is None else earlier
    if _are_surely_minutes(short, long) and long.min() < 10:
        return True
    if short.max() < 24 and (long.min() == 0 or long.max() >= 10):
        return False
    if earlier is not None:
        return earlier

    example = next(each for each in matches if each.is_bare_clock() and not each.text("seconds"))
    meaning = "minutes and seconds" if are_few_hours else "hours and minutes"
    notes["minutes", cells.name] = (
        f"Column {quoted(cells.name)} has times of two parts beside times of three, and "
        f"{cells.example(example.shape.positions)} is read as {meaning}. To choose, write all of "
        "them as hours:minutes:seconds."
    )
    return are_few_hours


def _choose_seasons(matches: list[Matched], earlier: bool | None) -> bool | None:
    """Return whether 2008/09 is a season: it is if nearly every such cell names the next year."""
    votes = [are_seasons(each) for each in matches if each.text("month_or_year")]
    # A single season in a first batch may have been a month by chance, but not the other way round.
    if earlier is False or not votes:
        return earlier
    return bool(np.concatenate(votes).mean() >= 0.9)


def _choose_periods(matches: list[Matched], earlier: int) -> int:
    """Return whether the 4 of 1979:4 is one of 4 quarters or of 12 months."""
    has_two_digits = any(each.text("period") == "00" for each in matches)
    if has_two_digits or (_numbers(matches, "period") > 4).any():
        return 12
    return earlier


def _choose_beside_month(cells: Cells, matches: list[Matched], notes: Notes) -> str | None:
    """Return whether the 21 of 21-Dec or Dec-21 is a "day" or a "year".

    None leaves it as spreadsheets write it: a day before the month, and a year after it.
    """
    found = [each for each in matches if each.number_beside_month()]
    places = {each.number_beside_month() for each in found}
    if len(places) != 1:
        return None
    usual = str(places.pop())
    numbers = _numbers(found, usual)
    months = np.concatenate(
        [np.full(len(each.shape.positions), month_named(each.text("name"))) for each in found]
    )
    if np.mean((numbers == 0) | (numbers > 31)) > 0.05:
        return "year"

    # A series of days or of months leaves few of them out.
    n_distinct = len(np.unique(12 * numbers + months))
    share_of_days = n_distinct / (np.ptp(31 * months + numbers) + 1)
    share_of_months = n_distinct / (np.ptp(12 * numbers + months) + 1)
    has_one_digit = any(each.text(usual) == "0" for each in found)
    if usual == "day":
        if has_one_digit or len(np.unique(numbers)) >= 25 or share_of_days >= 0.5:
            return "day"
        choice = "year" if share_of_months >= 0.5 else "day"
    elif share_of_days >= 0.5 and share_of_days > share_of_months and np.ptp(months) > 0:
        choice = "day"
    else:
        return None

    notes["beside month", cells.name] = (
        f"Nothing in column {quoted(cells.name)} tells whether the number in "
        f"{cells.example(_positions(found))} is a day or a year, so it is read as a {choice}. To "
        "choose, write the dates in full, with years of four digits."
    )
    return choice


def _choose_zones(
    cells: Cells, matches: list[Matched], choices: TimeChoices, notes: Notes
) -> dict[str, float]:
    """Return the hours ahead of UTC for IST, if the zones beside it show that it is not India's."""
    in_zone: dict[str, list[Matched]] = {}
    for each in matches:
        in_zone.setdefault(each.text("zone").lower(), []).append(each)
    zones = set(in_zone) - {""}

    if "idt" in zones:
        return {"ist": 2, "idt": 3}  # Israel
    if zones == {"ist", "gmt"}:
        # Ireland has IST from the end of March to the end of October, and GMT otherwise.
        in_summer = _months(in_zone["ist"], choices) <= set(range(3, 11))
        in_winter = _months(in_zone["gmt"], choices).isdisjoint(range(4, 10))
        if in_summer and in_winter:
            return {"ist": 1}

    # Alone, a zone moves every time alike, and so its meaning does not matter.
    unclear = {"ist": "India's", "cst": "North America's"}
    if zones & _AMERICAN_ZONES:
        del unclear["cst"]
    for zone, meaning in unclear.items():
        if zone in zones and len(zones) > 1:
            notes["zone", cells.name] = (
                f"Several time zones are called {zone.upper()}, and in column {quoted(cells.name)} "
                f"it is read as {meaning}. To choose, replace it with its offset, such as +01:00."
            )
    return {}


def _months(matches: list[Matched], choices: TimeChoices) -> set[int]:
    """Return the months, from 1 to 12, of some dates. An unclear one has its day first."""
    months = set()
    for each in matches:
        seconds = np.broadcast_to(seconds_of(each, choices), (3, len(each.shape.positions)))
        seconds = np.where(np.isnan(seconds[DAY_FIRST]), seconds[MONTH_FIRST], seconds[DAY_FIRST])
        since_1970 = _as_dates(seconds).astype("M8[M]").astype(np.int64)
        months.update(np.unique(since_1970 % 12 + 1).tolist())
    return months


def _as_dates(seconds: Floats) -> np.ndarray:
    """Return the days on which some times fall, leaving out NaN."""
    return seconds[~np.isnan(seconds)].astype(np.int64).astype("M8[s]").astype("M8[D]")


def _choose_order(cells: Cells, by_order: Floats, earlier: TimeChoices | None, notes: Notes) -> int:
    """Return which field of 01/02/03 comes first, given the seconds in each order."""
    order = fuller_reading(by_order[MONTH_FIRST], by_order[DAY_FIRST])
    if order is None and earlier:
        order = earlier.order
    if order is None:
        order = _guess_order(cells, by_order, notes)

    if _year_comes_first(by_order[order], by_order[YEAR_FIRST]):
        notes["order", cells.name] = (
            f"The dates in column {quoted(cells.name)} are read with the year first, which makes "
            f"them span far fewer years. {_CONVERT}"
        )
        return YEAR_FIRST
    return order


def _guess_order(cells: Cells, by_order: Floats, notes: Notes) -> int:
    """Return the usual order for the separator, where both orders read as many cells."""
    unclear = np.flatnonzero(abs(by_order[MONTH_FIRST] - by_order[DAY_FIRST]) > 0)
    if not len(unclear):
        return MONTH_FIRST
    has_slash = "/" in cells.cells[unclear[0]]
    first = "month" if has_slash else "day"
    notes["order", cells.name] = (
        f"No date in column {quoted(cells.name)} tells the day from the month, so "
        f"{cells.example(unclear)} is read with the {first} first. To choose, convert the column "
        "first, as with pd.to_datetime(column, dayfirst=True) or dayfirst=False."
    )
    return MONTH_FIRST if has_slash else DAY_FIRST


def _year_comes_first(year_last: Floats, year_first: Floats) -> bool:
    """Return whether the last field is rather the day: read as years, days span three decades."""
    year_last = year_last[~np.isnan(year_last)]
    year_first = year_first[~np.isnan(year_first)]
    if len(year_first) < max(len(year_last), 30):
        return False
    if len(year_last) and np.ptp(year_first) >= np.ptp(year_last) / 3:
        return False
    dates = _as_dates(year_first)
    days_of_month = np.unique(dates - dates.astype("M8[M]"))
    return len(days_of_month) >= 20


def _dates_and_durations(cells: Cells, matches: list[Matched]) -> tuple[Mask, Mask]:
    """Return which cells are dates, and which are durations. Other times are clocks."""
    is_date = np.zeros(cells.n, dtype=bool)
    is_duration = np.zeros(cells.n, dtype=bool)
    for each in matches:
        is_date[each.shape.positions] = each.form == "date"
        is_duration[each.shape.positions] = each.form in ("duration", "parts")
    for position in cells.not_texts:
        cell = cells.cells[position]
        is_date[position] = isinstance(cell, datetime.date | np.datetime64)
        is_duration[position] = isinstance(cell, datetime.timedelta | np.timedelta64)
    return is_date, is_duration


def _choose_epoch(cells: Cells, seconds: Floats, is_date: Mask, notes: Notes) -> int | None:
    """Return the spreadsheet's epoch, if dates beside clocks are its durations of over a day."""
    is_read = ~np.isnan(seconds)
    dates = np.flatnonzero(is_read & is_date)
    others = np.flatnonzero(is_read & ~is_date)
    if not len(dates) or not len(others):
        return None
    for epoch in (1900, 1904):
        if near_epoch(seconds[dates], epoch).all():
            return epoch
    notes["dates and clocks", cells.name] = (
        f"Column {quoted(cells.name)} has dates, such as {cells.example(dates)}, beside times with "
        f"no date, such as {cells.example(others)}. Those are read as on 1 January 1970. Give them "
        "their dates, or set them to None."
    )
    return None


def _choose_shows(
    seconds: Floats, is_date: Mask, is_duration: Mask, matches: list[Matched], choices: TimeChoices
) -> str:
    """Return whether the column's times are best shown as a "date", a "clock" or a "duration"."""
    is_read = ~np.isnan(seconds)
    if choices.epoch:
        return "duration"
    if is_date[is_read].any():
        return "date"
    short, long = _bare_clocks(matches)
    counts_minutes = choices.minutes and len(short) > 0
    passes_a_day = HOUR * np.concatenate([short, long]).max(initial=0) > DAY
    if is_duration[is_read].any() or counts_minutes or passes_a_day:
        return "duration"
    return "clock"
