"""Compare this tree with a checkout of an earlier commit: what they pick, or time and memory.

Each tree runs in processes of its own. The exit status is 1 if this tree falls short.
"""

import argparse
import multiprocessing
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import common
import numpy as np
from isolated import Measurement, measure
from seeded_fits import N_CASES, make_case
from sklearn import config_context

HERE = Path(__file__).resolve().parents[1]
Outcome = dict[str, Any]

ROUNDING = {"float32": 1e-5, "float64": 1e-9}
HARMLESS = ("fewer oracle calls", "fewer independence calls", "higher refined value")
# The "main" suite of peers.py, which imports private names and so cannot load in both trees.
TASKS = [("graph_cut", "rbf"), ("graph_cut", "cosine"), ("facility_location", "rbf")]
MAIN = [(data, *task) for data in ("pca", "digits") for task in TASKS]
MOST_RATIO = 1.1
LEAST_MEGABYTES = 10  # smaller peaks count as this, for they are mostly the allocator's noise


@contextmanager
def importing_from(tree: Path) -> Iterator[None]:
    """Processes spawned here inherit the path, and so import the package of `tree`."""
    sys.path.insert(0, str(tree))
    try:
        yield
    finally:
        sys.path.remove(str(tree))


def selector_of(tree: Path, **params: Any) -> Any:
    import sksubmod

    if Path(sksubmod.__file__).parents[1] != tree:
        raise ImportError(f"sksubmod came from {sksubmod.__file__}, and not from {tree}.")
    return sksubmod.SubmodularSelector(**params)


def fit_case(tree: Path, number: int) -> Outcome:
    case = make_case(number)
    selector = selector_of(tree, **case.params)
    try:
        with warnings.catch_warnings(), config_context(working_memory=case.working_memory):
            warnings.simplefilter("ignore")
            selector.fit(case.X, **case.keywords)
    except Exception as error:  # one failing case must not hide the others
        return {"error": f"{type(error).__name__}: {error}"}
    return {
        "picks": selector.indices_.tolist(),
        "gains": selector.gains_.tolist(),
        "value": selector.objective_value_,
        "ratio": selector.approximation_ratio_,
        "upper bound": selector.upper_bound_,
        "stop reason": selector.stop_reason_,
        "oracle calls": selector.n_oracle_calls_,
        "independence calls": selector.n_independence_calls_,
    }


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
    if old is None or new is None:
        return old is new
    return np.allclose(new, old, rtol=0, atol=rounding * np.abs(old).max(initial=1))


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
        if not refined:
            yield "picks", "picks"
        return
    for key in ("gains", "upper bound"):
        if not close(old[key], new[key], rounding):
            yield key, key
    if old["stop reason"] != new["stop reason"]:
        yield "stop reason", "stop reason"
    for key in ("oracle calls", "independence calls"):
        if old[key] != new[key] and not refined:
            yield f"{'more' if new[key] > old[key] else 'fewer'} {key}", key


def compare_picks(checkout: Path, numbers: Sequence[int], ignored: Sequence[str]) -> bool:
    olds, news = fit_cases(checkout, numbers), fit_cases(HERE, numbers)
    counts: Counter[str] = Counter()
    n_alike = 0
    for number, old, new in zip(numbers, olds, news, strict=True):
        case = make_case(number)
        found = dict(differences(old, new, ROUNDING[case.X.dtype.name], "refine" in case.params))
        counts.update(list(found))
        n_alike += not found
        shown = {kind: key for kind, key in found.items() if kind not in ignored}
        if len(numbers) == 1:
            shown = {key: key for key in old | new}
        if shown:
            print(f"\ncase {number}: {case}")
        for title, key in shown.items():
            print(f"  {title}\n    earlier {old.get(key)}\n    now     {new.get(key)}")
    common.print_table(["difference", "cases"], [("none", n_alike), *counts.most_common()])
    return set(counts) <= {*HARMLESS, *ignored}


def pick_100(tree: Path, objective: str, kernel: str, X: np.ndarray) -> np.ndarray:
    return selector_of(tree, n_select=100, objective=objective, kernel=kernel).fit(X).indices_


def take_turns(
    checkout: Path, case: tuple[str, str, str], n: int, n_turns: int
) -> list[list[Measurement]]:
    """The earlier tree's measurements and ours. They alternate, because the load drifts."""
    data, objective, kernel = case
    n_runs = 21 if data == "digits" or kernel == "cosine" else 3
    sides: list[tuple[Path, list[Measurement]]] = [(checkout, []), (HERE, [])]
    for turn in range(n_turns):
        for tree, turns in sides[::-1] if turn % 2 else sides:
            with importing_from(tree):
                outcome = measure(partial(pick_100, tree, objective, kernel), (data, n), n_runs)
            if isinstance(outcome, str):
                raise SystemExit(f"{', '.join(case)} in {tree}: {outcome}")
            turns.append(outcome)
    return [turns for _, turns in sides]


def compare_speed(checkout: Path, n: int, n_turns: int) -> bool:
    passed = []

    def row(case: tuple[str, str, str]) -> list[str]:
        olds, news = take_turns(checkout, case, n, n_turns)
        cells = [", ".join(case)]
        for turns in (olds, news):
            seconds = median(turn.seconds for turn in turns)
            cells.append(f"{seconds:.3g} s, {median(turn.megabytes for turn in turns):.1f} MB")
        pairs = list(zip(olds, news, strict=True))
        times = [new.seconds / old.seconds for old, new in pairs]
        peaks = [
            max(new.megabytes, LEAST_MEGABYTES) / max(old.megabytes, LEAST_MEGABYTES)
            for old, new in pairs
        ]
        cells += [f"{median(r):.2f} ({min(r):.2f}–{max(r):.2f})" for r in (times, peaks)]
        same = np.array_equal(olds[0].output, news[0].output)
        passed.append(same and max(median(times), median(peaks)) <= MOST_RATIO)
        return [*cells, "same" if same else "differ", "yes" if passed[-1] else "no"]

    header = ["case", "earlier", "now", "time ratio", "memory ratio", "picks", "passes"]
    common.print_table(header, map(row, MAIN))
    return all(passed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("what", nargs="?", choices=["picks", "speed"], default="picks")
    parser.add_argument(
        "--case", type=int, nargs="+", help="picks: only these numbers; one is shown in full"
    )
    parser.add_argument(
        "--ignore", nargs="+", default=[], metavar="KIND", help="picks: only count these kinds"
    )
    parser.add_argument("--rows", type=int, default=20_000, help="speed: rows of the pca data")
    parser.add_argument("--turns", type=int, default=5, help="speed: turns of each tree")
    args = parser.parse_args()
    checkout, numbers = args.checkout.resolve(), args.case or range(N_CASES)
    if not (checkout / "sksubmod" / "__init__.py").is_file():
        parser.error(f"{checkout} holds no sksubmod package; give the root of a checkout")
    if unknown := set(numbers) - set(range(N_CASES)):
        parser.error(f"there is no case {unknown.pop()}; they run from 0 to {N_CASES - 1}")
    if args.turns < 1:
        parser.error(f"--turns must be at least 1, got {args.turns}")
    if args.what == "picks":
        sys.exit(not compare_picks(checkout, numbers, args.ignore))
    sys.exit(not compare_speed(checkout, args.rows, args.turns))
