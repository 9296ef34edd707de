"""approximate=True from few picks to many: the route taken, and whether fewer ever take longer."""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.shared.clock import timed
from benchmarks.shared.data import load
from benchmarks.shared.markdown import print_table
from sksubmod import SubmodularSelector
from sksubmod._engine import routes
from sksubmod.estimators._fitted import Record

OBJECTIVES = ["facility_location", "mmd"]


def sizes_for(objective: str, n: int) -> list[int]:
    """Return sizes from all over, and those on both sides of each threshold."""
    lasts = [routes.MAX_SWAPPED_PICKS]
    if objective == "facility_location":
        most = routes.MAX_SHORTLIST_PICKS
        lasts = [most, int(routes.NARROW_FACTOR * most)]
        lasts += [n // routes.GRAPH_ROWS_PER_PICK, n // routes.MIN_ROWS_PER_PICK_TO_POLISH]
    return sorted({20, 512, 1024, n // 6, n // 2, *lasts, *(last + 1 for last in lasts)} - {0})


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rows", dest="n", type=int, default=60_000)
    parser.add_argument("--data", dest="names", nargs="+", default=["table", "pca"])
    parser.add_argument("--objective", dest="objectives", nargs="+", default=OBJECTIVES)
    parser.add_argument("--turns", dest="n_turns", type=int, default=3)


def main(n: int, names: list[str], objectives: list[str], n_turns: int) -> None:
    def rows(name: str, objective: str) -> Iterator[list[str]]:
        X = load(name, n)
        sizes = sizes_for(objective, n)
        selectors = [SubmodularSelector(k, objective=objective, approximate=True) for k in sizes]

        # The sizes take turns, because the machine's speed drifts.
        turns = [[timed(partial(each.fit, X))[0] for each in selectors] for _ in range(n_turns)]
        seconds = np.min(turns, axis=0)
        for at, selector in enumerate(selectors):
            route = Record.of(selector).routes[-1]
            ratio = seconds[at] / seconds[at:].min()
            yield [name, objective, f"{sizes[at]:,}", route, f"{seconds[at]:.2f}", f"{ratio:.2f}"]

    header = ["data", "objective", "picks", "route", "seconds", "over the quickest with more"]
    cases = [(name, objective) for name in names for objective in objectives]
    print_table(header, (row for case in cases for row in rows(*case)))
