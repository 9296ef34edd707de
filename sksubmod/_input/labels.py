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
from sksubmod._input.containers import (
    as_array,
    column_names,
    is_frame,
    refuse_lazy,
    series_of,
)
from sksubmod._input.text.labels import twin_finder
from sksubmod._utils.messages import quoted
from sksubmod._utils.types import Indices, Matrix


class Grouping(NamedTuple):
    """One family of groups: their labels, and an n × groups boolean CSR matrix."""

    labels: list[Hashable]
    membership: Matrix

    @property
    def overlaps(self) -> bool:
        """Whether some row is in several of these groups."""
        return bool(np.diff(self.membership.indptr).max(initial=0) > 1)

    def with_unlabelled(self) -> "Grouping":
        """Return these groups, and one with the label None if any rows are in none of them."""
        unlabelled = np.diff(self.membership.indptr) == 0
        if not unlabelled.any():
            return self
        new_group = sparse.csr_matrix(unlabelled[:, None])
        membership = sparse.hstack([self.membership, new_group], format="csr")
        return Grouping([*self.labels, None], membership)

    def with_empty(self, labels: list[Hashable]) -> "Grouping":
        """Return these groups, and one without rows for each of `labels`."""
        labels = [*self.labels, *labels]
        old = self.membership
        shape = (old.shape[0], len(labels))
        return Grouping(labels, sparse.csr_matrix((old.data, old.indices, old.indptr), shape))

    def take(self, rows: Indices) -> "Grouping":
        """Return the groups of some rows, with only the labels that those have."""
        membership = self.membership[rows]
        used = np.unique(membership.indices)
        return Grouping([self.labels[group] for group in used.tolist()], membership[:, used])


class Labels(NamedTuple):
    """All families of groups, by column name; a lone family of no column has the name None."""

    columns: dict[Hashable, Grouping]
    by_column: bool = False  # they came as a table with a column of labels for each family
    indicator: bool = False  # they came as a table of 0 and 1 with a column for each group

    @property
    def n(self) -> int:
        """The number of rows."""
        first = next(iter(self.columns.values()))
        return int(first.membership.shape[0])

    def strata(self) -> Indices | None:
        """Return the number of each row's combination of labels, or None if groups overlap.

        A missing label counts as one more label.
        """
        strata = np.zeros(self.n, np.intp)
        for grouping in self.columns.values():
            if grouping.overlaps:
                return None
            n_codes = len(grouping.labels) + 1
            codes = grouping.membership @ np.arange(1, n_codes)  # 0 for no label
            # Numbering the combinations anew after each column keeps the product small.
            _, strata = np.unique(strata * n_codes + codes, return_inverse=True)
        return strata

    def take(self, rows: Indices) -> "Labels":
        """Return the labels of some rows."""
        columns = {key: grouping.take(rows) for key, grouping in self.columns.items()}
        return self._replace(columns=columns)


def read_labels(labels: Any, name: str) -> Labels:
    """Return the groups of the argument `name`, whose rows are matched to X by position.

    It can hold one label or a collection of tags for each row, a column of those for each family,
    or a column of 0 and 1 for each group, which may be sparse.
    """
    refuse_lazy(name, labels)
    if isinstance(labels, Labels):
        return labels
    if sparse.issparse(labels):
        return _read_sparse_indicator(labels, range(labels.shape[-1]), name)
    if is_frame(labels):
        return _read_frame(labels, name)

    has_rows = isinstance(labels, Sized) and not isinstance(
        labels, str | bytes | Mapping | AbstractSet
    )
    if not has_rows:
        if not hasattr(labels, "__array__"):
            raise ValueError(
                f"{name} must have one entry per row (a list, array, Series or DataFrame), got "
                f"{type(labels).__name__}. For a column, pass df['site'], not its name; for "
                "several, pass df[['site', 'genre']]. For columns of X, set group_by."
            )
        labels = np.asarray(labels)

    if getattr(labels, "ndim", 1) == 1:
        return _read_sequence(labels, name)
    return _read_array(labels, name)


def label_columns(columns: dict[Any, Any], name: str) -> Labels:
    """Return the groups of columns that are known to hold labels, even if those are 0 and 1."""
    groupings = {key: _read_cells(_cells(column), name) for key, column in columns.items()}
    return Labels(groupings, by_column=True)


def _read_sequence(labels: Any, name: str) -> Labels:
    # Whole numbers need no loop in Python.
    if type(labels) is np.ndarray and labels.dtype.kind in "biu":
        distinct, groups = np.unique(labels, return_inverse=True)
        n = len(labels)
        return Labels({None: _grouping(distinct.tolist(), np.arange(n), groups, n)})

    # The cells may be the rows of a table of 0 and 1, dense or sparse.
    cells = _cells(labels)
    if _are_indicator_rows(cells):
        return _read_array(np.array(cells), name)
    if _are_sparse_rows(cells):
        matrix = sparse.vstack([sparse.csr_matrix(cell.reshape(1, -1)) for cell in cells])
        return _read_sparse_indicator(matrix, range(matrix.shape[1]), name)
    return Labels({None: _read_cells(cells, name)})


def _are_indicator_rows(cells: list[Any]) -> bool:
    """Return whether the cells are equally long rows of 0 and 1, which say little as tags."""
    if not cells or not _is_row(cells[0]) or len(cells[0]) < 2:
        return False
    width = len(cells[0])
    return all(_is_row(row) and len(row) == width and all(map(is_flag, row)) for row in cells)


def _is_row(cell: Any) -> bool:
    return isinstance(cell, list) or (isinstance(cell, np.ndarray) and cell.ndim > 0)


def _are_sparse_rows(cells: list[Any]) -> bool:
    if not cells or not sparse.issparse(cells[0]):
        return False
    shape = cells[0].shape
    is_row = len(shape) == 1 or shape[0] == 1
    return is_row and all(sparse.issparse(cell) and cell.shape == shape for cell in cells)


def _read_array(labels: Any, name: str) -> Labels:
    table = labels if np.ma.isMaskedArray(labels) else np.asarray(labels)
    if table.ndim != 2:
        raise ValueError(f"{name} must have 1 or 2 dimensions, got shape {table.shape}.")
    return _read_columns(dict(enumerate(table.T)), len(table), name)


def _read_frame(frame: Any, name: str) -> Labels:
    names = column_names(frame)
    if len(set(names)) < len(names):
        raise ValueError(f"{name} has two columns of one name. Give each column its own.")

    dtypes = list(getattr(frame, "dtypes", []))
    if dtypes and all(str(dtype).startswith("Sparse") for dtype in dtypes):
        with suppress(ValueError):  # not an indicator: read it column by column
            return _read_sparse_indicator(frame.sparse.to_coo(), names, name)
    return _read_columns(dict(zip(names, series_of(frame), strict=True)), len(frame), name)


def _read_columns(columns: dict[Any, Any], n: int, name: str) -> Labels:
    """Return one group per column if they all hold only 0 and 1, and else one family per column."""
    if not columns:
        return Labels({None: _grouping([], [], [], n)}, indicator=True)

    # A lone column of 0 and 1 is a column vector of two labels, unless it is boolean.
    if len(columns) == 1 and not _is_boolean(*columns.values()):
        return label_columns(columns, name)

    members = []
    for column in columns.values():
        rows = _rows_with_one(column)
        if rows is None:
            return label_columns(columns, name)
        members.append(rows)
    groups = np.repeat(np.arange(len(members)), [len(rows) for rows in members])
    grouping = _grouping(list(columns), np.concatenate(members), groups, n)
    return Labels({None: grouping}, indicator=True)


def _is_boolean(column: Any) -> bool:
    dtype = column.dtype if hasattr(column, "dtype") else column.type  # the latter is Arrow's
    return str(dtype).lower().startswith("bool")


def _rows_with_one(column: Any) -> Indices | None:
    """Return the rows that hold 1, or None if the column has anything but 0, 1 and gaps."""
    values = column.filled(0) if np.ma.isMaskedArray(column) else as_array(column)
    if values.ndim != 1:  # each cell is an array, of one length
        return None
    if values.dtype.kind in "biuf":
        is_one = values == 1
        if (is_one | (values == 0) | np.isnan(values)).all():
            return np.flatnonzero(is_one)
    elif values.dtype == object and all(map(_is_flag_or_gap, values)):
        return np.flatnonzero([is_flag(cell) and cell == 1 for cell in values])
    return None


def _is_flag_or_gap(cell: Any) -> bool:
    holds_several_values = getattr(cell, "shape", ()) != ()
    return not holds_several_values and (is_flag(cell) or is_missing(cell))


def _read_sparse_indicator(matrix: Any, labels: Sequence[Hashable], name: str) -> Labels:
    entries = sparse.coo_matrix(matrix)
    if not np.isin(entries.data, (0, 1)).all():
        raise ValueError(
            f"A sparse {name} must hold only 0 and 1, one column per group. Pass {name} != 0."
        )
    is_one = entries.data != 0
    grouping = _grouping(list(labels), entries.row[is_one], entries.col[is_one], entries.shape[0])
    return Labels({None: grouping}, indicator=True)


def _cells(column: Any) -> list[Any]:
    """Return Python values, without NumPy's coercion of mixed types to text or dates to numbers."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "Mm":
        return list(column)
    for method in ("tolist", "to_list", "to_pylist"):
        if hasattr(column, method):
            return getattr(column, method)()
    return list(column)


def _read_cells(cells: list[Any], name: str) -> Grouping:
    """Return the groups of one column, in which each cell is a label or a collection of tags."""
    # List every tag beside its row. A tuple is one label, unless other cells are collections.
    rows = np.arange(len(cells))
    tags = cells
    cell_types = set(map(type, cells))
    if any(map(_is_collection, cell_types)):
        tags_by_row = [_tags(cell) for cell in cells]
        rows = np.repeat(rows, [len(own) for own in tags_by_row])
        tags = list(chain.from_iterable(tags_by_row))

    labels = _sorted_labels(tags, name)
    group_of = {label: group for group, label in enumerate(labels)}
    groups = np.array([group_of.get(tag, -1) for tag in tags], dtype=np.intp)
    is_labelled = groups >= 0

    # The labels become keys of `group_counts_`, where Python's own types print best.
    plain = [label.item() if isinstance(label, np.number | np.str_) else label for label in labels]
    return _grouping(plain, rows[is_labelled], groups[is_labelled], len(cells))


def _is_collection(cell_type: type) -> bool:
    # A polars column of lists gives its cells as Series.
    return issubclass(cell_type, list | AbstractSet | np.ndarray) or cell_type.__name__ == "Series"


def _tags(cell: Any) -> list[Any]:
    """Return the tags in one cell of a column that has collections."""
    if isinstance(cell, np.ndarray) and cell.ndim == 0:  # such as `np.ma.masked`
        return [cell.tolist()]
    if isinstance(cell, tuple) or _is_collection(type(cell)):
        return _cells(cell)
    return [cell]


def _sorted_labels(tags: list[Any], name: str) -> list[Any]:
    """Return the distinct tags that are not missing, sorted."""
    try:
        labels = [label for label in dict.fromkeys(tags) if not is_missing(label)]
    except TypeError as error:
        raise ValueError(
            f"{name} holds a label that is not hashable ({error}). Use numbers, strings or "
            "tuples, or one list or set of them per row."
        ) from error
    try:
        return sorted(labels)
    except TypeError:  # labels of several types
        return sorted(labels, key=lambda label: (type(label).__name__, str(label)))


def _grouping(labels: list[Hashable], rows: Any, groups: Any, n: int) -> Grouping:
    """Return the groups of n rows, in which `rows[i]` has the label number `groups[i]`."""
    # Booleans, so that a tag repeated within a row counts once.
    flags = np.ones(len(rows), dtype=bool)
    return Grouping(labels, sparse.csr_matrix((flags, (rows, groups)), (n, len(labels))))


def join_labels(parts: Sequence[Labels], name: str) -> Labels:
    """Return the labels of several batches, one after the other."""
    first = parts[0]
    for part in parts[1:]:
        same_form = part.by_column == first.by_column and part.indicator == first.indicator
        if not same_form or part.columns.keys() != first.columns.keys():
            raise ValueError(
                f"{name} has another form in this batch than before. Keep its columns the same. A "
                "table with only 0 and 1 is read as one group per column, so pass labels as text."
            )

    columns = {}
    for key in first.columns:
        groupings = [part.columns[key] for part in parts]
        _refuse_retyped(groupings, name if key is None else f"Column {quoted(key)} of {name}")

        # Give each batch groups of its own, and then merge those that have the same label.
        separate = sparse.block_diag([each.membership.copy() for each in groupings], "csr")
        merged = _read_cells([label for each in groupings for label in each.labels], name)
        membership = (separate @ merged.membership).sorted_indices()
        columns[key] = Grouping(merged.labels, membership)
    return first._replace(columns=columns)


def _refuse_retyped(groupings: list[Grouping], name: str) -> None:
    """Refuse a label that is a number in a batch with no text, and text in another."""
    numbers: list[Hashable] = []
    texts: list[str] = []
    for grouping in groupings:
        own_texts = [label for label in grouping.labels if isinstance(label, str)]
        if own_texts:
            texts += own_texts
        else:
            numbers += grouping.labels
    if not numbers or not texts:
        return

    find_twin = twin_finder(numbers)
    for text in texts:
        twin = find_twin(text)
        if twin is not None:
            raise ValueError(
                f"{name} has the label {quoted(numbers[twin])} in some batches and {quoted(text)} "
                "in others, which would be two groups. Read it as text in every batch, as with "
                "read_csv(dtype=str)."
            )
