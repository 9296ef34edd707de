"""Make the parts' sizes, and their counts of each quota label, as even as whole units allow.

A count is even if it is the part's share of the total, rounded up or down. Sizes come first, and
quotas second. Where counts cannot be even, the sum of their squared errors is made small.

Even counts always exist for rows with one quota column, and with two if the parts are equal (de
Werra's balanced edge colouring). With three columns, or with units, the problem is NP-hard. So
this is a local search: swaps do nearly all the work, and where they are stuck, a few units at a
time are dealt anew. It stops once the counts are even, or when it has long gained nothing.
A small problem that is still uneven goes to an integer program, and one of about a dozen units is
solved by trying every deal.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, sparse

from sksubmod._balance.redeal import MAX_UNITS, can_redeal_all, redeal, units_to_redeal
from sksubmod._balance.swaps import TOLERANCE, Imbalance, sums_by_label, swap_within
from sksubmod._utils.linalg import dense, ranks_within
from sksubmod._utils.solver import milp
from sksubmod._utils.types import Floats, Indices, Mask, Matrix

_PULL_TO_NEAREST = 0.01  # see `_targets`
_MAX_EVEN_ERROR = 0.75  # an even count is at most 0.505 from its target, and any other at least 1
_UNITS_PER_BATCH = 512
_MAX_IDLE_SWEEPS = 8
_MIN_PROGRESS = 0.02  # a sweep that removes a smaller share of the unevenness is idle
_MAX_IDLE_REDEALS = 150
_MAX_REDEALS = 1000
_MAX_VARIABLES = 600  # of the integer program: units times parts
_MAX_NODES = 300


def are_equal(sizes: Indices) -> bool:
    """Return whether parts of these sizes are as equal as whole rows allow."""
    return bool(sizes.max() - sizes.min() <= 1)


def count_imbalance(counts: Matrix, labels: Indices, sizes: Indices) -> Imbalance:
    """Return the imbalance of `counts`, a CSR matrix with a row for each unit."""
    totals = dense(sums_by_label(counts, labels, len(sizes)))
    errors = totals - _targets(totals.sum(axis=0), sizes)
    return Imbalance(counts.__getitem__, errors, np.ones(len(sizes)))


def _targets(totals: Floats, sizes: Indices) -> Floats:
    """Return what each part's count of each total should be near."""
    if are_equal(sizes):
        sizes = np.ones_like(sizes)
    shares = np.outer(sizes, totals) / sizes.sum()

    # Midway between a share's two roundings, the squared error is least exactly when every count
    # is even. A slight pull towards the share itself then favours the nearer rounding.
    midway = (np.floor(shares) + np.ceil(shares)) / 2
    return midway + _PULL_TO_NEAREST * (shares - midway)


def even_out(
    imbalances: Sequence[Imbalance], labels: Indices, patterns: Indices, rng: np.random.Generator
) -> None:
    """Change `labels` to make the last imbalance's counts even, at no cost to the earlier ones.

    Units have the same number in `patterns` if they have the same counts.
    """
    _swap_until_stuck(imbalances, labels, patterns, rng)
    if not _uneven(imbalances[-1]).any():
        return

    n_parts = len(imbalances[-1].errors)
    if can_redeal_all(len(labels), n_parts):
        redeal(np.arange(len(labels)), labels, [*imbalances, _random_preference(n_parts, rng)])
        return

    _redeal_until_stuck(imbalances, labels, rng)
    is_uneven = [_uneven(imbalance).any() for imbalance in imbalances]
    if is_uneven[-1] and not any(is_uneven[:-1]) and len(labels) * n_parts <= _MAX_VARIABLES:
        _solve_for_even_counts(imbalances, labels)


def _uneven(imbalance: Imbalance) -> Mask:
    """Return which counts are not even, of shape (n_parts, n_counts)."""
    return abs(imbalance.errors) > _MAX_EVEN_ERROR


def _unevenness(imbalance: Imbalance) -> float:
    """Return the sum of the squared errors of the counts that are not even."""
    return float(np.square(imbalance.errors[_uneven(imbalance)]).sum())


def _swap_until_stuck(
    imbalances: Sequence[Imbalance], labels: Indices, patterns: Indices, rng: np.random.Generator
) -> None:
    """Swap the units that make counts uneven, until several sweeps in a row gain nothing."""
    last = imbalances[-1]
    n_units = len(labels)
    n_parts = len(last.errors)
    counts = last.vectors_of(np.arange(n_units)).tocoo()

    n_idle = 0
    while _uneven(last).any() and n_idle < _MAX_IDLE_SWEEPS:
        before = _unevenness(last)

        # Units of one pattern in one part are interchangeable here, so a few stand for them all.
        _, kinds = np.unique(patterns * n_parts + labels, return_inverse=True)
        ranks = ranks_within(kinds, rng.permutation(n_units))
        n_each = max(1, _UNITS_PER_BATCH // (kinds.max() + 1))
        candidates = rng.permutation(np.flatnonzero(ranks < n_each))

        # A unit gets a turn if it adds to an uneven count, or is in a part that is far short.
        uneven = _uneven(last)
        has_turn = np.isin(labels, np.nonzero(uneven & (last.errors < 0))[0])
        has_turn[counts.row[uneven[labels[counts.row], counts.col]]] = True

        n_batches = -(-len(candidates) // _UNITS_PER_BATCH)
        for units in np.array_split(candidates, n_batches):
            visits = np.flatnonzero(has_turn[units])
            if len(visits) and _uneven(last).any():
                with_ties = [*imbalances, _random_preference(n_parts, rng)]
                swap_within(units, visits, labels, with_ties, allow_moves=True)
        n_idle = 0 if _unevenness(last) < (1 - _MIN_PROGRESS) * before else n_idle + 1


def _redeal_until_stuck(
    imbalances: Sequence[Imbalance], labels: Indices, rng: np.random.Generator
) -> None:
    """Deal a few units around an uneven count anew, until many tries in a row gain nothing."""
    last = imbalances[-1]
    n_parts = len(last.errors)
    by_count = last.vectors_of(np.arange(len(labels))).tocsc()

    n_idle = 0
    for _ in range(_MAX_REDEALS):
        uneven = np.argwhere(_uneven(last))
        if not len(uneven) or n_idle == _MAX_IDLE_REDEALS:
            return

        # Take a part with an uneven count, a part that errs the other way, and perhaps others.
        part, count = rng.choice(uneven)
        errors = last.errors[:, count]
        others = rng.permutation(np.delete(np.arange(n_parts), part))
        opposite = others[np.argmax(errors[others] * errors[part] <= 0)]
        parts = np.concatenate([[part, opposite], others[others != opposite]])
        parts = parts[: rng.choice(list(MAX_UNITS))]

        # A label may be rare, so make sure of a unit that has it, in the part with too many.
        fuller = part if errors[part] > 0 else opposite
        holders = by_count[:, [count]].indices
        holders = holders[labels[holders] == fuller]
        holder = rng.choice(holders) if len(holders) else None

        before = last.value()
        units = units_to_redeal(parts, labels, rng, include=holder)
        redeal(units, labels, [*imbalances, _random_preference(n_parts, rng)])
        n_idle = 0 if last.value() < before - TOLERANCE else n_idle + 1


def _solve_for_even_counts(imbalances: Sequence[Imbalance], labels: Indices) -> None:
    """Change `labels` to make all counts even, if an integer program soon finds a way."""
    units = np.arange(len(labels))
    n_parts = len(imbalances[0].errors)
    counts = sparse.hstack([imbalance.vectors_of(units) for imbalance in imbalances], "csr")
    errors = np.hstack([imbalance.errors for imbalance in imbalances])
    targets = (dense(sums_by_label(counts, labels, n_parts)) - errors).ravel()

    # There is a variable for each part and unit. Counts are even, and each unit is in one part.
    # Every part's size is at least 1 if it is even, so no part is left empty.
    by_count = sparse.kron(sparse.eye(n_parts), counts.T)
    by_unit = sparse.kron(np.ones((1, n_parts)), sparse.eye(len(units)))
    once = np.ones(len(units))
    rules = optimize.LinearConstraint(
        sparse.vstack([by_count, by_unit], "csr"),
        np.append(np.ceil(targets - _MAX_EVEN_ERROR), once),
        np.append(np.floor(targets + _MAX_EVEN_ERROR), once),
    )
    no_costs = np.zeros(n_parts * len(units))
    answer = milp(no_costs, constraints=rules, integrality=1, options={"node_limit": _MAX_NODES})
    if answer.x is None:
        return

    solved = answer.x.reshape(n_parts, -1).argmax(axis=0)
    for imbalance in imbalances:
        imbalance.move(imbalance.vectors_of(units), labels, solved)
    labels[:] = solved


def _random_preference(n_parts: int, rng: np.random.Generator) -> Imbalance:
    """Return an imbalance that favours some deals over others at random.

    With the lowest priority, it makes the search wander among equally even parts, from some of
    which a gain is within reach.
    """
    errors = 100 * rng.standard_normal((n_parts, 2))
    return Imbalance(lambda units: rng.random((len(units), 2)), errors, np.ones(n_parts))
