"""Each pick's gain under facility location over all rows, on top of the picks before it."""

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

_MAX_EXACT_MEMBERS = 1024
_NEAREST_MEMBERS = 4


def cover_gains(
    near: NearRows, graph: Graph | None, held: Floats, picks: Indices, weights: Floats, far: bool
) -> Floats:
    """The gains over the similarities `held`. Of many picks, a row counts only the nearest."""
    if not (weights.any() and len(picks)):
        return np.zeros(len(picks))
    if graph is not None:
        return _in_graph(picks, graph.found, graph.values, held, weights)
    if len(picks) <= _MAX_EXACT_MEMBERS:
        return _exact(near, picks, held, weights)
    ordered, counted = np.sort(picks), np.flatnonzero(weights)
    found, values = near.search(counted, ordered, _NEAREST_MEMBERS, far=far)
    return _in_graph(picks, ordered[found], values, held[counted], weights[counted])


def _exact(near: NearRows, members: Indices, held: Floats, weights: Floats) -> Floats:
    counted = np.flatnonzero(weights)

    def work(part: slice) -> Floats:
        rows = counted[part]
        formula = near.formula(near.X[np.append(members, rows)])
        block = formula.block(
            np.arange(len(members)), formula.operand(np.arange(len(members), formula.n))
        )
        best = held[rows].astype(block.dtype)
        for strip in block:
            raised = np.maximum(strip, best)
            np.subtract(raised, best, out=strip)
            best = raised
        return (block @ weights[rows].astype(block.dtype)).astype(np.float64)

    return np.sum(run_tasks(work, slices(len(counted), 8192), "Gains"), axis=0)


def _in_graph(
    members: Indices, found: Indices, values: Floats, held: Floats, weights: Floats
) -> Floats:
    """Row j can be stood for only by the rows `found[j]`, by `values[j]`."""
    turn_of = np.full(max(found.max(), members.max()) + 1, len(members), np.int32)
    turn_of[members] = np.arange(len(members))

    def work(part: slice) -> tuple[Indices, Floats]:
        turns: Any = turn_of[found[part]]
        order = np.argsort(turns, axis=1)[:, : (turns < len(members)).sum(axis=1).max()]
        turns, ordered = (np.take_along_axis(each, order, axis=1) for each in (turns, values[part]))
        excess = np.maximum.accumulate((ordered - held[part, None]).clip(0), axis=1)
        rises = np.diff(excess, prepend=0) * weights[part, None]
        counted = (rises > 0) & (turns < len(members))
        return turns[counted], rises[counted]

    turns, rises = map(
        np.concatenate, zip(*run_tasks(work, slices(len(found), 4096), "Gains"), strict=True)
    )
    return np.bincount(turns, rises, len(members)).astype(np.float64)


def gains_over(task: Task, X: Matrix, weights: Floats, fixed: Matrix, picks: Matrix) -> Floats:
    """What each of `picks` gains in facility location for the rows X, which lie elsewhere."""
    near = NearRows(task.similarity, stack_rows([X, fixed, picks]))
    own, held, chosen = np.split(
        np.arange(near.X.shape[0]), np.cumsum([len(weights), fixed.shape[0]])
    )
    return cover_gains(near, None, near.cover(own, held), chosen, weights, far=True)


def fair_weights(rows: RowFacts, weights: Floats, picks: Indices) -> Floats:
    """The same, but a sampled pick no longer counts for other rows as if they were copies."""
    fair = weights.copy()
    fair[picks] = 0
    own = rows.own_weights[picks]
    free = ~rows.fixed
    fair[free] *= (weights[free].sum() - own.sum()) / (fair[free].sum() or 1)
    fair[picks] = own
    return fair


def measured(
    task: Task,
    rows: RowFacts,
    solution: Solution,
    measure: Callable[[Indices, Indices], Floats],
    covers: Floats | None = None,
) -> Solution:
    """`solution` with the gains that `measure(fixed, picks)` gives, and any relevance.

    `covers` are those of its own picks, if they are known.
    """
    (unit, bonus), picks = task.objective.cover_terms(rows), solution.indices
    if covers is None:
        covers = measure(np.flatnonzero(rows.fixed), picks) if len(picks) else np.empty(0)
    gains, head = unit * covers + bonus[picks], np.flatnonzero(rows.required)
    first = (
        unit * measure(np.flatnonzero(rows.preselected), head) + bonus[head] if len(head) else head
    )
    return replace(
        solution, gains=gains, value=float(gains.sum()), required_gains=tuple(first.tolist())
    )
