"""Ways to get Σ_j max(s_ij − best_j, 0), the *excess* of row i, which is facility location's gain.

`best` has each reference row's greatest similarity to a pick. An entry is *live* while it is above
its column's `best`. All the classes give the same sums, each quickest in its own case:

- `KeptExcess`, for a kernel that is small enough to be kept whole;
- `GraphExcess`, for a sparse kernel;
- `LiveExcess`, for a large dense kernel while picks are only added;
- `ExcessTable`, for a dense kernel once picks are also removed.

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

_MAX_COPIED_ROWS = 64
_HEADER_BYTES = 100  # of the two objects that store a row's live entries
_MAX_SIFTED_SHARE = 0.05  # strips with more live entries are quicker to sum whole than to sift
_MIN_PROBED_ROWS = 32
_MAX_NARROWED_ROWS = 16
_MAX_ROWS_WITHOUT_TABLE = 64


class Excess:
    """Works each sum out from the row's whole strip of the kernel."""

    def __init__(self, matrix: KernelMatrix) -> None:
        self._matrix = matrix
        self._entry_error = matrix.formula.entry_error
        # No sum above this can be made of rounding errors alone.
        self._max_rounding = self._entry_error * np.nanmax(matrix.sums, initial=0)

    def sums(self, rows: Indices, best: Floats) -> Floats:
        """Return the excess of each of `rows`."""
        return map_rows(lambda chunk: self._strip_sums(chunk, best), rows, self._matrix.strip_rows)

    def _strip_sums(self, rows: Indices, best: Floats) -> Floats:
        matrix = self._matrix
        excess = matrix.strip(rows)
        np.maximum(excess, best, out=excess)
        excess -= best
        sums = matrix.reference.scale * excess.dot(matrix.weights).astype(np.float64)

        # Looking for copies of picks is another pass, which only a tiny sum calls for.
        if sums.min(initial=np.inf) <= self._max_rounding:
            only_rounding = (excess <= self._entry_error * best).all(axis=1)
            sums[only_rounding] = 0
        return sums

    def raise_best(self, row: int, best: Floats) -> None:
        """Raise `best` in place to the entries of a picked row, now or at the next `flush`."""
        entries = self._matrix.strip(np.array([row]))[0]
        np.maximum(best, entries, out=best)

    def flush(self, best: Floats) -> None:
        """Bring `best` up to date, if `raise_best` has put that off."""


class KeptExcess(Excess):
    """For a kernel that is kept whole. Each thread copies only a few of its strips at a time."""

    def _strip_sums(self, rows: Indices, best: Floats) -> Floats:
        strip_sums = super()._strip_sums
        if len(rows) <= _MAX_COPIED_ROWS:
            return strip_sums(rows, best)
        chunks = slices(len(rows), _MAX_COPIED_ROWS)
        return np.concatenate([strip_sums(rows[chunk], best) for chunk in chunks])


class GraphExcess(Excess):
    """For a sparse kernel, at no cost in proportion to n. A wave's picks raise `best` together."""

    def __init__(self, matrix: KernelMatrix) -> None:
        super().__init__(matrix)
        self._pending_picks: list[int] = []
        self._first_in_column = np.zeros(matrix.width, np.intp)  # scratch space for `unaffected`

    def sums(self, rows: Indices, best: Floats) -> Floats:
        self.flush(best)

        def chunk_sums(chunk: Indices) -> Floats:
            live = self._matrix.above(chunk, best)
            excess = live.values - best.take(live.columns)
            excess *= excess > self._entry_error * live.values  # mere rounding becomes 0
            return self._matrix.add_up(live, excess)

        return map_rows(chunk_sums, rows, 4096)

    def raise_best(self, row: int, best: Floats) -> None:
        self._pending_picks.append(row)

    def flush(self, best: Floats) -> None:
        if self._pending_picks:
            live = self._matrix.above(np.array(self._pending_picks), best)
            np.maximum.at(best, live.columns, live.values)
            self._pending_picks = []

    def unaffected(self, rows: Indices, best: Floats) -> Mask:
        """Return which of `rows` have no live entry in a column where an earlier one has one."""
        self.flush(best)
        live = self._matrix.above(rows, best)
        positions = live.rows()  # of each entry's row in `rows`

        # Find the first row in each of these columns. The other columns are neither reset nor read.
        self._first_in_column[live.columns] = len(rows)
        np.minimum.at(self._first_in_column, live.columns, positions)

        comes_later = self._first_in_column[live.columns] < positions
        return np.bincount(positions[comes_later], minlength=len(rows)) == 0


class LiveExcess(Excess):
    """Stores each row's live entries once they are few, and sums just those from then on.

    While `best` only rises, an entry that is not live never is again, so a stored row only thins
    out. Each row has an equal share of the cache, which therefore cannot overflow. The entries are
    stored as bytes, which are far smaller and quicker to join than a million little arrays.
    """

    def __init__(self, matrix: KernelMatrix, sketch: Sketch | None) -> None:
        super().__init__(matrix)
        formula = matrix.formula
        self._sketch = sketch
        self._column_type = np.min_scalar_type(matrix.width)

        # A row is stored only if its live entries fit its share of the cache.
        free_bytes = matrix.cache_bytes
        if sketch is not None:
            free_bytes -= sketch.n_bytes
        row_bytes = free_bytes // (matrix.n * n_cache_holders.get()) - _HEADER_BYTES
        entry_bytes = self._column_type.itemsize + formula.dtype.itemsize
        n_fitting = row_bytes // entry_bytes

        # They must also be cheaper than the strip. Sifting, storing and reading back an entry
        # costs about as much as 1,000 multiplications.
        share_worth_storing = (formula.entry_cost + 100) / 1000
        self._max_entries = min(n_fitting, int(share_worth_storing * matrix.width))

        self._n_stored = np.full(matrix.n, -1)  # each row's entries; −1 until it is stored
        self._stored_columns = np.empty(matrix.n, dtype=object)
        self._stored_values = np.empty(matrix.n, dtype=object)

    def sums(self, rows: Indices, best: Floats) -> Floats:
        n_entries = self._n_stored[rows]
        stored = n_entries >= 0
        sums = np.empty(len(rows))
        if stored.any():
            # A chunk has about 2**16 entries, where a row's overhead counts as 16 of them.
            chunk_size = max(1, 2**16 // (int(n_entries[stored].mean()) + 16))
            sums[stored] = map_rows(
                lambda chunk: self._sums_from_store(chunk, best), rows[stored], chunk_size
            )
        if not stored.all():
            sums[~stored] = self._sums_from_kernel(rows[~stored], best)
        return sums

    def raise_best(self, row: int, best: Floats) -> None:
        rows = np.array([row])
        is_stored = self._n_stored[row] >= 0
        entries = self._load(rows) if is_stored else self._above(rows, best)
        best[entries.columns] = np.maximum(best[entries.columns], entries.values)

    def _sums_from_kernel(self, rows: Indices, best: Floats) -> Floats:
        """Return the sums of rows that are not stored, and store those with few live entries."""
        floor = best * (1 + self._entry_error)

        # After the first picks most entries are still live. About eight rows show whether that is
        # so, and then sifting the strips would be in vain.
        if len(rows) >= _MIN_PROBED_ROWS:
            probe = self._above(rows[:: len(rows) // 8], floor)
            mean_live = np.diff(probe.offsets).mean()
            if mean_live > max(self._max_entries, _MAX_SIFTED_SHARE * len(best)):
                return super().sums(rows, best)

        def chunk_sums(chunk: Indices) -> Floats:
            live = self._above(chunk, floor)
            self._store(chunk, live)
            return self._matrix.add_up(live, live.values - best.take(live.columns))

        return map_rows(chunk_sums, rows, self._matrix.strip_rows)

    def _sums_from_store(self, rows: Indices, best: Floats) -> Floats:
        """Return the sums of stored rows, and thin them out if most entries are no longer live."""
        entries = self._load(rows)
        excess = entries.values - best.take(entries.columns, mode="clip")  # skips a bounds check
        is_live = excess > self._entry_error * entries.values
        excess *= is_live
        if 2 * np.count_nonzero(is_live) < len(is_live):
            self._store(rows, entries.where(is_live))
        return self._matrix.add_up(entries, excess)

    def _above(self, rows: Indices, floor: Floats) -> Entries:
        """Return the entries of `rows` that exceed their column's floor."""
        matrix = self._matrix
        sketch = self._sketch
        if sketch is None or len(rows) > _MAX_NARROWED_ROWS or not sketch.has_rows(rows):
            return matrix.above(rows, floor)

        # The strip of a few rows costs a reading of all the data, most of it in vain. The sketch
        # tells which columns can matter.
        columns = sketch.columns_above(rows, floor)
        if len(columns) >= len(floor) / 4:
            return matrix.above(rows, floor)

        # A sketched kernel is symmetric, and it is cheaper to prepare the few rows as columns.
        block = matrix.block(matrix.reference.rows[columns], rows).T
        entries = Entries.of(block, block > floor[columns])
        return entries._replace(columns=columns[entries.columns])

    def _load(self, rows: Indices) -> Entries:
        """Return the stored entries of `rows`."""
        offsets = np.zeros(len(rows) + 1, np.intp)
        np.cumsum(self._n_stored[rows], out=offsets[1:])
        columns = np.frombuffer(b"".join(self._stored_columns[rows]), self._column_type)
        values = np.frombuffer(b"".join(self._stored_values[rows]), self._matrix.formula.dtype)
        return Entries(offsets, columns, values)

    def _store(self, rows: Indices, entries: Entries) -> None:
        """Store the entries of those of `rows` that have few enough."""
        n_entries = np.diff(entries.offsets)
        fits = n_entries <= self._max_entries
        stored_rows = rows[fits]
        self._n_stored[stored_rows] = n_entries[fits]

        # Turn each array into bytes once, and cut every row's piece out of that.
        columns = entries.columns.astype(self._column_type, copy=False)
        pairs = (self._stored_columns, columns), (self._stored_values, entries.values)
        for store, array in pairs:
            data = array.tobytes()
            byte_offsets = entries.offsets * array.itemsize
            starts = byte_offsets[:-1][fits].tolist()
            stops = byte_offsets[1:][fits].tolist()
            for row, start, stop in zip(stored_rows.tolist(), starts, stops, strict=True):
                store[row] = data[start:stop]


class ExcessTable(Excess):
    """For local search, where `best` goes both ways, but in few columns at a time.

    Keeps the excess of every row, and corrects it from just the columns that changed.
    """

    def __init__(self, matrix: KernelMatrix, ground: Indices) -> None:
        super().__init__(matrix)
        self._ground = ground
        self._table = np.zeros(matrix.n)
        self._table_best: Floats | None = None  # the `best` for which the table is right

    def sums(self, rows: Indices, best: Floats) -> Floats:
        matrix = self._matrix
        if len(rows) <= _MAX_ROWS_WITHOUT_TABLE:
            return super().sums(rows, best)

        if self._table_best is None:
            self._table[self._ground] = matrix.excess(self._ground, best)
        else:
            changed = np.flatnonzero(abs(best - self._table_best) > self._entry_error * best)
            self._correct(changed, self._table_best[changed], best[changed])
        self._table_best = best.copy()

        # Corrections pile up rounding, in which the zero gain of a copy must not get lost.
        sums = self._table[rows]
        rounding = (self._entry_error + matrix.formula.sum_error) * matrix.sums[rows]
        sums[sums <= rounding] = 0
        return sums

    def _correct(self, columns: Indices, old_best: Floats, new_best: Floats) -> None:
        """Bring the table up to date after `best` has changed in `columns`."""
        if not len(columns):
            return
        matrix = self._matrix
        operand = matrix.formula.operand(matrix.reference.rows[columns])

        # An entry's excess changes by the part of it that lies between the old and the new best.
        # That part is gained where the best fell, and lost where it rose.
        low = np.minimum(old_best, new_best)
        high = np.maximum(old_best, new_best)
        signed_weights = np.sign(old_best - new_best) * matrix.weights[columns]

        def chunk_changes(chunk: Indices) -> Floats:
            block = matrix.formula.block(chunk, operand)
            np.maximum(block, low, out=block)
            np.minimum(block, high, out=block)
            block -= low
            return block @ signed_weights

        changes = map_rows(chunk_changes, self._ground, max(32, 2**18 // len(columns)))
        self._table[self._ground] += matrix.reference.scale * changes
