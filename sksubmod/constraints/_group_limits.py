"""Limits on the number of picks per group, from labels."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._utils.checks import check_count
from sksubmod._utils.types import Indices, Matrix
from sksubmod.constraints._capacities import Capacities
from sksubmod.constraints._labels import read_labels
from sksubmod.constraints._limits import UNLIMITED, LimitReader, names_columns


class Groups(NamedTuple):
    """Every group, limited or not: one name, one column of `membership` and one limit each."""

    names: list[tuple[Hashable, Hashable]]  # (column or None, label)
    membership: Matrix
    limits: Indices

    @classmethod
    def read(
        cls, labels: Any, limits: Any, n_select: int | None, labels_name: str, limits_name: str
    ) -> "Groups":
        """Read a labels argument and its limits, which the user knows by the names given."""
        parsed = read_labels(labels, labels_name)
        arrays = LimitReader(limits_name, labels_name, n_select).read(limits, parsed)
        nested = len(parsed.columns) > 1 or (parsed.by_column and names_columns(limits, parsed))
        names = [
            (column if nested else None, label)
            for column, grouping in parsed.columns.items()
            for label in grouping.labels
        ]
        membership = sparse.hstack([g.membership for g in parsed.columns.values()], format="csr")
        return cls(names, membership, np.concatenate(list(arrays.values())))

    def usage(self, picks: Indices) -> list[tuple[Hashable, Hashable, int, int | None]]:
        """Each group's column, label, number of picks, and limit if it has one."""
        counts = np.bincount(self.membership[picks].indices, minlength=len(self.names)).tolist()
        limits = [None if limit == UNLIMITED else limit for limit in self.limits.tolist()]
        return [
            (*name, n, limit) for name, n, limit in zip(self.names, counts, limits, strict=True)
        ]

    def counts(self, picks: Indices) -> dict[Hashable, Any]:
        """The number of picks per group, nested by column if there are columns."""
        counts: dict[Hashable, Any] = {}
        for column, label, count, _ in self.usage(picks):
            (counts if column is None else counts.setdefault(column, {}))[label] = count
        return counts


def limited(*families: Groups) -> tuple[Matrix, Indices]:
    """The membership and limits of just the groups that have a limit."""
    membership = sparse.hstack([family.membership for family in families], format="csr")
    limits = np.concatenate([family.limits for family in families])
    return membership[:, limits != UNLIMITED], limits[limits != UNLIMITED]


class GroupLimits(Capacities):
    """At most so many elements from each group.

    It is k-extendible, where k is the most limited groups that one element belongs to.

    Parameters
    ----------
    group_labels : array-like, sparse matrix or DataFrame with n rows
        Each element's groups, in any form that :meth:`sksubmod.SubmodularSelector.fit` takes.
    limits : int, dict, "balanced" or "proportional"
        As `group_limits` of :class:`~sksubmod.SubmodularSelector`.
    n_select : int, default=None
        The number that ``"balanced"`` and ``"proportional"`` share out. It is no limit itself.

    Examples
    --------
    >>> from sksubmod.constraints import GroupLimits
    >>> genres = GroupLimits([{"war"}, {"war", "comedy"}, {"comedy"}], 1)
    >>> genres.k, genres.is_independent([0, 2]), genres.is_independent([0, 1])
    (2, True, False)
    """

    def __init__(self, group_labels: Any, limits: Any, *, n_select: int | None = None) -> None:
        if n_select is not None:
            n_select = check_count("n_select", n_select)
        groups = Groups.read(group_labels, limits, n_select, "group_labels", "limits")
        super().__init__(*limited(groups))
