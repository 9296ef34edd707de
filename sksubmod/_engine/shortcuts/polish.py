"""Move each pick to a better row of its own cell, judged on all the rows of that cell."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from sksubmod._engine.row_facts import RowFacts
from sksubmod._near.neighbours import NearRows
from sksubmod._near.top import top_entries
from sksubmod._utils.linalg import inverse, stack_rows, unit_rows
from sksubmod._utils.progress import progress
from sksubmod._utils.threads import run_tasks
from sksubmod._utils.types import Floats, Indices
from sksubmod.constraints._spacing import Spacing

_MAX_STEPS = 6
_MIN_PROGRESS = 1e-3  # of the value, for another step
_TRIALS, _TRIALS_IN_SAMPLE = 12, 3  # the rows of a cell that are tried
_ROWS_PER_TASK = 2048
_MAX_CELLS_PER_TASK = 16
_MAX_ROWS_PER_CELL = 2**15  # bounds the memory of a task


def polish(
    near: NearRows,
    rows: RowFacts,
    picks: Indices,
    held: Floats,
    weights: Floats,
    bonus: Floats,
    spacing: Spacing | None = None,
    far: bool = False,
    n_steps: int | None = None,
) -> Indices:
    """A pick gives way only to a row of the same groups that costs no more, so all limits hold."""
    picks, everyone = picks.copy(), np.arange(len(weights))
    marks, costs = rows.constraint.patterns(), rows.constraint.cost_shares()
    n_trials = _TRIALS_IN_SAMPLE if n_steps else _TRIALS
    for _ in range(n_steps or _MAX_STEPS):
        before, order = picks.copy(), np.argsort(picks)
        found, values = near.search(everyone, picks[order], 1, far=far)
        cells, best = order[found[:, 0]], values[:, 0]
        cells[picks] = np.arange(len(picks))
        own = picks[cells]
        eligible = rows.candidates & (costs <= costs[own]).all(axis=1)
        if marks is not None:
            eligible &= marks == marks[own]
        cells[(best < held) & (own != everyone)] = len(picks)  # these are the preselected rows'
        # The best row of a cell lies near its mean, in which RBF weighs the near rows more.
        pulls = weights if near.similarity.gamma is None else weights * best
        step = _Step(near, cells, picks, eligible, weights, pulls, bonus, n_trials)
        gained = step.alone() if n_steps else sum(run_tasks(step.improve, step.tasks(), "Polish"))
        if spacing:
            _keep_apart(spacing, before, picks)
        if not n_steps and gained <= _MIN_PROGRESS * (weights @ (best - held).clip(0)):
            break
    return picks


def _keep_apart(spacing: Spacing, before: Indices, picks: Indices) -> None:
    """Take back the moves that come too close to another pick, or to a preselected row."""
    moved = np.flatnonzero(picks != before)
    targets, picks[:] = picks[moved], before
    allowed = spacing.start().feasible(targets)
    for slot, row in zip(moved[allowed].tolist(), targets[allowed].tolist(), strict=True):
        if not np.delete(spacing.too_close(picks, row), slot).any():
            picks[slot] = row


class _Step:
    def __init__(
        self,
        near: NearRows,
        cells: Indices,
        picks: Indices,
        eligible: np.ndarray,
        weights: Floats,
        pulls: Floats,
        bonus: Floats,
        n_trials: int,
    ) -> None:
        self._near, self._cells, self._picks, self._eligible = near, cells, picks, eligible
        self._weights, self._pulls, self._bonus, self._n_trials = weights, pulls, bonus, n_trials
        self._order = np.argsort(cells.astype(np.min_scalar_type(cells.max())), kind="stable")
        self._starts = np.append(0, np.bincount(cells).cumsum())

    def tasks(self) -> list[slice]:
        """Runs of cells that are worth one formula."""
        ends = [0]
        while (start := ends[-1]) < len(self._picks):
            stop = int(np.searchsorted(self._starts, self._starts[start] + _ROWS_PER_TASK)) - 1
            ends.append(min(max(stop, start + 1), start + _MAX_CELLS_PER_TASK, len(self._picks)))
        return [slice(*pair) for pair in pairwise(ends)]

    def alone(self) -> float:
        """Do all the tasks in turn, as those on a sample are too short for threads."""
        with progress("Polish", 1) as tick:
            gained = sum(map(self.improve, self.tasks()))
            tick()
        return gained

    def improve(self, slots: slice) -> float:
        """Improve the picks of some cells in place, and return the gain."""
        near, picks = self._near, self._picks[slots]
        rows = self._order[self._starts[slots.start] : self._starts[slots.stop]]
        stride = 1 + len(rows) // _MAX_ROWS_PER_CELL
        rows = np.sort(rows) if stride == 1 else np.union1d(rows[::stride], picks)
        cells, X, n = self._cells[rows] - slots.start, near.X[rows], len(rows)
        if near.similarity.metric == "cosine":
            X = unit_rows(X)
        shares = self._pulls[rows] * inverse(np.bincount(cells, self._pulls[rows]) * 1.0)[cells]
        means = sparse.csc_matrix((shares.astype(X.dtype), cells, np.arange(n + 1))) @ X
        formula = near.formula(stack_rows([X, means]))
        operand, inside = formula.operand(np.arange(n)), cells == np.arange(len(picks))[:, None]

        allowed = inside & self._eligible[rows]
        closeness = np.where(allowed, formula.block(np.arange(n, formula.n), operand), -1)
        present = np.searchsorted(rows, picks)[:, None]
        trials, scores = top_entries(closeness, min(self._n_trials, n))
        trials = np.hstack([present, np.where(scores >= 0, trials, present)])
        block = formula.block(trials.ravel(), operand).reshape(*trials.shape, n)
        counts = (inside * self._weights[rows] * stride).astype(block.dtype)
        sums = (block @ counts[:, :, None])[:, :, 0].astype(np.float64)
        values = sums + self._bonus[rows[trials]]
        values[:, 0] += 4 * formula.entry_error * sums[:, 0]
        picks[:] = rows[trials[np.arange(len(picks)), values.argmax(axis=1)]]
        return float((values.max(axis=1) - values[:, 0]).sum())
