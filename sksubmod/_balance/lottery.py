"""A lottery in which every row has the same chance, and the drawn rows are like the whole."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sksubmod._balance.likeness import RowVectors
from sksubmod._balance.parts import balanced_parts
from sksubmod._utils.threads import hold_blas
from sksubmod._utils.types import Floats, Indices, Matrix

# The pool is a simple random sample, so it adds 1 / 32 of the variance that as few random rows as
# are drawn would have. A larger pool would take longer, to remove a part of that.
_POOL_PER_DRAWN_ROW = 32


class Lottery(NamedTuple):
    """The drawn rows, and what an estimate from them needs. All of it is plain data."""

    rows: Indices  # sorted
    n_rows: int  # in the whole table
    n_pool: int  # the rows that were compared
    vectors: Floats  # of the drawn rows: what the draw has balanced


def balanced_draw(
    n_rows: int, n: int, rng: np.random.Generator, features_of: Callable[[Indices], Matrix]
) -> Lottery:
    """Draw `n` of `n_rows` rows, each with a chance of exactly n / n_rows.

    `features_of(rows)` returns the matrix of some rows, given in rising order. It is called once,
    for at most 32 n rows.

    The pool is a simple random sample of M rows, or all rows. It is split into parts of n rows
    that are each like the pool, and a part is chosen by lot. However the split came about, each
    row of the pool is in just one part, so its chance is n / M, and any row's chance is
    (M / n_rows) (n / M). `_fair_share` shows that this holds if n does not divide M, too.
    """
    if not 1 <= n <= n_rows:
        raise ValueError(f"n must be from 1 to the number of rows, {n_rows:,}, got {n:,}.")

    n_pool = min(n_rows, _POOL_PER_DRAWN_ROW * n)
    pool = np.sort(rng.choice(n_rows, n_pool, replace=False))
    X = features_of(pool)
    with hold_blas():
        drawn = np.sort(_fair_share(X, n, rng))
        vectors = RowVectors(X)(drawn)
    return Lottery(pool[drawn], n_rows, n_pool, vectors)


def _fair_share(X: Matrix, n: int, rng: np.random.Generator) -> Indices:
    """Return the positions of `n` of the M rows of X, each with a chance of exactly n / M.

    The rows are split into K parts of n rows, and a remainder of r < n rows. One of the K parts
    is chosen by lot. With a chance of n / M, the remainder takes the place of r of its rows.

    So each row of the remainder has the chance n / M. By induction on M, the rows that stay are a
    fair share of their part, so all rows outside the remainder have the same chance. The chances
    of all M rows add up to n, so that chance is n / M as well.
    """
    n_rows = X.shape[0]
    if n == 0:
        return np.empty(0, np.intp)
    if 2 * n > n_rows:
        # If the rows left out are fair and like the whole, so are the rest.
        return np.delete(np.arange(n_rows), _fair_share(X, n_rows - n, rng))

    n_parts, n_remaining = divmod(n_rows, n)
    sizes = [n] * n_parts
    if n_remaining:
        sizes.append(n_remaining)
    labels = balanced_parts(X, sizes, rng)

    chosen = np.flatnonzero(labels == rng.integers(n_parts))
    if n_remaining and rng.integers(n_rows) < n:
        staying = chosen[_fair_share(X[chosen], n - n_remaining, rng)]
        return np.concatenate([staying, np.flatnonzero(labels == n_parts)])
    return chosen
