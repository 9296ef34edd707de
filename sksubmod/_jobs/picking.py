"""`pick`: a given number of rows that are like the whole table, or like another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from sksubmod._engine import routes
from sksubmod._engine.objective_spec import entries_named_by
from sksubmod._engine.objective_table import BEST_FOR_AIM
from sksubmod._input.alignment import check_alignment
from sksubmod._input.keywords import PER_ROW
from sksubmod._input.table import Table
from sksubmod._jobs.drawing import read_size
from sksubmod._jobs.plan import Wishes, plan_for
from sksubmod._jobs.pools import SAMPLED_KEYWORDS, Pool, Quotas, rare_label_minimums
from sksubmod._jobs.results import (
    JobResult,
    count_rows,
    other_table,
    rows_of,
    running,
    unit_position,
)
from sksubmod._jobs.units import Units
from sksubmod._report.drawing import counted
from sksubmod._report.report import Report, selection_headline, selection_report
from sksubmod._report.selection import Selection
from sksubmod._utils.messages import held_warnings, warn
from sksubmod._utils.types import Floats, Indices
from sksubmod.constraints._minimums._conflicts import ImpossibleQuotasError
from sksubmod.estimators import SubmodularSelector
from sksubmod.estimators._fitted import Record
from sksubmod.estimators._reporting import search_of
from sksubmod.exceptions import ShortSubsetWarning
from sksubmod.kernels._similarity import Similarity, read_table


@dataclass(frozen=True, repr=False, eq=False)
class PickResult(JobResult):
    """See :func:`sksubmod.pick`."""

    rows: Any
    indices: Indices
    selector: SubmodularSelector
    _selection: Selection
    _lines: list[str]

    def report(self) -> Report:
        return selection_report(self._selection)

    def _summary(self) -> list[str]:
        if not len(self.indices):
            return self._lines
        return [*self._lines, selection_headline(self._selection)]


def pick(
    data: Any,
    n: int | float,
    *,
    quotas: Any = None,
    like: Any = None,
    besides: Any = None,
    unit: Any = None,
    columns: Any = None,
    ignore: Any = None,
    column_kinds: Mapping[Any, Any] | None = None,
    column_weights: Mapping[Any, float] | None = None,
    **settings: Any,
) -> PickResult:
    """Pick `n` rows that are distributed like the whole table.

    Prose is compared as text, and a latitude and a longitude as a place. Row numbers, keys and
    names are left out. The columns of a table weigh alike, but an array or a table of embeddings
    keeps its own scale. Print the result to see what was done.

    Parameters
    ----------
    data : table, array, sparse matrix or list of texts
        Anything that :class:`SubmodularSelector` takes.
    n : int or float
        The number of rows, or their share. If fewer are picked, a warning says why.
    quotas : column, list of columns or dict, default=None
        The labels of these columns get their shares of the table. In a dict, each column has a
        rule: ``"stratified"`` for that, ``"equal"``, the most rows for each label, shares such as
        ``{"F": 0.51, "M": 0.49}``, or any other form of the selector's `group_limits`.
    like : table, default=None
        Pick rows that are distributed like this table. Its columns are matched by name.
    besides : table, default=None
        Rows that you have already. The picks add what those lack, and do not repeat them.
    unit : column, default=None
        Pick `n` whole units, such as patients, each with all its rows. Quotas then count units.
    columns, ignore : column or list of columns, default=None
        The only columns to compare, and those not to.
    column_kinds, column_weights : dict, default=None
        As in :class:`SubmodularSelector`. They take the place of the guesses for those columns.
    **settings
        Any other parameter of :class:`SubmodularSelector`, such as ``objective="max_min"``,
        `min_distance` or `verbose`, or any keyword of its `fit`, such as `sample_weight`.

    Returns
    -------
    result
        `rows` are the picked rows in the container that came in, and `indices` their positions.
        ``report()`` sets them beside random rows. `selector` is the fitted
        :class:`SubmodularSelector`. It saw only a sample of a large table, and under `unit` one
        vector for each unit, so go by `indices` and not by its `indices_`.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sksubmod import pick
    >>> wine = load_wine(as_frame=True).frame
    >>> pick(wine, 9, quotas={"target": "equal"}).rows.target.tolist()
    [0, 0, 0, 1, 1, 1, 2, 2, 2]
    """
    keywords = {name: settings.pop(name) for name in PER_ROW if name in settings}
    keywords = {name: value for name, value in keywords.items() if value is not None}
    selector = _selector_for(settings, quotas, keywords)
    arguments = settings | keywords | {"besides": besides}
    passed = [name for name, value in arguments.items() if value is not None]
    with running(selector.verbose, passed):
        check_alignment({"X": data, **keywords})
        table = read_table(data, selector.kernel)
        others = _read_others(like, besides)
        _refuse_pairs(selector, keywords, others, unit)

        aside = {}
        if unit is not None:
            aside[unit_position(table, unit)] = "the unit"
        plan = plan_for(
            table,
            Wishes(columns, ignore, column_kinds, column_weights),
            kernel=selector.kernel,
            min_distance=selector.min_distance,
            aside=aside,
        )
        if others:  # they need not have the columns that are left out
            plan = plan.narrowed()

        pool = Pool(plan, Quotas.read(table, quotas), others, keywords)
        if unit is None:
            selection, selector = _pick_rows(selector, pool, n)
        else:
            selection, selector = _pick_units(selector, pool, n, unit_position(table, unit))
        pool.quotas.warn_if_gaps_fill_in(selection.indices)

    indices = selection.indices
    lines = [
        _what_was_done(selection, selector),
        *pool.plan.describe(selection.reading, selection.table),
    ]
    return PickResult(rows_of(data, table, indices), indices, selector, selection, lines)


def _selector_for(
    settings: dict[str, Any], quotas: Any, keywords: Mapping[str, Any]
) -> SubmodularSelector:
    """Return a selector with the user's settings, and for the rest those that suit the job."""
    known = SubmodularSelector().get_params().keys() - {"n_select", "group_by"}
    for name in settings.keys() - known:
        instead = {"n_select": "n", "group_by": "quotas", "quota": "quotas"}.get(name)
        hint = f"Use {instead}." if instead else "It takes the selector's, and those of its fit."
        raise TypeError(f"pick takes no keyword {name!r}. {hint}")
    if quotas is not None and ("group_limits" in settings or "group_labels" in keywords):
        raise ValueError("Give either quotas, or group limits with their labels, but not both.")

    # `lam` and `diversity` each name an objective of their own, and a proof needs an exact fit.
    usual: dict[str, Any] = {"fill": True, "approximate": not settings.get("certify")}
    if settings.get("lam") is None and settings.get("diversity") is None:
        usual["objective"] = BEST_FOR_AIM["likeness"]
    selector = SubmodularSelector(**(usual | settings))
    selector._validate_params()
    return selector


def _read_others(like: Any, besides: Any) -> dict[str, Table]:
    """Return the tables that were given. An empty `besides`, as in a first round, is as none."""
    others = {}
    if like is not None:
        if not count_rows(like, "like"):
            raise ValueError(
                "like has no rows, so there is nothing to resemble. Pass at least one."
            )
        others["like"] = other_table(like, "like")
    if besides is not None and count_rows(besides, "besides"):
        others["besides"] = other_table(besides, "besides")
    return others


def _refuse_pairs(
    selector: SubmodularSelector,
    keywords: Mapping[str, Any],
    others: Mapping[str, Table],
    unit: Any,
) -> None:
    """Refuse the arguments that cannot go with `like`, `besides` or `unit`."""
    if "like" in others and not has_fit_parameter(selector, "sample_weight"):
        setting = f"objective={selector.objective!r}"
        if selector.diversity is not None:
            setting = f"diversity={selector.diversity!r}"
        raise ValueError(
            f"like cannot go with {setting}, which does not aim to stand for any rows. Leave one "
            "of the two out."
        )
    if "like" in others and "sample_weight" in keywords:
        raise ValueError("like cannot go with sample_weight, since each sets the aim. Give one.")

    similarity = Similarity(selector.kernel)
    by_labels = [name for name in ("y", "group_labels") if name in keywords]
    other = next(iter(others), None)
    if other and by_labels:
        raise ValueError(
            f"{other} cannot go with {by_labels[0]}, which has no entries for its rows. Put the "
            "labels in both tables, and name that column in quotas instead."
        )
    if other and not similarity.has_features:
        raise ValueError(f"{other} cannot go with kernel='precomputed'. Pass the features.")

    if unit is None:
        return
    if "group_labels" in keywords:
        raise ValueError(
            "unit cannot go with group_labels, which is about single rows. Put the labels in the "
            "table, and name that column in quotas instead."
        )
    for_rows = list(keywords)
    if selector.min_distance is not None:
        for_rows.append("min_distance")
    if not similarity.local and selector.kernel != "auto":
        for_rows.append(f"kernel={selector.kernel!r}")
    if for_rows:
        raise ValueError(
            f"unit cannot go with {for_rows[0]}, which is about single rows. Leave it out, or make "
            "a table with one row for each unit."
        )


def _pick_rows(
    selector: SubmodularSelector, pool: Pool, n: Any
) -> tuple[Selection, SubmodularSelector]:
    """Return the picked rows, and the selector that picked them."""
    plan = pool.plan
    size = _size(n, plan.table.n, "row")

    # Comparing all the rows takes time, and is needless if `besides` is too small to use them up.
    besides = pool.others.get("besides")
    if besides is not None and size > plan.table.n - besides.n:
        size = _size_besides(size, plan.table.n - pool.n_repeated(), "row")

    told = plan.instructions()
    selector.set_params(
        n_select=size,
        kernel=plan.kernel,
        column_kinds=told.column_kinds,
        column_weights=told.column_weights,
        **pool.quotas.settings(),
    )
    if isinstance(selector.min_distance, Mapping):
        (amount,) = selector.min_distance.values()
        selector.set_params(min_distance={told.spaced_by: amount})
    fitted, rows, weights = _fit_sample_or_all(selector, pool, size)

    is_miniature = any(entry.exact_size for entry in entries_named_by(selector))
    if is_miniature and not (pool.keywords or pool.others or pool.quotas.rules):
        fitted = _with_rare_labels(fitted, pool, rows, weights)
    indices = rows[fitted.indices_]
    if is_miniature:  # its order means nothing
        indices = np.sort(indices)

    # Minimums for rare labels are not the user's quotas, so the report does not list them.
    search = search_of(fitted)
    if pool.quotas.rules is None and "group_labels" not in pool.keywords:
        usage = {family: counts for family, counts in search.usage.items() if family != "group"}
        search = replace(search, usage=usage)

    record = Record.of(fitted)
    similarity = Similarity(record.kernel, fitted.gamma_, record.shifted)
    return pool.selection(record.reading, similarity, indices, search), fitted


def _fit_sample_or_all(
    selector: SubmodularSelector, pool: Pool, n_picks: int
) -> tuple[SubmodularSelector, Indices, Floats | None]:
    """Return a fitted selector, the rows that it saw, and any weights that sampling gave them."""
    n_rows = pool.plan.table.n
    takes_weights = has_fit_parameter(selector, "sample_weight")

    # A sample will do where the picks stand for many rows, unless it lacks what the quotas need.
    if takes_weights and _can_sample(selector, pool):
        sample_size = routes.job_sample_size(n_picks, "like" in pool.others)
        rows, weights = pool.sample(sample_size, n_picks)
        if len(rows) < n_rows:
            X, keywords = pool.arguments(rows, weights, takes_weights)
            fitted = _fit_if_it_can(selector, X, keywords)
            if fitted is not None:
                return fitted, rows, weights

    rows = np.arange(n_rows)
    X, keywords = pool.arguments(rows, None, takes_weights)
    return selector.fit(X.data, **keywords), rows, None


def _pick_units(
    selector: SubmodularSelector, pool: Pool, n: Any, position: int
) -> tuple[Selection, SubmodularSelector]:
    """Return all the rows of the picked units, and the selector that picked those."""
    units = Units(pool, position)
    size = _size(n, units.n_own, "unit")
    size = _size_besides(size, int(units.is_new.sum()), "unit")
    selector.set_params(n_select=size, kernel="rbf", **pool.quotas.settings())
    keywords = units.keywords(has_fit_parameter(selector, "sample_weight"))
    selector.fit(units.vectors(), **keywords)

    indices = np.flatnonzero(np.isin(units.of_own_rows, selector.indices_))
    encoded = units.encoded
    selection = pool.selection(encoded.reading, encoded.similarity, indices, search_of(selector))
    return replace(selection, units=units.of_own_rows), selector


def _size(n: Any, n_available: int, noun: str) -> int:
    """Return how many rows or units to pick. Warn if `n` asks for more than there are."""
    size = read_size(n, n_available)
    if size > n_available:
        message = f"n is {size:,}, but the data has only {counted(n_available, noun)}. Lower it."
        warn(message, ShortSubsetWarning)
    return min(size, n_available)


def _size_besides(size: int, n_new: int, noun: str) -> int:
    """Return `size`, or with a warning the `n_new` rows or units that `besides` does not have."""
    if not n_new:
        raise ValueError(
            f"besides has every {noun} of the data already, so none is left to pick. Add new "
            f"{noun}s to the data, or take some out of besides."
        )
    if size > n_new:
        warn(
            f"besides leaves only {counted(n_new, noun)} to pick from. Lower n to {n_new}, or add "
            f"new {noun}s to the data.",
            ShortSubsetWarning,
        )
    return min(size, n_new)


def _can_sample(selector: SubmodularSelector, pool: Pool) -> bool:
    """Return whether no setting makes one row matter more than the many that are like it."""
    is_plain = selector.diversity is None and selector.n_reference == "auto"
    is_quick = selector.approximate is True and Similarity(selector.kernel).has_features
    return is_plain and is_quick and pool.keywords.keys() <= SAMPLED_KEYWORDS


def _fit_if_it_can(
    selector: SubmodularSelector, X: Table, keywords: Mapping[str, Any], quiet: bool = False
) -> SubmodularSelector | None:
    """Return a fitted clone; None if the limits cannot be met with these rows."""
    if "candidates" in keywords and not keywords["candidates"].any():
        return None
    with held_warnings() as caught:
        try:
            fitted = clone(selector).fit(X.data, **keywords)
        except ImpossibleQuotasError:
            return None
    if len(fitted.indices_) < selector.n_select:
        return None

    # Only a fit that is kept may warn.
    if not quiet:
        for message, category in caught:
            warn(message, category)
    return fitted


def _with_rare_labels(
    fitted: SubmodularSelector, pool: Pool, rows: Indices, weights: Floats | None
) -> SubmodularSelector:
    """Return `fitted`, or a new fit if it shows fewer labels than random rows would.

    A label that is due under half a row is best left out, by any measure of error. But there may
    be many such labels, and then the picks would look less varied than the table is.
    """
    X, keywords = pool.arguments(rows, weights, takes_weights=True)
    minimums = rare_label_minimums(Record.of(fitted).reading, X, fitted.indices_)
    if minimums is None or fitted.min_distance:
        return fitted
    labels, limits = minimums
    selector = clone(fitted).set_params(group_limits=limits)
    refitted = _fit_if_it_can(selector, X, keywords | {"group_labels": labels}, quiet=True)
    return fitted if refitted is None else refitted


def _what_was_done(selection: Selection, selector: SubmodularSelector) -> str:
    n_rows = counted(selection.table.n, "row")
    if isinstance(selection.fixed, Table):
        n_rows += f", besides the {counted(selection.fixed.n, 'row')} that you have"
    if selection.units is None:
        return f"Picked {len(selection.indices):,} of {n_rows}."
    n_units = counted(selection.units.max() + 1, "unit")
    return (
        f"Picked {len(selector.indices_):,} of {n_units}, with {len(selection.indices):,} of "
        f"{n_rows}."
    )
