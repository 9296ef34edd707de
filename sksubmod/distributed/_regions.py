"""A large share: regroup the rows by region of the map, and search each region on a worker.

A region picks more than its share, and sends back only row numbers and gains. Taking the greatest
gains of all regions, under the limits, is then greedy on the whole, but for the regions' borders.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from sksubmod._engine import routes
from sksubmod._engine.reference import draw_reference
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.shortcuts.gains import gains_over, with_measured_gains
from sksubmod._engine.shortcuts.graph import search_graph
from sksubmod._engine.shortcuts.shortlist import special_rows
from sksubmod._engine.task import Outcome, Task
from sksubmod._input.reading import Reading
from sksubmod._near.map import Projection, k_means, nearest_centre
from sksubmod._near.neighbours import NearRows
from sksubmod._utils.linalg import inverse, positions_by_label, stack_rows
from sksubmod._utils.threads import hold_blas
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.algorithms import Run
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._solution import Solution
from sksubmod.constraints import Intersection, Knapsack, SizeLimit
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._group_limits import Capacities
from sksubmod.constraints._shares import UNLIMITED
from sksubmod.distributed._partitions import Partitions, Sample, constant, dask
from sksubmod.distributed._survey import DaskInstance, Fetched
from sksubmod.kernels._matrix import Reference
from sksubmod.objectives import Linear
from sksubmod.objectives._base import State

_MEASURING_ROWS = 50_000  # the sample on which the value is measured at the end
_SURPLUS = 2  # a region picks this many times its share
_MAX_CROWDING = 1.5  # a region with more than this many times the usual rows is split
_MAX_SPLITS = 8


class _Facts(NamedTuple):
    """What goes to a region with its rows. Each field has an entry for each row."""

    numbers: Indices  # in the whole data
    weights: Floats  # as a reference row
    relevance: Floats
    costs: Floats  # as shares of the budgets
    chances: Floats  # of being picked, by the limits alone
    patterns: Any  # as in `BaseConstraint`
    candidates: Mask
    fixed: Mask

    def take(self, positions: Indices) -> "_Facts":
        """Return the facts of some of the rows."""
        return _Facts._make(field[positions] for field in self)

    @classmethod
    def join(cls, parts: "list[_Facts]") -> "_Facts":
        """Return the facts of the rows of all the parts, in turn."""
        return cls._make(np.concatenate(fields) for fields in zip(*parts, strict=True))


class _Offer(NamedTuple):
    """What a region sends back."""

    picks: Indices
    gains: Floats
    gainless: Indices  # rows that still fit at the end, so they have no gain unless they are picks
    floor_value: float  # the value that its graph takes for granted, which is in no gain
    runs: list[Run]


def by_regions(instance: DaskInstance) -> Outcome:
    """Return the outcome, by row numbers of the whole."""
    task, rows, facts, partitions, reading, *_ = instance
    reference = instance.reference()
    if facts.has_min_distance or facts.refines:
        raise ValueError(
            "min_distance and refine=True cannot go with so many picks on Dask, which are made "
            "region by region. Leave them unset, or lower n_select."
        )
    rows = rows.affordable()
    offers = _search_regions(task, reading, rows, reference, instance.features, partitions)

    # Take the rows in the order of their gains in the regions, under the limits of the whole.
    _, bonus = task.objective.cover_terms(rows)
    ranking = _Ranking(_scores(offers, bonus))
    problem = Problem(ranking, rows.constraint, np.flatnonzero(rows.candidates))
    greedy = task.with_search(algorithm="greedy").settings.search
    solution = greedy.complete(problem, greedy.run(problem))

    region_runs = [run for offer in offers for run in offer.runs]
    solution = replace(solution, runs=(*region_runs, *solution.runs), ratio=None)
    floor_value = sum(offer.floor_value for offer in offers)
    solution, subset = _measure(task, reading, rows, partitions, solution, floor_value)
    return Outcome(solution, len(reference.rows), "neighbors", fetched=Fetched(subset))


def _search_regions(
    task: Task,
    reading: Reading,
    rows: RowFacts,
    reference: Reference,
    sample: Matrix,
    partitions: Partitions,
) -> list[_Offer]:
    """Send the rows that matter from their partitions to their regions, and return the offers."""
    # The candidates among the reference rows are enough, unless few of those are candidates.
    weights = reference.spread_over(task.n)
    sent = (weights > 0) | rows.fixed
    if rows.candidates[reference.rows].mean() < 0.5:
        sent |= rows.candidates
    sent[special_rows(rows, rows.likely_size)] = True

    patterns = rows.constraint.patterns()
    facts = _Facts(
        numbers=np.arange(task.n),
        weights=weights,
        relevance=np.broadcast_to(0.0, task.n) if rows.relevance is None else rows.relevance,
        costs=rows.constraint.cost_shares(),
        chances=_chances(rows, sent & rows.candidates),
        patterns=np.zeros(task.n, np.uint64) if patterns is None else patterns,
        candidates=rows.candidates,
        fixed=rows.fixed,
    )
    by_partition = zip(partitions.starts[:-1], partitions.cut(np.flatnonzero(sent)), strict=True)
    sent_facts = [facts.take(start + positions) for start, positions in by_partition]

    projection = Projection(task.similarity.distance, sample)
    centres = _even_centres(projection(sample), math.ceil(sent.sum() / routes.MAX_ROWS_PER_REGION))
    region_task = task.with_search(algorithm="greedy", fill=False)
    job = constant((region_task, float(facts.chances.sum())))

    # Each partition is split by region, and each region joins its piece of every partition.
    def search_each_region(splits: list[Any]) -> list[Any]:
        searches = []
        for region in range(len(centres)):
            pieces = [split[region] for split in splits]
            searches.append(dask.delayed(_search)(pieces, job))
        return searches

    common = (reading, projection, centres)
    return partitions.map("Regions", _split, sent_facts, common, then=search_each_region)


def _chances(rows: RowFacts, candidates: Mask) -> Floats:
    """Return each row's chance of being picked, if picks are spread as evenly as limits allow."""
    # A group's limits, shared between its candidates, bound the chance of each of them.
    is_candidate = candidates.astype(np.float64)
    low = np.zeros(len(candidates))
    high = is_candidate.copy()
    for family in rows.families.values():
        per_candidate = inverse(is_candidate @ family.membership)
        least = family.least * per_candidate
        most = np.where(family.limits == UNLIMITED, 1, family.limits * per_candidate)
        members = family.membership.tocoo()
        np.maximum.at(low, members.row, least[members.col])
        np.minimum.at(high, members.row, most[members.col])

    # Within those bounds all rows have one chance, at which the chances add up to the size.
    def surplus(level: float) -> float:
        return float(np.clip(level, low, high).sum() - rows.constraint.max_size)

    if surplus(1) <= 0:
        level = 1.0
    elif surplus(0) >= 0:
        level = 0.0
    else:
        level = brentq(surplus, 0, 1)
    return np.clip(level, low, high)


def _even_centres(points: Floats, n_regions: int) -> Floats:
    """Return k-means centres, with those of crowded regions split, so that each fits a worker."""
    max_points = _MAX_CROWDING * len(points) / n_regions
    centres = k_means(points, n_regions, n_steps=10)
    for _ in range(_MAX_SPLITS):
        regions = positions_by_label(nearest_centre(points, centres), len(centres))
        crowded = np.array([len(members) > max_points for members in regions])
        if not crowded.any():
            break
        halves = [k_means(points[regions[i]], 2, n_steps=5) for i in np.flatnonzero(crowded)]
        centres = np.unique(np.vstack([centres[~crowded], *halves]), axis=0)
    return centres


def _scores(offers: list[_Offer], bonus: Floats) -> Floats:
    """Return each row's gain in its region, by which the rows of all regions are ranked."""
    # A row that was never judged has its bonus for relevance and a tiny random gain. So it comes
    # last and in no order, for limits that bar the better rows.
    least_gain = min(offer.gains.min(initial=np.inf) for offer in offers)
    tiny = 1e-6 * (least_gain if np.isfinite(least_gain) else 1)
    scores = bonus + tiny * np.random.default_rng(0).uniform(1, 2, len(bonus))

    for offer in offers:
        scores[offer.gainless] = 0
        scores[offer.picks] = offer.gains
    return scores


class _Ranking(Linear):
    """Fixed scores. No pick changes another's gain, so greedy can take many in one wave."""

    def start(self, ground: Indices) -> State:
        state = super().start(ground)
        state.has_waves = True
        return state


def _measure(
    task: Task,
    reading: Reading,
    rows: RowFacts,
    partitions: Partitions,
    solution: Solution,
    floor_value: float,
) -> tuple[Solution, Sample]:
    """Return `solution` with its gains scaled to the value on a fresh sample, and the subset."""
    picks = solution.indices
    fixed = np.flatnonzero(rows.fixed)

    # One pass over the data fetches both the sample and the subset.
    fresh = draw_reference(task.n, rows.weights, _MEASURING_ROWS, seed=1)
    weights = fresh.spread_over(task.n)[fresh.rows]
    fetched = partitions.gather(np.unique(np.concatenate([picks, fixed, fresh.rows])))
    X = fetched.read(reading)

    def features(numbers: Indices) -> Matrix:
        return X[fetched.numbers.searchsorted(numbers)]

    def measure(fixed: Indices, picks: Indices) -> Floats:
        return gains_over(task, features(fresh.rows), weights, features(fixed), features(picks))

    # The sample is too small to tell each pick's gain, so it corrects only their total. The first
    # pick is credited with what the graphs took for granted.
    _, bonus = task.objective.cover_terms(rows)
    covers = (solution.gains - bonus[picks]).clip(0)
    covers[:1] += floor_value
    covers *= measure(fixed, picks).sum() / (covers.sum() or 1)

    in_subset = np.append(np.flatnonzero(rows.required), picks)
    subset = fetched.take(fetched.numbers.searchsorted(in_subset))
    return with_measured_gains(task, rows, solution, measure, covers), subset


# The rest runs on the workers.


def _split(
    partition: Sample, facts: _Facts, common: tuple[Reading, Projection, Floats]
) -> list[tuple[Matrix, _Facts]]:
    """Return for each region the features and facts of its rows, of those that `facts` names."""
    reading, projection, centres = common
    X = partition.read(reading)[partition.numbers.searchsorted(facts.numbers)]
    regions = positions_by_label(nearest_centre(projection(X), centres), len(centres))
    return [(X[members], facts.take(members)) for members in regions]


def _search(pieces: list[tuple[Matrix, _Facts]], job: tuple[Task, float]) -> _Offer:
    """Return the offer of the region whose rows are in `pieces`."""
    task, total_chances = job
    facts = _Facts.join([facts for _, facts in pieces])
    if not facts.chances.any() or not facts.weights.any():
        nothing = facts.numbers[:0]
        return _Offer(nothing, np.empty(0), nothing, 0.0, [])

    n = len(facts.numbers)
    X = stack_rows([features for features, _ in pieces])
    fair_share = max(1, round(facts.chances.sum()))
    size = _SURPLUS * fair_share
    uses_relevance = facts.relevance.any() or task.objective.having("reads", "relevance")
    rows = RowFacts(
        size=size,
        constraint=_region_limits(facts, size, total_chances),
        families={},
        relevance=facts.relevance if uses_relevance else None,
        weights=None,
        candidates=facts.candidates,
        fixed=facts.fixed,
        required=np.zeros(n, dtype=bool),
    )
    counted = np.flatnonzero(facts.weights)
    total_weight = float(facts.weights.sum())
    reference = Reference.of(counted, total_weight, facts.weights[counted], sampled=True)

    # The graph is made for the picks that will be kept, not for the surplus.
    n_members = min(rows.likely_size, fair_share) + int(facts.fixed.sum())
    all_rows = np.arange(n)
    with hold_blas(), np.errstate(under="ignore"):
        near = NearRows(task.similarity, X)
        baseline = near.cover(all_rows, np.flatnonzero(facts.fixed))
        solution, graph = search_graph(task, near, all_rows, rows, reference, baseline, n_members)

    # Beside fixed rows, the floors are mostly those rows' doing, and no gain of the picks.
    floor_value = 0.0
    if not facts.fixed.any():
        term_weight, _ = task.objective.cover_terms(rows)
        floor_value = term_weight * float(facts.weights @ graph.floors)

    still_fit = rows.constraint.resume(solution.indices).screen(all_rows)
    return _Offer(
        picks=facts.numbers[solution.indices],
        gains=solution.gains,
        gainless=facts.numbers[still_fit],
        floor_value=floor_value,
        runs=[replace(run, name="partition") for run in solution.runs],
    )


def _region_limits(facts: _Facts, size: int, total_chances: float) -> BaseConstraint:
    """Return a region's limits: `size` rows, a surplus of each pattern, and its part of budgets."""
    n = len(facts.numbers)
    _, patterns = np.unique(facts.patterns, return_inverse=True)
    membership = sparse.csr_matrix((np.ones(n, dtype=bool), patterns, np.arange(n + 1)))
    capacities = np.ceil(_SURPLUS * np.bincount(patterns, facts.chances)).astype(np.intp)
    limits = Intersection(SizeLimit(n, size), Capacities(membership, capacities))
    if not facts.costs.any():
        return limits

    # With a surplus of money, it would favour dear rows that the whole cannot afford.
    share = facts.chances.sum() / total_chances
    return Intersection(limits, Knapsack(facts.costs, [share] * facts.costs.shape[1]))
