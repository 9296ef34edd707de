"""The finder that hashes, against all the pairs."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.preprocessing import normalize

from sksubmod._near import hashing
from sksubmod._near.distances import Cosine, Euclidean
from sksubmod._near.hashing import likely_close_rows


def turned(X, distance, rng):
    """Return rows at just this distance from those of X, which have the length 1."""
    noise = rng.normal(size=X.shape)
    noise = normalize(noise - (noise * X).sum(axis=1, keepdims=True) * X)
    return (1 - distance) * X + np.sqrt(1 - (1 - distance) ** 2) * noise


def directions(n, rng):
    return normalize(rng.normal(size=(n, 48)))


@pytest.fixture
def always_hash(monkeypatch):
    """So few rows would otherwise be searched exactly."""
    monkeypatch.setattr(hashing, "_COST_PER_PAIR_AND_COLUMN", 100)


def hashed(X, limit):
    finder = likely_close_rows(Cosine(), X, limit)
    assert not finder.is_exact
    return finder


@pytest.mark.usefixtures("always_hash")
@pytest.mark.parametrize("limit", [1e-9, 0.02, 0.1, 0.25])
def test_98_percent_of_the_pairs_just_at_the_limit_are_found(limit):
    rng = np.random.default_rng(0)
    X = directions(3000, rng)
    finder = hashed(np.vstack([X, turned(X, 0.999 * limit, rng)]), limit)

    first, second = finder.pairs(np.arange(6000))
    assert np.count_nonzero(second == first + 3000) >= 0.98 * 3000
    assert (first < second).all()
    found, _ = finder.matches(np.arange(3000, 6000), np.arange(3000))
    assert (found == np.arange(3000)).mean() >= 0.98


@pytest.mark.usefixtures("always_hash")
def test_pairs_just_beyond_the_limit_are_no_matches():
    rng = np.random.default_rng(1)
    X = directions(1000, rng)
    finder = hashed(np.vstack([X, turned(X, 0.1001, rng)]), 0.1)
    found, distances = finder.matches(np.arange(1000, 2000), np.arange(1000))
    assert (found == -1).all()
    assert np.isinf(distances).all()


@pytest.mark.usefixtures("always_hash")
@pytest.mark.parametrize("spread", [0.01, 0.07])
def test_in_a_crowd_each_query_gets_its_nearest_target(spread):
    rng = np.random.default_rng(2)
    crowd = turned(directions(1, rng).repeat(600, axis=0), spread, rng)
    X = rng.permutation(np.vstack([crowd, directions(1400, rng)]))
    found, distances = hashed(X, 0.1).matches(np.arange(1000), np.arange(1000, 2000))

    between = 1 - X[:1000] @ X[1000:].T
    expected = np.where(between.min(axis=1) < 0.1, 1000 + between.argmin(axis=1), -1)
    assert (expected >= 0).sum() > 200
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_allclose(distances[found >= 0], between.min(axis=1)[found >= 0])


@pytest.mark.usefixtures("always_hash")
def test_the_close_pairs_in_a_crowd_are_listed_unless_they_are_copies():
    rng = np.random.default_rng(3)
    centre = directions(1, rng).repeat(600, axis=0)
    X = np.vstack([directions(2400, rng), turned(centre, 0.08, rng)])
    listed = set(zip(*hashed(X, 0.1).pairs(np.arange(3000)), strict=True))
    close = set(zip(*np.nonzero(np.triu(X @ X.T > 0.9, 1)), strict=True))
    assert len(close) > 100
    assert len(close & listed) >= 0.98 * len(close)

    X[2400:] = centre
    assert hashed(X, 0.1).pairs(np.arange(3000)) is None


@pytest.mark.usefixtures("always_hash")
def test_wide_sparse_rows_are_hashed_and_rows_of_zeros_are_copies():
    rng = np.random.default_rng(4)
    columns = np.tile(rng.integers(2**20, size=(600, 30)), (2, 1))
    columns[600:, 0] = 7  # a cosine of 29 / 30
    values = np.ones(columns.shape)
    values[[0, 600]] = 0
    X = sparse.csr_matrix((values.ravel(), columns.ravel(), np.arange(1201) * 30), (1200, 2**20))
    found, _ = hashed(X, 0.1).matches(np.arange(600, 1200), np.arange(600))
    np.testing.assert_array_equal(found, np.arange(600))


def test_bits_are_counted_without_numpys_own_function(monkeypatch):
    sketches = np.random.default_rng(5).integers(2**64, size=(20, 8), dtype=np.uint64)
    sketches[1] = ~sketches[0]
    first = np.arange(19)
    differences = (sketches[first] ^ sketches[first + 1]).tolist()
    expected = [sum(word.bit_count() for word in words) for words in differences]
    assert hashing._count_flips(sketches, first, first + 1).tolist() == expected
    monkeypatch.delattr(np, "bitwise_count", raising=False)
    assert hashing._count_flips(sketches, first, first + 1).tolist() == expected


def test_the_search_stays_exact_where_hashing_cannot_help():
    X = directions(20_000, np.random.default_rng(6))
    assert not likely_close_rows(Cosine(), X, 0.1).is_exact
    assert likely_close_rows(Cosine(), X, 0.7).is_exact
    assert likely_close_rows(Cosine(), X + 0.3, 0.1).is_exact  # all the rows point one way
    assert likely_close_rows(Cosine(), X[:, :8], 0.1).is_exact
    assert likely_close_rows(Euclidean(), X, 0.1).is_exact
