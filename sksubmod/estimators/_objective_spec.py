"""From the selector's `objective` parameters to an `Objective`."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sksubmod._utils.checks import check_real
from sksubmod._utils.memory import require_memory
from sksubmod._utils.types import Matrix
from sksubmod.estimators._row_facts import RowFacts
from sksubmod.estimators._settings import ObjectiveSettings
from sksubmod.kernels._matrix import KernelMatrix
from sksubmod.objectives import (
    FacilityLocation,
    FeatureBased,
    GraphCut,
    Linear,
    LogDet,
    Objective,
    SaturatedCoverage,
    SetCover,
    WeightedSum,
)
from sksubmod.objectives._adopted import adopt
from sksubmod.objectives._base import BaseObjective
from sksubmod.objectives._conditioned import Conditioned


@dataclass
class Inputs:
    """What objectives are built from. X may be a part of data that has `n_total` rows."""

    X: Matrix
    rows: RowFacts
    n_total: int
    lam: float | None
    build_kernel: Callable[[], KernelMatrix]
    built_kernel: KernelMatrix | None = None

    @property
    def kernel(self) -> KernelMatrix:
        """Built on first use. Before Python 3.12, `cached_property` would hold up other fits."""
        if self.built_kernel is None:
            self.built_kernel = self.build_kernel()
        return self.built_kernel


def _graph_cut(inputs: Inputs) -> Objective:
    assert inputs.lam is not None
    return GraphCut(inputs.kernel, inputs.lam)


def _saturated_coverage(inputs: Inputs, alpha: float | None = None) -> Objective:
    if alpha is None:
        if inputs.rows.size is None:
            raise ValueError(
                "saturated_coverage takes its alpha from n_select, which is None. Set n_select, or "
                "objective_params={'alpha': ...} to about the share of rows that will be picked."
            )
        alpha = min(1.0, (inputs.rows.size + inputs.rows.preselected.sum()) / inputs.n_total)
    return SaturatedCoverage(inputs.kernel, alpha)


def _log_det(inputs: Inputs) -> Objective:
    size = inputs.rows.constraint.max_size if inputs.rows.size else 0
    require_memory(16 * size**2, f"log_det with {size:,} picks", "Lower n_select.")
    return LogDet(inputs.kernel)


def _linear(inputs: Inputs) -> Objective:
    if inputs.rows.relevance is None:
        raise ValueError("objective='linear' is the sum of relevance. Call fit(X, relevance=...).")
    return Linear(inputs.rows.relevance)


class _Entry(NamedTuple):
    build: Callable[..., Objective]
    settings: tuple[str, ...] = ()
    sums_over_rows: bool = False
    reads_features: bool = False


OBJECTIVES = {
    "facility_location": _Entry(
        lambda inputs: FacilityLocation(inputs.kernel), sums_over_rows=True
    ),
    "graph_cut": _Entry(_graph_cut, sums_over_rows=True),
    "saturated_coverage": _Entry(_saturated_coverage, ("alpha",), sums_over_rows=True),
    "log_det": _Entry(_log_det),
    "linear": _Entry(_linear),
    "feature_based": _Entry(
        lambda inputs, **settings: FeatureBased(inputs.X, **settings),
        ("concave", "weights"),
        reads_features=True,
    ),
    "set_cover": _Entry(
        lambda inputs, **settings: SetCover(inputs.X, **settings), ("weights",), reads_features=True
    ),
}


def _entry(term: Any) -> _Entry:
    if not callable(term):
        if not isinstance(term, str) or term not in OBJECTIVES:
            raise ValueError(
                f"An objective must be a callable or one of {sorted(OBJECTIVES)}, got {term!r}."
            )
        return OBJECTIVES[term]

    def build(inputs: Inputs, **settings: Any) -> Objective:
        objective = term(inputs.X, inputs.kernel, **settings)
        if not isinstance(objective, Objective) or objective.n != inputs.X.shape[0]:
            raise ValueError(
                f"objective(X, kernel) returned {objective!r}. It must return an Objective on the "
                f"{inputs.X.shape[0]} rows that it is given, such as SetFunction(X.shape[0], f)."
            )
        return objective

    return _Entry(build, tuple(inspect.signature(term).parameters)[2:])


@dataclass(frozen=True)
class ObjectiveSpec:
    """The objective's terms, weights and settings, with "auto" and "balanced" worked out."""

    objective: Any
    terms: dict[Any, float]
    settings: dict[str, Any]
    lam: float | None

    @classmethod
    def read(cls, given: ObjectiveSettings, n: int, size: int | None) -> "ObjectiveSpec":
        """Check the parameters, for n rows of which `size` are to be picked."""
        objective, lam = given.objective, given.lam
        if objective == "auto":
            objective = "facility_location" if lam is None else "graph_cut"
        weights = objective if isinstance(objective, Mapping) else {objective: 1.0}
        terms = {term: check_real(f"The weight of {term!r}", w) for term, w in weights.items()}
        if not any(terms.values()):
            raise ValueError(f"objective={objective!r} has no positive weight. Give it one.")

        settings = dict(given.objective_params or {})
        known = sorted({name for term in terms for name in _entry(term).settings})
        if unknown := [name for name in settings if name not in known]:
            raise ValueError(
                f"objective_params has {unknown[0]!r}, but objective={objective!r} takes "
                f"{known or 'no settings there'}. Remove or rename it."
            )
        return cls(objective, terms, settings, _lam(lam, n, size) if "graph_cut" in terms else None)

    @property
    def summing_terms(self) -> set[Any]:
        """The terms with a sum over all rows, which reference rows can stand in for."""
        return {term for term in self.terms if _entry(term).sums_over_rows}

    def build(self, inputs: Inputs) -> BaseObjective:
        """The objective, with the relevance and on top of the preselected rows."""
        objectives, weights = [], list(self.terms.values())
        for term in self.terms:
            entry = _entry(term)
            settings = {key: self.settings[key] for key in entry.settings if key in self.settings}
            objectives.append(entry.build(inputs, **settings))
        if inputs.rows.relevance is not None and "linear" not in self.terms:
            objectives.append(Linear(inputs.rows.relevance))
            weights.append(1.0)
        objective = adopt(objectives[0]) if weights == [1.0] else WeightedSum(objectives, weights)
        preselected = np.flatnonzero(inputs.rows.preselected)
        return Conditioned(objective, preselected) if len(preselected) else objective


def reads_features(objective: Any) -> bool:
    """Whether a term reads X itself as amounts, which must not be negative."""
    terms = objective if isinstance(objective, Mapping) else [objective]
    return any(
        isinstance(t, str) and t in OBJECTIVES and OBJECTIVES[t].reads_features for t in terms
    )


def _lam(lam: Any, n: int, size: int | None) -> float:
    if lam != "balanced":
        return 1.0 if lam is None else float(lam)
    if size is None:
        raise ValueError("lam='balanced' is n / (2 * n_select), so set n_select or give a number.")
    return n / (2 * min(size, n))
