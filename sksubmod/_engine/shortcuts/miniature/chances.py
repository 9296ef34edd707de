"""Give each candidate a chance of being picked, so that each region gets its share of the picks."""

from typing import NamedTuple

import numpy as np

from sksubmod._near.buckets import buckets_of, halved
from sksubmod._utils.linalg import inverse
from sksubmod._utils.types import Floats, Indices, Mask

_ROWS_PER_REGION = 2**15
_MIN_CHANCE = 1e-9  # no candidate is ruled out, since the limits may call for it


class Tree(NamedTuple):
    """The rows, halved again and again into leaves of near rows.

    The node that has the leaves from i up to j is halved at leaf (i + j) // 2.
    """

    order: Indices  # all the rows, leaf by leaf
    leaf_of_row: Indices
    n_leaves: int

    @classmethod
    def of(cls, points: Floats, n_leaves: int) -> "Tree":
        """Return a tree whose leaves are of one size, give or take a row."""
        orders = []
        sizes = []
        for region, n_own in halved(points, n_leaves, _ROWS_PER_REGION):
            leaves = region[buckets_of(points[region], n_own)]
            is_new = np.diff(leaves, axis=1, prepend=-1) != 0  # a short leaf repeats its last row
            orders.append(leaves[is_new])
            sizes.append(is_new.sum(axis=1))

        order = np.concatenate(orders)
        leaf_of_row = np.empty_like(order)
        leaf_of_row[order] = np.arange(n_leaves).repeat(np.concatenate(sizes))
        return cls(order, leaf_of_row, n_leaves)

    def by_leaf(self, values: Floats | Mask) -> Floats:
        """Return the sum of the rows' values in each leaf."""
        return np.bincount(self.leaf_of_row, values, self.n_leaves).astype(float)


def chances_of(tree: Tree, weights: Floats, candidates: Mask, fixed: Mask, size: int) -> Floats:
    """Return each row's chance: at most 1, and 0 if it is no candidate. They add up to `size`.

    Where nothing is in the way, a chance is in proportion to the row's weight. A weight that its
    own row cannot use passes to the candidates near it, and a fixed row takes a pick from those.
    """
    leaf_weights = tree.by_leaf(weights)
    n_candidates = tree.by_leaf(candidates)

    # A leaf is due its share of the picks and the fixed rows together, less its own fixed rows.
    shares = leaf_weights / leaf_weights.sum()
    due = shares * (size + fixed.sum()) - tree.by_leaf(fixed)
    leaf_picks = _share_out(size, due, shares, n_candidates)

    # Within a leaf, a candidate without a weight of its own counts as an average one.
    ground = np.flatnonzero(candidates)
    leaves = tree.leaf_of_row[ground]
    average = leaf_weights * inverse(n_candidates)
    claims = np.where(weights[ground] > 0, weights[ground], average[leaves])
    claims = np.maximum(claims / weights.max(), _MIN_CHANCE)

    chances = np.zeros(len(weights))
    chances[ground] = np.maximum(scaled_to(leaf_picks, leaves, claims), _MIN_CHANCE)
    return chances


def _share_out(size: int, due: Floats, shares: Floats, room: Floats) -> Floats:
    """Return each leaf's picks, which need not be whole: from 0 to its `room`, and near its `due`.

    The picks are handed down from the root. What one half of a node cannot take goes to the other
    half, so it stays as near as it can.
    """
    n_leaves = len(due)

    # With running totals, the sum over a node is the difference between its two ends. No share is
    # quite 0, so that a node without weight can still be divided.
    by_leaf = np.column_stack([due, shares + _MIN_CHANCE, room])
    running = np.vstack([np.zeros(3), by_leaf.cumsum(axis=0)])
    picks_before = np.zeros(n_leaves + 1)
    picks_before[-1] = size

    # All the nodes of one depth are halved together.
    starts = np.array([0])
    stops = np.array([n_leaves])
    while (stops - starts).max() > 1:
        divisible = stops - starts > 1
        starts = starts[divisible]
        stops = stops[divisible]
        middles = (starts + stops) // 2
        lower_due, lower_share, lower_room = (running[middles] - running[starts]).T
        upper_due, upper_share, upper_room = (running[stops] - running[middles]).T

        # Each half gets its due, and its share of what the node has more or less than that.
        picks = picks_before[stops] - picks_before[starts]
        surplus = picks - lower_due - upper_due
        lower_picks = lower_due + surplus * lower_share / (lower_share + upper_share)
        least = np.maximum(picks - upper_room, 0)
        most = np.minimum(picks, lower_room)
        picks_before[middles] = picks_before[starts] + lower_picks.clip(least, most)

        starts = np.append(starts, middles)
        stops = np.append(middles, stops)
    return np.diff(picks_before)


def scaled_to(totals: Floats | Indices, groups: Indices, values: Floats) -> Floats:
    """Return the positive `values`, scaled to add up to each group's total, with none above 1."""
    is_capped = np.zeros(len(values), dtype=bool)
    while True:
        # The values that are not capped share what the capped ones leave.
        free = np.where(is_capped, 0.0, values)
        left = totals - np.bincount(groups, is_capped, len(totals))
        free_sums = np.bincount(groups, free, len(totals)).astype(float)
        factors = left * inverse(free_sums)
        scaled = np.where(is_capped, 1.0, free * factors[groups])

        is_over = scaled > 1
        if not is_over.any():
            return scaled
        is_capped |= is_over
