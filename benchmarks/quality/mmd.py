"""A table in miniature: objective="mmd" beside random rows, Twinning and kernel herding."""

import argparse
from functools import partial

import numpy as np
from sklearn.ensemble import GradientBoostingClassifier, GradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import train_test_split
from twinning import twin

from benchmarks.quality._seeds import add_seeds_option
from benchmarks.shared.markdown import cells, print_table
from benchmarks.shared.tables import TABLES, Array, mean_error, split
from sksubmod import SubmodularSelector

N_PICKS = 150  # about: Twinning takes every r-th row, with r ≥ 4, and all methods get its number
N_DRAWS = 3  # of random and of stratified rows, per split
MEASURES = ["boosted trees", "linear model", "column means", "the target's mean"]


def _errors(classifies: bool, data: tuple[Array, Array, Array, Array], rows: Array) -> list[float]:
    """On test rows, the root mean square error of the value or of the probability."""
    A, B, a, b = data
    if not classifies:
        models = [GradientBoostingRegressor(random_state=0), Ridge()]
        guesses = [model.fit(A[rows], a[rows]).predict(B) for model in models]
    elif np.ptp(a[rows]):
        models = [GradientBoostingClassifier(random_state=0), LogisticRegression(max_iter=2000)]
        guesses = [model.fit(A[rows], a[rows]).predict_proba(B)[:, 1] for model in models]
    else:
        guesses = [a[rows[0]]] * 2
    errors = [float(np.sqrt(np.mean((guess - b) ** 2))) for guess in guesses]
    return [*errors, mean_error(A, rows), mean_error(a[:, None], rows)]


def _herding(K: Array, size: int) -> Array:
    """Kernel herding (Chen, Welling and Smola, 2010), with no row taken twice."""
    means, sums, picks = K.mean(axis=1), np.zeros(len(K)), []
    for step in range(size):
        picks.append(int((means - sums / (step + 1)).argmax()))
        sums += K[picks[-1]]
        sums[picks[-1]] = np.inf
    return np.array(picks)


def _discrepancy(K: Array, rows: Array) -> float:
    difference = np.bincount(rows, minlength=len(K)) / len(rows) - 1 / len(K)
    return float(np.sqrt(difference @ K @ difference))


def ours(X: Array, size: int, objective: str = "mmd", kernel: str = "rbf") -> SubmodularSelector:
    return SubmodularSelector(size, objective=objective, kernel=kernel, fill=True).fit(X)


def measure(name: str, seed: int) -> tuple[dict[str, Array], dict[str, float]]:
    """Each method's errors, and the discrepancy of those that do not see y."""
    data, classifies = split(name, seed), TABLES[name].classifies
    A, _, a, _ = data
    rng, step = np.random.default_rng(seed), max(4, round(len(A) / N_PICKS))
    start, size = int(rng.integers(len(A))), -(-len(A) // step)
    with_y = np.column_stack([A, (a - a.mean()) / a.std()])
    strata = a if classifies else a.argsort().argsort() * 10 // len(a)
    stratified = partial(train_test_split, np.arange(len(A)), train_size=size, stratify=strata)
    selector = ours(A, size)
    draws = {
        "random": [rng.choice(len(A), size, replace=False) for _ in range(N_DRAWS)],
        "stratified by y": [stratified(random_state=N_DRAWS * seed + i)[0] for i in range(N_DRAWS)],
        "facility location": [ours(A, size, "facility_location").indices_],
        "Twinning": [twin(A, step, u1=start).astype(np.intp)],
        "mmd": [selector.indices_],
        "mmd, laplacian": [ours(A, size, kernel="laplacian").indices_],
        "Twinning, with y": [twin(with_y, step, u1=start).astype(np.intp)],
        "mmd, with y": [ours(with_y, size).indices_],
        "mmd, laplacian, with y": [ours(with_y, size, kernel="laplacian").indices_],
    }
    errors = {
        method: np.mean([_errors(classifies, data, rows) for rows in each], axis=0)
        for method, each in draws.items()
    }
    K = rbf_kernel(A, gamma=selector.gamma_)
    draws["kernel herding"] = [_herding(K, size)]
    compared = ("random", "Twinning", "kernel herding", "mmd")
    return errors, {method: _discrepancy(K, draws[method][0]) for method in compared}


def add_options(parser: argparse.ArgumentParser) -> None:
    add_seeds_option(parser)


def main(n_seeds: int) -> None:
    results = [[measure(name, seed) for seed in range(n_seeds)] for name in TABLES]
    methods, compared = (list(each) for each in results[0][0])
    # tables × seeds × methods × measures, as ratios to the mean of random rows on that table
    errors = np.array([[list(each.values()) for each, _ in table] for table in results])
    ratios = errors / errors[:, :, :1].mean(axis=1, keepdims=True)
    print(f"About {N_PICKS} picks, {n_seeds} splits. Error as a ratio to that of random rows.")
    for column, title in enumerate(MEASURES):
        each = ratios[..., column]
        lines = [[name, *cells(row)] for name, row in zip(TABLES, each.mean(axis=1), strict=True)]
        lines.append(["mean", *cells(each.mean(axis=(0, 1)), 3)])
        spread = each.mean(axis=0).std(axis=0, ddof=min(1, n_seeds - 1)) / np.sqrt(n_seeds)
        print_table([title, *methods], [*lines, ["standard error", *cells(spread, 3)]])

    print("Maximum mean discrepancy × 1,000, under the selector's own kernel")
    values = 1000 * np.array([[list(each.values()) for _, each in table] for table in results])
    print_table(
        ["", *compared, "splits where mmd ≤ herding"],
        (
            [name, *cells(each.mean(axis=0), 1), f"{sum(each[:, 3] <= each[:, 2])} of {n_seeds}"]
            for name, each in zip(TABLES, values, strict=True)
        ),
    )
