"""Tell rows apart that are not equal, however little they differ.

Features round some differences away: a column is centred, which blurs its ordinary values if one
is huge, and float64 cannot hold large integers. So equal rows must also have equal *fingerprints*,
which are hashes of their numbers as they were read.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sksubmod._input.kinds import Quantity
from sksubmod._input.table import Table
from sksubmod._jobs.plan import Encoded
from sksubmod._utils.linalg import MIXER
from sksubmod._utils.types import Matrix

_HALF_WORD = np.uint64(32)
_MAX_EXACT_INTEGER = 2**53  # in float64


def with_fingerprints(encoded: Encoded) -> Matrix:
    """Return the features, and then each row's fingerprint as two numbers between 0 and 1."""
    if sparse.issparse(encoded.X):  # its numbers are as they came
        return encoded.X

    fingerprints = np.zeros(encoded.table.n, np.uint64)
    for words in _words_by_column(encoded):
        # A product carries each bit only upwards, so a shift brings the upper ones down first.
        fingerprints ^= words ^ (words >> _HALF_WORD)
        fingerprints *= MIXER
        fingerprints ^= fingerprints >> _HALF_WORD
    halves = fingerprints.view(np.uint32).reshape(-1, 2)
    return np.hstack([encoded.X, halves / 2**32])


def _words_by_column(encoded: Encoded) -> Iterator[np.ndarray]:
    """Yield columns of 64-bit words, which are equal only where the cells are."""
    table, reading, _, X = encoded
    blocks = [X]
    if reading.kinds is not None:
        coded = [each for _, each in reading.coded(table, quiet=True)]
        blocks = [values for kind, values in coded if isinstance(kind, Quantity)]
    for block in blocks:
        for values in block.T:
            # Adding 0 turns -0.0 into 0.0, and all gaps get one pattern of bits.
            yield np.where(np.isnan(values), np.nan, values.astype(float) + 0.0).view(np.uint64)

    # Where even reading rounds the cells, number them as they are in the table.
    for position in reading.compared(table):
        column = table.column(position)
        is_large = column.kind == "number" and (abs(column.values) >= _MAX_EXACT_INTEGER).any()
        if is_large or column.kind == "time":
            yield Table(table.select([position]).data).label_numbers(0).astype(np.uint64)
