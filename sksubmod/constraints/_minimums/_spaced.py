"""Meet minimums with rows that keep a least distance: by packing them, and else by HiGHS."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from sksubmod._utils.linalg import ranks_within
from sksubmod._utils.solver import milp
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints._base import Inequalities
from sksubmod.constraints._minimums._completable import Completable
from sksubmod.constraints._minimums._completion import MAX_SECONDS, Undecided, complete
from sksubmod.constraints._minimums._conflicts import (
    ElasticProgram,
    ImpossibleQuotasError,
    Miss,
    bend,
    nearest_miss,
    usual_prices,
)
from sksubmod.constraints._minimums._requirements import Kinds, Requirements
from sksubmod.constraints._spacing import Spacing

# The most rows that the solver gets: to find a nearest miss, and to complete some picks.
_MAX_SOLVED_ROWS = 1000
_MAX_MENDED_ROWS = 200
_MAX_SPACED_SECONDS = MAX_SECONDS / 4

# From each row's distance to the nearest packed row, to how much a packing wants it next.
Priority = Callable[[Floats], np.ndarray]


class _Packing(NamedTuple):
    """Rows that all keep the least distance from each other."""

    needed: Indices  # each counted towards a minimum when it was taken
    spare: Indices  # taken after that, to give a later search some choice


def spaced_quotas(needs: Requirements, ground: Indices, spacing: Spacing | None) -> Completable:
    """Return the quotas, with a completion that keeps any least distance.

    If there is no such completion, the soft ranges bend, or `ImpossibleQuotasError` is raised.
    """
    if spacing is None:
        return Completable(needs, ground)
    ground = ground[spacing.start().feasible(ground)]
    kinds = Kinds(needs, ground)
    is_possible = complete(needs, kinds) is not None

    # With no candidate left, the fixed rows are the only set that there is.
    if not len(ground):
        if not needs.n_fixed:
            raise ImpossibleQuotasError(
                "No set of rows meets all the quotas: every candidate is within min_distance of a "
                "row that you have already. Lower min_distance, or drop the minimums."
            )
        if not is_possible:
            needs, _ = bend(needs, kinds, partial(nearest_miss, kinds), spaced=True)
        return Completable(needs, ground)

    # The packings need quotas that can be met, at least if the distance is ignored.
    aim = needs
    if not is_possible:
        miss = nearest_miss(kinds, needs, usual_prices(needs))
        assert miss is not None  # every limit had a price
        aim = needs.widened(miss.rows)

    packed_sets = []
    for packing in _packings(Completable(aim, ground), kinds, spacing):
        if not needs.misses(packing.needed).any():
            return Completable(needs, ground, witness=packing.needed)
        packed_sets.append(np.union1d(packing.needed, packing.spare))

    search = partial(_nearest_spaced_miss, ground, spacing, packed_sets)
    needs, rows = bend(needs, kinds, search, spaced=True)
    return Completable(needs, ground, witness=rows)


def _packings(quotas: Completable, kinds: Kinds, spacing: Spacing) -> Iterator[_Packing]:
    """Yield greedy packings, each of which takes the rows in another order."""
    ground = quotas.ground

    # First, the rows of the groups that need the largest share of their own rows. Ties are broken
    # by lot, with a fixed seed.
    share_needed = quotas.needs.least / kinds.counts(kinds.sizes).clip(1)
    patterns = kinds.pattern[kinds.of_row[ground]]
    scarcity = kinds.by_pattern(share_needed, padding=0).max(axis=1)[patterns]
    lots = np.random.default_rng(0).random(len(ground))
    ranks = ranks_within(np.zeros(len(ground), np.intp), np.lexsort((lots, scarcity)))
    yield _pack(quotas, kinds, spacing, lambda _: ranks)

    # The other orders go by the distance from a row at one end of the data. Rows of other strata
    # are infinitely far from it, and count as 0.
    end = ground.item(spacing.distances(ground, ground.item(0)).argmax())
    from_end = np.nan_to_num(spacing.distances(ground, end), posinf=0)

    def farthest_first(to_packed: Floats) -> Floats:
        # The cap makes infinite distances equal, so that `from_end` can break their ties.
        return np.minimum(to_packed, 2 * from_end.max()) + 1e-9 * from_end

    yield _pack(quotas, kinds, spacing, farthest_first)

    # A sweep from one end to the other leaves few holes.
    yield _pack(quotas, kinds, spacing, lambda _: from_end)
    yield _pack(quotas, kinds, spacing, lambda _: -from_end)


def _pack(quotas: Completable, kinds: Kinds, spacing: Spacing, priority: Priority) -> _Packing:
    """Return rows that keep the least distance, taken greedily by `priority`."""
    ground = quotas.ground
    kind_of = kinds.of_row[ground]
    to_packed = np.full(len(ground), np.inf)
    packed: list[int] = []

    def best_of(allowed: Mask) -> int | None:
        allowed = allowed & (to_packed >= spacing.limit)
        if not allowed.any():
            return None
        return int(np.where(allowed, priority(to_packed), -np.inf).argmax())

    def pack(position: int) -> None:
        packed.append(ground.item(position))
        np.minimum(to_packed, spacing.distances(ground, packed[-1]), out=to_packed)
        to_packed[position] = 0

    # Take rows that count towards a minimum, until all are met or none is far enough away.
    state = quotas.start()
    refused = np.zeros(len(ground), dtype=bool)
    while True:
        best = best_of(~refused & state.screen(ground) & state.needed(ground))
        if best is None:
            break
        if state.admits(ground.item(best)):
            state.add(ground.item(best))
            pack(best)
        else:
            refused |= kind_of == kind_of[best]
    n_needed = len(packed)

    # If a minimum is still open, go on with rows of any group.
    if state.needed(ground).any():
        for _ in range(2 * quotas.needs.least.max()):
            best = best_of(np.ones(len(ground), dtype=bool))
            if best is None:
                break
            pack(best)

    rows = np.array(packed, dtype=np.intp)
    return _Packing(rows[:n_needed], rows[n_needed:])


def _nearest_spaced_miss(
    ground: Indices,
    spacing: Spacing,
    packed_sets: list[Indices],
    needs: Requirements,
    prices: Floats,
) -> Miss | None:
    """Return the nearest miss whose rows keep the least distance, as far as time allows."""
    # Any part of a packing keeps the distance, so the best part of each is quick to find.
    parts = []
    for packed in packed_sets:
        if len(packed):
            miss = nearest_miss(Kinds(needs, packed), needs, prices)
            if miss is not None:
                parts.append(miss.rows)
    best_part = min(parts, key=lambda rows: prices @ needs.misses(rows), default=None)
    if best_part is not None and not needs.misses(best_part).any():
        return Miss(best_part, proven=True)

    # The solver may do better: on all the rows if they are few, or else on all the packed ones.
    pool = ground
    if len(pool) > _MAX_SOLVED_ROWS:
        pool = np.unique(np.concatenate(packed_sets))
    if len(pool) <= _MAX_SOLVED_ROWS:
        with suppress(Undecided):
            rows = _solve_spaced_miss(pool, spacing, needs, prices)
            if rows is None:
                return None
            return Miss(rows, proven=len(pool) == len(ground))

    if best_part is None:
        return None
    return Miss(best_part, proven=False)


def _solve_spaced_miss(
    pool: Indices, spacing: Spacing, needs: Requirements, prices: Floats
) -> Indices | None:
    """Return the rows of the nearest miss within `pool`, or None. May raise `Undecided`."""
    kinds = Kinds(needs, pool, one_row_each=True)
    elastic = ElasticProgram(needs, kinds, prices)
    row_of_kind = pool[np.argsort(kinds.of_row[pool])]
    variables = row_of_kind[elastic.program.used]

    def solve(cuts: Inequalities, seconds: float) -> Indices | None:
        cuts.A.resize(len(cuts.b), len(elastic.objective))  # zeros for the shortfalls and excesses
        miss = elastic.solve(LinearConstraint(cuts.A, -np.inf, cuts.b), seconds)
        if miss is None:
            return None
        if not miss.proven:
            raise Undecided
        return miss.rows

    return _solve_with_cuts(solve, variables, spacing, max_size=len(variables))


def _solve_with_cuts(
    solve: Callable[[Inequalities, float], Indices | None],
    variables: Indices,
    spacing: Spacing,
    max_size: int,
) -> Indices | None:
    """Return the first answer of `solve(cuts, seconds)` whose rows keep the least distance.

    The program has a variable of 0 or 1 for each row in `variables`. Stating every close pair
    would be too much, so it learns that a row bars its neighbours only once it has broken that
    rule (a cutting-plane method). The result is None if `solve` finds no set. When the time is up,
    `Undecided` is raised.
    """
    cut_rows = [sparse.csr_matrix((0, len(variables)))]
    cut_bounds: list[int] = []
    deadline = time.monotonic() + _MAX_SPACED_SECONDS
    while True:
        seconds = deadline - time.monotonic()
        if seconds <= 0:
            raise Undecided
        cuts = Inequalities(sparse.vstack(cut_rows, format="csr"), np.array(cut_bounds))
        rows = solve(cuts, seconds)
        if rows is None:
            return None

        # With m neighbours that could be picked, m·x_row + Σ x_neighbour ≤ m bars them all if the
        # row is picked, and says nothing if it is not.
        chosen = np.isin(variables, rows)
        for position in np.flatnonzero(chosen).tolist():
            neighbours = spacing.too_close(variables, variables.item(position))
            if neighbours[chosen].any():
                m = min(int(neighbours.sum()), max_size)
                coefficients = neighbours.astype(np.float64)
                coefficients[position] = m
                cut_rows.append(sparse.csr_matrix(coefficients))
                cut_bounds.append(m)
        if len(cut_bounds) == len(cuts.b):  # no rule was broken
            return rows


def spaced_completion(quotas: Completable, spacing: Spacing, picks: Indices) -> Indices:
    """Return a set that meets the quotas and the distance, with as many of `picks` as is found.

    `picks` keep the distance. So does the completion of `quotas`, which is the last resort.
    """
    witness = quotas.completion()
    ground = quotas.ground
    if len(ground) > _MAX_MENDED_ROWS:
        ground = np.union1d(picks, witness)

    # Scale each limit to about 10,000, so that the solver's absolute tolerance is tiny.
    A, b = quotas.inequalities()
    largest = abs(A).max(axis=1).toarray().ravel()
    scales = 1e4 / np.maximum(abs(b), 1e-3 * largest + 1e-300)
    A = (sparse.diags(scales) @ A).tocsc()[:, ground]
    b = scales * b

    # Among just the picks and the witness there are few close pairs, so state them all at once.
    if len(ground) < len(quotas.ground):
        pairs = _close_pairs(picks, witness, ground, spacing)
        A = sparse.vstack([A, pairs])
        b = np.append(b, np.ones(pairs.shape[0]))

    # Keep as many picks as can be, and then add as few other rows as can be.
    objective = np.where(np.isin(ground, picks), -1.0, 1e-3)

    def solve(cuts: Inequalities, seconds: float) -> Indices | None:
        answer = milp(
            objective,
            constraints=LinearConstraint(sparse.vstack([A, cuts.A]), -np.inf, np.append(b, cuts.b)),
            integrality=np.ones(len(ground)),
            bounds=Bounds(0, 1),
            options={"time_limit": seconds, "mip_rel_gap": 0.1},
        )
        return None if answer.x is None else ground[answer.x > 0.5]

    with suppress(Undecided):
        rows = _solve_with_cuts(solve, ground, spacing, quotas.max_size)
        if rows is not None and not quotas.needs.misses(rows).any():
            return rows
    return witness


def _close_pairs(picks: Indices, others: Indices, ground: Indices, spacing: Spacing) -> Matrix:
    """Return a row for each pick and other row that are too close, with their 1s over `ground`."""
    pairs = [
        (pick, row) for pick in picks.tolist() for row in others[spacing.too_close(others, pick)]
    ]
    columns = np.searchsorted(ground, np.ravel(pairs))
    offsets = 2 * np.arange(len(pairs) + 1)
    return sparse.csr_matrix((np.ones(len(columns)), columns, offsets), (len(pairs), len(ground)))
