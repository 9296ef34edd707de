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

from sksubmod._engine.limits import check_required_apart, spacing_of
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.shortcuts.choice import pick
from sksubmod._engine.shortcuts.cover import MAX_SHORTLISTED_PICKS
from sksubmod._engine.shortcuts.gains import gains_over, measured
from sksubmod._engine.shortcuts.shortlist import Centres, special_rows
from sksubmod._engine.task import Outcome, Task
from sksubmod._input.reading import Reading
from sksubmod._near.map import Projection
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.algorithms import Run
from sksubmod.constraints._minimums._completable import Completable
from sksubmod.constraints._minimums._spaced import spaced_quotas
from sksubmod.distributed._partitions import Partitions, Sample
from sksubmod.kernels._matrix import Reference


class _Common(NamedTuple):
    reading: Reading
    shared: Sample
    reference: Reference
    working_memory: float


def by_nomination(
    task: Task,
    reading: Reading,
    rows: RowFacts,
    reference: Reference,
    shared: Sample,
    partitions: Partitions,
) -> tuple[Outcome, Sample]:
    """The outcome, by row numbers of the whole, and the picked rows."""
    spans = list(pairwise(partitions.starts))
    n_picks, runs = rows.likely_size, []
    n_members = n_picks + int(rows.fixed.sum())
    if not task.approximates:
        seeds = check_random_state(task.settings.search.random_state).randint(
            2**31 - 1, size=len(spans)
        )
        jobs = [
            (
                task.with_search(refine=False, n_jobs=None, random_state=seed),
                rows.take(np.union1d(np.arange(*span), shared.numbers)),
            )
            for span, seed in zip(spans, seeds.tolist(), strict=True)
        ]
        common = _Common(reading, shared, reference, get_config()["working_memory"])
        offers = partitions.map("Partitions", _search, jobs, common)
        nominees, runs = [offer[0] for offer in offers], [r for offer in offers for r in offer[1]]
    else:
        nominees = (
            [partitions.gather(special)] if len(special := special_rows(rows, n_picks)) else []
        )
        if task.covers and n_members <= MAX_SHORTLISTED_PICKS:
            sample = shared.read(reading)[reference.within(shared.numbers).rows]
            projection = Projection(task.similarity.metric, sample)
            centres = Centres.of(projection, projection(sample), reference.weights, n_members)
            masks = partitions.split(rows.candidates)
            nominees += partitions.map("Partitions", _central, masks, (reading, centres))

    pool = Sample.merge([shared, *nominees])
    within = reference.within(pool.numbers)
    weights = within.spread_over(len(pool.numbers))
    X, part = pool.read(reading), rows.take(pool.numbers)
    check_required_apart(task.settings, X, part)
    quotas, spacing = part.constraint.parts()[0], spacing_of(task.settings, X, part.fixed)
    if spacing and isinstance(quotas, Completable):  # only now are there features to measure by
        part = replace(part, constraint=spaced_quotas(quotas.needs, quotas.ground, spacing))
    outcome = pick(task, X, part, within, weights=weights)
    last = outcome.solution
    indices, spent = pool.numbers[last.indices], pool.numbers[last.gainless]
    solution = replace(last, indices=indices, gainless=spent, runs=(*runs, *last.runs), ratio=None)

    def measure(fixed: Indices, picks: Indices) -> Floats:
        members = task, reading, *(X[pool.numbers.searchsorted(each)] for each in (fixed, picks))
        gains = partitions.map("Gains", _gains, partitions.split(rows.own_weights), members)
        return np.sum(gains, axis=0)

    if task.remeasures:  # so far, the gains are those for the sample
        solution = measured(task, rows, solution, measure)
    method = outcome.approximation or "shortlist"
    return Outcome(solution, len(reference.rows), method), pool.take(
        np.append(np.flatnonzero(part.required), last.indices)
    )


def _gains(block: Sample, weights: Floats, members: tuple[Task, Reading, Matrix, Matrix]) -> Floats:
    task, reading, fixed, picks = members
    return gains_over(task, block.read(reading), weights, fixed, picks)


def _search(block: Sample, job: tuple[Task, RowFacts], common: _Common) -> tuple[Sample, list[Run]]:
    part, (task, rows) = Sample.merge([block, common.shared]), job
    with config_context(working_memory=common.working_memory):
        X = part.read(common.reading)
        if rows.constraint.has_minimums:  # only the last round has the rows to meet both
            task = task.with_settings(min_distance=None)
        solution = task.solve(X, rows, common.reference.within(part.numbers)).solution
    return part.take(solution.indices), [replace(run, name="partition") for run in solution.runs]


def _central(block: Sample, candidates: np.ndarray, guide: tuple[Reading, Centres]) -> Sample:
    reading, centres = guide
    ground = np.flatnonzero(candidates)
    if len(ground):
        X = block.read(reading)
        ground = ground[centres.central(X, centres.projection(X), ground)[0]]
    return block.take(ground)
