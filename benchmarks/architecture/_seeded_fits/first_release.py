"""Fits that between them use every option of the first release."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.spatial.distance import cdist

from benchmarks.architecture._seeded_fits.case import Case, Settings, any_of, points, stored_as

OBJECTIVES = [
    *["facility_location", "graph_cut"] * 3,
    *["saturated_coverage", "log_det", "feature_based", "set_cover", "linear"],
    {"facility_location": 1, "log_det": 5},
    {"graph_cut": 0.5, "saturated_coverage": 1, "feature_based": 2},
]
ALGORITHMS = ["repeated_greedy", "sample_greedy", "simultaneous_greedys", "greedy", "fantom"]
DEFINITE_KERNELS = ["rbf", "rbf", "rbf", "cosine", "cosine", "linear", "laplacian", "chi2", "poly"]
LIMITS = ["none", "none", "one", "dict", "balanced", "proportional", "tags", "table", "columns"]

# Rows, layout, dtype, working_memory in MiB and parameters. At these sizes there are many tiles,
# and the memory decides whether the kernel is kept whole, kept coarsely or computed again.
LARGE = [
    (3000, "dense", "float32", 1024, {"certify": True}),
    (5000, "dense", "float32", 1024, {}),
    (4000, "dense", "float64", 1024, {"algorithm": "sample_greedy", "n_jobs": 2}),
    (4000, "dense", "float32", 8, {"n_select": 80}),
    (3000, "dense", "float64", 0, {"kernel": "cosine"}),
    (3000, "sparse", "float32", 24, {"kernel": "cosine"}),
    (6000, "dense", "float32", 1024, {"lam": 1, "n_select": 200}),
    (6000, "sparse", "float64", 1024, {"lam": "balanced", "kernel": "cosine", "certify": True}),
    (4500, "dense", "float32", 16, {"objective": "saturated_coverage"}),
    (5000, "dense", "float64", 1024, {"objective": "log_det", "n_select": 100}),
    (4000, "dense", "float32", 1024, {"n_neighbors": 10}),
    (6000, "dense", "float64", 1024, {"n_reference": 1000, "class_limits": "balanced"}),
]
N_SMALL = 500
N_CASES = N_SMALL + len(LARGE)


def one_sided(A: Any, B: Any) -> np.ndarray:
    """A user's kernel, which is not symmetric."""
    A, B = (rows.toarray() if sparse.issparse(rows) else rows for rows in (A, B))
    return 1 / (1 + cdist(A, B / 2))


def _objective(rng: Generator, terms: Sequence[str], d: int, sized: bool) -> Settings:
    params, settings = {}, {}
    if "graph_cut" in terms:
        params["lam"] = any_of(rng, [None, 0, 0.4, 1, 3, "balanced" if sized else 8])
    if "saturated_coverage" in terms and (not sized or rng.random() < 0.5):
        settings["alpha"] = any_of(rng, [0.05, 0.3])
    if "feature_based" in terms:
        settings["concave"] = any_of(rng, ["sqrt", "log"])
    if {"feature_based", "set_cover"} & set(terms) and rng.random() < 0.4:
        settings["weights"] = rng.integers(1, 4, d).tolist()
    return params | ({"objective_params": settings} if settings else {})


def _algorithm(rng: Generator, name: str) -> Settings:
    params: Settings = {"algorithm": name, "random_state": int(rng.integers(100))}
    if name == "repeated_greedy":
        params["n_rounds"] = any_of(rng, ["auto", "auto", 1, 3])
    if name == "sample_greedy":
        params["n_restarts"] = any_of(rng, [1, 4])
        params["sample_prob"] = any_of(rng, ["auto", "auto", 0.7])
        params["n_jobs"] = any_of(rng, [None, None, 2])
    chances = {"fill": 0.2, "refine": 0.12, "certify": 0.25}
    return params | {stage: True for stage, chance in chances.items() if rng.random() < chance}


def _groups(rng: Generator, n: int, form: str) -> tuple[Any, Any]:
    """The limits and the labels."""
    labels = rng.permutation(n) % 7 % 4
    table = rng.random((n, 5)) < 0.3
    return {
        "one": (2, [None if row % 9 == 0 else "abcd"[g] for row, g in enumerate(labels)]),
        "dict": ({0: 1, 1: 0, 2: 3}, labels),
        "balanced": ("balanced", labels),
        "proportional": ("proportional", labels),
        "tags": (2, [set(np.flatnonzero(row).tolist()) for row in table]),
        "table": (3, any_of(rng, [table, sparse.csr_matrix(table)])),
        "columns": ({0: 3, 1: {2: 1}}, np.column_stack([labels, np.arange(n) % 3])),
    }[form]


def _limits(rng: Generator, n: int, form: str, sized: bool) -> tuple[Settings, Settings]:
    params, keywords = {}, {}
    if form != "none":
        params["group_limits"], keywords["group_labels"] = _groups(rng, n, form)
    if rng.random() < 0.2:
        forms = [3, {0: 1}, "balanced", "proportional"]
        params["class_limits"] = any_of(rng, forms if sized else forms[:2])
        keywords["y"] = rng.permutation(n) % 3
    if not sized or rng.random() < 0.15:
        params["budget"] = any_of(rng, [6, 12, [8, 10]])
        shape = (n, *np.shape(params["budget"]))
        keywords["costs"] = any_of(rng, [rng.uniform(0.5, 3, shape), rng.integers(1, 4, shape)])
        keywords["costs"][-1] = 0
    if rng.random() < 0.2:
        keywords["candidates"] = rng.random(n) < 0.7
    if rng.random() < 0.2:
        keywords["preselected"] = rng.permutation(n) < 3
    return params, keywords


def _small(number: int, rng: Generator) -> Case:
    objective = OBJECTIVES[number % len(OBJECTIVES)]
    terms = [objective] if isinstance(objective, str) else list(objective)
    reads_features = bool({"feature_based", "set_cover"} & set(terms))
    form = any_of(rng, LIMITS)
    sized = form in ("balanced", "proportional") or rng.random() < 0.93
    n, d = round(20 * 15 ** rng.random()), any_of(rng, [3, 8, 30])

    kernels = list(DEFINITE_KERNELS)
    if "log_det" not in terms:
        kernels += ["sigmoid", one_sided]
    if not reads_features:
        kernels += ["precomputed"] * 2
    kernel = any_of(rng, kernels)
    params = {
        "n_select": any_of(rng, [1, 4, 8, 12, 25, 0.1]) if sized else None,
        "objective": objective,
        "kernel": kernel,
        **_objective(rng, terms, d, sized),
        **_algorithm(rng, ALGORITHMS[number % len(ALGORITHMS)]),
    }
    if rng.random() < 0.2:
        params["gamma"] = any_of(rng, [0.05, 0.5])
    if "log_det" not in terms and rng.random() < 0.15:
        params["n_neighbors"] = any_of(rng, [2, 10])
    if rng.random() < 0.2:
        params["n_reference"] = any_of(rng, [None, n // 2, n // 4])
    limits, keywords = _limits(rng, n, form, sized)
    if objective == "linear" or rng.random() < 0.2:
        keywords["relevance"] = np.round(rng.normal(any_of(rng, [0.5, 5]), size=n), 1)

    kind = any_of(rng, ["distinct", "distinct", "ties", "duplicates"])
    layout = "dense" if kernel == "chi2" else any_of(rng, ["dense", "dense", "sparse"])
    dtype = any_of(rng, ["float32", "float64"])
    if "refine" in params:  # its many small steps would otherwise take half of the whole time
        params["n_select"] = 8 if params["n_select"] in (12, 25, 0.1) else params["n_select"]
        layout = "dense" if kernel in ("laplacian", "poly", "sigmoid") else layout
    signed = not reads_features and kernel not in ("linear", "chi2", "poly", "sigmoid")
    X = points(rng, n, d, kind, signed and rng.random() < 0.6, layout)
    if kernel == "precomputed":
        X = np.exp(-cdist(X, X) / d)
        if "log_det" not in terms and rng.random() < 0.5:
            X *= rng.random((n, n)) < 0.3
    # Room for nothing, for parts of rows, for a coarse copy of the kernel, and for all of it.
    memory = any_of(rng, [0, (150 * n + n * n) / 2**20, 3 * n * n / 2**20, 1024])
    data = f"{X.shape} {layout} {dtype}, {kind}, groups: {form}"
    return Case(stored_as(X, layout, dtype), params | limits, keywords, memory, data)


def _large(number: int, rng: Generator) -> Case:
    n, layout, dtype, memory, params = LARGE[number - N_SMALL]
    kind = "duplicates" if number % 3 == 0 else "distinct"
    X = points(rng, n, 32 if layout == "dense" else 100, kind, layout == "dense", layout)
    keywords = {"y": rng.integers(5, size=n)} if "class_limits" in params else {}
    params = {"n_select": 40, "random_state": 0, **params}
    data = f"{X.shape} {layout} {dtype}, {kind}"
    return Case(stored_as(X, layout, dtype), params, keywords, memory, data)


def make_case(number: int) -> Case:
    """The case of this number, from 0 up to N_CASES."""
    return (_small if number < N_SMALL else _large)(number, np.random.default_rng(number))
