"""The selector's parameters, in groups by what they decide. Each field is the one of its name."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from sksubmod.algorithms._search import Search

Group = TypeVar("Group")


@dataclass(frozen=True)
class LimitSettings:
    """Which sets are allowed."""

    n_select: Any
    group_limits: Any
    class_limits: Any
    budget: Any
    min_distance: float | None


@dataclass(frozen=True)
class ObjectiveSettings:
    """What makes a set good."""

    objective: Any
    lam: float | str | None
    objective_params: Mapping[str, Any] | None
    diversity: float | None


@dataclass(frozen=True)
class KernelSettings:
    """How rows are compared, and with how many others."""

    kernel: Any
    gamma: float | str
    n_neighbors: int | None
    n_reference: int | str | None
    approximate: bool | str
    random_state: Any


@dataclass(frozen=True)
class Settings:
    """All that bears on which rows are picked."""

    limits: LimitSettings
    objective: ObjectiveSettings
    kernel: KernelSettings
    search: Search

    @classmethod
    def of(cls, selector: Any) -> "Settings":
        """Read them from a selector whose parameters have been validated."""

        def read(group: type[Group]) -> Group:
            names = (field.name for field in fields(group))  # type: ignore[arg-type]
            return group(*(getattr(selector, name) for name in names))

        return cls(read(LimitSettings), read(ObjectiveSettings), read(KernelSettings), read(Search))
