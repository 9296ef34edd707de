"""Time and memory up to a million rows, reference samples, restarts, group limits and Dask."""

import argparse
from collections.abc import Iterator
from functools import partial
from itertools import product
from timeit import timeit
from typing import Any

import common
import contenders
import numpy as np
from contenders import Task
from isolated import Measurement, measure
from joblib.externals.loky import get_reusable_executor
from threadpoolctl import threadpool_limits

from sksubmod import SubmodularSelector

SETTINGS = {
    "default (facility location)": {},
    "lam=1": {"lam": 1},
    "lam=1, cosine": {"lam": 1, "kernel": "cosine"},
}
OBJECTIVES = {"facility location": {}, "graph cut": {"lam": 1}}


def fit(X: Any, n_groups: int = 0, n_columns: int = 1, threads: int = 0, **params: Any) -> Any:
    labels = np.random.default_rng(0).integers(2, 2 + max(1, n_groups), (X.shape[0], n_columns))
    with threadpool_limits(threads or None):
        selector = SubmodularSelector(**{"n_select": 100, "random_state": 0, **params})
        return selector.fit(X, group_labels=labels if n_groups else None)


def timed(n: int, n_runs: int = 3, **params: Any) -> Measurement:
    return measure(partial(fit, **params), ("pca", n), n_runs, most_seconds=1800)


def rows() -> None:
    import matplotlib.pyplot as plt

    sizes = [2_000, 6_000, 20_000, 60_000, 100_000, 300_000, 1_000_000]
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    table = []
    for name, params in SETTINGS.items():
        runs = [timed(n, 3 if n <= 100_000 or "kernel" in params else 1, **params) for n in sizes]
        left.loglog(sizes, [run.seconds for run in runs], "o-", label=name)
        right.semilogx(sizes, [run.megabytes for run in runs], "o-")
        cells = [f"{run.seconds:.3g} s, {run.megabytes:,.0f} MB" for run in runs[3:5] + runs[-1:]]
        table.append([name, *cells, f"{runs[-1].seconds / runs[4].seconds:.1f}×"])
    common.print_table(["settings", "60,000", "100,000", "1,000,000", "1M over 100k"], table)
    left.set(xlabel="Rows", ylabel="Seconds")
    right.set(xlabel="Rows", ylabel="MB added to the process")
    right.legend(*left.get_legend_handles_labels())
    figure.savefig("scaling.png")


def reference() -> None:
    X = common.load("pca", 60_000)

    def kept(name: str, size: int) -> list[str]:
        params = {"n_select": size, **OBJECTIVES[name]}
        # What "auto" takes above 60,000 rows. Two columns are enough to ask it.
        auto = fit(np.zeros((60_001, 2)), n_select=size, lam=0).n_reference_
        task = Task(name.replace(" ", "_"), size=size)
        exact, sampled = (
            contenders.value(task, X, fit(X, n_reference=m, **params).indices_)
            for m in (None, auto)
        )
        return [name, f"{size:,}", f"{auto:,}", f"{sampled / exact:.2%}"]

    cases = (kept(name, size) for name in OBJECTIVES for size in (100, 1000))
    common.print_table(["objective", "picks", "reference rows", "of the exact value"], cases)


def restarts() -> None:
    def one_run() -> Iterator[list[str]]:
        k_3 = {"n_groups": 20, "n_columns": 3, "group_limits": 8}
        for name, params in OBJECTIVES.items():
            repeated = timed(20_000, 5, **k_3, **params).seconds
            sample = timed(20_000, 5, algorithm="sample_greedy", n_restarts=1, **k_3, **params)
            yield [
                name,
                f"{repeated:.3g} s",
                f"{sample.seconds:.3g} s",
                f"{sample.seconds / repeated:.0%}",
            ]

    def eight_runs() -> Iterator[list[str]]:
        # Timed in this process, because a fit in a child process starts no workers.
        X = common.load("pca", 20_000)
        for size, (name, params) in product((2000, 100), OBJECTIVES.items()):
            eight = partial(
                fit, X, n_select=size, algorithm="sample_greedy", n_restarts=8, **params
            )
            ways = [partial(eight, threads=1), partial(eight, n_jobs=1), partial(eight, n_jobs=2)]
            turns = [[timeit(way, number=1) for way in ways] for _ in range(5)]
            get_reusable_executor().shutdown()
            core, one, two = np.median(turns, axis=0)
            cells = [f"{seconds:.3g} s" for seconds in (core, one, two, turns[0][2])]
            yield [f"{name}, {size:,} picks", *cells, f"{core / two:.2f}×"]

    common.print_table(["k = 3", "RepeatedGreedy", "one SampleGreedy run", "share"], one_run())
    header = ["8 restarts", "one core", "n_jobs=1", "n_jobs=2", "its first fit", "speed-up"]
    common.print_table(header, eight_runs())


def extras() -> None:
    cases = {
        "1,000 picks": {"n_select": 1000},
        "1,000 picks, 1,000 groups, limit 1": {
            "n_select": 1000,
            "n_groups": 1000,
            "group_limits": 1,
        },
        "100 picks": {},
        "n_neighbors=20": {"n_neighbors": 20},
        "refine=True": {"refine": True},
        "certify=True": {"certify": True},
    }

    def row(case: str) -> list[str]:
        runs = [timed(20_000, **cases[case], **params) for params in OBJECTIVES.values()]
        return [case, *(f"{run.seconds:.3g} s, {run.megabytes:,.0f} MB" for run in runs)]

    common.print_table(["20,000 rows", *OBJECTIVES], map(row, cases))


def dask() -> None:
    import dask.array as da
    from distributed import Client

    from sksubmod.distributed import select

    X, classes = common.load("pca", 60_000), common.fashion()[1]
    orders = {"as published": np.arange(len(X)), "sorted by class": np.lexsort((X[:, 0], classes))}

    def row(name: str, order: str) -> list[str]:
        data, labels = X[orders[order]], classes[orders[order]]
        selector = SubmodularSelector(100, group_limits=12, **OBJECTIVES[name])
        spread = select(selector, da.from_array(data, chunks=(6000, 64)), group_labels=labels)
        whole = selector.fit(data, group_labels=labels)
        task = Task(name.replace(" ", "_"))
        values = [contenders.value(task, data, fitted.indices_) for fitted in (spread, whole)]
        return [name, order, f"{values[0] / values[1]:.2%}", max(spread.group_counts_.values())]

    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        table = (row(name, order) for name in OBJECTIVES for order in orders)
        common.print_table(["objective", "rows", "of the exact fit", "fullest class"], table)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rows, reference, restarts, extras, dask)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    chosen = parser.parse_args().parts or parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"no part is called {unknown.pop()}")
    for name in parts:  # Dask goes last: it leaves later processes one BLAS thread
        if name in chosen:
            parts[name]()
