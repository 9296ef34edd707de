"""Count and take rows, whatever container they are in."""

from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._utils.tables import refuse_lazy
from sksubmod._utils.types import Indices


def n_rows(data: Any) -> int:
    """The number of rows."""
    refuse_lazy("X", data)
    if getattr(data, "shape", None):
        return data.shape[0]
    return len(data) if hasattr(data, "__len__") else len(np.atleast_1d(np.asarray(data)))


def take_rows(data: Any, rows: Indices) -> Any:
    """A copy of some rows. Frames, Series and sparse matrices stay so; all else is an array."""
    if sparse.issparse(data):
        picked = data.tocsr()[rows]
        # Rows out of their place have no diagonal or block structure left.
        return picked if data.format in ("dia", "bsr") else picked.asformat(data.format)
    if hasattr(data, "iloc"):
        return data.take(rows)
    if type(data).__module__.startswith("pyarrow"):
        return data.take(rows)
    if type(data).__module__.startswith("polars"):
        return data[rows]
    array = np.asarray(data)
    if array.dtype.kind == "U" and isinstance(data, list | tuple):
        mixed = np.array(data, dtype=object)  # NumPy would turn the 1 of [1, "a"] into "1"
        array = array if (mixed == array).all() else mixed
    return array[rows]
