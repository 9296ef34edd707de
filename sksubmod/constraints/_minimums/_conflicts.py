"""When no set meets the quotas: bend the named rules, or say what is in the way."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog

from sksubmod._utils.checks import warn
from sksubmod._utils.types import Floats, Indices, Mask
from sksubmod.constraints._minimums._completion import (
    MOST_SECONDS,
    Gap,
    Program,
    Undecided,
    budget_scale,
)
from sksubmod.constraints._minimums._requirements import NO_MOST, Kinds, Requirements
from sksubmod.constraints._minimums._solver import milp

_MOST_NAMED = 12


class ImpossibleQuotasError(ValueError):
    """No set meets all the quotas."""


def bend(needs: Requirements, kinds: Kinds) -> tuple[Requirements, Indices]:
    """Widen the soft ranges by as few rows as can be, and give a completion. Or raise."""
    if (fewest := needs.least[0]) > (most_in_all := needs.most[0]):
        raise ImpossibleQuotasError(
            f"No set of rows meets all the quotas. They ask for at least {fewest:,} rows in all, "
            f"and another limit allows at most {most_in_all:,}. Raise that limit to {fewest:,}."
        )
    gap = Gap(needs.least, needs.most, needs.allowances, kinds.sizes)
    program = Program.of(needs, kinds, gap, any_size=True)
    n_groups, n_budgets = len(needs.least), len(needs.budgets)
    soft = np.append(needs.soft, np.zeros(n_budgets, dtype=bool))
    if soft.any() and (change := _least_change(program, kinds, soft.astype(float))):
        amounts, is_least = change
        amounts = _spare_groups(program, kinds, soft, amounts) if is_least else amounts
        how_little = "they can" if is_least else "was found in time"
        counts = kinds.counts(amounts)
        warn(
            "The shares cannot all be kept together with the other limits, so these bend as "
            f"little as {how_little}: {_changes(needs, kinds, amounts, True)}. To avoid that, "
            "merge small groups, or use fewer columns or picks."
        )
        least, most = np.minimum(needs.least, counts), np.maximum(needs.most, counts)
        return replace(needs, least=least, most=most), amounts

    # Passing a budget by one usual cost counts as much as missing a count by one row.
    usual = np.maximum(needs.costs.mean(axis=0) * budget_scale(needs), 1e-9)
    prices = np.append(np.where(needs.soft, 1e-3, 1.0), 1 / usual)
    prices[0] -= 1e-4  # of two equal changes, name the size
    change = _least_change(program, kinds, prices)
    assert change is not None
    amounts, is_least = change
    counts, sizes = kinds.counts(amounts), kinds.counts(kinds.sizes)
    missed = (counts < needs.least) | (counts > needs.most)
    involved = _binding(program, prices)[:n_groups] | missed
    groups = [
        f"{_name(needs.names[g])} ({_rows(sizes[g])} to pick from, {_range(needs, g)})"
        for g in sorted(np.flatnonzero(involved).tolist(), key=lambda g: not missed[g])
    ]
    strict = replace(needs, least=needs.least * ~needs.soft, most=needs.most + NO_MOST * needs.soft)
    claim = "would work" if is_least else "was found in time"
    raise ImpossibleQuotasError(
        f"No set of rows meets all the quotas. In conflict: {_listed(groups) or 'the budget'}. The "
        f"least change that {claim}: {_changes(strict, kinds, amounts, False)}."
    )


def _elastic(program: Program, prices: Floats) -> tuple[Floats, Any, Floats]:
    """Each row may be missed either way at its price, unless that is 0."""
    slack = sparse.identity(len(prices), format="csr")
    room = np.where(prices > 0, np.inf, 0)
    costs = np.concatenate([np.zeros(len(program.used)), prices, prices])
    A = sparse.hstack([program.A, slack, -slack], format="csr")
    return costs, A, np.concatenate([program.stock, room, room])


def _least_change(program: Program, kinds: Kinds, prices: Floats) -> tuple[Indices, bool] | None:
    """So many rows of each kind, and whether the solver proved that none miss by less."""
    costs, A, highs = _elastic(program, prices)
    answer = milp(
        costs,
        constraints=LinearConstraint(A, program.lower, program.upper),
        integrality=np.arange(len(costs)) < len(program.used),
        bounds=Bounds(0, highs),
        options={"time_limit": MOST_SECONDS / 2},
    )
    if answer.x is None:
        if answer.status == 2:
            return None
        raise Undecided
    amounts = np.zeros(len(kinds.sizes), np.intp)
    amounts[program.used] = answer.x[: len(program.used)].round()
    return amounts, answer.status == 0


def _spare_groups(program: Program, kinds: Kinds, soft: Mask, amounts: Indices) -> Indices:
    """Of the changes as small as `amounts`, one that leaves groups a row, and half their share."""
    counts, groups = program.A @ amounts[program.used], np.flatnonzero(soft)
    shares = program.lower[groups]
    if (2 * counts[groups] >= shares).all():
        return amounts
    missed = np.maximum(program.lower - counts, counts - program.upper)[groups].clip(0).sum()
    costs, A, highs = _elastic(program, soft.astype(float))
    floors = np.append(np.ceil(shares / 2), np.minimum(shares, 1))
    padding = sparse.csr_matrix((len(floors), 2 * len(soft)))
    raised = sparse.hstack([program.A[np.tile(groups, 2)], padding])
    wants = np.append(np.zeros(len(costs)), np.ones(len(floors)))
    answer = milp(
        wants,
        constraints=LinearConstraint(
            sparse.bmat([[A, None], [costs[None], None], [raised, sparse.identity(len(floors))]]),
            np.concatenate([program.lower, [0], floors]),
            np.concatenate([program.upper, [missed], np.full(len(floors), np.inf)]),
        ),
        integrality=np.arange(len(wants)) < len(program.used),
        bounds=Bounds(0, np.append(highs, floors)),
        options={"node_limit": 200, "time_limit": MOST_SECONDS / 2},
    )
    if answer.x is None:
        return amounts
    spared = np.zeros(len(kinds.sizes), np.intp)
    spared[program.used] = answer.x[: len(program.used)].round()
    return spared


def _binding(program: Program, prices: Floats) -> Any:
    """The rows that have a price in the linear relaxation: together they prove the conflict."""
    costs, A, highs = _elastic(program, prices)
    lows, tops = np.flatnonzero(program.lower > 0), np.flatnonzero(np.isfinite(program.upper))
    answer = linprog(
        costs,
        A_ub=sparse.vstack([-A[lows], A[tops]]),
        b_ub=np.append(-program.lower[lows], program.upper[tops]),
        bounds=np.column_stack([np.zeros(len(highs)), highs]),
        options={"time_limit": MOST_SECONDS / 2},
    )
    binding = np.zeros(len(prices), dtype=bool)
    if answer.success:
        binding[np.append(lows, tops)[abs(answer.ineqlin.marginals) > 1e-9]] = True
    return binding


def _changes(needs: Requirements, kinds: Kinds, amounts: Indices, bent: bool) -> str:
    counts, sizes, spent = kinds.counts(amounts), kinds.counts(kinds.sizes), amounts @ kinds.costs
    changes = [
        f"{_name(needs.names[g])} may get {counts[g]:,} of its {_rows(sizes[g])}, "
        f"not {_range(needs, g)}"
        if bent
        else f"allow {counts[g]:,} for {_name(needs.names[g])}"
        for g in np.flatnonzero((counts < needs.least) | (counts > needs.most)).tolist()
    ]
    changes += [
        f"raise the budget from {needs.budgets[b]:g} to {spent[b] * (1 + 5e-6):g}"
        for b in np.flatnonzero(spent > needs.allowances)
    ]
    return _listed(changes)


def _listed(items: list[str]) -> str:
    more = f"; and {len(items) - _MOST_NAMED:,} more" if len(items) > _MOST_NAMED else ""
    return "; ".join(items[:_MOST_NAMED]) + more


def _name(name: Any) -> str:
    argument, column, label = name
    if argument == "n_select":
        return argument
    shown = repr(label) if isinstance(label, str) else str(label)
    return f"{column}={shown}" if column is not None else f"{argument} {shown}"


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def _range(needs: Requirements, group: int) -> str:
    least, most = needs.least[group], needs.most[group]
    if least == most:
        return f"exactly {least:,}"
    if most >= NO_MOST:
        return f"at least {least:,}"
    return f"{least:,} to {most:,}" if least else f"at most {most:,}"
