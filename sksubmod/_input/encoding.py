"""The encoding behind `kernel="mixed"`: each column becomes a block whose total variance is 1."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.preprocessing import StandardScaler

from sksubmod._input.columns import Column
from sksubmod._utils.messages import warn
from sksubmod._utils.types import Floats, Indices, Matrix

_MOST_DENSE_CATEGORIES = 128  # over all columns
_LEAST_ROWS_FOR_IDS = 10
_ID_SHARE = 0.9  # of distinct values


@dataclass(frozen=True)
class ColumnCode:
    """How one column is encoded. A fitted selector stores these fields as a plain dict."""

    position: int
    form: str  # "number", "time", "vector", "rank" or "category"
    scale: float
    categories: list[Any] | None = None  # in order; a gap is the category None
    mean: Floats | None = None  # None for a category
    gap: float = 0.0  # how far a gap lies from every value


def learn(
    columns: Sequence[Column], weights: Floats | None, *, quiet: bool = False
) -> list[ColumnCode]:
    """Learn the codes. They are ordered by column name, so that the table's order plays no part."""
    codes, ids = [], []
    for position in sorted(range(len(columns)), key=lambda i: str(columns[i].name)):
        column = columns[position]
        if column.order is not None:
            codes.append(
                _learn_numbers(
                    position, "rank", _ranks(column, column.order), weights, column.order
                )
            )
        elif column.kind in ("text", "boolean") or column.categorical:
            labels = _labels(column)
            categories = list(dict.fromkeys(labels))
            n_present = sum(label is not None for label in labels)
            distinct = len(categories) - (None in categories) > _ID_SHARE * n_present
            if column.kind == "text" and distinct and n_present >= _LEAST_ROWS_FOR_IDS:
                ids.append(column.name)
            else:
                codes.append(_learn_categories(position, column, categories, weights))
        else:
            codes.append(_learn_numbers(position, column.kind, _numbers(column), weights))
    if ids and not codes:
        raise ValueError(
            f"Every column of X is text that is nearly all distinct ({reprlib.repr(ids)}), so no "
            "two rows are alike. Turn free text into vectors first, as with TfidfVectorizer."
        )
    if ids and not quiet:
        warn(
            f"kernel='mixed' leaves out the columns {reprlib.repr(ids)}, whose text is nearly all "
            "distinct, like ids or names. Drop them to say so, or turn free text into vectors."
        )
    return codes


def _learn_numbers(
    position: int, form: str, values: Floats, weights: Floats | None, order: Any = None
) -> ColumnCode:
    gaps = np.isnan(values).any(axis=1)
    weights = np.ones(len(values)) if weights is None else weights
    if not weights[~gaps].any():
        return ColumnCode(position, form, 0.0, order, np.zeros(values.shape[1]))
    origin = values[~gaps][0]  # from here, a constant column has a variance of exactly 0
    scaler = StandardScaler().fit(values[~gaps] - origin, sample_weight=weights[~gaps])
    spread, missing = float(scaler.var_.clip(0).sum()), float(weights[gaps].sum() / weights.sum())
    # A gap takes the mean, and lies one standard deviation away on an axis of its own.
    gap = spread**0.5 or 1.0
    variance = (1 - missing) * (spread + missing * gap**2)
    scale = variance**-0.5 if variance > 0 else 0.0
    return ColumnCode(position, form, scale, order, origin + scaler.mean_, gap)


def _learn_categories(
    position: int, column: Column, categories: list[Any], weights: Floats | None
) -> ColumnCode:
    shares = np.bincount(_positions(column, categories), weights)
    variance = 1 - float(np.square(shares / shares.sum()).sum())
    return ColumnCode(position, "category", variance**-0.5 if variance > 1e-12 else 0.0, categories)


def encode(columns: Sequence[Column], codes: Sequence[ColumnCode]) -> Matrix:
    """The rows as points: dense, or sparse if there are many categories."""
    n = len(columns[0].values)
    blocks, places, scales, width = [], [], [], 0
    for code in codes:
        column = columns[code.position]
        if code.mean is not None:
            blocks.append(_encode_numbers(column, code))
        elif code.categories is not None:
            places.append(width + _positions(column, code.categories))
            scales.append(code.scale)
            width += len(code.categories) + 1  # the last is for all that were not seen
    if places:
        offsets = np.arange(n + 1) * len(places)
        entries = np.tile(scales, n), np.column_stack(places).ravel(), offsets
        marks = sparse.csr_matrix(entries, (n, width))
        if width > _MOST_DENSE_CATEGORIES:
            return sparse.hstack([*map(sparse.csr_matrix, blocks), marks], format="csr")
        blocks.append(marks.toarray())
    return np.hstack(blocks)


def _encode_numbers(column: Column, code: ColumnCode) -> Floats:
    assert code.mean is not None
    if code.categories is not None:
        values = _ranks(column, code.categories)
    elif not code.scale or (column.kind == "number" and np.isnan(column.values).all()):
        values = np.full((len(column.values), len(code.mean)), np.nan)
    elif column.kind.replace("boolean", "number") != code.form:
        raise ValueError(
            f"Column {column.name!r} holds {column.kind} values, but in fit it held {code.form} "
            "values. Convert it to the type that it had then."
        )
    elif (values := _numbers(column)).shape[1] != len(code.mean):
        raise ValueError(
            f"Column {column.name!r} holds vectors of {values.shape[1]} numbers, but in fit they "
            f"had {len(code.mean)}. Embed new rows in the same way."
        )
    gaps = np.isnan(values).any(axis=1, keepdims=True)
    return code.scale * np.hstack([np.where(gaps, 0, values - code.mean), code.gap * gaps])


def _numbers(column: Column) -> Floats:
    if np.isinf(column.values).any():
        raise ValueError(
            f"Column {column.name!r} of X contains infinity. Replace that with a number, or with "
            "NaN for a gap."
        )
    return column.values.reshape(len(column.values), -1).astype(np.float64, copy=False)


def _ranks(column: Column, order: list[Any]) -> Floats:
    ranks = _positions(column, order).astype(np.float64)
    ranks[ranks == len(order)] = np.nan
    return ranks[:, None]


def _labels(column: Column) -> list[Any]:
    """The cells as hashable values, with None for a gap."""
    if column.kind != "text":
        return np.where(np.isnan(column.values), np.array(None), column.values).tolist()
    cells = column.values.tolist()
    if set(map(type, cells)) & {list, set, np.ndarray}:  # tags, which match if all of them do
        return [frozenset(c) if isinstance(c, list | set | np.ndarray) else c for c in cells]
    if any(isinstance(cell, dict) for cell in cells):
        raise TypeError(
            f"Column {column.name!r} of X holds a dict, and each cell of that argument must be a "
            "string or a number. Give each key a column of its own."
        )
    return cells


def _positions(column: Column, categories: list[Any]) -> Indices:
    numbers, unseen = {category: i for i, category in enumerate(categories)}, len(categories)
    return np.array([numbers.get(label, unseen) for label in _labels(column)], dtype=np.intp)
