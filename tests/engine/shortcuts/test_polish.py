"""The polish moves each pick to the best row of its cluster, within the limits."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.metrics.pairwise import rbf_kernel

from sksubmod import SubmodularSelector

N_BLOBS, BLOB_ROWS = 6, 500
BLOB = np.arange(N_BLOBS * BLOB_ROWS) // BLOB_ROWS
# Every row of a blob lies on a sphere, but for one at its centre, which stands best for them.
CENTRAL = np.arange(N_BLOBS) * BLOB_ROWS + 7
GAMMA = 0.1


@pytest.fixture
def X():
    rows = np.random.default_rng(0).normal(size=(len(BLOB), 16))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    rows[CENTRAL] = 0
    return rows + 10 * np.eye(16)[BLOB]


@pytest.fixture(autouse=True)
def _shortlist_lacks_the_central_rows(monkeypatch):
    """Only the polish can then find them."""

    def shortlist(self, X, points, rows, n_picks):
        return np.flatnonzero(rows.candidates & (np.arange(len(BLOB)) % 10 == 0))

    monkeypatch.setattr("sksubmod._engine.shortcuts.shortlist.Centres.shortlist", shortlist)


def fit(X, n_select=N_BLOBS, params=None, **keywords):
    selector = SubmodularSelector(n_select, gamma=GAMMA, approximate=True, **params or {})
    selector.fit(X, **keywords)
    assert selector.approximation_ == "shortlist"
    return selector


def test_each_pick_moves_to_the_best_row_of_its_cluster(X):
    similarities = rbf_kernel(X, gamma=GAMMA)
    sums = (similarities * (BLOB[:, None] == BLOB)).sum(axis=1)
    best = sums.reshape(N_BLOBS, -1).argmax(axis=1) + np.arange(N_BLOBS) * BLOB_ROWS
    np.testing.assert_array_equal(best, CENTRAL)

    selector = fit(X)
    np.testing.assert_array_equal(np.sort(selector.indices_), best)
    assert selector.objective_value_ == pytest.approx(similarities[best].max(axis=0).sum())


FIRST = np.arange(len(BLOB)) == CENTRAL[0]
OBSTACLES = {
    "no candidate": ({}, {"candidates": ~FIRST}),
    "barred group": ({"group_limits": {True: 0}}, {"group_labels": FIRST}),
    "too dear": ({"budget": N_BLOBS + 0.5}, {"costs": 1.0 + FIRST}),
    "irrelevant": ({}, {"relevance": 1000.0 * ~FIRST}),
}


@pytest.mark.parametrize("obstacle", OBSTACLES)
def test_a_pick_does_not_move_to_a_row_that_the_limits_or_relevance_speak_against(X, obstacle):
    params, keywords = OBSTACLES[obstacle]
    picks = np.sort(fit(X, params=params, **keywords).indices_)
    np.testing.assert_array_equal(BLOB[picks], np.arange(N_BLOBS))
    assert picks[0] != CENTRAL[0]
    np.testing.assert_array_equal(picks[1:], CENTRAL[1:])


def test_moves_keep_the_least_distance(X):
    # Two picks in a blob are over 1.2 apart, but each is only 1 from the centre.
    picks = fit(X, 2 * N_BLOBS, {"min_distance": 1.2}).indices_
    assert len(picks) == 2 * N_BLOBS
    assert pdist(X[picks]).min() >= 1.2
