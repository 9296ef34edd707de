"""Decide how many picks each pattern gets: within all the limits, and near what is expected of it.

The expected numbers are first raked until they meet the limits, and then rounded so that they still
do. The work depends on the number of patterns, and hardly on the number of picks.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from sksubmod._utils.solver import milp
from sksubmod._utils.types import Floats, Indices
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._group_limits import Capacities
from sksubmod.constraints._minimums._completable import Completable
from sksubmod.constraints._minimums._completion import (
    MAX_SECONDS,
    Program,
    Remainder,
    Undecided,
    exchange,
    solve,
)
from sksubmod.constraints._minimums._requirements import Kinds, Requirements
from sksubmod.constraints._quotas import with_capacities

_MAX_RAKING_STEPS = 500
_RAKING_TOLERANCE = 0.01  # of a pick
_MAX_LOG_FACTOR = 100.0  # limits that cannot be met would drive a factor to infinity
_LEEWAYS = (0, 1, 8, 64)  # the picks by which a pattern may stray from its rounding, tried in turn
_MAX_NODES = 200  # of branch and bound


def requirements_of(constraint: BaseConstraint) -> Requirements:
    """Return the selector's limits on the size and the groups as ranges on counts."""
    needs = Requirements.of_size(constraint.n, 0, constraint.max_size)
    for part in constraint.parts():
        if isinstance(part, Completable):  # it holds all the other limits too
            return part.needs
        if isinstance(part, Capacities):
            needs = with_capacities(needs, part)
    return needs


def allocate(needs: Requirements, kinds: Kinds, expected: Floats, order: Indices) -> Indices:
    """Return each pattern's number of picks. They add up to as many as the limits allow.

    There are no budgets, so each of `kinds` is a pattern. `expected` is positive, and adds up to
    the size that is wanted. In `order`, patterns that follow each other have rows that lie near.
    """
    size = round(expected.sum())
    allocation = _near_expected(needs.with_size(size, size), kinds, expected, order)
    if allocation is not None:
        return allocation

    # The limits may allow no set of that size. Then settle for the greatest that they do allow.
    largest = _largest(needs, kinds)
    size = int(largest.sum())
    allocation = _near_expected(needs.with_size(size, size), kinds, expected, order)
    return largest if allocation is None else allocation


def _near_expected(
    needs: Requirements, kinds: Kinds, expected: Floats, order: Indices
) -> Indices | None:
    """Return an allocation that meets `needs` and is near `expected`, or None if none is found."""
    raked = _raked(needs, kinds, expected)

    # Rounding the running total lets a pattern make up for the rounding of its neighbour.
    rounded = np.empty(len(kinds), np.intp)
    rounded[order] = np.diff(raked[order].cumsum().round(), prepend=0)

    # That can leave some groups a few picks out of range. Mend those, at first only by rounding
    # some patterns the other way. A local search is quick, and the solver is thorough.
    for leeway in _LEEWAYS:
        least = (np.floor(raked).astype(np.intp) - leeway).clip(0)
        most = np.minimum(np.ceil(raked).astype(np.intp) + leeway, kinds.sizes)
        counts = kinds.counts(least)
        left = Remainder(needs.least - counts, needs.most - counts, needs.budgets, most - least)

        added = exchange(needs, kinds, left, rounded.clip(least, most) - least)
        if added is None:
            with suppress(Undecided):
                added = solve(needs, kinds, left, _MAX_NODES)
        if added is not None:
            return least + added
    return None


def _raked(needs: Requirements, kinds: Kinds, expected: Floats) -> Floats:
    """Return `expected`, scaled group by group until each group's sum is within its range.

    This is generalised iterative scaling (Darroch and Ratcliff, 1972), with ranges for targets.
    No pattern gets more than it has rows. If the ranges cannot be met, the result misses some.
    """
    groups_of_pattern = kinds.membership.astype(float)
    patterns_of_group = groups_of_pattern.T.tocsr()
    expected = expected * kinds.with_room(needs.most)
    tiny = 1e-12
    log_least = np.log(np.maximum(needs.least, tiny))
    log_most = np.log(np.maximum(needs.most, tiny))

    # All groups move at once, and a pattern is in several. So each goes only a part of its way.
    step = 1 / kinds.max_groups_per_row
    log_factors = np.zeros(needs.n_groups)
    for _ in range(_MAX_RAKING_STEPS):
        exponents = (groups_of_pattern @ log_factors).clip(-_MAX_LOG_FACTOR, _MAX_LOG_FACTOR)
        raked = np.minimum(expected * np.exp(exponents), kinds.sizes)
        sums = np.maximum(patterns_of_group @ raked, tiny)

        # A group aims at the sum that it would have with no factor, or at the nearest in its range.
        log_sums = np.log(sums)
        log_aims = (log_sums - log_factors).clip(log_least, log_most)
        if abs(np.exp(log_aims) - sums).max() < _RAKING_TOLERANCE:
            break
        log_factors += step * (log_aims - log_sums)
    return raked


def _largest(needs: Requirements, kinds: Kinds) -> Indices:
    """Return an allocation that meets `needs` with as many picks as the solver can find."""
    allocation = np.zeros(len(kinds), np.intp)
    program = Program.of(needs, kinds, Remainder.after(np.empty(0, np.intp), needs, kinds))
    if not len(program.used):
        return allocation

    ones = np.ones(len(program.used))
    answer = milp(
        -ones,
        constraints=LinearConstraint(program.A, program.lower, program.upper),
        integrality=ones,
        bounds=Bounds(0, program.available),
        options={"time_limit": MAX_SECONDS, "mip_rel_gap": 0},
    )
    if answer.x is None:
        raise Undecided
    allocation[program.used] = answer.x.round()
    return allocation
