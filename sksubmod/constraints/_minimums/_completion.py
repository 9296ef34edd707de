"""Find rows that complete a set: by exchanges where that works, and else by HiGHS."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from sksubmod._utils.linalg import greatest, inverse
from sksubmod._utils.solver import milp
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints._minimums._requirements import Kinds, Requirements

MAX_SECONDS = 20  # for one integer program
_MAX_SWAPS = 30  # and more for each seat that is empty
_MAX_LEAVING, _MAX_ENTERING = 32, 2048  # the kinds that one exchange looks at


class Undecided(ValueError):
    """The solver neither found a completion nor proved that there is none."""

    def __init__(self) -> None:
        super().__init__(
            f"Within {MAX_SECONDS} seconds, no set that meets all the quotas was found, and none "
            "was proven impossible. Widen some ranges, raise any budget, or set quotas on fewer "
            "columns or tags."
        )


class Gap(NamedTuple):
    """What is left to do: the range for each group, the money, and the rows of each kind."""

    least: Indices
    most: Indices
    money: Floats
    stock: Indices


def exchange(needs: Requirements, kinds: Kinds, gap: Gap, amounts: Indices) -> Indices | None:
    """Mend so many rows of each kind into a completion. None proves nothing.

    Each step drops a row, adds one, or both, whichever most lessens what is over and under.
    """
    amounts, counts = amounts.copy(), kinds.counts(amounts)
    unit = inverse(needs.costs.max(axis=0, initial=0)) if len(gap.money) else gap.money
    spent, n_groups = amounts @ kinds.costs, len(counts)
    n_steps = 16 + 2 * int(np.maximum(gap.least - counts, counts - gap.most).clip(0).sum())
    # No completion has a row of a full group, and late in a run most kinds are in one.
    usable = np.append(gap.most, 1)[kinds.groups].min(axis=1)[kinds.pattern] > 0
    if kinds.tangled:
        return _swaps(kinds, gap, amounts, np.flatnonzero(usable))
    for _ in range(n_steps):
        under, over = counts < gap.least, counts > gap.most
        if not (under.any() or over.any() or (spent > gap.money).any()):
            return amounts
        # What one more row, and one row less, in each group does to the violation.
        more = np.append((counts >= gap.most).astype(np.float32) - under, 0)
        less = np.append((counts <= gap.least).astype(np.float32) - over, 0)

        entering = _cheapest_of_each_pattern(kinds, usable & (amounts < gap.stock))
        in_groups = kinds.groups.T.take(kinds.pattern[entering], axis=1).T
        effects = more[in_groups]
        in_scores = effects.sum(axis=1) + 1e-3 * kinds.shares[entering]
        harmless = (effects.max(axis=1) <= 0) & (effects.min(axis=1) < 0)
        leaves, enters = -1, -1
        if harmless.any() and not over.any():
            enters = entering[np.where(harmless, in_scores, np.inf).argmin()]
        else:
            leaving = np.flatnonzero(amounts > 0)
            out_groups = kinds.groups[kinds.pattern[leaving]]
            relief = np.append(over, False)[out_groups].sum(axis=1) + 1e-3 * kinds.shares[leaving]
            few = greatest(relief - 1e-2 * less[out_groups].sum(axis=1), _MAX_LEAVING)
            some = greatest((effects < 0).sum(axis=1) - 1e-2 * in_scores, _MAX_ENTERING)
            nobody = np.full((1, kinds.groups.shape[1]), n_groups)
            leaving, entering = np.append(leaving[few], -1), np.append(entering[some], -1)
            changes = _changes(
                np.vstack([out_groups[few], nobody]),
                np.vstack([in_groups[some], nobody]),
                less,
                more,
            )
            if len(unit):
                out_costs, in_costs = (
                    kinds.costs[side] * (side >= 0)[:, None] for side in (leaving, entering)
                )
                rise = in_costs - out_costs[:, None]
                excess = np.maximum(spent - gap.money, 0) @ unit
                changes = changes + np.maximum(spent + rise - gap.money, 0) @ unit - excess
                changes = np.where(changes < 0, changes + 1e-9 * (rise @ unit - len(unit)), 0)
            i, j = np.unravel_index(changes.argmin(), changes.shape)
            if changes[i, j] >= 0:
                return None
            leaves, enters = leaving[i], entering[j]
        for kind, sign in ((leaves, -1), (enters, 1)):
            if kind >= 0:
                amounts[kind] += sign
                groups = kinds.groups[kinds.pattern[kind]]
                counts[groups[groups < n_groups]] += sign
                spent = spent + sign * kinds.costs[kind]
    return None


def _swaps(kinds: Kinds, gap: Gap, amounts: Indices, usable: Indices) -> Indices | None:
    """`exchange` where a swap that mends some groups breaks others.

    Nearly all pairs are tried, and the best is made even if it is no gain. A group that stays
    broken then weighs more (the breakout method of Morris, 1993).
    """
    counts, weights = kinds.counts(amounts), np.ones(len(gap.least), np.float32)
    table = kinds.table
    for _ in range(_MAX_SWAPS + 6 * max(0, int((gap.least - counts).max()) - 1)):
        under, over = counts < gap.least, counts > gap.most
        if not (under.any() or over.any()):
            return amounts
        more = weights * ((counts >= gap.most).astype(np.float32) - under)
        less = weights * ((counts <= gap.least).astype(np.float32) - over)
        leaving, entering = np.flatnonzero(amounts), usable[(amounts < gap.stock)[usable]]
        leaving = np.append(leaving[greatest(-(table[leaving] @ less), 128)], -1)
        entering = np.append(entering[greatest(-(table @ more)[entering], 512)], -1)
        out, into = table[leaving], table[entering]
        changes = (more - out * (less + more)) @ into.T + (out @ less)[:, None]
        changes[-1, -1] = np.inf
        i, j = np.unravel_index(changes.argmin(), changes.shape)
        if changes[i, j] >= 0:
            weights += 0.5 * (under | over)
        for kind, sign in (leaving[i], -1), (entering[j], 1):
            if kind >= 0:
                amounts[kind] += sign
                counts += sign * table[kind].astype(np.intp)
    return None


def _cheapest_of_each_pattern(kinds: Kinds, spare: Mask) -> Indices:
    found = np.flatnonzero(spare)
    if len(kinds.sizes) == len(kinds.groups):
        return found
    firsts = np.unique(np.searchsorted(found, kinds.starts[:-1]))
    return found[firsts[firsts < len(found)]]


def _changes(leaving: Indices, entering: Indices, less: Floats, more: Floats) -> Floats:
    """The change in violation for each pair of patterns. A group in both keeps its count."""
    touched, places = np.unique(leaving, return_inverse=True)
    local = np.full(len(less), len(touched))
    local[touched] = np.arange(len(touched))
    shared = np.zeros((len(leaving), len(touched) + 1), np.float32)
    np.put_along_axis(shared, places.reshape(leaving.shape), (less + more)[leaving], axis=1)
    changes = np.add.outer(less[leaving].sum(axis=1), more[entering].sum(axis=1), dtype=np.float32)
    for column in local[entering].T:
        changes -= shared.take(column, axis=1)
    return changes


class Program(NamedTuple):
    """lower ≤ A x ≤ upper for 0 ≤ x ≤ stock: a row per group and budget, a column per kind."""

    used: Indices
    A: Matrix
    lower: Floats
    upper: Floats
    stock: Indices
    scale: Floats  # of each budget's row

    @classmethod
    def of(
        cls, needs: Requirements, kinds: Kinds, gap: Gap, *, any_size: bool, any_cost: bool
    ) -> "Program":
        """State the gap, without the kinds that are of no use unless limits or budgets give way."""
        useful = gap.stock > 0
        if not any_cost:
            useful &= (kinds.costs <= gap.money).all(axis=1)
        if len(gap.money) == 1 and not kinds.single:
            cheaper = gap.stock.cumsum() - gap.stock
            cheaper -= cheaper[kinds.starts[:-1]][kinds.pattern]
            wanted = np.append(gap.least.clip(0), 0)[kinds.groups].max(axis=1)
            useful &= cheaper < wanted[kinds.pattern]
        if not any_size:
            useful &= (np.append(gap.most, 1)[kinds.groups].min(axis=1) > 0)[kinds.pattern]
        used = np.flatnonzero(useful)
        # So scaled, the solver's absolute tolerance is tiny beside each budget.
        dearest = kinds.costs[used].max(axis=0, initial=0)
        scale = 1e4 * inverse(np.maximum(needs.budgets, 1e-3 * dearest))
        costs = sparse.csr_matrix(kinds.costs[used].T * scale[:, None])
        A = sparse.vstack([kinds.membership[kinds.pattern[used]].T, costs], "csr", np.float64)
        lower = np.append(gap.least, np.full(len(scale), -np.inf))
        most = np.where(gap.most > gap.stock.sum(), np.inf, gap.most)
        return cls(used, A, lower, np.append(most, gap.money * scale), gap.stock[used], scale)


def solve(
    needs: Requirements, kinds: Kinds, gap: Gap, most_nodes: int | None = None
) -> Indices | None:
    """A completion, or None if there is none. Raises `Undecided` if the solver gives up."""
    program = Program.of(needs, kinds, gap, any_size=False, any_cost=False)
    amounts = np.zeros(len(kinds.sizes), np.intp)
    if not len(program.used):
        return amounts if (gap.least <= 0).all() and (gap.most >= 0).all() else None
    options: dict[str, Any] = {"time_limit": MAX_SECONDS, "mip_rel_gap": 0.5}
    if most_nodes is not None:
        options["node_limit"] = most_nodes
    for margin in (0, 1e-4):  # the second, if the solver's tolerance let a budget be passed
        upper = program.upper - margin * np.isinf(program.lower)
        answer = milp(
            kinds.shares[program.used],
            constraints=LinearConstraint(program.A, program.lower, upper),
            integrality=np.ones(len(program.used)),
            bounds=Bounds(0, program.stock),
            options=options,
        )
        if answer.x is None:
            if answer.status == 2:
                return None
            break
        amounts[program.used] = answer.x.round()
        if (amounts @ kinds.costs <= gap.money).all():
            return amounts
    raise Undecided
