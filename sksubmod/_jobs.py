"""Run independent jobs through joblib, on whichever backend the user has set."""

import io
import pickle
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any, Literal, TypeVar

import numpy as np
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from sksubmod._progress import progress, verbosity
from sksubmod._threads import Team

Job = TypeVar("Job")
Output = TypeVar("Output")
Workers = Literal["none", "threads", "processes"]

_OUR_PACKAGES = {"builtins", "collections", "functools", "numpy", "scipy", "sklearn", "sksubmod"}


class _Inspector(pickle.Pickler):
    """Walks an object without copying its arrays, and stops at anyone else's code."""

    n_bytes = 0

    def persistent_id(self, obj: Any) -> int | None:
        is_code = isinstance(obj, type | FunctionType)
        if is_code and obj.__module__.partition(".")[0] not in _OUR_PACKAGES:
            raise pickle.PicklingError
        if not isinstance(obj, np.ndarray) or obj.dtype.hasobject:
            return None
        self.n_bytes += obj.nbytes
        return 0


def bytes_to_send(obj: Any) -> int | None:
    """The size of the arrays in `obj`; None if it holds a user's code, which may not travel."""
    inspector = _Inspector(io.BytesIO())
    try:
        inspector.dump(obj)
    except Exception:  # whatever an unknown object raises when it is pickled
        return None
    return inspector.n_bytes


class _Shared:
    """What every job needs.

    joblib's Dask backend sends an argument once, not with every job, only if it looks large and
    can be weakly referred to.
    """

    def __init__(self, function: Callable[[Any], Any], team: Team) -> None:
        self.function, self.team = function, team

    def __sizeof__(self) -> int:
        return 2**20


def run_jobs(
    function: Callable[[Job], Output],
    jobs: Sequence[Job],
    n_jobs: int | None,
    best_workers: Callable[[], Workers],
    label: str,
) -> list[Output]:
    """Return `function(job)` for each job, in order.

    They run on `best_workers()`, unless the user has set a backend. Threads share the data
    outright. For processes, joblib maps large arrays into shared memory.
    """
    backend = get_active_backend()[0]
    open_to_hints = type(get_active_backend(prefer="threads")[0]) is not type(backend)
    size = min(effective_n_jobs(n_jobs), len(jobs))
    workers = "threads"
    if open_to_hints and size > 1:
        workers = best_workers()
        n_jobs = size = 1 if workers == "none" else size
    shared = _Shared(function, Team(size))
    mode = "generator" if backend.supports_return_generator else "list"
    parallel = Parallel(n_jobs, prefer="threads" if workers == "threads" else None, return_as=mode)
    outputs: list[Output] = []
    with progress(label, len(jobs)) as tick:
        try:
            for output in parallel(delayed(_run)(shared, job) for job in jobs):
                outputs.append(output)
                tick()
        finally:
            shared.team.cancel()  # joblib leaves its threads running after Ctrl-C or an error
    return outputs


def _run(shared: _Shared, job: Any) -> Any:
    with shared.team.member(), verbosity(False):
        return shared.function(job)
