"""The selector as a pipeline step, beside Nystroem's random rows.

Every step uses the RBF kernel with the selector's γ, and feeds a ridge classifier whose penalty
is chosen by cross-validation. The figures are AUCs on held-out rows.
"""

import argparse

import numpy as np
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import RidgeClassifierCV
from sklearn.metrics import roc_auc_score

from benchmarks.quality._seeds import add_seeds_option
from benchmarks.shared.markdown import print_table
from benchmarks.shared.tables import TABLES, Array, split
from sksubmod import SubmodularSelector

NAMES = [name for name, table in TABLES.items() if table.classifies]
METHODS = ["Nystroem", "the selector", 'with "mmd"']
SIZES = [10, 100]
MAX_ROWS = 1500
PENALTIES = np.logspace(-3, 2, 6)


def measure(name: str, size: int, seed: int) -> list[float]:
    """Return each method's AUC."""
    X, X_test, y, y_test = split(name, seed)
    X = X[:MAX_ROWS]
    y = y[:MAX_ROWS]

    selector = SubmodularSelector(size, fill=True).fit(X)
    steps = [
        Nystroem(gamma=selector.gamma_, n_components=size, random_state=seed).fit(X),
        selector,
        SubmodularSelector(size, objective="mmd").fit(X),
    ]
    scores = []
    for step in steps:
        model = RidgeClassifierCV(PENALTIES).fit(step.transform(X), y)
        scores.append(roc_auc_score(y_test, model.decision_function(step.transform(X_test))))
    return scores


def summary(scores: Array) -> list[str]:
    """Return the cells of one line, from AUCs by table and method."""
    cells = [f"{scores[:, 0].mean():.3f}"]
    for own in scores.T[1:]:
        cells.append(f"{own.mean():.3f}, ahead on {np.count_nonzero(own > scores[:, 0])}")
    return cells


def add_options(parser: argparse.ArgumentParser) -> None:
    add_seeds_option(parser)


def main(n_seeds: int) -> None:
    print(f"{len(NAMES)} tables of up to {MAX_ROWS:,} training rows, {n_seeds} splits.")
    lines = []
    for size in SIZES:
        by_split = [[measure(name, size, seed) for name in NAMES] for seed in range(n_seeds)]
        scores = np.mean(by_split, axis=0)
        lines.append([size, *summary(scores)])

        leads = scores[:, 1] - scores[:, 0]
        print(
            f"With {size} features, the selector's lead runs from {leads.min():+.3f} "
            f"({NAMES[leads.argmin()]}) to {leads.max():+.3f} ({NAMES[leads.argmax()]})."
        )
    print_table(["features", *METHODS], lines)
