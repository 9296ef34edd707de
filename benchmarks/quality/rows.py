"""The accuracy of models that are trained on picked rows, beside other ways to pick."""

import argparse
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier

from benchmarks.shared.contenders import kmeans_medoids
from benchmarks.shared.data import fashion, load
from benchmarks.shared.markdown import print_table
from benchmarks.shared.tables import Array
from sksubmod import SubmodularSelector

MODELS = {"1-NN": KNeighborsClassifier(1), "logistic": LogisticRegression(max_iter=2000)}


def random(X: Array, y: Array, size: int, seed: int) -> Array:
    return np.random.default_rng(seed).choice(len(X), size, replace=False)


def stratified(X: Array, y: Array, size: int, seed: int) -> Array:
    return train_test_split(np.arange(len(X)), train_size=size, stratify=y, random_state=seed)[0]


def medoids(X: Array, y: Array, size: int, seed: int) -> Array:
    return kmeans_medoids(X, size, seed)


def apricot_default(X: Array, y: Array, size: int, seed: int) -> Array:
    from apricot import FacilityLocationSelection

    return FacilityLocationSelection(size, optimizer="lazy").fit(X).ranking


def ours(X: Array, y: Array, size: int, seed: int, **params: object) -> Array:
    if params.get("objective") == "feature_based":
        X = X - X.min(axis=0)
    return SubmodularSelector(size, fill=True, **params).fit(X, y).indices_


METHODS: dict[str, Callable[..., Array]] = {
    "random": random,
    "stratified random (uses y)": stratified,
    "k-means medoids": medoids,
    "apricot facility location": apricot_default,
    "facility location (default)": ours,
    "… with refine": partial(ours, refine=True),
    "… with equal classes (uses y)": partial(ours, class_limits="equal"),
    "graph cut, λ = 1": partial(ours, lam=1),
    "graph cut, λ balanced": partial(ours, lam="balanced"),
    "graph cut, λ balanced, refine": partial(ours, lam="balanced", refine=True),
    "saturated coverage": partial(ours, objective="saturated_coverage"),
    "log det": partial(ours, objective="log_det"),
    "feature based": partial(ours, objective="feature_based"),
}


class Images(NamedTuple):
    name: str
    X: Array
    y: Array
    n_train: int
    sizes: list[int]


def image_sets() -> Iterator[Images]:
    digits, digit = load_digits(return_X_y=True)
    yield Images("Digits", digits / 16, digit, 1347, [20, 50, 100, 200])
    yield Images("Fashion-MNIST", load("pca", 60_000), fashion()[1], 10_000, [50, 200, 500])


def accuracies(
    images: Images, methods: Iterable[str], models: Collection[str], n_splits: int
) -> dict[str, Array]:
    """For each method, an array of splits × models × sizes."""
    _, X, y, n_train, sizes = images
    scores = {name: np.empty((n_splits, len(models), len(sizes))) for name in methods}
    for seed in range(n_splits):
        n_test = min(10_000, len(X) - n_train)
        A, B, a, b = train_test_split(X, y, train_size=n_train, test_size=n_test, random_state=seed)
        for name, each in scores.items():
            for column, size in enumerate(sizes):
                rows = METHODS[name](A, a, size, seed)
                for row, kind in enumerate(models):
                    # One class alone is all that can be predicted from it.
                    model = MODELS[kind if len(set(a[rows])) > 1 else "1-NN"]
                    each[seed, row, column] = model.fit(A[rows], a[rows]).score(B, b)
    return scores


def percent_cells(scores: Array) -> list[str]:
    means, spreads = 100 * scores.mean(axis=0).ravel(), 100 * scores.std(axis=0).ravel()
    return [f"{mean:.1f} ± {spread:.1f}" for mean, spread in zip(means, spreads, strict=True)]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--splits", dest="n_splits", type=int, default=3, help="default: 3")


def main(n_splits: int) -> None:
    for images in image_sets():
        scores = accuracies(images, METHODS, MODELS, n_splits)
        print(
            f"{images.name}, from {images.n_train:,} rows:",
            "accuracy in percent, mean ± standard deviation",
        )
        header = ["", *(f"{model}, {size}" for model in MODELS for size in images.sizes)]
        print_table(header, ([name, *percent_cells(each)] for name, each in scores.items()))
