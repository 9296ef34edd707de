"""Catch arguments whose rows do not line up with those of X."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from sksubmod._input.columns import is_missing
from sksubmod._utils.messages import warn

PERSIST = (
    "so row numbers, labels and limits would not refer to the same rows. Call df = df.persist() "
    "after the merge, shuffle or random step, and take X and the labels from that df."
)


def check_alignment(arguments: dict[str, Any]) -> None:
    """Check arguments that must line up with each other, row by row."""
    given = {name: value for name, value in arguments.items() if value is not None}
    for name, value in given.items():
        # Dask's shuffles on disk and between workers, which wait at a barrier, keep no order.
        if len(given) > 1 and _has_task(value, "(shuffle-)?barrier-"):
            raise _unordered(name)
        if _is_reordered(index_of(value), index_of(given.get("X"))):
            warn(
                f"{name} has the index of X in another order, but is matched to the rows by "
                f"position. Pass {name}.loc[X.index], or {name}.to_numpy() if you mean that."
            )


def check_beside_dask(X: Any, index: Any, apart: dict[str, Any]) -> None:
    """Check the arguments that do not come partition by partition with X, whose index is given."""
    for name, value in apart.items():
        own = index_of(value)
        if own is not None and index is not None and own.equals(index) and index.is_unique:
            continue
        if _is_reordered(own, index):
            raise ValueError(
                f"{name} has the index of X in another order, as dd.from_pandas sorts the rows by "
                f"it. Pass sort=False there, or make {name} a column of the table and take it from "
                "that."
            )
        for each, collection in (("X", X), (name, value)):
            if _has_task(collection, "(?!.*rechunk).*(merge|join|(task|simple)-?shuffle)"):
                raise _unordered(each)
        if own is None and any(
            sort and not f.index.is_monotonic_increasing for f, sort in _sources(X)
        ):
            warn(
                f"dd.from_pandas has sorted the rows of X by their index, and {name} is matched to "
                "them by position. Pass sort=False there, unless you have sorted it too."
            )


def refuse_stringified(X: Any) -> None:
    """`dd.from_pandas` turns every column of objects into text. Only dates survive that."""
    for frame, _ in _sources(X):
        for name, series in frame.items() if frame.ndim == 2 else ():
            if series.dtype == object and "str" in str(X.dtypes.get(name)):
                first = next((cell for cell in series if not is_missing(cell)), "")
                if isinstance(first, Decimal | list | np.ndarray | set):
                    raise ValueError(
                        f"Dask has turned the {type(first).__name__} cells of column {name!r} into "
                        "text. Call dask.config.set({'dataframe.convert-string': False}) before "
                        "you make the table."
                    )


def index_of(value: Any) -> Any:
    """The index of a pandas object; None for anything else."""
    return (
        value.index
        if type(value).__module__.startswith("pandas") and hasattr(value, "iloc")
        else None
    )


def _unordered(name: str) -> ValueError:
    return ValueError(
        f"{name} comes from a Dask merge or shuffle, whose rows can come in another order each "
        f"time that it is computed, {PERSIST}"
    )


def _is_reordered(theirs: Any, ours: Any) -> bool:
    """Whether two indexes have the same labels in different orders."""
    if ours is None or theirs is None or len(ours) != len(theirs) or ours.equals(theirs):
        return False
    counts = ours.value_counts(dropna=False)
    return bool((counts == theirs.value_counts(dropna=False).reindex(counts.index)).all())


def _has_task(collection: Any, pattern: str) -> bool:
    if not hasattr(collection, "__dask_graph__"):
        return False
    if hasattr(collection, "optimize"):
        collection = collection.optimize(fuse=False)
    # Once it is persisted, a key holds its result and no task.
    graph = dict(collection.__dask_graph__())
    keys = (
        key
        for key, task in graph.items()
        if any(kind.__name__ == "Task" for kind in type(task).__mro__)
        or (type(task) is tuple and task and callable(task[0]))
    )
    names = {str(key[0] if isinstance(key, tuple) else key) for key in keys}
    return any(re.match(pattern, name) for name in names)


def _sources(X: Any) -> Iterator[tuple[Any, bool]]:
    """The pandas objects that a Dask table was made from, and whether each was sorted."""
    for step in X.expr.walk() if hasattr(getattr(X, "expr", None), "walk") else ():
        if type(step).__name__ == "FromPandas":
            yield step.operand("frame").iloc[:], bool(step.operand("sort"))
