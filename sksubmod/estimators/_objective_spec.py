"""From the selector's `objective` parameters to an `Objective`."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sksubmod._utils.checks import check_real, warn
from sksubmod._utils.jobs import Code
from sksubmod._utils.memory import require_memory
from sksubmod._utils.types import Floats, Matrix
from sksubmod.constraints._base import BaseConstraint
from sksubmod.estimators._diversity import best_scored, blend, most_credit, score_range
from sksubmod.estimators._row_facts import RowFacts
from sksubmod.estimators._settings import ObjectiveSettings
from sksubmod.kernels._matrix import KernelMatrix
from sksubmod.kernels._nearest import KernelMeasure, MetricMeasure
from sksubmod.kernels._similarity import Similarity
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
from sksubmod.objectives._max_min import MaxMin

_OUTLIER = 3  # under `diversity`, no row earns more than this many usual distances


@dataclass
class Inputs:
    """What objectives are built from. X and `rows` may be a part of the data."""

    X: Matrix
    rows: RowFacts
    constraint: BaseConstraint
    spec: "ObjectiveSpec"
    similarity: Similarity
    build_kernel: Callable[[], KernelMatrix]
    built_kernel: KernelMatrix | None = None

    @property
    def kernel(self) -> KernelMatrix:
        """Built on first use. Before Python 3.12, `cached_property` would hold up other fits."""
        if self.built_kernel is None:
            self.built_kernel = self.build_kernel()
        return self.built_kernel


def _graph_cut(inputs: Inputs) -> Objective:
    assert inputs.spec.lam is not None
    return GraphCut(inputs.kernel, inputs.spec.lam)


def _max_min(inputs: Inputs) -> Objective:
    spec, n, similarity = inputs.spec, inputs.X.shape[0], inputs.similarity
    measure: KernelMeasure | MetricMeasure
    if callable(similarity.kernel) or similarity.kernel == "precomputed":
        measure, code = KernelMeasure(inputs.kernel.formula), inputs.kernel.formula.code
    else:
        measure, code = MetricMeasure(similarity.metric, inputs.X, keep=True), Code.BUILT_IN
    weight, bonus = 1.0, np.zeros(n) if inputs.rows.relevance is None else inputs.rows.relevance
    if spec.diversity is None or spec.diversity == 1:
        # The row farthest from the centre comes first.
        outward = measure.from_centre()
        first = outward + (measure.reach(outward) or 1.0)  # if all rows are equal, one still gains
    else:
        first = np.full(n, measure.reach(None))
    if spec.diversity is not None:
        best = best_scored(inputs.rows)[:256]
        distances = measure.between(best)
        usual = distances.sum() / max(1, distances.size - len(distances))
        usual = usual if usual > 1e-9 * first.max() else first.max() or 1
        weight, bonus = spec.diversity / usual, (1 - spec.diversity) * spec.scaled(bonus)
        if 0 < spec.diversity < 1 and len(best):
            credit = most_credit(measure, n, best, usual)
            first = np.minimum(first, np.where(bonus < 0, 1, _OUTLIER) * credit)
    return MaxMin(measure, first, weight, bonus, code)


def _saturated_coverage(inputs: Inputs, alpha: float | None = None) -> Objective:
    if alpha is not None:
        return SaturatedCoverage(inputs.kernel, alpha)
    if inputs.rows.size is None:
        raise ValueError(
            "saturated_coverage takes its alpha from n_select, which is None. Set n_select, or "
            "objective_params={'alpha': ...} to about the share of rows that will be picked."
        )
    kernel, rows = inputs.kernel, inputs.rows
    share = float((inputs.rows.size + rows.preselected.sum()) / inputs.spec.total_weight)
    if share <= 1 or rows.weights is None:
        return SaturatedCoverage(kernel, min(1.0, share))
    # Small weights, such as shares of 1, call for an alpha above 1. So they are scaled up for the
    # caps, and the value is scaled back.
    heavier = kernel.reference._replace(scale=share * kernel.reference.scale)
    kernel = KernelMatrix(kernel.formula, heavier, square_caches=kernel.square_caches)
    return WeightedSum([SaturatedCoverage(kernel, 1.0)], [1 / share])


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
    "mmd": _Entry(lambda inputs: GraphCut(inputs.kernel, inputs.spec.mmd_lam), sums_over_rows=True),
    "max_min": _Entry(_max_min),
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
    total_weight: float
    lam: float | None = None
    mmd_lam: float = 0.0
    diversity: float | None = None
    score_range: tuple[float, float] = (0.0, 1.0)  # the relevance that counts as 0, and as 1

    @classmethod
    def read(cls, given: ObjectiveSettings, rows: RowFacts, total_weight: float) -> "ObjectiveSpec":
        """Check the parameters, for picks that are to stand for `total_weight` rows."""
        objective = _automatic(given.objective, given.lam, given.diversity)
        weights = objective if isinstance(objective, Mapping) else {objective: 1.0}
        terms = {term: check_real(f"The weight of {term!r}", w) for term, w in weights.items()}
        if not any(terms.values()):
            raise ValueError(f"objective={objective!r} has no positive weight. Give it one.")
        # These two change the search as well, which a term of no weight must not.
        terms = {term: w for term, w in terms.items() if w or term not in ("mmd", "max_min")}

        settings = dict(given.objective_params or {})
        known = sorted({name for term in terms for name in _entry(term).settings})
        if unknown := [name for name in settings if name not in known]:
            raise ValueError(
                f"objective_params has {unknown[0]!r}, but objective={objective!r} takes "
                f"{known or 'no settings there'}. Remove or rename it."
            )
        spec = cls(objective, terms, settings, total_weight, diversity=given.diversity)
        spec._check(rows)
        if "graph_cut" in terms:
            spec = replace(spec, lam=_lam(given.lam, rows, total_weight))
        elif given.lam is not None and not any(map(callable, terms)):
            warn(
                f"lam is graph cut's, and has no effect on objective={objective!r}. Leave one of "
                "the two unset."
            )
        if "mmd" in terms:
            if rows.size is None:
                raise ValueError("objective='mmd' picks exactly n_select rows, so set n_select.")
            size = (
                min(rows.constraint.max_size, np.count_nonzero(rows.candidates))
                + rows.preselected.sum()
            )
            spec = replace(spec, mmd_lam=float(total_weight / (2 * max(size, 1))))
        return spec if given.diversity is None else replace(spec, score_range=score_range(rows))

    def _check(self, rows: RowFacts) -> None:
        if "max_min" in self.terms and len(self.terms) > 1:
            raise ValueError(
                "'max_min' is no function of a set, so it cannot be a term of a sum. Use it alone; "
                "to weigh it against relevance, set diversity."
            )
        if rows.weights is not None and not self.summing_terms:
            if any(callable(term) for term in self.terms):
                raise ValueError(
                    "sample_weight does not apply to a callable objective alone, which might "
                    "ignore it. Drop it, and hand the callable its weights in objective_params."
                )
            raise ValueError(
                f"sample_weight does not apply to objective={self.objective!r}, which has no sum "
                "over the rows to weigh. Drop it, or use 'facility_location' or 'mmd'. To favour "
                "some rows as picks, pass relevance."
            )
        if self.diversity is not None and rows.relevance is None:
            raise ValueError(
                "diversity weighs variety against each row's score. Call fit(X, relevance=scores), "
                "or for variety alone set objective='max_min'."
            )
        if self.diversity is not None and "linear" in self.terms:
            raise ValueError(
                "diversity weighs the objective against relevance, and 'linear' is that relevance. "
                "Leave objective='auto'."
            )

    def cover_terms(self, rows: RowFacts) -> tuple[float, Floats]:
        """The weight of facility location, and what each row adds by its relevance."""
        relevance = np.zeros(len(rows.candidates)) if rows.relevance is None else rows.relevance
        return self.terms["facility_location"], self.terms.get("linear", 1.0) * relevance

    def scaled(self, relevance: Floats) -> Floats:
        """Relevance on a scale that has no units."""
        low, high = self.score_range
        return (relevance - low) / (high - low)

    @property
    def uses_kernel(self) -> bool:
        """Whether some term compares the rows."""
        return any(t != "linear" and not _entry(t).reads_features for t in self.terms)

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
        relevance = inputs.rows.relevance
        counted = "linear" in self.terms or "max_min" in self.terms
        if relevance is not None and not counted and self.diversity is None:
            objectives.append(Linear(relevance))
            weights.append(1.0)
        alone = weights == [1.0] or "max_min" in self.terms
        objective = adopt(objectives[0]) if alone else WeightedSum(objectives, weights)
        if relevance is not None and not counted and self.diversity is not None:
            scores = self.scaled(relevance)
            objective = blend(objective, scores, self.diversity, inputs.rows, inputs.constraint)
        if self.diversity is not None and self.diversity < 1:
            objective.traits = objective.traits._replace(ranks=True)
        preselected = np.flatnonzero(inputs.rows.preselected)
        return Conditioned(objective, preselected) if len(preselected) else objective


def _automatic(objective: Any, lam: Any, diversity: float | None) -> Any:
    if objective != "auto":
        return objective
    if lam is not None:
        return "graph_cut"
    return "facility_location" if diversity is None else "max_min"


def takes_weights(objective: Any, lam: Any, diversity: float | None) -> bool:
    """Whether a term has a sum over the rows, which weights can weigh."""
    return any(entry.sums_over_rows for entry in _known(_automatic(objective, lam, diversity)))


def reads_features(objective: Any) -> bool:
    """Whether a term reads X itself as amounts, which must not be negative."""
    return any(entry.reads_features for entry in _known(objective))


def _known(objective: Any) -> list[_Entry]:
    terms = objective if isinstance(objective, Mapping) else [objective]
    return [OBJECTIVES[term] for term in terms if isinstance(term, str) and term in OBJECTIVES]


def _lam(lam: Any, rows: RowFacts, total_weight: float) -> float:
    if lam != "balanced":
        return 1.0 if lam is None else float(lam)
    if rows.size is None:
        raise ValueError("lam='balanced' is n / (2 * n_select), so set n_select or give a number.")
    return total_weight / (2 * min(rows.size, len(rows.candidates)))
