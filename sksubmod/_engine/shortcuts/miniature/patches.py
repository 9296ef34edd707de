"""Cut the buckets into patches, and choose rows within one patch.

A *patch* is a few buckets that follow each other, and a *region* is as many as can have their
features in memory at once. The rows that are tried in a bucket are its *options*.
"""

from typing import NamedTuple

import numpy as np

from sksubmod._engine.shortcuts.miniature.buckets import Buckets
from sksubmod._near.features import NystromFeatures
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices

N_SWEEPS = 3  # over the buckets of a patch, in each of its turns
_OPTIONS_PER_PATCH = 256


class Patch(NamedTuple):
    """Some buckets of a region. Their rows go by positions among the region's."""

    buckets: slice
    rows: slice
    options: Indices  # of shape (n_buckets, n_options)


class Region(NamedTuple):
    """Some buckets, with their rows' features, and their patches in the order of their turns."""

    buckets: Buckets
    features: Floats
    patches: list[Patch]

    @classmethod
    def of(cls, buckets: Buckets, features_of: NystromFeatures, n_options: int) -> "Region":
        """Return the region of these buckets."""
        options = buckets.options(n_options)
        patches = []
        for part in slices(buckets.n_buckets, _OPTIONS_PER_PATCH // n_options):
            rows = slice(buckets.offsets[part.start], buckets.offsets[part.stop])
            patches.append(Patch(part, rows, options[part]))

        # In a random order, no part of the data is left to mend the errors of all the rest.
        order = np.random.default_rng(0).permutation(len(patches))
        return cls(buckets, features_of(buckets.rows), [patches[number] for number in order])


class Descent:
    """The search in a patch, whose buckets each take one option in place of their options' mean.

    With u as those changes, the aim is a low `u @ costs + u @ kernel @ u / 2`. `kernel` is among
    all the options, and is overwritten.
    """

    def __init__(self, kernel: Floats, n_options: int) -> None:
        n_buckets = len(kernel) // n_options
        own = np.arange(n_buckets)
        by_bucket = kernel.reshape(n_buckets, n_options, n_buckets, n_options)
        means = by_bucket.mean(axis=1, keepdims=True)

        # An option should be like the rest of its own bucket, which it stands for.
        self._inner_costs = kernel.diagonal().reshape(-1, n_options) / 2 - means[own, 0, own]

        # Taking it makes similar options dearer, but only in the other buckets.
        self._effects = by_bucket
        self._effects -= means
        self._effects[own, :, own] = 0
        self._chosen = [-1] * n_buckets

    def improve(self, costs: Floats) -> list[int]:
        """Return each bucket's option, given `costs` of the shape (n_buckets, n_options).

        This is coordinate descent: each bucket in turn takes the option that is best beside what
        the others have at that time. It goes on from the choices of the last call.
        """
        total_costs = self._inner_costs + costs
        for bucket in list(range(len(costs))) * N_SWEEPS:
            best = int(total_costs[bucket].argmin())
            previous = self._chosen[bucket]
            if best != previous:
                self._chosen[bucket] = best
                total_costs += self._effects[bucket, best]
                if previous >= 0:
                    total_costs -= self._effects[bucket, previous]

        # For the next call, keep the effects of these choices.
        self._inner_costs = total_costs - costs
        return self._chosen
