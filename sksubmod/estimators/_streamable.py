"""`partial_fit` is there only for the settings that can go batch by batch."""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any, NoReturn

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
    """Raise `CannotStreamError` for the first setting that needs all the rows at once."""
    if most_picks(selector.n_select) is None:
        _refuse(f"n_select={selector.n_select!r}", "Give a number of rows, or (None, most)")
    if not kernel_facts(selector.kernel).has_features:
        _refuse("kernel='precomputed'", "Pass features")
    if selector.n_neighbors is not None:
        _refuse("n_neighbors", "Leave it None")
    if selector.n_reference is None:
        _refuse("n_reference=None", "Leave it 'auto', or give a number")
    if selector.within is not None:
        _refuse("within", "Keep one selector for each group")
    if selector.certify:
        _refuse("certify=True", "Set it to False")
    for name in ("group_limits", "class_limits"):
        limits = _needing_all_rows(getattr(selector, name))
        if limits:
            _refuse(f"{name}={limits[0]!r}", "Use upper limits, as numbers or 'balanced'")


def _refuse(setting: str, remedy: str) -> NoReturn:
    raise CannotStreamError(
        f"partial_fit cannot go with {setting}, which needs all the rows at once. "
        f"{remedy}, or call fit."
    )


def _needing_all_rows(limits: Any) -> list[Any]:
    """Return those of some limits, however nested, that go by shares or have a minimum."""
    if hasattr(limits, "items"):
        if any(is_fraction(limit) for _, limit in limits.items()):  # exact shares
            return [dict(limits.items())]
        return [found for _, limit in limits.items() for found in _needing_all_rows(limit)]

    by_share = isinstance(limits, str) and limits in ("stratified", "equal", "proportional")
    has_minimum = isinstance(limits, tuple) and any(limits[:1])
    return [limits] if by_share or has_minimum else []
