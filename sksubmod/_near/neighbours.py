"""Find each row's most similar rows: exactly, or only among those that are near it on the map.

A *query* is a row whose neighbours are sought, and a *target* is a row that may be one of them.

The search goes through a kernel's own blocks, not `sklearn.neighbors`, so that it works for any
kernel, breaks ties by row number, and stops on Ctrl-C. Kernels lie above this package, so a
`formula` and a `similarity` have no type here.
"""

from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._near.map import Projection, k_means, nearest_centre, nearest_centres
from sksubmod._near.top import top_entries
from sksubmod._utils.linalg import greatest, positions_by_label, spread_rows, squared_norms
from sksubmod._utils.memory import require_memory
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix

_ROWS_PER_CLUSTER = 400
_CLUSTERS_PER_TARGET = 4  # a target is offered to this many of its nearest clusters
_MAX_DIRECT_TARGETS = 1024  # so few targets are compared with every query
_MAX_DIRECT_FAR_PAIRS = 2**28  # and so few pairs all are, if queries may lie far from targets
_MAX_QUERIES_PER_BLOCK = 4096
_MAX_TARGETS_PER_BLOCK = 4096
_QUERIES_PER_WINDOW = 512
_BYTES_PER_ENTRY = 32  # of a graph: the matrix, its transpose and their indices


class _Block(NamedTuple):
    """Some queries and the targets that they are compared with, by position among all of each."""

    queries: Indices
    targets: Indices


class NearRows:
    """Searches the rows of X for neighbours: the map proposes pairs, and the kernel judges them."""

    def __init__(self, similarity: Any, X: Matrix) -> None:
        self.similarity = similarity
        self.X = X
        self.projection = Projection(similarity.distance, X)
        self.points = self.projection(X)

        # Compute in float64 only where X's own type cannot tell near rows apart.
        sample = X[spread_rows(X.shape[0], 1024)]
        blurred = similarity.blurs(similarity.formula(sample), sample)
        self.dtype = np.float64 if blurred else X.dtype

    def formula(self, rows: Matrix) -> Any:
        """Return the kernel on some rows. It is centred on them, which lessens rounding."""
        rows = rows.astype(self.dtype, copy=False)
        sample = rows[:: 1 + rows.shape[0] // 16]
        centre = np.asarray(sample.mean(axis=0, dtype=np.float64)).ravel()
        return replace(self.similarity, centre=centre).formula(rows)

    def search(
        self, queries: Indices, targets: Indices, count: int, *, far: bool = False
    ) -> tuple[Indices, Floats]:
        """Return `count` similar targets for each query, the best first, and their similarities.

        `queries` and `targets` are row numbers of X, and the result has positions in `targets`.
        The similarities are in float64, so that those of very near rows differ from 1. Set `far`
        if queries may lie where no target does, which takes a wider search.
        """
        count = min(count, len(targets))
        neighbours: Any = np.empty((len(queries), count), np.int32)
        similarities = np.empty((len(queries), count))

        def search_block(block: _Block) -> None:
            # A row that is both a query and a target enters the formula once.
            both = np.append(queries[block.queries], targets[block.targets])
            rows, places = np.unique(both, return_inverse=True)
            query_places, target_places = np.split(places, [len(block.queries)])
            formula = self.formula(self.X[rows])
            operand = formula.operand(target_places)

            for strip in slices(len(block.queries), max(64, 2**18 // len(block.targets))):
                columns, values = formula.top(query_places[strip], operand, count)
                neighbours[block.queries[strip]] = block.targets[columns]
                similarities[block.queries[strip]] = values

        run_tasks(search_block, self._blocks(queries, targets, count, far), "Neighbours")
        return neighbours, similarities

    def cover(self, queries: Indices, targets: Indices) -> Floats:
        """Return each query's similarity to its most similar target, or 0 if there is none."""
        if not len(queries) or not len(targets):
            return np.zeros(len(queries))
        _, similarities = self.search(queries, targets, 1, far=True)
        return similarities[:, 0]

    def _blocks(self, queries: Indices, targets: Indices, count: int, far: bool) -> list[_Block]:
        """Return the parts of the kernel to compute, so that most pairs need not be.

        Each query is in exactly one block, with the targets that are likely to be its nearest.
        """
        few_targets = len(targets) <= max(_MAX_DIRECT_TARGETS, 16 * count)
        affordable = (
            len(targets) <= _MAX_TARGETS_PER_BLOCK
            or len(queries) * len(targets) <= _MAX_DIRECT_FAR_PAIRS
        )
        if few_targets or (far and affordable):  # compare all pairs, which is exact
            return _split_queries(_Block(np.arange(len(queries)), np.arange(len(targets))))

        query_points = self._points_of(queries)
        if far:
            return _blocks_by_query_cluster(query_points, self._points_of(targets))
        target_points = query_points if targets is queries else self._points_of(targets)
        return _blocks_by_target_cluster(query_points, target_points, count, targets is queries)

    def _points_of(self, rows: Indices) -> Floats:
        """Return the points of some rows. If those are all the rows, they must be in order."""
        return self.points if len(rows) == len(self.points) else self.points[rows]


def _blocks_by_target_cluster(
    query_points: Floats, target_points: Floats, count: int, same_rows: bool
) -> list[_Block]:
    """Return blocks in which a query meets the targets in and around its nearest cluster of them.

    That suits queries which lie among the targets.
    """
    # A cluster needs enough targets to choose from, and enough queries to be worth a block.
    n_targets = len(target_points)
    size_for_queries = _ROWS_PER_CLUSTER * n_targets // len(query_points)
    size = max(4 * count, int(np.clip(size_for_queries, 64, _ROWS_PER_CLUSTER)))
    centres = _rough_centres(target_points, n_targets // size)

    # A query near a border has neighbours across it. So each target is offered to several
    # clusters, while each query belongs to one.
    offered_to, _ = nearest_centres(target_points, centres, _CLUSTERS_PER_TARGET)
    offers = positions_by_label(offered_to.ravel(), len(centres))
    targets_of = [positions // offered_to.shape[1] for positions in offers]
    query_clusters = offered_to[:, 0] if same_rows else nearest_centre(query_points, centres)

    blocks = []
    max_targets = max(_MAX_TARGETS_PER_BLOCK, 8 * count)
    for cluster, queries in enumerate(positions_by_label(query_clusters, len(centres))):
        if not len(queries):
            continue
        block = _Block(queries, _enough_targets(cluster, centres, targets_of, 2 * count))
        if len(block.targets) <= max_targets:
            blocks += _split_queries(block)
        else:
            blocks += _split_into_windows(block, query_points, target_points, max_targets)
    return blocks


def _enough_targets(
    cluster: int, centres: Floats, targets_of: list[Indices], min_targets: int
) -> Indices:
    """Return a cluster's targets, and if those are too few, the nearest other clusters' too."""
    targets = targets_of[cluster]
    if len(targets) >= min_targets:
        return targets

    squares = np.square(centres - centres[cluster]).sum(axis=1)
    for other in np.argsort(squares, kind="stable").tolist():
        targets = np.union1d(targets, targets_of[other])
        if len(targets) >= min_targets:
            break
    return targets


def _blocks_by_query_cluster(query_points: Floats, target_points: Floats) -> list[_Block]:
    """Return blocks in which a cluster of queries meets the targets nearest to its centre.

    That finds the nearest targets however far away they are.
    """
    n_clusters = 1 + len(query_points) // _ROWS_PER_CLUSTER
    centres = _rough_centres(query_points, n_clusters)
    queries_of = positions_by_label(nearest_centre(query_points, centres), n_clusters)

    # The targets t that are nearest to a centre c have the greatest c·t - |t|² / 2.
    half_norms = squared_norms(target_points) / 2

    def nearest_targets(part: slice) -> list[Indices]:
        products = centres[part] @ target_points.T
        return [greatest(row - half_norms, _MAX_TARGETS_PER_BLOCK) for row in products]

    targets_of = chain.from_iterable(run_tasks(nearest_targets, slices(n_clusters, 16)))
    pairs = zip(queries_of, targets_of, strict=True)
    return [_Block(queries, targets) for queries, targets in pairs if len(queries)]


def _rough_centres(points: Floats, n_centres: int) -> Floats:
    """Return k-means centres from a few steps on a sample."""
    sample = np.random.default_rng(0).permutation(len(points))[: 32 * n_centres]
    return k_means(points[sample], n_centres, n_steps=4)


def _split_queries(block: _Block) -> list[_Block]:
    """Return blocks that share the queries between them, each with all the targets."""
    parts = slices(len(block.queries), _MAX_QUERIES_PER_BLOCK)
    return [_Block(block.queries[part], block.targets) for part in parts]


def _split_into_windows(
    block: _Block, query_points: Floats, target_points: Floats, width: int
) -> list[_Block]:
    """Return blocks of `width` targets each, in place of one that has too many."""
    # Line up both the queries and the targets along the coordinate that varies most.
    sample = block.targets[:: 1 + len(block.targets) // 256]
    axis = target_points[sample].var(axis=0).argmax()
    queries = block.queries[np.argsort(query_points[block.queries, axis], kind="stable")]
    targets = block.targets[np.argsort(target_points[block.targets, axis], kind="stable")]
    coordinates = target_points[targets, axis]

    # Each stretch of queries gets the window of targets around its middle.
    blocks = []
    for part in slices(len(queries), _QUERIES_PER_WINDOW):
        middle_query = queries[(part.start + part.stop) // 2]
        middle = np.searchsorted(coordinates, query_points[middle_query, axis])
        start = int(np.clip(middle - width // 2, 0, len(targets) - width))
        blocks.append(_Block(queries[part], targets[start : start + width]))
    return blocks


def neighbours_with_self(near: NearRows, rows: Indices, count: int) -> tuple[Indices, Floats]:
    """Return `NearRows.search` among `rows`, each of which is sure to be its own neighbour."""
    neighbours, similarities = near.search(rows, rows, count)

    # A row can miss itself, as when it has many copies. It then goes first, and the last drops out.
    is_self = neighbours == np.arange(len(rows))[:, None]
    missed = np.flatnonzero(~is_self.any(axis=1))
    if len(missed):
        formula = near.formula(near.X[rows[missed]])
        neighbours[missed, 1:] = neighbours[missed, :-1]
        neighbours[missed, 0] = missed
        similarities[missed, 1:] = similarities[missed, :-1]
        similarities[missed, 0] = formula.diagonal(np.arange(len(missed)))
    return neighbours, similarities


def exact_neighbours(formula: Any, count: int) -> tuple[Indices, Floats]:
    """Return the `count` rows that stand best for each row, itself first, and how well they do."""
    n = formula.n
    all_rows = np.arange(n)
    neighbours = np.empty((n, count), np.intp)
    similarities = np.empty((n, count), formula.dtype)

    # Column j of a kernel says how well each row stands for row j.
    transposed = formula.transposed()
    operand = transposed.operand(all_rows)

    def search_strip(part: slice) -> None:
        strip = transposed.block(all_rows[part], operand)

        # A row comes first among its own neighbours, even if another is more similar to it.
        diagonal = (np.arange(len(strip)), all_rows[part])
        own_similarities = strip[diagonal]
        strip[diagonal] = np.inf
        neighbours[part], similarities[part] = top_entries(strip, count)
        similarities[part, 0] = own_similarities

    rows_per_strip = int(np.clip(2**20 // n, 32, 256))
    run_tasks(search_strip, slices(n, rows_per_strip), "Neighbours")
    return neighbours, similarities


def require_graph_memory(n: int, n_neighbors: int) -> None:
    """Refuse a graph that cannot fit in memory."""
    require_memory(
        n * (n_neighbors + 1) * _BYTES_PER_ENTRY,
        f"A graph of {n:,} rows with n_neighbors={n_neighbors:,}",
        "Lower n_neighbors, or leave it None, which stores no graph.",
    )


def graph_of(neighbours: Indices, similarities: Floats) -> Matrix:
    """Return the sparse kernel whose column j has `similarities[j]` in the rows `neighbours[j]`.

    Negative similarities are set to 0 in place, which saves a copy of the graph.
    """
    n, count = neighbours.shape
    np.maximum(similarities, 0, out=similarities)
    entries = (similarities.ravel(), neighbours.ravel(), np.arange(n + 1) * count)
    return sparse.csc_matrix(entries, shape=(n, n)).tocsr()
