"""Numbers and users' labels, short enough for a table."""

from typing import Any

import numpy as np


def number(value: float) -> str:
    """Three digits, or all those before the point."""
    if np.isnan(value):
        return ""
    return (
        f"{value:{',' * bool(abs(value) >= 1e4)}.0f}"
        if 999.5 <= abs(value) < 1e9
        else f"{value:.3g}"
    )


def clipped(label: Any, width: int) -> str:
    """On one line, and with nothing that a terminal would obey."""
    text = "(missing)" if label is None else str(label)
    if isinstance(label, float) and label.is_integer():
        text = text.removesuffix(".0")
    text = "".join(each if each.isprintable() else " " for each in text[: width + 1])
    return text if len(text) <= width else text[: width - 2] + ".."


def farthest_label(shares: dict[Any, float], whole: dict[Any, float]) -> Any:
    """The one whose share differs most; of two, the one that the subset has too often."""
    gaps = {label: shares.get(label, 0) - whole.get(label, 0) for label in whole | shares}
    return max(gaps, key=lambda label: (round(abs(gaps[label]), 9), gaps[label]))
