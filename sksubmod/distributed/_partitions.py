"""A Dask collection as blocks of whole rows, which must be the same each time they are computed."""

from collections.abc import Callable, Sequence
from itertools import accumulate, chain
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from sksubmod._input.alignment import PERSIST, check_beside_dask, index_of, refuse_stringified
from sksubmod._input.containers import (
    fingerprint,
    frame_of,
    is_series,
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
        """Return the rows of all samples, each once and in the order of the whole."""
        all_numbers = np.concatenate([sample.numbers for sample in samples])
        all_rows = join_rows([sample.X for sample in samples])
        numbers, first = np.unique(all_numbers, return_index=True)
        return cls(numbers, take_rows(all_rows, first))

    def read(self, reading: Reading) -> Matrix:
        """Return the features of these rows."""
        return reading.matrix(Table(self.X))

    def take(self, positions: Indices) -> "Sample":
        """Return some of these rows."""
        return Sample(self.numbers[positions], take_rows(self.X, positions))


class _Summary(NamedTuple):
    """What is known of one block before any work is done on it."""

    n_rows: int
    checksum: int | None = None  # of a table's block
    row_index: Any = None  # of a table's block, if it was asked for


class Partitions:
    """The non-empty blocks of X. `starts` has the row number at which each starts, and then n.

    With `numeric`, the blocks of an array are checked and read as floats. `keywords` holds those
    that were `given`, in memory and in the order of the blocks.
    """

    def __init__(self, X: Any, given: dict[str, Any], *, numeric: bool) -> None:
        X = _in_whole_rows(X)
        is_table = nw.dependencies.is_dask_dataframe(X)
        self._numeric = numeric and not is_table

        # Optimised one by one, collections from one table can come out in different orders. As
        # they stand they share its tasks, so X and its keywords come out in the same one.
        lazy = {name: value for name, value in given.items() if dask.is_dask_collection(value)}
        blocks = list(np.ravel(X.to_delayed(optimize_graph=not lazy)))
        pieces = {name: _delayed_pieces(value) for name, value in lazy.items()}

        # One pass measures the blocks and brings the keywords into memory. An array that knows
        # its chunks, with no keyword in Dask, needs none.
        if is_table or lazy or np.isnan(X.shape[0]):
            with_index = any(hasattr(value, "loc") for value in given.values())
            tasks = [dask.delayed(_summarise)(block, with_index) for block in blocks]
            summaries, pieces = dask.compute(tasks, pieces)
        else:
            summaries = [_Summary(int(size)) for size in X.chunks[0]]
        self.keywords = given | {name: _joined(own) for name, own in pieces.items()}

        n = sum(summary.n_rows for summary in summaries)
        shape = (n, len(X.columns) if is_table else X.shape[1])
        if 0 in shape:
            raise ValueError(f"X is empty: its shape is {shape}.")

        X_index = _whole_index(summaries)
        for name, value in given.items():
            if value is not None and not np.isscalar(value):
                check_beside_dask(X, X_index, name, value, index_of(self.keywords[name]))

        # From here on, only the blocks that have rows count.
        filled = [at for at, summary in enumerate(summaries) if summary.n_rows]
        self._blocks = [blocks[at] for at in filled]
        self.starts = [0, *accumulate(summaries[at].n_rows for at in filled)]
        self._checksums = [summaries[at].checksum for at in filled]

    def __len__(self) -> int:
        return len(self._blocks)

    def cut(self, numbers: Indices) -> list[Indices]:
        """Return, for each block, the positions in it of those sorted row numbers that it has."""
        pieces = np.split(numbers, np.searchsorted(numbers, self.starts[1:-1]))
        return [piece - start for piece, start in zip(pieces, self.starts[:-1], strict=True)]

    def split(self, values: np.ndarray | None) -> list[Any]:
        """Return each block's part of `values`, which has one entry per row or is None."""
        if values is None:
            return [None] * len(self)
        return np.split(values, self.starts[1:-1])

    def map(
        self,
        label: str,
        function: Callable[..., Any],
        arguments: Sequence[Any],
        common: Any = None,
        then: Callable[[list[Any]], list[Any]] = list,
    ) -> list[Any]:
        """Return `then` of the list of `function(sample, arguments[i], common)` for the blocks i.

        `then` gets and gives Dask's delayed values, so what it takes need never be gathered.
        `label` names the progress bar.
        """
        shared = constant(common)  # one task holds what all blocks need, so that it is sent once
        visit = dask.delayed(_visit, nout=2)
        checksums = {}
        outputs = []
        for at, argument in enumerate(arguments):
            if argument is _SKIPPED:
                continue
            span = (self.starts[at], self.starts[at + 1])
            checksum, output = visit(
                self._blocks[at], span, self._numeric, function, constant(argument), shared
            )
            checksums[at] = checksum
            outputs.append(output)

        with progress(label, 1) as tick:
            checksums, outputs = dask.compute(checksums, then(outputs))
            tick()
        for at, checksum in checksums.items():
            self._check_unchanged(at, checksum)
        return list(outputs)

    def _check_unchanged(self, at: int, checksum: int) -> None:
        """Refuse a block whose checksum is not the one that it had when it was first computed."""
        if self._checksums[at] is None:
            self._checksums[at] = checksum
        elif self._checksums[at] != checksum:
            raise ValueError(f"The rows of X differ each time that it is computed, {PERSIST}")

    def gather(self, numbers: Indices) -> Sample:
        """Return the rows with these sorted numbers."""
        pieces = [own if len(own) else _SKIPPED for own in self.cut(numbers)]
        return Sample.merge(self.map("Rows", _take, pieces))


def _in_whole_rows(X: Any) -> Any:
    """Return X, checked to be a Dask table or 2-D array, with all its columns in each block."""
    if nw.dependencies.is_dask_dataframe(X):
        refuse_stringified(X)
        return X
    if dask.is_dask_collection(X) and hasattr(X, "to_frame"):
        raise TypeError(
            "X must be a 2-D Dask array or a Dask DataFrame, got a Series. Pass X.to_frame(). If "
            "it holds texts, set kernel='cosine' and column_kinds={0: 'text'}."
        )
    if not isinstance(X, _array.Array) or X.ndim != 2:
        raise TypeError(
            f"X must be a 2-D Dask array or a Dask DataFrame, got {type(X).__name__}. For data "
            "in memory call selector.fit(X)."
        )
    return X.rechunk({1: -1}) if X.numblocks[1] > 1 else X


def _delayed_pieces(collection: Any) -> list[Any]:
    """Return a keyword's Dask collection as delayed pieces of whole rows."""
    if not hasattr(collection, "to_delayed"):
        return [collection]
    if isinstance(collection, _array.Array) and collection.numblocks[1:] > (1,):
        collection = collection.rechunk({1: -1})
    return list(np.ravel(collection.to_delayed(optimize_graph=False)))


def _summarise(block: Any, with_index: bool) -> _Summary:
    n = int(block.shape[0])
    index = index_of(block)
    # An array gets its checksum on the first visit, because it may be converted to floats there.
    if index is None:
        return _Summary(n)
    checksum = fingerprint(block) if n else None
    return _Summary(n, checksum, index if with_index else None)


def _whole_index(summaries: Sequence[_Summary]) -> Any:
    """Return the index of all the blocks together, or None if they came without."""
    first, *others = (summary.row_index for summary in summaries)
    return None if first is None else first.append(others)


def _joined(pieces: list[Any]) -> Any:
    """Return the computed pieces of a keyword as one Series, list, array or table."""
    if is_series(pieces[0]):
        return series_of(join_rows(list(map(frame_of, pieces))))[0]
    if isinstance(pieces[0], list):
        return list(chain.from_iterable(pieces))
    return np.concatenate(pieces) if np.ndim(pieces[0]) == 1 else join_rows(pieces)


def constant(value: Any) -> Any:
    """Return `value` as a task, which Dask does not look into."""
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
    """Return the checksum of the block X, and what `function` makes of it. Runs on a worker."""
    start, stop = span
    if X.shape[0] != stop - start:
        raise ValueError(f"The partitions of X change in length when it is computed, {PERSIST}")
    try:
        if numeric:
            X = check_matrix(X)
        with hold_blas(), np.errstate(under="ignore"):
            return fingerprint(X), function(Sample(np.arange(start, stop), X), own, common)
    except ValueError as error:
        raise ValueError(f"Counting from row {start}, where a partition starts: {error}") from error
