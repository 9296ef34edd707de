"""Choose the method by the numbers of rows and picks, and run it."""

from dataclasses import replace

import numpy as np

from sksubmod._engine.duplicates import (
    as_outcome,
    best_first,
    by_scores_alone,
    keep_best,
    only_thins,
    thinned,
)
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.shortcuts.cover import MAX_SHORTLISTED_PICKS, Cover
from sksubmod._engine.shortcuts.gains import fair_weights, gains_over, measured
from sksubmod._engine.shortcuts.graph import approximate_graph
from sksubmod._engine.shortcuts.miniature import one_from_each_run, suits_runs
from sksubmod._engine.shortcuts.shortlist import on_shortlist, random_candidates, special_rows
from sksubmod._engine.task import Outcome, Task, refuse_proof, with_required_gains
from sksubmod._near.neighbours import NearRows, graph_of, neighbours_with_self, require_graph_memory
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.algorithms._solution import summarise
from sksubmod.kernels._matrix import Reference


def pick(
    task: Task,
    X: Matrix,
    rows: RowFacts,
    reference: Reference,
    weights: Floats | None = None,
) -> Outcome:
    """Pick rows of X, by a shortcut if the task allows one.

    `weights` says how many rows of the data each row of X stands for, if not `rows.weights`.
    """
    weights = rows.own_weights if weights is None else weights
    if (
        only_thins(task, rows)
        and by_scores_alone(task.settings)
        and (best := keep_best(task, X, rows))
    ):
        return best
    if not task.approximates:
        outcome = task.solve(X, rows, reference, certify=task.settings.certify)
        if not (reference.sampled and task.remeasures):
            return outcome
        fair = fair_weights(rows, weights, outcome.solution.indices)

        def measure(fixed: Indices, picks: Indices) -> Floats:
            return gains_over(task, X, fair, X[fixed], X[picks])

        return outcome._replace(solution=measured(task, rows, outcome.solution, measure))
    if task.settings.certify:
        refuse_proof("the search is approximate. Set approximate=False and n_reference=None")
    if task.settings.n_neighbors is not None:
        return _on_neighbours(task, X, rows, reference)
    rows = rows.affordable()
    if task.objective.shortcut == "mirror" and suits_runs(task, rows, weights):
        return one_from_each_run(task, X, rows)
    if task.objective.shortcut == "mirror":  # any random rows are good candidates for a miniature
        some = random_candidates(rows, max(len(reference.rows), 4 * rows.likely_size))
        listed = np.union1d(some, special_rows(rows, rows.likely_size))
        solution = on_shortlist(task, X, rows, reference, listed)
        return Outcome(solution, len(reference.rows), "shortlist")

    cover = Cover(task, NearRows(task.similarity, X), rows, reference, weights)
    if only_thins(task, rows):
        outcome = as_outcome(task, rows, *thinned(task, X, rows, best_first(task, rows)))
        if (n_kept := len(outcome.solution.indices)) > min(MAX_SHORTLISTED_PICKS, task.n / 2):
            # Which of a few near copies stays makes little difference.
            solution = cover.measure(outcome.solution, None, far=False)
            return outcome._replace(solution=solution, approximation="neighbors")
        return cover.pick(max(n_kept, 1))
    outcome = cover.pick(rows.likely_size)
    # The limits may allow far more or fewer picks than the method was chosen for.
    n_picks, in_graph = len(outcome.solution.indices), outcome.approximation == "neighbors"
    too_few = 0 < 4 * n_picks < rows.likely_size and in_graph and not task.thins(rows)
    if n_picks <= 2 * rows.likely_size and not too_few:
        return outcome
    again = cover.pick(n_picks)
    best = max(outcome, again, key=lambda each: each.solution.value)
    solution = summarise(best.solution, [outcome.solution, again.solution], None)
    return best._replace(solution=solution)


def _on_neighbours(task: Task, X: Matrix, rows: RowFacts, reference: Reference) -> Outcome:
    n_neighbors = int(task.settings.n_neighbors or 0)
    require_graph_memory(X.shape[0], n_neighbors)
    found, values = neighbours_with_self(
        NearRows(task.similarity, X), np.arange(X.shape[0]), n_neighbors + 1
    )
    graph = approximate_graph(graph_of(found, values.astype(X.dtype, copy=False)))
    task = task.with_settings(n_neighbors=None)
    problem, _ = task.problem(X, rows, reference, lambda _: graph)
    search = task.settings.search
    solution = with_required_gains(problem, rows, search.complete(problem, search.run(problem)))
    return Outcome(replace(solution, ratio=None), len(reference.rows), "neighbors")
