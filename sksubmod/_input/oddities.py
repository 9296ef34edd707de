"""Notice what a table seldom has on purpose."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from sksubmod._input.columns import Column
from sksubmod._input.kinds import Coded
from sksubmod._input.table import Table
from sksubmod._input.text.shapes import shapes_of
from sksubmod._utils.messages import Notes, warn
from sksubmod._utils.types import Indices

_INDEX_NAMES = re.compile(
    r"|Unnamed: \d+(\.\d+)?|index|level_0|row_?(names?|nr|id)|__index_level_\d+__"
)
_MIN_ROWS = 20
_NEARLY_ALL = 0.95


def check_header(table: Table) -> None:
    """A file that was split at the wrong character has one column, with all the names."""
    name = table.names[0] if table.width == 1 and table.names else None
    if isinstance(name, str) and (found := re.search("[;\t|]", name)):
        warn(
            f"X has one column, {name!r}, so its file seems to be split by {found.group()!r}. Read "
            f"it again with sep={found.group()!r} (separator= in polars), and any decimal=','."
        )


def note_saved_index(table: Table, notes: Notes) -> None:
    """Under a kernel for numbers, a column's name is all that tells it from a measurement."""
    for position, name in enumerate(table.names):
        if isinstance(name, str) and _INDEX_NAMES.fullmatch(name):
            note_row_numbers(table.column(position), notes, "")


def note_row_numbers(column: Column, notes: Notes, remedy: str | None = None) -> None:
    """Distinct whole numbers that run from 0 or 1 in order, or have the name of a saved index."""
    values, name = column.values, column.name
    if not column.integers or len(values) < 3 or not isinstance(name, str):
        return
    if _INDEX_NAMES.fullmatch(name) or name.lower() == "id":
        # Files that were joined repeat their numbers.
        found = name.startswith("Unnamed") or len(np.unique(values)) == len(values)
    else:
        found = len(values) >= _MIN_ROWS and values[0] in (0, 1) and (np.diff(values) == 1).all()
    if found:
        if remedy is None:
            remedy = f", or set column_weights={{{name!r}: 0}}; a weight of 1 keeps it"
        notes["numbering", name] = (
            f"Column {name!r} seems only to number the rows, and yet they are compared by it. Drop "
            f"it{remedy}."
        )


def note_wild_value(name: Any, coded: Coded, notes: Notes) -> None:
    """One rare value, such as a code for a gap, beside which all the others are alike."""
    if coded.kind.form not in ("number", "time"):
        return
    if len(values := coded.values[~np.isnan(coded.values)]) < _MIN_ROWS:
        return
    wild = values[abs(values - np.mean(values)).argmax()]
    rest = values[values != wild]
    rare = len(rest) >= _NEARLY_ALL * len(values)
    if rare and np.var(rest) < (1 - _NEARLY_ALL) * np.var(values):
        low, high = np.quantile(rest, [0.1, 0.9])
        if low < high:
            shown = np.datetime64(int(wild), "s") if coded.kind.form == "time" else f"{wild:g}"
            notes["wild", name] = (
                f"In column {name!r}, the value {shown} holds nearly all the variance, so the "
                "other values hardly differ. If it is a slip or a code for a gap, make it NaN. If "
                f"it is true, take logarithms, or accept it with column_weights={{{name!r}: 1}}."
            )


def note_empty_rows(columns: Iterable[Column], notes: Notes) -> None:
    """Rows of nothing but gaps are alike, and far from all others, so they draw a pick."""
    empty: Any = True
    for column in columns:
        if not (empty := empty & column.gaps).any():
            return
    notes["empty", None] = (
        f"{np.count_nonzero(empty):,} of the rows, such as row {empty.argmax()}, are empty in "
        "every column, and may be picked. Drop them, as with X.dropna(how='all')."
    )


def odd_rows(table: Table) -> Indices:
    """Rows that tell how to read the text, such as a "?" among digits, which a sample may lack."""
    rows = []
    for position, series in enumerate(table.series()):
        if getattr(series.dtype, "kind", "O") in "OU" and table.column(position).kind == "text":
            distinct, codes = table.column(position).distinct
            texts = [cell if isinstance(cell, str) else "" for cell in distinct]
            if sum(bool(re.search(r"\d", text)) for text in texts[:100]) >= len(texts[:100]) / 2:
                rare = sorted(shapes_of(texts), key=lambda shape: len(shape.positions))[:8]
                rows += [int((codes == shape.positions[0]).argmax()) for shape in rare]
    return np.array(rows, np.intp)


def note_printed_vectors(column: Column, notes: Notes) -> None:
    """A CSV file, and Dask by default, turn a vector into its text."""
    cell = next((cell for cell in column.values[:100] if isinstance(cell, str)), "")
    if re.match(r"\[\s*-?\d[-+\d.e]*[,\s]+-?\d", cell):
        notes["printed", column.name] = (
            f"Column {column.name!r} holds vectors that were turned into text. Turn them back, as "
            "with column.map(json.loads). For Dask, call "
            "dask.config.set({'dataframe.convert-string': False}) before you make the table."
        )
