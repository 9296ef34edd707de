"""A fair lottery: draw's variance beside the cube and local pivotal methods, and its coverage.

No method sees the values. They are the table's target, whether that is above its median, and
whether a model predicts that rightly. None of these tables was used to choose draw's constants.
"""

import argparse
import warnings

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_predict

from benchmarks.shared.markdown import cells, print_table
from benchmarks.shared.tables import TABLES, Array, frame_of, standardised
from sksubmod import draw

NAMES = ["Computers", "SaratogaHouses", "College", "CollegeDistance", "txhousing", "Males"]
NAMES += ["Sacramento", "DoctorVisits"]
METHODS = ["draw", "cube", "local pivotal"]
VALUES = ["the target", "above its median", "a model is right"]
MAX_ROWS = 1500
MAX_AXES = 20
EPSILON = 1e-9


def principal_axes(X: Array) -> Array:
    centred = X - X.mean(axis=0)
    left, singular, _ = np.linalg.svd(centred, full_matrices=False)
    kept = np.flatnonzero(singular > 1e-8 * singular[0])[:MAX_AXES]
    return left[:, kept] * singular[kept]


def cube(axes: Array, n: int, rng: np.random.Generator) -> Array:
    """The cube method (Deville and Tillé, 2004), with Chauvet and Tillé's fast flight.

    The chances take a random walk that keeps the balancing sums, until each is 0 or 1. It lands
    by giving up the axes one by one, the least important first. The sample's size is kept.
    """
    balancing = np.column_stack([np.ones(len(axes)), axes])
    chances = np.full(len(axes), n / len(axes))
    waiting = rng.permutation(len(axes)).tolist()
    while len(waiting) > 1:
        n_sums = min(balancing.shape[1], len(waiting) - 1)
        rows = np.array(waiting[-n_sums - 1 :])
        direction = np.linalg.qr(balancing[rows, :n_sums], mode="complete")[0][:, -1]

        own = chances[rows]
        speeds = np.maximum(abs(direction), 1e-300)
        forward = (np.where(direction > 0, 1 - own, own) / speeds).min()
        backward = (np.where(direction > 0, own, 1 - own) / speeds).min()
        goes_forward = rng.random() < backward / (forward + backward)
        own += direction * (forward if goes_forward else -backward)

        chances[rows] = own
        waiting[-n_sums - 1 :] = rows[(own > EPSILON) & (own < 1 - EPSILON)].tolist()
    return np.flatnonzero(chances > 0.5)


def local_pivotal(distances: Array, n: int, rng: np.random.Generator) -> Array:
    """The local pivotal method (LPM2 of Grafström, Lundström and Schelin, 2012).

    A random undecided row and its nearest undecided row compete for their joint chance.
    """
    chances = np.full(len(distances), n / len(distances))
    undecided = np.arange(len(distances))
    while len(undecided) > 1:
        place = rng.integers(len(undecided))
        i = undecided[place]
        to_others = distances[i, undecided]
        to_others[place] = np.inf
        j = undecided[to_others.argmin()]

        total = chances[i] + chances[j]
        high = min(total, 1.0)
        low = total - high
        i_wins = rng.random() * (high - low) < chances[i] - low
        chances[[i, j]] = (high, low) if i_wins else (low, high)
        own = chances[undecided]
        undecided = undecided[(own > EPSILON) & (own < 1 - EPSILON)]
    return np.flatnonzero(chances > 0.5)


def measure(name: str, n: int, n_draws: int) -> Array:
    """For each kind of value: the methods' variances, and draw's coverage, warnings and width."""
    frame = frame_of(name, MAX_ROWS)
    target = frame.pop(TABLES[name].target).to_numpy(float)
    X = standardised(frame)
    is_high = target > np.median(target)
    is_right = cross_val_predict(LogisticRegression(max_iter=2000), X, is_high) == is_high

    rng = np.random.default_rng(0)
    axes = principal_axes(X)
    distances = cdist(X, X)
    lotteries = [draw(frame, n, random_state=seed) for seed in range(n_draws)]
    samples = [
        [lottery.indices for lottery in lotteries],
        [cube(axes, n, rng) for _ in range(n_draws)],
        [local_pivotal(distances, n, rng) for _ in range(n_draws)],
    ]

    results = []
    for values in target, is_high, is_right:
        truth = values.mean()
        random_variance = values.var(ddof=1) * (1 / n - 1 / len(values))
        errors = values[np.array(samples)].mean(axis=2) - truth
        variances = (errors**2).mean(axis=1) / random_variance

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimates = [lottery.estimate(values[lottery.indices]) for lottery in lotteries]
        coverage = np.mean([each.low <= truth <= each.high for each in estimates])
        width = np.median([each.high - each.low for each in estimates])
        random_width = 2 * 1.96 * np.sqrt(random_variance)
        results.append([*variances, coverage, len(caught) / n_draws, width / random_width])
    return np.array(results)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rows", dest="n", type=int, default=100, help="drawn; default: 100")
    parser.add_argument("--draws", dest="n_draws", type=int, default=100, help="default: 100")


def main(n: int, n_draws: int) -> None:
    print(
        f"{n} rows, {n_draws} draws. Variances and widths are ratios to a simple random sample's. "
        f"One variance is good to about {np.sqrt(2 / n_draws):.0%}."
    )
    results = np.array([measure(name, n, n_draws) for name in NAMES])
    header = [*METHODS, "95% interval covers", "warns", "width"]
    for kind, title in enumerate(VALUES):
        lines = [[name, *cells(row)] for name, row in zip(NAMES, results[:, kind], strict=True)]
        print_table([title, *header], [*lines, ["mean", *cells(results[:, kind].mean(axis=0))]])
    print_table(["", *header], [["mean of all", *cells(results.mean(axis=(0, 1)), 3)]])
