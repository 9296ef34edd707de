"""The most different rows: objective="max_min" beside fpsample."""

import argparse
from collections.abc import Iterator

import numpy as np
from fpsample import fps_sampling
from scipy.spatial.distance import cdist, pdist

from benchmarks.quality._seeds import add_seeds_option
from benchmarks.shared.data import load
from benchmarks.shared.markdown import cells, print_table
from benchmarks.shared.tables import Array, split
from sksubmod import SubmodularSelector

N_PICKS = 100


def ours(X: Array, size: int, preselected: Array | None = None) -> Array:
    return SubmodularSelector(size, objective="max_min").fit(X, preselected=preselected).indices_


def _data(name: str, seed: int) -> Array:
    if name != "Fashion-MNIST":
        return split(name, seed)[0]
    return load("pca", 60_000)[np.random.default_rng(seed).choice(60_000, 4000, False)]


def _lines(n_seeds: int) -> Iterator[list[object]]:
    for name in ("Fashion-MNIST", "diamonds", "credit_data", "spam7"):
        agreements, distances = [], []
        for seed in range(n_seeds):
            X, rng = _data(name, seed), np.random.default_rng(seed)
            picks = ours(X, N_PICKS)
            earlier = np.isin(np.arange(len(X)), picks[: N_PICKS // 2])
            same_start = fps_sampling(X, N_PICKS, start_idx=int(picks[0]))
            later = ours(X, N_PICKS // 2, earlier)
            same = np.array_equal(X[picks], X[same_start])  # of equal rows, any will do
            agreements.append([same, np.array_equal(later, picks[N_PICKS // 2 :])])
            any_start = fps_sampling(X, N_PICKS, start_idx=int(rng.integers(len(X))))
            sets = [picks, any_start, rng.choice(len(X), N_PICKS, replace=False)]
            gaps = [pdist(X[rows]).min() for rows in sets]
            distances.append(gaps + [cdist(X, X[rows]).min(axis=1).max() for rows in sets])
        counts = [f"{count} of {n_seeds}" for count in np.sum(agreements, axis=0)]
        yield [name, *counts, *cells(np.mean(distances, axis=0))]


def add_options(parser: argparse.ArgumentParser) -> None:
    add_seeds_option(parser)


def main(n_seeds: int) -> None:
    print(f"{N_PICKS} picks. Gap: between the two closest picks. Radius: of the farthest row.")
    methods = ("ours", "fpsample from any start", "random")
    header = ["", "fpsample's picks from our start", "preselected goes on alike"]
    header += [f"{what}: {method}" for what in ("gap", "radius") for method in methods]
    print_table(header, _lines(n_seeds))
