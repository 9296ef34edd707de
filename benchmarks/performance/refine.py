"""`refine` beside FasterPAM."""

from collections.abc import Iterator
from functools import partial
from statistics import median

import numpy as np
from sklearn.metrics.pairwise import rbf_kernel

from benchmarks.performance._coverage import gamma_for, ours, value
from benchmarks.shared.clock import timed
from benchmarks.shared.data import load
from benchmarks.shared.markdown import print_table


def faster_pam(X: np.ndarray) -> np.ndarray:
    import kmedoids

    matrix = rbf_kernel(X, gamma=gamma_for(X))
    np.subtract(1, matrix, out=matrix)
    return kmedoids.fasterpam(matrix, 100, random_state=0).medoids.astype(np.intp)


def main() -> None:
    def rows() -> Iterator[list[str]]:
        for X, n_turns in ((load("digits"), 9), (load("pca", 5000), 5), (load("pca", 20_000), 2)):
            ways = partial(ours, X, refine=True), partial(faster_pam, X)
            turns = [[timed(way) for way in ways] for _ in range(n_turns)]
            mine, theirs = (median(turn[side][0] for turn in turns) for side in (0, 1))
            share = value(X, turns[0][0][1].indices_) / value(X, turns[0][1][1])
            times = [f"{mine:.3g} s", f"{theirs:.3g} s", f"{theirs / mine:.1f}×"]
            yield [f"{len(X):,}", f"{share:.2%}", *times]

    print_table(["rows", "of FasterPAM's value", "time", "FasterPAM", "faster"], rows())
