import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.cluster import KMeans
from sklearn.datasets import load_breast_cancer
from sklearn.feature_selection import f_classif
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import log_loss
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import LinearSVC

from sksubmod import (
    SubmodularFeatureSelector,
    SubmodularSampler,
    SubmodularSelector,
    SubsetEstimator,
)

METHODS = ["predict", "predict_proba", "decision_function", "transform", "score", "score_samples"]
METHODS += ["fit_predict", "inverse_transform", "set_output"]
RNG = np.random.default_rng(0)
NOISE = RNG.normal(size=(200, 4))


@pytest.mark.parametrize("estimator", [LogisticRegression(), LinearSVC(), Ridge(), KMeans(3)])
def test_a_subset_estimator_is_of_its_estimators_kind(estimator):
    model = SubsetEstimator(SubmodularSelector(), estimator)
    for test in (is_classifier, is_regressor):
        assert test(model) == test(estimator)
    assert [hasattr(model, name) for name in METHODS] == [hasattr(estimator, n) for n in METHODS]


@pytest.mark.parametrize("routing", [False, True])
def test_sample_weight_is_sliced_to_the_picked_rows(few_digits, routing):
    (X, y), weights = few_digits, np.linspace(0.1, 5, 300)
    with config_context(enable_metadata_routing=routing):
        ridge = Ridge(100)
        if routing:
            ridge.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        model = SubsetEstimator(SubmodularSelector(40), ridge).fit(X, y, sample_weight=weights)
        score = model.score(X, y, sample_weight=weights)
        with pytest.raises(ValueError, match="sample_weight has 40 entries"):
            clone(model).fit(X, y, sample_weight=weights[:40])
    picks = model.selector_.indices_
    expected = Ridge(100).fit(X[picks], y[picks], weights[picks])
    np.testing.assert_allclose(model.predict(X), expected.predict(X))
    assert score == pytest.approx(expected.score(X, y, weights))


@pytest.mark.parametrize("size", [2, 5])
def test_a_class_that_the_subset_lacks_has_probability_0(few_digits, size):
    X, y = few_digits[0] / 16, np.array(list("abcdefghij"))[few_digits[1]]
    with pytest.warns(UserWarning, match="no example of the classes.*class_limits"):
        model = SubsetEstimator(SubmodularSelector(size), LogisticRegression()).fit(X, y)
    probabilities = model.predict_proba(X)
    assert model.classes_.tolist() == list("abcdefghij")
    assert (probabilities.any(axis=0) == np.isin(model.classes_, y[model.selector_.indices_])).all()
    for scores in (probabilities, model.predict_log_proba(X), model.decision_function(X)):
        np.testing.assert_array_equal(model.classes_[scores.argmax(axis=1)], model.predict(X))
    assert np.isfinite(log_loss(y, probabilities))


@pytest.mark.parametrize("library", [pd, pl])
def test_the_sampler_keeps_the_containers(few_digits, library):
    X, y = library.DataFrame(few_digits[0].copy()), library.Series(few_digits[1].copy())
    sampler = SubmodularSampler(SubmodularSelector())
    X_small, y_small = sampler.fit_resample(X, y)
    assert (type(X_small), type(y_small)) == (type(X), type(y))
    np.testing.assert_array_equal(X_small.to_numpy(), few_digits[0][sampler.sample_indices_])
    np.testing.assert_array_equal(y_small.to_numpy(), few_digits[1][sampler.sample_indices_])


def test_the_sampler_keeps_mixed_labels_as_they_are():
    sampler = SubmodularSampler(SubmodularSelector(4))
    y = [1, "1", "a", 2.5]
    _, y_small = sampler.fit_resample(NOISE[:4], y)
    assert list(y_small) == [y[i] for i in sampler.sample_indices_]


@pytest.mark.parametrize("objective", ["log_det", {"graph_cut": 1, "saturated_coverage": 2}])
def test_every_setting_and_keyword_reaches_each_wrappers_selector(objective):
    X, n = RNG.normal(size=(20, 20)), 20
    selector = SubmodularSelector(
        6,
        objective=objective,
        group_limits=2,
        budget=9,
        algorithm="simultaneous_greedys",
        refine=True,
        certify=True,
    )
    costs, labels, rows = 1 + np.arange(n) % 3, np.arange(n) % 4, np.arange(n)
    keywords = {"costs": costs, "relevance": rows / 100, "preselected": rows < 2}
    keywords.update(candidates=rows < 15, group_labels=labels)
    for wrapper in (
        SubsetEstimator(selector, Ridge()),
        SubmodularSampler(selector),
        SubmodularFeatureSelector(selector),
    ):
        fitted = wrapper.fit(X, X[:, 0], **keywords).selector_
        picks = fitted.indices_
        assert 2 <= picks.min() <= picks.max() < 15
        assert costs[picks].sum() <= 9
        assert np.bincount(labels[picks]).max() <= 2
        assert fitted.objective_value_ <= fitted.upper_bound_
        with pytest.raises(ValueError, match="pass group_labels"):
            wrapper.fit(X, X[:, 0], groups=labels)


@pytest.mark.filterwarnings("ignore:Features .* are constant")
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("score_func", [None, f_classif])
@pytest.mark.parametrize("params", [{}, {"lam": 0.2}, {"objective": "log_det"}], ids=str)
def test_copies_of_a_column_are_not_picked_ahead_of_an_unrelated_one(store, score_func, params):
    a = np.maximum(NOISE[:, 0], 0)
    X = np.column_stack([a, -a, 1e6 * a, 3 + a / 1000, np.ones(200), NOISE[:, 1]])
    columns = SubmodularFeatureSelector(SubmodularSelector(2, **params), score_func=score_func)
    columns.fit(store(X), a > 0)
    assert columns.get_support()[[4, 5]].tolist() == [False, True]
    assert columns.get_support()[:4].sum() == 1


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix])
def test_columns_are_compared_by_their_squared_correlation(store):
    X = np.maximum(NOISE @ RNG.normal(size=(4, 9)), np.linspace(-1, 2, 9)) - np.linspace(-1, 2, 9)
    fitted = SubmodularFeatureSelector(SubmodularSelector(3)).fit(store(X)).selector_
    expected = SubmodularSelector(3, kernel="precomputed").fit(np.corrcoef(X.T) ** 2)
    assert fitted.indices_.tolist() == expected.indices_.tolist()
    assert fitted.objective_value_ == pytest.approx(expected.objective_value_)


def test_relevant_columns_come_first_within_their_group_limits():
    X = pd.DataFrame(NOISE, columns=list("abcd"))
    columns = SubmodularFeatureSelector(SubmodularSelector(2), score_func=lambda X, y: [1, 9, 8, 2])
    assert columns.fit(X, X.a).get_feature_names_out().tolist() == ["b", "c"]
    for groups in ([0, 1, 1, 2], {"b": "x", "c": "x"}, pd.Series([1, 1, 0, 2], list("cbad"))):
        columns.set_params(feature_groups=groups, selector__group_limits=1)
        assert columns.fit(X, X.a).get_feature_names_out().tolist() == ["b", "d"]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"selector__group_limits": 1}, "set feature_groups"),
        ({"selector__class_limits": 1}, "Columns have no classes"),
        ({"feature_groups": [1, 2]}, "feature_groups has 2 entries, but X has 4 columns"),
        ({"feature_groups": {"a": 1}}, "not a column of X"),
        ({"score_func": lambda X, y: [1]}, "one score for each of the 4 columns"),
    ],
)
def test_bad_feature_settings_are_explained(params, message):
    with pytest.raises(ValueError, match=message):
        SubmodularFeatureSelector(SubmodularSelector()).set_params(**params).fit(NOISE, NOISE[:, 0])


def test_one_dominant_column_does_not_hide_the_next_best():
    X, y = load_breast_cancer(return_X_y=True)
    leaky = np.column_stack([X, y + np.random.default_rng(0).normal(0, 1e-3, len(y))])
    columns = SubmodularFeatureSelector(SubmodularSelector(4), score_func=f_classif).fit(leaky, y)
    first, *others = columns.selector_.indices_
    assert (first, len(others)) == (30, 3)
    assert columns.scores_[others].min() > np.quantile(columns.scores_, 0.3)


def test_a_class_that_one_of_several_outputs_lacks_gets_a_warning():
    y = np.column_stack([np.zeros(200, int), np.arange(200) % 5])
    with pytest.warns(UserWarning, match="no example of the classes"):
        SubsetEstimator(SubmodularSelector(2), KNeighborsClassifier(1)).fit(NOISE, y)


def test_set_output_reaches_a_wrapped_transformer():
    model = SubsetEstimator(SubmodularSelector(), KMeans(2)).set_output(transform="pandas")
    assert model.fit_transform(NOISE).columns.tolist() == ["kmeans0", "kmeans1"]


def test_group_labels_beside_feature_groups_are_ignored_with_a_warning():
    X = np.random.default_rng(0).normal(size=(50, 6))
    selector = SubmodularSelector(2, group_limits=1)
    columns = SubmodularFeatureSelector(selector, feature_groups=[0, 0, 0, 1, 1, 1])
    with pytest.warns(UserWarning, match="group_labels is ignored, since feature_groups is set"):
        columns.fit(X, group_labels=[0] * 6)
    assert columns.get_support().reshape(2, 3).sum(axis=1).tolist() == [1, 1]
