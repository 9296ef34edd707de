"""One fit in memory, and what every kind of fit gives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from sklearn.exceptions import EfficiencyWarning

from sksubmod._engine.limits import read_rows
from sksubmod._engine.min_distance import min_distance_for
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.search import Instance
from sksubmod._engine.settings import Settings
from sksubmod._engine.short_subsets import warn_if_short
from sksubmod._engine.task import Outcome, Task
from sksubmod._input.keywords import weights_of
from sksubmod._input.kinds import Quantity
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._near.thinning import Duplicates
from sksubmod._utils.messages import give_notes, warn
from sksubmod._utils.types import Indices, Mask, Matrix
from sksubmod.algorithms._finish import result_of
from sksubmod.algorithms._result import Result
from sksubmod.kernels._similarity import KernelChoice, Similarity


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
        """Return the fit, with the reason for stopping. Warn if it is short.

        Without the features X, a least distance plays no part in that reason.
        """
        solution = outcome.solution
        constraint = rows.constraint if X is None else task.constraint(X, rows)
        if task.thins(rows) and outcome.duplicates is None:
            outcome = outcome._replace(duplicates=duplicates_of(solution.indices, rows, X))
        barred = None if outcome.duplicates is None else outcome.duplicates.of >= 0
        result = result_of(constraint, np.flatnonzero(rows.candidates), solution, barred)
        warn_if_short(task, rows, constraint, result, outcome)

        if rows.n_required:
            result = _with_required(result, rows, np.array(solution.required_gains))
        usage = {kind: family.usage(result.indices) for kind, family in rows.families.items()}
        steered_by = _steering(rows, len(result.indices))
        return cls(task, reading, rows.constraint.overlap, outcome, result, usage, steered_by)


def fit_table(settings: Settings, table: Table, given: Mapping[str, Any]) -> Fit:
    """Pick rows of a table. `given` holds y and the keywords."""
    choice = KernelChoice.of(settings.kernel, table, settings.instructions)
    reading = Reading.of(table, choice.told)
    keywords = settings.read(given, table.n, reading.labels(table))
    weights = weights_of(keywords)

    reading, X = reading.learn(table, choice.mode, weights, choice.told)
    similarity = Similarity.of(X, choice.kernel, settings.gamma, weights)
    min_distance = min_distance_for(settings.min_distance, similarity, reading, table, X)
    rows = read_rows(settings, keywords, min_distance, X)
    task = Task.of(settings, rows, similarity, reading.names(table, X.shape[1]))

    instance = Instance.of(task, X, rows)
    if instance.facts.is_needlessly_slow and not settings.certify:
        warn(
            f"An exact fit compares all pairs of these {task.n:,} rows, which takes a while. "
            "approximate=True is far quicker and nearly as good. approximate=False keeps the "
            "exact fit, without this warning.",
            EfficiencyWarning,
        )
    outcome = instance.pick()
    warn_if_gaps_drew_picks(task, reading, table, rows.candidates, outcome.solution.indices)
    return Fit.of(task, reading, rows, outcome, X)


def duplicates_of(picks: Indices, rows: RowFacts, X: Matrix) -> Duplicates:
    """Return, for each other row, the nearest pick or fixed row that bars it."""
    spacing = rows.spacing(X)
    if spacing is None:
        return Duplicates.none(len(rows.fixed))
    return spacing.duplicates(np.append(np.flatnonzero(rows.fixed), picks))


def _with_required(result: Result, rows: RowFacts, required_gains: np.ndarray) -> Result:
    """Return `result` with the required rows before its picks."""
    added = float(required_gains.sum())
    return replace(
        result,
        indices=np.append(np.flatnonzero(rows.required), result.indices),
        gains=np.append(required_gains, result.gains),
        value=result.value + added,
        # A ratio for the other rows holds for the whole, unless these take value away.
        approximation_ratio=result.approximation_ratio if added >= 0 else None,
    )


def _steering(rows: RowFacts, n_picks: int) -> tuple[str, ...]:
    """Return the keywords that weigh enough to make the picks unlike the whole."""
    steers = {
        "relevance": rows.relevance is not None,
        "sample_weight": rows.weights is not None,
        "candidates": (rows.candidates | rows.fixed).mean() < 0.9,
        "preselected rows": rows.preselected.sum() > 0.1 * n_picks,
        "required rows": rows.n_required > 0.1 * n_picks,
    }
    return tuple(name for name, does in steers.items() if does)


def warn_if_gaps_drew_picks(
    task: Task,
    reading: Reading,
    table: Table,
    candidates: Mask,
    picks: Indices,
    said: set[Any] | None = None,
) -> None:
    """A gap lies apart from every value, so a search for extremes is drawn to the rows with one."""
    seeks_extremes = task.objective.having("aim", "spread")
    if not (seeks_extremes and reading.kinds and len(picks) and candidates.any()):
        return
    is_null, is_unread = _rows_with_gaps(reading, table)
    has_gap = is_null | is_unread

    # Warn only of what chance would seldom bring about.
    usual_share = has_gap[candidates].mean()
    n_with_gap = int(has_gap[picks].sum())
    chance = stats.binom.sf(n_with_gap - 1, len(picks), usual_share)
    if chance >= 0.02 or n_with_gap <= 1.25 * usual_share * len(picks):
        return

    message = (
        f"{n_with_gap:,} of the {len(picks):,} picks have a gap, though only {usual_share:.0%} of "
        "the rows do. A gap sets a row apart, so it passes for an extreme. Fill the gaps in, or "
        "allow only complete rows."
    )
    if is_unread.any():
        message += " A text such as 'n/a' among numbers or times is a gap too."
    else:
        message += " In pandas, pass candidates=X.notna().all(axis=1)."
    give_notes({("gaps", None): message}, said)


def _rows_with_gaps(reading: Reading, table: Table) -> tuple[Mask, Mask]:
    """Return which rows lack a cell that counts, and which have a text that is read as a gap."""
    compared = reading.compared(table)
    is_null = np.zeros(table.n, dtype=bool)
    is_unread = np.zeros(table.n, dtype=bool)
    for kind in reading.kinds or ():
        if not kind.scale:  # the column does not vary, as when it is empty
            continue
        columns = [table.column(compared[position]) for position in kind.positions]
        nulls = np.any([column.gaps for column in columns], axis=0)
        is_null |= nulls
        if isinstance(kind, Quantity) and not kind.has_direction:
            is_unread |= np.isnan(kind.read(columns, {})[:, 0]) & ~nulls
    return is_null, is_unread
