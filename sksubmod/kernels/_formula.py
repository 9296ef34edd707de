"""The contract of a kernel's formula: how to compute any block of the similarities."""

from abc import ABC, abstractmethod
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from sksubmod._near.top import top_entries
from sksubmod._utils.jobs import Code
from sksubmod._utils.threads import map_rows, slices
from sksubmod._utils.types import Floats, Indices, Mask, Matrix

TILE = 768  # large enough that threads seldom wait for the GIL, small enough to stay in cache


class Entries(NamedTuple):
    """Some entries of some rows, laid out as in a CSR matrix."""

    offsets: Indices  # where each row's entries start, and then their number
    columns: Indices
    values: Floats

    @classmethod
    def of(cls, strip: Floats, chosen: Mask) -> "Entries":
        """Return the chosen entries of a dense strip."""
        n_rows, width = strip.shape
        positions = np.flatnonzero(chosen)  # in the flattened strip
        offsets = np.searchsorted(positions, np.arange(n_rows + 1) * width)
        values = strip.ravel().take(positions, mode="clip")  # "clip" spares a check of the bounds

        # This is positions % width, twice as fast, and in place.
        positions -= positions // width * width
        return cls(offsets, columns=positions, values=values)

    def where(self, chosen: Mask) -> "Entries":
        """Return the chosen ones of these entries."""
        kept = np.flatnonzero(chosen)
        offsets = np.searchsorted(kept, self.offsets)
        return Entries(offsets, self.columns.take(kept), self.values.take(kept))

    def rows(self) -> Indices:
        """Return each entry's position among the rows."""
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
        """Return some columns, prepared for `block`, which may use them many times."""

    @abstractmethod
    def block(self, rows: Indices, operand: Any) -> Floats:
        """Return a new, C-ordered array of `dtype`. Several threads call this at once."""

    def above(self, rows: Indices, operand: Any, floor: Floats) -> Entries:
        """Return the entries of a block that exceed their column's floor."""
        block = self.block(rows, operand)
        return Entries.of(block, block > floor)

    def top(self, rows: Indices, operand: Any, count: int) -> tuple[Indices, Floats]:
        """Return the columns and values of each row's greatest entries, greatest first."""
        return top_entries(self.block(rows, operand), count)

    def times(self, rows: Indices, columns: Indices, weights: Floats) -> Floats:
        """Return the block (rows, columns) times a vector."""
        if len(columns) > TILE:
            parts = slices(len(columns), TILE)
            sums = [self.times(rows, columns[part], weights[part]) for part in parts]
            return np.sum(sums, axis=0)

        # With fewer columns, more rows make up a tile's worth of work.
        operand = self.operand(columns)
        step = TILE * min(8, TILE // len(columns))
        return map_rows(lambda chunk: self.block(chunk, operand) @ weights, rows, step)

    def diagonal(self, rows: Indices) -> Floats:
        """Return s_ii for each of `rows`."""
        # Small square blocks waste few entries. The copies let go of those blocks.
        diagonals = []
        for part in slices(len(rows), 64):
            block = self.block(rows[part], self.operand(rows[part]))
            diagonals.append(block.diagonal().copy())
        return np.concatenate(diagonals) if diagonals else np.empty(0)

    def transposed(self) -> "Formula":
        """Return the formula of s_ji."""
        return self if self.symmetric else _Transposed(self)

    def in_float64(self) -> "Formula":
        """Return the formula with less rounding, if its entries are large enough to need that."""
        return self

    def in_float32(self) -> "Formula":
        """Return a quicker formula whose entries are good to about 0.01, or else this one."""
        return self

    def is_symmetric(self) -> bool:
        """Return whether s_ij = s_ji up to rounding. This may cost a pass over the matrix."""
        if self.symmetric:
            return True
        parts = [np.arange(part.start, part.stop) for part in slices(self.n, TILE)]
        for rows, columns in combinations_with_replacement(parts, 2):
            tile = self.block(rows, self.operand(columns))
            opposite = self.block(columns, self.operand(rows))
            if not np.allclose(tile, opposite.T, rtol=16 * self.sum_error, atol=0):
                return False
        return True


class _Transposed(Formula):
    symmetric = False
    positive_definite = False

    def __init__(self, formula: Formula) -> None:
        super().__init__(formula.n, formula.dtype)
        self._formula = formula

    def operand(self, columns: Indices) -> Any:
        return columns

    def block(self, rows: Indices, operand: Any) -> Floats:
        columns = operand
        block = self._formula.block(columns, self._formula.operand(rows))
        return np.ascontiguousarray(block.T)
