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
    """Return the loaded "blas" or "openmp" libraries. Finding them takes milliseconds."""
    return ThreadpoolController().select(user_api=user_api)


@contextmanager
def hold_blas(most_threads: int | None = None) -> Iterator[None]:
    """Hold BLAS to one thread, and let tiles use as many threads as it was allowed.

    The setting may be one per process, and only the thread that lowered it can restore it. So a
    fit that finds it at 1 leaves it alone, and runs its tiles in turn.
    """
    with ExitStack() as stack:
        n_threads = _n_threads.get()
        if not n_threads:  # this is the outermost call
            with _lock:
                counts = [library.num_threads for library in libraries("blas").lib_controllers]
                if max(counts, default=1) > 1:
                    stack.callback(_restore, libraries("blas").limit(limits=1))
            n_threads = min(counts) if counts else _threads_in_environment()

        if most_threads:
            n_threads = min(n_threads, most_threads)
        token = _n_threads.set(n_threads)
        stack.callback(_n_threads.reset, token)
        yield


def _restore(limiter: Any) -> None:
    # NumPy and SciPy each bring a BLAS. A fit that began between the two would save a 1 for good.
    with _lock:
        limiter.restore_original_limits()


def _threads_in_environment() -> int:
    """Return the limit for a BLAS that threadpoolctl cannot see, such as Apple's Accelerate."""
    limits = [cpu_count()]
    for prefix in ("VECLIB_MAXIMUM", "OPENBLAS_NUM", "MKL_NUM", "OMP_NUM"):
        # OpenMP allows a list, with one number for each level of nesting.
        value = os.environ.get(f"{prefix}_THREADS", "").partition(",")[0].strip()
        if value.isdigit() and int(value) > 0:
            limits.append(int(value))
    return min(limits)


def run_tasks(
    work: Callable[[Piece], Output], tasks: Sequence[Piece], label: str | None = None
) -> list[Output]:
    """Return `work(task)` for each task. The caller works too: a sleeping core is slow to wake."""
    outputs: list[Any] = [None] * len(tasks)
    waiting = list(reversed(range(len(tasks))))  # `pop` is atomic, so the threads need no lock

    def drain() -> None:
        """Do waiting tasks until there are none."""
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
        futures: list[Future[None]] = []
        n_other_threads = min(_n_threads.get(), len(tasks)) - 1
        if n_other_threads > 0:
            with suppress(RuntimeError):  # no pool takes work once the main thread has ended
                pool = stack.enter_context(ThreadPoolExecutor(n_other_threads, "sksubmod"))
                stack.callback(waiting.clear)  # runs before the pool waits for its threads
                futures.extend(pool.submit(drain) for _ in range(n_other_threads))
        drain()
        for future in futures:
            future.result()
    return outputs


def run_uneven(work: Callable[[int], Output], sizes: Floats) -> list[Output]:
    """Return `work(i)` for tasks of these sizes.

    Those of a middling size run side by side, the largest first. The others run in turn: a small
    one would mostly hold the GIL, and one with over half the work needs all threads for its tiles.
    """
    largest_first = np.argsort(-sizes, kind="stable").tolist()
    half = sizes.sum() / 2
    middling = [i for i in largest_first if _MIN_SHARED_SIZE <= sizes[i] <= half]
    outputs = dict(zip(middling, run_tasks(work, middling), strict=True))
    return [outputs[i] if i in outputs else work(i) for i in range(len(sizes))]


def slices(length: int, step: int) -> list[slice]:
    """Return slices that cut `range(length)` into pieces of `step`."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def map_rows(
    work: Callable[[Indices], Floats], rows: Indices, step: int, label: str | None = None
) -> Floats:
    """Return `work(chunk)` for the chunks of `step` rows, joined into one array."""
    if len(rows) <= step and label is None:
        return work(rows)
    parts = run_tasks(work, [rows[piece] for piece in slices(len(rows), step)], label)
    return np.concatenate(parts) if parts else np.empty(0)
