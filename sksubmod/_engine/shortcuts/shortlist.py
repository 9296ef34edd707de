"""Search only a shortlist of the candidates, and widen it if the subset falls short.

When picks are few, the rows worth trying are those at the centres of clusters (`Centres`), and
those that relevance or the limits may call for wherever they lie (`special_rows`). `on_shortlist`
runs the exact search among them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.task import Task
from sksubmod._near.map import Projection, k_means, nearest_centres
from sksubmod._near.measures import FeatureMeasure
from sksubmod._utils.linalg import greatest, ranks_within, without
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.kernels._matrix import Reference

_K_MEANS_STEPS = 6
_MIN_CENTRES = 32
_ROWS_PER_CENTRE = 3
_ROWS_PER_SPARSE_CENTRE = 12  # sparse rows share little, so none is clearly the central one
_FEW_CANDIDATES = 2000  # so few are all listed
_ROWS_FOR_PATTERNS = 4000  # all the patterns share so many places, or four for each pick
_MAX_WIDENINGS = 7
_MIN_ROWS_PER_WIDENING = 1024


class Centres(NamedTuple):
    """The centres of two rough k-means clusterings: about one for each pick, and about two."""

    projection: Projection
    coarse: Floats
    fine: Floats
    rows_per_centre: int = _ROWS_PER_CENTRE

    @classmethod
    def of(
        cls, projection: Projection, points: Floats, weights: Floats | None, n_picks: int
    ) -> "Centres":
        """Return the centres of a sample of the data's points."""
        n_coarse = min(n_picks, len(points))
        n_fine = min(max(2 * n_picks, _MIN_CENTRES), len(points))
        coarse = k_means(points, n_coarse, _K_MEANS_STEPS, weights)
        fine = k_means(points, n_fine, _K_MEANS_STEPS, weights)
        return cls(projection, coarse, fine)

    def shortlist(self, X: Matrix, points: Floats, rows: RowFacts, n_picks: int) -> Indices:
        """Return the row numbers of the candidates that are worth trying."""
        ground = np.flatnonzero(rows.candidates)
        if len(ground) <= _FEW_CANDIDATES:
            return ground
        is_central, clusters, squares = self.central(X, points, ground)
        return np.union1d(ground[is_central], special_rows(rows, n_picks, clusters, squares))

    def central(self, X: Matrix, points: Floats, ground: Indices) -> tuple[Mask, Indices, Floats]:
        """Return which rows of `ground` are among the few nearest to a centre.

        Also return each one's coarse cluster, and its squared distance to the middle of that.
        """
        if len(ground) < len(points):
            points = points[ground]
        count = _ROWS_PER_SPARSE_CENTRE if sparse.issparse(X) else self.rows_per_centre

        is_central = np.zeros(len(ground), dtype=bool)
        for centres in (self.fine, self.coarse):
            nearest, squares = nearest_centres(points, centres)
            clusters = nearest[:, 0]
            if self.projection.is_lossy:  # as with text, a row may be central only on the map
                squares = self.projection.squares_from_means(X, ground, clusters)
            is_central |= _least_in_each(clusters, squares, count)
        return is_central, clusters, squares


def _least_in_each(clusters: Indices, values: Floats, count: int) -> Mask:
    """Return a mask of the `count` least values in each cluster, without sorting them all."""
    chosen = np.zeros(len(clusters), dtype=bool)
    remaining = values.astype(np.float64)
    for _ in range(count):
        minima = np.full(clusters.max() + 1, np.inf)
        np.minimum.at(minima, clusters, remaining)

        # Of the rows at their cluster's minimum, take the first, and strike it out.
        at_minimum = np.flatnonzero(remaining == minima[clusters])
        _, firsts = np.unique(clusters[at_minimum], return_index=True)
        chosen[at_minimum[firsts]] = True
        remaining[at_minimum[firsts]] = np.inf
    return chosen


def special_rows(
    rows: RowFacts, n_picks: int, clusters: Indices | None = None, squares: Floats | None = None
) -> Indices:
    """Return the row numbers of candidates that a choice by position alone could miss.

    They are the most relevant, the heaviest and the cheapest, and some of every pattern of limited
    groups. If all candidates are alike in these, there are none.

    `clusters` and `squares` give each candidate's cluster and its squared distance to the centre.
    Without them, the candidates count as one cluster, at random distances.
    """
    ground = np.flatnonzero(rows.candidates)
    if not len(ground):
        return ground
    if clusters is None or squares is None:
        clusters = np.zeros(len(ground), np.intp)
        squares = np.random.default_rng(0).random(len(ground))

    # A merit is a reason to pick a row other than its position. Greater is better.
    costs = rows.constraint.cost_shares()[ground].sum(axis=1)
    merits = [given[ground] for given in (rows.relevance, rows.weights) if given is not None]
    merits.append(-costs)
    merits = [merit for merit in merits if np.ptp(merit) > 0]

    # List the best by each merit, both over all and in each cluster.
    listed = np.zeros(len(ground), dtype=bool)
    for merit in merits:
        listed[greatest(merit, 2 * n_picks)] = True
        listed |= _least_in_each(clusters, -merit, 2)

    # Under a budget, the best buy is often neither the cheapest row nor the most central.
    if np.ptp(costs) > 0:
        listed |= _least_in_each(clusters, costs * (squares + squares.mean()), 2)

    # The limits may force picks from any pattern, however rare or remote.
    patterns = rows.constraint.patterns()
    if patterns is not None:
        listed |= _best_of_each_pattern(patterns[ground], clusters, squares, merits, n_picks)
    return ground[listed]


def _best_of_each_pattern(
    patterns: np.ndarray, clusters: Indices, squares: Floats, merits: list[Floats], n_picks: int
) -> Mask:
    """Return a mask of each pattern's most central rows, and of its best by each merit."""
    _, patterns = np.unique(patterns, return_inverse=True)
    n_places = max(_ROWS_FOR_PATTERNS, 4 * n_picks)
    rows_per_pattern = np.clip(n_places // (patterns.max() + 1), 1, 2 * n_picks)

    # A pattern's rows should come from all its clusters. So each piece, which is one pattern in one
    # cluster, gives its rows from the centre outwards, at a rate of the root of its size.
    _, pieces = np.unique(patterns * (clusters.max() + 1) + clusters, return_inverse=True)
    rank_in_piece = ranks_within(pieces, np.argsort(squares, kind="stable"))
    piece_sizes = np.bincount(pieces)[pieces]
    by_position = (rank_in_piece + 1) / np.sqrt(piece_sizes)

    listed = np.zeros(len(patterns), dtype=bool)
    for sort_key in [by_position, *(-merit for merit in merits)]:
        order = np.argsort(sort_key, kind="stable")
        listed |= ranks_within(patterns, order) < rows_per_pattern

    # If there are more patterns than places, the last go without.
    return listed & (patterns < n_places)


def random_candidates(rows: RowFacts, count: int) -> Indices:
    """Return `count` random candidates, the same each time."""
    return np.random.default_rng(0).permutation(np.flatnonzero(rows.candidates))[:count]


def pool_for(rows: RowFacts, reference: Reference, *listed: Indices) -> Indices:
    """Return all the rows that a search among `listed` needs, in order.

    Besides those, they are the fixed rows, the reference rows, and rows that meet any minimums.
    """
    needed = rows.fixed.copy()
    for part in (reference.rows, rows.constraint.completion(), *listed):
        needed[part] = True
    return np.flatnonzero(needed)


def in_whole(solution: Solution, pool: Indices) -> Solution:
    """Return a solution that was found on the rows `pool`, by row numbers of the whole data."""
    return replace(
        solution, indices=pool[solution.indices], gainless=pool[solution.gainless], ratio=None
    )


def extend_reference(reference: Reference, more: Indices, weights: Floats) -> Reference:
    """Return the reference with the rows `more` in it, each counting only by its own weight."""
    new_weights = reference.spread_over(len(weights))
    new_weights[more] = weights[more]
    counted = np.flatnonzero(new_weights)
    return Reference.of(counted, float(new_weights.sum()), new_weights[counted], reference.sampled)


def on_shortlist(
    task: Task, X: Matrix, rows: RowFacts, reference: Reference, listed: Indices
) -> Solution:
    """Return the solution of the exact search among the candidates `listed`, widened if need be."""

    def search(listed: Indices, reference: Reference) -> Solution:
        pool = pool_for(rows, reference, listed)
        pool_rows = rows.take(pool, among=np.isin(pool, listed))
        outcome = task.solve(X[pool], pool_rows, reference.within(pool))
        return in_whole(outcome.solution, pool)

    listed = np.union1d(listed, rows.constraint.completion())
    return search_and_widen(search, task, X, rows, reference, listed)


def search_and_widen(
    search: Callable[[Indices, Reference], Solution],
    task: Task,
    X: Matrix,
    rows: RowFacts,
    reference: Reference,
    listed: Indices,
) -> Solution:
    """Return `search(listed, reference)`, repeated with more rows while the subset is short.

    It ends when no untried row fits beside the picks, or when more rows bring no more picks.
    """
    weights = rows.own_weights
    solutions = [search(listed, reference)]
    for _ in range(_MAX_WIDENINGS):
        picks = solutions[-1].indices

        # Under facility location, a row far from the sample gains only by standing for itself.
        # So it has not had its chance until it is a reference row too.
        tried = listed
        if task.objective.has_cover_term:
            tried = listed[np.isin(listed, reference.rows) | (weights[listed] == 0)]
        untried = without(task.fitting(X, rows, picks), tried)
        if not len(untried):
            break

        more = _draw_more(task, X, untried, picks)
        listed = np.union1d(listed, more)
        if task.objective.has_cover_term:
            reference = extend_reference(reference, more, weights)
        solutions.append(search(listed, reference))

        grew = len(solutions[-1].indices) > len(picks)
        if not grew and not task.settings.search.fill:
            break
    return summarise(solutions[-1], solutions, None)


def _draw_more(task: Task, X: Matrix, untried: Indices, picks: Indices) -> Indices:
    """Return random rows of `untried`, with copies of picks only if there are too few others."""
    count = max(_MIN_ROWS_PER_WIDENING, 4 * len(picks))
    shuffled = np.random.default_rng(0).permutation(untried)
    if len(shuffled) <= count or not len(picks):
        return shuffled[:count]
    is_copy = FeatureMeasure(task.similarity.distance, X)(shuffled, picks) <= 1e-12
    return shuffled[np.argsort(is_copy, kind="stable")[:count]]
