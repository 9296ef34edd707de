"""Fits of `pca` with random groups, or with a cap on the threads."""

from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.shared.isolated import Measurement, measure_or_exit
from sksubmod import SubmodularSelector

OBJECTIVES = {"facility location": {}, "graph cut": {"lam": 1}}


def fit(X: Any, n_groups: int = 0, n_columns: int = 1, threads: int = 0, **params: Any) -> Any:
    labels = np.random.default_rng(0).integers(2, 2 + max(1, n_groups), (X.shape[0], n_columns))
    with threadpool_limits(threads or None):
        selector = SubmodularSelector(**{"n_select": 100, "random_state": 0, **params})
        return selector.fit(X, group_labels=labels if n_groups else None)


def measure_fit(n: int, n_runs: int = 3, **params: Any) -> Measurement:
    return measure_or_exit(partial(fit, **params), ("pca", n), n_runs, most_seconds=1800)
