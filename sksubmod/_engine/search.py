"""Pick rows that are in memory: ask the table of routes, and follow it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sksubmod._engine import routes
from sksubmod._engine.reference import draw_reference
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.shortcuts.gains import fair_weights, gains_over, with_measured_gains
from sksubmod._engine.shortcuts.graph import approximate_graph
from sksubmod._engine.task import Outcome, Task, refuse_proof, with_required_gains
from sksubmod._near.neighbours import NearRows, graph_of, neighbours_with_self, require_graph_memory
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels._matrix import Reference


class Instance(NamedTuple):
    """All that a route gets."""

    task: Task
    X: Matrix
    rows: RowFacts
    reference: Reference
    weights: Floats  # how many rows of the whole data each row of X stands for
    facts: routes.Facts

    @classmethod
    def of(
        cls, task: Task, X: Matrix, rows: RowFacts, sample: Reference | None = None
    ) -> "Instance":
        """Return the instance for X. If X is a part of the data, `sample` stands for all."""
        weights = rows.own_weights if sample is None else sample.spread_over(X.shape[0])
        facts = routes.Facts.of(task, rows, X.shape[1], weights)
        reference = sample
        if reference is None:
            size = None if facts.strata else facts.reference_size  # each stratum draws its own
            reference = draw_reference(task.n, rows.weights, size, task.settings.random_state)
        return cls(task, X, rows, reference, weights, replace(facts, is_sampled=reference.sampled))

    def pick(self) -> Outcome:
        """Return the outcome of the route that the table chooses."""
        outcome = routes.follow(self)
        if self.task.settings.certify and outcome.approximation not in (None, "reference_sample"):
            refuse_proof("the search is approximate. Set approximate=False and n_reference=None")
        return outcome


def among_all(instance: Instance) -> Outcome:
    """Search all the candidates, judging them on all the rows or on a sample."""
    task, X, rows, reference, weights, facts = instance
    outcome = task.solve(X, rows, reference, certify=task.settings.certify)
    if not (reference.sampled and facts.remeasures):
        return outcome

    fair = fair_weights(rows, weights, outcome.solution.indices)

    def measure(fixed: Indices, picks: Indices) -> Floats:
        return gains_over(task, X, fair, X[fixed], X[picks])

    return outcome._replace(solution=with_measured_gains(task, rows, outcome.solution, measure))


def among_neighbours(instance: Instance) -> Outcome:
    """Search the graph that `n_neighbors` asks for, with the neighbours found only roughly."""
    task, X, rows, reference, _, facts = instance
    n_neighbors = int(facts.n_neighbors or 0)
    require_graph_memory(X.shape[0], n_neighbors)
    near = NearRows(task.similarity, X)
    neighbours, similarities = neighbours_with_self(near, np.arange(X.shape[0]), n_neighbors + 1)
    graph = approximate_graph(graph_of(neighbours, similarities.astype(X.dtype, copy=False)))

    # The graph is the kernel now, and is not to be cut down a second time.
    task = task.with_settings(n_neighbors=None)
    problem, _ = task.problem(X, rows, reference, lambda _: graph)
    search = task.settings.search
    solution = with_required_gains(problem, rows, search.complete(problem, search.run(problem)))
    return Outcome(replace(solution, ratio=None), len(reference.rows), "neighbors")
