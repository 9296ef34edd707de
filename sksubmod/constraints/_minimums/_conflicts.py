"""When no set meets the quotas: bend the shares, or say what is in the way.

Both start from the *nearest miss*. Each limit gets a price for every row, or unit of cost, by
which it is missed, and the nearest miss is the set that pays least. Prices come as one array: one
for each group, and then one for each budget. A price of 0 marks a limit that must be kept.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from sksubmod._utils.linalg import inverse
from sksubmod._utils.messages import quoted, warn
from sksubmod._utils.solver import INFEASIBLE, OPTIMAL, linprog, milp
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.constraints._minimums._completion import MAX_SECONDS, Program, Remainder, Undecided
from sksubmod.constraints._minimums._requirements import NO_MAXIMUM, GroupName, Kinds, Requirements

_MAX_NAMED = 12  # groups or changes in one message


class ImpossibleQuotasError(ValueError):
    """No set meets all the quotas."""


class Miss(NamedTuple):
    """The rows of the nearest miss that a search found."""

    rows: Indices
    proven: bool  # no other set misses by less


# A search takes the requirements and the prices. It gives None if no set keeps the limits that
# have the price 0.
MissSearch = Callable[[Requirements, Floats], Miss | None]


class ElasticProgram:
    """The integer program of the nearest miss, in which every limit with a price may stretch.

    Its variables are the amounts of the used kinds, then each limit's shortfall, and then each
    limit's excess. The constraints are lower ≤ A·amounts + shortfall − excess ≤ upper.
    """

    def __init__(self, needs: Requirements, kinds: Kinds, prices: Floats) -> None:
        # The empty set is no answer, unless there are fixed rows.
        min_size = 0 if needs.n_fixed else 1
        least = needs.least.copy()
        least[0] = max(least[0], min_size)

        group_prices = prices[: needs.n_groups]
        budget_prices = prices[needs.n_groups :]
        left = Remainder(least, needs.most, needs.allowances, kinds.sizes)
        program = Program.of(
            needs, kinds, left, may_overfill=True, may_overspend=bool(budget_prices.any())
        )
        self.kinds = kinds
        self.program = program
        self.n_amounts = len(program.used)

        # The program has rescaled the budgets, so their prices follow.
        prices = np.append(group_prices, budget_prices * inverse(program.budget_scales))
        self.objective = np.concatenate([np.zeros(self.n_amounts), prices, prices])
        identity = sparse.identity(len(prices), format="csr")
        self.A = sparse.hstack([program.A, identity, -identity], format="csr")

        max_excess = np.where(prices > 0, np.inf, 0)
        max_shortfall = max_excess.copy()
        max_shortfall[0] = min(max_shortfall[0], least[0] - min_size)
        self.upper_bounds = np.concatenate([program.available, max_shortfall, max_excess])

    def solve(
        self, extra: LinearConstraint | None = None, seconds: float = MAX_SECONDS / 2
    ) -> Miss | None:
        """Return the nearest miss, or None if there is none. May raise `Undecided`."""
        constraints = LinearConstraint(self.A, self.program.lower, self.program.upper)
        if extra is not None:
            constraints = LinearConstraint(
                sparse.vstack([constraints.A, extra.A], format="csr"),
                np.concatenate([constraints.lb, extra.lb]),
                np.concatenate([constraints.ub, extra.ub]),
            )
        answer = milp(
            self.objective,
            constraints=constraints,
            integrality=np.arange(len(self.objective)) < self.n_amounts,
            bounds=Bounds(0, self.upper_bounds),
            options={"time_limit": seconds},
        )
        if answer.x is not None:
            return Miss(self._rows(answer.x), proven=answer.status == OPTIMAL)
        if answer.status == INFEASIBLE:
            return None
        raise Undecided

    def spread_shortfall(self, needs: Requirements, rows: Indices) -> Indices:
        """Return a miss as near as `rows` that leaves each soft group half its share, if it can.

        The price is the same whether one group loses all its rows or many lose a few, so a second
        program chooses among the misses of that price.
        """
        program = self.program
        groups = np.flatnonzero(needs.soft)
        shares = needs.least[groups]
        if (2 * needs.counts(rows)[groups] >= shares).all():
            return rows

        # Each group gets two floors: half its share, and one row. So its last row counts twice.
        floors = np.append(np.ceil(shares / 2), np.minimum(shares, 1))
        n_floors = len(floors)
        no_stretch = sparse.csr_matrix((n_floors, len(self.objective) - self.n_amounts))
        group_counts = sparse.hstack([program.A[np.tile(groups, 2)], no_stretch])

        # New variables say how far each count lies below its floor, and their sum is minimised.
        objective = np.append(np.zeros(len(self.objective)), np.ones(n_floors))
        price_so_far = needs.misses(rows)[groups].sum()
        blocks = [
            [self.A, None],  # the limits, as before
            [self.objective[None], None],  # the price must not rise
            [group_counts, sparse.identity(n_floors)],  # count + distance below ≥ floor
        ]
        lower = np.concatenate([program.lower, [0], floors])
        upper = np.concatenate([program.upper, [price_so_far], np.full(n_floors, np.inf)])
        answer = milp(
            objective,
            constraints=LinearConstraint(sparse.bmat(blocks), lower, upper),
            integrality=np.arange(len(objective)) < self.n_amounts,
            bounds=Bounds(0, np.append(self.upper_bounds, floors)),
            options={"node_limit": 200, "time_limit": MAX_SECONDS / 2},
        )
        if answer.x is None:
            return rows
        return self._rows(answer.x)

    def binding_limits(self) -> Mask:
        """Return which limits have a dual value in the relaxation: together they prove a clash."""
        program = self.program
        minimums = np.flatnonzero(program.lower > 0)
        maximums = np.flatnonzero(np.isfinite(program.upper))
        answer = linprog(
            self.objective,
            A_ub=sparse.vstack([-self.A[minimums], self.A[maximums]]),
            b_ub=np.append(-program.lower[minimums], program.upper[maximums]),
            bounds=np.column_stack([np.zeros(len(self.upper_bounds)), self.upper_bounds]),
            options={"time_limit": MAX_SECONDS / 2},
        )
        binding = np.zeros(len(program.lower), dtype=bool)
        if answer.success:
            limit_of_inequality = np.append(minimums, maximums)
            binding[limit_of_inequality[abs(answer.ineqlin.marginals) > 1e-9]] = True
        return binding

    def _rows(self, solution: Floats) -> Indices:
        amounts = np.zeros(len(self.kinds), np.intp)
        amounts[self.program.used] = solution[: self.n_amounts].round()
        return self.kinds.rows(amounts)


def nearest_miss(kinds: Kinds, needs: Requirements, prices: Floats) -> Miss | None:
    """Return the nearest miss among the rows of `kinds`. Given `kinds`, it is a `MissSearch`."""
    program = ElasticProgram(needs, kinds, prices)
    miss = program.solve()
    size_is_kept = prices[0] == 0
    if miss is not None and miss.proven and size_is_kept:
        return Miss(program.spread_shortfall(needs, miss.rows), proven=True)
    return miss


def usual_prices(needs: Requirements) -> Floats:
    """Return prices at which any limit may be missed, and the soft ranges far sooner than others.

    Passing a budget by the median cost of a row is as bad as missing a count by one row.
    """
    group_prices = np.where(needs.soft, 1e-3, 1.0)
    group_prices[0] -= 1e-4  # of two equal changes, prefer that of the size

    usual_costs = np.ones(len(needs.budgets))
    for budget, costs in enumerate(needs.costs.T):
        if costs.any():
            usual_costs[budget] = max(np.median(costs[costs > 0]), 1e-6 * costs.max())
    return np.append(group_prices, 1 / usual_costs)


def bend(
    needs: Requirements, kinds: Kinds, search: MissSearch, *, spaced: bool = False
) -> tuple[Requirements, Indices]:
    """Return `needs` with the soft ranges widened by as few rows as can be, and rows that meet it.

    Warns of what bends, and raises `ImpossibleQuotasError` if bending is not enough. `spaced` says
    that the rows which `search` finds keep a least distance, so that the messages can name it.
    """
    min_size = needs.least[0]
    max_size = needs.most[0]
    if min_size > max_size:
        raise ImpossibleQuotasError(
            f"No set of rows meets all the quotas. They ask for at least {min_size:,} rows in all, "
            f"and another limit allows at most {max_size:,}. Raise that limit to {min_size:,}."
        )

    # First let only the soft ranges give way. If that fails, let everything, to see what is wrong.
    is_soft = np.append(needs.soft, np.zeros(len(needs.budgets), dtype=bool))
    miss = None
    if is_soft.any():
        miss = search(needs, is_soft.astype(float))
    if miss is None or needs.misses(miss.rows)[~is_soft].any():
        miss = search(needs, usual_prices(needs))
    assert miss is not None  # every limit had a price

    misses = needs.misses(miss.rows)
    if misses[~is_soft].any():
        raise ImpossibleQuotasError(_conflict_message(needs, kinds, search, miss, spaced))
    if misses.any():
        warn(_bending_message(needs, kinds, miss, spaced))
    return needs.widened(miss.rows), miss.rows


def _bending_message(needs: Requirements, kinds: Kinds, miss: Miss, spaced: bool) -> str:
    counts = needs.counts(miss.rows) + needs.fixed_counts
    sizes = _group_sizes(needs, kinds)
    bent = [
        f"{group_name(needs.names[group])} may get {counts[group]:,} of its "
        f"{_rows_in_words(sizes[group])}, not {_range_in_words(needs, group)}"
        for group in np.flatnonzero(needs.misses(miss.rows)).tolist()
    ]
    how_little = "they can" if miss.proven else "was found in time"
    remedy = "merge small groups, or use fewer columns or picks"
    if spaced:
        remedy = f"lower min_distance, {remedy}"
    return (
        "The shares cannot all be kept together with the other limits, so these bend as "
        f"little as {how_little}: {_listed(bent)}. To avoid that, {remedy}."
    )


def _conflict_message(
    needs: Requirements, kinds: Kinds, search: MissSearch, miss: Miss, spaced: bool
) -> str:
    verdict = "meets" if miss.proven else "was found in time that meets"
    message = f"No set of rows {verdict} all the quotas"
    if spaced:
        message += " with rows that are min_distance apart"
    if needs.n_fixed:
        message += ", beside the required rows"

    groups = _groups_in_conflict(needs, kinds, miss.rows)
    message += f". In conflict: {_listed(groups) or 'the budget'}. "
    if spaced:
        message += "A lower min_distance may help. "

    changes = _changes_that_work(needs, search, miss.rows)
    how_sure = "would work" if miss.proven else "was found in time"
    return f"{message}The least change that {how_sure}: {_listed(changes)}."


def _groups_in_conflict(needs: Requirements, kinds: Kinds, rows: Indices) -> list[str]:
    """Return, in words, the groups whose range `rows` miss, and then those that force the miss."""
    missed = needs.misses(rows)[: needs.n_groups] > 0
    binding = ElasticProgram(needs, kinds, usual_prices(needs)).binding_limits()[: needs.n_groups]
    groups = np.append(np.flatnonzero(missed), np.flatnonzero(binding & ~missed))
    sizes = _group_sizes(needs, kinds)
    return [
        f"{group_name(needs.names[group])} ({_rows_in_words(sizes[group])} to pick from, "
        f"{_range_in_words(needs, group)})"
        for group in groups.tolist()
    ]


def _changes_that_work(needs: Requirements, search: MissSearch, rows: Indices) -> list[str]:
    """Return, in words, changes to the limits after which the nearest miss `rows` would do."""
    changes = []

    # Another n_select moves the limits that are shares of it, so search again at that size.
    if needs.misses(rows)[0] > 0:
        changes.append(f"allow {len(rows) + needs.n_fixed:,} for n_select")
        prices = usual_prices(needs)
        prices[0] = 0
        needs = needs.resized(len(rows))
        has_shares = not np.isnan(needs.shares).all()
        if has_shares and needs.misses(rows).any():
            miss = search(needs, prices)
            if miss is not None:
                rows = miss.rows

    # The user's own numbers include the fixed rows.
    missed = needs.misses(rows) > 0
    counts = needs.counts(rows) + needs.fixed_counts
    for group in np.flatnonzero(missed[: needs.n_groups] & ~needs.soft).tolist():
        changes.append(f"allow {counts[group]:,} for {group_name(needs.names[group])}")

    budgets = needs.budgets + needs.fixed_costs
    spent = needs.spent(rows) + needs.fixed_costs
    for budget in np.flatnonzero(missed[needs.n_groups :]).tolist():
        enough = spent[budget] * (1 + 5e-6)  # so that rounding it to six digits cannot fall short
        changes.append(f"raise the budget from {budgets[budget]:g} to {enough:g}")
    return changes


def _group_sizes(needs: Requirements, kinds: Kinds) -> Indices:
    """Return the number of rows that each group has to pick from, with the fixed ones."""
    return kinds.counts(kinds.sizes) + needs.fixed_counts


def group_name(name: GroupName) -> str:
    """Return what a message calls a group."""
    noun, column, label = name
    if noun == "n_select":
        return noun
    shown = quoted(label, repr if isinstance(label, str) else str)
    if column is None:
        return f"{noun} {shown}"
    return f"{quoted(column, str)}={shown}"


def _listed(items: list[str]) -> str:
    text = "; ".join(items[:_MAX_NAMED])
    if len(items) > _MAX_NAMED:
        text += f"; and {len(items) - _MAX_NAMED:,} more"
    return text


def _rows_in_words(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def _range_in_words(needs: Requirements, group: int) -> str:
    least = needs.least[group] + needs.fixed_counts[group]
    most = needs.most[group] + needs.fixed_counts[group]
    if least == most:
        return f"exactly {least:,}"
    if most >= NO_MAXIMUM:
        return f"at least {least:,}"
    if least == 0:
        return f"at most {most:,}"
    return f"{least:,} to {most:,}"
