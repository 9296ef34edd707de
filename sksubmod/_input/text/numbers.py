"""The spellings of numbers. Patterns match a text's shape, so 0 stands for any digit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sksubmod._input.text.shapes import Shape
from sksubmod._utils.types import Floats, Indices, Mask

_MONEY = (
    r"[A-Z]{0,3}[$¢-¥₠-₿฿＄￠-￦]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|"
    r"ZAR|RUB|TRY|KRW|kr\.?|Rs\.?|Rp|Fr\.?|zł|Kč|円|元"
)
# Capitals that touch the digits make a code, as in 2XL or 12B, unless they are one of these.
_UNIT = rf"{_MONEY}|[KMGT]i?B|[kMG]?(?:Wh?|Hz)|[%‰°a-zµ][^\s0()]*|(?<=\s)[^\s\d()+-][^\s0()]*"
_SPACES = r"\s'’"
_PATTERN = re.compile(
    rf"\s*(?P<before>[-−–+(\s]*)(?P<money>{_MONEY}|%)?(?P<sign>[-−–+(\s]*)"
    rf"(?P<body>[.,]?0(?:[0.,{_SPACES}]*0)?)(?:[eE](?P<lower>[-+]?)(?P<power>0{{1,3}}))?"
    rf"(?:[.,/][-–]+)?(?P<times>(?:k|(?(money)(?:[KMB]|mn?|bn)|(?!)))\b)?"
    rf"(?P<after>\)?)\s*(?P<unit>{_UNIT})?(?P<last>[-−)\s]*)"
)
_BODIES = [
    re.compile(
        rf"(?:0*|0{{1,3}}(?P<s>[{other}{_SPACES}])(?:00(?P=s))*000(?:(?P=s)000)*)"
        rf"(?:[{point}](?P<decimals>0+))?"
    )
    for point, other in (".,", ",.")
]


class Numbers(NamedTuple):
    """What n texts come to."""

    values: Floats  # or NaN; a row for the decimal point, and one for the decimal comma
    units: np.ndarray  # each text's currency or unit, or ""
    plain: Mask  # nothing but digits
    padded: Mask  # digits after a leading zero
    minors: Indices  # the number after the point of a short numeral such as 1.10; or else -1


def read_numbers(shapes: Sequence[Shape], n: int) -> Numbers:
    """Read n texts in both conventions."""
    plain, padded = np.zeros((2, n), dtype=bool)
    read = Numbers(np.full((2, n), np.nan), np.full(n, "", object), plain, padded, np.full(n, -1))
    for shape in shapes:
        if not (match := _PATTERN.fullmatch(shape.text)):
            continue
        signs = "".join(match[name] for name in ("before", "sign", "after", "last"))
        if signs.count("(") != signs.count(")"):
            continue
        rows, body, start = shape.positions, match["body"], match.start("body")
        unit = read.units[rows] = _unit(match["money"], match["unit"])
        digits = shape.digits(match, "body") * (-1 if re.search("[-−–(]", signs) else 1)
        power = shape.digits(match, "power") * (-1 if match["lower"] == "-" else 1) - 2 * (
            unit == "%"
        )
        power += {"k": 3, "m": 6, "b": 9}.get((match["times"] or " ")[0].lower(), 0)
        zero = shape.codes[:, start] == 48
        for values, pattern in zip(read.values, _BODIES, strict=True):
            if parts := pattern.fullmatch(body):
                exponent = (power - len(parts["decimals"] or "")).clip(-300, 290)
                number = digits * 10.0 ** exponent.clip(0) / 10.0 ** (-exponent).clip(0)
                values[rows] = np.where(zero & bool(parts["s"]), np.nan, number)  # as in 0,125
        read.padded[rows] = zero & body.startswith("00") & (not unit)
        read.plain[rows] = not shape.text.lstrip("+").strip("0")
        if short := re.fullmatch(r"00?\.(?P<minor>00?)", shape.text):
            minors = shape.digits(short, "minor")
            read.minors[rows] = np.where((minors < 10) & (len(short["minor"]) > 1), -1, minors)
    return read


def _unit(money: str | None, unit: str | None) -> str:
    unit = unit or ""
    return (money or "") + (unit.removesuffix("s") if len(unit) > 2 else unit)  # 1 year, 2 years


def is_currency(unit: str) -> bool:
    """Whether a unit is one of money."""
    return bool(re.match(_MONEY, unit))
