"""Deal a few units anew, by trying every way to put them into a few parts.

This finds what swaps cannot, such as two small units for a large one, or a cycle through three
parts. The ways for each half of the units are listed apart, so that one matrix product scores all
their combinations.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from sksubmod._balance.swaps import TOLERANCE, Imbalance
from sksubmod._utils.linalg import dense
from sksubmod._utils.types import Floats, Indices

# How many units are dealt among how many parts. Each makes about 60,000 deals.
MAX_UNITS = {2: 16, 3: 10, 4: 8}
_MAX_DEALS_OF_ALL = 2**22


def can_redeal_all(n_units: int, n_parts: int) -> bool:
    """Return whether a problem is so small that one redeal can solve it exactly."""
    return bool(n_units * np.log2(n_parts) <= np.log2(_MAX_DEALS_OF_ALL))


def redeal(units: Indices, labels: Indices, imbalances: Sequence[Imbalance]) -> None:
    """Deal `units` among the parts that they are in, in the best of all ways.

    The imbalances are in order of priority, and they and `labels` are updated. Each of those
    parts keeps at least one of `units`, so none is left empty.
    """
    before = labels[units]
    parts = np.unique(before)
    half = len(units) // 2
    first = _all_deals(half, len(parts))
    second = _all_deals(len(units) - half, len(parts))

    # A deal is a pair of a `first` and a `second`. It is out once an imbalance prefers another.
    is_out = np.zeros((len(first), len(second)), bool)
    for part in range(len(parts)):
        is_out |= np.outer(~first[:, part].any(axis=1), ~second[:, part].any(axis=1))

    vectors = [dense(imbalance.vectors_of(units)).astype(float) for imbalance in imbalances]
    membership = parts[:, None] == before
    for own, imbalance in zip(vectors, imbalances, strict=True):
        errors_without = imbalance.errors[parts] - membership @ own
        costs = _costs(first, second, own, errors_without, imbalance.weights[parts])
        costs[is_out] = np.inf
        is_out = costs > costs.min() + TOLERANCE

    i, j = np.unravel_index(is_out.argmin(), is_out.shape)
    after = parts[np.hstack([first[i], second[j]]).argmax(axis=0)]
    labels[units] = after
    for own, imbalance in zip(vectors, imbalances, strict=True):
        imbalance.move(own, before, after)


@lru_cache(maxsize=8)
def _all_deals(n_units: int, n_parts: int) -> Floats:
    """Return an array whose entry [d, p, u] is 1 if deal d puts unit u into part p, or else 0."""
    choices = np.array(list(product(range(n_parts), repeat=n_units)))
    return (choices[:, None, :] == np.arange(n_parts)[:, None]).astype(float)


def _costs(
    first: Floats, second: Floats, vectors: Floats, errors_without: Floats, weights: Floats
) -> Floats:
    """Return the imbalance, up to a constant, for each pair of a `first` and a `second` deal.

    If a part has the error e without these units, and receives the sums a and b from the two
    halves, then ‖e + a + b‖² = ‖e‖² + (2 e·a + ‖a‖²) + (2 e·b + ‖b‖²) + 2 a·b.
    """
    products = vectors @ vectors.T
    slopes = 2 * errors_without @ vectors.T
    in_first = slice(None, first.shape[2])
    in_second = slice(first.shape[2], None)

    def own_costs(deals: Floats, half: slice) -> Floats:
        by_unit = deals * (slopes[:, half] + deals @ products[half, half])
        return by_unit.sum(axis=2) @ weights

    crossed = 2 * weights[:, None] * (first @ products[in_first, in_second])
    costs = crossed.reshape(len(first), -1) @ second.reshape(len(second), -1).T
    costs += own_costs(first, in_first)[:, None]
    costs += own_costs(second, in_second)
    return costs


def units_to_redeal(
    parts: Indices, labels: Indices, rng: np.random.Generator, include: int | None = None
) -> Indices:
    """Return a random few units of `parts`, about as many from each, and `include` among them."""
    max_units = MAX_UNITS[len(parts)]
    members = [rng.permutation(np.flatnonzero(labels == part)) for part in parts]
    units = np.concatenate(members)
    turns = np.concatenate([np.arange(len(each)) for each in members])
    turns[units == include] = -1
    return units[np.argsort(turns, kind="stable")[:max_units]]
