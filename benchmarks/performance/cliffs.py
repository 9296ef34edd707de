"""Options that could cost far more than their work must, each beside a fit without them."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from iterstrat.ml_stratifiers import MultilabelStratifiedShuffleSplit
from sklearn.metrics.pairwise import rbf_kernel

from benchmarks.shared.clock import timed
from benchmarks.shared.data import load
from benchmarks.shared.markdown import print_table
from sksubmod import SubmodularSelector as S


def _tags(n: int) -> np.ndarray:
    """100 labels, ten to a row, the commonest ten times as likely as the rarest."""
    keys = np.random.default_rng(0).exponential(size=(n, 100)) / np.geomspace(1, 10, 100)
    return keys <= np.sort(keys, axis=1)[:, [9]]


def _cases() -> dict[str, tuple[Callable[[], Any], Callable[[], Any]]]:
    X, rng = load("pca", 100_000), np.random.default_rng(0)
    few, y, costs = X[:2000], rng.integers(10, size=2000), rng.uniform(0.5, 1.5, len(X))
    budget = S(None, budget=4000)
    size = len(budget.fit(X, costs=costs).indices_)
    some, held, many = X[:6000], np.arange(6000) < 3000, np.arange(len(X)) < 20_000
    return {
        "mmd, stratified": (
            partial(S(200, objective="mmd", class_limits="stratified").fit, few, y),
            partial(S(200, objective="mmd").fit, few),
        ),
        **{
            f"stratified on 100 tags, {n:,} rows": (
                partial(S(200, group_limits="stratified").fit, X[:n], group_labels=_tags(n)),
                partial(S(200).fit, X[:n]),
            )
            for n in (2000, 5000)
        },
        f"a budget for {size:,} picks": (
            partial(budget.fit, X, costs=costs),
            partial(S(size).fit, X),
        ),
        "log_det, 3,000 preselected, beside one Cholesky": (
            partial(S(20, objective="log_det").fit, some, preselected=held),
            lambda: np.linalg.cholesky(np.eye(3000) + rbf_kernel(some[held].astype(float))),
        ),
        "min_distance, 20,000 preselected": (
            partial(S(100, min_distance=1).fit, X, preselected=many),
            partial(S(100).fit, X, preselected=many),
        ),
    }


def main() -> None:
    table = []
    for name, fits in _cases().items():
        seconds, without = (timed(fit, 2)[0] for fit in fits)
        table.append([name, f"{seconds:.2f} s", f"{without:.2f} s", f"{seconds / without:.1f}×"])
        print(table[-1], file=sys.stderr)
    print_table(["case", "time", "without", "ratio"], table)

    X, tags = load("pca", 2000), _tags(2000)
    splitter = MultilabelStratifiedShuffleSplit(1, test_size=200, random_state=0)
    subsets = {
        "ours": S(200, group_limits="stratified").fit(X, group_labels=tags).indices_,
        "iterative-stratification": next(splitter.split(X, tags))[1],
    }
    misses = {
        name: abs(tags[rows].sum(0) - 200 * tags.mean(0)).max() for name, rows in subsets.items()
    }
    table = [[name, str(len(subsets[name])), f"{miss:.1f}"] for name, miss in misses.items()]
    print_table(["200 of 2,000 rows", "size", "a tag's greatest miss, in rows"], table)
