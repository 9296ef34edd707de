"""The contract of a kernel's formula: how to compute any block of the similarities."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from sksubmod._near.top import top_entries
from sksubmod._utils.jobs import Code
from sksubmod._utils.threads import map_rows, slices
from sksubmod._utils.types import Floats, Indices, Mask, Matrix

TILE = 768  # large enough that threads seldom wait for the GIL, small enough to stay in cache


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

    def rows(self) -> Indices:
        """Each entry's position among the rows."""
        return np.arange(len(self.offsets) - 1).repeat(np.diff(self.offsets))


class Formula(ABC):
    """s_ij ≥ 0, how well row i stands for row j. It holds the data, and remembers no result.

    A subclass defines `operand` and `block`, and sets the facts below that differ. The other
    methods have defaults, to be overridden where there is a shortcut.
    """

    symmetric = True  # by construction; `is_symmetric` looks at the entries
    positive_definite = True
    largest = np.inf  # no entry is greater
    stored = False  # the entries are in memory already
    sparse = False  # a block's work is in proportion to its entries that are not 0
    approximate = False  # a graph of rows that are only likely to be the nearest
    entry_cost = 1000  # about this many multiplications make one entry
    factors: Matrix | None = None  # Z, if s_ij = z_i·z_j
    code = Code.BUILT_IN

    def __init__(self, n: int, dtype: Any) -> None:
        self.n = n
        self.dtype = np.dtype(dtype)
        # Relative rounding errors: of a sum of entries, and of one entry.
        self.sum_error = 4 * max(float(np.finfo(dtype).eps), 1e-13)
        self.entry_error = self.sum_error

    @abstractmethod
    def operand(self, columns: Indices) -> Any:
        """Get some columns ready for `block`, which may use them many times."""

    @abstractmethod
    def block(self, rows: Indices, operand: Any) -> Floats:
        """Return a new, C-ordered array of `dtype`. Several threads call this at once."""

    def above(self, rows: Indices, operand: Any, floor: Floats) -> Entries:
        """The entries of a block that exceed their column's floor."""
        block = self.block(rows, operand)
        return Entries.of(block, block > floor)

    def top(self, rows: Indices, operand: Any, count: int) -> tuple[Indices, Floats]:
        """The columns and values of each row's greatest entries, greatest first."""
        return top_entries(self.block(rows, operand), count)

    def times(self, rows: Indices, columns: Indices, weights: Floats) -> Floats:
        """The block (rows, columns) times a vector."""
        if len(columns) > TILE:
            parts = slices(len(columns), TILE)
            return np.sum([self.times(rows, columns[p], weights[p]) for p in parts], axis=0)
        operand = self.operand(columns)
        step = TILE * min(8, TILE // len(columns))
        return map_rows(lambda chunk: self.block(chunk, operand) @ weights, rows, step)

    def diagonal(self, rows: Indices) -> Floats:
        """s_ii for each of `rows`."""
        tiles = (rows[part] for part in slices(len(rows), 64))
        parts = [self.block(tile, self.operand(tile)).diagonal().copy() for tile in tiles]
        return np.concatenate(parts) if parts else np.empty(0)

    def transposed(self) -> "Formula":
        """The formula of s_ji."""
        return self if self.symmetric else _Transposed(self)

    def in_float64(self) -> "Formula":
        """The same formula with less rounding, if its entries are large enough to need that."""
        return self

    def is_symmetric(self) -> bool:
        """Whether s_ij = s_ji up to rounding. This may cost a pass over the matrix."""
        if self.symmetric:
            return True
        tiles = [np.arange(tile.start, tile.stop) for tile in slices(self.n, TILE)]
        return all(
            np.allclose(
                self.block(a, self.operand(b)),
                self.block(b, self.operand(a)).T,
                rtol=16 * self.sum_error,
                atol=0,
            )
            for i, a in enumerate(tiles)
            for b in tiles[i:]
        )


class _Transposed(Formula):
    symmetric = positive_definite = False

    def __init__(self, formula: Formula) -> None:
        super().__init__(formula.n, formula.dtype)
        self._formula = formula

    def operand(self, columns: Indices) -> Any:
        return columns

    def block(self, rows: Indices, operand: Any) -> Floats:
        return np.ascontiguousarray(self._formula.block(operand, self._formula.operand(rows)).T)
