"""Run this tree's benchmarks on the package of another checkout."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

THIS_TREE = Path(__file__).resolve().parents[2]


def checkout_folder(argument: str) -> Path:
    """An argparse type."""
    tree = Path(argument).resolve()
    if not (tree / "sksubmod" / "__init__.py").is_file():
        raise argparse.ArgumentTypeError(
            f"{tree} holds no sksubmod package; give the root of a checkout"
        )
    return tree


@contextmanager
def importing_from(tree: Path) -> Iterator[None]:
    """Processes spawned here inherit the path, and so import the package of `tree`.

    The path gets a folder with only a link to the package, because `tree` has its own `benchmarks`.
    """
    with TemporaryDirectory() as folder:
        Path(folder, "sksubmod").symlink_to(tree / "sksubmod")
        sys.path.insert(0, folder)
        try:
            yield
        finally:
            sys.path.remove(folder)


def selector_of(tree: Path, **params: Any) -> Any:
    import sksubmod

    if not Path(sksubmod.__file__).parent.samefile(tree / "sksubmod"):
        raise ImportError(f"sksubmod came from {sksubmod.__file__}, and not from {tree}.")
    return sksubmod.SubmodularSelector(**params)
