"""Keep every row that is not too close to a kept one, on Dask.

Where the order in which rows take their turns is known beforehand, they come a batch at a time,
and only those that stay are held. Otherwise all of them must meet in one process.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from dask.sizeof import sizeof
from sklearn.exceptions import EfficiencyWarning

from sksubmod._engine import routes
from sksubmod._engine.duplicates import best_first, outcome_of
from sksubmod._engine.limits import check_required_apart, with_features
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.search import Instance
from sksubmod._engine.shortcuts.cover import Cover
from sksubmod._engine.shortcuts.shortlist import in_whole
from sksubmod._engine.task import Outcome
from sksubmod._near.thinning import Duplicates
from sksubmod._utils.linalg import without
from sksubmod._utils.memory import require_memory
from sksubmod._utils.messages import warn
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Indices, Matrix
from sksubmod.constraints._group_limits import Capacities
from sksubmod.constraints._minimums._completable import Completable
from sksubmod.constraints._spacing import Thinned
from sksubmod.distributed._partitions import Sample
from sksubmod.distributed._survey import DaskInstance, Fetched
from sksubmod.kernels._matrix import Reference

_ROWS_PER_BATCH = 200_000


class _Batch(NamedTuple):
    """One batch, in a pool with the rows that stay so far, which are as good as fixed."""

    numbers: Indices  # of the pool's rows, in the whole
    X: Matrix
    rows: RowFacts  # of the pool, with no limit but the least distance
    positions: Indices  # of the batch's own rows in the pool, in turn


class _Stream:
    """Fetches batches of rows, holds those that stay, and records what bars the others."""

    def __init__(self, instance: DaskInstance) -> None:
        self._instance = instance
        self.kept = np.empty(0, np.intp)
        self._duplicates = Duplicates.none(instance.task.n)
        self._is_exact = True

        self._staying: list[Sample] = []
        fixed = np.flatnonzero(instance.rows.fixed)
        if len(fixed):
            self._staying = [instance.partitions.gather(fixed)]
            X = self._staying[0].read(instance.reading)
            check_required_apart(instance.rows.alone(fixed, None), X)

    def run(self, order: Indices, choose: Callable[[_Batch], Indices]) -> None:
        """Go through the rows `order`. `choose` returns the positions of a batch's rows to keep."""
        instance = self._instance
        for part in slices(len(order), _ROWS_PER_BATCH):
            numbers = order[part]
            pool = Sample.merge([*self._staying, instance.partitions.gather(np.sort(numbers))])
            is_earlier = ~np.isin(pool.numbers, numbers)
            rows = replace(instance.rows.alone(pool.numbers, None), fixed=is_earlier)
            X = pool.read(instance.reading)

            new = choose(_Batch(pool.numbers, X, rows, pool.numbers.searchsorted(numbers)))
            self.kept = np.append(self.kept, pool.numbers[new])
            self._staying = [pool.take(np.union1d(np.flatnonzero(is_earlier), new))]

    def thin(self, batch: _Batch) -> Indices:
        """Keep each of a batch's rows unless it is too close to one that stays."""
        return self._thin(batch, batch.positions)

    def match(self, batch: _Batch) -> Indices:
        """Keep none of a batch's rows, and only record whose duplicates they are."""
        return self._thin(batch, batch.positions[:0])

    def _thin(self, batch: _Batch, order: Indices) -> Indices:
        spacing = batch.rows.spacing(batch.X)
        assert spacing is not None
        new, found, is_exact = spacing.thin(order, hashes=self._instance.facts.hashes)
        self._is_exact &= is_exact

        barred = np.flatnonzero(found.of >= 0)
        self._duplicates.of[batch.numbers[barred]] = batch.numbers[found.of[barred]]
        self._duplicates.distances[batch.numbers[barred]] = found.distances[barred]
        return new

    def outcome(self) -> Outcome:
        """Return the outcome in which the kept rows are the picks."""
        thinned = Thinned(self.kept, self._duplicates, self._is_exact)
        outcome = outcome_of(self._instance.task, self._instance.rows, thinned)
        return outcome._replace(fetched=Fetched(self._staying[0]))


def in_batches(instance: DaskInstance) -> Outcome:
    """Go through the rows from the best down, and keep each that is not too close to a kept one."""
    order = best_first(instance.task, instance.rows)
    stream = _Stream(instance)
    stream.run(order, stream.thin)

    # Rows that cannot be picked come last, only to be told whose duplicates they are.
    stream.run(without(np.flatnonzero(~instance.rows.fixed), order), stream.match)
    return stream.outcome()


def in_limited_batches(instance: DaskInstance) -> Outcome:
    """Do the same under limits on groups, by greedy in each batch on what is left of them."""
    task = instance.task
    rows = instance.rows
    stream = _Stream(instance)

    # A batch cannot tell if the minimums will be met. But if the upper limits alone lead to rows
    # that meet them, they would have barred none of those, and greedy's picks are the same.
    quotas = rows.constraint.parts()[0]
    needs = quotas.needs if isinstance(quotas, Completable) else None
    if needs is not None:
        rows = replace(rows, constraint=Capacities(needs.membership, needs.most))

    def choose(batch: _Batch) -> Indices:
        left = rows.after(stream.kept).take(batch.numbers)
        everything = Reference(np.arange(len(batch.numbers)))
        return task.solve(batch.X, left, everything).solution.indices

    # As in greedy, the first of equal scores goes first.
    ground = np.flatnonzero(rows.candidates)
    scores = task.objective.bonus(rows)[ground]
    stream.run(ground[np.argsort(-scores, kind="stable")], choose)
    if needs is not None and (needs.counts(stream.kept) < needs.least).any():
        return gathered(instance)

    # A row that a limit barred may be a duplicate of a later pick, so matches wait for the end.
    stream.run(without(np.flatnonzero(~rows.fixed), stream.kept), stream.match)
    return stream.outcome()


def cover_in_batches(instance: DaskInstance) -> Outcome:
    """Do the same for facility location, and estimate the gains. If few stay, search instead."""
    task = instance.task
    outcome = in_batches(instance)
    kept = outcome.solution.indices
    if routes.is_worth_a_search(len(kept), task.n):
        return gathered(instance)

    # The rows of the survey that went stand for all that did.
    pool = Sample.merge([outcome.fetched.sample, instance.sample])
    stays = instance.rows.fixed.copy()
    stays[kept] = True
    own_weights = instance.rows.own_weights
    weights = np.where(stays, 0.0, instance.survey.spread_over(task.n))
    weights *= own_weights[~stays].sum() / (weights.sum() or 1)
    weights[stays] = own_weights[stays]

    rows = instance.rows.take(pool.numbers)
    reference = instance.survey.within(pool.numbers)
    in_pool = Instance.of(task, pool.read(instance.reading), rows, reference)
    cover = Cover(in_pool._replace(weights=weights[pool.numbers]))
    solution = replace(outcome.solution, indices=pool.numbers.searchsorted(kept))
    solution = in_whole(cover.measure(solution, None, far=False), pool.numbers)
    return outcome._replace(
        solution=solution,
        n_reference=len(reference.rows),
        approximation="neighbors",
    )


def gathered(instance: DaskInstance) -> Outcome:
    """Fetch all the rows, since which of them stay depends on all the others."""
    n_rows = instance.task.n
    cause, remedy = _why_gathered(instance.facts)
    remedy = f"To hold only the rows that stay, {remedy}."

    # At the least, the rows are held as they came and as features.
    sample = instance.sample
    bytes_per_row = (sizeof(sample.X) + sizeof(instance.features)) / len(sample.numbers)
    what = f"With min_distance, no n_select and {cause}, all {n_rows:,} rows of X"
    require_memory(int(bytes_per_row * n_rows), f"{what} must meet in one process. They", remedy)
    warn(f"{what} are gathered in one process. {remedy}", EfficiencyWarning)

    whole = instance.partitions.gather(np.arange(n_rows))
    X = whole.read(instance.reading)
    outcome = Instance.of(instance.task, X, with_features(instance.rows, X)).pick()
    return outcome._replace(fetched=Fetched(whole, X))


def _why_gathered(facts: routes.Facts) -> tuple[str, str]:
    """Return the first thing that keeps the rows from coming in batches, and what to change."""
    if facts.has_budget:
        return "a budget", "leave the budget out"
    if not facts.greedy_on_scores:
        return (
            "an objective or a search that weighs the rows against each other",
            "set objective='linear', and leave algorithm, n_rounds and refine at their defaults",
        )
    if not facts.scores_are_positive:
        return "relevance that is not all positive", "add a constant that makes it so"
    if facts.has_minimums and facts.has_min_distance:
        return "minimums that the best rows do not meet", "give only upper limits"
    return "min_distance=0", "give a distance above 0"
