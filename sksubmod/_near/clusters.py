"""k-means cells on the map. It is not scikit-learn's, whose result depends on the threads."""

from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._near.top import top_entries
from sksubmod._utils.linalg import positions_by_label
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices

_MAX_DIRECT_CENTRES = 600


def nearest_centres(points: Floats, centres: Floats, count: int = 1) -> tuple[Indices, Floats]:
    """Each point's `count` nearest centres, and its squared distance to the nearest."""
    count = min(count, len(centres))
    cells: Any = np.empty((len(points), count), np.int32)
    squares = np.empty(len(points), np.float32)
    halves = np.einsum("ij,ij->i", centres, centres) / 2

    def work(task: tuple[slice | Indices, Indices]) -> None:
        rows, some = task
        chunk = points[rows]
        scores = chunk @ centres[some].T
        scores -= halves[some]
        found, best = top_entries(scores, count)
        cells[rows] = some[found]
        squares[rows] = np.einsum("ij,ij->i", chunk, chunk) - 2 * best[:, 0]

    tasks: list[tuple[slice | Indices, Indices]]
    if len(centres) <= 2 * _MAX_DIRECT_CENTRES:
        step = max(256, 2**18 // len(centres))
        tasks = [(part, np.arange(len(centres))) for part in slices(len(points), step)]
    else:  # compare a point only with the centres around its own coarse centre
        coarse = k_means(centres, len(centres) // 16, 3)
        around = top_entries(coarse @ centres.T - halves, _MAX_DIRECT_CENTRES)[0]
        members = positions_by_label(nearest_centres(points, coarse)[0][:, 0], len(coarse))
        tasks = [
            (rows[part], some)
            for rows, some in zip(members, around, strict=True)
            for part in slices(len(rows), 512)
        ]
    run_tasks(work, tasks, "Cells" if len(tasks) > 64 else None)
    return cells, squares


def k_means(points: Floats, n_centres: int, n_steps: int, weights: Floats | None = None) -> Floats:
    """A few of Lloyd's steps, from a fixed random choice of the points."""
    weights = np.ones(len(points), np.float32) if weights is None else weights.astype(np.float32)
    centres = points[np.random.default_rng(n_centres).permutation(len(points))[:n_centres]]
    each = np.arange(len(points) + 1)
    for _ in range(n_steps):
        cells = nearest_centres(points, centres)[0][:, 0]
        members = sparse.csc_matrix((weights, cells, each), (len(centres), len(points)))
        masses = np.bincount(cells, weights, len(centres))
        filled = masses > 0
        centres[filled] = (members @ points)[filled] / masses[filled, None]
    return centres
