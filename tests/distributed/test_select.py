import os
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config
from scipy import sparse
from sklearn.base import clone

from sksubmod import SubmodularSelector
from sksubmod.distributed import select
from sksubmod.objectives import SetFunction
from tests import naive
from tests.problems import inverse_distance

WORKER_BYTES = 600e6

# Some tests ask for a local scheduler while the module's client is open, which older Dask notes.
on_a_local_scheduler = pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler")


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=WORKER_BYTES,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("lam", [None, 1, "balanced"])
def test_sorted_partitions_keep_the_limits_and_98_percent_of_the_value(client, digits, lam):
    order = np.argsort(digits[1], kind="stable")
    X, y = digits[0][order], digits[1][order]
    selector = SubmodularSelector(60, lam=lam, group_limits=7, n_reference=1000)
    spread = select(selector, da.from_array(X, (200, 20)), group_labels=da.from_array(y, 500))
    whole = clone(selector).fit(X, group_labels=y)
    K, picks = naive.rbf(X), spread.indices_.tolist()
    f = naive.facility_location(K) if lam is None else naive.graph_cut(K, whole.lam_)

    assert f(picks) >= 0.98 * f(whole.indices_.tolist())
    assert spread.group_counts_ == dict(enumerate(np.bincount(y[picks], minlength=10)))
    assert max(spread.group_counts_.values()) <= 7
    assert spread.approximation_ratio_ is None
    np.testing.assert_array_equal(spread.subset_, X[picks])
    np.testing.assert_allclose(spread.transform(X), K[:, picks])


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix])
def test_every_keyword_follows_its_row(client, digits, store):
    (X, y), rows = digits, np.arange(1797)
    keywords = {"costs": 1 + rows % 3, "candidates": rows > 900, "preselected": rows % 200 == 1}
    keywords["relevance"] = 1000 * (rows == 1500)
    selector = SubmodularSelector(9, class_limits=1, budget=12, n_reference=300, refine=True)
    chunks = da.from_array(X, ((600, 0, 600, 597), 64)).map_blocks(store)
    picks = select(selector, chunks, y, **keywords).indices_
    assert 1500 in picks
    assert (keywords["candidates"] & ~keywords["preselected"])[picks].all()
    assert keywords["costs"][picks].sum() <= 12
    assert len(set(y[picks])) == len(picks)


def test_an_array_larger_than_a_worker(client):
    X = da.random.default_rng(0).random((400_000, 400), chunks=(5000, 400))
    assert X.nbytes > 2 * WORKER_BYTES
    selector = SubmodularSelector(6, lam=1, kernel="cosine", group_limits=2, n_reference=200)
    fitted = select(selector, X, group_labels=np.arange(400_000) // 150_000)
    assert sorted(fitted.indices_ // 150_000) == [0, 0, 1, 1, 2, 2]
    np.testing.assert_array_equal(fitted.subset_, X[fitted.indices_].compute())


def test_restarts_run_on_joblibs_dask_backend(client, few_digits):
    selector = SubmodularSelector(algorithm="sample_greedy", random_state=0, n_jobs=2)
    with parallel_config(backend="dask"):
        on_dask = clone(selector).fit(few_digits[0])
    assert on_dask.runs_ == selector.fit(few_digits[0]).runs_


def test_the_loss_of_a_worker_changes_nothing(client, few_digits, tmp_path):
    fuse, parent = tmp_path / "fuse", os.getpid()

    def kernel(A, B):
        if os.getpid() != parent:
            try:
                Path(fuse).unlink()
                os._exit(1)
            except FileNotFoundError:
                pass
        return inverse_distance(A, B)

    selector = SubmodularSelector(kernel=kernel, n_reference=100)
    X = da.from_array(few_digits[0], (50, 64))
    expected = select(selector, X).indices_.tolist()
    fuse.touch()
    assert select(selector, X).indices_.tolist() == expected
    assert not fuse.exists()
    client.wait_for_workers(2, timeout=60)


@pytest.mark.parametrize(
    ("params", "X", "message"),
    [
        ({}, np.eye(3), "Dask array.*selector.fit"),
        ({"kernel": "precomputed"}, da.eye(3), "one place"),
        ({"certify": True}, da.eye(3), "one place"),
        ({}, da.full((3, 3), np.nan), "NaN"),
    ],
)
def test_what_cannot_be_distributed_is_explained(params, X, message):
    with pytest.raises((TypeError, ValueError), match=message):
        select(SubmodularSelector(**params), X)


def test_restarts_on_joblibs_dask_backend_survive_the_loss_of_a_worker(client, tmp_path):
    fuse, parent = tmp_path / "fuse", os.getpid()

    def f(S):
        if os.getpid() != parent:
            try:
                Path(fuse).unlink()
                os._exit(1)
            except FileNotFoundError:
                pass
        return sum(S) ** 0.5

    X = np.zeros((30, 1))
    selector = SubmodularSelector(
        4, objective=lambda X, _: SetFunction(len(X), f), algorithm="sample_greedy", random_state=0
    )
    fuse.touch()
    with parallel_config(backend="dask"):
        on_dask = clone(selector).set_params(n_jobs=2).fit(X)
    assert not fuse.exists()
    assert on_dask.runs_ == selector.fit(X).runs_


@pytest.fixture
def merged():
    """Rows whose site can be told from their first column."""
    rows = pd.DataFrame({"key": np.arange(200) % 40, "x": np.random.default_rng(0).random(200)})
    sites = pd.DataFrame({"key": np.arange(40), "site": np.arange(40) % 8})
    with dask.config.set(scheduler="threads", dataframe__shuffle__method="disk"):
        yield dd.from_pandas(rows, 3).merge(dd.from_pandas(sites, 3), on="key", broadcast=False)


@pytest.mark.parametrize("fit", [select, SubmodularSelector.fit])
@on_a_local_scheduler
def test_the_rows_of_a_merge_must_be_persisted_and_then_keep_the_limits(merged, fit):
    def picked_sites(frame):
        selector = SubmodularSelector(8, group_limits=1)
        fitted = fit(selector, frame[["key", "x"]].values, group_labels=frame["site"])
        return sorted(fitted.subset_[:, 0] % 8)

    with pytest.raises(ValueError, match="persist"):
        picked_sites(merged)
    assert picked_sites(merged.persist()) == list(range(8))


@on_a_local_scheduler
def test_rows_that_change_at_each_compute_are_refused():
    X = da.zeros((40, 2), chunks=(20, 2)).map_blocks(
        lambda block: np.random.default_rng().random(block.shape)
    )
    with dask.config.set(scheduler="sync"), pytest.raises(ValueError, match="persist"):
        select(SubmodularSelector(3), X)


def test_swapped_arguments_are_explained():
    with pytest.raises(TypeError, match=r"Call select\(selector, X\)"):
        select(da.ones((4, 2)), SubmodularSelector())
