"""Compare seeded fits with those of an earlier commit.

Each tree runs in processes of its own. The exit status is 1 if this tree falls short.
"""

import argparse
import multiprocessing
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.architecture._outcomes import Outcome, fit_case
from benchmarks.architecture._seeded_fits import N_CASES, make_case
from benchmarks.shared.markdown import print_table
from benchmarks.shared.trees import THIS_TREE, checkout_folder, importing_from

ROUNDING = {"float32": 1e-5, "float64": 1e-9}
HARMLESS = (
    "fewer oracle calls",
    "fewer independence calls",
    "higher refined value",
    "refined picks",
)


def fit_cases(tree: Path, numbers: Sequence[int]) -> list[Outcome]:
    start, context = time.perf_counter(), multiprocessing.get_context("spawn")
    with importing_from(tree), ProcessPoolExecutor(1, context) as pool:
        outcomes = list(pool.map(partial(fit_case, tree), numbers))
    n_errors = sum("error" in outcome for outcome in outcomes)
    seconds = time.perf_counter() - start
    print(f"{tree}: {len(outcomes)} fits in {seconds:.0f} s; {n_errors} raised", flush=True)
    return outcomes


def close(old: Any, new: Any, rounding: float) -> bool:
    """Rounding is relative to the largest entry, since a small gain is a difference of sums."""
    if not all(
        isinstance(each, float | int | list | np.number | np.ndarray) for each in (old, new)
    ):
        return type(old) is type(new) and old == new
    if np.shape(old) != np.shape(new):
        return False
    largest = np.abs(old).max(initial=1, where=np.isfinite(old))
    return np.allclose(new, old, rtol=0, atol=rounding * largest)


def differences(
    old: Outcome, new: Outcome, rounding: float, refined: bool
) -> Iterator[tuple[str, str]]:
    """Each kind of difference, with the entry that shows it."""
    if "error" in old or "error" in new:
        if old.get("error") != new.get("error"):
            yield "error", "error"
        return
    if not close(old["ratio"], new["ratio"], 1e-12):
        yield "ratio", "ratio"
    if not close(old["value"], new["value"], rounding):
        direction = "higher" if new["value"] > old["value"] else "lower"
        yield f"{direction} refined value" if refined else "value", "value"
    # All else follows from the picks, and refined picks promise nothing but their value.
    if old["picks"] != new["picks"]:
        yield "refined picks" if refined else "picks", "picks"
        return
    for key in ("gains", "upper bound", "transform", "predict", "score"):
        if not close(old[key], new[key], rounding):
            yield key, key
    for key in ("stop reason", "shortcut", "counts", "warnings"):
        if old[key] != new[key]:
            yield key, key
    for key in ("oracle calls", "independence calls"):
        if old[key] != new[key] and not refined:
            yield f"{'more' if new[key] > old[key] else 'fewer'} {key}", key


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("checkout", type=checkout_folder)
    parser.add_argument(
        "--case",
        dest="numbers",
        type=int,
        nargs="+",
        default=range(N_CASES),
        metavar="NUMBER",
        help="only these; one is shown in full",
    )
    parser.add_argument(
        "--ignore",
        dest="ignored",
        nargs="+",
        default=[],
        metavar="KIND",
        help="only count these kinds of difference",
    )


def main(checkout: Path, numbers: Sequence[int], ignored: Sequence[str]) -> None:
    if unknown := set(numbers) - set(range(N_CASES)):
        raise SystemExit(f"There is no case {unknown.pop()}; they run from 0 to {N_CASES - 1}.")
    olds, news = fit_cases(checkout, numbers), fit_cases(THIS_TREE, numbers)
    counts: Counter[str] = Counter()
    n_alike = 0
    for number, old, new in zip(numbers, olds, news, strict=True):
        case = make_case(number)
        rounding = ROUNDING[str(getattr(case.X, "dtype", "float64"))]
        found = dict(differences(old, new, rounding, "refine" in case.params))
        counts.update(list(found))
        n_alike += not found
        shown = {kind: key for kind, key in found.items() if kind not in ignored}
        if len(numbers) == 1:
            shown = {key: key for key in old | new}
        if shown:
            print(f"\ncase {number}: {case}")
        for title, key in shown.items():
            print(f"  {title}\n    earlier {old.get(key)}\n    now     {new.get(key)}")
    print_table(["difference", "cases"], [("none", n_alike), *counts.most_common()])
    if set(counts) - {*HARMLESS, *ignored}:
        raise SystemExit(1)
