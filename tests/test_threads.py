import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from joblib import parallel_config
from threadpoolctl import threadpool_info, threadpool_limits

from sksubmod import SubmodularSelector
from sksubmod._utils.threads import run_tasks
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
        threads = run_tasks(lambda _: time.sleep(0.001) or threading.current_thread(), range(4))
        return len({threading.current_thread(), *threads})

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
    threading.Event().wait(0.5)  # for the batches of gains that are under way
    stopped_at = interrupter.calls
    threading.Event().wait(0.05)
    assert interrupter.calls == stopped_at < 700


def test_an_error_in_a_tile_reaches_the_caller(digits):
    def kernel(A, B):
        if len(A) > 32:
            raise ZeroDivisionError
        return inverse_distance(A, B)

    with pytest.raises(ZeroDivisionError):
        SubmodularSelector(lam=1, kernel=kernel).fit(digits[0])
