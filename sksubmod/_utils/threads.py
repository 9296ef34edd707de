"""Run tiles of array work on threads, with BLAS held to one thread.

One thread per tile beats threaded BLAS, because `exp` and the sums then run in parallel too.
Tiles are cut and returned in a fixed order, so no result depends on the number of threads.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from sksubmod._utils.progress import progress
from sksubmod._utils.types import Floats, Indices

Piece = TypeVar("Piece")
Output = TypeVar("Output")

_MIN_SHARED_SIZE = 2**17  # entries of a kernel

_n_threads = ContextVar("n_threads", default=0)  # for this thread's tiles; 0 outside `hold_blas`
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


@cache
def libraries(user_api: str) -> ThreadpoolController:
    """The loaded "blas" or "openmp" libraries. Finding them takes milliseconds."""
    return ThreadpoolController().select(user_api=user_api)


@contextmanager
def hold_blas(most_threads: int | None = None) -> Iterator[None]:
    """Hold BLAS to one thread, and let tiles use as many threads as it was allowed.

    The setting may be one per process, and only the thread that lowered it can restore it. So a
    fit that finds it at 1 leaves it alone, and runs its tiles in turn.
    """
    with ExitStack() as stack:
        if not (n_threads := _n_threads.get()):
            with _lock:
                counts = [library.num_threads for library in libraries("blas").lib_controllers]
                if max(counts, default=1) > 1:
                    stack.callback(_restore, libraries("blas").limit(limits=1))
            n_threads = min(counts) if counts else _threads_in_environment()
        stack.callback(_n_threads.reset, _n_threads.set(min(n_threads, most_threads or n_threads)))
        yield


def _restore(limiter: Any) -> None:
    # NumPy and SciPy each bring a BLAS. A fit that began between the two would save a 1 for good.
    with _lock:
        limiter.restore_original_limits()


def _threads_in_environment() -> int:
    """The limit for a BLAS that threadpoolctl cannot see, such as Apple's Accelerate."""
    names = ("VECLIB_MAXIMUM", "OPENBLAS_NUM", "MKL_NUM", "OMP_NUM")
    values = [os.environ.get(f"{name}_THREADS", "").partition(",")[0].strip() for name in names]
    return min([cpu_count(), *(int(value) for value in values if value.isdigit() and int(value))])


def run_tasks(
    work: Callable[[Piece], Output], tasks: Sequence[Piece], label: str | None = None
) -> list[Output]:
    """Return `work(task)` for each task. The caller works too: a sleeping core is slow to wake."""
    outputs: list[Any] = [None] * len(tasks)
    waiting = list(reversed(range(len(tasks))))

    def drain() -> None:
        try:
            with hold_blas(1):
                while True:
                    try:
                        position = waiting.pop()
                    except IndexError:
                        return
                    outputs[position] = work(tasks[position])
                    tick()
        finally:
            waiting.clear()  # after an error or Ctrl-C, the others stop at their next task

    with hold_blas(), progress(label, len(tasks)) as tick, ExitStack() as stack:
        helpers: list[Future[None]] = []
        if n_helpers := max(0, min(_n_threads.get(), len(tasks)) - 1):
            with suppress(RuntimeError):  # no pool takes work once the main thread has ended
                pool = stack.enter_context(ThreadPoolExecutor(n_helpers, "sksubmod"))
                stack.callback(waiting.clear)
                helpers.extend(pool.submit(drain) for _ in range(n_helpers))
        drain()
        for helper in helpers:
            helper.result()
    return outputs


def run_uneven(work: Callable[[int], Output], sizes: Floats) -> list[Output]:
    """Return `work(i)` for tasks of these sizes. A large one has all the threads for its own tiles.

    Tasks that are too small to be worth a thread, as they would mostly hold the GIL, run in turn.
    """
    order = np.argsort(-sizes, kind="stable").tolist()
    shared = [i for i in order if _MIN_SHARED_SIZE <= sizes[i] <= sizes.sum() / 2]
    outputs = dict(zip(shared, run_tasks(work, shared), strict=True))
    return [outputs[i] if i in outputs else work(i) for i in range(len(sizes))]


def slices(length: int, step: int) -> list[slice]:
    """Cut `range(length)` into pieces of `step`."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def map_rows(
    work: Callable[[Indices], Floats], rows: Indices, step: int, label: str | None = None
) -> Floats:
    """Join `work(chunk)` over chunks of `step` rows."""
    if len(rows) <= step and label is None:
        return work(rows)
    parts = run_tasks(work, [rows[piece] for piece in slices(len(rows), step)], label)
    return np.concatenate(parts) if parts else np.empty(0)
