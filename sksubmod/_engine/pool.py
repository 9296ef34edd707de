"""`partial_fit`: keep a pool of bounded size, and pick again from it after each batch.

The pool holds a random sample of all the rows seen, which stands for them whatever their order.
That is a priority sample, as in `draw_reference`: each row gets its priority once, and stays as
long as that is among the greatest. Beside it the pool holds the picks so far, the fixed rows, and
good rows of every pattern.
"""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from sksubmod._engine import routes
from sksubmod._engine.fit import Fit, warn_if_gaps_drew_picks
from sksubmod._engine.limits import check_required_apart, read_rows
from sksubmod._engine.min_distance import min_distance_for
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.search import Instance
from sksubmod._engine.settings import Settings
from sksubmod._engine.shortcuts.shortlist import special_rows
from sksubmod._engine.task import Task
from sksubmod._input.containers import take_rows
from sksubmod._input.joining import join_rows
from sksubmod._input.keywords import Keywords, join_keywords, take_keywords
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._utils.linalg import greatest, without
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels._matrix import Reference
from sksubmod.kernels._similarity import KernelChoice, Similarity

_GOLDEN_RATIO = (5**0.5 - 1) / 2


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
    """Return the upper limit on the size; None if `n_select` is a share or has a minimum."""
    if isinstance(n_select, tuple) and len(n_select) == 2 and not n_select[0]:
        n_select = n_select[1]
    return int(n_select) if isinstance(n_select, Integral) else None


def add_batch(
    settings: Settings,
    pool: Pool | None,
    earlier: Reading | None,
    table: Table,
    given: Mapping[str, Any],
) -> tuple[Pool, KernelChoice]:
    """Return a new pool with the rows of `table` at its end, and the kernel for it.

    `earlier` is how the batches so far were read.
    """
    # Once a batch has needed its columns read by kind, the pool that holds its rows does too.
    kernel = settings.kernel
    if kernel == "auto" and earlier and earlier.kinds and not earlier.by_direction:
        kernel = "mixed"
    choice = KernelChoice.of(kernel, table, settings.instructions)

    # The batch is read alone first, so that an error counts rows from its start.
    reading = Reading.of(table, choice.told)
    if not choice.learns_columns:
        reading.matrix(table)
    keywords = settings.read(given, table.n, reading.labels(table))
    weights = keywords["sample_weight"]
    if table.is_texts:  # the pool holds them as an array
        choice = choice._replace(told=choice.told.for_one_column())

    n_before = pool.n_seen if pool else 0
    seed = pool.seed if pool else int(check_random_state(settings.random_state or 0).randint(2**31))
    lots = 1 - np.random.default_rng([seed, n_before]).random(table.n)
    batch = Pool(
        X=table.data,
        keywords=keywords,
        numbers=n_before + np.arange(table.n),
        priorities=weights / lots,
        floor=0.0,
        n_seen=table.n,
        total_weight=weights.sum(),
        seed=seed,
        said=set(),
    )
    return (batch if pool is None else _joined(pool, batch, _sample_size(settings))), choice


def pick_from(
    settings: Settings, choice: KernelChoice, pool: Pool, earlier: Reading | None
) -> tuple[Fit, Any, Pool]:
    """Return the fit, the picked rows, and the pool cut down to size."""
    table = Table(pool.X)
    size = _sample_size(settings, n_preselected=int(pool.keywords["preselected"].sum()))
    reference, floor = _sample(pool, size)
    weights = reference.spread_over(table.n)
    if reference.sampled and settings.approximate == "auto":  # the fit is not exact in any case
        settings = replace(settings, approximate=True)

    # The columns are learned anew from the pool, in the spellings that earlier batches had.
    reading = Reading.of(table, choice.told)
    rows = read_rows(settings, pool.keywords, in_parts=True)
    if earlier and earlier.label_columns == reading.label_columns and choice.learns_columns:
        reading = earlier
    reading, X = reading.learn(table, choice.mode, weights, choice.told, pool.said)
    similarity = Similarity.of(X, choice.kernel, settings.gamma, weights)

    quiet = earlier is not None
    given = settings.min_distance
    min_distance = min_distance_for(given, similarity, reading, table, X, said=pool.said)
    rows = replace(rows, min_distance=min_distance)
    check_required_apart(rows, X)
    names = reading.names(table, X.shape[1])
    task = Task.of(settings, rows, similarity, names, float(pool.total_weight), quiet=quiet)
    task = replace(task, n=pool.n_seen)
    outcome = Instance.of(task, X, rows, reference).pick()

    # If some rows are gone, the best set may have been among them.
    if table.n < pool.n_seen:
        outcome = outcome._replace(
            solution=replace(outcome.solution, ratio=None),
            approximation=outcome.approximation or "shortlist",
        )
    warn_if_gaps_drew_picks(
        task, reading, table, rows.candidates, outcome.solution.indices, pool.said
    )
    fit = Fit.of(task, reading, rows, outcome, X)
    picks = fit.result.indices

    kept = np.arange(table.n)
    if table.n > size:
        kept = _rows_to_keep(pool, rows, reference, picks, size)
    smaller = pool._replace(
        X=take_rows(pool.X, kept),
        keywords=take_keywords(pool.keywords, kept),
        numbers=pool.numbers[kept],
        priorities=pool.priorities[kept],
        floor=floor,
    )
    fit = fit._replace(result=replace(fit.result, indices=pool.numbers[picks]))
    return fit, take_rows(pool.X, picks), smaller


def _joined(pool: Pool, batch: Pool, size: int) -> Pool:
    return Pool(
        X=join_rows([pool.X, batch.X]),
        keywords=join_keywords(pool.keywords, batch.keywords),
        numbers=np.append(pool.numbers, batch.numbers),
        priorities=np.append(pool.priorities, batch.priorities),
        floor=_first_priority_left_out(pool.priorities, size) if pool.floor is None else pool.floor,
        n_seen=pool.n_seen + batch.n_seen,
        total_weight=pool.total_weight + batch.total_weight,
        seed=pool.seed,
        said=set(pool.said),
    )


def _sample_size(settings: Settings, n_preselected: int = 0) -> int:
    if settings.n_reference != "auto":
        return int(settings.n_reference)
    n_picks = most_picks(settings.n_select) or 1
    size = max(routes.sample_size(n_picks), routes.MIN_BATCH_ROWS_PER_PICK * n_picks)

    # Beside preselected rows, only a few of the others make the gains, so more are needed.
    return max(size, min(size + 4 * n_preselected, routes.MAX_EXACT_ROWS))


def _sample(pool: Pool, size: int) -> tuple[Reference, float]:
    """Return the rows whose priority is over a floor that leaves `size`, and that floor."""
    weights = pool.keywords["sample_weight"]

    # The fixed rows are all kept anyway, so they take no place, and stand only for themselves.
    fixed = pool.keywords["preselected"] | pool.keywords["required"]
    priorities = np.where(fixed, 0, pool.priorities)
    floor = max(pool.floor or 0, _first_priority_left_out(priorities, size))

    # A light row in the sample stands for the light rows that are left out.
    stands_for = np.where(priorities > floor, np.maximum(weights, floor), 0)
    if floor:
        stands_for *= (pool.total_weight - weights[fixed].sum()) / stands_for.sum()
    stands_for = np.where(fixed, weights, stands_for)
    counted = np.flatnonzero(stands_for)
    return Reference.of(counted, pool.total_weight, stands_for[counted], floor > 0), floor


def _first_priority_left_out(priorities: Floats, size: int) -> float:
    """Return the greatest priority that a sample of `size` rows lacks, or 0 if it has all."""
    if len(priorities) <= size:
        return 0.0
    return float(priorities[greatest(priorities, size + 1)].min())


def _rows_to_keep(
    pool: Pool, rows: RowFacts, reference: Reference, picks: Indices, size: int
) -> Indices:
    """Return the positions of the rows that later batches may need."""
    keep = rows.fixed.copy()
    keep[reference.rows] = True
    keep[picks] = True
    keep[special_rows(rows, rows.full_size or 1)] = True

    # The sample may hold few candidates. Some more stay, by lots that are the same in every batch.
    if not rows.candidates[reference.rows].all():
        outsiders = without(np.flatnonzero(rows.candidates), reference.rows)
        lots = pool.numbers[outsiders] * _GOLDEN_RATIO % 1
        keep[outsiders[greatest(lots, size // 4)]] = True
    return np.flatnonzero(keep)
