"""Put relevance and an objective on one scale, so that `diversity` can weigh them.

The scale is read off the best-scored rows alone. So it does not change when a longer tail of
poor candidates is passed, nor with the units of the scores.
"""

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
    """Return the candidates that set the scale, best first: ten for each pick, and at least 20."""
    assert rows.relevance is not None
    ground = np.flatnonzero(rows.candidates)
    scores = rows.relevance[ground]
    n_picks = rows.size or len(ground)
    count = max(_MIN_ROWS, _ROWS_PER_PICK * n_picks)

    # Sort all that reach the count-th score, so that a tie goes to the lowest row.
    threshold = scores[greatest(scores, count)].min(initial=np.inf)
    contenders = np.flatnonzero(scores >= threshold)
    order = np.argsort(-scores[contenders], kind="stable")
    return ground[contenders[order[:count]]]


def score_range(rows: RowFacts) -> tuple[float, float]:
    """Return the scores that count as 0 and as 1: the worst and the best of `best_scored`."""
    assert rows.relevance is not None
    best = best_scored(rows)
    if not len(best):
        return 0.0, 1.0

    low = rows.relevance.item(best[-1])
    high = rows.relevance.item(best[0])
    if low < high:
        return low, high

    # They all tie, so take the next score down. If there is none, any range will do.
    scores = rows.relevance[rows.candidates]
    lower_scores = scores[scores < high]
    if len(lower_scores):
        return float(lower_scores.max()), high
    return high - max(1, abs(high)), high


def most_credit(measure: Measure, n: int, best: Indices, usual: float) -> float:
    """Return the greatest distance that counts for a row which is not among the `best`.

    A long tail always holds a row that is far from all picks, because it is about something else.
    So it earns no more than the `usual` distance among the best rows.
    """
    # If the best rows are near copies, that would leave no way out of them. So a quarter of the
    # data's width always counts, where the width takes in nine tenths of a sample of the n rows.
    from_best_row = np.sort(measure(spread_rows(n), best[:1]))
    width = from_best_row.item(len(from_best_row) * 9 // 10)
    return max(usual, width / 4)


def blend(
    objective: BaseObjective,
    scores: Floats,
    diversity: float,
    rows: RowFacts,
    constraint: BaseConstraint,
) -> WeightedSum:
    """Return (1 − d) × the scaled scores + d × the objective, in units of its greatest gain."""
    ground = np.flatnonzero(rows.candidates if rows.candidates.any() else rows.required)
    greatest_gain = abs(objective.start(ground).gains(ground)).max() or 1.0
    bonus = (1 - diversity) * scores

    # The best hit comes first. The objective's part of a gain lies within ±d, so 2d outweighs it.
    if diversity < 1:
        best_hit = _best_feasible(ground, scores, constraint)
        if best_hit is not None:
            bonus[best_hit] += 2 * diversity

    return WeightedSum([objective, Linear(bonus)], [diversity / greatest_gain, 1.0])


def _best_feasible(ground: Indices, scores: Floats, constraint: BaseConstraint) -> int | None:
    """Return the best-scored row that the limits allow as a first pick, if there is one."""
    limits = constraint.start()
    screened = ground[limits.screen(ground)]
    for row in screened[np.argsort(-scores[screened], kind="stable")].tolist():
        if limits.admits(row):
            return row
    return None
