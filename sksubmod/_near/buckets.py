"""Cut the map into buckets: sets of near rows, all of one size give or take a row.

Both functions halve the rows again and again across their widest direction, as a principal-axis
tree does. Neighbouring leaves of that tree lie near each other, and so do neighbouring buckets.
"""

from collections.abc import Iterator

import numpy as np

from sksubmod._utils.linalg import spread_rows
from sksubmod._utils.types import Floats, Indices, Mask

_ROWS_FOR_AXIS = 2048
_POWER_STEPS = 2


def halved(points: Floats, n_buckets: int, max_rows: int) -> Iterator[tuple[Indices, int]]:
    """Yield regions of near rows, each with its share of the `n_buckets` buckets.

    A region has at most `max_rows` rows, unless it is a single bucket. Working through one
    region at a time bounds the memory that is needed.
    """
    waiting = [(np.arange(len(points)), n_buckets)]
    while waiting:
        rows, n_own = waiting.pop()
        if len(rows) <= max_rows or n_own == 1:
            yield rows, n_own
            continue

        # A sample is enough to find the direction of greatest variance.
        sample = points[rows[spread_rows(len(rows), _ROWS_FOR_AXIS)]]
        _, axes = np.linalg.eigh(np.atleast_2d(np.cov(sample.T)))
        widest = axes[:, -1].astype(points.dtype)

        # Each side gets rows in proportion to its buckets. The lower side comes out first.
        n_lower = n_own // 2
        cut = len(rows) * n_lower // n_own
        rows = rows[np.argpartition(points[rows] @ widest, cut)]
        waiting.append((rows[cut:], n_own - n_lower))
        waiting.append((rows[:cut], n_lower))


def buckets_of(points: Floats, n_buckets: int) -> Indices:
    """Return the positions of each bucket's points, of shape (n_buckets, largest size).

    A bucket that is one short repeats its last position.
    """
    n_points = len(points)
    order = np.arange(n_points)

    # A node of the tree is a stretch of `order`. Node i becomes the buckets from bounds[i] up to
    # bounds[i + 1]. All the nodes of one depth are halved together, which spares a Python loop.
    bounds = np.array([0, n_buckets])
    while len(bounds) <= n_buckets:
        starts = bounds * n_points // n_buckets
        places, is_real = _padded(starts)
        heights = _along_widest_direction(points.take(order.take(places), axis=0))

        # Sort each node by height, with its padding last, where it is dropped.
        ranking = np.where(is_real, heights, np.inf).argsort(axis=1)
        sorted_places = starts[:-1, None] + ranking
        order = order.take(sorted_places[is_real])

        # Cut every node of more than one bucket at its middle bucket.
        divisible = np.flatnonzero(np.diff(bounds) > 1)
        middles = (bounds[divisible] + bounds[divisible + 1]) // 2
        bounds = np.insert(bounds, divisible + 1, middles)

    places, _ = _padded(bounds * n_points // n_buckets)
    return order[places]


def _along_widest_direction(nodes: Floats) -> Floats:
    """Return each point's coordinate along roughly the first principal axis of its own node.

    `nodes` has the shape (n_nodes, n_points, n_coordinates), and is centred in place.
    """
    n_nodes, n_points, _ = nodes.shape

    # A product with equal weights is quicker than `mean` along a middle axis.
    equal_weights = np.full((1, n_points), 1 / n_points, nodes.dtype)
    nodes -= equal_weights @ nodes

    # The point farthest from the mean is a good first guess at the axis.
    farthest = np.einsum("ijk,ijk->ij", nodes, nodes).argmax(axis=1)
    axes = nodes[np.arange(n_nodes), farthest, :, None]
    heights = nodes @ axes

    # Power iteration improves it. Rescaling keeps the heights within the range of float32.
    for _ in range(_POWER_STEPS):
        heights /= abs(heights).max(axis=1, keepdims=True) + np.float32(1e-30)
        axes = nodes.transpose(0, 2, 1) @ heights
        heights = nodes @ axes
    return heights[:, :, 0]


def _padded(starts: Indices) -> tuple[Indices, Mask]:
    """Return the ranges between consecutive `starts` as rows of one length, and what is no padding.

    A short range is padded with its last number.
    """
    lengths = np.diff(starts)[:, None]
    steps = np.arange(lengths.max())
    places = starts[:-1, None] + np.minimum(steps, lengths - 1)
    return places, steps < lengths
