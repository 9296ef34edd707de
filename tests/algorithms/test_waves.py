"""On an approximate graph greedy takes its picks in waves, and their gains are still true."""

import numpy as np
import pytest
from scipy import sparse

from sksubmod import SubmodularSelector
from sksubmod.algorithms import greedy
from sksubmod.algorithms._waves import Waves
from sksubmod.constraints import Knapsack, SizeLimit
from sksubmod.kernels import make_kernel
from sksubmod.objectives import FacilityLocation, Linear, WeightedSum
from tests import naive

N_ROWS = 400


@pytest.fixture
def waves(monkeypatch):
    """The rows of each wave that is drawn, in the order offered."""
    drawn = []
    next_wave = Waves._next_wave

    def recorded(self):
        wave = next_wave(self)
        drawn.append([offer.row for _, offer in reversed(wave)])
        return wave

    monkeypatch.setattr(Waves, "_next_wave", recorded)
    return drawn


@pytest.fixture(scope="module")
def graph():
    X = np.random.default_rng(0).normal(size=(N_ROWS, 2))
    return naive.nearest_only(naive.rbf(X), 5)


def facility_location(graph, approximate=True):
    kernel = make_kernel(sparse.csr_matrix(graph), "precomputed")
    kernel.formula.approximate = approximate
    return FacilityLocation(kernel)


def all_gains(graph, picks):
    best = graph[picks].max(axis=0, initial=0)
    return np.maximum(graph - best, 0).sum(axis=1)


def test_an_approximate_fit_of_many_rows_takes_its_picks_in_waves(waves):
    X = np.random.default_rng(0).normal(size=(30_000, 2))
    selector = SubmodularSelector(2000, n_neighbors=5, approximate=True, random_state=0).fit(X)

    assert 0 < len(waves) < 2000 / 10
    assert selector.indices_.tolist() == [row for wave in waves for row in wave][:2000]


def test_an_exact_graph_takes_no_waves(waves, graph):
    result = greedy(facility_location(graph, approximate=False), SizeLimit(N_ROWS, 60))

    assert waves == []
    assert len(result.indices) == 60


@pytest.mark.parametrize("relevance_weight", [0, 1])
def test_each_pick_of_a_wave_has_its_true_gain_and_is_among_the_best(
    waves, graph, relevance_weight
):
    relevance = np.random.default_rng(1).random(N_ROWS)
    objective = WeightedSum([facility_location(graph), Linear(relevance)], [1, relevance_weight])
    result = greedy(objective, SizeLimit(N_ROWS, 80))

    assert 0 < len(waves) <= 80 / 3
    for step, row in enumerate(result.indices):
        earlier = result.indices[:step]
        gains = all_gains(graph, earlier) + relevance_weight * relevance
        gains[earlier] = 0
        assert result.gains[step] == pytest.approx(gains[row])
        # A wave is drawn from 32 candidates, and only those can be better.
        assert np.count_nonzero(gains > gains[row] + naive.TIE) < 32


def test_a_wave_is_offered_best_first(waves, graph):
    greedy(facility_location(graph), SizeLimit(N_ROWS, 10))

    single_values = graph.sum(axis=1)
    assert len(waves[0]) > 1
    assert single_values[waves[0][0]] == pytest.approx(single_values.max())
    assert np.diff(single_values[waves[0]]).max() <= naive.TIE


def test_waves_go_on_until_no_row_has_a_gain(waves, graph):
    result = greedy(facility_location(graph), SizeLimit(N_ROWS, N_ROWS + 1))

    assert waves
    assert result.gains.min() > 0
    assert all_gains(graph, result.indices).max() <= naive.TIE


def test_waves_by_gain_per_cost_keep_the_budget_and_nearly_match_the_exact_search(waves, graph):
    costs = np.random.default_rng(1).uniform(1, 5, N_ROWS)
    exact = greedy(facility_location(graph, approximate=False), Knapsack(costs, 80))
    result = greedy(facility_location(graph), Knapsack(costs, 80))

    assert 0 < len(waves) < len(result.indices) / 2
    assert costs[result.indices].sum() <= 80
    assert result.value == pytest.approx(graph[result.indices].max(axis=0).sum())
    assert result.value >= 0.95 * exact.value
