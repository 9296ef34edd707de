"""Parts that are each like the whole: split beside Twinning's multiplet, on real tables.

All are judged on the standardised numbers and dummies, which is what multiplet is given. split
gets that array, and then the table itself, whose categories it weighs in its own way. None of
these tables was used to choose split's constants.
"""

import argparse

import numpy as np
from scipy.spatial.distance import cdist
from twinning import multiplet

from benchmarks.quality._seeds import add_seeds_option
from benchmarks.shared.markdown import cells, print_table
from benchmarks.shared.tables import Array, frame_of, standardised
from sksubmod import split

NAMES = ["mlc_churn", "Default", "College", "Computers", "SaratogaHouses", "HMDA", "OJ"]
NAMES += ["CreditCard", "Carseats", "CollegeDistance", "txhousing", "SwissLabor", "Chile"]
METHODS = ["split, the array", "split, the table", "multiplet"]
MEASURES = ["range of the parts' means", "worst energy distance"]
PARTS = [2, 4, 10, 40, [0.8, 0.2], [0.6, 0.3, 0.1]]
MAX_ROWS = 2000
N_RANDOM_SPLITS = 20


def unlikeness(X: Array, distances: Array, labels: Array) -> Array:
    """The mean over columns of the range of the parts' means, and the worst energy distance."""
    # Each column of `weights` is a part's distribution less the whole table's.
    weights = np.eye(labels.max() + 1)[labels] / np.bincount(labels) - 1 / len(X)
    energies = -(weights * (distances @ weights)).sum(axis=0)
    return np.array([np.ptp(weights.T @ X, axis=0).mean(), energies.max()])


def measure(name: str, n_seeds: int) -> Array:
    """Ratios to random splits, by parts, method and measure. multiplet makes only equal parts."""
    frame = frame_of(name, MAX_ROWS)
    X = standardised(frame)
    distances = cdist(X, X)
    rng = np.random.default_rng(0)

    ratios = np.full((len(PARTS), len(METHODS), len(MEASURES)), np.nan)
    for case, parts in enumerate(PARTS):
        splits = [
            [split(data, parts, random_state=seed).labels for seed in range(n_seeds)]
            for data in (X, frame)
        ]
        if isinstance(parts, int):
            splits.append([multiplet(X, parts).astype(np.intp) for _ in range(n_seeds)])
        splits.append([rng.permutation(splits[0][0]) for _ in range(N_RANDOM_SPLITS)])

        means = [
            np.mean([unlikeness(X, distances, labels) for labels in each], axis=0)
            for each in splits
        ]
        ratios[case, : len(means) - 1] = np.array(means[:-1]) / means[-1]
    return ratios


def add_options(parser: argparse.ArgumentParser) -> None:
    add_seeds_option(parser)


def main(n_seeds: int) -> None:
    print(f"Up to {MAX_ROWS:,} rows, {n_seeds} seeds. Ratios to a random split's.")
    ratios = np.array([measure(name, n_seeds) for name in NAMES])
    are_equal = [isinstance(parts, int) for parts in PARTS]
    for position, title in enumerate(MEASURES):
        own = ratios[..., position]
        by_table = own[:, are_equal].mean(axis=1)
        lines = [[name, *cells(row)] for name, row in zip(NAMES, by_table, strict=True)]
        lines.append(["mean", *cells(by_table.mean(axis=0))])
        print_table([f"{title}, equal parts", *METHODS], lines)

        by_parts = zip(PARTS, own.mean(axis=0), strict=True)
        print_table(["parts", *METHODS], ([parts, *cells(row)] for parts, row in by_parts))
