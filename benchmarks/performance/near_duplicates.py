"""Dropping near-duplicates, beside ten lines of NumPy and semhash, and as the rows grow."""

import argparse
import tracemalloc
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.shared.clock import timed
from benchmarks.shared.data import load
from benchmarks.shared.markdown import print_table
from sksubmod import SubmodularSelector


def _ours(X: Any, distance: float = 0.1, preselected: Any = None, **params: Any) -> np.ndarray:
    params = {"objective": "linear", "kernel": "cosine", **params}
    selector = SubmodularSelector(None, min_distance=distance, **params)
    return selector.fit(X, preselected=preselected).indices_


def _numpy(X: np.ndarray, distance: float = 0.1) -> np.ndarray:
    """Rows of length 1, a block at a time against those kept."""
    kept, numbers = np.empty_like(X), np.empty(0, np.intp)
    for start in range(0, len(X), 1024):
        block = X[start : start + 1024]
        stays = (block @ kept[: len(numbers)].T).max(axis=1, initial=-1) <= 1 - distance
        close = block @ block.T > 1 - distance
        for i in range(len(block)):
            if stays[i]:
                stays[i + 1 :] &= ~close[i, i + 1 :]
        kept[len(numbers) : len(numbers) + stays.sum()] = block[stays]
        numbers = np.append(numbers, start + np.flatnonzero(stays))
    return numbers


def semhash_kept(X: np.ndarray) -> int:
    from semhash import SemHash

    class Known:
        def encode(self, inputs: list[str], **_: Any) -> np.ndarray:
            return X[list(map(int, inputs))]

    index = SemHash.from_records(list(map(str, range(len(X)))), model=Known())
    return len(index.self_deduplicate(0.9).selected)


def _megabytes(X: np.ndarray, distance: float) -> float:
    tracemalloc.start()
    _ours(X, distance)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--semhash", action="store_true", help="which takes minutes")


def main(semhash: bool) -> None:
    X = load("embeddings", 60_000)
    copies, table = np.vstack([X[:20_000], X[[7] * 20_000], X[40_000:]]), []
    for name, rows, distance in ("0.1", X, 0.1), ("20,000 copies", copies, 0.1), ("0.8", X, 0.8):
        seconds, kept = timed(partial(_ours, rows, distance), 2)
        theirs, expected = timed(partial(_numpy, rows, distance))
        same = np.array_equal(kept, expected)
        memory = f"{_megabytes(rows, distance):.0f} MB"
        table.append(
            [name, f"{len(kept):,}", str(same), f"{seconds:.2f} s", f"{theirs:.2f} s", memory]
        )
    print_table(["distance", "kept", "the same rows", "ours", "NumPy", "beyond X"], table)

    table = [["default objective", timed(partial(_ours, X, objective="auto", approximate=True))[0]]]
    table += [["semhash", timed(partial(semhash_kept, X))[0]]] if semhash else []
    more = load("embeddings", 101_000)[::-1].copy()
    held = np.arange(101_000) < 100_000
    table.append(["1,000 against 100,000", timed(partial(_ours, more, preselected=held))[0]])
    table.append(["their product alone", timed(lambda: (more[held] @ more[~held].T).max(0))[0]])
    print_table(["case", "time"], [[name, f"{seconds:.2f} s"] for name, seconds in table])

    narrow, table = load("table", 10**6), []
    kinds = np.random.default_rng(0).choice(list("abcde"), 10**6)
    for kernel, rows in (
        ("rbf", narrow),
        ("mixed", pd.DataFrame(narrow).add_prefix("x").assign(kind=kinds)),
    ):
        few, many = (
            timed(partial(_ours, rows[:n], kernel=kernel), runs)[0]
            for n, runs in ((10**5, 3), (10**6, 1))
        )
        table.append([kernel, f"{few:.2f} s", f"{many:.2f} s", f"{many / few:.1f}×"])
    print_table(["narrow table", "100,000", "a million", "ratio"], table)
