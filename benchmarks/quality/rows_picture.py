"""Draw how much better a 1-NN does when it is trained on picked rows than on random ones."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.quality.rows import accuracies, image_sets
from benchmarks.shared.markdown import print_table

N_SPLITS = 3
BARS = {
    "stratified random (uses y)": ("stratified random rows", "0.75"),
    "k-means medoids": ("rows nearest the k-means centres", "C1"),
    "facility location (default)": ("sksubmod, default objective", "C0"),
}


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


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--figure", dest="path", type=Path, default=Path("quality.png"))


def main(path: Path) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained", sharey=True)
    for ax, images in zip(axes, image_sets(), strict=True):
        shares = accuracies(images, ["random", *BARS], ["1-NN"], N_SPLITS)
        scores = {name: 100 * each[:, 0] for name, each in shares.items()}
        means = ([name, *each.mean(axis=0).round(1)] for name, each in scores.items())
        print_table([images.name, *images.sizes], means)
        draw(ax, scores, images.sizes)
        ax.set_title(f"{images.name}, from {images.n_train:,} rows")
    axes[0].set_ylabel("Points of accuracy over random rows")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path)
    print(f"Saved {path}")
