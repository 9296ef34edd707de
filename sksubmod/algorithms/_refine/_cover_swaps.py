"""Exchanges under facility location (Resende and Werneck, 2007).

With each column's two best picks known, the worth of swapping row u for every pick follows from
just those entries of u that beat the second best, which are few.
"""

import numpy as np

from sksubmod._utils.linalg import greatest, without
from sksubmod._utils.progress import progress
from sksubmod._utils.threads import map_rows, run_tasks, slices
from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._oracle import Oracle
from sksubmod.algorithms._refine._slack import Slack
from sksubmod.objectives._core import Core

# The effort is bounded by counts, never by the clock, so that results repeat.
_MAX_PASSES = 8
_MAX_ROUNDS = 30
_MIN_PROGRESS = 1e-4  # of the value, for another pass
_CONTENDERS_PER_PICK = 4
_MIN_HOPEFUL, _HOPEFUL_PER_PICK = 2000, 20


def swap_covers(
    ground: Indices, oracle: Oracle, core: Core, picks: Indices, slack: Slack, value: float
) -> Indices:
    """Rank all rows by their best swap, then swap among the best of them while that pays."""
    cover = _Cover(oracle, core, picks, slack)
    hopeful = ground
    with progress("Refine", None) as tick:
        for _ in range(_MAX_PASSES):
            rows, gained = without(hopeful, cover.picks), 0.0
            worths = cover.worths(rows, "Swaps")
            # A row that is far from any good swap stays so, and later passes leave it out.
            n_hopeful = max(_MIN_HOPEFUL, _HOPEFUL_PER_PICK * len(picks), len(ground) // 4)
            hopeful = np.union1d(rows[greatest(worths, n_hopeful)], cover.picks)
            contenders = greatest(worths, max(256, _CONTENDERS_PER_PICK * len(picks)))
            rows, worths = rows[contenders], worths[contenders]
            for _ in range(_MAX_ROUNDS):
                before = gained
                for place in np.lexsort((rows, -worths))[: np.count_nonzero(worths > 0)].tolist():
                    rows[place], gain = cover.swap_in(rows.item(place))
                    gained += gain
                    tick()
                if gained == before:
                    break
                worths = cover.worths(rows)
            if core.weight * gained <= _MIN_PROGRESS * abs(value):
                break
    return cover.picks


class _Cover:
    """Each column's best and second best member: a pick, or after those, a preselected row."""

    def __init__(self, oracle: Oracle, core: Core, picks: Indices, slack: Slack) -> None:
        self._oracle, self._matrix, self._bonus = oracle, core.objective.matrix, core.bonus
        self._members = np.concatenate([picks, core.preselected])
        self.picks = self._members[: len(picks)]
        self._slack = slack
        matrix = self._matrix
        self._weights = matrix.reference.scale * matrix.weights.astype(np.float64)
        self._levels = np.zeros((2, matrix.width), matrix.formula.dtype)
        self._owners = np.zeros((2, matrix.width), np.intp)
        step = max(64, 2**19 // len(self._members))
        columns = np.arange(matrix.width)
        run_tasks(lambda part: self._rank(columns[part]), slices(matrix.width, step))
        self._count_losses()

    def _rank(self, columns: Indices) -> None:
        matrix, each = self._matrix, np.arange(len(columns))
        block = np.ascontiguousarray(matrix.block(self._members, matrix.reference.rows[columns]).T)
        for level in (0, 1):
            owners = self._owners[level, columns] = block.argmax(axis=1)
            self._levels[level, columns] = block[each, owners]
            block[each, owners] = 0

    def _count_losses(self) -> None:
        margins = self._weights * (self._levels[0] - self._levels[1])
        losses = np.bincount(self._owners[0], margins, len(self._members))
        self._losses = losses[: len(self.picks)] + self._bonus[self.picks]

    def _table(self, rows: Indices) -> Floats:
        """What swapping each of `rows` for each pick would gain."""
        best, second = self._levels
        entries = self._matrix.above(rows, second)
        columns, n_members = entries.columns, len(self._members)
        capped, weights = (
            np.minimum(entries.values, best.take(columns)),
            self._weights.take(columns),
        )
        gains = self._matrix.add_up(entries, entries.values - capped) + self._bonus[rows]
        cells = entries.rows() * n_members + self._owners[0].take(columns)
        saved = np.bincount(cells, weights * (capped - second.take(columns)), len(rows) * n_members)
        table = saved.reshape(len(rows), n_members)[:, : len(self.picks)] - self._losses
        table += gains[:, None]
        if self._slack.binds:
            table[~self._slack.allows(rows, self.picks)] = -np.inf
        return table

    def worths(self, rows: Indices, label: str | None = None) -> Floats:
        """The gain of each row's best swap."""
        self._oracle.n_oracle_calls += len(rows)
        step = self._matrix.strip_rows
        return map_rows(lambda chunk: self._table(chunk).max(axis=1), rows, step, label)

    def swap_in(self, row: int) -> tuple[int, float]:
        """Make the best swap of `row` if it pays. Return the row that is left out, and the gain."""
        matrix, rows = self._matrix, np.array([row])
        self._oracle.n_oracle_calls += 1
        worths = self._table(rows)[0]
        slot = int(worths.argmax())
        leaving, gain = self.picks.item(slot), worths.item(slot)
        if gain <= 4 * matrix.noise(leaving, self._losses.item(slot)):
            return row, 0.0
        if not self._slack.keeps_distance(rows, np.delete(self.picks, slot))[0]:
            return row, 0.0
        self._slack.swap(row, leaving)
        self.picks[slot] = row
        changed = (self._owners == slot).any(axis=0) | (matrix.strip(rows)[0] > self._levels[1])
        for part in slices(len(columns := np.flatnonzero(changed)), 4096):
            self._rank(columns[part])
        self._count_losses()
        return leaving, gain
