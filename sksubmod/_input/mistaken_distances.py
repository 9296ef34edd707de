"""Notice distances that were given where similarities belong, in any of their layouts."""

from collections.abc import Mapping
from math import isqrt
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._input.containers import as_array, column_names, is_frame, refuse_lazy
from sksubmod._input.table import Table
from sksubmod._utils.linalg import dense, sparse_row, spread_rows
from sksubmod._utils.messages import quoted, warn
from sksubmod._utils.types import Floats, Matrix

_MAX_NEIGHBOURS = 50  # of one row, in the test for a graph of distances

_CONVERT = (
    "Larger must mean more alike, so turn distances D into similarities with, say, "
    "np.exp(-D / D.mean())"
)
_CONVERT_GRAPH = (
    "Larger must mean more alike, so for a sparse graph G of distances set "
    "G.data = np.exp(-G.data / G.data.mean()) and G.setdiag(1)"
)


def check_precomputed(given: Any) -> Table:
    """Return a precomputed kernel as a table. If it is not square, say what it looks like."""
    refuse_lazy("X", given)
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
    """Refuse values by key: a dict, or one pandas column whose index holds pairs."""
    is_dict = isinstance(given, Mapping) and not sparse.issparse(given)  # a DOK matrix is one
    has_pair_index = getattr(getattr(given, "index", None), "nlevels", 1) == 2
    is_wide = is_frame(given) and given.shape[1] > 1
    if not is_dict and (not has_pair_index or is_wide):
        return
    raise ValueError(
        f"A precomputed kernel is a square matrix of similarities, got a {type(given).__name__} "
        "by keys. If it holds the distances of pairs, make a table of it: pd.DataFrame(nested) or "
        f"pd.Series(pairs).unstack(). {_CONVERT}."
    )


def _as_array(given: Any) -> np.ndarray:
    """Return `given` as an array, with any mask that it has. Refuse rows of unequal lengths."""
    try:
        array = given if isinstance(given, np.ndarray) else as_array(given)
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
    """Refuse a list of pairs, or a square with names, before its text is refused as text."""
    n, width = frame.shape
    if width == 3 and n > width:
        _refuse_oblong(frame.shape)
    if width == n + 1:
        raise ValueError(
            f"A precomputed kernel must be a square matrix, got shape {frame.shape}. If a column "
            f"such as {quoted(column_names(frame)[0])} holds the rows' names, drop it. If the "
            f"others are distances, convert them. {_CONVERT}."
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
    """Refuse what `pdist` and `kneighbors` return, and a square that is only partly filled in."""
    shape = getattr(given, "shape", ())
    if not shape or not all(isinstance(size, int) and size > 0 for size in shape):
        return  # it is empty, or Dask does not know its size yet
    if isinstance(given, np.ndarray) and given.dtype.kind == "c":
        return  # `check_matrix` gives scikit-learn's message

    # The distances between n rows, each pair once, are n(n − 1) / 2 numbers.
    length = max(shape)
    is_vector = len(shape) == 1 or (len(shape) == 2 and min(shape) == 1 and length > 1)
    if is_vector:
        n = (1 + isqrt(1 + 8 * length)) // 2
        if n * (n - 1) // 2 == length:
            raise ValueError(
                f"These {length:,} numbers look like the distances between {n:,} rows, as "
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
    is_square = len(shape) == 2 and shape[0] == shape[1] and length > 1
    if is_square and not sparse.issparse(given) and _is_padded(given):
        raise ValueError(
            "The precomputed matrix has gaps or infinity all along its diagonal or in one "
            "triangle, as a table of distances often has. Fill in both triangles, and 0 on "
            f"the diagonal. {_CONVERT}."
        )


def _is_padded(square: Any) -> bool:
    """Return whether, in some rows from all over, the diagonal or a triangle has only gaps."""
    rows = spread_rows(square.shape[0])
    block = np.asanyarray(square)[np.ix_(rows, rows)]
    if block.dtype.kind != "f":
        return False
    gaps = ~np.isfinite(np.ma.filled(block, np.nan))
    upper = np.triu_indices(len(gaps), 1)
    return bool(gaps.diagonal().all() or gaps[upper].all() or gaps.T[upper].all())


def warn_of_stored_distances(matrix: Matrix) -> None:
    """Warn if a precomputed kernel looks like distances, of all pairs or of neighbours."""
    rows = spread_rows(matrix.shape[0])
    block = dense(matrix[rows][:, rows])
    if warn_of_distances(block, "The precomputed matrix"):
        return
    if _is_distance_graph(matrix, block):
        warn(
            "The precomputed matrix looks like a graph of distances: its diagonal is 0, and rows "
            f"with more neighbours in common have smaller entries. {_CONVERT_GRAPH}."
        )


def warn_of_distances(block: Floats, source: str) -> bool:
    """Warn if a square block of `source` looks like distances. Return whether it does.

    A graph's weights have a diagonal of 0 too, so the triangle inequality decides. It is tested on
    the square roots, which obey it for distances and for squared distances alike.
    """
    roots = np.sqrt(np.maximum(block, 0))
    tolerance = 1e-3 * roots.max()
    if len(roots) < 3 or not roots.any() or roots.diagonal().max() > tolerance:
        return False
    if not np.triu(roots, 1).any() or not np.tril(roots, -1).any():
        roots = roots + roots.T  # only one triangle was filled in

    shortest_detours = (roots[:, :, None] + roots[None, :, :]).min(axis=1)
    if not (roots <= shortest_detours + tolerance).all():
        return False
    warn(
        f"{source} looks like distances: its diagonal is 0 and it obeys the triangle "
        f"inequality. {_CONVERT}."
    )
    return True


def _is_distance_graph(matrix: Matrix, block: Floats) -> bool:
    """Return whether a graph of neighbours has distances on its edges. `block` is a sample of it.

    Near rows share neighbours, so similarities rise with the number shared, and distances fall.
    """
    is_mostly_filled = np.count_nonzero(block) > block.size / 2
    if is_mostly_filled or block.diagonal().any():
        return False

    # Each of some rows votes by the sign of Kendall's rank correlation, over its neighbours,
    # between their entries and the number of its other neighbours that they are linked to.
    voters = sparse.csr_matrix(matrix[spread_rows(matrix.shape[0], 64)])
    votes = []
    for row in range(voters.shape[0]):
        neighbours, values = sparse_row(voters, row)
        neighbours = neighbours[:_MAX_NEIGHBOURS]
        values = values[:_MAX_NEIGHBOURS]
        linked = dense(matrix[neighbours][:, neighbours]) != 0
        n_shared = (linked | linked.T).sum(axis=1)
        concordance = np.sign(values[:, None] - values) * np.sign(n_shared[:, None] - n_shared)
        votes.append(np.sign(concordance.sum()))

    # A sign test: the sum of m votes by chance has a standard deviation of √m.
    return bool(np.sum(votes) < -3.5 * np.sqrt(np.count_nonzero(votes)))
