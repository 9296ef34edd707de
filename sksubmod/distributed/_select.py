"""Read the data and the keywords once, and hand over to `_nominate` or `_regions`."""

from functools import reduce
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import validate_data

from sksubmod._engine.duplicates import by_scores_alone
from sksubmod._engine.fit import Fit, fit_table
from sksubmod._engine.limits import read_rows, resolve_size
from sksubmod._engine.reference import draw_reference
from sksubmod._engine.settings import Settings
from sksubmod._engine.shortcuts.cover import (
    MAX_SHORTLISTED_PICKS,
    ROWS_PER_PICK_IN_GRAPH,
    graph_reference,
)
from sksubmod._engine.shortcuts.shortlist import pool_for, random_candidates
from sksubmod._engine.task import Task
from sksubmod._input.alignment import check_alignment
from sksubmod._input.arguments import check_numbers
from sksubmod._input.keywords import refuse_groups, weights_of
from sksubmod._input.labels import Labels, join_labels
from sksubmod._input.matrices import value_range
from sksubmod._input.oddities import odd_rows
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._utils.moments import Moments, column_moments
from sksubmod._utils.types import Floats, Indices
from sksubmod.distributed._nominate import by_nomination
from sksubmod.distributed._partitions import Partitions, Sample
from sksubmod.distributed._regions import ROWS_PER_REGION, by_regions
from sksubmod.distributed._thin import by_batches
from sksubmod.estimators import SubmodularSelector
from sksubmod.estimators._fitted import store
from sksubmod.kernels._similarity import Similarity

_SURVEY_ROWS = 30_000  # a sample for the encoding and the map


@refuse_groups
def select(
    selector: SubmodularSelector, X: Any, y: Any = None, **fit_params: Any
) -> SubmodularSelector:
    """Fit a clone of `selector` on a Dask collection, on Dask's current client or scheduler.

    X is read a few times and never gathered. Each thread of a worker must hold one partition, a
    few copies of it while it works, and scikit-learn's ``working_memory``. Work that is lost with
    a worker is done again by Dask. Every limit holds, but there is no proof of quality.

    To drop near-duplicates, the rows that stay are held in the caller's memory. Under any other
    objective than ``"linear"``, with other limits or under ``"mixed"``, all of X is.

    Thousands of picks from over 300,000 rows are made region by region. That cannot go with
    `min_distance` or `refine`, is always greedy, and gives only an estimate of the gains.

    Parameters
    ----------
    selector : SubmodularSelector
        Says how to pick. It cannot have a precomputed kernel, `n_neighbors` or `certify`.
        `n_reference` is always a sample.
    X : dask.array.Array or dask.dataframe.DataFrame of shape (n, n_features)
        The data. An array's chunks are dense or SciPy sparse.
    y : array-like of shape (n,), default=None
        The classes, for `class_limits`.
    **fit_params
        The keywords of :meth:`~sksubmod.SubmodularSelector.fit`. Like `y`, they may be Dask
        collections. They and any `group_by` columns are gathered into the caller's memory.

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
    if not hasattr(selector, "get_params"):
        raise TypeError(
            f"The first argument must be a SubmodularSelector, got {type(selector).__name__}. "
            "Call select(selector, X)."
        )
    selector = clone(selector)
    _check_selector(selector)
    settings, given = Settings.of(selector), {"y": y, **fit_params}
    check_alignment({"X": X, **given, "group_by": selector.group_by})
    numeric = selector.kernel != "mixed" and selector.group_by is None
    partitions = Partitions(X, given, numeric=numeric)
    with settings.running():
        fit, sample, picked = _fit(settings, partitions, partitions.keywords)
    validate_data(selector, sample.X, skip_check_array=True)
    store(selector, fit, picked.X)
    return selector


def _fit(
    settings: Settings, partitions: Partitions, given: dict[str, Any]
) -> tuple[Fit, Sample, Sample]:
    """The fit, some rows of X, and the picked ones."""
    n, kernel = partitions.starts[-1], settings.kernel
    if (
        settings.min_distance is not None
        and resolve_size(settings.n_select, n)[1] is None
        and not _streams(settings, given.get("relevance"), n)
    ):
        # Which rows one machine keeps then depends on all of them, and most will be in `subset_`.
        whole = partitions.gather(np.arange(n))
        fit = fit_table(settings, Table(whole.X), given)
        return fit, whole, whole.take(fit.result.indices)
    weights = weights_of(settings.read({"sample_weight": given.get("sample_weight")}, n, None))
    survey = draw_reference(n, weights, _survey_size(settings), settings.random_state)
    sample, labels, extremes, moments = _survey(settings, partitions, survey.rows, weights)
    counts = survey.weights
    if len(sample.numbers) > len(survey.rows):  # the odd rows count for nothing in the scales
        counts = survey.spread_over(n)[sample.numbers]
    reading = Reading.of(table := Table(sample.X), settings.group_by)
    reading, data = reading.learn(table, kernel, counts, settings.column_weights)
    if kernel == "mixed":
        similarity = Similarity.of(data, kernel, settings.gamma, counts)
    else:
        similarity = Similarity.fit(kernel, settings.gamma, extremes, lambda: moments)
    rows = read_rows(settings, settings.read(given, n, labels))
    task = Task.of(settings, rows, similarity, reading.names(table, data.shape[1]))

    if task.thins(rows):
        outcome, picked = by_batches(task, reading, rows, partitions)
        return Fit.of(task, reading, rows, outcome), sample, picked

    reference = task.reference(rows, in_memory=False)
    n_members = rows.likely_size + int(rows.fixed.sum())
    # However many rows are preselected, it is the picks that call for regions.
    most = 2 * ROWS_PER_REGION // ROWS_PER_PICK_IN_GRAPH
    if in_graph := task.covers and n_members > MAX_SHORTLISTED_PICKS:
        counts = np.ones(n) if weights is None else weights
        reference = graph_reference(task, counts, min(n_members, max(rows.likely_size, most)))
    elif task.covers and settings.n_reference == "auto":
        reference = survey
    if in_graph and len(reference.rows) > 2 * ROWS_PER_REGION and rows.likely_size > most:
        outcome, picked = by_regions(task, reading, rows, reference, data, partitions)
    else:
        listed = []
        if task.approximates and not rows.candidates[reference.rows].all():
            listed.append(random_candidates(rows, len(reference.rows)))  # the sample may have few
        numbers = pool_for(rows, reference, *listed)
        shared = sample if np.array_equal(numbers, sample.numbers) else partitions.gather(numbers)
        outcome, picked = by_nomination(task, reading, rows, reference, shared, partitions)
    return Fit.of(task, reading, rows, outcome), sample, picked


def _streams(settings: Settings, relevance: Any, n: int) -> bool:
    """Whether near-duplicates can be dropped a batch at a time."""
    limits = settings.group_limits, settings.class_limits, settings.budget, settings.group_by
    plain = settings.n_select is None and all(limit is None for limit in limits)
    if relevance is not None:  # rows of no value come in an order that depends on all the others
        plain = plain and bool((check_numbers("relevance", relevance, n) > 0).all())
    return plain and settings.kernel != "mixed" and by_scores_alone(settings)


def _check_selector(selector: SubmodularSelector) -> None:
    if not isinstance(selector, SubmodularSelector):
        raise TypeError(f"selector must be a SubmodularSelector, got {selector!r}.")
    selector._validate_params()
    refused = {
        "kernel='precomputed'": selector.kernel == "precomputed",
        "n_neighbors": selector.n_neighbors is not None,
        "n_reference=None": selector.n_reference is None,
        "within": selector.within is not None,
        "certify=True": selector.certify,
    }
    for setting, given in refused.items():
        if given:
            raise ValueError(
                f"{setting} needs all rows in one place. Leave it at its default, or call "
                "selector.fit(X.compute())."
            )


def _survey_size(settings: Settings) -> int:
    """With no encoding or map to learn, the reference sample will do, which saves a pass."""
    learns = settings.kernel == "mixed" or settings.approximate not in ("auto", False)
    return _SURVEY_ROWS if learns or settings.n_reference == "auto" else int(settings.n_reference)


def _survey(
    settings: Settings, partitions: Partitions, numbers: Indices, weights: Floats | None
) -> tuple[Sample, Labels | None, tuple[float, float], Any]:
    """One pass for some rows, all of the `group_by` columns, and the range and moments."""
    arguments = list(zip(partitions.cut(numbers), partitions.split(weights), strict=True))
    common = settings.group_by, settings.kernel == "mixed"
    samples, labels, ranges, moments = zip(
        *partitions.map("Survey", _describe, arguments, common), strict=True
    )
    return (
        Sample.merge(samples),
        labels[0] and join_labels(labels, "group_by"),
        (float(np.min(ranges)), float(np.max(ranges))),
        moments[0] and reduce(Moments.merge, moments),
    )


def _describe(block: Sample, own: tuple[Indices, Floats | None], common: tuple[Any, bool]) -> Any:
    (positions, weights), (group_by, mixed) = own, common
    reading = Reading.of(table := Table(block.X), group_by)
    if mixed:  # the sample serves for all that is learned
        positions = np.union1d(positions, odd_rows(table))
        return block.take(positions), reading.labels(table), (0.0, 0.0), None
    X, labels = reading.matrix(table), reading.labels(table)
    with np.errstate(over="ignore", invalid="ignore"):  # `Similarity.fit` refuses such data
        return block.take(positions), labels, value_range(X), column_moments(X, weights)
