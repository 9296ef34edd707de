"""Thin a kernel to each row's nearest neighbours.

The search goes through the formula's own blocks, not `sklearn.neighbors`, so that it works for
any kernel, breaks ties by row number, and stops on Ctrl-C.
"""

import numpy as np
from scipy import sparse

from sksubmod._utils.memory import require_memory
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels._formula import Formula
from sksubmod.kernels._precomputed import SparseMatrix
from sksubmod.kernels._top import top_entries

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
        neighbours[part], values[part] = top_entries(strip, n_kept)
        values[part, 0] = diagonal

    run_tasks(search, slices(n, min(max(2**20 // n, 32), 256)), "Neighbours")
    graph = SparseMatrix(graph_of(neighbours, values))
    graph.entry_error = formula.entry_error
    return graph


def graph_of(neighbours: Indices, values: Floats) -> Matrix:
    """The matrix in which only the rows `neighbours[j]` stand for row j, by `values[j]`."""
    n, width = neighbours.shape
    entries = np.maximum(values, 0, out=values).ravel(), neighbours.ravel()
    return sparse.csc_matrix((*entries, np.arange(n + 1) * width), (n, n)).tocsr()
