import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.base import clone

from sksubmod import SubmodularSelector
from sksubmod._utils import progress
from tests import naive

N, BATCH = 1200, 300
ROWS = np.arange(N)


@pytest.fixture(scope="module")
def X():
    """Clusters, sorted by the first column."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, 3)) + 4 * rng.normal(size=(8, 3))[rng.integers(8, size=N)]
    return X[X[:, 0].argsort()]


def feed(selector, X, starts=range(0, N, BATCH), **keywords):
    for start in starts:
        part = slice(start, start + BATCH)
        selector.partial_fit(X[part], **{name: value[part] for name, value in keywords.items()})
    return selector


@pytest.mark.parametrize("store", [np.asarray, np.float32, sparse.csr_matrix])
def test_sorted_batches_reach_98_percent_of_one_fit(X, store):
    streamed = feed(SubmodularSelector(12, n_reference=400), store(X))
    f = naive.facility_location(naive.rbf(X))
    assert f(streamed.indices_) >= 0.98 * f(SubmodularSelector(12).fit(X).indices_)
    assert streamed.approximation_ is not None
    assert streamed.approximation_ratio_ is None
    assert abs(streamed.subset_ - store(X)[streamed.indices_]).max() == 0


def test_sorted_batches_reach_98_percent_when_the_pool_is_searched_approximately():
    X = np.sort(np.random.default_rng(0).normal(size=(4500, 2)), axis=0)
    selector = SubmodularSelector(8, n_reference=2100)
    for batch in np.split(X, 3):
        selector.partial_fit(batch)
    whole = SubmodularSelector(8, approximate=True).fit(X)
    value = selector.transform(X).max(axis=1).sum()
    assert value >= 0.98 * whole.objective_value_


@pytest.mark.parametrize("params", [{}, {"lam": 0.5}, {"objective": "mmd"}, {"refine": True}])
def test_while_all_rows_are_kept_the_result_is_that_of_one_fit(X, params):
    streamed = feed(SubmodularSelector(6, **params), X, [0, BATCH])
    whole = clone(streamed).fit(X[: 2 * BATCH])
    assert streamed.indices_.tolist() == whole.indices_.tolist()
    assert streamed.approximation_ratio_ == whole.approximation_ratio_
    assert streamed.approximation_ is None


@pytest.mark.parametrize("algorithm", ["repeated_greedy", "sample_greedy"])
def test_every_limit_holds_after_each_batch(X, algorithm):
    rng = np.random.default_rng(1)
    given = {"y": ROWS % 3, "group_labels": np.array(list("dcba"))[ROWS // 350]}
    given.update(costs=rng.uniform(0.5, 2, N), candidates=ROWS % 5 > 0, preselected=ROWS % 301 == 1)
    given.update(sample_weight=rng.integers(0, 3, N), relevance=rng.random(N))
    limits = {"group_limits": 3, "class_limits": 4, "budget": 9, "min_distance": 1.0}
    selector = SubmodularSelector(
        10, n_reference=150, algorithm=algorithm, random_state=0, **limits
    )
    for start in range(0, N, BATCH):
        picks = feed(selector, X, [start], **given).indices_
        labels, counts = np.unique(given["group_labels"][picks], return_counts=True)
        assert counts.max() <= 3
        assert [selector.group_counts_[label] for label in labels] == counts.tolist()
        assert np.bincount(given["y"][picks]).max() <= 4
        assert given["costs"][picks].sum() <= 9
        assert (given["candidates"] & ~given["preselected"])[picks].all()
        assert pdist(X[picks]).min() >= 1
        assert selector.get_support().shape == (start + BATCH,)
        np.testing.assert_array_equal(selector.subset_, X[picks])


def test_a_relevant_row_a_rare_group_and_few_candidates_outlast_later_batches(X):
    selector = SubmodularSelector(4, n_reference=50)
    assert 3 in feed(clone(selector), X, relevance=1e4 * (ROWS == 3)).indices_
    assert sorted(feed(clone(selector), X, candidates=ROWS % 300 == 5).indices_ % 300) == [5] * 4
    selector.set_params(group_limits={"usual": 3})
    assert 3 in feed(selector, X, group_labels=np.where(ROWS == 3, "rare", "usual")).indices_


def test_a_raw_table_may_bring_new_categories_and_groups(X):
    table = pd.DataFrame({"x": X[:, 1], "kind": np.array(list("abcd"))[ROWS // BATCH]})
    table["site"] = ROWS // 400
    selector = SubmodularSelector(
        6, kernel="mixed", group_by="site", group_limits=2, n_reference=200
    )
    feed(selector, table)
    assert selector.group_counts_ == {0: 2, 1: 2, 2: 2}
    pd.testing.assert_frame_equal(selector.subset_, table.iloc[selector.indices_])


def test_memory_does_not_grow_with_the_batches():
    selector, sizes = SubmodularSelector(4, group_limits=2, n_reference=100), []
    rng = np.random.default_rng(0)
    for _ in range(25):
        given = {"group_labels": rng.integers(3, size=100), "relevance": rng.random(100)}
        selector.partial_fit(rng.random((100, 2)), candidates=rng.random(100) < 0.5, **given)
        sizes.append(len(pickle.dumps(selector)))
    assert max(sizes[15:]) <= 1.1 * max(sizes[:6])


def test_a_pickle_resumes_to_the_same_result(X):
    selector = feed(SubmodularSelector(8, n_reference=200), X, [0, 300])
    resumed = feed(pickle.loads(pickle.dumps(selector)), X, [600, 900])
    assert resumed.indices_.tolist() == feed(clone(selector), X).indices_.tolist()


def test_the_caller_may_reuse_its_buffers(X):
    selector, buffer = SubmodularSelector(8), np.empty((BATCH, 3))
    for start in (0, BATCH):
        buffer[:] = X[start : start + BATCH]
        selector.partial_fit(buffer)
    np.testing.assert_array_equal(selector.subset_, X[selector.indices_])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": np.full((5, 3), np.nan)}, "NaN"),
        ({"X": np.ones((5, 2))}, "features"),
        ({"X": np.ones((0, 3))}, "0 sample"),
        ({"group_labels": None}, "group_labels"),
        ({"group_labels": [0, 1]}, "group_labels"),
        ({"relevance": np.ones(5)}, "relevance"),
        ({"sample_weight": -np.ones(5)}, "negative"),
    ],
)
def test_a_refused_batch_changes_nothing(X, change, message):
    selector = feed(SubmodularSelector(4, group_limits=2), X, [0], group_labels=ROWS % 2)
    before = pickle.dumps(selector)
    with pytest.raises(ValueError, match=message):
        selector.partial_fit(**{"X": X[:5], "group_labels": ROWS[:5] % 2, **change})
    assert pickle.dumps(selector) == before


def test_ctrl_c_changes_nothing(X, monkeypatch):
    class Bar(progress.tqdm):
        def update(self):
            raise KeyboardInterrupt

    selector = feed(SubmodularSelector(4, verbose=1), X, [0])
    before = pickle.dumps(selector)
    monkeypatch.setattr(progress, "tqdm", Bar)
    with pytest.raises(KeyboardInterrupt):
        feed(selector, X, [BATCH])
    assert pickle.dumps(selector) == before


@pytest.mark.parametrize(
    "setting",
    [
        {"n_select": 0.1},
        {"n_select": (2, 4)},
        {"n_select": None},
        {"kernel": "precomputed"},
        {"n_neighbors": 3},
        {"n_reference": None},
        {"certify": True},
        {"group_limits": "stratified"},
        {"group_limits": {"site": {"a": (1, 2)}}},
        {"class_limits": "proportional"},
    ],
)
def test_a_setting_that_cannot_stream_is_refused_by_name(X, setting):
    selector = SubmodularSelector(**setting)
    assert not hasattr(selector, "partial_fit")
    with pytest.raises(ValueError, match=next(iter(setting))):
        selector.partial_fit(X)


def test_partial_fit_after_fit_warns_that_it_starts_anew(X):
    selector = SubmodularSelector(3).fit(X[:50])
    with pytest.warns(UserWarning, match="starts anew"):
        selector.partial_fit(X[:20])
    assert selector.get_support().shape == (20,)


@pytest.mark.filterwarnings("error::sksubmod.ShortSubsetWarning")
def test_a_range_with_no_minimum_accepts_fewer_rows():
    selector = SubmodularSelector((None, 20))
    for _ in range(2):
        selector.partial_fit(np.tile(np.eye(3), (10, 1)))
    assert len(selector.indices_) == 3
