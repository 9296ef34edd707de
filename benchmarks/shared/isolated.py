"""Measure one function in a process of its own, with caps on time and memory. Linux only."""

import multiprocessing
import re
import resource
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from operator import attrgetter
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from benchmarks.shared.data import load

MAX_BYTES = 12e9
MAX_SECONDS = 60


class Measurement(NamedTuple):
    seconds: float  # the median
    megabytes: float  # the peak, less what the process held with its data and imports
    output: Any


def middle(turns: list[Measurement]) -> Measurement:
    return sorted(turns, key=attrgetter("seconds"))[len(turns) // 2]


def _status(field: str) -> float:
    kibibytes = re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]
    return int(kibibytes) * 1024 / 1e6


def _child(pipe: Connection, function: Callable, data: tuple, n_runs: int) -> None:
    X = load(*data)
    function(X[:1100])  # imports, compilation and thread pools
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _status("VmRSS")
    resource.setrlimit(resource.RLIMIT_AS, (int(_status("VmSize") * 1e6 + MAX_BYTES),) * 2)
    pipe.send(None)
    for _ in range(n_runs):
        try:
            start = time.perf_counter()
            output = function(X)
            pipe.send((time.perf_counter() - start, _status("VmHWM") - before, output))
        except MemoryError:
            pipe.send(f"over {MAX_BYTES / 1e9:.0f} GB")
            return


def measure(
    function: Callable, data: tuple, n_runs: int, most_seconds: float = MAX_SECONDS
) -> Measurement | str:
    """Run `function(load(*data))` so many times; or say which cap it hit."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_child, args=(theirs, function, data, n_runs))
    process.start()
    theirs.close()
    runs = []
    try:
        ours.recv()
        for _ in range(n_runs):
            if not ours.poll(most_seconds):
                return f"over {most_seconds:.0f} s"
            if isinstance(run := ours.recv(), str):
                return run
            runs.append(run)
    except EOFError:
        return "crashed"
    finally:
        process.kill()
        process.join()
    # Memory is that of the first run, which cannot reuse what an earlier one left to the allocator.
    return Measurement(median(run[0] for run in runs), runs[0][1], runs[0][2])


def measure_or_exit(
    function: Callable, data: tuple, n_runs: int, most_seconds: float = MAX_SECONDS
) -> Measurement:
    """The same, for a benchmark that cannot go on without the result."""
    run = measure(function, data, n_runs, most_seconds)
    if isinstance(run, str):
        raise SystemExit(f"{function} on {data}: {run}")
    return run
