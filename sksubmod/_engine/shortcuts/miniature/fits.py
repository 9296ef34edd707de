"""The two routes to a miniature: one row from each bucket, or a search among random rows."""

import numpy as np

from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.search import Instance
from sksubmod._engine.shortcuts.miniature.allocation import allocate, requirements_of
from sksubmod._engine.shortcuts.miniature.buckets import Buckets
from sksubmod._engine.shortcuts.miniature.chances import Tree, chances_of, scaled_to
from sksubmod._engine.shortcuts.miniature.choice import N_SWEEPS, Choice, choose, feature_sum
from sksubmod._engine.shortcuts.shortlist import on_shortlist, random_candidates, special_rows
from sksubmod._engine.task import Outcome, Task
from sksubmod._near.features import NystromFeatures
from sksubmod._near.neighbours import NearRows
from sksubmod._utils.linalg import ranks_within
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.algorithms._result import Run
from sksubmod.algorithms._solution import Solution
from sksubmod.constraints._minimums._requirements import Kinds, Requirements
from sksubmod.kernels._matrix import Reference

_ROWS_PER_FINE_LEAF = 16
_MIN_SAMPLED_ROWS_PER_PICK = 16  # of each pattern
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def from_random_shortlist(instance: Instance) -> Outcome:
    """Search among random rows, since any of those are good candidates for a miniature."""
    task, X, rows, reference, _, facts = instance
    n_reference = len(reference.rows)
    rows = rows.affordable()
    some = random_candidates(rows, facts.random_shortlist_size(n_reference))
    listed = np.union1d(some, special_rows(rows, facts.n_picks))

    # Most of the work is to compare each listed row with each reference row.
    condensed_size = facts.condensed_size(n_reference)
    if condensed_size is not None:
        reference = _condensed(task, X, reference, condensed_size)
    solution = on_shortlist(task, X, rows, reference, listed)
    return Outcome(solution, n_reference, "shortlist")


def from_buckets(instance: Instance) -> Outcome:
    """Pick one row from each bucket. The gains are estimates, from the features."""
    task, X, rows, reference, _, facts = instance
    weights = reference.spread_over(X.shape[0])
    needs = requirements_of(rows.constraint)
    size = min(rows.constraint.max_size, int(rows.candidates.sum()))

    # From here on, only the rows of the pool are looked at.
    pool = _pool(rows, needs, weights, size, facts.bucket_sample_size)
    if len(pool) < X.shape[0]:
        X = X[pool]
        weights = weights[pool]
        needs = needs.take(pool)
        rows = rows.alone(pool, size)

    near = NearRows(task.similarity, X)
    features_of = NystromFeatures(near)
    choice = _miniature(near, features_of, weights, rows.candidates, rows.fixed, needs, size)

    # Steps of the golden ratio through the buckets make any first few picks well spread.
    n_picks = len(choice.rows)
    order = np.argsort(np.arange(n_picks) * _GOLDEN_RATIO % 1)
    picks = pool[choice.rows[order]]
    all_gains = _estimated_gains(task, features_of, rows, weights.sum(), choice, order)
    required_gains, gains = np.split(all_gains, [rows.n_required])

    value = float(gains.sum())
    solution = Solution(
        indices=picks,
        gains=gains,
        value=value,
        noise=0.0,
        gainless=picks[:0],
        runs=(Run("buckets", value, n_picks, N_SWEEPS * len(pool), 0),),
        findings=frozenset(),
        required_gains=tuple(required_gains.tolist()),
    )
    return Outcome(solution, len(reference.rows), "buckets")


def _miniature(
    near: NearRows,
    features_of: NystromFeatures,
    weights: Floats,
    candidates: Mask,
    fixed: Mask,
    needs: Requirements,
    size: int,
) -> Choice:
    """Return `size` candidates that, with the fixed rows, are like the weighted rows.

    They meet `needs`, and are fewer only if no set of that size does.
    """
    # Where rows are alike, the leaves are the buckets. Otherwise finer ones place the chances.
    n_leaves = size
    if np.ptp(weights) > 0 or not candidates.all():
        n_leaves = max(size, len(weights) // _ROWS_PER_FINE_LEAF)
    tree = Tree.of(near.points, n_leaves)
    ground = tree.order[candidates[tree.order]]
    chances = chances_of(tree, weights, candidates, fixed, size)[ground]

    # A pattern's place among the others is that of its first row.
    kinds = Kinds(needs, ground)
    patterns = kinds.of_row[ground]
    _, first_places = np.unique(patterns, return_index=True)
    expected = np.bincount(patterns, chances).astype(float)
    allocation = allocate(needs, kinds, expected, first_places.argsort())
    buckets = Buckets.cut(ground, chances, patterns, allocation)

    # The picks and the fixed rows together should hold each row in proportion to its weight.
    n_members = buckets.n_buckets + fixed.sum()
    due = n_members * weights / weights.sum() - fixed
    return choose(features_of, buckets, due)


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
        in_pool[queue[ranks < _MIN_SAMPLED_ROWS_PER_PICK * allocation[patterns]]] = True
    return np.flatnonzero(in_pool)


def _condensed(task: Task, X: Matrix, reference: Reference, size: int) -> Reference:
    """Return a reference of `size` rows that is a miniature of the one given."""
    all_weights = reference.spread_over(X.shape[0])
    weights = all_weights[reference.rows]

    # A row that outweighs a pick of the miniature stays, with its own weight.
    chances = scaled_to(np.array([size]), np.zeros(len(weights), np.intp), weights)
    heavy = reference.rows[chances >= 1]
    light = reference.rows[chances < 1]
    condensed = np.zeros(X.shape[0])
    condensed[heavy] = all_weights[heavy]

    # The picks among the other rows share their weight equally.
    n_picks = size - len(heavy)
    if n_picks:
        near = NearRows(task.similarity, X[light])
        every_row = np.ones(len(light), dtype=bool)
        needs = Requirements.of_size(len(light), n_picks, n_picks)
        choice = _miniature(
            near, NystromFeatures(near), all_weights[light], every_row, ~every_row, needs, n_picks
        )
        condensed[light[choice.rows]] = all_weights[light].sum() / n_picks

    kept = np.flatnonzero(condensed)
    return Reference.of(kept, float(weights.sum()), condensed[kept], sampled=True)


def _estimated_gains(
    task: Task,
    features_of: NystromFeatures,
    rows: RowFacts,
    total_weight: float,
    choice: Choice,
    order: Indices,
) -> Floats:
    """Return graph cut's gain for each required row, and then for each pick in `order`.

    The kernel between two rows is taken as their features' product plus the mean residual.
    """
    of_kernel = slice(features_of.n_kernel)
    residual = features_of.mean_residual()
    preselected_sum = feature_sum(features_of, rows.preselected.astype(float))[of_kernel]
    required = features_of(np.flatnonzero(rows.required))[:, of_kernel]
    features = np.vstack([required, choice.features[order, of_kernel]])

    # A row's reward is its similarity to all the weighted rows.
    n_members = len(order) + rows.fixed.sum()
    members_target = choice.target[of_kernel] + preselected_sum + required.sum(axis=0)
    mean_features = (members_target / n_members).astype(np.float32)
    rewards = total_weight * (features @ mean_features + residual).astype(float)

    # Its penalty is twice its similarity to the rows before it, and 1 for that to itself.
    to_earlier = residual * (rows.preselected.sum() + np.arange(len(features), dtype=float))
    earlier_sum = preselected_sum
    for part in slices(len(features), 128):
        block = features[part]
        to_earlier[part] += block @ earlier_sum + np.tril(block @ block.T, -1).sum(axis=1)
        earlier_sum = earlier_sum + block.sum(axis=0)
    penalties = task.objective.balanced_lam * (2 * to_earlier + 1)

    term_weight = sum(task.objective.terms.values())
    return np.asarray(term_weight * (rewards - penalties))
