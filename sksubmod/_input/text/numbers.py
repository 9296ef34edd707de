"""The spellings of numbers, and the choice among them.

Patterns match a text's shape, so 0 stands for any digit.
"""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from sksubmod._input.text.cells import (
    FIRST_VERSION,
    HOW_TO_INSIST,
    MAX_STRAY_SHARE,
    MIN_MANY_VALUES,
    Cells,
    Spelling,
    fuller_reading,
)
from sksubmod._input.text.shapes import Shape
from sksubmod._utils.messages import Notes, quoted
from sksubmod._utils.types import Floats, Mask

_MONEY = (
    r"[A-Z]{0,3}[$¢-¥₠-₿฿＄￠-￦]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|"
    r"ZAR|RUB|TRY|KRW|kr\.?|Rs\.?|Rp|Fr\.?|zł|Kč|円|元"
)
# Capitals that touch the digits make a code, as in 2XL or 12B, unless they are one of these.
_UNIT = rf"{_MONEY}|[KMGT]i?B|[kMG]?(?:Wh?|Hz)|[%‰°a-zµ][^\s0()]*|(?<=\s)[^\s\d()+-][^\s0()]*"
_SPACES = r"\s'’"
_NUMBER = re.compile(
    # Signs may stand on either side of a currency: -$5, $-5, ($5).
    rf"(?P<before>[-−–+(\s]*)(?:(?P<money>{_MONEY}|%)(?P<sign>[-−–+(\s]*))?"
    # The digits with their separators, and any exponent.
    rf"(?P<body>[.,]?0(?:[0.,{_SPACES}]*0)?)(?:[eE](?P<power_sign>[-+]?)(?P<power>0{{1,3}}))?"
    # A round price, as in 12,-.
    r"(?:[.,/][-–]+)?"
    # 5k is always five thousand, but 5m is five million only after a currency.
    r"(?P<multiplier>(?:k|(?(money)(?:[KMB]|mn?|bn)|(?!)))\b)?"
    rf"(?P<after>\)?)\s*(?P<unit>{_UNIT})?(?P<last>[-−)\s]*)"
)
_POWERS = {"k": 3, "m": 6, "b": 9}
# The digits with a decimal point, and with a decimal comma. India's groups have two digits.
_BODIES = [
    re.compile(
        rf"(?:0*|0{{1,3}}(?P<s>[{thousands}{_SPACES}])(?:00(?P=s))*000(?:(?P=s)000)*)"
        rf"(?:[{decimal}](?P<decimals>0+))?"
    )
    for decimal, thousands in (".,", ",.")
]
# What may stand around a number: a limit as in <0.22 or 100+, or the side of a ledger.
_QUALIFIER = re.compile(
    r"^\s*(?P<limit>[<>]=?|[≤≥])"
    r"|(?<=0)(?P<plus>\+)\s*$"
    r"|(?:(?<=\s)|(?<=[.,]00))(?P<side>[CD]R|[CDcd]r)\.?\s*$"
)
_BOTH_SIDES = ("CR", "DR")
# A spreadsheet's accounting format writes 0 as a dash.
_ACCOUNTING_ZERO = re.compile(rf"\s*(?:(?:{_MONEY})\s*[-–—]|[-–—]\s*(?:{_MONEY}))\s*| -   ")
_SCALE_WORD = re.compile(
    r"(?:[KMB]|(?i:thousand|million|billion|trillion|lakh|crore|tsd|mio|mrd|mln|mn|bn))\.?$"
)
_VERSION_NUMBER = re.compile(r"00?\.(?P<minor>00?)")
_THOUSANDS_WITH_POINTS = re.compile(r"-?0+(\.000)+")


class Numerals:
    """What the texts among some cells come to as numbers. Each array has an entry for each cell.

    Attributes
    ----------
    values : a row for the decimal point and a row for the decimal comma, with NaN if unread.
    unit_numbers : the number that `unit_names` gives to the currency or unit, or 0 for none.
    qualified : for "limit", "+", "CR" and "DR", the cells that have it.
    plain : whether the text is nothing but digits.
    padded : whether it has a leading zero.
    minors : the number after the point, if the text could be a version such as 1.10; or else -1.
    """

    def __init__(self, cells: Cells) -> None:
        n = cells.n
        self.values = np.full((2, n), np.nan)
        self.unit_names = {"": 0}
        self.unit_numbers = np.zeros(n, dtype=np.intp)
        self.qualified = {name: np.zeros(n, dtype=bool) for name in ("limit", "+", "CR", "DR")}
        self.plain = np.zeros(n, dtype=bool)
        self.padded = np.zeros(n, dtype=bool)
        self.minors = np.full(n, -1)

        for shape in cells.shapes:
            if cells.version == FIRST_VERSION:
                self._read(shape, shape.text)
            elif _ACCOUNTING_ZERO.fullmatch(shape.text):
                self.values[:, shape.positions] = 0.0
            else:
                self._read(shape, self._take_qualifier(shape))
        self.readable: Mask = ~np.isnan(self.values).all(axis=0)

    def count_units(self) -> dict[str, int]:
        """Return the number of readable cells that have each unit, for the units that any has."""
        counts = np.bincount(self.unit_numbers[self.readable], minlength=len(self.unit_names))
        return {unit: int(counts[i]) for unit, i in self.unit_names.items() if unit and counts[i]}

    def in_other_unit(self, unit: str) -> Mask:
        """Return which cells have a unit, and not this one."""
        return (self.unit_numbers != 0) & (self.unit_numbers != self.unit_names.get(unit, 0))

    def _take_qualifier(self, shape: Shape) -> str:
        """Record any qualifier, and return the shape with spaces in its place."""
        found = _QUALIFIER.search(shape.text)
        if not found:
            return shape.text
        name = "limit" if found["limit"] else found["plus"] or found["side"].upper()
        self.qualified[name][shape.positions] = True
        return shape.text[: found.start()].ljust(found.end()) + shape.text[found.end() :]

    def _read(self, shape: Shape, text: str) -> None:
        """Fill in the entries of one shape, if it is that of a number."""
        match = _NUMBER.fullmatch(text)
        if not match:
            return
        signs = "".join(match[name] or "" for name in ("before", "sign", "after", "last"))
        if signs.count("(") != signs.count(")"):
            return
        rows = shape.positions
        unit = _unit_of(match)
        self.unit_numbers[rows] = self.unit_names.setdefault(unit, len(self.unit_names))

        digits = shape.digits(match, "body")
        if re.search("[-−–(]", signs):
            digits = -digits
        power = _power_of_ten(shape, match, unit)
        starts_with_zero = shape.has_zero_at(match.start("body"))

        for values, body in zip(self.values, _BODIES, strict=True):
            parts = body.fullmatch(match["body"])
            if not parts:
                continue
            # A negative power of ten is inexact, so divide by the positive one.
            exponent = (power - len(parts["decimals"] or "")).clip(-300, 290)
            values[rows] = digits * 10.0 ** exponent.clip(0) / 10.0 ** (-exponent).clip(0)
            if parts["s"]:
                values[rows[starts_with_zero]] = np.nan  # 0,125 has no thousands

        # These tell a code from a quantity.
        self.plain[rows] = not shape.text.lstrip("+").strip("0")
        if match["body"].startswith("00") and not unit:
            self.padded[rows] = starts_with_zero
        version = _VERSION_NUMBER.fullmatch(shape.text)
        if version:
            minors = shape.digits(version, "minor")
            if len(version["minor"]) == 2:
                minors[minors < 10] = -1  # no version is written 1.05
            self.minors[rows] = minors


def _unit_of(match: re.Match[str]) -> str:
    unit = match["unit"] or ""
    if len(unit) > 2:
        unit = unit.removesuffix("s")  # 1 year, 2 years
    return (match["money"] or "") + unit


def _power_of_ten(shape: Shape, match: re.Match[str], unit: str) -> Floats:
    """Return the power of ten that an exponent, a percent sign and a multiplier come to."""
    power = shape.digits(match, "power")
    if match["power_sign"] == "-":
        power = -power
    if unit == "%":
        power -= 2
    if match["multiplier"]:
        power += _POWERS[match["multiplier"][0].lower()]
    return power


def _is_currency(unit: str) -> bool:
    return bool(re.match(_MONEY, unit))


def read_numbers(cells: Cells, spelling: Spelling) -> Floats:
    """Return each cell's number under a learned spelling, or NaN."""
    negative = spelling.get("negative", _BOTH_SIDES)
    both = _in_both_conventions(cells, Numerals(cells), spelling["unit"], negative)
    return both[int(spelling["comma"])]


def _in_both_conventions(
    cells: Cells, numerals: Numerals, unit: str, negative: Sequence[str]
) -> Floats:
    """Return a row of values for the decimal point and one for the comma. Other units give NaN."""
    values = numerals.values.copy()
    values[:, numerals.in_other_unit(unit)] = np.nan
    for side in negative:
        values[:, numerals.qualified[side]] *= -1
    values = cells.with_typed("number", values)
    values[np.isinf(values)] = np.nan  # a real infinity among texts is one more stray cell
    return values


def learn_numbers(
    cells: Cells, known: Spelling | None, notes: Notes, insist: bool
) -> tuple[Spelling, Floats] | None:
    """Return the spelling that reads the most cells as numbers, and each cell's value or NaN.

    Return None if the numerals are rather labels, unless the caller does `insist` on numbers.
    """
    numerals = Numerals(cells)
    if not (known or insist) and (_are_codes(cells, numerals) or _are_grades(cells, numerals)):
        return None

    units = numerals.count_units()
    unit = max(units, key=units.__getitem__, default="")
    n_in_other_units = sum(units.values()) - units.get(unit, 0)
    if n_in_other_units > MAX_STRAY_SHARE * numerals.readable.sum() and not insist:
        _note_several_units(cells, numerals, sorted(units), notes)
        return None
    _note_scale_word(cells, numerals, unit, notes)

    negative = _choose_negative_side(cells, numerals, known, notes)
    values = _in_both_conventions(cells, numerals, unit, negative)
    comma = _choose_decimal_comma(cells, values, unit, known, notes)
    points = comma and any(_THOUSANDS_WITH_POINTS.fullmatch(shape.text) for shape in cells.shapes)

    spelling = {
        "kind": "number",
        "version": cells.version,
        "comma": comma,
        "unit": unit,
        "points": points,
        "negative": negative,
    }
    note_read_as_decimals(cells.name, spelling, cells.typed["number"], notes)
    return spelling, values[int(comma)]


def _are_codes(cells: Cells, numerals: Numerals) -> bool:
    """Return whether the numerals are postcodes, versions or the like."""
    readable = numerals.readable
    if numerals.padded[readable].any():
        return True
    is_typed = ~np.isnan(cells.typed["number"])
    others = ~readable & ~is_typed
    has_other_text = bool(cells.shown(others))

    # Versions run 1.9, 1.10, 1.11, whereas decimals would go on to 1.99 and drop the 0 of 1.10.
    minors = numerals.minors[readable & ~numerals.plain]
    if len(minors) and minors.min() >= 0 and 10 <= minors.max() < 30:
        keeps_last_zero = np.isin(minors, (10, 20)).any()
        if keeps_last_zero or not has_other_text:
            return True

    if not readable.any() or not numerals.plain[readable].all():
        return False

    # A reader leaves digits as text only if it is told to, or for the sake of other cells.
    if not has_other_text:
        return not is_typed.any()

    # Digits of one length beside other codes, as 10115 is beside K1A 0B1. Ages have two digits.
    lengths = {len(shape.text) for shape in cells.shapes if numerals.plain[shape.positions[0]]}
    has_other_codes = (others & ~cells.gaps).any()
    return bool(has_other_codes and len(lengths) == 1 and lengths != {2})


def _are_grades(cells: Cells, numerals: Numerals) -> bool:
    """Return whether limits name classes, as <38 and >38 do, or 1, 1+ and 2."""
    has_plus = numerals.qualified["+"] & numerals.readable
    is_limit = has_plus | (numerals.qualified["limit"] & numerals.readable)
    if not is_limit.any():
        return False
    if has_plus.any() and numerals.readable.sum() < 3:
        return True

    values = cells.with_typed("number", np.fmin(*numerals.values))
    exact = values[~is_limit & ~np.isnan(values)]
    if not len(exact):
        n_distinct = len(np.unique(values[is_limit]))
        return n_distinct < max(3, 0.9 * is_limit.sum())

    # A plus that means "or more" stands only on the largest value.
    n_inner = np.count_nonzero(values[has_plus] < exact.max())
    return bool(n_inner > MAX_STRAY_SHARE * len(exact))


def _note_several_units(cells: Cells, numerals: Numerals, units: list[str], notes: Notes) -> None:
    """Note why a column stays labels, if it looks like quantities rather than like codes."""
    are_words = all(unit.islower() or _is_currency(unit) for unit in units)
    are_many = numerals.readable.sum() >= max(MIN_MANY_VALUES, cells.n / 2)
    if are_words and are_many and len(units) <= 5:
        notes["units", cells.name] = (
            f"Column {quoted(cells.name)} is compared as labels, because its numbers have several "
            f"units: {units}. Convert them to one. {HOW_TO_INSIST}"
        )


def _note_scale_word(cells: Cells, numerals: Numerals, unit: str, notes: Notes) -> None:
    """Note a "unit" such as "million" that only some of the numbers have."""
    if not _SCALE_WORD.fullmatch(unit):
        return
    has_unit = numerals.unit_numbers == numerals.unit_names[unit]
    is_bare = (numerals.unit_numbers == 0) & (abs(numerals.values) > 0).any(axis=0)
    if is_bare.any() or (abs(cells.typed["number"]) > 0).any():
        notes["scale", cells.name] = (
            f"Only some numbers in column {quoted(cells.name)} have {unit!r} after them, as in "
            f"{cells.example(np.flatnonzero(has_unit))}, and it is ignored as a unit would be. If "
            "it multiplies them, write those numbers out."
        )


def _choose_negative_side(
    cells: Cells, numerals: Numerals, known: Spelling | None, notes: Notes
) -> list[str]:
    """Return which of a ledger's "CR" and "DR" stand for a minus sign."""
    earlier = list((known or {}).get("negative", _BOTH_SIDES))
    credits = numerals.qualified["CR"] & numerals.readable
    debits = numerals.qualified["DR"] & numerals.readable
    if not (credits.any() or debits.any()):
        return earlier

    amounts = cells.with_typed("number", np.fmin(*numerals.values))
    has_unmarked = (abs(amounts[~credits & ~debits]) > 0).any()
    if not has_unmarked and len(earlier) == 1:
        return earlier
    if not has_unmarked:
        return ["DR"] if credits.any() else ["CR"]

    # A ledger that marks only one side marks the exceptions, which run against the rest.
    negative = "DR" if debits.any() else "CR"

    # With both marks, the unmarked have no clear side. And "Cr" alone may be the Indian crore.
    marked = np.flatnonzero(numerals.qualified[negative] & numerals.readable)
    may_be_unit = not debits.any() and "CR" not in cells.cells[marked[0]]
    if may_be_unit or (credits.any() and debits.any()):
        notes["side", cells.name] = (
            f"In column {quoted(cells.name)}, {cells.example(marked)} is read as negative, and "
            "amounts with no such mark as positive. If that is wrong, convert the column to "
            "numbers first."
        )
    return [negative]


def _choose_decimal_comma(
    cells: Cells, values: Floats, unit: str, known: Spelling | None, notes: Notes
) -> bool:
    """Return whether a comma marks the decimals, given the values in both conventions."""
    with_point, with_comma = values
    fuller = fuller_reading(with_point, with_comma)
    if fuller is not None:
        return bool(fuller)
    if known:
        return bool(known["comma"])
    unclear = np.flatnonzero(abs(with_point - with_comma) > 0)
    if not len(unclear):
        return False

    # Each separator has three digits after it. Were they decimals, every number would have them.
    whole = with_point[(with_point == with_comma) & (with_point != 0)]
    marks_thousands = len(whole) > 0 or _is_currency(unit)
    has_point = bool(abs(with_point[unclear[0]]) < abs(with_comma[unclear[0]]))
    comma = has_point and marks_thousands

    # Whole numbers in the hundreds beside many in the thousands leave no doubt.
    are_many = len(unclear) >= MIN_MANY_VALUES and whole.max(initial=0) >= 100
    if len(whole) and not are_many and not _is_currency(unit):
        notes["separator", cells.name] = (
            f"Nothing in column {quoted(cells.name)} tells a decimal mark from a separator of "
            f"thousands, so {cells.example(unclear)} is read as "
            f"{values[int(comma), unclear[0]]:g}. To choose, pass read_csv its decimal or "
            "thousands."
        )
    return comma


def note_read_as_decimals(
    name: Hashable, spelling: Spelling | None, values: Floats, notes: Notes
) -> None:
    """Note real numbers where a point marks thousands: a reader makes 30 of 30.000."""
    if spelling and spelling.get("points") and (abs(values) < 1000).any():
        notes["points", name] = (
            f"Column {quoted(name)} marks thousands with a point, and your reader has made numbers "
            "of some of its cells, which may be a thousand times too small. Read it with "
            "thousands='.' and decimal=','."
        )
