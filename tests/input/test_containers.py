"""Taking rows."""

import numpy as np
import pytest

from sksubmod._input import containers
from sksubmod._utils.threads import hold_blas


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, object, "U8"])
@pytest.mark.parametrize("shape", [(101,), (101, 3), (101, 40)])
def test_rows_copied_in_many_tasks_are_those_that_numpy_gives(monkeypatch, shape, dtype, order):
    monkeypatch.setattr(containers, "_CELLS_PER_TASK", 16)
    rng = np.random.default_rng(0)
    array = rng.integers(1000, size=shape).astype(dtype, order=order)
    rows = rng.permutation(101)[:70]
    with hold_blas():
        taken = containers.take_rows(array, rows)
    assert taken.dtype == array.dtype
    assert taken.tolist() == array[rows].tolist()
