"""The objectives by name: how each is built, and all that it implies."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._engine.diversity import best_scored, most_credit
from sksubmod._engine.row_facts import RowFacts
from sksubmod._near.measures import FeatureMeasure, KernelMeasure, within_strata
from sksubmod._utils.jobs import Code
from sksubmod._utils.memory import require_memory
from sksubmod._utils.types import Matrix
from sksubmod.constraints._base import BaseConstraint
from sksubmod.kernels._matrix import KernelMatrix
from sksubmod.kernels._similarity import Similarity
from sksubmod.objectives._base import Objective
from sksubmod.objectives._composite import WeightedSum
from sksubmod.objectives._facility_location import FacilityLocation
from sksubmod.objectives._feature_based import FeatureBased, SetCover
from sksubmod.objectives._graph_cut import GraphCut
from sksubmod.objectives._linear import Linear
from sksubmod.objectives._log_det import LogDet
from sksubmod.objectives._max_min import MaxMin
from sksubmod.objectives._saturated_coverage import SaturatedCoverage

_OUTLIER = 3  # under `diversity`, no row earns more than this many usual distances


@dataclass
class Inputs:
    """What objectives are built from. X and `rows` may be a part of the data.

    If `rows` has strata, the objective is to be the sum of one for each, and the kernel is 0
    between them.
    """

    X: Matrix
    rows: RowFacts
    constraint: BaseConstraint
    spec: Any  # the `ObjectiveSpec`
    similarity: Similarity
    build_kernel: Callable[[], KernelMatrix]
    built_kernel: KernelMatrix | None = None

    @property
    def kernel(self) -> KernelMatrix:
        """Built on first use. Before Python 3.12, `cached_property` would hold up other fits."""
        if self.built_kernel is None:
            self.built_kernel = self.build_kernel()
        return self.built_kernel


def _max_min(inputs: Inputs) -> Objective:
    spec = inputs.spec
    similarity = inputs.similarity
    n_rows = inputs.X.shape[0]
    measure: KernelMeasure | FeatureMeasure
    if similarity.is_users or not similarity.has_features:
        measure = KernelMeasure(inputs.kernel.formula)
        code = inputs.kernel.formula.code
    else:
        measure = FeatureMeasure(similarity.distance, inputs.X, keep=True)
        code = Code.BUILT_IN

    relevance = np.zeros(n_rows) if inputs.rows.relevance is None else inputs.rows.relevance

    strata = inputs.rows.strata
    if strata is not None:
        assert isinstance(measure, FeatureMeasure)
        from_centre, reach = measure.from_own_centres(strata)
        caps = from_centre + np.where(reach > 0, reach, 1.0)
        return MaxMin(partial(within_strata, measure, strata), caps, 1.0, relevance, code)

    # Before the first pick, a row's gain is its cap, which is over its distance to any other row.
    if spec.diversity is None or spec.diversity == 1:
        # The row farthest from the centre comes first. If all rows are equal, one still gains.
        from_centre = measure.from_centre()
        caps = from_centre + (measure.reach(from_centre) or 1.0)
    else:
        caps = np.full(n_rows, measure.reach(None))

    if spec.diversity is None:
        return MaxMin(measure, caps, 1.0, relevance, code)

    # Under `diversity`, the unit of distance is the mean distance among the best-scored rows.
    best = best_scored(inputs.rows)[:256]
    distances = measure.between(best)
    usual = distances.sum() / max(1, distances.size - len(distances))
    if usual <= 1e-9 * caps.max():  # they are all copies
        usual = caps.max() or 1
    bonus = (1 - spec.diversity) * spec.scaled(relevance)

    # An outlier must not win by distance alone, least of all one that is not in the running.
    if 0 < spec.diversity < 1 and len(best):
        credit = most_credit(measure, n_rows, best, usual)
        caps = np.minimum(caps, np.where(bonus < 0, 1, _OUTLIER) * credit)
    return MaxMin(measure, caps, spec.diversity / usual, bonus, code)


def _saturated_coverage(inputs: Inputs, alpha: float | None = None) -> Objective:
    if alpha is not None:
        return SaturatedCoverage(inputs.kernel, alpha)
    if inputs.rows.size is None:
        raise ValueError(
            "saturated_coverage takes its alpha from n_select, which is None. Set n_select, or "
            "objective_params={'alpha': ...} to about the share of rows that will be picked."
        )
    kernel = inputs.kernel
    share = inputs.spec.share
    if share <= 1 or inputs.rows.weights is None:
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


def _on_features(
    objective: type[FeatureBased], inputs: Inputs, weights: Any = None, **settings: Any
) -> Objective:
    whole = objective(inputs.X, weights=weights, **settings)  # this checks the settings
    strata = inputs.rows.strata
    if strata is None:
        return whole

    # Each stratum gets a copy of its own of every column that it uses.
    X = sparse.coo_matrix(inputs.X)
    n_rows, n_columns = X.shape
    copies, copy_of_entry = np.unique(strata[X.row] * n_columns + X.col, return_inverse=True)
    if not len(copies):
        return whole
    apart = sparse.csr_matrix((X.data, (X.row, copy_of_entry)), (n_rows, len(copies)))
    if weights is not None:
        weights = np.asarray(weights)[copies % n_columns]
    return objective(apart, weights=weights, **settings)


def _linear(inputs: Inputs) -> Objective:
    scores = inputs.rows.relevance
    return Linear(np.ones(inputs.X.shape[0]) if scores is None else scores)


class Entry(NamedTuple):
    """What an objective's name stands for. Other files ask for these facts, never for the name."""

    build: Callable[..., Objective]  # from `Inputs` and its `settings`
    settings: tuple[str, ...] = ()  # the keys of `objective_params` that it takes
    reads: Literal["kernel", "features", "relevance"] = "kernel"
    sums_over_rows: bool = False  # so `sample_weight` and `n_reference` apply
    sums_factor: bool = False  # under a kernel of inner products, those sums take linear time
    adds_over_blocks: bool = False  # one instance can be the sum over many strata; see `Inputs`
    takes_lam: bool = False
    fills: bool = False  # it implies `fill`
    refines: bool = False  # it implies `refine`
    exact_size: bool = False  # it needs `n_select`, and picks just so many if it can
    ordered: bool = False  # no function of a set: it stands alone, and weighs relevance itself
    # What the report judges it by: a pick near each row, the whole's distribution, or distance.
    aim: Literal["coverage", "likeness", "spread"] = "coverage"
    shortcut: Literal["cover", "miniature"] | None = None


OBJECTIVES = {
    "facility_location": Entry(
        lambda inputs: FacilityLocation(inputs.kernel),
        sums_over_rows=True,
        adds_over_blocks=True,
        shortcut="cover",
    ),
    "graph_cut": Entry(
        lambda inputs: GraphCut(inputs.kernel, inputs.spec.lam),
        sums_over_rows=True,
        sums_factor=True,
        adds_over_blocks=True,
        takes_lam=True,
    ),
    "saturated_coverage": Entry(
        _saturated_coverage, ("alpha",), sums_over_rows=True, adds_over_blocks=True
    ),
    "mmd": Entry(
        lambda inputs: GraphCut(inputs.kernel, inputs.spec.balanced_lam),
        sums_over_rows=True,
        sums_factor=True,
        fills=True,
        refines=True,
        exact_size=True,
        aim="likeness",
        shortcut="miniature",
    ),
    "max_min": Entry(_max_min, adds_over_blocks=True, ordered=True, aim="spread"),
    "log_det": Entry(_log_det, adds_over_blocks=True, aim="spread"),
    "linear": Entry(_linear, reads="relevance", adds_over_blocks=True),
    "feature_based": Entry(
        partial(_on_features, FeatureBased),
        ("concave", "weights"),
        reads="features",
        adds_over_blocks=True,
    ),
    "set_cover": Entry(
        partial(_on_features, SetCover), ("weights",), reads="features", adds_over_blocks=True
    ),
}

# The objective that the report advises for each aim.
BEST_FOR_AIM = {"coverage": "facility_location", "likeness": "mmd", "spread": "max_min"}


def entry_of(term: Any) -> Entry:
    """The entry of a name, or one for the user's callable."""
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

    return Entry(build, tuple(inspect.signature(term).parameters)[2:])
