"""What weighting the default's picks by the rows that they stand for does to means and models."""

import argparse
from collections.abc import Iterator

import numpy as np
from sklearn.linear_model import LogisticRegression
from twinning import twin

from benchmarks.quality._seeds import add_seeds_option
from benchmarks.shared.markdown import cells, print_table
from benchmarks.shared.tables import TABLES, Array, mean_error, split
from sksubmod import SubmodularSelector, SubsetEstimator

N_PICKS = 150


def _mean_errors(name: str, seed: int) -> list[float]:
    X, rng = split(name, seed)[0], np.random.default_rng(seed)
    selector = SubmodularSelector(N_PICKS).fit(X)
    draws = [rng.choice(len(X), N_PICKS, replace=False) for _ in range(20)]
    twins = twin(X, round(len(X) / N_PICKS), u1=int(rng.integers(len(X))))
    return [
        float(np.mean([mean_error(X, rows) for rows in draws])),
        mean_error(X, twins),
        mean_error(X, selector.indices_),
        mean_error(X, selector.indices_, selector.get_weights(X)),
    ]


def _means(n_seeds: int) -> Iterator[list[object]]:
    for name in TABLES:
        errors = np.mean([_mean_errors(name, seed) for seed in range(n_seeds)], axis=0)
        yield [name, *cells(errors, 3)]


def _probabilities(A: Array, B: Array, a: Array, seed: int) -> dict[str, Array]:
    model = LogisticRegression(max_iter=2000)
    some = np.random.default_rng(seed).choice(len(A), N_PICKS, replace=False)
    answers = {"all rows": model.fit(A, a).predict_proba(B)[:, 1]}
    answers["random"] = np.zeros(len(B))
    if a[some].any():
        answers["random"] = model.fit(A[some], a[some]).predict_proba(B)[:, 1]
    for limits in (None, "equal"):
        for weighted in (False, True):
            selector = SubmodularSelector(N_PICKS, class_limits=limits)
            subset = SubsetEstimator(selector, model, weighted=weighted).fit(A, a)
            method = ("equal classes" if limits else "default") + ", weighted" * weighted
            answers[method] = subset.predict_proba(B)[:, 1]
    return answers


def add_options(parser: argparse.ArgumentParser) -> None:
    add_seeds_option(parser)


def main(n_seeds: int) -> None:
    print(f"{N_PICKS} picks, {n_seeds} splits. Error of the column means, in standard deviations")
    print_table(["", "random", "Twinning", "default", "default, weighted"], _means(n_seeds))

    print("Logistic regression: the rare class's mean probability in percent (and the Brier score)")
    lines = []
    for name in (name for name, table in TABLES.items() if table.classifies):
        rates, scores = [], []
        for seed in range(n_seeds):
            A, B, a, b = split(name, seed)
            answers = _probabilities(A, B, a, seed)
            rates.append(100 * b.mean())
            scores.append([(100 * p.mean(), np.mean((p - b) ** 2)) for p in answers.values()])
        pairs = (f"{rate:.1f} ({brier:.3f})" for rate, brier in np.mean(scores, axis=0))
        lines.append([name, f"{np.mean(rates):.1f}", *pairs])
    print_table(["", "true rate", *answers], lines)
