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
_MAX_PENDING = 64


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
        self._formula = formula = self.matrix.formula.in_float64()
        if not formula.is_symmetric():
            raise ValueError(f"{_NEEDS}, and this one is not symmetric. {_WAY_OUT}")
        # A run sees only some minors, which cannot show that the others are positive too.
        definite = formula.positive_definite or _is_definite(formula)
        unproven = "" if definite else f"{_NEEDS}, and this one is too large to check"
        self.traits = self.traits._replace(unproven=unproven)
        self._diagonal = formula.diagonal(np.arange(self.n)).astype(np.float64)
        if formula.sum_error * self._diagonal.max() > 0.01:
            raise ValueError(
                f"log_det adds 1 to similarities as large as {self._diagonal.max():g}, where "
                f"{formula.dtype} rounds that away. Scale X or the kernel down."
            )

    def start(self, ground: Indices) -> State:
        return _State(self._formula, self._diagonal, ground, self.matrix.cache_bytes)


def _is_definite(formula: Formula) -> bool:
    """Check a small kernel outright. A large one is left unproven."""
    if formula.n > 2000:
        return False
    rows = np.arange(formula.n)
    matrix = formula.block(rows, formula.operand(rows)).astype(np.float64)
    margin = 4 * formula.sum_error * matrix.sum(axis=1).max() + 1e-300
    try:
        np.linalg.cholesky(matrix + margin * np.eye(formula.n))
    except np.linalg.LinAlgError:
        raise ValueError(f"{_NEEDS}, and this one has a negative eigenvalue. {_WAY_OUT}") from None
    return True


class _State(State):
    """Keeps V with VᵀV = (I + K_S)⁻¹. The gain of row u is log(1 + K_uu − ‖V K_Su‖²).

    A pick adds one row v to V, which lowers every residual by (v·K_Su)². Those changes wait, and
    are worked out just for the rows asked about, until one product for all is cheaper.
    """

    def __init__(self, formula: Formula, diagonal: Floats, ground: Indices, cache: int) -> None:
        self._formula, self._diagonal, self._ground = formula, diagonal, ground
        self._picks = np.empty(0, np.intp)
        self._V = np.zeros((0, 0))  # with room to grow
        self._residuals = diagonal.copy()
        self._n_settled = 0  # the rows of V that `_residuals` has taken in
        self._n_asked = 0
        self._operand: Any = None
        # Local search reads K_uS for every row u at each move, so it is kept if it fits.
        self._most_kept = cache // (32 * formula.n * n_cache_holders.get())
        self._kept: Floats | None = None

    def _against_picks(self, rows: Indices) -> Floats:
        if self._kept is not None:
            return self._kept[: len(self._picks), rows].T
        if self._operand is None:
            self._operand = self._formula.operand(self._picks)
        return self._formula.block(rows, self._operand)

    def _squares(self, rows: Indices, directions: Floats) -> Floats:
        """‖directions · K_Su‖² for each of `rows`."""
        if self._kept is not None and 8 * len(rows) > self._formula.n:
            return np.square(directions @ self._kept[: len(self._picks)]).sum(axis=0)[rows]

        def work(chunk: Indices) -> Floats:
            projections = self._against_picks(chunk) @ directions.T
            return np.einsum("ij,ij->i", projections, projections)

        return map_rows(work, rows, max(128, 2**17 // len(self._picks)))

    def _settle(self) -> None:
        size = len(self._picks)
        if self._n_settled < size:
            pending = self._V[self._n_settled : size, :size]
            self._residuals[self._ground] -= self._squares(self._ground, pending)
        self._n_settled, self._n_asked = size, 0

    def _gains(self, rows: Indices, residuals: Floats) -> Floats:
        unchecked = not self._formula.positive_definite
        if unchecked and (residuals < -1e-3 * self._diagonal[rows] - 1e-9).any():
            raise ValueError(f"{_NEEDS}, and this one has a negative eigenvalue. {_WAY_OUT}")
        return np.log1p(np.maximum(residuals, 0))

    def gains(self, candidates: Indices) -> Floats:
        size = len(self._picks)
        self._n_asked += len(candidates) * (self._n_settled < size)
        if 2 * self._n_asked >= len(self._ground):
            self._settle()
        residuals = self._residuals[candidates]
        if self._n_settled < size:
            residuals -= self._squares(candidates, self._V[self._n_settled : size, :size])
        return self._gains(candidates, residuals)

    def bounds(self, candidates: Indices) -> Floats:
        if len(self._picks) - self._n_settled >= _MAX_PENDING:
            self._settle()
        return self._gains(candidates, self._residuals[candidates])

    def add(self, row: int) -> None:
        rows, size = np.array([row]), len(self._picks)
        if size == len(self._V):
            self._V = np.pad(self._V, (0, 16 + size // 2))
        V = self._V[:size, :size]
        projection = V @ self._against_picks(rows)[0] if size else np.empty(0)
        pivot = np.sqrt(1 + max(self._diagonal.item(row) - projection @ projection, 0))
        self._V[size, : size + 1] = np.append(-projection @ V, 1) / pivot
        self._V[:size, size] = 0
        self._picks, self._operand = np.append(self._picks, row), None
        self.has_bounds = size >= 2 * _MAX_PENDING  # from here on, a gain is dear
        if self._kept is not None and size < len(self._kept):
            self._kept[size] = self._to_all(rows)
        else:
            self._kept = None

    def hold(self, rows: Indices) -> None:
        if len(rows) < 2 * _MAX_PENDING or not self._formula.positive_definite:
            super().hold(rows)
            return
        matrix = self._formula.block(rows, self._formula.operand(rows)).astype(np.float64)
        matrix[np.diag_indices(len(rows))] = 1 + self._diagonal[rows]
        factor = linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
        self._V = np.pad(linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0], (0, 256))
        self._picks, self.has_bounds = rows.copy(), True

    def _to_all(self, rows: Indices) -> Floats:
        return self._formula.block(np.arange(self._formula.n), self._formula.operand(rows)).T

    def remove(self, row: int) -> float:
        size, slot = len(self._picks), int(np.flatnonzero(self._picks == row)[0])
        if self._kept is None and size < self._most_kept:
            self._kept = np.empty((min(self._most_kept, 2 * size + 16), self._formula.n))
            self._kept[:size] = self._to_all(self._picks)
        self._settle()
        # A reflection leaves VᵀV as it is, and puts all of the pick's column in the last row.
        V = self._V[:size, :size]
        normal = V[:, slot].copy()
        length = float(np.linalg.norm(normal))
        normal[-1] += np.copysign(length, normal[-1])
        V -= np.outer(normal, normal @ V * (2 / (normal @ normal)))
        self._residuals[self._ground] += self._squares(self._ground, V[-1:])

        V[:, slot], self._picks[slot] = V[:, -1], self._picks[-1]
        if self._kept is not None:
            self._kept[slot] = self._kept[size - 1]
        self._picks, self._operand, self._n_settled = self._picks[:-1], None, size - 1
        return -2 * float(np.log(length))

    def losses(self, rows: Indices) -> Floats:
        V, order = self._V[: len(self._picks), : len(self._picks)], np.argsort(self._picks)
        slots = order[np.searchsorted(self._picks, rows, sorter=order)]
        return -np.log(np.einsum("ij,ij->j", V, V)[slots])

    def noise(self, row: int, gain: float) -> float:
        diagonal = self._diagonal.item(row)
        residual = expm1(min(max(gain, 0), log1p(diagonal)))
        return self._formula.sum_error * diagonal / (1 + residual)
