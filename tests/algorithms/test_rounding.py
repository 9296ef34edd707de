"""The allowances for rounding hide no real gain and break no proof, in float32 too."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import load_breast_cancer

from sksubmod import SubmodularSelector
from tests import naive


@pytest.mark.parametrize("lam", [None, 1])
def test_the_rounding_of_a_huge_row_does_not_hide_the_gains_of_small_ones(lam):
    X = np.random.default_rng(0).random((40, 6))
    X[:2], X[:, 0] = 0, [1e4, 1e4] + [0] * 38
    single, double = (
        SubmodularSelector(5, lam=lam, kernel="linear", algorithm="greedy").fit(X.astype(dtype))
        for dtype in (np.float32, np.float64)
    )
    assert single.indices_.tolist() == double.indices_.tolist()
    assert len(single.indices_) > 2


@pytest.mark.parametrize("params", [{}, {"lam": 1}, {"objective": "saturated_coverage"}])
def test_a_large_relevance_does_not_widen_the_ties_of_the_kernel(params):
    X = np.random.default_rng(0).normal(size=(200, 5)).astype(np.float32)
    selector = SubmodularSelector(3, **params).fit(X, relevance=1.7e9 + 200 * np.arange(200))
    assert selector.indices_.tolist() == [199, 198, 197]


@pytest.mark.parametrize("seed", range(10, 20))
def test_the_bound_survives_gains_that_are_tiny_beside_the_preselected_value(seed):
    X = np.random.default_rng(seed).random((300, 2)).astype(np.float32)
    selector = SubmodularSelector(1, kernel="cosine", certify=True)
    selector.fit(X, preselected=np.arange(300) < 100)
    K = naive.cosine(X.astype(float))
    assert selector.upper_bound_ >= np.maximum(K - K[:100].max(axis=0), 0).sum(axis=1).max()


def test_log_det_of_large_inner_products_is_right_or_refused():
    X = load_breast_cancer().data[:150].astype(np.float32)
    selector = SubmodularSelector(20, objective="log_det", kernel="linear", certify=True).fit(X)
    value = naive.log_det(X.astype(float) @ X.T.astype(float))(selector.indices_.tolist())
    assert selector.objective_value_ == pytest.approx(value, rel=1e-6)
    assert (len(selector.indices_), value <= selector.upper_bound_) == (20, True)
    with pytest.raises(ValueError, match="Scale X or the kernel down"):
        selector.set_params(kernel="precomputed").fit(X @ X.T)


def single_precision_rows(n=400):
    return np.random.default_rng(0).normal(size=(n, 8)).astype(np.float32)


def laplacian(X):
    return np.exp(-2 * cdist(X, X, "cityblock") / X.std(axis=0).sum())


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix, pd.DataFrame])
@pytest.mark.parametrize("algorithm", ["repeated_greedy", "sample_greedy", "simultaneous_greedys"])
@pytest.mark.filterwarnings("ignore:Column .* of the variance")
def test_a_code_for_missing_values_does_not_cut_float32_picks_short(store, algorithm):
    X = single_precision_rows()
    X[:12, 0] = -9999
    K = naive.rbf(X.astype(float))
    selector = SubmodularSelector(20, algorithm=algorithm, random_state=0)
    single, double = (selector.fit(store(X.astype(t))).indices_ for t in (np.float32, np.float64))
    assert len(single) == 20
    assert (1 - K[single].max(axis=0)).sum() <= 1.02 * (1 - K[double].max(axis=0)).sum()


@pytest.mark.parametrize("n_far", [12, 200, 400])
@pytest.mark.parametrize(
    ("kernel", "formula"), [("rbf", naive.rbf), ("cosine", naive.cosine), ("laplacian", laplacian)]
)
def test_float32_covers_as_well_as_plain_greedy_in_float64(kernel, formula, n_far):
    X = single_precision_rows()
    X[:n_far, 0] -= 9999
    K, covered = formula(X.astype(float)), np.zeros(len(X))
    for _ in range(20):
        covered = np.maximum(covered, K[np.maximum(K - covered, 0).sum(axis=1).argmax()])
    picks = SubmodularSelector(20, kernel=kernel).fit(X).indices_
    assert len(picks) == 20
    assert (1 - K[picks].max(axis=0)).sum() <= 1.05 * (1 - covered).sum()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("params", [{}, {"lam": 1}, {"objective": "log_det"}, {"kernel": "poly"}])
@pytest.mark.filterwarnings("ignore:Column .* of the variance")
def test_the_column_that_blurs_even_float64_is_named(dtype, params):
    X = pd.DataFrame(abs(single_precision_rows()), columns=list("abcdefgh"), dtype=dtype)
    X.loc[7, "c"] = 1e9
    with pytest.warns(UserWarning, match="Column 'c' outweighs"):
        SubmodularSelector(5, **params).fit(X)
