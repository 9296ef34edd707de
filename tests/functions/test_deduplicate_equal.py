"""Where only equal rows are duplicates, no other row goes, however little it differs."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sksubmod import deduplicate

VALUES = {
    "seconds": 1.7e9 + np.arange(5),
    "tiny": 1e-30 * np.arange(5),
    "p-values": np.array([1e-20, 2e-20, 0.3, 0.5, 0.7]),
    "a fill value": np.array([1, 2, 3, 4, 9.97e36]),
    "last bits": 1 + np.finfo(float).eps * np.arange(5),
    "signs": np.array([0.0, -0.0, 1.5, -1.5, 2]),
    "large integers": 2**60 + np.arange(5),
}


def kept(data, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of the odd values
        return deduplicate(data, **keywords).indices.tolist()


def first_copies(table):
    return np.flatnonzero(~pd.DataFrame(table).duplicated()).tolist()


@pytest.mark.parametrize("name", VALUES)
@pytest.mark.parametrize("n_rows", [60, 1500])
def test_the_rows_that_stay_are_those_that_pandas_keeps(name, n_rows):
    rng = np.random.default_rng(0)
    X = rng.choice(VALUES[name], (n_rows, 2))
    assert kept(X) == first_copies(X)

    table = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "kind": rng.choice(["x", "y"], n_rows)})
    assert kept(table) == first_copies(table)

    had = set(table[:10].itertuples(index=False))
    new = [row for row, cells in enumerate(table.itertuples(index=False)) if cells not in had]
    assert kept(table, against=table[:10]) == new


@pytest.mark.parametrize("dtype", ["Int64", object])
def test_large_integers_differ_beside_a_gap_too(dtype):
    users = pd.Series([2**60, 2**60 + 1, 2**60, None, None, 5], dtype=dtype)
    assert kept(pd.DataFrame({"user": users, "kind": list("aaaaab")})) == [0, 1, 3, 5]


@pytest.mark.parametrize("unit", ["us", "ns"])
def test_times_a_moment_apart_differ_and_gaps_do_not(unit):
    offsets = pd.to_timedelta([0, 1, 0, 10**13, None, None], unit=unit)
    table = pd.DataFrame({"when": pd.Timestamp("2024-01-01") + offsets, "kind": list("aaabaa")})
    assert kept(table) == [0, 1, 3, 4]


def test_tiny_sparse_rows_differ():
    X = sparse.csr_matrix([[1e-12, 0], [2e-12, 0], [1e-12, 0], [0, 5]])
    assert kept(X, kernel="rbf") == [0, 1, 3]


@pytest.mark.parametrize("min_distance", [0, 1e-300, 1e-16])
def test_copies_go_under_a_limit_below_the_rounding_of_a_cosine(min_distance):
    X = np.tile(np.random.default_rng(1).normal(size=(20, 64)), (2, 1))
    assert kept(X, kernel="cosine", min_distance=min_distance) == list(range(20))


def test_the_result_says_that_sparse_rows_go_by_their_direction():
    result = deduplicate(sparse.csr_matrix([[1.0, 2], [2, 4], [3, 0]]), min_distance=0)
    assert result.indices.tolist() == [0, 2]
    assert "by their cosine" in repr(result)
    assert "point the very same way" in repr(result)
