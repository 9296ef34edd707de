"""What a table seldom has on purpose gets a warning, whose remedy works."""

import io
import re
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sksubmod import SubmodularSelector
from sksubmod._input.columns import read_column
from sksubmod._input.oddities import looks_like_key

S = partial(SubmodularSelector, 4, kernel="mixed")
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"age": RNG.integers(18, 80, 60), "pay": RNG.normal(50, 9, 60).round(1)})


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_a_saved_index(read):
    shuffled = TABLE.sample(40, random_state=0)
    table = read(io.StringIO(shuffled.to_csv()))
    with pytest.warns(UserWarning, match=f"{table.columns[0]!r} seems only to number"):
        S().fit(table)
    picks = S(column_weights={table.columns[0]: 0}).fit(table).indices_
    assert picks.tolist() == S().fit(shuffled).indices_.tolist()
    with pytest.warns(UserWarning, match="only to number"):
        S(kernel="rbf").fit(table)


def test_a_count_of_the_rows_under_any_name():
    with pytest.warns(UserWarning, match="'nr' seems only to number"):
        S().fit(TABLE.assign(nr=range(1, 61)))
    S(column_weights={"nr": 1}).fit(TABLE.assign(nr=range(1, 61)))
    S().fit(TABLE.assign(year=range(1960, 2020)))


def test_a_wild_value():
    with pytest.warns(UserWarning, match="'age', the value 9999 .*NaN"):
        S().fit(TABLE.assign(age=TABLE["age"].mask(TABLE.index < 2, 9999)))
    S().fit(TABLE.assign(rare=1.0 * (TABLE.index == 0)))


def test_empty_rows():
    table = pd.read_csv(io.StringIO(TABLE.to_csv(index=False) + ",\n,\n"))
    with pytest.warns(UserWarning, match="2 of the rows, such as row 60.*dropna"):
        S().fit(table)
    S().fit(table.dropna(how="all"))


@pytest.mark.parametrize("separator", ";\t")
def test_a_file_split_at_the_wrong_character(separator):
    table = pd.read_csv(io.StringIO((TABLE // 30).to_csv(index=False, sep=separator)))
    with pytest.warns(UserWarning, match=re.escape(f"sep={separator!r}")):
        S().fit(table)


def test_a_title_above_the_header():
    text = "Staff in May,,\n" + TABLE.assign(site=["north", "west"] * 30).to_csv(index=False)
    with pytest.warns(UserWarning, match="skiprows|read as numbers") as caught:
        S().fit(pd.read_csv(io.StringIO(text)))
    assert "skiprows" in str(caught[0].message)
    S().fit(pd.read_csv(io.StringIO(text), skiprows=1))


@pytest.mark.parametrize("labels", [["East", "east "], [1, "1"]])
def test_labels_for_limits_that_look_alike(labels):
    with pytest.warns(
        UserWarning,
        match=re.escape(f"{labels[0]!r} and {labels[1]!r}")
        if labels[0] == 1
        else "'East' and 'east '",
    ):
        selector = S(group_limits=2).fit(TABLE, group_labels=labels * 30)
    assert selector.group_counts_ == dict.fromkeys(labels, 2)


def test_a_weight_of_two_is_the_column_twice_and_zero_is_none():
    table = TABLE.assign(kind=RNG.choice(["ash", "elm"], 60), notes=[{"a": 1}] * 60)
    weighted = S(column_weights={"kind": 2, 0: 3, "notes": 0}).fit(table)
    repeated = table[["age", "age", "age", "pay", "kind", "kind"]].set_axis(list("abcdef"), axis=1)
    np.testing.assert_allclose(weighted.transform(table), S().fit_transform(repeated))
    assert list(weighted.subset_) == list(table)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"column_weights": {"agee": 1}}, "column_weights has 'agee'"),
        ({"column_weights": {"age": -1}}, "0 or more"),
        ({"column_weights": {"age": 0, "pay": 0}}, "Every one of column_weights is 0"),
        ({"column_weights": {"age": 2}, "kernel": "rbf"}, "goes with kernel='mixed'"),
        (
            {"column_weights": {"age": 2}, "group_by": "age", "group_limits": 1},
            "group_by takes out",
        ),
    ],
)
def test_bad_column_weights_are_explained(params, message):
    with pytest.raises(ValueError, match=message):
        S(**params).fit(TABLE)


def with_codes(values, codes):
    """The codes take the place of a tenth of the values."""
    column = pd.Series(values)
    column[: len(column) // 10] = np.resize(codes, len(column) // 10)
    return pd.DataFrame({"x": column, "pay": np.resize(TABLE["pay"], len(column))})


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (RNG.normal(20, 3, 200), [-999]),
        (RNG.normal(20, 3, 200), [-999, 999]),
        (RNG.normal(20, 3, 200), [-500]),
        (RNG.normal(20, 3, 200), [999.9]),
        (RNG.integers(1, 6, 200), [98, 99]),
        (RNG.integers(1, 6, 200), [9]),
        (RNG.integers(1, 6, 200), [-9, -8]),
        (RNG.integers(0, 11, 200), [77, 88, 99]),
        (RNG.integers(0, 2, 200), [99]),
        (RNG.integers(18, 100, 200), [999]),
    ],
)
def test_codes_for_a_gap_are_named_and_the_advice_works(values, codes):
    table = with_codes(values, codes)
    with pytest.warns(UserWarning, match=re.escape(f"column.isin({codes})")):
        S().fit(table)
    S().fit(table.assign(x=table["x"].mask(table["x"].isin(codes))))
    S(column_weights={"x": 1}).fit(table)


def test_a_date_that_stands_for_a_gap():
    days = np.datetime64("2020-01-01") + RNG.integers(900, size=200)
    with pytest.warns(UserWarning, match="1900-01-01.* in 20 rows"):
        S().fit(with_codes(days, [np.datetime64("1900-01-01")]))


@pytest.mark.parametrize(
    ("values", "common"),
    [
        (RNG.lognormal(5, 1, 200) * RNG.integers(2, size=200), [0]),
        (RNG.normal(100, 5, 200), [0]),
        (RNG.integers(1, 10, 200), [9]),
        (RNG.integers(0, 100, 200), [99]),
        (RNG.choice([9, 19, 49], 200), [99]),
        (RNG.integers(0, 2, 200), [-1]),
    ],
)
def test_common_true_values_are_no_codes(values, common):
    S().fit(with_codes(values, common))


@pytest.mark.parametrize("name", ["PID", "customer_id", "userId", "caseid", "Subject", "order no"])
@pytest.mark.parametrize("repeats", [1, 4])
def test_a_key_is_no_quantity(name, repeats):
    keys = (561 + RNG.integers(1, 9, 60 // repeats).cumsum()).repeat(repeats)
    table = TABLE.assign(**{name: keys})
    for kernel in ("mixed", "rbf"):
        with pytest.warns(UserWarning, match=f"{name!r} seems to be a key"):
            S(kernel=kernel).fit(table)
    S(column_weights={name: 0}).fit(table)
    S().fit(table.astype({name: "category"}))


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("order_id", ["A-17", "B-3", "C-9", None], True),
        ("customer_id", [561.0, 562.0, 570.0, np.nan], True),
        ("humid", range(40, 90), False),
        ("price_paid", range(40, 90), False),
        ("NO2", range(40, 90), False),
        ("pid", [1, 2, 3, 7], False),
        ("has_id", [0, 1, 1], False),
        ("id", [0.5, 1.25, 3.0], False),
        ("child_number", [1] * 30 + [2] * 20 + list(range(3, 13)), False),
        ("subject", [f"About your order {i}" for i in range(20)], False),
    ],
)
def test_a_key_needs_both_the_name_and_the_values(name, values, expected):
    assert looks_like_key(read_column(name, pd.Series(values))) is expected
