"""The report of duplicates counts them, and shows the loosest with their cells."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from sksubmod._input.table import Table
from sksubmod._report.duplicates import Deduplication

START = "This is a long review that goes on for quite a while before it says that the tea is "
REVIEWS = pd.DataFrame(
    {
        "review": ["fine", "fine", f"{START}good", f"{START}bad", None],
        "vector": [[0.0, 1.0]] * 5,
        "votes": [1, 2, 3, 4, 5],
    }
)


def matches(rows, others, distances):
    return {"row": np.array(rows), "match": np.array(others), "distance": np.array(distances)}


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_the_loosest_match_comes_first_and_shows_where_it_differs(convert):
    found = matches([1, 3], [0, 2], [0, 0.07])
    report = Deduplication(Table(convert(REVIEWS)), ["review", "vector"], found).report()

    assert (
        report.headline == "2 of 5 rows (40%) went for repeating another: 1 exactly and 1 nearly."
    )
    assert report.counts == {"rows": 5, "kept": 3, "dropped": 2, "copies": 1}
    cells = {"review": (f"{START}bad", f"{START}good")}
    assert report.loosest[0] == {"row": 3, "match": 2, "distance": 0.07, "cells": cells}
    for drawn in str(report), report._repr_html_():
        assert "tea is bad" in drawn
        assert "tea is good" in drawn


def test_matches_in_another_table_are_read_there_by_name():
    train = Table(pd.DataFrame({"id": [7, 8], "review": ["other", "Fine"]}))
    found = matches([0], [1], [0.01])
    report = Deduplication(Table(REVIEWS), ["review"], found, train).report()
    assert report.loosest[0]["cells"] == {"review": ("fine", "Fine")}
    assert "other table, which has 2" in report.notes[-1]


def test_vectors_are_shown_by_the_cells_beside_them():
    report = Deduplication(Table(REVIEWS), ["vector"], matches([4], [0], [0])).report()
    assert report.loosest[0]["cells"] == {"review": (None, "fine"), "votes": (5, 1)}


@pytest.mark.parametrize("data", [np.eye(3), sparse.eye(3, format="csr")])
def test_matrices_with_and_without_duplicates(data):
    none = Deduplication(Table(data), [0, 1, 2], matches([], [], [])).report()
    assert none.headline == "No row was found to repeat another, so all 3 stay."
    assert "Loosest" not in str(none)
    assert "row 2 went" in str(Deduplication(Table(data), [0], matches([2], [0], [1])).report())


def test_every_match_that_is_not_shown_is_counted_and_copies_are_at_0():
    found = matches(range(1, 121), [0] * 120, [2e-16] * 120)
    report = Deduplication(Table(np.ones((121, 1))), [0], found).report()
    assert "And 115 more." in str(report)
    assert "And 70 more." in report._repr_html_()  # after 5 that are open and 45 that are folded
    assert "e-16" not in str(report)
