"""The volume that the picks span in the kernel's feature space."""

from math import expm1, log1p
from typing import Any

import numpy as np
from scipy import linalg

from sksubmod._utils.memory import n_cache_holders
from sksubmod._utils.threads import map_rows
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels import Kernel
from sksubmod.kernels._formula import Formula
from sksubmod.objectives._base import KernelObjective, State, Traits

_NEEDS = "log_det needs a symmetric, positive semi-definite kernel"
_WAY_OUT = "Use 'rbf', 'cosine' or 'linear', without n_neighbors, or another objective."
_NOT_DEFINITE = f"{_NEEDS}, and this one has a negative eigenvalue. {_WAY_OUT}"

_MAX_CHECKED_ROWS = 2000
_MAX_PENDING = 64  # picks that the quick bounds may lag behind
_MIN_PICKS_FOR_BOUNDS = 128  # with fewer, an exact gain is cheap enough


class LogDet(KernelObjective):
    """f(S) = log det(I + K_S), where K_S holds the similarities among the picks.

    It favours outliers. The copy of a pick still has a gain, so copies can be picked.

    Parameters
    ----------
    kernel : Kernel
        The similarities K: symmetric and positive semi-definite.
    """

    traits = Traits(batch_size=128)

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel)
        formula = self.matrix.formula.in_float64()
        self._formula = formula
        if not formula.is_symmetric():
            raise ValueError(f"{_NEEDS}, and this one is not symmetric. {_WAY_OUT}")

        # A run sees only some minors, which cannot show that the others are positive too.
        unproven = ""
        if not formula.positive_definite:
            if formula.n <= _MAX_CHECKED_ROWS:
                _check_definite(formula)
            else:
                unproven = f"{_NEEDS}, and this one is too large to check"
        self.traits = self.traits._replace(unproven=unproven)

        self._diagonal = formula.diagonal(np.arange(self.n)).astype(np.float64)
        if formula.sum_error * self._diagonal.max() > 0.01:
            raise ValueError(
                f"log_det adds 1 to similarities as large as {self._diagonal.max():g}, where "
                f"{formula.dtype} rounds that away. Scale X or the kernel down."
            )

    def start(self, ground: Indices) -> State:
        return _State(self._formula, self._diagonal, ground, self.matrix.cache_bytes)


def _check_definite(formula: Formula) -> None:
    """Raise if the whole kernel has an eigenvalue under 0 by more than rounding explains."""
    rows = np.arange(formula.n)
    matrix = formula.block(rows, formula.operand(rows)).astype(np.float64)
    margin = 4 * formula.sum_error * matrix.sum(axis=1).max() + 1e-300
    try:
        np.linalg.cholesky(matrix + margin * np.eye(formula.n))
    except np.linalg.LinAlgError:
        raise ValueError(_NOT_DEFINITE) from None


class _State(State):
    """Keeps V with VᵀV = (I + K_S)⁻¹, which has a column for each pick.

    The gain of row u is log(1 + r_u), where r_u = K_uu − ‖V K_Su‖² is its *residual*: the part of
    it that the picks do not explain.

    A pick adds one row v to V, which lowers every residual by (v·K_Su)². Such rows of V are
    *pending*: their effect is worked out just for the candidates asked about, until one product for
    all is cheaper. Until then, the stored residuals give upper bounds on the gains.
    """

    def __init__(
        self, formula: Formula, diagonal: Floats, ground: Indices, cache_bytes: int
    ) -> None:
        self._formula = formula
        self._diagonal = diagonal
        self._ground = ground
        self._picks = np.empty(0, np.intp)
        self._picks_operand: Any = None  # made when it is needed
        self._V = np.zeros((0, 0))  # V is its top left corner, and the rest is room to grow

        self._residuals = diagonal.copy()
        self._n_applied = 0  # the rows of V that `_residuals` has taken in; the rest are pending
        self._n_asked = 0  # the gains asked for while rows were pending

        # Local search reads K_uS for every row u at each move. So from the first removal on, the
        # picks' rows of the kernel are kept, if they fit a quarter of the cache.
        self._max_kept_rows = cache_bytes // (32 * formula.n * n_cache_holders.get())
        self._kept_rows: Floats | None = None

    def gains(self, candidates: Indices) -> Floats:
        if self._n_applied < len(self._picks):
            self._n_asked += len(candidates)
        if 2 * self._n_asked >= len(self._ground):
            self._apply_pending()

        residuals = self._residuals[candidates]
        if self._n_applied < len(self._picks):
            residuals -= self._explained(candidates, self._pending_rows())
        return self._gains_from(candidates, residuals)

    def bounds(self, candidates: Indices) -> Floats:
        if len(self._picks) - self._n_applied >= _MAX_PENDING:
            self._apply_pending()
        return self._gains_from(candidates, self._residuals[candidates])

    def add(self, row: int) -> None:
        rows = np.array([row])
        size = len(self._picks)
        if size == len(self._V):
            self._V = np.pad(self._V, (0, 16 + size // 2))

        # One step of the inverse Cholesky factorisation. With p = V K_Su, the new row of V is
        # (−pᵀV, 1) / √(1 + r_u).
        V = self._V[:size, :size]
        projection = V @ self._against_picks(rows)[0] if size else np.empty(0)
        residual = max(self._diagonal.item(row) - projection @ projection, 0)
        self._V[size, : size + 1] = np.append(-projection @ V, 1) / np.sqrt(1 + residual)
        self._V[:size, size] = 0  # a removed pick may have left numbers there

        self._picks = np.append(self._picks, row)
        self._picks_operand = None
        self.has_bounds = size >= _MIN_PICKS_FOR_BOUNDS
        if self._kept_rows is not None and size < len(self._kept_rows):
            self._kept_rows[size] = self._kernel_rows(rows)
        else:
            self._kept_rows = None

    def start_from(self, rows: Indices) -> None:
        if len(rows) < _MIN_PICKS_FOR_BOUNDS or not self._formula.positive_definite:
            super().start_from(rows)
            return

        # For many rows, V is quicker to get at once, as the inverse of I + K_S's Cholesky factor.
        matrix = self._formula.block(rows, self._formula.operand(rows)).astype(np.float64)
        matrix[np.diag_indices(len(rows))] = 1 + self._diagonal[rows]
        factor = linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
        V, _ = linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)
        self._V = np.pad(V, (0, 256))
        self._picks = rows.copy()
        self.has_bounds = True

    def remove(self, row: int) -> float:
        size = len(self._picks)
        slot = int(np.flatnonzero(self._picks == row)[0])
        if self._kept_rows is None and size < self._max_kept_rows:
            capacity = min(self._max_kept_rows, 2 * size + 16)
            self._kept_rows = np.empty((capacity, self._formula.n))
            self._kept_rows[:size] = self._kernel_rows(self._picks)
        self._apply_pending()

        # A Householder reflection leaves VᵀV as it is, and moves all of the pick's column into the
        # last row. V is then as if the pick had been added last.
        V = self._V[:size, :size]
        normal = V[:, slot].copy()
        column_length = float(np.linalg.norm(normal))
        normal[-1] += np.copysign(column_length, normal[-1])
        V -= np.outer(normal, normal @ V * (2 / (normal @ normal)))

        # Undo that addition: give back what the last row explained, and drop that row and the
        # pick's column. The last pick moves into the freed slot.
        self._residuals[self._ground] += self._explained(self._ground, V[-1:])
        V[:, slot] = V[:, -1]
        self._picks[slot] = self._picks[-1]
        if self._kept_rows is not None:
            self._kept_rows[slot] = self._kept_rows[size - 1]
        self._picks = self._picks[:-1]
        self._picks_operand = None
        self._n_applied = size - 1
        return -2 * float(np.log(column_length))  # as in `losses`

    def losses(self, rows: Indices) -> Floats:
        # By Cramer's rule, removing a pick multiplies the determinant by its diagonal entry of the
        # inverse, which is the squared length of its column of V.
        size = len(self._picks)
        V = self._V[:size, :size]
        inverse_diagonal = np.einsum("ij,ij->j", V, V)
        order = np.argsort(self._picks)
        slots = order[np.searchsorted(self._picks, rows, sorter=order)]
        return -np.log(inverse_diagonal[slots])

    def noise(self, row: int, gain: float) -> float:
        # A residual is rounded as K_uu is, and log(1 + r) divides that error by 1 + r. In a sum of
        # objectives `gain` is the total, so it is first capped at what ours can be.
        diagonal = self._diagonal.item(row)
        own_gain = min(max(gain, 0), log1p(diagonal))
        return self._formula.sum_error * diagonal / (1 + expm1(own_gain))

    def _gains_from(self, rows: Indices, residuals: Floats) -> Floats:
        """Return the gains of `rows` from their residuals. Raise if one is clearly negative."""
        if not self._formula.positive_definite:
            tolerance = 1e-3 * self._diagonal[rows] + 1e-9
            if (residuals < -tolerance).any():
                raise ValueError(_NOT_DEFINITE)
        return np.log1p(np.maximum(residuals, 0))

    def _pending_rows(self) -> Floats:
        size = len(self._picks)
        return self._V[self._n_applied : size, :size]

    def _apply_pending(self) -> None:
        """Bring the residuals of the whole ground set up to date."""
        if self._n_applied < len(self._picks):
            self._residuals[self._ground] -= self._explained(self._ground, self._pending_rows())
        self._n_applied = len(self._picks)
        self._n_asked = 0

    def _explained(self, rows: Indices, V_rows: Floats) -> Floats:
        """Return ‖V_rows · K_Su‖², by which those rows of V lower r_u, for each u of `rows`."""
        # For many of the kept columns, one product with them all is quicker than taking some out.
        if self._kept_rows is not None and 8 * len(rows) > self._formula.n:
            projections = V_rows @ self._kept_rows[: len(self._picks)]
            return np.square(projections).sum(axis=0)[rows]

        def chunk_squares(chunk: Indices) -> Floats:
            projections = self._against_picks(chunk) @ V_rows.T
            return np.einsum("ij,ij->i", projections, projections)

        return map_rows(chunk_squares, rows, max(128, 2**17 // len(self._picks)))

    def _against_picks(self, rows: Indices) -> Floats:
        """Return the block of `rows` against the picks."""
        if self._kept_rows is not None:
            return self._kept_rows[: len(self._picks), rows].T
        if self._picks_operand is None:
            self._picks_operand = self._formula.operand(self._picks)
        return self._formula.block(rows, self._picks_operand)

    def _kernel_rows(self, rows: Indices) -> Floats:
        """Return the block of `rows` against all rows. By symmetry, they serve as the columns."""
        all_rows = np.arange(self._formula.n)
        return self._formula.block(all_rows, self._formula.operand(rows)).T
