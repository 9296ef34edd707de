"""Upper limits on the number of picks from each group."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._input.arguments import check_count
from sksubmod._input.labels import read_labels
from sksubmod._utils.linalg import sparse_row
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints._base import BaseConstraint, Inequalities, LimitState
from sksubmod.constraints._limit_forms import LimitReader, names_columns
from sksubmod.constraints._shares import UNLIMITED, Size


def group_patterns(membership: Matrix) -> np.ndarray:
    """A number for each row, which rows share just if they have the same groups."""
    marks = np.random.default_rng(0).integers(2**63, size=membership.shape[1], dtype=np.uint64)
    return membership @ marks  # sums wrap around; a clash has a chance of 2⁻⁶³


class Capacities(BaseConstraint):
    """At most `limits[g]` elements from each group g, a column of the CSR matrix `membership`.

    To let an element in, it is enough that one other leaves each full group that it belongs to.
    So the system is k-extendible, with k the most groups of one element.
    """

    extendible = True

    def __init__(self, membership: Matrix, limits: Indices) -> None:
        self.n = membership.shape[0]
        self.k = self.overlap = int(np.diff(membership.indptr).max(initial=1))
        self._membership = membership
        self._members = membership.T.tocsr()
        self._limits = limits

    def _room(self, picks: Indices) -> Indices:
        room = self._limits.copy()
        if len(picks):
            room -= np.bincount(self._membership[picks].indices, minlength=len(room))
        return room

    def resume(self, picks: Indices) -> LimitState:
        return _State(self._membership, self._members, self._room(picks))

    def patterns(self) -> np.ndarray:
        return group_patterns(self._membership)

    def take(self, rows: Indices, candidates: Mask) -> BaseConstraint:
        return Capacities(self._membership[rows], self._limits)

    def after(self, picks: Indices) -> BaseConstraint:
        return Capacities(self._membership, self._room(picks))

    @property
    def max_size(self) -> int:
        n_free = np.count_nonzero(np.diff(self._membership.indptr) == 0)
        from_groups = np.minimum(self._limits, np.diff(self._members.indptr)).sum()
        return min(self.n, int(n_free + from_groups))

    def inequalities(self) -> Inequalities:
        return Inequalities(self._members.astype(np.float64), self._limits.astype(np.float64))


class _State(LimitState):
    def __init__(self, membership: Matrix, members: Matrix, room: Indices) -> None:
        self._membership, self._members, self._room = membership, members, room
        self._open = np.ones(membership.shape[0], dtype=bool)
        if not room.all():
            self._open[self._members[room == 0].indices] = False

    def feasible(self, candidates: Indices) -> Mask:
        return self._open[candidates]

    def add(self, row: int) -> None:
        for group in sparse_row(self._membership, row)[0].tolist():
            self._room[group] -= 1
            if not self._room[group]:
                self._open[sparse_row(self._members, group)[0]] = False


class Groups(NamedTuple):
    """Every group, limited or not: one name, one column of `membership` and one limit each."""

    names: list[tuple[Hashable, Hashable]]  # (column or None, label)
    membership: Matrix
    limits: Indices  # the most, or UNLIMITED
    least: Indices
    soft: Mask  # the range is that of an exact rule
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
                raise ValueError(f"Each edge must be a pair of vertices, got {edge!r}.")
        groups = Groups.read([set(edge) for edge in ends], b, Size(0, None), "edges", "b")
        if groups.has_minimums:
            raise ValueError(f"BMatching has upper limits only, got {b!r}. Use Quotas.")
        super().__init__(*limited(groups))
        self.k = 2
