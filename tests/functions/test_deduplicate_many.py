"""Near-duplicates among so many rows that they are hashed."""

import numpy as np
import pytest

from sksubmod import SubmodularSelector, deduplicate
from sksubmod._engine import routes
from tests.near.test_hashing import directions, turned


@pytest.fixture(scope="module")
def X():
    """Rows of which 1,500 have a twin at 0.095, and 300 are copies of one."""
    rng = np.random.default_rng(0)
    X = directions(10_200, rng)
    return rng.permutation(np.vstack([X, turned(X[:1500], 0.095, rng), X[[-1] * 300]]))


def assert_true_matches(result, X, others):
    matches = result.matches
    cosines = (X[matches["row"]] * others[matches["match"]]).sum(axis=1)
    np.testing.assert_allclose(matches["distance"], 1 - cosines, atol=1e-9)
    assert (cosines > 0.9).all()


def test_nearly_all_duplicates_go_each_for_a_true_match_and_the_result_says_so(X):
    result = deduplicate(X, kernel="cosine")
    assert 300 + 0.98 * 1500 <= len(result.matches["row"]) <= 1800
    assert_true_matches(result, X, X)
    assert np.isin(result.matches["match"], result.indices).all()
    assert (result.matches["match"] < result.matches["row"]).all()
    assert "Not exact" in repr(result)
    assert "not exact" in result.report().notes[-1]


def test_exact_misses_none_and_does_not_say_otherwise(X):
    result = deduplicate(X, kernel="cosine", exact=True)
    assert len(result.matches["row"]) == 1800
    assert "ot exact" not in repr(result) + str(result.report())
    with pytest.raises(TypeError, match="exact must be True or False, got 'yes'"):
        deduplicate(X, exact="yes")


@pytest.mark.parametrize("n_copies", [0, 2000])
@pytest.mark.parametrize("exact", [False, True])
def test_the_match_is_the_nearest_row_that_stays_even_a_later_one(X, exact, n_copies):
    angles = np.radians([0, 20, 30])  # the limit is 25.8°
    chain = np.zeros((3, X.shape[1]))
    chain[:, :2] = np.column_stack([np.cos(angles), np.sin(angles)])
    result = deduplicate(np.vstack([chain, X, X[[0] * n_copies]]), kernel="cosine", exact=exact)
    assert result.matches["row"][0] == 1
    assert result.matches["match"][0] == 2


def test_against_is_hashed_only_if_both_tables_are_large(X, monkeypatch):
    rng = np.random.default_rng(1)
    new = np.vstack([turned(X[:2000], 0.05, rng), directions(2000, rng)])
    assert "Not exact" not in repr(deduplicate(new[:100], against=X, kernel="cosine"))

    monkeypatch.setattr(routes, "MIN_ROWS_TO_HASH", 5000)
    result = deduplicate(new, against=X, kernel="cosine")
    assert "Not exact" in repr(result)
    np.testing.assert_array_equal(result.indices, np.arange(2000, 4000))
    assert_true_matches(result, new, X)


def test_many_texts_lose_their_copies_and_keep_their_blanks():
    letters = np.random.default_rng(2).integers(97, 123, (10_000, 60), np.uint8)
    texts = [row.tobytes().decode() for row in letters]
    result = deduplicate([*texts, "", " ", *(text.upper() + "!" for text in texts[:500])])
    assert "Not exact" in repr(result)
    np.testing.assert_array_equal(result.matches["row"], np.arange(10_002, 10_502))
    np.testing.assert_array_equal(result.matches["match"], np.arange(500))


def test_the_selector_hashes_only_if_it_is_asked_to_approximate(X):
    selector = SubmodularSelector(None, objective="linear", kernel="cosine", min_distance=0.1)
    assert len(selector.fit(X).indices_) == 10_200
    assert selector.approximation_ is None

    selector.set_params(approximate=True).fit(X)
    assert selector.approximation_ == "hashing"
    assert 10_200 <= len(selector.indices_) <= 10_200 + 0.02 * 1500
    assert np.count_nonzero(selector.duplicate_of_ >= 0) == len(X) - len(selector.indices_)
