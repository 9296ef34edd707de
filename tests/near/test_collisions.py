"""The pairs that collide in a band, against all the pairs."""

import numpy as np
import pytest

from sksubmod._near.collisions import MAX_PARTNERS, BandSorter, count_bits

N = 500
BAND = np.uint64(0xF00F)


def as_set(pairs):
    listed = list(zip(*(rows.tolist() for rows in pairs), strict=True))
    assert len(set(listed)) == len(listed)
    return set(listed)


def any_flips(n_bits, _):
    return n_bits


def words_with_bands(values, rng):
    """Return words that are random outside the band, and agree in it where `values` do."""
    values = values.astype(np.uint64)
    bands = (values & np.uint64(15)) | (values >> np.uint64(4) << np.uint64(12))
    return (rng.integers(2**64, size=len(values), dtype=np.uint64) & ~BAND) | bands


def agreeing(values, n_targets):
    first, second = np.nonzero(np.triu(values[:, None] == values, 1))
    if n_targets is None:
        return first, second
    is_across = (first < n_targets) & (second >= n_targets)
    return first[is_across], second[is_across]


@pytest.mark.parametrize("n_targets", [None, 1, 200, N - 1])
@pytest.mark.parametrize("seed", range(5))
def test_the_pairs_are_those_that_agree_in_the_band(n_targets, seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(16, size=N)
    words = words_with_bands(values, rng)
    pairs, links = BandSorter(words, words, any_flips, n_targets).collisions(BAND)
    assert as_set(pairs) == as_set(agreeing(values, n_targets))
    assert not as_set(links)


@pytest.mark.parametrize(("n_targets", "is_crowd"), [(None, True), (100, True), (30, False)])
def test_rows_with_too_many_partners_are_linked_and_not_paired(n_targets, is_crowd):
    rng = np.random.default_rng(0)
    values = 1 + rng.integers(15, size=N)
    crowd = np.arange(2 * MAX_PARTNERS)
    values[crowd] = 0
    words = words_with_bands(values, rng)
    pairs, links = BandSorter(words, words, any_flips, n_targets).collisions(BAND)

    expected = as_set(agreeing(values, n_targets))
    if is_crowd:
        expected = {pair for pair in expected if values[pair[0]]}
        assert len(links[0]) == len(crowd) - 1
    assert as_set(pairs) == expected
    assert np.union1d(*links).tolist() == (crowd.tolist() if is_crowd else [])


def test_a_pair_must_be_near_in_its_check_words_too():
    rng = np.random.default_rng(1)
    values = rng.integers(16, size=N)
    checks = np.packbits(rng.random((N, 64)) < 0.05, axis=1).view(np.uint64).ravel()
    sorter = BandSorter(words_with_bands(values, rng), checks, lambda *_: 5, None)

    first, second = agreeing(values, None)
    is_near = count_bits(checks[first] ^ checks[second]) <= 5
    assert 0.2 < is_near.mean() < 0.8
    assert as_set(sorter.collisions(BAND).pairs) == as_set((first[is_near], second[is_near]))
