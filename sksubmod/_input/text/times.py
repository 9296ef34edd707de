"""The spellings of dates, clocks and durations.

Patterns match a text's shape, so 0 stands for any digit. Nothing here looks at more than one cell:
all that takes a whole column to decide comes in a `TimeChoices`.
"""

import re
import unicodedata
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sksubmod._input.text.cells import FIRST_VERSION, Cells, Spelling
from sksubmod._input.text.shapes import Shape
from sksubmod._utils.types import Floats

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR
MONTH_FIRST, DAY_FIRST, YEAR_FIRST = range(3)
USUAL_PIVOT = 69  # as in strptime


@dataclass
class TimeChoices:
    """How a column's unclear cells are read. The defaults serve a spelling that lacks the key."""

    order: int = MONTH_FIRST  # of 01/02/03
    pivot: int = USUAL_PIVOT  # years of two digits from here on are of the 1900s
    minutes: bool | None = None  # whether 5:30 is minutes and seconds; None if nothing told
    seasons: bool | None = None  # whether 2008/09 is two years, and not a month
    beside_month: str | None = None  # whether the 21 of 21-Dec and Dec-21 is a "day" or a "year"
    periods: int = 4  # in a year, for 1979:4
    zones: dict[str, float] = field(default_factory=dict)  # hours ahead, of names with two meanings
    epoch: int | None = None  # 1900 or 1904, if dates of that year are a spreadsheet's durations
    digits: bool = False  # whether digits alone, such as 20230721, are a date
    shows: str = "date"  # or "clock" or "duration"

    @classmethod
    def of(cls, spelling: Spelling) -> "TimeChoices":
        """Return the choices that a spelling holds."""
        names = [each.name for each in fields(cls) if each.name in spelling]
        return cls(**{name: spelling[name] for name in names})


# English, German, French, Spanish, Italian, Portuguese and Dutch. Any clear start of one will do.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
# Hours ahead of UTC.
_ZONES = {
    **dict.fromkeys(("", "z", "utc", "gmt", "wet", "uhr", "h"), 0),
    **{"bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "ist": 5.5},
    **{"jst": 9, "aest": 10, "aedt": 11, "edt": -4, "est": -5, "cdt": -5, "cst": -6},
    **{"brt": -3, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
SECONDS_IN_UNIT = {
    **dict.fromkeys(("w", "wk", "wks", "week", "weeks"), 7 * DAY),
    **dict.fromkeys(("d", "day", "days"), DAY),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "std"), HOUR),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), MINUTE),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek"), 1),
    **{"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9},
}
# Before the T of an ISO duration. A year and a month have their mean lengths.
_SECONDS_IN_ISO_UNIT = {"Y": 365.2425 * DAY, "M": 365.2425 * DAY / 12, "W": 7 * DAY, "D": DAY}

_DAY = r"(?P<day>00?)(?:st|nd|rd|th|er|º)?"
_YEAR = r"(?P<year>0000|'?00)"
_NAME = r"(?P<name>[^\W\d_]{3,})\.?"
_GAP = r"(?:\.?,?\s+(?:de\s+|of\s+)?|[-/.]?)"
_WEEKDAY = r"(?:[^\W\d_]+(?:-feira)?\.?,?\s+)??"
_WEEKDAY_AFTER = r"(?:\s?\([^\W\d_]+\)|.曜日)?"
_SECONDS = r"(?P<seconds>00(?:[.,](?P<fraction>0+))?)"
_ZONE = r"(?:\s*(?P<zone>[a-z]{1,4}))?(?:\s*(?P<sign>[-+])(?P<ahead>00?)(?::?(?P<more>00))?)?"
_PLAIN_CLOCK = rf"(?P<hour>0{{1,3}})[:h](?P<minute>00)(?::{_SECONDS})?"
_CLOCK = rf"{_PLAIN_CLOCK}(?:\s*(?P<half>[ap])\.?\s?m\.?)?{_ZONE}"
_BARE_CLOCK = re.compile(r"\s*[-−]?0+:00(:00([.,]0+)?)?\s*h?\s*")
_COMPACT_DATE = r"(?P<year>0000)(?P<month>00)(?P<day>00)"
_COMPACT_CLOCK = rf"(?P<hour>00)(?P<minute>00){_SECONDS}?{_ZONE}"
_AMOUNT = r"0+(?:\.0+|,00?)?"
# One amount with its unit. In P2DT1H, the T is no part of the unit.
_PART = re.compile(
    r"(?P<minus>-)?(?P<amount>0+(?:[.,](?P<decimals>0+))?)\s*(?P<unit>[YMWD](?=T)|[^\W\d]+)"
)

_DATES = (
    r"(?P<year>0000)(?P<s>[-/.])\s?(?P<month>00?)(?P=s)\s?(?P<day>00?)\.?",
    r"(?P<year>0000)[-/](?P<month_or_year>00)",
    r"(?P<month>00?)/(?P<year>0000)",
    r"(?P<year>0000)[年년]\s?(?P<month>00?)[月월]\s?(?:(?P<day>00?)[日일])?",
    r"(?P<year>0000)[- ]?Q(?P<quarter>0)",
    r"Q(?P<quarter>0)[- /](?P<year>0000)",
    # Either order. With dots or dashes, a short form such as 1.2.10 is a version.
    r"(?P<first>00?)(?P<s>[-/.])\s?(?P<second>00?)(?P=s)\s?(?P<year>0000)",
    r"(?P<first>00?)/(?P<second>00?)/(?P<year>00)",
    r"(?P<first>00)(?P<s>[-.])(?P<second>00)(?P=s)(?P<year>00)",
    _DAY + _GAP + _NAME + _GAP + _YEAR,
    _NAME + r"[-/\s]\s*" + _DAY + r"(?:,?\s+|[-/,])" + _YEAR,
    r"(?P<year>0000)[-/\s]" + _NAME + r"(?:[-/\s]" + _DAY + ")?",
    _NAME + _GAP + _YEAR,
    _DAY + "-" + _NAME,  # a spreadsheet's short date
)
_THEN_CLOCK = rf"{_WEEKDAY_AFTER}(?:(?:T|,?\s+(?:at\s+)?){_CLOCK})?"

# Each pattern comes with its form: "date", "clock", "duration", or "parts" for amounts with units.
_FIRST_PATTERNS = (
    ("clock", _CLOCK),
    *(("date", _WEEKDAY + date + _THEN_CLOCK) for date in _DATES),
    ("duration", rf"{_WEEKDAY}(?P<days>0+) days?{_THEN_CLOCK}"),
    ("date", rf"{_WEEKDAY}{_NAME}\s+{_DAY}\s{_CLOCK}\s(?P<year>0000)"),
)
# Those that a spelling of the first version does not read. Add any new one here.
_LATER_PATTERNS = (
    # -1 days +23:50:00, in which the sign is that of the days alone
    ("duration", rf"(?P<days_minus>-)?(?P<days>0+) days?(?:,?\s+\+?{_PLAIN_CLOCK})?"),
    # -0:10:00, and 18:13.5
    ("duration", rf"(?P<minus>[-−]){_PLAIN_CLOCK}"),
    ("duration", r"(?P<minus>[-−])?(?P<lap>0{1,3}):(?P<seconds>00[.,](?P<fraction>0+))"),
    # 1h 30m, and P2DT1H
    ("parts", rf"(?P<minus>-)?(?:{_AMOUNT}\s?(?:{'|'.join(SECONDS_IN_UNIT)})\.?,?\s?(?:and )?)+"),
    (
        "parts",
        rf"(?P<minus>-)?(?-i:(?P<iso>P)(?:-?{_AMOUNT}[YMWD])*(?:T(?:-?{_AMOUNT}[HMS])+)?)",
    ),
    # 20230721T102416Z, and 21Jul2023:10:24:16 as SAS and web servers write it
    ("date", rf"{_COMPACT_DATE}(?:T|[_ ](?=0{{6}})){_COMPACT_CLOCK}"),
    ("date", rf"\[?{_DAY}[-/]?{_NAME}[-/]?{_YEAR}:{_CLOCK}\]?"),
    # 1979:4, 1979M04, 1979-W06 and 2008/2009
    ("date", r"(?P<year>0000):(?P<period>00?)"),
    ("date", r"(?P<year>0000)[- ]?M(?P<month>00?)"),
    ("date", r"(?P<year>0000)[- ]?W(?P<week>00)(?:-?(?P<weekday>0))?"),
    ("date", r"(?P<year>0000)[-/–](?P<next_year>0000)"),
)
# Only for a column that is said to hold times.
_DIGIT_PATTERNS = (
    ("date", r"(?P<year>0000)(?P<month>00)?"),
    ("date", rf"{_COMPACT_DATE}(?:{_COMPACT_CLOCK})?"),
)


class Matched(NamedTuple):
    """The texts of one shape, and the pattern that fits them."""

    shape: Shape
    match: re.Match[str]
    form: str

    def text(self, group: str) -> str:
        """Return the shape of a group, or "" if these texts do not have it."""
        if group not in self.match.re.groupindex:
            return ""
        return self.match[group] or ""

    def number(self, group: str) -> Any:
        """Return the number in a group of each text, or a single 0 if they do not have it."""
        return self.shape.digits(self.match, group) if self.text(group) else 0.0

    def parts(self) -> list[re.Match[str]]:
        """Return the amounts with their units, for the form "parts"."""
        return list(_PART.finditer(self.shape.text, max(self.match.end("minus"), 0)))

    def is_bare_clock(self) -> bool:
        """Return whether the texts are like 5:30 or 1:05:30, with no am, pm or zone."""
        return bool(_BARE_CLOCK.fullmatch(self.shape.text))

    def number_beside_month(self) -> str | None:
        """Return the group of the 21 in 21-Dec or Dec-21, or None for any other kind of text."""
        if not self.text("name"):
            return None
        if not self.text("year"):
            return "day"
        if self.text("year") == "00" and not self.text("day"):
            return "year"
        return None


@cache
def _patterns(version: int, digits: bool) -> list[tuple[str, re.Pattern[str]]]:
    """Return the forms and their patterns, in the order in which they are tried."""
    sources = list(_FIRST_PATTERNS)
    if version > FIRST_VERSION:
        # These go first, or the "m" of 1h30m would be taken for a zone.
        sources = [*_LATER_PATTERNS, *sources]
    if digits:
        sources += _DIGIT_PATTERNS
    return [(form, re.compile(rf"\s*{source}\s*", re.IGNORECASE)) for form, source in sources]


def match_times(cells: Cells, digits: bool = False) -> list[Matched]:
    """Return the shapes that look like times, each with the first pattern that fits it."""
    matches = []
    for shape in cells.shapes:
        if "0" not in shape.text:
            continue
        for form, pattern in _patterns(cells.version, digits):
            match = pattern.fullmatch(shape.text)
            if not match:
                continue
            # A word that names no month may be a weekday under a later pattern.
            matched = Matched(shape, match, form)
            if not matched.text("name") or month_named(matched.text("name")):
                matches.append(matched)
                break
    return matches


def month_named(name: str) -> int:
    """Return the month, from 1 to 12, whose name starts so; or 0 if none or several do."""
    start = unicodedata.normalize("NFKD", name.lower()).encode("ascii", "ignore").decode()
    months = [month for month, names in enumerate(_MONTHS, 1) if f" {start}" in f" {names}"]
    if len(months) == 1 and len(start) >= 3:
        return months[0]
    return 0


def seconds_by_order(cells: Cells, matches: list[Matched], choices: TimeChoices) -> Floats:
    """Return each cell's seconds, or NaN: a row each for the month, the day and the year first.

    Dates count from 1970, and clocks from midnight.
    """
    seconds = np.full((3, cells.n), np.nan)
    for matched in matches:
        seconds[:, matched.shape.positions] = seconds_of(matched, choices)
    return cells.with_typed("time", seconds)


def seconds_of(matched: Matched, choices: TimeChoices) -> Any:
    """Return the seconds of one shape's texts, with a row for each order if the order matters."""
    if matched.form == "date":
        return DAY * _days_since_1970(matched, choices) + _clock_seconds(matched, choices)

    if matched.form == "parts":
        seconds = _sum_of_parts(matched)
    else:
        days = matched.number("days")
        if matched.text("days_minus"):
            days = -days
        seconds = DAY * days + _clock_seconds(matched, choices)

    if choices.minutes and matched.is_bare_clock() and not matched.text("seconds"):
        seconds = seconds / 60
    return -seconds if matched.text("minus") else seconds


def _sum_of_parts(matched: Matched) -> Floats:
    """Return the seconds in texts such as 1h 30m or P2DT1H."""
    text = matched.shape.text
    total = np.zeros(len(matched.shape.positions))
    for part in matched.parts():
        amount = matched.shape.digits(part, "amount") / 10.0 ** len(part["decimals"] or "")
        if part["minus"]:
            amount = -amount
        if matched.text("iso") and "T" not in text[: part.start()]:
            total += amount * _SECONDS_IN_ISO_UNIT[part["unit"]]
        else:
            total += amount * SECONDS_IN_UNIT.get(unit_of(part), np.nan)
    return total


def unit_of(part: re.Match[str]) -> str:
    """Return the unit of one of `Matched.parts`, in lower case."""
    return part["unit"].lower()


def _clock_seconds(matched: Matched, choices: TimeChoices) -> Any:
    """Return the seconds since midnight in UTC, NaN for no valid time, or 0 with no clock."""
    seconds = matched.number("seconds") / 10.0 ** len(matched.text("fraction"))
    if matched.text("lap"):
        return np.where(seconds < 60, MINUTE * matched.number("lap") + seconds, np.nan)
    if not matched.text("hour"):
        return 0.0

    hour = matched.number("hour")
    minute = matched.number("minute")
    valid = (minute < 60) & (seconds < 61)
    if matched.text("half"):
        valid &= hour <= 12
        hour = hour % 12
        if matched.text("half").lower() == "p":
            hour += 12

    # A zone may have a name, an offset, or both as in GMT+2.
    offset = HOUR * matched.number("ahead") + MINUTE * matched.number("more")
    if matched.text("sign") == "-":
        offset = -offset
    zone = matched.text("zone").lower()
    offset += HOUR * choices.zones.get(zone, _ZONES.get(zone, np.nan))
    return np.where(valid, HOUR * hour + MINUTE * minute + seconds - offset, np.nan)


def _days_since_1970(matched: Matched, choices: TimeChoices) -> Any:
    """Return the days of some dates, or NaN for those that do not exist."""
    year, month, day = _year_month_day(matched, choices)
    first_of_month = _first_day(year, month)
    days_in_month = _first_day(year, month + 1) - first_of_month
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= days_in_month)
    days = first_of_month + day - 1

    # A year and a month alone could as well be a code, unless the year is a likely one.
    if matched.text("day") or matched.text("first"):
        valid &= year >= 1000
    else:
        valid &= abs(year - 1950) <= 250

    if matched.text("week"):
        # In ISO 8601, the first week is the one with 4 January. 1970 began on a Thursday.
        week = matched.number("week")
        first_monday = days + 3 - (days + 6) % 7
        days = first_monday + 7 * (week - 1) + np.maximum(matched.number("weekday") - 1, 0)
        valid &= (week >= 1) & (week <= 53)
    return np.where(valid, days, np.nan)


def _first_day(year: Any, month: Any) -> Any:
    """Return the days from the start of 1970 to the first of each month."""
    months = np.asarray(12 * (year - 1970) + month - 1).astype(np.int64)

    # NumPy's calendar is slow, and many dates have few months, so look those up in a table.
    earliest = months.min()
    span = np.arange(earliest, months.max() + 1)
    if len(span) >= months.size:
        return months.astype("M8[M]").astype("M8[D]").astype(np.int64)
    return span.astype("M8[M]").astype("M8[D]").astype(np.int64)[months - earliest]


def _year_month_day(matched: Matched, choices: TimeChoices) -> tuple[Any, Any, Any]:
    """Return the fields of some dates, each a number or an array that broadcasts with the rest."""
    month = _month(matched, choices)

    group = matched.number_beside_month()
    if group:
        number = matched.number(group)
        if (choices.beside_month or group) == "year":
            return _with_century(number, choices.pivot), month, 1
        return 2000, month, number  # a leap year, so that every day exists

    year = matched.number("year")
    day = matched.number("day") if matched.text("day") else 1
    if matched.text("first"):
        # A row each for MONTH_FIRST, DAY_FIRST and YEAR_FIRST.
        first = matched.number("first")
        second = matched.number("second")
        month = np.array([first, second, second])
        day = np.array([second, first, year])
        year = np.array([year, year, first])
    if matched.text("year").count("0") == 2:
        year = _with_century(year, choices.pivot)
    return year, month, day


def _month(matched: Matched, choices: TimeChoices) -> Any:
    """Return the month in which each text's period begins, or 0 if there is no such period."""
    if matched.text("name"):
        return month_named(matched.text("name"))
    if matched.text("quarter"):
        return 3 * matched.number("quarter") - 2
    if matched.text("period"):
        return 12 // choices.periods * (matched.number("period") - 1) + 1
    if matched.text("next_year") or (matched.text("month_or_year") and choices.seasons):
        return np.where(are_seasons(matched), 1, 0)
    for group in ("month", "month_or_year"):
        if matched.text(group):
            return matched.number(group)
    return 1


def are_seasons(matched: Matched) -> Any:
    """Return whether each text such as 2008/09 or 2008/2009 names two years in a row."""
    next_year = matched.number("year") + 1
    if matched.text("next_year"):
        return matched.number("next_year") == next_year
    return matched.number("month_or_year") == next_year % 100


def _with_century(year: Floats, pivot: int) -> Floats:
    return year + np.where(year < pivot, 2000, 1900)


def _seconds_at(date: str) -> int:
    return int(np.datetime64(date, "s").astype(np.int64))


def near_epoch(seconds: Floats, epoch: int) -> Any:
    """Return which times lie in the year before a spreadsheet's epoch, or in the two after it."""
    return (seconds >= _seconds_at(str(epoch - 1))) & (seconds < _seconds_at(str(epoch + 2)))


def since_epoch(seconds: Floats, epoch: int | None) -> Floats:
    """Return the times, with those near a spreadsheet's epoch as the durations that they were.

    A spreadsheet holds 26 hours as the day number 1.083, of which readers make 1900-01-01 02:00.
    """
    if epoch is None:
        return seconds
    if epoch == 1904:
        day_zero: Any = _seconds_at("1904-01-01")
    else:
        # Excel counts a 29 February 1900, so the days before it start from one day later.
        is_early = (seconds >= _seconds_at("1899-12-31")) & (seconds < _seconds_at("1900-03-01"))
        day_zero = _seconds_at("1899-12-30") + DAY * is_early.astype(np.int64)
    return np.where(near_epoch(seconds, epoch), seconds - day_zero, seconds)
