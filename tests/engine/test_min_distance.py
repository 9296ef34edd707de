import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.model_selection import GridSearchCV

from sksubmod import SubmodularSampler, SubmodularSelector
from tests.jobs import KERNELS, Mix, distances, least_gap, points, similarity
from tests.memory import peak_megabytes

WITH_FEATURES = [kernel for kernel in KERNELS if kernel != "precomputed"]
pytestmark = pytest.mark.filterwarnings("ignore:min_distance is the Euclidean")

OBJECTIVES = ["facility_location", "max_min", "graph_cut", "log_det", "mmd"]


@pytest.mark.parametrize("seed", range(20))
def test_no_pick_is_too_close_to_another_or_to_a_preselected_row(seed):
    mix, objective = Mix.of(seed, size=4, kernels=WITH_FEATURES), OBJECTIVES[seed // 4]
    D = distances(mix.X, mix.kernel)
    distance = np.quantile(D, 0.25) * 1.0001
    refine = seed % 7 == 0 and objective != "max_min"
    picks = mix.fit(objective=objective, min_distance=distance, refine=refine).indices_
    assert mix.allows(picks)
    assert least_gap(D, picks, mix.preselected) >= distance


@pytest.mark.parametrize("seed", range(12))
def test_without_n_select_every_row_is_within_the_distance_of_a_pick(seed):
    mix = Mix.of(seed, n=30, kernels=WITH_FEATURES, limits="size")
    D = distances(mix.X, mix.kernel)
    distance = np.quantile(D, 0.2) * 1.0001
    picks = mix.fit(n_select=None, objective=OBJECTIVES[seed // 3], min_distance=distance).indices_
    assert least_gap(D, picks, mix.preselected) >= distance
    assert D[[*picks, *mix.preselected]].min(axis=0).max() < distance


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_hundred_noisy_copies_all_go(few_digits, dtype):
    X = few_digits[0]
    X = np.vstack([X, X[:100] + 0.001 * points(100, d=64)]).astype(dtype)
    picks = SubmodularSelector(None, min_distance=0.1).fit(X).indices_
    assert sorted(picks % 300) == list(range(300))


def test_rows_exactly_that_far_apart_may_both_be_picked():
    X = np.arange(8.0)[:, None]
    assert len(SubmodularSelector(None, min_distance=1).fit(X).indices_) == 8


def test_the_distance_holds_when_the_first_row_is_far_out():
    X = points(200, d=2)
    X[0, 0] = 999_999_999
    selector = SubmodularSelector(None, objective="max_min", min_distance=0.5).fit(X)
    assert pdist(selector.subset_).min() >= 0.5


def test_thinning_holds_no_array_of_all_pairs():
    X = points(3000, d=2)
    assert peak_megabytes(lambda: SubmodularSelector(None, min_distance=1).fit(X)) < 3000**2 * 4e-6


def test_a_precomputed_kernel_is_refused():
    with pytest.raises(ValueError, match="needs features"):
        SubmodularSelector(kernel="precomputed", min_distance=0.1).fit(np.eye(4))


def test_it_serves_the_sampler_and_a_search():
    X, selector = points(60), SubmodularSelector(None, min_distance=2)
    assert pdist(SubmodularSampler(selector).fit_resample(X, np.arange(60) % 2)[0]).min() >= 2
    search = GridSearchCV(selector, {"min_distance": [3, 1]}, cv=2, error_score="raise").fit(X)
    assert search.best_params_ == {"min_distance": 1}


def test_a_callable_kernel_warns_that_the_distance_is_not_its_own():
    with pytest.warns(UserWarning, match="Euclidean.*'max_min'.*callable"):
        SubmodularSelector(3, kernel=similarity, min_distance=0.1).fit(points(20))


def test_a_tight_packing_is_found_without_the_solver(monkeypatch):
    monkeypatch.setattr("sksubmod.constraints._minimums._spaced._nearest_spaced_miss", None)
    X = np.random.default_rng(0).lognormal(size=(6000, 2))
    gains = SubmodularSelector(80, objective="max_min").fit(X).gains_
    size = np.count_nonzero(gains >= 1.5) - 5
    picks = SubmodularSelector((size, size), min_distance=1.5, approximate=True).fit(X).indices_
    assert len(picks) == size
    assert pdist(X[picks]).min() >= 1.5


def test_stratified_bends_for_the_distance():
    selector = SubmodularSelector(4, group_limits="stratified", min_distance=1)
    X = np.array([0, 0.1, 0.2, 0.3, 5, 7, 9, 11])[:, None]
    with pytest.warns(UserWarning, match="'a' may get 1 of its 4 rows.*lower min_distance"):
        selector.fit(X, group_labels=list("aaaabbbb"))
    assert selector.group_counts_ == {"a": 1, "b": 3}
