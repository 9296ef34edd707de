"""The kinds of column. To add one, write a subclass of `Kind` and list it in `KINDS`."""

import reprlib
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._input.kinds.base import FORMAT, Coded, Kind, Source
from sksubmod._input.kinds.labels import Label, Rank, is_nearly_distinct
from sksubmod._input.kinds.quantities import Number, Place, Quantity, Time, Vector
from sksubmod._input.kinds.texts import Embedding, Text, is_prose
from sksubmod._utils.linalg import dense, unit_rows
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Matrix

__all__ = [
    "FORMAT",
    "Coded",
    "Kind",
    "Label",
    "Place",
    "Quantity",
    "Rank",
    "Source",
    "Text",
    "Time",
    "Vector",
    "encode",
    "encode_directions",
    "is_nearly_distinct",
    "is_prose",
    "kind_named",
    "learn_kind",
    "restore_kind",
]

# A column that `column_kinds` does not name is of the first kind that suits it.
KINDS: tuple[type[Kind], ...] = (Rank, Vector, Time, Number, Label, Text, Embedding, Place)

_MAX_DENSE_CATEGORIES = 128  # over all columns; or as many as there are other features
_ROWS_PER_CHUNK = 512


def kind_named(declared: Any, key: Any) -> type[Kind]:
    """Return the kind that `column_kinds[key]` asks for."""
    for kind in KINDS:
        if kind.is_named_by(declared):
            return kind
    keywords = ", ".join(repr(kind.keyword) for kind in KINDS if kind.keyword)
    raise ValueError(
        f"column_kinds[{key!r}] is {reprlib.repr(declared)}, which is no kind of column. Give one "
        f"of {keywords}, a list of the labels in their order, or a function that returns vectors."
    )


def learn_kind(source: Source) -> Coded | None:
    """Return a column's fitted kind and its values; None if no kind suits it, as with ids."""
    if source.declared is not None:
        return kind_named(source.declared, source.column.name).learn(source)
    for kind in KINDS:
        if kind.suits(source):
            return kind.learn(source)
    return None


def restore_kind(stored: dict[str, Any]) -> Kind:
    """Return the kind of which `as_plain_data` gave `stored`.

    Up to format 3, each kind stored the fields of all the others too.
    """
    kind = next(each for each in KINDS if each.form == stored["form"])
    names = [each.name for each in fields(kind) if each.name in stored]
    return kind(**{name: stored[name] for name in names})


def encode(columns: Sequence[Coded]) -> Matrix:
    """Return the features of all the columns: dense, or sparse if there are many categories."""
    blocks = [kind.encode(values) for kind, values in columns]
    full = [block for block in blocks if not sparse.issparse(block)]
    one_hot = [block for block in blocks if sparse.issparse(block)]
    n_full = sum(block.shape[1] for block in full)
    n_one_hot = sum(block.shape[1] for block in one_hot)
    if n_one_hot > max(_MAX_DENSE_CATEGORIES, n_full):
        return sparse.hstack([*map(sparse.csr_matrix, full), *one_hot], format="csr")
    if one_hot:
        full.append(dense(sparse.hstack(one_hot, format="csr")))
    return full[0] if len(full) == 1 else np.hstack(full)


def encode_directions(columns: Sequence[Coded]) -> Floats:
    """Return features whose cosine is the weighted mean of the columns' cosines.

    Each kind's scale is the root of its weight here. A gap is a vector of zeros.
    """
    n_rows = len(columns[0].values)
    ends = np.cumsum([values.shape[1] for _, values in columns]).tolist()
    dtype = np.result_type(*(values.dtype for _, values in columns))
    features = np.empty((n_rows, ends[-1]), dtype)

    # A chunk at a time, since the whole is large and each step would copy it.
    def work(part: slice) -> None:
        for (kind, values), end in zip(columns, ends, strict=True):
            block = unit_rows(values[part])
            block[np.isnan(values[part, 0])] = 0
            features[part, end - values.shape[1] : end] = block * kind.scale

    run_tasks(work, slices(n_rows, _ROWS_PER_CHUNK))
    return features
