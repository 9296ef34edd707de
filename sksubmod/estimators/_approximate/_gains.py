"""Each pick's gain under facility location over all rows, on top of the picks before it."""

from typing import Any

import numpy as np

from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels._near_rows import NearRows

_MOST_EXACT_MEMBERS = 1024
_NEAREST_MEMBERS = 4


def gains_over_all_rows(near: NearRows, members: Indices, weights: Floats) -> Floats:
    """Exact for few members. For many, each row counts only the members nearest to it."""
    counted = np.flatnonzero(weights)
    if len(members) > _MOST_EXACT_MEMBERS:
        ordered = np.sort(members)
        found, values = near.search(counted, ordered, _NEAREST_MEMBERS)
        return gains_in_graph(members, ordered[found], values, weights[counted], len(weights))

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


def gains_in_graph(
    members: Indices, found: Indices, values: Floats, weights: Floats, n: int
) -> Floats:
    """The same, if row j can be stood for only by the rows `found[j]`, by `values[j]`."""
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
