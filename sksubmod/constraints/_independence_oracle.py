"""Any independence system, given as a Python function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sksubmod._input.arguments import check_count
from sksubmod._utils.jobs import Code
from sksubmod._utils.messages import described
from sksubmod._utils.types import Indices, Mask
from sksubmod.constraints._base import BaseConstraint, LimitState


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
            raise TypeError(f"is_independent must be a function, got {is_independent!r}.")
        self.n = check_count("n", n)
        self.k = check_count("k", k, 1)
        self.extendible = bool(extendible)
        self._function = is_independent

    def resume(self, picks: Indices) -> LimitState:
        return _State(self._function, picks.tolist())


class _State(LimitState):
    def __init__(self, function: Callable[[Indices], bool], picks: list[int]) -> None:
        self._function, self._picks = function, picks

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
                f"is_independent returned {answer!r} on {described(elements)}. It must return "
                "True or False, not NaN or any other value."
            )
        return bool(answer)
