"""The selector's parameters, as the engine gets them."""

import datetime
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sksubmod._input.keywords import Keywords, read_keywords
from sksubmod._input.labels import Labels
from sksubmod._input.reading import Instructions
from sksubmod._utils.progress import verbosity
from sksubmod._utils.threads import hold_blas
from sksubmod.algorithms._search import Search


@dataclass(frozen=True)
class Settings:
    """All that bears on which rows are picked. Fields are named after the parameters."""

    search: Search
    n_select: Any
    within: str | None
    group_by: Any
    group_limits: Any
    class_limits: Any
    budget: Any
    min_distance: float | Mapping[Any, float | datetime.timedelta] | None
    objective: Any
    lam: float | str | None
    objective_params: Mapping[str, Any] | None
    diversity: float | None
    kernel: Any
    column_kinds: Mapping[Any, Any] | None
    column_weights: Mapping[Any, float] | None
    gamma: float | str
    n_neighbors: int | None
    n_reference: Any
    approximate: bool | str
    random_state: Any
    certify: bool
    verbose: int

    @classmethod
    def of(cls, selector: Any) -> "Settings":
        """Return the settings of a selector whose parameters have been validated."""
        parameters = fields(Search)[:-1]
        search = Search(**{each.name: getattr(selector, each.name) for each in parameters})
        others = {each.name: getattr(selector, each.name) for each in fields(cls)[1:]}
        return cls(search, **others)

    def read(self, given: Mapping[str, Any], n: int, labels: Labels | None) -> Keywords:
        """Return y and the keywords of n rows, checked. `labels` are those of `group_by`."""
        return read_keywords(given, n, labels, budget=self.budget, classes=self.needs_classes)

    @property
    def instructions(self) -> Instructions:
        """What these settings say about the columns."""
        return Instructions.of(
            self.group_by, self.column_kinds, self.column_weights, self.min_distance
        )

    @property
    def needs_classes(self) -> bool:
        """Whether y plays a part."""
        return self.class_limits is not None or self.within == "classes"

    @contextmanager
    def running(self) -> Iterator[None]:
        """Set the threads, the progress bars and the floating-point rules of a fit."""
        with hold_blas(), verbosity(bool(self.verbose)), np.errstate(under="ignore"):
            yield
