import signal
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist
from sklearn.base import clone
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics.pairwise import rbf_kernel
from threadpoolctl import threadpool_limits

from sksubmod import ShortSubsetWarning, SubmodularSelector
from sksubmod._engine import routes
from sksubmod._utils import progress
from tests import naive

N = 600
ROWS = np.arange(N)
METHODS = {"shortlist": 12, "neighbors": 60}  # and a number of picks that leads to each


def blobs(n=N, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 3)) + 4 * rng.normal(size=(8, 3))[rng.integers(8, size=n)]


@pytest.fixture
def small(monkeypatch):
    """Lower the thresholds, so that both methods act on data that naive code can check."""
    monkeypatch.setattr(routes, "MAX_ROWS_ALWAYS_EXACT", 100)
    monkeypatch.setattr(routes, "MAX_SHORTLIST_PICKS", 40)
    monkeypatch.setattr(routes, "NARROW_FACTOR", 1)
    monkeypatch.setattr(routes, "MIN_GRAPH_ROWS", 0)
    monkeypatch.setattr("sksubmod._engine.shortcuts.shortlist._FEW_CANDIDATES", 50)


def both(X, n_select, params=None, **keywords):
    selector = SubmodularSelector(n_select, approximate=True, random_state=0, **params or {})
    exact = clone(selector).set_params(approximate=False)
    return selector.fit(X, **keywords), exact.fit(X, **keywords)


def random_problem(seed, size):
    rng = np.random.default_rng(seed)
    groups, params, keywords = rng.choice(4, N, p=[0.6, 0.3, 0.09, 0.01]), {}, {}
    algorithms = ["repeated_greedy", "sample_greedy", "simultaneous_greedys", "greedy", "fantom"]
    params["algorithm"], params["refine"] = algorithms[seed % 5], seed in (0, 7)
    if limits := [None, size // 3, (1, size // 2)][seed % 3]:
        params["group_limits"], keywords["group_labels"] = limits, groups
    options = {
        "costs": rng.uniform(0.2, 2, N),
        "candidates": (rng.random(N) < 0.5) | (groups == 3),
        "preselected": (rng.random(N) < 0.01) & (groups < 3),
        "relevance": rng.exponential(0.3, N),
        "sample_weight": rng.integers(0, 4, N) + (groups == 3),
    }
    keywords.update({name: value for name, value in options.items() if rng.random() < 0.4})
    if "costs" in keywords:
        params["budget"] = 0.8 * size
    if seed % 3 < 2 and rng.random() < 0.3:
        params["min_distance"] = 1.0
    return params, keywords


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("method", METHODS)
def test_any_mix_of_settings_keeps_the_limits_and_nearly_the_exact_value(small, method, seed):
    X, size = blobs(seed=seed), METHODS[method]
    params, given = random_problem(seed, size)
    fitted, exact = both(X, size, params, **given)
    picks, weights = fitted.indices_, given.get("sample_weight", np.ones(N))
    fixed = np.flatnonzero(given.get("preselected", ROWS < 0)).tolist()
    K = naive.rbf(X, fitted.gamma_) * weights
    cover, relevance = naive.facility_location(K), given.get("relevance", np.zeros(N))

    def f(S):
        return cover([*fixed, *S]) - cover(fixed) + relevance[S].sum()

    assert fitted.approximation_ == method
    assert fitted.approximation_ratio_ is None
    assert len(set(picks) - set(fixed)) == len(picks) <= size
    assert given.get("candidates", weights > 0)[picks].all()
    if "budget" in params:
        assert given["costs"][picks].sum() <= params["budget"] + 1e-9
    if limits := params.get("group_limits"):
        least, most = limits if isinstance(limits, tuple) else (0, limits)
        counts = np.bincount(given["group_labels"][picks], minlength=4)
        assert least <= counts.min() <= counts.max() <= most
    if "min_distance" in params:
        assert min(pdist(X[picks]).min(), cdist(X[picks], X[fixed]).min(initial=1)) >= 1
    assert f(picks) >= 0.95 * f(exact.indices_)
    assert fitted.objective_value_ == pytest.approx(f(picks), rel=0.01)


def awkward_data():
    X = blobs()
    coded = X.astype(np.float32)
    coded[::100, 0] = -9999
    words = np.random.default_rng(0).random((N, 90)) < 0.03 + 0.5 * (
        ROWS[:, None] % 9 == ROWS[:90] % 9
    )
    table = pd.DataFrame({"x": X[:, 0], "y": np.where(ROWS % 9, X[:, 1], np.nan)})
    return {
        "clump": (np.where(ROWS[:, None] < 450, 0, X), "rbf"),
        "copies": (np.repeat(X[:150], 4, axis=0), "rbf"),
        "one sorted column": (np.sort(X[:, :1], axis=0), "rbf"),
        "missing-value codes": (coded, "rbf"),
        "wide": (X @ np.random.default_rng(0).normal(size=(3, 100)), "rbf"),
        "cosine": (X, "cosine"),
        "laplacian": (X, "laplacian"),
        "chi2": (abs(X), "chi2"),
        "sparse": (sparse.csr_matrix(words * 1.0), "rbf"),
        "sparse cosine": (sparse.csr_matrix(words * 1.0), "cosine"),
        "sparse jaccard": (sparse.csr_matrix(words * 1.0), "jaccard"),
        "table": (table.assign(kind=np.array(list("abc"))[ROWS % 3]), "mixed"),
    }


@pytest.mark.parametrize("name", awkward_data())
@pytest.mark.parametrize("method", METHODS)
def test_awkward_data_gets_every_pick_and_nearly_the_exact_value(small, method, name):
    X, kernel = awkward_data()[name]
    fitted, exact = both(X, METHODS[method], {"kernel": kernel})
    value = fitted.transform(X).max(axis=1).sum()
    assert fitted.approximation_ == method
    assert len(set(fitted.indices_)) == METHODS[method]
    assert value >= 0.97 * exact.objective_value_
    assert fitted.objective_value_ == pytest.approx(value, rel=0.01)
    assert fitted.score(X) >= 1.2 * exact.score(X)


@pytest.mark.parametrize("size", METHODS.values())
def test_constant_data_gives_one_pick_and_a_warning(small, size):
    with pytest.warns(ShortSubsetWarning, match="Only 1 of"):
        SubmodularSelector(size, approximate=True).fit(np.ones((N, 2)))


@pytest.mark.parametrize("n_select", [12, (12, 12), 60, (60, 60)])
def test_a_budget_of_zero_holds(small, n_select):
    costs = np.column_stack([np.ones(N), ROWS % 2])
    selector = SubmodularSelector(n_select, budget=[100, 0], refine=True, approximate=True)
    assert not costs[selector.fit(blobs(), costs=costs).indices_, 1].any()


def test_gains_are_on_top_of_many_preselected_rows(small):
    X, fixed = blobs(), ROWS % 3 == 0
    fitted = SubmodularSelector(10, approximate=True).fit(X, preselected=fixed)
    f, start = naive.facility_location(naive.rbf(X)), ROWS[fixed].tolist()
    assert fitted.objective_value_ == pytest.approx(f([*start, *fitted.indices_]) - f(start))


@pytest.mark.parametrize("size", METHODS.values())
def test_very_relevant_rows_and_the_only_cheap_rows_are_found(small, size):
    X, few = blobs(), ROWS % 150 == 7
    selector = SubmodularSelector(size, approximate=True)
    assert few[selector.fit(X, relevance=1000.0 * few).indices_].sum() == 4
    selector.set_params(budget=4).fit(X, costs=np.where(few, 1, 5))
    assert sorted(selector.indices_) == ROWS[few].tolist()


def test_a_group_of_five_rows_in_a_million_is_not_lost():
    X, groups = np.random.default_rng(0).random((10**6, 2), np.float32), np.zeros(10**6, int)
    rare = np.arange(5) * 200_000 + 7
    groups[rare], X[rare] = 1, X[rare] + 5  # so far off that no sampled row speaks for them
    fitted = SubmodularSelector(4, group_limits={0: 3}).fit(X, group_labels=groups)
    assert fitted.approximation_ == "shortlist"
    assert fitted.group_counts_ == {0: 3, 1: 1}


@pytest.mark.parametrize("size", [30, 45])
def test_rows_that_the_sample_missed_make_up_a_short_subset(small, size):
    X = np.where(np.arange(6000)[:, None] < 60, blobs(6000), 0)
    fitted = SubmodularSelector(size, approximate=True, n_reference=1000).fit(X)
    assert fitted.n_reference_ < 6000
    assert len(np.unique(fitted.subset_, axis=0)) == size


def test_a_miniature_is_full_and_nearly_as_close_as_the_exact_one(small):
    X, groups = blobs(200), ROWS[:200] % 4 // 3
    params = {"objective": "mmd", "group_limits": "stratified"}
    fitted, exact = both(X, 8, params, group_labels=groups)
    K = naive.rbf(X)

    def squared_mmd(S):
        return K[np.ix_(S, S)].mean() - 2 * K[S].mean() + K.mean()

    assert (fitted.approximation_, fitted.approximation_ratio_) == ("buckets", None)
    assert fitted.group_counts_ == {0: 6, 1: 2}
    assert squared_mmd(fitted.indices_) <= 1.5 * squared_mmd(exact.indices_)


@pytest.mark.parametrize("lam", [None, 0.5])
def test_approximate_neighbours_give_nearly_the_exact_value(lam):
    fitted, exact = both(blobs(2100), 50, {"n_neighbors": 8, "lam": lam})
    assert (fitted.approximation_, fitted.approximation_ratio_) == ("neighbors", None)
    assert fitted.objective_value_ == pytest.approx(exact.objective_value_, rel=0.02)


def test_thinning_leaves_no_row_far_from_a_pick(small):
    X = blobs()
    picks = SubmodularSelector(None, min_distance=1.5, approximate=True).fit(X).indices_
    assert cdist(X, X[picks]).min(axis=1).max() < 1.5 <= pdist(X[picks]).min()


def test_an_approximate_search_certifies_nothing(small):
    with pytest.warns(UserWarning, match="no proof.*approximate=False"):
        fitted = SubmodularSelector(approximate=True, certify=True).fit(blobs())
    assert fitted.upper_bound_ is None


@pytest.mark.parametrize("params", [{}, {"approximate": True, "objective": "log_det"}])
def test_a_fit_that_takes_no_shortcut_says_so(small, params):
    fitted = SubmodularSelector(3, **params).fit(blobs())
    assert fitted.approximation_ is None
    assert fitted.approximation_ratio_ is not None


@pytest.mark.parametrize("approximate", ["auto", True])
def test_too_small_a_sample_is_named_in_a_warning(small, approximate):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        SubmodularSelector(30, n_reference=10, approximate=approximate).fit(blobs())
    assert any("ran out of reference rows" in str(each.message) for each in caught)


@pytest.mark.parametrize("size", [10, 600])
def test_the_result_is_the_same_for_one_thread_and_two(size):
    X, fits = blobs(9000).astype(np.float32), []
    for n_threads in (1, 2):
        with threadpool_limits(n_threads):
            fits.append(SubmodularSelector(size, approximate=True).fit(X))
    np.testing.assert_array_equal(fits[0].indices_, fits[1].indices_)
    np.testing.assert_array_equal(fits[0].gains_, fits[1].gains_)


STAGES = [(12, stage) for stage in ("Map", "Picks", "Neighbours", "Polish", "Gains")]
STAGES += [(60, stage) for stage in ("Map", "Neighbours", "Picks", "Gains")]


@pytest.mark.parametrize("size", METHODS.values())
def test_only_verbose_shows_a_bar_for_each_stage(small, capsys, size):
    SubmodularSelector(size, approximate=True).fit(blobs())
    assert capsys.readouterr() == ("", "")
    SubmodularSelector(size, approximate=True, verbose=1).fit(blobs())
    shown = capsys.readouterr().err
    assert all(stage in shown for own, stage in STAGES if own == size)


@pytest.mark.parametrize(("size", "stage"), STAGES)
def test_ctrl_c_in_any_stage_stops_the_fit_there(small, monkeypatch, size, stage):
    steps = []

    class Bar(progress.tqdm):
        def update(self):
            steps.append(self.desc)
            if self.desc == stage:
                signal.default_int_handler(signal.SIGINT, None)

    monkeypatch.setattr(progress, "tqdm", Bar)
    selector = SubmodularSelector(size, approximate=True, verbose=1)
    with threadpool_limits(1), pytest.raises(KeyboardInterrupt):
        selector.fit(blobs())
    assert steps.index(stage) == len(steps) - 1
    assert not hasattr(selector, "indices_")


@pytest.mark.parametrize("kernel", ["cosine", "rbf"])
def test_the_shortlist_finds_the_central_rows_of_text(kernel):
    """Most of a document's length is in rare words, which the map leaves out."""
    rng, n, n_words = np.random.default_rng(0), 3000, 4000
    zipf = 1 / np.arange(10, n_words + 10)
    words = rng.choice(n_words, (n, 40), p=zipf / zipf.sum())
    words[:, 20:] = (words[:, 20:] + 400 * rng.integers(1, 9, (n, 1))) % n_words
    counts = sparse.csr_matrix((np.ones(words.size), (np.arange(n).repeat(40), words.ravel())))
    X = TfidfTransformer().fit_transform(counts)
    fitted, exact = both(X, 12, {"kernel": kernel})
    K = (X @ X.T).toarray() if kernel == "cosine" else rbf_kernel(X, gamma=exact.gamma_)
    ours, best, random = (
        K[picks].max(axis=0).sum() for picks in (fitted.indices_, exact.indices_, np.arange(12))
    )
    assert fitted.approximation_ == "shortlist"
    assert ours - random >= 0.97 * (best - random)
