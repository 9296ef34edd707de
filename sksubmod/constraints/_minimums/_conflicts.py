"""When no set meets the quotas: bend the named rules, or say what is in the way."""

from typing import Any

import numpy as np

from sksubmod._utils.messages import warn
from sksubmod._utils.types import Indices
from sksubmod.constraints._minimums._elastic import Elastic, LeastChange, usual_prices
from sksubmod.constraints._minimums._requirements import NO_MOST, Kinds, Requirements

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
