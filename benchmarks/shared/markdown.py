"""Print results as the docs show them."""

from collections.abc import Iterable, Sequence

import numpy as np


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, a row at a time as each is measured."""
    print()
    for row in (header, ["---"] * len(header)):
        print("| " + " | ".join(map(str, row)) + " |")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def cells(numbers: Sequence[float] | np.ndarray, digits: int = 2) -> list[str]:
    return [f"{number:,.{digits}f}" for number in numbers]
