"""Group labels whose cells are themselves containers."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from sksubmod import SubmodularSelector

TAGS = [["a", "b"], ["a"], ["b", "c"]]
INDICATOR = np.array([[1, 1, 0], [1, 0, 0], [0, 1, 1]])
X = [[1.0], [2], [3]]


def counts(X=X, group_by=None, **keywords):
    """The number of rows in each group, as a fit that takes every row counts them."""
    selector = SubmodularSelector(3, group_limits=3, group_by=group_by)
    return selector.fit(X, **keywords).group_counts_


@pytest.mark.parametrize("cell", [list, np.array, pl.Series, pd.Series])
def test_tags_in_any_collection(cell):
    assert counts(group_labels=[cell(tags) for tags in TAGS]) == {"a": 2, "b": 2, "c": 1}


@pytest.mark.parametrize("convert", [pl.DataFrame, pl.DataFrame.to_pandas, pl.DataFrame.to_arrow])
def test_a_column_of_lists_in_group_by(convert):
    table = convert(pl.DataFrame({"t": TAGS, "x": [1.0, 2, 3]}))
    assert counts(table, group_by="t") == {"a": 2, "b": 2, "c": 1}


@pytest.mark.parametrize("container", [list, pd.Series])
def test_a_sparse_row_in_each_cell_is_an_indicator(container):
    rows = container([sparse.csr_matrix(row) for row in INDICATOR])
    assert counts(group_labels=rows) == {0: 2, 1: 2, 2: 1}


def test_sparse_cells_in_a_table_of_labels_are_refused():
    table = pd.DataFrame({"v": [sparse.csr_matrix(row) for row in INDICATOR], "x": [0, 1, 1]})
    with pytest.raises(ValueError, match="group_labels holds a label that is not hashable"):
        counts(group_labels=table)
    with pytest.raises(ValueError, match="group_by holds a label that is not hashable"):
        counts(table, group_by="v")


def test_arrays_of_one_length_in_a_table_of_labels_are_tags():
    pairs = pl.Series([[0, 1], [1, 1], [0, 0]], dtype=pl.Array(pl.Int64, 2))
    table = pl.DataFrame({"pair": pairs, "flag": [0, 1, 1]})
    assert counts(group_labels=table) == {"pair": {0: 2, 1: 2}, "flag": {0: 1, 1: 2}}


def test_a_masked_cell_among_tags_is_no_label():
    assert counts(group_labels=[np.ma.masked, ["a"], ["a", "b"]]) == {"a": 2, "b": 1}
