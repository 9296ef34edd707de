"""Facility location with many picks: search a graph in which only near rows stand for a row.

With many picks, a row is nearly sure to have one about as similar as its last neighbour. That
similarity is the row's *floor*. It is taken for granted, and the graph holds only what each
neighbour has over it. Where the picks turn out sparse, the floors were too high. They are then
lowered, those rows get more distant neighbours, and the search is repeated.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.task import Task
from sksubmod._near.neighbours import NearRows, graph_of, neighbours_with_self, require_graph_memory
from sksubmod._utils.linalg import ranks_within
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.kernels._formula import Formula
from sksubmod.kernels._matrix import Reference
from sksubmod.kernels._precomputed import SparseMatrix

_CHEAP_EDGES = 2_500_000
_MAX_SEARCHES = 3
_TOLERANCE = 0.1  # the floors' error for each pick, as a share of the smallest gain
_UNEVEN_LOAD = 8  # picks are uneven if one stands for this many times the usual number of rows
_THINNING = 4  # each sample of distant neighbours is this many times smaller than the last
_MIN_NEIGHBOURS_PER_SAMPLE = 12
_MAX_NEIGHBOURS_PER_SAMPLE = 48
_MAX_ENTRIES_PER_SAMPLE = 2**23
_ROWS_AT_ONCE = 2**14  # bounds the temporary arrays


class Graph(NamedTuple):
    """What a search found out about each row."""

    neighbours: Indices  # the rows that may stand for it, among them its nearest pick
    similarities: Floats  # how well each of them does
    floors: Floats  # the similarity that the search took for granted
    uneven: bool  # some picks stand for rows far beyond their neighbours


class _Coverage(NamedTuple):
    """How well some picks really stand for the rows."""

    similarities: Floats  # of each row to its nearest pick
    stranded: Indices  # the rows that have no pick among their neighbours, and no fixed row as near
    distant_picks: Indices  # the nearest pick of each stranded row


def n_neighbours(n_rows: int, n_picks: int) -> int:
    """Return how many neighbours a row needs for a few picks to be among them."""
    # In a large graph, the farther neighbours cost much time and change few picks.
    most = np.clip(_CHEAP_EDGES // n_rows, 48, 96)
    return int(np.clip(4 * n_rows // n_picks, 16, most))


def approximate_graph(matrix: Matrix) -> Formula:
    """Return the formula of a sparse kernel, marked as one that may lack some true neighbours."""
    graph = SparseMatrix(matrix)
    graph.entry_error = 4 * float(np.finfo(matrix.dtype).eps)
    graph.approximate = True
    return graph


def search_graph(
    task: Task,
    near: NearRows,
    pool: Indices,
    rows: RowFacts,
    reference: Reference,
    baseline: Floats,
    n_members: int,
) -> tuple[Solution, Graph]:
    """Pick among the rows `pool` of `near.X`, and return the solution and the graph.

    All other arguments, and the results, number the rows by their position in `pool`. `baseline`
    is each row's similarity to its nearest fixed row, and `n_members` is the expected number of
    picks and fixed rows together. The solution's gains count only what exceeds the floors.
    """
    task = task.with_search(refine=False)  # the polish does that, on the true similarities
    search = task.settings.search
    X = near.X if len(pool) == near.X.shape[0] else near.X[pool]
    weights = reference.spread_over(len(pool))
    n_expected = min(rows.constraint.max_size, n_members - rows.fixed.sum())

    # At first, assume that each row will have a pick at least as near as its last neighbour.
    count = n_neighbours(len(pool), n_members)
    require_graph_memory(len(pool), count)
    neighbours, similarities = neighbours_with_self(near, pool, count)
    floors = np.maximum(similarities[:, -1], baseline)
    distant_edges = sparse.csr_matrix((len(pool), len(pool)))
    uneven = False

    def problem_over(floors: Floats, distant_edges: Matrix) -> Problem:
        graph = approximate_graph(_excess_over(floors, neighbours, similarities, distant_edges))
        problem, _ = task.problem(X, rows, reference, lambda _: graph)
        return problem

    solutions = []
    while True:
        problem = problem_over(floors, distant_edges)
        solution = search.run(problem)
        solutions.append(solution)

        # See how near the picks really are.
        coverage = _coverage(near, pool, solution.indices, neighbours, similarities, baseline)
        achieved = np.maximum(coverage.similarities, baseline)

        # Stop if the floors promised hardly more than the picks achieve.
        error = weights @ (floors - achieved).clip(0)
        if error <= _tolerated_error(solution, n_expected) or len(solutions) == _MAX_SEARCHES:
            break

        # Lower the floors that were too high, so that covering those rows gains more next time.
        floors = np.minimum(floors, achieved)

        # The picks lie unevenly if one stands for very many stranded rows.
        greatest_load = np.bincount(coverage.distant_picks).max(initial=0)
        if greatest_load > _UNEVEN_LOAD * len(pool) / n_members:
            uneven = True
        if uneven:
            # A stranded row can then gain from picks beyond its neighbours, so it needs more edges.
            stranded = coverage.stranded[weights[coverage.stranded] > 0]
            edges, reach = _distant_neighbours(near, pool, rows, stranded, floors)
            distant_edges = distant_edges.maximum(edges)

            # A row's floor must not exceed its last edge, nor fall below its nearest fixed row.
            floors = np.maximum(np.minimum(floors, reach), baseline)

    # Give each stranded row its nearest pick, so that the true gains can be read off the graph.
    if len(solution.indices):
        neighbours[coverage.stranded, -1] = coverage.distant_picks
        similarities[coverage.stranded, -1] = coverage.similarities[coverage.stranded]

    solution = search.complete(problem, summarise(solution, solutions, None))
    return replace(solution, ratio=None), Graph(neighbours, similarities, floors, uneven)


def _tolerated_error(solution: Solution, n_expected: int) -> float:
    """Return how much the floors may overstate the value before the search is repeated."""
    n_picks = len(solution.indices)
    if not n_picks or n_picks < n_expected:  # it may have ended early because of the floors
        return solution.noise
    return _TOLERANCE * n_picks * abs(solution.gains).min() + solution.noise


def _excess_over(
    floors: Floats, neighbours: Indices, similarities: Floats, distant_edges: Matrix
) -> Matrix:
    """Return the sparse kernel whose entry (i, j) is what row i gives row j over j's floor."""
    excess = np.empty(similarities.shape, np.float32)
    for part in slices(len(neighbours), _ROWS_AT_ONCE):
        excess[part] = similarities[part] - floors[part, None]
    graph = graph_of(neighbours, excess)
    if not distant_edges.nnz:
        return graph

    distant_excess = distant_edges.copy()
    distant_excess.data = (distant_excess.data - floors[distant_excess.indices]).clip(0)
    return graph.maximum(distant_excess.astype(np.float32))


def _coverage(
    near: NearRows,
    pool: Indices,
    picks: Indices,
    neighbours: Indices,
    similarities: Floats,
    baseline: Floats,
) -> _Coverage:
    """Return how near each row's nearest pick is, searching beyond the graph where it must."""
    is_pick = np.zeros(len(pool), dtype=bool)
    is_pick[picks] = True

    # Most rows have a pick among their neighbours. The others get -1.
    best = np.zeros(len(pool))
    for part in slices(len(pool), _ROWS_AT_ONCE):
        best[part] = np.where(is_pick[neighbours[part]], similarities[part], -1).max(axis=1)

    # A more distant pick matters only to a row that no fixed row serves better.
    stranded = np.flatnonzero((best < 0) & (baseline < similarities[:, -1]))
    distant_picks = stranded[:0]
    if len(stranded) and len(picks):
        picks = np.sort(picks)
        nearest, values = near.search(pool[stranded], pool[picks], 1)
        distant_picks = picks[nearest[:, 0]]
        best[stranded] = values[:, 0]
    return _Coverage(best.clip(0), stranded, distant_picks)


def _distant_neighbours(
    near: NearRows, pool: Indices, rows: RowFacts, stranded: Indices, floors: Floats
) -> tuple[Matrix, Floats]:
    """Return more edges for the `stranded` rows, and each row's *reach*.

    A fixed number of neighbours reaches farther in a thinner sample of the candidates. So ever
    thinner samples are searched, until a row's last neighbour is no more similar than its floor.
    That neighbour's similarity is the row's reach, which is infinite for the other rows.
    """
    n = len(pool)
    ground = np.flatnonzero(rows.candidates)
    ground = ground[rows.constraint.start().screen(ground)]

    # A sample takes every k-th candidate of each pattern, so that no group is left out of it.
    all_patterns = rows.constraint.patterns()
    if all_patterns is None:
        patterns = np.zeros(len(ground), np.intp)
    else:
        _, patterns = np.unique(all_patterns[ground], return_inverse=True)
    ranks = ranks_within(patterns, np.random.default_rng(0).permutation(len(ground)))

    edges = sparse.csr_matrix((n, n))
    reach = np.full(n, np.inf)
    stride = _THINNING
    while len(stranded) and len(ground):
        sample = ground[ranks % stride == 0]
        affordable = _MAX_ENTRIES_PER_SAMPLE // len(stranded)
        count = int(np.clip(affordable, _MIN_NEIGHBOURS_PER_SAMPLE, _MAX_NEIGHBOURS_PER_SAMPLE))
        found, values = near.search(pool[stranded], pool[sample], count)
        places = (sample[found].ravel(), stranded.repeat(found.shape[1]))
        edges = edges.maximum(sparse.csr_matrix((values.ravel(), places), shape=(n, n)))

        # Neighbours that are the whole sample reach everywhere.
        reach[stranded] = values[:, -1] if len(sample) > count else 0.0
        stranded = stranded[reach[stranded] > floors[stranded]]
        if stride > ranks.max():  # the sample is down to one row of each pattern
            break
        stride *= _THINNING
    return edges, reach
