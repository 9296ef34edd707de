"""What every kind of column does: learn once, repeat that on any rows, and be plain data."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sksubmod._input.columns import Column
from sksubmod._utils.messages import Notes
from sksubmod._utils.types import Floats, Matrix

FORMAT = 4  # of stored selectors. A stream that began in an earlier one reads text as that did.


@dataclass
class Source:
    """The column that a kind learns from, and all else that bears on how it is read."""

    columns: Sequence[Column]  # one, or two for a place
    positions: Sequence[int]
    weights: Floats | None = None
    notes: Notes = field(default_factory=dict)  # takes the warnings
    declared: Any = None  # its entry in `column_kinds`
    earlier: "Kind | None" = None  # what the earlier batches of a stream taught
    format: int = FORMAT
    by_direction: bool = False  # only the directions of the values will count
    memo: dict[str, Any] = field(default_factory=dict)  # work that several kinds share

    @property
    def column(self) -> Column:
        """The first column, which for most kinds is the only one."""
        return self.columns[0]

    @property
    def position(self) -> int:
        """The position of the first column."""
        return self.positions[0]


@dataclass(frozen=True, kw_only=True)
class Kind(ABC):
    """How one column is read and compared. Its fields are all that `learn` found out.

    A column goes through two steps. `read` gives its *values*, in their own units, and `encode`
    turns those into features whose total variance is the column's weight.
    """

    form: ClassVar[str]  # its name in a stored selector and in a report
    plural: ClassVar[str]  # in a sentence such as "compared as numbers"
    keyword: ClassVar[str | None] = None  # its name in `column_kinds`
    n_columns: ClassVar[int] = 1
    has_direction: ClassVar[bool] = False  # the cosine of its values means something

    position: int
    scale: float = 0.0  # 0 for a column that does not vary

    @classmethod
    def is_named_by(cls, declared: Any) -> bool:
        """Return whether an entry of `column_kinds` asks for this kind."""
        return isinstance(declared, str) and declared == cls.keyword

    @classmethod
    def suits(cls, source: Source) -> bool:
        """Return whether a column that `column_kinds` does not name is of this kind."""
        return False

    @classmethod
    @abstractmethod
    def learn(cls, source: Source) -> "Coded":
        """Return the fitted kind, and the values of the rows that it learned from."""

    @abstractmethod
    def read(self, columns: Sequence[Column], notes: Notes) -> np.ndarray:
        """Return the values of any rows. No row's value depends on the others."""

    @abstractmethod
    def encode(self, values: np.ndarray) -> Matrix:
        """Return the features of some values, a row for each."""

    @property
    def positions(self) -> tuple[int, ...]:
        """Those of all the columns that it reads."""
        return (self.position,)

    def as_plain_data(self) -> dict[str, Any]:
        """Return what a pickle holds of it."""
        learned = {each.name: getattr(self, each.name) for each in fields(self)}
        return {"form": self.form, **learned}


class Coded(NamedTuple):
    """A fitted kind, and the values of some rows."""

    kind: Kind
    values: np.ndarray
