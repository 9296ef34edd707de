"""A table in batches gives the result of the whole, or is refused with the remedy."""

import io
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sksubmod import SubmodularSelector

S = partial(SubmodularSelector, 3, kernel="mixed")
X = [0.5, 7, 3, 9.5, 1, 4, 8, 2]


def in_batches(selector, parts):
    for part in parts:
        selector.partial_fit(part)
    return selector


def assert_as_whole(parts, whole):
    ours, theirs = in_batches(S(), parts), S().fit(whole)
    assert ours.indices_.tolist() == theirs.indices_.tolist()
    np.testing.assert_allclose(ours.transform(whole), theirs.transform(whole))


def chunks(cells, **options):
    text = pd.DataFrame({"x": X, "c": cells}).to_csv(index=False)
    parts = pd.read_csv(io.StringIO(text), chunksize=4, **options)
    return list(parts), pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize("limits", [1, {"1": 1}])
def test_labels_that_turn_from_numbers_to_text_are_refused(limits):
    selector = S(group_by="c", group_limits=limits)
    with pytest.raises(ValueError, match="dtype=str"):
        in_batches(selector, chunks(list("1212121X"))[0])
    parts, _ = chunks(list("1212121X"), dtype={"c": str})
    assert in_batches(S(group_by="c", group_limits=limits), parts).group_counts_["1"] <= 1


@pytest.mark.filterwarnings("ignore:Column 'c' is read as")
@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["01", "02", "01", "02", "01", "X", "X", "02"], {}),
        ([1, 5, 9, 2, 7, "?", 3, 4], {}),
        ([None] * 4 + ["ash", "elm", "ash", "oak"], {}),
        (["13/01/2020", "02/03/2020"] * 2 + ["01/02/2020", "05/06/2020"] * 2, {}),
        ([None] * 4 + ["2020-01-01", "2020-07-09", None, "2021-01-01"], {"parse_dates": ["c"]}),
        ([10115, 10115, 20095, 10117, 80331, 20095, 10115, 80333], {"dtype": {"c": "category"}}),
    ],
)
def test_chunks_of_a_file(cells, options):
    assert_as_whole(*chunks(cells, **options))


def test_categories_of_numbers_stay_categories():
    whole = pd.DataFrame({"x": X, "c": [10115, 10115, 20095, 10117, 80331, 20095, 10115, 80333]})
    parts = [part.astype({"c": "category"}) for part in (whole[:4], whole[4:])]
    assert_as_whole(parts, whole.astype({"c": "category"}))
    assert parts[0]["c"].cat.categories.tolist() == [10115, 10117, 20095]


@pytest.mark.parametrize("convert", [lambda frame: frame, lambda frame: frame.to_arrow()])
@pytest.mark.parametrize("order", [1, -1])
def test_an_empty_column_takes_the_type_of_the_others(convert, order):
    parts = [pl.DataFrame({"x": X[:4], "c": [1.5, 9, 2, 4]})]
    parts.append(pl.DataFrame({"x": X[4:], "c": pl.Series([None] * 4, dtype=pl.String)}))
    whole = pl.concat([part.cast(pl.Float64) for part in parts[::order]])
    assert_as_whole(map(convert, parts[::order]), convert(whole))
    with pytest.raises(ValueError, match=r"'c' has the type Float64.*String.*schema_overrides"):
        in_batches(S(), map(convert, [parts[0], pl.DataFrame({"x": [1.0], "c": ["a"]})]))


def test_a_stream_warns_once_and_of_a_later_batch_too():
    selector = S().partial_fit(pd.DataFrame({"c": [1, 5, 9]}))
    with pytest.warns(UserWarning, match="as gaps: '[?]'"):
        selector.partial_fit(pd.DataFrame({"c": ["4", "?"]}))
    selector.partial_fit(pd.DataFrame({"c": ["6", "?"]}))


@pytest.mark.parametrize("dtype", [str, "category"])
def test_new_rows_whose_codes_were_read_as_numbers(dtype):
    table = pd.DataFrame({"c": ["01067", "20095", "X"] * 2}, dtype=dtype)
    selector = S().fit(table)
    new = pd.DataFrame({"c": [1067, 20095]})
    np.testing.assert_array_equal(selector.transform(new), selector.transform(table[:2]))
