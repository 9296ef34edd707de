import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from sksubmod import SubmodularSelector
from sksubmod._engine import routes
from sksubmod.distributed import _partitions, select
from tests import naive

N = 900
ROWS = np.arange(N)


@pytest.fixture(autouse=True)
def _local_scheduler():
    with dask.config.set(scheduler="sync"):
        yield


@pytest.fixture
def regions(monkeypatch):
    """Let over 40 picks of these few rows be made region by region."""
    monkeypatch.setattr(routes, "MAX_ROWS_ALWAYS_EXACT", 100)
    monkeypatch.setattr(routes, "MAX_SHORTLIST_PICKS", 40)
    monkeypatch.setattr(routes, "MAX_ROWS_PER_REGION", 300)


@pytest.fixture(scope="module")
def X():
    X = np.random.default_rng(0).normal(size=(N, 2))
    return X[X[:, 0].argsort()]


@pytest.fixture(scope="module")
def table(X, tmp_path_factory):
    """Each file has an index from 0, and the rare site is in the last alone."""
    frame = pd.DataFrame({"x": X[:, 0], "y": X[:, 1], "gaps": np.where(ROWS % 7, X[:, 1], np.nan)})
    frame["kind"] = np.array(list("abc"))[ROWS % 3]
    frame["site"] = np.where(ROWS >= N - 5, "rare", np.where(ROWS % 2, "east", "west"))
    folder = tmp_path_factory.mktemp("table")
    for number, part in enumerate(np.split(ROWS, [200, 200, 600])):
        frame.iloc[part].to_parquet(folder / f"{number}.parquet", index=False)
    return dd.read_parquet(folder)


def spread(X, n_select, params=None, **keywords):
    selector = SubmodularSelector(n_select, approximate=True, **params or {})
    return select(selector, da.from_array(X, (250, -1)), **keywords)


@pytest.mark.parametrize("limits", [4, (2, None), "equal"])
@pytest.mark.parametrize(
    ("kernel", "columns"), [("rbf", ["x", "y"]), ("mixed", ["x", "gaps", "kind"])]
)
def test_parquet_files_keep_the_quotas_and_the_value_of_one_fit(table, kernel, columns, limits):
    table = table[[*columns, "site"]]
    selector = SubmodularSelector(12, kernel=kernel, group_by="site", group_limits=limits)
    fitted, frame = select(selector, table), table.compute()
    whole = clone(selector).fit(frame)
    assert fitted.group_counts_ == fitted.subset_["site"].value_counts().to_dict()
    assert fitted.group_counts_["rare"] == whole.group_counts_["rare"]
    assert fitted.transform(frame).max(axis=1).sum() >= 0.98 * whole.objective_value_
    assert fitted.approximation_ratio_ is None
    pd.testing.assert_frame_equal(fitted.subset_, frame.iloc[fitted.indices_])


def test_a_large_share_of_parquet_files_keeps_its_quotas(regions, table):
    limits = {"rare": (5, 5), "east": (0, 50)}
    selector = SubmodularSelector(150, kernel="mixed", group_by="site", group_limits=limits)
    fitted = select(selector.set_params(approximate=True), table)
    assert fitted.subset_["site"].value_counts().to_dict() == {"west": 95, "east": 50, "rare": 5}
    pd.testing.assert_frame_equal(fitted.subset_, table.compute().iloc[fitted.indices_])


def test_text_is_refused_without_the_mixed_kernel(table):
    with pytest.raises(ValueError, match="mixed"):
        select(SubmodularSelector(3, kernel="rbf"), table[["x", "kind"]])


def test_a_shortlist_from_sorted_partitions_nearly_matches_exact_greedy(regions, X):
    fitted, f = spread(X, 12, {"n_reference": 700}), naive.facility_location(naive.rbf(X))
    assert (fitted.approximation_, fitted.approximation_ratio_) == ("shortlist", None)
    assert f(fitted.indices_) >= 0.99 * SubmodularSelector(12).fit(X).objective_value_


@pytest.mark.parametrize(
    ("params", "keywords"),
    [
        ({}, {}),
        ({}, {"sample_weight": ROWS % 4}),
        ({}, {"candidates": ROWS % 3 == 0, "preselected": ROWS % 50 == 1}),
        ({"budget": 40}, {"costs": np.where(ROWS % 4, 1, 0.2)}),
        ({"budget": [500, 0]}, {"costs": np.column_stack([np.ones(N), ROWS % 4])}),
    ],
)
def test_regions_keep_the_limits_and_nearly_match_exact_greedy(regions, X, params, keywords):
    fitted = spread(X, 150, params, **keywords)
    exact = SubmodularSelector(150, **params).fit(X, **keywords)
    picks, fixed = fitted.indices_, ROWS[keywords.get("preselected", ROWS < 0)].tolist()
    weights = keywords.get("sample_weight", np.ones(N))
    f = naive.facility_location(naive.rbf(X, exact.gamma_) * weights)
    assert (fitted.approximation_, fitted.approximation_ratio_) == ("neighbors", None)
    assert len(set(picks) - set(fixed)) >= 0.9 * len(exact.indices_)
    assert keywords.get("candidates", weights > 0)[picks].all()
    assert f([*fixed, *picks]) >= 0.99 * f([*fixed, *exact.indices_])
    if params:
        assert np.all(keywords["costs"][picks].sum(axis=0) <= np.add(params["budget"], 1e-9))
    np.testing.assert_array_equal(fitted.subset_, X[picks])


def test_relevant_rows_that_crowd_one_region_are_all_picked(regions, X):
    relevant = np.argsort(np.linalg.norm(X - 2, axis=1))[:100]
    fitted = spread(X, 100, relevance=1000.0 * np.isin(ROWS, relevant))
    assert set(fitted.indices_) == set(relevant)


def test_regions_give_the_same_result_on_threads(regions, X):
    expected = spread(X, 100).indices_
    with dask.config.set(scheduler="threads", num_workers=2):
        np.testing.assert_array_equal(spread(X, 100).indices_, expected)


@pytest.mark.parametrize("params", [{"refine": True}, {"min_distance": 0.1}])
def test_what_regions_cannot_do_is_refused_by_name(regions, X, params):
    with pytest.raises(ValueError, match=next(iter(params))):
        spread(X, 100, params)


@pytest.mark.parametrize(("size", "stage"), [(5, "Partitions"), (100, "Regions")])
def test_verbose_shows_each_pass(regions, X, capsys, size, stage):
    spread(X, size, {"verbose": 1})
    shown = capsys.readouterr().err
    assert "Survey" in shown
    assert stage in shown


def test_ctrl_c_stops_a_pass_at_that_partition(X, monkeypatch):
    visits = []

    def interrupt(block):
        visits.append(block)
        raise KeyboardInterrupt

    monkeypatch.setattr(_partitions, "fingerprint", interrupt)
    with pytest.raises(KeyboardInterrupt):
        spread(X, 5)
    assert len(visits) == 1
