"""Choose one row in each bucket, so that the errors of the choices cancel.

The *error* is the sum of the picks' features, less the sum that they should have. Its squared
length measures the error of the column means, and most of the maximum mean discrepancy. The rest of
that, the *residual*, lies mostly between near rows. So the kernel itself is used within a patch,
and the features between patches. Where they miss too much for that, `far_residual` makes up for it.
"""

from typing import NamedTuple

import numpy as np

from sksubmod._engine.shortcuts.miniature.design import Design
from sksubmod._engine.shortcuts.miniature.far_residual import FarResidual, affordable_rows
from sksubmod._engine.shortcuts.miniature.patches import Descent, Region
from sksubmod._near.features import NystromFeatures, weighted_sum
from sksubmod._utils.progress import progress
from sksubmod._utils.types import Floats, Indices

_N_ROUNDS = 2  # in each, every patch has a turn
_MAX_OPTIONS = 32  # of a bucket
_ROWS_PER_REGION = 2**15


class Choice(NamedTuple):
    """One row of each bucket."""

    rows: Indices
    features: Floats  # of those rows
    target: Floats  # what their features should add up to


def choose(design: Design, *, is_final: bool = True) -> Choice:
    """Return picks whose features add up to nearly those of all rows, each counted by its due.

    Picks that are not final are only a start for swaps, so the far residual is not worth its time.
    """
    features_of = design.features_of
    buckets = design.buckets
    n_options = min(_MAX_OPTIONS, -(-len(buckets.rows) // buckets.n_buckets))
    far_rows = affordable_rows(design, n_options) if is_final else None
    rows_per_region = min(far_rows or _ROWS_PER_REGION, _ROWS_PER_REGION)

    # Picks drawn by their chances would miss the target by this much on average. In a plain fit,
    # every row's chance is its due, and there is nothing to add up.
    excess = -design.due
    excess[buckets.rows] += buckets.chances
    excess[abs(excess) < 1e-8] = 0
    bias = features_of.total(excess)

    picks = []
    picked_features = []
    target = np.zeros(features_of.n_features)
    error = np.zeros(features_of.n_features)
    with progress("Picks", None) as tick:
        for own_buckets in buckets.regions(rows_per_region, n_options):
            # A region aims at its own expected sum, and makes up for its share of the bias.
            region = Region.of(own_buckets, features_of, n_options)
            own_target = weighted_sum(region.features, own_buckets.chances)
            own_target -= bias * own_buckets.n_buckets / buckets.n_buckets
            target += own_target

            # It also makes up for the error that the regions before it have left.
            far = FarResidual(design, region, excess) if far_rows else None
            chosen = _cancel(features_of, region, far, error - own_target)
            picks.append(own_buckets.rows[chosen])
            picked_features.append(region.features[chosen])
            error += picked_features[-1].sum(axis=0, dtype=float) - own_target
            tick()
    return Choice(np.concatenate(picks), np.concatenate(picked_features), target)


def _cancel(
    features_of: NystromFeatures, region: Region, far: FarResidual | None, error: Floats
) -> Indices:
    """Return the position of each bucket's pick, so that their features about cancel `error`."""
    buckets, features, patches = region
    blocks = [patch.options.ravel() for patch in patches]
    kernels = features_of.kernel_blocks(buckets.rows, features, blocks)
    n_options = patches[0].options.shape[1]
    descents = [Descent(kernel, n_options) for kernel in kernels]

    # Until its patch has a turn, a bucket counts as the mean of its options.
    mean_sums = np.array([features[block].sum(axis=0) for block in blocks]) / n_options
    sums = mean_sums.copy()
    error = error + sums.sum(axis=0, dtype=float)

    # With the far residual, a second round would cost twice as much as the first, and gain little.
    n_rounds = _N_ROUNDS if far is None else 1
    chosen = np.empty(buckets.n_buckets, np.intp)
    for turn, patch in list(enumerate(patches)) * n_rounds:
        # An option costs more, the more it is like what the other patches have too much of.
        # `Descent` counts changes from the options' means, so this patch stands at those.
        error -= sums[turn]
        costs = features[patch.options] @ (error + mean_sums[turn]).astype(np.float32)
        if far is not None:
            costs += far.costs(turn)

        best = descents[turn].improve(costs)
        picks = patch.options[np.arange(len(best)), best]
        chosen[patch.buckets] = picks
        sums[turn] = features[picks].sum(axis=0)
        error += sums[turn]
        if far is not None:
            far.record(picks)
    return chosen
