"""A search region by region, beside one graph of all the rows."""

import numpy as np
import pytest
from sklearn.metrics.pairwise import rbf_kernel

from sksubmod import SubmodularSelector
from sksubmod._engine import routes


@pytest.fixture
def small_regions(monkeypatch):
    monkeypatch.setattr(routes, "MAX_GRAPH_ROWS", 2500)


def value(X, picks, gamma):
    return rbf_kernel(X[picks], X, gamma=gamma).max(axis=0).sum()


def test_a_sparse_region_gets_more_picks_and_the_value_is_nearly_kept(monkeypatch):
    rng = np.random.default_rng(0)
    X = np.vstack([rng.normal(0, 0.05, (2500, 4)), rng.normal(6, 2, (2500, 4))])
    whole = SubmodularSelector(500, approximate=True).fit(X)
    monkeypatch.setattr(routes, "MAX_GRAPH_ROWS", 2500)
    cut = SubmodularSelector(500, approximate=True).fit(X)
    assert (whole._routes_[0], cut._routes_[0]) == ("graph", "regions")
    assert len(set(cut.indices_)) == 500
    assert np.count_nonzero(cut.indices_ >= 2500) > 450

    sets = cut.indices_, whole.indices_, rng.permutation(5000)[:500]
    ours, best, random = (value(X, picks, cut.gamma_) for picks in sets)
    assert ours - random > 0.95 * (best - random)
    assert 0.99 * ours < cut.objective_value_ <= ours * (1 + 1e-6)


@pytest.mark.usefixtures("small_regions")
def test_the_picks_that_a_region_of_copies_leaves_go_to_the_others():
    rng = np.random.default_rng(0)
    X = np.vstack([np.zeros((2500, 3)), rng.normal(9, 1, (2500, 3))])
    picks = SubmodularSelector(1500, approximate=True).fit(X).indices_
    assert len(set(picks)) == 1500
    assert np.count_nonzero(picks < 2500) == 1
