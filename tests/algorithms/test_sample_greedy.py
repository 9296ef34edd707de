import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from joblib import parallel_config
from scipy import sparse
from sklearn import config_context
from threadpoolctl import threadpool_limits

from sksubmod import SubmodularSelector
from sksubmod._utils import jobs as _jobs
from sksubmod.objectives import GraphCut
from tests.problems import inverse_distance


def outcome(X, y, **params):
    selector = SubmodularSelector(
        25, class_limits=3, algorithm="sample_greedy", random_state=3, **params
    ).fit(X, y)
    return selector.indices_.tolist(), selector.gains_.tolist(), selector.runs_


@pytest.mark.parametrize("lam", [None, 20])
def test_one_seed_gives_one_result_whatever_runs_it(digits, lam):
    X = np.vstack([digits[0], digits[0][::-1] + 1, digits[0] * 1.1]).astype(np.float32)
    y = np.tile(digits[1], 3)
    expected = outcome(X, y, lam=lam)
    for backend in ("threading", "loky"):
        for n_jobs in (1, 2, -1):
            with parallel_config(backend=backend):
                assert outcome(X, y, lam=lam, n_jobs=n_jobs) == expected
    with threadpool_limits(1):
        assert outcome(X, y, lam=lam) == expected


@pytest.fixture
def backends(monkeypatch):
    """The backend that each batch of restarts ran on."""
    seen = []

    class Watched(_jobs.Parallel):
        def __call__(self, jobs):
            seen.append(type(self._backend).__name__ if self.n_jobs > 1 else "none")
            return super().__call__(jobs)

    monkeypatch.setattr(_jobs, "Parallel", Watched)
    return seen


def restarts(n_select, **params):
    return SubmodularSelector(
        n_select, algorithm="sample_greedy", n_restarts=8, n_jobs=2, random_state=0, **params
    )


@pytest.mark.parametrize(
    ("n", "n_select", "params", "backend"),
    [
        (1500, 20, {}, "ThreadingBackend"),
        (1500, 700, {}, "LokyBackend"),
    ],
)
def test_restarts_run_where_they_are_quickest(backends, n, n_select, params, backend):
    X = np.random.default_rng(0).random((n, 3), dtype=np.float32)
    spread = restarts(n_select, **params).fit(X)
    alone = restarts(n_select, **params).set_params(n_jobs=1).fit(X)
    assert backends == [backend, "none"]
    assert spread.indices_.tolist() == alone.indices_.tolist()
    assert spread.runs_ == alone.runs_


def test_a_budget_that_allows_few_picks_makes_the_restarts_short(backends):
    X = np.random.default_rng(0).random((1500, 3))
    restarts(None, budget=3).fit(X, costs=1 + X[:, 0])
    assert set(backends) == {"ThreadingBackend"}


def children_left_by_long_restarts():
    restarts(700, objective="feature_based").fit(np.random.default_rng(0).random((1500, 3)))
    children = multiprocessing.active_children()
    for child in children:
        child.terminate()  # or the pool would not close
    return len(children)


def test_a_fit_in_a_pools_process_starts_no_processes_of_its_own():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(children_left_by_long_restarts).result() == 0


def test_n_jobs_from_joblibs_settings_reaches_threads(backends, few_digits):
    with parallel_config(n_jobs=2):
        restarts(3, kernel=inverse_distance).set_params(n_jobs=None).fit(few_digits[0])
    assert backends == ["ThreadingBackend"]


@pytest.mark.parametrize("view", ["transposed", "reversed", "changed", "sparse"])
@pytest.mark.parametrize(
    "params", [{"objective": "feature_based"}, {"kernel": "laplacian", "lam": 1}]
)
def test_worker_processes_see_a_mapped_file_as_the_caller_does(tmp_path, view, params):
    np.save(tmp_path / "X.npy", np.random.default_rng(0).random((40, 40)))
    X = np.load(tmp_path / "X.npy", mmap_mode="c")
    if view in ("changed", "sparse"):
        X[::3] *= 5  # in memory only
    if view == "sparse":
        X = sparse.csr_matrix((X.ravel(), np.arange(1600) % 40, np.arange(41) * 40))
    else:
        X = {"transposed": X.T, "reversed": X[::-1], "changed": X}[view]
    expected = restarts(5, **params).set_params(n_jobs=1).fit(X.copy())
    with parallel_config(backend="loky"):
        spread = restarts(5, **params).fit(X)
    assert spread.indices_.tolist() == expected.indices_.tolist()
    assert spread.objective_value_ == pytest.approx(expected.objective_value_)


def test_chi2_takes_the_read_only_arrays_that_worker_processes_get(few_digits):
    with config_context(working_memory=0):
        expected = restarts(5, kernel="chi2").set_params(n_jobs=1).fit(few_digits[0])
        with parallel_config(backend="loky", max_nbytes=0):
            assert restarts(5, kernel="chi2").fit(few_digits[0]).runs_ == expected.runs_


def test_a_backend_that_the_user_set_is_used_even_for_short_restarts(backends, few_digits):
    with parallel_config(backend="loky"):
        restarts(5).fit(few_digits[0])
    assert backends == ["LokyBackend"]


def test_a_users_kernel_stays_in_this_process_however_long_the_restarts(backends):
    lock = threading.Lock()  # cannot be pickled

    def kernel(A, B):
        with lock:
            return inverse_distance(A, B)

    restarts(700, kernel=kernel, lam=200).fit(np.random.default_rng(0).random((1500, 3)))
    assert backends == ["ThreadingBackend"]


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(
    "params",
    [
        {"kernel": "cosine", "lam": 1},
        {"kernel": "laplacian", "objective": "log_det"},
        {"n_neighbors": 3, "objective": "saturated_coverage"},
        {"objective": "feature_based"},
        {"objective": "set_cover"},
    ],
    ids=str,
)
def test_no_built_in_piece_is_taken_for_a_users_code(monkeypatch, few_digits, store, params):
    codes = set()

    def run_jobs(function, seeds, n_jobs, code, **_):
        codes.add(code)
        return list(map(function, seeds))

    monkeypatch.setattr("sksubmod.algorithms._sample_greedy.run_jobs", run_jobs)
    X, y = few_digits
    rows = np.arange(len(X))
    restarts(3, class_limits=2, budget=9, **params).fit(
        store(X), y.astype(str), relevance=rows / 99, costs=1 + rows % 2, preselected=rows == 0
    )
    assert codes == {_jobs.Code.BUILT_IN}


def test_restarts_differ_and_the_best_is_kept(digits):
    selector = SubmodularSelector(algorithm="sample_greedy", n_restarts=6, random_state=0)
    values = [run.value for run in selector.fit(digits[0]).runs_]
    assert len(set(values)) == 6
    assert selector.objective_value_ == max(values)


class NeedsSharedData(GraphCut):
    def __init__(self, X, kernel):
        super().__init__(kernel)

    def start(self, ground):
        formula = self.matrix.formula
        assert isinstance(formula._matrix if formula.stored else formula._points, np.memmap)
        return super().start(ground)


@pytest.mark.parametrize("kernel", ["rbf", "precomputed"])
def test_worker_processes_map_large_data_instead_of_copying_it(kernel):
    X = np.random.default_rng(0).random((600, 600))
    selector = SubmodularSelector(
        3, objective=NeedsSharedData, kernel=kernel, algorithm="sample_greedy", n_jobs=2
    )
    with parallel_config(backend="loky"):
        assert len(selector.fit(X).indices_) == 3


def test_if_every_sample_is_empty_greedy_runs_on_all_rows():
    X = np.array([[0.0], [1.0], [5.0]])
    selector = SubmodularSelector(2, algorithm="sample_greedy", sample_prob=1e-9).fit(X)
    assert selector.indices_.tolist() == SubmodularSelector(2).fit(X).indices_.tolist()
    assert [run.size for run in selector.runs_] == [0, 0, 0, 0, 2]
