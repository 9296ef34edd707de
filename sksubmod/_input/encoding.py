"""The encoding behind `kernel="mixed"`: each column becomes a block whose total variance is 1."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.preprocessing import StandardScaler

from sksubmod._input.columns import Column, is_number_type
from sksubmod._input.text.labels import folded, look_alikes, twin_finder
from sksubmod._input.text.spelling import (
    Spelling,
    learn_spelling,
    note_read_as_decimals,
    read_spelled,
)
from sksubmod._input.text.times import USUAL_PIVOT
from sksubmod._utils.messages import Notes
from sksubmod._utils.types import Floats, Indices, Matrix

_MAX_DENSE_CATEGORIES = 128  # over all columns; or as many as there are other numbers
_MIN_ROWS_FOR_IDS = 10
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
    spelling: Spelling | None = None  # if the numbers or times came as text
    folds: bool = False  # the categories are without outer spaces and letter case
    retypes: bool = False  # a label matches the same number in another type, as "01" does 1


class Coded(NamedTuple):
    """A column's code, and its rows by that code: a table of numbers, or their categories."""

    code: ColumnCode
    values: np.ndarray


def learn_column(
    position: int,
    column: Column,
    weights: Floats | None,
    notes: Notes,
    known: ColumnCode | None = None,
    literal: bool = False,
) -> Coded | None:
    """Learn a code; None for ids. `known` is an earlier batch's. With `literal`, text is labels."""
    if column.order is not None:
        code = ColumnCode(position, "rank", 0.0, column.order, np.zeros(1), retypes=not literal)
        return _learn_numbers(code, _ranks(column, code), weights)
    if column.kind not in ("text", "boolean") and column.categories is None:
        return _learn_numbers(ColumnCode(position, column.kind, 0.0), _numbers(column), weights)
    plain = column.kind == "text" and column.categories is None and not literal
    if plain and (read := learn_spelling(column, _spelling(known) if known else None, notes)):
        code = ColumnCode(position, read[0]["kind"], 0.0, spelling=read[0])
        return _learn_numbers(code, read[1][:, None], weights)

    labels, codes = column.distinct
    n_present = len(codes) - (
        np.count_nonzero(codes == labels.index(None)) if None in labels else 0
    )
    distinct = len(labels) - (None in labels) > _ID_SHARE * n_present
    if column.kind == "text" and distinct and n_present >= _MIN_ROWS_FOR_IDS:
        return None
    if plain:
        labels = _merged(column.name, list(map(folded, labels)), notes)
    code = ColumnCode(position, "category", 0.0, labels, folds=plain, retypes=not literal)
    shares = np.bincount(places := _places(column, code), weights)
    variance = 1 - float(np.square(shares / shares.sum()).sum())
    return Coded(replace(code, scale=variance**-0.5 if variance > 1e-12 else 0.0), places)


def _merged(name: Any, labels: list[Any], notes: Notes) -> list[Any]:
    """The distinct labels, less the numbers that are also there as text."""
    texts = [label for label in dict.fromkeys(labels) if isinstance(label, str)]
    if pair := look_alikes(texts):
        notes["alike", name] = (
            f"Column {name!r} has the labels {pair[0]!r} and {pair[1]!r}, which are kept apart. If "
            "they are one, spell them alike. If not, say so with astype('category')."
        )
    if set(map(type, labels)) <= {str, type(None)}:
        return list(dict.fromkeys(labels))
    find = twin_finder(texts)
    return [each for each in dict.fromkeys(labels) if isinstance(each, str) or find(each) is None]


def _spelling(code: ColumnCode) -> Spelling | None:
    """How to read text in a column of numbers or times, which may have had none so far."""
    usual: dict[str, Any] = {
        "number": {"comma": False, "unit": ""},
        "time": {"order": 0, "pivot": USUAL_PIVOT},
    }
    fitted = code.form in usual and (code.spelling or code.scale)
    return (code.spelling or {"kind": code.form, **usual[code.form]}) if fitted else None


def _learn_numbers(code: ColumnCode, values: Floats, weights: Floats | None) -> Coded:
    gaps = np.isnan(values).any(axis=1)
    weights = np.ones(len(values)) if weights is None else weights
    if not weights[~gaps].any():
        return Coded(replace(code, mean=np.zeros(values.shape[1])), values)
    origin = values[~gaps][0]  # from here, a constant column has a variance of exactly 0
    scaler = StandardScaler().fit(values[~gaps] - origin, sample_weight=weights[~gaps])
    spread, missing = float(scaler.var_.clip(0).sum()), float(weights[gaps].sum() / weights.sum())
    # A gap takes the mean, and lies one standard deviation away on an axis of its own.
    gap = spread**0.5 or 1.0
    variance = (1 - missing) * (spread + missing * gap**2)
    scale = variance**-0.5 if variance > 0 else 0.0
    return Coded(replace(code, scale=scale, mean=origin + scaler.mean_, gap=gap), values)


def read_coded(column: Column, code: ColumnCode, notes: Notes) -> Coded:
    """Read any rows of a column as it was read in `fit`."""
    if code.mean is None:
        return Coded(code, _places(column, code))
    if code.categories is not None:
        return Coded(code, _ranks(column, code))
    if not code.scale or column.gaps.all():
        return Coded(code, np.full((len(column.values), len(code.mean)), np.nan))
    if column.kind == "text" and code.spelling:
        return Coded(code, read_spelled(column, code.spelling, notes)[:, None])
    if column.kind == "number" and not column.integers:
        note_read_as_decimals(column.name, code.spelling, column.values, notes)
    if column.kind == "text" and (read := learn_spelling(column, None, notes)):
        column = Column(column.name, read[0]["kind"], read[1])
    if column.kind.replace("boolean", "number") != code.form:
        raise ValueError(
            f"Column {column.name!r} holds {column.kind} values, but in fit it held {code.form} "
            "values. Convert it to the type that it had then."
        )
    if (values := _numbers(column)).shape[1] != len(code.mean):
        raise ValueError(
            f"Column {column.name!r} holds vectors of {values.shape[1]} numbers, but in fit they "
            f"had {len(code.mean)}. Embed new rows in the same way."
        )
    return Coded(code, values)


def encode(columns: Sequence[Coded]) -> Matrix:
    """The rows as points: dense, or sparse if there are many categories."""
    n = len(columns[0].values)
    blocks, places, scales, width = [], [], [], 0
    for code, values in columns:
        if code.mean is not None:
            gaps = np.isnan(values).any(axis=1, keepdims=True)
            centred = np.where(gaps, 0, values - code.mean)
            blocks.append(code.scale * np.hstack([centred, code.gap * gaps]))
        elif code.categories is not None:
            places.append(width + values)
            scales.append(code.scale)
            width += len(code.categories) + 1  # the last is for all that were not seen
    if places:
        offsets = np.arange(n + 1) * len(places)
        entries = np.tile(scales, n), np.column_stack(places).ravel(), offsets
        marks = sparse.csr_matrix(entries, (n, width))
        if width > max(_MAX_DENSE_CATEGORIES, sum(block.shape[1] for block in blocks)):
            return sparse.hstack([*map(sparse.csr_matrix, blocks), marks], format="csr")
        blocks.append(marks.toarray())
    return np.hstack(blocks)


def _numbers(column: Column) -> Floats:
    if np.isinf(column.values).any():
        raise ValueError(
            f"Column {column.name!r} of X contains infinity. Replace that with a number, or with "
            "NaN for a gap."
        )
    return column.values.reshape(len(column.values), -1).astype(np.float64, copy=False)


def _ranks(column: Column, code: ColumnCode) -> Floats:
    ranks = _places(column, code).astype(np.float64)
    ranks[ranks == len(code.categories or ())] = np.nan
    return ranks[:, None]


def _places(column: Column, code: ColumnCode) -> Indices:
    """Each row's category, or one past the last. A reader may have made numbers of codes."""
    (labels, codes), categories = column.distinct, code.categories or []
    numbers = {category: i for i, category in enumerate(categories)}
    places = [numbers.get(folded(label) if code.folds else label) for label in labels]
    if None in places:
        find = twin_finder(categories) if code.retypes else partial(_as_float, numbers)
        places = [find(each) if at is None else at for each, at in zip(labels, places, strict=True)]
    return np.array([len(categories) if at is None else at for at in places], np.intp)[codes]


def _as_float(numbers: dict[Any, int], label: Any) -> int | None:
    """Formats 1 and 2 stored each category that is a number as a float."""
    return numbers.get(float(label)) if is_number_type(type(label)) else None
