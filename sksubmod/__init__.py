"""Pick a small, varied, representative subset of your data under group limits."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sksubmod.exceptions import ShortSubsetWarning

if TYPE_CHECKING:
    from sksubmod._jobs import deduplicate, draw, pick, split
    from sksubmod.estimators import (
        SubmodularFeatureSelector,
        SubmodularSampler,
        SubmodularSelector,
        SubsetEstimator,
    )

__version__ = "0.4.0"

__all__ = [
    "ShortSubsetWarning",
    "SubmodularFeatureSelector",
    "SubmodularSampler",
    "SubmodularSelector",
    "SubsetEstimator",
    "deduplicate",
    "draw",
    "pick",
    "split",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use: scikit-learn is slow to import, and the command's help does without.
    if name in ("deduplicate", "draw", "pick", "split"):
        return getattr(import_module("sksubmod._jobs"), name)
    if name in __all__:
        return getattr(import_module("sksubmod.estimators"), name)
    if name in ("algorithms", "constraints", "kernels", "objectives"):
        return import_module(f"sksubmod.{name}")
    raise AttributeError(f"module 'sksubmod' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
