"""Share out the picks among the cells of `within`, in proportion to their weights."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from sksubmod._engine.row_facts import RowFacts
from sksubmod._utils.linalg import ranks_within
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Indices, Mask
from sksubmod.constraints._base import LimitState


def seats_by_cell(rows: RowFacts, usable: Mask) -> Indices:
    """The counts of an allowed set of `usable` rows that is as near to the cells' shares as can be.

    The cells take turns in the order of the largest remainder, and a cell with no seat goes first.
    """
    assert rows.strata is not None
    n_cells, ground, constraint = rows.strata.max() + 1, np.flatnonzero(usable), rows.constraint
    held = np.bincount(rows.strata[rows.fixed], minlength=n_cells)
    totals, cells = np.bincount(rows.strata, rows.weights), rows.strata[ground]
    size = min(constraint.max_size, len(ground))
    share = ((size + held.sum()) * totals / totals.sum()).round(9)[cells] + 1e-12
    lots = np.random.default_rng(0).random(len(ground))
    turn = held[cells] + ranks_within(
        cells, np.lexsort((lots, constraint.cost_shares()[ground].sum(axis=1)))
    )
    last = np.where(turn > 0, 3, 2) - (share - turn)
    late = np.where(share - turn > 1e-9, last, 3 + (turn + 0.5) / share)
    order = ground[np.argsort(np.where(turn + 1 <= share, (turn + 1) / share, late), kind="stable")]
    A, b = constraint.inequalities()
    chosen = order[:size]
    if (A @ np.bincount(chosen, minlength=len(usable)) > b).any():
        chosen = np.fromiter(islice(_in_turn(constraint.start(), order), size), np.intp)
    return np.bincount(rows.strata[chosen], minlength=n_cells)


def _in_turn(limits: LimitState, order: Indices) -> Iterator[int]:
    for part in slices(len(order), 1024):
        for row in order[part][limits.screen(order[part])].tolist():
            if limits.screen(np.array([row]))[0] and limits.admits(row):
                limits.add(row)
                yield row
