"""Measure the picks, random subsets and any other subsets in the same ways.

All the rows that take part are read once, into one stack: a sample of the table, and then any
target, fixed rows or picks that come as tables of their own. From there on, a set of rows is an
array of positions in that stack.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from sksubmod._engine.new_rows import Picks
from sksubmod._input.table import Table
from sksubmod._near.distances import GreatCircle
from sksubmod._report.columns import cost_per_row, no_columns, read_columns, some_rows
from sksubmod._report.likeness import (
    Departures,
    Profiles,
    departures_of,
    errors_of,
    mean_of,
    membership,
    profiles_of,
)
from sksubmod._report.selection import Selection, random_subsets
from sksubmod._utils.linalg import dense, spread_rows
from sksubmod._utils.types import Floats, Indices, Mask

_MAX_DRAWS = 200
_MIN_DRAWS = 20  # distances are slow, so they are measured for only this many random subsets
_MIN_MEASURED_ROWS = 500
_MAX_MEASURED_ROWS = 10_000
_MIN_SAMPLE = 2000
_MIN_SAMPLE_PER_PICK = 20  # in a smaller sample, its own error would hide how good the picks are


class Effort(NamedTuple):
    """How much work a comparison may take."""

    max_rows: int  # that are read
    max_cells: float  # in those rows
    max_products: float  # for the distances of all the random subsets
    max_spaced: int  # members of a subset whose distances to each other are measured


FOR_HEADLINE = Effort(max_rows=20_000, max_cells=3e6, max_products=5e8, max_spaced=500)
FOR_REPORT = Effort(max_rows=100_000, max_cells=3e7, max_products=1e10, max_spaced=2000)


class _Stack:
    """The tables whose rows are compared, one after another."""

    def __init__(self) -> None:
        self.tables: list[Table] = []
        self.row_numbers = np.arange(0)  # of each row, in the table that it came from

    def add(self, table: Table, row_numbers: Indices) -> Indices:
        """Add the rows of a table, and return their positions in the stack."""
        positions = len(self.row_numbers) + np.arange(table.n)
        self.tables.append(table)
        self.row_numbers = np.append(self.row_numbers, row_numbers)
        return positions

    def add_sample(self, table: Table, size: int) -> Indices:
        """Add at most `size` random rows of a table, and return their positions in the stack."""
        rows = _sample(np.ones(table.n, dtype=bool), _lots(table.n), size)
        return self.add(some_rows(table, rows), rows)


class Comparison:
    """The picks of a selection, beside random subsets and any `others`.

    Attributes
    ----------
    whole, weights
        The rows that the picks should stand for, and how much each counts.
    picks, random, others
        The subsets.
    fixed
        The rows that were had beforehand. They count as members of every subset.
    measured
        The positions in `whole` of the rows whose distances to the subsets are measured.
    is_sampled
        Whether `whole` is only a sample.
    """

    def __init__(
        self, selection: Selection, effort: Effort, others: Mapping[Hashable, Indices] | None = None
    ) -> None:
        self.selection = selection
        self._effort = effort
        self._stack = _Stack()

        sample_size = self._sample_size()
        pool = self._stack_own_rows(sample_size, others or {})
        self._stack_other_tables(sample_size)
        self._read_stack()

        drawn = random_subsets(selection, pool, self._n_draws())
        self.random = [self._positions(rows) for rows in drawn.subsets]
        self.random_name = drawn.name
        self.measured = self._measured_rows()

    @property
    def table(self) -> Table:
        """The rows that were read from the selection's own table."""
        return self._stack.tables[0]

    def row_numbers(self, positions: Indices) -> Indices:
        """Return the numbers of some rows in the tables that they came from."""
        return self._stack.row_numbers[positions]

    # Which rows take part

    def _sample_size(self) -> int:
        selection = self.selection
        if not selection.similarity.has_features:
            return selection.table.n

        row_cost = cost_per_row(selection.reading, selection.table)
        affordable = min(self._effort.max_rows, self._effort.max_cells / row_cost)
        return int(max(affordable, _MIN_SAMPLE, _MIN_SAMPLE_PER_PICK * len(selection.indices)))

    def _stack_own_rows(self, size: int, others: Mapping[Hashable, Indices]) -> Indices:
        """Stack the rows that are needed of the table, and return the row numbers of the pool."""
        selection = self.selection
        table = selection.table
        weights = selection.sample_weight

        # The samples go by the same lots, so that they overlap and fewer rows are read.
        lots = _lots(table.n)
        counts = np.full(table.n, selection.target is None)
        if weights is not None:
            counts &= weights > 0
        whole = _sample(counts, lots, size)

        is_fixed = np.zeros(table.n, dtype=bool)
        if isinstance(selection.fixed, np.ndarray):
            is_fixed[selection.fixed] = True
        fixed = _sample(is_fixed, lots, size)

        # Rows of one unit share a lot. With the picks in it, the pool can meet every quota.
        if selection.units is not None:
            lots = _lots(selection.units.max() + 1)[selection.units]
        pool = _sample(selection.pool(), lots, size)
        if selection.holds_picks:
            pool = np.union1d(pool, selection.indices)

        rows = np.unique(np.concatenate([whole, fixed, pool, *others.values()]))
        self._stack.add(some_rows(table, rows), rows)

        self.whole = self._positions(whole)
        self.weights = None if weights is None else weights[whole]
        self.n_whole = int(counts.sum())
        self.fixed = self._positions(fixed)
        self.n_fixed = int(is_fixed.sum())
        self.others = {name: self._positions(rows) for name, rows in others.items()}
        return pool

    def _stack_other_tables(self, size: int) -> None:
        selection = self.selection
        if selection.picks is None or not selection.similarity.has_features:
            self.picks = self._positions(selection.indices)
        else:
            self.picks = self._stack.add(selection.picks, selection.indices)

        if selection.target is not None:
            self.whole = self._stack.add_sample(selection.target, size)
            self.weights = None
            self.n_whole = selection.target.n
        self.is_sampled = len(self.whole) < self.n_whole

        if isinstance(selection.fixed, Table):
            self.fixed = self._stack.add_sample(selection.fixed, size)
            self.n_fixed = selection.fixed.n
            if selection.target is None:
                self._count_fixed_in_whole()

    def _count_fixed_in_whole(self) -> None:
        """Let the subsets stand for the fixed rows too, as they do in a fit."""
        weights = np.ones(len(self.whole)) if self.weights is None else self.weights

        # Either side may be a sample, whose rows then count for those that were not read.
        own = weights * self.n_whole / len(self.whole)
        self.weights = np.append(own, self._fixed_weights())
        self.whole = np.append(self.whole, self.fixed)

    def _fixed_weights(self) -> Floats:
        return np.full(len(self.fixed), self.n_fixed / max(len(self.fixed), 1))

    def _positions(self, rows: Indices) -> Indices:
        """Return where some rows of the selection's own table are in the stack."""
        return np.searchsorted(self._stack.row_numbers[: self.table.n], rows)

    def _read_stack(self) -> None:
        selection = self.selection
        tables = self._stack.tables
        if selection.similarity.has_features:
            self.columns, self._points = read_columns(selection.reading, tables)
        else:
            self.columns = no_columns(self.table.n)
            self._points = selection.reading.matrix(self.table)

        # Under within="groups", a pick stands only for the rows of its own stratum.
        self._strata = None
        if selection.search is not None and selection.search.settings["within"] == "groups":
            self._strata = selection.reading.strata(*tables)

    def _row_length(self) -> float:
        if not self.selection.similarity.has_features:
            return 0
        if sparse.issparse(self._points):
            return float(self._points.nnz / self._points.shape[0])
        return int(self._points.shape[1])

    def _n_draws(self) -> int:
        # A draw adds up its members' cells, and keeps several figures for each column and label.
        n_figures = self.columns.numbers.shape[1] + self.columns.label_starts[-1]
        cost = len(self.picks) * (self._row_length() + 1) + len(self.fixed) + 5 * n_figures
        return int(np.clip(self._effort.max_cells / cost, _MIN_DRAWS, _MAX_DRAWS))

    def _measured_rows(self) -> Indices:
        # Finding the least of the distances costs as much as a few dozen more columns would.
        n_members = _MIN_DRAWS * len(self.picks) + len(self.fixed)
        affordable = self._effort.max_products / (n_members * (self._row_length() + 48))
        size = int(np.clip(affordable, _MIN_MEASURED_ROWS, _MAX_MEASURED_ROWS))

        if size >= len(self.whole) or not self.selection.similarity.has_features:
            return np.arange(len(self.whole))
        return np.sort(np.random.default_rng(2).choice(len(self.whole), size, replace=False))

    # The columns

    @cached_property
    def whole_profile(self) -> Profiles:
        """What the columns come to in the whole."""
        members = membership([self.whole], len(self._stack.row_numbers), self.weights)
        return profiles_of(self.columns, members)

    def profiles(self, subsets: Sequence[Indices]) -> Profiles:
        """Return what the columns come to in each subset, together with the fixed rows."""
        members = [np.append(subset, self.fixed) for subset in subsets]
        weights = [np.append(np.ones(len(subset)), self._fixed_weights()) for subset in subsets]
        matrix = membership(members, len(self._stack.row_numbers), np.concatenate(weights))
        return profiles_of(self.columns, matrix)

    def departures(self, profiles: Profiles) -> Departures:
        """Return how far each column of each subset is from the whole's."""
        return departures_of(self.columns, profiles, self.whole_profile)

    def likeness(self, profiles: Profiles, departures: Departures) -> dict[str, Floats]:
        """Return the measures that sum up the columns, for each subset."""
        n_numeric = self.columns.n_numeric
        measures = errors_of(self.columns, departures.differences)
        if self.columns.labels:
            measures["kinds"] = departures.varieties[:, n_numeric:].sum(axis=1)

        if profiles.fullness is not None:
            measures["fullness"] = profiles.fullness
        elif n_numeric:
            measures["spread"] = mean_of(departures.varieties[:, :n_numeric], axis=1)

        texts = [each for each in profiles.figures if self.columns.read_as[each] == "text"]
        if texts:
            measures["length"] = np.nansum([profiles.figures[each] for each in texts], axis=0)
        return measures

    # The distances from the rows to a subset

    def distances(self, subset: Indices, measured: Indices) -> Floats:
        """Return the distance from each measured row to the nearest member or fixed row."""
        return self._distances([subset], measured)[0]

    def coverage(self, subsets: Sequence[Indices]) -> dict[str, Floats]:
        """Return the measures of how near the rows are to each subset."""
        distances = self._distances(subsets[:_MIN_DRAWS], self.measured)
        return self.sum_up(distances, self.measured)

    def sum_up(self, distances: Floats, measured: Indices) -> dict[str, Floats]:
        """Return the mean and the 95th percentile of each row of `distances`."""
        if self.weights is None:
            means = distances.mean(axis=1)
            return {"mean_distance": means, "distance_95": np.quantile(distances, 0.95, axis=1)}

        weights = self.weights[measured]
        return {
            "mean_distance": np.average(distances, axis=1, weights=weights),
            "distance_95": np.array([_quantile(each, weights, 0.95) for each in distances]),
        }

    def _distances(self, subsets: Sequence[Indices], measured: Indices) -> Floats:
        rows = self.whole[measured]
        points = self._points if len(rows) == self._points.shape[0] else self._points[rows]

        def to_nearest(members: Indices) -> Floats:
            numbers = self.row_numbers(members)
            strata = None if self._strata is None else self._strata[np.append(members, rows)]
            own_points = self._points[members]
            return -Picks(self.selection.similarity, numbers, own_points, strata).scores(points)

        distances = np.array([to_nearest(subset) for subset in subsets])
        if len(self.fixed):
            np.minimum(distances, to_nearest(self.fixed), out=distances)
        return distances

    # The distances among the members of a subset

    def spacing(self, subsets: Sequence[Indices]) -> dict[str, Floats]:
        """Return the least and the mean distance from a member to the nearest other one."""
        found = np.array([self._spacing(subset) for subset in subsets[:_MIN_DRAWS]])
        return {"least_distance": found[:, 0], "spacing": found[:, 1]}

    def _spacing(self, subset: Indices) -> tuple[float, float]:
        members = subset[spread_rows(len(subset), self._effort.max_spaced)]
        comparable = self._comparable_pairs(members)
        has_neighbour = comparable.any(axis=1)
        if not has_neighbour.any():
            return np.nan, np.nan

        if self.selection.similarity.has_features:
            space = self.selection.similarity.distance.around(self._points[members])
            points = space.place(self._points[members])

            # The block is quick, but loses digits. So the nearest pairs are measured again.
            nearest = np.where(comparable, space.between(points, points), np.inf).argmin(axis=1)
            distances = space.paired(points, points[nearest])
        else:
            similarities = dense(self._points[members][:, self.row_numbers(members)])
            distances = np.where(comparable, -similarities, np.inf).min(axis=1)

        distances = distances[has_neighbour]
        return float(distances.min()), float(distances.mean())

    def _comparable_pairs(self, members: Indices) -> Mask:
        """Return which pairs of members the search could have kept apart."""
        units = np.arange(len(members))
        if self.selection.units is not None:
            units = self.selection.units[self.row_numbers(members)]

        comparable = units[:, None] != units
        if self._strata is not None:
            comparable &= self._strata[members, None] == self._strata[members]
        return comparable

    # The same on the globe

    def on_globe(self, subsets: Sequence[Indices]) -> dict[str, Floats]:
        """Return, if there is a place, the mean km to a member and the least km between two."""
        places = self.columns.places
        if places is None:
            return {}

        is_known = ~np.isnan(places[:, 0])
        measured = self.measured[is_known[self.whole[self.measured]]]
        weights = None if self.weights is None else self.weights[measured]

        subsets = subsets[:_MIN_DRAWS]
        to_member = np.full(len(subsets), np.nan)
        between = np.full(len(subsets), np.nan)
        for position, subset in enumerate(subsets):
            own = places[subset[is_known[subset]]]
            if len(own) > 1:
                between[position] = _km_to_nearest(own, own, rank=2).min()

            members = np.vstack([own, places[self.fixed[is_known[self.fixed]]]])
            if len(members) and len(measured):
                distances = _km_to_nearest(places[self.whole[measured]], members)
                to_member[position] = np.average(distances, weights=weights)
        return {"mean_km": to_member, "least_km": between}


class Scores:
    """The figures of some subsets of a comparison. Each is worked out when it is first needed."""

    def __init__(self, comparison: Comparison, subsets: Sequence[Indices]) -> None:
        self._comparison = comparison
        self._subsets = subsets

    @cached_property
    def profiles(self) -> Profiles:
        """What the columns come to."""
        return self._comparison.profiles(self._subsets)

    @cached_property
    def departures(self) -> Departures:
        """How far each column is from the whole's."""
        return self._comparison.departures(self.profiles)

    @cached_property
    def likeness(self) -> dict[str, Floats]:
        """The measures of the columns."""
        return self._comparison.likeness(self.profiles, self.departures)

    @cached_property
    def coverage(self) -> dict[str, Floats]:
        """The measures of the rows' distances to a subset."""
        return self._comparison.coverage(self._subsets)

    @cached_property
    def spacing(self) -> dict[str, Floats]:
        """The measures of the distances within a subset."""
        return self._comparison.spacing(self._subsets)

    @cached_property
    def measures(self) -> dict[str, Floats]:
        """All the measures."""
        on_globe = self._comparison.on_globe(self._subsets)
        return self.coverage | self.spacing | on_globe | self.likeness

    def mean(self, measure: str) -> float:
        """Return a measure's mean over the subsets."""
        return float(mean_of(self.measures[measure]))


def _km_to_nearest(places: Floats, targets: Floats, rank: int = 1) -> Floats:
    """Return each place's distance to the nearest target or, with a rank of 2, to the next."""
    _, nearest = KDTree(targets).query(places, k=[rank])
    return GreatCircle().paired(places, targets[nearest[:, 0]])


def _lots(n: int) -> Floats:
    """Return n random numbers, the same on every run."""
    return np.random.default_rng(1).random(n)


def _sample(eligible: Mask, lots: Floats, size: int) -> Indices:
    """Return, in order, the `size` eligible rows with the lowest lots, and any that tie."""
    rows = np.flatnonzero(eligible)
    if len(rows) <= size:
        return rows
    own_lots = lots[rows]
    return rows[own_lots <= np.partition(own_lots, size - 1)[size - 1]]


def _quantile(values: Floats, weights: Floats, share: float) -> float:
    """Return the least value that has this share of the weight at or below it."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(below, share * below[-1])]])
