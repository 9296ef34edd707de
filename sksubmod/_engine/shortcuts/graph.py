"""Many picks: search a graph in which each row is stood for by its nearest rows only.

With many picks, a row is nearly sure to have one about as similar as its last neighbour. So only
what a neighbour has over that floor counts. Where the picks prove the floors wrong, because they
are sparse there, the rows get more neighbours from ever thinner samples, and the search is redone.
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
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.kernels._formula import Formula
from sksubmod.kernels._matrix import Reference
from sksubmod.kernels._precomputed import SparseMatrix

_MAX_SEARCHES = 3
_TOLERANCE = 0.1  # the floors' error for each pick, as a share of the last pick's gain
_THINNING, _NEIGHBOURS_PER_SAMPLE = 4, 48
_MAX_FAR_ENTRIES = 2**23  # from one sample
_UNEVEN = 8  # times the usual number of rows, for one pick to stand for


class Graph(NamedTuple):
    """For each row, the rows that may stand for it and how well, and what is taken for granted."""

    found: Indices
    values: Floats
    floors: Floats
    uneven: bool  # some picks stand for rows far beyond their neighbours


def n_neighbours(n_rows: int, n_picks: int) -> int:
    """Enough for a row to have a few picks among its neighbours."""
    return int(np.clip(4 * n_rows // n_picks, 16, 96))


def approximate_graph(matrix: Matrix) -> Formula:
    """The formula of a matrix of likely neighbours."""
    graph = SparseMatrix(matrix)
    graph.entry_error, graph.approximate = 4 * float(np.finfo(matrix.dtype).eps), True
    return graph


def search_graph(
    task: Task,
    near: NearRows,
    pool: Indices,
    rows: RowFacts,
    reference: Reference,
    held: Floats,
    n_members: int,
) -> tuple[Solution, Graph]:
    """Pick among `pool`, to which the rest refers. Gains count over the floors.

    `held` is each row's similarity to the preselected rows.
    """
    count = n_neighbours(len(pool), n_members)
    require_graph_memory(len(pool), count)
    found, values = neighbours_with_self(near, pool, count)
    floors, task = np.maximum(values[:, -1], held), task.with_search(refine=False)
    X = near.X if len(pool) == near.X.shape[0] else near.X[pool]
    weights, solutions = reference.spread_over(len(pool)), []
    search, farther, uneven = task.settings.search, None, False
    for turn in range(_MAX_SEARCHES):
        graph = approximate_graph(_over_floors(found, values, farther, floors))
        problem, _ = task.problem(X, rows, reference, lambda _, graph=graph: graph)  # type: ignore[misc]
        del graph
        solutions.append(search.run(problem))
        picks, gains = solutions[-1].indices, solutions[-1].gains
        best, lonely, nearest = _coverage(near, pool, picks, found, values, held)
        full = len(gains) >= min(rows.constraint.max_size, n_members - rows.fixed.sum())
        last_gain = abs(gains).min() if full and len(gains) else 0.0
        uneven |= np.bincount(nearest).max(initial=0) > _UNEVEN * len(pool) / n_members
        error = weights @ (floors - np.maximum(best, held)).clip(0)
        tolerated = _TOLERANCE * len(picks) * last_gain + solutions[-1].noise
        if error <= tolerated or turn + 1 == _MAX_SEARCHES:
            break
        floors = np.maximum(np.minimum(floors, best), held)
        if uneven:
            more, reach = _farther(near, pool, rows, lonely[weights[lonely] > 0], floors, held)
            farther = more if farther is None else farther.maximum(more)
            floors = np.maximum(np.minimum(floors, reach), held)
    last = summarise(solutions[-1], solutions, None)
    if len(picks):
        found[lonely, -1], values[lonely, -1] = nearest, best[lonely]
    solution = replace(search.complete(problem, last), ratio=None)
    return solution, Graph(found, values, floors, bool(uneven))


def _over_floors(found: Indices, values: Floats, farther: Matrix | None, floors: Floats) -> Matrix:
    excess = np.empty(values.shape, np.float32)
    for part in slices(len(found), 2**14):
        excess[part] = values[part] - floors[part, None]
    if farther is None:
        return graph_of(found, excess)
    farther = farther.copy()
    farther.data = (farther.data - floors[farther.indices]).clip(0)
    return graph_of(found, excess).maximum(farther.astype(np.float32))


def _coverage(
    near: NearRows, pool: Indices, picks: Indices, found: Indices, values: Floats, held: Floats
) -> tuple[Floats, Indices, Indices]:
    """Each row's best similarity; the rows with no pick for a neighbour, and their nearest."""
    is_pick, best = np.zeros(len(pool), dtype=bool), np.zeros(len(pool))
    is_pick[picks] = True
    for part in slices(len(pool), 2**14):
        best[part] = np.where(is_pick[found[part]], values[part], -1).max(axis=1)
    lonely = np.flatnonzero((best < 0) & (held < values[:, -1]))
    if not (len(lonely) and len(picks)):
        return best.clip(0), lonely, lonely[:0]
    picks = np.sort(picks)
    nearest, similarities = near.search(pool[lonely], pool[picks], 1)
    best[lonely] = similarities[:, 0]
    return best.clip(0), lonely, picks[nearest[:, 0]]


def _farther(
    near: NearRows, pool: Indices, rows: RowFacts, lonely: Indices, best: Floats, held: Floats
) -> tuple[Matrix, Floats]:
    """Neighbours for the `lonely` rows, until they reach past `best`; and how far they reach.

    Each sample has its share of every combination of groups.
    """
    n, ground = len(pool), np.flatnonzero(rows.candidates)
    ground, marks = ground[rows.constraint.start().screen(ground)], rows.constraint.patterns()
    patterns = np.unique(0 * ground if marks is None else marks[ground], return_inverse=True)[1]
    turns = ranks_within(patterns, np.random.default_rng(0).permutation(len(ground)))
    graph, reach, step = sparse.csr_matrix((n, n)), np.full(n, np.inf), _THINNING
    while len(lonely) and len(ground):
        sample = ground[turns % step == 0]
        count = int(np.clip(_MAX_FAR_ENTRIES // len(lonely), 12, _NEIGHBOURS_PER_SAMPLE))
        found, values = near.search(pool[lonely], pool[sample], count)
        entries = sample[found].ravel(), lonely.repeat(found.shape[1])
        graph = graph.maximum(sparse.csr_matrix((values.ravel(), entries), (n, n)))
        reach[lonely] = values[:, -1] * (len(sample) > count)
        lonely = lonely[reach[lonely] > np.maximum(best, held)[lonely]]
        if step > turns.max():
            break
        step *= _THINNING
    return graph, reach
