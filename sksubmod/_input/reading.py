"""From X as it came to the matrix that kernels read: less `group_by`, and encoded if "mixed"."""

import reprlib
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from sksubmod._input.encoding import ColumnCode, encode, learn
from sksubmod._input.labels import Labels, label_columns
from sksubmod._input.mistaken_distances import check_precomputed
from sksubmod._input.table import Table
from sksubmod._utils.types import Floats, Matrix


@dataclass(frozen=True)
class Reading:
    """How to read X, as learned in `fit`."""

    label_columns: tuple[int, ...] = ()  # the positions that `group_by` names
    codes: list[ColumnCode] | None = None  # under kernel="mixed"

    @classmethod
    def of(cls, table: Table, group_by: Any) -> "Reading":
        """Just find the `group_by` columns."""
        return cls(() if group_by is None else _positions(table, group_by))

    def learn(
        self, table: Table, kernel: Any, weights: Floats | None, *, quiet: bool = False
    ) -> tuple["Reading", Matrix]:
        """Learn any encoding, and give the matrix too."""
        if kernel != "mixed":
            return self, self.matrix(table)
        columns = self.features(table).columns()
        codes = learn(columns, weights, quiet=quiet)
        return replace(self, codes=codes), encode(columns, codes)

    def features(self, table: Table) -> Table:
        """The columns by which rows are compared."""
        if not self.label_columns:
            return table
        return table.select([i for i in range(table.width) if i not in self.label_columns])

    def matrix(self, table: Table) -> Matrix:
        """The features of any rows, as kernels read them."""
        own = self.features(table)
        return own.numbers() if self.codes is None else encode(own.columns(), self.codes)

    def names(self, table: Table, width: int) -> list[Any] | None:
        """The name of each column of the matrix, if X has one for each."""
        names = [name for i, name in enumerate(table.names) if i not in self.label_columns]
        return names if self.codes is None and len(names) == width else None

    def labels(self, table: Table) -> Labels | None:
        """The `group_by` columns, which hold labels even if those are 0 and 1."""
        if not self.label_columns:
            return None
        own = table.select(self.label_columns)
        columns = dict(zip(own.names or self.label_columns, own.series(), strict=True))
        return label_columns(columns, "group_by")


def read_table(X: Any, kernel: Any, group_by: Any = None) -> Table:
    """X as it is fitted: rows, or under kernel="precomputed" a square of similarities."""
    if kernel != "precomputed":
        return Table(X)
    if group_by is not None:
        raise ValueError(
            "group_by names columns of X, but under kernel='precomputed' those are "
            "similarities. Pass fit(K, group_labels=...) instead."
        )
    return check_precomputed(X)


def _positions(table: Table, group_by: Any) -> tuple[int, ...]:
    names, width = table.names, table.width
    if getattr(group_by, "shape", ()):
        raise ValueError(
            "group_by takes the names of columns of X, not their values. Give the names as a plain "
            "list, or call fit(X, group_labels=...)."
        )
    positions = []
    for key in group_by if isinstance(group_by, list | tuple) else [group_by]:
        if isinstance(key, str | Integral) and names.count(key) == 1:
            positions.append(names.index(key))
        elif isinstance(key, Integral) and not isinstance(key, bool) and -width <= int(key) < width:
            positions.append(int(key) % width)
        else:
            known = (
                f"the columns {reprlib.repr(names)}" if names else f"{width} columns and no names"
            )
            raise ValueError(
                f"group_by has {reprlib.repr(key)}, but X has {known}. Give the name or position "
                "of one column, or a list of them. For labels that are not in X, use group_labels. "
                "In a Pipeline, set_output(transform='pandas') keeps the names."
            )
    if not positions or len(set(positions)) < len(positions) or len(positions) == width:
        raise ValueError(
            f"group_by={group_by!r} must name one or more of X's {width} feature(s), each once, "
            "and leave some to compare rows by. To use a column for both, pass group_labels."
        )
    return tuple(positions)
