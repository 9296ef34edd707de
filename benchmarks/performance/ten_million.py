"""A tenth of ten million rows under the selector's defaults, beside a tenth of a million."""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from sklearn.datasets import make_blobs

from benchmarks.shared.markdown import print_table
from sksubmod import SubmodularSelector

N_COLUMNS = 16


def blobs(n_rows: int) -> np.ndarray:
    """Return rows around 100 centres, made in pieces so that this takes little more memory."""
    X = np.empty((n_rows, N_COLUMNS), np.float32)
    centres = np.random.default_rng(0).normal(0, 2, (100, N_COLUMNS))
    for seed, piece in enumerate(np.array_split(X, 100)):
        piece[:] = make_blobs(len(piece), centers=centres, random_state=seed)[0]
    return X


def fit(n_rows: int) -> tuple[float, float, float]:
    """Return the seconds, the process's peak memory in bytes, and the value for each row."""
    X = blobs(n_rows)
    start = time.perf_counter()
    selector = SubmodularSelector(0.1).fit(X)
    seconds = time.perf_counter() - start
    unit = 1 if sys.platform == "darwin" else 1024
    peak = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak, selector.objective_value_ / n_rows


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rows", dest="n_rows", type=int, default=10**7)


def main(n_rows: int) -> None:
    # Each fit has a process of its own. The small ones flank the large, as the machine drifts.
    sizes = [n_rows // 10, n_rows, n_rows // 10]
    results = []
    for size in sizes:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            results.append(pool.submit(fit, size).result())

    usual = (results[0][0] + results[2][0]) / 2
    rows = [
        [
            f"{size:,}",
            f"{seconds:.1f} s ({seconds / usual:.1f}×)",
            f"{peak / 1e9:.2f} GB ({peak / (4 * N_COLUMNS * size):.1f}× the data)",
            f"{value:.4f}",
        ]
        for size, (seconds, peak, value) in zip(sizes, results, strict=True)
    ]
    print_table(["rows", "time", "the process's peak memory", "value for each row"], rows)
