"""Fit real tables from CSV, and list the warnings and readings that an earlier commit lacked.

Whether a new warning is a false alarm takes a reader, so each is printed with some of its cells.
"""

import argparse
import multiprocessing
import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.shared.markdown import print_table
from benchmarks.shared.tables import random_tables
from benchmarks.shared.trees import THIS_TREE, checkout_folder, importing_from, selector_of

MAX_ROWS = 1500


class Outcome(NamedTuple):
    picks: list[int] | str  # or the error
    warnings: list[str]
    readings: dict[str, np.ndarray]  # for each column of text, how alike its rows are to the first


def fit_table(tree: Path, table: pd.DataFrame) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            picks = selector_of(tree, n_select=3, kernel="mixed").fit(table).indices_.tolist()
        except ValueError as error:
            picks = type(error).__name__
    texts = table.select_dtypes(exclude=["number", "bool"])
    readings = {name: reading_of(tree, texts[[name]]) for name in texts}
    return Outcome(picks, [str(each.message) for each in caught], readings)


def reading_of(tree: Path, column: pd.DataFrame) -> np.ndarray:
    """Return each row's similarity to the first."""
    # Beside another column, names and prose are left out, as they are in the whole table.
    column = column.assign(_constant=0)
    selector = selector_of(tree, n_select=1, kernel="mixed", objective="facility_location")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return selector.fit(column, candidates=column.index == 0).transform(column).ravel()


def fit_tables(tree: Path, tables: dict[str, pd.DataFrame]) -> list[Outcome]:
    context = multiprocessing.get_context("spawn")
    with importing_from(tree), ProcessPoolExecutor(1, context) as pool:
        return list(pool.map(partial(fit_table, tree), tables.values()))


def gist(message: str) -> str:
    """Return the first sentence, which says what was found. The advice may have been reworded."""
    return re.split(r"\. (?=[A-Z])", message)[0]


def some_cells(table: pd.DataFrame, name: str) -> list[object]:
    return table[name].dropna().unique()[:6].tolist()


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("earlier", type=checkout_folder, help="a checkout of the earlier commit")
    parser.add_argument("--count", type=int, default=400, help="of tables")
    parser.add_argument("--seed", type=int, default=0)


def main(earlier: Path, count: int, seed: int) -> None:
    tables = random_tables(count, seed, min_rows=20, max_rows=MAX_ROWS)
    outcomes = zip(fit_tables(earlier, tables), fit_tables(THIS_TREE, tables), strict=True)

    n_warnings = 0
    n_columns = 0
    n_unexplained = 0
    for (title, table), (old, new) in zip(tables.items(), outcomes, strict=True):
        for message in sorted(set(map(gist, new.warnings)) - set(map(gist, old.warnings))):
            cells = [some_cells(table, name) for name in table if repr(name) in message]
            print(f"{title} warns: {message}", *cells[:1])
            n_warnings += 1

        changed = [
            name for name in new.readings if not np.allclose(old.readings[name], new.readings[name])
        ]
        for name in changed:
            print(f"{title} reads {name!r} differently: {some_cells(table, name)}")
        n_columns += len(changed)

        if old.picks != new.picks and not changed:
            print(f"{title} picks {new.picks}, and no longer {old.picks}")
            n_unexplained += 1

    print_table(
        ["tables", "new warnings", "columns read differently", "other picks with the same reading"],
        [[len(tables), n_warnings, n_columns, n_unexplained]],
    )
