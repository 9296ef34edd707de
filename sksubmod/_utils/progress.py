"""Progress bars that any layer can open, shown only inside `verbosity(True)`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

_shown = ContextVar("shown", default=False)


@contextmanager
def verbosity(shown: bool) -> Iterator[None]:
    """Turn the bars of this thread on or off."""
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def announce(message: str) -> None:
    """Write a line above the bars, if those are shown."""
    if _shown.get():
        tqdm.write(message, file=sys.stderr)


@contextmanager
def progress(label: str | None, total: int | None) -> Iterator[Callable[[], object]]:
    """Give a function that moves a bar one step. With no label there is no bar."""
    if label is None or not _shown.get():
        yield lambda: None
        return
    with tqdm(desc=label, total=total) as bar:
        yield bar.update
