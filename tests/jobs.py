"""Seeded mixes of limits, kernels and algorithms, and naive code to check their picks by."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import rbf_kernel

from sksubmod import SubmodularSelector

ALGORITHMS = ["repeated_greedy", "sample_greedy", "simultaneous_greedys", "greedy", "fantom"]
LIMITS = ["size", "groups", "minimums", "equal", "budget", "groups and classes"]
KERNELS = ["rbf", "cosine", "jaccard", "sparse", "laplacian", "callable", "precomputed"]


def similarity(A, B):
    return rbf_kernel(A, B, gamma=0.5)


def points(n, seed=0, d=4):
    return np.random.default_rng(seed).normal(size=(n, d))


def distances(X, kernel="rbf"):
    """Those of `score`, between all rows."""
    if kernel == "jaccard":
        products, squares = X @ X.T, (X**2).sum(axis=1)
        return 1 - products / (squares[:, None] + squares - products)
    return cdist(X, X, "cosine" if kernel == "cosine" else "euclidean")


def least_gap(D, picks, fixed=()):
    """From a pick to the nearest other pick or fixed row."""
    block = D[np.ix_(picks, [*picks, *fixed])]
    np.fill_diagonal(block, np.inf)
    return block.min()


@dataclass
class Mix:
    X: np.ndarray
    kernel: str
    params: dict
    keywords: dict

    @classmethod
    def of(cls, seed, n=30, size=6, kernels=KERNELS, limits=None):
        rng = np.random.default_rng(seed)
        limits, kernel = limits or LIMITS[seed % len(LIMITS)], kernels[rng.integers(len(kernels))]
        named = {"sparse": "rbf", "callable": similarity}.get(kernel, kernel)
        params = {"n_select": size, "kernel": named, "random_state": seed}
        params["algorithm"], keywords = ALGORITHMS[seed % len(ALGORITHMS)], {}
        if limits not in ("size", "budget"):
            rules = {"minimums": {0: (size // 2, None), 1: (1, 2)}, "equal": "equal"}
            params["group_limits"] = rules.get(limits, -(-size // 3))
            keywords["group_labels"] = rng.permutation(n) % 3
        if limits == "groups and classes":
            params["class_limits"], keywords["y"] = -(-size // 2), rng.permutation(n) % 2
        if limits == "budget":
            params["budget"], keywords["costs"] = 0.8 * size, rng.uniform(0.5, 1.5, n)
        if rng.random() < 0.4:
            keywords["preselected"] = rng.permutation(n) < 2
        X = rng.random((n, 5)) ** 2
        X[:, 1:] *= rng.random((n, 4)) < 0.8
        return cls(X, kernel, params, keywords)

    @property
    def data(self):
        if self.kernel == "precomputed":
            return similarity(self.X, self.X)
        return sparse.csr_matrix(self.X) if self.kernel == "sparse" else self.X

    @property
    def preselected(self):
        return np.flatnonzero(self.keywords.get("preselected", [])).tolist()

    def fit(self, keywords=None, **params):
        selector = SubmodularSelector(**{**self.params, **params})
        return selector.fit(self.data, **self.keywords, **(keywords or {}))

    def allows(self, picks):
        picks, size, given = list(picks), self.params["n_select"], self.keywords
        if len(picks) > size or len({*picks} - {*self.preselected}) < len(picks):
            return False
        if "costs" in given:
            return given["costs"][picks].sum() <= self.params["budget"] + 1e-9
        if "y" in given and (np.bincount(given["y"][picks]) > self.params["class_limits"]).any():
            return False
        if "group_labels" not in given:
            return True
        labels, rule = given["group_labels"], self.params["group_limits"]
        counts = np.bincount(labels[picks], minlength=3)
        if rule == "equal":
            return len(picks) == size and (abs(counts - size / 3) < 1).all()
        if isinstance(rule, dict):
            return counts[0] >= size // 2 and 1 <= counts[1] <= 2
        return counts.max() <= rule


def cover(K, picks, weights=1.0):
    return (K[list(picks)].max(axis=0, initial=0) * weights).sum()


def cut(K, picks, weights=1.0, lam=1.0):
    picks = list(picks)
    return (K[picks] * weights).sum() - lam * K[np.ix_(picks, picks)].sum()
