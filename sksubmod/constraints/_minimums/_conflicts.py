"""When no set meets the quotas: bend the named rules, or say what is in the way."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from sksubmod._utils.linalg import inverse
from sksubmod._utils.messages import warn
from sksubmod._utils.solver import linprog, milp
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.constraints._minimums._completion import MAX_SECONDS, Gap, Program, Undecided
from sksubmod.constraints._minimums._requirements import NO_MOST, Kinds, Requirements

# Some rows, and whether it is proven that none miss by less. None if no set keeps to the limits
# that have the price 0. Prices are per group, and then per budget.
Change = tuple[Indices, bool] | None
LeastChange = Callable[[Requirements, Floats], Change]


class Elastic:
    """The integer program. Its first variables are so many rows of each kind, at least 1 in all."""

    def __init__(self, needs: Requirements, kinds: Kinds, prices: Floats) -> None:
        n_groups, fewest = len(needs.least), 1 - min(needs.n_held, 1)
        least = np.append(max(needs.least[0], fewest), needs.least[1:])
        gap = Gap(least, needs.most, needs.allowances, kinds.sizes)
        any_cost = bool(prices[n_groups:].any())
        self.kinds = kinds
        self.program = program = Program.of(needs, kinds, gap, any_size=True, any_cost=any_cost)
        prices = np.append(prices[:n_groups], prices[n_groups:] * inverse(program.scale))
        slack, room = sparse.identity(len(prices), format="csr"), np.where(prices > 0, np.inf, 0)
        self.costs = np.concatenate([np.zeros(len(program.used)), prices, prices])
        self.A = sparse.hstack([program.A, slack, -slack], format="csr")
        self.highs = np.concatenate([program.stock, room, room])
        self.highs[len(program.used)] = min(room[0], least[0] - fewest)

    def rows(self, x: Floats) -> Indices:
        """The rows of a solution."""
        amounts = np.zeros(len(self.kinds.sizes), np.intp)
        amounts[self.program.used] = x[: len(self.program.used)].round()
        return self.kinds.rows(amounts)

    def solve(self, *more: LinearConstraint, seconds: float | None = None) -> Change:
        """The least change, under any `more` constraints."""
        program = self.program
        parts = [LinearConstraint(self.A, program.lower, program.upper), *more]
        answer = milp(
            self.costs,
            constraints=_stacked(parts),
            integrality=np.arange(len(self.costs)) < len(program.used),
            bounds=Bounds(0, self.highs),
            options={"time_limit": seconds or MAX_SECONDS / 2},
        )
        if answer.x is not None:
            return self.rows(answer.x), answer.status == 0
        if answer.status != 2:
            raise Undecided
        return None

    def spare_groups(self, needs: Requirements, rows: Indices) -> Indices:
        """Of the changes as small as that of `rows`, one that leaves groups half their share."""
        program, groups = self.program, np.flatnonzero(needs.soft)
        shares = needs.least[groups]
        if (2 * needs.counts(rows)[groups] >= shares).all():
            return rows
        floors = np.append(np.ceil(shares / 2), np.minimum(shares, 1))
        padding = sparse.csr_matrix((len(floors), len(self.costs) - len(program.used)))
        raised = sparse.hstack([program.A[np.tile(groups, 2)], padding])
        wants = np.append(np.zeros(len(self.costs)), np.ones(len(floors)))
        blocks = [[self.A, None], [self.costs[None], None], [raised, sparse.identity(len(floors))]]
        missed = needs.misses(rows)[groups].sum()
        answer = milp(
            wants,
            constraints=LinearConstraint(
                sparse.bmat(blocks),
                np.concatenate([program.lower, [0], floors]),
                np.concatenate([program.upper, [missed], np.full(len(floors), np.inf)]),
            ),
            integrality=np.arange(len(wants)) < len(program.used),
            bounds=Bounds(0, np.append(self.highs, floors)),
            options={"node_limit": 200, "time_limit": MAX_SECONDS / 2},
        )
        return rows if answer.x is None else self.rows(answer.x)

    def binding(self) -> Mask:
        """The limits that have a price in the linear relaxation: together they prove a conflict."""
        program, A = self.program, self.A
        lows, tops = np.flatnonzero(program.lower > 0), np.flatnonzero(np.isfinite(program.upper))
        answer = linprog(
            self.costs,
            A_ub=sparse.vstack([-A[lows], A[tops]]),
            b_ub=np.append(-program.lower[lows], program.upper[tops]),
            bounds=np.column_stack([np.zeros(len(self.highs)), self.highs]),
            options={"time_limit": MAX_SECONDS / 2},
        )
        binding = np.zeros(len(program.lower), dtype=bool)
        if answer.success:
            binding[np.append(lows, tops)[abs(answer.ineqlin.marginals) > 1e-9]] = True
        return binding


def _stacked(parts: list[Any]) -> LinearConstraint:
    lower, upper = (np.concatenate([getattr(part, end) for part in parts]) for end in ("lb", "ub"))
    return LinearConstraint(sparse.vstack([part.A for part in parts], "csr"), lower, upper)


def least_change(kinds: Kinds, needs: Requirements, prices: Floats) -> Change:
    """The least change, among the rows of `kinds`."""
    elastic = Elastic(needs, kinds, prices)
    if (change := elastic.solve()) and change[1] and not prices[0]:
        return elastic.spare_groups(needs, change[0]), True
    return change


def usual_prices(needs: Requirements) -> Floats:
    """Passing a budget by one usual cost counts as much as missing a count by one row."""
    usual = [np.median(costs[costs > 0]) if costs.any() else 1.0 for costs in needs.costs.T]
    usual = np.maximum(usual, 1e-6 * needs.costs.max(axis=0, initial=0))
    prices = np.append(np.where(needs.soft, 1e-3, 1.0), 1 / usual)
    prices[0] -= 1e-4  # of two equal changes, name the size
    return prices


_MAX_NAMED = 12


class ImpossibleQuotasError(ValueError):
    """No set meets all the quotas."""


def bend(
    needs: Requirements, kinds: Kinds, search: LeastChange, *, spaced: bool = False
) -> tuple[Requirements, Indices]:
    """Widen the soft ranges by as few rows as can be, and give rows that meet them. Or raise.

    With `spaced`, the rows that `search` finds keep a least distance.
    """
    if (fewest := needs.least[0]) > (most_in_all := needs.most[0]):
        raise ImpossibleQuotasError(
            f"No set of rows meets all the quotas. They ask for at least {fewest:,} rows in all, "
            f"and another limit allows at most {most_in_all:,}. Raise that limit to {fewest:,}."
        )
    soft, change = np.append(needs.soft, np.zeros(len(needs.budgets), dtype=bool)), None
    if soft.any():
        change = search(needs, soft.astype(float))
    if change is None or needs.misses(change[0])[~soft].any():
        change = search(needs, usual_prices(needs))
    assert change is not None
    rows, is_least = change
    if (misses := needs.misses(rows))[~soft].any():
        raise ImpossibleQuotasError(_conflict(needs, kinds, search, rows, is_least, spaced))
    if misses.any():
        counts, sizes = needs.counts(rows) + needs.held, kinds.counts(kinds.sizes) + needs.held
        bent = [
            f"{group_name(needs.names[g])} may get {counts[g]:,} of its {_rows(sizes[g])}, "
            f"not {_range(needs, g)}"
            for g in np.flatnonzero(misses).tolist()
        ]
        warn(
            "The shares cannot all be kept together with the other limits, so these bend as "
            f"little as {'they can' if is_least else 'was found in time'}: {_listed(bent)}. To "
            f"avoid that, {'lower min_distance, ' * spaced}merge small groups, or use fewer "
            "columns or picks."
        )
    return needs.widened(rows), rows


def _conflict(
    needs: Requirements,
    kinds: Kinds,
    search: LeastChange,
    rows: Indices,
    is_least: bool,
    spaced: bool,
) -> str:
    prices, sizes = usual_prices(needs), kinds.counts(kinds.sizes) + needs.held
    missed = needs.misses(rows)[: len(sizes)] > 0
    involved = Elastic(needs, kinds, prices).binding()[: len(sizes)] | missed
    groups = [
        f"{group_name(needs.names[g])} ({_rows(sizes[g])} to pick from, {_range(needs, g)})"
        for g in sorted(np.flatnonzero(involved).tolist(), key=lambda g: not missed[g])
    ]
    changes = []
    if missed[0]:
        changes.append(f"allow {len(rows) + needs.n_held:,} for n_select")
        needs = needs.resized(len(rows))  # limits that are shares of it move too
        if needs.misses(rows).any() and not np.isnan(needs.shares).all():
            rows = (search(needs, np.append(0, prices[1:])) or (rows,))[0]
    counts, misses = needs.counts(rows) + needs.held, needs.misses(rows)
    budgets, spent = needs.budgets + needs.paid, needs.spent(rows) + needs.paid
    changes += [
        f"allow {counts[g]:,} for {group_name(needs.names[g])}"
        for g in np.flatnonzero(misses[: len(sizes)] * ~needs.soft).tolist()
    ]
    changes += [
        f"raise the budget from {budgets[b]:g} to {spent[b] * (1 + 5e-6):g}"
        for b in np.flatnonzero(misses[len(sizes) :])
    ]
    apart = " with rows that are min_distance apart" * spaced
    beside = ", beside the required rows" * bool(needs.n_held)
    verdict = "meets" if is_least else "was found in time that meets"
    return (
        f"No set of rows {verdict} all the quotas{apart}{beside}. In conflict: "
        f"{_listed(groups) or 'the budget'}. {'A lower min_distance may help. ' * spaced}The least "
        f"change that {'would work' if is_least else 'was found in time'}: {_listed(changes)}."
    )


def _listed(items: list[str]) -> str:
    more = f"; and {len(items) - _MAX_NAMED:,} more" if len(items) > _MAX_NAMED else ""
    return "; ".join(items[:_MAX_NAMED]) + more


def group_name(name: Any) -> str:
    """A group as a message calls it."""
    argument, column, label = name
    if argument == "n_select":
        return argument
    shown = repr(label) if isinstance(label, str) else str(label)
    return f"{column}={shown}" if column is not None else f"{argument} {shown}"


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def _range(needs: Requirements, group: int) -> str:
    least, most = (needs.least + needs.held)[group], (needs.most + needs.held)[group]
    if least == most:
        return f"exactly {least:,}"
    if most >= NO_MOST:
        return f"at least {least:,}"
    return f"{least:,} to {most:,}" if least else f"at most {most:,}"
