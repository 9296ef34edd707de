"""Compare any rows with the picked ones, a chunk at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sksubmod._near.measures import nearest_rows
from sksubmod._near.space import rows_per_chunk
from sksubmod._utils.linalg import dense, equal_rows, positions_by_label, stack_rows
from sksubmod._utils.memory import require_memory
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels._precomputed import check_similarities
from sksubmod.kernels._similarity import Similarity

_ROWS_PER_FORMULA = 2**16  # bounds the copy that a formula makes of its rows


def require_output_memory(n: int, n_picks: int, itemsize: int) -> None:
    """Refuse a similarity output that cannot fit."""
    require_memory(
        n * n_picks * itemsize,
        f"The similarities of {n:,} rows to {n_picks:,} picks",
        "Use output='rows', or call fit and read indices_, or lower n_select.",
    )


class Picks(NamedTuple):
    """The picks' row numbers and features. A precomputed kernel goes by the numbers."""

    similarity: Similarity
    indices: Indices
    points: Matrix
    cells: Indices | None = None  # of the picks and then of the rows to compare, if those count

    def similarities(self, X: Matrix) -> Floats:
        """Entry (j, i) is how well pick i stands for row j of X."""
        require_output_memory(X.shape[0], len(self.indices), X.dtype.itemsize)
        if self.similarity.kernel == "precomputed":
            return dense(self._columns(X))
        output = np.empty((X.shape[0], len(self.indices)), X.dtype)

        def store(rows: Indices, block: Floats) -> None:
            if block.max() > np.finfo(X.dtype).max:
                raise ValueError(
                    "The similarities overflow float32. Pass X as float64, or rescale it."
                )
            # Rounding, or new rows outside the fitted orthant under cosine, can go below 0.
            output[rows] = np.maximum(block, 0, out=block)

        if len(self.indices):
            self._each_block(X, store)
        return output

    def scores(self, X: Matrix) -> Floats:
        """Minus each row's distance to the nearest pick; if precomputed, its best similarity."""
        if self.cells is not None:
            scores = np.empty(X.shape[0])
            for rows, own in self._by_cell():
                scores[rows] = self.take(own).scores(X[rows])
            return scores
        if self.similarity.kernel == "precomputed":
            return dense(self._columns(X).max(axis=1)).ravel().astype(np.float64)
        return -nearest_rows(self.similarity.metric, X, self.points)[1]

    def nearest(self, X: Matrix) -> Indices:
        """The position of each row's nearest pick; under a user's kernel, of the most similar."""
        if self.cells is not None:
            found = np.empty(X.shape[0], np.intp)
            for rows, own in self._by_cell():
                found[rows] = own[self.take(own).nearest(X[rows])]
            return found
        if self.similarity.kernel == "precomputed":
            return np.asarray(self._columns(X).argmax(axis=1)).ravel()
        if not callable(self.similarity.kernel):
            return nearest_rows(self.similarity.metric, X, self.points)[0]
        positions = np.empty(X.shape[0], np.intp)
        self._each_block(X, lambda rows, block: positions.put(rows, block.argmax(axis=1)))
        return positions

    def weights(self, X: Matrix, sample_weight: Floats | None) -> Floats:
        """How many rows of X each pick stands for. Equal picks share their rows."""
        totals = np.bincount(self.nearest(X), sample_weight, len(self.indices))
        twins = equal_rows(self.points)
        if self.cells is not None:
            twins = np.unique(self.cells[: len(twins)] * len(twins) + twins, return_inverse=True)[1]
        return np.bincount(twins, totals)[twins] / np.bincount(twins)[twins]

    def take(self, positions: Indices) -> "Picks":
        """Some of the picks."""
        return Picks(self.similarity, self.indices[positions], self.points[positions])

    def _by_cell(self) -> Iterator[tuple[Indices, Indices]]:
        """The rows of each cell, and its picks; or all the picks, if it has none."""
        assert self.cells is not None
        n_picks = len(self.indices)
        for members in positions_by_label(self.cells, self.cells.max() + 1):
            own, rows = members[members < n_picks], members[members >= n_picks] - n_picks
            if len(rows):
                yield rows, own if len(own) else np.arange(n_picks)

    def _columns(self, X: Matrix) -> Matrix:
        check_similarities(X)
        return X[:, self.indices]

    def _each_block(self, X: Matrix, use: Callable[[Indices, Floats], None]) -> None:
        """Call `use(rows, block)`, where entry (j, i) is how well pick i stands for row j."""

        def compare(part: slice) -> None:
            rows, n_rows = X[part], part.stop - part.start
            with np.errstate(under="ignore"):
                formula = self.similarity.formula(stack_rows([rows, self.points])).transposed()
            operand = formula.operand(np.arange(n_rows, formula.n))

            def work(chunk: slice) -> None:
                some = np.arange(chunk.start, chunk.stop)
                with np.errstate(under="ignore"):
                    use(part.start + some, formula.block(some, operand))

            run_tasks(work, slices(n_rows, 4 * rows_per_chunk(rows, len(self.indices))))

        for part in slices(X.shape[0], _ROWS_PER_FORMULA):
            compare(part)
