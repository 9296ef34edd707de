"""Choose the method by the numbers of rows and picks, and run it."""

from dataclasses import replace

import numpy as np

from sksubmod._utils.linalg import spread_rows, without
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.estimators._approximate._gains import gains_in_graph, gains_over_all_rows
from sksubmod.estimators._approximate._graph import approximate_graph, search_graph
from sksubmod.estimators._approximate._polish import polish
from sksubmod.estimators._approximate._shortlist import Centres, special_rows
from sksubmod.estimators._reference import draw_reference
from sksubmod.estimators._row_facts import RowFacts
from sksubmod.estimators._task import Outcome, Task, refuse_proof
from sksubmod.kernels._map import Projection
from sksubmod.kernels._matrix import Reference
from sksubmod.kernels._near_rows import NearRows, neighbours_with_self
from sksubmod.kernels._nearest import MetricMeasure
from sksubmod.kernels._neighbors import require_graph_memory

MOST_SHORTLISTED_PICKS = 512
_ROWS_PER_PICK_IN_GRAPH = 48
_LEAST_ROWS_PER_PICK_TO_POLISH = 16
_MOST_WIDENINGS = 8


def pick(
    task: Task,
    X: Matrix,
    rows: RowFacts,
    reference: Reference,
    *,
    weights: Floats | None = None,
    certify: bool = False,
) -> Outcome:
    """Pick rows of X, by a shortcut if the task allows one.

    `weights` says how many rows of the data each row of X stands for, if not `rows.weights`.
    """
    if not task.approximates:
        return task.solve(X, rows, reference, certify=certify)
    if certify:
        refuse_proof("the search is approximate. Set approximate=False and n_reference=None")
    if task.settings.kernel.n_neighbors is not None:
        return _on_neighbours(task, X, rows, reference)
    if "mmd" in task.objective.terms:  # any random rows are good candidates for a miniature
        some = np.random.default_rng(0).permutation(np.flatnonzero(rows.candidates))
        listed = some[: max(len(reference.rows), 4 * rows.likely_size)]
        listed = np.union1d(listed, special_rows(rows, rows.likely_size))
        return Outcome(
            _on_shortlist(task, X, rows, reference, listed), len(reference.rows), "shortlist"
        )

    if weights is None:
        weights = np.ones(X.shape[0]) if rows.weights is None else rows.weights
    near = near_rows(task, X)
    outcome = _cover(task, near, rows, reference, weights, rows.likely_size)
    # Limits can allow far fewer picks than they seem to, and a method for many would serve badly.
    n_picks = len(outcome.solution.indices)
    thinning = rows.size is None and task.settings.limits.min_distance is not None
    if outcome.approximation == "neighbors" and 0 < 4 * n_picks < rows.likely_size and not thinning:
        again = _cover(task, near, rows, reference, weights, n_picks)
        both = [outcome.solution, again.solution]
        outcome = max(outcome, again, key=lambda each: each.solution.value)
        outcome = outcome._replace(solution=summarise(outcome.solution, both, None))
    return outcome


def near_rows(task: Task, X: Matrix) -> NearRows:
    """Map the rows of X, to compare those that lie near each other."""
    similarity = task.similarity
    sample = X[spread_rows(X.shape[0], 1024)]
    dtype = np.float64 if similarity.blurs(similarity.formula(sample), sample) else X.dtype
    return NearRows(similarity, X, Projection(similarity.metric, X)(X), np.dtype(dtype))


def _on_neighbours(task: Task, X: Matrix, rows: RowFacts, reference: Reference) -> Outcome:
    n_neighbors = int(task.settings.kernel.n_neighbors or 0)
    require_graph_memory(X.shape[0], n_neighbors)
    found, values = neighbours_with_self(near_rows(task, X), np.arange(X.shape[0]), n_neighbors + 1)
    graph = approximate_graph(found, values.astype(X.dtype, copy=False))
    task = replace(
        task,
        settings=replace(task.settings, kernel=replace(task.settings.kernel, n_neighbors=None)),
    )
    problem, _ = task.problem(X, rows, reference, lambda _: graph)
    search = task.settings.search
    solution = search.complete(problem, search.run(problem))
    return Outcome(replace(solution, ratio=None), len(reference.rows), "neighbors")


def _cover(
    task: Task, near: NearRows, rows: RowFacts, reference: Reference, weights: Floats, n_picks: int
) -> Outcome:
    """Facility location, for about so many picks."""
    n, fixed = len(weights), np.flatnonzero(rows.preselected)
    n_members, graph = n_picks + len(fixed), None
    if n_members <= MOST_SHORTLISTED_PICKS:
        centres = Centres.of(near.points[reference.rows], reference.weights, n_members)
        listed = centres.shortlist(near.points, rows, n_picks)
        solution, method = _on_shortlist(task, near.X, rows, reference, listed), "shortlist"
    else:
        reference = graph_reference(task, weights, n_members)
        pool = np.arange(n)
        if reference.sampled:
            some = np.random.default_rng(0).permutation(np.flatnonzero(rows.candidates))
            some = (
                some[:0]
                if rows.candidates[reference.rows].mean() > 0.5
                else some[: len(reference.rows)]
            )
            pool = _pool(rows, reference, some, special_rows(rows, n_picks))
        part = rows if len(pool) == n else rows.take(pool)
        within = reference.within(pool)
        solution, graph = search_graph(task, near, pool, part, within, n_members)
        solution, method = _in_whole(solution, pool), "neighbors"
        graph = graph if len(pool) == n else None

    picks, (unit, bonus) = solution.indices, task.objective.cover_terms(rows)
    worthwhile = task.settings.search.refine or n >= _LEAST_ROWS_PER_PICK_TO_POLISH * n_members
    if len(picks) and worthwhile and not task.settings.limits.min_distance:
        picks, graph = polish(near, rows, picks, weights, bonus / unit), None
    if len(picks):
        members = np.append(fixed, picks)
        if graph:
            covered = gains_in_graph(members, graph.found, graph.values, weights, n)
        else:
            covered = gains_over_all_rows(near, members, weights)
        gains = unit * covered[len(fixed) :] + bonus[picks]
        solution = replace(solution, indices=picks, gains=gains, value=float(gains.sum()))
    return Outcome(solution, len(reference.rows), method)


def graph_reference(task: Task, weights: Floats, n_members: int) -> Reference:
    """The rows of the graph: all, or a sample in which each pick stands for a few dozen."""
    size, seed = _ROWS_PER_PICK_IN_GRAPH * n_members, task.settings.kernel.random_state
    return draw_reference(len(weights), weights, size if 1.5 * size < len(weights) else None, seed)


def _pool(rows: RowFacts, reference: Reference, *listed: Indices) -> Indices:
    """All rows that a search among `listed` needs."""
    parts = [reference.rows, np.flatnonzero(rows.preselected), rows.completion, *listed]
    return np.unique(np.concatenate(parts))


def _in_whole(solution: Solution, pool: Indices) -> Solution:
    return replace(solution, indices=pool[solution.indices], spent=pool[solution.spent], ratio=None)


def _on_shortlist(
    task: Task, X: Matrix, rows: RowFacts, reference: Reference, listed: Indices
) -> Solution:
    """The exact search among `listed`, which grows while that leaves the subset short."""
    solutions, listed = [], np.union1d(listed, rows.completion)
    for widening in range(_MOST_WIDENINGS):
        pool = _pool(rows, reference, listed)
        within = reference.within(pool)
        part = rows.take(pool, np.isin(pool, listed))
        solutions.append(_in_whole(task.solve(X[pool], part, within).solution, pool))
        picks = solutions[-1].indices
        if len(picks) >= rows.constraint.size_limit:
            break
        others = without(np.flatnonzero(rows.candidates), listed)
        others = others[task.constraint(X, rows).resume(picks).screen(others)]
        stalled = widening and len(picks) <= len(solutions[-2].indices)
        if stalled or not len(others):
            break
        listed = np.union1d(listed, _some_more(task, X, others, picks, max(1024, 4 * len(picks))))
    return summarise(solutions[-1], solutions, None)


def _some_more(task: Task, X: Matrix, rows: Indices, picks: Indices, count: int) -> Indices:
    """Some of `rows` from all over, copies of picks last."""
    rows = np.random.default_rng(0).permutation(rows)
    if len(rows) <= count or not len(picks):
        return rows[:count]
    copies = MetricMeasure(task.similarity.metric, X)(rows, picks) <= 1e-12
    return rows[np.argsort(copies, kind="stable")[:count]]
