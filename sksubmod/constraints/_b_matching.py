"""Edges of a graph, with a limit on each vertex's degree."""

from collections.abc import Hashable, Iterable, Mapping

from sksubmod.constraints._capacities import Capacities
from sksubmod.constraints._group_limits import Groups, limited
from sksubmod.constraints._shares import Size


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
