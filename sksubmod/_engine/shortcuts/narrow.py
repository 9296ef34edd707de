"""Few picks from a narrow table. In few columns, samples do as well as all the rows."""

import numpy as np

from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.shortcuts.polish import polish
from sksubmod._engine.task import Task
from sksubmod._near.buckets import buckets_of
from sksubmod._near.neighbours import NearRows
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels._matrix import Reference

_MAX_COLUMNS = 12
_MIN_ROWS, _ROWS_PER_PICK = 5000, 50  # of the reference
_POLISHES = (100, 3), (400, 1)  # rows per pick, and steps


def is_narrow(task: Task, near: NearRows, rows: RowFacts, weights: Floats) -> bool:
    """Whether the columns are few, and only its place makes a row worth picking."""
    limits, settings = rows.constraint, task.settings
    free = limits.patterns() is None and not limits.cost_shares().size and not settings.min_distance
    alike = rows.relevance is None and rows.candidates.all() and (weights == 1).all()
    usual = settings.n_reference == "auto" and not settings.search.refine
    return bool(near.X.shape[1] <= _MAX_COLUMNS and free and alike and usual)


def condensed(reference: Reference, points: Floats, n_picks: int) -> Reference:
    """One row for each run of near rows."""
    if len(reference.rows) < 2 * (size := max(_MIN_ROWS, _ROWS_PER_PICK * n_picks)):
        return reference
    runs = buckets_of(points[reference.rows], size)
    turns = np.random.default_rng(0).integers(len(reference.rows) // size, size=size)
    rows = np.sort(reference.rows[runs[np.arange(size), turns]])
    return Reference(rows, reference.scale * len(reference.rows) / size, None, True)


def polish_on_samples(near: NearRows, rows: RowFacts, picks: Indices) -> Indices:
    """Most of the way on a small sample, and the last step on a larger one."""
    n, rng = len(rows.candidates), np.random.default_rng(0)
    for per_pick, n_steps in _POLISHES:
        drawn = rng.random(n, np.float32) < per_pick * len(picks) / n
        drawn[picks] = True
        some = np.flatnonzero(drawn)
        part, zeros = NearRows(near.similarity, near.X[some]), np.zeros(len(some))
        own = some.searchsorted(picks)
        picks = some[
            polish(part, rows.alone(some, None), own, zeros, zeros + 1, zeros, n_steps=n_steps)
        ]
    return picks
