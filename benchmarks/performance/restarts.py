"""SampleGreedy's restarts: one beside RepeatedGreedy, and eight on two cores."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from timeit import timeit

import numpy as np
from joblib.externals.loky import get_reusable_executor

from benchmarks.performance._fits import OBJECTIVES, fit, measure_fit
from benchmarks.shared.data import load
from benchmarks.shared.markdown import print_table


def main() -> None:
    def one_run() -> Iterator[list[str]]:
        k_3 = {"n_groups": 20, "n_columns": 3, "group_limits": 8}
        for name, params in OBJECTIVES.items():
            repeated = measure_fit(20_000, 3, **k_3, **params).seconds
            sample = measure_fit(
                20_000, 3, algorithm="sample_greedy", n_restarts=1, **k_3, **params
            )
            yield [
                name,
                f"{repeated:.3g} s",
                f"{sample.seconds:.3g} s",
                f"{sample.seconds / repeated:.0%}",
            ]

    def eight_runs() -> Iterator[list[str]]:
        # Timed in this process, because a fit in a child process starts no workers.
        X = load("pca", 20_000)
        for size, (name, params) in product((2000, 100), OBJECTIVES.items()):
            eight = partial(
                fit, X, n_select=size, algorithm="sample_greedy", n_restarts=8, **params
            )
            ways = [partial(eight, threads=1), partial(eight, n_jobs=1), partial(eight, n_jobs=2)]
            turns = [[timeit(way, number=1) for way in ways] for _ in range(3)]
            get_reusable_executor().shutdown()
            core, one, two = np.median(turns, axis=0)
            cells = [f"{seconds:.3g} s" for seconds in (core, one, two, turns[0][2])]
            yield [f"{name}, {size:,} picks", *cells, f"{core / two:.2f}×"]

    print_table(["k = 3", "RepeatedGreedy", "one SampleGreedy run", "share"], one_run())
    header = ["8 restarts", "one core", "n_jobs=1", "n_jobs=2", "its first fit", "speed-up"]
    print_table(header, eight_runs())
