"""Ways to get Σ_j max(s_ij − best_j, 0), where facility location spends its time.

An excess within the rounding error of one entry counts as none, so that the copy of a picked
row has a gain of exactly 0.
"""

import numpy as np

from sksubmod._utils.memory import n_cache_holders
from sksubmod._utils.threads import map_rows, slices
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.kernels._formula import Entries
from sksubmod.kernels._matrix import KernelMatrix
from sksubmod.objectives._sketch import Sketch

_HEADER_BYTES = 100  # of the two objects that hold a row
_SPARSE_ENOUGH = 0.05  # fuller strips are quicker to sum whole than to sift
_MAX_NARROWED_ROWS = 16
_MAX_COPIED_ROWS = 64


class Excess:
    """From whole strips."""

    def __init__(self, matrix: KernelMatrix) -> None:
        self._matrix, self._error = matrix, matrix.formula.entry_error
        self._doubt = self._error * np.nanmax(matrix.sums, initial=0)

    def sums(self, rows: Indices, best: Floats) -> Floats:
        """The excess of each of `rows`."""
        return map_rows(lambda chunk: self._sums(chunk, best), rows, self._matrix.strip_rows)

    def _sums(self, rows: Indices, best: Floats) -> Floats:
        excess = self._matrix.strip(rows)
        np.maximum(excess, best, out=excess)
        excess -= best
        sums = self._matrix.reference.scale * excess.dot(self._matrix.weights).astype(np.float64)
        if sums.min(initial=np.inf) <= self._doubt:
            sums[(excess <= self._error * best).all(axis=1)] = 0
        return sums

    def absorb(self, row: int, best: Floats) -> None:
        """Raise `best` to the entries of a picked row."""
        np.maximum(best, self._matrix.strip(np.array([row]))[0], out=best)

    def settle(self, best: Floats) -> None:
        """Bring `best` up to date, if `absorb` has put that off."""


class KeptExcess(Excess):
    """For a kernel that is small enough to be kept. Each thread copies only a few of its strips."""

    def _sums(self, rows: Indices, best: Floats) -> Floats:
        whole = super()._sums
        if len(rows) <= _MAX_COPIED_ROWS:
            return whole(rows, best)
        return np.concatenate([whole(rows[p], best) for p in slices(len(rows), _MAX_COPIED_ROWS)])


class GraphExcess(Excess):
    """For a sparse kernel, at no cost in proportion to n. Picks are absorbed many at a time."""

    def __init__(self, matrix: KernelMatrix) -> None:
        super().__init__(matrix)
        self._pending: list[int] = []
        self._claims = np.zeros(matrix.width, np.intp)

    def sums(self, rows: Indices, best: Floats) -> Floats:
        self.settle(best)

        def work(chunk: Indices) -> Floats:
            entries = self._matrix.above(chunk, best)
            excess = entries.values - best.take(entries.columns)
            excess *= excess > self._error * entries.values
            return self._matrix.add_up(entries, excess)

        return map_rows(work, rows, 4096)

    def absorb(self, row: int, best: Floats) -> None:
        self._pending.append(row)

    def settle(self, best: Floats) -> None:
        if self._pending:
            live = self._matrix.above(np.array(self._pending), best)
            np.maximum.at(best, live.columns, live.values)
            self._pending = []

    def apart(self, rows: Indices, best: Floats) -> Mask:
        """Which of `rows` share no live entry's column with one before them."""
        self.settle(best)
        live = self._matrix.above(rows, best)
        holders = live.rows()
        self._claims[live.columns] = len(rows)
        np.minimum.at(self._claims, live.columns, holders)
        return np.bincount(holders[self._claims[live.columns] < holders], minlength=len(rows)) == 0


class LiveExcess(Excess):
    """While `best` only rises, an entry at or under it never counts again.

    So the live entries of a row are stored once they are few, and from then on only thin out.
    Each row has an equal share of the cache, which therefore cannot overflow. They are stored
    as bytes, which are far smaller and quicker to join than a million little arrays.
    """

    def __init__(self, matrix: KernelMatrix, sketch: Sketch | None) -> None:
        super().__init__(matrix)
        self._sketch, formula = sketch, matrix.formula
        self._column_type = np.min_scalar_type(matrix.width)
        entry_bytes = self._column_type.itemsize + formula.dtype.itemsize
        free_bytes = matrix.cache_bytes - (sketch.n_bytes if sketch else 0)
        row_bytes = free_bytes // (matrix.n * n_cache_holders.get()) - _HEADER_BYTES
        # Sifting, storing and reading back an entry costs about as much as 1,000 multiplications.
        worth_storing = (formula.entry_cost + 100) / 1000
        self._most_entries = min(row_bytes // entry_bytes, int(worth_storing * matrix.width))
        self._counts = np.full(matrix.n, -1)
        self._columns = np.empty(matrix.n, dtype=object)
        self._values = np.empty(matrix.n, dtype=object)

    def sums(self, rows: Indices, best: Floats) -> Floats:
        counts = self._counts[rows]
        stored = counts >= 0
        sums = np.empty(len(rows))
        if stored.any():
            step = max(1, 2**16 // (int(counts[stored].mean()) + 16))
            sums[stored] = map_rows(lambda chunk: self._recall(chunk, best), rows[stored], step)
        if not stored.all():
            sums[~stored] = self._compute(rows[~stored], best)
        return sums

    def absorb(self, row: int, best: Floats) -> None:
        rows = np.array([row])
        live = self._load(rows) if self._counts[row] >= 0 else self._above(rows, best)
        best[live.columns] = np.maximum(best[live.columns], live.values)

    def _above(self, rows: Indices, floor: Floats) -> Entries:
        matrix, sketch = self._matrix, self._sketch
        if sketch is not None and len(rows) <= _MAX_NARROWED_ROWS and sketch.holds(rows):
            # The strip of a few rows costs a reading of all the data, most of it in vain.
            columns = sketch.columns_above(rows, floor)
            if len(columns) < len(floor) / 4:
                block = matrix.block(matrix.reference.rows[columns], rows).T  # few to transpose
                entries = Entries.of(block, block > floor[columns])
                return entries._replace(columns=columns[entries.columns])
        return matrix.above(rows, floor)

    def _compute(self, rows: Indices, best: Floats) -> Floats:
        floor = best * (1 + self._error)
        if len(rows) >= 32:
            probe = self._above(rows[:: len(rows) // 8], floor)
            if np.diff(probe.offsets).mean() > max(self._most_entries, _SPARSE_ENOUGH * len(best)):
                return super().sums(rows, best)

        def work(chunk: Indices) -> Floats:
            entries = self._above(chunk, floor)
            self._store(chunk, entries)
            return self._matrix.add_up(entries, entries.values - best.take(entries.columns))

        return map_rows(work, rows, self._matrix.strip_rows)

    def _recall(self, rows: Indices, best: Floats) -> Floats:
        entries = self._load(rows)
        excess = entries.values - best.take(entries.columns, mode="clip")
        live = excess > self._error * entries.values
        excess *= live
        if 2 * np.count_nonzero(live) < len(live):
            self._store(rows, entries.where(live))
        return self._matrix.add_up(entries, excess)

    def _load(self, rows: Indices) -> Entries:
        offsets = np.zeros(len(rows) + 1, np.intp)
        np.cumsum(self._counts[rows], out=offsets[1:])
        columns = np.frombuffer(b"".join(self._columns[rows]), self._column_type)
        values = np.frombuffer(b"".join(self._values[rows]), self._matrix.formula.dtype)
        return Entries(offsets, columns, values)

    def _store(self, rows: Indices, entries: Entries) -> None:
        counts = np.diff(entries.offsets)
        few = counts <= self._most_entries
        self._counts[rows[few]] = counts[few]
        columns = entries.columns.astype(self._column_type, copy=False)
        for shelf, array in ((self._columns, columns), (self._values, entries.values)):
            data, ends = array.tobytes(), entries.offsets * array.itemsize
            spans = zip(ends[:-1][few].tolist(), ends[1:][few].tolist(), strict=True)
            for row, (start, stop) in zip(rows[few].tolist(), spans, strict=True):
                shelf[row] = data[start:stop]


class ExcessTable(Excess):
    """For local search, where `best` goes both ways, but in few columns at a time.

    Keeps the excess of every row, and corrects it from just the columns that changed.
    """

    def __init__(self, matrix: KernelMatrix, ground: Indices) -> None:
        super().__init__(matrix)
        self._ground = ground
        self._table = np.zeros(matrix.n)
        self._best: Floats | None = None

    def sums(self, rows: Indices, best: Floats) -> Floats:
        matrix = self._matrix
        if len(rows) <= 64:
            return super().sums(rows, best)
        if self._best is None:
            self._table[self._ground] = matrix.excess(self._ground, best)
        else:
            changed = np.flatnonzero(abs(best - self._best) > self._error * best)
            self._correct(changed, self._best[changed], best[changed])
        self._best = best.copy()
        sums = self._table[rows]
        # Corrections pile up rounding, in which the zero gain of a copy must not get lost.
        sums[sums <= (self._error + matrix.formula.sum_error) * matrix.sums[rows]] = 0
        return sums

    def _correct(self, changed: Indices, old: Floats, new: Floats) -> None:
        if not len(changed):
            return
        matrix, ground = self._matrix, self._ground
        operand = matrix.formula.operand(matrix.reference.rows[changed])
        low, high = np.minimum(old, new), np.maximum(old, new)
        signs = np.sign(old - new) * matrix.weights[changed]

        def work(chunk: Indices) -> Floats:
            block = matrix.formula.block(chunk, operand)
            np.minimum(np.maximum(block, low, out=block), high, out=block)
            block -= low
            return block @ signs

        change = map_rows(work, ground, max(32, 2**18 // len(changed)))
        self._table[ground] += matrix.reference.scale * change
