"""A formula as objectives read it: against the reference rows, with what is worth keeping."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config

from sksubmod._utils.linalg import segment_sums
from sksubmod._utils.progress import progress
from sksubmod._utils.threads import map_rows, run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.kernels._formula import TILE, Entries, Formula

_STRIP_ENTRIES = 2**20
_MAX_KEPT_BYTES = 2**26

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
        """Let `rows`, in proportion to any `weights`, stand for a whole that weighs `total`."""
        if weights is None or np.ptp(weights) == 0:
            return cls(rows, total / len(rows), None, sampled)
        weights = weights / weights.max()
        return cls(rows, total / float(weights.sum()), weights, sampled)

    def within(self, numbers: Indices) -> "Reference":
        """The same, for a part of the data that has the rows with these sorted numbers."""
        return self._replace(rows=np.searchsorted(numbers, self.rows))

    def without(self, dropped: Mask) -> "Reference":
        """The same, less some rows whose terms are known to be 0, unless that leaves none."""
        kept = ~dropped[self.rows]
        weights = None if self.weights is None else self.weights[kept]
        return self._replace(rows=self.rows[kept], weights=weights) if kept.any() else self

    def spread_over(self, n: int) -> Floats:
        """How many rows of the data each of n rows stands for."""
        weights = np.zeros(n)
        weights[self.rows] = self.scale * (1.0 if self.weights is None else self.weights)
        return weights


class KernelMatrix(Kernel):
    """The contract between kernels and objectives.

    A *strip* is the block of some rows against all reference rows. `sums` holds each row's sum
    once it is known, and NaN before. `cache_bytes` is what an objective may spend on caches, and
    `square_caches` whether any of them may hold an entry for each pair of rows.
    """

    def __init__(
        self, formula: Formula, reference: Reference | None = None, *, square_caches: bool = True
    ) -> None:
        self.n, self.formula = formula.n, formula
        self.reference = reference = reference or Reference(np.arange(formula.n))
        self.width = len(reference.rows)
        weights = np.ones(self.width) if reference.weights is None else reference.weights
        self.weights = weights.astype(formula.dtype)
        # Enough rows for a fast product, and few enough to bound the memory.
        self.strip_rows = min(max(_STRIP_ENTRIES // self.width, 32), 256)
        self.sums = np.full(self.n, np.nan)
        # Read here, because the setting does not reach other threads and processes.
        self.cache_bytes = int(get_config()["working_memory"] * 2**20)
        self.square_caches = square_caches
        self._operand: Any = None
        self._kept: tuple[Indices, Floats] | None = None  # each row's slot or -1, and the strips
        usual = 1.0 if reference.weights is None else float(np.median(weights))
        self._one_entry = formula.largest * usual * (1 if reference.sampled else reference.scale)

    def block(self, rows: ArrayLike, columns: ArrayLike) -> Floats:
        rows, columns = _as_rows(rows), _as_rows(columns)
        if not (len(rows) and len(columns)):
            return np.zeros((len(rows), len(columns)), self.formula.dtype)
        return self.formula.block(rows, self.formula.operand(columns))

    def row_sums(self, rows: ArrayLike) -> Floats:
        rows, formula = _as_rows(rows), self.formula
        if not len(missing := rows[np.isnan(self.sums[rows])]):
            return self.sums[rows]
        if formula.stored or formula.factors is not None:
            with progress("Kernel", 1) as tick:
                sums = formula.times(missing, self.reference.rows, self.weights.astype(np.float64))
                tick()
            self.sums[missing] = self.reference.scale * sums
        else:
            self.sweep(missing)
        return self.sums[rows]

    def sweep(
        self, rows: Indices, out: np.ndarray | None = None, encode: Encoder = np.asarray
    ) -> Indices:
        """Work out the sums of `rows`, and write their encoded strips into any `out`.

        Returns the order in which `out` has the reference rows.
        """
        order = column_order(self.formula, rows, self.reference.rows)
        sums = sweep(
            self.formula, rows, self.reference.rows[order], self.weights[order], out, encode
        )
        self.sums[rows] = self.reference.scale * sums
        return order

    @property
    def operand(self) -> Any:
        """The reference rows, ready for the formula's `block`."""
        if self._operand is None:
            self._operand = self.formula.operand(self.reference.rows)
        return self._operand

    def strip(self, rows: Indices) -> Floats:
        """A new array with the strip of `rows`."""
        if (kept := self._kept) and (slots := kept[0][rows]).min(initial=0) >= 0:
            return kept[1].take(slots, axis=0)
        return self.formula.block(rows, self.operand)

    def above(self, rows: Indices, floor: Floats) -> Entries:
        """The entries of a strip that exceed their column's floor."""
        if not self._holds(rows):
            return self.formula.above(rows, self.operand, floor)
        strip = self.strip(rows)
        return Entries.of(strip, strip > floor)

    def add_up(self, entries: Entries, terms: Floats) -> Floats:
        """Each row's weighted sum of `terms`, which has one number per entry."""
        if self.reference.weights is not None:
            terms = terms * self.weights.take(entries.columns)
        return self.reference.scale * segment_sums(terms, entries.offsets)

    def excess(self, rows: Indices, levels: Floats) -> Floats:
        """Each row's weighted sum of max(s_ij − levels_j, 0)."""

        def work(chunk: Indices) -> Floats:
            entries = self.above(chunk, levels)
            return self.add_up(entries, entries.values - levels.take(entries.columns))

        return map_rows(work, rows, self.strip_rows)

    def keep(self, rows: Indices) -> bool:
        """Get ready for many strips of `rows`, and hold them if they are few. Say whether."""
        operand, formula = self.operand, self.formula  # made now, for workers to share
        if self._holds(rows):
            return True
        n_bytes = len(rows) * self.width * formula.dtype.itemsize
        fits = self.square_caches and n_bytes <= min(_MAX_KEPT_BYTES, self.cache_bytes)
        # Rows with known sums belong to a larger set, which other runs may be reading.
        if formula.stored or not fits or not np.isnan(self.sums[rows]).any():
            return False
        rows = np.sort(rows)
        strips, slots = np.empty((len(rows), self.width), formula.dtype), np.full(self.n, -1)
        slots[rows] = np.arange(len(rows))

        def work(chunk: Indices) -> Floats:
            strip = strips[slots[chunk]] = formula.block(chunk, operand)
            return self.reference.scale * (strip @ self.weights).astype(np.float64)

        if np.array_equal(rows, self.reference.rows):
            self.sweep(rows, strips)
        else:
            self.sums[rows] = map_rows(work, rows, self.strip_rows, "Kernel")
        self._kept = slots, strips
        return True

    def _holds(self, rows: Indices) -> bool:
        return self._kept is not None and self._kept[0][rows].min(initial=0) >= 0

    def noise(self, row: int, total: float) -> float:
        """The rounding error to allow in a sum of about `total`, made of one row's entries."""
        entry_error = self.formula.entry_error
        # The entries' errors mostly cancel in a sum, but those of duplicate rows add up.
        relative = max(self.formula.sum_error, entry_error / 4)
        return 2 * entry_error * min(self._one_entry, self.sums.item(row)) + relative * abs(total)


def _as_rows(rows: ArrayLike) -> Indices:
    given = np.asarray(rows)
    if given.ndim != 1 or (given.size and given.dtype.kind not in "iu"):
        raise ValueError(f"A kernel takes a 1-D sequence of row numbers, got {rows!r}.")
    return given.astype(np.intp, copy=False)


_TILES_PER_TASK = 4
_TASKS_AT_ONCE = 512  # bounds the memory of the partial sums that wait to be added


def column_order(formula: Formula, rows: Indices, reference: Indices) -> Indices:
    """The positions in `reference`, ordered so that `sweep` can make use of symmetry."""
    if formula.symmetric and len(reference) == formula.n:
        others = np.ones(formula.n, dtype=bool)
        others[rows] = False
        if np.count_nonzero(others) + len(rows) == formula.n:  # no row comes twice
            return np.concatenate([rows, np.flatnonzero(others)])
    return np.arange(len(reference))


def sweep(
    formula: Formula,
    rows: Indices,
    columns: Indices,
    weights: Floats,
    out: np.ndarray | None = None,
    encode: Encoder = np.asarray,
) -> Floats:
    """Return the block (rows, columns) times `weights`. With `out`, also write it there, encoded.

    If `rows` come first among the columns of a symmetric formula, the square part is symmetric,
    and each tile above its diagonal also serves for the one below.
    """
    square = formula.symmetric and np.array_equal(rows, columns[: len(rows)])
    n_square = len(rows) if square else 0
    side = TILE if len(rows) > 8 * TILE else TILE // 2  # fewer entries lie on the diagonal

    def work(task: tuple[list[slice], slice]) -> list[tuple[slice, Floats]]:
        tiles, span = task
        operand = formula.operand(columns[span])
        parts: list[tuple[slice, Floats]] = []
        for tile in tiles:
            block = formula.block(rows[tile], operand)
            mirror = span.start < n_square and tile != span
            parts.append((tile, block @ weights[span]))
            if mirror:
                parts.append((span, weights[tile] @ block))
            if out is not None:
                encoded = out[tile, span] = encode(block)
                if mirror:
                    out[span, tile] = encoded.T
        tick()
        return parts

    row_tiles = slices(len(rows), side)
    spans = [(row_tiles[: i + 1], span) for i, span in enumerate(slices(n_square, side))]
    spans += [(row_tiles, slice(i, i + side)) for i in range(n_square, len(columns), side)]
    tasks = [
        (tiles[group], span)
        for tiles, span in reversed(spans)  # long tasks first, so that threads end together
        for group in slices(len(tiles), _TILES_PER_TASK)
    ]
    sums = np.zeros(len(rows))
    with progress("Kernel", len(tasks)) as tick:
        for some in slices(len(tasks), _TASKS_AT_ONCE):
            for parts in run_tasks(work, tasks[some]):
                for where, part in parts:
                    sums[where] += part
    return sums
