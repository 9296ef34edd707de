"""Two rounds of picking, as in GreeDi (Mirzasoleiman, Karbasi, Sarkar and Krause, 2013).

Each partition picks candidates on its worker, and a last round picks among those. All rounds are
scored against one random sample of reference rows, which are candidates in every round too. So each
round has rows from all over the data to choose from, however the partitions are sorted.
"""

from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.utils import check_random_state

from sksubmod._utils.matrices import value_range
from sksubmod._utils.progress import verbosity
from sksubmod._utils.threads import hold_blas
from sksubmod._utils.types import Matrix
from sksubmod.algorithms import Run
from sksubmod.algorithms._solution import Solution
from sksubmod.distributed._partitions import Partitions, Sample, dask, gathered
from sksubmod.estimators import SubmodularSelector
from sksubmod.estimators._features import Features
from sksubmod.estimators._fitted import fitted_attributes, store
from sksubmod.estimators._keywords import ROW_KEYWORDS, refuse_groups
from sksubmod.estimators._row_facts import RowFacts
from sksubmod.estimators._settings import Settings
from sksubmod.estimators._task import Outcome, Task
from sksubmod.kernels._matrix import Reference
from sksubmod.kernels._moments import Moments, column_moments
from sksubmod.kernels._similarity import Similarity


@refuse_groups
def select(
    selector: SubmodularSelector, X: Any, y: Any = None, **fit_params: Any
) -> SubmodularSelector:
    """Fit a clone of `selector` on a Dask array, on Dask's current client or scheduler.

    X is read three times and never gathered. A worker must hold one partition, a few copies of
    it while it works, and scikit-learn's ``working_memory``. Work that is lost with a worker is
    done again by Dask. Every limit holds, but there is no proof of quality.

    Parameters
    ----------
    selector : SubmodularSelector
        Says how to pick. It cannot have a precomputed kernel, `n_neighbors` or `certify`.
        `n_reference` is always a sample.
    X : dask.array.Array of shape (n, n_features)
        The data, in dense or SciPy sparse chunks.
    y : array-like of shape (n,), default=None
        The classes, for `class_limits`.
    **fit_params
        The keywords of :meth:`~sksubmod.SubmodularSelector.fit`. Like `y`, they may be Dask
        collections, and are gathered into the caller's memory.

    Returns
    -------
    SubmodularSelector
        The fitted clone. Its `indices_` are row numbers of the whole X.

    Examples
    --------
    >>> import dask.array as da
    >>> from sklearn.datasets import load_digits
    >>> from sksubmod import SubmodularSelector
    >>> from sksubmod.distributed import select
    >>> X, digit = load_digits(return_X_y=True)
    >>> selector = SubmodularSelector(20, group_limits=2)
    >>> fitted = select(selector, da.from_array(X, chunks=(500, 64)), group_labels=digit)
    >>> fitted.subset_.shape, set(fitted.group_counts_.values())
    ((20, 64), {2})
    """
    selector = clone(selector)
    _check_selector(selector)
    if unknown := fit_params.keys() - ROW_KEYWORDS.keys():
        raise TypeError(f"select takes the keywords {list(ROW_KEYWORDS)}, not {unknown.pop()!r}.")
    settings, partitions = Settings.of(selector), Partitions(X)
    n = partitions.starts[-1]
    rows = RowFacts.read(settings.limits, n, **gathered(X, {"y": y, **fit_params}))
    task = Task.of(settings, rows, _fit_similarity(selector, partitions))

    reference = task.reference(rows, in_memory=False)
    shared = partitions.gather(np.union1d(reference.rows, np.flatnonzero(rows.preselected)))
    offers = _nominate_all(task, rows, reference, shared, partitions)
    pool = Sample.merge([shared, *(sample for sample, _ in offers)])
    with verbosity(bool(selector.verbose)):
        last = _solve(task, pool, rows.take(pool.numbers), reference)
    solution = replace(
        last,
        indices=pool.numbers[last.indices],
        spent=pool.numbers[last.spent],
        runs=(*(run for _, runs in offers for run in runs), *last.runs),
        ratio=None,
    )
    selector.n_features_in_ = X.shape[1]
    outcome = Outcome(solution, len(reference.rows), "reference_sample")
    fitted = fitted_attributes(task, Features(), rows, rows.constraint, outcome)
    store(selector, fitted, pool.X[last.indices])
    return selector


def _check_selector(selector: SubmodularSelector) -> None:
    if not isinstance(selector, SubmodularSelector):
        raise TypeError(f"selector must be a SubmodularSelector, got {selector!r}.")
    selector._validate_params()
    refused = {
        "kernel='precomputed'": selector.kernel == "precomputed",
        "n_neighbors": selector.n_neighbors is not None,
        "n_reference=None": selector.n_reference is None,
        "certify=True": selector.certify,
    }
    for setting, given in refused.items():
        if given:
            raise ValueError(
                f"{setting} needs all rows in one place. Leave it at its default, or call "
                "selector.fit(X.compute())."
            )


def _describe(X: Matrix, start: int) -> tuple[tuple[float, float], Moments]:
    with np.errstate(over="ignore", invalid="ignore"):  # `Similarity.fit` refuses such data
        return value_range(X), column_moments(X)


def _fit_similarity(selector: SubmodularSelector, partitions: Partitions) -> Similarity:
    ranges, moments = zip(*partitions.map(_describe, [()] * len(partitions)), strict=True)
    extremes = float(np.min(ranges)), float(np.max(ranges))
    return Similarity.fit(
        selector.kernel, selector.gamma, extremes, lambda: reduce(Moments.merge, moments)
    )


def _solve(task: Task, part: Sample, rows: RowFacts, reference: Reference) -> Solution:
    within = reference._replace(rows=np.searchsorted(part.numbers, reference.rows))
    with hold_blas(), np.errstate(under="ignore"):
        return task.solve(part.X, rows, within).solution


class _Common(NamedTuple):
    shared: Sample
    reference: Reference
    working_memory: float


def _nominate_all(
    task: Task, rows: RowFacts, reference: Reference, shared: Sample, partitions: Partitions
) -> list[tuple[Sample, tuple[Run, ...]]]:
    search, starts = task.settings.search, partitions.starts
    seeds = check_random_state(search.random_state).randint(2**31 - 1, size=len(partitions))
    # One task holds what all partitions need, so that it is sent once.
    common = dask.delayed(
        _Common(shared, reference, get_config()["working_memory"]), traverse=False
    )
    arguments = []
    for start, stop, seed in zip(starts[:-1], starts[1:], seeds.tolist(), strict=True):
        quick = replace(search, refine=False, n_jobs=None, random_state=seed)
        own = replace(task, settings=replace(task.settings, search=quick))
        job = own, rows.take(np.union1d(np.arange(start, stop), shared.numbers))
        arguments.append((dask.delayed(job, traverse=False), common))
    return partitions.map(_nominate, arguments)


def _nominate(
    X: Matrix, start: int, job: tuple[Task, RowFacts], common: _Common
) -> tuple[Sample, tuple[Run, ...]]:
    """One partition's picks."""
    part = Sample.merge([Sample(start + np.arange(X.shape[0]), X), common.shared])
    with config_context(working_memory=common.working_memory):
        solution = _solve(job[0], part, job[1], common.reference)
    runs = tuple(replace(run, name="partition") for run in solution.runs)
    return Sample(part.numbers[solution.indices], part.X[solution.indices]), runs
