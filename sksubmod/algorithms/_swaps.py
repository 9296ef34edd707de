"""See through the wrappers around one objective, for searches that know its formula."""

from typing import NamedTuple

import numpy as np

from sksubmod._utils.linalg import greatest, without
from sksubmod._utils.progress import progress
from sksubmod._utils.threads import map_rows, run_tasks, slices
from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._oracle import Oracle
from sksubmod.algorithms._slack import Slack
from sksubmod.objectives import GraphCut
from sksubmod.objectives._base import BaseObjective, KernelObjective
from sksubmod.objectives._composite import WeightedSum
from sksubmod.objectives._linear import Linear


class Core(NamedTuple):
    """f(S) = weight · (objective(S ∪ preselected) + Σ_{i∈S} bonus_i), up to a constant."""

    objective: KernelObjective
    weight: float
    bonus: Floats
    preselected: Indices


def core_of(objective: BaseObjective) -> Core | None:
    """The one objective on a kernel that is inside, if all else is linear."""
    terms, bonus, others = [(1.0, objective)], np.zeros(objective.n), []
    while terms:
        weight, term = terms.pop()
        if isinstance(term, WeightedSum):
            terms += [(weight * inner, part) for inner, part in term.terms]
        elif isinstance(term, Linear):
            bonus += weight * term.singles
        else:
            others.append((weight, term))
    if len(others) != 1 or not isinstance(core := others[0][1], KernelObjective):
        return None
    return Core(core, others[0][0], bonus / others[0][0], np.empty(0, np.intp))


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


_MAX_SWEEPS = 20
_MIN_SWEEP_PROGRESS = 2e-3  # of all that the swaps have gained, for another sweep
_MAX_RIVALS = 512


def swap_cuts(ground: Indices, oracle: Oracle, core: Core, picks: Indices, slack: Slack) -> Indices:
    """Put the best other row in the place of each pick in turn, while that pays."""
    cut, picks = core.objective, picks.copy()
    assert isinstance(cut, GraphCut)
    matrix, formula = cut.matrix, cut.matrix.formula
    sides = [formula] if formula.symmetric else [formula, formula.transposed()]
    operands = [side.operand(ground) for side in sides]

    def penalties(rows: Indices) -> Floats:
        """λ (s_ij + s_ji), for `rows` against the ground set."""
        block = sides[0].block(rows, operands[0])
        if len(sides) > 1:
            block += sides[1].block(rows, operands[1])
        block *= cut.penalty * 2 / len(sides)
        return block

    # gains[u] is u's gain on top of all the picks, as if it were not one of them.
    gains = matrix.row_sums(ground) - cut.penalty * formula.diagonal(ground) + core.bonus[ground]
    fits = len(picks) * len(ground) * formula.dtype.itemsize <= matrix.cache_bytes / 2
    kept = np.empty((len(picks) * fits, len(ground)), formula.dtype)
    for part in slices(len(core.preselected), 32):
        gains -= penalties(core.preselected[part]).sum(axis=0, dtype=np.float64)
    for part in slices(len(picks), 32):
        block = penalties(picks[part])
        gains -= block.sum(axis=0, dtype=np.float64)
        if fits:
            kept[part] = block
    places, barred = np.searchsorted(ground, picks), np.zeros(len(ground))
    barred[places] = -np.inf

    def improve(slot: int) -> float:
        own = kept[slot] if fits else penalties(picks[slot : slot + 1])[0]
        offers = gains + own
        present = offers.item(places[slot])
        offers += barred
        oracle.n_oracle_calls += len(ground)
        floor = present + 2 * matrix.noise(picks.item(slot), matrix.sums.item(picks[slot]))
        if offers.item(best := int(offers.argmax())) <= floor:
            return 0.0
        if slack.spaced or slack.binds:
            rivals = np.flatnonzero(offers > floor)
            rivals = rivals[slack.allows(ground[rivals], picks[slot : slot + 1])[:, 0]]
            rivals = np.sort(rivals[greatest(offers[rivals], _MAX_RIVALS)])
            rivals = rivals[slack.keeps_distance(ground[rivals], np.delete(picks, slot))]
            if not len(rivals):
                return 0.0
            best = rivals.item(offers[rivals].argmax())
        new = penalties(ground[best : best + 1])[0]
        gains[:] += own
        gains[:] -= new
        if fits:
            kept[slot] = new
        slack.swap(ground.item(best), picks.item(slot))
        barred[places[slot]], barred[best] = 0, -np.inf
        picks[slot], places[slot] = ground[best], best
        return offers.item(best) - present

    total = 0.0
    with progress("Refine", None) as tick:
        for _ in range(_MAX_SWEEPS):
            before = total
            for slot in range(len(picks)):
                total += improve(slot)
                tick()
            if total - before <= _MIN_SWEEP_PROGRESS * total:
                break
    return picks
