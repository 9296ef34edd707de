"""A kernel computed by a function of two sets of rows: scikit-learn's or the user's."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics.pairwise import kernel_metrics

from sksubmod._input.arguments import as_floats
from sksubmod._utils.jobs import Code
from sksubmod._utils.linalg import dense, spread_rows
from sksubmod._utils.threads import libraries
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels._formula import Formula


class FunctionFormula(Formula):
    """Blocks from the user's `function(A, B)`, each checked as it comes."""

    symmetric = False
    positive_definite = False
    code = Code.CALLS_USER

    def __init__(self, X: Matrix, function: Callable[[Matrix, Matrix], Any]) -> None:
        self._X = X
        self._function = function
        self.name = getattr(function, "__name__", repr(function))

        # A trial on a few rows shows which precision the function works in.
        rows = spread_rows(X.shape[0])
        trial = self._call(X[rows], X[rows])
        dtype = np.float32 if trial.dtype == np.float32 else np.float64
        super().__init__(X.shape[0], dtype)

    def _call(self, A: Matrix, B: Matrix) -> np.ndarray:
        # Tiles are parallel already, and a forked process hangs in OpenMP if its parent used it.
        with libraries("openmp").limit(limits=1):
            block = dense(self._function(A, B))
        if block.dtype.kind == "f":
            return block
        return as_floats(f"The kernel {self.name}", block)

    def operand(self, columns: Indices) -> Any:
        return self._X[columns]

    def block(self, rows: Indices, operand: Any) -> Floats:
        if not sparse.issparse(operand) and not operand.flags.writeable:
            operand = operand.copy()  # workers get it read-only, which compiled code may refuse
        block = np.array(self._call(self._X[rows], operand), self.dtype, order="C")
        self._check(block, shape=(len(rows), operand.shape[0]))
        return block

    def _check(self, block: Floats, shape: tuple[int, int]) -> None:
        if block.shape != shape:
            raise ValueError(
                f"The kernel {self.name} returned shape {block.shape} for {shape[0]} and "
                f"{shape[1]} rows. kernel(A, B) must return the whole block, one row per row of A "
                "and one column per row of B."
            )
        least = block.min()
        most = block.max()
        if not (np.isfinite(least) and np.isfinite(most)):
            raise ValueError(
                f"The kernel {self.name} returned NaN or infinity. Rescale X or mend the kernel."
            )
        if least < -self.entry_error * most:
            raise ValueError(
                f"The kernel {self.name} returned a negative similarity ({least:g}), with which "
                "the objective is not submodular. Shift or clip it, or use 'rbf' or 'cosine'."
            )


class ScikitLearnFormula(FunctionFormula):
    """One of scikit-learn's kernels, by name."""

    symmetric = True
    code = Code.BUILT_IN

    def __init__(self, X: Matrix, name: str, gamma: float, positive_definite: bool) -> None:
        function = partial(kernel_metrics()[name], gamma=gamma)
        super().__init__(X.astype(np.float64, copy=False), function)
        self.name = repr(name)
        self.positive_definite = positive_definite
