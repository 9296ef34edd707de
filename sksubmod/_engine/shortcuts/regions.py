"""A large share of millions of rows: cut the map into regions, and search one at a time.

One graph of all the rows would take twenty times the data's memory, and miss the processor's caches
ever more often. A row is credited only to the picks of its own region, so the value that is
reported is a little under the true one.
"""

import math
from dataclasses import replace

import numpy as np

from sksubmod._engine import routes
from sksubmod._engine.search import Instance
from sksubmod._engine.task import Outcome
from sksubmod._engine.within import merged
from sksubmod._near.buckets import halved
from sksubmod._near.map import Projection
from sksubmod._utils.linalg import apportioned, lots
from sksubmod._utils.progress import progress, verbosity
from sksubmod._utils.types import Floats, Indices

_PILOT_SHARE = 0.1  # of one region's rows


def by_regions(instance: Instance) -> Outcome:
    """Return the picks of all the regions, the greater gains first."""
    X = instance.X
    n_picks = instance.facts.n_picks
    n_regions = math.ceil(X.shape[0] / routes.MAX_GRAPH_ROWS)
    points = Projection(instance.task.similarity.distance, X)(X)
    regions = [np.sort(rows) for rows, _ in halved(points, n_regions, max_rows=0)]
    del points

    sizes = np.array(list(map(len, regions)))
    shares = _pilot_shares(instance, regions)
    allocation = 1 + _capped(n_picks - n_regions, shares, sizes - 1)
    outcomes = {}
    with progress("Regions", n_regions) as tick, verbosity(False):
        for region, rows in enumerate(regions):
            outcomes[region] = _pick_among(instance, rows, allocation.item(region))
            tick()

    # A region of copies runs out of gains. The picks that it leaves go to the other regions.
    picked = np.array([len(outcome.solution.indices) for outcome in outcomes.values()])
    if picked.sum() < n_picks:
        room = np.where(picked < allocation, 0, sizes - picked)
        again = allocation + _capped(n_picks - int(picked.sum()), shares, room)
        for region in np.flatnonzero(again > allocation).tolist():
            outcomes[region] = _pick_among(instance, regions[region], again.item(region))

    runs = [run for outcome in outcomes.values() for run in outcome.solution.runs]
    return merged(outcomes, regions, instance.rows.required, runs)


def _pilot_shares(instance: Instance, regions: list[Indices]) -> Floats:
    """Return about how the picks fall to the regions, by a search of the same share of a sample.

    Regions have equal numbers of rows, but one whose rows lie far apart needs more of the picks.
    """
    n_rows = instance.X.shape[0]
    chance = _PILOT_SHARE * routes.MAX_GRAPH_ROWS / n_rows
    sample = np.flatnonzero(lots(n_rows) < chance)
    size = max(1, round(chance * instance.facts.n_picks))
    is_picked = np.zeros(n_rows, dtype=bool)
    is_picked[sample[_pick_among(instance, sample, size).solution.indices]] = True
    return np.array([np.count_nonzero(is_picked[rows]) + 1.0 for rows in regions])


def _capped(total: int, shares: Floats, caps: Indices) -> Indices:
    """Return whole numbers in proportion to `shares`, none over its cap, that add up to `total`."""
    counts = np.zeros(len(caps), np.intp)
    while counts.sum() < min(total, caps.sum()):
        counts += apportioned(total - int(counts.sum()), shares * (counts < caps))
        counts = np.minimum(counts, caps)
    return counts


def _pick_among(instance: Instance, rows: Indices, size: int) -> Outcome:
    task = replace(instance.task, n=len(rows)).with_settings(approximate=True, certify=False)
    return Instance.of(task, instance.X[rows], instance.rows.alone(rows, size)).pick()
