"""Time and memory beside apricot and submodlib, each at its fastest exact setting."""

import argparse
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from benchmarks.shared import contenders
from benchmarks.shared.contenders import Task
from benchmarks.shared.data import load
from benchmarks.shared.isolated import Measurement, measure, middle
from benchmarks.shared.markdown import print_table

TILE = 768  # the side of the blocks in which sksubmod computes a kernel
BLAS = ThreadpoolController().select(user_api="blas")
CUT, COSINE_CUT = Task("graph_cut"), Task("graph_cut", "cosine")
FACILITY = Task("facility_location")
FEATURES, COVER = Task("feature_based", None), Task("set_cover", None)
SUITES = {
    "quick": [("pca", FACILITY), ("text", FACILITY._replace(kernel="cosine"))],
    "main": [(data, task) for data in ("pca", "digits") for task in (CUT, COSINE_CUT, FACILITY)],
    "harder": [
        *[("pca", task._replace(size=1000)) for task in (CUT, FACILITY)],
        *[(data, task) for data in ("pca_float64", "pixels") for task in (CUT, FACILITY)],
        *[("text", task) for task in (COSINE_CUT, FACILITY._replace(kernel="cosine"))],
    ],
    "objectives": [
        *[("digits", task) for task in (Task("saturated_coverage"), Task("log_det"))],
        *[(data, task) for data in ("digits", "text") for task in (FEATURES, COVER)],
        ("pca", Task("saturated_coverage")),
    ],
}
TURNS = {"quick": 0, "main": 3, "harder": 1, "objectives": 0}


def settings(task: Task) -> dict[str, Callable]:
    """Every exact setting of the peers that might be the fastest."""
    found = {}
    if task.objective != "log_det":
        tried = [("two-stage", "float64"), ("lazy", "float64"), ("lazy", "float32")]
        if task.objective == "graph_cut" or task.kernel is None:
            tried.append(("naive", "float64"))
        if task == COVER:  # apricot's lazy optimizer picks rows of no gain here
            tried = [setting for setting in tried if setting[0] != "lazy"]
        found = {f"apricot {o} {t}": partial(contenders.apricot, task, o, t) for o, t in tried}
    if task.objective != "saturated_coverage":
        found["submodlib lazy"] = partial(contenders.submodlib, task)
    return found


def bare_product(task: Task, X: Any) -> None:
    """The floor: only the products that any exact method needs, on our tiles and threads."""
    if task == COSINE_CUT:
        X @ np.asarray(X.sum(axis=0)).ravel()
        return

    def column(start: int) -> None:
        right = X[start : start + TILE].T
        right = right.tocsr() if sparse.issparse(right) else right.copy()
        for row in range(0, start + 1, TILE):
            X[row : row + TILE] @ right

    n_threads = min(library.num_threads for library in BLAS.lib_controllers)
    with BLAS.limit(limits=1), ThreadPoolExecutor(n_threads) as pool:
        list(pool.map(column, reversed(range(0, X.shape[0], TILE))))


def fastest_peer(task: Task, data: tuple) -> tuple[str, Measurement] | None:
    """Try each setting, cutting off those far behind."""
    tried, cap = {}, 60.0
    for name, function in settings(task).items():
        outcome = measure(function, data, 2 if data[0] == "digits" else 1, cap)
        if isinstance(outcome, Measurement):
            tried[name], cap = outcome, min(cap, 0.5 + 1.1 * outcome.seconds)
    return min(tried.items(), key=lambda item: item[1].seconds, default=None)


def compare(name: str, task: Task, n: int, n_turns: int) -> list[str]:
    """With `n_turns`, we and the peer alternate, because times drift with the machine's load."""
    data = (name, n)
    X = load(*data)
    small = X.shape[0] < 5000
    peer = fastest_peer(task, data)
    n_runs = 21 if small or task == COSINE_CUT else 3
    our_turn = partial(measure, partial(contenders.ours, task), data, n_runs)
    spread = ""
    if peer and n_turns:
        # Never one run alone: the first pays for memory that the process has not touched before.
        their_turn = partial(measure, settings(task)[peer[0]], data, 9 if small else 3)
        turns = [(our_turn(), their_turn()) for _ in range(n_turns)]
        ours, peer = middle([a for a, _ in turns]), (peer[0], middle([b for _, b in turns]))
        ratios = [b.seconds / a.seconds for a, b in turns]
        spread = f" ({min(ratios):.1f}–{max(ratios):.1f})" if n_turns > 1 else ""
    else:
        ours = our_turn()
    floor = "–"
    if task.kernel and task.objective != "log_det":
        floor = f"{ours.seconds / measure(partial(bare_product, task), data, 3).seconds:.1f}×"
    case = ", ".join(filter(None, [name, task.objective, task.kernel]))
    case += f", {task.size:,} picks" if task.size != 100 else ""
    row = [case, f"{ours.seconds:.3g} s, {ours.megabytes:.0f} MB", floor]
    if peer is None:
        return [*row, "none finished", "–", "–", "–"]
    setting, theirs = peer
    values = [contenders.value(task, X, each.output[0]) for each in (ours, theirs)]
    same = np.array_equal(np.sort(ours.output[0]), np.sort(theirs.output[0]))
    return [
        *row,
        f"{setting}: {theirs.seconds:.3g} s, {theirs.megabytes:,.0f} MB",
        f"{theirs.seconds / ours.seconds:.1f}×{spread}",
        f"{theirs.megabytes / max(ours.megabytes, 1):.1f}×",
        "same picks" if same else f"{values[0] / values[1]:.5f}",
    ]


def _suite(name: str) -> str:
    """In place of `choices`, which refuses an empty list before Python 3.12."""
    if name not in SUITES:
        raise argparse.ArgumentTypeError(f"no suite is called {name}")
    return name


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "suites",
        nargs="*",
        type=_suite,
        help=f"any of {', '.join(SUITES)} (default: all but quick)",
    )
    parser.add_argument("--rows", type=int, default=20_000)


def main(suites: list[str], rows: int) -> None:
    header = ["case", "sksubmod", "over floor", "fastest peer", "faster", "smaller", "value ratio"]
    for suite in suites or ["main", "harder", "objectives"]:
        n_turns = TURNS[suite]
        print_table(header, (compare(*case, rows, n_turns) for case in SUITES[suite]))
