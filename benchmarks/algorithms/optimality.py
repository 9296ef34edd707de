"""How close the picks come to the optimum, and how close the certificate does."""

import argparse
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from sklearn.datasets import load_digits

from benchmarks.shared.markdown import print_table
from examples import movielens
from sksubmod import ShortSubsetWarning, SubmodularSelector

SIZE, SHORTLIST = 10, 15


def best_by_milp(K: np.ndarray, member: np.ndarray, limit: int) -> float:
    """The best cut that HiGHS finds among the best few movies of each combination of genres.

    y_ij ≥ x_i + x_j − 1 stands for the product x_i x_j.
    """
    singles, kinds = K.sum(axis=1) - K.diagonal(), member @ [1, 2, 4]
    order = np.argsort(-singles)
    rows = np.concatenate([order[kinds[order] == kind][:SHORTLIST] for kind in np.unique(kinds)])
    n, (i, j) = len(rows), np.triu_indices(len(rows), 1)
    ends = sparse.eye(n, format="csr")
    pairs = sparse.hstack([ends[i] + ends[j], -sparse.eye(len(i))])
    counts = np.pad(np.vstack([member[rows].T, np.ones(n)]), [(0, 0), (0, len(i))])
    solution = milp(
        np.concatenate([-singles[rows], 2 * K[rows[i], rows[j]]]) / singles.max(),
        constraints=[
            LinearConstraint(pairs, ub=1),
            LinearConstraint(counts, ub=[limit] * 3 + [SIZE]),
        ],
        integrality=np.arange(n + len(i)) < n,
        bounds=Bounds(0, 1),
        options={"time_limit": 120, "mip_rel_gap": 1e-6},
    )
    best = rows[solution.x[:n] > 0.5]
    return K[best].sum() - K[np.ix_(best, best)].sum()


def on_movies(
    movies: pd.DataFrame, ratings: sparse.csr_matrix, limits: Iterable[int]
) -> Iterator[list[object]]:
    K = (ratings @ ratings.T).toarray()
    member = np.array([[genre in genres for genre in movielens.GENRES] for genres in movies.genres])
    for limit in limits:
        best = best_by_milp(K, member, limit)
        selector = SubmodularSelector(
            SIZE, lam=1, kernel="linear", group_limits=limit, certify=True
        )
        values = [
            selector.set_params(algorithm=algorithm, refine=refine)
            .fit(ratings, group_labels=member)
            .objective_value_
            for algorithm, refine in (
                ("greedy", False),
                ("repeated_greedy", False),
                ("repeated_greedy", True),
            )
        ]
        yield [limit, *(f"{value / best:.2%}" for value in (*values, selector.upper_bound_))]


def on_digits() -> Iterator[list[object]]:
    X, y = load_digits(return_X_y=True)
    for params in ({}, {"lam": 1}, {"lam": "balanced"}, {"objective": "feature_based"}):
        selector = SubmodularSelector(50, class_limits=5, fill=True, certify=True, **params)
        fits = (selector.set_params(refine=refine).fit(X, y) for refine in (False, True))
        shares = [f"{fit.objective_value_ / fit.upper_bound_:.1%}" for fit in fits]
        yield [params or "default", *shares]


def add_options(parser: argparse.ArgumentParser) -> None:
    movielens.add_data_option(parser)


def main(data: Path | None) -> None:
    warnings.simplefilter("ignore", ShortSubsetWarning)  # tight limits allow under ten movies
    movies, ratings = movielens.load(data)
    wanted = movielens.of_genres(movies)
    print("MovieLens, as a share of the best set that milp finds:")
    header = ["limit", "greedy", "RepeatedGreedy", "refined", "upper_bound_"]
    print_table(header, on_movies(movies[wanted], ratings[wanted], range(1, 10)))
    print("50 digits, 5 per class, as a share of upper_bound_:")
    print_table(["settings", "plain", "refined"], on_digits())
