"""The data that the stored estimators were fitted on, and what is recorded of them.

The pickles name `NearestRow`, `NearestMean`, `overlap` and `class_spread`, so these must stay here.
They stand in for scikit-learn's own, whose pickles are not promised to open in another version.
No two cases share a name, even in different formats.
"""

import re
from dataclasses import asdict

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, ClassifierMixin

FITTED = """
    indices_ subset_ gains_ objective_value_ stop_reason_ group_counts_ k_ approximation_ratio_
    upper_bound_ n_oracle_calls_ n_independence_calls_ objective_ lam_ gamma_ n_reference_
    n_features_in_
"""
LATER_FITTED = "class_counts_ approximation_ feature_names_in_ duplicate_of_ duplicate_distance_"
METHODS = ("transform", "predict", "score", "get_weights", "get_support", "get_feature_names_out")
TABLES = {
    "mixed": ["height", "age", "visits", "town", "size"],
    "mixed_text": ["height", "day", "price", "colour"],
    "stratified": ["height", "site", "age", "town"],
    "stream_text": ["height", "day", "site", "age"],
    "within_groups": ["height", "site", "age", "colour"],
    "column_weights": ["height", "age", "price", "town"],
    "only_labels": ["site"],
    "stream_mixed": ["height", "age", "town", "size", "day", "price", "colour"],
}
N_LARGE = 2100  # enough rows for a shortcut
# The rows of a stream that came before it was pickled, and those that come after.
EARLY_BATCHES = (slice(0, 40), slice(40, 80), slice(80, 120))
LATE_BATCHES = (slice(120, 160), slice(160, 200))


class NearestRow(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.rows_, self.labels_, self.classes_ = X, y, np.unique(y)
        return self

    def predict(self, X):
        return self.labels_[cdist(X, self.rows_).argmin(axis=1)]


class NearestMean(ClassifierMixin, BaseEstimator):
    def fit(self, X, y, sample_weight=None):
        self.classes_, self.weights_ = np.unique(y), sample_weight
        shares = (y == self.classes_[:, None]) * (1 if sample_weight is None else sample_weight)
        self.means_ = shares @ X / shares.sum(axis=1, keepdims=True)
        return self

    def predict(self, X):
        return self.classes_[cdist(X, self.means_).argmin(axis=1)]


def overlap(A, B):
    return np.minimum(A[:, None], B[None]).sum(axis=2)


def class_spread(X, y):
    return np.var([X[y == label].mean(axis=0) for label in np.unique(y)], axis=0)


def table(name, n, *, new=False):
    """The frame of a case. New rows also hold labels that the fitted ones lack."""
    rng = np.random.RandomState(2 if new else 1)

    def draw(seen, unseen=()):
        labels = [*unseen, *seen] if new else seen
        return [labels[i % len(labels)] for i in rng.permutation(n)]

    columns = {
        "height": rng.normal(170, 10, n),
        "age": draw([23.0, 31.0, 38.0, 47.0, 64.0, np.nan], [90.0]),
        "visits": draw([0, 1, 2, 5]),
        "town": draw(["Oslo", "Lima", "Pune", None], ["Kobe"]),
        "size": pd.Categorical(draw(["S", "M", "L", None], ["XL"]), ["S", "M", "L", "XL"], True),
        "site": draw(["north", "north", "north", "south", "south", "west"]),
        "day": draw(["2021-03-01", "2021-03-02", "2022-07-15", "2024-12-31"], ["2021-03-03"]),
        "price": draw(["$5", "$990", "$1,000", "$25,000"], ["$1,001"]),
        "colour": draw(["red", "Red", " red", "blue", "BLUE "], ["RED", "blue "]),
    }
    chosen = TABLES[name]
    return pd.DataFrame({column: columns[column] for column in chosen})


def stream_inputs(name):
    """X, y and the keywords of all the batches together."""
    n = LATE_BATCHES[-1].stop
    if name in TABLES:
        return table(name, n), None, {}
    rng = np.random.RandomState(3)
    X = rng.normal(size=(n, 3))
    if name == "stream_required":
        sites = rng.choice(["north", "south", "west"], n)
        return X, None, {"group_labels": sites, "required": np.isin(np.arange(n), [7, 130])}
    keywords = {
        "group_labels": rng.choice(["north", "south", "west"], n),
        "costs": rng.uniform(1, 3, n),
        "relevance": rng.uniform(0, 5, n),
        "sample_weight": rng.uniform(0.5, 2, n),
    }
    return X, None, keywords


def inputs(name):
    """X, y and the keywords of `fit` for one stored estimator."""
    if is_stream(name):
        return stream_inputs(name)
    if name in TABLES:
        return table(name, 30), None, {}
    rng = np.random.RandomState(0)  # unlike a Generator's, its stream is the same in every NumPy
    if is_large(name):
        return rng.normal(size=(N_LARGE, 2)), None, {}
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
        "quota_range": (np.column_stack([X, rows // 13]), {}),
        "sample_weight": (X, {"sample_weight": rows % 5 * relevance}),
        "weighted_estimator": (X, {"sample_weight": costs[:, 0]}),
        "min_distance": (X, {}),
        "min_distance_preselected": (X, {"preselected": rows < 3}),
        "mmd": (X, {}),
        "diversity": (X, {"relevance": relevance}),
        "within_classes": (X, {}),
        "within_sampler": (X, {}),
        "required": (X, {"group_labels": sites, "required": rows % 14 == 3}),
        "shares": (X, {"group_labels": sites}),
        "share_range": (X, {"group_labels": sites}),
        "duplicates": (X, {"preselected": rows == 4}),
        "duplicates_by_score": (X, {"relevance": relevance}),
        "jaccard": (sparse.csr_matrix(X > 0, dtype=float), {}),
    }[name]
    return data, y, keywords


def is_stream(name):
    return name.startswith("stream")


def is_large(name):
    return name.startswith("large")


def feed(estimator, name, batches):
    X, _, keywords = inputs(name)
    for rows in batches:
        estimator.partial_fit(X[rows], **{key: value[rows] for key, value in keywords.items()})
    return estimator


def fit(estimator, name):
    X, y, keywords = inputs(name)
    return estimator.fit(X, y, **keywords)


def fit_as_stored(estimator, name):
    return feed(estimator, name, EARLY_BATCHES) if is_stream(name) else fit(estimator, name)


def plain(value):
    """What JSON can hold of an array, a table or a dict."""
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, pd.DataFrame):  # NaN would not equal itself
        return value.astype(object).where(value.notna(), None).to_numpy().tolist()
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
    for name in LATER_FITTED.split():
        if hasattr(selector, name):
            found[name] = plain(getattr(selector, name))
    if hasattr(getattr(estimator, "estimator_", None), "weights_"):
        found["training weights"] = plain(estimator.estimator_.weights_)
    for name in ("sample_indices_", "classes_", "scores_", "n_features_in_"):
        if hasattr(estimator, name):
            found[f"outer {name}"] = plain(getattr(estimator, name))
    return found


def outputs(estimator, name):
    X, y, _ = inputs(name)
    if isinstance(X, pd.DataFrame):
        X = new = table(name, 12, new=True)
    else:
        # A cosine kernel fitted on signed data must stay shifted for rows that have no sign.
        new = X if name == "rows" else abs(X[:4])
    if is_large(name):
        X = X[:50]
    arguments = {"transform": [new], "predict": [X], "score": [X, y], "get_weights": [X]}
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
        "limits": [list(limit) if isinstance(limit, tuple) else limit for limit in display.limits],
    }
