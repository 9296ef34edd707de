"""Near-duplicates, against a loop over all the distances."""

from contextlib import nullcontext

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import EfficiencyWarning

from sksubmod import SubmodularSelector
from sksubmod.distributed import select

S = SubmodularSelector


def one_by_one(distances, least, order, fixed=()):
    kept = list(fixed)
    for row in order:
        if row not in fixed and not (distances[row, kept] < least).any():
            kept.append(row)
    return kept[len(fixed) :]


def assert_matched(selector, distances, least, fixed=()):
    members, of = [*fixed, *selector.indices_], selector.duplicate_of_
    assert (of[members] == -1).all()
    assert np.isnan(selector.duplicate_distance_[members]).all()
    dropped = np.flatnonzero(of >= 0)
    assert np.isin(of[dropped], members).all()
    assert (
        len(dropped)
        == np.setdiff1d(np.flatnonzero((distances[:, members] < least).any(axis=1)), members).size
    )
    np.testing.assert_allclose(
        selector.duplicate_distance_[dropped], distances[dropped, of[dropped]], atol=1e-6
    )
    assert (selector.duplicate_distance_[dropped] < least).all()


def rows_with_copies(rng, n, width):
    X = rng.normal(size=(n // 3, 4)) @ rng.normal(size=(4, width))
    X = X[rng.integers(len(X), size=n)] + rng.normal(size=(n, width)) * rng.choice(
        [0, 0.02, 0.3], (n, 1)
    )
    X[rng.random(n) < rng.choice([0, 0.5])] = X[0]
    return X


@pytest.mark.filterwarnings("ignore:.*are all zeros")
@pytest.mark.parametrize("seed", range(48))
def test_the_same_rows_stay_as_one_by_one(seed):
    rng = np.random.default_rng(seed)
    kernel, width = ["rbf", "cosine", "jaccard"][seed % 3], [2, 20, 70, 600][seed // 3 % 4]
    X = rows_with_copies(rng, n := int(rng.choice([90, 1300])), width)
    if kernel == "jaccard":
        X = (X > 0.5) * 1.0
    else:
        X = (X + (kernel == "rbf") * rng.choice([0, 1e3])).astype(rng.choice(["f4", "f8"]))
    if empty := kernel == "cosine" and seed % 2:
        X[3:6] = 0
    distances = np.nan_to_num(cdist(X, X, {"rbf": "euclidean"}.get(kernel, kernel)), nan=1)
    if empty:
        distances[3:6, 3:6] = 0
    least = (
        float(np.quantile(distances[distances > 1e-6], rng.choice([0.001, 0.02, 0.6]))) * 0.99991
    )
    scores = rng.random(n) + 0.1 if rng.random() < 0.5 else None
    fixed = rng.random(n) < rng.choice([0, 0.3])
    selector = S(None, objective="linear", kernel=kernel, min_distance=least)
    selector.fit(
        sparse.csr_matrix(X) if rng.random() < 0.3 else X, relevance=scores, preselected=fixed
    )
    order, fixed = (
        range(n) if scores is None else np.argsort(-scores),
        np.flatnonzero(fixed).tolist(),
    )
    assert selector.indices_.tolist() == one_by_one(distances, least, order, fixed)
    assert_matched(selector, distances, least, fixed)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"approximate": True},
        {"objective": "max_min"},
        {"objective": "linear", "algorithm": "sample_greedy", "random_state": 0},
        {"objective": "linear", "group_limits": 30},
    ],
)
def test_any_search_says_what_bars_each_row(settings):
    X = rows_with_copies(
        np.random.default_rng(1), n := 2400 if "approximate" in settings else 300, 3
    )
    keywords = {"group_labels": np.arange(n) % 2} if "group_limits" in settings else {}
    selector = S(None, min_distance=0.1, **settings).fit(
        X, preselected=np.arange(n) < 9, **keywords
    )
    assert_matched(selector, distances := cdist(X, X), 0.1, range(9))
    among = distances[np.ix_(selector.indices_, selector.indices_)]
    assert (among + np.eye(len(among)) >= 0.1).all()


def test_they_are_set_only_where_the_distance_decides_the_size():
    X = rows_with_copies(np.random.default_rng(0), 60, 3)
    selector = S(None, min_distance=0.1).fit(X)
    assert hasattr(selector, "duplicate_of_")
    assert not hasattr(selector.set_params(n_select=3).fit(X), "duplicate_of_")


def test_a_raw_table_keeps_the_first_copy():
    table = pd.DataFrame({"town": list("abab") * 300, "age": np.arange(1200) % 8})
    selector = S(None, objective="linear", kernel="mixed", min_distance=1e-6).fit(table)
    assert selector.indices_.tolist() == list(range(8))
    assert selector.duplicate_of_[8:].tolist() == (np.arange(8, 1200) % 8).tolist()


@pytest.mark.parametrize(
    "keyword", ["", "zeros", "relevance", "preselected", "required", "candidates"]
)
@pytest.mark.parametrize("objective", ["linear", "auto"])
def test_dask_keeps_the_rows_that_one_machine_does(objective, keyword):
    rng = np.random.default_rng(2)
    X = rows_with_copies(rng, 900, 5)
    values = {"relevance": rng.random(900) + 1, "required": np.arange(900) == 500}
    keywords = {keyword: values.get(keyword, rng.random(900) < 0.4)} if keyword else {}
    keywords = {"relevance": rng.integers(3, size=900) * 1.0} if keyword == "zeros" else keywords
    selector = S(None, objective=objective, min_distance=0.3)
    is_gathered = objective == "auto" or keyword == "zeros"
    with pytest.warns(EfficiencyWarning, match="gathered") if is_gathered else nullcontext():
        spread = select(selector, da.from_array(X, (200, -1)), **keywords)
    selector = clone(selector).fit(X, **keywords)
    assert spread.indices_.tolist() == selector.indices_.tolist()
    np.testing.assert_array_equal(spread.subset_, selector.subset_)
    held = np.flatnonzero(keywords.get("preselected", []))
    assert_matched(spread, cdist(X, X), 0.3, held)


@pytest.mark.parametrize("least", [0.05, 0.4])
@pytest.mark.parametrize(
    "settings",
    [{}, {"refine": True}, {"objective": "mmd"}, {"approximate": True}, {"objective": "log_det"}],
)
def test_picks_keep_their_distance_from_many_preselected_rows(settings, least):
    X, held = np.random.default_rng(0).normal(size=(3000, 3)), np.arange(3000) < 600
    picks = S(15, min_distance=least, **settings).fit(X, preselected=held).subset_
    assert len(picks) == 15
    assert cdist(picks, X[held]).min() >= least
