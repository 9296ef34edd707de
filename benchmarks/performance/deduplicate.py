"""`deduplicate` on texts beside rensa's MinHash, and on embeddings beside semhash, as they grow.

A text is three of Debian's package descriptions, and a tenth of the texts are mistyped copies. An
embedding is a real one with so much noise that it is no duplicate, and a tenth are copies of those
at any distance up to the limit. "Pairs found" counts, for some rows that an exact search compares
with all the others, the close pairs that the finder lists.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.preprocessing import normalize

from benchmarks.performance.near_duplicates import semhash_kept
from benchmarks.shared.clock import timed
from benchmarks.shared.embeddings import described_packages
from benchmarks.shared.markdown import print_table
from benchmarks.shared.texts import mistype, packages, trigram_vectors
from sksubmod import deduplicate
from sksubmod._near.distances import Cosine
from sksubmod._near.hashing import likely_close_rows
from sksubmod._utils.threads import slices

LIMIT = 0.1
N_RUNS = 7
N_RUNS_OF_PEERS = 3
PAUSE_SECONDS = 4
N_CHECKED_ROWS = 4000
MAX_EXACT_ROWS = 100_000


def make_texts(descriptions: list[str], n: int) -> list[str]:
    rng = np.random.default_rng(0)
    triples = rng.integers(len(descriptions), size=(n - n // 10, 3)).tolist()
    texts = [". ".join(descriptions[row] for row in triple) for triple in triples]
    texts += [mistype(text, rng) for text in texts[: n // 10]]
    return [texts[row] for row in rng.permutation(n)]


def make_embeddings(n: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    base = packages().embeddings()
    X = rng.standard_normal((n, base.shape[1]), dtype=np.float32)
    X *= base.std(axis=0)
    for part in slices(n, len(base)):
        X[part] += base[: part.stop - part.start]
    normalize(X, copy=False)

    # Noise of the length tan θ is nearly at right angles to a row, so it turns the row by θ.
    originals, copies = rng.choice(n, (2, n // 10), replace=False)
    angles = np.arccos(1 - rng.uniform(0, LIMIT, len(copies)))
    noise = normalize(rng.standard_normal((len(copies), X.shape[1]), dtype=np.float32))
    X[copies] = normalize(X[originals] + np.tan(angles)[:, None] * noise)
    return X


def _words(text: str) -> list[str]:
    return text.lower().split()


def _trigrams(text: str) -> list[str]:
    text = text.lower()
    return [text[start : start + 3] for start in range(len(text) - 2)]


def rensa_kept(texts: list[str], tokens: Callable[[str], list[str]]) -> int:
    """Its quickest way, in one batch. It measures another distance, so it keeps other rows."""
    from rensa import RMinHashDeduplicator

    finder = RMinHashDeduplicator(threshold=0.8, num_perm=128, use_lsh=True)
    return sum(finder.add_pairs((str(row), tokens(text)) for row, text in enumerate(texts)))


RENSA = {
    "rensa on words": partial(rensa_kept, tokens=_words),
    "rensa on trigrams": partial(rensa_kept, tokens=_trigrams),
}


def check(data: Any, matches: dict[str, np.ndarray]) -> list[str]:
    """Return the share of the close pairs that are found, and the number of false matches."""
    X = data
    if isinstance(data, list):
        X = trigram_vectors(data)
    n = len(X)
    cosines = np.einsum("ij,ij->i", X[matches["row"]], X[matches["match"]])
    is_false = (cosines <= 1 - LIMIT) | np.isin(matches["match"], matches["row"])

    some = np.random.default_rng(0).choice(n, N_CHECKED_ROWS, replace=False)
    checked = X[some].T
    close = []
    for part in slices(n, 1024):
        rows, columns = np.divmod(np.flatnonzero(X[part] @ checked > 1 - LIMIT), len(some))
        close.append(np.column_stack([rows + part.start, some[columns]]))
    first, second = np.sort(np.vstack(close), axis=1).T
    true_pairs = (first * n + second)[first < second]

    # The exact finder lists no pairs, and nor does the other among very many copies.
    finder = likely_close_rows(Cosine(), X, LIMIT)
    listed = finder.pairs(np.arange(n))
    share = "not listed"
    if listed is not None:
        is_found = np.isin(true_pairs, listed[0] * n + listed[1])
        share = f"{is_found.mean():.1%} of {len(true_pairs):,}"
    return [share, str(np.count_nonzero(is_false))]


def _after_a_pause(function: Callable[[Any], Any], data: Any) -> tuple[float, Any]:
    """Return the seconds and the output of a call that does not follow at once on another.

    On a virtual machine, memory that was just freed can be many times quicker to use than new
    memory. Without the pause, only the short calls would get that.
    """
    time.sleep(PAUSE_SECONDS)
    return timed(partial(function, data))


def measure(
    make: Callable[[int], Any], sizes: list[int], peers: dict[str, Callable[[Any], int]]
) -> Iterator[list[str]]:
    datasets = [make(n) for n in sizes]

    # The sizes take turns, because the machine's speed drifts.
    turns = [[_after_a_pause(deduplicate, data)[0] for data in datasets] for _ in range(N_RUNS)]
    medians = np.median(turns, axis=0)
    growths = ["", *(f"{ratio:.1f}×" for ratio in medians[1:] / medians[:-1])]

    for n, data, median, growth in zip(sizes, datasets, medians, growths, strict=True):
        result = deduplicate(data)
        row = [f"{n:,}", f"{median:.2f} s", growth, f"{len(result.matches['row']):,}"]
        for peer in peers.values():
            runs = [_after_a_pause(peer, data) for _ in range(N_RUNS_OF_PEERS)]
            seconds, n_kept = np.median(runs, axis=0)
            row.append(f"{n - n_kept:,.0f} in {seconds:.2f} s")
        if n <= MAX_EXACT_ROWS:
            seconds, exact = timed(partial(deduplicate, data, exact=True))
            row.append(f"{len(exact.matches['row']):,} in {seconds:.2f} s")
        else:
            row.append("")
        yield row + check(data, result.matches)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sizes", type=int, nargs="+", default=[10**4, 10**5, 10**6])
    parser.add_argument("--only", choices=["texts", "embeddings"])
    parser.add_argument("--semhash", action="store_true", help="which takes minutes")


def main(sizes: list[int], only: str | None, semhash: bool) -> None:
    ours = ["ours", "growth", "dropped"]
    checks = ["exact=True", "pairs found", "false matches"]
    if only != "embeddings":
        descriptions = [text for _, text in described_packages()]
        table = measure(partial(make_texts, list(dict.fromkeys(descriptions))), sizes, RENSA)
        print_table(["texts", *ours, *RENSA, *checks], table)

        table = measure(lambda _: descriptions, [len(descriptions)], RENSA)
        print_table(["descriptions as they are", *ours, *RENSA, *checks], table)
    if only != "texts":
        peers = {"semhash": semhash_kept} if semhash else {}
        table = measure(make_embeddings, sizes, peers)
        print_table(["embeddings", *ours, *peers, *checks], table)
