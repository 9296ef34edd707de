"""Read ranges such as 18-24, 65+ and [10, 20) by their rank."""

import re
import unicodedata
from typing import Any

import numpy as np

from sksubmod._input.text.cells import FIRST_VERSION, Cells, Spelling
from sksubmod._input.text.numbers import Numerals
from sksubmod._input.text.shapes import MAX_LENGTH
from sksubmod._utils.messages import Notes
from sksubmod._utils.types import Floats

# Two ranges are as far apart as two labels, so their order adds nothing.
_MIN_RANGES = 3
MAX_RANGES = 200
# Single values, as in 0, 1, 2-3, 4+. With more of them, the column holds numbers.
_MAX_SINGLE_VALUES = 15

# From full-width characters to the ordinary ones.
_NARROW = {ord("！") + i: ord("!") + i for i in range(94)}

_BELOW = r"<=?|≤|under|below|less than|fewer than|younger than|up to|at most|lt|unter|bis"
_ABOVE = r">=?|≥|over|above|more than|greater than|older than|at least|gt|über|ab"
_OR_LESS = r"(?:or|and|&) (?:less|fewer|under|below|younger|lower)"
_OR_MORE = r"(?:or|and|&) (?:more|over|above|older|higher|up)|plus|und mehr"
# The first that fits gives the text of each end. A unit may come last: "10 or more hours".
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        r"[\[(] ?(?:-inf|(?P<low>[^,;]+))[,;] ?(?:\+?inf|(?P<high>[^,;]+?)) ?[\])]",
        rf"(?:{_BELOW}) ?(?P<high>.+)",
        rf"(?:{_ABOVE}) ?(?P<low>.+)",
        rf"(?P<high>.+?) {_OR_LESS}(?P<unit> \D+)?",
        rf"(?P<low>.+?) ?(?:\+|{_OR_MORE})(?P<unit>\D+)?",
        r"(?P<low>\D*\d.*?) ?(?:[-–—~〜]|to|bis) ?(?:(?:<|under) ?)?(?P<high>\D*\d.*)",
        r"(?P<low>\d{4}) ?[-–]",
    )
]


def learn_ranges(
    cells: Cells, known: Spelling | None, notes: Notes, insist: bool
) -> tuple[Spelling, Floats] | None:
    """Return the spelling of a column of ranges, and each cell's rank, or NaN for a gap.

    Return None unless every cell is a range or a gap, and no two ranges overlap. That tells them
    from scores such as 2-1, and from telephone numbers.
    """
    if cells.version == FIRST_VERSION or cells.n > MAX_RANGES:
        return None
    if not known and not any(_is_written_as_range(shape.text) for shape in cells.shapes):
        return None
    bounds, ends = _read_bounds(cells)
    units = ends.count_units()
    if len(units) > 1:
        return None

    # Of the decimal point and the decimal comma, take the one that puts the ranges in order.
    # 1.000-1.999 beside 500-999 is in order either way, so then prefer the one with no holes.
    conventions = [known["comma"]] if known else [False, True]
    earlier = known["ranges"] if known else []
    readings = []
    for comma in conventions:
        present = bounds[int(comma), ~cells.gaps]
        if np.isnan(present).any():
            continue
        ranges = np.unique(np.vstack([present, *earlier]), axis=0)
        ranges = ranges[_centres(ranges).argsort(kind="stable")]
        if _are_in_order(ranges) and (known or _are_classes(ranges)):
            readings.append((_share_of_holes(ranges), comma, ranges.tolist()))
    if not readings:
        return None

    _, comma, ranges_in_order = min(readings)
    spelling = {
        "kind": "number",
        "version": cells.version,
        "shows": "rank",
        "comma": comma,
        "unit": min(units, default=""),
        "ranges": ranges_in_order,
    }
    return spelling, _ranks(bounds[int(comma)], spelling)


def read_ranges(cells: Cells, spelling: Spelling) -> Floats:
    """Return each cell's rank among the fitted ranges, or NaN."""
    bounds, ends = _read_bounds(cells)
    ranks = _ranks(bounds[int(spelling["comma"])], spelling)
    in_other_unit = ends.in_other_unit(spelling["unit"]).reshape(cells.n, 2).any(axis=1)
    return np.where(in_other_unit, np.nan, ranks)


def rank_numbers(numbers: Floats, spelling: Spelling) -> Floats:
    """Return the rank of the fitted range in which each number lies."""
    return _ranks(np.column_stack([numbers, numbers]), spelling)


def _ranks(bounds: Floats, spelling: Spelling) -> Floats:
    """Return the ranks of some ranges. A new one lies in or between the fitted ones."""
    fitted = np.array(spelling["ranges"])
    centres = _centres(bounds)

    below = np.searchsorted(fitted[:, 0], centres, side="right") - 1
    is_inside = (below >= 0) & (centres <= fitted[below, 1])
    ranks = np.where(is_inside, below, below + 0.5)

    # Neighbours may share an end, as 0 and 0-10 do, so a fitted range is found by its centre.
    fitted_centres = _centres(fitted)
    same = np.searchsorted(fitted_centres, centres).clip(max=len(fitted) - 1)
    ranks = np.where(fitted_centres[same] == centres, same, ranks)
    return np.where(np.isnan(centres), np.nan, ranks)


def _centres(bounds: Floats) -> Floats:
    """Return a point in each range: its middle, or a point just inside its only end."""
    low, high = bounds.T
    with np.errstate(invalid="ignore"):
        centres = low / 2 + high / 2
    centres = np.where(low == -np.inf, np.nextafter(high, -np.inf), centres)
    return np.where(high == np.inf, np.nextafter(low, np.inf), centres)


def _are_in_order(ranges: Floats) -> bool:
    """Return whether each range runs upwards, and ends no later than the next begins."""
    ends = ranges.ravel()
    return bool((ends[:-1] <= ends[1:]).all())


def _share_of_holes(ranges: Floats) -> float:
    """Return how much of the whole span lies between the ranges."""
    ends = ranges[np.isfinite(ranges)]
    holes = ranges[1:, 0] - ranges[:-1, 1]
    return round(float(holes.sum() / (np.ptp(ends) or 1.0)), 6)


def _are_classes(ranges: Floats) -> bool:
    """Return whether these are classes, rather than numbers with a limit such as <0.22."""
    low, high = ranges.T
    singles = low[low == high]
    if len(ranges) < _MIN_RANGES or len(singles) == len(ranges):
        return False
    if len(singles) > _MAX_SINGLE_VALUES or (singles % 1).any():
        return False
    has_closed_range = (np.isfinite(high - low) & (low < high)).any()
    is_a_scale = (low[1:] - high[:-1] <= 1).all()  # such as <5, 5, 6, 7+
    return bool(has_closed_range or is_a_scale)


def _read_bounds(cells: Cells) -> tuple[Floats, Numerals]:
    """Return the cells' low and high ends, and the numerals of all those ends in one list.

    The ends have the shape (2, n, 2): with a decimal point and with a decimal comma. An open end
    is infinite, and both ends are NaN if the cell is no range.
    """
    ends = [end for cell in cells.cells for end in _split(cell)]
    end_cells = Cells(cells.name, ends)
    numerals = Numerals(end_cells)

    bounds = end_cells.with_typed("number", numerals.values).reshape(2, cells.n, 2)
    bounds[np.isnan(bounds).any(axis=2) | np.isinf(bounds).all(axis=2)] = np.nan
    return bounds, numerals


def _is_written_as_range(text: str) -> bool:
    return any(form.fullmatch(" ".join(text.split())) for form in _FORMS)


def _split(cell: Any) -> tuple[Any, Any]:
    """Return the two ends of a range, each as a text or an infinity. A single value is both."""
    if not isinstance(cell, str) or len(cell) > MAX_LENGTH:
        return cell, cell
    text = " ".join(unicodedata.normalize("NFC", cell).translate(_NARROW).split())
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if match is None:
        return text, text

    parts = match.groupdict()
    unit = parts.get("unit") or ""
    low = parts.get("low")
    high = parts.get("high")
    if low and high:
        return _written_out(low, high)
    if low:
        return low + unit, np.inf
    return -np.inf, high and high + unit


def _written_out(low: str, high: str) -> tuple[str, str]:
    """Return both ends in full, where one leans on the other: 1960-64, 25-50k, 10-20%."""
    if re.fullmatch(r"(1[6-9]|20)\d\d", low) and re.fullmatch(r"\d\d", high):
        century = int(low[:2]) + (high < low[2:])
        return low, f"{century}{high}"

    suffix = re.search(r"(?<=\d) ?[kK%]$", high)
    if suffix and re.fullmatch(r"\D?\d{1,3}(\.\d+)?", low):
        return low + suffix.group(), high
    return low, high
