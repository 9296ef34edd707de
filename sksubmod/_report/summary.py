"""Measure the picks, random subsets and any others in the same ways."""

import reprlib
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._input.encoding import encode
from sksubmod._input.table import Table
from sksubmod._report.likeness import Cells, Layout, Profile
from sksubmod._report.nearness import MAX_SPACED, Members, Ruler
from sksubmod._report.subject import Subject
from sksubmod._utils.types import Floats, Indices, Matrix

_MAX_DRAWS, _MIN_DRAWS = 200, 20  # distances are measured for the least number only
_MAX_CELLS = 2e7  # read for all the draws
_MAX_PRODUCTS = 1e10  # for the distances of all the draws
_MIN_ROWS, _MAX_ROWS = 500, 50_000  # whose distances are measured


class Scores(NamedTuple):
    """One row for each of some subsets."""

    measures: dict[str, Floats]
    differences: Floats
    varieties: Floats
    surprises: Floats
    profiles: list[Profile]

    def mean(self, name: str) -> float:
        """Over the subsets."""
        return float(mean_of(self.measures[name]))


def mean_of(values: Floats, axis: int = 0) -> Any:
    """The mean of those that are not NaN, with no warning if all are."""
    counts = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(counts, counts, np.nan)


class Survey:
    """The rows of X, read as in the fit."""

    def __init__(self, subject: Subject, table: Table, X: Matrix | None) -> None:
        reading, self.notes = subject.reading, []
        self._precomputed = subject.similarity.kernel == "precomputed"
        if reading.codes is None:
            X = reading.matrix(table) if X is None else X
            points = X[:0] if self._precomputed else reading.matrix(subject.subset, quiet=True)
            width = 0 if self._precomputed else X.shape[1]
            self.layout = Layout.of_numbers(reading, table, width)
            self._cells, own = (
                Cells(each[:, :width] if not width else each, np.empty((n, 0), np.intp))
                for each, n in ((X, table.n), (points, len(subject.indices)))
            )
        else:
            coded = reading.coded(table), reading.coded(subject.subset, quiet=True)
            X, points = (encode([column for _, column in each]) for each in coded)
            self.layout = Layout.of_coded(coded[0])
            self._cells, own = map(self.layout.cells, coded)
        within = subject.settings["within"] == "groups"
        cells = reading.strata(subject.subset, table) if within else None
        k = len(subject.indices)
        self.ruler = Ruler(subject.similarity, X, None if cells is None else cells[k:])
        self.picks = Members(subject.indices, points, None if cells is None else cells[:k])
        self.whole, self._own = self.layout.profile(self._cells), own

        length = 0 if self._precomputed else X.nnz / table.n if sparse.issparse(X) else X.shape[1]
        per_draw = k * (length + 1) + len(self.whole.means) + len(self.whole.shares)
        self.n_draws = int(np.clip(_MAX_CELLS / per_draw, _MIN_DRAWS, _MAX_DRAWS))
        per_row = k * (length + 48) * _MIN_DRAWS
        n_rows = int(np.clip(_MAX_PRODUCTS / per_row, _MIN_ROWS, _MAX_ROWS))
        self._sample, self.rows = self.ruler, np.arange(table.n)
        if n_rows < table.n:
            rows = np.sort(np.random.default_rng(1).choice(table.n, n_rows, replace=False))
            self._sample, everyone = self.ruler.on(rows), table.n <= 100 * n_rows
            self.rows = self.rows if everyone else rows
            whose = "Random subsets' distances" if everyone else "Distances"
            self.notes.append(f"{whose} are measured on a sample of {n_rows:,} rows.")
        if k > MAX_SPACED:
            self.notes.append(f"The least distance is that in a sample of {MAX_SPACED:,} picks.")

    def distances(self, members: Members) -> Floats:
        """Of `rows`, which are all the rows unless that would take long."""
        return (self.ruler if len(self.rows) == self.ruler.X.shape[0] else self._sample).distances(
            members
        )

    def of_picks(self) -> Scores:
        """On the same sample as random subsets."""
        return self._scores([self.picks], [self.layout.profile(self._own)])

    def of_rows(self, subsets: list[Indices]) -> Scores:
        """Subsets of X."""
        profiles = [self.layout.profile(self._cells.take(rows)) for rows in subsets]
        return self._scores(list(map(self.ruler.members, subsets[:_MIN_DRAWS])), profiles)

    def _scores(self, subsets: list[Members], profiles: list[Profile]) -> Scores:
        departures = [self.layout.departure(profile, self.whole) for profile in profiles]
        differences, varieties, surprises = map(np.array, zip(*departures, strict=True))
        measures = nearness_of(np.array([self._sample.distances(each) for each in subsets]))
        measures["least_distance"] = np.array(list(map(self.ruler.least_distance, subsets)))
        cut = self.layout.n_numbers
        if self.layout.labels:
            measures["kinds"] = varieties[:, cut:].sum(axis=1)
            measures["share_error"] = differences[:, cut:].mean(axis=1)
        if cut and np.isnan(self.whole.fullness):
            measures["spread"] = mean_of(varieties[:, :cut], 1)
        elif cut:
            measures["fullness"] = np.array([profile.fullness for profile in profiles])
        if cut:
            measures["mean_error"] = mean_of(differences[:, :cut], 1)
        return Scores(
            measures, differences, varieties, np.nan_to_num(surprises, nan=-1), profiles[:1]
        )


def nearness_of(distances: Floats) -> dict[str, Floats]:
    """The measures that sum up the rows' distances, along the last axis."""
    return {
        "mean_distance": distances.mean(axis=-1),
        "distance_95": np.quantile(distances, 0.95, axis=-1),
    }


def read_others(others: Any, n: int, taken: set[str]) -> dict[Hashable, Indices]:
    """Check `others`, and turn masks into row numbers."""
    if not isinstance(others, Mapping):
        raise TypeError(
            f"others must be a dict such as {{'k-means': rows}}, got {reprlib.repr(others)}."
        )
    subsets = {}
    for name, given in others.items():
        if name in taken:
            raise ValueError(f"The report uses the name {name!r} itself. Give others another one.")
        rows = np.asarray(given)
        rows = np.flatnonzero(rows) if rows.dtype == bool and rows.shape == (n,) else rows
        numbers = rows.ndim == 1 and len(rows) and rows.dtype.kind in "iu"
        if not (numbers and rows.min() >= 0 and rows.max() < n):
            raise ValueError(
                f"others[{name!r}] must hold one or more row numbers from 0 to {n - 1:,}, or be a "
                f"boolean mask of {n:,} rows. Got {reprlib.repr(given)}."
            )
        subsets[name] = rows.astype(np.intp)
    return subsets
