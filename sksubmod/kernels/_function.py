"""A kernel computed by a function of two sets of rows: scikit-learn's or the user's."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._linalg import dense
from sksubmod._typing import Floats, Indices, Matrix
from sksubmod.kernels._base import Kernel
from sksubmod.kernels._distances import spread_rows, warn_of_distances


class FunctionKernel(Kernel):
    """Blocks from `function(A, B)`, each checked as it comes."""

    def __init__(
        self,
        X: Matrix,
        function: Callable[[Matrix, Matrix], Any],
        name: str,
        *,
        mirrored: bool = False,
        positive_definite: bool = False,
    ) -> None:
        self._X = X
        self._function = function
        self._name = name
        self._mirrored = mirrored
        self._positive_definite = positive_definite
        first = spread_rows(X.shape[0])
        single = dense(function(X[first], X[first])).dtype == np.float32
        super().__init__(X.shape[0], np.float32 if single else np.float64)
        warn_of_distances(self.block(first, first), f"The kernel {name}")

    def _operand(self, columns: Indices) -> Any:
        return self._X[columns]

    def _compute(self, rows: Indices, operand: Any) -> Floats:
        if not sparse.issparse(operand) and not operand.flags.writeable:
            operand = operand.copy()  # workers get it read-only, which compiled code may refuse
        block = np.array(dense(self._function(self._X[rows], operand)), self._dtype, order="C")
        shape = (len(rows), operand.shape[0])
        if block.shape != shape:
            raise ValueError(
                f"The kernel {self._name} returned shape {block.shape} for {shape[0]} and "
                f"{shape[1]} rows. kernel(A, B) must return the whole block, one row per row of A "
                "and one column per row of B."
            )
        least, most = block.min(), block.max()
        if not (np.isfinite(least) and np.isfinite(most)):
            raise ValueError(
                f"The kernel {self._name} returned NaN or infinity. Rescale X or mend the kernel."
            )
        if least < -self._entry_error * most:
            raise ValueError(
                f"The kernel {self._name} returned a negative similarity ({least:g}), with which "
                "the objective is not submodular. Shift or clip it, or use 'rbf' or 'cosine'."
            )
        return block
