"""Run tiles of array work on threads, with BLAS held to one thread.

One thread per tile beats threaded BLAS, because `exp` and the sums then run in parallel too.
Tiles are cut and collected in a fixed order, so no result depends on the number of threads.
"""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import Context, ContextVar
from functools import cache
from typing import Any, Generic, TypeVar

import numpy as np
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from sksubmod._progress import progress
from sksubmod._typing import Floats, Indices

Task = TypeVar("Task")
Output = TypeVar("Output")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _Caller(threading.local):
    """Each calling thread has a pool of its own, so that one fit never waits for another."""

    depth = 0
    pool: ThreadPoolExecutor | None = None


class _BlasHold:
    """BLAS's thread count is one setting per process: first in lowers it, last out restores it.

    In between, the caller and a pool take its place: together, as many threads as it was allowed.
    """

    def __init__(self) -> None:
        self._lock, self._caller = threading.Lock(), _Caller()
        self._holders = 0
        self._limiter: Any = None
        self.n_threads = 1

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                counts = [library.num_threads for library in _blas().lib_controllers]
                self.n_threads = min(counts) if counts else cpu_count()
                if max(counts, default=1) > 1:
                    self._limiter = _blas().limit(limits=1)
            self._holders += 1
        self._caller.depth += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders and self._limiter is not None:
                self._limiter.restore_original_limits()
                self._limiter = None
        caller = self._caller
        caller.depth -= 1
        if not caller.depth and caller.pool is not None:
            caller.pool.shutdown(wait=False)
            caller.pool = None

    def pool(self) -> ThreadPoolExecutor:
        """The calling thread's pool. Work on it starts no further threads."""
        if self._caller.pool is None:
            size, team = self.n_threads - 1, (Team(self.n_threads),)
            self._caller.pool = ThreadPoolExecutor(size, "sksubmod", _team.set, team)
        return self._caller.pool

    def after_fork(self) -> None:
        """A forked process inherits the pool and the lock, but not the threads behind them."""
        self._lock, self._caller.pool = threading.Lock(), None


hold_blas = _BlasHold()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=hold_blas.after_fork)


class Team:
    """Jobs that run side by side: they share the threads, and can be called off together."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.cancelled = False
        self._working: list[None] = []  # a counter that needs no lock, so the team pickles

    @contextmanager
    def member(self) -> Iterator[None]:
        """Run one job."""
        token = _team.set(self)
        self._working.append(None)
        try:
            stop_if_cancelled()
            with hold_blas:
                yield
        finally:
            self._working.pop()
            _team.reset(token)

    def cancel(self) -> None:
        """Stop the jobs that run in this process, and wait until they have."""
        self.cancelled = True
        while self._working:
            time.sleep(0.005)


_team = ContextVar("team", default=Team(1))  # noqa: B039


def stop_if_cancelled() -> None:
    """End this thread's job if its team was called off."""
    if _team.get().cancelled:
        raise CancelledError


class _Queue(Generic[Task, Output]):
    """Tasks for the pool, whose outputs come back in order."""

    def __init__(self, work: Callable[[Task], Output]) -> None:
        self._work, self._pool = work, hold_blas.pool()
        self._entries: deque[tuple[Task, Future[Output]]] = deque()
        self._context = Context()  # as a thread of the pool has it
        self._context.run(_team.set, Team(hold_blas.n_threads))

    def __len__(self) -> int:
        return len(self._entries)

    def put(self, task: Task) -> None:
        self._entries.append((task, self._pool.submit(self._work, task)))

    def get(self) -> Output:
        """Rather than wait, do tasks that no thread has begun: a sleeping core is slow to wake."""
        for position in range(len(self._entries)):
            if self._entries[0][1].done():
                break
            task, future = self._entries[position]
            if future.cancel():
                future = Future()
                future.set_result(self._context.run(self._work, task))
                self._entries[position] = task, future
        return self._entries.popleft()[1].result()

    def abandon(self) -> None:
        wait([future for _, future in self._entries if not future.cancel()])


def run_tasks(
    work: Callable[[Task], Output],
    tasks: Sequence[Task],
    collect: Callable[[Output], object],
    label: str | None = None,
) -> None:
    """Call `collect(work(task))` for each task: `work` on threads, `collect` here and in order."""
    with hold_blas, progress(label, len(tasks)) as tick:
        n_threads = min(hold_blas.n_threads // _team.get().size, len(tasks))
        if n_threads <= 1:
            for task in tasks:
                stop_if_cancelled()
                collect(work(task))
                tick()
            return

        # A short queue bounds the memory of results in waiting, and the delay after Ctrl-C.
        queue = _Queue(work)
        try:
            for position, task in enumerate(tasks, start=1):
                stop_if_cancelled()
                queue.put(task)
                while len(queue) > (4 * n_threads if position < len(tasks) else 0):
                    collect(queue.get())
                    tick()
        finally:
            queue.abandon()


def slices(length: int, step: int) -> list[slice]:
    """Cut `range(length)` into pieces of `step`."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def map_rows(
    work: Callable[[Indices], Floats], rows: Indices, step: int, label: str | None = None
) -> Floats:
    """Join `work(chunk)` over chunks of `step` rows."""
    if len(rows) <= step and label is None:
        return work(rows)
    parts: list[Floats] = []
    run_tasks(work, [rows[piece] for piece in slices(len(rows), step)], parts.append, label)
    return np.concatenate(parts) if parts else np.empty(0)
