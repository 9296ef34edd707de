"""The next batch to label, beside random rows, margin sampling, TypiClust and Uncertainty Herding.

Each method starts with no labels, and a logistic regression is trained after each batch. TypiClust
is scikit-activeml's. Uncertainty Herding (Bae, Oliveira and Sutherland, 2025) is written out here,
since scikit-activeml 1.0 lacks it.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import softmax
from skactiveml.pool import TypiClust
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import normalize
from tqdm import trange

from benchmarks.quality._seeds import add_seeds_option
from benchmarks.shared.data import labelled
from benchmarks.shared.markdown import cells, print_table
from benchmarks.shared.tables import Array
from sksubmod import SubmodularSelector

Picker = Callable[[Array, Array, int], Array]  # from the pool, its labels or NaN, and a seed

DATA = ["package descriptions", "Fashion-MNIST"]
N_POOL, N_TEST = 3000, 5000
N_SECTIONS = 20
BATCH, N_BATCHES = 20, 10
SHOWN = [20, 60, 100, 200]  # numbers of labels
TEMPERATURES = np.geomspace(0.1, 10, 21)
N_BINS = 15


def _train(X: Array, known: Array) -> LogisticRegression:
    labelled = ~np.isnan(known)
    return LogisticRegression(max_iter=2000).fit(X[labelled], known[labelled])


def _by_margin(probabilities: Array) -> Array:
    second, first = np.sort(probabilities)[:, -2:].T
    return 1 - (first - second)


def _by_confidence(probabilities: Array) -> Array:
    return 1 - probabilities.max(axis=1)


def _random(X: Array, known: Array, seed: int) -> Array:
    order = np.random.default_rng(seed).permutation(len(X))
    return order[np.isnan(known[order])][:BATCH]


def _margin_sampling(X: Array, known: Array, seed: int) -> Array:
    if np.isnan(known).all():
        return _random(X, known, seed)
    order = np.argsort(-_by_margin(_train(X, known).predict_proba(X)))
    return order[np.isnan(known[order])][:BATCH]


def _typiclust(X: Array, known: Array, seed: int) -> Array:
    return TypiClust(random_state=seed).query(X, known, batch_size=BATCH)


def _temperature(X: Array, y: Array, seed: int) -> float:
    """The one with the least expected calibration error on a held-out fifth of the labels."""
    A, B, a, b = train_test_split(X, y, test_size=0.2, random_state=seed)
    model = _train(A, a)
    logits, right = model.predict_log_proba(B), model.predict(B) == b

    def error(temperature: float) -> float:
        confidence = softmax(logits / temperature, axis=1).max(axis=1)
        bins = np.minimum(confidence * N_BINS, N_BINS - 1).astype(int)
        return np.abs(np.bincount(bins, confidence - right)).sum()

    return min(TEMPERATURES, key=error)


def _uncertainty_herding(X: Array, known: Array, seed: int) -> Array:
    """Greedy coverage of calibrated margins. The radius is the least gap between labelled rows."""
    labelled, points = ~np.isnan(known), normalize(X)
    weights, radius = np.ones(len(X)), 1.0
    if labelled.any():
        temperature = _temperature(X[labelled], known[labelled], seed)
        logits = _train(X, known).predict_log_proba(X)
        weights = _by_margin(softmax(logits / temperature, axis=1))
        gaps = pdist(points[labelled])
        radius = float(gaps[gaps > 0].min())
    kernel = rbf_kernel(points, gamma=radius**-2)
    kernel[kernel < 1e-20] = 0  # arithmetic on subnormal numbers is slow
    room = np.maximum(kernel - kernel[labelled].max(axis=0, initial=0), 0)
    weights, picks = weights.astype(room.dtype), []
    for _ in range(BATCH):
        gains = np.where(labelled, -np.inf, room @ weights)
        picks.append(gains.argmax())
        labelled[picks[-1]] = True
        room -= room[picks[-1]].copy()
        np.maximum(room, 0, out=room)
    return np.array(picks)


def _ours(
    X: Array, known: Array, seed: int, uncertainty: Callable[[Array], Array] | None = None
) -> Array:
    labelled, weights = ~np.isnan(known), None
    if uncertainty and labelled.any():
        weights = uncertainty(_train(X, known).predict_proba(X))
    return SubmodularSelector(BATCH).fit(X, preselected=labelled, sample_weight=weights).indices_


RECIPE = "ours, 1 − (p₁ − p₂)"
METHODS: dict[str, Picker] = {
    "random": _random,
    "margin sampling": _margin_sampling,
    "TypiClust": _typiclust,
    "Uncertainty Herding": _uncertainty_herding,
    "ours, no weights": _ours,
    "ours, 1 − p₁": partial(_ours, uncertainty=_by_confidence),
    RECIPE: partial(_ours, uncertainty=_by_margin),
}


def _curves(name: str, seed: int) -> Array:
    """Test accuracy in percent, by method and batch."""
    A, B, a, b = train_test_split(
        *labelled(name, N_SECTIONS), train_size=N_POOL, test_size=N_TEST, random_state=seed
    )
    spread = np.sqrt(A.var(axis=0).mean())  # so that one penalty suits both data sets
    A, B = A / spread, B / spread
    accuracy = np.empty((len(METHODS), N_BATCHES))
    for curve, picker in zip(accuracy, METHODS.values(), strict=True):
        known = np.full(N_POOL, np.nan)
        for batch in range(N_BATCHES):
            picks = picker(A, known, seed)
            known[picks] = a[picks]
            curve[batch] = 100 * _train(A, known).score(B, b)
    return accuracy


def _lines(name: str, n_seeds: int) -> Iterator[list[str]]:
    curves = np.array([_curves(name, seed) for seed in trange(n_seeds, disable=None)])
    shown = curves[..., np.array(SHOWN) // BATCH - 1].mean(axis=0)
    means = curves.mean(axis=2)
    for at, method in enumerate(METHODS):
        leads = means[:, list(METHODS).index(RECIPE)] - means[:, at]
        error = f" ± {leads.std(ddof=1) / np.sqrt(n_seeds):.1f}" if n_seeds > 1 else ""
        figures = cells([*shown[at], means[:, at].mean()], 1)
        yield [name, method, *figures, f"{leads.mean():+.1f}{error}"]


def add_options(parser: argparse.ArgumentParser) -> None:
    add_seeds_option(parser)


def main(n_seeds: int) -> None:
    print(
        f"Test accuracy in percent, over {n_seeds} pools of {N_POOL:,} rows. The descriptions are "
        f"neural embeddings from Debian's {N_SECTIONS} largest sections, and Fashion-MNIST is 64 "
        f"principal axes. The mean is over all {N_BATCHES} batches of {BATCH}, and ± is the "
        "standard error over the pools."
    )
    header = ["data", "picked by", *(f"{n} labels" for n in SHOWN), "mean", f"lead of {RECIPE}"]
    print_table(header, (line for name in DATA for line in _lines(name, n_seeds)))
