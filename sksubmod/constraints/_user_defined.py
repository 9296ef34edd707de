"""The user's own constraints: a function of a set, or a subclass of `Constraint`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sksubmod._input.arguments import check_count
from sksubmod._utils.jobs import Code
from sksubmod._utils.messages import described, quoted
from sksubmod._utils.types import Indices, Mask
from sksubmod.constraints._base import BaseConstraint, Constraint, ConstraintState, LimitState


class IndependenceOracle(BaseConstraint):
    """A constraint from a function that says whether a set is allowed.

    Each independence call is one call of `is_independent`.

    Parameters
    ----------
    n : int
        The size of the ground set.
    is_independent : callable
        ``is_independent(indices) -> bool``, where `indices` is an integer array in no fixed order.
        Every subset of an allowed set must be allowed.
    k : int
        Your promise that the system is a k-system.
    extendible : bool, default=False
        Your promise that it is also k-extendible.
    """

    code = Code.CALLS_USER

    def __init__(
        self, n: int, is_independent: Callable[[Indices], bool], k: int, extendible: bool = False
    ) -> None:
        if not callable(is_independent):
            raise TypeError(f"is_independent must be a function, got {quoted(is_independent)}.")
        self.n = check_count("n", n)
        self.k = check_count("k", k, 1)
        self.extendible = bool(extendible)
        self._function = is_independent

    def resume(self, picks: Indices) -> LimitState:
        return _OracleState(self._function, picks.tolist())


class _OracleState(LimitState):
    def __init__(self, function: Callable[[Indices], bool], picks: list[int]) -> None:
        self._function = function
        self._picks = picks

    def feasible(self, candidates: Indices) -> Mask:
        return np.array([self._ask([*self._picks, row]) for row in candidates.tolist()], dtype=bool)

    def add(self, row: int) -> None:
        self._picks.append(row)

    def _ask(self, elements: list[int]) -> bool:
        try:
            answer: Any = self._function(np.array(elements, dtype=np.intp))
        except Exception as error:
            raise RuntimeError(
                f"is_independent raised {type(error).__name__}: {error} on {described(elements)}. "
                "It must give True or False for any integer array of elements."
            ) from error
        if not isinstance(answer, int | np.bool_ | np.integer) or answer not in (0, 1):
            raise ValueError(
                f"is_independent returned {quoted(answer)} on {described(elements)}. It must "
                "return True or False, not NaN or any other value."
            )
        return bool(answer)


def adopt(constraint: object) -> BaseConstraint:
    """Return `constraint` as a `BaseConstraint`, wrapped if it has a `start` of the user's."""
    if not isinstance(constraint, Constraint):
        raise TypeError(
            f"constraint must be a Constraint, got {quoted(constraint)}. For a size, pass "
            "SizeLimit(n, size); for a function, IndependenceOracle(n, function, k)."
        )
    if isinstance(constraint, BaseConstraint) and type(constraint).start is BaseConstraint.start:
        return constraint
    return _Adopted(constraint)


class _Adopted(BaseConstraint):
    """Asks a user's constraint only for what is public, so that no attribute's name can clash."""

    code = Code.CALLS_USER

    def __init__(self, constraint: Constraint) -> None:
        self._constraint = constraint
        self.n = constraint.n
        self.k = constraint.k
        self.extendible = constraint.extendible

    def resume(self, picks: Indices) -> LimitState:
        state = self._constraint.start()
        for row in picks.tolist():
            state.add(row)
        return _AdoptedState(state)


class _AdoptedState(LimitState):
    def __init__(self, state: ConstraintState) -> None:
        self._state = state

    def feasible(self, candidates: Indices) -> Mask:
        return self._state.feasible(candidates)

    def add(self, row: int) -> None:
        self._state.add(row)
