"""Constraints as algorithms see them: the public interface, and the contract behind it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sksubmod._input.arguments import check_indices
from sksubmod._utils.jobs import Code
from sksubmod._utils.types import Floats, Indices, Mask, Matrix


class ConstraintState(ABC):
    """What one run knows about the independent set S that it is building."""

    @abstractmethod
    def feasible(self, candidates: Indices) -> Mask:
        """Return whether S + u is independent, for each candidate u, none of which is in S."""

    @abstractmethod
    def add(self, row: int) -> None:
        """Put a feasible `row` in S."""


class Constraint(ABC):
    """An independence system on ``range(n)``: every subset of an allowed set is allowed.

    Attributes
    ----------
    n : int
        The size of the ground set.
    k : int
        The system is a k-system: two maximal independent subsets of any set differ in size by a
        factor of at most k.
    extendible : bool, default=False
        It is also k-extendible: an element that fits a subset of an independent set fits the
        whole once at most k other elements leave.
    """

    n: int
    k: int
    extendible = False

    @abstractmethod
    def start(self) -> ConstraintState:
        """Return the state of the empty set."""

    def is_independent(self, indices: ArrayLike) -> bool:
        """Return whether the set `indices` is allowed."""
        rows = check_indices("indices", indices, self.n)
        state = self.start()
        for position, row in enumerate(rows.tolist()):
            if not state.feasible(rows[position : position + 1])[0]:
                return False
            state.add(row)
        return True


class LimitState(ConstraintState):
    """All that an algorithm may ask of a state. Only `feasible` and `add` are required.

    Where `feasible` is dear, greedy asks in two steps: `screen` for many candidates, and `admits`
    for the one that it wants.
    """

    def screen(self, candidates: Indices) -> Mask:
        """Return False for candidates that are surely not feasible, and True for the rest."""
        return self.feasible(candidates)

    def admits(self, row: int) -> bool:
        """Return True only if `row`, which has passed the screen, is feasible."""
        return True

    def needed(self, candidates: Indices) -> Mask:
        """Return which candidates count towards a minimum that S has not reached."""
        return np.zeros(len(candidates), dtype=bool)


class Inequalities(NamedTuple):
    """A x ≤ b for the indicator x of every allowed set. Minimums are the rows with b < 0."""

    A: Matrix
    b: Floats


class BaseConstraint(Constraint):
    """All that an algorithm may ask of a constraint. `adopt` gives it to a user's own."""

    code = Code.BUILT_IN  # whether asking it runs code of the user's
    proven = True  # `k` is proven, not just a guide to the number of rounds
    has_minimums = False

    def start(self) -> LimitState:
        return self.resume(np.empty(0, np.intp))

    @abstractmethod
    def resume(self, picks: Indices) -> LimitState:
        """Return the state of the independent set `picks`."""

    @property
    def size_limit(self) -> int:
        """A stated cap on the size, at which greedy may stop without asking."""
        return self.n + 1

    @property
    def max_size(self) -> int:
        """An upper bound on the size of an independent set."""
        return min(self.n, self.size_limit)

    def inequalities(self) -> Inequalities:
        """Return as much of the constraint as is linear."""
        return Inequalities(sparse.csr_matrix((0, self.n)), np.empty(0))

    def parts(self) -> list["BaseConstraint"]:
        """Return the constraints of which this is the intersection."""
        return [self]

    # The rest serves the selector's own limits, which go by each row's groups and costs.

    overlap = 1  # the most limited groups that one element is in

    def patterns(self) -> np.ndarray | None:
        """Return a number for each element's combination of limited groups; None if no group is."""
        return None

    def cost_shares(self) -> Floats:
        """Return each element's share of each budget."""
        return np.empty((self.n, 0))

    def completion(self) -> Indices:
        """Return some elements that meet all the minimums."""
        return np.empty(0, np.intp)

    def take(self, rows: Indices, candidates: Mask) -> "BaseConstraint":
        """Return the same limits on just `rows`, whose `candidates` must hold a completion."""
        raise NotImplementedError

    def after(self, picks: Indices) -> "BaseConstraint":
        """Return what the independent set `picks` leaves of the limits, for the other elements."""
        raise NotImplementedError
