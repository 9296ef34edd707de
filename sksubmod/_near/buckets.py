"""Cut the map into runs of near rows, all of one size give or take a row."""

from collections.abc import Iterator

import numpy as np

from sksubmod._utils.linalg import spread_rows
from sksubmod._utils.types import Floats, Indices, Mask


def halved(points: Floats, n_runs: int, most_rows: int) -> Iterator[tuple[Indices, int]]:
    """Regions of at most `most_rows` rows or one run, and the number of runs in each."""
    waiting = [(np.arange(len(points)), n_runs)]
    while waiting:
        rows, count = waiting.pop()
        if len(rows) <= most_rows or count == 1:
            yield rows, count
            continue
        some = points[rows[spread_rows(len(rows), 2048)]]
        widest = np.linalg.eigh(np.atleast_2d(np.cov(some.T)))[1][:, -1].astype(points.dtype)
        cut = len(rows) * (count // 2) // count
        rows = rows[(points[rows] @ widest).argpartition(cut)]
        waiting += [(rows[cut:], count - count // 2), (rows[:cut], count // 2)]


def buckets_of(points: Floats, n_runs: int) -> Indices:
    """A row of positions for each run, in which a short run repeats its last.

    All the pieces of one depth are halved at once, each along its own widest direction.
    """
    n, order, firsts = len(points), np.arange(len(points)), np.array([0, n_runs])
    while len(firsts) <= n_runs:
        starts = firsts * n // n_runs
        places, real = _padded(starts)
        pieces = points.take(order.take(places), axis=0)
        pieces -= np.full((1, places.shape[1]), 1 / places.shape[1], points.dtype) @ pieces
        farthest = np.einsum("ijk,ijk->ij", pieces, pieces).argmax(axis=1)
        keys = pieces @ pieces[np.arange(len(pieces)), farthest, :, None]
        for _ in range(2):  # power iteration, from the farthest row
            keys /= abs(keys).max(axis=1, keepdims=True) + np.float32(1e-30)
            keys = pieces @ (pieces.transpose(0, 2, 1) @ keys)
        ranks = np.where(real, keys[:, :, 0], np.inf).argsort(axis=1)
        order = order.take((ranks + starts[:-1, None])[real])
        wide = np.flatnonzero(np.diff(firsts) > 1)
        firsts = np.insert(firsts, wide + 1, (firsts[wide] + firsts[wide + 1]) // 2)
    return order[_padded(firsts * n // n_runs)[0]]


def _padded(starts: Indices) -> tuple[Indices, Mask]:
    lengths = np.diff(starts)[:, None]
    steps = np.arange(lengths.max())
    return starts[:-1, None] + np.minimum(steps, lengths - 1), steps < lengths
