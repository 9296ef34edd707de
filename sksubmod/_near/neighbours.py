"""Each row's most similar rows: among all, or only in its own cell of the map.

The search goes through a kernel's own blocks, not `sklearn.neighbors`, so that it works for any
kernel, breaks ties by row number, and stops on Ctrl-C. Kernels lie above this package, so a
`formula` and a `similarity` have no type here.
"""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._near.clusters import k_means, nearest_centres
from sksubmod._near.map import Projection
from sksubmod._near.top import top_entries
from sksubmod._utils.linalg import greatest, positions_by_label, spread_rows, squared_norms
from sksubmod._utils.memory import require_memory
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix

_CELL_ROWS = 400
_CELLS_PER_TARGET = 4  # a target is offered to this many of its nearest cells
_MAX_DIRECT_TARGETS = 1024
_MAX_QUERIES, _MAX_TARGETS = 512, 4096  # in one block
_BYTES_PER_ENTRY = 32  # of a graph: the matrix, its transpose and their indices
_MAX_FAR_PAIRS = 2**28  # so few are all compared


class NearRows:
    """Compares rows of X by the kernel, through formulas on a few rows at a time."""

    def __init__(self, similarity: Any, X: Matrix) -> None:
        self.similarity, self.X, sample = similarity, X, X[spread_rows(X.shape[0], 1024)]
        self.dtype = np.float64 if similarity.blurs(similarity.formula(sample), sample) else X.dtype
        self.projection = Projection(similarity.metric, X)
        self.points = self.projection(X)

    def formula(self, rows: Matrix) -> Any:
        """The kernel on some rows. It is centred on them, which lessens rounding."""
        rows = rows.astype(self.dtype, copy=False)
        centre = np.asarray(rows[:: 1 + rows.shape[0] // 16].mean(axis=0, dtype=np.float64)).ravel()
        return replace(self.similarity, centre=centre).formula(rows)

    def search(
        self, queries: Indices, targets: Indices, count: int, *, far: bool = False
    ) -> tuple[Indices, Floats]:
        """For each query, the positions in `targets` of `count` similar ones, the best first.

        The similarities are in float64, so that those of very near rows differ from 1. Set `far`
        if queries may lie where no target does, which takes a wider search.
        """
        count = min(count, len(targets))
        found: Any = np.empty((len(queries), count), np.int32)
        values = np.empty((len(queries), count))

        def work(task: tuple[Indices, Indices]) -> None:
            asking, offered = task
            rows, places = np.unique(
                np.append(queries[asking], targets[offered]), return_inverse=True
            )
            formula = self.formula(self.X[rows])
            operand = formula.operand(places[len(asking) :])
            for part in slices(len(asking), max(64, 2**18 // len(offered))):
                columns, values[asking[part]] = formula.top(places[part], operand, count)
                found[asking[part]] = offered[columns]

        run_tasks(work, self._blocks(queries, targets, count, far), "Neighbours")
        return found, values

    def cover(self, queries: Indices, targets: Indices) -> Floats:
        """Each query's similarity to the most similar of any `targets`, wherever those lie."""
        if not (len(queries) and len(targets)):
            return np.zeros(len(queries))
        return self.search(queries, targets, 1, far=True)[1][:, 0]

    def _blocks(
        self, queries: Indices, targets: Indices, count: int, far: bool
    ) -> list[tuple[Indices, Indices]]:
        few_pairs = len(queries) * len(targets) <= _MAX_FAR_PAIRS or len(targets) <= _MAX_TARGETS
        if len(targets) <= max(_MAX_DIRECT_TARGETS, 16 * count) or (far and few_pairs):
            everyone = np.arange(len(targets))
            return [(np.arange(p.start, p.stop), everyone) for p in slices(len(queries), 4096)]
        if far:
            return _around_queries(self._points(queries), self._points(targets))
        # Cells hold enough targets to choose from, and enough queries to be worth a block.
        size = max(4 * count, min(_CELL_ROWS, max(64, _CELL_ROWS * len(targets) // len(queries))))
        asking, offered = self._points(queries), self._points(targets)
        n_cells = len(targets) // size
        centres = _rough_centres(offered, n_cells)
        spilled = nearest_centres(offered, centres, _CELLS_PER_TARGET)[0]
        own = spilled if queries is targets else nearest_centres(asking, centres)[0]
        offers = positions_by_label(spilled.ravel(), n_cells)
        blocks = []
        for cell, rows in enumerate(positions_by_label(own[:, 0], n_cells)):
            some = offers[cell] // spilled.shape[1]
            if len(rows) and len(some) < 2 * count:
                squares = np.square(centres - centres[cell]).sum(axis=1)
                others = iter(np.argsort(squares, kind="stable").tolist())
                while len(some) < 2 * count:
                    some = np.union1d(some, offers[next(others)] // spilled.shape[1])
            if len(rows):
                blocks += _windows(rows, some, asking, offered, max(_MAX_TARGETS, 8 * count))
        return blocks

    def _points(self, rows: Indices) -> Floats:
        return self.points if len(rows) == len(self.points) else self.points[rows]


def _rough_centres(points: Floats, count: int) -> Floats:
    return k_means(
        points[np.random.default_rng(0).permutation(len(points))[: 32 * count]], count, 4
    )


def _around_queries(asking: Floats, offered: Floats) -> list[tuple[Indices, Indices]]:
    """Cells of queries, each with the targets that are nearest to its centre."""
    n_cells = 1 + len(asking) // _CELL_ROWS
    centres, halves = _rough_centres(asking, n_cells), squared_norms(offered) / 2
    cells = positions_by_label(nearest_centres(asking, centres)[0][:, 0], n_cells)

    def offers(part: slice) -> list[Indices]:
        return [greatest(row - halves, _MAX_TARGETS) for row in centres[part] @ offered.T]

    nearest = chain.from_iterable(run_tasks(offers, slices(n_cells, 16)))
    return [(rows, some) for rows, some in zip(cells, nearest, strict=True) if len(rows)]


def _windows(
    rows: Indices, some: Indices, asking: Floats, offered: Floats, width: int
) -> list[tuple[Indices, Indices]]:
    """Cut a crowded cell along its widest coordinate, so that no block is large."""
    if len(some) <= width:
        return [(rows[part], some) for part in slices(len(rows), 8 * _MAX_QUERIES)]
    axis = offered[some[:: 1 + len(some) // 256]].var(axis=0).argmax()
    rows = rows[np.argsort(asking[rows, axis], kind="stable")]
    some = some[np.argsort(offered[some, axis], kind="stable")]
    places, blocks = offered[some, axis], []
    for part in slices(len(rows), _MAX_QUERIES):
        middle = np.searchsorted(places, asking[rows[(part.start + part.stop) // 2], axis])
        start = int(np.clip(middle - width // 2, 0, len(some) - width))
        blocks.append((rows[part], some[start : start + width]))
    return blocks


def neighbours_with_self(near: NearRows, rows: Indices, count: int) -> tuple[Indices, Floats]:
    """`NearRows.search` among `rows`, each of which is sure to be among its own neighbours."""
    found, values = near.search(rows, rows, count)
    each = np.arange(len(rows))
    if len(missed := np.flatnonzero(~(found == each[:, None]).any(axis=1))):
        found[missed], values[missed] = np.roll(found[missed], 1, 1), np.roll(values[missed], 1, 1)
        own = near.formula(near.X[rows[missed]]).diagonal(np.arange(len(missed)))
        found[missed, 0], values[missed, 0] = missed, own
    return found, values


def exact_neighbours(formula: Any, count: int) -> tuple[Indices, Floats]:
    """For each row, itself and the rows that stand for it best, `count` in all."""
    n, by_column = formula.n, formula.transposed()
    operand = by_column.operand(everyone := np.arange(n))
    found, values = np.empty((n, count), np.intp), np.empty((n, count), formula.dtype)

    def search(part: slice) -> None:
        strip = by_column.block(everyone[part], operand)
        own = (np.arange(len(strip)), everyone[part])
        diagonal, strip[own] = strip[own], np.inf
        found[part], values[part] = top_entries(strip, count)
        values[part, 0] = diagonal

    run_tasks(search, slices(n, min(max(2**20 // n, 32), 256)), "Neighbours")
    return found, values


def require_graph_memory(n: int, n_neighbors: int) -> None:
    """Refuse a graph that cannot fit."""
    require_memory(
        n * (n_neighbors + 1) * _BYTES_PER_ENTRY,
        f"A graph of {n:,} rows with n_neighbors={n_neighbors:,}",
        "Lower n_neighbors, or leave it None, which stores no graph.",
    )


def graph_of(neighbours: Indices, values: Floats) -> Matrix:
    """The matrix in which only the rows `neighbours[j]` stand for row j, by `values[j]`."""
    n, width = neighbours.shape
    entries = np.maximum(values, 0, out=values).ravel(), neighbours.ravel()
    return sparse.csc_matrix((*entries, np.arange(n + 1) * width), (n, n)).tocsr()
