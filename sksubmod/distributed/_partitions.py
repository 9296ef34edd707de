"""A Dask array as blocks of whole rows, which must be the same each time they are computed."""

import zlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._utils.extras import import_extra
from sksubmod._utils.linalg import stack_rows
from sksubmod._utils.matrices import check_matrix
from sksubmod._utils.types import Indices, Matrix

dask = import_extra("dask", "dask")
_array = import_extra("dask.array", "dask")

_PERSIST = (
    "so row numbers, labels and limits would not refer to the same rows. Call df = df.persist() "
    "after the merge, shuffle or random step, and take X and the labels from that df."
)


class Sample(NamedTuple):
    """Some rows of the data, with their row numbers in the whole."""

    numbers: Indices
    X: Matrix

    @classmethod
    def merge(cls, samples: Sequence["Sample"]) -> "Sample":
        """The rows of all samples, each once and in the order of the whole."""
        numbers, first = np.unique(np.concatenate([s.numbers for s in samples]), return_index=True)
        return cls(numbers, stack_rows([sample.X for sample in samples])[first])


class Partitions:
    """The non-empty blocks of X. `starts` has the row number at which each starts, and then n."""

    def __init__(self, X: Any) -> None:
        if not isinstance(X, _array.Array) or X.ndim != 2:
            raise TypeError(
                f"X must be a 2-D Dask array, got {type(X).__name__}. For a Dask DataFrame pass "
                "df.to_dask_array(lengths=True); for data in memory call selector.fit(X)."
            )
        if np.isnan(X.shape).any():
            X = X.copy().compute_chunk_sizes()
        if not X.size:
            raise ValueError(f"X is empty: its shape is {X.shape}.")
        X = X.rechunk({1: -1})
        sizes = np.array(X.chunks[0])
        self._blocks = list(X.to_delayed().ravel()[sizes > 0])
        self.starts: list[int] = [0, *sizes[sizes > 0].cumsum().tolist()]
        self._prints: dict[int, int] = {}

    def map(self, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Return `function(X, start, *arguments[i])` for each block i."""
        tasks = [
            dask.delayed(_visit)(block, start, stop, function, *extra)
            for block, start, stop, extra in zip(
                self._blocks, self.starts[:-1], self.starts[1:], arguments, strict=True
            )
        ]
        prints, outputs = zip(*dask.compute(*tasks), strict=True)
        if any(self._prints.setdefault(i, mark) != mark for i, mark in enumerate(prints)):
            raise ValueError(f"The rows of X differ each time that it is computed, {_PERSIST}")
        return list(outputs)

    def gather(self, numbers: Indices) -> Sample:
        """Fetch the rows with these sorted numbers."""
        pieces = np.split(numbers, np.searchsorted(numbers, self.starts[1:-1]))
        return Sample(numbers, stack_rows(self.map(_take, [(piece,) for piece in pieces])))

    def __len__(self) -> int:
        return len(self._blocks)


def _take(X: Matrix, start: int, numbers: Indices) -> Matrix:
    return X[numbers - start]


def _visit(block: Any, start: int, stop: int, function: Callable[..., Any], *extra: Any) -> Any:
    try:
        X = check_matrix(block)
    except ValueError as error:
        raise ValueError(f"Counting from row {start}, where a partition starts: {error}") from error
    if X.shape[0] != stop - start:
        raise ValueError(f"The partitions of X change in length when it is computed, {_PERSIST}")
    return _fingerprint(X), function(X, start, *extra)


def _fingerprint(X: Matrix) -> int:
    """A checksum of some rows from all over a block."""
    rows = X[:: max(1, X.shape[0] // 2048)]
    values = rows.data if sparse.issparse(rows) else rows
    return zlib.crc32(np.ascontiguousarray(values).tobytes())


def gathered(X: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    """The per-row keywords in the caller's memory, if they are sure to line up with X."""
    given = {name: value for name, value in keywords.items() if value is not None}
    lazy = {name: value for name, value in given.items() if dask.is_dask_collection(value)}
    for name, value in {"X": X, **lazy}.items() if given else ():
        if _is_shuffled(value):
            raise ValueError(
                f"{name} comes from a Dask merge or shuffle, whose rows can come in another order "
                f"each time that it is computed, {_PERSIST}"
            )
    return {**given, **dict(zip(lazy, dask.compute(*lazy.values()), strict=True))}


def _is_shuffled(collection: Any) -> bool:
    """Dask's shuffles on disk and between workers, which wait at a barrier, keep no order."""
    if hasattr(collection, "optimize"):
        collection = collection.optimize(fuse=False)
    names = {str(key[0] if isinstance(key, tuple) else key) for key in collection.__dask_graph__()}
    return any(name.startswith(("barrier-", "shuffle-barrier-")) for name in names)
