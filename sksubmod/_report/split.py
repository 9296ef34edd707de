"""The report of a split: each part's means and shares side by side, beside random splits."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._input.labels import label_columns
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._report.columns import (
    Columns,
    cost_per_row,
    mean_in_words,
    other_columns,
    read_columns,
)
from sksubmod._report.drawing import (
    Drawable,
    Section,
    clipped,
    counted,
    listed,
    number,
    percent,
    two_places,
)
from sksubmod._report.likeness import (
    OFF_BY,
    Profiles,
    centres_of,
    departures_of,
    deviations_of,
    errors_of,
    gaps_of,
    mean_of,
    profiles_of,
)
from sksubmod._report.selection import group_name
from sksubmod._report.verdict import likeness_in_words
from sksubmod._utils.linalg import dense
from sksubmod._utils.types import Floats, Indices, Matrix

_MAX_DRAWS = 50
_MIN_DRAWS = 5
_MAX_CELLS = 1e7  # that are added up for all the random splits
_MAX_HEADLINE_ROWS = 50_000
_MAX_HEADLINE_CELLS = 3e6
_MAX_PARTS_SHOWN = 5  # of more parts, only the least and the most are shown
_MAX_LABELS_SHOWN = 5  # of one column
_MAX_PRINTED_ROWS = 30
_MAX_PRINTED_QUOTAS = 60
_MEASURE_TITLES = {"share_error": "error in shares", "mean_error": "error in means"}


@dataclass(frozen=True, repr=False, eq=False)
class SplitReport(Drawable):
    """How like the whole the parts of a split are.

    Attributes
    ----------
    headline : str
        What was gained over a random split.
    sizes : list of int
        The number of rows in each part.
    measures : dict
        The mean error of the parts' means and shares, for ``"parts"`` and ``"random"``.
    columns : dict
        Each column's mean or shares in the ``"whole"`` and in the ``"parts"``, the worst first.
    quotas : dict
        Each group's number of rows in each part.
    """

    headline: str = field()
    sizes: list[int]
    measures: dict[str, dict[str, float]]
    columns: dict[Hashable, dict[Hashable, Any]]
    quotas: dict[str, list[int]]

    def _sections(self) -> list[Section]:
        errors = [
            [f"{_MEASURE_TITLES[measure]} (less is better)", *map(number, values.values())]
            for measure, values in self.measures.items()
        ]
        return [
            Section(lines=[f"{_sizes_in_words(self.sizes)}."]),
            Section("Likeness to the whole", ["parts", "random"], errors),
            self._columns_section(),
            self._quotas_section(),
        ]

    def _part_names(self) -> list[str]:
        if len(self.sizes) > _MAX_PARTS_SHOWN:
            return ["least", "most"]
        return [f"part {part}" for part in range(len(self.sizes))]

    def _shown(self, values: Sequence[float]) -> Sequence[float]:
        """Return the values that stand under `_part_names`."""
        if len(self.sizes) > _MAX_PARTS_SHOWN:
            return [np.fmin.reduce(values), np.fmax.reduce(values)]
        return values

    def _columns_section(self) -> Section:
        rows = []
        for name in listed(list(self.columns)):
            rows += self._column_rows(name, self.columns[name])

        return Section(
            "Columns, worst first",
            [*self._part_names(), "whole", "off by", "random", "gaps"],
            rows,
            [OFF_BY],
            n_open=_MAX_PRINTED_ROWS,
            n_printed=_MAX_PRINTED_ROWS,
            n_rows=len(rows) + len(self.columns) - len(listed(list(self.columns))),
        )

    def _column_rows(self, name: Hashable, entry: dict[Hashable, Any]) -> list[list[str]]:
        """Return one row for a column, and for a column of labels one more for each common one."""
        blanks = [""] * (len(self._part_names()) + 1)
        gaps = percent(entry["gaps"]) if "gaps" in entry else ""
        if "whole" not in entry:
            return [[f"{clipped(name, 40)} ({entry['read_as']})", *blanks, "", "", gaps]]

        title = clipped(name, 60)
        ending = [two_places(entry["difference"]), two_places(entry["random"]), gaps]
        whole = entry["whole"]
        if not isinstance(whole, dict):
            means = [*self._shown(entry["parts"]), whole]
            words = [mean_in_words(mean, entry["read_as"], entry["deviation"]) for mean in means]
            return [[title, *words, *ending]]

        rows = [[title, *blanks, *ending]]
        for label in sorted(whole, key=whole.__getitem__, reverse=True)[:_MAX_LABELS_SHOWN]:
            in_parts = [shares.get(label, 0) for shares in entry["parts"]]
            shares = [*self._shown(in_parts), whole[label]]
            rows.append([f"- {clipped(label, 60)}", *map(percent, shares), "", "", ""])
        return rows

    def _quotas_section(self) -> Section:
        rows = []
        for name in listed(list(self.quotas)):
            counts = [*self._shown(self.quotas[name]), sum(self.quotas[name])]
            rows.append([clipped(name, 60), *(f"{count:,}" for count in counts)])

        head = [*self._part_names(), "whole"]
        return Section("Quotas", head, rows, n_printed=_MAX_PRINTED_QUOTAS, n_rows=len(self.quotas))


@dataclass(frozen=True)
class Split:
    """A table whose every row is in one part.

    The report reads every row. In a sample, the parts would differ as much as random parts do.
    """

    table: Table
    reading: Reading
    labels: Indices  # each row's part, from 0 up
    quotas: Mapping[Hashable, Any] = field(default_factory=dict)  # columns dealt evenly, by name
    units: Indices | None = None  # each row's unit, if units were kept whole

    def headline(self) -> str:
        """Return the report's first line or, if that would take long, just the parts' sizes."""
        n_cells = self.table.n * cost_per_row(self.reading, self.table)
        if self.table.n > _MAX_HEADLINE_ROWS or n_cells > _MAX_HEADLINE_CELLS:
            return f"{_sizes_in_words(self._sizes.tolist())}. report() shows how alike they are."
        return self._gain_in_words()

    def report(self) -> SplitReport:
        """Return the whole report."""
        own = errors_of(self._columns, self._differences)
        random = errors_of(self._columns, self._random_differences)
        measures = {
            name: {"parts": float(mean_of(own[name])), "random": float(mean_of(random[name]))}
            for name in own
        }
        return SplitReport(
            headline=self._gain_in_words(),
            sizes=self._sizes.tolist(),
            measures=measures,
            columns=self._column_entries(),
            quotas=self._quota_counts(),
        )

    @cached_property
    def _sizes(self) -> Indices:
        return np.bincount(self.labels)

    @cached_property
    def _columns(self) -> Columns:
        return read_columns(self.reading, [self.table])[0]

    @cached_property
    def _whole(self) -> Profiles:
        return profiles_of(self._columns, _membership(np.zeros_like(self.labels)))

    @cached_property
    def _parts(self) -> Profiles:
        return profiles_of(self._columns, _membership(self.labels))

    @cached_property
    def _differences(self) -> Floats:
        """One row, with each column's mean difference from the whole over the parts."""
        return self._mean_differences(self._parts)[None]

    @cached_property
    def _random_differences(self) -> Floats:
        """The same for each of some random splits, whose parts have as many units as these."""
        units = np.arange(self.table.n)
        if self.units is not None:
            units = np.unique(self.units, return_inverse=True)[1]
        part_of_unit = np.empty(units.max() + 1, np.intp)
        part_of_unit[units] = self.labels

        # For a sparse matrix, `size` counts the entries that are stored.
        n_cells = self._columns.numbers.size + self._columns.codes.size
        n_cells += self._parts.numbers.means.size + self._parts.shares.size
        n_draws = int(np.clip(_MAX_CELLS / n_cells, _MIN_DRAWS, _MAX_DRAWS))

        rng = np.random.default_rng(0)
        differences = []
        for _ in range(n_draws):
            members = _membership(rng.permutation(part_of_unit)[units])
            differences.append(self._mean_differences(profiles_of(self._columns, members)))
        return np.array(differences)

    def _mean_differences(self, parts: Profiles) -> Floats:
        return mean_of(departures_of(self._columns, parts, self._whole).differences)

    def _gain_in_words(self) -> str:
        name = "a random split" if self.units is None else "a random split of the units"
        own = errors_of(self._columns, self._differences)
        random = errors_of(self._columns, self._random_differences)
        sentence = likeness_in_words(self._columns, own, random, name)
        if sentence is None:
            return "Any split would give these parts the same means and shares."
        return f"{sentence}."

    def _column_entries(self) -> dict[Hashable, dict[Hashable, Any]]:
        columns = self._columns
        whole = centres_of(columns, self._whole)
        parts = [centres_of(columns, self._parts, part) for part in range(len(self._parts.sizes))]
        gaps = gaps_of(columns, self._whole)
        deviations = deviations_of(columns, self._whole)
        own = self._differences[0]
        random = mean_of(self._random_differences)

        # The worst column is the one that gained least over random splits.
        ratios = own / np.where(random > 0, random, np.nan)

        entries: dict[Hashable, dict[Hashable, Any]] = {}
        for column in np.argsort(-ratios, kind="stable").tolist():
            entry: dict[Hashable, Any] = {
                "read_as": columns.read_as[column],
                "whole": whole[column],
                "parts": [centres[column] for centres in parts],
                "gaps": gaps[column],
                "difference": float(own[column]),
                "random": float(random[column]),
            }
            if column < columns.n_numeric:
                entry["deviation"] = float(deviations[column])
            entries[columns.names[column]] = entry

        for name, entry in other_columns(self.reading, self.table, columns).items():
            entries.setdefault(name, entry)
        return entries

    def _quota_counts(self) -> dict[str, list[int]]:
        members = _membership(self.labels)

        quotas = {}
        for column, cells in self.quotas.items():
            grouping = label_columns({column: cells}, "quotas").columns[column].with_unlabelled()

            counts = dense(members @ grouping.membership).astype(int)
            for label, in_parts in zip(grouping.labels, counts.T.tolist(), strict=True):
                quotas[group_name("group", column, label)] = in_parts
        return quotas


def _membership(labels: Indices) -> Matrix:
    """Return the membership matrix of the parts."""
    n = len(labels)
    return sparse.csc_matrix((np.ones(n), labels, np.arange(n + 1)), shape=(labels.max() + 1, n))


def _sizes_in_words(sizes: list[int]) -> str:
    parts = counted(len(sizes), "part")
    if min(sizes) == max(sizes):
        return f"{parts} of {counted(sizes[0], 'row')}"
    if len(sizes) > _MAX_PARTS_SHOWN:
        return f"{parts} of {min(sizes):,} to {max(sizes):,} rows"

    first = ", ".join(f"{size:,}" for size in sizes[:-1])
    return f"{parts} of {first} and {sizes[-1]:,} rows"
