"""Compare time and memory with those of an earlier commit.

Each tree runs in processes of its own. The exit status is 1 if this tree falls short.
"""

import argparse
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.performance.peers import SUITES
from benchmarks.shared.contenders import Task
from benchmarks.shared.isolated import Measurement, measure_or_exit
from benchmarks.shared.markdown import print_table
from benchmarks.shared.trees import THIS_TREE, checkout_folder, importing_from, selector_of

MAX_RATIO = 1.1
MIN_MEGABYTES = 10  # smaller peaks count as this, for they are mostly the allocator's noise


def pick(tree: Path, task: Task, X: np.ndarray) -> np.ndarray:
    selector = selector_of(tree, n_select=task.size, objective=task.objective, kernel=task.kernel)
    return selector.fit(X).indices_


def take_turns(
    checkout: Path, case: tuple[str, Task], n: int, n_turns: int
) -> list[list[Measurement]]:
    """The earlier tree's measurements and ours. They alternate, because the load drifts."""
    data, task = case
    n_runs = 21 if data == "digits" or task.kernel == "cosine" else 3
    sides: list[tuple[Path, list[Measurement]]] = [(checkout, []), (THIS_TREE, [])]
    for turn in range(n_turns):
        for tree, turns in sides[::-1] if turn % 2 else sides:
            with importing_from(tree):
                turns.append(measure_or_exit(partial(pick, tree, task), (data, n), n_runs))
    return [turns for _, turns in sides]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("checkout", type=checkout_folder)
    parser.add_argument("--rows", dest="n", type=int, default=20_000, help="of the pca data")
    parser.add_argument("--turns", dest="n_turns", type=int, default=5, help="of each tree")


def main(checkout: Path, n: int, n_turns: int) -> None:
    if n_turns < 1:
        raise SystemExit(f"--turns must be at least 1, got {n_turns}.")
    passed = []

    def row(case: tuple[str, Task]) -> list[str]:
        olds, news = take_turns(checkout, case, n, n_turns)
        cells = [f"{case[0]}, {case[1].objective}, {case[1].kernel}"]
        for turns in (olds, news):
            seconds = median(turn.seconds for turn in turns)
            cells.append(f"{seconds:.3g} s, {median(turn.megabytes for turn in turns):.1f} MB")
        pairs = list(zip(olds, news, strict=True))
        times = [new.seconds / old.seconds for old, new in pairs]
        peaks = [
            max(new.megabytes, MIN_MEGABYTES) / max(old.megabytes, MIN_MEGABYTES)
            for old, new in pairs
        ]
        cells += [f"{median(r):.2f} ({min(r):.2f}–{max(r):.2f})" for r in (times, peaks)]
        same = np.array_equal(olds[0].output, news[0].output)
        passed.append(same and max(median(times), median(peaks)) <= MAX_RATIO)
        return [*cells, "same" if same else "differ", "yes" if passed[-1] else "no"]

    header = ["case", "earlier", "now", "time ratio", "memory ratio", "picks", "passes"]
    print_table(header, map(row, SUITES["main"]))
    if not all(passed):
        raise SystemExit(1)
