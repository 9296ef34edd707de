"""Shares as limits, and required rows."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest

from sksubmod import SubmodularSelector
from sksubmod.distributed import select
from tests import naive
from tests.jobs import points

S = SubmodularSelector
RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {"sex": RNG.choice(["F", "M"], 300, p=[0.2, 0.8]), "age": RNG.normal(size=300)}
)
PEOPLE["region"] = RNG.choice(["north", "south", "west"], 300)


def counts(limits, size=40, column="sex"):
    return S(size, kernel="mixed", group_by=column, group_limits=limits).fit(PEOPLE).group_counts_


def test_a_panel_matches_the_population_and_replaces_those_who_drop_out():
    regions = pd.Series(["north"] * 5 + ["south"] * 3 + ["west"] * 2).value_counts(normalize=True)
    census = {"sex": {"F": 0.51, "M": 0.49}, "region": regions}
    panel = S(40, kernel="mixed", group_by=["sex", "region"], group_limits=census).fit(PEOPLE)
    gone = np.isin(np.arange(300), panel.indices_[:3])
    stayers = panel.get_support() & ~gone
    panel.fit(PEOPLE, required=stayers, candidates=~gone)
    assert panel.indices_[:37].tolist() == np.flatnonzero(stayers).tolist()
    assert not gone[panel.indices_].any()
    assert panel.subset_["region"].value_counts().to_dict() == {"north": 20, "south": 12, "west": 8}
    assert panel.group_counts_["sex"]["F"] in (20, 21)


def test_shares_that_are_the_whole_leave_other_groups_nothing():
    assert counts({"north": 0.33, "south": 0.66}, 10, "region")["west"] == 0
    assert counts({"F": 1.0, "M": 0.0}) == {"F": 40, "M": 0}


def test_one_alone_is_one_row():
    assert counts(1.0) == {"F": 1, "M": 1}
    assert counts({"F": 1.0, "M": 2.0}) == {"F": 1, "M": 2}
    assert counts({"F": (0.9, 1.0)})["F"] >= 36


def test_a_group_that_the_pool_lacks_bends():
    with (
        pytest.warns(UserWarning, match="no row has"),
        pytest.warns(UserWarning, match="'X' may get 0"),
    ):
        assert sum(counts({"F": 0.45, "M": 0.45, "X": 0.1}).values()) == 40


def test_percentages_warn_and_both_remedies_work():
    with pytest.warns(UserWarning, match="like percentages.*divide them by 100"):
        counts({"F": 51, "M": 49})
    counts({"F": (None, 51), "M": (None, 49)})
    counts({"F": 51, "M": 49}, 100)


@pytest.mark.parametrize(
    ("limits", "size", "message"),
    [
        ({"F": 0.6, "M": 0.6}, 40, r"add up to 1\.2"),
        ({"F": 0.5}, None, "set n_select"),
        ({"F": 0.5}, (5, 9), "one number"),
        ((0.6, 0.4), 40, "Swap"),
        ({"F": 51.5, "M": 48.5}, 100, "Divide a percentage"),
        ({"f": 0.5, "m": 0.5}, 40, "and none for 'F'"),
    ],
)
def test_bad_shares_are_explained(limits, size, message):
    with pytest.raises(ValueError, match=message):
        counts(limits, size)


def test_if_group_by_names_every_column_the_rows_are_compared_on_those():
    table, limits = PEOPLE[["sex", "region"]], {"sex": "equal"}
    selector = S(6, kernel="mixed", group_by=["sex", "region"], group_limits=limits)
    assert len(selector.fit(table).subset_.drop_duplicates()) == 6
    with pytest.warns(UserWarning, match=r"leaves out the columns \['name'\]"):
        selector.fit(table := table.assign(name=[f"p{i}" for i in range(300)]))
    assert selector.score(table) == 0


@pytest.mark.parametrize(
    ("params", "keywords", "message"),
    [
        ({"n_select": 2}, {}, "n_select allows 2 and they are 3"),
        ({"group_limits": 2}, {"group_labels": ["a"] * 9}, "group 'a' allows 2 and they are 3"),
        ({"budget": 5}, {"costs": [2] * 9}, "the budget is 5 and they cost 6"),
        ({"min_distance": 99}, {}, "within min_distance=99"),
        ({}, {"preselected": np.arange(9) == 2}, "Row 2 is both"),
        ({"group_limits": (4, None)}, {"group_labels": [0] * 3 + [1] * 6}, "allow 3 for group 0"),
    ],
)
def test_required_rows_that_break_a_limit_are_refused_by_its_name(params, keywords, message):
    with pytest.raises(ValueError, match=message):
        S(**params).fit(points(9), required=np.arange(9) < 3, **keywords)


@pytest.mark.parametrize("n_required", [5, 60])
@pytest.mark.parametrize("way", ["memory", "batches", "dask", "regions"])
@pytest.mark.parametrize("objective", ["auto", "mmd"])
def test_required_rows_go_through_shortcuts_batches_and_dask(
    monkeypatch, objective, way, n_required
):
    monkeypatch.setattr("sksubmod._engine.routes.MAX_ROWS_ALWAYS_EXACT", 100)
    X, required = points(600), np.zeros(600, dtype=bool)
    required[::10][:n_required] = True
    selector = S(60, objective=objective, approximate=True)
    if way == "regions":
        monkeypatch.setattr("sksubmod._engine.routes.MAX_SHORTLIST_PICKS", 10)
        monkeypatch.setattr("sksubmod._engine.routes.MAX_ROWS_PER_REGION", 100)
    if way == "memory":
        selector.fit(X, required=required)
    elif way == "batches":
        for part in np.split(np.arange(600), 2):
            selector.partial_fit(X[part], required=required[part])
    else:
        selector = select(selector, da.from_array(X, chunks=(300, 4)), required=required)
    picks, K = selector.indices_.tolist(), naive.rbf(X)
    assert picks[:n_required] == np.flatnonzero(required).tolist()
    assert len(set(picks)) == 60
    np.testing.assert_array_equal(selector.subset_, X[picks])
    f = naive.facility_location(K) if objective == "auto" else naive.graph_cut(K, 5)
    assert selector.objective_value_ == pytest.approx(f(picks))


def people():
    sexes = np.resize(np.array(["F", "M", "F", "M", None], object), 100)
    return pd.DataFrame({"sex": sexes, "site": list("aabb") * 25})


def panel_counts(limits):
    selector = SubmodularSelector(10, group_limits=limits)
    return selector.fit(points(100), group_labels=people()).group_counts_


def test_each_column_speaks_in_shares_or_in_rows_by_itself():
    found = panel_counts({"sex": {"F": 0.5, "M": 0.5}, "site": {"a": 1.0, "b": 9.0}})
    assert found["site"]["a"] <= 1
    assert panel_counts({"sex": {"F": 1.0, "M": 0}})["sex"]["F"] == 10


def test_missing_labels_can_have_a_share():
    shares = people().sex.value_counts(normalize=True, dropna=False)
    assert panel_counts({"sex": shares})["sex"] == {"F": 4, "M": 4, None: 2}


@pytest.mark.parametrize("keys", [("f", "M"), ("Female", "Male")])
def test_a_misspelt_share_is_refused(keys):
    with pytest.raises(
        ValueError, match=f"share for '{keys[0]}', which no row has, and none for 'F'"
    ):
        panel_counts({"sex": dict.fromkeys(keys, 0.5), "site": 6})


def test_required_rows_that_are_too_close_are_named_before_the_shares():
    selector, rows = (
        SubmodularSelector(3, min_distance=9, group_limits={0: 0.5, 1: 0.5}),
        np.arange(6),
    )
    with pytest.raises(ValueError, match="within min_distance=9"):
        selector.fit(rows[:, None], group_labels=rows % 2, required=rows < 2)
