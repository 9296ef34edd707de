"""What the four functions share: how they run, take rows, and show their results."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Set, Sized
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from sksubmod._input.containers import refuse_lazy
from sksubmod._input.table import Table
from sksubmod._jobs.plan import positions_of
from sksubmod._report.drawing import Drawable
from sksubmod._utils.messages import in_own_words, quoted, warn
from sksubmod._utils.progress import verbosity
from sksubmod._utils.threads import hold_blas
from sksubmod._utils.types import Indices

# What the selector's messages call things, and what the functions call them.
_WORDS = {"n_select": "n", "X": "data"}
_WORDS_FOR_QUOTAS = {"group_limits": "quotas", "group_labels": "quotas"}
_WORDS_FOR_BESIDES = {"a preselected row": "a row of besides"}

_NOT_ROWS = (str, bytes, Mapping, Set)  # though they have a length


class JobResult(ABC):
    """A result that prints as a few lines: what was done, compared and gained."""

    @abstractmethod
    def report(self) -> Drawable:
        """Return the whole report, which prints as text and shows as a page in a notebook."""

    @abstractmethod
    def _summary(self) -> list[str]:
        """Return those lines."""

    def __repr__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        lines = [textwrap.fill(line, 88, subsequent_indent="  ") for line in self._summary()]
        return "\n".join(lines)


@contextmanager
def running(verbose: int, passed: Collection[str] = ()) -> Iterator[None]:
    """Set the threads, the progress bars and the words of a job.

    `passed` names the user's arguments. Whoever uses the selector's own names is answered in them.
    """
    words = dict(_WORDS)
    if _WORDS_FOR_QUOTAS.keys().isdisjoint(passed):
        words |= _WORDS_FOR_QUOTAS
    if "besides" in passed and "preselected" not in passed:
        words |= _WORDS_FOR_BESIDES

    with hold_blas(), verbosity(bool(verbose)), in_own_words(words), np.errstate(under="ignore"):
        yield


def count_rows(other: Any, name: str) -> int:
    """Return the number of rows in the argument `name`. Refuse anything that has no rows."""
    refuse_lazy(name, other)
    shape = getattr(other, "shape", None)
    if shape:
        return int(shape[0])
    if shape is None and isinstance(other, Sized) and not isinstance(other, _NOT_ROWS):
        return len(other)
    raise TypeError(
        f"{name} must be rows in the same form as the data, such as a table, got {quoted(other)}."
    )


def other_table(other: Any, name: str) -> Table:
    """Return the argument `name` as a table. Any error names it, and not the data."""
    if not count_rows(other, name):
        raise ValueError(f"{name} has no rows. Pass at least one, or leave it out.")
    try:
        return Table(other)
    except ValueError as error:
        raise ValueError(
            f"{name} must be rows in the same form as the data, such as a table, and not their "
            f"positions or a mask. It cannot be read so: {quoted(other)}."
        ) from error


def rows_of(data: Any, table: Table, rows: Indices) -> Any:
    """Return some rows of the caller's data, in its own container."""
    if isinstance(data, list | tuple):
        return [data[row] for row in rows.tolist()]
    return table.take(rows)


def unit_position(table: Table, unit: Any) -> int:
    """Return the position of the column that `unit` names."""
    positions = positions_of(table, unit, "unit")
    if len(positions) != 1:
        raise ValueError(
            f"unit names {len(positions)} columns, but takes one. Join them into one column first."
        )
    return positions[0]


def units_of(table: Table, position: int) -> tuple[list[Any], Indices]:
    """Return the units' labels, and each row's unit. A row with a gap is a unit by itself."""
    column = table.column(position)
    labels, units = column.distinct
    if not column.gaps.any():
        return labels, units

    n_gaps = int(column.gaps.sum())
    warn(
        f"{n_gaps:,} of the rows, such as row {column.gaps.argmax()}, have a gap in the unit "
        f"column {quoted(column.name)}, so each is a unit by itself. Fill those in, or drop them."
    )
    units = units.copy()
    units[column.gaps] = len(labels) + np.arange(n_gaps)
    labels = [label for label in labels if label is not None] + [None] * n_gaps
    return labels, np.unique(units, return_inverse=True)[1]
