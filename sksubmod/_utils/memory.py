"""Share out the cache, and refuse what cannot fit in memory before any work is spent on it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

n_cache_holders = ContextVar("n_cache_holders", default=1)


@contextmanager
def share_cache(n_holders: int) -> Iterator[None]:
    """Give the states that start in this block a share of the cache: `n_holders` live at once."""
    token = n_cache_holders.set(n_holders)
    try:
        yield
    finally:
        n_cache_holders.reset(token)


@cache
def _total_memory() -> float:
    """Return the bytes of memory of the machine or its container; infinity if they are unknown."""
    limits = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(n_bytes: int, what: str, way_out: str) -> None:
    """Raise a MemoryError if `what` is larger than the whole memory."""
    if n_bytes > _total_memory():
        raise MemoryError(
            f"{what} would take {n_bytes / 1e9:,.1f} GB, and this machine has "
            f"{_total_memory() / 1e9:,.1f} GB of memory. {way_out}"
        )
