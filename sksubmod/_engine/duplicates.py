"""Drop near-duplicates from the close pairs alone, with no greedy step for each row."""

import numpy as np

from sksubmod._engine.objective_table import OBJECTIVES
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.settings import Settings
from sksubmod._engine.task import Outcome, Task
from sksubmod._near.close_pairs import close_rows
from sksubmod._near.thinning import Duplicates
from sksubmod._utils.linalg import without
from sksubmod._utils.types import Indices, Matrix
from sksubmod.algorithms._result import Run
from sksubmod.algorithms._solution import Solution


def only_thins(task: Task, rows: RowFacts) -> bool:
    """Whether a least distance is the one limit."""
    plain = rows.constraint.patterns() is None and not rows.constraint.cost_shares().size
    return bool(plain and task.thins(rows) and task.settings.min_distance and rows.strata is None)


def by_scores_alone(settings: Settings) -> bool:
    """Whether the search is plain greedy on fixed scores, which `thinned` does at once."""
    search, entry = (
        settings.search,
        isinstance(settings.objective, str) and OBJECTIVES.get(settings.objective),
    )
    greedy = search.algorithm in ("greedy", "repeated_greedy") and search.n_rounds in ("auto", 1)
    more = search.refine or settings.certify
    return bool(
        entry and entry.reads == "relevance" and settings.min_distance and greedy and not more
    )


def best_first(task: Task, rows: RowFacts) -> Indices:
    """The candidates by their own value, and then by their weight."""
    ground = np.flatnonzero(rows.candidates)
    return ground[np.lexsort((-rows.own_weights[ground], -task.objective.bonus(rows)[ground]))]


def thinned(task: Task, X: Matrix, rows: RowFacts, order: Indices) -> tuple[Indices, Duplicates]:
    """Those of `order` that stay, and what bars the other rows."""
    close = close_rows(task.similarity.metric, X, float(task.settings.min_distance or 0))
    found, fixed = Duplicates.none(X.shape[0]), np.flatnonzero(rows.fixed)
    kept = found.thin(close, found.bar(close, order, fixed))
    found.bar(close, without(np.flatnonzero(~rows.fixed), order), np.append(fixed, kept))
    return kept, found


def as_outcome(task: Task, rows: RowFacts, kept: Indices, found: Duplicates) -> Outcome:
    """The rows that stay, at their own values. Each candidate's was asked for once."""
    bonus, n_asked = task.objective.bonus(rows), int(np.count_nonzero(rows.candidates))
    value = float(bonus[kept].sum())
    runs = (Run("thinning", value, len(kept), n_asked, n_asked),)
    head = tuple(bonus[rows.required].tolist())
    solution = Solution(kept, bonus[kept], value, 0.0, kept[:0], runs, frozenset(), None, head)
    return Outcome(solution, len(bonus), duplicates=found)


def keep_best(task: Task, X: Matrix, rows: RowFacts) -> Outcome | None:
    """The fit of `by_scores_alone`. None in the rare case that the whole search might differ."""
    order, bonus = best_first(task, rows), task.objective.bonus(rows)
    exact = not task.settings.approximate or (
        task.settings.approximate == "auto" and task.n <= 2000
    )
    if exact and (bonus[order] <= 0).any():  # a second round may win, and `fill` has its own order
        return None
    return as_outcome(task, rows, *thinned(task, X, rows, order))
