"""What a table seldom has on purpose gets a warning, whose remedy works."""

import io
import re
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sksubmod import SubmodularSelector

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
