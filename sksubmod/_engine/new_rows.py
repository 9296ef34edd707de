"""Compare any rows with the picked ones, a chunk at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sksubmod._near.distances import rows_per_chunk
from sksubmod._near.measures import nearest_rows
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
    """The picks' row numbers and features. A kernel that has no features goes by the numbers."""

    similarity: Similarity
    indices: Indices
    points: Matrix
    strata: Indices | None = None  # of the picks and then of the rows to compare, if those count

    def similarities(self, X: Matrix) -> Floats:
        """Return the array whose entry (j, i) is how well pick i stands for row j of X."""
        require_output_memory(X.shape[0], len(self.indices), X.dtype.itemsize)
        if not self.similarity.has_features:
            return dense(self._stored_similarities(X))
        output = np.empty((X.shape[0], len(self.indices)), X.dtype)

        def store(rows: Indices, block: Floats) -> None:
            if block.max() > np.finfo(X.dtype).max:
                raise ValueError(
                    "The similarities overflow float32. Pass X as float64, or rescale it."
                )
            # Rounding, or new rows outside the fitted orthant under cosine, can go below 0.
            output[rows] = np.maximum(block, 0, out=block)

        if len(self.indices):
            self._for_each_block(X, store)
        return output

    def scores(self, X: Matrix) -> Floats:
        """Return minus each row's distance to its nearest pick, or else its best similarity."""
        if self.strata is not None:
            scores = np.empty(X.shape[0])
            for rows, positions in self._by_stratum():
                scores[rows] = self.take(positions).scores(X[rows])
            return scores
        if not self.similarity.has_features:
            best = self._stored_similarities(X).max(axis=1)
            return dense(best).ravel().astype(np.float64)
        _, distances = nearest_rows(self.similarity.distance, X, self.points)
        return -distances

    def nearest(self, X: Matrix) -> Indices:
        """Return the position of each row's nearest pick, or under a user's kernel its likest."""
        nearest = np.empty(X.shape[0], np.intp)
        if self.strata is not None:
            for rows, positions in self._by_stratum():
                nearest[rows] = positions[self.take(positions).nearest(X[rows])]
        elif not self.similarity.has_features:
            nearest = np.asarray(self._stored_similarities(X).argmax(axis=1)).ravel()
        elif self.similarity.is_users:
            self._for_each_block(X, lambda rows, block: nearest.put(rows, block.argmax(axis=1)))
        else:
            nearest, _ = nearest_rows(self.similarity.distance, X, self.points)
        return nearest

    def weights(self, X: Matrix, sample_weight: Floats | None) -> Floats:
        """Return how many rows of X each pick stands for."""
        n_picks = len(self.indices)
        totals = np.bincount(self.nearest(X), sample_weight, n_picks)

        # The first of some equal picks gets all their rows, so share those out evenly.
        twins = equal_rows(self.points)
        if self.strata is not None:
            _, twins = np.unique(self.strata[:n_picks] * n_picks + twins, return_inverse=True)
        return np.bincount(twins, totals)[twins] / np.bincount(twins)[twins]

    def take(self, positions: Indices) -> "Picks":
        """Return some of the picks."""
        return Picks(self.similarity, self.indices[positions], self.points[positions])

    def _by_stratum(self) -> Iterator[tuple[Indices, Indices]]:
        """Yield each stratum's rows and the positions of its picks; of all, if it has none."""
        assert self.strata is not None
        n_picks = len(self.indices)
        for members in positions_by_label(self.strata, self.strata.max() + 1):
            positions = members[members < n_picks]
            rows = members[members >= n_picks] - n_picks
            if len(rows):
                yield rows, positions if len(positions) else np.arange(n_picks)

    def _stored_similarities(self, X: Matrix) -> Matrix:
        check_similarities(X)
        return X[:, self.indices]

    def _for_each_block(self, X: Matrix, use: Callable[[Indices, Floats], None]) -> None:
        """Call `use(rows, block)`, where entry (j, i) is how well pick i stands for row j."""

        def compare(part: slice) -> None:
            # One formula holds these rows, and after them the picks.
            rows = X[part]
            n_rows = rows.shape[0]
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
