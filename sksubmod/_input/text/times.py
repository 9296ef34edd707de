"""The spellings of dates and times. To add one, add a pattern to `_DATES`, or a name to `_MONTHS`.

Patterns match a text's shape, so 0 stands for any digit.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from sksubmod._input.text.shapes import Shape
from sksubmod._utils.types import Floats

_DAY, _YEAR = r"(?P<day>00?)(?:st|nd|rd|th|er|º)?", r"(?P<year>0000|'?00)"
_NAME, _GAP = r"(?P<name>[^\W\d_]{3,})\.?", r"(?:\.?,?\s+(?:de\s+|of\s+)?|[-/.]?)"
_DATES = (
    r"(?P<year>0000)(?P<s>[-/.])\s?(?P<month>00?)(?P=s)\s?(?P<day>00?)\.?",
    r"(?P<year>0000)[-/](?P<month>00)",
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
    r"(?P<days>0+) days?",
)
_CLOCK = (
    r"(?P<hour>0{1,3})[:h](?P<minute>00)(?::(?P<seconds>00(?:[.,](?P<fraction>0+))?))?"
    r"(?:\s*(?P<half>[ap])\.?\s?m\.?)?(?:\s*(?P<zone>[a-z]{1,4}))?"
    r"(?:\s*(?P<sign>[-+])(?P<ahead>00?)(?::?(?P<more>00))?)?"
)
_WEEKDAY, _WEEKDAY_AFTER = r"(?:[^\W\d_]+(?:-feira)?\.?,?\s+)??", r"(?:\s?\([^\W\d_]+\)|.曜日)?"
_PATTERNS = [
    re.compile(rf"\s*{body}\s*", re.IGNORECASE)
    for body in [
        _CLOCK,
        *(rf"{_WEEKDAY}{d}{_WEEKDAY_AFTER}(?:(?:T|,?\s+(?:at\s+)?){_CLOCK})?" for d in _DATES),
        rf"{_WEEKDAY}{_NAME}\s+{_DAY}\s{_CLOCK}\s(?P<year>0000)",
    ]
]
USUAL_PIVOT = 69  # as in strptime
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
_ZONES = {
    **dict.fromkeys(("", "z", "utc", "gmt", "wet", "uhr", "h"), 0),
    **{"bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "ist": 5.5},
    **{"jst": 9, "aest": 10, "aedt": 11, "edt": -4, "est": -5, "cdt": -5, "cst": -6},
    **{"brt": -3, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}


def _matches(shapes: Sequence[Shape]) -> Iterator[tuple[Shape, re.Match[str]]]:
    for shape in shapes:
        found = (pattern.fullmatch(shape.text) for pattern in _PATTERNS if "0" in shape.text)
        # A first word may be taken for a weekday or for the month.
        for match in islice(
            (m for m in found if m and _month(m.groupdict().get("name", "may"))), 1
        ):
            yield shape, match


def century_pivot(shapes: Sequence[Shape]) -> int:
    """The year of two digits from which on the years are of the 1900s: after the widest gap."""
    short = [(shape, m) for shape, m in _matches(shapes) if len(m.groupdict().get("year", "")) == 2]
    years = np.unique(
        np.concatenate([[], *(shape.digits(match, "year") for shape, match in short)])
    )
    if not (len(years) and years[0] < USUAL_PIVOT <= years[-1]):
        return USUAL_PIVOT
    return int(years[np.diff(years, prepend=years[-1] - 100).argmax()])


def read_times(shapes: Sequence[Shape], n: int, pivot: int = USUAL_PIVOT) -> Floats:
    """Seconds, or NaN, for each of n texts: a row each for the month, day and year first."""
    seconds, matches = np.full((3, n), np.nan), list(_matches(shapes))
    for shape, match in matches:
        seconds[:, shape.positions] = _date(shape, match, pivot) + _clock(shape, match)
    clocks = [(shape, match) for shape, match in matches if match.re is _PATTERNS[0]]
    short = [shape.positions for shape, match in clocks if not match["seconds"]]
    if 0 < len(short) < len(clocks) and (seconds[0, np.concatenate(short)] >= 86_400).any():
        seconds[:, np.concatenate(short)] /= 60  # 59:30 beside 1:02:10 is in minutes
    return seconds


def _month(name: str) -> int:
    start = unicodedata.normalize("NFKD", name.lower()).encode("ascii", "ignore").decode()
    found = [i for i, names in enumerate(_MONTHS, 1) if f" {start}" in f" {names}"]
    return found[0] if len(found) == 1 and len(start) >= 3 else 0


def _date(shape: Shape, match: re.Match[str], pivot: int) -> Any:
    has, number = match.groupdict(), partial(shape.digits, match)
    if not (has.get("year") or has.get("name")):
        return 86_400 * number("days") if has.get("days") else 0.0
    year: Any = number("year") if has.get("year") else np.full(len(shape.positions), 2000)
    day: Any = number("day") if has.get("day") else 1
    if has.get("first"):
        first, second = number("first"), number("second")
        month: Any = np.array([first, second, second])
        day, year = np.array([second, first, year]), np.array([year, year, first])
    elif has.get("quarter"):
        month = 3 * number("quarter") - 2
    else:
        month = _month(has["name"]) if has.get("name") else number("month")
    if has.get("year", "").count("0") == 2:
        year = year + np.where(year < pivot, 2000, 1900)
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("M8[M]")
    start, end = (
        each.astype("M8[D]").astype(np.int64) for each in (months, months + np.timedelta64(1, "M"))
    )
    # A year and a month alone could as well be a code, unless the year is a likely one.
    likely = year >= 1000 if has.get("day") or has.get("first") else abs(year - 1950) <= 250
    valid = likely & (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
    return np.where(valid, 86_400.0 * (start + day - 1), np.nan)


def _clock(shape: Shape, match: re.Match[str]) -> Any:
    if not match["hour"]:
        return 0.0
    number = partial(shape.digits, match)
    hour, minute = number("hour"), number("minute")
    seconds = number("seconds") / 10.0 ** len(match["fraction"] or "")
    valid = (minute < 60) & (seconds < 61)
    if match["half"]:
        valid &= hour <= 12
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    offset = (3600 * number("ahead") + 60 * number("more")) * (-1 if match["sign"] == "-" else 1)
    offset += 3600 * _ZONES.get((match["zone"] or "").lower(), np.nan)
    return np.where(valid, 3600 * hour + 60 * minute + seconds - offset, np.nan)
