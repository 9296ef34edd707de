"""A large miniature: one row from each run of near rows, so chosen that their errors cancel.

The errors are those of the column means, and of the kernel's mean: from afar in Nyström features,
and among neighbouring runs exactly.
"""

from typing import Any

import numpy as np

from sksubmod._engine.search import Instance
from sksubmod._engine.shortcuts.shortlist import on_shortlist, random_candidates, special_rows
from sksubmod._engine.task import Outcome
from sksubmod._near.buckets import buckets_of, halved
from sksubmod._near.features import NystromFeatures
from sksubmod._near.neighbours import NearRows
from sksubmod._utils.progress import progress
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._result import Run
from sksubmod.algorithms._solution import Solution

_ROWS_PER_PATCH = 256
_MAX_OPTIONS = 32  # the rows of a run that are tried
_ROWS_PER_REGION = 2**15
_SWEEPS = 2


def from_random_shortlist(instance: Instance) -> Outcome:
    """Search among random rows, since any of those are good candidates for a miniature."""
    task, X, rows, reference, _, facts = instance
    rows = rows.affordable()
    some = random_candidates(rows, max(len(reference.rows), 4 * facts.n_picks))
    listed = np.union1d(some, special_rows(rows, facts.n_picks))
    solution = on_shortlist(task, X, rows, reference, listed)
    return Outcome(solution, len(reference.rows), "shortlist")


def from_buckets(instance: Instance) -> Outcome:
    """Pick `rows.size` rows. Their gains are estimates, from the features."""
    task, X, rows, *_ = instance
    near, n, size = NearRows(task.similarity, X), X.shape[0], rows.size or 0
    features_of, picks, chosen = NystromFeatures(near), [], []
    error: Any = 0.0  # the picks' sum less their share of all rows', carried from region to region
    total: Any = 0.0
    with progress("Picks", None) as tick:
        for region, n_runs in halved(near.points, size, _ROWS_PER_REGION):
            runs = region[buckets_of(near.points[region], n_runs)]
            features = features_of(runs.ravel()).reshape(*runs.shape, -1)
            sums = features.sum(axis=(0, 1), dtype=float)
            sums -= features[runs[:, -1] == runs[:, -2], -1].sum(axis=0, dtype=float)
            stride = -(-runs.shape[1] // _MAX_OPTIONS)
            runs, features = runs[:, ::stride], np.ascontiguousarray(features[:, ::stride])
            patch_rows = runs.shape[1] * max(1, _ROWS_PER_PATCH // runs.shape[1])
            by_row = features.reshape(runs.size, -1)
            missed = features_of.residual_blocks(runs.ravel(), by_row, patch_rows)
            places, error = _cancel(features, missed, error - sums * size / n)
            picks.append(runs[np.arange(n_runs), places])
            chosen.append(features[np.arange(n_runs), places, : features_of.n_kernel])
            total += sums[: features_of.n_kernel]
            tick()

    order = np.argsort(np.arange(size) * (5**0.5 - 1) / 2 % 1)  # so that any first few are spread
    own, lam, turns = np.concatenate(chosen)[order], task.objective.balanced_lam, np.arange(size)
    pairs, before = np.empty(size), np.zeros(own.shape[1])
    for part in slices(size, 256):
        pairs[part] = own[part] @ before + np.tril(own[part] @ own[part].T, -1).sum(axis=1)
        before += own[part].sum(axis=0)
    gains = (
        own @ total - lam * (2 * pairs + 1) + features_of.mean_residual() * (n - 2 * lam * turns)
    )
    gains *= sum(task.objective.terms.values())
    records = (Run("buckets", float(gains.sum()), size, _SWEEPS * n, 0),)
    indices = np.concatenate(picks)[order]
    return Outcome(
        Solution(indices, gains, records[0].value, 0.0, indices[:0], records, frozenset()),
        n,
        "buckets",
    )


def _cancel(features: Floats, missed: list[Floats], start: Floats) -> tuple[Indices, Floats]:
    """A place in each run, such that their features and `start` add up to little; and that sum.

    `missed` has what the features miss of the kernel within each patch of runs. It counts too.
    """
    n_runs, length, _ = features.shape
    means, halves = features.mean(axis=1), np.einsum("ijk,ijk->ij", features, features) / 2
    error = (start + means.sum(axis=0, dtype=float)).astype(np.float32)
    # An unsettled run counts as its mean. `rises` says how taking a place alters others' costs.
    costs, rises = halves.ravel(), []
    spans = slices(len(costs), len(missed[0]))
    for span, block in zip(spans, missed, strict=True):
        by_run = block.reshape(-1, length, len(block))
        own = np.arange(len(by_run))
        inner = by_run.reshape(len(own), length, len(own), length)[own, :, own]
        costs[span] += block.diagonal() / 2 - inner.mean(axis=2).ravel()
        by_run -= by_run.mean(axis=1, keepdims=True)
        by_run.reshape(len(own), length, len(own), length)[own, :, own] = 0
        rises += [(costs[span], each) for each in by_run]
    held, places = list(means), [-1] * n_runs
    turns = np.random.default_rng(0).permutation(n_runs).tolist()
    for _ in range(_SWEEPS):
        for run in turns:
            error -= held[run]
            options, before = features[run], places[run]
            place = (options.dot(error) + halves[run]).argmin()
            if place != before:
                patch, rise = rises[run]
                patch += rise[place] if before < 0 else rise[place] - rise[before]
                places[run], held[run] = place, options[place]
            error += held[run]
    return np.array(places), error
