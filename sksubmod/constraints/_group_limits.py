"""Limits on the number of picks per group, from labels."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._input.arguments import check_count
from sksubmod._input.labels import read_labels
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints._capacities import Capacities
from sksubmod.constraints._limit_forms import LimitReader, names_columns
from sksubmod.constraints._shares import UNLIMITED, Size


class Groups(NamedTuple):
    """Every group, limited or not: one name, one column of `membership` and one limit each."""

    names: list[tuple[Hashable, Hashable]]  # (column or None, label)
    membership: Matrix
    limits: Indices  # the most, or UNLIMITED
    least: Indices
    soft: Mask  # the range is that of an exact rule
    families: Indices  # the number of the group's column
    shares: Floats  # as in `seats_for`

    @classmethod
    def read(
        cls,
        labels: Any,
        limits: Any,
        size: Size,
        labels_name: str,
        limits_name: str,
        *,
        partial: bool = False,
    ) -> "Groups":
        """Read a labels argument and its limits, which the user knows by the names given."""
        parsed = read_labels(labels, labels_name)
        by_column = LimitReader(limits_name, labels_name, size, partial).read(limits, parsed)
        nested = len(parsed.columns) > 1 or (parsed.by_column and names_columns(limits, parsed))
        names = [
            (column if nested else None, label)
            for column, ranges in by_column.items()
            for label in ranges.grouping.labels
        ]
        columns = list(by_column.values())
        families = np.repeat(np.arange(len(columns)), [len(ranges.most) for ranges in columns])
        return cls(
            names,
            sparse.hstack([ranges.grouping.membership for ranges in columns], format="csr"),
            np.concatenate([ranges.most for ranges in columns]),
            np.concatenate([ranges.least + 0 * ranges.most for ranges in columns]),
            np.concatenate([np.broadcast_to(each.exact, len(each.most)) for each in columns]),
            families,
            np.vstack([np.broadcast_to(each.shares, (len(each.most), 3)) for each in columns]),
        )

    @property
    def has_minimums(self) -> bool:
        """Whether the limits ask for rows, and do not just bar them."""
        return bool(self.least.any() or self.soft.any())

    def usage(self, picks: Indices) -> list[tuple[Hashable, Hashable, int, Any]]:
        """Each group's column, label, number of picks, and limit: None, the most, or a range."""
        counts = np.bincount(self.membership[picks].indices, minlength=len(self.names)).tolist()
        tops = [None if limit == UNLIMITED else limit for limit in self.limits.tolist()]
        limits = [
            (low, top) if low else top for low, top in zip(self.least.tolist(), tops, strict=True)
        ]
        return [
            (*name, n, limit) for name, n, limit in zip(self.names, counts, limits, strict=True)
        ]


def counts_by_label(usage: list[tuple[Hashable, Hashable, int, Any]]) -> dict[Hashable, Any]:
    """The number of picks per group, nested by column if there are columns."""
    counts: dict[Hashable, Any] = {}
    for column, label, count, _ in usage:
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
    limits : int, float, dict, "balanced" or "proportional"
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
        groups = Groups.read(group_labels, limits, Size(0, n_select), "group_labels", "limits")
        if groups.has_minimums:
            raise ValueError(f"GroupLimits has upper limits only, got {limits!r}. Use Quotas.")
        super().__init__(*limited(groups))
