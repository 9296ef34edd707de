"""The data that the stored estimators were fitted on, and what is recorded of them.

The pickles name `NearestRow`, `overlap` and `class_spread`, so these must stay here. They stand in
for scikit-learn's own, whose pickles are not promised to open in another version.
"""

import re
from dataclasses import asdict

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, ClassifierMixin

FITTED = """
    indices_ subset_ gains_ objective_value_ stop_reason_ group_counts_ k_ approximation_ratio_
    upper_bound_ n_oracle_calls_ n_independence_calls_ objective_ lam_ gamma_ n_reference_
    n_features_in_
"""
METHODS = ("transform", "predict", "score", "get_support", "get_feature_names_out")


class NearestRow(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.rows_, self.labels_, self.classes_ = X, y, np.unique(y)
        return self

    def predict(self, X):
        return self.labels_[cdist(X, self.rows_).argmin(axis=1)]


def overlap(A, B):
    return np.minimum(A[:, None], B[None]).sum(axis=2)


def class_spread(X, y):
    return np.var([X[y == label].mean(axis=0) for label in np.unique(y)], axis=0)


def inputs(name):
    """X, y and the keywords of `fit` for one stored estimator."""
    rng = np.random.RandomState(0)  # unlike a Generator's, its stream is the same in every NumPy
    rows = np.arange(30)
    y = rows % 3
    X = rng.normal(size=(30, 6)) + y[:, None] * np.linspace(0, 2, 6)
    sites = rng.choice(["north", "south", "west"], 30).tolist()
    tags = [["abcd"[i % 4], "ef"[i // 15]] for i in rows]
    costs, relevance = rng.uniform(1, 3, (30, 2)), rng.uniform(size=30)
    data, keywords = {
        "default": (X, {}),
        "cosine_groups": (X, {"group_labels": sites}),
        "sparse": (sparse.csr_matrix(np.maximum(X - 0.5, 0)), {"group_labels": tags}),
        "float32_budget": (X.astype(np.float32), {"costs": costs, "relevance": relevance}),
        "precomputed": (np.exp(-cdist(X, X)), {"candidates": rows > 8, "preselected": rows < 2}),
        "own_kernel": (np.abs(X), {}),
        "rows": (np.abs(X), {}),
        "set_output": (X, {}),
        "set_fit_request": (X, {"group_labels": sites}),
        "sampler": (X, {}),
        "subset_estimator": (X, {"group_labels": sites}),
        "feature_selector": (np.column_stack([X, -X[:, 5]]), {}),
    }[name]
    return data, y, keywords


def plain(value):
    """What JSON can hold of an array, a table or a dict."""
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if hasattr(value, "shape"):
        return (value.toarray() if sparse.issparse(value) else np.asarray(value)).tolist()
    return value


def text(value):
    """A repr without addresses, and without the line breaks that their lengths decide."""
    return " ".join(re.sub(r" at 0x\w+", "", repr(value)).split())


def selector_of(estimator):
    return getattr(estimator, "selector_", estimator)


def attributes(estimator):
    selector = selector_of(estimator)
    found = {name: plain(getattr(selector, name)) for name in FITTED.split()}
    found["runs_"] = [asdict(run) for run in selector.runs_]
    for name in ("sample_indices_", "classes_", "scores_", "n_features_in_"):
        if hasattr(estimator, name):
            found[f"outer {name}"] = plain(getattr(estimator, name))
    return found


def outputs(estimator, name):
    X, y, _ = inputs(name)
    # A cosine kernel fitted on signed data must stay shifted for rows that have no sign.
    new = X if name == "rows" else abs(X[:4])
    arguments = {"transform": [new], "predict": [X], "score": [X, y]}
    found = {}
    for method in METHODS:
        if hasattr(estimator, method):
            output = getattr(estimator, method)(*arguments.get(method, []))
            found[method] = plain(output)
            if method == "transform":
                found["container"] = type(output).__name__
                found["dtype"] = str(np.asarray(output).dtype)
    return found


def bars(display):
    return {
        "names": [label.get_text() for label in display.ax_.get_yticklabels()],
        "counts": [int(bar.get_width()) for bar in display.bars_],
        "limits": list(display.limits),
    }
