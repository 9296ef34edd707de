"""Find rows that complete a set: by local search where that works, and else by HiGHS.

Both work on *amounts*, the number of rows to take of each kind. The *violation* of some amounts is
the number of rows by which the groups lie outside their ranges, plus any overspending.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from sksubmod._utils.linalg import greatest, inverse
from sksubmod._utils.solver import INFEASIBLE, milp
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints._minimums._requirements import Kinds, Requirements

MAX_SECONDS = 20  # for one integer program

# The local search takes a step for each row. So it is tried only if a completion has no more
# rows than this, or than there are kinds, which is what the solver's time depends on.
_MAX_SEARCHED_ROWS = 100

# The kinds that one step looks at: in `exchange`, and in `_breakout_search`.
_MAX_LEAVING = 32
_MAX_ENTERING = 2048
_MAX_BREAKOUT_LEAVING = 128
_MAX_BREAKOUT_ENTERING = 512

_NO_KIND = -1  # a step in which no row leaves, or none enters


class Undecided(ValueError):
    """The solver neither found a completion nor proved that there is none."""

    def __init__(self) -> None:
        super().__init__(
            f"Within {MAX_SECONDS} seconds, no set that meets all the quotas was found, and none "
            "was proven impossible. Widen some ranges, raise any budget, or set quotas on fewer "
            "columns or tags."
        )


class Remainder(NamedTuple):
    """What a completion of the picks so far must meet, and the rows that it can draw on."""

    least: Indices  # for each group
    most: Indices
    budgets: Floats
    available: Indices  # the rows of each kind

    @classmethod
    def after(cls, picks: Indices, needs: Requirements, kinds: Kinds) -> "Remainder":
        """Return what is left once `picks` are in the set."""
        counts = needs.counts(picks) if len(picks) else 0
        return cls(
            least=needs.least - counts,
            most=needs.most - counts,
            budgets=np.maximum(needs.allowances - needs.spent(picks), 0),
            available=kinds.sizes - kinds.amounts(picks),
        )

    def copy(self) -> "Remainder":
        """Return a remainder that shares no array with this one."""
        return Remainder(
            self.least.copy(), self.most.copy(), self.budgets.copy(), self.available.copy()
        )

    def subtract(self, kind: int, kinds: Kinds) -> Indices:
        """Account, in place, for one more pick of this kind. Return its groups."""
        groups = kinds.groups_of(kind)
        self.least[groups] -= 1
        self.most[groups] -= 1
        self.available[kind] -= 1
        if len(self.budgets):
            np.maximum(self.budgets - kinds.costs[kind], 0, out=self.budgets)
        return groups


def complete(needs: Requirements, kinds: Kinds, left: Remainder | None = None) -> Indices | None:
    """Return the amounts of a completion, or None if there is none. May raise `Undecided`.

    Without `left`, the set to complete is the empty one.
    """
    if left is None:
        left = Remainder.after(np.empty(0, np.intp), needs, kinds)
    if left.least.max() <= max(_MAX_SEARCHED_ROWS, len(kinds)):
        amounts = exchange(needs, kinds, left, np.zeros_like(left.available))
        if amounts is not None:
            return amounts
    return solve(needs, kinds, left)


def exchange(needs: Requirements, kinds: Kinds, left: Remainder, start: Indices) -> Indices | None:
    """Return the amounts of a completion, found by local search from the amounts `start`.

    Each step drops a row, adds one, or both, so that the violation falls. The result is None if
    the search gets stuck, which does not prove that there is no completion.
    """
    amounts = start.copy()

    # No completion has a row of a full group, and late in a run most kinds are in one.
    usable = kinds.with_room(left.most)[kinds.pattern]
    if kinds.tangled:
        return _breakout_search(kinds, left, amounts, np.flatnonzero(usable))

    counts = kinds.counts(amounts)
    spent = amounts @ kinds.costs
    # Overspending by the cost of the dearest row is as bad as missing a range by one row.
    cost_weights = inverse(needs.costs.max(axis=0, initial=0))
    outside_range = np.maximum(left.least - counts, counts - left.most).clip(0)

    for _ in range(16 + 2 * int(outside_range.sum())):
        in_range = (counts >= left.least) & (counts <= left.most)
        if in_range.all() and (spent <= left.budgets).all():
            return amounts

        spare = _cheapest_of_each_pattern(kinds, usable & (amounts < left.available))
        step = _best_step(kinds, left, amounts, spare, counts, spent, cost_weights)
        if step is None:
            return None

        for kind, change in zip(step, (-1, 1), strict=True):
            if kind != _NO_KIND:
                amounts[kind] += change
                counts[kinds.groups_of(kind)] += change
                spent = spent + change * kinds.costs[kind]
    return None


def _best_step(
    kinds: Kinds,
    left: Remainder,
    amounts: Indices,
    entering: Indices,
    counts: Indices,
    spent: Floats,
    cost_weights: Floats,
) -> tuple[int, int] | None:
    """Return the kind to drop a row of, and the one of `entering` to add a row of.

    Either may be `_NO_KIND`. The result is None if no step that was tried lowers the violation.
    """
    # The padding of `kinds.groups` is a last group, in which a row changes nothing.
    if_added, if_dropped = (np.append(effect, 0) for effect in _effects(left, counts))
    overfull = counts > left.most

    # Score the rows that could enter: lower is better, and of equals the cheaper is better.
    # Taking from the transpose keeps the table in column order, in which its sums are quick.
    entering_groups = kinds.groups.T.take(kinds.pattern[entering], axis=1).T
    effects = if_added[entering_groups]
    scores = effects.sum(axis=1) + 1e-3 * kinds.cost_shares[entering]

    # The usual step adds a row that helps some group and overfills none, so nothing need leave.
    only_helps = (effects.max(axis=1) <= 0) & (effects.min(axis=1) < 0)
    if only_helps.any() and not overfull.any():
        return _NO_KIND, entering[np.where(only_helps, scores, np.inf).argmin()]

    # Otherwise try pairs, among the most promising kinds: to leave, the dear ones in overfull
    # groups; to enter, those in the most groups that lack rows.
    leaving = np.flatnonzero(amounts > 0)
    leaving_groups = kinds.groups[kinds.pattern[leaving]]
    n_relieved = np.append(overfull, False)[leaving_groups].sum(axis=1)
    relief = n_relieved + 1e-3 * kinds.cost_shares[leaving]
    best_leaving = greatest(relief - 1e-2 * if_dropped[leaving_groups].sum(axis=1), _MAX_LEAVING)
    n_helped = (effects < 0).sum(axis=1)
    best_entering = greatest(n_helped - 1e-2 * scores, _MAX_ENTERING)

    # Each side ends with no kind at all, so the pairs include plain drops and plain additions.
    leaving = np.append(leaving[best_leaving], _NO_KIND)
    entering = np.append(entering[best_entering], _NO_KIND)
    no_groups = np.full((1, kinds.max_groups_per_row), len(counts))
    leaving_groups = np.vstack([leaving_groups[best_leaving], no_groups])
    entering_groups = np.vstack([entering_groups[best_entering], no_groups])
    changes = _pair_effects(leaving_groups, entering_groups, if_dropped, if_added)

    if len(left.budgets):
        no_costs = np.zeros((1, len(left.budgets)))
        leaving_costs = np.vstack([kinds.costs[leaving[:-1]], no_costs])
        entering_costs = np.vstack([kinds.costs[entering[:-1]], no_costs])
        extra_costs = entering_costs - leaving_costs[:, None]
        overspent_now = np.maximum(spent - left.budgets, 0) @ cost_weights
        overspent_then = np.maximum(spent + extra_costs - left.budgets, 0) @ cost_weights
        changes = changes + overspent_then - overspent_now
        # Of equal steps, prefer the cheaper. This term is never positive, so it spoils no step.
        tie_break = 1e-9 * (extra_costs @ cost_weights - len(cost_weights))
        changes = np.where(changes < 0, changes + tie_break, 0)

    i, j = np.unravel_index(changes.argmin(), changes.shape)
    if changes[i, j] >= 0:
        return None
    return leaving[i], entering[j]


def _effects(left: Remainder, counts: Indices) -> tuple[Floats, Floats]:
    """Return how each group's violation changes (-1, 0 or 1) with one row more, and one less."""
    if_added = (counts >= left.most).astype(np.float32) - (counts < left.least)
    if_dropped = (counts <= left.least).astype(np.float32) - (counts > left.most)
    return if_added, if_dropped


def _pair_effects(
    leaving_groups: Indices, entering_groups: Indices, if_dropped: Floats, if_added: Floats
) -> Floats:
    """Return the change in violation for each pair, as a table of leaving × entering rows."""
    changes = np.add.outer(
        if_dropped[leaving_groups].sum(axis=1),
        if_added[entering_groups].sum(axis=1),
        dtype=np.float32,
    )

    # A group that both rows are in keeps its count, so its two effects must be taken back.
    # Tabulate them for each leaving row, with a column for each group that some leaving row is
    # in, and a last column of zeros for all the other groups.
    touched, columns = np.unique(leaving_groups, return_inverse=True)
    both_effects = (if_dropped + if_added)[leaving_groups]
    corrections = np.zeros((len(leaving_groups), len(touched) + 1), np.float32)
    np.put_along_axis(corrections, columns.reshape(leaving_groups.shape), both_effects, axis=1)

    column_of_group = np.full(len(if_dropped), len(touched))
    column_of_group[touched] = np.arange(len(touched))
    for entering_columns in column_of_group[entering_groups].T:
        changes -= corrections.take(entering_columns, axis=1)
    return changes


def _cheapest_of_each_pattern(kinds: Kinds, spare: Mask) -> Indices:
    """Return the first of the `spare` kinds of each pattern that has one."""
    spare_kinds = np.flatnonzero(spare)
    if len(kinds) == len(kinds.groups):  # each pattern has one kind
        return spare_kinds
    firsts = np.unique(np.searchsorted(spare_kinds, kinds.starts[:-1]))
    return spare_kinds[firsts[firsts < len(spare_kinds)]]


def _breakout_search(
    kinds: Kinds, left: Remainder, amounts: Indices, usable: Indices
) -> Indices | None:
    """Do the work of `exchange` for tangled kinds, where a swap that mends a group breaks others.

    The best swap is made even if it is no gain. The groups that are then out of range weigh more
    from there on, which leads out of a local minimum (the breakout method of Morris, 1993).
    """
    counts = kinds.counts(amounts)
    weights = np.ones(len(counts), np.float32)
    indicators = kinds.indicators

    # The steps that mend a completion after one pick, and more for each further row it lacks.
    n_lacking = int((left.least - counts).max())
    for _ in range(30 + 6 * max(0, n_lacking - 1)):
        out_of_range = (counts < left.least) | (counts > left.most)
        if not out_of_range.any():
            return amounts
        if_added, if_dropped = (weights * effect for effect in _effects(left, counts))

        # Keep the kinds that do best on their own. Each side ends with no kind at all.
        leaving = np.flatnonzero(amounts)
        best_leaving = greatest(-(indicators[leaving] @ if_dropped), _MAX_BREAKOUT_LEAVING)
        leaving = np.append(leaving[best_leaving], _NO_KIND)
        entering = usable[(amounts < left.available)[usable]]
        best_entering = greatest(-(indicators @ if_added)[entering], _MAX_BREAKOUT_ENTERING)
        entering = np.append(entering[best_entering], _NO_KIND)

        # Entering a group that the other row has just left undoes the effect of that drop.
        leaving_groups = indicators[leaving]
        if_added_after_drop = if_added - leaving_groups * (if_dropped + if_added)
        changes = if_added_after_drop @ indicators[entering].T
        changes += (leaving_groups @ if_dropped)[:, None]
        changes[-1, -1] = np.inf  # doing nothing is no step

        i, j = np.unravel_index(changes.argmin(), changes.shape)
        if changes[i, j] >= 0:
            weights += 0.5 * out_of_range
        for kind, change in (leaving[i], -1), (entering[j], 1):
            if kind != _NO_KIND:
                amounts[kind] += change
                counts += change * indicators[kind].astype(np.intp)
    return None


class Program(NamedTuple):
    """The constraints lower ≤ A x ≤ upper and 0 ≤ x ≤ available, on the amounts x of some kinds.

    A has a row for each group, then a row for each budget, and a column for each `used` kind.
    """

    used: Indices
    A: Matrix
    lower: Floats
    upper: Floats
    available: Indices
    budget_scales: Floats  # the factor by which each budget's row was multiplied

    @classmethod
    def of(
        cls,
        needs: Requirements,
        kinds: Kinds,
        left: Remainder,
        *,
        may_overfill: bool = False,
        may_overspend: bool = False,
    ) -> "Program":
        """Return the program of `left`, without the kinds that a completion has no use for."""
        useful = left.available > 0
        if not may_overspend:
            useful &= (kinds.costs <= left.budgets).all(axis=1)
        if not may_overfill:
            useful &= kinds.with_room(left.most)[kinds.pattern]

        # With one budget, a completion may as well take the cheapest rows of each pattern, and
        # it needs no more of them than the greatest minimum among that pattern's groups.
        if len(left.budgets) == 1 and not kinds.one_row_each:
            n_before = left.available.cumsum() - left.available
            n_before_pattern = n_before[kinds.starts[:-1]]
            n_cheaper = n_before - n_before_pattern[kinds.pattern]
            n_needed = kinds.by_pattern(left.least.clip(0), padding=0).max(axis=1)
            useful &= n_cheaper < n_needed[kinds.pattern]
        used = np.flatnonzero(useful)

        # Scale each budget to about 10,000, so that the solver's absolute tolerance is tiny.
        dearest = kinds.costs[used].max(axis=0, initial=0)
        scales = 1e4 * inverse(np.maximum(needs.budgets, 1e-3 * dearest))
        group_rows = kinds.membership[kinds.pattern[used]].T
        budget_rows = sparse.csr_matrix(kinds.costs[used].T * scales[:, None])

        # A maximum that all the rows together cannot reach is none.
        most = np.where(left.most > left.available.sum(), np.inf, left.most)
        return cls(
            used=used,
            A=sparse.vstack([group_rows, budget_rows], format="csr", dtype=np.float64),
            lower=np.append(left.least, np.full(len(scales), -np.inf)),
            upper=np.append(most, left.budgets * scales),
            available=left.available[used],
            budget_scales=scales,
        )


def solve(
    needs: Requirements, kinds: Kinds, left: Remainder, max_nodes: int | None = None
) -> Indices | None:
    """Return the amounts of a completion, or None if the solver proves that there is none.

    Raises `Undecided` if it gives up, after `MAX_SECONDS` or `max_nodes` of branch and bound.
    """
    program = Program.of(needs, kinds, left)
    amounts = np.zeros(len(kinds), np.intp)
    if not len(program.used):
        complete_already = (left.least <= 0).all() and (left.most >= 0).all()
        return amounts if complete_already else None

    # Any completion will do. A fairly cheap one leaves more of the budgets for the next pick.
    options: dict[str, Any] = {"time_limit": MAX_SECONDS, "mip_rel_gap": 0.5}
    if max_nodes is not None:
        options["node_limit"] = max_nodes

    # The solver's tolerance can let a budget be passed. Then ask again, with a margin.
    is_budget = np.isinf(program.lower)
    for margin in (0, 1e-4):
        upper = program.upper - margin * is_budget
        answer = milp(
            kinds.cost_shares[program.used],
            constraints=LinearConstraint(program.A, program.lower, upper),
            integrality=np.ones(len(program.used)),
            bounds=Bounds(0, program.available),
            options=options,
        )
        if answer.x is None:
            if answer.status == INFEASIBLE:
                return None
            raise Undecided
        amounts[program.used] = answer.x.round()
        if (amounts @ kinds.costs <= left.budgets).all():
            return amounts
    raise Undecided
