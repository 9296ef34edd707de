"""Put relevance and an objective on one scale, so that `diversity` can weigh them.

The scale is read off the best-scored rows alone. So it does not change when a longer tail of
poor candidates is passed, nor with the units of the scores.
"""

from itertools import islice

import numpy as np

from sksubmod._engine.row_facts import RowFacts
from sksubmod._near.measures import Measure
from sksubmod._utils.linalg import greatest, spread_rows
from sksubmod._utils.types import Floats, Indices
from sksubmod.constraints._base import BaseConstraint
from sksubmod.objectives import Linear, WeightedSum
from sksubmod.objectives._base import BaseObjective

_ROWS_PER_PICK = 10
_MIN_ROWS = 20


def best_scored(rows: RowFacts) -> Indices:
    """The candidates that are in the running, best first."""
    assert rows.relevance is not None
    ground = np.flatnonzero(rows.candidates)
    count = max(_MIN_ROWS, _ROWS_PER_PICK * (rows.size or len(ground)))
    scores = rows.relevance[ground]
    floor = scores[greatest(scores, count)].min(initial=np.inf)
    best = np.flatnonzero(scores >= floor)
    return ground[best[np.argsort(-scores[best], kind="stable")[:count]]]


def score_range(rows: RowFacts) -> tuple[float, float]:
    """The worst and the best score of those rows."""
    assert rows.relevance is not None
    if not len(best := best_scored(rows)):
        return 0.0, 1.0
    low, high = rows.relevance.item(best[-1]), rows.relevance.item(best[0])
    if low == high:  # they all tie, so take the next score down
        scores = rows.relevance[rows.candidates]
        low = float(scores.max(initial=-np.inf, where=scores < high))
    return (low, high) if np.isfinite(low) else (high - max(1, abs(high)), high)


def most_credit(measure: Measure, n: int, best: Indices, usual: float) -> float:
    """The greatest distance that counts for a row which is not in the running.

    A long tail always holds a row that is far from all picks, because it is about something else.
    So it earns no more than the `usual` distance among the `best` rows. If those are near copies,
    that would leave no way out of them, so a part of the data's own width is the floor.
    """
    width = np.sort(measure(spread_rows(n), best[:1]))
    return max(usual, width.item(len(width) * 9 // 10) / 4)


def blend(
    objective: BaseObjective,
    scores: Floats,
    diversity: float,
    rows: RowFacts,
    constraint: BaseConstraint,
) -> WeightedSum:
    """(1 − d) × the scaled scores + d × the objective, in units of its greatest gain."""
    ground = np.flatnonzero(rows.candidates if rows.candidates.any() else rows.required)
    greatest_gain = abs(objective.start(ground).gains(ground)).max() or 1.0
    bonus = (1 - diversity) * scores
    if diversity < 1:  # the best hit that fits comes first, whatever the objective makes of it
        limits = constraint.start()
        hits = ground[limits.screen(ground)]
        hits = hits[np.argsort(-scores[hits], kind="stable")].tolist()
        bonus[list(islice(filter(limits.admits, hits), 1))] += 2 * diversity
    return WeightedSum([objective, Linear(bonus)], [diversity / greatest_gain, 1.0])
