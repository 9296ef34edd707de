"""The Jaccard kernel, in Tanimoto's form, which also takes counts."""

from typing import Any

import numpy as np

from sksubmod._near.space import tanimoto
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels._formula import Formula
from sksubmod.kernels._inner_product import with_squares
from sksubmod.kernels._products import Products


class Jaccard(Formula):
    """x·y / (x·x + y·y − x·y). For sets as 0 and 1, that is |x ∩ y| / |x ∪ y|."""

    largest = 1.0

    def __init__(self, X: Matrix) -> None:
        X, squares = with_squares(X)
        super().__init__(X.shape[0], X.dtype)
        self._products, self._squares = Products(X), squares.astype(X.dtype)
        self.entry_error = 4 * self.sum_error

    def operand(self, columns: Indices) -> Any:
        return self._products.operand(columns), self._squares[columns]

    def block(self, rows: Indices, operand: Any) -> Floats:
        return tanimoto(self._products.block(rows, operand[0]), self._squares[rows], operand[1])

    def diagonal(self, rows: Indices) -> Floats:
        return np.ones(len(rows))
