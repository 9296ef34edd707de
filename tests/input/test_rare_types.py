"""Valid tables in types that are seldom met."""

from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sksubmod import SubmodularSelector

S = partial(SubmodularSelector, 3, kernel="mixed")
WHICH, X = [0, 1, 2, 0, 0, 1, 2, 2], [0.5, 7, 3, 9.5, 1, 4, 8, 2]
WORDS = [["ash", "elm", "oak"][i] for i in WHICH]


def table(cells, ordered=False):
    column = pd.Categorical.from_codes(WHICH, pd.Index(cells, tupleize_cols=False), ordered=ordered)
    return pd.DataFrame({"x": X, "c": column})


def in_arrow(frame):
    return pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype)


def with_views():
    return pa.table({"x": X, "c": pa.array(WORDS, pa.string_view())})


@pytest.mark.parametrize(
    ("make", "ordered"),
    [
        (lambda: in_arrow(table(["ash", "elm", "oak"])), False),
        (lambda: in_arrow(table(["low", "mid", "high"], True)), True),
        (with_views, False),
        (lambda: in_arrow(with_views()), False),
        (lambda: pa.table(pl.DataFrame({"x": X, "c": WORDS}).cast({"c": pl.Categorical})), False),
        (lambda: pl.DataFrame({"x": X, "c": pl.Series(WHICH).cast(pl.Int128)}), True),
        (lambda: table([(1, 2), (1, 3), (9, 9)]), False),
        (lambda: table([2**53, 2**53 + 1, 2**53 + 2]), False),
        (lambda: table([Decimal("0.1"), Decimal("0.2"), Decimal("0.7")], True), True),
    ],
)
def test_the_column_counts_as_its_plain_twin_does(make, ordered):
    expected = S().fit_transform(table(["ash", "elm", "oak"], ordered))
    np.testing.assert_allclose(S().fit_transform(make()), expected)
    if not ordered:
        assert set(S(group_by="c", group_limits=1).fit(make()).group_counts_.values()) == {1}


@pytest.mark.parametrize("series", [pd.Series, pl.Series, lambda rows: pa.chunked_array([rows])])
def test_a_series_of_embeddings(series):
    vectors = np.random.default_rng(0).normal(size=(20, 4))
    given, expected = series(vectors.tolist()), S(kernel="cosine").fit(vectors)
    selector = S(kernel="cosine").fit(given)
    np.testing.assert_allclose(selector.transform(given), expected.transform(vectors))
    assert type(selector.subset_) is type(given)


@pytest.mark.parametrize("output", ["pandas", "polars"])
@pytest.mark.parametrize("make", [with_views, lambda: pl.DataFrame({"x": X, "c": WORDS})])
def test_rows_come_out_in_the_library_that_is_asked_for(make, output):
    selector = S(output="rows").set_output(transform=output)
    rows = selector.fit_transform(make())
    assert type(rows).__module__.startswith(output)
    assert list(rows["c"]) == [WORDS[row] for row in selector.indices_]
    assert rows["x"].to_numpy().dtype == float


@pytest.mark.parametrize("key", [("b", "c"), [("b", "c")]])
def test_group_by_on_columns_of_two_levels(key):
    frame = pd.DataFrame({("a", "x"): X, ("b", "c"): WORDS})
    assert S(group_by=key, group_limits=1).fit(frame).group_counts_ == dict.fromkeys(WORDS, 1)
