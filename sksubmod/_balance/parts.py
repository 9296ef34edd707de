"""Split rows into parts that are each like the whole (anticlustering).

There are three stages. A first deal spreads near rows, or large units, over the parts. Then sizes
and quotas are made even. Then swaps that keep them so make the parts' mean vectors alike.
"""

import heapq
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sksubmod._balance.counts import are_equal, count_imbalance, even_out
from sksubmod._balance.likeness import RowVectors
from sksubmod._balance.redeal import can_redeal_all, redeal, units_to_redeal
from sksubmod._balance.swaps import Imbalance, sums_by_label, swap_within
from sksubmod._near.buckets import buckets_of, halved
from sksubmod._utils.linalg import dense, equal_rows, ranks_within
from sksubmod._utils.threads import hold_blas
from sksubmod._utils.types import Floats, Indices, Matrix

_UNITS_PER_BATCH = 512
_ROWS_PER_REGION = 2**15
_MIN_BUCKET_ROWS = 4
_TURNS_FACTOR = 9  # see `_make_alike`
_MAX_SWEEPS = 4
_MIN_TURNS = 4000
_MIN_TURNS_PER_BATCH = 256
_REDEALS_PER_PART = 40
_MAX_REDEALS = 400


def balanced_parts(
    X: Matrix,
    sizes: Sequence[int] | Indices,
    rng: np.random.Generator,
    *,
    quotas: Sequence[Indices] = (),
    units: Indices | None = None,
) -> Indices:
    """Return each row's part, such that every part is distributed like the whole of X.

    Parameters
    ----------
    X : array or CSR matrix of shape (n_rows, n_columns)
        Finite floats. Rows are near if their Euclidean distance is small.
    sizes : sequence of int
        The rows wanted in each part. They are positive, and add up to n_rows. Without `units`
        they are met exactly.
    rng : numpy.random.Generator
        It varies the parts, and gives out the labels of equal parts by lot.
    quotas : sequence of int arrays of shape (n_rows,)
        Each part gets its share of every label of every array, rounded up or down where that can
        be done. Sizes take priority over quotas, and quotas over likeness.
    units : int array of shape (n_rows,), optional
        Rows with the same number stay together. Every part gets at least one unit.

    Returns
    -------
    labels : int array of shape (n_rows,)
        Positions in `sizes`.
    """
    sizes = np.asarray(sizes, dtype=np.intp)
    n_rows = X.shape[0]
    if sizes.sum() != n_rows or sizes.min() < 1:
        raise ValueError(f"The parts' sizes must be positive and add up to the {n_rows:,} rows.")
    if len(sizes) == 1:
        return np.zeros(n_rows, np.intp)

    quotas = [_renumbered(labels) for labels in quotas]
    if units is not None:
        units = _renumbered(units)
    with hold_blas():
        if units is None or units.max() + 1 == n_rows:
            labels = _parts_of_rows(RowVectors(X), sizes, quotas, rng)
        else:
            labels = _parts_of_units(RowVectors(X), sizes, quotas, units, rng)[units]
    return _relabelled_by_lot(labels, sizes, rng)


def _parts_of_rows(
    vectors: RowVectors, sizes: Indices, quotas: list[Indices], rng: np.random.Generator
) -> Indices:
    """Return each row's part."""
    n_rows = len(vectors.points)
    n_parts = len(sizes)

    # Line the rows up by stratum, and within it by nearness. Dealt in that order, each part gets
    # its share of every stratum and of every neighbourhood.
    strata = np.zeros(n_rows, np.intp)
    for column in quotas:
        strata = _renumbered(strata * (column.max() + 1) + column)
    order = _near_order(vectors.points, max(n_parts, _MIN_BUCKET_ROWS))
    rounds = ranks_within(strata, order) // n_parts
    order = np.lexsort([rng.random(n_rows), rounds, strata])
    labels = np.empty(n_rows, np.intp)
    labels[order] = _dealing_sequence(sizes, rng)

    counts = []
    if quotas:
        ones = sparse.csr_matrix(np.ones((n_rows, 1)))
        counts = [count_imbalance(_indicators(quotas), labels, sizes)]
        even_out([count_imbalance(ones, labels, sizes), *counts], labels, strata, rng)

    likeness = Imbalance(vectors, vectors.centred_sums(labels), sizes.mean() / sizes)
    _make_alike([*counts, likeness], labels, order, rng, allow_moves=False)
    return labels


def _parts_of_units(
    vectors: RowVectors,
    sizes: Indices,
    quotas: list[Indices],
    units: Indices,
    rng: np.random.Generator,
) -> Indices:
    """Return each unit's part."""
    unit_sizes = np.bincount(units)
    n_units = len(unit_sizes)
    if n_units < len(sizes):
        raise ValueError(f"{len(sizes):,} parts need as many units, but there are {n_units:,}.")

    size_counts = sparse.csr_matrix(unit_sizes[:, None].astype(float))
    patterns = _renumbered(unit_sizes)
    if quotas:
        quota_counts = sums_by_label(_indicators(quotas), units, n_units)
        quota_counts.sort_indices()
        patterns = equal_rows(quota_counts)

    order = np.lexsort([rng.random(n_units), patterns, -unit_sizes])
    labels = _dealt_to_the_emptiest(unit_sizes, order, sizes)
    counts = [count_imbalance(size_counts, labels, sizes)]
    even_out(counts, labels, _renumbered(unit_sizes), rng)
    if quotas:
        counts.append(count_imbalance(quota_counts, labels, sizes))
        even_out(counts, labels, patterns, rng)

    # A unit's vector is the sum of its rows'. The scale suits the search's tolerance.
    unit_vectors = (vectors.centred_sums(units) / unit_sizes.mean()).astype(np.float32)
    errors = dense(sums_by_label(unit_vectors, labels, len(sizes)))
    likeness = Imbalance(unit_vectors.__getitem__, errors, sizes.mean() / sizes)
    if can_redeal_all(n_units, len(sizes)):
        redeal(np.arange(n_units), labels, [*counts, likeness])
        return labels
    _make_alike([*counts, likeness], labels, order, rng, allow_moves=True)

    # Units of unlike counts can seldom be swapped one for one, but often several for several.
    for _ in range(min(_REDEALS_PER_PART * len(sizes), _MAX_REDEALS)):
        few = units_to_redeal(rng.choice(len(sizes), 2, replace=False), labels, rng)
        redeal(few, labels, [*counts, likeness])
    return labels


def _renumbered(labels: Indices) -> Indices:
    """Return the labels as consecutive numbers from 0, in the same order."""
    return np.unique(labels, return_inverse=True)[1]


def _indicators(quotas: list[Indices]) -> Matrix:
    """Return a CSR matrix with a column for each label of each quota, and 1 where a row has it."""
    blocks = [sparse.eye(column.max() + 1, format="csr")[column] for column in quotas]
    return sparse.hstack(blocks, format="csr")


def _near_order(points: Floats, bucket_rows: int) -> Indices:
    """Return all the rows, in an order in which near rows tend to follow each other."""
    n_buckets = max(1, len(points) // bucket_rows)
    pieces = []
    for region, n_own in halved(points, n_buckets, _ROWS_PER_REGION):
        places = buckets_of(points[region], n_own).ravel()
        is_new = np.append(True, places[1:] != places[:-1])  # a short bucket repeats its last row
        pieces.append(region[places[is_new]])
    return np.concatenate(pieces)


def _dealing_sequence(sizes: Indices, rng: np.random.Generator) -> Indices:
    """Return a sequence in which part p occurs `sizes[p]` times, at regular intervals."""
    parts = np.repeat(np.arange(len(sizes)), sizes)
    turns = ranks_within(parts, np.arange(len(parts)))
    if are_equal(sizes):
        return parts[np.lexsort([parts, -sizes[parts], turns])]
    phases = rng.random(len(sizes))
    return parts[np.argsort((turns + phases[parts]) / sizes[parts], kind="stable")]


def _dealt_to_the_emptiest(unit_sizes: Indices, order: Indices, sizes: Indices) -> Indices:
    """Return each unit's part, when each in `order` goes to the part that lacks the most rows."""
    labels = np.empty(len(order), np.intp)
    surpluses = [(-size, part) for part, size in enumerate(sizes.tolist())]
    heapq.heapify(surpluses)
    unused = set(range(len(sizes)))
    for position, unit in enumerate(order.tolist()):
        # The last units are kept for parts that would otherwise stay empty.
        if len(unused) == len(order) - position:
            labels[order[position:]] = sorted(unused, key=lambda part: -sizes[part])
            break
        surplus, part = surpluses[0]
        heapq.heapreplace(surpluses, (surplus + int(unit_sizes[unit]), part))
        unused.discard(part)
        labels[unit] = part
    return labels


def _make_alike(
    imbalances: list[Imbalance],
    labels: Indices,
    order: Indices,
    rng: np.random.Generator,
    *,
    allow_moves: bool,
) -> None:
    """Change `labels` by swaps to lessen the imbalances. Like units are neighbours in `order`."""
    n_units = len(labels)
    n_parts = len(imbalances[0].errors)

    # A part of m units starts with an error of about √m units, and a swap mends about one unit's
    # worth. So the turns needed grow like n_parts √m, which is far less than n_units.
    n_turns = max(_TURNS_FACTOR * np.sqrt(n_units * n_parts), _MIN_TURNS)
    turns_per_unit = min(n_turns / n_units, _MAX_SWEEPS)
    n_batches = -(-n_units // _UNITS_PER_BATCH)
    n_sweeps = 1 if n_batches == 1 else int(np.ceil(turns_per_unit))

    # Setting up a batch costs as much as a hundred turns, so with few turns some are passed over.
    turns_per_sweep = n_units * turns_per_unit / n_sweeps
    n_visited = int(np.clip(turns_per_sweep // _MIN_TURNS_PER_BATCH, 1, n_batches))
    n_visits = int(np.ceil(turns_per_sweep / n_visited))

    for sweep in range(n_sweeps):
        # Swaps between like units disturb the first deal least. Later sweeps mix all the units.
        batches = np.array_split(rng.permutation(order) if sweep else order, n_batches)
        for position in rng.permutation(n_batches)[:n_visited]:
            units = batches[position]
            visits = np.resize(rng.permutation(len(units)), n_visits)
            swap_within(units, visits, labels, imbalances, allow_moves=allow_moves)


def _relabelled_by_lot(labels: Indices, sizes: Indices, rng: np.random.Generator) -> Indices:
    """Return the labels, exchanged at random among parts that were meant to be of one size."""
    n_parts = len(sizes)

    # The search treats sizes that differ by a row as one size, so any part may have got the row.
    made = np.bincount(labels) if are_equal(sizes) else sizes
    new_labels = np.empty(n_parts, np.intp)
    new_labels[np.lexsort([rng.random(n_parts), made])] = np.lexsort([rng.random(n_parts), sizes])
    return new_labels[labels]
