"""pyarrow's tables are read as any frame is, and lazy ones are explained."""

import dask.dataframe as dd
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from sklearn.dummy import DummyClassifier

from sksubmod import (
    SubmodularFeatureSelector,
    SubmodularSampler,
    SubmodularSelector,
    SubsetEstimator,
)
from tests import naive

X, Y = np.random.default_rng(0).random((20, 3)), np.arange(20) % 2
COLUMNS = dict(zip("abc", X.T, strict=True))
COVERAGE = naive.facility_location(naive.rbf(X))


def test_names_are_kept_and_checked():
    selector = SubmodularSelector(3).fit(pa.table(COLUMNS))
    picks = naive.greedy(COVERAGE, naive.within(3), range(20))
    np.testing.assert_allclose(selector.transform(pa.table(COLUMNS)), naive.rbf(X)[:, picks])
    with pytest.raises(ValueError, match="same order"):
        selector.transform(pa.table(COLUMNS).select(["b", "a", "c"]))
    assert selector.feature_names_in_.tolist() == ["a", "b", "c"]
    assert selector.subset_ == pa.table(COLUMNS).take(picks)


def test_timestamps_are_not_numbers():
    with pytest.raises(ValueError, match=r"Column 'when' .* dates"):
        SubmodularSelector(3, kernel="rbf").fit(
            pa.table({**COLUMNS, "when": np.arange(20).astype("M8[s]")})
        )


def test_a_table_of_labels_is_limited_by_column():
    labels = {"parity": Y, "site": ["north", "south", "east", "west", "centre"] * 4}
    selector = SubmodularSelector(9, group_limits={"parity": 2, "site": 1})
    selector.fit(X, group_labels=pa.table(labels))
    tags = [set(pair) for pair in zip(*labels.values(), strict=True)]
    independent = naive.within(9, tags, {0: 2, 1: 2, **dict.fromkeys(labels["site"], 1)})
    assert selector.indices_.tolist() == naive.greedy(COVERAGE, independent, range(20))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda selector: selector,
        lambda selector: SubsetEstimator(selector, DummyClassifier()),
        SubmodularSampler,
        SubmodularFeatureSelector,
    ],
)
def test_a_lazy_table_is_told_to_compute(wrap):
    with pytest.raises(TypeError, match=r"X\.compute\(\)"):
        wrap(SubmodularSelector(2)).fit(dd.from_dict(COLUMNS, 2), Y)
    with pytest.raises(TypeError, match=r"X\.collect\(\)"):
        wrap(SubmodularSelector(2)).fit(pl.LazyFrame(COLUMNS), Y)


def test_a_record_batch_is_not_read_without_its_names_and_types():
    with pytest.raises(TypeError, match="from_batches"):
        SubmodularSelector(3).fit(pa.record_batch(COLUMNS))
    with pytest.raises(TypeError, match="from_batches"):
        SubmodularSelector(3, group_limits=1).fit(X, group_labels=pa.record_batch({"y": Y}))
