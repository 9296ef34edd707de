"""Improve the picks of a shortcut by moving each to a better row of its own cluster.

A shortcut chose them among a few candidates, or judged them on a sample. The polish judges on all
the rows, in alternating steps as k-medoids does: assign each row to its nearest pick, and then move
each pick to the row that stands best for its cluster. Only a few central rows are tried.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._engine.row_facts import RowFacts
from sksubmod._near.neighbours import NearRows
from sksubmod._near.top import top_entries
from sksubmod._utils.linalg import inverse, stack_rows, unit_rows
from sksubmod._utils.progress import progress
from sksubmod._utils.threads import run_tasks
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints._spacing import Spacing

_MAX_STEPS = 6
_MIN_PROGRESS = 1e-3  # as a share of the value, for another step
_TRIALS = 12  # the rows of a cluster that are tried in place of its pick
_TRIALS_IN_SAMPLE = 3
_ROWS_PER_TASK = 2048
_MAX_CLUSTERS_PER_TASK = 16
_MAX_ROWS_PER_CLUSTER = 2**15  # a larger one is sampled, which bounds the memory of a task


def polish(
    near: NearRows,
    rows: RowFacts,
    picks: Indices,
    baseline: Floats,
    weights: Floats,
    bonus: Floats,
    spacing: Spacing | None = None,
    far: bool = False,
    n_steps: int | None = None,
) -> Indices:
    """Return the picks after their moves, each in the place of the pick that it replaces.

    A pick gives way only to a row of the same groups that costs no more, so all limits still hold.

    For each row, `baseline` is its similarity to its nearest fixed row, `weights` is how much it
    counts, and `bonus` is what picking it adds by itself. `spacing` is any least distance, and
    `far` is as in `NearRows.search`. With `n_steps`, the rows are a small sample, on which exactly
    so many quick steps are taken.
    """
    costs = rows.constraint.cost_shares()
    patterns = rows.constraint.patterns()
    n_trials = _TRIALS_IN_SAMPLE if n_steps else _TRIALS

    for _ in range(n_steps or _MAX_STEPS):
        clusters, similarities = _assign(near, picks, far)

        # A row may replace the pick of its cluster only if that can break no limit.
        own_pick = picks[clusters]
        eligible = rows.candidates & (costs <= costs[own_pick]).all(axis=1)
        if patterns is not None:
            eligible &= patterns == patterns[own_pick]

        # Rows that a fixed row serves better have no say. They go to one last, idle cluster.
        served = similarities < baseline
        served[picks] = False
        clusters[served] = len(picks)

        # The best row of a cluster lies near its mean, in which RBF weighs the near rows more.
        mean_weights = weights if near.similarity.gamma is None else weights * similarities

        step = _Step(near, picks, clusters, eligible, weights, mean_weights, bonus, n_trials)
        moved, gain = step.run(in_threads=not n_steps)
        picks = _keep_apart(spacing, picks, moved) if spacing else moved

        value = weights @ (similarities - baseline).clip(0)
        if not n_steps and gain <= _MIN_PROGRESS * value:
            break
    return picks


def _assign(near: NearRows, picks: Indices, far: bool) -> tuple[Indices, Floats]:
    """Return for each row the position in `picks` of its nearest pick, and their similarity."""
    # In sorted order, ties go to the lowest row number, wherever that stands among the picks.
    order = np.argsort(picks)
    nearest, similarities = near.search(np.arange(near.X.shape[0]), picks[order], 1, far=far)
    clusters = order[nearest[:, 0]]

    # A pick is in its own cluster, even if another pick is a copy of it.
    clusters[picks] = np.arange(len(picks))
    return clusters, similarities[:, 0]


def _keep_apart(spacing: Spacing, picks: Indices, moved: Indices) -> Indices:
    """Return `moved`, less the moves that come too close to another pick or to a fixed row."""
    kept = picks.copy()
    changed = np.flatnonzero(moved != picks)
    clear_of_fixed_rows = spacing.start().feasible(moved[changed])

    # One at a time, as two moves that are each allowed may clash.
    for position in changed[clear_of_fixed_rows].tolist():
        row = int(moved[position])
        clashes = np.delete(spacing.too_close(kept, row), position)
        if not clashes.any():
            kept[position] = row
    return kept


@dataclass(frozen=True, eq=False)
class _Step:
    """One move of every pick, with the clusters held fixed. Cluster i is that of `picks[i]`."""

    near: NearRows
    picks: Indices
    clusters: Indices  # this and the next four have an entry for each row
    eligible: Mask
    weights: Floats
    mean_weights: Floats
    bonus: Floats
    n_trials: int

    def run(self, in_threads: bool) -> tuple[Indices, float]:
        """Return the best row of each cluster, and what those gain over the picks in all."""
        # The rows of cluster i are by_cluster[starts[i] : starts[i + 1]].
        narrow = self.clusters.astype(np.min_scalar_type(self.clusters.max()))  # sorts faster
        by_cluster = np.argsort(narrow, kind="stable")
        starts = np.append(0, np.bincount(self.clusters).cumsum())

        def improve(batch: slice) -> tuple[Indices, float]:
            return self._best_rows(batch, by_cluster[starts[batch.start] : starts[batch.stop]])

        if in_threads:
            results = run_tasks(improve, self._batches(starts), "Polish")
        else:
            with progress("Polish", 1) as tick:
                results = [improve(batch) for batch in self._batches(starts)]
                tick()
        best_rows, gains = zip(*results, strict=True)
        return np.concatenate(best_rows), sum(gains)

    def _batches(self, starts: Indices) -> list[slice]:
        """Return ranges of clusters, in which small ones share the cost of one formula."""
        bounds = [0]
        while bounds[-1] < len(self.picks):
            first = bounds[-1]
            stop = int(np.searchsorted(starts, starts[first] + _ROWS_PER_TASK)) - 1
            stop = max(stop, first + 1)
            bounds.append(min(stop, first + _MAX_CLUSTERS_PER_TASK, len(self.picks)))
        return [slice(first, stop) for first, stop in pairwise(bounds)]

    def _best_rows(self, batch: slice, rows: Indices) -> tuple[Indices, float]:
        """Return the best row of each cluster in `batch`, whose rows are `rows`, and the gain."""
        picks = self.picks[batch]
        stride = 1 + len(rows) // _MAX_ROWS_PER_CLUSTER
        rows = np.sort(rows) if stride == 1 else np.union1d(rows[::stride], picks)

        # From here on, rows are numbered within `rows`, and clusters within the batch.
        n = len(rows)
        clusters = self.clusters[rows] - batch.start
        is_member = clusters == np.arange(len(picks))[:, None]
        formula = self._formula_with_means(rows, clusters)
        operand = formula.operand(np.arange(n))

        # Try the present pick first, and then the eligible rows that are most like the mean.
        # Where there are too few of those, the present pick fills the gaps.
        like_mean = formula.block(np.arange(n, formula.n), operand)
        like_mean = np.where(is_member & self.eligible[rows], like_mean, -1)
        central, likeness = top_entries(like_mean, min(self.n_trials, n))
        present = np.searchsorted(rows, picks)[:, None]
        trials = np.hstack([present, np.where(likeness >= 0, central, present)])

        # A trial's value is its weighted similarity to the rows of its cluster, and its bonus.
        block = formula.block(trials.ravel(), operand).reshape(*trials.shape, n)
        member_weights = (is_member * self.weights[rows] * stride).astype(block.dtype)
        covers = (block @ member_weights[:, :, None])[:, :, 0].astype(np.float64)
        values = covers + self.bonus[rows[trials]]

        # The present pick stays unless another row is better by more than rounding.
        values[:, 0] += 4 * formula.entry_error * covers[:, 0]
        winners = trials[np.arange(len(picks)), values.argmax(axis=1)]
        gain = (values.max(axis=1) - values[:, 0]).sum()
        return rows[winners], float(gain)

    def _formula_with_means(self, rows: Indices, clusters: Indices) -> Any:
        """Return the kernel on `rows`, followed by the weighted mean of each of their clusters."""
        X: Matrix = self.near.X[rows]
        if self.near.similarity.distance.ignores_length:
            X = unit_rows(X)

        weights = self.mean_weights[rows]
        totals: Any = np.bincount(clusters, weights)
        shares = weights * inverse(totals)[clusters]
        averaging = sparse.csc_matrix((shares.astype(X.dtype), clusters, np.arange(len(rows) + 1)))
        return self.near.formula(stack_rows([X, averaging @ X]))
