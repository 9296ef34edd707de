from itertools import combinations

import numpy as np
import pytest
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV

from sksubmod import ShortSubsetWarning, SubmodularSampler, SubmodularSelector, SubsetEstimator
from tests.jobs import Mix, distances, least_gap, points, similarity


def discrepancy(K, picks, weights=None):
    weights = np.ones(len(K)) if weights is None else weights
    difference = np.bincount(picks, minlength=len(K)) / len(picks) - weights / weights.sum()
    return difference @ K @ difference


def herding(K, size):
    picks = []
    for step in range(size):
        worths = K.mean(axis=1) - K[picks].sum(axis=0) / (step + 1)
        worths[picks] = -np.inf
        picks.append(worths.argmax())
    return picks


@pytest.mark.parametrize("size", [20, 60])
def test_the_discrepancy_is_no_greater_than_kernel_herdings(digits, size):
    X = digits[0][:600]
    selector = SubmodularSelector(size, objective="mmd").fit(X)
    K = rbf_kernel(X, gamma=selector.gamma_)
    assert len(selector.indices_) == size
    assert discrepancy(K, selector.indices_) <= discrepancy(K, herding(K, size))


def test_column_means_have_under_half_the_error_of_random_rows():
    X, rng = load_diabetes().data, np.random.default_rng(0)
    picks = SubmodularSelector(50, objective="mmd").fit(X).indices_
    samples = [picks, *(rng.choice(len(X), 50, replace=False) for _ in range(50))]
    errors = [np.linalg.norm(X[rows].mean(axis=0) - X.mean(axis=0)) for rows in samples]
    assert errors[0] < np.mean(errors[1:]) / 2


@pytest.mark.parametrize("seed", range(2))
def test_the_value_and_the_certificate_are_those_of_the_weighted_discrepancy(seed):
    X, weights = points(11, seed, 2), np.random.default_rng(seed).uniform(0.1, 3, 11)
    K, held = similarity(X, X), list(range(seed % 2))
    selector = SubmodularSelector(3, objective="mmd", gamma=0.5, certify=True)
    selector.fit(X, sample_weight=weights, preselected=np.isin(np.arange(11), held))
    least = min(
        discrepancy(K, [*rows, *held], weights) for rows in combinations(range(len(held), 11), 3)
    )
    excess = discrepancy(K, [*selector.indices_, *held], weights) - least
    shortfall = excess * weights.sum() * (3 + len(held)) / 2
    assert shortfall <= 0.02 * selector.objective_value_
    assert selector.upper_bound_ >= selector.objective_value_ + shortfall - 1e-9


@pytest.mark.parametrize("seed", range(7))
def test_exactly_n_select_rows_are_picked_within_any_limits(seed):
    mix = Mix.of(seed, n=15, size=4)
    picks = mix.fit(objective="mmd").indices_
    assert mix.allows(picks)
    assert len(picks) == 4


def test_stratified_quotas_are_met():
    selector = SubmodularSelector(8, objective="mmd", class_limits="stratified")
    assert selector.fit(points(24), np.arange(24) % 4 // 3).class_counts_ == {0: 6, 1: 2}


def test_with_sampled_reference_rows_the_kernel_work_is_linear_in_n():
    def n_entries(n):
        sizes = []

        def kernel(A, B):
            sizes.append(len(A) * len(B))
            return similarity(A, B)

        SubmodularSelector(5, objective="mmd", kernel=kernel, n_reference=100).fit(points(n))
        return sum(sizes)

    assert n_entries(4000) < 5 * n_entries(1000)


@pytest.mark.parametrize("class_limits", [None, 20])
def test_a_min_distance_that_leaves_no_room_gives_a_short_subset(class_limits):
    X = points(30, d=2)
    selector = SubmodularSelector(20, objective="mmd", min_distance=1.5, class_limits=class_limits)
    with pytest.warns(ShortSubsetWarning, match="min_distance"):
        selector.fit(X, np.arange(30) % 2)
    assert least_gap(distances(X), selector.indices_) >= 1.5


@pytest.mark.parametrize("term", ["mmd", "max_min"])
def test_a_term_of_no_weight_changes_nothing(term):
    X = points(40)
    mixed = SubmodularSelector(5, objective={term: 0, "facility_location": 1}).fit(X)
    assert mixed.runs_ == SubmodularSelector(5).fit(X).runs_


def test_n_select_is_needed():
    with pytest.raises(ValueError, match="set n_select"):
        SubmodularSelector(None, objective="mmd").fit(points(9))


def test_it_serves_the_wrappers_and_a_search():
    X = points(60)
    y = X.sum(axis=1)
    assert len(SubmodularSampler(SubmodularSelector(7, objective="mmd")).fit_resample(X, y)[1]) == 7
    model = SubsetEstimator(SubmodularSelector(8), Ridge(1e-3))
    grid = {"selector__objective": ["mmd", "max_min"], "weighted": [False, True]}
    search = GridSearchCV(model, grid, cv=2, error_score="raise").fit(X, y)
    assert search.cv_results_["mean_test_score"].min() > 0.99
