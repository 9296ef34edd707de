"""How good the picks are: as rows or columns to train on, and at the other jobs, beside peers."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module

import common
import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.feature_selection import SelectKBest, f_classif
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import pairwise_distances_argmin
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksubmod import SubmodularFeatureSelector, SubmodularSelector

MODELS = {"1-NN": KNeighborsClassifier(1), "logistic": LogisticRegression(max_iter=2000)}
Array = np.ndarray
JOBS = ["mmd", "diversity", "max_min", "weights"]  # each has a module, which imports its own peers
TIMINGS = ["mmd_time", "diversity_time", "max_min_time"]


def random(X: Array, y: Array, size: int, seed: int) -> Array:
    return np.random.default_rng(seed).choice(len(X), size, replace=False)


def stratified(X: Array, y: Array, size: int, seed: int) -> Array:
    return train_test_split(np.arange(len(X)), train_size=size, stratify=y, random_state=seed)[0]


def medoids(X: Array, y: Array, size: int, seed: int) -> Array:
    return pairwise_distances_argmin(KMeans(size, random_state=seed).fit(X).cluster_centers_, X)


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


def accuracies(X: Array, y: Array, n_train: int, sizes: list[int], n_splits: int) -> dict:
    """For each method, an array of splits × models × sizes."""
    scores = {name: np.empty((n_splits, len(MODELS), len(sizes))) for name in METHODS}
    for seed in range(n_splits):
        n_test = min(10_000, len(X) - n_train)
        A, B, a, b = train_test_split(X, y, train_size=n_train, test_size=n_test, random_state=seed)
        for name, method in METHODS.items():
            for column, size in enumerate(sizes):
                rows = method(A, a, size, seed)
                for row, model in enumerate(MODELS.values()):
                    # One class alone is all that can be predicted from it.
                    model = model if len(set(a[rows])) > 1 else MODELS["1-NN"]
                    scores[name][seed, row, column] = model.fit(A[rows], a[rows]).score(B, b)
    return scores


def rows(n_splits: int) -> None:
    digits, digit = load_digits(return_X_y=True)
    cases = {
        "digits": (digits / 16, digit, 1347, [20, 50, 100, 200]),
        "Fashion-MNIST": (common.load("pca", 60_000), common.fashion()[1], 10_000, [50, 200, 500]),
    }
    for data, (X, y, n_train, sizes) in cases.items():
        scores = accuracies(X, y, n_train, sizes, n_splits)
        print(f"{data}, from {n_train:,} rows: accuracy in percent, mean ± standard deviation")
        header = ["", *(f"{model}, {size}" for model in MODELS for size in sizes)]
        common.print_table(header, ([name, *_cells(each)] for name, each in scores.items()))


def _cells(scores: Array) -> list[str]:
    means, spreads = 100 * scores.mean(axis=0).ravel(), 100 * scores.std(axis=0).ravel()
    return [f"{mean:.1f} ± {spread:.1f}" for mean, spread in zip(means, spreads, strict=True)]


def columns() -> Iterator[list[object]]:
    warnings.filterwarnings("ignore", "(?s)Features .* are constant|invalid value")
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=4, random_state=0)
    for load, sizes in ((load_breast_cancer, (3, 5, 10)), (load_digits, (5, 10, 20))):
        X, y = load(return_X_y=True)
        for size in sizes:
            steps = [
                SelectKBest(f_classif, k=size),
                SubmodularFeatureSelector(SubmodularSelector(size), score_func=f_classif),
                SubmodularFeatureSelector(SubmodularSelector(size)),
            ]
            models = [make_pipeline(step, StandardScaler(), MODELS["logistic"]) for step in steps]
            scores = np.transpose([cross_val_score(model, X, y, cv=folds) for model in models])
            yield [load.__name__.removeprefix("load_").replace("_", " "), size, *_cells(scores)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["rows", "columns", *JOBS, *TIMINGS]
    parser.add_argument("part", nargs="?", choices=parts, help="default: rows and columns")
    parser.add_argument("--splits", type=int, default=3, help="for rows")
    parser.add_argument("--seeds", type=int, default=5, help=f"for {', '.join(JOBS)}")
    args = parser.parse_args()
    if args.part in (None, "rows"):
        rows(args.splits)
    if args.part in (None, "columns"):
        header = ["data", "columns", "SelectKBest", "ours, f_classif", "ours, no score"]
        common.print_table(header, columns())
    if args.part in JOBS:
        import_module(f"quality_{args.part}").quality(args.seeds)
    if args.part in TIMINGS:
        import_module(f"quality_{args.part.removesuffix('_time')}").timing()
