"""The set that misses the quotas by least, where each row or coin too many or few has a price."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from sksubmod._utils.linalg import inverse
from sksubmod._utils.solver import linprog, milp
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.constraints._minimums._completion import MAX_SECONDS, Gap, Program, Undecided
from sksubmod.constraints._minimums._requirements import Kinds, Requirements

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
