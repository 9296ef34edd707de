"""The experiment of section 6 of Feldman, Harshaw and Karbasi (COLT 2017)."""

import argparse
import io
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.shared.markdown import print_table
from examples import movielens
from sksubmod.algorithms import Result, fantom, greedy, repeated_greedy, sample_greedy
from sksubmod.constraints import GroupLimits, Intersection, SizeLimit
from sksubmod.kernels import make_kernel
from sksubmod.objectives import GraphCut

SIZE, LIMITS = 10, range(1, 10)
RANK, RIDGE, N_ITERATIONS = 20, 10.0, 15
Results = dict[str, dict[int, list[Result]]]  # by algorithm, then limit, then seed


def _ridge_rows(ratings: sparse.csr_matrix, other: np.ndarray) -> np.ndarray:
    """Each row's factors, fitted to its own ratings."""
    factors = np.empty((ratings.shape[0], RANK))
    for row in range(ratings.shape[0]):
        span = slice(*ratings.indptr[row : row + 2])
        rated = other[ratings.indices[span]]
        gram = rated.T @ rated + RIDGE * np.eye(RANK)
        factors[row] = np.linalg.solve(gram, rated.T @ ratings.data[span])
    return factors


def completed_similarities(ratings: sparse.csr_matrix, wanted: np.ndarray) -> np.ndarray:
    """Inner products of the rows of the completed matrix U Vᵀ, which is never formed."""
    by_user = ratings.T.tocsr()
    V = np.random.default_rng(0).random((ratings.shape[1], RANK))
    for _ in range(N_ITERATIONS):  # alternating least squares
        U = _ridge_rows(ratings, V)
        V = _ridge_rows(by_user, U)
    return np.maximum(U[wanted] @ (V.T @ V) @ U[wanted].T, 0)


def run(K: np.ndarray, genres: pd.Series, lam: float, epsilon: float, n_seeds: int) -> Results:
    f = GraphCut(make_kernel(K, "precomputed"), lam)
    results: Results = {}
    for limit in LIMITS:
        limits = GroupLimits(genres, dict.fromkeys(movielens.GENRES, limit))
        system = Intersection(SizeLimit(len(K), SIZE), limits)
        runs = {
            "FANTOM": [fantom(f, system, epsilon=epsilon)],
            "Greedy": [greedy(f, system)],
            "RepeatedGreedy": [repeated_greedy(f, system)],
        }
        for name, n in (("SampleGreedy", 1), ("Best of four", 4)):
            runs[name] = [
                sample_greedy(f, system, n_restarts=n, random_state=seed) for seed in range(n_seeds)
            ]
        for name, each in runs.items():
            results.setdefault(name, {})[limit] = each
    return results


def summary(results: Results, name: str, field: str, relative: bool = False) -> np.ndarray:
    """The mean and standard deviation over seeds, one column per limit."""
    values = np.array(
        [[getattr(r, field) for r in results[name][limit]] for limit in LIMITS], float
    )
    if relative:
        values /= summary(results, "FANTOM", field)[0][:, None]
    return np.array([values.mean(axis=1), values.std(axis=1)])


def draw(results: Results, path: Path) -> None:
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    for name, marker in zip(results, "o^xsD", strict=True):
        for ax, field in zip(axes[0], ("value", "n_oracle_calls"), strict=True):
            ax.errorbar(
                LIMITS, *summary(results, name, field), marker=marker, label=name, capsize=2
            )
    axes[0, 0].set(title="(a) Solution quality", xlabel="Genre limit", ylabel="f(S)")
    axes[0, 1].set(title="(b) Cost", xlabel="Genre limit", ylabel="Oracle calls", yscale="log")
    axes[0, 0].legend()

    names = list(results)[1:]
    bars = (("value", "Value", -0.2, "0.35"), ("n_oracle_calls", "Oracle calls", 0.2, "0.75"))
    for ax, letter, limit in zip(axes[1], "cd", (1, 4), strict=True):
        for field, label, shift, colour in bars:
            mean, spread = np.transpose(
                [summary(results, n, field, True)[:, limit - 1] for n in names]
            )
            drawn = ax.bar(np.arange(4) + shift, mean, 0.4, yerr=spread, label=label, color=colour)
            ax.bar_label(drawn, fmt="{:.1%}", fontsize=8)
        ax.set_xticks(range(4), names, fontsize=8)
        ax.set(title=f"({letter}) Ratio to FANTOM, genre limit {limit}", ylim=(0, 1.3))
        ax.legend(ncols=2, loc="upper right")
    figure.savefig(path)


def report(results: Results, movies: pd.DataFrame) -> None:
    names = list(results)[1:]
    for field, digits in (("value", 1), ("n_oracle_calls", 2)):
        print(f"{field}, in percent of FANTOM's (mean ± standard deviation over seeds):")
        shares = [100 * summary(results, name, field, True).T for name in names]
        cells = [
            [f"{m:.{digits}f}" + (f" ± {s:.{digits}f}" if s else "") for m, s in share]
            for share in shares
        ]
        own = [f"{each:,.0f}" for each in summary(results, "FANTOM", field)[0]]
        print_table(["limit", "FANTOM", *names], zip(LIMITS, own, *cells, strict=True))
    for name in names:
        saving = (1 / summary(results, name, "n_oracle_calls", True)[0]).mean()
        print(f"{name} makes {saving:.0f}× fewer calls than FANTOM, on average over the limits.")
    print("\nThe movies picked at limit 1 (with the first seed):")
    for name, by_limit in results.items():
        print(name)
        for movie in movies.iloc[by_limit[1][0].indices].itertuples():
            print(f"  {movie.title}: {', '.join(g for g in movie.genres if g in movielens.GENRES)}")


def add_options(parser: argparse.ArgumentParser) -> None:
    movielens.add_data_option(parser)
    parser.add_argument("--lam", type=float, default=1.0)
    parser.add_argument("--epsilon", type=float, default=0.5, help="FANTOM's ε")
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--figure", type=Path, default=Path("paper.png"))


def main(data: Path | None, lam: float, epsilon: float, seeds: int, figure: Path) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal can show λ, or every title

    movies, ratings = movielens.load(data)
    wanted = movielens.of_genres(movies)
    print(f"{wanted.sum():,} of {len(movies):,} movies; λ = {lam:g}, ε = {epsilon:g}\n")
    K = completed_similarities(ratings, wanted)
    results = run(K, movies.genres[wanted], lam, epsilon, seeds)
    report(results, movies[wanted])
    draw(results, figure)
    print(f"\nSaved {figure}")
