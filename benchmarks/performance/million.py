"""100 of a million rows, beside MiniBatchKMeans."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.cluster import MiniBatchKMeans

from benchmarks.performance._coverage import (
    DATA,
    MAX_SECONDS,
    add_data_option,
    ours,
    value,
)
from benchmarks.shared.clock import timed
from benchmarks.shared.contenders import kmeans_medoids
from benchmarks.shared.data import load
from benchmarks.shared.isolated import measure_or_exit
from benchmarks.shared.markdown import print_table
from benchmarks.shared.trees import checkout_folder, importing_from, selector_of


def _default_picks(tree: Path, X: Any) -> np.ndarray:
    return selector_of(tree, n_select=100).fit(X).indices_


def _earlier(checkout: Path, name: str) -> tuple[float, np.ndarray]:
    with importing_from(checkout):
        run = measure_or_exit(partial(_default_picks, checkout), (name, 10**6), 1, MAX_SECONDS)
    return run.seconds, run.output


def add_options(parser: argparse.ArgumentParser) -> None:
    add_data_option(parser, DATA[:2])
    parser.add_argument("--checkout", type=checkout_folder, help="an earlier commit to time too")


def main(names: list[str], checkout: Path | None) -> None:
    def rows() -> Iterator[list[str]]:
        for name in names:
            X, run = load(name, 10**6), measure_or_exit(ours, (name, 10**6), 3, MAX_SECONDS)
            reached = value(X, run.output.indices_)
            yield [name, "sksubmod", f"{run.seconds:.2f} s", f"{run.megabytes:,.0f} MB", ""]
            others = {"MiniBatchKMeans": timed(partial(kmeans_medoids, X, kind=MiniBatchKMeans))}
            if checkout:
                others["the checkout"] = _earlier(checkout, name)
            for other, (seconds, picks) in others.items():
                times = f"{seconds:.2f} s ({seconds / run.seconds:.1f}×)"
                yield [name, other, times, "", f"{reached / value(X, picks):.2%}"]

    print_table(["100 of a million", "", "time", "memory", "our value over its"], rows())
