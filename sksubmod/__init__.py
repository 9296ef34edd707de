"""Pick a small, varied, representative subset of your data under group limits."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sksubmod.exceptions import ShortSubsetWarning

if TYPE_CHECKING:
    from sksubmod.estimators import (
        SubmodularFeatureSelector,
        SubmodularSampler,
        SubmodularSelector,
        SubsetEstimator,
    )

__version__ = "0.1.0"

__all__ = [
    "ShortSubsetWarning",
    "SubmodularFeatureSelector",
    "SubmodularSampler",
    "SubmodularSelector",
    "SubsetEstimator",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, because scikit-learn before 1.10 imports pandas wherever it finds it.
    if name in __all__:
        return getattr(import_module("sksubmod.estimators"), name)
    if name in ("algorithms", "constraints", "kernels", "objectives"):
        return import_module(f"sksubmod.{name}")
    raise AttributeError(f"module 'sksubmod' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
