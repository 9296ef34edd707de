"""The approximations and `refine` beside k-means, exact greedy, faiss with apricot, and FasterPAM.

Value is facility location over all rows, worked out here by scikit-learn's formulas.
"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import Any

import common
import numpy as np
from isolated import Measurement, measure, middle
from scipy import sparse
from sklearn.cluster import KMeans, MiniBatchKMeans
from sklearn.metrics import pairwise_distances_argmin, pairwise_distances_argmin_min
from sklearn.metrics.pairwise import rbf_kernel

from sksubmod import SubmodularSelector

DATA = ["pca", "table", "pixels", "text"]
MOST_SECONDS = 900
load = cache(common.load)


def kernel_for(X: Any) -> str:
    return "cosine" if sparse.issparse(X) else "rbf"


def gamma_for(X: np.ndarray) -> float:
    return 2 / X[:: 1 + len(X) // 200_000].var(axis=0, dtype=np.float64).sum()


def value(X: Any, picks: np.ndarray, stride: int = 1) -> float:
    """With a stride, an estimate from every so-many-th row. Text has rows of length 1."""
    if sparse.issparse(X):
        picked, starts = X[picks].T.tocsr(), range(0, X.shape[0], 2000)
        return sum((X[i : i + 2000] @ picked).toarray().max(axis=1).sum() for i in starts)
    distances = pairwise_distances_argmin_min(X[::stride], X[picks])[1].astype(np.float64)
    return stride * np.exp(-gamma_for(X) * distances**2).sum()


def ours(X: Any, size: float = 100, **params: Any) -> SubmodularSelector:
    size = size if size >= 1 else round(size * X.shape[0])
    return SubmodularSelector(min(size, X.shape[0]), kernel=kernel_for(X), **params).fit(X)


def medoids(X: Any, kind: type = KMeans) -> np.ndarray:
    centres = kind(100, n_init=1, random_state=0).fit(X).cluster_centers_
    return pairwise_distances_argmin(centres, X)


def timed(function: Callable[[], Any], n_runs: int = 1) -> tuple[float, Any]:
    seconds = []
    for _ in range(n_runs):
        start = time.perf_counter()
        output = function()
        seconds.append(time.perf_counter() - start)
    return median(seconds), output


def sixty_thousand(names: list[str]) -> None:
    """Exact greedy runs once for each data set: its first 100 picks are those of a fit for 100."""
    few, many = [], []
    for name in names:
        X = load(name, 60_000)
        exact_seconds, exact = timed(partial(ours, X, 6000))
        exact_values = exact.gains_.cumsum()
        seconds, fitted = timed(partial(ours, X, approximate=True), 3)
        their_seconds, theirs = timed(partial(medoids, X), 3 if name in ("pca", "table") else 1)
        reached = value(X, fitted.indices_)
        shares = [f"{reached / other:.2%}" for other in (exact_values[99], value(X, theirs))]
        times = [f"{seconds:.2f} s", f"{their_seconds:.2f} s", f"{their_seconds / seconds:.1f}×"]
        few.append([name, *shares, *times])
        for size in (500, 600, 2000, 6000) if name == "pca" else (6000,):
            seconds, fitted = timed(partial(ours, X, size, approximate=True))
            floor = value(X, np.random.default_rng(0).permutation(60_000)[:size])
            lead = (value(X, fitted.indices_) - floor) / (exact_values[size - 1] - floor)
            versus = [f"{exact_seconds:.1f} s", f"{exact_seconds / seconds:.1f}×"]
            versus = versus if size == 6000 else ["", ""]
            many.append([name, f"{size:,}", f"{lead:.1%}", f"{seconds:.2f} s", *versus])
        print(few[-1], many[-1], file=sys.stderr)
    header = ["100 picks", "of exact greedy", "of k-means medoids", "time", "KMeans", "faster"]
    common.print_table(header, few)
    common.print_table(["data", "picks", "of exact greedy's lead", "time", "exact", "faster"], many)


def _earlier(checkout: Path, name: str) -> tuple[float, np.ndarray]:
    """The default fit of another checkout, in a process of its own."""
    code = (
        f"import sys, json, time; sys.path[:0] = {[str(checkout), str(Path(__file__).parent)]}\n"
        "import common; from sksubmod import SubmodularSelector as S\n"
        f"X = common.load({name!r}, 10**6); S().fit(X[:1100]); start = time.perf_counter()\n"
        "picks = S(100).fit(X).indices_.tolist()\n"
        "print(json.dumps([time.perf_counter() - start, picks]))"
    )
    seconds, picks = json.loads(subprocess.check_output([sys.executable, "-c", code]))
    return seconds, np.array(picks)


def _measured(function: Callable[[Any], Any], name: str, n: int, n_runs: int = 1) -> Measurement:
    run = measure(function, (name, n), n_runs, MOST_SECONDS)
    if isinstance(run, str):
        raise SystemExit(f"{name}, {n:,} rows: {run}")
    return run


def million(names: list[str], checkout: Path | None) -> None:
    def rows() -> Iterator[list[str]]:
        for name in names:
            X, run = load(name, 10**6), _measured(ours, name, 10**6, 3)
            reached = value(X, run.output.indices_)
            yield [name, "sksubmod", f"{run.seconds:.2f} s", f"{run.megabytes:,.0f} MB", ""]
            others = {"MiniBatchKMeans": timed(partial(medoids, X, MiniBatchKMeans))}
            if checkout:
                others["the checkout"] = _earlier(checkout, name)
            for other, (seconds, picks) in others.items():
                times = f"{seconds:.2f} s ({seconds / run.seconds:.1f}×)"
                yield [name, other, times, "", f"{reached / value(X, picks):.2%}"]

    common.print_table(["100 of a million", "", "time", "memory", "our value over its"], rows())


def faiss_and_apricot(X: np.ndarray, share: float) -> np.ndarray:
    """32 neighbours from an inverted index, then apricot's lazy greedy on that graph."""
    import apricot
    import faiss

    n, d = X.shape
    index = faiss.IndexIVFFlat(faiss.IndexFlatL2(d), d, max(1, n // 500))
    index.cp.niter, index.cp.max_points_per_centroid, index.nprobe = 5, 40, 3
    index.train(X)
    index.add(X)
    squares, found = index.search(X, 32)
    values = np.exp(-gamma_for(X) * squares.astype(np.float64)) * (found >= 0)
    entries = values.ravel(), found.clip(0).ravel().astype(np.int32), np.arange(n + 1) * 32
    graph = sparse.csc_matrix(entries, (n, n)).tocsr()
    model = apricot.FacilityLocationSelection(round(share * n), "precomputed", optimizer="lazy")
    return model.fit(graph).ranking


def shares(names: list[str], with_peer: bool) -> None:
    def rows() -> Iterator[list[str]]:
        for name, share in ((name, share) for name in names for share in (0.1, 0.5)):
            X, fit = load(name, 10**6), partial(ours, size=share)
            # Times drift with the machine's load, so the small fits flank each large one.
            sizes = [(10**5, 3), (10**6, 1)] * 3 + [(10**5, 3)]
            runs = [_measured(fit, name, *size) for size in sizes]
            large = middle(runs[1::2])
            row = [
                f"{name}, {share:.0%}",
                f"{np.count_nonzero(large.output.gains_ > 0):,}",
                f"{large.seconds:.1f} s, {large.megabytes:,.0f} MB",
                f"{large.seconds / median(run.seconds for run in runs[::2]):.1f}×",
            ]
            peer: Measurement | str = ""
            if with_peer and name == "pca":
                their_fit = partial(faiss_and_apricot, share=share)
                peer = measure(their_fit, (name, 10**6), 1, MOST_SECONDS)
            if isinstance(peer, str):  # not run, or the cap that it hit
                yield [*row, peer, ""]
                continue
            random = np.random.default_rng(0).permutation(10**6)[: len(peer.output)]
            sets = large.output.indices_, peer.output, random
            mine, theirs, floor = (_value_of_many(X, picks) for picks in sets)
            times = f"{peer.seconds:.0f} s ({peer.seconds / large.seconds:.1f}×)"
            yield [*row, times, f"{(mine - floor) / (theirs - floor):.1%}"]

    header = ["of a million", "picks with a gain", "sksubmod", "over 100,000 rows"]
    common.print_table([*header, "faiss and apricot", "our lead over its"], rows())


def _value_of_many(X: np.ndarray, picks: np.ndarray) -> float:
    """Each pick counts 1, and the other rows are estimated from 4,000 of them."""
    others = np.random.default_rng(1).permutation(np.setdiff1d(np.arange(len(X)), picks))
    distances = pairwise_distances_argmin_min(X[others[:4000]], X[picks])[1].astype(np.float64)
    return len(picks) + len(others) * np.exp(-gamma_for(X) * distances**2).mean()


def faster_pam(X: np.ndarray) -> np.ndarray:
    import kmedoids

    matrix = rbf_kernel(X, gamma=gamma_for(X))
    np.subtract(1, matrix, out=matrix)
    return kmedoids.fasterpam(matrix, 100, random_state=0).medoids.astype(np.intp)


def refine() -> None:
    def rows() -> Iterator[list[str]]:
        for X, n_turns in ((load("digits"), 9), (load("pca", 5000), 5), (load("pca", 20_000), 2)):
            ways = partial(ours, X, refine=True), partial(faster_pam, X)
            turns = [[timed(way) for way in ways] for _ in range(n_turns)]
            mine, theirs = (median(turn[side][0] for turn in turns) for side in (0, 1))
            share = value(X, turns[0][0][1].indices_) / value(X, turns[0][1][1])
            times = [f"{mine:.3g} s", f"{theirs:.3g} s", f"{theirs / mine:.1f}×"]
            yield [f"{len(X):,}", f"{share:.2%}", *times]

    common.print_table(["rows", "of FasterPAM's value", "time", "FasterPAM", "faster"], rows())


def batches() -> None:
    X, classes = load("pca", 60_000), common.fashion()[1]
    whole = value(X, ours(X, approximate=True).indices_)
    orders = {"as published": np.arange(len(X)), "sorted": np.lexsort((X[:, 0], classes))}

    def row(name: str) -> list[str]:
        selector, data = SubmodularSelector(100), X[orders[name]]
        seconds, _ = timed(lambda: [selector.partial_fit(part) for part in np.split(data, 12)])
        return [name, f"{value(data, selector.indices_) / whole:.2%}", f"{seconds / 12:.2f} s"]

    common.print_table(["12 batches of 5,000", "of one fit", "each batch"], map(row, orders))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["60000", "million", "shares", "refine", "batches"])
    parser.add_argument("--data", nargs="+", choices=DATA, help="default: all; at a million, two")
    parser.add_argument("--checkout", type=Path, help="an earlier commit to time beside `million`")
    parser.add_argument("--no-peer", action="store_true", help="saves `shares` over 20 minutes")
    args = parser.parse_args()
    {
        "60000": lambda: sixty_thousand(args.data or DATA),
        "million": lambda: million(args.data or DATA[:2], args.checkout),
        "shares": lambda: shares(args.data or DATA[:2], not args.no_peer),
        "refine": refine,
        "batches": batches,
    }[args.part]()
