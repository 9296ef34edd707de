"""What every kernel offers, built on one hook that computes a block."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config

from sksubmod._threads import map_rows, slices
from sksubmod._typing import Floats, Indices, Mask
from sksubmod.kernels._pair_sums import EagerPairSums, PairSums
from sksubmod.kernels._sketch import Sketch
from sksubmod.kernels._sweep import TILE, Sweep

_STRIP_ENTRIES = 2**20
_MOST_KEPT_BYTES = 2**26
_MOST_EAGER_ROWS = 4096
_MOST_NARROWED_ROWS = 16


class Entries(NamedTuple):
    """Some entries of some rows, laid out as in a CSR matrix."""

    offsets: Indices
    columns: Indices
    values: Floats

    @classmethod
    def of(cls, strip: Floats, chosen: Mask) -> "Entries":
        """The chosen entries of a dense strip."""
        flat = np.flatnonzero(chosen)
        starts = np.arange(len(strip) + 1) * strip.shape[1]
        offsets = np.searchsorted(flat, starts)
        values = strip.ravel().take(flat, mode="clip")
        flat -= flat // strip.shape[1] * strip.shape[1]  # twice as fast as %
        return cls(offsets, flat, values)

    def where(self, chosen: Mask) -> "Entries":
        """The chosen ones of these entries."""
        kept = np.flatnonzero(chosen)
        offsets = np.searchsorted(kept, self.offsets)
        return Entries(offsets, self.columns.take(kept), self.values.take(kept))


class Kernel(ABC):
    """An n × n matrix of non-negative similarities that is read in blocks.

    Entry (i, j) is how well row i stands for row j. Get one from :func:`make_kernel`.

    Attributes
    ----------
    n : int
        The number of rows.
    """

    # Facts that hold by construction.
    _mirrored = True  # s_ij = s_ji
    _positive_definite = True
    _largest = np.inf  # no entry is greater
    _dense = True  # a strip costs as much as its width
    _entry_cost = 1000  # about this many multiplications make one entry

    def __init__(self, n: int, dtype: Any) -> None:
        self.n = n
        self._dtype = np.dtype(dtype)
        # Relative rounding errors: of a sum of entries, and of one entry.
        self._sum_error = 4 * max(float(np.finfo(dtype).eps), 1e-13)
        self._entry_error = self._sum_error
        # Read here, because the setting does not reach other threads and processes.
        self._cache_bytes = int(get_config()["working_memory"] * 2**20)
        # Sums over j run over the reference rows, each of which counts `_weight` times.
        self._reference = np.arange(n)
        self._weight = 1.0
        self._sampled = False
        self._sums = np.full(n, np.nan)
        self._kept: Floats | None = None
        self._sketch: Sketch | None = None
        self._is_kept = np.zeros(n, dtype=bool)

    @abstractmethod
    def _operand(self, columns: Indices) -> Any:
        """Get some columns ready for `_compute`."""

    @abstractmethod
    def _compute(self, rows: Indices, operand: Any) -> Floats:
        """Return a new dense block."""

    def block(self, rows: ArrayLike, columns: ArrayLike) -> Floats:
        """Return the similarities of some rows to some others.

        Parameters
        ----------
        rows, columns : array-like of int
            Row numbers of the data.

        Returns
        -------
        ndarray of shape (len(rows), len(columns))
        """
        rows, columns = _as_rows(rows), _as_rows(columns)
        if not (len(rows) and len(columns)):
            return np.zeros((len(rows), len(columns)), self._dtype)
        return self._compute(rows, self._operand(columns))

    def row_sums(self, rows: ArrayLike) -> Floats:
        """Return Σ_j s_ij for each of `rows`; an estimate if reference rows are sampled.

        Parameters
        ----------
        rows : array-like of int
            Row numbers of the data.

        Returns
        -------
        ndarray of shape (len(rows),)
        """
        rows = _as_rows(rows)
        missing = rows[np.isnan(self._sums[rows])]
        if len(missing):
            self._sums[missing] = self._weight * self._sum_rows(missing)
        return self._sums[rows]

    def _sample(self, reference: Indices, n_total: int) -> None:
        """Let `reference` stand for `n_total` rows. Call this before any other method."""
        self._reference = reference
        self._weight = n_total / len(reference)
        self._sampled = len(reference) < n_total

    def _in_float64(self) -> "Kernel":
        """The same kernel with less rounding, if that is to be had and matters."""
        return self

    def _noise(self, row: int, total: float) -> float:
        """The rounding error to allow in a sum of about `total`, made of one row's entries."""
        row_sum = self._sums.item(row)
        # The entries' errors mostly cancel in a sum, but those of duplicate rows add up.
        relative = max(self._sum_error, self._entry_error / 4)
        return 2 * self._entry_error * min(self._largest, row_sum) + relative * abs(total)

    # Strips: some rows against all reference rows.

    @cached_property
    def _reference_operand(self) -> Any:
        return self._operand(self._reference)

    @cached_property
    def _strip_rows(self) -> int:
        """Rows per strip: enough for a fast product, few enough to bound the memory."""
        return int(np.clip(_STRIP_ENTRIES // len(self._reference), 32, 256))

    def _strip(self, rows: Indices) -> Floats:
        if self._kept is not None and self._is_kept[rows].all():
            return self._kept.take(rows, axis=0)
        return self._compute(rows, self._reference_operand)

    def _above(self, rows: Indices, floor: Floats) -> Entries:
        """The entries of a strip that exceed their column's floor."""
        sketch = self._sketch
        if sketch is not None and len(rows) <= _MOST_NARROWED_ROWS and sketch.holds(rows):
            # The strip of a few rows costs a reading of all the data, most of it in vain.
            columns = sketch.columns_above(rows, floor)
            if len(columns) < len(floor) / 4:
                block = self.block(self._reference[columns], rows).T  # few to transpose
                entries = Entries.of(block, block > floor[columns])
                return entries._replace(columns=columns[entries.columns])
        return self._sift(rows, floor)

    def _sift(self, rows: Indices, floor: Floats) -> Entries:
        """`_above`, from the whole strip."""
        strip = self._strip(rows)
        return Entries.of(strip, strip > floor)

    def _capped_sums(self, rows: Indices, caps: Floats) -> Floats:
        """Σ_j min(s_ij, caps_j) over the reference rows."""
        open_columns = np.flatnonzero(caps)
        if not len(open_columns):
            return np.zeros(len(rows))
        narrow = self._kept is None and len(open_columns) < len(caps) / 2
        if narrow:
            operand, caps = self._operand(self._reference[open_columns]), caps[open_columns]

        def work(chunk: Indices) -> Floats:
            strip = self._compute(chunk, operand) if narrow else self._strip(chunk)
            return np.minimum(strip, caps, out=strip).sum(axis=1).astype(np.float64)

        return map_rows(work, rows, self._strip_rows)

    def _prepare_strips(self, rows: Indices, *, sketch: bool = False) -> None:
        """Work out the sums of `rows`, and hold on to what the same pass can afford to.

        That is the strips themselves if the whole matrix is small, and otherwise a `sketch`.
        """
        self._reference_operand  # noqa: B018  (made now, for workers to share)
        width = len(self._reference)
        if self.n * width * self._dtype.itemsize <= min(_MOST_KEPT_BYTES, self._cache_bytes):
            self._keep(rows[~self._is_kept[rows]])
        elif sketch and self._sketch is None and self._mirrored and 0 < self._largest < np.inf:
            fresh = np.isnan(self._sums[rows]).any()
            if fresh and len(rows) * width <= self._cache_bytes / 2:
                self._sketch = Sketch(self, rows)
                self._sums[rows] = self._weight * self._sketch.row_sums
                self._cache_bytes -= self._sketch.levels.nbytes
        self.row_sums(rows)

    def _keep(self, rows: Indices) -> None:
        if not len(rows):
            return
        if self._kept is None:
            self._kept = np.empty((self.n, len(self._reference)), self._dtype)
        kept = self._kept

        def work(chunk: Indices) -> Floats:
            strip = kept[chunk] = self._compute(chunk, self._reference_operand)
            return strip.sum(axis=1)

        if len(rows) == self.n:
            self._sums[:] = self._weight * Sweep(self, np.arange(self.n)).sums(kept)
        else:
            self._sums[rows] = self._weight * map_rows(work, rows, self._strip_rows, "Kernel")
        self._is_kept[rows] = True

    # Sums.

    def _sum_rows(self, rows: Indices) -> Floats:
        """Σ_j s_ij over the reference rows."""
        return Sweep(self, rows).sums()

    def _times(self, rows: Indices, columns: Indices, weights: Floats) -> Floats:
        """The block (rows, columns) times a vector."""
        if len(columns) > TILE:
            parts = slices(len(columns), TILE)
            return np.sum([self._times(rows, columns[p], weights[p]) for p in parts], axis=0)
        operand = self._operand(columns)
        step = TILE * min(8, TILE // len(columns))
        return map_rows(lambda chunk: self._compute(chunk, operand) @ weights, rows, step)

    def _transpose_times(self, columns: Indices, rows: Indices, weights: Floats) -> Floats:
        """The transpose of the block (rows, columns) times a vector."""
        if self._mirrored:
            return self._times(columns, rows, weights)

        def work(chunk: Indices) -> Floats:
            operand = self._operand(chunk)
            parts = slices(len(rows), TILE)
            return np.sum([weights[p] @ self._compute(rows[p], operand) for p in parts], axis=0)

        return map_rows(work, columns, TILE)

    def _column_sums(self) -> Floats:
        """Σ_i s_ij for each reference row j, with i too running over the reference rows."""
        reference = self._reference
        if self._mirrored:
            return self.row_sums(reference)
        return self._transpose_times(reference, reference, np.full(len(reference), self._weight))

    def _pair_sums(self, ground: Indices) -> PairSums:
        if self._mirrored and self.n <= _MOST_EAGER_ROWS and not self._sampled:
            return EagerPairSums(self)
        return PairSums(self, ground)

    def _diagonal(self, rows: Indices) -> Floats:
        return map_rows(lambda chunk: self.block(chunk, chunk).diagonal().copy(), rows, 64)

    def _is_symmetric(self) -> bool:
        """Whether s_ij = s_ji up to rounding. This may cost a pass over the matrix."""
        tiles = [np.arange(self.n)[tile] for tile in slices(self.n, TILE)]
        return self._mirrored or all(
            np.allclose(self.block(a, b), self.block(b, a).T, rtol=16 * self._sum_error, atol=0)
            for i, a in enumerate(tiles)
            for b in tiles[i:]
        )


def _as_rows(rows: ArrayLike) -> Indices:
    given = np.asarray(rows)
    if given.ndim != 1 or (given.size and given.dtype.kind not in "iu"):
        raise ValueError(f"A kernel takes a 1-D sequence of row numbers, got {rows!r}.")
    return given.astype(np.intp, copy=False)
