"""Find the greatest few entries in each row of a block, with ties broken by column.

`np.argpartition` breaks ties in no set order, and a fit with `n_neighbors` takes far longer
with it as with the filter here.
"""

import numpy as np

from sksubmod._utils.types import Floats, Indices

_MAX_PASSES = 4  # so few entries are found by one pass over the block for each
_MAX_GROUP_SIZE = 16


def top_entries(block: Floats, count: int) -> tuple[Indices, Floats]:
    """Return the columns and the values of each row's `count` greatest entries, greatest first.

    The result is that of a stable sort: among equal entries, the lowest column comes first.
    """
    group_size = min(_MAX_GROUP_SIZE, block.shape[1] // (4 * count))
    if count <= _MAX_PASSES:
        columns = _by_repeated_argmax(block, count)
    elif group_size < 2:  # the rows are too short for a filter to save anything
        columns = np.argsort(-block, axis=1, kind="stable")[:, :count]
    else:
        columns = _by_filter(block, count, group_size)
    return columns, np.take_along_axis(block, columns, axis=1)


def _by_repeated_argmax(block: Floats, count: int) -> Indices:
    """Return the columns of the top entries, by striking out the greatest `count` times."""
    columns = np.empty((len(block), count), np.intp)
    columns[:, 0] = block.argmax(axis=1)
    if count > 1:
        block = block.copy()
    for rank in range(1, count):
        block[np.arange(len(block)), columns[:, rank - 1]] = -np.inf
        columns[:, rank] = block.argmax(axis=1)
    return columns


def _by_filter(block: Floats, count: int, group_size: int) -> Indices:
    """Return the columns of the top entries, by sorting only those that reach a threshold."""
    n_rows, width = block.shape
    entries = block.ravel()

    # Split each row into groups and take their maxima. At least `count` entries reach the
    # count-th greatest of those, and few others do.
    n_groups = width // group_size
    groups = block[:, : n_groups * group_size].reshape(n_rows, group_size, n_groups)
    maxima = groups.max(axis=1)
    maxima.partition(-count, axis=1)
    thresholds = maxima[:, -count, None]

    # The survivors of row i are at the positions survivors[starts[i] : starts[i + 1]] of `entries`.
    survivors = np.flatnonzero(block >= thresholds)
    starts = np.searchsorted(survivors, np.arange(n_rows + 1) * width)
    n_survivors = np.diff(starts)

    # Pad the rows of survivors to one length, so that one call sorts them all.
    slots = np.arange(min(int(n_survivors.max()), 3 * count))
    padded = survivors.take(starts[:-1, None] + slots, mode="clip")
    sort_keys = np.where(slots < n_survivors[:, None], -entries.take(padded), np.inf)
    order = np.argsort(sort_keys, axis=1, kind="stable")[:, :count]
    positions = np.take_along_axis(padded, order, axis=1)

    # A row with many ties has more survivors than that length, and is sorted by itself.
    for row in np.flatnonzero(n_survivors > len(slots)).tolist():
        own = survivors[starts[row] : starts[row + 1]]
        positions[row] = own[np.argsort(-entries.take(own), kind="stable")[:count]]

    return positions - np.arange(n_rows)[:, None] * width
