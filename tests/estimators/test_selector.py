import pickle
import pickletools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.utils import estimator_html_repr

from sksubmod import SubmodularSelector
from tests import naive
from tests.problems import inverse_distance


def test_50_picked_digits_train_a_1nn_7_points_better_than_random_ones(digits):
    margins = []
    for seed in range(3):
        X, X_test, y, y_test = train_test_split(*digits, random_state=seed)
        rng = np.random.default_rng(seed)
        subsets = [SubmodularSelector(50).fit(X).indices_]
        subsets += [rng.choice(len(X), 50, replace=False) for _ in range(10)]
        scores = [KNeighborsClassifier(1).fit(X[S], y[S]).score(X_test, y_test) for S in subsets]
        margins.append(scores[0] - np.mean(scores[1:]))
    assert np.mean(margins) >= 0.07


@pytest.mark.parametrize(("n_select", "size"), [(7, 7), (0.1, 3), (1e-6, 1), (1.0, 30), (99, 30)])
def test_n_select_is_a_count_or_a_share(few_digits, n_select, size):
    assert len(SubmodularSelector(n_select).fit(few_digits[0][:30]).indices_) == size


@pytest.mark.parametrize(
    ("params", "reason"),
    [
        ({"n_select": 5}, "n_select"),
        ({"class_limits": 1}, "limits"),
        ({"lam": 1}, "no_gain"),
        ({}, "exhausted"),
    ],
)
def test_the_reason_for_stopping_is_given(few_digits, params, reason):
    X, y = few_digits[0][:30], few_digits[1][:30]
    assert SubmodularSelector(**{"n_select": None, **params}).fit(X, y).stop_reason_ == reason


def test_the_automatic_settings_are_reported(few_digits):
    X = few_digits[0]
    selector = SubmodularSelector().fit(X)
    assert (selector.objective_, selector.lam_) == ("facility_location", None)
    assert selector.gamma_ == pytest.approx(2 / X.var(axis=0).sum())
    selector = SubmodularSelector(lam="balanced", kernel="cosine").fit(X)
    assert (selector.objective_, selector.lam_, selector.gamma_) == ("graph_cut", 15, None)


@pytest.mark.parametrize("kernel", ["rbf", "cosine", "linear", inverse_distance])
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix])
def test_transform_and_score_match_their_formulas_on_new_rows(few_digits, kernel, store):
    X, new = few_digits[0][:200], few_digits[0][200:]
    store = np.asarray if callable(kernel) else store
    selector = SubmodularSelector(kernel=kernel).fit(store(X))
    picks = X[selector.indices_]
    expected = {
        "rbf": np.exp(-2 / X.var(axis=0).sum() * cdist(new, picks, "sqeuclidean")),
        "cosine": 1 - cdist(new, picks, "cosine"),
        "linear": new @ picks.T,
    }.get(kernel, inverse_distance(new, picks))
    distances = cdist(new, picks, "cosine" if kernel == "cosine" else "euclidean")
    for given in (new, store(new)):
        np.testing.assert_allclose(selector.transform(given), expected)
        assert selector.score(given) == pytest.approx(-distances.min(axis=1).mean())


def test_cosine_keeps_the_shift_of_the_fitted_data(few_digits):
    X = few_digits[0]
    selector = SubmodularSelector(kernel="cosine").fit(X - 1)
    expected = 1 - cdist(X, selector.subset_, "cosine") / 2
    np.testing.assert_allclose(selector.transform(X), expected)


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
def test_a_precomputed_kernel_takes_test_rows_by_train_columns(few_digits, store):
    K = naive.rbf(few_digits[0])
    selector = SubmodularSelector(kernel="precomputed").fit(store(K[:200, :200]))
    expected = K[200:, selector.indices_]
    np.testing.assert_array_equal(selector.transform(store(K[200:, :200])), expected)
    assert selector.score(store(K[200:, :200])) == pytest.approx(expected.max(axis=1).mean())


def test_rows_come_back_in_the_container_that_came_in():
    frame = pd.DataFrame(
        {"a": [1, 5, 9, 9], "b": [0.5, 7, 1, 1], "c": [True] * 4}, index=list("wxyz")
    )
    selector = SubmodularSelector(2, output="rows")
    rows = selector.fit_transform(frame)
    pd.testing.assert_frame_equal(rows, frame.iloc[selector.indices_])
    pd.testing.assert_frame_equal(selector.subset_, rows)
    pd.testing.assert_frame_equal(selector.set_output(transform="pandas").transform(frame), rows)
    assert selector.get_feature_names_out().tolist() == ["a", "b", "c"]

    selector = SubmodularSelector(2, output="rows")
    polar = pl.DataFrame(frame.to_dict("list"))
    assert selector.fit_transform(polar).equals(polar[selector.indices_])
    assert isinstance(selector.fit_transform(sparse.csc_array(np.eye(4))), sparse.csc_array)
    assert selector.fit_transform(np.eye(4, dtype=np.int8)).dtype == np.int8


def test_rows_of_other_data_are_not_passed_off_as_the_picks(few_digits):
    X = few_digits[0]
    selector = SubmodularSelector(output="rows").fit(X)
    with pytest.raises(
        ValueError, match=r"300 rows, but X has 9.*SubsetEstimator.*SubmodularSampler"
    ):
        selector.transform(X[:9])
    with pytest.warns(UserWarning, match="not the fitted data"):
        selector.transform(X[::-1])


@pytest.mark.parametrize(("library", "kind"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
def test_set_output_names_the_columns(few_digits, library, kind):
    output = SubmodularSelector(2).set_output(transform=library).fit_transform(few_digits[0])
    assert isinstance(output, kind)
    assert list(output.columns) == ["submodularselector0", "submodularselector1"]


def test_get_support(few_digits):
    selector = SubmodularSelector().fit(few_digits[0])
    assert selector.get_support(indices=True).tolist() == sorted(selector.indices_)
    assert np.flatnonzero(selector.get_support()).tolist() == sorted(selector.indices_)
    assert len(selector.get_support()) == 300


def test_a_pickle_holds_plain_data_and_no_other_rows(digits):
    X, y = digits
    selector = SubmodularSelector(group_limits=2, certify=True).fit(X, group_labels=y)
    stored = pickle.dumps(selector)
    assert len(stored) < 10_000
    assert not np.shares_memory(selector.subset_, X)
    np.testing.assert_array_equal(pickle.loads(stored).transform(X), selector.transform(X))
    # Users' pickles name these modules and attributes. To change one, add a migration.
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    modules = {word for word in words if word.startswith("sksubmod")}
    assert modules == {"sksubmod.estimators._selector", "sksubmod.algorithms"}
    private = {name for name in vars(selector) if name.startswith("_")}
    since_format_2 = {"_compares_labels_", "_within_", "_steered_by_", "_format_", "_routes_"}
    since_format_2 |= {"_by_direction_", "_spacing_columns_", "_spacing_code_"}
    assert private - since_format_2 == {
        *("_n_rows_", "_kernel_", "_shifted_", "_usage_", "_label_columns_", "_codes_")
    }
    assert since_format_2 <= private
    assert "SubmodularSelector" in estimator_html_repr(selector)


def test_a_second_fit_keeps_nothing_of_the_first(few_digits):
    X, y = few_digits
    selector = SubmodularSelector(lam=1, group_limits=1, certify=True)
    selector.fit(pd.DataFrame(X).add_prefix("p"), group_labels=y)
    selector.set_params(lam=None, group_limits=None, certify=False).fit(X[:50, :9])
    fresh = clone(selector).fit(X[:50, :9])
    np.testing.assert_equal(vars(selector), vars(fresh))
    with pytest.raises(ValueError, match="relevance"):
        selector.fit(X, relevance=[1])
    with pytest.raises(NotFittedError):
        selector.transform(X)


def test_nothing_picked_is_said_aloud():
    with pytest.warns(UserWarning, match="none was picked"):
        selector = SubmodularSelector(lam=100).fit(np.eye(3))
    assert selector.transform(np.eye(3)).shape == (3, 0)
    assert selector.score(np.eye(3)) == -np.inf


@pytest.mark.parametrize("algorithm", ["repeated_greedy", "sample_greedy"])
def test_verbose_shows_the_kernel_pass_and_the_picks(few_digits, capsys, algorithm):
    SubmodularSelector(algorithm=algorithm).fit(few_digits[0])
    assert capsys.readouterr() == ("", "")
    SubmodularSelector(algorithm=algorithm, verbose=1).fit(few_digits[0])
    shown = capsys.readouterr().err
    assert "Kernel: 100%" in shown
    assert ("Picks: 100%" if algorithm == "repeated_greedy" else "Restarts: 100%") in shown


def test_what_cannot_fit_in_memory_is_refused_before_any_work():
    X = np.zeros((1_000_000, 1))
    with pytest.raises(MemoryError, match=r"8,000.0 GB.*output='rows'"):
        SubmodularSelector(1_000_000).fit_transform(X)
    with pytest.raises(MemoryError, match=r"GB.*Lower n_neighbors"):
        SubmodularSelector(n_neighbors=900_000).fit(X)
    with pytest.raises(MemoryError, match=r"GB.*Lower n_select"):
        SubmodularSelector(1_000_000, objective="log_det").fit(X)
