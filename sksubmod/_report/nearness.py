"""How near a subset is to the rows, and its members to each other."""

from typing import NamedTuple

import numpy as np

from sksubmod._engine.new_rows import Picks
from sksubmod._near.space import Space
from sksubmod._utils.linalg import dense, spread_rows
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels._similarity import Similarity

MAX_SPACED = 2000  # members among which the least distance is looked for


class Members(NamedTuple):
    """A subset. Under a precomputed kernel its numbers count, and otherwise its features."""

    indices: Indices
    points: Matrix
    cells: Indices | None  # if a member stands only for the rows of its own cell


class Ruler(NamedTuple):
    """Measures by the distance of `score`, which if precomputed is minus the similarity."""

    similarity: Similarity
    X: Matrix
    cells: Indices | None

    def members(self, rows: Indices) -> Members:
        """Some rows of X as a subset."""
        points = rows[:, None] if self.similarity.kernel == "precomputed" else self.X[rows]
        return Members(rows, points, None if self.cells is None else self.cells[rows])

    def on(self, rows: Indices) -> "Ruler":
        """For the distances of only these rows."""
        return Ruler(
            self.similarity, self.X[rows], None if self.cells is None else self.cells[rows]
        )

    def distances(self, members: Members) -> Floats:
        """From each row to the nearest member."""
        cells = None if members.cells is None else np.append(members.cells, self.cells)  # type: ignore[arg-type]
        return -Picks(self.similarity, members.indices, members.points, cells).scores(self.X)

    def least_distance(self, members: Members) -> float:
        """Between two members, of one cell if there are cells; NaN if there are no two."""
        some = spread_rows(len(members.indices), MAX_SPACED)
        apart = ~np.eye(len(some), dtype=bool)
        if members.cells is not None:
            apart &= members.cells[some, None] == members.cells[some]
        if not apart.any():
            return np.nan
        if self.similarity.kernel == "precomputed":
            return -float(
                dense(self.X[members.indices[some]][:, members.indices[some]])[apart].max()
            )
        space = Space(self.similarity.metric, members.points)
        points = space.place(members.points[some])
        i, j = divmod(
            int(np.where(apart, space.between(points, points), np.inf).argmin()), len(some)
        )
        return float(space.paired(points[[i]], points[[j]])[0])
