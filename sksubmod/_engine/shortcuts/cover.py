"""The shortcuts of facility location. Each searches, polishes, tops up and measures."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sksubmod._engine import routes
from sksubmod._engine.duplicates import keep_best
from sksubmod._engine.reference import draw_reference
from sksubmod._engine.search import Instance
from sksubmod._engine.shortcuts.gains import cover_gains, fair_weights, with_measured_gains
from sksubmod._engine.shortcuts.graph import Graph, search_graph
from sksubmod._engine.shortcuts.polish import polish
from sksubmod._engine.shortcuts.shortlist import (
    Centres,
    extend_reference,
    in_whole,
    on_shortlist,
    pool_for,
    random_candidates,
    search_and_widen,
    special_rows,
)
from sksubmod._engine.task import Outcome
from sksubmod._near.neighbours import NearRows
from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.kernels._matrix import Reference


def on_central_rows(instance: Instance) -> Outcome:
    """Few picks: search a shortlist of the rows that lie at the centres of clusters."""
    cover = Cover(instance)
    return _with_second_guess(instance, cover.finish(cover.search_shortlist()))


def in_graph(instance: Instance) -> Outcome:
    """Many picks: search a graph in which only near rows stand for a row."""
    cover = Cover(instance)
    return _with_second_guess(instance, cover.finish(cover.search_graph()))


def by_thinning(instance: Instance) -> Outcome:
    """Drop near-duplicates in the rows' order. If few rows stay, search for better ones instead."""
    outcome = keep_best(instance)
    n_kept = len(outcome.solution.indices)
    if routes.is_worth_a_search(n_kept, instance.task.n):
        facts = replace(instance.facts, n_picks=max(n_kept, 1), thins=False)
        return routes.follow(instance._replace(facts=facts))
    solution = Cover(instance).measure(outcome.solution, None, far=False)
    return outcome._replace(solution=solution, approximation="neighbors")


def _with_second_guess(instance: Instance, outcome: Outcome) -> Outcome:
    """Return `outcome`, or a better one if the number of picks was guessed far wrong."""
    facts = instance.facts
    n_picks = len(outcome.solution.indices)
    far_more = n_picks > 2 * facts.n_picks
    far_fewer = 0 < 4 * n_picks < facts.n_picks and facts.needs_graph
    if facts.is_second_guess or instance.task.thins(instance.rows) or not (far_more or far_fewer):
        return outcome

    facts = replace(facts, n_picks=n_picks, is_second_guess=True)
    again = routes.follow(instance._replace(facts=facts))
    best = max(outcome, again, key=lambda each: each.solution.value)
    solution = summarise(best.solution, [outcome.solution, again.solution], None)
    return best._replace(solution=solution)


class Draft(NamedTuple):
    """What a search found, before the picks are polished and their gains are measured."""

    outcome: Outcome
    graph: Graph | None = None  # if there was one, and it has all the rows
    uneven: bool = False  # some picks stand for rows far beyond their neighbours


class Cover:
    """The steps that the shortcuts of facility location share."""

    def __init__(self, instance: Instance, near: NearRows | None = None) -> None:
        self._instance = instance
        self._task = instance.task
        self._weights = instance.weights
        self._n_members = instance.facts.n_picks + instance.facts.n_fixed
        self.rows = instance.rows.affordable()
        self.near = near or NearRows(instance.task.similarity, instance.X)

        # Each row's similarity to its nearest fixed row. A fixed row's own is 1 in these kernels.
        fixed = np.flatnonzero(self.rows.fixed)
        others = np.flatnonzero(~self.rows.fixed)
        self._baseline = np.ones(len(self._weights))
        self._baseline[others] = self.near.cover(others, fixed)

    def centres(self, reference: Reference) -> Centres:
        """Return the centres of the clusters of the reference rows."""
        points = self.near.points[reference.rows]
        return Centres.of(self.near.projection, points, reference.weights, self._n_members)

    def search_shortlist(self) -> Draft:
        """Return the best picks among the central rows, and those that the limits may need."""
        reference = self._instance.reference
        n_picks = self._instance.facts.n_picks
        listed = self.centres(reference).shortlist(
            self.near.X, self.near.points, self.rows, n_picks
        )
        return self.search_among(listed, reference)

    def search_among(self, listed: Indices, reference: Reference) -> Draft:
        """Return the best picks among the rows `listed`."""
        # A listed row counts only for itself, or the luck of being in the sample would win.
        fair = (
            extend_reference(reference, listed, self._weights) if reference.sampled else reference
        )
        solution = on_shortlist(self._task, self.near.X, self.rows, fair, listed)
        return Draft(Outcome(solution, len(reference.rows), "shortlist"))

    def search_graph(self) -> Draft:
        """Return the best picks in a graph of all the rows, or of a sample and some others."""
        task = self._task
        rows = self.rows
        n_rows = len(self._weights)
        facts = replace(self._instance.facts, n_rows=n_rows)
        seed = task.settings.random_state
        reference = draw_reference(n_rows, self._weights, facts.graph_size, seed)

        # A sample may lack the rows that the limits need, or have few candidates at all.
        listed = np.arange(n_rows)
        if reference.sampled:
            listed = special_rows(rows, facts.n_picks)
            if rows.candidates[reference.rows].mean() <= 0.5:
                listed = np.union1d(listed, random_candidates(rows, len(reference.rows)))
        last_graph: Graph | None = None

        def search(listed: Indices, reference: Reference) -> Solution:
            nonlocal last_graph
            pool = pool_for(rows, reference, listed)
            pool_rows = rows if len(pool) == n_rows else rows.take(pool)
            baseline = self._baseline[pool]
            solution, last_graph = search_graph(
                task, self.near, pool, pool_rows, reference.within(pool), baseline, self._n_members
            )
            return in_whole(solution, pool)

        listed = pool_for(rows, reference, listed)
        solution = search_and_widen(search, task, self.near.X, rows, reference, listed)
        assert last_graph is not None
        outcome = Outcome(solution, len(reference.rows), "neighbors")
        has_all_rows = len(last_graph.neighbours) == n_rows
        return Draft(outcome, last_graph if has_all_rows else None, last_graph.uneven)

    def finish(self, draft: Draft) -> Outcome:
        """Return the draft's outcome, with its picks moved to better rows and then measured."""
        solution = draft.outcome.solution
        picks = solution.indices
        graph = draft.graph  # it holds the true gains only as long as no pick changes

        if len(picks) and self._is_worth_polishing(draft):
            picks = self._polished(picks, draft.uneven)
            graph = None

        # A move to a cheaper row leaves money for more picks.
        while more := self._top_up(picks):
            solution = summarise(more, [solution, more], None)
            if not len(more.indices):
                break
            picks = np.append(picks, more.indices)
            graph = None

        solution = self.measure(replace(solution, indices=picks), graph, draft.uneven)
        return draft.outcome._replace(solution=solution)

    def measure(self, solution: Solution, graph: Graph | None, far: bool) -> Solution:
        """Return `solution` with its gains over all the rows."""
        near = self.near
        fair = fair_weights(self.rows, self._weights, solution.indices)

        def gains_beside(fixed: Indices, picks: Indices) -> Floats:
            baseline = near.cover(np.arange(len(fair)), fixed)
            return cover_gains(near, None, baseline, picks, fair, far=True)

        counted = fair * ~self.rows.fixed
        gains = cover_gains(near, graph, self._baseline, solution.indices, counted, far)
        return with_measured_gains(self._task, self.rows, solution, gains_beside, gains)

    def _is_worth_polishing(self, draft: Draft) -> bool:
        if self._task.thins(self.rows):  # a pick that moved would no longer bar its duplicates
            return False
        facts = replace(self._instance.facts, n_rows=len(self._weights))
        return facts.polish_pays or draft.uneven or facts.refines

    def _polished(self, picks: Indices, uneven: bool) -> Indices:
        term_weight, bonus = self._task.objective.cover_terms(self.rows)
        spacing = self.rows.spacing(self.near.X)
        return polish(
            self.near,
            self.rows,
            picks,
            self._baseline,
            self._weights,
            bonus / term_weight,
            spacing,
            far=uneven,
        )

    def _top_up(self, picks: Indices) -> Solution | None:
        """Return more picks for what is left of a budget; None if no row fits."""
        if not self.rows.constraint.cost_shares().any():
            return None
        fitting = self._task.fitting(self.near.X, self.rows, picks)
        if not len(fitting):
            return None

        candidates = np.isin(np.arange(len(self._weights)), fitting)
        rest = replace(self.rows.after(picks), candidates=candidates)
        facts = routes.Facts.of(self._task, rest, self.near.X.shape[1], self._weights)
        cover = Cover(self._instance._replace(rows=rest, facts=facts), self.near)
        draft = cover.search_graph() if facts.needs_graph else cover.search_shortlist()
        return draft.outcome.solution
