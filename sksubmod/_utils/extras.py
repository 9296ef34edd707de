"""Import an optional dependency, or say how to get it."""

from importlib import import_module
from types import ModuleType


def import_extra(module: str, extra: str) -> ModuleType:
    """Import `module`, which the package's `extra` installs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, from the extra sksubmod[{extra}]. In a "
            f'checkout of sksubmod, run: pip install ".[{extra}]"'
        ) from error
