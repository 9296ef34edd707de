"""A short subset is announced, and a filled one is a fair sample."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from sklearn.dummy import DummyClassifier

from sksubmod import (
    ShortSubsetWarning,
    SubmodularFeatureSelector,
    SubmodularSampler,
    SubmodularSelector,
    SubsetEstimator,
)
from sksubmod.algorithms._search import ALGORITHMS

pytestmark = pytest.mark.filterwarnings("error::sksubmod.ShortSubsetWarning")

PATTERNS = np.repeat(np.eye(4), 25, axis=0)
X = np.random.default_rng(0).random((60, 3))
Y = (np.arange(60) < 5).astype(int)


@pytest.mark.parametrize(
    "params",
    [
        *({"algorithm": name} for name in ALGORITHMS),
        *({"kernel": name} for name in ("cosine", "linear", "laplacian", "precomputed")),
        {"kernel": lambda A, B: A @ B.T},
        {"objective": "set_cover"},
        {"refine": True},
    ],
)
@pytest.mark.parametrize("sizes", [[25, 25, 25, 25], [40, 30, 20, 10]])
def test_fill_picks_in_proportion_to_the_rows_stood_for(params, sizes):
    pattern = np.repeat(np.arange(4), sizes)
    data = np.eye(4)[pattern]
    data = data @ data.T if params.get("kernel") == "precomputed" else data
    picks = SubmodularSelector(20, fill=True, random_state=0, **params).fit(data).indices_
    assert np.bincount(pattern[picks]).tolist() == [size // 5 for size in sizes]


def test_fill_shares_out_what_a_limit_leaves():
    selector = SubmodularSelector(20, fill=True, group_limits={0: 2})
    selector.fit(sparse.csr_matrix(PATTERNS), group_labels=np.arange(100) // 25)
    assert np.bincount(selector.indices_ // 25).tolist() == [2, 6, 6, 6]


@pytest.mark.parametrize(
    ("params", "data", "keywords", "message"),
    [
        ({"class_limits": "balanced"}, X, {"y": Y}, "15 of n_select=20 .*'limits'.*class_limits"),
        ({"budget": 7}, X, {"costs": np.ones(60)}, "7 of n_select=20 .*'limits'.*budget"),
        ({}, X, {"candidates": Y == 1}, "5 of n_select=20 .*no more candidates"),
        ({}, PATTERNS, {}, "4 of n_select=20 .*'no_gain'.*fill=True"),
        ({"n_reference": 6}, X, {}, "of n_select=20 .*Raise n_reference"),
        ({"objective": "linear"}, X, {"relevance": -np.ones(60)}, "none was picked.*fill=True"),
        ({"algorithm": "sample_greedy", "sample_prob": 0.1}, X, {}, "'exhausted'.*fill=True"),
    ],
)
def test_one_warning_gives_the_count_the_reason_and_the_remedy(params, data, keywords, message):
    with pytest.warns(ShortSubsetWarning, match=message) as caught:
        SubmodularSelector(20, random_state=0, **params).fit(data, **keywords)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "wrap", [SubmodularSampler, lambda selector: SubsetEstimator(selector, DummyClassifier())]
)
def test_wrappers_warn_once_and_can_be_silenced(wrap):
    model = wrap(SubmodularSelector(20, class_limits="balanced"))
    with pytest.warns(ShortSubsetWarning, match="15 of") as caught:
        model.fit(X, Y)
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ShortSubsetWarning)
        model.fit(X, Y)


def test_too_few_features_are_announced():
    with pytest.warns(ShortSubsetWarning, match="Only 3 of"):
        SubmodularFeatureSelector(SubmodularSelector(5)).fit(np.tile(X, 3))


def test_there_is_no_warning_if_no_row_is_left_or_no_size_was_asked():
    assert len(SubmodularSelector(20).fit(X[:8]).indices_) == 8
    assert len(SubmodularSelector(60).fit(X, preselected=Y == 1).indices_) == 55
    assert len(SubmodularSelector(None, class_limits=2).fit(X, Y).indices_) == 4


def test_with_no_size_a_limit_that_is_not_reached_warns_and_the_remedies_work():
    X, labels = np.tile([1.0, 2, 3], 3)[:, None], np.repeat(list("abc"), 3)
    selector = SubmodularSelector(None, group_limits=2)
    with pytest.warns(ShortSubsetWarning, match=r"Only 3 rows.*fill=True.*\(None, None\)"):
        selector.fit(X, group_labels=labels)
    warnings.simplefilter("error")
    assert len(selector.set_params(n_select=(None, None)).fit(X, group_labels=labels).indices_) == 3
    selector.set_params(n_select=None, fill=True).fit(X, group_labels=labels)
    assert selector.group_counts_ == dict.fromkeys("abc", 2)
    SubmodularSelector(None).fit(X)


def test_few_positive_weights_warn_and_the_remedy_works():
    X, weights = np.arange(100.0)[:, None], np.arange(100) < 4
    selector = SubmodularSelector(10, fill=True)
    with pytest.warns(
        ShortSubsetWarning, match=r"Only 4 of.*sample_weight is 0.*candidates=np.ones"
    ):
        selector.fit(X, sample_weight=weights)
    assert len(selector.fit(X, sample_weight=weights, candidates=np.ones(100, bool)).indices_) == 10


def test_when_all_new_rows_are_duplicates_the_messages_name_only_the_distance():
    X, owned = np.array([[0.0], [5], [0], [5]]), np.arange(4) < 2
    selector, advice = (
        SubmodularSelector(None, min_distance=1),
        r"preselected row. Lower min_distance to keep some.$",
    )
    with pytest.warns(ShortSubsetWarning, match=advice):
        selector.fit(X, preselected=owned)
    with pytest.raises(ValueError, match=advice):
        selector.predict(X)


def test_few_positive_weights_warn_where_the_limits_decide():
    with pytest.warns(ShortSubsetWarning, match=r"Only 4 rows.*sample_weight is 0"):
        SubmodularSelector(None, budget=10, fill=True).fit(
            np.arange(100.0)[:, None], sample_weight=np.arange(100) < 4, costs=np.ones(100)
        )


def test_an_empty_subset_names_the_budget_beside_the_distance():
    with pytest.warns(ShortSubsetWarning, match="barred by budget.*or raise budget"):
        SubmodularSelector(3, budget=1, min_distance=0.1).fit(
            [[0], [0], [5.0]], costs=[1, 1, 5], preselected=[True, False, False]
        )
