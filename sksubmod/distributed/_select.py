"""`select`: check the selector, survey the data, and follow the route that the table chooses."""

from typing import Any

from sklearn.base import clone
from sklearn.utils.validation import validate_data

from sksubmod._engine import routes
from sksubmod._engine.fit import Fit, warn_if_gaps_drew_picks
from sksubmod._engine.settings import Settings
from sksubmod._input.alignment import check_alignment
from sksubmod._input.keywords import refuse_groups
from sksubmod._input.table import Table
from sksubmod._utils.types import Indices
from sksubmod.distributed._partitions import Partitions, Sample
from sksubmod.distributed._survey import DaskInstance, survey
from sksubmod.estimators import SubmodularSelector
from sksubmod.estimators._fitted import store
from sksubmod.kernels._similarity import kernel_facts


@refuse_groups
def select(
    selector: SubmodularSelector, X: Any, y: Any = None, **fit_params: Any
) -> SubmodularSelector:
    """Fit a clone of `selector` on a Dask collection, on Dask's current client or scheduler.

    X is read a few times and never gathered. Each thread of a worker must hold one partition, a
    few copies of it while it works, and scikit-learn's ``working_memory``. Work that is lost with
    a worker is done again by Dask. Every limit holds, but there is no proof of quality.

    To drop near-duplicates, the rows that stay are held in the caller's memory, and the others come
    in batches. That takes the objective ``"linear"`` with no budget, or facility location with no
    limits where it is `approximate`. Otherwise, or if the best rows miss a minimum, all of X is
    gathered, with a warning that names the cause, or a ``MemoryError`` if it cannot fit.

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
    settings = Settings.of(selector)
    given = {"y": y, **fit_params}
    check_alignment({"X": X, **given, "group_by": selector.group_by})
    is_matrix = _is_matrix(X, settings)
    partitions = Partitions(X, given, numeric=is_matrix)

    with settings.running():
        instance = survey(settings, partitions, is_matrix=is_matrix)
        outcome = routes.follow(instance)
        sample, features = outcome.fetched
        fit = Fit.of(instance.task, instance.reading, instance.rows, outcome, features)

    # The rows of the subset are among those that the route has fetched.
    by_number = sample.numbers.argsort()
    positions = by_number[sample.numbers.searchsorted(fit.result.indices, sorter=by_number)]
    validate_data(selector, instance.sample.X, skip_check_array=True)
    subset = sample.take(positions)
    _warn_of_gaps(instance, subset, outcome.solution.indices)
    store(selector, fit, subset.X)
    return selector


def _warn_of_gaps(instance: DaskInstance, subset: Sample, picks: Indices) -> None:
    """The survey's rows tell how usual a gap is."""
    if not (instance.reading.kinds and instance.task.objective.having("aim", "spread")):
        return
    both = Sample.merge([instance.sample, subset])
    candidates = instance.rows.candidates[both.numbers]
    positions = both.numbers.searchsorted(picks)
    warn_if_gaps_drew_picks(instance.task, instance.reading, Table(both.X), candidates, positions)


def _is_matrix(X: Any, settings: Settings) -> bool:
    """Return whether X is an array of numbers that the kernel takes as it stands."""
    has_numbers = getattr(getattr(X, "dtype", None), "kind", "O") in "biuf"
    is_told = any(each is not None for each in settings.instructions)
    return has_numbers and not is_told and kernel_facts(settings.kernel).reads == "numbers"


def _check_selector(selector: SubmodularSelector) -> None:
    if not isinstance(selector, SubmodularSelector):
        raise TypeError(f"selector must be a SubmodularSelector, got {selector!r}.")
    selector._validate_params()
    refused = {
        "kernel='precomputed'": not kernel_facts(selector.kernel).has_features,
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
