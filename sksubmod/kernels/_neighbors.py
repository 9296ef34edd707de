"""Thin a kernel to each row's nearest neighbours.

The search goes through the formula's own blocks, not `sklearn.neighbors`, so that it works for
any kernel, breaks ties by row number, and stops on Ctrl-C.
"""

import numpy as np
from scipy import sparse

from sksubmod._utils.memory import require_memory
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels._formula import Entries, Formula
from sksubmod.kernels._precomputed import SparseMatrix

_BYTES_PER_ENTRY = 32  # the matrix, its transpose and their indices


def require_graph_memory(n: int, n_neighbors: int) -> None:
    """Refuse a graph that cannot fit."""
    require_memory(
        n * (n_neighbors + 1) * _BYTES_PER_ENTRY,
        f"A graph of {n:,} rows with n_neighbors={n_neighbors:,}",
        "Lower n_neighbors, or leave it None, which stores no graph.",
    )


def nearest_neighbors(formula: Formula, n_neighbors: int) -> Formula:
    """Keep s_ij only where i is j itself or one of the `n_neighbors` rows most like j."""
    n, n_kept = formula.n, n_neighbors + 1
    if n_kept >= n:
        return formula
    require_graph_memory(n, n_neighbors)
    everyone, by_column = np.arange(n), formula.transposed()
    operand = by_column.operand(everyone)
    neighbours = np.empty((n, n_kept), np.intp)
    values = np.empty((n, n_kept), formula.dtype)

    def search(part: slice) -> None:
        rows = everyone[part]
        strip = by_column.block(rows, operand)
        own = (np.arange(len(rows)), rows)
        diagonal = strip[own]
        strip[own] = np.inf
        # The n_kept-th best of a sample is no better than that of the row, so it is a safe
        # floor, and only the few entries that reach it need sorting.
        sample = strip[:, :: max(1, min(16, n // (4 * n_kept)))]
        floor = np.partition(sample, -n_kept, axis=1)[:, [-n_kept]]
        found = Entries.of(strip, strip >= floor)
        for i, row in enumerate(rows):
            span = slice(found.offsets[i], found.offsets[i + 1])
            best = np.argsort(-found.values[span], kind="stable")[:n_kept]
            neighbours[row], values[row] = found.columns[span][best], found.values[span][best]
        values[part, 0] = diagonal

    run_tasks(search, slices(n, min(max(2**20 // n, 32), 256)), "Neighbours")
    return graph_of(neighbours, values, formula)


def graph_of(neighbours: Indices, values: Floats, source: Formula) -> Formula:
    """The formula in which only the rows `neighbours[j]` stand for row j, by `values[j]`."""
    n, width = neighbours.shape
    entries = (
        np.maximum(values, 0, out=values).ravel(),
        neighbours.ravel(),
        np.arange(n + 1) * width,
    )
    graph = SparseMatrix(sparse.csc_matrix(entries, (n, n)).tocsr())
    graph.entry_error = source.entry_error
    return graph
