"""Notice when rounding blurs the differences between rows."""

import numpy as np

from sksubmod._utils.linalg import spread_rows, unit_rows
from sksubmod._utils.types import Matrix
from sksubmod.kernels._formula import Formula


def blurred_share(formula: Formula, X: Matrix, margin: float, by_direction: bool) -> float:
    """Of some rows from all over, the share with a distinct row within `margin` rounding errors.

    With `by_direction`, the multiples of a row are not distinct from it.
    """
    rows = spread_rows(formula.n)
    block = formula.block(rows, formula.operand(rows)).astype(np.float64)
    own = block.diagonal()
    error = max(formula.entry_error, formula.sum_error)
    close = abs((own[:, None] + own) / 2 - block) < margin * error * block
    np.fill_diagonal(close, False)
    if not close.any():
        return 0.0
    sample = X[rows].astype(np.float64)
    if by_direction:
        sample = unit_rows(sample)
    for i in np.flatnonzero(close.any(axis=1)).tolist():
        repeated = sample[np.full(len(rows), i)]
        differs = abs(sample - repeated) > 1e-6 * by_direction * abs(sample)
        close[i] &= np.asarray(differs.sum(axis=1)).ravel() > 0
    return float(close.any(axis=1).mean())
