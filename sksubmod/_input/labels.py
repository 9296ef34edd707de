"""Read group labels, in the forms that people have, as sparse membership matrices."""

from collections.abc import Hashable, Mapping, Sequence, Sized
from collections.abc import Set as AbstractSet
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._input.arguments import is_flag
from sksubmod._input.columns import is_missing
from sksubmod._input.containers import column_names, is_frame, refuse_lazy, series_of
from sksubmod._input.text.labels import twin_finder
from sksubmod._utils.types import Indices, Matrix

_COLLECTIONS = (list, AbstractSet, np.ndarray)


class Grouping(NamedTuple):
    """One family of groups: their labels, and an n × groups boolean CSR matrix."""

    labels: list[Hashable]
    membership: Matrix

    @property
    def overlaps(self) -> bool:
        """Whether some row is in several of these groups."""
        return bool(np.diff(self.membership.indptr).max(initial=0) > 1)

    def with_unlabelled(self) -> "Grouping":
        """The same, and a group None for any rows that have no label."""
        if not (lone := np.diff(self.membership.indptr) == 0).any():
            return self
        members = sparse.hstack([self.membership, sparse.csr_matrix(lone[:, None])], format="csr")
        return Grouping([*self.labels, None], members)

    def with_empty(self, labels: list[Hashable]) -> "Grouping":
        """The same, and some groups that have no row."""
        own, names = self.membership, [*self.labels, *labels]
        shape = own.shape[0], len(names)
        return Grouping(names, sparse.csr_matrix((own.data, own.indices, own.indptr), shape))


class Labels(NamedTuple):
    """All families of groups, by column name; a lone family of no column has the name None."""

    columns: dict[Hashable, Grouping]
    by_column: bool = False
    indicator: bool = False

    @property
    def n(self) -> int:
        """The number of rows."""
        return int(next(iter(self.columns.values())).membership.shape[0])

    def strata(self) -> Indices | None:
        """A number for each combination of labels, missing ones too; None if they overlap."""
        cells = np.zeros(self.n, np.intp)
        for labels, members in self.columns.values():
            if np.diff(members.indptr).max(initial=0) > 1:
                return None
            own = members @ np.arange(1, len(labels) + 1)
            cells = np.unique(cells * (len(labels) + 1) + own, return_inverse=True)[1]
        return cells

    def take(self, rows: Indices) -> "Labels":
        """Some rows, with only the labels that they have."""
        columns = {}
        for key, (labels, members) in self.columns.items():
            used = np.unique((members := members[rows]).indices)
            columns[key] = Grouping([labels[group] for group in used.tolist()], members[:, used])
        return self._replace(columns=columns)


def join_labels(parts: Sequence[Labels], name: str) -> Labels:
    """The rows of all parts."""
    first = parts[0]
    if any(part.columns.keys() != first.columns.keys() or part[1:] != first[1:] for part in parts):
        raise ValueError(
            f"{name} has another form in this batch than before. Keep its columns the same. A "
            "table with only 0 and 1 is read as one group per column, so pass labels as text."
        )
    columns = {}
    for key in first.columns:
        groupings = [part.columns[key] for part in parts]
        known = _read_cells([label for each in groupings for label in each.labels], name)
        if (pair := _retyped(groupings)) is not None:
            where = name if key is None else f"Column {key!r} of {name}"
            raise ValueError(
                f"{where} has the label {pair[0]!r} in some batches and {pair[1]!r} in others, "
                "which would be two groups. Read it as text in every batch, as with "
                "read_csv(dtype=str)."
            )
        members = sparse.block_diag([each.membership.copy() for each in groupings], "csr")
        columns[key] = Grouping(known.labels, (members @ known.membership).sorted_indices())
    return first._replace(columns=columns)


def _retyped(groupings: list[Grouping]) -> tuple[Any, Any] | None:
    """A label that is a number in a part with no text, and text in another."""
    has_text = [any(isinstance(label, str) for label in each.labels) for each in groupings]
    pairs = list(zip(groupings, has_text, strict=True))
    numbers = [label for each, text in pairs if not text for label in each.labels]
    find = twin_finder(numbers) if any(has_text) else None
    texts = (
        label for each, text in pairs if text for label in each.labels if isinstance(label, str)
    )
    twins = ((find(label), label) for label in texts) if find and numbers else ()
    return next(((numbers[twin], label) for twin, label in twins if twin is not None), None)


def label_columns(columns: dict[Any, Any], name: str) -> Labels:
    """Columns that are known to hold labels."""
    return Labels({key: _read_cells(_cells(each), name) for key, each in columns.items()}, True)


def read_labels(labels: Any, name: str) -> Labels:
    """Tell which form `labels` has, and read it. Rows are matched by position."""
    refuse_lazy(name, labels)
    if isinstance(labels, Labels):
        return labels
    if sparse.issparse(labels):
        return _sparse_indicator(labels, range(labels.shape[-1]), name)
    if is_frame(labels):
        return _read_frame(labels, name)
    if isinstance(labels, str | bytes | Mapping | AbstractSet) or not isinstance(labels, Sized):
        if not hasattr(labels, "__array__"):
            raise ValueError(
                f"{name} must have one entry per row (a list, array, Series or DataFrame), got "
                f"{type(labels).__name__}. For a column, pass df['site'], not its name; for "
                "several, pass df[['site', 'genre']]. For columns of X, set group_by."
            )
        labels = np.asarray(labels)

    if getattr(labels, "ndim", 1) == 1:
        if type(labels) is np.ndarray and labels.dtype.kind in "biu":
            distinct, groups = np.unique(labels, return_inverse=True)
            return Labels(
                {None: _grouping(distinct.tolist(), np.arange(len(groups)), groups, len(groups))}
            )
        cells = _cells(labels)
        if not _is_indicator_rows(cells):
            return Labels({None: _read_cells(cells, name)})
        labels = np.array(cells)
    table = labels if np.ma.isMaskedArray(labels) else np.asarray(labels)
    if table.ndim != 2:
        raise ValueError(f"{name} must have 1 or 2 dimensions, got shape {table.shape}.")
    return _read_columns(dict(enumerate(table.T)), len(table), name)


def _read_frame(frame: Any, name: str) -> Labels:
    names = column_names(frame)
    if len(set(names)) < len(names):
        raise ValueError(f"{name} has two columns of one name. Give each column its own.")
    if names and all(str(dtype).startswith("Sparse") for dtype in getattr(frame, "dtypes", [None])):
        with suppress(ValueError):  # not an indicator: read it column by column
            return _sparse_indicator(frame.sparse.to_coo(), names, name)
    return _read_columns(dict(zip(names, series_of(frame), strict=True)), len(frame), name)


def _read_columns(columns: dict[Any, Any], n: int, name: str) -> Labels:
    if not columns:
        return Labels({None: _grouping([], [], [], n)}, indicator=True)
    # One column of 0 and 1 is a column vector of two labels, unless it is boolean.
    first = next(iter(columns.values()))
    if len(columns) > 1 or str(
        first.dtype if hasattr(first, "dtype") else first.type
    ).lower().startswith("bool"):
        members = []
        for column in columns.values():
            if (rows := _ones(column)) is None:
                break
            members.append(rows)
        else:
            groups = np.repeat(np.arange(len(members)), [len(rows) for rows in members])
            grouping = _grouping(list(columns), np.concatenate(members), groups, n)
            return Labels({None: grouping}, indicator=True)
    return label_columns(columns, name)


def _ones(column: Any) -> Indices | None:
    """The rows that hold 1, if the column holds nothing but 0, 1 and missing values."""
    values = np.asarray(column.filled(0) if np.ma.isMaskedArray(column) else column)
    if values.dtype.kind in "biuf":
        ones = values == 1
        return np.flatnonzero(ones) if (ones | (values == 0) | (values != values)).all() else None
    if values.dtype == object and all(is_flag(cell) or is_missing(cell) for cell in values):
        return np.flatnonzero([is_flag(cell) and cell == 1 for cell in values])
    return None


def _sparse_indicator(matrix: Any, labels: Sequence[Hashable], name: str) -> Labels:
    entries = sparse.coo_matrix(matrix)
    if not np.isin(entries.data, (0, 1)).all():
        raise ValueError(
            f"A sparse {name} must hold only 0 and 1, one column per group. Pass {name} != 0."
        )
    rows, groups = entries.row[entries.data != 0], entries.col[entries.data != 0]
    return Labels({None: _grouping(list(labels), rows, groups, entries.shape[0])}, indicator=True)


def _is_indicator_rows(cells: list[Any]) -> bool:
    """Whether this is an indicator matrix as nested lists. As tags, 0 and 1 would say nothing."""
    if not cells or not isinstance(cells[0], list | np.ndarray) or len(cells[0]) < 2:
        return False
    return all(
        isinstance(row, list | np.ndarray) and len(row) == len(cells[0]) and all(map(is_flag, row))
        for row in cells
    )


def _cells(column: Any) -> list[Any]:
    """Python values, without NumPy's coercion of mixed types to text or of dates to integers."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "Mm":
        return list(column)
    for method in ("tolist", "to_list", "to_pylist"):
        if hasattr(column, method):
            return getattr(column, method)()
    return list(column)


def _read_cells(cells: list[Any], name: str) -> Grouping:
    """Each cell is one label or a collection of labels."""
    rows = np.arange(len(cells))
    tags = cells
    if any(issubclass(kind, _COLLECTIONS) for kind in set(map(type, cells))):
        lists = [_cells(c) if isinstance(c, (*_COLLECTIONS, tuple)) else [c] for c in cells]
        rows = np.repeat(rows, [len(row) for row in lists])
        tags = list(chain.from_iterable(lists))
    try:
        labels = [label for label in dict.fromkeys(tags) if not is_missing(label)]
    except TypeError as error:
        raise ValueError(
            f"{name} holds a label that is not hashable ({error}). Use numbers, strings or "
            "tuples, or one list or set of them per row."
        ) from error
    try:
        labels = sorted(labels)
    except TypeError:
        labels.sort(key=lambda label: (type(label).__name__, str(label)))
    numbers = {label: number for number, label in enumerate(labels)}
    groups = np.array([numbers.get(tag, -1) for tag in tags], dtype=np.intp)
    plain = [label.item() if isinstance(label, np.number | np.str_) else label for label in labels]
    return _grouping(plain, rows[groups >= 0], groups[groups >= 0], len(cells))


def _grouping(labels: list[Hashable], rows: Any, groups: Any, n: int) -> Grouping:
    # Booleans, so that a tag repeated within a row counts once.
    flags = np.ones(len(rows), dtype=bool)
    return Grouping(labels, sparse.csr_matrix((flags, (rows, groups)), (n, len(labels))))
