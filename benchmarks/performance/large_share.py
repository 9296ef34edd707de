"""A tenth and a half of a million rows, beside faiss with apricot."""

import argparse
from collections.abc import Iterator
from functools import partial
from statistics import median

import numpy as np
from scipy import sparse
from sklearn.metrics import pairwise_distances_argmin_min

from benchmarks.performance._coverage import (
    DATA,
    MAX_SECONDS,
    add_data_option,
    gamma_for,
    ours,
)
from benchmarks.shared.data import load
from benchmarks.shared.isolated import Measurement, measure, measure_or_exit, middle
from benchmarks.shared.markdown import print_table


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


def _value_of_many(X: np.ndarray, picks: np.ndarray) -> float:
    """Each pick counts 1, and the other rows are estimated from 4,000 of them."""
    others = np.random.default_rng(1).permutation(np.setdiff1d(np.arange(len(X)), picks))
    distances = pairwise_distances_argmin_min(X[others[:4000]], X[picks])[1].astype(np.float64)
    return len(picks) + len(others) * np.exp(-gamma_for(X) * distances**2).mean()


def add_options(parser: argparse.ArgumentParser) -> None:
    add_data_option(parser, DATA[:2])
    parser.add_argument(
        "--no-peer", dest="with_peer", action="store_false", help="saves over 20 minutes"
    )


def main(names: list[str], with_peer: bool) -> None:
    def rows() -> Iterator[list[str]]:
        for name, share in ((name, share) for name in names for share in (0.1, 0.5)):
            X, fit = load(name, 10**6), partial(ours, size=share)
            # Times drift with the machine's load, so the small fits flank each large one.
            sizes = [(10**5, 3), (10**6, 1)] * 3 + [(10**5, 3)]
            runs = [measure_or_exit(fit, (name, n), n_runs, MAX_SECONDS) for n, n_runs in sizes]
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
                peer = measure(their_fit, (name, 10**6), 1, MAX_SECONDS)
            if isinstance(peer, str):  # not run, or the cap that it hit
                yield [*row, peer, ""]
                continue
            random = np.random.default_rng(0).permutation(10**6)[: len(peer.output)]
            sets = large.output.indices_, peer.output, random
            mine, theirs, floor = (_value_of_many(X, picks) for picks in sets)
            times = f"{peer.seconds:.0f} s ({peer.seconds / large.seconds:.1f}×)"
            yield [*row, times, f"{(mine - floor) / (theirs - floor):.1%}"]

    header = ["of a million", "picks with a gain", "sksubmod", "over 100,000 rows"]
    print_table([*header, "faiss and apricot", "our lead over its"], rows())
