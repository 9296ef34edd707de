"""Draw how much better a 1-NN does when it is trained on picked rows than on random ones."""

import argparse
from pathlib import Path

import common
import matplotlib.pyplot as plt
import numpy as np
from quality import METHODS, MODELS
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

N_SPLITS = 3
BARS = {
    "stratified random (uses y)": ("stratified random rows", "0.75"),
    "k-means medoids": ("rows nearest the k-means centres", "C1"),
    "facility location (default)": ("sksubmod, default objective", "C0"),
}


def accuracies(X: np.ndarray, y: np.ndarray, n_train: int, sizes: list[int]) -> dict:
    """For each method, the accuracy in percent by split and size, on the splits of quality.py."""
    scores = {name: np.empty((N_SPLITS, len(sizes))) for name in ("random", *BARS)}
    for seed in range(N_SPLITS):
        n_test = min(10_000, len(X) - n_train)
        A, B, a, b = train_test_split(X, y, train_size=n_train, test_size=n_test, random_state=seed)
        for name, each in scores.items():
            for column, size in enumerate(sizes):
                rows = METHODS[name](A, a, size, seed)
                each[seed, column] = 100 * MODELS["1-NN"].fit(A[rows], a[rows]).score(B, b)
    return scores


def draw(ax: plt.Axes, scores: dict, sizes: list[int]) -> None:
    places = np.arange(len(sizes))
    for shift, (name, (label, colour)) in zip((-0.27, 0, 0.27), BARS.items(), strict=True):
        gains = scores[name] - scores["random"]
        ax.bar(
            places + shift,
            gains.mean(axis=0),
            0.27,
            yerr=gains.std(axis=0),
            color=colour,
            label=label,
        )
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_xticks(places, sizes)
    ax.set_xlabel("Rows picked")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, default=Path("quality.png"))
    args = parser.parse_args()

    digits, digit = load_digits(return_X_y=True)
    cases = {
        "Digits": (digits / 16, digit, 1347, [20, 50, 100, 200]),
        "Fashion-MNIST": (common.load("pca", 60_000), common.fashion()[1], 10_000, [50, 200, 500]),
    }
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained", sharey=True)
    for ax, (data, (X, y, n_train, sizes)) in zip(axes, cases.items(), strict=True):
        scores = accuracies(X, y, n_train, sizes)
        means = ([name, *each.mean(axis=0).round(1)] for name, each in scores.items())
        common.print_table([data, *sizes], means)
        draw(ax, scores, sizes)
        ax.set_title(f"{data}, from {n_train:,} rows")
    axes[0].set_ylabel("Points of accuracy over random rows")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(args.figure)
    print(f"Saved {args.figure}")
