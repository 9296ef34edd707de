"""The greatest few entries in each row of a block."""

import numpy as np

from sksubmod._utils.types import Floats, Indices


def top_entries(block: Floats, count: int) -> tuple[Indices, Floats]:
    """Their columns and values, greatest first, and the lowest column first among ties."""
    n_rows, width = block.shape
    if count <= 4:
        return _by_maxima(block.copy() if count > 1 else block, count)
    if (n_slabs := min(16, width // (4 * count))) < 2:
        columns = np.argsort(-block, axis=1, kind="stable")[:, :count]
        return columns, np.take_along_axis(block, columns, axis=1)

    # The count-th greatest of some of a row's entries is a safe floor, and few entries reach it.
    span = width // n_slabs
    maxima = block[:, : span * n_slabs].reshape(n_rows, n_slabs, span).max(axis=1)
    maxima.partition(-count, axis=1)
    flat = np.flatnonzero(block >= maxima[:, -count, None])
    offsets = np.searchsorted(flat, np.arange(n_rows + 1) * width)
    lengths = np.diff(offsets)
    slots = np.arange(min(int(lengths.max()), 3 * count))
    found = flat.take(offsets[:-1, None] + slots, mode="clip")
    losses = np.where(slots < lengths[:, None], -block.ravel().take(found), np.inf)
    order = np.argsort(losses, axis=1, kind="stable")[:, :count]
    found = np.take_along_axis(found, order, axis=1)
    for row in np.flatnonzero(lengths > len(slots)).tolist():  # many ties
        own = flat[offsets[row] : offsets[row + 1]]
        found[row] = own[np.argsort(-block.ravel().take(own), kind="stable")[:count]]
    return found - np.arange(n_rows)[:, None] * width, block.ravel().take(found)


def _by_maxima(block: Floats, count: int) -> tuple[Indices, Floats]:
    each = np.arange(len(block))
    columns = np.empty((len(block), count), np.intp)
    values = np.empty((len(block), count), block.dtype)
    for rank in range(count):
        best = columns[:, rank] = block.argmax(axis=1)
        values[:, rank] = block[each, best]
        if rank + 1 < count:
            block[each, best] = -np.inf
    return columns, values
