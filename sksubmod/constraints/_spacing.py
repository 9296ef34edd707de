"""A least distance between the picks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sksubmod._near.close_pairs import CloseRows, close_rows
from sksubmod._near.distances import Distance
from sksubmod._near.hashing import likely_close_rows
from sksubmod._near.measures import FeatureMeasure, Nearest, within_strata
from sksubmod._near.thinning import Duplicates
from sksubmod._utils.linalg import positions_by_label, without
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints._base import BaseConstraint, LimitState

_MIN_ROWS_TO_SCREEN = 256
_ROWS_PER_CALL = 100  # reading the fixed rows costs as much as comparing so many with them


class Thinned(NamedTuple):
    """What is left of some rows once their near-duplicates are dropped."""

    kept: Indices
    duplicates: Duplicates
    is_exact: bool  # no close pair can have been missed


class Spacing(BaseConstraint):
    """No row of X is closer than `limit` to another one, or to one of the `fixed` rows.

    With `strata`, only the rows of one stratum bar each other. Rows with `gaps` never do.
    How many others one row can bar depends on the data, so no ratio is claimed.
    """

    k = 1
    proven = False

    def __init__(
        self,
        distance: Distance,
        X: Matrix,
        limit: float,
        fixed: Indices,
        strata: Indices | None = None,
        gaps: Mask | None = None,
    ) -> None:
        self.n = X.shape[0]
        self.limit = limit
        self._distance = distance
        self._X = X
        self._fixed = fixed
        self._measure_all = FeatureMeasure(distance, X)

        # A row with a gap is in no stratum, which is written -1.
        self._strata = strata
        if gaps is not None and gaps.any():
            self._strata = np.where(gaps, -1, 0 if strata is None else strata)

        self._barred_by_fixed: Mask | None = None  # once it is known for all the rows
        self._n_asked = 0

    def resume(self, picks: Indices) -> LimitState:
        nearest = Nearest(self._measure, self.n, np.arange(self.n), self.limit)
        for row in picks.tolist():
            nearest.add(row)
        if len(self._fixed) >= _MIN_ROWS_TO_SCREEN:
            return _StateWithManyFixed(nearest, self)
        for row in self._fixed.tolist():
            nearest.add(row)
        return _State(nearest, self.limit)

    def distances(self, rows: Indices, target: int) -> Floats:
        """Return how far each of `rows` is from `target`."""
        return self._measure(rows, np.array([target]))

    def too_close(self, rows: Indices, target: int) -> Mask:
        """Return which of `rows` cannot go with `target`."""
        return (self.distances(rows, target) < self.limit) & (rows != target)

    def thin(self, order: Indices, *, hashes: bool = False, nearest: bool = False) -> Thinned:
        """Go through the rows `order`, and keep each unless it is too close to a fixed or kept one.

        Return the kept rows in that order, and what bars each other row that is not fixed. With
        `hashes`, close pairs may be found by hashing, which misses a few. `nearest` is as in
        `Duplicates.thin`.
        """
        turns = np.full(self.n, -1)
        turns[order] = np.arange(len(order))
        is_fixed = np.isin(np.arange(self.n), self._fixed, kind="table")
        found = Duplicates.none(self.n)
        is_exact = True

        for stratum in self._each_stratum(hashes):
            is_exact &= stratum.close.is_exact
            own = Duplicates.none(len(stratum.rows))
            own_turns = turns[stratum.rows]
            fixed = np.flatnonzero(is_fixed[stratum.rows])
            in_turn = np.argsort(own_turns)[np.count_nonzero(own_turns < 0) :]
            kept = own.thin(stratum.close, own.bar(stratum.close, in_turn, fixed), nearest)

            # Rows that could not be picked are still told whose duplicates they are.
            others = without(np.flatnonzero(own_turns < 0), fixed)
            own.bar(stratum.close, others, np.append(fixed, kept))
            stratum.record(own, found)
        return Thinned(order[found.of[order] < 0], found, is_exact)

    def duplicates(self, members: Indices) -> Duplicates:
        """Return, for each row that is not among `members`, the nearest of those that bars it."""
        is_member = np.isin(np.arange(self.n), members, kind="table")
        found = Duplicates.none(self.n)
        for stratum in self._each_stratum():
            own = Duplicates.none(len(stratum.rows))
            inside = is_member[stratum.rows]
            own.bar(stratum.close, np.flatnonzero(~inside), np.flatnonzero(inside))
            stratum.record(own, found)
        return found

    def barred_by_fixed(self, rows: Indices) -> Mask:
        """Return which of `rows` are too close to a fixed row."""
        # A few are measured as they are asked about. Once that adds up, all are at once.
        self._n_asked += len(rows) + _ROWS_PER_CALL
        if self._barred_by_fixed is None and self._n_asked < self.n / 2:
            return self._measure(rows, self._fixed) < self.limit
        if self._barred_by_fixed is None:
            barred = self.duplicates(self._fixed).of >= 0
            barred[self._fixed] = True
            self._barred_by_fixed = barred
        return self._barred_by_fixed[rows]

    def known_to_be_barred(self, rows: Indices) -> Mask:
        """Return the same as far as it is known, without measuring anything."""
        if self._barred_by_fixed is None:
            return np.zeros(len(rows), dtype=bool)
        return self._barred_by_fixed[rows]

    def _measure(self, rows: Indices, targets: Indices) -> Floats:
        """Return each row's distance to the nearest target of its own stratum, or infinity."""
        if self._strata is None:
            return self._measure_all(rows, targets)
        return within_strata(self._measure_all, self._strata, rows, targets)

    def _each_stratum(self, hashes: bool = False) -> Iterator["_Stratum"]:
        """Yield the strata in which one row can bar another."""
        finder = likely_close_rows if hashes else close_rows
        if self._strata is None:
            yield _Stratum(np.arange(self.n), finder(self._distance, self._X, self.limit))
            return
        for rows in positions_by_label(self._strata + 1, self._strata.max() + 2)[1:]:
            if len(rows) > 1:
                yield _Stratum(rows, finder(self._distance, self._X[rows], self.limit))


class _Stratum(NamedTuple):
    """The rows of one stratum, and a finder that goes by positions among them."""

    rows: Indices
    close: CloseRows

    def record(self, own: Duplicates, whole: Duplicates) -> None:
        """Write what was found in the stratum into the record of all the rows."""
        barred = np.flatnonzero(own.of >= 0)
        whole.of[self.rows[barred]] = self.rows[own.of[barred]]
        whole.distances[self.rows[barred]] = own.distances[barred]


class _State(LimitState):
    def __init__(self, nearest: Nearest, limit: float) -> None:
        self._nearest = nearest
        self._limit = limit

    def feasible(self, candidates: Indices) -> Mask:
        return self._nearest(candidates) >= self._limit

    def add(self, row: int) -> None:
        self._nearest.add(row)


class _StateWithManyFixed(_State):
    """It compares a row with the fixed rows only once greedy wants that row."""

    def __init__(self, nearest: Nearest, spacing: Spacing) -> None:
        super().__init__(nearest, spacing.limit)
        self._spacing = spacing

    def feasible(self, candidates: Indices) -> Mask:
        return super().feasible(candidates) & ~self._spacing.barred_by_fixed(candidates)

    def screen(self, candidates: Indices) -> Mask:
        return super().feasible(candidates) & ~self._spacing.known_to_be_barred(candidates)

    def admits(self, row: int) -> bool:
        return not self._spacing.barred_by_fixed(np.array([row]))[0]
