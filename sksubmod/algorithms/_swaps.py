"""Quick swaps of one pick for one other row, for objectives whose formula is known.

Facility location and graph cut each have a search that finds the gain of a swap without building
the new set. `_slack` says which swaps the limits allow. A *slot* is a position among the picks:
the row that comes in takes the slot of the one that leaves.
"""

from typing import NamedTuple

import numpy as np

from sksubmod._utils.linalg import greatest, without
from sksubmod._utils.progress import progress
from sksubmod._utils.threads import map_rows, run_tasks, slices
from sksubmod._utils.types import Floats, Indices
from sksubmod.algorithms._oracle import Oracle
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._slack import Slack, StratumSlack
from sksubmod.algorithms._solution import Solution
from sksubmod.objectives import FacilityLocation, GraphCut, Linear, WeightedSum
from sksubmod.objectives._base import BaseObjective
from sksubmod.objectives._composite import Conditioned, StratifiedSum

# The effort is bounded by counts, never by the clock, so that results repeat.

# Facility location.
_MAX_PASSES = 8
_MAX_ROUNDS = 30
_MIN_PASS_PROGRESS = 1e-4  # of the value, for another pass
_MIN_POOL = 2000
_POOL_PER_PICK = 20
_MIN_CONTENDERS = 256
_CONTENDERS_PER_PICK = 4

# Graph cut.
_MAX_SWEEPS = 20
_MIN_SWEEP_PROGRESS = 2e-3  # of all that the swaps have gained, for another sweep
_MAX_RIVALS = 512  # the rows whose distance to the picks is checked for one slot


class _Terms(NamedTuple):
    """An objective written as weight · (main(S) + Σ_{i∈S} bonus_i)."""

    main: FacilityLocation | GraphCut
    weight: float
    bonus: Floats


class _Stratum(NamedTuple):
    """What a search for swaps works on. Its rows are numbered as its own objective's are."""

    terms: _Terms
    ground: Indices
    picks: Indices
    preselected: Indices
    slack: StratumSlack


def search_by_swaps(problem: Problem, oracle: Oracle, solution: Solution) -> Indices | None:
    """Return the picks after the swaps that pay, or None if the objective has no quick swaps.

    Under `within`, a pick is swapped only for a row of its own stratum.
    """
    ground = problem.ground
    picks = solution.indices.copy()
    if not len(picks):
        return None

    # Unwrap the objective to one part for each stratum. Without `within`, all rows are one.
    objective = problem.objective
    preselected = picks[:0]
    if isinstance(objective, Conditioned):
        preselected = objective.preselected
        objective = objective.whole
    if not isinstance(objective, StratifiedSum):
        objective = StratifiedSum(objective.n, [objective], [np.arange(objective.n)])
    all_terms = []
    for part in objective.parts:
        terms = _split_terms(part)
        if terms is None:
            return None
        all_terms.append(terms)

    # The limits span the strata, so all share one slack.
    slack = Slack(oracle, picks)
    local_rows = objective.local_rows
    in_ground = objective.split(ground)
    in_preselected = objective.split(preselected)
    for number, slots in enumerate(objective.split(picks)):
        if not len(slots):
            continue
        members = objective.members[number]
        stratum = _Stratum(
            terms=all_terms[number],
            ground=local_rows[ground[in_ground[number]]],
            picks=local_rows[picks[slots]],
            preselected=local_rows[preselected[in_preselected[number]]],
            slack=StratumSlack(slack, members),
        )
        if isinstance(stratum.terms.main, GraphCut):
            swapped = _swap_for_graph_cut(stratum, oracle)
        else:
            share_of_value = solution.value * len(slots) / len(picks)
            swapped = _swap_for_facility_location(stratum, oracle, share_of_value)
        picks[slots] = members[swapped]
    return picks


def _split_terms(objective: BaseObjective) -> _Terms | None:
    """Return the objective as one facility location or graph cut plus linear terms, or None."""
    bonus = np.zeros(objective.n)
    nonlinear = []
    pending = [(1.0, objective)]
    while pending:
        weight, term = pending.pop()
        if isinstance(term, WeightedSum):
            pending += [(weight * inner_weight, part) for inner_weight, part in term.terms]
        elif isinstance(term, Linear):
            bonus += weight * term.singles
        else:
            nonlinear.append((weight, term))

    if len(nonlinear) != 1:
        return None
    weight, main = nonlinear[0]
    if not isinstance(main, FacilityLocation | GraphCut):
        return None
    return _Terms(main, weight, bonus / weight)


def _swap_for_facility_location(stratum: _Stratum, oracle: Oracle, value: float) -> Indices:
    """Return the picks after swaps. `value` is about theirs, and sets what counts as progress.

    A pass finds the gain of each row's best swap, which is costly. It then swaps among just the
    best rows, the *contenders*, for as long as that pays.
    """
    swaps = _FacilitySwaps(stratum, oracle)
    n_picks = len(stratum.picks)
    n_contenders = max(_MIN_CONTENDERS, _CONTENDERS_PER_PICK * n_picks)
    pool_size = max(_MIN_POOL, _POOL_PER_PICK * n_picks, len(stratum.ground) // 4)

    pool = stratum.ground
    with progress("Refine", None) as tick:
        for _ in range(_MAX_PASSES):
            unpicked = without(pool, swaps.picks)
            gains = swaps.best_gains(unpicked, "Swaps")

            # A row that is far from any good swap stays so, and later passes leave it out.
            pool = np.union1d(unpicked[greatest(gains, pool_size)], swaps.picks)
            best = greatest(gains, n_contenders)
            contenders = unpicked[best]
            gains = gains[best]

            # A round tries the contenders whose swap paid when last asked, the best first. A pick
            # that leaves becomes a contender, in the place of the row that came in.
            gained = 0.0
            for _ in range(_MAX_ROUNDS):
                gained_before = gained
                best_first = np.lexsort((contenders, -gains))
                n_paying = np.count_nonzero(gains > 0)
                for position in best_first[:n_paying].tolist():
                    left_out, gain = swaps.swap_in(contenders.item(position))
                    contenders[position] = left_out
                    gained += gain
                    tick()
                if gained == gained_before:
                    break
                gains = swaps.best_gains(contenders)

            if stratum.terms.weight * gained <= _MIN_PASS_PROGRESS * abs(value):
                break
    return swaps.picks


class _FacilitySwaps:
    """Each reference row's best and second best facility (Resende and Werneck, 2007).

    The *facilities* are the picks, followed by the preselected rows, which never leave. The gain
    of swapping row u for every pick follows from just those entries of u that beat the second
    best, which are few.
    """

    def __init__(self, stratum: _Stratum, oracle: Oracle) -> None:
        matrix = stratum.terms.main.matrix
        self._matrix = matrix
        self._weights = matrix.reference.scale * matrix.weights.astype(np.float64)
        self._bonus = stratum.terms.bonus
        self._slack = stratum.slack
        self._oracle = oracle
        self._facilities = np.concatenate([stratum.picks, stratum.preselected])
        self.picks = self._facilities[: len(stratum.picks)]  # a view, so a swap changes both

        # For each column of the kernel: its two greatest similarities, and their facilities' slots.
        self._top_two = np.zeros((2, matrix.width), matrix.formula.dtype)
        self._top_slots = np.zeros((2, matrix.width), np.intp)
        columns = np.arange(matrix.width)
        chunks = slices(matrix.width, max(64, 2**19 // len(self._facilities)))
        run_tasks(lambda chunk: self._find_top_two(columns[chunk]), chunks)
        self._losses = self._removal_losses()

    def best_gains(self, rows: Indices, label: str | None = None) -> Floats:
        """Return the gain of the best swap of each of `rows`. `label` names the progress bar."""
        self._oracle.n_oracle_calls += len(rows)
        chunk_size = self._matrix.strip_rows
        return map_rows(lambda chunk: self._swap_gains(chunk).max(axis=1), rows, chunk_size, label)

    def swap_in(self, row: int) -> tuple[int, float]:
        """Make the best swap of `row` if it pays. Return the row that is left out, and the gain."""
        self._oracle.n_oracle_calls += 1
        rows = np.array([row])
        gains = self._swap_gains(rows)[0]
        slot = int(gains.argmax())
        leaving = self.picks.item(slot)
        gain = gains.item(slot)

        if gain <= 4 * self._matrix.noise(leaving, self._losses.item(slot)):
            return row, 0.0
        if not self._slack.keeps_distance(rows, np.delete(self.picks, slot))[0]:
            return row, 0.0
        self._slack.swap(row, leaving)
        self.picks[slot] = row

        # A column's top two change only if the old pick was one of them, or the new one will be.
        loses_one = (self._top_slots == slot).any(axis=0)
        gains_one = self._matrix.strip(rows)[0] > self._top_two[1]
        changed = np.flatnonzero(loses_one | gains_one)
        for chunk in slices(len(changed), 4096):
            self._find_top_two(changed[chunk])
        self._losses = self._removal_losses()
        return leaving, gain

    def _swap_gains(self, rows: Indices) -> Floats:
        """Return the gain of swapping each of `rows` for each pick; −inf where limits forbid it.

        It is what adding the row gains, less what removing the pick loses, plus the part of that
        loss which the row recovers.
        """
        best, second_best = self._top_two
        entries = self._matrix.above(rows, second_best)
        columns = entries.columns

        # The part of an entry above its column's best is gained whichever pick leaves.
        up_to_best = np.minimum(entries.values, best.take(columns))
        add_gains = self._matrix.add_up(entries, entries.values - up_to_best) + self._bonus[rows]

        # The part between the second best and the best counts only if the best facility leaves.
        # Add those parts up for each pair of a row and a facility.
        n_facilities = len(self._facilities)
        parts = self._weights.take(columns) * (up_to_best - second_best.take(columns))
        pairs = entries.rows() * n_facilities + self._top_slots[0].take(columns)
        recovered = np.bincount(pairs, parts, len(rows) * n_facilities)
        recovered = recovered.reshape(len(rows), n_facilities)

        gains = recovered[:, : len(self.picks)] - self._losses
        gains += add_gains[:, None]
        if self._slack.has_inequalities:
            gains[~self._slack.allows(rows, self.picks)] = -np.inf
        return gains

    def _find_top_two(self, columns: Indices) -> None:
        """Work out the best and second best facility of `columns` anew."""
        block = self._matrix.block(self._facilities, self._matrix.reference.rows[columns])
        block = np.ascontiguousarray(block.T)
        every_column = np.arange(len(columns))
        for rank in (0, 1):
            slots = block.argmax(axis=1)
            self._top_slots[rank, columns] = slots
            self._top_two[rank, columns] = block[every_column, slots]
            block[every_column, slots] = 0  # which leaves the second best as the greatest

    def _removal_losses(self) -> Floats:
        """Return the value lost by removing each pick, whose columns fall to their second best."""
        best, second_best = self._top_two
        falls = self._weights * (best - second_best)
        losses = np.bincount(self._top_slots[0], falls, len(self._facilities))
        return losses[: len(self.picks)] + self._bonus[self.picks]


def _swap_for_graph_cut(stratum: _Stratum, oracle: Oracle) -> Indices:
    """Return the picks after sweeps that put the best other row in each slot in turn."""
    swaps = _GraphCutSwaps(stratum, oracle)
    gained = 0.0
    with progress("Refine", None) as tick:
        for _ in range(_MAX_SWEEPS):
            gained_before = gained
            for slot in range(len(swaps.picks)):
                gained += swaps.improve(slot)
                tick()
            if gained - gained_before <= _MIN_SWEEP_PROGRESS * gained:
                break
    return swaps.picks


class _GraphCutSwaps:
    """Every row's gain under graph cut, on top of all the picks.

    Each pick j lowers the gain of row u by the penalty λ (s_uj + s_ju). So the gains without one
    pick are one sum of two vectors away. The vectors are indexed by position in the ground set.
    """

    def __init__(self, stratum: _Stratum, oracle: Oracle) -> None:
        graph_cut = stratum.terms.main
        assert isinstance(graph_cut, GraphCut)
        matrix = graph_cut.matrix
        formula = matrix.formula
        ground = stratum.ground
        picks = stratum.picks.copy()
        self.picks = picks
        self._matrix = matrix
        self._lam = graph_cut.penalty
        self._ground = ground
        self._slack = stratum.slack
        self._oracle = oracle

        # A kernel that is not symmetric must be read both ways.
        directions = [formula]
        if not formula.symmetric:
            directions.append(formula.transposed())
        self._directions = [(each, each.operand(ground)) for each in directions]

        # Every sweep needs each pick's penalties, so keep them if they fit half the cache.
        self._kept_penalties: Floats | None = None
        if len(picks) * len(ground) * formula.dtype.itemsize <= matrix.cache_bytes / 2:
            self._kept_penalties = np.empty((len(picks), len(ground)), formula.dtype)

        # A pick's own entry is worked out like any other, so it pays a penalty to itself too.
        single_values = matrix.row_sums(ground) - self._lam * formula.diagonal(ground)
        self._gains = single_values + stratum.terms.bonus[ground]
        for chunk in slices(len(stratum.preselected), 32):
            self._gains -= self._penalties(stratum.preselected[chunk]).sum(axis=0, dtype=np.float64)
        for chunk in slices(len(picks), 32):
            penalties = self._penalties(picks[chunk])
            self._gains -= penalties.sum(axis=0, dtype=np.float64)
            if self._kept_penalties is not None:
                self._kept_penalties[chunk] = penalties

        # Adding −inf at the picks' positions keeps them from being picked twice.
        self._positions = np.searchsorted(ground, picks)
        self._barred = np.zeros(len(ground))
        self._barred[self._positions] = -np.inf

    def improve(self, slot: int) -> float:
        """Put the best allowed row in `slot` if it beats the pick there, and return the gain."""
        self._oracle.n_oracle_calls += len(self._ground)
        pick = self.picks.item(slot)
        if self._kept_penalties is None:
            pick_penalties = self._penalties(self.picks[slot : slot + 1])[0]
        else:
            pick_penalties = self._kept_penalties[slot]

        # Compare the pick with all other rows by their gains on top of the picks that stay.
        gains = self._gains + pick_penalties
        pick_gain = gains.item(self._positions[slot])
        gains += self._barred
        bar = pick_gain + 2 * self._matrix.noise(pick, self._matrix.sums.item(pick))
        position = self._best_allowed(slot, gains, bar)
        if position is None:
            return 0.0

        self._swap(slot, position, pick_penalties)
        return gains.item(position) - pick_gain

    def _best_allowed(self, slot: int, gains: Floats, bar: float) -> int | None:
        """Return the position of the greatest gain above `bar` that may take `slot`, or None."""
        slack = self._slack
        best = int(gains.argmax())
        if gains.item(best) <= bar:
            return None
        if not (slack.has_spacing or slack.has_inequalities):
            return best

        rivals = np.flatnonzero(gains > bar)
        allowed = slack.allows(self._ground[rivals], self.picks[slot : slot + 1])[:, 0]
        rivals = rivals[allowed]

        # Distances are costly, so only the best rivals are checked. Sorting settles ties.
        rivals = np.sort(rivals[greatest(gains[rivals], _MAX_RIVALS)])
        staying = np.delete(self.picks, slot)
        rivals = rivals[slack.keeps_distance(self._ground[rivals], staying)]
        if not len(rivals):
            return None
        return rivals.item(gains[rivals].argmax())

    def _swap(self, slot: int, position: int, old_penalties: Floats) -> None:
        """Put the row at `position` in `slot`, whose pick has `old_penalties`."""
        new_penalties = self._penalties(self._ground[position : position + 1])[0]
        self._gains += old_penalties
        self._gains -= new_penalties
        if self._kept_penalties is not None:
            self._kept_penalties[slot] = new_penalties

        row = self._ground.item(position)
        self._slack.swap(row, self.picks.item(slot))
        self._barred[self._positions[slot]] = 0
        self._barred[position] = -np.inf
        self.picks[slot] = row
        self._positions[slot] = position

    def _penalties(self, rows: Indices) -> Floats:
        """Return λ (s_ij + s_ji) for each i of `rows` and each j of the ground set."""
        formula, operand = self._directions[0]
        block = formula.block(rows, operand)
        if len(self._directions) == 1:
            block *= 2 * self._lam
            return block
        transposed, operand = self._directions[1]
        block += transposed.block(rows, operand)
        block *= self._lam
        return block
