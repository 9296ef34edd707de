"""Few picks from a table of few columns, where samples do as well as all the rows."""

from dataclasses import replace

import numpy as np

from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.search import Instance
from sksubmod._engine.shortcuts.cover import Cover
from sksubmod._engine.shortcuts.polish import polish
from sksubmod._engine.task import Outcome
from sksubmod._near.buckets import buckets_of
from sksubmod._near.neighbours import NearRows
from sksubmod._utils.linalg import lots
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels._matrix import Reference

_MIN_REFERENCE_ROWS = 5000
_REFERENCE_ROWS_PER_PICK = 50


def on_samples(instance: Instance) -> Outcome:
    """Search as for a shortlist, but list only sampled rows, and polish on samples too."""
    cover = Cover(instance)
    near = cover.near
    n_picks = instance.facts.n_picks

    # In few columns the row nearest to a centre is clearly its best, so one for each is enough.
    reference = _condensed(instance.reference, near.points, n_picks)
    centres = cover.centres(reference)._replace(rows_per_centre=1)
    sampled = replace(cover.rows, candidates=instance.reference.spread_over(near.X.shape[0]) > 0)
    listed = centres.shortlist(near.X, near.points, sampled, n_picks)
    outcome = cover.search_among(listed, reference).outcome

    # Most of the way is made on a small sample, and the last step on a larger one.
    picks = outcome.solution.indices
    if len(picks):
        picks = _polished_on_sample(near, cover.rows, picks, rows_per_pick=100, n_steps=3)
        picks = _polished_on_sample(near, cover.rows, picks, rows_per_pick=400, n_steps=1)
    solution = cover.measure(replace(outcome.solution, indices=picks), None, far=False)
    return outcome._replace(solution=solution)


def _condensed(reference: Reference, points: Floats, n_picks: int) -> Reference:
    """Return a reference of one row from each bucket, which is as good as a far larger one."""
    size = max(_MIN_REFERENCE_ROWS, _REFERENCE_ROWS_PER_PICK * n_picks)
    n_rows = len(reference.rows)
    if n_rows < 2 * size:
        return reference
    buckets = buckets_of(points[reference.rows], size)
    places = np.random.default_rng(0).integers(n_rows // size, size=size)
    chosen = reference.rows[buckets[np.arange(size), places]]
    return Reference(np.sort(chosen), reference.scale * n_rows / size, None, sampled=True)


def _polished_on_sample(
    near: NearRows, rows: RowFacts, picks: Indices, rows_per_pick: int, n_steps: int
) -> Indices:
    """Return the picks after some steps of the polish, on them and a random sample of the rows."""
    n_rows = near.X.shape[0]
    is_drawn = lots(n_rows, draw=n_steps) < rows_per_pick * len(picks) / n_rows
    is_drawn[picks] = True
    sample = np.flatnonzero(is_drawn)

    moved = polish(
        NearRows(near.similarity, near.X[sample]),
        rows.alone(sample, None),
        sample.searchsorted(picks),
        baseline=np.zeros(len(sample)),
        weights=np.ones(len(sample)),
        bonus=np.zeros(len(sample)),
        n_steps=n_steps,
    )
    return sample[moved]
