import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from joblib import parallel_config
from threadpoolctl import threadpool_info, threadpool_limits

from sksubmod import SubmodularSelector
from sksubmod._utils import threads
from sksubmod._utils.threads import hold_blas, run_tasks
from sksubmod.objectives import SetFunction
from tests.problems import inverse_distance


def blas_threads():
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def _two_threads_before_and_after():
    with threadpool_limits(2):
        before = blas_threads()
        yield
        assert blas_threads() == before


def test_overlapping_fits_do_not_disturb_each_other(few_digits):
    # The first to start is the first to end, which is the order that defeats save-and-restore.
    X, second_started, first_ended = few_digits[0], threading.Event(), threading.Event()
    first_started = threading.Event()

    def first(A, B):
        first_started.set()
        assert second_started.wait(30)
        return inverse_distance(A, B)

    def second(A, B):
        second_started.set()
        assert first_ended.wait(30)
        return inverse_distance(A, B)

    with ThreadPoolExecutor(2) as pool:
        one = pool.submit(SubmodularSelector(kernel=first).fit, X)
        assert first_started.wait(30)
        two = pool.submit(SubmodularSelector(kernel=second).fit, X[::-1])
        one.add_done_callback(lambda _: first_ended.set())
    for future, data in ((one, X), (two, X[::-1])):
        alone = SubmodularSelector(kernel=inverse_distance).fit(data)
        assert future.result().indices_.tolist() == alone.indices_.tolist()


@pytest.mark.parametrize("allowed", [1, 2])
def test_tiles_use_as_many_threads_as_blas_was_allowed(digits, allowed):
    workers, all_at_work = set(), threading.Event()

    def kernel(A, B):
        if len(A) > 100:  # a tile
            workers.add(threading.current_thread())
            if len(workers) == allowed:
                all_at_work.set()
            assert all_at_work.wait(30)
        return inverse_distance(A, B)

    with threadpool_limits(allowed):
        SubmodularSelector(1, lam=0, kernel=kernel).fit(digits[0][:, :8])
    assert len(workers) == allowed
    assert threading.current_thread() in workers


def test_outputs_are_collected_in_order_whichever_thread_ends_first():
    pauses = np.random.default_rng(0).random(60) / 500

    def work(task):
        time.sleep(pauses[task])
        return task

    with threadpool_limits(4):
        assert run_tasks(work, range(60)) == list(range(60))


def test_work_starts_no_threads_of_its_own():
    def work(_):
        inner = run_tasks(lambda _: time.sleep(0.001) or threading.current_thread(), range(4))
        return len({threading.current_thread(), *inner})

    assert run_tasks(work, range(8)) == [1] * 8


class Interrupter:
    """Presses Ctrl-C at its tenth call, and counts the calls."""

    def __init__(self):
        self.calls, self.lock = 0, threading.Lock()

    def __call__(self):
        with self.lock:
            self.calls += 1
            if self.calls == 10:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


@pytest.fixture
def interrupter():
    if not hasattr(signal, "pthread_kill"):
        pytest.skip("needs POSIX signals")
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield Interrupter()
    signal.signal(signal.SIGINT, previous)


def test_ctrl_c_stops_the_kernel_pass_within_a_few_tiles(interrupter):
    def kernel(A, B):
        interrupter()
        return inverse_distance(A, B)

    with pytest.raises(KeyboardInterrupt):
        SubmodularSelector(lam=1, kernel=kernel).fit(np.zeros((50_000, 1)))  # 4,356 tiles
    assert interrupter.calls < 100


def test_ctrl_c_also_stops_restarts_on_threads(interrupter):
    def f(S):
        interrupter()
        threading.Event().wait(0.001)
        return len(S)

    selector = SubmodularSelector(
        None, objective=lambda X, _: SetFunction(len(X), f), algorithm="sample_greedy", n_jobs=2
    )
    with pytest.raises(KeyboardInterrupt), parallel_config(backend="threading"):
        selector.set_params(sample_prob=1).fit(np.zeros((200, 1)))  # 1,600 calls in all
    stopped_at = None
    while stopped_at != interrupter.calls:  # the batches of gains that are under way run on
        stopped_at = interrupter.calls
        threading.Event().wait(0.2)
    assert stopped_at < 700


def test_an_error_in_a_tile_reaches_the_caller(digits):
    def kernel(A, B):
        if len(A) > 32:
            raise ZeroDivisionError
        return inverse_distance(A, B)

    with pytest.raises(ZeroDivisionError):
        SubmodularSelector(lam=1, kernel=kernel).fit(digits[0])


def test_blas_is_restored_for_the_thread_that_ends_last():
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        before = blas_threads()
        holds = [(first, hold_blas()), (second, hold_blas())]
        for pool, hold in holds:
            pool.submit(hold.__enter__).result()
        for pool, hold in holds:
            pool.submit(hold.__exit__, None, None, None).result()
        assert [pool.submit(blas_threads).result() for pool, _ in holds] == [before, before]


def test_a_fit_that_starts_while_another_restores_blas_leaves_no_library_at_one(monkeypatch):
    libraries = [SimpleNamespace(num_threads=2), SimpleNamespace(num_threads=2)]
    half_restored, second_started, first_ended = (threading.Event() for _ in range(3))

    class Limiter:
        def __init__(self, limits):
            self.saved = [library.num_threads for library in libraries]
            libraries[0].num_threads = libraries[1].num_threads = limits

        def __enter__(self):
            return self

        def __exit__(self, *error):
            self.restore_original_limits()

        def restore_original_limits(self):
            libraries[0].num_threads = self.saved[0]
            half_restored.set()
            second_started.wait(0.1)
            libraries[1].num_threads = self.saved[1]

    def second():
        assert half_restored.wait(30)
        with hold_blas():
            second_started.set()
            assert first_ended.wait(30)

    blas = SimpleNamespace(lib_controllers=libraries, limit=Limiter)
    monkeypatch.setattr(threads, "libraries", lambda _: blas)
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(second)
        with hold_blas():
            pass
        first_ended.set()
    future.result()
    assert [library.num_threads for library in libraries] == [2, 2]


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"])
def test_the_environment_limits_threads_where_no_blas_is_seen(monkeypatch, name):
    monkeypatch.setattr(threads, "libraries", lambda _: SimpleNamespace(lib_controllers=[]))
    monkeypatch.setattr(threads, "cpu_count", lambda: 4)
    monkeypatch.setenv(name, "1")
    workers = run_tasks(lambda _: time.sleep(0.002) or threading.current_thread(), range(8))
    assert set(workers) == {threading.current_thread()}


FORK_AND_OUTLIVE = """
import os, signal, threading
import numpy as np
from scipy import sparse
from sksubmod import SubmodularSelector

def fit(X, **params):
    return SubmodularSelector(3, lam=1, **params).fit(X).indices_.tolist()

X = np.random.default_rng(0).random((1600, 4))
few = sparse.csr_matrix(X[:200])
expected = fit(few, kernel="laplacian")
if not os.fork():
    signal.alarm(20)
    os._exit(fit(few, kernel="laplacian") != expected)
print("child", os.wait()[1])

def late(expected):
    threading.main_thread().join()
    print("late", fit(X) == expected)

threading.Thread(target=late, args=[fit(X)]).start()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a safe fork")
def test_fits_work_after_a_fork_and_after_the_main_thread_has_ended():
    env = {**os.environ, "OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-c", FORK_AND_OUTLIVE]
    run = subprocess.run(command, env=env, capture_output=True, text=True, timeout=50)
    assert run.stdout.splitlines() == ["child 0", "late True"], run.stderr
