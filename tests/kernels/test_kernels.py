import numpy as np
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.metrics.pairwise import pairwise_kernels

from sksubmod import SubmodularSelector
from sksubmod.kernels import make_kernel
from sksubmod.objectives._excess import LiveExcess
from sksubmod.objectives._sketch import Sketch
from tests import naive
from tests.memory import peak_megabytes
from tests.problems import inverse_distance

STORAGE = pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
DTYPES = pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-11), (np.float32, 3e-5)])


@STORAGE
@DTYPES
@pytest.mark.parametrize("name", ["rbf", "cosine", "signed_cosine", "linear"])
def test_blocks_and_sums_across_tiles_match_the_formula(store, dtype, rtol, name):
    rng = np.random.default_rng(0)
    X = rng.random((900, 6)) * (rng.random((900, 6)) < [0.2, 0.3, 0.4, 0.7, 0.9, 0.9])
    X[5] = 0
    X[:, 0] *= -1 if name == "signed_cosine" else 1
    K = {"rbf": naive.rbf, "linear": lambda X: X @ X.T}.get(name, naive.cosine)(X)
    kernel = make_kernel(store(X.astype(dtype)), name.removeprefix("signed_"))
    rows, columns = rng.permutation(900)[:500], [5, 899, 0]
    assert kernel.block(rows, columns).dtype == dtype
    np.testing.assert_allclose(kernel.block(rows, columns), K[np.ix_(rows, columns)], rtol, rtol)
    np.testing.assert_allclose(kernel.row_sums(rows), K[rows].sum(axis=1), rtol)
    np.testing.assert_allclose(kernel.row_sums([*range(900), 3])[:900], K.sum(axis=1), rtol)


@pytest.mark.parametrize("name", ["laplacian", "chi2", "poly", "polynomial", "sigmoid"])
def test_named_kernels_are_scikit_learns_and_their_default_gamma_has_no_units(name):
    X, rows = np.random.default_rng(0).random((30, 4)), np.arange(30)
    given = make_kernel(X, name, gamma=0.3).block(rows, rows)
    np.testing.assert_allclose(given, pairwise_kernels(X, metric=name, gamma=0.3))
    scaled = make_kernel(1e6 * X, name).block(rows, rows)
    np.testing.assert_allclose(scaled, make_kernel(X, name).block(rows, rows))


@STORAGE
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("gamma", [1e3, 1e9, 1e30])
def test_a_sharp_rbf_kernel_does_not_drown_in_rounding(store, dtype, gamma):
    X = np.random.default_rng(0).normal(size=(40, 5))
    X = np.vstack([X, X + 0.3 / np.sqrt(gamma)]).astype(dtype)
    block = make_kernel(store(X), gamma=gamma).block(range(80), range(80))
    np.testing.assert_allclose(block.diagonal(), 1, 1e-9)
    if gamma < 1e20:  # beyond that, the near copies differ only in their last digits
        np.testing.assert_allclose(block, naive.rbf(X.astype(float), gamma), atol=1e-8)


@pytest.mark.parametrize("n_neighbors", [1, 7, 200])
def test_neighbours_are_exact_and_ties_go_to_the_lowest_row(n_neighbors):
    K = np.random.default_rng(0).integers(0, 30, (150, 150)).astype(float)
    kernel = make_kernel(K, "precomputed", n_neighbors=n_neighbors)
    expected = naive.nearest_only(K, n_neighbors)
    np.testing.assert_array_equal(kernel.block(range(150), range(150)), expected)


@pytest.mark.parametrize("kernel", ["rbf", "cosine", "linear"])
@pytest.mark.parametrize("algorithm", ["greedy", "sample_greedy"])
def test_every_way_to_hold_the_kernel_gives_the_same_picks(digits, kernel, algorithm):
    X, y = digits
    selector = SubmodularSelector(60, kernel=kernel, class_limits=7, algorithm=algorithm)
    selector.set_params(random_state=0)
    fits = []
    for megabytes in (1024, 8, 1, 0):  # kept whole; sketched; live entries only; nothing
        with config_context(working_memory=megabytes):
            selector.fit(X, y, relevance=np.arange(1797) % 7 / 10)
        fits.append((selector.indices_.tolist(), pytest.approx(selector.objective_value_)))
    assert fits[1:] == fits[:1] * 3


@STORAGE
@pytest.mark.parametrize("share", [1, 0.6])
def test_a_sketch_narrows_the_search_for_entries_above_a_floor_and_misses_none(
    digits, store, share
):
    X, rng = digits[0][:600], np.random.default_rng(0)
    K, sketched = naive.rbf(X), np.flatnonzero(rng.random(600) < share)
    with config_context(working_memory=1):
        kernel = make_kernel(store(X))
    excess = LiveExcess(kernel, Sketch(kernel, sketched))
    kernel.above = None  # whole strips are not to be needed
    floor = K[:60].max(axis=0) * (1 + 1e-9)  # clear of the ties between whole-number pixels
    for rows in rng.choice(sketched[sketched >= 60], (20, 3)):
        offsets, columns, values = excess._above(rows, floor)
        found = sparse.csr_matrix((values, columns, offsets), (3, 600)).toarray()
        np.testing.assert_allclose(found, np.where(K[rows] > floor, K[rows], 0), rtol=1e-10)
    assert excess._above(rows, np.ones(600) * 1.003).offsets.tolist() == [0] * 4


@pytest.mark.parametrize("n_common", [0, 10, 200, 300])
def test_sparse_inner_products_are_right_for_any_mix_of_common_and_rare_features(n_common):
    rng = np.random.default_rng(0)
    shares = rng.permutation(np.where(np.arange(300) < n_common, 0.5, 0.01))
    X = rng.random((400, 300)) * (rng.random((400, 300)) < shares)
    rows, columns = rng.permutation(400)[:50], rng.permutation(400)[:70]
    block = make_kernel(sparse.csr_matrix(X), "linear").block(rows, columns)
    np.testing.assert_allclose(block, X[rows] @ X[columns].T, rtol=1e-12)


def test_a_sketch_serves_budgets_too(digits):
    X, costs = digits[0][:700], np.linspace(1, 3, 700)
    whole = SubmodularSelector(None, budget=20).fit(X, costs=costs)
    with config_context(working_memory=2):
        sketched = SubmodularSelector(None, budget=20).fit(X, costs=costs)
    assert sketched.indices_.tolist() == whole.indices_.tolist()


@pytest.mark.parametrize(
    "params",
    [{"lam": 1}, {}, {"n_neighbors": 5}, {"n_reference": 500}, {"objective": "log_det"}],
    ids=str,
)
def test_no_n_by_n_array_is_built(params):
    X = np.random.default_rng(0).normal(size=(8000, 4)).astype(np.float32)  # n² is 256 MB
    with config_context(working_memory=10):
        assert peak_megabytes(lambda: SubmodularSelector(20, **params).fit(X)) < 64


@pytest.mark.parametrize("params", [{}, {"lam": 1, "kernel": "cosine"}, {"objective": "set_cover"}])
def test_sparse_data_is_never_made_dense(params):
    rng = np.random.default_rng(0)
    entries = (rng.random(8000), (np.arange(8000) // 10, rng.integers(0, 200_000, 8000)))
    X = sparse.csr_matrix(entries, (800, 200_000))  # 1,280 MB if dense
    selector = SubmodularSelector(**params)
    assert peak_megabytes(lambda: (selector.fit_transform(X), selector.score(X))) < 64


@pytest.mark.parametrize("objective", ["facility_location", "graph_cut", "saturated_coverage"])
def test_a_reference_sample_is_repeatable_scaled_to_the_whole_and_nearly_as_good(digits, objective):
    X, K = digits[0], naive.rbf(digits[0])
    f = {
        "facility_location": naive.facility_location(K),
        "graph_cut": naive.graph_cut(K, 1),
        "saturated_coverage": naive.saturated_coverage(K, 10 / 1797),
    }[objective]
    selector = SubmodularSelector(objective=objective, n_reference=900)
    picks = selector.fit(X).indices_.tolist()
    assert selector.fit(X).indices_.tolist() == picks
    assert selector.n_reference_ == 900
    assert selector.objective_value_ == pytest.approx(f(picks), rel=0.1)
    assert f(picks) > 0.95 * SubmodularSelector(objective=objective).fit(X).objective_value_


def test_auto_samples_above_60000_rows_unless_exact_is_linear():
    X = np.random.default_rng(0).random((60_001, 2), dtype=np.float32)
    few = {"candidates": np.arange(60_001) < 50}
    assert SubmodularSelector(approximate=False).fit(X, **few).n_reference_ == 10_000
    assert SubmodularSelector(lam=1, kernel="cosine").fit(X).n_reference_ == 60_001
    assert SubmodularSelector(objective="feature_based").fit(X).n_reference_ == 60_001
    assert SubmodularSelector().fit(X[1:], candidates=few["candidates"][1:]).n_reference_ == 60_000


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (lambda A, B: A @ B.T, "negative similarity"),
        (lambda A, B: 1.0, r"shape \(\).*whole block"),
        (lambda A, B: np.nan * inverse_distance(A, B), "NaN"),
        ("linear", "Negative values.*'rbf' and 'cosine'"),
        ("additive_chi2", "kernel.*must be"),
    ],
)
def test_a_bad_kernel_is_explained(kernel, message):
    with pytest.raises(ValueError, match=message):
        SubmodularSelector(kernel=kernel).fit(np.random.default_rng(0).normal(size=(9, 2)))
