"""`min_distance` in a column's own units, and pairs that lie at just that distance."""

from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.feature_extraction.text import TfidfVectorizer

from sksubmod import SubmodularSelector
from tests import naive
from tests.input.kinds.tables import LEVELS, letter_counts, shops

S = SubmodularSelector
N = 80
TABLE = shops(N)
PLACE = ("lat", "lon")


def differences(values):
    values = np.asarray(values, float)
    return abs(values[:, None] - values)


VECTORS = letter_counts(TABLE["title"])
DAYS = differences(TABLE["day"].dt.day_of_year)

# The key, the amount as it is given and as a number, the true distances, and any kind.
COLUMNS = {
    "place": (PLACE, 20, 20, naive.haversine(TABLE["lat"], TABLE["lon"]), None),
    "number": ("price", 6, 6, differences(TABLE["price"]), None),
    "time": ("day", timedelta(days=14), 14 * 86400, DAYS * 86400, None),
    "rank": ("level", 1, 1, differences(TABLE["level"].map(LEVELS.index)), LEVELS),
    "model": ("title", 0.21, 0.21, cdist(VECTORS, VECTORS, "cosine"), letter_counts),
}
OTHERS = np.random.default_rng(1).random((N, 2))


def table_with(key):
    names = list(key) if key == PLACE else [key]
    return TABLE[names].assign(a=OTHERS[:, 0], b=OTHERS[:, 1])


@pytest.mark.parametrize("name", ["place", "number", "time"])
def test_the_other_columns_say_what_is_alike(name):
    key, amount, limit, distances, _ = COLUMNS[name]
    selector = S(8, min_distance={key: amount}, algorithm="greedy").fit(table_with(key))
    scaled = OTHERS / OTHERS.std(axis=0) if selector.kernel_ == "mixed" else OTHERS

    def allowed(rows):
        pairs = distances[np.ix_(rows, rows)][np.triu_indices(len(rows), 1)]
        return len(rows) <= 8 and (pairs >= limit).all()

    expected = naive.greedy(naive.facility_location(naive.rbf(scaled)), allowed, range(N))
    assert selector.indices_.tolist() == expected
    assert expected != S(8).fit(scaled).indices_.tolist()


@pytest.mark.parametrize("name", COLUMNS)
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.from_pandas])
def test_duplicates_are_told_in_the_columns_units(name, frame):
    key, amount, limit, distances, kind = COLUMNS[name]
    selector = S(None, objective="linear", min_distance={key: amount})
    selector.set_params(column_kinds=kind and {key: kind}).fit(frame(table_with(key)))
    assert selector.indices_.tolist() == naive.thinned(distances < limit, range(N))

    dropped = np.flatnonzero(selector.duplicate_of_ >= 0)
    true = distances[dropped, selector.duplicate_of_[dropped]]
    assert len(dropped) == N - len(selector.indices_) > 0
    assert (true < limit).all()
    np.testing.assert_allclose(selector.duplicate_distance_[dropped], true, atol=1e-6)


@pytest.mark.parametrize("kilometres", [0.01, 30, 15_000, 25_000])
def test_places_are_thinned_near_a_pole_and_across_the_globe(kilometres):
    rng = np.random.default_rng(0)
    north = 90 - np.minimum(kilometres / 20, 180) * rng.random(1500)
    east = rng.uniform(-180, 180, 1500)
    selector = S(None, objective="linear", min_distance={(0, 1): kilometres})
    selector.fit(np.column_stack([north, east]))
    too_close = naive.haversine(north, east) < kilometres
    assert selector.indices_.tolist() == naive.thinned(too_close, range(1500))


def test_places_stay_apart_under_quotas():
    selector = S(9, min_distance={PLACE: 25}, group_by="level", group_limits="equal")
    picks = selector.fit(TABLE[["lat", "lon", "level", "price"]]).indices_
    assert selector.group_counts_ == dict.fromkeys(LEVELS, 3)
    assert (COLUMNS["place"][3][np.ix_(picks, picks)] + 25 * np.eye(9) >= 25).all()


@pytest.mark.parametrize("objective", ["linear", "facility_location"])
@pytest.mark.parametrize("key", [PLACE, "price", "day"])
def test_a_row_with_a_gap_is_never_too_close_and_is_counted(key, objective):
    table = table_with(key)
    table.iloc[[5, 6, 70], 0] = None
    amount = timedelta(days=999) if key == "day" else 999
    with pytest.warns(UserWarning, match="3 of the rows, such as row 5, have a gap"):
        selector = S(None, objective=objective, min_distance={key: amount}).fit(table)
    assert len(selector.indices_) == 4
    assert {5, 6, 70} < set(selector.indices_)


def test_a_first_batch_may_have_no_date():
    table = table_with("day")
    selector = S(9, min_distance={"day": timedelta(days=999)})
    with pytest.warns(UserWarning, match="5 of the rows.*have a gap"):
        selector.partial_fit(table[:5].assign(day=None))
    assert selector.partial_fit(table[5:]).subset_["day"].count() == 1


@pytest.mark.parametrize(
    ("min_distance", "message"),
    [
        ({"prize": 1}, "'prize'.*did you mean 'price'"),
        ({"price": 1, "lat": 1}, "2 keys"),
        ({}, "0 keys"),
        ({"price": -1}, r"min_distance\['price'\]"),
        ({"price": "10"}, r"min_distance\['price'\]"),
        ({"price": timedelta(1)}, "own units"),
        ({"day": 7}, r"timedelta\(days=7\)"),
        ({"day": timedelta(-1)}, r"min_distance\['day'\]"),
        ({"day": np.timedelta64(1, "M")}, "1 months.*Give days"),
        ({"level": 1}, "'level'.*labels"),
        ({("lon", "lat"): 5}, "'lon' holds the latitude"),
        ({("lat", "lat"): 5}, "'lat'.*twice"),
    ],
)
def test_a_wrong_entry_is_named(min_distance, message):
    with pytest.raises(ValueError, match=message):
        S(3, min_distance=min_distance).fit(TABLE.drop(columns=["review", "title"]))


STEPS = np.arange(20)
GRID = np.array([(x, y) for x in STEPS for y in STEPS]) * 0.1
ANGLES = STEPS * 0.3
KILOMETRES_PER_DEGREE = 6371.0088 * np.pi / 180

# In each, the nearest rows are at just the distance.
AT_THE_DISTANCE = {
    "grid": (GRID, 0.1, {}),
    "grid far out": (GRID[:60] + 300, 0.1, {}),
    "mixed": (STEPS[:, None] * 0.1 + 300, 1 / STEPS.std(), {"kernel": "mixed"}),
    "cosine": (np.c_[np.cos(ANGLES), np.sin(ANGLES)], 1 - np.cos(0.3), {"kernel": "cosine"}),
    "jaccard": (np.c_[np.ones((20, 18)), np.eye(20)], 0.1, {"kernel": "jaccard"}),
    "column": (np.c_[STEPS * 0.1 + 300, STEPS], {0: 0.1}, {}),
    "place": (np.c_[0 * STEPS, 179 + STEPS * 0.1], {(0, 1): KILOMETRES_PER_DEGREE / 10}, {}),
}


@pytest.mark.parametrize("name", AT_THE_DISTANCE)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("search", ["greedy", "thinning"])
def test_a_pair_at_just_the_distance_is_allowed(name, dtype, search):
    X, distance, params = AT_THE_DISTANCE[name]

    def n_kept(factor):
        given = distance * factor if np.isscalar(distance) else None
        given = given or {key: amount * factor for key, amount in distance.items()}
        n_select = None if search == "thinning" else len(X)
        selector = S(n_select, objective="linear", min_distance=given, **params)
        return len(selector.fit(X.astype(dtype)).indices_)

    assert n_kept(1) == len(X)
    assert n_kept(1.005) <= len(X) / 2


def test_a_sparse_grid_and_times_at_just_the_distance_are_allowed():
    selector = S(None, objective="linear", min_distance=0.1)
    assert len(selector.fit(sparse.csr_matrix(GRID)).indices_) == 400
    times = pd.DataFrame({"t": pd.date_range("2024", periods=50, freq="100ms")})
    selector.set_params(min_distance={"t": timedelta(milliseconds=100)})
    assert len(selector.fit(times).indices_) == 50


@pytest.mark.parametrize("container", [sparse.csr_matrix, sparse.csr_matrix.toarray])
def test_rows_of_zeros_are_counted_in_a_warning_whose_advice_works(container):
    texts = ["good tea", "👍", "😡", "5", "bad coffee"]
    selector = S(None, objective="linear", kernel="cosine", min_distance=0.1)
    with pytest.warns(UserWarning, match="3 of the rows.*all zeros.*pass the texts themselves"):
        selector.fit(container(TfidfVectorizer().fit_transform(texts)))
    assert selector.duplicate_of_.tolist() == [-1, -1, 1, 1, -1]
    assert len(selector.fit(texts).indices_) == 5


def test_copies_of_the_origin_are_no_cause_for_a_warning():
    selector = S(None, objective="linear", min_distance=0.1).fit([[0, 0], [0, 0], [1, 0]])
    assert selector.indices_.tolist() == [0, 2]
