"""Time calls in this process."""

import time
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any

import numpy as np


def timed(function: Callable[[], Any], n_runs: int = 1) -> tuple[float, Any]:
    """The median seconds, and the last output."""
    seconds = []
    for _ in range(n_runs):
        start = time.perf_counter()
        output = function()
        seconds.append(time.perf_counter() - start)
    return median(seconds), output


def median_milliseconds(calls: Sequence[Callable[[], object]], seconds: float) -> np.ndarray:
    """Warm each call up, then take them in turn for about `seconds`, and at least three times."""
    for call in calls:
        call()
    laps, deadline = [], time.perf_counter() + seconds
    while len(laps) < 3 or time.perf_counter() < deadline:
        marks = [time.perf_counter()]
        for call in calls:
            call()
            marks.append(time.perf_counter())
        laps.append(np.diff(marks))
    return 1000 * np.median(laps, axis=0)
