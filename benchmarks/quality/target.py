"""Rows like a target set, beside submodlib's FLQMI and random rows.

The rows are neural embeddings of Debian's package descriptions. A target is a few descriptions from
two sections, drawn at random, and none of its rows is in the pool. A pick is on target if it is
from either section.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.metrics.pairwise import cosine_similarity
from submodlib import FacilityLocationVariantMutualInformationFunction
from tqdm import trange

from benchmarks.quality._seeds import add_seeds_option
from benchmarks.shared.embeddings import Packages, debian_packages
from benchmarks.shared.markdown import print_table
from benchmarks.shared.tables import Array
from sksubmod import SubmodularSelector

N_POOL, N_PICKS = 10_000, 100
MIX = (15, 5)  # the target's rows from each section
TARGETS_PER_SEED = 8
MEASURES = {"on target": 1, "error of the mix, in points": 1, "cosine to the nearest pick": 3}


def _random(pool: Array, target: Array) -> Array:
    """The pool is in random order."""
    return np.arange(N_PICKS)


def _flqmi(pool: Array, target: Array) -> Array:
    similarities = cosine_similarity(pool, target)
    function = FacilityLocationVariantMutualInformationFunction(*similarities.shape, similarities)
    picks = function.maximize(N_PICKS, optimizer="LazyGreedy", show_progress=False)
    return np.array([row for row, _ in picks])


def _by_relevance(pool: Array, target: Array, diversity: float) -> Array:
    selector = SubmodularSelector(N_PICKS, kernel="cosine", diversity=diversity)
    return selector.fit(pool, relevance=cosine_similarity(pool, target).max(axis=1)).indices_


def _stacked(pool: Array, target: Array, **settings: object) -> Array:
    rows = np.vstack([pool, target])
    in_pool = np.arange(len(rows)) < len(pool)
    selector = SubmodularSelector(N_PICKS, **settings)
    return selector.fit(rows, candidates=in_pool, sample_weight=1.0 * ~in_pool).indices_


METHODS: dict[str, Callable[[Array, Array], Array]] = {
    "random": _random,
    "submodlib's FLQMI": _flqmi,
    "relevance, diversity=0": partial(_by_relevance, diversity=0),
    "relevance, diversity=0.3": partial(_by_relevance, diversity=0.3),
    "mmd": partial(_stacked, objective="mmd"),
    "mmd, cosine": partial(_stacked, objective="mmd", kernel="cosine"),
    "facility location, fill=True": partial(_stacked, fill=True),
}


def _judge(picks: Array, sections: Array, wanted: Array) -> list[float]:
    """The mix is the first section's share of the picks that are on target, or a half if none."""
    first, second = (np.sum(sections == section) for section in wanted)
    share = first / (first + second) if first + second else 0.5
    cosines = picks @ picks.T
    np.fill_diagonal(cosines, -1)
    return [first + second, 100 * abs(share - MIX[0] / sum(MIX)), cosines.max(axis=1).mean()]


def _trial(packages: Packages, seed: int) -> list[list[float]]:
    """Each of the two sections has enough rows in the pool to supply all the picks."""
    X, sections, _ = packages
    rng = np.random.default_rng(seed)
    in_pool, rest = np.split(rng.permutation(len(X)), [N_POOL])
    names, counts = np.unique(sections[in_pool], return_counts=True)
    wanted = rng.choice(names[counts >= N_PICKS], len(MIX), replace=False)
    parts = [rest[sections[rest] == name][:size] for name, size in zip(wanted, MIX, strict=True)]
    pool, target = X[in_pool], X[np.concatenate(parts)]
    picks = (in_pool[method(pool, target)] for method in METHODS.values())
    return [_judge(X[rows], sections[rows], wanted) for rows in picks]


def _with_error(values: Array, digits: int) -> str:
    return f"{values.mean():.{digits}f} ± {values.std(ddof=1) / np.sqrt(len(values)):.{digits}f}"


def add_options(parser: argparse.ArgumentParser) -> None:
    add_seeds_option(parser)


def main(n_seeds: int) -> None:
    n_targets, packages = TARGETS_PER_SEED * n_seeds, debian_packages()
    print(
        f"{N_PICKS} picks from {N_POOL:,} rows, for {n_targets} targets of {MIX[0]} + {MIX[1]} "
        "rows. ± is the standard error over the targets."
    )
    results = np.array([_trial(packages, seed) for seed in trange(n_targets, disable=None)])
    flqmi = results[:, list(METHODS).index("submodlib's FLQMI"), 0]
    lines = (
        [name, *map(_with_error, own.T, MEASURES.values()), _with_error(own[:, 0] - flqmi, 1)]
        for name, own in zip(METHODS, results.swapaxes(0, 1), strict=True)
    )
    print_table(["picked by", *MEASURES, "on target, less FLQMI's"], lines)
