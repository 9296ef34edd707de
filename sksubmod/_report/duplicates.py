"""The report of dropped duplicates: how many went, and the loosest matches with their cells."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._input.columns import is_number_type
from sksubmod._input.table import Table
from sksubmod._report.columns import cells_of
from sksubmod._report.drawing import Drawable, Section, clipped, counted, number, percent
from sksubmod._utils.types import Indices

_N_LOOSEST = 50
_N_PAIRS_OPEN = 5
_MAX_COLUMNS_READ = 1000
_MAX_COLUMNS_KEPT = 50
_MAX_COLUMNS_SHOWN = 4
_MAX_CELL_LENGTH = 200
_CELLS_WIDTH = 48  # characters that a line of text has for all the cells shown
_MAX_COPY_DISTANCE = 1e-6  # what rounding leaves of the distance between equal rows


@dataclass(frozen=True, repr=False, eq=False)
class DuplicatesReport(Drawable):
    """Which rows were dropped as duplicates.

    Attributes
    ----------
    headline : str
        How many rows went.
    counts : dict
        The numbers of ``"rows"``, of those ``"kept"`` and ``"dropped"``, and of the dropped rows
        that are ``"copies"``, at a distance of 0.
    loosest : list of dict
        The matches that are farthest apart, which are the likeliest to be wrong. Each has the
        ``"row"``, its ``"match"``, their ``"distance"``, and their ``"cells"`` in pairs by column.
    notes : list of str
        How the rows were compared.
    """

    headline: str = field()
    counts: dict[str, int]
    loosest: list[dict[str, Any]]
    notes: list[str]

    def _sections(self) -> list[Section]:
        return [Section(lines=self.notes), self._matches_section()]

    def _matches_section(self) -> Section:
        if not self.loosest:
            return Section()

        # The columns in which the pairs differ most often say most about them.
        def n_different(name: Hashable) -> int:
            pairs = (match["cells"][name] for match in self.loosest)
            return sum(str(own) != str(other) for own, other in pairs)

        names = sorted(self.loosest[0]["cells"], key=n_different, reverse=True)
        names = names[:_MAX_COLUMNS_SHOWN]
        width = _CELLS_WIDTH // max(len(names), 1)

        rows = []
        for match in self.loosest:
            pairs = [_where_they_differ(match["cells"][name], width) for name in names]
            is_copy = match["distance"] <= _MAX_COPY_DISTANCE
            distance = "0" if is_copy else number(match["distance"])
            rows.append([f"row {match['row']} went", *(own for own, _ in pairs), distance])
            rows.append([f"for row {match['match']}", *(other for _, other in pairs), ""])

        lines = []
        if self.counts["copies"] < self.counts["dropped"]:
            lines.append("If some of these are no duplicates, set min_distance below theirs.")
        return Section(
            "Loosest matches",
            [*(clipped(name, 40) for name in names), "distance"],
            rows,
            lines,
            n_left=1 + len(names),
            n_open=2 * _N_PAIRS_OPEN,
            n_printed=2 * _N_PAIRS_OPEN,
            n_rows=2 * self.counts["dropped"],
            rows_per_item=2,
        )


@dataclass(frozen=True)
class Deduplication:
    """A table, and the rows of it that were dropped."""

    table: Table
    columns: Sequence[Hashable]  # the names of those that were compared
    matches: Mapping[str, np.ndarray]  # "row", "match" and "distance", for each dropped row
    against: Table | None = None  # the table that "match" counts in, if not `table`
    exact: bool = True  # whether the search is sure to have found every close pair

    def headline(self) -> str:
        """Return how many rows went. It reads no cells."""
        counts = self._counts()
        what = "another" if self.against is None else "one of the other table"
        if not counts["dropped"]:
            return f"No row was found to repeat {what}, so all {counts['rows']:,} stay."

        share = percent(counts["dropped"] / counts["rows"])
        went = f"{counts['dropped']:,} of {counted(counts['rows'], 'row')} ({share}) went"

        n_near = counts["dropped"] - counts["copies"]
        if n_near and counts["copies"]:
            return (
                f"{went} for repeating {what}: {counts['copies']:,} exactly and {n_near:,} nearly."
            )
        return f"{went} for {'nearly' if n_near else 'exactly'} repeating {what}."

    def report(self) -> DuplicatesReport:
        """Return the whole report. It reads only the rows that it shows."""
        return DuplicatesReport(self.headline(), self._counts(), self._loosest(), self._notes())

    def _counts(self) -> dict[str, int]:
        distances = np.asarray(self.matches["distance"])
        return {
            "rows": self.table.n,
            "kept": self.table.n - len(distances),
            "dropped": len(distances),
            "copies": int(np.count_nonzero(distances <= _MAX_COPY_DISTANCE)),
        }

    def _notes(self) -> list[str]:
        compared = counted(len(self.columns) or self.table.width, "column")
        if self.table.is_texts:
            compared = "their text"
        elif self.table.names and 0 < len(self.columns) <= 8:
            compared = ", ".join(clipped(name, 30) for name in self.columns)

        notes = [f"{self._counts()['kept']:,} stay. Rows were compared by {compared}."]
        if self.against is not None:
            notes.append(f"A match is a row of the other table, which has {self.against.n:,}.")
        if not self.exact:
            notes.append("The search was not exact, so it may have missed a few duplicates.")
        return notes

    def _loosest(self) -> list[dict[str, Any]]:
        distances = np.asarray(self.matches["distance"])
        order = np.argsort(-distances, kind="stable")[:_N_LOOSEST]
        if not len(order):
            return []

        rows = np.asarray(self.matches["row"])[order]
        matches = np.asarray(self.matches["match"])[order]
        own = self._readable_cells(self.table, rows)
        others = self._readable_cells(self.against or self.table, matches)
        shared = [name for name in own if name in others]

        return [
            {
                "row": int(rows[pair]),
                "match": int(matches[pair]),
                "distance": float(distances[order[pair]]),
                "cells": {name: (own[name][pair], others[name][pair]) for name in shared},
            }
            for pair in range(len(order))
        ]

    def _readable_cells(self, table: Table, rows: Indices) -> dict[Hashable, list[Any]]:
        """Return the compared cells of some rows or, if those are all vectors, the other cells."""
        if sparse.issparse(table.data):
            return {}

        names = set(self.columns)
        compared = {}
        others = {}
        for position in range(min(table.width, _MAX_COLUMNS_READ)):
            cells = cells_of(table, position, rows)
            if any(map(_is_vector, cells)):
                continue

            name = "text" if table.is_texts else table.name(position)
            if name in names:
                compared[name] = cells
            else:
                others[name] = cells
        return dict(list((compared or others).items())[:_MAX_COLUMNS_KEPT])


def _is_vector(cell: Any) -> bool:
    if isinstance(cell, list | tuple | np.ndarray):
        return len(cell) > 0 and is_number_type(type(cell[0]))
    return bool(sparse.issparse(cell))


def _where_they_differ(pair: tuple[Any, Any], width: int) -> tuple[str, str]:
    """Return two cells as short texts. They start late enough to differ within `width`."""
    own, other = pair
    if isinstance(own, float) and isinstance(other, float):
        return f"{own:.8g}", f"{other:.8g}"

    if isinstance(own, str) and isinstance(other, str) and own != other:
        n_common = 0
        while own[n_common : n_common + 1] == other[n_common : n_common + 1]:
            n_common += 1
        if n_common > 2 * width // 3 and max(len(own), len(other)) > width:
            start = n_common - width // 3
            own = ".." + own[start:]
            other = ".." + other[start:]
    return clipped(own, _MAX_CELL_LENGTH), clipped(other, _MAX_CELL_LENGTH)
