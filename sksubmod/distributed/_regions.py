"""A large share: regroup the rows by region of the map, and search each region on a worker.

A region picks more than its share, and sends back only row numbers and gains. Taking the greatest
gains of all regions, under the limits, is then greedy on the whole, but for the regions' borders.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from sksubmod._engine.reference import draw_reference
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.shortcuts.gains import gains_over, measured
from sksubmod._engine.shortcuts.graph import search_graph
from sksubmod._engine.shortcuts.shortlist import special_rows
from sksubmod._engine.task import Outcome, Task
from sksubmod._input.reading import Reading
from sksubmod._near.map import Projection, k_means, nearest_centres
from sksubmod._near.neighbours import NearRows
from sksubmod._utils.linalg import inverse, positions_by_label, stack_rows
from sksubmod._utils.threads import hold_blas
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.algorithms import Run
from sksubmod.algorithms._problem import Problem
from sksubmod.constraints import Intersection, Knapsack, SizeLimit
from sksubmod.constraints._group_limits import Capacities
from sksubmod.constraints._shares import UNLIMITED
from sksubmod.distributed._partitions import Partitions, Sample, constant, dask
from sksubmod.kernels._matrix import Reference
from sksubmod.objectives import Linear
from sksubmod.objectives._base import State

ROWS_PER_REGION = 150_000
_JUDGING_ROWS = 50_000
_SURPLUS = 2  # a region picks this many times its share


class _Facts(NamedTuple):
    """What goes to a region with each row."""

    numbers: Indices
    weights: Floats
    relevance: Floats
    costs: Floats  # as shares of the budgets
    seats: Floats  # its chance of being picked, by the limits alone
    marks: Any  # as in `BaseConstraint`
    candidates: Mask
    preselected: Mask


class _Offer(NamedTuple):
    """What a region sends back."""

    picks: Indices
    gains: Floats
    barren: Indices  # rows that were seen to have no gain, unless picked
    granted: float  # the value that its graph takes for granted
    runs: list[Run]


def by_regions(
    task: Task,
    reading: Reading,
    rows: RowFacts,
    reference: Reference,
    sample: Matrix,
    partitions: Partitions,
) -> tuple[Outcome, Sample]:
    """The outcome and the picked rows. `sample` is a small random one, to draw the regions by."""
    if task.settings.min_distance or task.settings.search.refine:
        raise ValueError(
            "min_distance and refine=True cannot go with so many picks on Dask, which are made "
            "region by region. Leave them unset, or lower n_select."
        )
    rows, weights = rows.affordable(), reference.spread_over(task.n)
    used = (weights > 0) | rows.fixed
    if rows.candidates[reference.rows].mean() < 0.5:
        used |= rows.candidates
    relevance = np.broadcast_to(0.0, task.n) if rows.relevance is None else rows.relevance
    used[special_rows(rows, rows.likely_size)] = True
    marks = np.zeros(task.n, np.uint64) if (m := rows.constraint.patterns()) is None else m
    costs, seats = rows.constraint.cost_shares(), _seats(rows, used & rows.candidates)
    columns = weights, relevance, costs, seats, marks, rows.candidates, rows.fixed
    pieces = [
        (positions, tuple(column[start + positions] for column in columns))
        for start, positions in zip(
            partitions.starts, partitions.cut(np.flatnonzero(used)), strict=False
        )
    ]
    projection = Projection(task.similarity.metric, sample)
    centres = _even_centres(projection(sample), -(-int(used.sum()) // ROWS_PER_REGION))
    job = constant((task.with_search(algorithm="greedy", fill=False), float(seats.sum())))

    def search(splits: list[Any]) -> list[Any]:
        return [
            dask.delayed(_search)([split[r] for split in splits], job) for r in range(len(centres))
        ]

    offers = partitions.map("Regions", _split, pieces, (reading, projection, centres), search)
    bonus = task.objective.cover_terms(rows)[1]
    scores = _scores(offers, bonus)
    problem = Problem(_Ranked(scores), rows.constraint, np.flatnonzero(rows.candidates))
    last = task.with_search(algorithm="greedy").settings.search
    solution = last.complete(problem, last.run(problem))
    picks, fixed = solution.indices, np.flatnonzero(rows.fixed)

    # The regions' gains are scaled to the value that a fresh sample shows.
    judges = draw_reference(task.n, rows.weights, _JUDGING_ROWS, seed=1)
    fetched = partitions.gather(np.unique(np.concatenate([picks, fixed, judges.rows])))
    X, places = fetched.read(reading), fetched.numbers.searchsorted
    counts = judges.spread_over(task.n)[judges.rows]

    def measure(fixed: Indices, picks: Indices) -> Floats:
        return gains_over(task, X[places(judges.rows)], counts, X[places(fixed)], X[places(picks)])

    covers = (solution.gains - bonus[picks]).clip(0)
    covers[:1] += sum(offer.granted for offer in offers)
    covers *= measure(fixed, picks).sum() / (covers.sum() or 1)
    runs = (*(run for offer in offers for run in offer.runs), *solution.runs)
    solution = measured(task, rows, replace(solution, runs=runs, ratio=None), measure, covers)
    subset = fetched.take(places(np.append(np.flatnonzero(rows.required), picks)))
    return Outcome(solution, len(reference.rows), "neighbors"), subset


def _seats(rows: RowFacts, candidates: Mask) -> Floats:
    """Spread the picks over the `candidates` as evenly as the groups' limits allow."""
    low, high = np.zeros(len(candidates)), 1.0 * candidates
    for family in rows.families.values():
        per_row, entries = (
            inverse((1.0 * candidates) @ family.membership),
            family.membership.tocoo(),
        )
        caps = np.where(family.limits == UNLIMITED, 1, family.limits * per_row)
        np.maximum.at(low, entries.row, (family.least * per_row)[entries.col])
        np.minimum.at(high, entries.row, caps[entries.col])

    def surplus(level: float) -> float:
        return float(np.clip(level, low, high).sum() - rows.constraint.max_size)

    level = 1.0 if surplus(1) <= 0 else 0.0 if surplus(0) >= 0 else brentq(surplus, 0, 1)
    return np.clip(level, low, high)


def _scores(offers: list[_Offer], bonus: Floats) -> Floats:
    """Each row's gain. One that no region picked has its `bonus` for relevance and a trifle.

    So it comes last and in no order, for limits that bar the better ones.
    """
    least = min(offer.gains.min(initial=np.inf) for offer in offers)
    trifle = 1e-6 * (least if np.isfinite(least) else 1)
    scores = bonus + trifle * np.random.default_rng(0).uniform(1, 2, len(bonus))
    for offer in offers:
        scores[offer.barren] = 0
        scores[offer.picks] = offer.gains
    return scores


class _Ranked(Linear):
    """Fixed scores, which can be taken in waves."""

    def start(self, ground: Indices) -> State:
        state = super().start(ground)
        state.has_waves = True
        return state


def _even_centres(points: Floats, n_regions: int) -> Floats:
    """k-means centres, with those of crowded regions split, so that each region fits a worker."""
    centres = k_means(points, n_regions, 10)
    for _ in range(8):
        members = positions_by_label(nearest_centres(points, centres)[0][:, 0], len(centres))
        crowded = [len(own) > 1.5 * len(points) / n_regions for own in members]
        if not any(crowded):
            break
        halves = [
            k_means(points[own], 2, 5) for own, full in zip(members, crowded, strict=True) if full
        ]
        centres = np.unique(np.vstack([centres[~np.array(crowded)], *halves]), axis=0)
    return centres


def _split(
    block: Sample, piece: Any, guide: tuple[Reading, Projection, Floats]
) -> list[tuple[Matrix, _Facts]]:
    (positions, columns), (reading, projection, centres) = piece, guide
    X, facts = block.read(reading)[positions], (block.numbers[positions], *columns)
    regions = positions_by_label(nearest_centres(projection(X), centres)[0][:, 0], len(centres))
    return [(X[own], _Facts(*(fact[own] for fact in facts))) for own in regions]


def _search(parts: list[tuple[Matrix, _Facts]], job: tuple[Task, float]) -> _Offer:
    """Pick more than a region's share of the rows, within just its share of each budget."""
    numbers, weights, relevance, costs, seats, marks, candidates, preselected = (
        np.concatenate(column) for column in zip(*(facts for _, facts in parts), strict=True)
    )
    if not (seats.any() and weights.any()):
        return _Offer(numbers[:0], np.empty(0), numbers[:0], 0.0, [])
    (task, all_seats), n = job, len(numbers)
    share, size = seats.sum() / all_seats, _SURPLUS * max(1, round(seats.sum()))
    patterns = np.unique(marks, return_inverse=True)[1]
    members = sparse.csr_matrix((np.ones(n, dtype=bool), patterns, np.arange(n + 1)))
    caps = np.ceil(_SURPLUS * np.bincount(patterns, seats)).astype(np.intp)
    limit = Intersection(SizeLimit(n, size), Capacities(members, caps))
    if costs.any():  # with a surplus it would favour dear rows that the whole cannot afford
        limit = Intersection(limit, Knapsack(costs, [share] * costs.shape[1]))
    scores = relevance if relevance.any() or task.objective.having("reads", "relevance") else None
    rows = RowFacts(size, limit, {}, scores, None, candidates, preselected, np.zeros(n, bool))
    X, counted = stack_rows([X for X, _ in parts]), np.flatnonzero(weights)
    reference = Reference.of(counted, float(weights.sum()), weights[counted], sampled=True)
    n_members = min(rows.likely_size, size // _SURPLUS) + int(preselected.sum())
    with hold_blas(), np.errstate(under="ignore"):
        near, everyone = NearRows(task.similarity, X), np.arange(n)
        held = near.cover(everyone, np.flatnonzero(preselected))
        solution, graph = search_graph(task, near, everyone, rows, reference, held, n_members)
    barren = numbers[limit.resume(solution.indices).screen(np.arange(n))]
    floor = 0.0 if preselected.any() else float(weights @ graph.floors)
    granted = task.objective.cover_terms(rows)[0] * floor
    runs = [replace(run, name="partition") for run in solution.runs]
    return _Offer(numbers[solution.indices], solution.gains, barren, granted, runs)
