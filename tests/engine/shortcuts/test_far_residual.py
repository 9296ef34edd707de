"""The miniature on data of many dimensions, where the features miss much of the kernel."""

from unittest import mock

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics.pairwise import pairwise_kernels, rbf_kernel

from sksubmod import SubmodularSelector
from sksubmod._engine.shortcuts.miniature import choice, far_residual, fits
from sksubmod._engine.shortcuts.miniature.patches import Descent, Region
from sksubmod.kernels._rbf import RBF

N = 3000
SIZE = 300
GAMMA = 0.1
X = np.random.default_rng(0).normal(size=(N, 20))
EVERY_ROW = np.arange(N)
IS_TARGET = (EVERY_ROW % 2 == 0) & (X[:, 0] > -0.5)
KEYWORDS = {
    "plain": {},
    "quotas": {"group_labels": EVERY_ROW % 23},
    "weights": {"sample_weight": np.exp(X[:, 0] / 2)},
    "like": {"sample_weight": IS_TARGET.astype(float), "candidates": ~IS_TARGET},
    "preselected": {"preselected": X[:, 0] > 2},
}


def fit(job="plain", data=X, kernel="rbf"):
    limits = "stratified" if job == "quotas" else None
    selector = SubmodularSelector(
        SIZE, objective="mmd", approximate=True, kernel=kernel, gamma=GAMMA, group_limits=limits
    )
    return selector.fit(data, **KEYWORDS[job])


def design_of(job="plain", data=X):
    with mock.patch.object(fits, "choose", wraps=choice.choose) as choose:
        fit(job, data)
    return choose.call_args.args[0]


def discrepancy(K, picks, job="plain"):
    counts = np.bincount(picks, minlength=N) + KEYWORDS[job].get("preselected", 0)
    weights = KEYWORDS[job].get("sample_weight", np.ones(N))
    signs = counts / counts.sum() - weights / weights.sum()
    return np.sqrt(signs @ K @ signs)


@pytest.mark.parametrize("job", KEYWORDS)
@pytest.mark.parametrize(("rows_per_region", "share"), [(2 * N, 0.97), (N // 2, 0.99)])
def test_it_brings_the_picks_nearer_to_the_whole(job, rows_per_region, share, monkeypatch):
    monkeypatch.setattr(choice, "_ROWS_PER_REGION", rows_per_region)
    K = rbf_kernel(X, gamma=GAMMA)
    with_it = discrepancy(K, fit(job).indices_, job)
    monkeypatch.setattr(far_residual, "_MAX_WORK", 0)
    assert with_it < share * discrepancy(K, fit(job).indices_, job)


@pytest.mark.parametrize(("kernel", "form"), [("rbf", sparse.csr_matrix), ("laplacian", np.array)])
def test_it_helps_under_other_formulas_too(kernel, form, monkeypatch):
    K = pairwise_kernels(X, metric=kernel, gamma=GAMMA)
    with_it = discrepancy(K, fit(data=form(X), kernel=kernel).indices_)
    monkeypatch.setattr(far_residual, "_MAX_WORK", 0)
    assert with_it < 0.97 * discrepancy(K, fit(data=form(X), kernel=kernel).indices_)


@pytest.mark.parametrize("job", KEYWORDS)
def test_the_costs_are_the_residual_kernel_times_the_surplus(job, monkeypatch):
    design = design_of(job)
    monkeypatch.setattr(far_residual, "_rows_amid", lambda *_: design.order)
    region = Region.of(design.buckets, design.features_of, 8)
    rows, chances, _ = design.buckets
    features = design.features_of(EVERY_ROW)[:, : design.features_of.n_kernel]
    residual = rbf_kernel(X, gamma=GAMMA) - features @ features.T

    surplus = np.bincount(rows, chances, N) - design.due
    far = far_residual.FarResidual(design, region, surplus.copy())
    for turn, patch in enumerate(region.patches):
        expected = residual[rows[patch.options]] @ surplus
        np.testing.assert_allclose(far.costs(turn), expected, atol=1e-3)

        picks = patch.options[:, turn % 8]
        far.record(picks)
        surplus[rows[patch.rows]] -= chances[patch.rows]
        surplus[rows[picks]] += 1
    assert abs(expected).max() > 0.1


def test_it_is_left_out_where_the_features_suffice_or_the_work_is_too_much(monkeypatch):
    design = design_of()
    assert far_residual.affordable_rows(design, 10) > N
    assert far_residual.affordable_rows(design_of(data=X[:, :3]), 10) is None
    assert far_residual.affordable_rows(design_of(data=np.ones((N, 20))), 10) is None
    monkeypatch.setattr(far_residual, "_MAX_WORK", 10**8)
    assert far_residual.affordable_rows(design, 10) is None


@pytest.mark.parametrize("seed", range(10))
def test_no_bucket_of_a_patch_gains_by_another_option(seed):
    rng = np.random.default_rng(seed)
    kernel = rbf_kernel(rng.normal(size=(20, 3)))
    descent = Descent(kernel.copy(), 4)

    def aim(costs, chosen):
        changes = (np.eye(4)[chosen] - 1 / 4).ravel()
        return changes @ costs.ravel() + changes @ kernel @ changes / 2

    # The second costs find the search where the first have left it.
    for costs in rng.normal(size=(2, 5, 4)) / 4:
        descent.improve(costs)
        chosen = descent.improve(costs)
        for bucket, option in np.ndindex(5, 4):
            other = [*chosen[:bucket], option, *chosen[bucket + 1 :]]
            assert aim(costs, chosen) <= aim(costs, other) + 1e-12


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(("outlier", "dtype"), [(0, "float32"), (60, "float32"), (1e4, "float64")])
def test_the_rough_kernel_is_near_the_true_one_far_from_the_origin(form, outlier, dtype):
    near_origin = X[:50].copy()
    near_origin[:5] += outlier
    rough = RBF(form(near_origin + 1e9), GAMMA, np.full(20, 1e9)).in_float32()
    block = rough.block(EVERY_ROW[:50], rough.operand(EVERY_ROW[:50]))
    assert block.dtype == dtype
    np.testing.assert_allclose(block, rbf_kernel(near_origin, gamma=GAMMA), atol=0.01)
