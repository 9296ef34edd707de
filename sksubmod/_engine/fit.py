"""One fit in memory, and what every kind of fit gives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import EfficiencyWarning

from sksubmod._engine.limits import read_rows, spacing_of
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.settings import Settings
from sksubmod._engine.short_subsets import warn_if_short
from sksubmod._engine.shortcuts.choice import pick
from sksubmod._engine.task import Outcome, Task
from sksubmod._engine.within import pick_within
from sksubmod._input.keywords import weights_of
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._near.thinning import Duplicates
from sksubmod._utils.messages import warn
from sksubmod._utils.types import Matrix
from sksubmod.algorithms._finish import result_of
from sksubmod.algorithms._result import Result
from sksubmod.kernels._similarity import Similarity

_MAX_QUIET_ROWS = 25_000


class Fit(NamedTuple):
    """The result, by row numbers of the whole, and how it came about."""

    task: Task
    reading: Reading
    overlap: int  # the most limited groups that one row is in
    outcome: Outcome
    result: Result
    usage: dict[str, Any]  # for "group" and "class": `Groups.usage`
    steered_by: tuple[str, ...]  # what pulls the picks away from the whole, apart from quotas

    @classmethod
    def of(
        cls, task: Task, reading: Reading, rows: RowFacts, outcome: Outcome, X: Matrix = None
    ) -> "Fit":
        """Judge why the search stopped, and warn if it is short. X is for a least distance."""
        constraint = rows.constraint if X is None else task.constraint(X, rows)
        solution, ground = outcome.solution, np.flatnonzero(rows.candidates)
        if task.thins(rows) and outcome.duplicates is None:
            spacing = spacing_of(task.settings, X, rows.fixed, rows.strata)
            members = np.append(np.flatnonzero(rows.fixed), solution.indices)
            found = spacing.duplicates(members) if spacing else Duplicates.none(task.n)
            outcome = outcome._replace(duplicates=found)
        barred = None if outcome.duplicates is None else outcome.duplicates.of >= 0
        result = result_of(constraint, ground, solution, barred)
        warn_if_short(task, rows, constraint, result, outcome)
        if rows.n_required:
            head = np.array(outcome.solution.required_gains)
            result = replace(
                result,
                indices=np.append(np.flatnonzero(rows.required), result.indices),
                gains=np.append(head, result.gains),
                value=result.value + float(head.sum()),
                # A ratio for the other rows holds for the whole, unless these take value away.
                approximation_ratio=result.approximation_ratio if head.sum() >= 0 else None,
            )
        usage = {kind: family.usage(result.indices) for kind, family in rows.families.items()}
        steering = {
            "relevance": rows.relevance is not None,
            "sample_weight": rows.weights is not None,
            "candidates": (rows.candidates | rows.fixed).mean() < 0.9,
            "preselected rows": rows.preselected.sum() > 0.1 * len(result.indices),
            "required rows": rows.n_required > 0.1 * len(result.indices),
        }
        steered_by = tuple(name for name, steers in steering.items() if steers)
        return cls(task, reading, rows.constraint.overlap, outcome, result, usage, steered_by)


def fit_table(settings: Settings, table: Table, given: Mapping[str, Any]) -> Fit:
    """Pick rows of a table. `given` holds y and the keywords."""
    reading = Reading.of(table, settings.group_by)
    keywords = settings.read(given, table.n, reading.labels(table))
    weights = weights_of(keywords)
    reading, X = reading.learn(table, settings.kernel, weights, settings.column_weights)
    similarity = Similarity.of(X, settings.kernel, settings.gamma, weights)
    rows = read_rows(settings, keywords, X)
    task = Task.of(settings, rows, similarity, reading.names(table, X.shape[1]))
    _warn_if_long(task, rows)
    outcome = (
        pick_within(task, X, rows) if settings.within else pick(task, X, rows, task.reference(rows))
    )
    return Fit.of(task, reading, rows, outcome, X)


def _warn_if_long(task: Task, rows: RowFacts) -> None:
    """Say so before an exact search that the user has not asked for, and that has a quick way."""
    settings, sizes = task.settings, [task.n] if rows.strata is None else np.bincount(rows.strata)
    like = replace(task, n=int(np.sqrt(np.square(sizes, dtype=float).sum())))
    usual = settings.approximate == settings.n_reference == "auto" and not settings.certify
    n_pairs = like.n**2 * rows.candidates.mean()
    long = n_pairs > _MAX_QUIET_ROWS**2 and not (like.approximates or settings.n_neighbors)
    if usual and long and like.with_settings(approximate=True).covers:
        warn(
            f"An exact fit compares all pairs of these {task.n:,} rows, which takes a while. "
            "approximate=True is far quicker and nearly as good. approximate=False keeps the "
            "exact fit, without this warning.",
            EfficiencyWarning,
        )
