"""Each library from features to picks, with conventions matched."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances_argmin
from sklearn.metrics.pairwise import cosine_similarity, rbf_kernel

from sksubmod import SubmodularSelector

Picks = tuple[np.ndarray, np.ndarray]


class Task(NamedTuple):
    objective: str
    kernel: str | None = "rbf"
    size: int = 100


def similarities(task: Task, X: Any, rows: Any = None) -> np.ndarray:
    """The task's kernel, by scikit-learn, for some rows or all."""
    A, B = (X, None) if rows is None else (X[rows], X)
    if task.kernel == "rbf":
        return rbf_kernel(A, B, gamma=2 / X.var(axis=0, dtype=np.float64).sum())
    K = cosine_similarity(A, B)
    if X.min() < 0:
        K += 1
        K /= 2
    return K


def ours(task: Task, X: Any, **params: Any) -> Picks:
    selector = SubmodularSelector(task.size, objective=task.objective, kernel=task.kernel or "rbf")
    selector.set_params(**params).fit(X)
    return selector.indices_, selector.gains_


def apricot(task: Task, optimizer: str, dtype: str, X: Any) -> Picks:
    """It works in float64, but a float32 kernel can be quicker to build."""
    import apricot

    X = X.astype(dtype)
    if task.objective == "feature_based":
        model = apricot.FeatureBasedSelection(task.size, "sqrt", optimizer=optimizer)
    elif task.objective == "set_cover":
        model, X = apricot.MaxCoverageSelection(task.size, optimizer=optimizer), (X > 0) * 1.0
    else:
        kind, settings = {
            "facility_location": (apricot.FacilityLocationSelection, {}),
            "graph_cut": (apricot.GraphCutSelection, {"alpha": 1}),
            "saturated_coverage": (
                apricot.SaturatedCoverageSelection,
                {"alpha": task.size / X.shape[0]},
            ),
        }[task.objective]
        model = kind(task.size, metric="precomputed", optimizer=optimizer, **settings)
        X = similarities(task, X)
    model.fit(X)
    return model.ranking, model.gains


def submodlib(task: Task, X: Any) -> Picks:
    import submodlib
    from submodlib_cpp import FeatureBased

    n, d = X.shape
    if task.objective == "set_cover":
        X = sparse.csr_matrix(X)
        sets = [set(row.tolist()) for row in np.split(X.indices, X.indptr[1:-1])]
        function = submodlib.SetCoverFunction(n, sets, d)
    elif task.objective == "feature_based":
        # It scales each column to [0, 1], which these weights undo under the square root.
        X = X.toarray() if sparse.issparse(X) else X
        weights = np.sqrt(X.max(axis=0)).tolist()
        function = submodlib.FeatureBasedFunction(n, X, d, False, weights, FeatureBased.squareRoot)
    elif task.objective == "facility_location":
        K = similarities(task, X)
        function = submodlib.FacilityLocationFunction(n, "dense", separate_rep=False, sijs=K)
    elif task.objective == "graph_cut":
        K = similarities(task, X)
        function = submodlib.GraphCutFunction(n, "dense", 1, separate_rep=False, ggsijs=K)
    else:
        function = submodlib.LogDeterminantFunction(n, "dense", 1, sijs=similarities(task, X))
    picks, gains = zip(
        *function.maximize(task.size, "LazyGreedy", show_progress=False), strict=True
    )
    return np.array(picks), np.array(gains)


def kmeans_medoids(X: Any, size: int = 100, seed: int = 0, kind: type = KMeans) -> np.ndarray:
    """The row nearest each centre."""
    centres = kind(size, n_init=1, random_state=seed).fit(X).cluster_centers_
    return pairwise_distances_argmin(centres, X)


def value(task: Task, X: Any, picks: np.ndarray) -> float:
    """The objective by its formula, in float64, for any contender's picks."""
    X = X.astype(np.float64)
    if task.kernel is None:
        totals = np.asarray(X[picks].sum(axis=0)).ravel()
        return float(
            np.sqrt(totals).sum() if task.objective == "feature_based" else sum(totals > 0)
        )
    K = similarities(task, X, picks)
    if task.objective == "facility_location":
        return K.max(axis=0).sum()
    if task.objective == "graph_cut":
        return K.sum() - K[:, picks].sum()
    if task.objective == "log_det":
        return np.linalg.slogdet(np.eye(len(picks)) + K[:, picks])[1]
    n = X.shape[0]
    sums = [similarities(task, X, slice(i, i + 2000)).sum(axis=1) for i in range(0, n, 2000)]
    return np.minimum(K.sum(axis=0), task.size / n * np.concatenate(sums)).sum()
