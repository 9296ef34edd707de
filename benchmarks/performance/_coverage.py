"""Facility location over all rows: our fit, and any picks' value by scikit-learn's formulas."""

import argparse
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics import pairwise_distances_argmin_min

from sksubmod import SubmodularSelector

DATA = ["pca", "table", "pixels", "text"]
MAX_SECONDS = 900


def add_data_option(parser: argparse.ArgumentParser, default: list[str]) -> None:
    parser.add_argument(
        "--data",
        dest="names",
        nargs="+",
        choices=[*DATA, "embeddings"],
        default=default,
        help=f"default: {' '.join(default)}",
    )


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
