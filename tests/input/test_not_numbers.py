"""What NumPy would cast to a number is refused, and what is a number is read as one."""

from decimal import Decimal

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.dummy import DummyClassifier

from sksubmod import SubmodularFeatureSelector, SubmodularSelector, SubsetEstimator
from sksubmod.constraints import Knapsack, SizeLimit
from sksubmod.distributed import select
from sksubmod.kernels import make_kernel
from sksubmod.objectives import FeatureBased, GraphCut, Linear, SetCover
from tests import naive

COUNTS = np.arange(1, 13)
X, Y = np.random.default_rng(0).random((12, 1)), COUNTS % 2
STRANGERS = [
    *(COUNTS.astype(dtype) for dtype in (str, bytes, "M8[D]", "m8[ns]", complex)),
    COUNTS.astype(str).astype(object),
    np.array(list(COUNTS.astype("m8[ns]")), dtype=object),
    pd.Series(COUNTS.astype(str), dtype="category"),
    pd.Series(pd.date_range("2020", periods=12, tz="UTC")),
    pl.Series(COUNTS.astype("M8[D]")),
    pa.array(COUNTS.astype("M8[s]")),
]


def column(values):
    if isinstance(values, pa.Array):
        return pa.table({"a": values})
    return values.to_frame() if hasattr(values, "to_frame") else values[:, None]


USES = {
    "X": lambda v: SubmodularSelector(2, kernel="rbf").fit(column(v)),
    "transform": lambda v: SubmodularSelector(2).fit(X).transform(column(v)),
    "features": lambda v: SubmodularFeatureSelector(SubmodularSelector(1)).fit(column(v)),
    "relevance": lambda v: SubmodularSelector(2).fit(X, relevance=v),
    "costs": lambda v: SubmodularSelector(2, budget=1e30).fit(X, costs=v),
    "score's weights": lambda v: SubmodularSelector(2).fit(X).score(X, sample_weight=v),
    "fit's weights": lambda v: SubsetEstimator(SubmodularSelector(12), DummyClassifier()).fit(
        X, Y, sample_weight=v
    ),
    "kernel's block": lambda v: make_kernel(X, lambda A, B: np.resize(v, (len(A), len(B)))),
    "make_kernel": lambda v: make_kernel(column(v)),
    "Linear": Linear,
    "FeatureBased": lambda v: FeatureBased(column(v)),
    "SetCover's weights": lambda v: SetCover(np.eye(12), weights=v),
    "budgets": lambda v: Knapsack(np.eye(12), v),
}


@pytest.mark.parametrize("use", USES)
def test_text_dates_and_complex_numbers_are_refused(use):
    USES[use](COUNTS)
    for values in STRANGERS:
        with pytest.raises(ValueError, match=r"number|text|Complex|budget has the keys"):
            USES[use](values)


@pytest.mark.parametrize("dtype", [object, str])
@pytest.mark.parametrize("fit", [select, SubmodularSelector.fit])
def test_zip_codes_are_refused_in_a_dask_array(fit, dtype):
    rows = pd.DataFrame({"x": X[:, 0], "zip": [f"0{1230 + i}" for i in COUNTS]}).to_numpy(dtype)
    with pytest.raises(ValueError, match="text"):
        fit(SubmodularSelector(2, kernel="rbf"), da.from_array(rows, (5, 2)))


@pytest.mark.parametrize("value", ["2", b"2", np.timedelta64(2, "ns"), np.complex128(2)])
def test_single_values_are_not_cast_either(value):
    for use in (
        lambda: SizeLimit(12, value),
        lambda: GraphCut(make_kernel(X), value),
        lambda: SubmodularSelector(budget=value).fit(X, costs=COUNTS),
        lambda: SubmodularSelector(class_limits={0: value}).fit(X, Y),
        lambda: SubmodularSelector(objective={"log_det": value}).fit(X),
    ):
        with pytest.raises(ValueError, match="number"):
            use()


@pytest.mark.parametrize("kind", [float, Decimal])
def test_numbers_held_as_objects_are_read(kind):
    cells = np.array([[kind(x)] for x in X[:, 0]], dtype=object)
    expected = naive.greedy(naive.facility_location(naive.rbf(X)), naive.within(3), range(12))
    assert SubmodularSelector(3).fit(cells).indices_.tolist() == expected
