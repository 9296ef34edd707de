"""Choose the method by the numbers of rows and picks, and run it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sksubmod._utils.linalg import spread_rows, stack_rows, without
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.estimators._approximate._gains import cover_gains
from sksubmod.estimators._approximate._graph import Graph, approximate_graph, search_graph
from sksubmod.estimators._approximate._polish import polish
from sksubmod.estimators._approximate._shortlist import Centres, special_rows
from sksubmod.estimators._reference import draw_reference
from sksubmod.estimators._row_facts import RowFacts
from sksubmod.estimators._task import Outcome, Task, refuse_proof, spacing_of
from sksubmod.kernels._matrix import Reference
from sksubmod.kernels._near_rows import NearRows, neighbours_with_self
from sksubmod.kernels._nearest import MetricMeasure
from sksubmod.kernels._neighbors import graph_of, require_graph_memory

MOST_SHORTLISTED_PICKS = 512
ROWS_PER_PICK_IN_GRAPH = 48
_LEAST_ROWS_PER_PICK_TO_POLISH = 16
_MOST_WIDENINGS = 7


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
    rows = affordable(rows)
    if "mmd" in task.objective.terms:  # any random rows are good candidates for a miniature
        some = random_candidates(rows, max(len(reference.rows), 4 * rows.likely_size))
        listed = np.union1d(some, special_rows(rows, rows.likely_size))
        solution = _on_shortlist(task, X, rows, reference, listed)
        return Outcome(solution, len(reference.rows), "shortlist")

    if weights is None:
        weights = np.ones(X.shape[0]) if rows.weights is None else rows.weights
    near = near_rows(task, X)
    cover = _Cover(task, near, rows, reference, weights)
    outcome = cover.pick(rows.likely_size)
    if not _misjudged(task, rows, outcome):
        return outcome
    again = cover.pick(len(outcome.solution.indices))
    best = max(outcome, again, key=lambda each: each.solution.value)
    return best._replace(
        solution=summarise(best.solution, [outcome.solution, again.solution], None)
    )


def _misjudged(task: Task, rows: RowFacts, outcome: Outcome) -> bool:
    """Whether the limits allowed far more or fewer picks than the method was chosen for."""
    n_picks = len(outcome.solution.indices)
    if n_picks > 2 * rows.likely_size:
        return True
    too_few = 0 < 4 * n_picks < rows.likely_size and not task.thins(rows)
    return outcome.approximation == "neighbors" and too_few


def affordable(rows: RowFacts) -> RowFacts:
    """The same, less the candidates that a budget bars, as one of 0 does whatever their share."""
    if not rows.constraint.cost_shares().shape[1]:
        return rows
    ground, candidates = np.flatnonzero(rows.candidates), rows.candidates.copy()
    candidates[ground] = rows.constraint.start().screen(ground)
    return replace(rows, candidates=candidates)


def random_candidates(rows: RowFacts, count: int) -> Indices:
    """The same random candidates each time."""
    return np.random.default_rng(0).permutation(np.flatnonzero(rows.candidates))[:count]


def near_rows(task: Task, X: Matrix) -> NearRows:
    """Map the rows of X, to compare those that lie near each other."""
    similarity = task.similarity
    sample = X[spread_rows(X.shape[0], 1024)]
    dtype = np.float64 if similarity.blurs(similarity.formula(sample), sample) else X.dtype
    return NearRows(similarity, X, np.dtype(dtype))


def gains_over(task: Task, X: Matrix, weights: Floats, fixed: Matrix, picks: Matrix) -> Floats:
    """What each of `picks` gains in facility location for the rows X, which lie elsewhere."""
    near = near_rows(task, stack_rows([X, fixed, picks]))
    own, held, chosen = np.split(
        np.arange(near.X.shape[0]), np.cumsum([len(weights), fixed.shape[0]])
    )
    return cover_gains(near, None, near.cover(own, held), chosen, weights, far=True)


def _on_neighbours(task: Task, X: Matrix, rows: RowFacts, reference: Reference) -> Outcome:
    n_neighbors = int(task.settings.kernel.n_neighbors or 0)
    require_graph_memory(X.shape[0], n_neighbors)
    found, values = neighbours_with_self(near_rows(task, X), np.arange(X.shape[0]), n_neighbors + 1)
    graph = approximate_graph(graph_of(found, values.astype(X.dtype, copy=False)))
    task = replace(
        task,
        settings=replace(task.settings, kernel=replace(task.settings.kernel, n_neighbors=None)),
    )
    problem, _ = task.problem(X, rows, reference, lambda _: graph)
    search = task.settings.search
    solution = search.complete(problem, search.run(problem))
    return Outcome(replace(solution, ratio=None), len(reference.rows), "neighbors")


class _Cover:
    """Facility location. `weights` says how many rows of the data each row stands for."""

    def __init__(
        self, task: Task, near: NearRows, rows: RowFacts, reference: Reference, weights: Floats
    ) -> None:
        self._task, self._near, self._rows = task, near, rows
        self._reference, self._weights = reference, weights
        self._held = near.cover(np.arange(len(weights)), np.flatnonzero(rows.preselected))

    def pick(self, n_picks: int) -> Outcome:
        """Search for about so many picks, move them to better rows, and measure their gains."""
        task, near, rows, weights = self._task, self._near, self._rows, self._weights
        (solution, n_reference, method, _), graph, uneven = self.search(n_picks)
        picks, (unit, bonus) = solution.indices, task.objective.cover_terms(rows)
        if not len(picks):
            return Outcome(solution, n_reference, method)
        roomy = len(weights) >= _LEAST_ROWS_PER_PICK_TO_POLISH * n_picks
        if (task.settings.search.refine or roomy or uneven) and not task.thins(rows):
            spacing = spacing_of(task.settings, near.X, rows.preselected)
            picks = polish(near, rows, picks, self._held, weights, bonus / unit, spacing, uneven)
            graph = None
        while more := self._top_up(picks):
            solution = summarise(more, [solution, more], None)
            if not len(more.indices):
                break
            picks, graph = np.append(picks, more.indices), None
        gains = unit * cover_gains(near, graph, self._held, picks, weights, uneven) + bonus[picks]
        solution = replace(solution, indices=picks, gains=gains, value=float(gains.sum()))
        return Outcome(solution, n_reference, method)

    def search(self, n_picks: int) -> tuple[Outcome, Graph | None, bool]:
        """The picks; the graph, if it has all the rows; and whether the picks lie unevenly."""
        task, near, rows, weights = self._task, self._near, self._rows, self._weights
        n_members, reference = n_picks + int(rows.preselected.sum()), self._reference
        if n_members > MOST_SHORTLISTED_PICKS:
            reference = graph_reference(task, weights, n_members)
            solution, graph = _on_graph(task, near, rows, reference, self._held, n_picks)
            whole = graph if len(graph.found) == len(weights) else None
            return Outcome(solution, len(reference.rows), "neighbors"), whole, graph.uneven
        points = near.points[reference.rows]
        centres = Centres.of(near.projection, points, reference.weights, n_members)
        listed = centres.shortlist(near.X, near.points, rows, n_picks)
        # Or else the luck of being in the sample, and so counting for several rows, would win.
        fair = _including(reference, listed, weights) if reference.sampled else reference
        solution = _on_shortlist(task, near.X, rows, fair, listed)
        return Outcome(solution, len(reference.rows), "shortlist"), None, False

    def _top_up(self, picks: Indices) -> Solution | None:
        """Spend the money that is left, as after a move to cheaper rows. None if nothing fits."""
        task, rows = self._task, self._rows
        if len(picks) >= rows.constraint.size_limit or not rows.constraint.cost_shares().any():
            return None
        others = without(np.flatnonzero(rows.candidates), picks)
        others = others[task.constraint(self._near.X, rows).resume(picks).screen(others)]
        if not len(others):
            return None
        rest = replace(rows.after(picks), candidates=np.isin(np.arange(len(self._weights)), others))
        cover = _Cover(task, self._near, rest, self._reference, self._weights)
        return cover.search(rest.likely_size)[0].solution


def graph_reference(task: Task, weights: Floats, n_members: int) -> Reference:
    """The rows of the graph: all, or a sample in which each pick stands for a few dozen."""
    size, seed = ROWS_PER_PICK_IN_GRAPH * n_members, task.settings.kernel.random_state
    return draw_reference(len(weights), weights, size if 1.5 * size < len(weights) else None, seed)


def pool_for(rows: RowFacts, reference: Reference, *listed: Indices) -> Indices:
    """All rows that a search among `listed` needs."""
    needed = rows.preselected.copy()
    for part in (reference.rows, rows.constraint.completion(), *listed):
        needed[part] = True
    return np.flatnonzero(needed)


def _in_whole(solution: Solution, pool: Indices) -> Solution:
    return replace(solution, indices=pool[solution.indices], spent=pool[solution.spent], ratio=None)


def _on_graph(
    task: Task, near: NearRows, rows: RowFacts, reference: Reference, held: Floats, n_picks: int
) -> tuple[Solution, Graph]:
    """The search in a graph of the reference rows and some others."""
    n, n_members = len(rows.candidates), n_picks + int(rows.preselected.sum())
    listed = np.arange(n)
    graphs: list[Graph] = []
    if reference.sampled:
        listed = special_rows(rows, n_picks)
        if rows.candidates[reference.rows].mean() <= 0.5:
            listed = np.union1d(listed, random_candidates(rows, len(reference.rows)))

    def search(listed: Indices, reference: Reference) -> Solution:
        pool = pool_for(rows, reference, listed)
        part, within = rows if len(pool) == n else rows.take(pool), reference.within(pool)
        solution, graph = search_graph(task, near, pool, part, within, held[pool], n_members)
        graphs[:] = [graph]
        return _in_whole(solution, pool)

    solution = _widening(search, task, near.X, rows, reference, pool_for(rows, reference, listed))
    return solution, graphs[0]


def _on_shortlist(
    task: Task, X: Matrix, rows: RowFacts, reference: Reference, listed: Indices
) -> Solution:
    """The exact search among `listed`."""

    def search(listed: Indices, reference: Reference) -> Solution:
        pool = pool_for(rows, reference, listed)
        part = rows.take(pool, np.isin(pool, listed))
        return _in_whole(task.solve(X[pool], part, reference.within(pool)).solution, pool)

    return _widening(
        search, task, X, rows, reference, np.union1d(listed, rows.constraint.completion())
    )


def _widening(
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
    weights = np.ones(X.shape[0]) if rows.weights is None else rows.weights
    for _ in range(_MOST_WIDENINGS):
        picks = solutions[-1].indices
        if len(picks) >= rows.constraint.size_limit:
            break
        settled = listed  # rows that have had their chance
        if task.covers:
            settled = np.intersect1d(
                listed, np.append(reference.rows, np.flatnonzero(weights == 0))
            )
        others = without(np.flatnonzero(rows.candidates), np.union1d(settled, picks))
        others = others[task.constraint(X, rows).resume(picks).screen(others)]
        if not len(others):
            break
        more = _some_more(task, X, others, picks, max(1024, 4 * len(picks)))
        listed = np.union1d(listed, more)
        if task.covers:
            reference = _including(reference, more, weights)
        solutions.append(search(listed, reference))
        if len(solutions[-1].indices) <= len(picks) and not task.settings.search.fill:
            break
    return summarise(solutions[-1], solutions, None)


def _including(reference: Reference, more: Indices, weights: Floats) -> Reference:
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
