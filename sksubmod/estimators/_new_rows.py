"""Compare any rows with the picked ones, a chunk at a time."""

from collections.abc import Callable

import numpy as np

from sksubmod._utils.linalg import stack_rows
from sksubmod._utils.memory import require_memory
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.kernels._distances import nearest_rows, rows_per_chunk
from sksubmod.kernels._similarity import Similarity

_ROWS_PER_FORMULA = 2**16  # bounds the copy that a formula makes of its rows


def require_output_memory(n: int, n_picks: int, itemsize: int) -> None:
    """Refuse a similarity output that cannot fit."""
    require_memory(
        n * n_picks * itemsize,
        f"The similarities of {n:,} rows to {n_picks:,} picks",
        "Use output='rows', or call fit and read indices_, or lower n_select.",
    )


def _each_block(
    similarity: Similarity, X: Matrix, picks: Matrix, use: Callable[[Indices, Floats], None]
) -> None:
    """Call `use(rows, block)`, where entry (j, i) is how well pick i stands for row j."""

    def compare(part: slice) -> None:
        rows, n_rows = X[part], part.stop - part.start
        with np.errstate(under="ignore"):
            formula = similarity.formula(stack_rows([rows, picks])).transposed()
        operand = formula.operand(np.arange(n_rows, formula.n))

        def work(chunk: slice) -> None:
            some = np.arange(chunk.start, chunk.stop)
            with np.errstate(under="ignore"):
                use(part.start + some, formula.block(some, operand))

        run_tasks(work, slices(n_rows, 4 * rows_per_chunk(rows, picks.shape[0])))

    for part in slices(X.shape[0], _ROWS_PER_FORMULA):
        compare(part)


def similarities(similarity: Similarity, X: Matrix, picks: Matrix) -> Floats:
    """Entry (j, i) is how well pick i stands for row j of X."""
    require_output_memory(X.shape[0], picks.shape[0], X.dtype.itemsize)
    output = np.empty((X.shape[0], picks.shape[0]), X.dtype)

    def store(rows: Indices, block: Floats) -> None:
        if block.max() > np.finfo(X.dtype).max:
            raise ValueError("The similarities overflow float32. Pass X as float64, or rescale it.")
        # Rounding, or new rows outside the fitted orthant under cosine, can go below 0.
        output[rows] = np.maximum(block, 0, out=block)

    if picks.shape[0]:
        _each_block(similarity, X, picks, store)
    return output


def nearest_picks(similarity: Similarity, X: Matrix, picks: Matrix) -> Indices:
    """The position of each row's nearest pick; under a user's kernel, of the most similar."""
    if not callable(similarity.kernel):
        return nearest_rows(similarity.metric, X, picks)[0]
    positions = np.empty(X.shape[0], np.intp)
    _each_block(similarity, X, picks, lambda rows, block: positions.put(rows, block.argmax(axis=1)))
    return positions
