"""`pick` with no settings on real tables, beside random rows.

A subset's error is the mean, over the columns, of how far its mean is off in standard deviations,
or of half the summed errors of its shares. Columns of ids and of free text do not count.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.shared.markdown import print_table
from benchmarks.shared.tables import random_tables
from sksubmod import SubmodularSelector, pick

N_RANDOM_SUBSETS = 200
MAX_LABELS = 50


class Ratios(NamedTuple):
    """Over the mean of random subsets of the same size."""

    error: float
    labels: float  # NaN if the table has no column of labels


def measures(table: pd.DataFrame, subsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each subset's error, and the number of labels that it shows."""
    errors = []
    n_labels = np.zeros(len(subsets))
    for _, column in table.items():
        if column.dtype.kind in "iuf" and column.std() > 0:
            scores = ((column - column.mean()) / column.std()).fillna(0).to_numpy()[subsets]
            n_present = column.notna().to_numpy()[subsets].sum(axis=1)
            errors.append(abs(scores.sum(axis=1)) / n_present.clip(1))
        elif column.dtype.kind not in "iuf" and 1 < column.nunique() <= MAX_LABELS:
            dummies = pd.get_dummies(column, dummy_na=True).to_numpy(float)
            shares = dummies[subsets].mean(axis=1)
            errors.append(abs(shares - dummies.mean(axis=0)).sum(axis=1) / 2)
            n_labels += np.count_nonzero(shares, axis=1)
    return np.mean(errors or [np.full(len(subsets), np.nan)], axis=0), n_labels


def over_random(table: pd.DataFrame, picks: np.ndarray) -> Ratios:
    rng = np.random.default_rng(0)
    random = [rng.choice(len(table), len(picks), replace=False) for _ in range(N_RANDOM_SUBSETS)]
    errors, n_labels = measures(table, np.array([picks, *random]))
    return Ratios(errors[0] / errors[1:].mean(), n_labels[0] / (n_labels[1:].mean() or np.nan))


def by_selector(table: pd.DataFrame, n: int, objective: str) -> np.ndarray:
    return SubmodularSelector(n, kernel="mixed", objective=objective, fill=True).fit(table).indices_


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--count", type=int, default=250, help="of tables")
    parser.add_argument("--picks", dest="n", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0, help="chooses the tables")
    parser.add_argument("--selector", action="store_true", help="also its default and its 'mmd'")


def main(count: int, n: int, seed: int, selector: bool) -> None:
    methods = {"pick": lambda table: pick(table, n).indices}
    if selector:
        methods["the selector's default"] = lambda table: by_selector(table, n, "auto")
        methods["the selector with 'mmd'"] = lambda table: by_selector(table, n, "mmd")
    tables = random_tables(count, seed, min_rows=5 * n, max_rows=5000)
    warnings.simplefilter("ignore", UserWarning)

    rows = []
    for name, method in methods.items():
        ratios = {title: over_random(table, method(table)) for title, table in tables.items()}
        errors, labels = np.array(list(ratios.values())).T
        errors = errors[~np.isnan(errors)]
        labels = labels[~np.isnan(labels)]
        rows.append(
            [
                name,
                f"{np.median(errors):.2f}",
                f"{np.count_nonzero(errors > 1.05)} of {len(errors)}",
                f"{np.count_nonzero(labels < 1 - 1e-9)} of {len(labels)}",
                f"{np.count_nonzero(labels < 0.95)}",
            ]
        )
        lost = {
            title: each for title, each in ratios.items() if each.error > 1.05 or each.labels < 1
        }
        for title, each in lost.items() if name == "pick" else ():
            print(f"{title}: error {each.error:.2f}, labels {each.labels:.2f}")

    header = ["", "median error", "error over 5% worse", "fewer labels", "over 5% fewer"]
    print_table(header, rows)
