"""Blocks of inner products between the rows of one matrix, dense or sparse."""

from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import dense, transposed
from sksubmod._utils.types import Floats, Indices, Matrix

# A dense multiplication is some 400 times as fast as a sparse one, whose count goes as share².
_COMMON_SHARE = 1 / 20
_MAX_COMMON_FEATURES = 128  # bounds the memory of an operand


class Products:
    """z_i·z_j. The commonest features of sparse points fill most products, so they go dense."""

    def __init__(self, points: Matrix) -> None:
        self._points = points
        self._split: tuple[Matrix, Matrix] | None = None

    def _common_and_rare(self) -> tuple[Matrix, Matrix]:
        if self._split is None:
            points = self._points
            counts = np.bincount(points.indices, minlength=points.shape[1])
            most = np.argsort(-counts, kind="stable")[:_MAX_COMMON_FEATURES]
            filled = counts > points.shape[0] / 2  # as an array, these take no more memory
            common = filled.copy()
            common[most] = counts[most] > _COMMON_SHARE * points.shape[0]
            part = points[:, common]
            self._split = dense(part) if (filled == common).all() else part, points[:, ~common]
        return self._split

    def operand(self, columns: Indices) -> Any:
        """Get some columns ready for `block`."""
        if not sparse.issparse(self._points):
            return transposed(self._points[columns])
        common, rare = self._common_and_rare()
        return dense(common[columns]).T, transposed(rare[columns])

    def block(self, rows: Indices, operand: Any) -> Floats:
        """A new dense block."""
        if not sparse.issparse(self._points):
            return self._points.take(rows, axis=0) @ operand
        common, rare = self._common_and_rare()
        block = dense(rare[rows] @ operand[1])
        if common.shape[1]:
            block += dense(common[rows]) @ operand[0]
        return block
