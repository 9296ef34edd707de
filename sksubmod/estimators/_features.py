"""From X as it came to the matrix that kernels read: less `group_by`, and encoded if "mixed"."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from sksubmod._utils.checks import warn
from sksubmod._utils.containers import as_table, take_columns
from sksubmod._utils.linalg import dense
from sksubmod._utils.matrices import check_matrix
from sksubmod._utils.tables import Column, column_names, is_frame, series_of
from sksubmod._utils.types import Floats, Matrix
from sksubmod.constraints._labels import LabelColumns
from sksubmod.kernels._encoding import Code, encode, learn, read_columns
from sksubmod.kernels._mistaken_distances import check_precomputed
from sksubmod.kernels._similarity import Similarity

_NEARLY_ALL = 0.95


@dataclass(frozen=True)
class Features:
    """How to read X, as learned in `fit`."""

    label_columns: tuple[int, ...] = ()  # the positions that `group_by` names
    codes: list[Code] | None = None  # under kernel="mixed"

    @classmethod
    def fit(
        cls, X: Any, kernel: Any, group_by: Any, weights: Floats | None, *, quiet: bool = False
    ) -> tuple["Features", Matrix]:
        """Learn how to read X, and read it."""
        if kernel == "precomputed":
            if group_by is not None:
                raise ValueError(
                    "group_by names columns of X, but under kernel='precomputed' those are "
                    "similarities. Pass fit(K, group_labels=...) instead."
                )
            return cls(), check_precomputed(X)
        features = cls.by_name(X, group_by)
        if kernel != "mixed":
            return features, features.matrix(X)
        columns = features.columns(X)
        codes = learn(columns, weights, quiet=quiet)
        return cls(features.label_columns, codes), encode(columns, codes)

    @classmethod
    def by_name(cls, X: Any, group_by: Any) -> "Features":
        """Just find the `group_by` columns."""
        return cls(() if group_by is None else _positions(as_table(X), group_by))

    @property
    def is_plain(self) -> bool:
        """Whether X is the matrix."""
        return not self.label_columns and self.codes is None

    def matrix(self, X: Any) -> Matrix:
        """The features of any rows."""
        if self.codes is not None:
            return encode(self.columns(X), self.codes)
        return check_matrix(self._without_labels(X))

    def columns(self, X: Any) -> list[Column]:
        """The feature columns, by what they hold."""
        return read_columns(self._without_labels(X))

    def names(self, X: Any, width: int) -> list[Any] | None:
        """The name of each column of the matrix, if X is a frame with one column for each."""
        if not is_frame(X) or self.codes is not None:
            return None
        names = [name for i, name in enumerate(column_names(X)) if i not in self.label_columns]
        return names if len(names) == width else None

    def labels(self, X: Any, group_labels: Any) -> Any:
        """The `group_by` columns, or else `group_labels`."""
        if not self.label_columns:
            return group_labels
        return self.named_labels(take_columns(as_table(X), list(self.label_columns)), group_labels)

    def named_labels(self, chosen: Any, group_labels: Any) -> LabelColumns:
        """A table of just the `group_by` columns, as labels."""
        if group_labels is not None:
            raise ValueError(
                "group_by is set, and fit got group_labels too. Use one of them: put all the "
                "labels in X, or pass them all as a DataFrame."
            )
        names = column_names(chosen) if is_frame(chosen) else self.label_columns
        series = series_of(chosen if is_frame(chosen) else dense(chosen))
        return LabelColumns(dict(zip(names, series, strict=True)))

    def _without_labels(self, X: Any) -> Any:
        if not self.label_columns:
            return X
        table = as_table(X)
        return take_columns(
            table, [i for i in range(table.shape[1]) if i not in self.label_columns]
        )


def _positions(table: Any, group_by: Any) -> tuple[int, ...]:
    names, width = column_names(table) if is_frame(table) else [], table.shape[1]
    if getattr(group_by, "shape", ()):
        raise ValueError(
            "group_by takes the names of columns of X, not their values. Give the names as a plain "
            "list, or call fit(X, group_labels=...)."
        )
    positions = []
    for key in group_by if isinstance(group_by, list | tuple) else [group_by]:
        if isinstance(key, str | Integral) and names.count(key) == 1:
            positions.append(names.index(key))
        elif isinstance(key, Integral) and not isinstance(key, bool) and -width <= int(key) < width:
            positions.append(int(key) % width)
        else:
            known = (
                f"the columns {reprlib.repr(names)}" if names else f"{width} columns and no names"
            )
            raise ValueError(
                f"group_by has {reprlib.repr(key)}, but X has {known}. Give the name or position "
                "of one column, or a list of them. For labels that are not in X, use group_labels. "
                "In a Pipeline, set_output(transform='pandas') keeps the names."
            )
    if not positions or len(set(positions)) < len(positions) or len(positions) == width:
        raise ValueError(
            f"group_by={group_by!r} must name one or more of X's {width} feature(s), each once, "
            "and leave some to compare rows by. To use a column for both, pass group_labels."
        )
    return tuple(positions)


def warn_of_units(similarity: Similarity, names: Sequence[Any] | None) -> None:
    """In a frame, a column that outweighs all others most likely has other units."""
    variance = similarity.variance
    if names is None or variance is None or not similarity.local or similarity.kernel == "mixed":
        return
    if np.count_nonzero(variance) < 2:
        return
    if (share := variance.max() / variance.sum()) > _NEARLY_ALL:
        name = names[int(variance.argmax())]
        warn(
            f"Column {name!r} has {min(share, 0.999):.1%} of the variance of X, "
            f"so under kernel={similarity.kernel!r} the other columns hardly count. Set "
            "kernel='mixed', which weighs all columns alike, or scale them first."
        )
