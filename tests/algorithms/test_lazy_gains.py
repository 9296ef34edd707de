import numpy as np
import pytest

from sksubmod import SubmodularSelector
from sksubmod._engine import routes
from sksubmod.algorithms import _lazy_gains, greedy
from sksubmod.algorithms._lazy_gains import GONE, TopIndex
from sksubmod.constraints import SizeLimit
from sksubmod.objectives import Linear
from tests import naive


@pytest.fixture
def indexed(monkeypatch):
    """Let small problems take the paths of large ones."""
    monkeypatch.setattr(_lazy_gains, "_MIN_INDEXED", 1)
    monkeypatch.setattr(_lazy_gains, "_MIN_REMEMBERED_TIE", 2)


@pytest.mark.parametrize("levels", [2, 20, 10**6])
def test_the_index_answers_as_a_scan_does_while_values_fall(indexed, levels):
    rng = np.random.default_rng(0)
    values = rng.integers(levels, size=400).astype(float)
    index = TopIndex(values)
    while values.max() > GONE:
        index.renew()
        level = values.max() - rng.integers(3)
        np.testing.assert_array_equal(index.above(level), np.flatnonzero(values > level))
        assert index.top().tolist() == [values.argmax()]
        values[values.argmax()] = GONE
        values[rng.integers(400, size=5)] -= rng.integers(levels)
    assert not len(index.top())


@pytest.mark.parametrize("seed", range(6))
def test_picks_through_the_index_and_long_ties_are_those_of_naive_greedy(indexed, seed):
    rng = np.random.default_rng(seed)
    X, groups = (rng.random((120, 60)) < 0.04) * 1.0, rng.integers(4, size=120)
    selector = SubmodularSelector(20, objective="set_cover", group_limits=5, algorithm="greedy")

    def independent(S):
        return len(S) <= 20 and np.bincount(groups[S]).max() <= 5

    expected = naive.greedy(naive.set_cover(X), independent, range(120))
    assert selector.fit(X, group_labels=groups).indices_.tolist() == expected


def test_many_equal_gains_are_taken_lowest_row_first():
    weights = np.random.default_rng(0).integers(1, 12, size=17_000).astype(float)
    picks = greedy(Linear(weights), SizeLimit(17_000, 1800)).indices
    np.testing.assert_array_equal(picks, np.argsort(-weights, kind="stable")[:1800])


@pytest.mark.parametrize("relevant", [False, True])
def test_waves_report_true_gains_keep_the_limits_and_nearly_match_greedy(monkeypatch, relevant):
    monkeypatch.setattr(routes, "MAX_ROWS_ALWAYS_EXACT", 100)
    rng = np.random.default_rng(0)
    X, groups = rng.normal(size=(400, 2)), rng.integers(3, size=400)
    relevance = relevant * rng.random(400)
    given = {"group_labels": groups, "relevance": relevance if relevant else None}
    selector = SubmodularSelector(80, n_neighbors=5, group_limits={0: 10})
    exact = selector.fit(X, **given).objective_value_
    picks = selector.set_params(approximate=True).fit(X, **given).indices_.tolist()
    cover = naive.facility_location(naive.nearest_only(naive.rbf(X), 5))
    assert selector.approximation_ratio_ is None
    assert (groups[picks] == 0).sum() <= 10
    assert selector.objective_value_ >= 0.98 * exact
    np.testing.assert_allclose(selector.gains_, naive.gains(cover, picks) + relevance[picks])
