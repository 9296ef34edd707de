"""Drop near-duplicates from the close pairs alone, with no greedy step for each row."""

import numpy as np

from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.search import Instance
from sksubmod._engine.task import Outcome, Task
from sksubmod._near.thinning import Duplicates
from sksubmod._utils.types import Indices
from sksubmod.algorithms._result import Run
from sksubmod.algorithms._solution import Solution


def keep_best(instance: Instance) -> Outcome:
    """Go through the rows from the best down, and keep each that is not too close to a kept one."""
    spacing = instance.rows.spacing(instance.X)
    assert spacing is not None
    kept, duplicates = spacing.thin(best_first(instance.task, instance.rows))
    return outcome_of(instance.task, instance.rows, kept, duplicates)


def best_first(task: Task, rows: RowFacts) -> Indices:
    """Return the candidates, ordered by their own value, then by weight, then as they came."""
    ground = np.flatnonzero(rows.candidates)
    values = task.objective.bonus(rows)[ground]
    return ground[np.lexsort((-rows.own_weights[ground], -values))]


def outcome_of(task: Task, rows: RowFacts, kept: Indices, duplicates: Duplicates) -> Outcome:
    """Return the outcome in which the rows `kept` are the picks, each at its own value."""
    values = task.objective.bonus(rows)
    total = float(values[kept].sum())
    n_calls = int(np.count_nonzero(rows.candidates))  # of each kind, one for every candidate
    solution = Solution(
        indices=kept,
        gains=values[kept],
        value=total,
        noise=0.0,
        gainless=kept[:0],
        runs=(Run("thinning", total, len(kept), n_calls, n_calls),),
        findings=frozenset(),
        required_gains=tuple(values[rows.required].tolist()),
    )
    return Outcome(solution, len(values), duplicates=duplicates)
