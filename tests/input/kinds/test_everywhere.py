"""The kinds of column in new rows, pickles, batches, Dask, the wrappers and searches."""

import pickle
import pickletools
from datetime import timedelta

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sksubmod import (
    SubmodularFeatureSelector,
    SubmodularSampler,
    SubmodularSelector,
    SubsetEstimator,
)
from sksubmod.distributed import select
from tests import naive
from tests.input.kinds.tables import SHOP_KINDS, letter_counts, shops

S = SubmodularSelector
N = 60
TABLE = shops(N)
Y = np.arange(N) % 2
PLACE = ("lat", "lon")

USES = {
    "raw table": (S(5), TABLE[["level", "price", "day"]]),
    "every kind": (S(5, column_kinds=SHOP_KINDS), TABLE),
    "texts": (S(5), TABLE["review"]),
    "texts and a model": (S(5, column_kinds={"review": letter_counts}), TABLE["review"]),
    "one column of prose": (S(5), TABLE[["review"]]),
    "kilometres": (S(5, min_distance={PLACE: 40}), TABLE[["lat", "lon", "price"]]),
    "units": (S(5, min_distance={"price": 15}), TABLE[["lat", "price"]]),
    "days": (S(5, min_distance={"day": timedelta(days=50)}), TABLE[["lat", "day"]]),
}


@pytest.fixture(params=USES)
def use(request):
    """An unfitted selector, its X, and a selector that was fitted on that."""
    selector, X = USES[request.param]
    return clone(selector), X, clone(selector).fit(X)


@pytest.fixture(autouse=True)
def _local_scheduler():
    with dask.config.set(scheduler="sync"):
        yield


def test_new_rows_are_read_as_in_fit_from_either_library(use):
    _, X, fitted = use
    similarities = fitted.transform(X)
    assert fitted.predict(fitted.subset_).tolist() == list(range(5))
    np.testing.assert_array_equal(fitted.predict(X), similarities.argmax(axis=1))
    np.testing.assert_allclose(fitted.transform(pl.from_pandas(X[7:9])), similarities[7:9], 1e-5)
    assert fitted.get_weights(X).sum() == N
    assert fitted.set_params(output="rows").transform(X).equals(X.iloc[fitted.indices_])


def test_a_pickle_holds_no_private_class(use):
    selector, X, fitted = use
    for each in (fitted, selector.partial_fit(X)):
        stored = pickle.dumps(each, protocol=2)
        names = {name for code, name, _ in pickletools.genops(stored) if code.name == "GLOBAL"}
        own = {name.split()[1] for name in names if name.startswith("sksubmod")}
        assert own <= {"SubmodularSelector", "Run"}
        np.testing.assert_array_equal(pickle.loads(stored).transform(X), each.transform(X))


def test_batches_that_all_stay_in_the_pool_give_the_picks_of_one_fit(use):
    selector, X, fitted = use
    for batch in (X[:20], X[20:21], X[21:]):
        selector = pickle.loads(pickle.dumps(selector.partial_fit(batch)))
    assert selector.indices_.tolist() == fitted.indices_.tolist()
    assert selector.kernel_ == fitted.kernel_
    assert np.shape(selector.subset_) == np.shape(fitted.subset_)
    np.testing.assert_allclose(selector.transform(X), fitted.transform(X), atol=1e-5)


def test_dask_covers_as_well_as_one_fit(use):
    selector, X, fitted = use
    if X.ndim == 1:
        with pytest.raises(TypeError, match=r"Series.*to_frame.*'cosine'.*column_kinds"):
            select(selector, dd.from_pandas(X, 3))
        X = X.to_frame()
        selector.set_params(kernel="cosine", column_kinds=selector.column_kinds or {0: "text"})
    spread = select(selector, dd.from_pandas(X, 3))
    assert spread.kernel_ == fitted.kernel_
    assert spread.transform(X).max(axis=1).sum() > 0.98 * fitted.objective_value_
    assert spread.subset_.values.tolist() == X.iloc[spread.indices_].values.tolist()


@pytest.mark.filterwarnings("ignore:.*are gathered in one process")
@pytest.mark.parametrize("n_select", [8, None])
@pytest.mark.parametrize("objective", ["linear", "facility_location"])
@pytest.mark.parametrize("way", ["dask", "batches"])
def test_places_stay_apart_in_dask_and_in_a_small_pool(way, objective, n_select):
    X = TABLE[["lat", "lon", "price"]].copy()
    X.loc[[3, 50], "lat"] = np.nan
    selector = S(n_select, objective=objective, min_distance={PLACE: 30}, n_reference=20)
    if way == "batches" and n_select is None:
        with pytest.raises((AttributeError, ValueError)) as refusal:
            selector.partial_fit(X)
        assert "n_select" in f"{refusal.value} {refusal.value.__cause__}"
        return

    def fit():
        if way == "dask":
            return select(selector, dd.from_pandas(X, 3))
        return selector.partial_fit(X[:30]).partial_fit(X[30:])

    with pytest.warns(UserWarning, match="have a gap in|are gathered") as warned:
        picks = fit().indices_
    assert "have a gap in" in str(warned[0].message)
    too_close = (naive.haversine(X["lat"], X["lon"]) < 30) & ~np.eye(N, dtype=bool)
    assert not too_close[np.ix_(picks, picks)].any()
    if n_select is None:
        assert np.delete(too_close[:, picks].any(axis=1), picks).all()
    else:
        assert len(picks) == n_select


def test_the_wrappers_take_the_same_rows(use):
    selector, X, fitted = use
    rows, labels = SubmodularSampler(selector).fit_resample(X, Y)
    assert sorted(rows.index) == sorted(fitted.indices_)
    np.testing.assert_array_equal(labels, Y[rows.index])
    model = SubsetEstimator(selector, DummyClassifier(), weighted=True).fit(X, Y)
    assert model.selector_.indices_.tolist() == fitted.indices_.tolist()
    assert len(model.predict(X)) == N


def test_a_model_of_text_is_trained_on_picked_texts():
    texts = TABLE["review"].tolist()
    y = np.array(["tea" in text for text in texts])
    model = make_pipeline(TfidfVectorizer(), LogisticRegression(C=100))
    trained = SubsetEstimator(S(20, class_limits=10), model).fit(texts, y)
    picks = trained.selector_.indices_
    expected = clone(model).fit([texts[row] for row in picks], y[picks])
    np.testing.assert_allclose(trained.predict_proba(texts), expected.predict_proba(texts), 1e-4)


def test_a_search_prefers_more_picks(use):
    selector, X, _ = use
    search = GridSearchCV(selector, {"n_select": [1, 4]}, cv=2, error_score="raise").fit(X)
    assert search.best_params_ == {"n_select": 4}


def test_a_search_can_try_kinds_and_distances():
    grid = {"column_kinds": [None, {PLACE: "place"}], "min_distance": [None, {"price": 5}]}
    pipeline = make_pipeline(S(5), LogisticRegression())
    grid = {f"submodularselector__{name}": values for name, values in grid.items()}
    X = TABLE[["lat", "lon", "price", "level"]]
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise", scoring="neg_log_loss")
    assert len(set(search.fit(X, Y).cv_results_["mean_test_score"])) > 2


@pytest.mark.parametrize(
    "params",
    [{"column_kinds": {0: "label"}}, {"min_distance": {0: 0.1}}, {"column_weights": {0: 2}}],
)
def test_the_feature_selector_refuses_settings_by_column(params):
    X = pd.DataFrame(np.random.default_rng(0).random((9, 5)))
    with pytest.raises(ValueError, match=next(iter(params))):
        SubmodularFeatureSelector(S(2, **params)).fit(X)


def test_a_stream_goes_on_when_a_batch_has_the_first_gap_or_no_text():
    numbers = TABLE[["lat", "lon"]].assign(lon=np.where(np.arange(N) == 30, np.nan, Y))
    selector = S(3).partial_fit(numbers[:20]).partial_fit(numbers[20:40]).partial_fit(numbers[40:])
    assert selector.indices_.tolist() == S(3).fit(numbers).indices_.tolist()

    texts = [*TABLE["review"][:20], None, None]
    selector = S(3).partial_fit(texts[:20]).partial_fit(texts[20:])
    assert selector.indices_.tolist() == S(3).fit(texts).indices_.tolist()
