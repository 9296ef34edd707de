"""The shortcuts, where picks and preselected rows are dense in one place and sparse in another."""

from functools import cache

import dask.array as da
import numpy as np
import pytest
from sklearn.datasets import make_blobs
from sklearn.metrics.pairwise import rbf_kernel

from sksubmod import SubmodularSelector
from sksubmod.distributed import select

X = make_blobs(4000, 6, centers=20, random_state=0)[0]
LOW = X[:, 0] < np.median(X[:, 0])
CASES = {
    "preselected": ({"n_select": 20}, {"preselected": LOW}),
    "limits": ({"n_select": 1010, "group_limits": {True: 1000, False: 10}}, {"group_labels": LOW}),
}


def value(name, picks):
    def cover(rows):
        return rbf_kernel(X, X[rows], gamma=2 / X.var(axis=0).sum()).max(axis=1)

    return (cover(picks) - (cover(LOW) if name == "preselected" else 0)).clip(0).sum()


@cache
def random_and_exact(name):
    params, keywords = CASES[name]
    rng, exact = np.random.default_rng(0), SubmodularSelector(**params).fit(X, **keywords).indices_
    sides = [(np.flatnonzero(side), np.count_nonzero(side[exact])) for side in (LOW, ~LOW)]
    random = np.concatenate([rng.choice(rows, count, replace=False) for rows, count in sides])
    return value(name, random), value(name, exact)


def in_memory(selector, keywords):
    return selector.fit(X, **keywords)


def in_batches(selector, keywords):
    for part in np.split(np.arange(4000), 2):
        selector.partial_fit(X[part], **{name: given[part] for name, given in keywords.items()})
    return selector


def on_dask(selector, keywords):
    return select(selector, da.from_array(X, chunks=(1000, 6)), **keywords)


@pytest.mark.parametrize("fit", [in_memory, in_batches, on_dask])
@pytest.mark.parametrize("name", CASES)
def test_the_lead_over_random_rows_is_kept_and_the_value_is_true(name, fit):
    params, keywords = CASES[name]
    selector = fit(SubmodularSelector(**params, approximate=True), keywords)
    (random, exact), ours = random_and_exact(name), value(name, selector.indices_)
    assert selector.approximation_
    assert ours - random >= 0.95 * (exact - random)
    assert selector.objective_value_ == pytest.approx(ours, rel=0.005)


def test_regions_share_out_the_picks_by_the_limits(monkeypatch):
    monkeypatch.setattr("sksubmod._engine.routes.MAX_ROWS_PER_REGION", 1000)
    params, keywords = CASES["limits"]
    selector = on_dask(SubmodularSelector(**params, approximate=True), keywords)
    (random, exact), ours = random_and_exact("limits"), value("limits", selector.indices_)
    assert selector.group_counts_ == {False: 10, True: 1000}
    assert ours - random >= 0.85 * (exact - random)
    assert selector.objective_value_ == pytest.approx(ours, rel=0.005)


def test_preselected_rows_take_no_place_in_the_sample_of_a_stream():
    selector = in_batches(SubmodularSelector(20, n_reference=2000), {"preselected": LOW})
    assert selector.objective_value_ == pytest.approx(value("preselected", selector.indices_))


@pytest.mark.parametrize("fit", [in_memory, on_dask])
def test_the_value_is_true_where_only_the_reference_is_sampled(monkeypatch, fit):
    monkeypatch.setattr("sksubmod._engine.routes.MAX_EXACT_ROWS", 500)
    selector = fit(SubmodularSelector(20, approximate=False), {"preselected": LOW})
    assert selector.n_reference_ == 500
    assert selector.objective_value_ == pytest.approx(value("preselected", selector.indices_))
