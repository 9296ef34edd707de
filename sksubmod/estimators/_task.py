"""From the settings and the data to the picks. Fits in memory and on Dask both come here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sksubmod._utils.checks import warn
from sksubmod._utils.linalg import dense, without
from sksubmod._utils.types import Indices, Mask, Matrix
from sksubmod.algorithms._certificate import upper_bound
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.constraints import Intersection
from sksubmod.constraints._base import BaseConstraint
from sksubmod.constraints._spacing import Spacing
from sksubmod.estimators._new_rows import nearest_picks
from sksubmod.estimators._objective_spec import Inputs, ObjectiveSpec
from sksubmod.estimators._reference import MOST_EXACT_ROWS, automatic_size, draw_reference
from sksubmod.estimators._row_facts import RowFacts
from sksubmod.estimators._settings import Settings
from sksubmod.kernels._distances import nearest_rows
from sksubmod.kernels._formula import Formula
from sksubmod.kernels._matrix import KernelMatrix, Reference
from sksubmod.kernels._nearest import MetricMeasure
from sksubmod.kernels._neighbors import nearest_neighbors
from sksubmod.kernels._similarity import Similarity
from sksubmod.objectives._state import BROKEN_PROMISE

_MOST_ROWS_NOT_WORTH_IT = 2000  # up to here, exact is as quick as any approximation


class Outcome(NamedTuple):
    """What was picked and how, and the proven bound if one was asked for."""

    solution: Solution
    n_reference: int
    approximation: str | None = None
    upper_bound: float | None = None


@dataclass(frozen=True)
class Task:
    """The settings, with all that depends on the whole data of n rows worked out."""

    settings: Settings
    n: int
    similarity: Similarity
    objective: ObjectiveSpec
    column_names: Sequence[Any] | None = None  # for messages

    @classmethod
    def of(
        cls,
        settings: Settings,
        rows: RowFacts,
        similarity: Similarity,
        column_names: Sequence[Any] | None = None,
        total_weight: float | None = None,
    ) -> "Task":
        """Work out the objective, and the stages that it implies."""
        spec = ObjectiveSpec.read(settings.objective, rows, total_weight or rows.total_weight)
        search, spaced = settings.search, settings.limits.min_distance is not None
        if search.refine and "max_min" in spec.terms:
            raise ValueError(
                "refine=True cannot go with objective='max_min', which diversity uses by default: "
                "its value depends on the order of the picks. Set refine=False."
            )
        if spaced and similarity.kernel == "precomputed":
            raise ValueError(
                "min_distance needs features to measure by, and kernel='precomputed' has none. "
                "Pass the features, with another kernel."
            )
        if settings.limits.min_distance and callable(similarity.kernel):
            warn(
                "min_distance is the Euclidean distance between the rows of X, while 'max_min' and "
                "the other objectives follow your callable kernel. Scale X so that this is the "
                "distance you mean, or use a kernel by name, such as 'cosine'."
            )
        mmd = "mmd" in spec.terms
        fill = search.fill or mmd or spec.diversity is not None or (spaced and rows.size is None)
        search = replace(search, fill=fill, refine=search.refine or mmd)
        if spec.diversity is not None:  # the others may leave the best hit out
            search = replace(search, algorithm="greedy")
        return cls(
            replace(settings, search=search), len(rows.candidates), similarity, spec, column_names
        )

    def reference(self, rows: RowFacts, *, in_memory: bool = True) -> Reference:
        """The rows that sums run over: all, or a sample."""
        size = self.settings.kernel.n_reference
        if size == "auto":
            asked = self.settings.kernel.approximate not in ("auto", False)
            most = _MOST_ROWS_NOT_WORTH_IT if asked else MOST_EXACT_ROWS
            exact = in_memory and (self.n <= most or self._exact_is_linear())
            size = (
                None if exact else automatic_size(rows.constraint.max_size, shortlist=self.covers)
            )
        if in_memory and not self.objective.summing_terms:
            size = None
        seed = self.settings.kernel.random_state
        return draw_reference(self.n, rows.weights, None if size is None else int(size), seed)

    @property
    def approximates(self) -> bool:
        """Whether to search a shortlist or a graph, as opposed to all the candidates."""
        given, spec = self.settings.kernel, self.objective
        if not given.approximate or self.n <= _MOST_ROWS_NOT_WORTH_IT:
            return False
        if given.approximate == "auto" and (
            given.n_reference != "auto" or self.n <= MOST_EXACT_ROWS or self._exact_is_linear()
        ):
            return False
        if given.n_neighbors is not None:
            return self.similarity.local and spec.uses_kernel
        terms = set(spec.terms) - {"linear"}
        covers = terms == {"facility_location"} and spec.terms["facility_location"] > 0
        mirrors = terms == {"mmd"} and self.similarity.kernel != "precomputed"
        return spec.diversity is None and (mirrors or (covers and self.similarity.local))

    @property
    def covers(self) -> bool:
        """Whether the approximation is that of facility location."""
        return self.approximates and "facility_location" in self.objective.terms

    def thins(self, rows: RowFacts) -> bool:
        """Whether all rows are to be kept but those too close to a pick."""
        return self.settings.limits.min_distance is not None and rows.size is None

    def with_search(self, **changes: Any) -> "Task":
        """The same task, searched in another way."""
        search = replace(self.settings.search, **changes)
        return replace(self, settings=replace(self.settings, search=search))

    def _exact_is_linear(self) -> bool:
        """Whether exact sums take time linear in what is stored anyway."""
        kernel = self.similarity.kernel
        if kernel == "precomputed" or self.settings.kernel.n_neighbors is not None:
            return True
        return kernel in ("cosine", "linear") and self.objective.summing_terms <= {
            "graph_cut",
            "mmd",
        }

    def solve(
        self, X: Matrix, rows: RowFacts, reference: Reference, *, certify: bool = False
    ) -> Outcome:
        """Pick rows of X, which may be a part of the data that holds the reference rows."""
        search = self.settings.search
        checked = partial(self.similarity.checked_formula, names=self.column_names)
        problem, kernel = self.problem(X, rows, reference, checked)
        solution = search.run(problem)
        if kernel and self._may_be_rounding(X, kernel, problem, solution):
            finer, _ = self.problem(X.astype(np.float64), rows, reference, self.similarity.formula)
            again = search.run(finer)
            larger = len(again.indices) > len(solution.indices)
            better = larger or again.value > solution.value + solution.noise
            problem, chosen = (finer, again) if better else (problem, solution)
            solution = summarise(chosen, [solution, again], chosen.ratio)
        solution = search.complete(problem, solution)
        bound = _certify(problem, solution) if certify else None
        method = "reference_sample" if reference.sampled else None
        return Outcome(solution, len(reference.rows), method, bound)

    def problem(
        self,
        X: Matrix,
        rows: RowFacts,
        reference: Reference,
        formula_of: Callable[[Matrix], Formula],
    ) -> tuple[Problem, KernelMatrix | None]:
        """The problem on the rows of X, and its kernel if it has one."""

        def build_kernel() -> KernelMatrix:
            formula, n_neighbors = formula_of(X), self.settings.kernel.n_neighbors
            if n_neighbors is not None:
                formula = nearest_neighbors(formula, n_neighbors)
            return KernelMatrix(formula, reference, square_caches=not self.thins(rows))

        if "mmd" in self.objective.terms and not self.settings.limits.min_distance:
            rows = rows.exactly_full()
        constraint = self.constraint(X, rows)
        inputs = Inputs(X, rows, constraint, self.objective, self.similarity, build_kernel)
        objective, ground = self.objective.build(inputs), np.flatnonzero(rows.candidates)
        problem = Problem(objective, constraint, ground, partial(self._cells, X))
        return problem, inputs.built_kernel

    def constraint(self, X: Matrix, rows: RowFacts) -> BaseConstraint:
        """All the limits on the rows of X."""
        spacing = spacing_of(self.settings, X, rows.preselected)
        return Intersection(rows.constraint, spacing) if spacing else rows.constraint

    def _cells(self, X: Matrix, picks: Indices) -> Indices:
        if self.similarity.kernel == "precomputed":
            return np.asarray(X[picks].argmax(axis=0)).ravel()
        return nearest_picks(self.similarity, X, X[picks])

    def _may_be_rounding(
        self, X: Matrix, kernel: KernelMatrix, problem: Problem, solution: Solution
    ) -> bool:
        """Whether gains fell to what float32 rounds away, with rows left that are no copies."""
        formula, picks = kernel.formula, solution.indices
        exact = formula.dtype != np.float32 or not formula.entry_error
        covers = "facility_location" in self.objective.terms  # any row but a copy has a gain
        if exact or not (covers and problem.objective.monotone and len(picks)):
            return False
        if len(picks) >= problem.constraint.size_limit:
            weakest = int(solution.gains.argmin())
            return bool(solution.gains[weakest] < 10 * kernel.noise(picks.item(weakest), 0.0))
        left = np.intersect1d(without(solution.spent, picks), kernel.reference.rows)
        left = left[problem.constraint.resume(picks).screen(left)]
        return bool(len(left) and nearest_rows("euclidean", X[left], X[picks])[1].any())


def spacing_of(settings: Settings, X: Matrix, preselected: Mask) -> Spacing | None:
    """The least distance between the rows of X, if there is one to measure."""
    distance, kernel = settings.limits.min_distance, settings.kernel.kernel
    if not distance or kernel == "precomputed":
        return None
    # Thinning takes a step for each row, and SciPy's cost per call would be most of a step.
    small = X.shape[1] <= 1024 and X.shape[0] * X.shape[1] <= 2**24
    X = dense(X) if small and settings.limits.n_select is None else X
    measure = MetricMeasure(Similarity(kernel).metric, X)
    return Spacing(X.shape[0], measure, float(distance), np.flatnonzero(preselected))


def _certify(problem: Problem, solution: Solution) -> float | None:
    reason = problem.objective.traits.unproven
    if BROKEN_PROMISE in solution.findings:
        reason = "the objective is not what it promises"
    if reason:
        refuse_proof(reason)
        return None
    return upper_bound(problem, solution)


def refuse_proof(reason: str) -> None:
    """Say why `certify` has no bound to give."""
    warn(f"certify=True has no proof to give, so upper_bound_ is None: {reason}.")
