"""All that is settled before a row is chosen: the pool, the chances and the buckets."""

from typing import NamedTuple

import numpy as np

from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.search import Instance
from sksubmod._engine.shortcuts.miniature.allocation import allocate, requirements_of
from sksubmod._engine.shortcuts.miniature.buckets import Buckets
from sksubmod._engine.shortcuts.miniature.chances import Tree, chances_of
from sksubmod._near.features import NystromFeatures
from sksubmod._near.neighbours import NearRows
from sksubmod._utils.linalg import ranks_within
from sksubmod._utils.types import Floats, Indices
from sksubmod.constraints._minimums._requirements import Kinds, Requirements

_ROWS_PER_FINE_LEAF = 16
_MIN_POOL_ROWS_PER_PICK = 16  # of each pattern


class Design(NamedTuple):
    """The rows that are looked at, called the *pool*, and their buckets.

    Any choice of one row from each bucket meets the limits. All fields but `pool` number the rows
    as the pool does.
    """

    pool: Indices  # by row numbers of the whole
    rows: RowFacts
    weights: Floats  # how many rows of the whole each stands for
    needs: Requirements  # the limits
    kinds: Kinds  # the candidates' patterns
    near: NearRows
    features_of: NystromFeatures
    order: Indices  # all the rows, so that neighbours are near
    chances: Floats  # of being picked, if there were no limits
    buckets: Buckets

    @classmethod
    def of(cls, instance: Instance) -> "Design":
        """Return the design, which has a bucket for each pick that the limits allow."""
        task, X, rows, reference, _, facts = instance
        weights = reference.spread_over(X.shape[0])
        needs = requirements_of(rows.constraint)
        size = min(rows.constraint.max_size, int(rows.candidates.sum()))

        pool = _pool(rows, needs, weights, size, facts.bucket_sample_size)
        if len(pool) < X.shape[0]:
            X = X[pool]
            weights = weights[pool]
            needs = needs.take(pool)
            rows = rows.alone(pool, size)

        # Where rows are alike, the leaves are the buckets. Otherwise finer ones place the chances.
        n_leaves = size
        if np.ptp(weights) > 0 or not rows.candidates.all():
            n_leaves = max(size, len(pool) // _ROWS_PER_FINE_LEAF)
        near = NearRows(task.similarity, X)
        tree = Tree.of(near.points, n_leaves)
        chances = chances_of(tree, weights, rows.candidates, rows.fixed, size)

        # A pattern's place among the others is that of its first row.
        ground = tree.order[rows.candidates[tree.order]]
        kinds = Kinds(needs, ground)
        patterns = kinds.of_row[ground]
        _, first_places = np.unique(patterns, return_index=True)
        expected = np.bincount(patterns, chances[ground]).astype(float)
        allocation = allocate(needs, kinds, expected, first_places.argsort())

        buckets = Buckets.cut(ground, chances[ground], patterns, allocation)
        features_of = NystromFeatures(near)
        return cls(
            pool, rows, weights, needs, kinds, near, features_of, tree.order, chances, buckets
        )

    @property
    def due(self) -> Floats:
        """How often each row would be picked in a perfect miniature, if it could be in part.

        With the fixed rows, that would hold each row in proportion to its weight. So the due of a
        fixed row can be negative.
        """
        n_members = self.buckets.n_buckets + self.rows.fixed.sum()
        return np.asarray(n_members * self.weights / self.weights.sum() - self.rows.fixed)


def _pool(
    rows: RowFacts, needs: Requirements, weights: Floats, size: int, n_candidates: int
) -> Indices:
    """Return the rows that have a weight or are fixed, and a sample of the candidates.

    The sample has `n_candidates` rows, if there are so many, and holds a way to meet the limits.
    """
    in_pool = (weights > 0) | rows.fixed
    outside = np.flatnonzero(rows.candidates & ~in_pool)
    if not len(outside):
        return np.flatnonzero(in_pool)

    # Candidates that are in the pool anyway count first.
    inside = np.flatnonzero(rows.candidates & in_pool)
    queue = np.append(inside, np.random.default_rng(0).permutation(outside))
    in_pool[queue[:n_candidates]] = True

    # A rare pattern may have to give many picks. An allocation by numbers of rows tells how many.
    if rows.has_quotas_or_budget and len(queue) > n_candidates:
        kinds = Kinds(needs, queue)
        expected = size * kinds.sizes / len(queue)
        allocation = allocate(needs, kinds, expected, np.arange(len(kinds)))
        patterns = kinds.of_row[queue]
        ranks = ranks_within(patterns, np.arange(len(queue)))
        in_pool[queue[ranks < _MIN_POOL_ROWS_PER_PICK * allocation[patterns]]] = True
    return np.flatnonzero(in_pool)
