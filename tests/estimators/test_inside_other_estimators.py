"""The wrappers inside and around other estimators: classes, keywords and signatures."""

import pickle
import warnings
from inspect import signature

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.ensemble import AdaBoostClassifier, BaggingClassifier, StackingClassifier
from sklearn.feature_selection import RFECV
from sklearn.linear_model import LogisticRegression, Ridge, RidgeClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KernelDensity, KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.semi_supervised import LabelSpreading, SelfTrainingClassifier
from sklearn.svm import SVC, LinearSVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.validation import has_fit_parameter

from sksubmod import (
    SubmodularFeatureSelector,
    SubmodularSampler,
    SubmodularSelector,
    SubsetEstimator,
)

LOST = "The picked rows hold no example"
IGNORE_LOST = pytest.mark.filterwarnings(f"ignore:{LOST}")
ROUTING = pytest.mark.parametrize("routing", [False, True])
NOISE = np.random.default_rng(0).normal(size=(120, 3))
ROWS = np.arange(120)
SITES, WEIGHTS, TARGET = ROWS % 6, 1 + ROWS % 4, NOISE.sum(axis=1)
PATTERNS = np.tile([[0, 0], [0, 1], [1, 0], [1, 1]], (10, 1))
RARE = np.repeat([0, 1], [32, 8])


def subset(estimator, n_select=40):
    return SubsetEstimator(SubmodularSelector(n_select), estimator)


def lost_class_warnings(selector, X, y, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        SubmodularSampler(selector).fit_resample(X, y, **keywords)
    return [str(each.message) for each in caught if LOST in str(each.message)]


@pytest.mark.parametrize(
    "y",
    [
        RARE,
        RARE.astype(float),
        RARE.astype(bool),
        RARE[:, None],
        [["a", 1][label] for label in RARE],
        pd.Series(RARE).map({0: "a", 1: "b"}).astype("category"),
        pl.Series(RARE),
        np.column_stack([0 * RARE, RARE]),
        sparse.csr_matrix(np.column_stack([0 * RARE, RARE])),
    ],
)
def test_the_sampler_warns_once_of_a_lost_class(y):
    assert len(lost_class_warnings(SubmodularSelector(4), PATTERNS, y, candidates=RARE == 0)) == 1


def test_the_remedy_for_a_lost_class_brings_it_back():
    selector = SubmodularSelector(8, class_limits={0: 4, 1: 4})
    [message] = lost_class_warnings(selector, PATTERNS, RARE)
    assert "classes [1]" in message
    assert "fill=True" in message
    _, y = SubmodularSampler(selector.set_params(fill=True)).fit_resample(PATTERNS, RARE)
    assert np.bincount(y).tolist() == [4, 4]


@pytest.mark.parametrize(
    "y",
    [
        TARGET,
        ROWS,
        ROWS % 40,
        ROWS % 8 / 2,
        ROWS.astype(str),
        SITES.astype("datetime64[D]"),
        pd.Series([[site] for site in SITES]),
        np.where(ROWS == 0, np.nan, 1),
        pd.Series([None] + ["a"] * 119, dtype="string"),
    ],
)
def test_the_sampler_does_not_take_quantities_names_or_gaps_for_classes(y):
    assert not lost_class_warnings(SubmodularSelector(2), NOISE, y, candidates=ROWS > 0)


def test_the_sampler_is_silent_on_a_regression_target_of_whole_numbers():
    assert not lost_class_warnings(SubmodularSelector(), *load_diabetes(return_X_y=True))


def kept_columns(X, groups):
    selector = SubmodularSelector(2, group_limits={"barred": 0})
    columns = SubmodularFeatureSelector(selector, feature_groups=groups).fit(X)
    return columns.get_support().tolist()


@pytest.mark.parametrize(
    "names",
    [
        [2022, 2021, 2020],
        [0.5, 0.25, 0.125],
        list("cba"),
        pd.to_datetime(["2022", "2021", "2020"]),
        pd.MultiIndex.from_tuples([("b", 1), ("a", 2), ("a", 1)]),
    ],
)
@pytest.mark.parametrize("form", [pd.Series.copy, pd.Series.to_dict, lambda groups: groups.head(1)])
def test_feature_groups_are_matched_by_column_names_of_any_type(names, form):
    X = pd.DataFrame(NOISE, columns=names)
    groups = pd.Series(["barred", "free", "free"], X.columns[::-1])
    assert kept_columns(X, form(groups)) == [True, True, False]


@pytest.mark.parametrize("names", [[2022, 2021, 2020], list("cba")])
@pytest.mark.parametrize("listed", [1, 3])
def test_a_table_of_feature_groups_is_matched_by_its_index(names, listed):
    groups = pd.DataFrame({"barred": [1, 0, 0], "free": [0, 1, 1]}, names[::-1])[:listed]
    assert kept_columns(pd.DataFrame(NOISE, columns=names), groups) == [True, True, False]


@pytest.mark.parametrize("names", [list("abc"), [1, 2, 3], [0, 1, 2]])
def test_feature_groups_with_the_default_index_are_matched_by_position(names):
    groups = pd.Series(["barred", "free", "free"])
    assert kept_columns(pd.DataFrame(NOISE, columns=names), groups) == [False, True, True]


def test_an_index_that_could_be_names_or_positions_gets_a_warning():
    X, groups = pd.DataFrame(NOISE, columns=[2, 1, 0]), pd.Series(["barred", "free", "free"])
    with pytest.warns(UserWarning, match="matched by name"):
        assert kept_columns(X, groups) == [True, True, False]


@pytest.mark.parametrize(("index", "cause"), [([7, 8, 6], "6, which is not"), ([7, 7, 8], "twice")])
def test_feature_groups_that_misname_a_column_are_refused(index, cause):
    with pytest.raises(ValueError, match=cause):
        kept_columns(pd.DataFrame(NOISE, columns=[7, 8, 9]), pd.Series("barred", index))


@IGNORE_LOST
def test_stacking_learns_from_a_subset_that_lacks_a_class(digits):
    X, y = digits[0][:600] / 16, digits[1][:600]
    stack = StackingClassifier([("subset", subset(LinearSVC(), 8))], RidgeClassifier(), cv=3)
    fitted = stack.fit(X, y).estimators_[0]
    assert len(fitted.estimator_.classes_) < 10
    assert abs(fitted.decision_function(X)).max() < 10
    assert stack.score(X, y) > 0.5


@IGNORE_LOST
@pytest.mark.parametrize("kept", [0, 1])
def test_two_classes_have_one_decision_score_though_one_is_lost(kept):
    y = ROWS % 2
    model = subset(AdaBoostClassifier()).fit(NOISE, y, candidates=y == kept)
    assert (model.decision_function(NOISE) > 0).tolist() == [bool(kept)] * 120


@IGNORE_LOST
@pytest.mark.parametrize("kept", [[1, 3], [0, 2, 3], [0, 1, 3, 4]])
def test_one_against_one_scores_keep_a_column_for_each_pair(kept):
    y = np.argsort(np.argsort(TARGET)) // 24
    model = subset(make_pipeline(SVC(decision_function_shape="ovo")))
    scores = model.fit(NOISE, y, candidates=np.isin(y, kept)).decision_function(NOISE)
    winners = np.where(scores > 0, *np.triu_indices(5, 1))
    assert [np.bincount(row).argmax() for row in winners] == model.predict(NOISE).tolist()


@pytest.mark.filterwarnings("ignore:y contains no unlabeled")
@pytest.mark.parametrize("only_labelled", [False, True])
@pytest.mark.parametrize(
    "estimator",
    [
        SelfTrainingClassifier(LogisticRegression()),
        make_pipeline(StandardScaler(), SelfTrainingClassifier(LogisticRegression())),
        LabelSpreading(gamma=0.1),
    ],
)
def test_unlabelled_rows_are_not_a_class(estimator, only_labelled):
    X, y = load_breast_cancer(return_X_y=True)
    X, labelled = scale(X), np.arange(len(y)) % 2 == 1
    model = subset(estimator, 100)
    model.fit(X, np.where(labelled, y, -1), candidates=labelled | (not only_labelled))
    assert model.classes_.tolist() == [0, 1]
    assert roc_auc_score(y, model.predict_proba(X)[:, 1]) > 0.95


def test_unlabelled_rows_among_text_labels_are_not_a_lost_class():
    y = np.array([-1, "a", "b", "c"], dtype=object)[ROWS % 4]
    with pytest.warns(UserWarning, match=r"classes \['b'\]"):
        model = subset(SelfTrainingClassifier(LogisticRegression())).fit(
            NOISE, y, candidates=y != "b"
        )
    assert model.classes_.tolist() == ["a", "b", "c"]
    assert model.predict_proba(NOISE).any(axis=0).tolist() == [True, False, True]


def test_minus_one_is_a_class_for_a_supervised_estimator():
    y = ROWS % 3 - 1
    with pytest.warns(UserWarning, match=r"classes \[-1\]"):
        model = subset(LogisticRegression()).fit(NOISE, y, candidates=y >= 0)
    assert model.classes_.tolist() == [-1, 0, 1]


def grouped_search():
    return GridSearchCV(Ridge(), {"alpha": [1, 10]}, cv=GroupKFold(3))


@ROUTING
@pytest.mark.parametrize("place", ["bare", "pipeline inside", "pipeline outside", "wrapped"])
def test_groups_reach_an_inner_search_sliced_to_the_picks(routing, place):
    inner = {
        "pipeline inside": Pipeline([("skip", "passthrough"), ("search", grouped_search())]),
        "wrapped": subset(grouped_search()),
    }
    model = subset(inner.get(place, grouped_search()))
    with config_context(enable_metadata_routing=routing):
        if place == "pipeline outside":
            keywords = {"groups" if routing else "model__groups": SITES}
            model = Pipeline([("model", model)]).fit(NOISE, TARGET, **keywords)[0]
        else:
            model.fit(NOISE, TARGET, groups=SITES)
    picks, search = model.selector_.indices_, model.estimator_
    if place == "wrapped":
        picks, search = picks[search.selector_.indices_], search.estimator_
    elif place == "pipeline inside":
        search = search[-1]
    expected = grouped_search().fit(NOISE[picks], TARGET[picks], groups=SITES[picks])
    assert search.best_score_ == expected.best_score_


@ROUTING
def test_groups_reach_recursive_feature_elimination(routing):
    with config_context(enable_metadata_routing=routing):
        model = subset(RFECV(Ridge(), cv=GroupKFold(3))).fit(NOISE, TARGET, groups=SITES)
    assert model.estimator_.n_features_ == 3


def test_groups_of_another_length_are_refused():
    with pytest.raises(ValueError, match="groups has 40 entries"):
        subset(grouped_search()).fit(NOISE, TARGET, groups=SITES[:40])


@pytest.mark.parametrize("wrap", [SubmodularSampler, lambda each: SubsetEstimator(each, Ridge())])
def test_groups_reach_a_selector_that_asks_for_them(wrap):
    with config_context(enable_metadata_routing=True):
        selector = SubmodularSelector(6, group_limits=1).set_fit_request(group_labels="groups")
        picks = wrap(selector).fit(NOISE, TARGET, groups=SITES).selector_.indices_
    assert sorted(SITES[picks]) == list(range(6))


def test_groups_reach_the_sampler_in_a_pipeline():
    pipeline = pytest.importorskip("imblearn.pipeline", exc_type=ImportError)
    with config_context(enable_metadata_routing=True):
        selector = SubmodularSelector(6, group_limits=1).set_fit_request(group_labels="groups")
        model = pipeline.make_pipeline(SubmodularSampler(selector), Ridge())
        model.fit(NOISE, TARGET, groups=SITES)
    assert sorted(SITES[model[0].sample_indices_]) == list(range(6))


@ROUTING
@pytest.mark.parametrize(
    "model",
    [
        SubmodularSampler(SubmodularSelector()),
        subset(Ridge()),
        subset(make_pipeline(Ridge())),
        subset(grouped_search().set_params(cv=KFold())),
        subset(grouped_search().set_params(cv=None)),
    ],
)
def test_groups_that_nobody_wants_get_an_explanation(model, routing):
    with (
        config_context(enable_metadata_routing=routing),
        pytest.raises(ValueError, match="pass group_labels"),
    ):
        clone(model).fit(NOISE, TARGET, groups=SITES)


def test_the_signatures_name_weights_as_each_instances_estimator_does():
    model = subset(None)
    for estimator in (Ridge(), KernelDensity(), KNeighborsClassifier(), grouped_search()):
        model.set_params(estimator=estimator)
        for method in ("fit", "score"):
            ours, theirs = (signature(getattr(e, method)).parameters for e in (model, estimator))
            assert ("sample_weight" in ours) == ("sample_weight" in theirs)
            assert list(ours)[:2] == ["X", "y"]


def test_bound_methods_pickle_and_score_takes_weights_by_position():
    model = pickle.loads(pickle.dumps(subset(Ridge()).fit))(NOISE, TARGET)
    assert has_fit_parameter(model, "sample_weight")
    assert model.score(NOISE, TARGET, WEIGHTS) == model.estimator_.score(NOISE, TARGET, WEIGHTS)


@pytest.mark.filterwarnings("ignore:The scoring .* does not support sample_weight")
def test_a_weighted_search_runs_around_a_density_whose_score_takes_no_weights():
    search = GridSearchCV(subset(KernelDensity()), {"estimator__bandwidth": [0.01, 1]}, cv=2)
    search.set_params(error_score="raise").fit(NOISE, sample_weight=WEIGHTS)
    assert search.best_params_ == {"estimator__bandwidth": 1}


def test_under_routing_weights_that_the_score_cannot_use_get_a_warning():
    with config_context(enable_metadata_routing=True):
        model = subset(KernelDensity().set_fit_request(sample_weight=True)).fit(NOISE)
        with pytest.warns(UserWarning, match=r"set_score_request\(sample_weight=False\)"):
            model.score(NOISE, sample_weight=WEIGHTS)
        model.set_score_request(sample_weight=False)
        search = GridSearchCV(model, {"estimator__bandwidth": [1]}, cv=2, error_score="raise")
        search.fit(NOISE, sample_weight=WEIGHTS)


def test_meta_estimators_that_read_the_signature_pass_their_weights():
    y = TARGET > 0
    boosted = AdaBoostClassifier(subset(DecisionTreeClassifier(max_depth=1)), random_state=0)
    assert boosted.fit(NOISE, y).score(NOISE, y) > 0.7
    CalibratedClassifierCV(subset(LinearSVC()), cv=2).fit(NOISE, y, sample_weight=WEIGHTS)
    outputs = MultiOutputRegressor(subset(Ridge())).fit(NOISE, NOISE, sample_weight=WEIGHTS)
    expected = subset(Ridge()).fit(NOISE, NOISE[:, 0], sample_weight=WEIGHTS)
    np.testing.assert_allclose(outputs.predict(NOISE)[:, 0], expected.predict(NOISE))


def test_bagging_picks_from_the_rows_of_each_bag():
    bagging = BaggingClassifier(subset(LogisticRegression(), 20), 3, max_samples=60, random_state=0)
    bagging.fit(NOISE, TARGET > 0)
    for model, bag in zip(bagging.estimators_, bagging.estimators_samples_, strict=True):
        assert np.isin(model.selector_.indices_, bag).sum() == 20


def test_a_pick_is_a_candidate_and_has_a_weight():
    model = subset(Ridge(), 10).fit(NOISE, TARGET, sample_weight=ROWS % 2, candidates=ROWS < 60)
    assert set(model.selector_.indices_) <= set(range(1, 60, 2))


def test_a_class_of_weight_0_keeps_its_column_and_gets_no_warning():
    model = subset(LogisticRegression()).fit(NOISE, ROWS % 3, sample_weight=ROWS % 3)
    assert model.predict_proba(NOISE).any(axis=0).tolist() == [False, True, True]
