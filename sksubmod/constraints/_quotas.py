"""Minimums and maximums per group, from labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sksubmod._utils.types import Indices
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._group_limits import Capacities, Groups
from sksubmod.constraints._knapsack import Knapsack
from sksubmod.constraints._limit_forms import read_range
from sksubmod.constraints._minimums._completable import Completable
from sksubmod.constraints._minimums._requirements import NO_MAXIMUM, Requirements
from sksubmod.constraints._shares import UNLIMITED, Size
from sksubmod.constraints._size_limit import SizeLimit


class Quotas(Completable):
    """Between a least and a most number of elements from each group, and in all.

    A set is independent if more elements can be added to it so that it meets every quota. Each
    algorithm ends by adding those, even at a loss, so its result meets them all.

    If no element is in two limited groups, this is a matroid, and the algorithms report their
    ratios for k = 1. Otherwise they report none. In an :class:`Intersection` it goes with
    :class:`SizeLimit`, :class:`GroupLimits`, :class:`BMatching`, :class:`Knapsack` and itself.

    Parameters
    ----------
    group_labels : array-like, sparse matrix or DataFrame with n rows
        Each element's groups, in any form that :meth:`sksubmod.SubmodularSelector.fit` takes.
    limits : int, tuple, dict or str
        As `group_limits` of :class:`~sksubmod.SubmodularSelector`.
    n_select : int or tuple, default=None
        The most elements in all, or ``(least, most)``. The named rules share it out.

    Raises
    ------
    ValueError
        If no set meets the quotas. The message names the least change that would work.

    Examples
    --------
    >>> from sksubmod.algorithms import greedy
    >>> from sksubmod.constraints import Quotas
    >>> from sksubmod.objectives import Linear
    >>> one_of_each = Quotas(["a", "a", "b"], (1, None), n_select=2)
    >>> greedy(Linear([5, 4, 0]), one_of_each).indices.tolist()
    [0, 2]
    """

    def __init__(self, group_labels: Any, limits: Any, *, n_select: Any = None) -> None:
        least, most = read_range("n_select", n_select)
        size = Size(least, None if most == UNLIMITED else most)
        groups = Groups.read(group_labels, limits, size, "group_labels", "limits")
        n = groups.membership.shape[0]
        super().__init__(requirements(n, size, {"group": groups}), np.arange(n))


def requirements(n: int, size: Size, families: dict[str, Groups]) -> Requirements:
    """Return what a set must meet. The keys of `families` are what messages call their groups."""
    # Exact shares ask for exactly n_select rows.
    min_size = size.least
    if any(groups.soft.any() for groups in families.values()):
        min_size = size.most or 0
    needs = Requirements.of_size(n, min_size, size.most)

    for noun, groups in families.items():
        has_maximum = groups.limits != UNLIMITED
        limited = np.flatnonzero(has_maximum | (groups.least > 0))
        needs = needs.with_groups(
            membership=groups.membership[:, limited],
            least=groups.least[limited],
            most=np.where(has_maximum, groups.limits, NO_MAXIMUM)[limited],
            names=[(noun, *groups.names[group]) for group in limited.tolist()],
            families=groups.families[limited],
            soft=groups.soft[limited],
            shares=groups.shares[limited],
        )
    return needs


def joined(parts: Sequence[BaseConstraint], ground: Indices) -> Completable:
    """Return one constraint for all `parts`, of which at least one has minimums.

    They cannot be asked one by one, because the same completion must satisfy them all.
    """
    first = next(part for part in parts if isinstance(part, Completable))
    if len(parts) == 1 and np.array_equal(ground, first.ground):
        return first

    needs = first.needs
    for part in parts:
        if isinstance(part, Completable):
            ground = np.intersect1d(ground, part.ground)
            if part is not first:
                needs = _with_requirements(needs, part.needs)
        elif isinstance(part, SizeLimit):
            needs = needs.with_size(0, part.size_limit)
        elif isinstance(part, Knapsack):
            needs = needs.with_budgets(part.table, part.budgets)
        elif isinstance(part, Capacities):
            needs = with_capacities(needs, part)
        else:
            raise ValueError(
                "Quotas cannot go with an IndependenceOracle or a constraint of your own, which "
                "cannot say whether a set can still be completed. Use GroupLimits, or build the "
                "minimums into your constraint."
            )
    return Completable(needs, ground)


def _with_requirements(needs: Requirements, other: Requirements) -> Requirements:
    # Group 0 is the size in both, so those two ranges are intersected.
    needs = needs.with_size(other.least[0], other.most[0])
    needs = needs.with_groups(
        membership=other.membership[:, 1:],
        least=other.least[1:],
        most=other.most[1:],
        names=other.names[1:],
        families=other.families[1:],
        soft=other.soft[1:],
    )
    return needs.with_budgets(other.costs, other.budgets)


def with_capacities(needs: Requirements, capacities: Capacities) -> Requirements:
    members, most = capacities.inequalities()
    n_groups = len(most)
    return needs.with_groups(
        membership=members.T.astype(bool),
        least=np.zeros(n_groups, dtype=int),
        most=most.astype(int),
        names=[("limited group", None, group) for group in range(n_groups)],
        families=np.zeros(n_groups, dtype=int),
        soft=np.zeros(n_groups, dtype=bool),
    )
