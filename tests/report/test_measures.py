"""A report's numbers are those of a naive computation."""

import datetime
import pickle
import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist
from sklearn.linear_model import Ridge
from sklearn.metrics.pairwise import haversine_distances, rbf_kernel

from sksubmod import SubmodularSelector, SubsetEstimator
from sksubmod.distributed._select import select
from sksubmod.estimators._fitted import Record
from tests.jobs import points

S = SubmodularSelector


def table(n=300):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "kind": rng.choice(list("abcdef"), n, p=[0.5, 0.2, 0.1, 0.1, 0.07, 0.03]),
            "size": np.where(rng.random(n) < 0.1, np.nan, rng.gamma(2, size=n)),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 700, n), "D"),
            "wait": pd.to_timedelta(rng.integers(0, 3000, n), "D"),
            "site": rng.choice(["north", "south"], n),
            "id": [f"row {i}" for i in range(n)],
        }
    )


@pytest.mark.parametrize("kernel", ["rbf", "cosine", "laplacian", rbf_kernel])
def test_the_picks_and_others_are_measured_as_by_hand(kernel):
    X, metric = points(200), "cosine" if kernel == "cosine" else "euclidean"
    selector = S(12, kernel=kernel).fit(X)
    report = selector.report(X, others={"first": np.arange(200) < 7})
    for name, rows in ("picks", selector.indices_), ("first", np.arange(7)):
        distances = cdist(X, X[rows], metric).min(axis=1)
        expected = {
            "mean_distance": distances.mean(),
            "distance_95": np.quantile(distances, 0.95),
            "least_distance": pdist(X[rows], metric).min(),
            "spacing": np.sort(cdist(X[rows], X[rows], metric))[:, 1].mean(),
            "spread": (X[rows].std(axis=0) / X.std(axis=0)).mean(),
            "mean_error": (abs(X[rows].mean(axis=0) - X.mean(axis=0)) / X.std(axis=0)).mean(),
        }
        assert {key: each[name] for key, each in report.measures.items()} == pytest.approx(expected)
        assert report.columns[2][name] == pytest.approx(X[rows, 2].mean())
    assert report.measures["mean_distance"]["picks"] == -selector.score(X)
    farthest = np.argsort(-cdist(X, selector.subset_, metric).min(axis=1))
    assert report.worst_served.tolist() == farthest[:5].tolist()


def test_random_rows_come_to_what_other_random_rows_do():
    X, rng = points(300), np.random.default_rng(7)
    draws = [X[rng.choice(300, 15, replace=False)] for _ in range(300)]
    measures = S(15).fit(X).report(X).measures
    distance = np.mean([cdist(X, rows).min(axis=1).mean() for rows in draws])
    error = np.mean([abs(rows.mean(axis=0) - X.mean(axis=0)) / X.std(axis=0) for rows in draws])
    assert measures["mean_distance"]["random"] == pytest.approx(distance, rel=0.03)
    assert measures["mean_error"]["random"] == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_a_raw_table_is_told_by_its_own_columns(convert):
    frame = table()
    selector = S(
        20, kernel="mixed", column_weights={"id": 0}, group_by="site", group_limits=(3, 12)
    )
    report = selector.fit(convert(frame)).report(convert(frame))
    picks, kind, size = (
        frame.iloc[selector.indices_],
        report.columns["kind"],
        report.columns["size"],
    )
    own, whole = (each.kind.value_counts(normalize=True) for each in (picks, frame))
    assert (kind["picks"], kind["whole"]) == (own.to_dict(), whole.to_dict())
    assert kind["difference"] == pytest.approx(own.sub(whole, fill_value=0).abs().sum() / 2)
    assert (kind["kinds"], kind["all_kinds"]) == (len(own), 6)
    assert (size["picks"], size["whole"]) == pytest.approx(
        (picks["size"].mean(), frame["size"].mean())
    )
    assert size["spread"] == pytest.approx(picks["size"].std(ddof=0) / frame["size"].std(ddof=0))
    forms = {name: each["read_as"] for name, each in report.columns.items()}
    assert [forms[name] for name in frame] == [
        "category",
        "number",
        "date",
        "seconds",
        "group",
        "left out",
    ]
    assert report.limits["north"] == {
        "picks": (picks.site == "north").sum(),
        "least": 3,
        "most": 12,
    }
    assert pd.DataFrame(report.columns).shape[1] == 6
    assert list(pd.DataFrame(report.measures).index) == ["picks", "random"]


def test_sparse_rows_say_how_full_they_are():
    X = sparse.random(200, 500, 0.02, "csr", random_state=0)
    selector = S(10, kernel="cosine").fit(X)
    measures = selector.report(X).measures
    assert measures["fullness"]["picks"] == selector.subset_.nnz / 10
    assert measures["fullness"]["random"] == pytest.approx(10, rel=0.05)


def test_a_precomputed_kernel_goes_by_its_similarities():
    K = rbf_kernel(points(80))
    selector = S(5, kernel="precomputed").fit(K)
    report, among = selector.report(K), K[np.ix_(selector.indices_, selector.indices_)]
    assert report.measures["mean_distance"]["picks"] == -selector.score(K)
    assert report.measures["least_distance"]["picks"] == -np.triu(among, 1).max()
    assert "minus a similarity" in str(report)
    with pytest.raises(ValueError, match="square"):
        selector.report(K[:20])


def test_within_groups_a_row_is_served_by_its_own_group():
    frame = table()[["size", "kind", "site"]]
    selector = S(6, kernel="mixed", group_by="site", within="groups").fit(frame)
    assert selector.report(frame).measures["mean_distance"]["picks"] == -selector.score(frame)


@pytest.mark.parametrize("n_select", [1, 30])
@pytest.mark.parametrize("kernel", ["rbf", "mixed", "jaccard"])
def test_one_pick_all_rows_and_constant_columns_give_no_warning(n_select, kernel):
    X = np.column_stack([np.arange(30.0), np.ones(30)])
    assert " of 30 rows" in str(S(n_select, kernel=kernel, fill=True).fit(X).report(X))


def test_it_is_the_same_each_time_and_after_any_kind_of_fit():
    X = points(400)
    stream = S(8).partial_fit(X[:200]).partial_fit(X[200:])
    wrapped = SubsetEstimator(S(8), Ridge()).fit(X, X[:, 0]).selector_
    for selector in stream, wrapped, select(S(8), da.from_array(X, (100, -1))):
        report = selector.report(X)
        assert report.measures == pickle.loads(pickle.dumps(selector)).report(X).measures
        assert report.measures["mean_distance"]["picks"] == -selector.score(X)
        assert Record.of(selector).steered_by == ()


def test_it_says_where_it_samples():
    X = points(70_000)
    selector = S(5).fit(X)
    report = selector.report(X)
    assert "sample of 10,000 rows" in " ".join(str(report).split())
    assert report.measures["mean_distance"]["picks"] == -selector.score(X)


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ([1, 2], "must be a dict"),
        ({"random": [1]}, "uses the name"),
        *(({"a": rows}, "row numbers from 0 to 49") for rows in ([], [50], [-1], [0.5], [True])),
    ],
)
def test_bad_others_are_explained(others, message):
    with pytest.raises((TypeError, ValueError), match=message):
        S(3).fit(points(50)).report(points(50), others=others)


def test_it_needs_neither_pandas_nor_matplotlib():
    code = """
import sys
class Absent:
    def find_spec(self, name, *_):
        if name in ("pandas", "matplotlib"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
import numpy as np, sksubmod
X = np.random.default_rng(0).random((50, 3))
print(sksubmod.SubmodularSelector(5).fit(X).report(X)._repr_html_())
"""
    assert b"5 picks of 50 rows" in subprocess.check_output([sys.executable, "-c", code])


def test_labels_are_spelled_as_most_rows_spell_them():
    states = ["ok", "OK", "OK", "New York", "new york ", "New York", "CA", None] * 5
    X = pd.DataFrame({"state": states, "paid": [True, False] * 20})
    columns = S(4, kernel="mixed").fit(X).report(X).columns
    assert columns["state"]["whole"] == {"OK": 3 / 8, "New York": 3 / 8, "CA": 1 / 8, None: 1 / 8}
    assert list(map(repr, columns["paid"]["whole"])) == ["True", "False"]


@pytest.mark.parametrize(
    ("cells", "mean"),
    [
        (["7:42:12", "7:42:14"], "7:42:13"),
        ([datetime.time(7, 40), datetime.time(7, 50)], "7:45:00"),
        (pd.to_timedelta(["10 days", "21 days"]), "15.5 days"),
        (["10 days", "21 days"], "15.5 days"),
        (["3 Mar 1970", "13 Mar 1970"], "1970-03-08"),
        (pd.to_datetime(["2021-05-01 08:00", "2021-05-01 09:00"]), "2021-05-01 08:30"),
    ],
)
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_times_are_shown_as_what_they_are(convert, cells, mean):
    X = convert(pd.DataFrame({"when": list(cells) * 6}))
    assert f" {mean} " in str(S(2, kernel="mixed").fit(X).report(X))


def test_what_the_fit_has_warned_of_is_not_said_again():
    X = pd.DataFrame({"price": [f"${i}.50" for i in range(60)] + ["on request"]})
    with pytest.warns(UserWarning, match="on request"):
        selector = S(4, kernel="mixed").fit(X)
    assert selector.report(X).columns["price"]["gaps"] == pytest.approx(1 / 61)


def test_every_column_has_its_share_of_gaps():
    frame = table()
    frame.loc[::4, ["kind", "site", "id"]] = None
    selector = S(10, kernel="mixed", column_weights={"id": 0}, group_by="site", group_limits=9)
    columns = selector.fit(frame).report(frame).columns
    gaps = {name: entry["gaps"] for name, entry in columns.items()}
    assert gaps == pytest.approx(frame.isna().mean().to_dict())
    assert columns["size"]["picks_gaps"] == pytest.approx(selector.subset_["size"].isna().mean())


REVIEWS = [f"tea number {i} is {'very ' * (i % 9)}good" for i in range(60)]


def letter_counts(texts):
    return [[text.count(letter) for letter in "ev1"] for text in texts]


@pytest.mark.parametrize("kind", ["text", letter_counts])
def test_a_text_is_shown_by_its_lengths(kind):
    X = pd.DataFrame({"review": [*REVIEWS, None, " "], "stars": np.arange(62) % 5})
    selector = S(6, column_kinds={"review": kind}, objective="mmd").fit(X)
    report = selector.report(X)

    review = report.columns["review"]
    assert review["whole"] == pytest.approx(np.mean(list(map(len, REVIEWS))))
    assert review["picks"] == pytest.approx(
        selector.subset_.review.replace(" ", None).str.len().mean()
    )
    assert (review["read_as"], review["gaps"]) == ("text", pytest.approx(2 / 62))
    assert f"{review['whole']:.3g} chars" in str(report)


def test_a_bare_list_of_texts_is_judged_by_its_wording():
    selector = S(6, objective="mmd").fit(REVIEWS)
    report = selector.report(REVIEWS)
    assert report.headline.startswith("The mix of wording is off by")
    assert report.measures["mean_distance"]["picks"] == pytest.approx(-selector.score(REVIEWS))


@pytest.mark.parametrize(
    "settings",
    [{"column_kinds": {("lat", "lon"): "place"}}, {"min_distance": {("lat", "lon"): 50}}],
)
def test_a_place_is_shown_in_kilometres_across_the_date_line(settings):
    rng = np.random.default_rng(0)
    longitudes = (rng.uniform(175, 185, 80) + 180) % 360 - 180
    X = pd.DataFrame({"lat": rng.uniform(-20, -10, 80), "lon": longitudes, "x": rng.random(80)})
    selector = S(6, **settings).fit(X)
    report = selector.report(X)

    km = 6371 * haversine_distances(np.radians(X[["lat", "lon"]]))[:, selector.indices_]
    assert report.measures["mean_km"]["picks"] == pytest.approx(km.min(axis=1).mean(), rel=1e-4)
    between = np.sort(km[selector.indices_])[:, 1].min()
    assert report.measures["least_km"]["picks"] == pytest.approx(between, rel=1e-4)

    if "column_kinds" in settings:
        to_centre = haversine_distances(np.radians(X[["lat", "lon"]]), np.radians([[-15, 180]]))
        place = report.columns["lat", "lon"]
        assert place["whole"] == pytest.approx(6371 * to_centre.mean(), rel=0.03)
        assert f"{place['whole']:.0f} km" in str(report)
    else:
        assert report.columns["lat"]["read_as"] == "spacing"


def test_the_route_is_called_what_it_is():
    X = points(3000)
    selector = S(1000, objective="mmd", approximate=True).fit(X)
    text = " ".join(str(selector.report(X)).split())
    assert "one row from each bucket" in text
    assert "shortlist" not in text


def test_ranges_are_shown_by_their_shares():
    X = pd.DataFrame({"age": ["18-24", "25-34", "25-34", "35-64", "65+", None] * 5})
    age = S(4).fit(X).report(X).columns["age"]
    assert age["read_as"] == "rank"
    assert age["whole"] == {
        "18-24": 1 / 6,
        "25-34": 1 / 3,
        "35-64": 1 / 6,
        "65+": 1 / 6,
        None: 1 / 6,
    }


@pytest.mark.parametrize("cells", [["7:42:12", "7:42:14"], pd.to_timedelta([27732, 27734], "s")])
def test_a_stored_selector_that_did_not_learn_what_its_times_are(cells):
    X = pd.DataFrame({"when": list(cells) * 6})
    selector = S(2).fit(X)
    del selector._codes_[0]["shows"]
    assert " 7:42:13 " in str(selector.report(X))


def test_the_kind_shown_for_labels_is_one_that_column_kinds_takes():
    frame = table(60)[["kind", "size"]]
    lines = str(S(5).fit(frame).report(frame)).splitlines()
    (line,) = [each for each in lines if each.startswith("  kind: ")]
    shown = line.split()[2]

    assert shown == "label"
    assert len(S(5, column_kinds={"kind": shown}).fit(frame).indices_) == 5
