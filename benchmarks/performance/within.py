"""`within` beside a loop with one fit for each class, and the cores that it keeps busy."""

import time
from collections.abc import Callable

import numpy as np

from benchmarks.shared.data import load
from benchmarks.shared.markdown import print_table
from sksubmod import SubmodularSelector

# The name, the rows, the classes, the picks and the objective.
CASES = [
    ("2 classes", 20_000, 2, 200, "auto"),
    ("2 classes", 20_000, 2, 2000, "mmd"),
    ("20 classes, one of one row", 30_000, 20, 300, "auto"),
    ("20 classes, one of one row", 30_000, 20, 3000, "mmd"),
    ("5,000 groups", 100_000, 5000, 5000, "auto"),
    ("5,000 groups", 100_000, 5000, 10_000, "mmd"),
    ("10 classes", 1_000_000, 10, 1000, "auto"),
    ("10 classes", 1_000_000, 10, 100_000, "mmd"),
]


def _timed(call: Callable[[], object]) -> np.ndarray:
    start = np.array([time.perf_counter(), time.process_time()])
    call()
    return np.array([time.perf_counter(), time.process_time()]) - start


def _row(name: str, n: int, n_classes: int, size: int, objective: str) -> list[str]:
    X, y = load("pca", n), np.random.default_rng(0).permutation(n) % n_classes
    if "one row" in name:
        y[y == 0], y[0] = 1, 0
    selector = SubmodularSelector(size, objective=objective, within="classes")
    selector.set_params(n_jobs=2 if n_classes > 1000 else None)
    seats = selector.fit(X, y).class_counts_
    members = np.split(np.argsort(y, kind="stable"), np.bincount(y).cumsum()[:-1])

    def loop() -> None:
        for rows, count in zip(members, seats.values(), strict=True):
            if count:
                SubmodularSelector(count, objective=objective, gamma=selector.gamma_).fit(X[rows])

    turns = [(_timed(lambda: selector.fit(X, y)), _timed(loop)) for _ in range(1 + 2 * (n < 1e5))]
    (ours, busy), (theirs, _) = np.median(turns, axis=0)
    figures = f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}", f"{busy / ours:.1f}"
    figures = (*figures[:3], "n_jobs=2") if selector.n_jobs else figures
    return [f"{size:,} of {n:,} rows, {name}", objective, *figures]


def main() -> None:
    header = ["case", "objective", "within", "a loop", "ratio", "cores busy"]
    print_table(header, (_row(*case) for case in CASES))
