"""Run independent jobs through joblib, on whichever backend the user has set.

Jobs run on threads, which share the data. They run on processes instead if they are the user's
own Python, or if they are long and hold none of the user's code, which may not pickle.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextvars import ContextVar
from enum import IntEnum
from functools import partial
from multiprocessing import parent_process
from typing import Any, TypeVar

from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from sksubmod._utils.progress import progress, verbosity
from sksubmod._utils.threads import hold_blas

Job = TypeVar("Job")
Output = TypeVar("Output")

_MIN_STEPS_FOR_PROCESSES = 5000  # over all jobs; they take about as long as starting processes

# Not empty once the jobs are called off. Unlike an Event, a list can go to another process.
_cancelled: ContextVar[Sequence[bool]] = ContextVar("cancelled", default=())


class Code(IntEnum):
    """Whose code a piece of work runs. Of several pieces, the greatest counts."""

    BUILT_IN = 0
    CALLS_USER = 1  # NumPy work around a kernel or constraint of the user's
    USERS_PYTHON = 2  # the user's own objective, which holds the GIL


def run_jobs(
    function: Callable[[Job], Output],
    jobs: Sequence[Job],
    n_jobs: int | None,
    *,
    code: Code,
    n_steps: float,
    label: str,
) -> list[Output]:
    """Return `function(job)` for each job, in order. Together they take `n_steps` greedy steps."""
    n_jobs = effective_n_jobs(n_jobs)  # resolved here, or a preference for threads would drop it
    prefer = "threads" if _prefers_threads(code, n_steps) else None
    backend, _ = get_active_backend()
    return_as = "generator" if backend.supports_return_generator else "list"

    cancelled: list[bool] = []
    run = delayed(partial(_run, function, cancelled))
    outputs: list[Output] = []
    with progress(label, len(jobs)) as tick:
        try:
            for output in Parallel(n_jobs, prefer=prefer, return_as=return_as)(map(run, jobs)):
                outputs.append(output)
                tick()
        finally:
            cancelled.append(True)  # joblib leaves its threads running after Ctrl-C or an error
    return outputs


def _prefers_threads(code: Code, n_steps: float) -> bool:
    if code == Code.USERS_PYTHON:
        return False
    if code == Code.CALLS_USER:
        return True
    # Workers started from a pool's own process would keep that pool from closing.
    in_worker = parent_process() is not None
    return in_worker or n_steps < _MIN_STEPS_FOR_PROCESSES


def _run(function: Callable[[Any], Any], cancelled: list[bool], job: Any) -> Any:
    token = _cancelled.set(cancelled)
    try:
        with hold_blas(), verbosity(False):
            return function(job)
    finally:
        _cancelled.reset(token)


def stop_if_cancelled() -> None:
    """End this thread's job if its caller has gone."""
    if _cancelled.get():
        raise CancelledError
