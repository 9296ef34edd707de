"""Arrays that are slow to make, kept in the system's temporary folder."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np


def cached_array(name: str, make: Callable[[], np.ndarray]) -> np.ndarray:
    path = Path(tempfile.gettempdir()) / f"sksubmod-{name}.npy"
    if not path.exists():
        # Renamed once whole, so that no other benchmark reads half a file.
        unfinished = path.with_suffix(f".{os.getpid()}.npy")
        np.save(unfinished, make())
        unfinished.replace(path)
    return np.load(path)
