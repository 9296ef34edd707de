"""`partial_fit`: keep a pool of bounded size, and pick again from it after each batch.

The pool holds a random sample of all the rows seen, which stands for them whatever their order.
Beside that it holds the picks so far, the preselected rows, and good rows of every kind.
"""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from sksubmod._engine.fit import Fit
from sksubmod._engine.limits import check_required_apart, read_rows
from sksubmod._engine.reference import MAX_EXACT_ROWS, automatic_size
from sksubmod._engine.settings import Settings
from sksubmod._engine.shortcuts.choice import pick
from sksubmod._engine.shortcuts.shortlist import special_rows
from sksubmod._engine.task import Task
from sksubmod._input.containers import take_rows
from sksubmod._input.joining import join_rows
from sksubmod._input.keywords import Keywords, join_keywords, take_keywords
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._utils.linalg import greatest
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels._matrix import Reference
from sksubmod.kernels._similarity import Similarity

_MIN_ROWS_PER_PICK = 16


class Pool(NamedTuple):
    """The rows that are kept, and what is known of all that were seen."""

    X: Any  # as it came
    keywords: Keywords
    numbers: Indices  # of the rows, counted from the first ever seen
    priorities: Floats
    floor: float | None  # rows of a priority up to this may be gone; None if that was not noted
    n_seen: int
    total_weight: float
    seed: int
    said: set[Any]  # the topics of the warnings given so far


def most_picks(n_select: Any) -> int | None:
    """The upper limit on the size, unless `n_select` is a share or has a minimum."""
    if isinstance(n_select, tuple) and len(n_select) == 2 and not n_select[0]:
        n_select = n_select[1]
    return int(n_select) if isinstance(n_select, Integral) else None


def add_batch(
    settings: Settings, pool: Pool | None, table: Table, given: Mapping[str, Any]
) -> Pool:
    """A new pool, with the rows of `table` at its end."""
    # The batch is read alone first, so that an error counts rows from its start.
    reading = Reading.of(table, settings.group_by)
    if settings.kernel != "mixed":
        reading.matrix(table)
    keywords, n = settings.read(given, table.n, reading.labels(table)), table.n
    seed = pool.seed if pool else int(check_random_state(settings.random_state or 0).randint(2**31))
    start, weights = pool.n_seen if pool else 0, keywords["sample_weight"]
    priorities = weights / (1 - np.random.default_rng([seed, start]).random(n))
    if pool is None:
        return Pool(
            table.data, keywords, np.arange(n), priorities, 0.0, n, weights.sum(), seed, set()
        )
    size = _sample_size(settings)
    return Pool(
        join_rows([pool.X, table.data]),
        join_keywords(pool.keywords, keywords),
        np.append(pool.numbers, start + np.arange(n)),
        np.append(pool.priorities, priorities),
        _next_priority(pool.priorities, size) if pool.floor is None else pool.floor,
        start + n,
        pool.total_weight + weights.sum(),
        seed,
        set(pool.said),
    )


def pick_from(settings: Settings, pool: Pool, before: Reading | None) -> tuple[Fit, Any, Pool]:
    """The fit, the picked rows, and the pool cut down. `before` read the earlier batches."""
    table, size = Table(pool.X), _sample_size(settings)
    if settings.n_reference == "auto":  # beside preselected rows, few of the others make the gains
        size = max(size, min(size + 4 * pool.keywords["preselected"].sum(), MAX_EXACT_ROWS))
    rows = read_rows(settings, pool.keywords, in_parts=True)
    reference, floor = _sample(pool, size)
    if reference.sampled and settings.approximate == "auto":
        settings = replace(settings, approximate=True)

    weights, reading = reference.spread_over(table.n), Reading.of(table, settings.group_by)
    if before and before.label_columns == reading.label_columns and settings.kernel == "mixed":
        reading = before
    reading, X = reading.learn(table, settings.kernel, weights, settings.column_weights, pool.said)
    similarity = Similarity.of(X, settings.kernel, settings.gamma, weights)
    check_required_apart(settings, X, rows)
    names = reading.names(table, X.shape[1])
    task = Task.of(settings, rows, similarity, names, float(pool.total_weight), quiet=bool(before))
    outcome = pick(task := replace(task, n=pool.n_seen), X, rows, reference, weights)
    if table.n < pool.n_seen:  # some rows are gone, and the best set may have been among them
        solution, method = replace(outcome.solution, ratio=None), outcome.approximation
        outcome = outcome._replace(solution=solution, approximation=method or "shortlist")
    fit = Fit.of(task, reading, rows, outcome, X)
    picks = fit.result.indices

    wanted = [reference.rows, picks, np.flatnonzero(rows.fixed)]
    wanted += [special_rows(rows, rows.full_size or 1), np.arange(table.n * (table.n <= size))]
    if not rows.candidates[reference.rows].all():  # then the sample may hold few candidates
        outsiders = np.flatnonzero(rows.candidates & (weights == 0))
        wanted.append(outsiders[greatest(_lots(pool.numbers[outsiders]), size // 4)])
    kept = np.unique(np.concatenate(wanted))
    cut = pool._replace(
        X=take_rows(pool.X, kept),
        keywords=take_keywords(pool.keywords, kept),
        numbers=pool.numbers[kept],
        priorities=pool.priorities[kept],
        floor=floor,
    )
    fit = fit._replace(result=replace(fit.result, indices=pool.numbers[picks]))
    return fit, take_rows(pool.X, picks), cut


def _sample_size(settings: Settings) -> int:
    n_picks = most_picks(settings.n_select) or 1
    automatic = max(automatic_size(n_picks), _MIN_ROWS_PER_PICK * n_picks)
    return automatic if settings.n_reference == "auto" else int(settings.n_reference)


def _sample(pool: Pool, size: int) -> tuple[Reference, float]:
    """The rows whose priority is over a floor, which rises so that they are at most `size`.

    Preselected rows are all kept anyway, so they take no place in it, and stand for themselves.
    """
    owned, weights = (
        pool.keywords["preselected"] | pool.keywords["required"],
        pool.keywords["sample_weight"],
    )
    priorities = np.where(owned, 0, pool.priorities)
    floor = max(pool.floor or 0, _next_priority(priorities, size))
    shares = np.where(priorities > floor, np.maximum(weights, floor), 0)
    if floor:
        shares *= (pool.total_weight - weights[owned].sum()) / shares.sum()
    counted = np.flatnonzero(shares := np.where(owned, weights, shares))
    return Reference.of(counted, pool.total_weight, shares[counted], floor > 0), floor


def _next_priority(priorities: Floats, size: int) -> float:
    return float(priorities[greatest(priorities, size + 1)].min()) * (len(priorities) > size)


def _lots(numbers: np.ndarray) -> Floats:
    """A number for each row that looks random, and is the same after every batch."""
    return numbers * ((5**0.5 - 1) / 2) % 1
