"""Search among some of the rows, and among more if the subset falls short."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.task import Task
from sksubmod._near.measures import MetricMeasure
from sksubmod._utils.linalg import without
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.kernels._matrix import Reference

_MAX_WIDENINGS = 7


def random_candidates(rows: RowFacts, count: int) -> Indices:
    """The same random candidates each time."""
    return np.random.default_rng(0).permutation(np.flatnonzero(rows.candidates))[:count]


def pool_for(rows: RowFacts, reference: Reference, *listed: Indices) -> Indices:
    """All rows that a search among `listed` needs."""
    needed = rows.fixed.copy()
    for part in (reference.rows, rows.constraint.completion(), *listed):
        needed[part] = True
    return np.flatnonzero(needed)


def in_whole(solution: Solution, pool: Indices) -> Solution:
    """A solution on the rows `pool`, by row numbers of the whole."""
    return replace(
        solution, indices=pool[solution.indices], gainless=pool[solution.gainless], ratio=None
    )


def on_shortlist(
    task: Task, X: Matrix, rows: RowFacts, reference: Reference, listed: Indices
) -> Solution:
    """The exact search among `listed`."""

    def search(listed: Indices, reference: Reference) -> Solution:
        pool = pool_for(rows, reference, listed)
        part = rows.take(pool, np.isin(pool, listed))
        return in_whole(task.solve(X[pool], part, reference.within(pool)).solution, pool)

    return widening(
        search, task, X, rows, reference, np.union1d(listed, rows.constraint.completion())
    )


def widening(
    search: Callable[[Indices, Reference], Solution],
    task: Task,
    X: Matrix,
    rows: RowFacts,
    reference: Reference,
    listed: Indices,
) -> Solution:
    """Search among `listed`, and again with more rows while that makes a short subset longer.

    The new rows join the reference too: one that is far from the sample has no gain but itself.
    """
    solutions = [search(listed, reference)]
    weights = rows.own_weights
    for _ in range(_MAX_WIDENINGS):
        picks = solutions[-1].indices
        # A row has had its chance once it was listed and, to cover, in the reference too.
        tried = np.isin(listed, reference.rows) | (weights[listed] == 0) | (not task.covers)
        if not len(others := without(task.fitting(X, rows, picks), listed[tried])):
            break
        more = _some_more(task, X, others, picks, max(1024, 4 * len(picks)))
        listed = np.union1d(listed, more)
        if task.covers:
            reference = including(reference, more, weights)
        solutions.append(search(listed, reference))
        if len(solutions[-1].indices) <= len(picks) and not task.settings.search.fill:
            break
    return summarise(solutions[-1], solutions, None)


def including(reference: Reference, more: Indices, weights: Floats) -> Reference:
    """The reference with some `more` rows, which stand only for themselves."""
    spread = reference.spread_over(len(weights))
    spread[more] = weights[more]
    counted = np.flatnonzero(spread)
    return Reference.of(counted, float(spread.sum()), spread[counted], reference.sampled)


def _some_more(task: Task, X: Matrix, rows: Indices, picks: Indices, count: int) -> Indices:
    """Some of `rows` from all over, copies of picks last."""
    rows = np.random.default_rng(0).permutation(rows)
    if len(rows) <= count or not len(picks):
        return rows[:count]
    copies = MetricMeasure(task.similarity.metric, X)(rows, picks) <= 1e-12
    return rows[np.argsort(copies, kind="stable")[:count]]
