"""How a subset's columns differ from the whole's: means and spreads, or shares and kinds."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._input.encoding import Coded
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._utils.linalg import inverse
from sksubmod._utils.moments import column_moments
from sksubmod._utils.types import Floats, Indices, Matrix


class Cells(NamedTuple):
    """Rows by what their columns hold. A vector takes several columns of `numbers`."""

    numbers: Matrix  # NaN is a gap
    kinds: Indices  # numbered on from one column to the next

    def take(self, rows: Indices) -> "Cells":
        """Some rows."""
        return Cells(self.numbers[rows], self.kinds[rows])


class Profile(NamedTuple):
    """What some rows come to."""

    n: int
    means: Floats
    variances: Floats
    shares: Floats
    fullness: float  # the entries of a sparse row that are not 0


class Departure(NamedTuple):
    """For each column, those of numbers first. It is NaN where there is nothing to compare."""

    differences: Floats  # of means in standard deviations; of shares, half their sum
    varieties: Floats  # the spread as a ratio to the whole's, or the number of kinds
    surprises: Floats  # the difference in standard errors; of shares, that of the farthest kind


@dataclass(frozen=True)
class Layout:
    """The columns that are compared, those of numbers first."""

    names: list[Hashable]
    forms: list[str]
    number_owners: Indices  # the column of each of `Cells.numbers`
    labels: list[list[Any]]  # for each column of kinds

    @classmethod
    def of_numbers(cls, reading: Reading, table: Table, width: int) -> "Layout":
        """Each column is a number."""
        places = [at for at in range(table.width) if at not in reading.label_columns]
        names: Any = (
            [table.name(at) for at in places] if len(places) == width else list(range(width))
        )
        return cls(names, ["number"] * width, np.arange(width), [])

    @classmethod
    def of_coded(cls, columns: list[tuple[Hashable, Coded]]) -> "Layout":
        """Under "mixed"."""
        numbers, kinds = _split(columns)
        widths = [coded.values.shape[1] for _, coded in numbers]
        return cls(
            [name for name, _ in numbers + kinds],
            [coded.code.form for _, coded in numbers + kinds],
            np.repeat(np.arange(len(numbers)), widths),
            [[*(coded.code.categories or ()), _last_kind(coded)] for _, coded in kinds],
        )

    @property
    def n_numbers(self) -> int:
        """How many columns hold numbers, times or vectors."""
        return len(self.names) - len(self.labels)

    @property
    def starts(self) -> Indices:
        """The first kind of each column of kinds, and then the number of all kinds."""
        return np.cumsum([0, *map(len, self.labels)])

    def cells(self, columns: list[tuple[Hashable, Coded]]) -> Cells:
        """Some rows under "mixed"."""
        numbers, kinds = _split(columns)
        nothing = np.empty((len(columns[0][1].values), 0), np.int32)
        places = [
            np.nan_to_num(coded.values.reshape(-1, 1), nan=len(labels) - 1).astype(np.int32)
            for (_, coded), labels in zip(kinds, self.labels, strict=True)
        ]
        return Cells(
            np.hstack([nothing.astype(float), *(coded.values for _, coded in numbers)]),
            np.hstack([nothing, *places]) + self.starts[:-1].astype(np.int32),
        )

    def profile(self, cells: Cells) -> Profile:
        """Gaps play no part in a mean or a variance."""
        numbers, n = cells.numbers, len(cells.kinds)
        means: Any = np.empty(0)
        variances = means
        if numbers.shape[1]:
            _, means, variances = column_moments(numbers)
        for at in np.flatnonzero(np.isnan(means)).tolist():
            if len(present := numbers[:, at][~np.isnan(numbers[:, at])]):
                means[at], variances[at] = present.mean(), (present - present[0]).var()
        shares = np.bincount(cells.kinds.ravel(), minlength=self.starts[-1]) / n
        fullness = np.count_nonzero(numbers.data) / n if sparse.issparse(numbers) else np.nan
        return Profile(n, means, variances, shares, fullness)

    def departure(self, part: Profile, whole: Profile) -> Departure:
        """Sparse columns share one unit, or the rarest words would seem the worst."""

        def total(values: Floats) -> Floats:
            return np.bincount(self.number_owners, values, self.n_numbers).astype(float)

        variances = np.nan_to_num(total(whole.variances))
        scales = np.where(variances > 0, inverse(np.sqrt(variances)), np.nan)
        units = scales if np.isnan(whole.fullness) else scales * 0 + np.fmin.reduce(scales)
        owners = np.repeat(np.arange(len(self.labels)), np.diff(self.starts))
        gaps = np.sqrt(total((part.means - whole.means) ** 2)) * units
        off = abs(part.shares - whole.shares)
        # One row of a rare kind is no surprise.
        errors = np.sqrt(np.maximum(whole.shares * (1 - whole.shares), min(2 / part.n, 0.25)))
        spreads = np.sqrt(total(part.variances).clip(0)) * scales
        return Departure(
            np.append(gaps, np.bincount(owners, off) / 2),
            np.append(spreads, np.bincount(owners, part.shares > 0)),
            np.append(gaps, np.maximum.reduceat(off / errors, self.starts[:-1])) * part.n**0.5,
        )

    def centres(self, profile: Profile) -> list[Any]:
        """Each column's mean, or its shares by label. A vector has no one mean."""
        means = profile.means[np.searchsorted(self.number_owners, np.arange(self.n_numbers))]
        means[[form == "vector" for form in self.forms[: self.n_numbers]]] = np.nan
        shares = np.split(profile.shares, self.starts[1:])
        return means.tolist() + [
            {label: share for label, share in zip(labels, own.tolist(), strict=True) if share}
            for labels, own in zip(self.labels, shares, strict=False)
        ]


def _split(columns: list[tuple[Hashable, Coded]]) -> tuple[list[Any], list[Any]]:
    ordered = sorted(columns, key=lambda column: column[1].code.position)
    return (
        [column for column in ordered if column[1].code.categories is None],
        [column for column in ordered if column[1].code.categories is not None],
    )


def _last_kind(coded: Coded) -> Any:
    """What the rows of no known category are called."""
    return None if coded.code.form == "rank" else "(not seen in fit)"
