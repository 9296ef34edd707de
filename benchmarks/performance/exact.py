"""The exact default for 100 picks, in passes over the kernel: the time of graph cut."""

from functools import partial
from typing import Any

from benchmarks.shared.clock import timed
from benchmarks.shared.data import load
from benchmarks.shared.markdown import print_table
from sksubmod import SubmodularSelector

CASES = [
    ("pca", 30_000),
    ("pca", 60_000),
    ("table", 30_000),
    ("table", 60_000),
    ("embeddings", 30_000),
]


def _fit(X: Any, **params: Any) -> SubmodularSelector:
    return SubmodularSelector(100, approximate=False, **params).fit(X)


def main() -> None:
    table = []
    for name, n in CASES:
        X = load(name, n)
        one_pass, seconds = timed(partial(_fit, X, lam=1), 2)[0], timed(partial(_fit, X))[0]
        table.append([name, f"{n:,}", f"{seconds:.1f} s", f"{seconds / one_pass:.1f}"])
    print_table(["data", "rows", "time", "passes"], table)
