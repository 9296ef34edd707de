"""`pick`, judged by pandas on the rows that it returns."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.metrics.pairwise import haversine_distances

from sksubmod import ShortSubsetWarning, SubmodularSelector, deduplicate, pick
from sksubmod._engine import routes
from tests.functions.tables import CONTAINERS, mean_error, people, random_error, sentences

pytestmark = pytest.mark.filterwarnings("error::sksubmod.ShortSubsetWarning")


@pytest.mark.parametrize("container", CONTAINERS)
def test_the_rows_come_back_untouched_and_are_like_the_whole(container):
    table = people()
    result = pick(container(table), 20)
    assert type(result.rows) is type(container(table))
    pd.testing.assert_frame_equal(
        pl.DataFrame(result.rows).to_pandas(), table.iloc[result.indices].reset_index(drop=True)
    )
    assert mean_error(table.iloc[result.indices], table) < random_error(table, table, 20) / 2
    assert "Left out: 'person_id' (a key)" in repr(result)
    assert result.report().verdict == []


def test_a_list_gives_a_list_and_a_share_gives_so_many_rows():
    texts = sentences(40)
    result = pick(texts, 0.25)
    assert result.rows == [texts[row] for row in result.indices]
    assert len(set(result.indices)) == 10
    assert result.selector.kernel_ == "cosine"


def test_keys_and_row_numbers_play_no_part():
    table = people()
    noisy = table.assign(row=np.arange(300), code=[f"X{i:05}" for i in range(300)])
    assert pick(noisy, 15).indices.tolist() == pick(table.iloc[:, 1:], 15).indices.tolist()


def test_prose_is_text_and_two_named_columns_are_a_place():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"review": sentences(80), "startLat": rng.uniform(-60, 60, 80)})
    table["startLng"] = rng.uniform(-180, 180, 80)
    kinds = pick(table, 5).selector.column_kinds
    assert kinds == {"review": "text", ("startLat", "startLng"): "place"}
    assert pick(table.assign(startLat=table.startLat * 3), 5).selector.column_kinds == {
        "review": "text"
    }


def test_columns_and_ignore_choose_what_is_compared():
    table = people()
    expected = pick(table[["age", "sex"]], 12).indices.tolist()
    assert pick(table, 12, columns=["age", "sex"]).indices.tolist() == expected
    assert pick(table, 12, ignore=["income", "region"]).indices.tolist() == expected
    with pytest.raises(ValueError, match=r"ignore has 'agee'.*did you mean 'age'"):
        pick(table, 12, ignore="agee")
    with pytest.raises(ValueError, match="No column is left"):
        pick(table, 12, columns="age", ignore="age")


def test_arrays_and_embeddings_keep_their_scale():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 40)) * np.linspace(0.2, 3, 40)
    expected = sorted(SubmodularSelector(10, objective="mmd").fit(X).indices_)
    frame = pd.DataFrame(X).add_prefix("dim_").assign(id=np.arange(150))
    assert pick(X, 10).indices.tolist() == expected
    assert pick(frame, 10).indices.tolist() == expected
    assert sparse.issparse(pick(sparse.csr_matrix(X.clip(2)), 10).rows)


def test_quotas_in_every_form_are_met():
    table = people()
    rows = pick(table, 30, quotas=["sex", "region"]).rows
    for column in ("sex", "region"):
        due = 30 * table[column].value_counts(normalize=True)
        assert (abs(rows[column].value_counts() - due) < 1).all()
    rows = pick(table, 30, quotas={"region": "equal", "sex": {"F": 0.4, "M": 0.6}}).rows
    assert rows.region.value_counts().tolist() == [10, 10, 10]
    assert rows.sex.value_counts().to_dict() == {"M": 18, "F": 12}


def test_a_short_subset_is_explained_in_the_words_of_pick():
    with pytest.warns(ShortSubsetWarning, match=r"Only 6 of n=20 .* Raise quotas, or lower n\."):
        assert len(pick(people(), 20, quotas={"region": 2}).indices) == 6
    with pytest.warns(ShortSubsetWarning, match="only 7 rows"):
        assert len(pick(people(7), 20).indices) == 7


@pytest.mark.parametrize("objective", ["mmd", "facility_location", "max_min"])
def test_copies_do_not_make_it_short(objective):
    table = pd.DataFrame({"x": [0.0, 1.0] * 10, "kind": ["a", "b"] * 10})
    assert len(set(pick(table, 8, objective=objective).indices)) == 8


@pytest.mark.parametrize("container", CONTAINERS)
def test_like_goes_by_column_name_in_any_container(container):
    pool = people(400)
    target = people(400, seed=1).query("age > 55")
    shuffled = container(target[["region", "income", "sex", "age"]])
    rows = pick(pool, 25, like=shuffled, quotas="sex").rows
    assert mean_error(rows, target) < random_error(pool, target, 25) / 5
    assert abs((rows.sex == "F").sum() - 25 * (target.sex == "F").mean()) < 1


@pytest.mark.parametrize("name", ["like", "besides"])
def test_a_missing_column_is_an_error_whose_advice_works(name):
    table = people()
    other = {name: table.head(20).drop(columns="income")}
    with pytest.raises(ValueError, match=rf"{name} must have .*\['income'\].*ignore"):
        pick(table, 5, **other)
    assert len(pick(table, 5, ignore="income", **other).indices) == 5


@pytest.mark.parametrize("objective", ["mmd", "max_min"])
def test_besides_is_not_repeated_and_is_made_up_for(objective):
    table = people()
    had = pick(table, 10, objective=objective).rows
    assert not set(pick(table, 200, besides=had, objective=objective).indices) & set(had.index)
    old = table.nlargest(15, "age")
    assert pick(table, 15, besides=old, objective=objective).rows.age.mean() < table.age.mean() - 5


def test_no_rows_besides_are_as_none():
    table = people()
    assert pick(table, 9, besides=table[:0]).indices.tolist() == pick(table, 9).indices.tolist()


def visits():
    """Patients with the same mean, of whom a quarter swing widely."""
    rng = np.random.default_rng(0)
    patient = np.arange(80).repeat(6)
    swing = np.where(patient % 4 == 0, 5.0, 0.2)
    level = np.tile([-1.0, 1.0], 240) * swing + rng.normal(0, 0.05, 480)
    return pd.DataFrame({"patient": patient, "level": level, "ward": patient % 5})


def test_a_unit_comes_whole_and_is_compared_by_all_its_rows():
    result = pick(visits(), 12, unit="patient", ignore="ward")
    sizes = result.rows.groupby("patient").size()
    assert sizes.tolist() == [6] * 12
    assert np.count_nonzero(sizes.index % 4 == 0) == 3
    assert "12 of 80 units" in repr(result)


def test_quotas_count_units_and_units_that_were_had_stay_out():
    table = visits()
    rows = pick(table, 10, unit="patient", quotas={"ward": "equal"}, besides=table[:240]).rows
    assert rows.groupby("ward").patient.nunique().tolist() == [2] * 5
    assert rows.patient.min() >= 40
    with pytest.raises(ValueError, match="rows of one unit differ in 'high'"):
        pick(table.assign(high=table.level > 0), 10, unit="patient", quotas="high")


def test_places_are_kept_apart_in_kilometres():
    rng = np.random.default_rng(0)
    sites = pd.DataFrame({"lat": rng.uniform(50, 51, 300), "lon": rng.uniform(0, 1, 300)})
    sites["rain"] = rng.normal(size=300)
    rows = pick(sites, 20, objective="max_min", min_distance={("lat", "lon"): 10}).rows
    kilometres = 6371.0088 * haversine_distances(np.radians(rows[["lat", "lon"]]))
    assert kilometres[np.triu_indices(20, 1)].min() >= 10


def test_other_keywords_reach_the_selector_and_its_fit():
    table = people()
    result = pick(table, 10, required=table.index < 2, candidates=table.sex == "M", refine=True)
    assert result.indices[:2].tolist() == [0, 1]
    assert set(result.rows.sex[2:]) == {"M"}
    assert result.selector.refine
    with pytest.raises(TypeError, match=r"no keyword 'group_by'. Use quotas"):
        pick(table, 10, group_by="sex")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"like": people(), "objective": "max_min"}, "like cannot go with objective"),
        ({"like": people(), "sample_weight": np.ones(300)}, "like cannot go with sample_weight"),
        ({"like": people()[:0]}, "like has no rows"),
        ({"like": np.ones((5, 5))}, "same form"),
        ({"unit": "region", "min_distance": 1}, "unit cannot go with min_distance"),
        ({"unit": ["region", "sex"]}, "takes one"),
    ],
)
def test_pairs_that_make_no_sense_are_refused_by_name(keywords, message):
    with pytest.raises(ValueError, match=message):
        pick(people(), 2, **keywords)


def test_a_file_read_with_the_wrong_separator_is_not_taken_for_text():
    lines = pd.DataFrame({"name;note": [f"a{i};{text}" for i, text in enumerate(sentences(30))]})
    with pytest.raises(ValueError, match="wrong separator"):
        pick(lines, 5)


def test_rare_labels_show_as_often_as_in_random_rows():
    rng = np.random.default_rng(0)
    table = people(400).assign(job=np.where(rng.random(400) < 0.5, 0, rng.integers(1, 60, 400)))
    table["job"] = table.job.map("job {}".format).astype("category")
    usual = np.mean([table.job.sample(20, random_state=seed).nunique() for seed in range(300)])
    assert pick(table, 20).rows.job.nunique() >= usual


@pytest.mark.parametrize("quotas", [None, ["sex", "region"], {"region": "equal"}])
def test_a_large_table_is_sampled_and_its_quotas_still_hold(quotas, monkeypatch):
    monkeypatch.setattr(routes, "MIN_JOB_SAMPLE_ROWS", 1500)
    monkeypatch.setattr(routes, "JOB_SAMPLE_ROWS_PER_PICK", 10)
    table = people(6000)
    table.loc[:11, "region"] = "isle"
    result = pick(table, 40, quotas=quotas)
    assert len(result.selector.get_support()) < 2000
    counts = result.rows.region.value_counts()
    if isinstance(quotas, dict):
        assert counts.tolist() == [10] * 4
        return
    assert mean_error(result.rows, table) < random_error(table, table, 40) / 1.5
    due = 40 * table.region.value_counts(normalize=True)
    assert not quotas or (abs(counts.sub(due, fill_value=0)) < 1).all()
    assert result.report().fit["rows"] == 6000


def test_a_minimum_that_the_sample_cannot_meet_is_met_from_all_the_rows(monkeypatch):
    monkeypatch.setattr(routes, "MIN_JOB_SAMPLE_ROWS", 100)
    monkeypatch.setattr(routes, "JOB_SAMPLE_ROWS_PER_PICK", 1)
    table = people(900).assign(site=np.arange(900) % 50)
    assert (pick(table, 20, quotas={"site": {7: (15, None)}}).rows.site == 7).sum() >= 15


def test_a_sample_keeps_the_required_rows_and_the_few_candidates(monkeypatch):
    monkeypatch.setattr(routes, "MIN_JOB_SAMPLE_ROWS", 300)
    monkeypatch.setattr(routes, "JOB_SAMPLE_ROWS_PER_PICK", 1)
    table = people(3000)
    rows = np.arange(3000)
    result = pick(table, 30, required=rows < 5, preselected=rows == 100, candidates=rows % 100 == 0)
    assert len(result.selector.get_support()) < 400
    assert result.indices[:5].tolist() == [0, 1, 2, 3, 4]
    assert set(result.indices[5:]) < set(range(200, 3000, 100))
    assert len(result.indices) == 30


@pytest.mark.parametrize("container", [sparse.csr_matrix, sparse.csc_array, sparse.coo_matrix])
def test_sparse_rows_of_besides_are_not_picked_again(container):
    X = np.random.default_rng(0).poisson(0.7, (25, 30))
    X[24] = X[0]  # one row of besides accounts for only one of the two
    result = pick(container(X), 15, besides=sparse.csr_matrix(X[:10], dtype=np.float32))
    assert result.indices.tolist() == list(range(10, 25))


def test_sparse_rows_are_equal_however_they_are_stored():
    X = sparse.csr_matrix([[1.0, 2, 0], [0, 1, 1], [3, 0, 1]])
    first_row = sparse.csr_matrix(([0.0, 1, 1, 1], [2, 1, 0, 1], [0, 4]), shape=(1, 3))
    with pytest.warns(ShortSubsetWarning):
        assert pick(X, 3, besides=first_row).indices.tolist() == [1, 2]
    assert first_row.indices.tolist() == [2, 1, 0, 1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"like": people(9), "group_labels": people().sex}, "like cannot go with group_labels"),
        ({"unit": "region", "group_labels": people().sex}, "unit cannot go with group_labels"),
        ({"group_limits": 2, "group_labels": ["F"]}, "group_labels has 1 entr"),
        ({"group_limits": 2}, "group_limits is set, but fit got no group_labels"),
        ({"like": people(9), "diversity": 0.5}, "like cannot go with diversity=0.5"),
    ],
)
def test_an_error_names_the_arguments_as_they_were_passed(settings, message):
    with pytest.raises(ValueError, match=message):
        pick(people(), 2, **settings)


def test_a_warning_calls_the_rows_of_besides_by_that_name():
    with pytest.warns(ShortSubsetWarning, match="within min_distance of a row of besides"):
        pick(people(40), 5, besides=people(9, seed=1), min_distance=100)


@pytest.mark.parametrize("unit", [None, "region"])
def test_when_besides_leaves_too_few_the_advice_works(unit):
    table = people(40)
    had = table[table.region == "north"]
    left = table.drop(had.index)
    n_new = len(left) if unit is None else 2
    with pytest.warns(ShortSubsetWarning, match=f"Lower n to {n_new},") as caught:
        short = pick(table, n_new + 1, besides=had, unit=unit)
    assert len(caught) == 1
    assert short.rows.equals(left)
    assert pick(table, n_new, besides=had, unit=unit).rows.equals(left)

    with pytest.raises(ValueError, match=r"besides has every (row|unit) of the data already"):
        pick(table, 1, besides=table, unit=unit)


def test_a_sample_that_besides_uses_up_gives_way_to_the_whole_table(monkeypatch):
    monkeypatch.setattr(routes, "job_sample_size", lambda *_: 10)
    table = people(200)
    assert pick(table, 2, besides=table[:198]).indices.tolist() == [198, 199]


@pytest.mark.parametrize("name", ["like", "besides", "against"])
@pytest.mark.parametrize("value", [5, np.float64(5), "old.csv", "", {"age": [30]}, [1, 2]])
def test_another_table_that_is_no_table_is_refused_by_name(name, value):
    job = deduplicate if name == "against" else partial(pick, n=5)
    with pytest.raises((TypeError, ValueError), match=f"^{name} must be rows in the same form"):
        job(people(20), **{name: value})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_rows", [80, 90, 150, 301])
def test_units_that_like_repeats_give_no_warning(n_rows):
    table = people(n_rows)
    shuffled = table.sample(frac=1, random_state=0)
    for like in (table, shuffled):
        assert pick(table, 2, unit="region", like=like).rows.region.nunique() == 2


def test_it_warns_when_rows_with_no_label_fill_what_the_quotas_leave():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.normal(size=400), "site": ["a", "b"] * 180 + [None] * 40})
    with pytest.warns(UserWarning, match="20 of the 30 picks have a gap in 'site'"):
        pick(table, 30, quotas={"site": 5})
    assert pick(table, 30, quotas="site").rows["site"].isna().sum() == 3


def test_the_summary_names_the_columns_of_a_least_distance():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 2)), columns=["depth", "size"])
    assert "Kept apart by: 'depth'." in str(pick(table, 4, min_distance={"depth": 0.1}))


@pytest.mark.parametrize("data", [5, None, "people.csv", Path("people.csv")])
def test_a_single_value_is_refused_and_a_path_is_told_how_to_read_a_file(data):
    with pytest.raises(ValueError, match="must have rows") as refusal:
        pick(data, 5)
    assert ("read_csv" in str(refusal.value)) == ("csv" in str(data))


def test_the_summary_counts_the_rows_of_besides():
    X = np.random.default_rng(0).normal(size=(50, 3))
    assert "Picked 5 of 50 rows, besides the 8 rows that you have." in str(
        pick(X, 5, besides=X[:8])
    )
