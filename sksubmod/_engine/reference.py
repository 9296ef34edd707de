"""Choose the rows that sums run over."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from sksubmod._utils.linalg import greatest
from sksubmod._utils.types import Floats
from sksubmod.kernels._matrix import Reference

MAX_EXACT_ROWS = 60_000
_MIN_ROWS = 10_000
_ROWS_PER_PICK = 40
_MIN_ROWS_FOR_SHORTLIST = 24_000  # few candidates can afford more of them


def automatic_size(n_picks: int, *, shortlist: bool = False) -> int:
    """The size of a sample that serves so many picks."""
    wanted = max(2 * _ROWS_PER_PICK * n_picks, _MIN_ROWS_FOR_SHORTLIST) if shortlist else 0
    return min(max(wanted, _ROWS_PER_PICK * n_picks, _MIN_ROWS), MAX_EXACT_ROWS)


def draw_reference(n: int, weights: Floats | None, size: int | None, seed: Any) -> Reference:
    """All rows that have a weight, or a sample of `size` of them.

    It has the rows of greatest *priority*, weight / uniform number (Duffield, Lund and Thorup,
    2007). Heavy rows are sure to be in it, and a light one stands for the light ones left out.
    """
    rows = np.arange(n) if weights is None else np.flatnonzero(weights)
    if not len(rows):  # as in a class whose rows all weigh nothing
        return Reference(np.arange(n), 0.0)
    weights = None if weights is None else weights[rows]
    total = float(n if weights is None else weights.sum())
    if size is None or size >= len(rows):
        return Reference.of(rows, total, weights, sampled=False)
    generator = check_random_state(0 if seed is None else seed)
    if weights is None or np.ptp(weights) == 0:
        sample = np.sort(generator.choice(len(rows), size, replace=False))
        return Reference.of(rows[sample], total, None, sampled=True)
    priorities = weights / (1 - generator.random_sample(len(rows)))
    top = greatest(priorities, size + 1)
    last = top[priorities[top].argmin()]
    sample = np.sort(top[top != last])
    shares = np.maximum(weights[sample], priorities[last])
    return Reference.of(rows[sample], total, shares, sampled=True)
