"""`within`: a row is compared only with the rows of its own stratum.

In general the strata's objectives are added up, and searched `together` under all the limits. A
miniature and the shortcuts first allocate the picks to the strata. If no limit crosses those, each
is then a fit of its own, `apart` from the others.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from joblib import effective_n_jobs
from scipy import sparse
from sklearn import config_context, get_config
from sklearn.utils import check_random_state

from sksubmod._engine.duplicates import keep_best
from sksubmod._engine.reference import draw_reference
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.search import Instance
from sksubmod._engine.task import Outcome, Task, certified, refuse_proof, with_required_gains
from sksubmod._utils.jobs import Code, run_jobs
from sksubmod._utils.linalg import positions_by_label, ranks_within, spread_rows
from sksubmod._utils.progress import progress, verbosity
from sksubmod._utils.threads import run_uneven, slices
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.algorithms._problem import Problem
from sksubmod.algorithms._result import Run
from sksubmod.algorithms._solution import Solution
from sksubmod.constraints._base import LimitState
from sksubmod.constraints._group_limits import Capacities
from sksubmod.constraints._intersection import Intersection
from sksubmod.constraints._quotas import joined
from sksubmod.kernels._formula import Formula
from sksubmod.kernels._matrix import Reference
from sksubmod.kernels._precomputed import SparseMatrix
from sksubmod.objectives._composite import StratifiedSum

# Where the strata differ, `approximation_` is the first of these that any of them took. A shortcut
# comes before a sample, except "neighbors": released versions report that pair as the sample.
_APPROXIMATIONS = ("shortlist", "buckets", "hashing", "reference_sample", "neighbors")

_TILES_WORTH_SWAPS = 100  # swaps hold the GIL, so a stratum must be so much larger for a thread
_MAX_ROUNDS = 5  # of handing on the picks that a stratum could not make
_MAX_TINY_ROWS = 32  # strata up to this size can share one sparse kernel
_MIN_TINY_STRATA = 256  # and do, if there are so many


def together(instance: Instance) -> Outcome:
    """One search of the sum of the strata's objectives."""
    task = instance.task
    search = task.settings.search
    strata = _Strata(instance)
    rows = task.sized(instance.rows)
    allocation = allocate(rows, rows.candidates) if instance.facts.exact_size else None
    problem, references = strata.problem(rows, allocation)

    # A miniature keeps to its allocation, unless a least distance may leave a stratum short.
    searched = problem
    if allocation is not None and rows.min_distance is None:
        searched = strata.limited_to(allocation, problem)
    solution = search.complete(searched, search.run(searched))
    solution = with_required_gains(searched, rows, solution)

    return Outcome(
        solution if searched is problem else replace(solution, ratio=None),
        n_reference=sum(len(each.rows) for each in references),
        approximation="reference_sample" if any(each.sampled for each in references) else None,
        upper_bound=certified(problem, solution) if task.settings.certify else None,
    )


def apart(instance: Instance) -> Outcome:
    """A fit for each stratum, of as many picks as it is allocated."""
    task, _, rows, *_ = instance
    if instance.facts.by_pairs().takes_shortcut:  # it is the work of all the strata that counts
        task = task.with_settings(approximate=True)
    strata = _Strata(instance._replace(task=task))
    outcome, allocation = strata.fit_each()

    if not task.settings.certify or outcome.approximation not in (None, "reference_sample"):
        return outcome
    if outcome.approximation:
        refuse_proof("the search is approximate. Set approximate=False and n_reference=None")
        return outcome
    problem, _ = strata.problem(task.sized(rows), allocation)
    return outcome._replace(upper_bound=certified(problem, outcome.solution))


def thinned(instance: Instance) -> Outcome:
    """One pass that drops the near-duplicates of all the strata. Its picks are those of `apart`."""
    assert instance.rows.strata is not None
    outcome = keep_best(instance)
    solution = outcome.solution
    order = np.lexsort((instance.rows.strata[solution.indices], -solution.gains))
    solution = replace(solution, indices=solution.indices[order], gains=solution.gains[order])

    # The duplicates are matched afterwards, each with the nearest of all the picks that bar it.
    return outcome._replace(solution=solution, duplicates=None)


def allocate(rows: RowFacts, usable: Mask) -> Indices:
    """Return each stratum's number of picks: as near to its share as the limits allow.

    The `usable` rows are put in one queue, in the order in which the largest remainder method would
    give their strata a pick, except that the remainders of strata with no pick yet come first. The
    allocation is that of the first rows that the limits let in.
    """
    assert rows.strata is not None
    constraint = rows.constraint
    n_strata = rows.strata.max() + 1
    ground = np.flatnonzero(usable)
    strata = rows.strata[ground]
    size = min(constraint.max_size, len(ground))

    # Each stratum is due its share of the picks and the fixed rows together.
    n_fixed = np.bincount(rows.strata[rows.fixed], minlength=n_strata)
    totals = np.bincount(rows.strata, rows.weights)
    due = (size + n_fixed.sum()) * totals / totals.sum()

    # Rounding keeps a whole share whole, and the tiny addition lets a share of 0 be divided by.
    due = due.round(9)[strata] + 1e-12

    # A stratum offers its cheapest rows first. `before` counts those that precede each row.
    costs = constraint.cost_shares()[ground].sum(axis=1)
    lots = np.random.default_rng(0).random(len(ground))
    before = n_fixed[strata] + ranks_within(strata, np.lexsort((lots, costs)))
    remainder = due - before

    # The queue has four stretches. Keys up to 1 are picks that are due in whole. Up to 2 come the
    # remainders of strata with no pick so far, up to 3 the other remainders, and then all the rest.
    keys = np.select(
        [before + 1 <= due, (remainder > 1e-9) & (before == 0), remainder > 1e-9],
        [(before + 1) / due, 2 - remainder, 3 - remainder],
        default=3 + (before + 0.5) / due,
    )
    queue = ground[np.argsort(keys, kind="stable")]

    # Most often the first rows of the queue are within the limits, which one product tells.
    chosen = queue[:size]
    A, b = constraint.inequalities()
    if (A @ np.bincount(chosen, minlength=len(usable)) > b).any():
        chosen = np.fromiter(islice(_admitted(constraint.start(), queue), size), np.intp)
    return np.bincount(rows.strata[chosen], minlength=n_strata)


def _admitted(limits: LimitState, queue: Indices) -> Iterator[int]:
    """Yield each row of the queue that fits beside those before it."""
    for part in slices(len(queue), 1024):
        passed = queue[part][limits.screen(queue[part])]
        for row in passed.tolist():
            if limits.screen(np.array([row]))[0] and limits.admits(row):
                limits.add(row)
                yield row


class _Strata:
    """The rows of one fit, cut into their strata."""

    def __init__(self, instance: Instance) -> None:
        task, X, rows, *_ = instance
        assert rows.strata is not None
        self._task = replace(task, kernel_is_checked=True)
        self._rows = rows
        self._stratum_of_row = rows.strata
        self._members = positions_by_label(rows.strata, rows.strata.max() + 1)
        self._sizes = np.bincount(rows.strata)

        # One look at the whole tells whether the kernel is amiss, and what precision it needs.
        if task.objective.having("reads", "kernel"):
            some = X[spread_rows(X.shape[0], 1024)] if task.similarity.has_features else X
            dtype = task.similarity.checked_formula(some, task.column_names).dtype
            X = X.astype(np.result_type(dtype, X.dtype), copy=False)
        self._X = X

    def _part(self, members: Indices, size: int | None) -> tuple[Task, Matrix, RowFacts]:
        """Return the task, the features and the facts of some rows that get `size` picks."""
        rows = self._rows.alone(members, size)
        objective = self._task.objective
        if objective.having("exact_size"):
            objective = objective.balanced_for(rows.total_weight, (size or 0) + rows.fixed.sum())
        task = replace(self._task, n=len(members), objective=objective)
        X = self._X[members]
        return task, X if task.similarity.has_features else X[:, members], rows

    def problem(
        self, rows: RowFacts, allocation: Indices | None
    ) -> tuple[Problem, list[Reference]]:
        """Return the problem of the strata's summed objectives, and each one's reference."""
        is_tiny = self._tiny_strata()
        n_pairs = np.square(self._sizes, dtype=float)
        objectives, members, references = [], [], []

        for stratum in np.flatnonzero(~is_tiny).tolist():
            size = rows.size if allocation is None else allocation.item(stratum)
            task, X, own = self._part(self._members[stratum], size)
            reference = Instance.of(task.with_settings(approximate=False), X, own).reference
            objective, kernel = task.build(
                X, own, own.constraint, reference, task.similarity.formula
            )
            if kernel:
                kernel.cache_bytes = int(n_pairs[stratum] / n_pairs.sum() * kernel.cache_bytes) + 1
            objectives.append(objective)
            members.append(self._members[stratum])
            references.append(reference)

        # An objective for each of many tiny strata would cost far more than their few pairs do.
        if is_tiny.any():
            tiny_rows = np.flatnonzero(is_tiny[self._stratum_of_row])
            task, X, own = self._part(tiny_rows, rows.size)
            reference = draw_reference(len(tiny_rows), own.weights, None, None)
            own = replace(own, strata=self._stratum_of_row[tiny_rows])
            formula_of = partial(_block_diagonal, task, self._stratum_of_row[tiny_rows])
            objectives.append(task.build(X, own, own.constraint, reference, formula_of)[0])
            members.append(tiny_rows)
            references.append(reference)

        total = StratifiedSum(len(self._stratum_of_row), objectives, members)
        constraint = self._task.constraint(self._X, rows)
        return self._task.pose(total, constraint, self._X, rows), references

    def _tiny_strata(self) -> Mask:
        """Return which strata are to share one objective, on a kernel that is 0 between them."""
        settings = self._task.settings
        is_tiny = self._sizes <= _MAX_TINY_ROWS
        sees_all_pairs = settings.n_neighbors is None and settings.n_reference in ("auto", None)
        objective = self._task.objective
        can_share = objective.adds_over_blocks and sees_all_pairs

        # Distances that come from a kernel would take its zeros between strata for real.
        similarity = self._task.similarity
        if objective.having("ordered") and (similarity.is_users or not similarity.has_features):
            can_share = False
        return is_tiny & (can_share and np.count_nonzero(is_tiny) >= _MIN_TINY_STRATA)

    def limited_to(self, allocation: Indices, problem: Problem) -> Problem:
        """Return `problem` with each stratum limited to its allocation."""
        n_rows = len(self._stratum_of_row)
        entries = (np.ones(n_rows, dtype=bool), self._stratum_of_row, np.arange(n_rows + 1))
        limits = Intersection(
            problem.constraint, Capacities(sparse.csr_matrix(entries), allocation)
        )
        if limits.has_minimums:
            return problem._replace(constraint=joined(limits.parts(), problem.ground))
        return problem._replace(constraint=limits)

    def fit_each(self) -> tuple[Outcome, Indices]:
        """Return the outcome of a fit for each stratum, and the allocation that they had."""
        rows = self._rows
        n_strata = len(self._members)
        random_state = check_random_state(self._task.settings.search.random_state)
        seeds = random_state.randint(2**31 - 1, size=n_strata)
        has_required = np.bincount(self._stratum_of_row[rows.required], minlength=n_strata) > 0

        outcomes: dict[int, Outcome] = {}
        runs: list[Run] = []
        usable = rows.candidates.copy()
        asked = np.full(n_strata, -1)  # of each stratum, in its last fit
        picked = np.full(n_strata, -1)

        for _ in range(_MAX_ROUNDS):
            # Fit the strata whose last fit does not answer the present allocation.
            allocation = allocate(rows, usable)
            takes_part = (allocation > 0) | has_required | (asked > 0)
            due = np.flatnonzero(takes_part & (allocation != asked) & (allocation != picked))
            asked[due] = allocation[due]
            for stratum, outcome in zip(due, self._run(due, asked, seeds), strict=True):
                outcomes[int(stratum)] = outcome
                picked[stratum] = len(outcome.solution.indices)
                runs += outcome.solution.runs

            # A stratum that fell short can give only its picks, and the rest go to the others.
            short = due[picked[due] < allocation[due]].tolist()
            if not short or self._task.thins(rows):
                break
            for stratum in short:
                members = self._members[stratum]
                usable[members] = False
                usable[members[outcomes[stratum].solution.indices]] = True
        return merged(outcomes, self._members, rows.required, runs), asked.clip(0)

    def _fit_one(self, stratum: int, size: int, seed: int, working_memory: float) -> Outcome:
        thins = self._task.thins(self._rows)
        task, X, rows = self._part(self._members[stratum], None if thins else size)
        fill = task.settings.search.fill or self._rows.constraint.has_minimums
        task = task.with_search(fill=fill, random_state=seed, n_jobs=None)
        task = task.with_settings(certify=False)
        if not rows.total_weight:  # a shortcut would have no rows to go by
            task = task.with_settings(approximate=False)

        # These settings do not reach other threads and processes by themselves.
        with (
            config_context(working_memory=working_memory),
            np.errstate(under="ignore"),
            verbosity(False),
        ):
            return Instance.of(task, X, rows).pick()

    def _run(self, strata: Indices, allocation: Indices, seeds: Indices) -> list[Outcome]:
        """Return the outcome of each of some strata.

        Large ones keep the threads busy. Small ones hold the GIL, so only processes help those.
        """
        task = self._task
        search = task.settings.search
        working_memory = get_config()["working_memory"]

        def fit(stratum: int) -> Outcome:
            size = allocation.item(stratum)
            return self._fit_one(stratum, size, seeds.item(stratum), working_memory)

        n_jobs = min(effective_n_jobs(search.n_jobs), len(strata))
        if n_jobs > 1:
            calls_user = task.similarity.is_users or any(map(callable, task.objective.terms))
            batches = np.array_split(strata, min(len(strata), 4 * n_jobs))
            fitted = run_jobs(
                lambda batch: list(map(fit, batch.tolist())),
                batches,
                n_jobs,
                code=Code.CALLS_USER if calls_user else Code.BUILT_IN,
                n_steps=allocation[strata].sum() * (5 if search.refine else 1),
                label="Strata",
            )
            return [outcome for batch in fitted for outcome in batch]

        def fit_and_tick(position: int) -> Outcome:
            outcome = fit(strata.item(position))
            tick()
            return outcome

        work = np.square(self._sizes[strata], dtype=float)
        with progress("Strata", len(strata)) as tick:
            return run_uneven(fit_and_tick, work / _TILES_WORTH_SWAPS if search.refine else work)


def merged(
    outcomes: dict[int, Outcome], strata: list[Indices], required: Mask, runs: list[Run]
) -> Outcome:
    """Return one outcome of some strata's picks: each in its own order, greater gains first."""
    no_rows = np.empty(0, np.intp)
    picks, gainless = [no_rows], [no_rows]
    gains: list[Floats] = [np.empty(0)]
    least_so_far: list[Floats] = [np.empty(0)]  # it never rises, so sorting keeps the order
    required_gains = np.zeros(len(required))
    for stratum in sorted(outcomes):
        solution = outcomes[stratum].solution
        members = strata[stratum]
        picks.append(members[solution.indices])
        gainless.append(members[solution.gainless])
        gains.append(solution.gains)
        least_so_far.append(np.minimum.accumulate(solution.gains))
        required_gains[members[required[members]]] = solution.required_gains

    order = np.argsort(-np.concatenate(least_so_far), kind="stable")
    all_gains = np.concatenate(gains)[order]
    solution = Solution(
        indices=np.concatenate(picks)[order],
        gains=all_gains,
        value=float(all_gains.sum()),
        noise=0.0,
        gainless=np.concatenate(gainless),
        runs=tuple(runs) or (Run("round", 0.0, 0, 0, 0),),
        findings=frozenset().union(*(each.solution.findings for each in outcomes.values())),
        required_gains=tuple(required_gains[required].tolist()),
    )

    n_unfitted = len(required) - sum(len(strata[stratum]) for stratum in outcomes)
    taken = [each.approximation for each in outcomes.values() if each.approximation]
    routes = dict.fromkeys(name for each in outcomes.values() for name in each.routes)
    return Outcome(
        solution,
        n_reference=n_unfitted + sum(each.n_reference for each in outcomes.values()),
        approximation=min(taken, key=_APPROXIMATIONS.index, default=None),
        routes=tuple(routes),
    )


def _block_diagonal(task: Task, strata: Indices, X: Matrix) -> Formula:
    """Return the kernel of X as a sparse matrix, which is 0 between rows of different strata."""
    formula = task.similarity.formula(X)
    order = np.argsort(strata, kind="stable")

    # In that order, all of a row's stratum lies within a few places of it.
    rows, columns, values = [], [], []
    for part in slices(len(order), 256):
        tile = order[part]
        around = order[max(0, part.start - _MAX_TINY_ROWS) : part.stop + _MAX_TINY_ROWS]
        block = formula.block(tile, formula.operand(around))
        i, j = np.nonzero(strata[tile, None] == strata[around])
        rows.append(tile[i])
        columns.append(around[j])
        values.append(block[i, j])

    entries = (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns)))
    stored = SparseMatrix(sparse.csr_matrix(entries, (formula.n, formula.n)))
    stored.entry_error = formula.entry_error
    stored.positive_definite = formula.positive_definite
    return stored
