"""Texts by their trigrams and by a neural model, beside random rows and word TF-IDF.

Each way picks rows with the same selector, and looks for mistyped copies. The classifier is the
same for all ways, once on words and once on the model's vectors.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.feature_extraction.text import HashingVectorizer, TfidfTransformer, TfidfVectorizer
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline

from benchmarks.shared.clock import timed
from benchmarks.shared.embeddings import run_model
from benchmarks.shared.markdown import print_table
from benchmarks.shared.texts import N_MISTYPED, Corpus, packages, reviews, trigram_vectors
from sksubmod import SubmodularSelector, deduplicate
from sksubmod._input.trigrams import WIDTH

WAYS = ("word TF-IDF", "trigrams", "model")
N_PICKS = 100
N_POOLS = 8
LIMITS = (0.1, 0.2, 0.3)


def inputs(way: str, corpus: Corpus, texts: list[str]) -> tuple[Any, dict[str, Any]]:
    """Return the data and the keywords with which one way compares some texts of the corpus."""
    if way == "word TF-IDF":
        return TfidfVectorizer().fit_transform(texts), {"kernel": "cosine"}
    if way == "trigrams":
        return texts, {}

    # The callable looks its answers up, so that the model runs once for the whole benchmark.
    vectors = dict(zip(corpus.texts + corpus.mistyped, corpus.embeddings(), strict=True))

    def model(cells: list[str]) -> np.ndarray:
        return np.array([vectors[cell] for cell in cells])

    return texts, {"column_kinds": {0: model}}


def _with_error(values: np.ndarray) -> str:
    return f"{values.mean():.1f} ± {values.std(ddof=1) / len(values) ** 0.5:.1f}"


def picks(corpus: Corpus) -> Iterator[list[str]]:
    """Yield the labels covered and the accuracy on the rows outside the pool, over some pools."""
    n_texts = len(corpus.texts)
    features = (TfidfVectorizer().fit_transform(corpus.texts), corpus.embeddings()[:n_texts])
    contenders = [("random", "")]
    contenders += [(way, objective) for objective in ("facility_location", "mmd") for way in WAYS]

    for way, objective in contenders:
        scores = []
        for seed in range(N_POOLS):
            shuffled = np.random.default_rng(seed).permutation(n_texts)
            pool, unseen = np.split(shuffled, [n_texts // 2])
            picked = pool[:N_PICKS]
            if way != "random":
                data, keywords = inputs(way, corpus, [corpus.texts[row] for row in pool])
                selector = SubmodularSelector(N_PICKS, objective=objective, **keywords)
                picked = pool[selector.fit(data).indices_]

            scores.append([len(set(corpus.labels[picked]))])
            for X in features:
                classifier = RidgeClassifier(0.3).fit(X[picked], corpus.labels[picked])
                scores[-1].append(100 * classifier.score(X[unseen], corpus.labels[unseen]))
        yield [way, objective, *map(_with_error, np.transpose(scores))]


def copies(corpus: Corpus) -> Iterator[list[str]]:
    """Yield the shares that go of the mistyped copies, and of the other texts, at each limit."""
    n_texts = len(corpus.texts)
    for way in WAYS:
        data, keywords = inputs(way, corpus, corpus.texts + corpus.mistyped)
        row = [way]
        for limit in LIMITS:
            dropped = deduplicate(data, min_distance=limit, **keywords).matches["row"]
            n_copies = np.count_nonzero(dropped >= n_texts)
            row.append(f"{n_copies / N_MISTYPED:.0%} / {(len(dropped) - n_copies) / n_texts:.1%}")
        yield row


def speeds(corpus: Corpus) -> list[str]:
    """Return the microseconds for each text."""
    trigrams = {"analyzer": "char", "ngram_range": (3, 3), "norm": None}
    narrow = HashingVectorizer(n_features=WIDTH, **trigrams)
    weighted = make_pipeline(
        HashingVectorizer(alternate_sign=False, **trigrams), TfidfTransformer()
    )
    texts = corpus.texts
    seconds = [
        timed(lambda: trigram_vectors(texts), 3)[0] / len(texts),
        timed(lambda: narrow.transform(texts), 3)[0] / len(texts),
        timed(lambda: weighted.fit_transform(texts), 3)[0] / len(texts),
    ]

    # One text takes the time of loading the model, which is not to count.
    loading = timed(lambda: run_model(texts[:1]), 3)[0]
    seconds.append((timed(lambda: run_model(texts[:101]))[0] - loading) / 100)
    return [f"{1e6 * each:,.0f}" for each in seconds]


def main() -> None:
    corpora = {"package descriptions": packages(), "reviews": reviews()}
    for name, corpus in corpora.items():
        print(f"{len(corpus.texts):,} {name}, with {len(set(corpus.labels))} labels")
        header = ["way", "objective", "labels covered", "% right, on words", "on the model"]
        print_table(header, picks(corpus))
        header = [f"copies / others dropped at {limit}" for limit in LIMITS]
        print_table(["way", *header], copies(corpus))

    header = ["µs a text", "ours", "HashingVectorizer", "with TF-IDF", "model, one thread"]
    print_table(header, ([name, *speeds(corpus)] for name, corpus in corpora.items()))
