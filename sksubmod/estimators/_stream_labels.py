"""Group labels that grow by batches and shrink to the rows that are kept."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._utils.checks import check_length
from sksubmod._utils.types import Indices
from sksubmod.constraints._labels import Grouping, Labels, read_labels

# `Labels` as plain data, for pickles: {column: (labels, membership)}, by_column, indicator.
Stored = tuple[dict[Hashable, tuple[list[Any], Any]], bool, bool]


def read_batch(labels: Any, name: str, n: int) -> Stored:
    """One batch's labels."""
    columns, by_column, indicator = read_labels(labels, name)
    for grouping in columns.values():
        check_length(name, grouping.membership.shape[0], n)
    return (
        {key: (each.labels, each.membership) for key, each in columns.items()},
        by_column,
        indicator,
    )


def as_labels(stored: Stored) -> Labels:
    """What the limits read."""
    return Labels({key: Grouping(*pair) for key, pair in stored[0].items()}, *stored[1:])


def join_labels(old: Stored, new: Stored, name: str) -> Stored:
    """The rows of both."""
    if old[0].keys() != new[0].keys() or old[1:] != new[1:]:
        raise ValueError(
            f"{name} has another form in this batch than before. Keep its columns the same. A "
            "table with only 0 and 1 is read as one group per column, so pass labels as text."
        )
    columns = {}
    for key, first in old[0].items():
        labels = list(dict.fromkeys(first[0] + new[0][key][0]))
        with suppress(TypeError):
            labels = sorted(labels)
        numbers = {label: number for number, label in enumerate(labels)}
        parts = []
        for own, members in (first, new[0][key]):
            groups = np.array([numbers[label] for label in own], dtype=np.intp)[members.indices]
            shape = members.shape[0], len(labels)
            parts.append(sparse.csr_matrix((members.data, groups, members.indptr), shape))
        columns[key] = labels, sparse.vstack(parts, format="csr")
    return columns, old[1], old[2]


def take_labels(stored: Stored, rows: Indices) -> Stored:
    """Some rows, with only the labels that they have."""
    columns = {}
    for key, (labels, members) in stored[0].items():
        used = np.unique((members := members[rows]).indices)
        columns[key] = [labels[group] for group in used.tolist()], members[:, used]
    return columns, stored[1], stored[2]
