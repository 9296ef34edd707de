"""Seeded random problems, each as the selector's arguments and as plain functions."""

from collections import Counter
from dataclasses import dataclass, field
from math import ceil

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist

from sksubmod import SubmodularSelector
from tests import naive

KERNELS = [
    "rbf",
    "rbf_sparse",
    "cosine",
    "cosine_signed",
    "cosine_sparse",
    "linear",
    "linear_sparse",
    "laplacian",
    "callable",
    "precomputed",
    "asymmetric",
    "asymmetric_sparse",
    "neighbors",
    "jaccard",
    "jaccard_sparse",
    "mixed",
]
SYMMETRIC = [name for name in KERNELS if not name.startswith(("asymmetric", "neighbors"))]
OBJECTIVES = [
    "facility_location",
    "cut_0.3",
    "cut_1",
    "cut_3",
    "saturated_coverage",
    "log_det",
    "feature_based",
    "set_cover",
    "linear",
    "relevant_facility_location",
    "sum",
]
LIMITS = [
    "size",
    "labels",
    "dict",
    "balanced",
    "proportional",
    "tags",
    "indicator",
    "columns",
    "classes_and_tags",
    "no_size",
]


def compatible(objective, kernel):
    if objective == "log_det":
        return kernel in SYMMETRIC
    signed = kernel in ("cosine_signed", "mixed")
    return not (objective in ("feature_based", "set_cover") and signed)


def inverse_distance(A, B):
    return 1 / (1 + cdist(A, B, "sqeuclidean"))


@dataclass
class Case:
    n: int
    X: object = None
    y: object = None
    params: dict = field(default_factory=dict)
    keywords: dict = field(default_factory=dict)
    f: object = None
    independent: object = None
    k: int = 1
    monotone: bool = True
    linear: bool = False

    def fit(self, keywords=None, **params):
        selector = SubmodularSelector(**{**self.params, **params})
        return selector.fit(self.X, self.y, **self.keywords, **(keywords or {}))


def make_case(seed, objective, kernel="rbf", limits="tags", n=24, size=6):
    rng = np.random.default_rng(seed)
    case = Case(n)
    K = _add_kernel(case, rng, kernel)
    _add_objective(case, rng, objective, K)
    _add_limits(case, rng, limits, size)
    return case


def random_case(seed, n=9):
    """Any objective, kernel and limits."""
    rng = np.random.default_rng(seed)
    objective = OBJECTIVES[seed % len(OBJECTIVES)]
    kernel = rng.choice([name for name in KERNELS if compatible(objective, name)])
    return make_case(seed, objective, str(kernel), rng.choice(LIMITS), n, int(rng.integers(2, 6)))


def _add_kernel(case, rng, kernel):
    n, name = case.n, kernel.removesuffix("_sparse")
    X = rng.random((n, 7)) * (rng.random((n, 7)) < 0.5)
    X[:, 0] += 0.01
    case.params["kernel"] = name
    if name == "cosine_signed":
        X, case.params["kernel"] = X - 0.2, "cosine"
    if name in ("rbf", "precomputed", "neighbors"):
        K = naive.rbf(X)
    if name.startswith("cosine"):
        K = naive.cosine(X)
    if name == "linear":
        K = X @ X.T
    if name == "jaccard":
        squares = (X**2).sum(axis=1)
        K = X @ X.T / (squares[:, None] + squares - X @ X.T)
    if name == "mixed":  # columns of one variance, so that X also serves as its own encoding
        X = X / np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
        K = naive.rbf(X)
    if name == "laplacian":
        K, case.params["gamma"] = np.exp(-0.7 * cdist(X, X, "cityblock")), 0.7
    if name == "callable":
        K, case.params["kernel"] = inverse_distance(X, X), inverse_distance
    if name == "asymmetric":
        K = rng.random((n, n)) * (rng.random((n, n)) < 0.4) + np.diag(rng.random(n))
    if name in ("precomputed", "asymmetric"):
        X, case.params["kernel"] = K, "precomputed"
    if name == "neighbors":
        K = naive.nearest_only(K, 4)
        case.params.update(kernel="rbf", n_neighbors=4)
    case.X = sparse.csr_matrix(X) if kernel.endswith("sparse") else X
    return K


def _add_objective(case, rng, objective, K):
    X = case.X.toarray() if sparse.issparse(case.X) else case.X
    weights = rng.normal(0.4, 0.6, case.n)
    case.params["objective"] = objective
    if objective.startswith("cut"):
        lam = float(objective.removeprefix("cut_"))
        case.params.update(objective="auto", lam=lam)
        case.f, case.monotone = naive.graph_cut(K, lam), lam <= 0.5 and np.allclose(K, K.T)
    elif objective == "saturated_coverage":
        case.params["objective_params"] = {"alpha": 0.2}
        case.f = naive.saturated_coverage(K, 0.2)
    elif objective in ("facility_location", "log_det"):
        case.f = getattr(naive, objective)(K)
    elif objective in ("feature_based", "set_cover"):
        case.f = getattr(naive, objective)(X)
    elif objective == "linear":
        case.keywords["relevance"] = weights
        case.f, case.monotone, case.linear = naive.linear(weights), weights.min() >= 0, True
    elif objective == "relevant_facility_location":
        case.params["objective"], case.keywords["relevance"] = "auto", weights
        case.f = lambda S: naive.facility_location(K)(S) + weights[S].sum()
        case.monotone = weights.min() >= 0
    elif objective == "sum":
        case.params["objective"] = {"facility_location": 2, "graph_cut": 0.5}
        case.f = lambda S: 2 * naive.facility_location(K)(S) + 0.5 * naive.graph_cut(K, 1)(S)
        case.monotone = False


def _add_limits(case, rng, form, size):
    n = case.n
    labels = rng.permutation(np.arange(n) % 5 % 4).tolist()
    flags = rng.random((n, 4)) < 0.4
    tags = [set(np.flatnonzero(row).tolist()) for row in flags]
    groups, limits = [{label} for label in labels], {}
    given_labels, given_limits = labels, None
    if form == "labels":
        given_limits, limits = 1, dict.fromkeys(range(4), 1)
    elif form == "dict":
        given_limits = limits = {0: 1, 1: 0, 3: 2}
    elif form == "balanced":
        given_limits, limits = form, dict.fromkeys(range(4), ceil(size / 4))
    elif form == "proportional":
        given_limits = form
        limits = {label: ceil(size * count / n) for label, count in Counter(labels).items()}
    elif form in ("tags", "indicator", "no_size", "classes_and_tags"):
        given_labels, given_limits = flags if form == "indicator" else tags, int(rng.integers(1, 3))
        groups, limits = tags, dict.fromkeys(range(4), given_limits)
    elif form == "columns":
        given_labels = pd.DataFrame({"site": labels, "genre": tags})
        given_limits = {"site": {0: 1, 2: 1}, "genre": 2}
        groups = [row | {("site", label)} for row, label in zip(tags, labels, strict=True)]
        limits = {**dict.fromkeys(range(4), 2), ("site", 0): 1, ("site", 2): 1}
    if form == "classes_and_tags":
        case.y, case.params["class_limits"] = np.array(labels), 2
        groups = [row | {("y", label)} for row, label in zip(tags, labels, strict=True)]
        limits.update({("y", label): 2 for label in range(4)})

    case.params["n_select"] = size = None if form == "no_size" else size
    if given_limits is not None:
        case.params["group_limits"], case.keywords["group_labels"] = given_limits, given_labels
    case.independent = naive.within(size, groups, limits)
    case.k = max(1, *(len(row & limits.keys()) for row in groups))
