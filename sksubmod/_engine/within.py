"""`within`: a row is compared only with the rows of its own cell.

In general the cells' objectives are added up, and searched as one under all the limits. A miniature
and the shortcuts first give each cell its seats. If no limit crosses the cells, each is then a fit
of its own.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from joblib import effective_n_jobs
from scipy import sparse
from sklearn import config_context, get_config
from sklearn.utils import check_random_state

from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.seats import seats_by_cell
from sksubmod._engine.shortcuts.choice import pick
from sksubmod._engine.task import Outcome, Task, certified, refuse_proof, with_required_gains
from sksubmod._utils.jobs import Code, run_jobs
from sksubmod._utils.linalg import positions_by_label, spread_rows
from sksubmod._utils.progress import progress, verbosity
from sksubmod._utils.threads import run_uneven, slices
from sksubmod._utils.types import Indices, Matrix
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._result import Run
from sksubmod.algorithms._solution import Solution
from sksubmod.constraints._group_limits import Capacities
from sksubmod.constraints._intersection import Intersection
from sksubmod.constraints._quotas import joined
from sksubmod.kernels._matrix import Reference
from sksubmod.objectives._composite import StratifiedSum

_TILES_WORTH_SWAPS = 100  # swaps hold the GIL, so a cell must be so much larger for a thread
_MAX_ROUNDS = 5  # of handing on the seats that a cell could not fill


def pick_within(task: Task, X: Matrix, rows: RowFacts) -> Outcome:
    """Pick rows of X, which are in the cells `rows.strata`."""
    assert rows.strata is not None
    sizes, settings = np.bincount(rows.strata), task.settings
    if settings.approximate == settings.n_reference == "auto":
        # It is the number of pairs that decides, as for the whole.
        whole = replace(task, n=int(np.sqrt(np.square(sizes, dtype=float).sum())))
        task = task.with_settings(approximate=True) if whole.approximates else task
    cells = _Cells(task, X, rows)
    quick = replace(task, n=int(sizes.max())).approximates
    miniature = bool(task.objective.having("exact_size"))
    if not (_stand_apart(task, rows) and (quick or miniature or task.thins(rows))):
        return cells.together(miniature)
    outcome, seats = cells.apart()
    if not settings.certify:
        return outcome
    if outcome.approximation:
        refuse_proof("the search is approximate. Set approximate=False and n_reference=None")
        return outcome
    problem = cells.problem(task.sized(rows), seats)[0]
    return outcome._replace(upper_bound=certified(problem, outcome.solution))


def _stand_apart(task: Task, rows: RowFacts) -> bool:
    """Whether the limits ask only how many rows each cell gives, and nothing bars those."""
    assert rows.strata is not None
    constraint, marks = rows.constraint, rows.constraint.patterns()
    if constraint.cost_shares().size or (constraint.has_minimums and task.settings.min_distance):
        return False
    if marks is None:
        return True
    of_cell = np.zeros(rows.strata.max() + 1, marks.dtype)
    of_cell[rows.strata] = marks
    return bool((of_cell[rows.strata] == marks).all()) and not (task.thins(rows) and marks.any())


class _Cells:
    def __init__(self, task: Task, X: Matrix, rows: RowFacts) -> None:
        assert rows.strata is not None
        self._task, self._X, self._rows, self._of_row = task, X, rows, rows.strata
        self._members = positions_by_label(rows.strata, rows.strata.max() + 1)
        self._pairs = np.square([len(own) for own in self._members], dtype=float)
        if task.objective.having("reads", "kernel"):  # one look at the whole serves all the cells
            some = (
                X if task.similarity.kernel == "precomputed" else X[spread_rows(X.shape[0], 1024)]
            )
            dtype = task.similarity.checked_formula(some, task.column_names).dtype
            self._X = X.astype(np.result_type(dtype, X.dtype), copy=False)

    def _cell(self, cell: int, size: int | None) -> tuple[Task, Matrix, RowFacts]:
        """The task, the features and the facts of one cell that gets `size` picks."""
        own, spec = self._members[cell], self._task.objective
        rows, X = self._rows.alone(own, size), self._X[own]
        if spec.having("exact_size"):
            seats = max(1, (size or 0) + int(rows.fixed.sum()))
            spec = replace(spec, balanced_lam=rows.total_weight / (2 * seats))
        task = replace(self._task, n=len(own), objective=spec, in_cell=True)
        return task, X[:, own] if task.similarity.kernel == "precomputed" else X, rows

    def problem(self, rows: RowFacts, seats: Indices | None) -> tuple[Problem, list[Reference]]:
        """The sum of the cells' objectives under the limits of `rows`, and what each sums over."""
        parts, references = [], []
        for cell, share in enumerate(self._pairs / self._pairs.sum()):
            task, X, own = self._cell(cell, rows.size if seats is None else seats.item(cell))
            references.append(task.with_settings(approximate=False).reference(own))
            part, kernel = task.build(
                X, own, own.constraint, references[-1], task.similarity.formula
            )
            if kernel:
                kernel.cache_bytes = int(share * kernel.cache_bytes) + 1
            parts.append(part)
        objective = StratifiedSum(len(self._of_row), parts, self._members)
        constraint = self._task.constraint(self._X, rows)
        return self._task.pose(objective, constraint, self._X, rows), references

    def together(self, miniature: bool) -> Outcome:
        """One search, in which a miniature keeps to its seats unless a least distance is set."""
        task, rows = self._task, self._task.sized(self._rows)
        seats = seats_by_cell(rows, rows.candidates) if miniature else None
        problem, references = self.problem(rows, seats)
        seated, search = problem, task.settings.search
        if seats is not None and not task.settings.min_distance:
            n = len(self._of_row)
            members = sparse.csr_matrix((np.ones(n, dtype=bool), self._of_row, np.arange(n + 1)))
            limits = Intersection(problem.constraint, Capacities(members, seats))
            seated = problem._replace(
                constraint=joined(limits.parts(), problem.ground) if limits.has_minimums else limits
            )
        solution = with_required_gains(seated, rows, search.complete(seated, search.run(seated)))
        return Outcome(
            solution if seated is problem else replace(solution, ratio=None),
            sum(len(each.rows) for each in references),
            "reference_sample" if any(each.sampled for each in references) else None,
            certified(problem, solution) if task.settings.certify else None,
        )

    def apart(self) -> tuple[Outcome, Indices]:
        """A fit for each cell, and the seats that they had."""
        rows, usable = self._rows, self._rows.candidates.copy()
        search, memory = self._task.settings.search, get_config()["working_memory"]
        n_cells = len(self._members)
        seeds = check_random_state(search.random_state).randint(2**31 - 1, size=n_cells).tolist()
        outcomes: dict[int, Outcome] = {}
        runs: list[Run] = []
        had = np.full(n_cells, -1)

        def fit(cell: int) -> Outcome:
            task, X, own = self._cell(cell, None if self._task.thins(rows) else had.item(cell))
            fill = search.fill or rows.constraint.has_minimums
            task = task.with_search(fill=fill, random_state=seeds[cell], n_jobs=None)
            task = task.with_settings(certify=False)
            task = task if own.total_weight else task.with_settings(approximate=False)
            with (
                config_context(working_memory=memory),
                np.errstate(under="ignore"),
                verbosity(False),
            ):
                return pick(task, X, own, task.reference(own))

        needed = np.bincount(self._of_row[rows.required], minlength=n_cells) > 0
        for _ in range(_MAX_ROUNDS):
            seats = seats_by_cell(rows, usable)
            full = np.array(
                [
                    c in outcomes and len(outcomes[c].solution.indices) == seats[c]
                    for c in range(n_cells)
                ]
            )
            due = np.flatnonzero(
                (seats != had) & ~full & ((seats > 0) | needed | (had > 0))
            ).tolist()
            had[due] = seats[due]
            fits = self._run(fit, due, int(seats[due].sum()))
            outcomes.update(zip(due, fits, strict=True))
            runs += [run for each in fits for run in each.solution.runs]
            short = [c for c in due if len(outcomes[c].solution.indices) < seats[c]]
            if not short or self._task.thins(rows):
                break
            for cell in short:
                usable[self._members[cell]] = False
                usable[self._members[cell][outcomes[cell].solution.indices]] = True
        return self._merged(outcomes, runs), had.clip(0)

    def _run(self, fit: Callable[[int], Outcome], due: list[int], n_picks: int) -> list[Outcome]:
        """Large cells keep the threads busy. Small ones hold the GIL, so only `n_jobs` helps."""
        task, search = self._task, self._task.settings.search
        if (n_jobs := min(effective_n_jobs(search.n_jobs), len(due))) > 1:
            own = callable(task.similarity.kernel) or any(map(callable, task.objective.terms))
            parts = run_jobs(
                lambda cells: list(map(fit, cells)),
                [due[part] for part in slices(len(due), -(-len(due) // (4 * n_jobs)))],
                n_jobs,
                code=Code.CALLS_USER if own else Code.BUILT_IN,
                n_steps=n_picks * (1 + 4 * search.refine),
                label="Cells",
            )
            return [outcome for part in parts for outcome in part]

        def work(position: int) -> Outcome:
            outcome = fit(due[position])
            tick()
            return outcome

        with progress("Cells", len(due)) as tick:
            return run_uneven(work, self._pairs[due] / (_TILES_WORTH_SWAPS if search.refine else 1))

    def _merged(self, outcomes: dict[int, Outcome], runs: list[Run]) -> Outcome:
        """The cells' picks, each in its own order, and the greater gains first."""
        rows, head = self._rows, np.zeros(len(self._of_row))
        picks, gains, turns, spent = (
            [np.empty(0, kind)] for kind in (np.intp, float, float, np.intp)
        )
        for cell, (solution, *_) in sorted(outcomes.items()):
            own = self._members[cell]
            picks.append(own[solution.indices])
            gains.append(solution.gains)
            turns.append(-np.minimum.accumulate(solution.gains))
            spent.append(own[solution.gainless])
            head[own[rows.required[own]]] = solution.required_gains
        order = np.argsort(np.concatenate(turns), kind="stable")
        indices, values = np.concatenate(picks)[order], np.concatenate(gains)[order]
        found = frozenset().union(*(each.solution.findings for each in outcomes.values()))
        runs = runs or [Run("round", 0.0, 0, 0, 0)]
        solution = Solution(
            indices, values, float(values.sum()), 0.0, np.concatenate(spent), tuple(runs), found
        )
        skipped = sum(len(own) for cell, own in enumerate(self._members) if cell not in outcomes)
        return Outcome(
            replace(solution, required_gains=tuple(head[rows.required].tolist())),
            skipped + sum(each.n_reference for each in outcomes.values()),
            max((each.approximation or "" for each in outcomes.values()), default="") or None,
        )
