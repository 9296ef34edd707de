"""Measure what each pick truly gains under facility location, on top of the picks before it.

A shortcut finds its gains on a sample or in a graph, so they are measured again on all the rows.
Throughout, `baseline` is each row's similarity to its nearest fixed row.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.shortcuts.graph import Graph
from sksubmod._engine.task import Task
from sksubmod._near.neighbours import NearRows
from sksubmod._utils.linalg import stack_rows
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.algorithms._solution import Solution

_MAX_EXACT_PICKS = 1024
_NEAREST_PICKS = 4  # of more picks, a row counts only for so many


def cover_gains(
    near: NearRows,
    graph: Graph | None,
    baseline: Floats,
    picks: Indices,
    weights: Floats,
    far: bool,
) -> Floats:
    """Return how much each pick raises the weighted similarity of the rows to their nearest pick.

    With a `graph`, or with many picks, a row credits only picks that are near it. The total is then
    still about right, but an early pick gets less than its due. `far` is as in `NearRows.search`.
    """
    if not weights.any() or not len(picks):
        return np.zeros(len(picks))
    if graph is not None:
        return _gains_among_neighbours(
            picks, graph.neighbours, graph.similarities, baseline, weights
        )
    if len(picks) <= _MAX_EXACT_PICKS:
        return _exact_gains(near, picks, baseline, weights)

    counted = np.flatnonzero(weights)
    targets = np.sort(picks)
    nearest, similarities = near.search(counted, targets, _NEAREST_PICKS, far=far)
    return _gains_among_neighbours(
        picks, targets[nearest], similarities, baseline[counted], weights[counted]
    )


def _exact_gains(near: NearRows, picks: Indices, baseline: Floats, weights: Floats) -> Floats:
    """Return the gains from the similarity of every pick to every row that has a weight."""
    counted = np.flatnonzero(weights)
    n_picks = len(picks)

    def gains_from(part: slice) -> Floats:
        rows = counted[part]
        formula = near.formula(near.X[np.append(picks, rows)])
        operand = formula.operand(np.arange(n_picks, formula.n))
        block = formula.block(np.arange(n_picks), operand)

        # Pick by pick, overwrite its similarities with their rise over the best so far.
        best = baseline[rows].astype(block.dtype)
        for similarities in block:
            raised = np.maximum(similarities, best)
            np.subtract(raised, best, out=similarities)
            best = raised
        return (block @ weights[rows].astype(block.dtype)).astype(np.float64)

    return np.sum(run_tasks(gains_from, slices(len(counted), 8192), "Gains"), axis=0)


def _gains_among_neighbours(
    picks: Indices, neighbours: Indices, similarities: Floats, baseline: Floats, weights: Floats
) -> Floats:
    """Return the gains if only the rows `neighbours[j]` stand for row j, by `similarities[j]`."""
    # A pick's turn is its position among the picks. All other rows come after the last.
    n_picks = len(picks)
    turn_of = np.full(max(neighbours.max(), picks.max()) + 1, n_picks, np.int32)
    turn_of[picks] = np.arange(n_picks)

    def credits_from(part: slice) -> tuple[Indices, Floats]:
        # Put each row's neighbours in the order of picking, and cut off what holds no pick.
        turns: Any = turn_of[neighbours[part]]
        max_picks_per_row = (turns < n_picks).sum(axis=1).max()
        order = np.argsort(turns, axis=1)[:, :max_picks_per_row]
        turns = np.take_along_axis(turns, order, axis=1)
        in_turn = np.take_along_axis(similarities[part], order, axis=1)

        # A pick is credited with the rise that it brings in the row's running maximum.
        excess = (in_turn - baseline[part, None]).clip(0)
        best_so_far = np.maximum.accumulate(excess, axis=1)
        rises = np.diff(best_so_far, prepend=0) * weights[part, None]
        credited = (rises > 0) & (turns < n_picks)
        return turns[credited], rises[credited]

    credits = run_tasks(credits_from, slices(len(neighbours), 4096), "Gains")
    turns, rises = zip(*credits, strict=True)
    return np.bincount(np.concatenate(turns), np.concatenate(rises), n_picks).astype(np.float64)


def gains_over(task: Task, X: Matrix, weights: Floats, fixed: Matrix, picks: Matrix) -> Floats:
    """Return what each pick gains for the rows of X, on top of the fixed rows.

    `fixed` and `picks` are features, not row numbers, so they need not be rows of X.
    """
    near = NearRows(task.similarity, stack_rows([X, fixed, picks]))
    ends = np.cumsum([X.shape[0], fixed.shape[0]])
    data_rows, fixed_rows, picked_rows = np.split(np.arange(near.X.shape[0]), ends)
    baseline = near.cover(data_rows, fixed_rows)
    return cover_gains(near, None, baseline, picked_rows, weights, far=True)


def fair_weights(rows: RowFacts, weights: Floats, picks: Indices) -> Floats:
    """Return a sample's `weights`, changed so that each pick counts only for itself.

    A sampled row counts for many. If it is picked, all of those would seem to be covered perfectly,
    and the value would be too high. So its extra weight is spread over the other rows.
    """
    own_weights = rows.own_weights[picks]
    free = ~rows.fixed

    fair = weights.copy()
    fair[picks] = 0
    left_for_others = weights[free].sum() - own_weights.sum()
    fair[free] *= left_for_others / (fair[free].sum() or 1)
    fair[picks] = own_weights
    return fair


def with_measured_gains(
    task: Task,
    rows: RowFacts,
    solution: Solution,
    measure: Callable[[Indices, Indices], Floats],
    covers: Floats | None = None,
) -> Solution:
    """Return `solution` with its gains, its value and the required rows' gains measured anew.

    `measure(fixed, picks)` returns what each of `picks` gains in facility location on top of the
    rows `fixed`. `covers` is its answer for the solution's own picks, if that is known already.
    """
    term_weight, bonus = task.objective.cover_terms(rows)

    picks = solution.indices
    if covers is None:
        covers = measure(np.flatnonzero(rows.fixed), picks) if len(picks) else np.empty(0)
    gains = term_weight * covers + bonus[picks]

    # The required rows come before the picks, so only the preselected rows come before them.
    required = np.flatnonzero(rows.required)
    required_gains = np.empty(0)
    if len(required):
        required_covers = measure(np.flatnonzero(rows.preselected), required)
        required_gains = term_weight * required_covers + bonus[required]

    return replace(
        solution,
        gains=gains,
        value=float(gains.sum()),
        required_gains=tuple(required_gains.tolist()),
    )
