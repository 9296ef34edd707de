"""Each pick's gain under facility location over all rows, on top of the picks before it."""

from typing import Any

import numpy as np

from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices
from sksubmod.estimators._approximate._graph import Graph
from sksubmod.kernels._near_rows import NearRows

_MOST_EXACT_MEMBERS = 1024
_NEAREST_MEMBERS = 4


def cover_gains(
    near: NearRows, graph: Graph | None, fixed: Indices, picks: Indices, weights: Floats
) -> Floats:
    """The gains on top of the `fixed` rows. Of many picks, a row counts only the nearest."""
    members, everyone = np.append(fixed, picks), np.arange(len(weights))
    if graph is None and len(members) <= _MOST_EXACT_MEMBERS:
        return _exact(near, members, weights)[len(fixed) :]
    if graph is None:
        ordered = np.sort(picks)
        found, values = near.search(everyone, ordered, _NEAREST_MEMBERS)
        found = ordered[found]
    else:
        found, values = graph.found, graph.values
    if len(fixed):  # a row's nearest fixed row may be no neighbour, and yet cover it well
        nearest, similarities = near.search(everyone, fixed, 1)
        found = np.hstack([found, fixed[nearest].astype(found.dtype)])
        values = np.hstack([values, similarities])
    return _in_graph(members, found, values, weights, len(weights))[len(fixed) :]


def _exact(near: NearRows, members: Indices, weights: Floats) -> Floats:
    counted = np.flatnonzero(weights)

    def work(part: slice) -> Floats:
        rows = counted[part]
        formula = near.formula(near.X[np.append(members, rows)])
        block = formula.block(
            np.arange(len(members)), formula.operand(np.arange(len(members), formula.n))
        )
        best = np.zeros(len(rows), block.dtype)
        for strip in block:
            raised = np.maximum(strip, best)
            np.subtract(raised, best, out=strip)
            best = raised
        return (block @ weights[rows].astype(block.dtype)).astype(np.float64)

    return np.sum(run_tasks(work, slices(len(counted), 8192), "Gains"), axis=0)


def _in_graph(members: Indices, found: Indices, values: Floats, weights: Floats, n: int) -> Floats:
    """Row j can be stood for only by the rows `found[j]`, by `values[j]`."""
    turn_of = np.full(n, len(members), np.int32)
    turn_of[members] = np.arange(len(members))

    def work(part: slice) -> tuple[Indices, Floats]:
        turns: Any = turn_of[found[part]]
        order = np.argsort(turns, axis=1)[:, : (turns < len(members)).sum(axis=1).max()]
        turns, ordered = (np.take_along_axis(each, order, axis=1) for each in (turns, values[part]))
        rises = np.diff(np.maximum.accumulate(ordered, axis=1), prepend=0) * weights[part, None]
        counted = (rises > 0) & (turns < len(members))
        return turns[counted], rises[counted]

    turns, rises = map(
        np.concatenate, zip(*run_tasks(work, slices(len(found), 4096), "Gains"), strict=True)
    )
    return np.bincount(turns, rises, len(members)).astype(np.float64)
