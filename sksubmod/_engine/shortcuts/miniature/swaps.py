"""Improve a few picks by swaps, on the kernel itself and across the buckets.

With few picks, much of the discrepancy is in what the features miss, and the best rows are not
one to a bucket. For a kernel that is 1 on its diagonal, the best row for a free *slot* is the one
with the greatest score: its similarity to all rows, each counted by its due, less its similarity
to the other picks. That first term is its *attraction*.

The swaps of `refine` work for any limits. These go by the patterns alone, and need no greedy run
to start from, which makes them several times quicker.
"""

from itertools import product

import numpy as np

from sksubmod._engine.shortcuts.miniature.choice import Choice
from sksubmod._engine.shortcuts.miniature.design import Design
from sksubmod._utils.linalg import greatest
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Mask

_N_RIVALS = 8192  # the candidates that may be swapped in
_N_ROUGH_ROWS = 1024  # the sample that their attractions are estimated from
_N_FINALISTS = 768  # the rivals whose attractions are then worked out in full
_TILE = 1024
_MAX_SWEEPS = 8
_MIN_GAIN = 1e-5  # less may be rounding


def swapped(design: Design, choice: Choice) -> Indices:
    """Return picks that meet the limits as those of `choice` do, with a smaller discrepancy."""
    # The rivals come from wherever the weights, or the limits, call for picks.
    chances = design.chances.copy()
    chances[design.buckets.rows] += design.buckets.chances
    rivals = np.flatnonzero(chances)
    if len(rivals) > _N_RIVALS:
        sample = _systematic_sample(design.order, chances, _N_RIVALS)
        rivals = np.union1d(np.flatnonzero(sample), choice.rows)

    search = _Search(design, rivals, _rough_attractions(design, choice, rivals), choice.rows)
    search.run()

    # The rows that came near to a slot are few enough to be compared with all the pool.
    finalists = search.runners_up(_N_FINALISTS)
    search = _Search(
        design, finalists, similarity_sums(design, finalists, design.due), search.picks
    )
    search.run()
    return search.picks


def similarity_sums(design: Design, rows: Indices, counts: Floats) -> Floats:
    """Return each row's similarity to all rows of the pool, each counted so many times."""
    counted = np.flatnonzero(counts)

    # One far outlier makes a formula work in float64, which is several times slower. So each tile
    # has a formula of its own.
    def sums_over(tile: tuple[slice, slice]) -> Floats:
        own_rows = rows[tile[0]]
        columns = counted[tile[1]]
        formula = design.near.formula(design.near.X[np.append(own_rows, columns)])
        row_places, column_places = np.split(np.arange(formula.n), [len(own_rows)])
        own_counts = counts[columns].astype(formula.dtype)
        return np.asarray(formula.times(row_places, column_places, own_counts))

    tiles = list(product(slices(len(rows), _TILE), slices(len(counted), _TILE)))
    sums = np.zeros(len(rows))
    for (part, _), own_sums in zip(tiles, run_tasks(sums_over, tiles), strict=True):
        sums[part] += own_sums
    return sums


def _rough_attractions(design: Design, choice: Choice, rivals: Indices) -> Floats:
    """Return the attractions as a small sample gives them, corrected by the features.

    The features tell by how much the sample differs from all the rows, in all that they capture.
    """
    features_of = design.features_of
    sample = _systematic_sample(design.order, design.due, _N_ROUGH_ROWS)
    missed = choice.target - features_of.total(sample)
    of_kernel = slice(features_of.n_kernel)
    corrections = features_of(rivals)[:, of_kernel] @ missed[of_kernel].astype(np.float32)
    return similarity_sums(design, rivals, sample) + corrections


def _systematic_sample(order: Indices, counts: Floats, size: int) -> Floats:
    """Return counts that are like `counts`, of which at most `size` are not 0.

    The sampled rows lie at equal steps of the running absolute count, in `order`.
    """
    running = abs(counts[order]).cumsum()
    step = running[-1] / size
    hits = order[running.searchsorted((np.arange(size) + 0.5) * step)]
    return np.asarray(step * np.bincount(hits, minlength=len(counts)) * np.sign(counts))


class _Search:
    """Swaps among some sorted `rivals`, which include the picks."""

    def __init__(
        self, design: Design, rivals: Indices, attractions: Floats, picks: Indices
    ) -> None:
        self._rivals = rivals
        self._needs = design.needs
        self._kinds = design.kinds
        self._patterns = design.kinds.of_row[rivals]
        self._counts = design.needs.counts(picks)
        self._formula = design.near.formula(design.near.X[rivals])
        self._operand = self._formula.operand(np.arange(len(rivals)))

        # For each slot: its pick's position among the rivals, and its similarity to each of them.
        self._places = rivals.searchsorted(picks)
        self._similarities = self._formula.block(self._places, self._operand)
        self._scores = attractions - self._similarities.sum(axis=0, dtype=float)

    @property
    def picks(self) -> Indices:
        """The row in each slot."""
        return self._rivals[self._places]

    def run(self) -> None:
        """Give each slot in turn its best row, until none changes."""
        for _ in range(_MAX_SWEEPS):
            changed = [self._improve(slot) for slot in range(len(self._places))]
            if not any(changed):
                return

    def runners_up(self, count: int) -> Indices:
        """Return the picks and up to `count` rivals, the best few for each slot, in order."""
        n_each = count // len(self._places)
        best = [greatest(self._scores_for(slot), n_each) for slot in range(len(self._places))]
        return self._rivals[np.union1d(self._places, np.concatenate(best))]

    def _improve(self, slot: int) -> bool:
        """Put the best rival in a slot. Return whether that is a change."""
        scores = self._scores_for(slot)
        leaving = self._places[slot]
        entering = scores.argmax()
        if scores[entering] < scores[leaving] + _MIN_GAIN:
            return False

        self._places[slot] = entering
        self._counts[self._kinds.groups_of(self._patterns[leaving])] -= 1
        self._counts[self._kinds.groups_of(self._patterns[entering])] += 1
        self._scores += self._similarities[slot]
        self._similarities[slot] = self._formula.block(np.array([entering]), self._operand)[0]
        self._scores -= self._similarities[slot]
        return True

    def _scores_for(self, slot: int) -> Floats:
        """Return each rival's score if a slot were free; −inf for those that cannot have it."""
        leaving = self._places[slot]
        scores = self._scores + self._similarities[slot]
        own_score = scores[leaving]
        scores[self._places] = -np.inf
        scores[leaving] = own_score
        if len(self._kinds) > 1:
            is_allowed = self._may_replace(self._patterns[leaving])
            scores += np.where(is_allowed, 0, -np.inf).take(self._patterns)
        return np.asarray(scores)

    def _may_replace(self, leaving: int) -> Mask:
        """Return the patterns whose rows keep the limits in the place of a pick of this one."""
        counts = self._counts.copy()
        counts[self._kinds.groups_of(leaving)] -= 1

        # The new row must be in no group that is full, and in every group that is now one short.
        has_room = self._kinds.with_room(self._needs.most - counts)
        is_short = counts < self._needs.least
        n_mended = self._kinds.by_pattern(is_short, padding=False).sum(axis=1)
        return np.asarray(has_room & (n_mended == is_short.sum()))
