"""Words for the user."""

import reprlib
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

_PACKAGE = str(Path(__file__).parents[1])


# Warnings that wait to be given, by their topic and column, so that a stream gives each once.
Notes = dict[tuple[str, Any], str]


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__", "").startswith("sklearn.")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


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
