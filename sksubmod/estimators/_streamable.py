"""`partial_fit` is there only for the settings that can go batch by batch."""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any

from sksubmod._engine.pool import most_picks
from sksubmod.constraints._shares import is_fraction
from sksubmod.kernels._similarity import kernel_facts


class CannotStreamError(AttributeError, ValueError):
    """An AttributeError too, so that `hasattr(selector, "partial_fit")` tells the truth."""


class streamable:
    """Like scikit-learn's `available_if`, but the error names the setting."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method = method
        update_wrapper(self, method)  # type: ignore[arg-type]

    def __get__(self, selector: Any, owner: type | None = None) -> Any:
        if selector is not None:
            _refuse_settings(selector)
        return self._method.__get__(selector, owner)


def _refuse_settings(selector: Any) -> None:
    refused = {
        f"n_select={selector.n_select!r}": (
            most_picks(selector.n_select) is None,
            "Give a number of rows, or (None, most)",
        ),
        "kernel='precomputed'": (not kernel_facts(selector.kernel).has_features, "Pass features"),
        "n_neighbors": (selector.n_neighbors is not None, "Leave it None"),
        "n_reference=None": (selector.n_reference is None, "Leave it 'auto', or give a number"),
        "within": (selector.within is not None, "Keep one selector for each group"),
        "certify=True": (selector.certify, "Set it to False"),
        **{
            f"{name}={limit!r}": (True, "Use upper limits, as numbers or 'balanced'")
            for name in ("group_limits", "class_limits")
            for limit in _needing_all_rows(getattr(selector, name))
        },
    }
    for setting, (given, remedy) in refused.items():
        if given:
            raise CannotStreamError(
                f"partial_fit cannot go with {setting}, which needs all the rows at once. "
                f"{remedy}, or call fit."
            )


def _needing_all_rows(limits: Any) -> list[Any]:
    if hasattr(limits, "items"):
        if any(is_fraction(limit) for _, limit in limits.items()):  # exact shares
            return [dict(limits.items())]
        return [found for _, limit in limits.items() for found in _needing_all_rows(limit)]
    by_share = isinstance(limits, str) and limits in ("stratified", "equal", "proportional")
    return [limits] if by_share or (isinstance(limits, tuple) and any(limits[:1])) else []
