"""The shortcuts that go by runs of near rows, and the warning before a long exact fit."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.exceptions import EfficiencyWarning
from sklearn.metrics.pairwise import rbf_kernel

from sksubmod import SubmodularSelector
from sksubmod._near.buckets import buckets_of


@pytest.mark.parametrize(("n", "n_runs"), [(10, 1), (10, 10), (101, 7), (1000, 999), (64, 32)])
def test_runs_hold_each_row_once_and_are_of_one_size(n, n_runs):
    points = np.random.default_rng(0).integers(3, size=(n, 3)).astype(np.float32)
    runs = [set(run) for run in buckets_of(points, n_runs).tolist()]
    assert sorted(row for run in runs for row in run) == list(range(n))
    assert set(map(len, runs)) <= {n // n_runs, -(-n // n_runs)}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("size", [600, 2000])
def test_it_is_far_more_like_the_whole_than_random_rows(form, size):
    rng = np.random.default_rng(0)
    X = rng.gamma(2, size=(3000, 4))
    selector = SubmodularSelector(size, objective="mmd", approximate=True).fit(form(X))
    K, picks = rbf_kernel(X, gamma=selector.gamma_), selector.indices_

    def errors(rows):
        signs = np.bincount(rows, minlength=3000) / size - 1 / 3000
        return np.array([np.sqrt(signs @ K @ signs), np.linalg.norm(signs @ X)])

    assert (selector.runs_[0].name, len(set(picks))) == ("runs", size)
    usual = np.mean([errors(rng.choice(3000, size, replace=False)) for _ in range(5)], axis=0)
    assert (errors(picks) < usual / 3).all()
    value = K[picks].sum() - selector.lam_ * K[np.ix_(picks, picks)].sum()
    assert selector.objective_value_ == pytest.approx(value, rel=0.01)


def test_a_long_exact_fit_says_so_first(monkeypatch):
    monkeypatch.setattr("sksubmod._engine.routes.MAX_QUIET_ROWS", 2050)
    X = np.random.default_rng(0).random((2100, 2))
    with pytest.warns(EfficiencyWarning, match="approximate=True.*approximate=False") as caught:
        SubmodularSelector(3).fit(X)
    assert len(caught) == 1
    for quiet in {"approximate": True}, {"approximate": False}, {"objective": "max_min"}:
        SubmodularSelector(3, **quiet).fit(X)
    SubmodularSelector(3).fit(X[:2050])


def test_a_narrow_table_loses_little_to_its_samples():
    X = np.random.default_rng(0).gamma(1.5, size=(12_000, 4)).astype(np.float32)
    quick, exact = (SubmodularSelector(20, approximate=each).fit(X) for each in (True, False))
    value = rbf_kernel(X, quick.subset_, gamma=quick.gamma_).max(axis=1).sum(dtype=float)
    assert quick.objective_value_ == pytest.approx(value, rel=1e-4)
    assert value > 0.998 * exact.objective_value_
