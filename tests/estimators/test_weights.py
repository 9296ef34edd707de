from functools import partial
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from sksubmod import SubmodularSelector, SubsetEstimator
from tests.jobs import KERNELS, Mix, cover, cut, distances, points, similarity


class Recorder(Ridge):
    def fit(self, X, y, sample_weight=None):
        self.weights_ = sample_weight
        return super().fit(X, y, sample_weight)


def whole_weights(n, seed=0):
    return np.random.default_rng(seed).integers(4, size=n)


def test_a_heavy_point_is_the_one_pick():
    selector = SubmodularSelector(1).fit([[0], [1], [2], [10]], sample_weight=[1, 1, 1, 50])
    assert selector.indices_.tolist() == [3]


@pytest.mark.parametrize("kernel", [*KERNELS, "mixed", "linear"])
def test_whole_weights_give_the_picks_of_repeated_rows(kernel):
    mix, weights = Mix.of(0, n=50, kernels=[kernel]), whole_weights(50)
    mix.keywords.clear()
    weighted, rows = mix.fit({"sample_weight": weights}), np.repeat(np.arange(50), weights)
    mix.X = mix.X[rows]
    repeated = mix.fit()
    np.testing.assert_array_equal(weighted.indices_, rows[repeated.indices_])
    assert weighted.gamma_ == pytest.approx(repeated.gamma_)
    assert weighted.objective_value_ == pytest.approx(repeated.objective_value_)


@pytest.mark.parametrize("objective", ["facility_location", "mmd", "saturated_coverage"])
@pytest.mark.parametrize("scale", [1e-3, 1e6])
def test_the_units_of_the_weights_change_only_the_value(objective, scale):
    X, weights = points(50), whole_weights(50)
    plain, scaled = (
        SubmodularSelector(5, objective=objective).fit(X, sample_weight=each * weights)
        for each in (1, scale)
    )
    np.testing.assert_array_equal(scaled.indices_, plain.indices_)
    assert scaled.objective_value_ == pytest.approx(scale * plain.objective_value_)


@pytest.mark.parametrize("seed", range(24))
def test_values_ratios_and_certificates_are_true_with_weights(seed):
    mix, rng = Mix.of(seed, n=9, size=3), np.random.default_rng(seed)
    if mix.kernel not in ("callable", "precomputed"):
        mix.kernel, mix.params["kernel"], mix.params["gamma"] = "sparse", "rbf", 0.5
    mix.X, lam = 3 * mix.X, [None, 0.4, 1.0][rng.integers(3)]
    weights = [rng.uniform(0.01, 1, 9), rng.uniform(1, 9, 9), whole_weights(9, seed)][seed // 8]
    keywords = {"sample_weight": weights, "candidates": np.ones(9, dtype=bool)}
    selector = mix.fit(keywords, lam=lam, certify=True, refine=seed % 7 == 0)
    K, held = similarity(mix.X, mix.X), mix.preselected
    whole = partial(cover if lam is None else partial(cut, lam=lam), K, weights=weights)
    sets = (rows for size in range(4) for rows in combinations(range(9), size) if mix.allows(rows))
    best = max(whole([*rows, *held]) for rows in sets) - whole(held)
    value, ratio = whole([*selector.indices_, *held]) - whole(held), selector.approximation_ratio_
    assert selector.objective_value_ == pytest.approx(value)
    assert selector.upper_bound_ >= best - 1e-9
    if ratio is not None and selector.algorithm != "sample_greedy":
        assert ratio * value >= best - 1e-9


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_graph_cut_has_a_ratio_just_while_lam_is_at_most_the_least_weight(dtype):
    X = points(8).astype(dtype)

    def ratio(least, most):
        weights = [least] * 7 + [most]
        return SubmodularSelector(2, lam=1).fit(X, sample_weight=weights).approximation_ratio_

    assert all(ratio(1, most) for most in (*range(2, 26), 49))
    assert ratio(0.99, 5) is None


def test_a_row_of_no_weight_is_picked_only_as_a_named_candidate():
    X, weights = [[-1], [0], [1]], [1, 0, 1]
    selector = SubmodularSelector(1, gamma=0.1)
    assert selector.fit(X, sample_weight=weights).indices_.tolist() == [0]
    assert selector.fit(X, sample_weight=weights, candidates=[True] * 3).indices_.tolist() == [1]


def test_a_reference_sample_keeps_a_heavy_row():
    X, weights = points(500), np.where(np.arange(500) == 77, 1e4, 1)
    selector = SubmodularSelector(1, n_reference=30).fit(X, sample_weight=weights)
    assert selector.indices_.tolist() == [77]


@pytest.mark.parametrize(
    "objective", ["max_min", "log_det", "linear", "feature_based", "set_cover", lambda X, K: None]
)
def test_an_objective_with_no_sum_over_rows_says_that_weights_do_not_apply(objective):
    with pytest.raises(ValueError, match="sample_weight does not apply"):
        SubmodularSelector(2, objective=objective).fit(np.eye(4), sample_weight=[1, 2, 3, 4])


@pytest.mark.parametrize(("objective", "sigma"), [("facility_location", 2), ("max_min", 6)])
def test_predict_is_right_where_similarities_underflow(objective, sigma):
    X = np.exp(sigma * points(5000, d=3)).astype(np.float32)
    selector = SubmodularSelector(40, objective=objective, n_reference=200).fit(X)
    D = cdist(X, selector.subset_)
    np.testing.assert_allclose(D[np.arange(5000), selector.predict(X)], D.min(axis=1), rtol=1e-6)


def test_predict_is_right_when_the_first_pick_is_far_out():
    X = points(200, d=2)
    X[7, 0] = 999_999_999
    selector = SubmodularSelector(10, objective="max_min").fit(X)
    np.testing.assert_array_equal(selector.predict(X), cdist(X, selector.subset_).argmin(axis=1))


@pytest.mark.parametrize("kernel", KERNELS)
def test_each_pick_weighs_as_much_as_the_rows_nearest_to_it(kernel):
    mix, weights = Mix.of(0, kernels=[kernel]), whole_weights(30)
    selector = mix.fit()
    nearest = distances(mix.X, kernel)[selector.indices_].argmin(axis=0)
    np.testing.assert_array_equal(selector.predict(mix.data), nearest)
    np.testing.assert_allclose(selector.get_weights(mix.data), np.bincount(nearest))
    np.testing.assert_allclose(
        selector.get_weights(mix.data, weights), np.bincount(nearest, weights)
    )


def test_equal_picks_share_their_rows():
    X = np.ones((6, 2))
    assert SubmodularSelector(2, fill=True).fit(X).get_weights(X).tolist() == [3, 3]


def test_weighted_picks_estimate_column_means_better():
    X = np.exp(points(800))
    selector = SubmodularSelector(40).fit(X)
    plain, weighted = (
        np.linalg.norm(np.average(selector.subset_, axis=0, weights=each) - X.mean(axis=0))
        for each in (None, selector.get_weights(X))
    )
    assert weighted < plain / 2


def test_a_weighted_classifier_predicts_a_rare_class_within_twice_its_rate():
    X = points(800)
    y = X[:, 0] + points(800, 1)[:, 0] > 2.3
    selector = SubmodularSelector(60, class_limits="equal")
    plain, weighted = (
        SubsetEstimator(selector, LogisticRegression(), weighted=each).fit(X, y).predict_proba(X)
        for each in (False, True)
    )
    assert plain[:, 1].mean() > 3 * y.mean()
    assert y.mean() / 2 < weighted[:, 1].mean() < 2 * y.mean()


@pytest.mark.parametrize("kernel", KERNELS)
def test_each_class_keeps_its_share_of_the_weight(kernel):
    mix, weights = Mix.of(0, kernels=[kernel]), whole_weights(30)
    y = np.array(["a", "b", "b"] * 10)
    selector = SubmodularSelector(**mix.params, class_limits="equal")
    model = SubsetEstimator(selector, DummyClassifier(), weighted=True)
    prior = model.fit(mix.data, y, sample_weight=weights).estimator_.class_prior_
    assert prior[0] == pytest.approx(np.average(y == "a", weights=weights))


@pytest.mark.parametrize(
    ("estimator", "inner"),
    [
        (Recorder(), lambda model: model),
        (make_pipeline("passthrough", Recorder()), lambda model: model[-1]),
        (GridSearchCV(Recorder(), {"alpha": [1]}, cv=2), lambda model: model.best_estimator_),
        (TransformedTargetRegressor(Recorder()), lambda model: model.regressor_),
    ],
)
def test_the_weights_reach_a_model_inside_another(estimator, inner):
    X, weights = sparse.csr_matrix(points(40)), whole_weights(40)
    model = SubsetEstimator(SubmodularSelector(8), estimator, weighted=True)
    model.fit(X, np.arange(40.0), sample_weight=weights)
    expected = SubmodularSelector(8).fit(X, sample_weight=weights).get_weights(X, weights)
    np.testing.assert_allclose(inner(model.estimator_).weights_, expected)


def test_rows_that_a_pipelines_own_keyword_gives_no_weight_are_not_trained_on():
    X, weights = points(40), np.arange(40) % 2
    selector = SubmodularSelector(10, objective="max_min")
    model = SubsetEstimator(selector, make_pipeline(Ridge()), weighted=True)
    assert weights[model.fit(X, X[:, 0], ridge__sample_weight=weights).selector_.indices_].all()


def test_a_model_that_takes_no_weights_is_named():
    model = SubsetEstimator(SubmodularSelector(), KNeighborsRegressor(), weighted=True)
    with pytest.raises(ValueError, match=r"KNeighborsRegressor\.fit takes no sample_weight"):
        model.fit(points(20), np.arange(20))


@pytest.mark.parametrize("asked", [False, True])
def test_a_routed_pipeline_gives_the_selector_weights_only_if_it_asks(asked):
    X, weights = points(40), whole_weights(40)
    expected = SubmodularSelector(5).fit(X, sample_weight=weights if asked else None).indices_
    with config_context(enable_metadata_routing=True):
        selector = SubmodularSelector(5)
        if asked:
            selector.set_fit_request(sample_weight=True)
        pipeline = make_pipeline(selector, Recorder().set_fit_request(sample_weight=True))
        pipeline.fit(X, X[:, 0], sample_weight=weights)
    np.testing.assert_array_equal(pipeline[0].indices_, expected)
    np.testing.assert_array_equal(pipeline[1].weights_, weights)


@pytest.mark.parametrize("routing", [False, True])
def test_a_search_hands_weights_to_the_selector_and_to_a_weighted_model(routing):
    X, weights, selector, model = points(40), whole_weights(40), SubmodularSelector(), Recorder()
    expected = SubmodularSelector(6).fit(X, sample_weight=weights)
    search = partial(GridSearchCV, cv=2, error_score="raise")
    with config_context(enable_metadata_routing=routing):
        if routing:
            for each in (selector, model):
                each.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        alone = search(selector, {"n_select": [6]}).fit(X, sample_weight=weights)
        wrapper = SubsetEstimator(SubmodularSelector(6), model)
        trained = search(wrapper, {"weighted": [True]}).fit(X, X[:, 0], sample_weight=weights)
    np.testing.assert_array_equal(alone.best_estimator_.indices_, expected.indices_)
    given = trained.best_estimator_.estimator_.weights_
    np.testing.assert_allclose(given, expected.get_weights(X, weights))


@pytest.mark.parametrize("ensemble", [VotingRegressor, StackingRegressor])
def test_weights_reach_the_members_of_an_ensemble(ensemble):
    X = np.random.default_rng(0).lognormal(size=(200, 2))
    model = SubsetEstimator(
        SubmodularSelector(10), ensemble([("a", DummyRegressor())]), weighted=True
    )
    selector = model.fit(X, X[:, 0]).selector_
    mean = np.average(selector.subset_[:, 0], weights=selector.get_weights(X))
    assert model.estimator_.estimators_[0].constant_.item() == pytest.approx(mean)
    with pytest.raises(ValueError, match=r"KNeighborsRegressor\.fit takes no sample_weight"):
        model.set_params(estimator__a=KNeighborsRegressor()).fit(X, X[:, 0])
