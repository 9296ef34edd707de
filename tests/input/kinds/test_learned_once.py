"""A reading is learned once: any slice of a fitted table encodes as those rows did in the whole."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sksubmod import SubmodularSelector
from sksubmod._input.kinds import KINDS
from sksubmod._input.table import Table
from sksubmod._utils.linalg import dense
from sksubmod.estimators._fitted import Record
from tests.input.kinds.tables import LEVELS, letter_counts

# Some of these cells are meant to be doubtful.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = 24
DAYS = [dt.datetime(2020, 1, 1), dt.datetime(2021, 1, 1, 12), dt.datetime(2021, 6, 3)]
SPANS = [dt.timedelta(hours=hours) for hours in (1, 5, 30)]

# The cells, what column_kinds says, and the kind that must come of it.
COLUMNS = {
    "floats": ([0.5, 2.0, -3.25, 7.0], None, "number"),
    "integers": ([1, 2, 30, 4], None, "number"),
    "booleans": ([True, False], None, "category"),
    "amounts": (["$1,200", "$15", "$3.50", "12"], None, "number"),
    "decimal commas": (["1,5", "1.200", "2,25", "3"], None, "number"),
    "ranges": (["18-24", "25-34", "35-64", "65+"], None, "number"),
    "dates": (DAYS, None, "time"),
    "durations": (SPANS, None, "time"),
    "clock": ([dt.time(1), dt.time(13, 30), dt.time(23)], None, "time"),
    "days first": (["01/02/2020", "25/11/2020", "03/04/2021"], None, "time"),
    "race times": (["47:30", "48:10", "52:00", "59:59", "1:00:05", "1:02:00"], None, "time"),
    "labels": (["a", "B", "b ", "c"], None, "category"),
    "labels and numbers": ([1, 2.5, "many", "few", "none at all"], None, "category"),
    "dates and a word": ([*DAYS[:2], "later"], None, None),
    "durations and words": ([*SPANS[:2], "long", "short", "unsure"], None, None),
    "tags": ([["a", "b"], ["a"], ["b", "c"], []], None, "category"),
    "vectors": ([[1.0, 2.0], [2.0, 1.0], [0.0, 5.0]], None, "vector"),
    "codes as labels": ([10, 20, 2**53 + 2], "label", "category"),
    "dates as labels": (DAYS, "label", "category"),
    "days as labels": ([day.date() for day in DAYS], "label", "category"),
    "durations as labels": (SPANS, "label", "category"),
    "text as numbers": (["01", "2", "3.5"], "number", "number"),
    "booleans as numbers": ([True, False], "number", "number"),
    "text as times": (["2020-01-02", "2021-03-04"], "time", "time"),
    "years as times": ([1999, 2005, 2020], "time", "time"),
    "ranks": (["low", "Mid", "high"], LEVELS, "rank"),
    "ranked numbers": ([3, 1, 2], [2, 3, 1], "rank"),
    "ranked dates": (DAYS, DAYS[::-1], "rank"),
    "texts": (["good tea", "👍", "5", "", "很好的茶", "Good  tea"], "text", "text"),
    "texts and numbers": (["good tea", 5, 2.5, True], "text", "text"),
    "texts and dates": (["good tea", *DAYS[:2]], "text", "text"),
    "a model": (["good tea", "bad coffee", " ", "soup"], letter_counts, "embedding"),
    "places": ([10.0, -89.5, 45, 0], "place", "place"),
    "places as text": (["10,5", "-89,25", "45"], "place", "place"),
}


def in_pandas(columns):
    return pd.DataFrame(columns)


def in_polars(columns):
    return pl.DataFrame(columns)


def features(selector, X):
    return dense(Record.of(selector).reading.matrix(Table(X)))


def test_every_kind_has_a_column_here():
    assert {kind.form for kind in KINDS} <= {form for _, _, form in COLUMNS.values()}


def cases():
    for name, (cells, _, _) in COLUMNS.items():
        yield name, in_pandas
        if len(set(map(type, cells))) == 1:  # a column of polars has one type
            yield name, in_polars


@pytest.mark.parametrize(("name", "frame"), list(cases()))
@pytest.mark.parametrize("has_gaps", [False, True])
def test_any_slice_encodes_as_in_the_whole(name, frame, has_gaps):
    choices, declared, form = COLUMNS[name]
    choices = [*choices, None] if has_gaps else choices
    rng = np.random.default_rng(len(name))
    which = rng.permutation(N) % len(choices)
    columns = {"a": [choices[at] for at in which], "x": rng.normal(size=N).tolist()}
    key = ("a", "x") if declared == "place" else "a"
    kinds = None if declared is None else {key: declared}

    table = frame(columns)
    selector = SubmodularSelector(2, kernel="mixed", column_kinds=kinds).fit(table)
    selector = pickle.loads(pickle.dumps(selector))
    assert form in (None, Record.of(selector).reading.kinds[0].form)
    whole = features(selector, table)
    assert len(np.unique(whole[:, :-2].round(1), axis=0)) > 1

    # Each cell alone, and then some together. Built anew, a slice has only its own cells' types.
    alone = np.unique(which, return_index=True)[1][:, None]
    for rows in [*alone, rng.choice(N, 2), rng.choice(N, 5)]:
        cut = table.iloc[rows] if frame is in_pandas else table[rows]
        rebuilt = frame({key: [cells[row] for row in rows] for key, cells in columns.items()})
        np.testing.assert_array_equal(features(selector, cut), whole[rows])
        np.testing.assert_array_equal(features(selector, rebuilt), whole[rows])


@pytest.mark.parametrize(
    "cells", [COLUMNS["race times"][0], [DAYS[0], dt.datetime(2021, 1, 1), "later"] * 4]
)
def test_the_first_rows_alone_go_to_the_same_picks(cells):
    selector = SubmodularSelector(3, kernel="mixed").fit(pd.DataFrame({"t": cells}))
    nearest = selector.predict(pd.DataFrame({"t": cells}))
    assert len(set(nearest)) == 3
    first = pd.DataFrame({"t": cells[:2]})
    assert selector.predict(first).tolist() == nearest[:2].tolist()
    assert selector.get_weights(first).tolist() == np.bincount(nearest[:2], minlength=3).tolist()
