"""`refine` on so many rows that only the direct exchanges run."""

import numpy as np
import pytest

from sksubmod import SubmodularSelector
from sksubmod.algorithms import _refine
from tests.jobs import Mix, cover, cut, distances, least_gap, points, similarity


@pytest.fixture
def _no_refills(monkeypatch):
    """Limits would let refills follow on so few rows, and mend what the swaps missed."""
    monkeypatch.setattr(_refine, "search_by_refills", lambda problem, oracle, picks, fill: picks)


def swapped_values(K, staying, weights, lam):
    """The value of `staying` with each row added."""
    if lam is None:
        return np.maximum(K, K[staying].max(axis=0)) @ weights
    penalties = K[staying].sum(axis=0) + K[:, staying].sum(axis=1) + K.diagonal()
    return cut(K, staying, weights, lam) + K @ weights - lam * penalties


@pytest.mark.usefixtures("_no_refills")
@pytest.mark.parametrize("lam", [None, 25.0])
@pytest.mark.parametrize("seed", range(12))
def test_the_limits_hold_and_hardly_any_swap_is_left_that_pays(seed, lam):
    mix = Mix.of(seed, n=330, kernels=["rbf", "sparse"])
    mix.params["algorithm"] = "greedy"
    if "costs" in mix.keywords:  # so that no swap makes room for one more pick
        mix.params["budget"] = 5.55
        mix.keywords["costs"] = 1 + mix.keywords["costs"] / 8
    rng, held = np.random.default_rng(seed), mix.preselected
    weights = rng.uniform(0.1, 2, 330) if seed % 4 else np.ones(330)
    relevance, distance = rng.random(330) * (seed % 5 == 0), 0.4 * (seed >= 6)
    keywords = {"sample_weight": weights, "relevance": relevance}
    params = {"gamma": 0.5, "lam": lam, "min_distance": distance, "fill": True}
    before, after = (mix.fit(keywords, refine=each, **params) for each in (False, True))
    K, D, picks = similarity(mix.X, mix.X), distances(mix.X), after.indices_.tolist()

    def whole(rows):
        return cover(K, rows, weights) if lam is None else cut(K, rows, weights, lam)

    value = whole(picks + held) + relevance[picks].sum()
    assert mix.allows(picks)
    assert least_gap(D, picks, held) >= distance
    assert after.objective_value_ == pytest.approx(value - whole(held))
    assert after.objective_value_ >= before.objective_value_
    for leaving in picks:
        rest = [row for row in picks if row != leaving]
        values = swapped_values(K, rest + held, weights, lam) + relevance + relevance[rest].sum()
        better = (values > value + 1e-3 * abs(value)) & (D[rest + held].min(axis=0) >= distance)
        assert not any(mix.allows([*rest, row]) for row in np.flatnonzero(better))


@pytest.mark.parametrize("objective", ["facility_location", "mmd"])
@pytest.mark.parametrize("limits", ["minimums", "equal", "groups and classes"])
def test_on_thousands_of_rows_swaps_gain_within_limits_and_distance(objective, limits):
    mix = Mix.of(0, n=2100, size=12, kernels=["rbf"], limits=limits)
    selector = mix.fit(objective=objective, min_distance=0.3, refine=True, n_reference=200)
    picks = selector.indices_
    rows = [*picks, *mix.preselected]
    assert len(picks) == 12
    assert mix.allows(picks)
    assert least_gap(distances(mix.X[rows]), range(12), range(12, len(rows))) >= 0.3
    assert selector.runs_[-1].name == "refine"
    assert selector.objective_value_ > max(r.value for r in selector.runs_[:-1] if r.size == 12)


@pytest.mark.parametrize("lam", [None, 20.0])
def test_swaps_read_a_one_sided_kernel_the_right_way(lam):
    K, ones = similarity(points(320, 0), points(320, 1)), np.ones(320)
    np.fill_diagonal(K, 1)
    selector = SubmodularSelector(6, kernel="precomputed", lam=lam, fill=True, refine=True).fit(K)
    picks = selector.indices_
    for slot in range(6):
        values = swapped_values(K, np.delete(picks, slot), ones, lam)
        assert values[picks[slot]] == pytest.approx(selector.objective_value_)
        assert np.delete(values, picks).max() <= selector.objective_value_ * (1 + 1e-3)
