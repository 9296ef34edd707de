"""Dask on two workers, for up to 10 million rows in files on disk."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import dask.array as da
import numpy as np
from dask import delayed
from distributed import Client

from benchmarks.performance._coverage import ours, value
from benchmarks.shared.clock import timed
from benchmarks.shared.data import load
from benchmarks.shared.markdown import print_table
from sksubmod import SubmodularSelector
from sksubmod.distributed import select


def _noisy_copy(base: np.ndarray, number: int) -> np.ndarray:
    """100,000 rows, drawn again from `base` with noise of a fifth of each column's spread."""
    rng = np.random.default_rng(number)
    X = rng.standard_normal((100_000, base.shape[1]), dtype=np.float32)
    X *= base[:5000].std(axis=0) / 5
    X += base[rng.integers(len(base), size=len(X))]
    return X


def main() -> None:
    base, table = load("pca", 60_000), []
    with TemporaryDirectory() as folder:
        files = [Path(folder, f"{number}.npy") for number in range(100)]
        for number, file in enumerate(files):
            np.save(file, _noisy_copy(base, number))
        X = np.vstack([np.load(file) for file in files[:10]])
        seconds, alone = timed(partial(ours, X), 3)
        table.append(["one machine", "100 of a million", f"{seconds:.1f} s", ""])
        parts = [da.from_delayed(delayed(np.load)(file), (100_000, 64), X.dtype) for file in files]
        settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with Client(n_workers=2, memory_limit="2GB", **settings):
            spread = partial(select, SubmodularSelector(100))
            seconds, fitted = timed(partial(spread, da.concatenate(parts[:10])), 3)
            values = [value(X, each.indices_) for each in (fitted, alone)]
            table.append(
                ["Dask", "100 of a million", f"{seconds:.1f} s", f"{values[0] / values[1]:.2%}"]
            )
            seconds, _ = timed(partial(spread, da.concatenate(parts)))
            table.append(["Dask", "100 of 10 million", f"{seconds:.1f} s", ""])
            seconds, _ = timed(partial(select, SubmodularSelector(0.1), da.concatenate(parts[:10])))
            table.append(["Dask", "a tenth of a million", f"{seconds:.1f} s", ""])
    print_table(["on", "picks", "time", "of one machine's value"], table)
