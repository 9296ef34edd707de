"""What a seeded fit consists of, and the draws that those of both releases make."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

Settings = dict[str, Any]


class Case(NamedTuple):
    X: Any
    params: Settings  # of the selector
    keywords: Settings  # of `fit`
    working_memory: float
    data: str  # X and the labels, in words
    route: str = "fit"  # or "partial_fit" or "dask"
    n_parts: int = 1  # batches or partitions

    def __str__(self) -> str:
        params = {key: getattr(value, "__name__", value) for key, value in self.params.items()}
        memory = f"working_memory={self.working_memory:.3g}"
        route = self.route + f" in {self.n_parts} parts" * (self.n_parts > 1)
        return f"{self.data}; {memory}; {route} takes {list(self.keywords)}; {params}"


def any_of(rng: Generator, options: Sequence[Any]) -> Any:
    return options[rng.integers(len(options))]


def points(rng: Generator, n: int, d: int, kind: str, signed: bool, layout: str) -> np.ndarray:
    X = 1.5 * rng.normal(size=(8, d))[rng.integers(8, size=n)] + rng.normal(size=(n, d))
    if layout == "sparse":
        X *= rng.random((n, d)) < np.linspace(0.8, 0.01, d) ** 2
    if kind == "ties":
        X = np.round(X / 2)
    if kind == "duplicates":
        X = X[rng.integers(n // 3, size=n)]
    return X if signed else np.abs(X)


def stored_as(X: np.ndarray, layout: str, dtype: str) -> Any:
    return sparse.csr_matrix(X, dtype=dtype) if layout == "sparse" else X.astype(dtype)
