"""Meet minimums with rows that keep a least distance: by packing them, and else by HiGHS."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from sksubmod._utils.linalg import ranks_within
from sksubmod._utils.solver import milp
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.constraints._minimums._completable import Completable, complete
from sksubmod.constraints._minimums._completion import MAX_SECONDS, Undecided
from sksubmod.constraints._minimums._conflicts import (
    Change,
    Elastic,
    ImpossibleQuotasError,
    bend,
    least_change,
    usual_prices,
)
from sksubmod.constraints._minimums._requirements import Kinds, Requirements
from sksubmod.constraints._spacing import Spacing

_MAX_SOLVED_ROWS, _MAX_MENDED_ROWS = 1000, 200


def spaced_quotas(needs: Requirements, ground: Indices, spacing: Spacing | None) -> Completable:
    """The quotas, with a completion that keeps any distance. They bend or raise if need be."""
    if spacing is None:
        return Completable(needs, ground)
    if not len(ground := ground[spacing.start().feasible(ground)]):
        if needs.n_held:
            return Completable(needs, ground)
        raise ImpossibleQuotasError(
            "No set of rows meets all the quotas: every candidate is within min_distance of a row "
            "that you have already. Lower min_distance, or drop the minimums."
        )
    kinds, guide, packings = Kinds(needs, ground), needs, []
    if complete(needs, kinds) is None:
        change = least_change(kinds, needs, usual_prices(needs))
        assert change is not None
        guide = needs.widened(change[0])
    for rows, spares in _packings(Completable(guide, ground), kinds, spacing):
        if not needs.misses(rows).any():
            return Completable(needs, ground, rows)
        packings.append(np.union1d(rows, spares))
    search = partial(_least_change, ground, spacing, packings)
    needs, rows = bend(needs, kinds, search, spaced=True)
    return Completable(needs, ground, rows)


def _packings(
    quotas: Completable, kinds: Kinds, spacing: Spacing
) -> Iterator[tuple[Indices, Indices]]:
    """Rows that the quotas need, taken in several orders; and those with some spare ones."""
    ground, needs = quotas.ground, quotas.needs
    lots, pattern = (
        np.random.default_rng(0).random(len(ground)),
        kinds.pattern[kinds.of_row[ground]],
    )
    scarcity = np.append(needs.least / kinds.counts(kinds.sizes).clip(1), 0)[kinds.groups]
    scarcity = scarcity.max(axis=1)[pattern]
    ranks = ranks_within(np.zeros(len(ground), np.intp), np.lexsort((lots, scarcity)))
    end = ground.item(spacing.distances(ground, ground.item(0)).argmax())
    outward = np.nan_to_num(spacing.distances(ground, end), posinf=0)  # other cells are far off
    merits: list[Callable[[Floats], np.ndarray]] = [
        lambda _: ranks,  # the scarce rows first
        lambda distances: np.minimum(distances, 2 * outward.max()) + 1e-9 * outward,  # the farthest
        lambda _: outward,  # from one end to the other, which leaves few holes
        lambda _: -outward,
    ]
    for merit in merits:
        rows: list[int] = []
        limits, n_needed = quotas.start(), None
        distances, barred = np.full(len(ground), np.inf), np.zeros(len(ground), dtype=bool)
        while n_needed is None or len(rows) < n_needed + 2 * needs.least.max():
            free = distances >= spacing.distance
            if n_needed is None:
                free &= ~barred & limits.screen(ground) & limits.needed(ground)
            if not free.any():
                if n_needed is not None or not limits.needed(ground).any():
                    break
                n_needed = len(rows)
                continue
            best = int(np.where(free, merit(distances), -np.inf).argmax())
            if n_needed is None:
                if not limits.admits(ground.item(best)):
                    barred |= kinds.of_row[ground] == kinds.of_row[ground[best]]
                    continue
                limits.add(ground.item(best))
            rows.append(ground.item(best))
            np.minimum(distances, spacing.distances(ground, rows[-1]), out=distances)
            distances[best] = 0
        yield np.array(rows[:n_needed], np.intp), np.array(rows, np.intp)


def _least_change(
    ground: Indices, spacing: Spacing, packings: list[Indices], needs: Requirements, prices: Floats
) -> Change:
    """The best part of a packing, unless the solver can do better in time."""
    changes = [least_change(Kinds(needs, rows), needs, prices) for rows in packings if len(rows)]
    found = [change[0] for change in changes if change]
    best = min(found, key=lambda rows: prices @ needs.misses(rows), default=None)
    if best is not None and not needs.misses(best).any():
        return best, True
    pool = ground if len(ground) <= _MAX_SOLVED_ROWS else np.unique(np.concatenate(packings))
    if len(pool) <= _MAX_SOLVED_ROWS:
        elastic = Elastic(needs, Kinds(needs, pool, single=True), prices)
        order = pool[np.argsort(elastic.kinds.of_row[pool])][elastic.program.used]

        def solve(rules: Matrix, tops: Floats, seconds: float) -> Indices | None:
            rules.resize(len(tops), len(elastic.costs))
            change = elastic.solve(LinearConstraint(rules, -np.inf, tops), seconds=seconds)
            if change and not change[1]:
                raise Undecided
            return change and change[0]

        with suppress(Undecided):
            rows = _learning_rules(solve, order, spacing, len(order), MAX_SECONDS / 4)
            return None if rows is None else (rows, len(pool) == len(ground))
    return None if best is None else (best, False)


def _learning_rules(
    solve: Callable[[Matrix, Floats, float], Indices | None],
    ground: Indices,
    spacing: Spacing,
    max_size: int,
    seconds: float,
) -> Indices | None:
    """The program learns that a row bars its neighbours only once it has broken that rule."""
    rules = [sparse.csr_matrix((0, len(ground)))]
    tops: list[int] = []
    deadline = time.monotonic() + seconds
    while (seconds := deadline - time.monotonic()) > 0:
        if (rows := solve(sparse.vstack(rules, "csr"), np.array(tops), seconds)) is None:
            return None
        chosen, n_rules = np.isin(ground, rows), len(tops)
        for position in np.flatnonzero(chosen).tolist():
            near = spacing.too_close(ground, ground.item(position))
            if near[chosen].any():
                tops.append(min(int(near.sum()), max_size))
                rule = near.astype(np.float64)
                rule[position] = tops[-1]
                rules.append(sparse.csr_matrix(rule))
        if len(tops) == n_rules:
            return rows
    raise Undecided


def spaced_completion(quotas: Completable, spacing: Spacing, picks: Indices) -> Indices:
    """A set that meets both, with as many of `picks` as can be found.

    Of many rows, the solver sees only the picks and the known completion, and all their clashes.
    """
    ground, sure = quotas.ground, quotas.completion()
    if len(ground) > _MAX_MENDED_ROWS:
        ground = np.union1d(picks, sure)
    A, b = quotas.inequalities()
    scale = 1e4 / np.maximum(abs(b), 1e-3 * abs(A).max(axis=1).toarray().ravel() + 1e-300)
    A, b = (sparse.diags(scale) @ A).tocsc()[:, ground], scale * b
    if len(ground) < len(quotas.ground):
        pairs = [
            (pick, row) for pick in picks.tolist() for row in sure[spacing.too_close(sure, pick)]
        ]
        entries = np.searchsorted(ground, np.ravel(pairs)), 2 * np.arange(len(pairs) + 1)
        clashes = sparse.csr_matrix((np.ones(2 * len(pairs)), *entries), (len(pairs), len(ground)))
        A, b = sparse.vstack([A, clashes]), np.append(b, np.ones(len(pairs)))

    def solve(rules: Matrix, tops: Floats, seconds: float) -> Indices | None:
        answer = milp(
            np.where(np.isin(ground, picks), -1.0, 1e-3),
            constraints=LinearConstraint(sparse.vstack([A, rules]), -np.inf, np.append(b, tops)),
            integrality=np.ones(len(ground)),
            bounds=Bounds(0, 1),
            options={"time_limit": seconds, "mip_rel_gap": 0.1},
        )
        return None if answer.x is None else ground[answer.x > 0.5]

    with suppress(Undecided):
        rows = _learning_rules(solve, ground, spacing, quotas.max_size, MAX_SECONDS / 4)
        if rows is not None and not quotas.needs.misses(rows).any():
            return rows
    return sure
