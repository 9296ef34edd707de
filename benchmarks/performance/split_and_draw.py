"""split beside Twinning's multiplet, draw beside pick, and how both grow with the rows."""

import argparse
from functools import partial

import numpy as np
from twinning import multiplet

from benchmarks.shared.clock import timed
from benchmarks.shared.markdown import print_table
from sksubmod import draw, pick, split

N_PARTS = 10
N_DRAWN = 1000


def rows(n: int, n_columns: int) -> np.ndarray:
    """Skewed and correlated columns."""
    rng = np.random.default_rng(0)
    mixing = np.eye(n_columns) + 0.3 * rng.standard_normal((n_columns, n_columns))
    return rng.gamma(2, size=(n, n_columns)) @ mixing


def beside_multiplet() -> None:
    # multiplet searches a k-d tree, so it is at its quickest with few columns.
    table = []
    for n_columns in 2, 4, 6:
        X = rows(100_000, n_columns)
        ours = timed(partial(split, X, N_PARTS, random_state=0))[0]
        theirs = timed(partial(multiplet, X, N_PARTS))[0]
        table.append([n_columns, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}"])
    print_table([f"columns; 100,000 rows into {N_PARTS}", "split", "multiplet", "ratio"], table)


def beside_pick() -> None:
    X = rows(1_000_000, 16)
    drawing = timed(partial(draw, X, N_DRAWN, random_state=0), 3)[0]
    picking = timed(partial(pick, X, N_DRAWN), 3)[0]
    line = [f"{N_DRAWN:,} of a million", f"{drawing:.2f} s", f"{picking:.2f} s"]
    print_table(["", "draw", "pick", "ratio"], [[*line, f"{drawing / picking:.2f}"]])


def growth() -> None:
    X = rows(1_000_000, 16)
    jobs = {
        f"split into {N_PARTS}": partial(split, parts=N_PARTS, random_state=0),
        f"draw {N_DRAWN:,}": partial(draw, n=N_DRAWN, random_state=0),
        "draw a tenth": lambda data: draw(data, len(data) // 10, random_state=0),
    }
    table = []
    for name, job in jobs.items():
        small = timed(partial(job, X[:100_000]))[0]
        large = timed(partial(job, X))[0]
        table.append([name, f"{small:.2f} s", f"{large:.2f} s", f"{large / small:.1f}"])
    print_table(["", "100,000 rows", "a million", "ratio"], table)


COMPARISONS = {"multiplet": beside_multiplet, "pick": beside_pick, "growth": growth}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", nargs="+", choices=COMPARISONS, default=list(COMPARISONS))


def main(only: list[str]) -> None:
    split(rows(2000, 4), N_PARTS, random_state=0)  # so that no timing includes an import
    for name in only:
        COMPARISONS[name]()
