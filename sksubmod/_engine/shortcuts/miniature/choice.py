"""Choose one row in each bucket, so that the errors of the choices cancel.

The *error* is the sum of the picks' features, less the sum that they should have. Its squared
length measures the error of the column means, and most of the maximum mean discrepancy. The rest of
that, the *residual*, lies mostly between near rows. So it is counted only within a *patch*, which
is a few buckets that follow each other.
"""

from typing import NamedTuple

import numpy as np

from sksubmod._engine.shortcuts.miniature.design import Design
from sksubmod._near.features import NystromFeatures
from sksubmod._utils.progress import progress
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices

N_SWEEPS = 2
_MAX_OPTIONS = 32  # the rows of a bucket that are tried
_OPTIONS_PER_PATCH = 256
_ROWS_PER_REGION = 2**15  # whose features are in memory at once


class Choice(NamedTuple):
    """One row of each bucket."""

    rows: Indices
    features: Floats  # of those rows
    target: Floats  # what their features should add up to


def choose(design: Design) -> Choice:
    """Return picks whose features add up to nearly those of all rows, each counted by its due."""
    features_of = design.features_of
    buckets = design.buckets
    n_options = min(_MAX_OPTIONS, -(-len(buckets.rows) // buckets.n_buckets))
    patch_size = n_options * (_OPTIONS_PER_PATCH // n_options)

    # Picks drawn by their chances would miss the target by this much on average. In a plain fit,
    # every row's chance is its due, and there is nothing to add up.
    excess = -design.due
    excess[buckets.rows] += buckets.chances
    bias = feature_sum(features_of, np.where(abs(excess) > 1e-8, excess, 0))

    picks = []
    picked_features = []
    target = np.zeros(features_of.n_features)
    error: Floats = np.zeros(features_of.n_features)
    with progress("Picks", None) as tick:
        for region in buckets.regions(_ROWS_PER_REGION, n_options):
            # A region aims at its own expected sum, and makes up for its share of the bias.
            features = features_of(region.rows)
            own_target = _weighted_sum(features, region.chances)
            own_target -= bias * region.n_buckets / buckets.n_buckets
            target += own_target

            options = region.options(n_options)
            option_rows = region.rows[options]
            option_features = features[options]
            residuals = features_of.residual_blocks(
                option_rows.ravel(), option_features.reshape(options.size, -1), patch_size
            )

            # It also makes up for the error that the regions before it have left.
            chosen, error = _cancel(option_features, residuals, error - own_target)
            each_bucket = np.arange(region.n_buckets)
            picks.append(option_rows[each_bucket, chosen])
            picked_features.append(option_features[each_bucket, chosen])
            tick()
    return Choice(np.concatenate(picks), np.concatenate(picked_features), target)


def feature_sum(features_of: NystromFeatures, counts: Floats) -> Floats:
    """Return the sum of all rows' features, each counted so many times."""
    counted = np.flatnonzero(counts)
    total = np.zeros(features_of.n_features)
    for part in slices(len(counted), _ROWS_PER_REGION):
        rows = counted[part]
        total += _weighted_sum(features_of(rows), counts[rows])
    return total


def _weighted_sum(features: Floats, weights: Floats) -> Floats:
    """Return `weights @ features` in float64. Short stretches lose little in float32."""
    weights = weights.astype(features.dtype)
    sums = [weights[part] @ features[part] for part in slices(len(weights), 1024)]
    return np.sum(sums, axis=0, dtype=float)


def _cancel(features: Floats, residuals: list[Floats], error: Floats) -> tuple[Indices, Floats]:
    """Return the option that each bucket takes, and `error` with their features added to it.

    `features` has the shape (n_buckets, n_options, n_features). This is coordinate descent: each
    bucket in turn takes the option that is best beside what all the others have at that time.
    """
    n_buckets = len(features)

    # Until its first turn, a bucket counts as the mean of its options.
    means = features.mean(axis=1)
    error = (error + means.sum(axis=0, dtype=float)).astype(np.float32)
    current = list(means)
    chosen = [-1] * n_buckets

    # Adding the features f raises half the squared error by f·error + |f|² / 2. The first term
    # changes with every turn. `costs` keeps the second, plus the option's rise in the residual.
    costs = np.einsum("ijk,ijk->ij", features, features) / 2
    patch_costs, effects = _add_residual_costs(costs, residuals)

    # In a random order, no part of the data is left to mend the errors of all the rest.
    turns = np.random.default_rng(0).permutation(n_buckets).tolist()
    for bucket in turns * N_SWEEPS:
        # Take the bucket's part out of the error, and find the option that is best in its place.
        options = features[bucket]
        error -= current[bucket]
        best = (options.dot(error) + costs[bucket]).argmin()

        # A new choice changes what the options of the other buckets in its patch would cost.
        previous = chosen[bucket]
        if best != previous:
            chosen[bucket] = best
            current[bucket] = options[best]
            patch_costs[bucket] += effects[bucket][best]
            if previous >= 0:
                patch_costs[bucket] -= effects[bucket][previous]
        error += current[bucket]
    return np.array(chosen), error


def _add_residual_costs(
    costs: Floats, residuals: list[Floats]
) -> tuple[list[Floats], list[Floats]]:
    """Add to each option's cost what it adds to the residual, while the other buckets are means.

    Return two lists with an entry for each bucket. The first is a flat view of the costs in its
    patch. The second has a row for each of its options, which says how those costs change if the
    bucket takes that option in place of its mean. `residuals` are overwritten.
    """
    n_options = costs.shape[1]
    patches = slices(costs.size, len(residuals[0]))
    patch_costs = []
    effects = []
    for patch, residual in zip(patches, residuals, strict=True):
        n_buckets = len(residual) // n_options
        own = np.arange(n_buckets)
        by_bucket = residual.reshape(n_buckets, n_options, n_buckets, n_options)
        means = by_bucket.mean(axis=1, keepdims=True)

        # An option should be like the rest of its own bucket, which it stands for.
        flat_costs = costs.reshape(-1)[patch]
        flat_costs += residual.diagonal() / 2 - means[own, 0, own].ravel()

        # Taking it makes similar options dearer, but only in the other buckets.
        by_bucket -= means
        by_bucket[own, :, own] = 0
        effects += list(by_bucket.reshape(n_buckets, n_options, -1))
        patch_costs += [flat_costs] * n_buckets
    return patch_costs, effects
