"""What a report must know of a fit, and the random subsets that it is set beside."""

from typing import Any, NamedTuple

import numpy as np

from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._utils.linalg import positions_by_label
from sksubmod._utils.types import Indices
from sksubmod.kernels._similarity import Similarity

_BY_SHARES = ("stratified", "proportional")


class Subject(NamedTuple):
    """A fitted selector, as plain data."""

    settings: dict[str, Any]  # as `get_params` gives them
    facts: dict[str, Any]  # the report's `fit`
    indices: Indices
    subset: Table
    reading: Reading
    similarity: Similarity
    usage: dict[str, list[tuple[Any, Any, int, Any]]]  # for "group" and "class": `Groups.usage`
    steered_by: tuple[str, ...]  # the keywords of `fit` that pull the picks away from the whole

    def limits(self) -> dict[str, dict[str, Any]]:
        """Each group's number of picks, and the least and the most that it may have."""
        groups = {}
        for kind, family in self.usage.items():
            for column, label, count, limit in family:
                least, most = limit if isinstance(limit, tuple) else (0, limit)
                name = group_name(kind, column, label)
                while name in groups:  # as 1 and "1"
                    name += "'"
                groups[name] = {"picks": count, "least": least, "most": most}
        return groups

    def quotas(self) -> list[str]:
        """Of "group" and "class", those whose counts the user has set apart from their shares."""
        within = {"groups": "group", "classes": "class"}.get(self.settings["within"])

        def binds(kind: str) -> bool:
            rule = self.settings[f"{kind}_limits"]
            if isinstance(rule, str) and rule in _BY_SHARES:
                return False
            usage = self.usage.get(kind, ())
            return any(n in (at if isinstance(at, tuple) else [at]) for _, _, n, at in usage)

        return [kind for kind in ("group", "class") if kind == within or binds(kind)]


def group_name(kind: str, column: Any, label: Any) -> str:
    """What a group or class is called in a report or a plot."""
    name = str(label) if column is None else f"{column}: {label}"
    return f"class {name}" if kind == "class" else name


def random_subsets(n: int, size: int, count: int) -> list[Indices]:
    """The same on every run."""
    rng = np.random.default_rng(0)
    return [rng.choice(n, size, replace=False) for _ in range(count)]


def matched_subsets(cells: Indices, picks: Indices, count: int) -> list[Indices]:
    """Random subsets with as many rows of each cell as `picks` has."""
    rng, sizes = np.random.default_rng(0), np.bincount(cells[picks], minlength=cells.max() + 1)
    wanted = [
        (rows, k) for rows, k in zip(positions_by_label(cells, len(sizes)), sizes, strict=True) if k
    ]
    return [
        np.concatenate([rng.choice(rows, k, replace=False) for rows, k in wanted])
        for _ in range(count)
    ]
