"""One pass over some rows of a formula, tile by tile."""

from collections.abc import Callable

import numpy as np

from sksubmod._utils.progress import progress
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels._formula import TILE, Formula

_TILES_PER_TASK = 4
_TASKS_AT_ONCE = 512  # bounds the memory of the partial sums that wait to be added

Encoder = Callable[[Floats], np.ndarray]


def column_order(formula: Formula, rows: Indices, reference: Indices) -> Indices:
    """The positions in `reference`, ordered so that `sweep` can make use of symmetry."""
    if formula.symmetric and len(reference) == formula.n:
        others = np.ones(formula.n, dtype=bool)
        others[rows] = False
        if np.count_nonzero(others) + len(rows) == formula.n:  # no row comes twice
            return np.concatenate([rows, np.flatnonzero(others)])
    return np.arange(len(reference))


def sweep(
    formula: Formula,
    rows: Indices,
    columns: Indices,
    weights: Floats,
    out: np.ndarray | None = None,
    encode: Encoder = np.asarray,
) -> Floats:
    """Return the block (rows, columns) times `weights`. With `out`, also write it there, encoded.

    If `rows` come first among the columns of a symmetric formula, the square part is symmetric,
    and each tile above its diagonal also serves for the one below.
    """
    square = formula.symmetric and np.array_equal(rows, columns[: len(rows)])
    n_square = len(rows) if square else 0
    side = TILE if len(rows) > 8 * TILE else TILE // 2  # fewer entries lie on the diagonal

    def work(task: tuple[list[slice], slice]) -> list[tuple[slice, Floats]]:
        tiles, span = task
        operand = formula.operand(columns[span])
        parts: list[tuple[slice, Floats]] = []
        for tile in tiles:
            block = formula.block(rows[tile], operand)
            mirror = span.start < n_square and tile != span
            parts.append((tile, block @ weights[span]))
            if mirror:
                parts.append((span, weights[tile] @ block))
            if out is not None:
                encoded = out[tile, span] = encode(block)
                if mirror:
                    out[span, tile] = encoded.T
        tick()
        return parts

    row_tiles = slices(len(rows), side)
    spans = [(row_tiles[: i + 1], span) for i, span in enumerate(slices(n_square, side))]
    spans += [(row_tiles, slice(i, i + side)) for i in range(n_square, len(columns), side)]
    tasks = [
        (tiles[group], span)
        for tiles, span in reversed(spans)  # long tasks first, so that threads end together
        for group in slices(len(tiles), _TILES_PER_TASK)
    ]
    sums = np.zeros(len(rows))
    with progress("Kernel", len(tasks)) as tick:
        for some in slices(len(tasks), _TASKS_AT_ONCE):
            for parts in run_tasks(work, tasks[some]):
                for where, part in parts:
                    sums[where] += part
    return sums
