"""The rows worth trying when picks are few: central rows, and good rows of every kind."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._engine.row_facts import RowFacts
from sksubmod._near.clusters import k_means, nearest_centres
from sksubmod._near.map import Projection
from sksubmod._utils.linalg import greatest, ranks_within
from sksubmod._utils.types import Floats, Indices, Mask, Matrix

_STEPS = 6
_ROWS_PER_CENTRE = 3
_ROWS_PER_SPARSE_CENTRE = 12  # sparse rows share little, so none is clearly the central one
_MIN_CENTRES = 32
_MAX_ROWS_FOR_KINDS = 4000
_FEW_CANDIDATES = 2000


class Centres(NamedTuple):
    """Two rough k-means runs: one with a centre per pick, and one with two."""

    projection: Projection
    runs: list[Floats]
    rows_per_centre: int = _ROWS_PER_CENTRE

    @classmethod
    def of(
        cls, projection: Projection, points: Floats, weights: Floats | None, n_picks: int
    ) -> "Centres":
        """Find them from a sample of the data's points."""
        sizes = (n_picks, max(2 * n_picks, _MIN_CENTRES))
        runs = [k_means(points, min(size, len(points)), _STEPS, weights) for size in sizes]
        return cls(projection, runs)

    def shortlist(self, X: Matrix, points: Floats, rows: RowFacts, n_picks: int) -> Indices:
        """The positions of the candidates that are worth trying."""
        ground = np.flatnonzero(rows.candidates)
        if len(ground) <= _FEW_CANDIDATES:
            return ground
        listed, cells, squares = self.central(X, points, ground)
        return np.union1d(ground[listed], special_rows(rows, n_picks, cells, squares))

    def central(self, X: Matrix, points: Floats, ground: Indices) -> tuple[Mask, Indices, Floats]:
        """Which of `ground` are nearest to a centre; and each one's cell and squared distance."""
        points = points if len(ground) == len(points) else points[ground]
        listed = np.zeros(len(points), dtype=bool)
        count = _ROWS_PER_SPARSE_CENTRE if sparse.issparse(X) else self.rows_per_centre
        for centres in reversed(self.runs):
            found, squares = nearest_centres(points, centres)
            if self.projection.loses:  # as with text, a row may be central only on the map
                squares = self.projection.squares_from_means(X, ground, found[:, 0])
            listed |= _least_in_each(found[:, 0], squares, count)
        return listed, found[:, 0], squares


def _least_in_each(cells: Indices, values: Floats, count: int) -> Mask:
    """The `count` least values of each cell, without sorting them all."""
    chosen, values = np.zeros(len(cells), dtype=bool), values.astype(np.float64)
    for _ in range(count):
        least = np.full(cells.max() + 1, np.inf)
        np.minimum.at(least, cells, values)
        tied = np.flatnonzero(values == least[cells])
        firsts = tied[np.unique(cells[tied], return_index=True)[1]]
        chosen[firsts], values[firsts] = True, np.inf
    return chosen


def special_rows(
    rows: RowFacts, n_picks: int, cells: Indices | None = None, squares: Floats | None = None
) -> Indices:
    """Candidates that a choice by position could miss: relevant, heavy or cheap, or of each group.

    `cells` and `squares` give each candidate's cell and its squared distance to the centre.
    """
    ground = np.flatnonzero(rows.candidates)
    if not len(ground):
        return ground
    if cells is None or squares is None:
        cells, squares = 0 * ground, np.random.default_rng(0).random(len(ground))
    costs = rows.constraint.cost_shares()[ground].sum(axis=1)
    merits = [v[ground] for v in (rows.relevance, rows.weights) if v is not None]
    merits = [merit for merit in (*merits, -costs) if np.ptp(merit)]
    listed = np.zeros(len(ground), dtype=bool)
    for merit in merits:
        listed[greatest(merit, 2 * n_picks)] = True
        listed |= _least_in_each(cells, -merit, 2)
    if np.ptp(costs):  # and fairly cheap rows that are central
        listed |= _least_in_each(cells, costs * (squares + squares.mean()), 2)

    if (marks := rows.constraint.patterns()) is not None:
        patterns = np.unique(marks[ground], return_inverse=True)[1]
        n_patterns = patterns.max() + 1
        share = min(2 * n_picks, max(1, max(_MAX_ROWS_FOR_KINDS, 4 * n_picks) // n_patterns))
        served = patterns < max(_MAX_ROWS_FOR_KINDS, 4 * n_picks)
        # A pattern's rows come from all its cells in turn, the fullest first.
        pairs = np.unique(patterns * (cells.max() + 1) + cells, return_inverse=True)[1]
        turns = ranks_within(pairs, np.argsort(squares, kind="stable"))
        orders = [np.argsort((turns + 1) / np.sqrt(np.bincount(pairs))[pairs], kind="stable")]
        for order in orders + [np.argsort(-merit, kind="stable") for merit in merits]:
            listed |= served & (ranks_within(patterns, order) < share)
    return ground[listed]
