"""Count what the features miss between the patches of a region, on the kernel itself.

A few features capture the kernel on data of few dimensions. In many dimensions they miss much of
it, and a row's similar rows are not all in its patch. Each patch is then compared with all the rows
of its region. That work grows with the region's size, so the regions are as large as a fixed amount
of work allows.
"""

import numpy as np

from sksubmod._engine.shortcuts.miniature.buckets import Buckets
from sksubmod._engine.shortcuts.miniature.design import Design
from sksubmod._engine.shortcuts.miniature.patches import Region
from sksubmod._near.features import weighted_sum
from sksubmod._utils.linalg import without
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels._formula import TILE

_MIN_MISSED_SHARE = 0.25  # of a variance, and so half of random rows' discrepancy
_MAX_WORK = 2**35  # in multiplications; a few tenths of a second
_WORK_PER_ENTRY = 40  # beyond the formula's own multiplications
_MIN_REGION_ROWS = 1024  # a smaller region adds little to a patch


def affordable_rows(design: Design, n_options: int) -> int | None:
    """Return how many rows a region may have for `FarResidual`; None if that would not pay."""
    buckets = design.buckets
    entry_cost = design.near.formula(design.near.X[:1]).entry_cost
    work_per_row = buckets.n_buckets * n_options * (entry_cost + _WORK_PER_ENTRY)

    # The rows in no bucket are compared too, and they may be far more, as those of a target.
    n_outside = len(design.pool) - len(buckets.rows)
    n_rows = int(_MAX_WORK / work_per_row / max(1, n_outside / len(buckets.rows)))
    if n_rows < _MIN_REGION_ROWS or design.features_of.missed_share() < _MIN_MISSED_SHARE:
        return None
    return n_rows


class FarResidual:
    """What the features miss of each option's similarity to the *surplus* in its region.

    A row's surplus is how often it is picked, less `Design.due`. Until its patch has had its one
    turn, it counts as picked by its chance. `excess` is that first surplus, for all the pool.
    """

    def __init__(self, design: Design, region: Region, excess: Floats) -> None:
        of_kernel = slice(design.features_of.n_kernel)
        buckets, features, self._patches = region
        self._features = features[:, of_kernel]

        # Rows that are in no bucket can have a due too. So take all that lie amid the region's.
        # A wide bucket's rows that lie elsewhere start at 0, as their excess counts over there.
        amid = _rows_amid(design, buckets)
        amid = amid[excess[amid] != 0]
        rows = np.append(buckets.rows, without(amid, buckets.rows))
        self._formula = design.near.formula(design.near.X[rows]).in_float32()
        surplus = np.where(np.isin(rows, amid), excess[rows], 0)

        # The picks aside, the surplus at each turn is known from the start, since each patch
        # takes its rows' chances out of it.
        chances = np.pad(buckets.chances, (0, len(rows) - len(buckets.rows)))
        turn_of_row = np.zeros(len(rows), np.intp)
        features_by_turn = [design.features_of.total(surplus, rows)[of_kernel]]
        for turn, patch in enumerate(self._patches):
            turn_of_row[patch.rows] = turn
            taken_out = weighted_sum(self._features[patch.rows], chances[patch.rows])
            features_by_turn.append(features_by_turn[-1] - taken_out)

        # This is most of the work, and it needs no picks, so threads can share it.
        def without_picks(turn: int) -> Floats:
            counts = surplus - chances * (turn_of_row < turn)
            counted = np.flatnonzero(counts)
            return self._residuals(turn, counted, counts[counted], features_by_turn[turn])

        self._without_picks = run_tasks(without_picks, range(len(self._patches)))
        self._picks = np.empty(0, np.intp)
        self._picks_features = np.zeros(design.features_of.n_kernel)

    def costs(self, turn: int) -> Floats:
        """Return the residual of each option of a patch, once the earlier picks are recorded."""
        once = np.ones(len(self._picks))
        of_picks = self._residuals(turn, self._picks, once, self._picks_features)
        return self._without_picks[turn] + of_picks

    def record(self, picks: Indices) -> None:
        """Add a patch's picks to the surplus."""
        self._picks = np.append(self._picks, picks)
        self._picks_features += self._features[picks].sum(axis=0)

    def _residuals(self, turn: int, rows: Indices, counts: Floats, feature_sum: Floats) -> Floats:
        """Return the residuals between a patch's options and some counted rows, summed over those.

        `feature_sum` is the rows' features, each counted as often.
        """
        options = self._patches[turn].options
        operand = self._formula.operand(options.ravel())
        counts = counts.astype(self._formula.dtype)
        exact = np.zeros(options.size)
        for tile in slices(len(rows), TILE):
            exact += counts[tile] @ self._formula.block(rows[tile], operand)
        approximate = self._features[options] @ feature_sum.astype(np.float32)
        return exact.reshape(options.shape) - approximate


def _rows_amid(design: Design, buckets: Buckets) -> Indices:
    """Return the stretch of `design.order` from the first of some buckets to the last."""
    # Under quotas a bucket can be very wide, so it counts as lying where its middle row does.
    middles = buckets.rows[(buckets.offsets[:-1] + buckets.offsets[1:]) // 2]
    is_middle = np.zeros(len(design.order), dtype=bool)
    is_middle[middles] = True
    places = np.flatnonzero(is_middle[design.order])
    return design.order[places[0] : places[-1] + 1]
