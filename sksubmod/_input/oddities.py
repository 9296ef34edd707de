"""Notice what a table seldom has on purpose: keys, codes for a gap, empty rows and the like."""

import re
from collections.abc import Hashable, Iterable

import numpy as np

from sksubmod._input.columns import Column
from sksubmod._input.table import Table
from sksubmod._input.text.shapes import shapes_of
from sksubmod._utils.messages import Notes, quoted, warn
from sksubmod._utils.types import Floats, Indices

# With fewer rows than this, a pattern may be chance.
_MIN_ROWS = 20

_INDEX_NAME = re.compile(
    r"|Unnamed: \d+(\.\d+)?|index|level_0|row_?(names?|nr|id)|__index_level_\d+__"
)
_WORD = re.compile(r"[A-Z]{2,}s?(?![a-z])|[A-Z]?[a-z]+|[A-Z]")
# What is commonly numbered. Only after one of these is "id" no mere ending, as it is in "humid".
_PERSON = r"subj(ect)?|patient|participant|respondent"
_THING = (
    rf"{_PERSON}|account|acct|animal|article|case|child|choice|city|class|client|cluster|company|"
    r"country|county|course|cust(omer)?|device|dist(rict)?|doc|emp(loyee)?|event|fam(ily)?|firm|"
    r"game|geo|group|hh|hosp(ital)?|house(hold)?|invoice|item|loan|match|member|movie|obj(ect)?|"
    r"obs|order|pat|pers(on)?|plant|player|plot|prod(uct)?|pupil|rec(ord)?|region|resp|row|sample|"
    r"sch(ool)?|seq|serial|session|site|state|station|store|student|study|teacher|team|ticket|"
    r"town|transaction|trial|unit|user|vill(age)?|zip|post(al)?"
)
# These match a name's words, in lower case and joined by spaces.
_SURE_KEY_NAME = re.compile(
    rf"(.* )?(id|uuid|guid|identifier|({_THING})id)|id( .*|no|nr|num|code|{_THING})"
)
_LIKELY_KEY_NAME = re.compile(
    rf"{_PERSON}|nr|(.* )?({_THING}) ?(no|nr|num|number|code|key)|.+ key|(.* )?(zip|fips|sku)"
)
_KEY_INITIALS = re.compile(r"(.* )?[cefgopstu]id")
_MAX_NAME_LENGTH = 100

# 9, 98, 999, -99, 9997, 888, 999.9 and -999.25, beside -1 and the ends of the short integers.
_GAP_CODE = re.compile(r"-?(9*[789]|9+[56]|77+|88+|99+\.(9+|25)|3276[78]|65535|2147483647)|-[1-6]")
_MAX_GAP_CODES = 4  # at each end of a column
_NEARLY_ALL = 0.95


def check_header(table: Table) -> None:
    """Warn if the names of the columns show that the file was misread."""
    _check_separator(table)
    _check_title(table)


def _check_title(table: Table) -> None:
    """Warn of a title above the header: most columns have no name, and then hold text."""
    nameless = [i for i, name in enumerate(table.names) if name == f"Unnamed: {i}"]
    if len(nameless) < max(2, table.width / 2):
        return
    if all(table.column(position).kind == "text" for position in nameless):
        warn(
            f"{len(nameless)} of X's {table.width} columns have no name, so its file seems to have "
            "a title above the header. Read it again with skiprows= the number of such lines."
        )


def _check_separator(table: Table) -> None:
    """Warn of a file that was split at the wrong character: it has one column, with all names."""
    if table.width != 1 or not table.names or not isinstance(table.names[0], str):
        return
    name = table.names[0]
    found = re.search("[;\t|]", name)
    if found:
        separator = found.group()
        warn(
            f"X has one column, {quoted(name)}, so its file seems to be split by {separator!r}. "
            f"Read it again with sep={separator!r} (separator= in polars), and any decimal=','."
        )


def numbers_the_rows(column: Column) -> bool:
    """Return whether a column is a saved index, or whole numbers that count up from 0 or 1."""
    values = column.values
    name = column.name
    if not column.integers or len(values) < 3 or not isinstance(name, str):
        return False
    if name.startswith("Unnamed") and _INDEX_NAME.fullmatch(name):
        return True  # even with repeats, which come from files that were joined
    if _INDEX_NAME.fullmatch(name) or name.lower() == "id":
        return len(np.unique(values)) == len(values)
    return bool(len(values) >= _MIN_ROWS and values[0] in (0, 1) and (np.diff(values) == 1).all())


def looks_like_key(column: Column) -> bool:
    """Return whether a column's name and its values both say that it is a key.

    The key may be unique or repeated, and numbers or text.
    """
    words = _words_of(column.name)
    if not _is_key_name(words):
        return False
    counts = _counts_of_keys(column)
    if _SURE_KEY_NAME.fullmatch(words):
        return len(counts) >= 3
    if _KEY_INITIALS.fullmatch(words):
        # In surveys, "pid" is the identification with a party, on a short scale.
        is_scale = column.kind == "number" and not (column.values > 9).any()
        return len(counts) >= 3 and not is_scale

    # A name such as "child_number" may be that of a count, of which a few values fill most rows.
    return bool(len(counts) >= 10 and np.sort(counts)[-3:].sum() <= counts.sum() / 2)


def _words_of(name: Hashable) -> str:
    """Return the words of a name such as "customerID_2", in lower case and joined by spaces."""
    if not isinstance(name, str) or len(name) > _MAX_NAME_LENGTH:
        return ""
    return " ".join(_WORD.findall(name)).lower()


def _is_key_name(words: str) -> bool:
    return any(name.fullmatch(words) for name in (_SURE_KEY_NAME, _KEY_INITIALS, _LIKELY_KEY_NAME))


def _counts_of_keys(column: Column) -> Indices:
    """Return the number of rows with each distinct value; or no counts if those are no keys."""
    no_counts = np.empty(0, np.intp)
    if column.kind == "number":
        values = column.values[np.isfinite(column.values)]
        distinct, counts = np.unique(values, return_counts=True)
        # One negative value may stand for "none".
        are_keys = (distinct % 1 == 0).all() and (distinct[1:] >= 0).all()
        return counts if are_keys else no_counts
    if column.kind != "text":
        return no_counts

    cells, codes = column.distinct
    texts = [cell for cell in cells[:100] if isinstance(cell, str)]
    n_phrases = sum(len(text) > 64 or text.strip().count(" ") > 1 for text in texts)
    if n_phrases > len(texts) / 2:
        return no_counts
    return np.bincount(codes)[[cell is not None for cell in cells]]


def note_saved_index(table: Table, notes: Notes) -> None:
    """Note a saved index or a key under a kernel for numbers, where only its name gives it away."""
    for position, name in enumerate(table.names):
        if isinstance(name, str) and (_INDEX_NAME.fullmatch(name) or _is_key_name(_words_of(name))):
            note_row_numbers(table.column(position), notes, mixed=False)


def note_row_numbers(column: Column, notes: Notes, *, mixed: bool = True) -> None:
    """Note a column that is compared as a quantity, though it numbers the rows or is a key."""
    name = quoted(column.name)
    remedy = "Drop it"
    if mixed:
        remedy += f", or set column_weights={{{name}: 0}}; a weight of 1 keeps it"

    if numbers_the_rows(column):
        notes["numbering", column.name] = (
            f"Column {name} seems only to number the rows, and yet they are compared by it. "
            f"{remedy}."
        )
    elif column.kind == "number" and column.categories is None and looks_like_key(column):
        message = (
            f"Column {name} seems to be a key, and yet it is compared as a quantity, so rows with "
            f"near numbers count as alike. {remedy}."
        )
        counts = _counts_of_keys(column)
        if mixed and len(counts) <= counts.sum() / 2:
            message += " To compare its values as labels, convert it with astype('category')."
        # The same topic, because a stream's first batch may number its rows and a later one not.
        notes["numbering", column.name] = message


def note_wild_values(name: Hashable, values: Floats, form: str, notes: Notes) -> None:
    """Note codes for a gap, or one wild value, in a column of the form "number" or "time"."""
    if form not in ("number", "time"):
        return
    values = values[~np.isnan(values)]
    if len(values) < _MIN_ROWS:
        return
    accept = f"column_weights={{{quoted(name)}: 1}}"

    wild = _wild_value(values)
    if wild is not None:
        notes["wild", name] = (
            f"In column {quoted(name)}, the value {_shown(wild, form)} holds nearly all the "
            "variance, so the other values hardly differ. If it is a slip or a code for a gap, "
            f"make it NaN. If it is true, take logarithms, or accept it with {accept}."
        )
        return

    codes = _gap_codes(values, form)
    if codes:
        is_code = np.isin(values, codes)
        others = values[~is_code]
        listed = ", ".join(_shown(code, form) for code in codes)
        how = f"column.mask(column.isin([{listed}])) or read_csv's na_values"
        if form == "time":
            how = "column.mask"
        notes["wild", name] = (
            f"Column {quoted(name)} has {listed} in {is_code.sum():,} rows, far from its other "
            f"values, which run from {_shown(others.min(), form)} to "
            f"{_shown(others.max(), form)}. If that is a code for a gap, make it NaN, as with "
            f"{how}. If it is true, accept it with {accept}."
        )


def _shown(value: float, form: str) -> str:
    if form == "time":
        return str(np.datetime64(int(value), "s"))
    if float(value).is_integer():
        return f"{value:.15g}"
    return f"{value:g}"


def _wild_value(values: Floats) -> float | None:
    """Return one rare value beside which all the others are alike, if there is one."""
    farthest = values[abs(values - np.mean(values)).argmax()]
    rest = values[values != farthest]
    if len(rest) < _NEARLY_ALL * len(values):
        return None
    if np.var(rest) >= (1 - _NEARLY_ALL) * np.var(values):
        return None

    # In a column that is nearly constant, as one of rare events is, the rare values are the point.
    low, high = np.quantile(rest, [0.1, 0.9])
    return float(farthest) if low < high else None


def _gap_codes(values: Floats, form: str) -> list[float]:
    """Return the values at a column's ends that are repeated and lie far from all the others."""
    distinct, counts = np.unique(values, return_counts=True)

    # Set aside what looks like a code, from both ends. The others are distinct[start:stop].
    start = 0
    stop = len(distinct)
    if form == "number":
        start = _n_leading_codes(distinct)
        stop -= _n_leading_codes(distinct[start:][::-1])

    # Take back each that is near the others, as 7, 8 and 9 are on a scale from 1 to 9.
    while start < stop:
        others = distinct[start:stop]
        if start > 0 and not _is_far(others[0] - distinct[start - 1], others):
            start -= 1
        elif stop < len(distinct) and not _is_far(distinct[stop] - others[-1], others):
            stop += 1
        else:
            break

    codes = [*distinct[:start].tolist(), *distinct[stop:].tolist()]
    n_others = counts[start:stop].sum()
    are_common = len(values) - n_others >= max(2, len(values) / 100)
    if stop - start < 2 or not are_common or n_others < len(values) / 4:
        return _lone_values(distinct, counts, form)

    # One digit is easily a true count, unless it is a 9 after a scale such as 1 to 5.
    if min(codes) > 0 and max(codes) < 10:
        is_scale = stop - start >= 3 and (np.diff(distinct[start:stop]) == 1).all()
        if not (is_scale and 9 in codes and counts[stop:].sum() >= 5):
            return []
    return codes


def _n_leading_codes(distinct: Floats) -> int:
    """Return how many of the first values are written as codes for a gap commonly are."""
    n_codes = 0
    for value in distinct[:_MAX_GAP_CODES]:
        if not _GAP_CODE.fullmatch(_shown(value, "number")):
            break
        n_codes += 1
    return n_codes


def _is_far(distance: float, others: Floats) -> bool:
    """Return whether a distance is large beside the span of some sorted values and their steps."""
    span = others[-1] - others[0]
    widest_step = np.diff(others).max(initial=0)
    return bool(distance > 0.7 * span and distance > 2.5 * widest_step)


def _lone_values(distinct: Floats, counts: Indices, form: str) -> list[float]:
    """Return an end value, such as -500 or 1900-01-01, that many rows have and no value is near."""
    if len(distinct) <= 10:
        return []
    for end, others in ((0, distinct[1:]), (-1, distinct[:-1])):
        # A zero among amounts is a true one, and so may be the largest of some doses.
        if form == "number" and not distinct[end] < 0 <= others[0]:
            continue
        share = counts[end] / counts.sum()
        distance = abs(others[end] - distinct[end])
        if counts[end] >= 3 and 0.01 <= share <= 0.5 and distance > 2 * np.ptp(others):
            return [float(distinct[end])]
    return []


def note_empty_rows(columns: Iterable[Column], notes: Notes) -> None:
    """Note rows of nothing but gaps. They are far from all others, so they draw a pick."""
    empty = np.array(True)
    for column in columns:
        empty = empty & column.gaps
        if not empty.any():
            return
    notes["empty", None] = (
        f"{np.count_nonzero(empty):,} of the rows, such as row {empty.argmax()}, are empty in "
        "every column, and may be kept. Drop them, as with X.dropna(how='all')."
    )


def odd_rows(table: Table) -> Indices:
    """Return rows that tell how to read the text, such as a "?" among digits.

    A sample of the table may lack them, and so must have them added.
    """
    rows = []
    for position, series in enumerate(table.series()):
        if getattr(series.dtype, "kind", "O") not in "OU":
            continue
        column = table.column(position)
        if column.kind != "text":
            continue

        cells, codes = column.distinct
        texts = [cell if isinstance(cell, str) else "" for cell in cells]
        have_digits = [bool(re.search(r"\d", text)) for text in texts[:100]]
        if np.mean(have_digits) < 0.5:
            continue

        rarest_shapes = sorted(shapes_of(texts), key=lambda shape: len(shape.positions))[:8]
        rows += [int((codes == shape.positions[0]).argmax()) for shape in rarest_shapes]
    return np.array(rows, np.intp)


def note_printed_vectors(column: Column, notes: Notes) -> None:
    """Note vectors that a CSV file, or Dask by default, has turned into text."""
    cell = next((cell for cell in column.values[:100] if isinstance(cell, str)), "")
    if re.match(r"\[\s*-?\d[-+\d.e]*[,\s]+-?\d", cell):
        notes["printed", column.name] = (
            f"Column {quoted(column.name)} holds vectors that were turned into text. Turn them "
            "back, as with column.map(json.loads). For Dask, call "
            "dask.config.set({'dataframe.convert-string': False}) before you make the table."
        )
