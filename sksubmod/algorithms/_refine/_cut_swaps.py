"""Exchanges under graph cut: with the picks' rows of the kernel at hand, each costs one sum."""

import numpy as np

from sksubmod._utils.linalg import greatest
from sksubmod._utils.progress import progress
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._oracle import Oracle
from sksubmod.algorithms._refine._slack import Slack
from sksubmod.objectives import GraphCut
from sksubmod.objectives._core import Core

_MAX_SWEEPS = 20
_MIN_PROGRESS = 2e-3  # of all that the swaps have gained, for another sweep
_MAX_RIVALS = 512


def swap_cuts(ground: Indices, oracle: Oracle, core: Core, picks: Indices, slack: Slack) -> Indices:
    """Put the best other row in the place of each pick in turn, while that pays."""
    cut, picks = core.objective, picks.copy()
    assert isinstance(cut, GraphCut)
    matrix, formula = cut.matrix, cut.matrix.formula
    sides = [formula] if formula.symmetric else [formula, formula.transposed()]
    operands = [side.operand(ground) for side in sides]

    def penalties(rows: Indices) -> Floats:
        """λ (s_ij + s_ji), for `rows` against the ground set."""
        block = sides[0].block(rows, operands[0])
        if len(sides) > 1:
            block += sides[1].block(rows, operands[1])
        block *= cut.penalty * 2 / len(sides)
        return block

    # gains[u] is u's gain on top of all the picks, as if it were not one of them.
    gains = matrix.row_sums(ground) - cut.penalty * formula.diagonal(ground) + core.bonus[ground]
    fits = len(picks) * len(ground) * formula.dtype.itemsize <= matrix.cache_bytes / 2
    kept = np.empty((len(picks) * fits, len(ground)), formula.dtype)
    for part in slices(len(core.preselected), 32):
        gains -= penalties(core.preselected[part]).sum(axis=0, dtype=np.float64)
    for part in slices(len(picks), 32):
        block = penalties(picks[part])
        gains -= block.sum(axis=0, dtype=np.float64)
        if fits:
            kept[part] = block
    places, barred = np.searchsorted(ground, picks), np.zeros(len(ground))
    barred[places] = -np.inf

    def improve(slot: int) -> float:
        own = kept[slot] if fits else penalties(picks[slot : slot + 1])[0]
        offers = gains + own
        present = offers.item(places[slot])
        offers += barred
        oracle.n_oracle_calls += len(ground)
        floor = present + 2 * matrix.noise(picks.item(slot), matrix.sums.item(picks[slot]))
        if offers.item(best := int(offers.argmax())) <= floor:
            return 0.0
        if slack.spaced or slack.binds:
            rivals = np.flatnonzero(offers > floor)
            rivals = rivals[slack.allows(ground[rivals], picks[slot : slot + 1])[:, 0]]
            rivals = np.sort(rivals[greatest(offers[rivals], _MAX_RIVALS)])
            rivals = rivals[slack.keeps_distance(ground[rivals], np.delete(picks, slot))]
            if not len(rivals):
                return 0.0
            best = rivals.item(offers[rivals].argmax())
        new = penalties(ground[best : best + 1])[0]
        gains[:] += own
        gains[:] -= new
        if fits:
            kept[slot] = new
        slack.swap(ground.item(best), picks.item(slot))
        barred[places[slot]], barred[best] = 0, -np.inf
        picks[slot], places[slot] = ground[best], best
        return offers.item(best) - present

    total = 0.0
    with progress("Refine", None) as tick:
        for _ in range(_MAX_SWEEPS):
            before = total
            for slot in range(len(picks)):
                total += improve(slot)
                tick()
            if total - before <= _MIN_PROGRESS * total:
                break
    return picks
