"""The shortcut of facility location: search, polish, top up and measure."""

from dataclasses import replace

import numpy as np

from sksubmod._engine.limits import spacing_of
from sksubmod._engine.reference import draw_reference
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.shortcuts.gains import cover_gains, fair_weights, measured
from sksubmod._engine.shortcuts.graph import Graph, search_graph
from sksubmod._engine.shortcuts.narrow import condensed, is_narrow, polish_on_samples
from sksubmod._engine.shortcuts.polish import polish
from sksubmod._engine.shortcuts.shortlist import (
    Centres,
    in_whole,
    including,
    on_shortlist,
    pool_for,
    random_candidates,
    special_rows,
    widening,
)
from sksubmod._engine.task import Outcome, Task
from sksubmod._near.neighbours import NearRows
from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.kernels._matrix import Reference

MAX_SHORTLISTED_PICKS = 512
ROWS_PER_PICK_IN_GRAPH = 48
_MIN_ROWS_PER_PICK_TO_POLISH = 16


class Cover:
    """Facility location. `weights` says how many rows of the data each row stands for."""

    def __init__(
        self, task: Task, near: NearRows, rows: RowFacts, reference: Reference, weights: Floats
    ) -> None:
        self._task, self._near, self._rows = task, near, rows
        self._reference, self._weights = reference, weights
        self._held = np.ones(len(weights))  # under these kernels, a row's similarity to itself
        free, fixed = np.flatnonzero(~rows.fixed), np.flatnonzero(rows.fixed)
        self._held[free] = near.cover(free, fixed)
        self._narrow = is_narrow(task, near, rows, weights)

    def pick(self, n_picks: int) -> Outcome:
        """Search for about so many picks, move them to better rows, and measure their gains."""
        task, near, rows, weights = self._task, self._near, self._rows, self._weights
        (solution, n_reference, method, *_), graph, uneven = self.search(n_picks)
        picks, (unit, bonus) = solution.indices, task.objective.cover_terms(rows)
        roomy = len(weights) >= _MIN_ROWS_PER_PICK_TO_POLISH * n_picks
        if len(picks) and self._narrow and method == "shortlist":
            picks = polish_on_samples(near, rows, picks)
        elif (
            len(picks) and (task.settings.search.refine or roomy or uneven) and not task.thins(rows)
        ):
            spacing = spacing_of(task.settings, near.X, rows.fixed)
            picks = polish(near, rows, picks, self._held, weights, bonus / unit, spacing, uneven)
            graph = None
        while more := self._top_up(picks):
            solution = summarise(more, [solution, more], None)
            if not len(more.indices):
                break
            picks, graph = np.append(picks, more.indices), None
        return Outcome(
            self.measure(replace(solution, indices=picks), graph, uneven), n_reference, method
        )

    def measure(self, solution: Solution, graph: Graph | None, far: bool) -> Solution:
        """`solution` with its gains over all the rows."""
        near, rows, picks = self._near, self._rows, solution.indices
        fair, everyone = fair_weights(rows, self._weights, picks), np.arange(len(self._weights))

        def gains(fixed: Indices, picks: Indices) -> Floats:
            return cover_gains(near, None, near.cover(everyone, fixed), picks, fair, far=True)

        covers = cover_gains(near, graph, self._held, picks, fair * ~rows.fixed, far)
        return measured(self._task, rows, solution, gains, covers)

    def search(self, n_picks: int) -> tuple[Outcome, Graph | None, bool]:
        """The picks; the graph, if it has all the rows; and whether the picks lie unevenly."""
        task, near, rows, weights = self._task, self._near, self._rows, self._weights
        n_members, reference = n_picks + int(rows.fixed.sum()), self._reference
        if n_members > MAX_SHORTLISTED_PICKS:
            reference = graph_reference(task, weights, n_members)
            solution, graph = _on_graph(task, near, rows, reference, self._held, n_picks)
            whole = graph if len(graph.neighbours) == len(weights) else None
            return Outcome(solution, len(reference.rows), "neighbors"), whole, graph.uneven
        tried = rows
        if self._narrow:
            tried = replace(rows, candidates=reference.spread_over(len(weights)) > 0)
            reference = condensed(reference, near.points, n_members)
        points = near.points[reference.rows]
        centres = Centres.of(near.projection, points, reference.weights, n_members)
        centres = centres._replace(rows_per_centre=1) if self._narrow else centres
        listed = centres.shortlist(near.X, near.points, tried, n_picks)
        # Or else the luck of being in the sample, and so counting for several rows, would win.
        fair = including(reference, listed, weights) if reference.sampled else reference
        solution = on_shortlist(task, near.X, rows, fair, listed)
        return Outcome(solution, len(reference.rows), "shortlist"), None, False

    def _top_up(self, picks: Indices) -> Solution | None:
        """Spend the money that is left, as after a move to cheaper rows. None if nothing fits."""
        task, rows = self._task, self._rows
        budgeted = rows.constraint.cost_shares().any()
        if not (budgeted and len(others := task.fitting(self._near.X, rows, picks))):
            return None
        rest = replace(rows.after(picks), candidates=np.isin(np.arange(len(self._weights)), others))
        cover = Cover(task, self._near, rest, self._reference, self._weights)
        return cover.search(rest.likely_size)[0].solution


def graph_reference(task: Task, weights: Floats, n_members: int) -> Reference:
    """The rows of the graph: all, or a sample in which each pick stands for a few dozen."""
    size, seed = ROWS_PER_PICK_IN_GRAPH * n_members, task.settings.random_state
    return draw_reference(len(weights), weights, size if 1.5 * size < len(weights) else None, seed)


def _on_graph(
    task: Task, near: NearRows, rows: RowFacts, reference: Reference, held: Floats, n_picks: int
) -> tuple[Solution, Graph]:
    """The search in a graph of the reference rows and some others."""
    n, n_members = len(rows.candidates), n_picks + int(rows.fixed.sum())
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
        return in_whole(solution, pool)

    solution = widening(search, task, near.X, rows, reference, pool_for(rows, reference, listed))
    return solution, graphs[0]
