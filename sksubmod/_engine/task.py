"""From the settings and the data to the picks. Fits in memory and on Dask both come here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sksubmod._engine.limits import spacing_of
from sksubmod._engine.new_rows import Picks
from sksubmod._engine.objective_spec import ObjectiveSpec
from sksubmod._engine.objective_table import Inputs
from sksubmod._engine.reference import MAX_EXACT_ROWS, automatic_size, draw_reference
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.settings import Settings
from sksubmod._near.measures import nearest_rows
from sksubmod._near.thinning import Duplicates
from sksubmod._utils.linalg import without
from sksubmod._utils.messages import warn
from sksubmod._utils.types import Indices, Matrix
from sksubmod.algorithms._certificate import upper_bound
from sksubmod.algorithms._oracle import Oracle, Selection
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._solution import Solution, summarise
from sksubmod.constraints import Intersection
from sksubmod.constraints._base import BaseConstraint
from sksubmod.kernels._formula import Formula
from sksubmod.kernels._matrix import KernelMatrix, Reference
from sksubmod.kernels._precomputed import nearest_neighbors
from sksubmod.kernels._similarity import Similarity
from sksubmod.objectives._base import BROKEN_PROMISE, BaseObjective
from sksubmod.objectives._composite import Conditioned

_MAX_ROWS_NOT_WORTH_IT = 2000  # up to here, exact is as quick as any approximation


class Outcome(NamedTuple):
    """What was picked and how, and the proven bound if one was asked for."""

    solution: Solution
    n_reference: int
    approximation: str | None = None
    upper_bound: float | None = None
    duplicates: Duplicates | None = None  # if the search found them on its way


@dataclass(frozen=True)
class Task:
    """The settings, with all that depends on the whole data of n rows worked out."""

    settings: Settings
    n: int
    similarity: Similarity
    objective: ObjectiveSpec
    column_names: Sequence[Any] | None = None  # for messages
    in_cell: bool = False  # it is one of many, whose kernel has been looked at as a whole

    @classmethod
    def of(
        cls,
        settings: Settings,
        rows: RowFacts,
        similarity: Similarity,
        column_names: Sequence[Any] | None = None,
        total_weight: float | None = None,
        *,
        quiet: bool = False,
    ) -> "Task":
        """Work out the objective, and the stages that it implies."""
        spec = ObjectiveSpec.read(settings, rows, total_weight or rows.total_weight)
        search, spaced = settings.search, settings.min_distance is not None
        if search.refine and (ordered := spec.having("ordered")):
            raise ValueError(
                f"refine=True cannot go with objective={ordered[0]!r}, which diversity uses by "
                "default: its value depends on the order of the picks. Set refine=False."
            )
        if spaced and similarity.kernel == "precomputed":
            raise ValueError(
                "min_distance needs features to measure by, and kernel='precomputed' has none. "
                "Pass the features, with another kernel."
            )
        if settings.min_distance and callable(similarity.kernel):
            warn(
                "min_distance is the Euclidean distance between the rows of X, while 'max_min' and "
                "the other objectives follow your callable kernel. Scale X so that this is the "
                "distance you mean, or use a kernel by name, such as 'cosine'."
            )
        if spec.having("reads", "kernel") and not quiet:
            similarity.warn_of_units(column_names)
        fills = spec.having("fills") or spec.diversity is not None or (spaced and rows.size is None)
        return cls(settings, len(rows.candidates), similarity, spec, column_names).with_search(
            fill=bool(search.fill or fills),
            refine=bool(search.refine or spec.having("refines")),
            # The others may leave the best hit out.
            algorithm=search.algorithm if spec.diversity is None else "greedy",
        )

    def reference(self, rows: RowFacts, *, in_memory: bool = True) -> Reference:
        """The rows that sums run over: all, or a sample."""
        size = self.settings.n_reference
        if size == "auto":
            asked = self.settings.approximate not in ("auto", False)
            most = _MAX_ROWS_NOT_WORTH_IT if asked else MAX_EXACT_ROWS
            exact = in_memory and (self.n <= most or self._exact_is_linear())
            size = (
                None if exact else automatic_size(rows.constraint.max_size, shortlist=self.covers)
            )
        if in_memory and not self.objective.having("sums_over_rows"):
            size = None
        seed = self.settings.random_state
        return draw_reference(self.n, rows.weights, None if size is None else int(size), seed)

    @property
    def approximates(self) -> bool:
        """Whether to search a shortlist or a graph, as opposed to all the candidates."""
        given, spec = self.settings, self.objective
        if not given.approximate or self.n <= _MAX_ROWS_NOT_WORTH_IT:
            return False
        if given.approximate == "auto" and (
            given.n_reference != "auto" or self.n <= MAX_EXACT_ROWS or self._exact_is_linear()
        ):
            return False
        if given.n_neighbors is not None:
            return self.similarity.local and bool(spec.having("reads", "kernel"))
        if spec.shortcut == "mirror":
            return self.similarity.kernel != "precomputed"
        return spec.shortcut == "cover" and self.similarity.local

    @property
    def covers(self) -> bool:
        """Whether the approximation is that of facility location."""
        return self.approximates and bool(self.objective.having("shortcut", "cover"))

    @property
    def remeasures(self) -> bool:
        """Whether gains that were found on a sample are measured again, on all the rows."""
        plain = self.settings.n_reference == "auto" and self.settings.n_neighbors is None
        return self.covers or (
            plain and self.objective.shortcut == "cover" and self.similarity.local
        )

    def thins(self, rows: RowFacts) -> bool:
        """Whether all rows are to be kept but those too close to a pick."""
        return self.settings.min_distance is not None and rows.size is None

    def with_search(self, **changes: Any) -> "Task":
        """The same task, searched in another way."""
        return self.with_settings(search=replace(self.settings.search, **changes))

    def with_settings(self, **changes: Any) -> "Task":
        """The same task, with other settings."""
        return replace(self, settings=replace(self.settings, **changes))

    def _exact_is_linear(self) -> bool:
        """Whether exact sums take time linear in what is stored anyway."""
        kernel = self.similarity.kernel
        if kernel == "precomputed" or self.settings.n_neighbors is not None:
            return True
        sums, factored = map(self.objective.having, ("sums_over_rows", "sums_factor"))
        return kernel in ("cosine", "linear") and sums == factored

    def solve(
        self, X: Matrix, rows: RowFacts, reference: Reference, *, certify: bool = False
    ) -> Outcome:
        """Pick rows of X, which may be a part of the data that holds the reference rows."""
        search = self.settings.search
        checked = partial(self.similarity.checked_formula, names=self.column_names)
        formula_of = self.similarity.formula if self.in_cell else checked
        problem, kernel = self.problem(X, rows, reference, formula_of)
        solution = search.run(problem)
        if kernel and self._may_be_rounding(X, kernel, problem, solution):
            finer, _ = self.problem(X.astype(np.float64), rows, reference, self.similarity.formula)
            again = search.run(finer)
            larger = len(again.indices) > len(solution.indices)
            better = larger or again.value > solution.value + solution.noise
            problem, chosen = (finer, again) if better else (problem, solution)
            solution = summarise(chosen, [solution, again], chosen.ratio)
        solution = with_required_gains(problem, rows, search.complete(problem, solution))
        bound = certified(problem, solution) if certify else None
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
        constraint = self.constraint(X, self.sized(rows))
        objective, kernel = self.build(X, rows, constraint, reference, formula_of)
        return self.pose(objective, constraint, X, rows), kernel

    def build(
        self,
        X: Matrix,
        rows: RowFacts,
        constraint: BaseConstraint,
        reference: Reference,
        formula_of: Callable[[Matrix], Formula],
    ) -> tuple[BaseObjective, KernelMatrix | None]:
        """The objective on the rows of X, and its kernel if it has one."""

        def build_kernel() -> KernelMatrix:
            formula, n_neighbors = formula_of(X), self.settings.n_neighbors
            if n_neighbors is not None:
                formula = nearest_neighbors(formula, n_neighbors)
            return KernelMatrix(formula, reference, square_caches=not self.thins(rows))

        covers = self.objective.shortcut == "cover" and self.similarity.local
        if (
            covers
            and 2 * rows.preselected.sum() > len(rows.preselected)
            and self.settings.n_neighbors is None
        ):
            reference = reference.without(rows.preselected)  # no pick stands for those any better
        inputs = Inputs(X, rows, constraint, self.objective, self.similarity, build_kernel)
        return self.objective.build(inputs), inputs.built_kernel

    def pose(
        self, objective: BaseObjective, constraint: BaseConstraint, X: Matrix, rows: RowFacts
    ) -> Problem:
        """The problem of adding candidates to the preselected rows."""
        if len(held := np.flatnonzero(rows.fixed)):
            objective = Conditioned(objective, held)
        return Problem(
            objective, constraint, np.flatnonzero(rows.candidates), partial(self._cells, X)
        )

    def sized(self, rows: RowFacts) -> RowFacts:
        """`rows`, with the size as a minimum too if the objective asks for that."""
        exact = self.objective.having("exact_size") and not self.settings.min_distance
        return rows.exactly_full() if exact else rows

    def constraint(self, X: Matrix, rows: RowFacts) -> BaseConstraint:
        """All the limits on the rows of X."""
        spacing = spacing_of(self.settings, X, rows.fixed, rows.strata)
        return Intersection(rows.constraint, spacing) if spacing else rows.constraint

    def fitting(self, X: Matrix, rows: RowFacts, picks: Indices) -> Indices:
        """The other candidates that pass the limits' screen beside `picks`."""
        if len(picks) >= rows.constraint.size_limit:
            return picks[:0]
        others = without(np.flatnonzero(rows.candidates), picks)
        return others[self.constraint(X, rows).resume(picks).screen(others)]

    def _cells(self, X: Matrix, picks: Indices) -> Indices:
        if self.similarity.kernel == "precomputed":
            return np.asarray(X[picks].argmax(axis=0)).ravel()
        return Picks(self.similarity, picks, X[picks]).nearest(X)

    def _may_be_rounding(
        self, X: Matrix, kernel: KernelMatrix, problem: Problem, solution: Solution
    ) -> bool:
        """Whether gains fell to what float32 rounds away, with rows left that are no copies."""
        formula, picks = kernel.formula, solution.indices
        exact = formula.dtype != np.float32 or not formula.entry_error
        covers = self.objective.having("shortcut", "cover")  # any row but a copy has a gain
        if exact or not (covers and problem.objective.monotone and len(picks)):
            return False
        if len(picks) >= problem.constraint.size_limit:
            weakest = int(solution.gains.argmin())
            return bool(solution.gains[weakest] < 10 * kernel.noise(picks.item(weakest), 0.0))
        left = np.intersect1d(without(solution.gainless, picks), kernel.reference.rows)
        left = left[problem.constraint.resume(picks).screen(left)]
        return bool(len(left) and nearest_rows("euclidean", X[left], X[picks])[1].any())


def with_required_gains(problem: Problem, rows: RowFacts, solution: Solution) -> Solution:
    """`solution` with the gains of the required rows, each on top of those before it."""
    if not rows.n_required:
        return solution
    assert isinstance(problem.objective, Conditioned)
    head = np.flatnonzero(rows.required)
    oracle = Oracle(
        problem._replace(
            objective=Conditioned(problem.objective.whole, np.flatnonzero(rows.preselected))
        )
    )
    first = oracle.solution("required", Selection(oracle, head, head.tolist()))
    return replace(
        solution, required_gains=tuple(first.gains.tolist()), runs=(*first.runs, *solution.runs)
    )


def certified(problem: Problem, solution: Solution) -> float | None:
    """A bound on the value of any allowed set; or None, with a warning that says why."""
    reason = problem.objective.traits.unproven
    if BROKEN_PROMISE in solution.findings:
        reason = "the objective is not what it promises"
    if reason:
        refuse_proof(reason)
        return None
    return upper_bound(problem, solution) + sum(solution.required_gains)


def refuse_proof(reason: str) -> None:
    """Say why `certify` has no bound to give."""
    warn(f"certify=True has no proof to give, so upper_bound_ is None: {reason}.")
