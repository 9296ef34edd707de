"""Choose the *reference rows*: those that an objective's sums run over."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from sksubmod._utils.linalg import greatest
from sksubmod._utils.types import Floats
from sksubmod.kernels._matrix import Reference


def draw_reference(n: int, weights: Floats | None, size: int | None, seed: Any) -> Reference:
    """Return all of the n rows that have a weight, or a sample of `size` that stands for them."""
    if weights is None:
        rows = np.arange(n)
        total = float(n)
    else:
        rows = np.flatnonzero(weights)
        weights = weights[rows]
        total = float(weights.sum())

    if not len(rows):  # as in a class whose rows all weigh nothing
        return Reference(np.arange(n), 0.0)
    if size is None or size >= len(rows):
        return Reference.of(rows, total, weights, sampled=False)

    generator = check_random_state(0 if seed is None else seed)
    if weights is None or np.ptp(weights) == 0:
        sample = np.sort(generator.choice(len(rows), size, replace=False))
        return Reference.of(rows[sample], total, None, sampled=True)

    # Priority sampling (Duffield, Lund and Thorup, 2007) keeps the rows with the greatest weight
    # over a uniform number. Heavy rows are sure to be among them.
    priorities = weights / (1 - generator.random_sample(len(rows)))
    top = greatest(priorities, size + 1)
    first_left_out = top[priorities[top].argmin()]
    sample = np.sort(top[top != first_left_out])

    # A light row stands for the light ones that were left out, which keeps sums unbiased.
    sample_weights = np.maximum(weights[sample], priorities[first_left_out])
    return Reference.of(rows[sample], total, sample_weights, sampled=True)
