"""Drop near-duplicates: fetch the rows a batch at a time, and hold only those that stay."""

from dataclasses import replace

import numpy as np

from sksubmod._engine.duplicates import as_outcome, best_first, thinned
from sksubmod._engine.limits import check_required_apart
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.task import Outcome, Task
from sksubmod._input.reading import Reading
from sksubmod._near.thinning import Duplicates
from sksubmod._utils.linalg import without
from sksubmod._utils.threads import slices
from sksubmod.distributed._partitions import Partitions, Sample

_ROWS_PER_BATCH = 200_000


def by_batches(
    task: Task, reading: Reading, rows: RowFacts, partitions: Partitions
) -> tuple[Outcome, Sample]:
    """The outcome of `keep_best` on the whole, and the picked rows."""
    order, fixed = best_first(task, rows), np.flatnonzero(rows.fixed)
    others = without(np.flatnonzero(~rows.fixed), order)
    found, kept = Duplicates.none(task.n), order[:0]
    held = [partitions.gather(fixed)] if len(fixed) else []
    batches = [
        each[part] for each in (order, others) for part in slices(len(each), _ROWS_PER_BATCH)
    ]
    for batch in batches or [order]:
        pool = Sample.merge([*held, partitions.gather(np.sort(batch))] if len(batch) else held)
        X, places = pool.read(reading), pool.numbers.searchsorted(batch)
        part = rows.alone(pool.numbers, None)
        check_required_apart(task.settings, X, part)
        part = replace(part, fixed=~np.isin(pool.numbers, batch))
        stay, (of, distances) = thinned(task, X, part, places[part.candidates[places]])
        found.of[batch] = np.where(of[places] < 0, -1, pool.numbers[of[places]])
        found.distances[batch] = distances[places]
        kept = np.append(kept, pool.numbers[stay])
        held = [pool.take(np.union1d(np.flatnonzero(part.fixed), stay))]
    picks = np.append(np.flatnonzero(rows.required), kept)
    return as_outcome(task, rows, kept, found), held[0].take(held[0].numbers.searchsorted(picks))
