"""A large miniature: one row from each run of near rows, so chosen that their errors cancel.

The errors are those of the column means, and of the kernel's mean: from afar in Nyström features,
and among neighbouring runs exactly.
"""

from typing import Any

import numpy as np

from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.task import Outcome, Task
from sksubmod._near.buckets import buckets_of, halved
from sksubmod._near.clusters import k_means, nearest_centres
from sksubmod._near.neighbours import NearRows
from sksubmod._utils.linalg import dense, inverse, stack_rows
from sksubmod._utils.progress import progress
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.algorithms._result import Run
from sksubmod.algorithms._solution import Solution
from sksubmod.kernels._moments import column_moments

_MIN_PICKS = 513
_LANDMARKS = 150
_COLUMN_WEIGHT = 0.6  # their length beside the kernel's features, whose length is up to 1
_ROWS_PER_PATCH = 256
_MAX_OPTIONS = 32  # the rows of a run that are tried
_MIN_EIGENVALUE = 1e-5  # of the greatest
_MAX_COLUMNS = 128  # more are matched on the map
_ROWS_PER_REGION = 2**15
_SWEEPS = 2


def suits_runs(task: Task, rows: RowFacts, weights: Floats) -> bool:
    """Whether there are many picks, and all the rows are alike to the limits and the objective."""
    free = len(rows.constraint.parts()) == 1 and not rows.constraint.has_minimums
    plain = rows.candidates.all() and (weights == 1).all() and not task.objective.bonus(rows).any()
    many = _MIN_PICKS <= (rows.size or 0) < len(weights)
    return bool(
        free and plain and many and task.similarity.local and not task.settings.min_distance
    )


class _Features:
    """Nyström features, and then the standardised columns."""

    def __init__(self, near: NearRows) -> None:
        self._near, n = near, near.X.shape[0]
        sample = np.random.default_rng(0).permutation(n)[: 8 * _LANDMARKS]
        centres = k_means(near.points[sample], _LANDMARKS, 2)
        self._landmarks = near.X[
            np.unique(sample[nearest_centres(centres, near.points[sample])[0]])
        ]
        spectrum, axes = np.linalg.eigh(
            self._against(self._landmarks, self._landmarks).astype(float)
        )
        kept = spectrum > _MIN_EIGENVALUE * spectrum[-1]
        self._whitening = (axes[:, kept] / np.sqrt(spectrum[kept])).astype(np.float32)
        self.n_kernel = int(kept.sum())
        self._columns = near.X if near.X.shape[1] <= _MAX_COLUMNS else near.points
        moments = column_moments(self._columns)
        self._mean = moments.mean
        self._scale = _COLUMN_WEIGHT * inverse(np.sqrt(moments.variance * len(moments.mean)))
        first, second = sample[:512], sample[512:1024]
        products = self(first)[:, : self.n_kernel] @ self(second)[:, : self.n_kernel].T
        self.missed = float((self._against(near.X[first], near.X[second]) - products).mean())

    def _against(self, rows: Matrix, others: Matrix) -> Floats:
        formula, n = self._near.formula(stack_rows([rows, others])), rows.shape[0]
        return formula.block(np.arange(n), formula.operand(np.arange(n, formula.n)))

    def missed_in(self, runs: Indices, features: Floats) -> list[Floats]:
        """The kernel less the features' products, within each patch of neighbouring runs."""
        formula, length = self._near.formula(self._near.X[runs.ravel()]), runs.shape[1]
        own = features.reshape(runs.size, -1)[:, : self.n_kernel]

        def work(part: slice) -> Floats:
            rows = np.arange(part.start, part.stop)
            block = formula.block(rows, formula.operand(rows)).astype(np.float32, copy=False)
            return block - own[part] @ own[part].T

        return run_tasks(work, slices(runs.size, length * max(1, _ROWS_PER_PATCH // length)))

    def __call__(self, rows: Indices) -> Floats:
        features = np.empty((len(rows), self.n_kernel + len(self._mean)), np.float32)

        def work(part: slice) -> None:
            block = self._against(self._near.X[rows[part]], self._landmarks)
            features[part, : self.n_kernel] = block.astype(np.float32, copy=False) @ self._whitening
            columns = dense(self._columns[rows[part]])
            features[part, self.n_kernel :] = (columns - self._mean) * self._scale

        run_tasks(work, slices(len(rows), 1024))
        return features


def one_from_each_run(task: Task, X: Matrix, rows: RowFacts) -> Outcome:
    """Pick `rows.size` rows. Their gains are estimates, from the features."""
    near, n, size = NearRows(task.similarity, X), X.shape[0], rows.size or 0
    features_of, picks, chosen = _Features(near), [], []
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
            places, error = _cancel(
                features, features_of.missed_in(runs, features), error - sums * size / n
            )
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
    gains = own @ total - lam * (2 * pairs + 1) + features_of.missed * (n - 2 * lam * turns)
    gains *= sum(task.objective.terms.values())
    records = (Run("runs", float(gains.sum()), size, _SWEEPS * n, 0),)
    indices = np.concatenate(picks)[order]
    return Outcome(
        Solution(indices, gains, records[0].value, 0.0, indices[:0], records, frozenset()),
        n,
        "shortlist",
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
