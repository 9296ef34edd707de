"""A split's report has the figures that pandas gives."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from sksubmod import SubmodularSelector
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._report.split import Split
from sksubmod.estimators._fitted import Record


@pytest.fixture(scope="module")
def staff():
    rng = np.random.default_rng(0)
    pay = np.sort(rng.normal(50, 10, 120))
    return pd.DataFrame({"pay": pay, "team": rng.choice(["Ops", "IT", None], 120)})


def split_of(data, labels, **keywords):
    reading = Record.of(SubmodularSelector(1, kernel="mixed").fit(data)).reading
    return Split(Table(data), reading, labels, **keywords)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_the_parts_stand_side_by_side(staff, convert):
    labels = np.arange(120) % 3
    split = split_of(convert(staff), labels, quotas={"team": Table(convert(staff)).series()[1]})
    report = split.report()

    means = staff.pay.groupby(labels).mean()
    error = (means - staff.pay.mean()).abs().mean() / staff.pay.std(ddof=0)
    assert report.columns["pay"]["parts"] == pytest.approx(means.tolist())
    assert report.measures["mean_error"]["parts"] == pytest.approx(error)

    in_ops = (staff.team == "Ops").groupby(labels)
    shares = [part["Ops"] for part in report.columns["team"]["parts"]]
    assert shares == pytest.approx(in_ops.mean().tolist())
    assert report.quotas["team: Ops"] == in_ops.sum().tolist()
    assert sum(report.quotas["team: (missing)"]) == staff.team.isna().sum()
    assert report.columns["team"]["gaps"] == pytest.approx(staff.team.isna().mean())

    assert report.headline == split.headline()
    assert "3 parts of 40 rows" in str(report)
    assert "part 2" in report._repr_html_()


def test_random_splits_keep_the_sizes_and_the_units(staff):
    units = np.arange(120) // 10
    labels = (units % 4 == 0).astype(int)
    rng = np.random.default_rng(3)

    def error(labels):
        gaps = staff.pay.groupby(labels).mean() - staff.pay.mean()
        return gaps.abs().mean() / staff.pay.std(ddof=0)

    by_rows = np.mean([error(rng.permutation(labels)) for _ in range(200)])
    by_units = np.mean([error(rng.permutation(labels[::10])[units]) for _ in range(200)])
    assert by_units > 2 * by_rows
    for given, expected in (None, by_rows), (units, by_units):
        measures = split_of(staff, labels, units=given).report().measures
        assert measures["mean_error"]["random"] == pytest.approx(expected, rel=0.25)


def test_a_poor_split_is_called_so(staff):
    assert "times as much as with a random" in split_of(staff, np.arange(120) // 60).headline()


def test_of_many_parts_the_extremes_are_shown(staff):
    labels = np.arange(120) // 4
    lines = str(split_of(staff, labels).report()).splitlines()
    means = staff.pay.groupby(labels).mean()
    (row,) = (line.split() for line in lines if line.startswith("  pay"))
    assert row[1:3] == [f"{means.min():.3g}", f"{means.max():.3g}"]


def test_sparse_rows_and_a_single_part():
    X = sparse.random(40, 30, 0.2, "csr", random_state=0)
    halves = Split(Table(X), Reading(), np.arange(40) % 2).report()
    assert halves.columns[3]["parts"][1] == pytest.approx(X[1::2, 3].mean())
    assert Split(Table(X), Reading(), np.zeros(40, int)).headline().startswith("Any split")


def test_the_first_line_of_a_large_split_claims_no_gain_that_was_not_measured():
    split = Split(Table(np.arange(60_000.0)[:, None]), Reading(), np.arange(60_000) % 2)
    assert split.headline() == "2 parts of 30,000 rows. report() shows how alike they are."
    assert "less than a tenth" in split.report().headline
