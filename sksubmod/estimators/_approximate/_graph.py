"""Many picks: search a graph in which each row is stood for by its nearest rows only.

With many picks, a row is nearly sure to have one about as similar as its last neighbour. So only
what a neighbour has over that floor counts. Where the picks prove the floors wrong, as in a clump
of near copies, the floors are lowered and the search is run again.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.estimators._row_facts import RowFacts
from sksubmod.estimators._task import Task
from sksubmod.kernels._formula import Formula
from sksubmod.kernels._matrix import Reference
from sksubmod.kernels._near_rows import NearRows, neighbours_with_self
from sksubmod.kernels._neighbors import graph_of, require_graph_memory

_MOST_SEARCHES = 3
_TOLERANCE = 0.1  # the floors' error for each pick, as a share of the last pick's gain


class Graph(NamedTuple):
    """For each row, the rows that may stand for it and how well, and what is taken for granted."""

    found: Indices
    values: Floats
    floors: Floats


def n_neighbours(n_rows: int, n_picks: int) -> int:
    """Enough for a row to have a few picks among its neighbours."""
    return int(np.clip(4 * n_rows // n_picks, 16, 96))


def approximate_graph(found: Indices, values: Floats) -> Formula:
    """The formula of neighbours and their similarities."""
    graph = graph_of(found, values, 4 * float(np.finfo(values.dtype).eps))
    graph.approximate = True
    return graph


def search_graph(
    task: Task, near: NearRows, pool: Indices, rows: RowFacts, reference: Reference, n_picks: int
) -> tuple[Solution, Graph]:
    """Pick among `pool`, to which `rows` and `reference` refer. Gains count over the floors."""
    count = n_neighbours(len(pool), n_picks)
    require_graph_memory(len(pool), count)
    found, values = neighbours_with_self(near, pool, count)
    floors = values[:, -1].copy()
    task = task.with_search(refine=False)
    X = near.X if len(pool) == near.X.shape[0] else near.X[pool]
    weights, solutions = reference.spread_over(len(pool)), []
    for _ in range(_MOST_SEARCHES):
        excess = np.empty(values.shape, np.float32)
        for part in slices(len(pool), 2**14):
            excess[part] = values[part] - floors[part, None]
        graph = approximate_graph(found, excess)
        problem, _ = task.problem(X, rows, reference, lambda _, graph=graph: graph)  # type: ignore[misc]
        del excess, graph
        search = task.settings.search
        solutions.append(search.run(problem))
        members = np.append(solutions[-1].indices, np.flatnonzero(rows.preselected))
        best, lonely, nearest = _coverage(near, pool, members, found, values)
        gains = solutions[-1].gains
        full = len(gains) >= min(rows.constraint.max_size, n_picks)
        last_gain = abs(gains).min() if full and len(gains) else 0.0
        if (
            weights @ (floors - best).clip(0)
            <= _TOLERANCE * len(members) * last_gain + solutions[-1].noise
        ):
            break
        floors = np.minimum(floors, best)
    last = summarise(solutions[-1], solutions, None)
    if len(members):
        found[lonely, -1], values[lonely, -1] = nearest, best[lonely]
    return replace(search.complete(problem, last), ratio=None), Graph(found, values, floors)


def _coverage(
    near: NearRows, pool: Indices, members: Indices, found: Indices, values: Floats
) -> tuple[Floats, Indices, Indices]:
    """Each row's best similarity; the rows with no member for a neighbour, and their nearest."""
    is_member, best = np.zeros(len(pool), dtype=bool), np.zeros(len(pool))
    is_member[members] = True
    for part in slices(len(pool), 2**14):
        best[part] = np.where(is_member[found[part]], values[part], -1).max(axis=1)
    lonely = np.flatnonzero(best < 0)
    if not (len(lonely) and len(members)):
        return best.clip(0), lonely, lonely
    members = np.sort(members)
    nearest, similarities = near.search(pool[lonely], pool[members], 1)
    best[lonely] = similarities[:, 0]
    return best, lonely, members[nearest[:, 0]]
