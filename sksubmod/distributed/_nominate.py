"""Few picks: each partition nominates rows on its worker, and a last round picks among those.

That is GreeDi (Mirzasoleiman, Karbasi, Sarkar and Krause, 2013). All rounds are scored against one
random sample of reference rows, which are candidates in every round too. So each round has rows
from all over the data to choose from, however the partitions are sorted. Where the task allows an
approximation, a partition nominates its part of the shortlist, and runs no search of its own.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from sklearn import config_context, get_config
from sklearn.utils import check_random_state

from sksubmod._engine.limits import with_features
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.search import Instance
from sksubmod._engine.shortcuts.gains import gains_over, with_measured_gains
from sksubmod._engine.shortcuts.shortlist import (
    Centres,
    in_whole,
    pool_for,
    random_candidates,
    special_rows,
)
from sksubmod._engine.task import Outcome, Task
from sksubmod._input.reading import Reading
from sksubmod._near.map import Projection
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.algorithms import Run
from sksubmod.distributed._partitions import Sample
from sksubmod.distributed._survey import DaskInstance, Fetched
from sksubmod.kernels._matrix import Reference


class _Common(NamedTuple):
    """What the search of every partition needs."""

    reading: Reading
    shared: Sample
    reference: Reference
    working_memory: float


def by_nomination(instance: DaskInstance) -> Outcome:
    """Return the outcome, by row numbers of the whole."""
    task, rows, facts, partitions, reading, *_ = instance
    reference = instance.reference()
    shared = _shared_rows(instance, reference)
    runs: list[Run] = []
    if facts.takes_shortcut:
        nominees = _nominate_shortlist(instance, reference, shared)
    else:
        nominees, runs = _nominate_by_search(instance, reference, shared)

    # The last round runs in memory, on the nominees and the shared rows.
    pool = Sample.merge([shared, *nominees])
    X = pool.read(reading)
    pool_rows = with_features(rows.take(pool.numbers), X)
    outcome = Instance.of(task, X, pool_rows, reference.within(pool.numbers)).pick()

    solution = in_whole(outcome.solution, pool.numbers)
    solution = replace(solution, runs=(*runs, *solution.runs))

    def measure(fixed: Indices, picks: Indices) -> Floats:
        fixed_features = X[pool.numbers.searchsorted(fixed)]
        picked_features = X[pool.numbers.searchsorted(picks)]
        common = (task, reading, fixed_features, picked_features)
        gains = partitions.map("Gains", _gains, partitions.split(rows.own_weights), common)
        return np.sum(gains, axis=0)

    # So far, the gains are those for the sample. Another pass over the data gives the true ones.
    if facts.remeasures:
        solution = with_measured_gains(task, rows, solution, measure)

    approximation = outcome.approximation or "shortlist"
    return Outcome(
        solution, len(reference.rows), approximation, routes=outcome.routes, fetched=Fetched(pool)
    )


def _shared_rows(instance: DaskInstance, reference: Reference) -> Sample:
    """Return the rows that every round sees, among them the reference rows and the fixed ones."""
    rows = instance.rows
    listed = []
    if instance.facts.takes_shortcut and not rows.candidates[reference.rows].all():
        listed.append(random_candidates(rows, len(reference.rows)))  # the sample may have few
    numbers = pool_for(rows, reference, *listed)
    if np.array_equal(numbers, instance.sample.numbers):
        return instance.sample
    return instance.partitions.gather(numbers)


def _nominate_by_search(
    instance: DaskInstance, reference: Reference, shared: Sample
) -> tuple[list[Sample], list[Run]]:
    """Return the picks of a search in each partition, and the runs of all those searches."""
    task, rows, _, partitions, reading, *_ = instance
    generator = check_random_state(task.settings.search.random_state)
    seeds = generator.randint(2**31 - 1, size=len(partitions)).tolist()

    jobs = []
    for (start, stop), seed in zip(pairwise(partitions.starts), seeds, strict=True):
        own_task = task.with_search(refine=False, n_jobs=None, random_state=seed)
        own_rows = rows.take(np.union1d(np.arange(start, stop), shared.numbers))
        jobs.append((own_task, own_rows))

    # A worker does not inherit scikit-learn's settings, so they are sent along.
    common = _Common(reading, shared, reference, get_config()["working_memory"])
    nominees = []
    runs = []
    for picked, own_runs in partitions.map("Partitions", _search, jobs, common):
        nominees.append(picked)
        runs += own_runs
    return nominees, runs


def _nominate_shortlist(
    instance: DaskInstance, reference: Reference, shared: Sample
) -> list[Sample]:
    """Return the special rows and, for facility location, each partition's most central ones."""
    task, rows, facts, partitions, reading, *_ = instance
    nominees = []
    special = special_rows(rows, rows.likely_size)
    if len(special):
        nominees.append(partitions.gather(special))

    # The centres come from the reference rows, so every partition uses the same ones.
    if facts.covers and not facts.needs_graph:
        n_members = facts.n_picks + facts.n_fixed
        sample = shared.read(reading)[reference.within(shared.numbers).rows]
        projection = Projection(task.similarity.distance, sample)
        centres = Centres.of(projection, projection(sample), reference.weights, n_members)
        candidates = partitions.split(rows.candidates)
        nominees += partitions.map("Partitions", _central, candidates, (reading, centres))
    return nominees


# The rest runs on the workers, once for each partition.


def _search(
    partition: Sample, job: tuple[Task, RowFacts], common: _Common
) -> tuple[Sample, list[Run]]:
    """Return the picks among a partition and the shared rows, and the runs that found them."""
    task, rows = job
    if rows.constraint.has_minimums:  # only the last round has the rows to meet both
        rows = replace(rows, min_distance=None)

    pool = Sample.merge([partition, common.shared])
    with config_context(working_memory=common.working_memory):
        X = pool.read(common.reading)
        solution = task.solve(X, rows, common.reference.within(pool.numbers)).solution
    return pool.take(solution.indices), [replace(run, name="partition") for run in solution.runs]


def _central(partition: Sample, candidates: Mask, common: tuple[Reading, Centres]) -> Sample:
    """Return a partition's candidates that are nearest to the centres."""
    reading, centres = common
    ground = np.flatnonzero(candidates)
    if not len(ground):
        return partition.take(ground)
    X = partition.read(reading)
    is_central, _, _ = centres.central(X, centres.projection(X), ground)
    return partition.take(ground[is_central])


def _gains(
    partition: Sample, weights: Floats, common: tuple[Task, Reading, Matrix, Matrix]
) -> Floats:
    """Return what each pick gains for the rows of a partition."""
    task, reading, fixed, picks = common
    return gains_over(task, partition.read(reading), weights, fixed, picks)
