"""Labels stay with their rows, or the call is refused."""

from decimal import Decimal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from sksubmod import SubmodularSelector
from sksubmod.distributed import select

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal(size=(400, 12))).add_prefix("x").assign(k=RNG.integers(8, size=400))
GROUPS = pd.DataFrame({"k": range(8), "g": np.arange(8) % 4})
FEATURES = ["k", *TABLE.columns[:6]]


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(params=["pandas", "broadcast", "tasks"])
def merged(request, tmp_path):
    dd.from_pandas(TABLE, npartitions=4).to_parquet(tmp_path)
    files, groups = dd.read_parquet(tmp_path), dd.from_pandas(GROUPS, npartitions=2)
    if request.param == "pandas":
        return dd.merge(GROUPS, files, on="k")
    return groups.merge(
        files, on="k", broadcast=request.param == "broadcast", shuffle_method="tasks"
    )


def test_labels_from_the_table_travel_with_its_rows(merged):
    selector = SubmodularSelector(20, kernel="mixed", group_limits=5)
    fitted = select(selector, merged[FEATURES], group_labels=merged.g)
    assert (fitted.subset_["k"] % 4).value_counts().to_dict() == fitted.group_counts_


def test_labels_that_were_computed_apart_are_refused_until_the_table_is_persisted(merged):
    selector = SubmodularSelector(20, kernel="mixed", group_limits=5)
    with pytest.raises(ValueError, match="persist"):
        select(selector, merged[FEATURES], group_labels=merged.g.compute().to_numpy())
    merged = merged.persist()
    fitted = select(selector, merged[FEATURES], group_labels=merged.g.compute().to_numpy())
    assert (fitted.subset_["k"] % 4).value_counts().to_dict() == fitted.group_counts_


def test_rows_that_from_pandas_has_sorted():
    shuffled = TABLE.sample(300, random_state=0)
    selector, y = SubmodularSelector(20, kernel="mixed", class_limits="equal"), shuffled["k"] % 4
    with pytest.raises(ValueError, match="sort=False"):
        select(selector, dd.from_pandas(shuffled, npartitions=3), y)
    with pytest.warns(UserWarning, match="sort=False"):
        select(selector, dd.from_pandas(shuffled, npartitions=3), y.to_numpy())
    for sort, given in ((False, y), (True, y.sort_index())):
        fitted = select(selector, dd.from_pandas(shuffled, npartitions=3, sort=sort), given)
        assert set((fitted.subset_["k"] % 4).value_counts()) == {5}


SHUFFLED = TABLE.sample(300, random_state=0)


def picks_per_group(X, labels):
    """The true counts of a fit that may take 2 rows for each value of the column k."""
    fitted = select(SubmodularSelector(16, group_limits=2), X, group_labels=labels)
    return np.bincount(np.asarray(fitted.subset_)[:, -1].astype(int)).tolist()


@pytest.mark.parametrize("n_parts", [3, 2], ids=["cut_like_X", "cut_otherwise"])
def test_dask_labels_that_were_not_sorted_with_the_rows(n_parts):
    X = dd.from_pandas(SHUFFLED, npartitions=3)
    array = da.from_array(SHUFFLED["k"].to_numpy(), chunks=300 // n_parts)
    renumbered = dd.from_pandas(SHUFFLED["k"].reset_index(drop=True), npartitions=n_parts)
    for labels in (array, renumbered, renumbered.to_dask_array(), renumbered.compute()):
        with pytest.warns(UserWarning, match="sorted the rows of X .* sort=False"):
            picks_per_group(X, labels)
    unsorted = dd.from_pandas(SHUFFLED["k"], npartitions=n_parts, sort=False)
    with pytest.raises(ValueError, match="sort=False"):
        picks_per_group(X, unsorted)
    with pytest.warns(UserWarning, match="sort=False"):
        picks_per_group(X, unsorted.to_dask_array())

    as_advised = dd.from_pandas(SHUFFLED, npartitions=3, sort=False)
    assert picks_per_group(as_advised, array) == [2] * 8
    assert picks_per_group(as_advised, unsorted) == [2] * 8


def test_dask_labels_that_were_sorted_without_the_rows():
    labels = dd.from_pandas(SHUFFLED["k"], npartitions=3)
    with pytest.warns(UserWarning, match="sorted the rows of group_labels"):
        picks_per_group(da.from_array(SHUFFLED.to_numpy(), chunks=(100, -1)), labels)
    with pytest.raises(ValueError, match="sort=False"):
        picks_per_group(dd.from_pandas(SHUFFLED, npartitions=3, sort=False), labels)


@pytest.mark.filterwarnings("error")
def test_dask_labels_that_were_sorted_with_the_rows_pass_in_any_form():
    X = dd.from_pandas(SHUFFLED, npartitions=3)
    for labels in (
        X["k"].repartition(npartitions=2),
        X["k"].reset_index(drop=True),
        X["k"].to_dask_array(lengths=True).rechunk(70),
        dd.from_pandas(SHUFFLED["k"], npartitions=5),
    ):
        assert picks_per_group(X, labels) == [2] * 8
    assert picks_per_group(X.to_dask_array(), X["k"]) == [2] * 8


def test_dask_labels_must_share_a_merge_however_they_are_cut(merged):
    selector = SubmodularSelector(20, kernel="mixed", group_limits=5)
    sizes = tuple(merged.map_partitions(len).compute())
    apart = da.from_array(merged.g.compute().to_numpy(), chunks=(sizes,))
    with pytest.raises(ValueError, match="persist"):
        select(selector, merged[FEATURES], group_labels=apart)
    fitted = select(selector, merged[FEATURES], group_labels=merged.g.repartition(npartitions=1))
    assert (fitted.subset_["k"] % 4).value_counts().to_dict() == fitted.group_counts_


@pytest.mark.parametrize("cell", [Decimal, lambda k: [k, 2.0 * k]])
def test_objects_that_dask_turns_into_text(cell):
    frame, selector = (
        TABLE[["x0"]].assign(c=TABLE["k"].map(cell)),
        SubmodularSelector(kernel="mixed"),
    )
    with pytest.raises(ValueError, match=r"'c'.*convert-string"):
        select(selector, dd.from_pandas(frame, npartitions=2))
    with dask.config.set({"dataframe.convert-string": False}):
        fitted = select(selector, dd.from_pandas(frame, npartitions=2))
    assert fitted.indices_.tolist() == selector.fit(frame).indices_.tolist()


def test_a_gap_word_outside_the_sample_still_makes_digits_numbers(monkeypatch):
    monkeypatch.setattr("sksubmod.distributed._survey._SURVEY_ROWS", 30)
    ages = pd.DataFrame({"age": [*map(str, np.arange(399) % 60 + 20), "?"]})
    with pytest.warns(UserWarning, match="'age' is read as numbers"):
        fitted = select(SubmodularSelector(2, kernel="mixed"), dd.from_pandas(ages, npartitions=2))
    assert np.ptp(fitted.subset_["age"].astype(int)) > 10
