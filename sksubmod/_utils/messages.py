"""Words for the user."""

import re
import reprlib
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

_PACKAGE = str(Path(__file__).parents[1])
_MAX_QUOTED_LENGTH = 100  # characters

# Warnings that wait to be given, by their topic and column, so that a stream gives each once.
Notes = dict[tuple[str, Any], str]


_held: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("held", default=None)
_words: ContextVar[Mapping[str, str] | None] = ContextVar("words", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points at the caller's own line."""
    held = _held.get()
    if held is not None:
        held.append((message, category))
        return
    message = _reworded(message)
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and _is_library_code(frame):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Collect this thread's warnings, with their categories, in place of giving them."""
    held: list[tuple[str, type[Warning]]] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def in_own_words(words: Mapping[str, str]) -> Iterator[None]:
    """Replace some words in this thread's warnings and errors, as with the names of arguments."""
    token = _words.set(words)
    try:
        yield
    except (TypeError, ValueError) as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (_reworded(error.args[0]),)
        raise
    finally:
        _words.reset(token)


def _reworded(message: str) -> str:
    words = _words.get()
    if not words:
        return message

    # What stands in quotes is the user's own text, so it is matched first and left as it is.
    in_quotes = r"""(?<!\w)(?:'[^']*'|"[^"]*")"""
    pattern = "|".join([in_quotes, *(rf"\b{re.escape(word)}\b" for word in words)])
    return re.sub(pattern, lambda found: words.get(found.group(), found.group()), message)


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
