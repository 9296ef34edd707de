"""Drop near-duplicates from the close pairs alone, with no greedy step for each row."""

import numpy as np

from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.search import Instance
from sksubmod._engine.task import Outcome, Task
from sksubmod._utils.types import Indices
from sksubmod.algorithms._result import Run
from sksubmod.algorithms._solution import Solution
from sksubmod.constraints._spacing import Thinned


def keep_best(instance: Instance, *, hashes: bool = False) -> Outcome:
    """Go through the rows from the best down, and keep each that is not too close to a kept one."""
    spacing = instance.rows.spacing(instance.X)
    assert spacing is not None
    order = best_first(instance.task, instance.rows)
    thinned = spacing.thin(order, hashes=hashes)
    return outcome_of(instance.task, instance.rows, thinned)


def keep_best_by_hashing(instance: Instance) -> Outcome:
    """Do the same in about linear time, at the risk of keeping a few rows that are too close."""
    return keep_best(instance, hashes=True)


def best_first(task: Task, rows: RowFacts) -> Indices:
    """Return the candidates, ordered by their own value, then by weight, then as they came."""
    ground = np.flatnonzero(rows.candidates)
    values = task.objective.bonus(rows)[ground]
    return ground[np.lexsort((-rows.own_weights[ground], -values))]


def outcome_of(task: Task, rows: RowFacts, thinned: Thinned) -> Outcome:
    """Return the outcome in which the kept rows are the picks, each at its own value."""
    kept = thinned.kept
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
    approximation = None if thinned.is_exact else "hashing"
    return Outcome(solution, len(values), approximation, duplicates=thinned.duplicates)
