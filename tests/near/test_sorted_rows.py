"""The finder that sorts the rows along one line, against all the pairs."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from sksubmod._near import close_pairs
from sksubmod._near.distances import Cosine, Euclidean
from sksubmod._near.thinning import Duplicates

N = 1200
LIMIT = 1e-5


def near_copies(seed, n_distinct, width):
    """Return rows of which some are equal, some just within the limit, and some just beyond it."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_distinct, width))[rng.integers(n_distinct, size=N)]
    X[:, 0] += LIMIT * rng.choice([0, 0, 0.6, 1.3, 1.9], N)
    return X


def sorted_rows(X, distance=None, limit=LIMIT):
    distance = distance or Euclidean()
    return close_pairs._Sorted(distance, X, limit, distance.straight_line(limit))


def kept_one_by_one(distances, limit):
    kept = []
    for row in range(len(distances)):
        if not (distances[row, kept] < limit).any():
            kept.append(row)
    return kept


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(("n_distinct", "width"), [(900, 1), (900, 7), (60, 7), (300, 200)])
def test_it_keeps_the_rows_that_a_plain_loop_does(n_distinct, width, form):
    X = near_copies(width, n_distinct, width)
    distances = cdist(X, X)
    found = Duplicates.none(N)
    kept = found.thin(sorted_rows(form(X)), np.arange(N), nearest=True)
    assert kept.tolist() == kept_one_by_one(distances, LIMIT)

    barred = np.flatnonzero(found.of >= 0)
    nearest = distances[barred][:, kept].min(axis=1)
    np.testing.assert_allclose(distances[barred, found.of[barred]], nearest, atol=1e-12)


@pytest.mark.parametrize("n_equal", [0, 700])
def test_each_query_gets_its_nearest_target_however_many_copies_there_are(n_equal):
    X = near_copies(0, 900, 5)
    X[np.random.default_rng(1).choice(N, n_equal, replace=False)] = X[0]
    found, lengths = sorted_rows(X).matches(np.arange(600), np.arange(600, N))

    nearest = cdist(X[:600], X[600:]).min(axis=1)
    np.testing.assert_array_equal(found >= 0, nearest < LIMIT)
    np.testing.assert_allclose(lengths[found >= 0], nearest[found >= 0], atol=1e-12)


def test_copies_of_a_far_outlier_are_found():
    X = near_copies(2, 900, 30)
    X[[3, 601, 1199]] = 1e9 * X[3]
    kept = Duplicates.none(N).thin(sorted_rows(X, limit=1e-12), np.arange(N))
    assert kept.tolist() == kept_one_by_one(cdist(X, X), 1e-12)


def test_by_cosine_multiples_are_copies_and_so_are_rows_of_zeros():
    X = np.random.default_rng(3).normal(size=(N, 6))
    X[[10, 20]] = 0
    X[600:] = 3 * X[:600]
    kept = Duplicates.none(N).thin(sorted_rows(X, Cosine(), 1e-12), np.arange(N))
    assert kept.tolist() == [row for row in range(600) if row != 20]


@pytest.mark.parametrize(("limit", "sorts"), [(LIMIT, True), (0.1, False)])
def test_only_a_tiny_limit_is_left_to_one_line(limit, sorts):
    finder = close_pairs.close_rows(Euclidean(), near_copies(4, 900, 7), limit)
    assert isinstance(finder, close_pairs._Sorted) == sorts
