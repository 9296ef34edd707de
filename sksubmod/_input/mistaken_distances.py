"""Notice distances that were given where similarities belong, in any of their layouts."""

from collections.abc import Mapping
from math import isqrt
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._input.containers import column_names, is_frame, refuse_lazy
from sksubmod._input.table import Table
from sksubmod._utils.linalg import dense, sparse_row, spread_rows
from sksubmod._utils.messages import warn
from sksubmod._utils.types import Floats, Matrix

_CONVERT = (
    "Larger must mean more alike, so turn distances D into similarities with, say, "
    "np.exp(-D / D.mean())"
)
_CONVERT_GRAPH = (
    "Larger must mean more alike, so for a sparse graph G of distances set "
    "G.data = np.exp(-G.data / G.data.mean()) and G.setdiag(1)"
)


def check_precomputed(given: Any) -> Table:
    """Read a precomputed kernel, which must be square."""
    refuse_lazy("X", given)
    if isinstance(given, Mapping) or getattr(getattr(given, "index", None), "nlevels", 1) == 2:
        _refuse_pairs(given)
    if not (sparse.issparse(given) or is_frame(given) or hasattr(given, "__dask_graph__")):
        given = _as_array(given)
    _refuse_other_layouts(given)
    if is_frame(given):
        _refuse_oblong_frame(given)
    table = Table(given)
    if table.n != table.width:
        table.numbers()  # a fault in the cells is named first
        _refuse_oblong((table.n, table.width))
    return table


def _refuse_pairs(given: Any) -> None:
    if sparse.issparse(given) or (is_frame(given) and given.shape[1] > 1):  # DOK is a dict
        return
    raise ValueError(
        f"A precomputed kernel is a square matrix of similarities, got a {type(given).__name__} "
        "by keys. If it holds the distances of pairs, make a table of it: pd.DataFrame(nested) or "
        f"pd.Series(pairs).unstack(). {_CONVERT}."
    )


def _as_array(given: Any) -> np.ndarray:
    try:
        array = np.asanyarray(given)
        ragged = array.dtype == object and array.size > 0 and np.ndim(array.flat[0]) > 0
    except ValueError:
        ragged = True
    if ragged:
        raise ValueError(
            "A precomputed kernel is a square matrix of similarities, but these rows differ in "
            "length. If they are a triangle of distances, fill in the square. If they are from "
            f"radius_neighbors, take radius_neighbors_graph(X, r, mode='distance'). {_CONVERT}."
        )
    return array


def _refuse_oblong_frame(frame: Any) -> None:
    """Its shape says more than the text in its columns of ids would."""
    n, width = frame.shape
    if n > width == 3:
        _refuse_oblong(frame.shape)
    if width == n + 1:
        raise ValueError(
            f"A precomputed kernel must be a square matrix, got shape {frame.shape}. If a column "
            f"such as {column_names(frame)[0]!r} holds the rows' names, drop it. If the others "
            f"are distances, convert them. {_CONVERT}."
        )


def _refuse_oblong(shape: tuple[int, int]) -> None:
    if shape[1] == 3:
        layout = "rows of (i, j, distance), take G = scipy.sparse.csr_array((distance, (i, j)))"
    else:
        layout = "distances to neighbours, take G = kneighbors_graph(X, k, mode='distance')"
    raise ValueError(
        f"A precomputed kernel must be a square matrix, got shape {shape}. Pass the similarities "
        f"between all rows, or pass features with a kernel such as 'rbf'. If these are {layout}. "
        f"{_CONVERT_GRAPH}."
    )


def _refuse_other_layouts(given: Any) -> None:
    shape = getattr(given, "shape", ())
    if not shape or not all(isinstance(size, int) and size for size in shape):
        return
    if isinstance(given, np.ndarray) and given.dtype.kind == "c":
        return  # `check_matrix` gives scikit-learn's message
    if len(shape) == 1 or (len(shape) == 2 and min(shape) == 1 < max(shape)):
        n = (1 + isqrt(1 + 8 * max(shape))) // 2
        if n * (n - 1) // 2 == max(shape):
            raise ValueError(
                f"These {max(shape):,} numbers look like the distances between {n:,} rows, as "
                "from pdist, but a precomputed kernel is a square matrix of similarities. Take "
                f"D = scipy.spatial.distance.squareform(distances). {_CONVERT}."
            )
    if len(shape) == 1:
        raise ValueError(
            f"A precomputed kernel must be a square matrix, got shape {shape}. Give it a row and a "
            f"column for each row of the data. If these are distances, convert them. {_CONVERT}."
        )
    if len(shape) == 3 and shape[0] == 2:
        raise ValueError(
            "This looks like the distances and indices from kneighbors, but a precomputed kernel "
            "is a square matrix of similarities. Take the graph from "
            f"kneighbors_graph(X, k, mode='distance'). {_CONVERT_GRAPH}."
        )
    if len(shape) == 2 and shape[0] == shape[1] > 1 and not sparse.issparse(given):
        rows = spread_rows(shape[0])
        block = np.asanyarray(given)[np.ix_(rows, rows)]
        if block.dtype.kind == "f" and _is_padded(~np.isfinite(np.ma.filled(block, np.nan))):
            raise ValueError(
                "The precomputed matrix has gaps or infinity all along its diagonal or in one "
                "triangle, as a table of distances often has. Fill in both triangles, and 0 on "
                f"the diagonal. {_CONVERT}."
            )


def _is_padded(gaps: np.ndarray) -> bool:
    upper = np.triu_indices(len(gaps), 1)
    return bool(gaps.diagonal().all() or gaps[upper].all() or gaps.T[upper].all())


def warn_of_stored_distances(matrix: Matrix) -> None:
    """Look at a precomputed kernel."""
    rows = spread_rows(matrix.shape[0])
    block = dense(matrix[rows][:, rows])
    if not warn_of_distances(block, "The precomputed matrix") and _is_distance_graph(matrix, block):
        warn(
            "The precomputed matrix looks like a graph of distances: its diagonal is 0, and rows "
            f"with more neighbours in common have smaller entries. {_CONVERT_GRAPH}."
        )


def warn_of_distances(block: Floats, source: str) -> bool:
    """Tell distances, squared or not, from a graph's weights, whose diagonal is 0 too."""
    roots = np.sqrt(np.maximum(block, 0))
    slack = 1e-3 * roots.max()
    if len(roots) < 3 or not roots.any() or roots.diagonal().max() > slack:
        return False
    if not np.triu(roots, 1).any() or not np.tril(roots, -1).any():
        roots = roots + roots.T  # only one triangle was filled in
    shortest_detours = (roots[:, :, None] + roots[None, :, :]).min(axis=1)
    if found := bool((roots <= shortest_detours + slack).all()):
        warn(
            f"{source} looks like distances: its diagonal is 0 and it obeys the triangle "
            f"inequality. {_CONVERT}."
        )
    return found


def _is_distance_graph(matrix: Matrix, block: Floats) -> bool:
    """Near rows share neighbours, so weights rise with the number shared, and distances fall."""
    if block.diagonal().any() or np.count_nonzero(block) > block.size / 2:
        return False
    links = sparse.csr_matrix(matrix[spread_rows(matrix.shape[0], 64)])
    votes = []
    for row in range(links.shape[0]):
        neighbours, values = (part[:50] for part in sparse_row(links, row))
        among = dense(matrix[neighbours][:, neighbours]) != 0
        shared = (among | among.T).sum(axis=1)
        agreement = np.sign(values[:, None] - values) * np.sign(shared[:, None] - shared)
        votes.append(np.sign(agreement.sum()))
    return bool(np.sum(votes) < -3.5 * np.sqrt(np.count_nonzero(votes)))
