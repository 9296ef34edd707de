"""Time and memory up to a million rows, reference samples, restarts, group limits and Dask."""

import argparse
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from timeit import timeit
from typing import Any

import approximate
import common
import contenders
import numpy as np
from contenders import Task
from isolated import Measurement, measure
from joblib.externals.loky import get_reusable_executor
from threadpoolctl import threadpool_limits

from sksubmod import SubmodularSelector

SETTINGS = {
    "defaults": {},
    "approximate=True": {"approximate": True},
    'objective="mmd"': {"objective": "mmd"},
    'objective="max_min"': {"objective": "max_min"},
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

    sizes = [6_000, 20_000, 60_000, 100_000, 1_000_000]
    # One panel each, because the curves would lie on top of each other.
    figure, axes = plt.subplots(
        1, len(SETTINGS), figsize=(11, 3), sharey=True, layout="constrained"
    )
    table = []
    for ax, (name, params) in zip(axes, SETTINGS.items(), strict=True):
        runs = [timed(n, 1, **params) for n in sizes]
        ax.loglog(sizes, [run.seconds for run in runs], "o-")
        ax.set(title=name, xlabel="Rows")
        ax.grid(alpha=0.3)
        table.append([name, *(f"{run.seconds:.2g} s, {run.megabytes:,.0f} MB" for run in runs[1:])])
    common.print_table(["100 picks", *(f"{n:,} rows" for n in sizes[1:])], table)
    axes[0].set(ylabel="Seconds for 100 picks")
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
            repeated = timed(20_000, 3, **k_3, **params).seconds
            sample = timed(20_000, 3, algorithm="sample_greedy", n_restarts=1, **k_3, **params)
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
            turns = [[timeit(way, number=1) for way in ways] for _ in range(3)]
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
        runs = [timed(20_000, 1, **cases[case], **params) for params in OBJECTIVES.values()]
        return [case, *(f"{run.seconds:.3g} s, {run.megabytes:,.0f} MB" for run in runs)]

    common.print_table(["20,000 rows", *OBJECTIVES], map(row, cases))


def _noisy_copy(base: np.ndarray, number: int) -> np.ndarray:
    """100,000 rows, drawn again from `base` with noise of a fifth of each column's spread."""
    rng = np.random.default_rng(number)
    X = rng.standard_normal((100_000, base.shape[1]), dtype=np.float32)
    X *= base[:5000].std(axis=0) / 5
    X += base[rng.integers(len(base), size=len(X))]
    return X


def dask() -> None:
    """The data is in files on disk, one for each partition."""
    import dask.array as da
    from dask import delayed
    from distributed import Client

    from sksubmod.distributed import select

    base, table = common.load("pca", 60_000), []
    with TemporaryDirectory() as folder:
        files = [Path(folder, f"{number}.npy") for number in range(100)]
        for number, file in enumerate(files):
            np.save(file, _noisy_copy(base, number))
        X = np.vstack([np.load(file) for file in files[:10]])
        seconds, alone = approximate.timed(partial(approximate.ours, X), 3)
        table.append(["one machine", "100 of a million", f"{seconds:.1f} s", ""])
        parts = [da.from_delayed(delayed(np.load)(file), (100_000, 64), X.dtype) for file in files]
        settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with Client(n_workers=2, memory_limit="2GB", **settings):
            spread = partial(select, SubmodularSelector(100))
            seconds, fitted = approximate.timed(partial(spread, da.concatenate(parts[:10])), 3)
            values = [approximate.value(X, each.indices_) for each in (fitted, alone)]
            table.append(
                ["Dask", "100 of a million", f"{seconds:.1f} s", f"{values[0] / values[1]:.2%}"]
            )
            seconds, _ = approximate.timed(partial(spread, da.concatenate(parts)))
            table.append(["Dask", "100 of 10 million", f"{seconds:.1f} s", ""])
            seconds, _ = approximate.timed(
                partial(select, SubmodularSelector(0.1), da.concatenate(parts[:10]))
            )
            table.append(["Dask", "a tenth of a million", f"{seconds:.1f} s", ""])
    common.print_table(["on", "picks", "time", "of one machine's value"], table)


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
