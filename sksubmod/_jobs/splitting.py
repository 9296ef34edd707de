"""`split`: put every row into one of some parts, each of which is like the whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from sksubmod._balance.parts import balanced_parts
from sksubmod._input.arguments import check_count, check_numbers
from sksubmod._input.table import Table
from sksubmod._jobs.drawing import read_seed
from sksubmod._jobs.plan import Wishes, plan_for, positions_of
from sksubmod._jobs.results import JobResult, rows_of, running, unit_position, units_of
from sksubmod._report.drawing import counted
from sksubmod._report.split import Split, SplitReport
from sksubmod._utils.linalg import apportioned, positions_by_label
from sksubmod._utils.messages import quoted, warn
from sksubmod._utils.types import Floats, Indices


@dataclass(frozen=True, repr=False, eq=False)
class SplitResult(JobResult):
    """See :func:`sksubmod.split`."""

    labels: Indices
    parts: list[Any]
    _split: Split
    _columns: list[str]

    def report(self) -> SplitReport:
        return self._split.report()

    def _summary(self) -> list[str]:
        sizes = np.bincount(self.labels)
        in_words = f"{sizes.min():,}"
        if sizes.min() < sizes.max():
            in_words += f" to {sizes.max():,}"
        done = f"Split {counted(len(self.labels), 'row')} into {counted(len(sizes), 'part')}"
        return [f"{done} of {in_words}.", *self._columns, self._split.headline()]


def split(
    data: Any,
    parts: int | Sequence[float],
    *,
    quotas: Any = None,
    unit: Any = None,
    columns: Any = None,
    ignore: Any = None,
    column_kinds: Mapping[Any, Any] | None = None,
    column_weights: Mapping[Any, float] | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> SplitResult:
    """Put every row into one of some parts, so that each part is like the whole.

    It is for teams, batches and the arms of a trial. It is not for cross-validation: near rows go
    to different parts on purpose, so a model's measured error comes out too low.

    Parameters
    ----------
    data : table, array, sparse matrix or list of texts
        Anything that :class:`SubmodularSelector` takes.
    parts : int or list
        The number of equal parts; or each part's number of rows; or each part's share, as in
        ``[0.8, 0.2]``.
    quotas : column or list of columns, default=None
        Each part gets its share of every label of these, as nearly as whole rows or units allow.
    unit : column, default=None
        Rows with the same label here, such as a household's, stay in one part.
    columns, ignore, column_kinds, column_weights, verbose
        As in :func:`pick`.
    random_state : int, default=None
        Varies the parts, and gives out their labels by lot. With ``None`` each call differs.

    Returns
    -------
    result
        `labels` is each row's part, from 0 up. `parts` is a list of the parts' rows, each in the
        container that came in. ``report()`` sets the parts beside random splits.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sksubmod import split
    >>> wine = load_wine(as_frame=True).frame
    >>> [len(part) for part in split(wine, [0.8, 0.2], quotas="target", random_state=0).parts]
    [142, 36]
    """
    with running(verbose):
        table = Table(data)
        sizes = _read_sizes(parts, table.n)
        rng = np.random.default_rng(read_seed(random_state))
        quota_columns = _read_quotas(table, quotas)
        labels_of_quotas = [table.label_numbers(position) for position in quota_columns]

        units = None
        aside = {}
        if unit is not None:
            position = unit_position(table, unit)
            aside[position] = "the unit"
            names, units = units_of(table, position)
            if len(names) < len(sizes):
                raise ValueError(
                    f"unit={quoted(unit)} makes {counted(len(names), 'unit')}, too few for "
                    f"{len(sizes):,} parts. Lower parts, or name another column."
                )

        plan = plan_for(table, Wishes(columns, ignore, column_kinds, column_weights), aside=aside)
        encoded = plan.encode(table.select(plan.passed))
        labels = balanced_parts(encoded.points, sizes, rng, quotas=labels_of_quotas, units=units)
        _warn_if_uneven(np.bincount(labels), sizes)

    # A quota's column need not be among those compared, so the report gets it from the data.
    shown_quotas = {table.name(at): table.select([at]).series()[0] for at in quota_columns}
    return SplitResult(
        labels,
        [rows_of(data, table, rows) for rows in positions_by_label(labels, len(sizes))],
        Split(encoded.table, encoded.reading, labels, shown_quotas, units),
        plan.describe(encoded.reading, encoded.table),
    )


def _read_sizes(parts: Any, n_rows: int) -> Indices:
    """Return the number of rows in each part."""
    if np.ndim(parts) == 0:
        n_parts = check_count("parts", parts, 1)
        if n_parts > n_rows:
            raise ValueError(f"parts is {n_parts:,}, but there are only {n_rows:,} rows. Lower it.")
        given: Floats = np.ones(n_parts)
    else:
        given = check_numbers("parts", parts)
        are_sizes = all(isinstance(each, Integral) for each in parts) and given.sum() == n_rows
        are_shares = abs(given.sum() - 1) <= 0.011  # as three times 0.33 does
        if not (are_sizes or are_shares):
            raise ValueError(
                f"parts adds up to {given.sum():g}. Give numbers of rows that add up to the "
                f"{n_rows:,} that there are, or shares that add up to 1."
            )

    sizes = apportioned(n_rows, given)
    if sizes.min() < 1:
        raise ValueError(
            f"parts leaves part {sizes.argmin()} with none of the {n_rows:,} rows. Raise its share."
        )
    return sizes


def _read_quotas(table: Table, quotas: Any) -> list[int]:
    """Return the positions of the columns that `quotas` names."""
    if isinstance(quotas, Mapping):
        if any(rule != "stratified" for rule in quotas.values()):
            raise ValueError(
                "quotas can only name columns here, since every row goes into a part. Each part "
                "then gets its share of each label."
            )
        quotas = list(quotas)
    return [] if quotas is None else positions_of(table, quotas, "quotas")


def _warn_if_uneven(sizes: Indices, wanted: Indices) -> None:
    misses = abs(sizes - wanted)
    worst = int((misses / wanted).argmax())
    if misses[worst] > max(1, 0.1 * wanted[worst]):
        warn(
            f"Part {worst} has {sizes[worst]:,} rows in place of {wanted[worst]:,}, since no "
            "nearer size was found with whole units. Lower parts, or use smaller units."
        )
