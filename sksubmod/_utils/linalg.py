"""Small operations that work alike on dense arrays and CSR matrices."""

from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._utils.types import Floats, Indices, Matrix

# A large odd number with well mixed bits, for multiplicative hashes. Stored fits depend on it.
MIXER = np.uint64(0x9E3779B97F4A7C15)


def dense(block: Matrix) -> Floats:
    """Return a block as a NumPy array."""
    return block.toarray() if sparse.issparse(block) else np.asarray(block)


def stack_rows(parts: Sequence[Matrix]) -> Matrix:
    """Return the matrices one under the other: sparse if the first is, and else dense."""
    if sparse.issparse(parts[0]):
        return sparse.vstack([sparse.csr_matrix(part) for part in parts], format="csr")
    return np.vstack([dense(part) for part in parts])


def transposed(X: Matrix) -> Matrix:
    """Return Xᵀ, laid out to be the right operand of a fast product."""
    return X.T.tocsr() if sparse.issparse(X) else np.ascontiguousarray(X.T)


def squared_norms(X: Matrix) -> Floats:
    """Return the squared length of each row, in float64."""
    if sparse.issparse(X):
        return segment_sums(np.square(X.data, dtype=np.float64), X.indptr)
    return np.einsum("ij,ij->i", X, X, dtype=np.float64)


def scale_rows(X: Matrix, factors: Floats) -> Matrix:
    """Return a copy of X with each row multiplied by its factor."""
    if sparse.issparse(X):
        data = X.data * np.repeat(factors, np.diff(X.indptr))
        return sparse.csr_matrix((data.astype(X.dtype), X.indices, X.indptr), X.shape)
    return (X * factors[:, None]).astype(X.dtype, order="C", copy=False)


def unit_rows(X: Matrix) -> Matrix:
    """Return a copy of X whose rows have length 1, or 0."""
    return scale_rows(X, inverse(np.sqrt(squared_norms(X))))


def inverse(values: Floats) -> Floats:
    """Return 1 / values, and 0 where a value is 0."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)


def segment_sums(values: Floats, offsets: Indices) -> Floats:
    """Return the sums of `values[offsets[i]:offsets[i + 1]]`, for offsets that span `values`."""
    sums = np.zeros(len(offsets) - 1)
    filled = offsets[1:] > offsets[:-1]  # `reduceat` would give an empty segment the next value
    sums[filled] = np.add.reduceat(values, offsets[:-1][filled])
    return sums


def without(ground: Indices, removed: Indices | Sequence[int]) -> Indices:
    """Return the ground set less some elements, in the same order."""
    return ground[~np.isin(ground, np.asarray(removed, dtype=np.intp), kind="table")]


def sparse_row(X: Matrix, row: int) -> tuple[Indices, Floats]:
    """Return the columns and values of one row of a CSR matrix, as views."""
    span = slice(X.indptr[row], X.indptr[row + 1])
    return X.indices[span], X.data[span]


def spans(starts: Indices, lengths: Indices) -> tuple[Indices, Indices]:
    """Return the ranges `starts[i] + range(lengths[i])` joined, and their offsets as in CSR."""
    offsets = np.zeros(len(lengths) + 1, np.intp)
    lengths.cumsum(out=offsets[1:])
    # Count through all the ranges at once, and shift each from its offset to its start.
    shifts = (starts - offsets[:-1]).repeat(lengths)
    return shifts + np.arange(offsets[-1]), offsets


def greatest(values: Floats, count: int) -> Indices:
    """Return the positions of the `count` greatest values, in no order."""
    if count >= len(values):
        return np.arange(len(values))
    return values.argpartition(-count)[-count:]


def ranks_within(groups: Indices, order: Indices) -> Indices:
    """Return, for each element, how many of its own group come before it in `order`."""
    # A stable sort by group keeps `order` within each, so a rank is the distance from its start.
    by_group = order[np.argsort(groups[order], kind="stable")]
    sizes = np.bincount(groups)
    group_starts = sizes.cumsum() - sizes
    ranks = np.empty(len(groups), np.intp)
    ranks[by_group] = np.arange(len(groups)) - np.repeat(group_starts, sizes)
    return ranks


def positions_by_label(labels: Indices, n_labels: int) -> list[Indices]:
    """Return, for each label from 0 up, the sorted positions that have it."""
    # A stable sort of small integers is a radix sort, so the narrowest type is the quickest.
    narrow = labels.astype(np.min_scalar_type(n_labels))
    order = np.argsort(narrow, kind="stable")
    ends = np.bincount(labels, minlength=n_labels).cumsum()
    return np.split(order, ends[:-1])


def apportioned(total: int, shares: Floats) -> Indices:
    """Return whole numbers in proportion to `shares` that add up to `total`."""
    due = total * shares / shares.sum()

    # Round down, and give what is left to the largest remainders.
    counts = np.floor(due + 1e-9).astype(np.intp)
    largest_remainders = np.argsort(counts - due, kind="stable")
    counts[largest_remainders[: total - counts.sum()]] += 1
    return counts


def lots(n: int, draw: int = 0) -> Floats:
    """Return n uniform random numbers under 1, the same each time for each `draw`."""
    # Users make data with small seeds. With one of those, the lots could be a column of X.
    return np.random.default_rng([draw, 0x5EED_10C5]).random(n)


def spread_rows(n: int, count: int = 32) -> Indices:
    """Return up to `count` row numbers, evenly spaced from the first row to the last."""
    if n <= count:
        return np.arange(n)
    return np.arange(count) * (n - 1) // (count - 1)


def equal_rows(X: Matrix) -> Indices:
    """Return a number for each row, which rows share just if they are equal."""
    if sparse.issparse(X):
        keys = (b"".join(part.tobytes() for part in sparse_row(X, i)) for i in range(X.shape[0]))
    else:
        keys = (row.tobytes() for row in X + 0.0)  # which turns -0.0 into 0.0
    _, numbers = distinct_keys(keys)
    return numbers


def distinct_keys(keys: Iterable[Any]) -> tuple[list[Any], Indices]:
    """Return the distinct keys in the order in which they come, and each key's place in those."""
    first_places: dict[Any, int] = {}
    first_of_key = np.fromiter(map(first_places.setdefault, keys, count()), np.intp)
    is_first = first_of_key == np.arange(len(first_of_key))
    return list(first_places), (is_first.cumsum() - 1)[first_of_key]
