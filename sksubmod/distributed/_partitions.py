"""A Dask collection as blocks of whole rows, which must be the same each time they are computed."""

from collections.abc import Callable, Sequence
from itertools import accumulate, chain, pairwise
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from sksubmod._input.alignment import PERSIST, check_beside_dask, index_of, refuse_stringified
from sksubmod._input.containers import (
    fingerprint,
    frame_of,
    is_series,
    n_rows,
    series_of,
    take_rows,
)
from sksubmod._input.joining import join_rows
from sksubmod._input.matrices import check_matrix
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._utils.messages import import_extra
from sksubmod._utils.progress import progress
from sksubmod._utils.threads import hold_blas
from sksubmod._utils.types import Indices, Matrix

dask = import_extra("dask", "dask")
_array = import_extra("dask.array", "dask")


_SKIPPED = object()  # as a block's argument, it spares computing that block


class Sample(NamedTuple):
    """Some rows of the data as they came, with their row numbers in the whole."""

    numbers: Indices
    X: Any

    @classmethod
    def merge(cls, samples: Sequence["Sample"]) -> "Sample":
        """The rows of all samples, each once and in the order of the whole."""
        numbers, first = np.unique(np.concatenate([s.numbers for s in samples]), return_index=True)
        return cls(numbers, take_rows(join_rows([sample.X for sample in samples]), first))

    def read(self, reading: Reading) -> Matrix:
        """Their features."""
        return reading.matrix(Table(self.X))

    def take(self, positions: Indices) -> "Sample":
        """Some of these rows."""
        return Sample(self.numbers[positions], take_rows(self.X, positions))


class Partitions:
    """The non-empty blocks of X. `starts` has the row number at which each starts, and then n.

    With `numeric`, the blocks of an array are checked and read as floats. `keywords` holds those
    that were `given`, in memory and in the order of the blocks.
    """

    def __init__(self, X: Any, given: dict[str, Any], *, numeric: bool) -> None:
        lazy = {name: value for name, value in given.items() if dask.is_dask_collection(value)}
        if is_table := nw.dependencies.is_dask_dataframe(X):
            refuse_stringified(X)
        elif isinstance(X, _array.Array) and X.ndim == 2:
            X = X.rechunk({1: -1}) if X.numblocks[1] > 1 else X
        else:
            raise TypeError(
                f"X must be a 2-D Dask array or a Dask DataFrame, got {type(X).__name__}. For data "
                "in memory call selector.fit(X)."
            )
        # Optimised one by one, collections from one table can come out in different orders. As
        # they stand they share its tasks, so each block of X comes with its own labels.
        blocks = list(np.ravel(X.to_delayed(optimize_graph=not lazy)))
        pieces = {name: _blocks(value) for name, value in lazy.items()}
        looks: Any = [(size, None, None) for size in X.chunks[0]] if not is_table else ()
        if is_table or lazy or np.isnan(X.shape[0]):
            indexed = any(index_of(value) is not None for value in given.values())
            looks, pieces = dask.compute([dask.delayed(_look)(b, indexed) for b in blocks], pieces)
        sizes = [int(look[0]) for look in looks]
        if not min(shape := (sum(sizes), len(X.columns) if is_table else X.shape[1])):
            raise ValueError(f"X is empty: its shape is {shape}.")
        self._blocks = [block for block, size in zip(blocks, sizes, strict=True) if size]
        self.starts = [0, *accumulate(size for size in sizes if size)]
        self._numeric = numeric and not is_table
        marks = [mark for size, mark, _ in looks if size]
        self._prints = {i: mark for i, mark in enumerate(marks) if mark is not None and is_table}

        paired = [name for name, own in pieces.items() if list(map(n_rows, own)) == sizes]
        apart = {k: v for k, v in given.items() if k not in paired and v is not None}
        index = (
            looks[0][2]
            if looks[0][2] is None
            else looks[0][2].append([each[2] for each in looks[1:]])
        )
        check_beside_dask(X, index, {k: v for k, v in apart.items() if not np.isscalar(v)})
        self.keywords = {**given, **{name: _joined(own) for name, own in pieces.items()}}

    def __len__(self) -> int:
        return len(self._blocks)

    def cut(self, numbers: Indices) -> list[Indices]:
        """Sorted row numbers, as positions in each block."""
        pieces = np.split(numbers, np.searchsorted(numbers, self.starts[1:-1]))
        return [piece - start for piece, start in zip(pieces, self.starts, strict=False)]

    def split(self, values: np.ndarray | None) -> list[Any]:
        """One entry per row, or None, as a piece for each block."""
        return [None] * len(self) if values is None else np.split(values, self.starts[1:-1])

    def map(
        self,
        label: str,
        function: Callable[..., Any],
        arguments: Sequence[Any],
        common: Any = None,
        then: Callable[[list[Any]], list[Any]] = list,
    ) -> list[Any]:
        """Compute `function(sample, arguments[i], common)` for each block i, and `then` on those.

        `then` gets and gives Dask's delayed values, so what it takes need never be gathered.
        """
        shared = constant(common)  # one task holds what all blocks need, so that it is sent once
        spans = list(pairwise(self.starts))
        due = [i for i, own in enumerate(arguments) if own is not _SKIPPED]
        visits = [
            dask.delayed(_visit, nout=2)(
                self._blocks[i], spans[i], self._numeric, function, constant(arguments[i]), shared
            )
            for i in due
        ]
        with progress(label, 1) as tick:
            prints, outputs = dask.compute([v[0] for v in visits], then([v[1] for v in visits]))
            tick()
        if any(
            self._prints.setdefault(i, mark) != mark for i, mark in zip(due, prints, strict=True)
        ):
            raise ValueError(f"The rows of X differ each time that it is computed, {PERSIST}")
        return list(outputs)

    def gather(self, numbers: Indices) -> Sample:
        """Fetch the rows with these sorted numbers."""
        pieces = [own if len(own) else _SKIPPED for own in self.cut(numbers)]
        return Sample.merge(self.map("Rows", _take, pieces))


def _blocks(collection: Any) -> list[Any]:
    if not hasattr(collection, "to_delayed"):
        return [collection]
    if isinstance(collection, _array.Array) and collection.numblocks[1:] > (1,):
        collection = collection.rechunk({1: -1})
    return list(np.ravel(collection.to_delayed(optimize_graph=False)))


def _look(block: Any, indexed: bool) -> tuple[int, int | None, Any]:
    """A block's length, its checksum, and any index that is asked for."""
    n = block.shape[0]
    return n, fingerprint(block) if n else None, index_of(block) if indexed else None


def _joined(pieces: list[Any]) -> Any:
    if is_series(pieces[0]):
        return series_of(join_rows(list(map(frame_of, pieces))))[0]
    if isinstance(pieces[0], list):
        return list(chain.from_iterable(pieces))
    return np.concatenate(pieces) if np.ndim(pieces[0]) == 1 else join_rows(pieces)


def constant(value: Any) -> Any:
    """`value` as a task, which Dask does not look into."""
    return dask.delayed(_Box(value), traverse=False).value


class _Box:
    def __init__(self, value: Any) -> None:
        self.value = value


def _take(block: Sample, positions: Indices, _: None) -> Sample:
    return block.take(positions)


def _visit(
    X: Any,
    span: tuple[int, int],
    numeric: bool,
    function: Callable[..., Any],
    own: Any,
    common: Any,
) -> tuple[int, Any]:
    if X.shape[0] != span[1] - span[0]:
        raise ValueError(f"The partitions of X change in length when it is computed, {PERSIST}")
    try:
        X = check_matrix(X) if numeric else X
        with hold_blas(), np.errstate(under="ignore"):
            return fingerprint(X), function(Sample(np.arange(*span), X), own, common)
    except ValueError as error:
        raise ValueError(
            f"Counting from row {span[0]}, where a partition starts: {error}"
        ) from error
