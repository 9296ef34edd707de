"""`approximate=True` on 60,000 rows, beside exact greedy and k-means."""

import argparse
import sys
from functools import partial

import numpy as np

from benchmarks.performance._coverage import (
    DATA,
    add_data_option,
    ours,
    value,
)
from benchmarks.shared.clock import timed
from benchmarks.shared.contenders import kmeans_medoids
from benchmarks.shared.data import load
from benchmarks.shared.markdown import print_table


def add_options(parser: argparse.ArgumentParser) -> None:
    add_data_option(parser, DATA)
    parser.add_argument("--rows", dest="n_rows", type=int, default=60_000, help="over 6,000")


def main(names: list[str], n_rows: int) -> None:
    """Exact greedy runs once for each data set: its first 100 picks are those of a fit for 100."""
    few, many = [], []
    for name in names:
        X = load(name, n_rows)
        exact_seconds, exact = timed(partial(ours, X, 6000))
        exact_values = exact.gains_.cumsum()
        seconds, fitted = timed(partial(ours, X, approximate=True), 3)
        their_seconds, theirs = timed(
            partial(kmeans_medoids, X), 3 if name in ("pca", "table") else 1
        )
        reached = value(X, fitted.indices_)
        shares = [f"{reached / other:.2%}" for other in (exact_values[99], value(X, theirs))]
        times = [f"{seconds:.2f} s", f"{their_seconds:.2f} s", f"{their_seconds / seconds:.1f}×"]
        few.append([name, *shares, *times])
        for size in (200, 600, 2000, 6000) if name == "pca" else (6000,):
            seconds, fitted = timed(partial(ours, X, size, approximate=True))
            floor = value(X, np.random.default_rng(0).permutation(n_rows)[:size])
            lead = (value(X, fitted.indices_) - floor) / (exact_values[size - 1] - floor)
            versus = [f"{exact_seconds:.1f} s", f"{exact_seconds / seconds:.1f}×"]
            versus = versus if size == 6000 else ["", ""]
            many.append([name, f"{size:,}", f"{lead:.1%}", f"{seconds:.2f} s", *versus])
        print(few[-1], many[-1], file=sys.stderr)
    header = ["100 picks", "of exact greedy", "of k-means medoids", "time", "KMeans", "faster"]
    print_table(header, few)
    print_table(["data", "picks", "of exact greedy's lead", "time", "exact", "faster"], many)
