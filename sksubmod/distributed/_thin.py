"""Keep every row that is not too close to a kept one, on Dask."""

from dataclasses import replace

import numpy as np

from sksubmod._engine.duplicates import best_first, outcome_of
from sksubmod._engine.limits import check_required_apart, with_features
from sksubmod._engine.search import Instance
from sksubmod._engine.task import Outcome
from sksubmod._near.thinning import Duplicates
from sksubmod._utils.linalg import without
from sksubmod._utils.threads import slices
from sksubmod.distributed._partitions import Sample
from sksubmod.distributed._survey import DaskInstance, Fetched

_ROWS_PER_BATCH = 200_000


def in_batches(instance: DaskInstance) -> Outcome:
    """Fetch the rows a batch at a time, the best first, and hold only those that stay."""
    task, rows, partitions = instance.task, instance.rows, instance.partitions
    order = best_first(task, rows)
    fixed = np.flatnonzero(rows.fixed)

    # Rows that cannot be picked come last, only to be told whose duplicates they are.
    others = without(np.flatnonzero(~rows.fixed), order)
    batches = [order[part] for part in slices(len(order), _ROWS_PER_BATCH)]
    batches += [others[part] for part in slices(len(others), _ROWS_PER_BATCH)]

    duplicates = Duplicates.none(task.n)
    kept = order[:0]
    staying = [partitions.gather(fixed)] if len(fixed) else []
    for batch in batches or [order]:
        fetched = [partitions.gather(np.sort(batch))] if len(batch) else []
        pool = Sample.merge(staying + fetched)
        X = pool.read(instance.reading)
        pool_rows = rows.alone(pool.numbers, None)
        check_required_apart(pool_rows, X)

        # For this batch, all the rows that stay so far are as good as fixed.
        is_earlier = ~np.isin(pool.numbers, batch)
        spacing = replace(pool_rows, fixed=is_earlier).spacing(X)
        assert spacing is not None
        positions = pool.numbers.searchsorted(batch)
        new, found = spacing.thin(positions[pool_rows.candidates[positions]])

        barred = positions[found.of[positions] >= 0]
        duplicates.of[pool.numbers[barred]] = pool.numbers[found.of[barred]]
        duplicates.distances[pool.numbers[barred]] = found.distances[barred]
        kept = np.append(kept, pool.numbers[new])
        staying = [pool.take(np.union1d(np.flatnonzero(is_earlier), new))]

    outcome = outcome_of(task, rows, kept, duplicates)
    return outcome._replace(fetched=Fetched(staying[0]))


def gathered(instance: DaskInstance) -> Outcome:
    """Fetch all the rows, since which of them stay depends on all the others."""
    whole = instance.partitions.gather(np.arange(instance.task.n))
    X = whole.read(instance.reading)
    outcome = Instance.of(instance.task, X, with_features(instance.rows, X)).pick()
    return outcome._replace(fetched=Fetched(whole, X))
