"""`within`: a pick stands only for the rows of its own class or group."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV

from sksubmod import SubmodularSelector, SubsetEstimator
from sksubmod._engine import routes, within
from sksubmod._engine.objective_table import OBJECTIVES
from sksubmod._engine.task import Outcome, Task
from sksubmod.algorithms._solution import Solution
from sksubmod.distributed import select
from tests import naive
from tests.jobs import points

S = SubmodularSelector


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("params", [{}, {"lam": 2}, {"objective": "log_det"}, {"class_limits": 3}])
def test_it_is_the_block_diagonal_kernel(container, params):
    X, y = points(90), np.minimum(np.arange(90) % 7, 3)
    ours = S(10, within="classes", **params).fit(container(X), y)
    theirs = S(10, kernel="precomputed", **params).fit(naive.rbf(X) * (y[:, None] == y), y)
    np.testing.assert_allclose(ours.gains_, theirs.gains_)
    assert ours.approximation_ratio_ == theirs.approximation_ratio_


@pytest.mark.parametrize("objective", ["auto", "mmd"])
def test_one_pick_for_each_group_is_typical_of_it(objective):
    X, shops = points(1000, d=1), np.arange(1000) % 5
    selector = S(5, objective=objective, within="groups", group_limits=1).fit(X, group_labels=shops)
    assert abs(selector.subset_).max() < 0.3


def test_duplicates_go_within_each_group_and_stay_across_them():
    X, shops = np.tile(points(20), (6, 1)), np.arange(120) // 40
    picks = S(None, within="groups", min_distance=1e-6).fit(X, group_labels=shops).indices_
    assert sorted(zip(shops[picks], picks % 20, strict=True)) == list(product(range(3), range(20)))


@pytest.mark.parametrize(
    ("limits", "allocation"), [(None, [12, 7, 1]), ("equal", [10, 9, 1]), ({0: 4}, [4, 15, 1])]
)
def test_a_miniature_of_each_class_with_its_share_unless_limits_say_otherwise(limits, allocation):
    X, y = points(200), np.repeat([0, 1, 2], [126, 73, 1])
    selector = S(20, objective="mmd", within="classes", class_limits=limits).fit(X, y)
    assert list(selector.class_counts_.values()) == allocation
    for label, size in enumerate(allocation):
        alone = S(size, objective="mmd", gamma=selector.gamma_).fit(X[y == label])
        assert set(np.flatnonzero(y == label)[alone.indices_]) <= set(selector.indices_)


def test_picks_that_a_class_cannot_fill_go_to_the_others():
    X, y = np.vstack([np.zeros((50, 4)), points(50)]), np.arange(100) // 50
    selector = S(20, objective="mmd", within="classes", min_distance=0.01).fit(X, y)
    assert selector.class_counts_ == {0: 1, 1: 19}


def test_columns_are_crossed_and_missing_labels_are_one_more_stratum():
    labels = pd.DataFrame({"a": ["u", "u", "v", None] * 3, "b": [1, 2, 1, 1] * 3})
    picks = S(None, within="groups").fit(np.zeros((12, 1)), group_labels=labels).indices_
    assert picks.tolist() == [0, 1, 2, 3]


def test_new_rows_go_to_a_pick_of_their_own_group():
    table = pd.DataFrame({"shop": list("aaabb"), "x": [0, 1, 2, 1.9, 2.1]})
    selector = S(2, within="groups", group_by="shop").fit(table)
    assert selector.predict(table).tolist() == [1, 1, 1, 0, 0]
    assert selector.get_weights(table).tolist() == [2, 3]
    assert selector.predict(pd.DataFrame({"shop": ["new"], "x": [5]})).tolist() == [0]


@pytest.mark.parametrize("objective", ["auto", "mmd"])
@pytest.mark.parametrize("crossing", [False, True])
def test_shortcuts_keep_the_limits_and_the_value(monkeypatch, objective, crossing):
    monkeypatch.setattr("sksubmod._engine.routes.MAX_ROWS_ALWAYS_EXACT", 100)
    X, y, required = points(900), np.arange(900) % 3 // 2, np.arange(900) < 2
    selector = S(30, objective=objective, within="classes", class_limits="stratified")
    keywords = {"required": required, "group_labels": X[:, 0] > 0 if crossing else None}
    selector.set_params(group_limits={True: 8} if crossing else None)
    exact = selector.fit(X, y, **keywords).objective_value_
    selector.set_params(approximate=True).fit(X, y, **keywords)
    assert selector.class_counts_ == {0: 20, 1: 10}
    assert selector.indices_[:2].tolist() == [0, 1]
    assert bool(selector.approximation_) != crossing
    assert selector.objective_value_ == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("routing", [False, True])
def test_within_and_shares_are_searched_and_required_is_sliced(few_digits, routing):
    X, y = few_digits[0], few_digits[1] % 2
    grid = {
        "selector__within": [None, "classes"],
        "selector__class_limits": [None, {0: 0.25, 1: 0.75}],
    }
    model, required = (
        SubsetEstimator(S(20, objective="mmd"), RidgeClassifier()),
        np.arange(300) % 100 == 7,
    )
    with config_context(enable_metadata_routing=routing):
        search = GridSearchCV(model, grid, cv=2, error_score="raise").fit(X, y, required=required)
    assert len(set(search.cv_results_["mean_test_score"])) > 2
    assert search.best_estimator_.selector_.indices_[:3].tolist() == [7, 107, 207]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: S(within="classes").fit(X), "requires y"),
        (lambda X: S(within="classes").fit(X, X[:, 0]), "y is continuous"),
        (lambda X: S(within="groups").fit(X), "got no group_labels"),
        (lambda X: S(within="groups").fit(X, group_labels=[["a", "b"]] * 9), "at most one label"),
        (
            lambda X: S(within="classes", diversity=0.5).fit(X, [0] * 9, relevance=X[:, 0]),
            "diversity",
        ),
        (lambda X: S(within="classes").partial_fit(X, [0] * 9), "cannot go with within"),
        (lambda X: select(S(within="classes"), X, [0] * 9), "within needs all rows"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call(points(9))


@pytest.mark.parametrize("within", ["groups", "classes"])
def test_training_weights_stay_within_their_stratum(within):
    rare = (np.arange(400) < 40) * 1
    keywords = {"group_labels": rare} if within == "groups" else {}
    model = SubsetEstimator(S(10, within=within), DummyRegressor(), weighted=True)
    assert model.fit(points(400), rare, **keywords).estimator_.constant_ == pytest.approx(0.1)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_n_jobs_changes_no_pick(backend):
    X, y = points(300), np.arange(300) % 30
    alone = S(60, objective="mmd", within="classes").fit(X, y)
    with parallel_config(backend):
        shared = S(60, objective="mmd", within="classes", n_jobs=2).fit(X, y)
    assert shared.indices_.tolist() == alone.indices_.tolist()
    assert shared.n_oracle_calls_ == alone.n_oracle_calls_


@pytest.mark.parametrize("objective", [k for k, v in OBJECTIVES.items() if v.adds_over_blocks])
@pytest.mark.parametrize("kernel", ["rbf", "cosine"])
@pytest.mark.parametrize("steered", [False, True])
def test_tiny_strata_pick_the_same_whether_or_not_they_share_an_objective(
    monkeypatch, objective, kernel, steered
):
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.repeat(np.arange(20), [40, 32, *[1, 1, 1, 2, 3, 7] * 3]))
    X = rng.random((len(groups), 3)) * (rng.random((len(groups), 3)) < 0.9) + [0.1, 0, 0]
    keywords = {"group_labels": groups, "relevance": rng.random(len(X)) / 100}
    if steered:
        keywords["preselected"] = np.arange(len(X)) < 9
        keywords["required"] = np.arange(len(X)) == 9
        keywords["candidates"] = rng.random(len(X)) < 0.8
        if OBJECTIVES[objective].sums_over_rows:
            keywords["sample_weight"] = rng.random(len(X))
    lam = 1 if objective == "graph_cut" else None
    selector = S(40, objective=objective, lam=lam, kernel=kernel, within="groups")
    if steered and OBJECTIVES[objective].reads == "features":
        selector.set_params(objective_params={"weights": [1, 2, 3]})
    if steered:
        X = sparse.csr_matrix(X)

    unshared = clone(selector).fit(X, **keywords)
    monkeypatch.setattr(within, "_MIN_TINY_STRATA", 2)
    shared = selector.fit(X, **keywords)
    assert shared.indices_.tolist() == unshared.indices_.tolist()
    np.testing.assert_allclose(shared.gains_, unshared.gains_, atol=1e-9)


@pytest.mark.parametrize("objective", ["facility_location", "max_min", "mmd", "feature_based"])
def test_groups_of_one_row_do_not_each_get_an_objective(monkeypatch, objective):
    n = 100_000 if objective == "facility_location" else 5000
    built = []
    build = Task.build

    def counted(self, X, *arguments):
        built.append(X.shape[0])
        assert len(built) <= 20
        return build(self, X, *arguments)

    monkeypatch.setattr(Task, "build", counted)
    X = np.random.default_rng(0).random((n, 2))
    selector = S(10, objective=objective, within="groups").fit(X, group_labels=np.arange(n))
    assert built
    assert len(set(selector.indices_)) == 10


@pytest.mark.parametrize("seed", range(6))
def test_thinning_all_strata_at_once_is_as_a_fit_for_each(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((200, 2))
    keywords = {
        "group_labels": rng.geometric(0.1, 200),
        "relevance": rng.integers(1, 4, 200) if seed % 2 else None,
        "candidates": rng.random(200) < 0.9,
        "preselected": np.arange(200) < 9,
        "required": np.arange(200) == (9 if seed % 3 else -1),
    }
    selector = S(None, objective="linear", min_distance=0.05 + seed / 50, within="groups")
    at_once = clone(selector).fit(X, **keywords)
    others = [route for route in routes.ROUTES if route.name != "strata_thinned"]
    monkeypatch.setattr(routes, "ROUTES", others)
    selector.fit(X, **keywords)

    assert (at_once._routes_[0], selector._routes_[0]) == ("strata_thinned", "strata_apart")
    for name in ("indices_", "gains_", "duplicate_of_", "stop_reason_"):
        np.testing.assert_array_equal(getattr(at_once, name), getattr(selector, name))


@pytest.mark.parametrize(
    ("taken", "reported"),
    [
        (("reference_sample", "buckets"), "buckets"),
        (("hashing", "reference_sample"), "hashing"),
        (("neighbors", "shortlist"), "shortlist"),
        (("neighbors", "reference_sample"), "reference_sample"),
        ((None, "neighbors"), "neighbors"),
        ((None, None), None),
    ],
)
def test_one_approximation_is_reported_for_strata_that_differ(taken, reported):
    first_row = np.array([0])
    solution = Solution(first_row, np.ones(1), 1.0, 0.0, first_row[:0], (), frozenset())
    outcomes = {stratum: Outcome(solution, 1, name) for stratum, name in enumerate(taken)}
    outcome = within.merged(outcomes, [first_row, first_row + 1], np.zeros(2, bool), [])
    assert outcome.approximation == reported
