"""From the settings and some rows to a `Problem`, and to its solution by the chosen algorithm."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sksubmod._engine.new_rows import Picks
from sksubmod._engine.objective_spec import ObjectiveSpec
from sksubmod._engine.objective_table import Inputs
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.settings import Settings
from sksubmod._near.distances import Euclidean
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


class Outcome(NamedTuple):
    """What was picked and how, and the proven bound if one was asked for."""

    solution: Solution
    n_reference: int
    approximation: str | None = None  # the selector's `approximation_`
    upper_bound: float | None = None
    duplicates: Duplicates | None = None  # if the search found them on its way
    routes: tuple[str, ...] = ()  # the one that was taken, and then any that it led to
    fetched: Any = None  # on Dask, the rows that were brought to the caller


@dataclass(frozen=True)
class Task:
    """The settings, with all that depends on the whole data of n rows worked out."""

    settings: Settings
    n: int
    similarity: Similarity
    objective: ObjectiveSpec
    column_names: Sequence[Any] | None = None  # for messages
    kernel_is_checked: bool = False  # as for one stratum of many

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
        """Return the task, with its objective and the stages that this implies worked out."""
        objective = ObjectiveSpec.read(settings, rows, total_weight or rows.total_weight)
        search = settings.search
        ordered = objective.having("ordered")
        if search.refine and ordered:
            raise ValueError(
                f"refine=True cannot go with objective={ordered[0]!r}, which diversity uses by "
                "default: its value depends on the order of the picks. Set refine=False."
            )
        if objective.having("reads", "kernel") and not quiet:
            similarity.warn_of_units(column_names)

        task = cls(settings, len(rows.candidates), similarity, objective, column_names)
        ranks = objective.diversity is not None
        return task.with_search(
            fill=bool(search.fill or objective.having("fills") or ranks or task.thins(rows)),
            refine=bool(search.refine or objective.having("refines")),
            refines_briefly=settings.approximate is True and not search.refine,
            algorithm="greedy" if ranks else search.algorithm,  # others may leave the best hit out
        )

    def thins(self, rows: RowFacts) -> bool:
        """Return whether all rows are to be kept but those too close to a pick."""
        return self.settings.min_distance is not None and rows.size is None

    @property
    def is_greedy_on_scores(self) -> bool:
        """Whether the search is one plain greedy run, in which no row's gain ever changes."""
        search = self.settings.search
        is_greedy = search.algorithm in ("greedy", "repeated_greedy")
        has_more = search.n_rounds not in ("auto", 1) or search.refine or self.settings.certify
        return self.objective.is_relevance_alone and is_greedy and not has_more

    def with_search(self, **changes: Any) -> "Task":
        """Return the same task, searched in another way."""
        return self.with_settings(search=replace(self.settings.search, **changes))

    def with_settings(self, **changes: Any) -> "Task":
        """Return the same task, with other settings."""
        return replace(self, settings=replace(self.settings, **changes))

    def solve(
        self, X: Matrix, rows: RowFacts, reference: Reference, *, certify: bool = False
    ) -> Outcome:
        """Return the outcome of a search among the candidates of X, which has the reference."""
        search = self.settings.search
        formula_of: Callable[[Matrix], Formula] = self.similarity.formula
        if not self.kernel_is_checked:
            formula_of = partial(self.similarity.checked_formula, names=self.column_names)
        problem, kernel = self.problem(X, rows, reference, formula_of)
        solution = search.run(problem)

        # If float32 may have rounded the last gains away, see whether float64 does better.
        if kernel and self._may_be_rounding(X, kernel, problem, solution):
            finer, _ = self.problem(X.astype(np.float64), rows, reference, self.similarity.formula)
            first = solution
            second = search.run(finer)
            is_longer = len(second.indices) > len(first.indices)
            if is_longer or second.value > first.value + first.noise:
                problem = finer
                solution = second
            solution = summarise(solution, [first, second], solution.ratio)

        solution = with_required_gains(problem, rows, search.complete(problem, solution))
        bound = certified(problem, solution) if certify else None
        approximation = "reference_sample" if reference.sampled else None
        return Outcome(solution, len(reference.rows), approximation, bound)

    def problem(
        self,
        X: Matrix,
        rows: RowFacts,
        reference: Reference,
        formula_of: Callable[[Matrix], Formula],
    ) -> tuple[Problem, KernelMatrix | None]:
        """Return the problem on the rows of X, and its kernel if it has one."""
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
        """Return the objective on the rows of X, and its kernel if it has one."""
        n_neighbors = self.settings.n_neighbors

        # No pick can stand for a preselected row better than it does itself. Where those are most
        # of the rows, leaving them out of the sums saves most of the work.
        covers = self.objective.shortcut == "cover" and self.similarity.local
        preselected = rows.preselected
        if covers and n_neighbors is None and preselected.mean() > 0.5:
            reference = reference.without(preselected)

        def build_kernel() -> KernelMatrix:
            formula = formula_of(X)
            if n_neighbors is not None:
                formula = nearest_neighbors(formula, n_neighbors)
            return KernelMatrix(formula, reference, square_caches=not self.thins(rows))

        inputs = Inputs(X, rows, constraint, self.objective, self.similarity, build_kernel)
        objective = self.objective.build(inputs)
        return objective, inputs.built_kernel

    def pose(
        self, objective: BaseObjective, constraint: BaseConstraint, X: Matrix, rows: RowFacts
    ) -> Problem:
        """Return the problem of adding candidates to the fixed rows."""
        if rows.fixed.any():
            objective = Conditioned(objective, np.flatnonzero(rows.fixed))
        ground = np.flatnonzero(rows.candidates)
        return Problem(objective, constraint, ground, partial(self._clusters, X))

    def sized(self, rows: RowFacts) -> RowFacts:
        """Return `rows`, with the size as a minimum too if the objective asks for that."""
        if self.objective.having("exact_size") and rows.min_distance is None:
            return rows.exactly_full()
        return rows

    def constraint(self, X: Matrix, rows: RowFacts) -> BaseConstraint:
        """Return all the limits on the rows of X."""
        spacing = rows.spacing(X)
        return Intersection(rows.constraint, spacing) if spacing else rows.constraint

    def fitting(self, X: Matrix, rows: RowFacts, picks: Indices) -> Indices:
        """Return the other candidates that pass the limits' screen beside `picks`."""
        if len(picks) >= rows.constraint.size_limit:
            return picks[:0]
        others = without(np.flatnonzero(rows.candidates), picks)
        state = self.constraint(X, rows).resume(picks)
        return others[state.screen(others)]

    def _clusters(self, X: Matrix, picks: Indices) -> Indices:
        """Return, for each row of X, the position of the pick that stands for it."""
        if not self.similarity.has_features:
            return np.asarray(X[picks].argmax(axis=0)).ravel()
        return Picks(self.similarity, picks, X[picks]).nearest(X)

    def _may_be_rounding(
        self, X: Matrix, kernel: KernelMatrix, problem: Problem, solution: Solution
    ) -> bool:
        """Return whether the gains have fallen, without cause, to what float32 rounds away."""
        picks = solution.indices
        is_rounded = kernel.formula.dtype == np.float32 and kernel.formula.entry_error > 0
        all_but_copies_gain = self.objective.has_cover_term and problem.objective.monotone
        if not (is_rounded and all_but_copies_gain and len(picks)):
            return False

        # A full subset is suspect if its weakest gain is near the noise.
        if len(picks) >= problem.constraint.size_limit:
            weakest = int(solution.gains.argmin())
            return bool(solution.gains[weakest] < 10 * kernel.noise(picks.item(weakest), 0.0))

        # A short one is, if a row that fits was found to have no gain, and yet is no copy.
        left = np.intersect1d(without(solution.gainless, picks), kernel.reference.rows)
        left = left[problem.constraint.resume(picks).screen(left)]
        return bool(len(left) and nearest_rows(Euclidean(), X[left], X[picks])[1].any())


def with_required_gains(problem: Problem, rows: RowFacts, solution: Solution) -> Solution:
    """Return `solution` with the gains of the required rows, each on top of those before it."""
    if not rows.n_required:
        return solution
    assert isinstance(problem.objective, Conditioned)
    on_preselected = Conditioned(problem.objective.whole, np.flatnonzero(rows.preselected))
    oracle = Oracle(problem._replace(objective=on_preselected))
    required = np.flatnonzero(rows.required)
    replayed = oracle.solution("required", Selection(oracle, required, required.tolist()))
    return replace(
        solution,
        required_gains=tuple(replayed.gains.tolist()),
        runs=(*replayed.runs, *solution.runs),
    )


def certified(problem: Problem, solution: Solution) -> float | None:
    """Return a bound on the value of any allowed set; or None, with a warning that says why."""
    reason = problem.objective.traits.unproven
    if BROKEN_PROMISE in solution.findings:
        reason = "the objective is not what it promises"
    if reason:
        refuse_proof(reason)
        return None
    return upper_bound(problem, solution) + sum(solution.required_gains)


def refuse_proof(reason: str) -> None:
    """Warn that `certify` has no bound to give, and why."""
    warn(f"certify=True has no proof to give, so upper_bound_ is None: {reason}.")
