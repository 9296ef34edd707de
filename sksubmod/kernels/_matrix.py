"""A formula as objectives read it: against the reference rows, with what is worth keeping."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config

from sksubmod._utils.linalg import segment_sums
from sksubmod._utils.messages import quoted
from sksubmod._utils.progress import progress
from sksubmod._utils.threads import map_rows, run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.kernels._formula import TILE, Entries, Formula

_STRIP_ENTRIES = 2**20  # about so many are computed at once
_MAX_KEPT_BYTES = 2**26
_TILES_PER_TASK = 4
_MAX_TASKS_AT_ONCE = 512  # bounds the memory of the partial sums that wait to be added

# Turns a tile into the form in which an objective stores it.
Encoder = Callable[[Floats], np.ndarray]


class Kernel(ABC):
    """An n × n matrix of non-negative similarities that is read in blocks.

    Entry (i, j) is how well row i stands for row j. Get one from :func:`make_kernel`.

    Attributes
    ----------
    n : int
        The number of rows.
    """

    n: int

    @abstractmethod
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

    @abstractmethod
    def row_sums(self, rows: ArrayLike) -> Floats:
        """Return Σ_j s_ij for each of `rows`; an estimate if reference rows are sampled.

        In a fit with `sample_weight`, each term is multiplied by the weight of row j.

        Parameters
        ----------
        rows : array-like of int
            Row numbers of the data.

        Returns
        -------
        ndarray of shape (len(rows),)
        """


class Reference(NamedTuple):
    """The rows that sums over j run over. Each counts `scale` times its weight."""

    rows: Indices  # sorted
    scale: float = 1.0
    weights: Floats | None = None  # above 0 and at most 1; None if all are equal
    sampled: bool = False

    @classmethod
    def of(cls, rows: Indices, total: float, weights: Floats | None, sampled: bool) -> "Reference":
        """Return `rows`, standing in proportion to any `weights` for a whole of weight `total`."""
        if weights is None or np.ptp(weights) == 0:
            return cls(rows, total / len(rows), None, sampled)
        weights = weights / weights.max()
        return cls(rows, total / float(weights.sum()), weights, sampled)

    def within(self, numbers: Indices) -> "Reference":
        """Return the same, for a part of the data that has the rows with these sorted numbers."""
        return self._replace(rows=np.searchsorted(numbers, self.rows))

    def without(self, dropped: Mask) -> "Reference":
        """Return the same, less some rows whose terms are known to be 0, unless none is left."""
        kept = ~dropped[self.rows]
        if not kept.any():
            return self
        weights = None if self.weights is None else self.weights[kept]
        return self._replace(rows=self.rows[kept], weights=weights)

    def spread_over(self, n: int) -> Floats:
        """Return how many rows of the data each of n rows stands for."""
        weights = np.zeros(n)
        weights[self.rows] = self.scale
        if self.weights is not None:
            weights[self.rows] = self.scale * self.weights
        return weights


class _KeptStrips(NamedTuple):
    """The strips of some rows, in memory."""

    slots: Indices  # for each row of the data, its position in `strips`, or -1
    strips: Floats

    def has(self, rows: Indices) -> bool:
        """Return whether all of `rows` are here."""
        return bool(self.slots[rows].min(initial=0) >= 0)


class KernelMatrix(Kernel):
    """The contract between kernels and objectives.

    A *strip* is the block of some rows against all the reference rows.

    Attributes
    ----------
    width, weights : the number of reference rows, and their weights in the formula's type.
    strip_rows : the number of rows to ask for in one strip.
    sums : each row's weighted sum over the reference rows once it is known, and NaN before.
    cache_bytes : what an objective may spend on caches.
    square_caches : whether any of those may hold an entry for each pair of rows.
    """

    def __init__(
        self, formula: Formula, reference: Reference | None = None, *, square_caches: bool = True
    ) -> None:
        if reference is None:
            reference = Reference(np.arange(formula.n))
        self.n = formula.n
        self.formula = formula
        self.reference = reference
        self.width = len(reference.rows)
        weights = np.ones(self.width) if reference.weights is None else reference.weights
        self.weights = weights.astype(formula.dtype)
        self.sums = np.full(self.n, np.nan)

        # Enough rows for a fast product, and few enough to bound the memory.
        self.strip_rows = min(max(_STRIP_ENTRIES // self.width, 32), 256)
        # Read here, because the setting does not reach other threads and processes.
        self.cache_bytes = int(get_config()["working_memory"] * 2**20)
        self.square_caches = square_caches
        self._operand: Any = None
        self._kept: _KeptStrips | None = None

        # The most that one row of the data, of a usual weight, adds to a sum. A sampled row's
        # scale is left out, because it stands for many rows.
        usual_weight = 1.0 if reference.weights is None else float(np.median(weights))
        self._largest_term = formula.largest * usual_weight
        if not reference.sampled:
            self._largest_term *= reference.scale

    @property
    def operand(self) -> Any:
        """The reference rows, ready for the formula's `block`."""
        if self._operand is None:
            self._operand = self.formula.operand(self.reference.rows)
        return self._operand

    def block(self, rows: ArrayLike, columns: ArrayLike) -> Floats:
        rows = _as_rows(rows)
        columns = _as_rows(columns)
        if not len(rows) or not len(columns):
            return np.zeros((len(rows), len(columns)), self.formula.dtype)
        return self.formula.block(rows, self.formula.operand(columns))

    def row_sums(self, rows: ArrayLike) -> Floats:
        rows = _as_rows(rows)
        missing = rows[np.isnan(self.sums[rows])]
        if not len(missing):
            return self.sums[rows]

        # Stored entries and inner products can be summed without computing any tile.
        if self.formula.stored or self.formula.factors is not None:
            weights = self.weights.astype(np.float64)
            with progress("Kernel", 1) as tick:
                sums = self.formula.times(missing, self.reference.rows, weights)
                tick()
            self.sums[missing] = self.reference.scale * sums
        else:
            self.sweep(missing)
        return self.sums[rows]

    def sweep(
        self, rows: Indices, out: np.ndarray | None = None, encode: Encoder = np.asarray
    ) -> Indices:
        """Work out the sums of `rows`, and write their encoded strips into any `out`.

        Return, for each column of `out`, the position of its row among the reference rows.
        """
        order = _column_order(self.formula, rows, self.reference.rows)
        columns = self.reference.rows[order]
        sums = _sweep(self.formula, rows, columns, self.weights[order], out, encode)
        self.sums[rows] = self.reference.scale * sums
        return order

    def strip(self, rows: Indices) -> Floats:
        """Return a new array with the strip of `rows`."""
        kept = self._kept  # read once, because another thread may replace it
        if kept is not None:
            slots = kept.slots[rows]
            if slots.min(initial=0) >= 0:
                return kept.strips.take(slots, axis=0)
        return self.formula.block(rows, self.operand)

    def above(self, rows: Indices, floor: Floats) -> Entries:
        """Return the entries of a strip that exceed their column's floor."""
        if self._kept is None or not self._kept.has(rows):
            return self.formula.above(rows, self.operand, floor)
        strip = self.strip(rows)
        return Entries.of(strip, strip > floor)

    def add_up(self, entries: Entries, terms: Floats) -> Floats:
        """Return each row's weighted sum of `terms`, which has one number per entry."""
        if self.reference.weights is not None:
            terms = terms * self.weights.take(entries.columns)
        return self.reference.scale * segment_sums(terms, entries.offsets)

    def excess(self, rows: Indices, levels: Floats) -> Floats:
        """Return each row's weighted sum of max(s_ij − levels_j, 0)."""

        def work(chunk: Indices) -> Floats:
            entries = self.above(chunk, levels)
            return self.add_up(entries, entries.values - levels.take(entries.columns))

        return map_rows(work, rows, self.strip_rows)

    def keep(self, rows: Indices) -> bool:
        """Get ready for many strips of `rows`. Return whether those are now kept in memory."""
        formula = self.formula
        operand = self.operand  # made now in any case, for workers to share
        if self._kept is not None and self._kept.has(rows):
            return True

        n_bytes = len(rows) * self.width * formula.dtype.itemsize
        fits = self.square_caches and n_bytes <= min(_MAX_KEPT_BYTES, self.cache_bytes)
        if formula.stored or not fits:
            return False
        # Rows with known sums belong to a larger set, which other runs may be reading.
        if not np.isnan(self.sums[rows]).any():
            return False

        rows = np.sort(rows)
        slots = np.full(self.n, -1)
        slots[rows] = np.arange(len(rows))
        strips = np.empty((len(rows), self.width), formula.dtype)

        def fill_and_sum(chunk: Indices) -> Floats:
            strip = formula.block(chunk, operand)
            strips[slots[chunk]] = strip
            return self.reference.scale * (strip @ self.weights).astype(np.float64)

        # If the strips make up a square, a sweep can use its symmetry.
        if np.array_equal(rows, self.reference.rows):
            self.sweep(rows, strips)
        else:
            self.sums[rows] = map_rows(fill_and_sum, rows, self.strip_rows, "Kernel")
        self._kept = _KeptStrips(slots, strips)
        return True

    def noise(self, row: int, total: float) -> float:
        """Return the rounding error to allow in a sum of about `total`, of one row's entries."""
        entry_error = self.formula.entry_error

        # Even a sum near 0 can be off by the errors of two entries that nearly cancel.
        absolute = 2 * entry_error * min(self._largest_term, self.sums.item(row))
        # The entries' errors mostly cancel in a sum, but those of duplicate rows add up.
        relative = max(self.formula.sum_error, entry_error / 4)
        return absolute + relative * abs(total)


def _as_rows(rows: ArrayLike) -> Indices:
    given = np.asarray(rows)
    if given.ndim != 1 or (given.size and given.dtype.kind not in "iu"):
        raise ValueError(f"A kernel takes a 1-D sequence of row numbers, got {quoted(rows)}.")
    return given.astype(np.intp, copy=False)


def _column_order(formula: Formula, rows: Indices, reference: Indices) -> Indices:
    """Return the positions in `reference`, with `rows` first if `_sweep` can then use symmetry."""
    if formula.symmetric and len(reference) == formula.n:
        is_other = np.ones(formula.n, dtype=bool)
        is_other[rows] = False
        others = np.flatnonzero(is_other)
        if len(rows) + len(others) == formula.n:  # no row comes twice
            return np.concatenate([rows, others])
    return np.arange(len(reference))


class _Task(NamedTuple):
    """A few tiles, one above the other, which share the operand of their columns."""

    row_spans: list[slice]
    column_span: slice


def _sweep(
    formula: Formula,
    rows: Indices,
    columns: Indices,
    weights: Floats,
    out: np.ndarray | None,
    encode: Encoder,
) -> Floats:
    """Return the block (rows, columns) times `weights`. With `out`, also write it there, encoded.

    The block is computed tile by tile. If `rows` come first among the columns of a symmetric
    formula, it starts with a symmetric square. Each tile above that square's diagonal then also
    serves, transposed, for the one below.
    """
    starts_with_square = formula.symmetric and np.array_equal(rows, columns[: len(rows)])
    n_square = len(rows) if starts_with_square else 0
    tasks = _plan_tasks(len(rows), len(columns), n_square)

    def work(task: _Task) -> list[tuple[slice, Floats]]:
        """Return the tiles' parts of the sums, each with the span of rows that it belongs to."""
        column_span = task.column_span
        operand = formula.operand(columns[column_span])
        partial_sums: list[tuple[slice, Floats]] = []
        for row_span in task.row_spans:
            tile = formula.block(rows[row_span], operand)
            above_diagonal = column_span.start < n_square and row_span != column_span
            partial_sums.append((row_span, tile @ weights[column_span]))
            if above_diagonal:
                partial_sums.append((column_span, weights[row_span] @ tile))
            if out is not None:
                encoded = encode(tile)
                out[row_span, column_span] = encoded
                if above_diagonal:
                    out[column_span, row_span] = encoded.T
        tick()
        return partial_sums

    # The parts are added in the order of the tasks, so that threads cannot change the rounding.
    sums = np.zeros(len(rows))
    with progress("Kernel", len(tasks)) as tick:
        for batch in slices(len(tasks), _MAX_TASKS_AT_ONCE):
            for partial_sums in run_tasks(work, tasks[batch]):
                for span, partial_sum in partial_sums:
                    sums[span] += partial_sum
    return sums


def _plan_tasks(n_rows: int, n_columns: int, n_square: int) -> list[_Task]:
    """Return tasks for a block's tiles, less those below the diagonal of its leading square."""
    # Tiles on the diagonal are computed whole. With few rows, smaller ones waste less.
    side = TILE if n_rows > 8 * TILE else TILE // 2
    row_spans = slices(n_rows, side)

    # A column of tiles goes down to the diagonal within the square, and all the way beside it.
    tile_columns = []
    for position, column_span in enumerate(slices(n_square, side)):
        tile_columns.append(_Task(row_spans[: position + 1], column_span))
    for start in range(n_square, n_columns, side):
        tile_columns.append(_Task(row_spans, slice(start, start + side)))

    # Cut each into tasks. The short columns come last, so that the threads end together.
    return [
        _Task(spans[part], column_span)
        for spans, column_span in reversed(tile_columns)
        for part in slices(len(spans), _TILES_PER_TASK)
    ]
