"""Upper limits on the number of picks from each group."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._input.arguments import check_count
from sksubmod._input.labels import read_labels
from sksubmod._utils.linalg import sparse_row
from sksubmod._utils.messages import quoted
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints._base import BaseConstraint, Inequalities, LimitState
from sksubmod.constraints._limit_forms import LimitReader, names_columns
from sksubmod.constraints._shares import UNLIMITED, Size

# One group's column, label, number of picks and limit. The limit is None, the most, or a range.
Usage = tuple[Hashable, Hashable, int, Any]


def group_patterns(membership: Matrix) -> np.ndarray:
    """Return a number for each row, which rows share just if they have the same groups."""
    # Add up a random number for each group. Sums wrap around, and two clash with a chance of 2⁻⁶³.
    rng = np.random.default_rng(0)
    return membership @ rng.integers(2**63, size=membership.shape[1], dtype=np.uint64)


class Capacities(BaseConstraint):
    """At most `limits[g]` elements from each group g, a column of the CSR matrix `membership`.

    To let an element in, it is enough that one other leaves each full group that it belongs to.
    So the system is k-extendible, with k the most groups of one element.
    """

    extendible = True

    def __init__(self, membership: Matrix, limits: Indices) -> None:
        self.n = membership.shape[0]
        self.overlap = int(np.diff(membership.indptr).max(initial=1))
        self.k = self.overlap
        self._membership = membership  # each element's groups
        self._members = membership.T.tocsr()  # each group's elements
        self._limits = limits

    def _room(self, picks: Indices) -> Indices:
        """Return how many more elements each group may take."""
        room = self._limits.copy()
        if len(picks):
            room -= np.bincount(self._membership[picks].indices, minlength=len(room))
        return room

    def resume(self, picks: Indices) -> LimitState:
        return _CapacityState(self._membership, self._members, self._room(picks))

    def patterns(self) -> np.ndarray:
        return group_patterns(self._membership)

    def take(self, rows: Indices, candidates: Mask) -> BaseConstraint:
        return Capacities(self._membership[rows], self._limits)

    def after(self, picks: Indices) -> BaseConstraint:
        return Capacities(self._membership, self._room(picks))

    @property
    def max_size(self) -> int:
        n_in_no_group = np.count_nonzero(np.diff(self._membership.indptr) == 0)
        group_sizes = np.diff(self._members.indptr)
        n_from_groups = np.minimum(self._limits, group_sizes).sum()
        return min(self.n, int(n_in_no_group + n_from_groups))

    def inequalities(self) -> Inequalities:
        return Inequalities(self._members.astype(np.float64), self._limits.astype(np.float64))


class _CapacityState(LimitState):
    def __init__(self, membership: Matrix, members: Matrix, room: Indices) -> None:
        self._membership = membership
        self._members = members
        self._room = room
        self._is_open = np.ones(membership.shape[0], dtype=bool)  # in no group that is full
        if not room.all():
            self._is_open[members[room == 0].indices] = False

    def feasible(self, candidates: Indices) -> Mask:
        return self._is_open[candidates]

    def add(self, row: int) -> None:
        groups, _ = sparse_row(self._membership, row)
        for group in groups.tolist():
            self._room[group] -= 1
            if self._room[group] == 0:
                members, _ = sparse_row(self._members, group)
                self._is_open[members] = False


class Groups(NamedTuple):
    """Every group, limited or not: one name, one column of `membership` and one limit each."""

    names: list[tuple[Hashable, Hashable]]  # (column or None, label)
    membership: Matrix
    limits: Indices  # the most, or UNLIMITED
    least: Indices
    soft: Mask  # the range is an exact share, and may bend
    families: Indices  # the number of the group's column
    shares: Floats  # as in `counts_for_shares`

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
        """Return the groups of a labels argument and its limits, which have the names given."""
        parsed = read_labels(labels, labels_name)
        by_column = LimitReader(limits_name, labels_name, size, partial).read(limits, parsed)

        # A lone column is part of its groups' names only if the limits name it too.
        shows_column = len(parsed.columns) > 1 or (
            parsed.by_column and names_columns(limits, parsed)
        )
        names = [
            (column if shows_column else None, label)
            for column, ranges in by_column.items()
            for label in ranges.grouping.labels
        ]

        columns = list(by_column.values())
        n_groups_per_column = [len(ranges.most) for ranges in columns]
        return cls(
            names=names,
            membership=sparse.hstack([ranges.grouping.membership for ranges in columns], "csr"),
            limits=np.concatenate([ranges.most for ranges in columns]),
            least=np.concatenate([ranges.least for ranges in columns]),
            soft=np.concatenate([ranges.soft for ranges in columns]),
            families=np.repeat(np.arange(len(columns)), n_groups_per_column),
            shares=np.vstack([ranges.shares for ranges in columns]),
        )

    @property
    def has_minimums(self) -> bool:
        """Whether the limits ask for rows, and do not just bar them."""
        return bool(self.least.any() or self.soft.any())

    def usage(self, picks: Indices) -> list[Usage]:
        """Return what `picks` use of each group's limit."""
        counts = np.bincount(self.membership[picks].indices, minlength=len(self.names))
        usage = []
        for (column, label), count, least, most in zip(
            self.names, counts.tolist(), self.least.tolist(), self.limits.tolist(), strict=True
        ):
            maximum = None if most == UNLIMITED else most
            limit = (least, maximum) if least else maximum
            usage.append((column, label, count, limit))
        return usage


def counts_by_label(usage: list[Usage]) -> dict[Hashable, Any]:
    """Return the number of picks per group, nested by column if there are columns."""
    counts: dict[Hashable, Any] = {}
    for column, label, count, _ in usage:
        if column is None:
            counts[label] = count
        else:
            counts.setdefault(column, {})[label] = count
    return counts


def limited(*families: Groups) -> tuple[Matrix, Indices]:
    """Return the membership and limits of just the groups that have a limit."""
    membership = sparse.hstack([family.membership for family in families], format="csr")
    limits = np.concatenate([family.limits for family in families])
    has_limit = limits != UNLIMITED
    return membership[:, has_limit], limits[has_limit]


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
            raise ValueError(
                f"GroupLimits has upper limits only, got {quoted(limits)}. Use Quotas."
            )
        super().__init__(*limited(groups))


class BMatching(Capacities):
    """Sets of edges in which at most b(v) edges touch each vertex v. It is 2-extendible.

    Parameters
    ----------
    edges : iterable of pairs of hashable
        The ground set: element i is the edge ``edges[i]``. A loop touches its vertex once.
    b : int or dict, default=1
        One limit for every vertex, or ``{vertex: limit}``, where the others have none.
        With 1, the sets are the matchings.

    Examples
    --------
    >>> from sksubmod.constraints import BMatching
    >>> path = BMatching([("a", "b"), ("b", "c"), ("c", "d")])
    >>> path.is_independent([0, 2]), path.is_independent([0, 1])
    (True, False)
    """

    def __init__(
        self, edges: Iterable[Iterable[Hashable]], b: int | Mapping[Hashable, int] = 1
    ) -> None:
        ends = [tuple(edge) if isinstance(edge, Iterable) else (edge,) for edge in edges]
        for edge in ends:
            if len(edge) != 2:
                raise ValueError(f"Each edge must be a pair of vertices, got {quoted(edge)}.")
        groups = Groups.read([set(edge) for edge in ends], b, Size(0, None), "edges", "b")
        if groups.has_minimums:
            raise ValueError(f"BMatching has upper limits only, got {quoted(b)}. Use Quotas.")
        super().__init__(*limited(groups))
        self.k = 2
