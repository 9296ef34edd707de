"""The routes to a miniature, and the gains that they report."""

from dataclasses import replace

import numpy as np

from sksubmod._engine import routes
from sksubmod._engine.search import Instance
from sksubmod._engine.shortcuts.miniature.choice import Choice, choose
from sksubmod._engine.shortcuts.miniature.design import Design
from sksubmod._engine.shortcuts.miniature.patches import N_SWEEPS
from sksubmod._engine.shortcuts.miniature.swaps import similarity_sums, swapped
from sksubmod._engine.shortcuts.shortlist import on_shortlist, random_candidates, special_rows
from sksubmod._engine.task import Outcome
from sksubmod._utils.linalg import without
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.algorithms._result import Run
from sksubmod.algorithms._solution import Solution
from sksubmod.constraints._minimums._conflicts import ImpossibleQuotasError

_GOLDEN_RATIO = (5**0.5 - 1) / 2


def from_random_shortlist(instance: Instance) -> Outcome:
    """Search among random rows, since any of those are good candidates for a miniature."""
    task, X, rows, reference, _, facts = instance
    rows = rows.affordable()
    some = random_candidates(rows, max(len(reference.rows), 4 * facts.n_picks))
    listed = np.union1d(some, special_rows(rows, facts.n_picks))
    solution = on_shortlist(task, X, rows, reference, listed)
    return Outcome(solution, len(reference.rows), "shortlist")


def from_spaced_buckets(instance: Instance) -> Outcome:
    """Return a miniature whose picks are at least `min_distance` apart.

    Buckets cannot keep a distance, so the candidates are first thinned until no two are too near.
    If too few are left for the size or the quotas, a random shortlist is searched instead.
    """
    rows = instance.rows
    facts = instance.facts
    is_spaced = _spaced_candidates(instance)
    n_spaced = int(np.count_nonzero(is_spaced))
    if n_spaced < routes.MIN_SPACED_ROWS_PER_PICK * facts.n_picks:
        return from_random_shortlist(instance)

    # The thinning may have dropped rows that the quotas need.
    try:
        rows = replace(rows.take(np.arange(facts.n_rows), among=is_spaced), min_distance=None)
    except ImpossibleQuotasError:
        return from_random_shortlist(instance)

    outcome = from_buckets(instance._replace(rows=rows))
    if len(outcome.solution.indices) < facts.n_picks:
        return from_random_shortlist(instance)
    return outcome._replace(routes=("buckets",))


def _spaced_candidates(instance: Instance) -> Mask:
    """Return some random candidates that are far enough from each other and from the fixed rows."""
    _, X, rows, _, _, facts = instance
    some = random_candidates(rows, routes.SPACED_ROWS_PER_PICK * facts.n_picks)

    # Rows that the quotas may need take their turns first.
    special = special_rows(rows, facts.n_picks)
    in_turn = np.append(special, without(some, special))

    pool = np.union1d(in_turn, np.flatnonzero(rows.fixed))
    spacing = rows.alone(pool, rows.size).spacing(X[pool])
    assert spacing is not None
    kept = spacing.thin(np.searchsorted(pool, in_turn)).kept

    is_spaced = np.zeros(facts.n_rows, dtype=bool)
    is_spaced[pool[kept]] = True
    return is_spaced


def from_buckets(instance: Instance) -> Outcome:
    """Pick one row from each bucket. The gains are estimates, from the features."""
    design = Design.of(instance)
    choice = choose(design)

    # Steps of the golden ratio through the buckets make any first few picks well spread.
    order = np.argsort(np.arange(len(choice.rows)) * _GOLDEN_RATIO % 1)
    rewards, overlaps = _estimated_terms(design, choice, order)
    return _outcome(instance, design, choice.rows[order], rewards, overlaps)


def from_swapped_buckets(instance: Instance) -> Outcome:
    """Pick one row from each bucket, and then swap. The gains are exact for the reference rows."""
    design = Design.of(instance)
    picks = swapped(design, choose(design, is_final=False))
    required = np.flatnonzero(design.rows.required)
    rewards = similarity_sums(design, np.append(required, picks), design.weights)
    required_rewards, pick_rewards = np.split(rewards, [len(required)])

    order = _greedy_order(design, picks, pick_rewards, instance.task.objective.balanced_lam)
    rewards = np.append(required_rewards, pick_rewards[order])
    overlaps = _exact_overlaps(design, np.append(required, picks[order]))
    return _outcome(instance, design, picks[order], rewards, overlaps)


def _outcome(
    instance: Instance, design: Design, picks: Indices, rewards: Floats, overlaps: Floats
) -> Outcome:
    """Return the outcome of some picks from the pool.

    `rewards` and `overlaps` have an entry for each required row, and then for each pick. They are
    its similarity to all the weighted rows, and to the fixed rows and picks that come before it.
    """
    # Graph cut's penalty counts each pair twice, and a row's similarity to itself, 1, once.
    objective = instance.task.objective
    penalties = objective.balanced_lam * (2 * overlaps + 1)
    all_gains = sum(objective.terms.values()) * (rewards - penalties)
    required_gains, gains = np.split(all_gains, [design.rows.n_required])

    value = float(gains.sum())
    solution = Solution(
        indices=design.pool[picks],
        gains=gains,
        value=value,
        noise=0.0,
        gainless=picks[:0],
        runs=(Run("buckets", value, len(picks), N_SWEEPS * len(design.pool), 0),),
        findings=frozenset(),
        required_gains=tuple(required_gains.tolist()),
    )
    return Outcome(solution, len(instance.reference.rows), "buckets")


def _greedy_order(design: Design, picks: Indices, rewards: Floats, lam: float) -> Indices:
    """Return the positions of `picks`, in the order in which greedy would take them."""
    among_picks = _kernel_among(design, picks)
    gains = rewards - 2 * lam * similarity_sums(design, picks, design.rows.fixed.astype(float))
    order = np.empty(len(picks), np.intp)
    for turn in range(len(picks)):
        best = gains.argmax()
        order[turn] = best
        gains -= 2 * lam * among_picks[best]
        gains[best] = -np.inf
    return order


def _exact_overlaps(design: Design, members: Indices) -> Floats:
    """Return each member's similarity to the preselected rows and to the members before it."""
    overlaps = np.empty(len(members))
    is_earlier = design.rows.preselected.astype(float)
    for part in slices(len(members), 512):
        block = members[part]
        overlaps[part] = similarity_sums(design, block, is_earlier)
        overlaps[part] += np.tril(_kernel_among(design, block), -1).sum(axis=1)
        is_earlier[block] = 1
    return overlaps


def _kernel_among(design: Design, rows: Indices) -> Floats:
    """Return the square kernel of some rows of the pool."""
    formula = design.near.formula(design.near.X[rows])
    places = np.arange(len(rows))
    return np.asarray(formula.block(places, formula.operand(places)))


def _estimated_terms(design: Design, choice: Choice, order: Indices) -> tuple[Floats, Floats]:
    """Return the rewards and overlaps of the required rows, and then of the picks in `order`.

    The kernel between two rows is taken as their features' product plus the mean residual.
    """
    rows = design.rows
    features_of = design.features_of
    of_kernel = slice(features_of.n_kernel)
    residual = features_of.mean_residual()
    preselected_sum = features_of.total(rows.preselected.astype(float))[of_kernel]
    required = features_of(np.flatnonzero(rows.required))[:, of_kernel]
    features = np.vstack([required, choice.features[order, of_kernel]])

    # The target of the picks, with the fixed rows, is a multiple of the weighted rows' mean.
    members_sum = choice.target[of_kernel] + preselected_sum + required.sum(axis=0)
    mean_features = members_sum / (len(choice.rows) + rows.fixed.sum())
    mean_similarities = features @ mean_features.astype(np.float32) + residual
    rewards = design.weights.sum() * mean_similarities.astype(float)

    # A row overlaps with the blocks before its own, and with the earlier rows of that one.
    n_earlier = rows.preselected.sum() + np.arange(len(features), dtype=float)
    overlaps = residual * n_earlier
    earlier_sum = preselected_sum
    for part in slices(len(features), 128):
        block = features[part]
        overlaps[part] += block @ earlier_sum + np.tril(block @ block.T, -1).sum(axis=1)
        earlier_sum = earlier_sum + block.sum(axis=0)
    return rewards, overlaps
