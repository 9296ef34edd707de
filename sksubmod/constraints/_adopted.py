"""Give the contract to a user's own constraint, so that its attributes can have any names."""

from sksubmod._utils.jobs import Code
from sksubmod._utils.types import Indices, Mask
from sksubmod.constraints._base import BaseConstraint, Constraint, ConstraintState, LimitState


def adopt(constraint: object) -> BaseConstraint:
    """Refuse what is not a constraint, and wrap one that has a `start` of the user's."""
    if not isinstance(constraint, Constraint):
        raise TypeError(
            f"constraint must be a Constraint, got {constraint!r}. For a size, pass "
            "SizeLimit(n, size); for a function, IndependenceOracle(n, function, k)."
        )
    if isinstance(constraint, BaseConstraint) and type(constraint).start is BaseConstraint.start:
        return constraint
    return _Adopted(constraint)


class _Adopted(BaseConstraint):
    code = Code.CALLS_USER

    def __init__(self, constraint: Constraint) -> None:
        self._constraint = constraint
        self.n, self.k, self.extendible = constraint.n, constraint.k, constraint.extendible

    def resume(self, picks: Indices) -> LimitState:
        state = self._constraint.start()
        for row in picks.tolist():
            state.add(row)
        return _State(state)


class _State(LimitState):
    def __init__(self, state: ConstraintState) -> None:
        self._state = state

    def feasible(self, candidates: Indices) -> Mask:
        return self._state.feasible(candidates)

    def add(self, row: int) -> None:
        self._state.add(row)
