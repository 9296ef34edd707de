"""Words for the user."""

import reprlib
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

_PACKAGE = str(Path(__file__).parents[1])
_MAX_QUOTED_LENGTH = 100  # characters

# Warnings that wait to be given, by their topic and column, so that a stream gives each once.
Notes = dict[tuple[str, Any], str]


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points at the caller's own line."""
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and _is_library_code(frame):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def _is_library_code(frame: FrameType) -> bool:
    in_scikit_learn = frame.f_globals.get("__name__", "").startswith("sklearn.")
    return in_scikit_learn or frame.f_code.co_filename.startswith(_PACKAGE)


def quoted(value: Any, spell: Callable[[Any], str] = repr) -> str:
    """Return a label, a name or a cell as a message shows it: `spell(value)`, cut if it is long.

    Messages show the user's data only through this function, because one cell can hold megabytes.
    """
    text = spell(value)
    if len(text) <= _MAX_QUOTED_LENGTH:
        return text
    n_first = _MAX_QUOTED_LENGTH * 3 // 4
    n_last = _MAX_QUOTED_LENGTH // 5
    return f"{text[:n_first]}...{text[-n_last:]}"


def give_notes(notes: Notes, said: set[Any] | None = None) -> None:
    """Give the warnings whose topics are not among `said`, and add those topics to it."""
    said = set() if said is None else said
    for topic, message in notes.items():
        if topic not in said:
            warn(message)
    said.update(notes)


def described(elements: Sequence[int]) -> str:
    """A set, short enough for an error message."""
    if not elements:
        return "the empty set"
    return f"the set {reprlib.repr(list(elements))}"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import `module`, which the package's `extra` installs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, from the extra sksubmod[{extra}]. In a "
            f'checkout of sksubmod, run: pip install ".[{extra}]"'
        ) from error
