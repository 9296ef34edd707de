"""Read the data and the keywords once, and hand over to `_nominate` or `_regions`."""

from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import validate_data

from sksubmod._utils.checks import check_weights
from sksubmod._utils.containers import as_table, join_rows, take_columns
from sksubmod._utils.matrices import value_range
from sksubmod._utils.progress import verbosity
from sksubmod._utils.shuffles import refuse_shuffled
from sksubmod._utils.threads import hold_blas
from sksubmod._utils.types import Floats, Indices
from sksubmod.distributed._nominate import by_nomination
from sksubmod.distributed._partitions import Partitions, Sample, dask
from sksubmod.distributed._regions import ROWS_PER_REGION, by_regions
from sksubmod.estimators import SubmodularSelector
from sksubmod.estimators._approximate._choice import (
    MOST_SHORTLISTED_PICKS,
    ROWS_PER_PICK_IN_GRAPH,
    graph_reference,
    pool_for,
    random_candidates,
)
from sksubmod.estimators._features import Features, warn_of_units
from sksubmod.estimators._fitted import fitted_attributes, store
from sksubmod.estimators._keywords import ROW_KEYWORDS, refuse_groups
from sksubmod.estimators._reference import draw_reference
from sksubmod.estimators._row_facts import RowFacts
from sksubmod.estimators._settings import Settings
from sksubmod.estimators._task import Task
from sksubmod.kernels._moments import Moments, column_moments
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
    known = [*ROW_KEYWORDS, "sample_weight"]
    if unknown := fit_params.keys() - set(known):
        raise TypeError(f"select takes the keywords {known}, not {unknown.pop()!r}.")
    keywords = {"y": y, **fit_params}
    refuse_shuffled({"X": X, **keywords, "group_by": selector.group_by})
    partitions = Partitions(X, numeric=selector.kernel != "mixed" and selector.group_by is None)
    lazy = {name: value for name, value in keywords.items() if dask.is_dask_collection(value)}
    keywords.update(zip(lazy, dask.compute(*lazy.values()), strict=True))
    with hold_blas(), verbosity(bool(selector.verbose)), np.errstate(under="ignore"):
        _fit(selector, partitions, keywords)
    return selector


def _fit(selector: SubmodularSelector, partitions: Partitions, keywords: dict[str, Any]) -> None:
    settings, n = Settings.of(selector), partitions.starts[-1]
    weights = keywords.get("sample_weight")
    weights = None if weights is None else check_weights(weights, n)
    survey = draw_reference(n, weights, _survey_size(selector), selector.random_state)
    sample, labels, extremes, moments = _survey(selector, partitions, survey.rows, weights)
    features, data = Features.fit(sample.X, selector.kernel, selector.group_by, survey.weights)
    validate_data(selector, as_table(sample.X), skip_check_array=True)
    if selector.kernel == "mixed":
        similarity = Similarity.of(data, selector.kernel, selector.gamma, survey.weights)
    else:
        similarity = Similarity.fit(selector.kernel, selector.gamma, extremes, lambda: moments)
    if labels is not None:
        keywords["group_labels"] = features.named_labels(labels, keywords.get("group_labels"))
    rows = RowFacts.read(settings.limits, n, **keywords)
    task = Task.of(settings, rows, similarity, features.names(sample.X, data.shape[1]))
    warn_of_units(similarity, task.column_names if task.objective.uses_kernel else None)

    reference = task.reference(rows, in_memory=False)
    n_members = rows.likely_size + int(rows.preselected.sum())
    in_graph = task.covers and n_members > MOST_SHORTLISTED_PICKS
    if in_graph:
        # However many rows are preselected, it is the picks that call for regions.
        most = max(rows.likely_size, 2 * ROWS_PER_REGION // ROWS_PER_PICK_IN_GRAPH)
        counts = np.ones(n) if weights is None else weights
        reference = graph_reference(task, counts, min(n_members, most))
    elif task.covers and selector.n_reference == "auto":
        reference = survey
    if in_graph and min(len(reference.rows), ROWS_PER_PICK_IN_GRAPH * rows.likely_size) > (
        2 * ROWS_PER_REGION
    ):
        outcome, picked = by_regions(task, features, rows, reference, data, partitions)
    else:
        listed = []
        if task.approximates and not rows.candidates[reference.rows].all():
            listed.append(random_candidates(rows, len(reference.rows)))  # the sample may have few
        numbers = pool_for(rows, reference, *listed)
        shared = sample if np.array_equal(numbers, sample.numbers) else partitions.gather(numbers)
        outcome, picked = by_nomination(task, features, rows, reference, shared, partitions)
    store(selector, fitted_attributes(task, features, rows, rows.constraint, outcome), picked.X)


def _check_selector(selector: SubmodularSelector) -> None:
    if not isinstance(selector, SubmodularSelector):
        raise TypeError(f"selector must be a SubmodularSelector, got {selector!r}.")
    selector._validate_params()
    refused = {
        "kernel='precomputed'": selector.kernel == "precomputed",
        "n_neighbors": selector.n_neighbors is not None,
        "n_reference=None": selector.n_reference is None,
        "certify=True": selector.certify,
        "min_distance with n_select=None": selector.min_distance and selector.n_select is None,
    }
    for setting, given in refused.items():
        if given:
            raise ValueError(
                f"{setting} needs all rows in one place. Leave it at its default, or call "
                "selector.fit(X.compute())."
            )


def _survey_size(selector: SubmodularSelector) -> int:
    """With no encoding or map to learn, the reference sample will do, which saves a pass."""
    learns = selector.kernel == "mixed" or selector.approximate not in ("auto", False)
    size: Any = selector.n_reference
    return _SURVEY_ROWS if learns or size == "auto" else int(size)


def _survey(
    selector: SubmodularSelector, partitions: Partitions, numbers: Indices, weights: Floats | None
) -> tuple[Sample, Any, tuple[float, float], Any]:
    """One pass for some rows, all of the `group_by` columns, and the range and moments."""
    spans = pairwise(partitions.starts)
    own_weights = [None if weights is None else weights[start:stop] for start, stop in spans]
    arguments = list(zip(partitions.cut(numbers), own_weights, strict=True))
    common = selector.group_by, selector.kernel == "mixed"
    samples, labels, ranges, moments = zip(
        *partitions.map("Survey", _describe, arguments, common), strict=True
    )
    return (
        Sample.merge(samples),
        None if selector.group_by is None else join_rows(labels),
        (float(np.min(ranges)), float(np.max(ranges))),
        moments[0] and reduce(Moments.merge, moments),
    )


def _describe(block: Sample, own: tuple[Indices, Floats | None], common: tuple[Any, bool]) -> Any:
    (positions, weights), (group_by, mixed) = own, common
    features = Features.by_name(block.X, group_by)
    labels = (
        None if group_by is None else take_columns(as_table(block.X), list(features.label_columns))
    )
    if mixed:  # the sample serves for all that is learned
        return block.take(positions), labels, (0.0, 0.0), None
    X = features.matrix(block.X)
    with np.errstate(over="ignore", invalid="ignore"):  # `Similarity.fit` refuses such data
        return block.take(positions), labels, value_range(X), column_moments(X, weights)
