"""Catch arguments whose rows do not line up with those of X.

Rows are always matched by position. An index, or the way that a Dask collection was made, can show
that the positions do not mean the same rows.
"""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from sksubmod._input.columns import is_missing
from sksubmod._utils.messages import quoted, warn

PERSIST = (
    "so row numbers, labels and limits would not refer to the same rows. Call df = df.persist() "
    "after the merge, shuffle or random step, and take X and the labels from that df."
)

# Names of Dask's tasks. A shuffle on disk or between workers, which waits at a barrier, gives
# another order each time. Other merges and shuffles give an order that depends on how the graph
# was optimised.
_RANDOM_ORDER_TASKS = "(shuffle-)?barrier-"
_REORDERING_TASKS = "(?!.*rechunk).*(merge|join|(task|simple)-?shuffle)"


def check_alignment(arguments: dict[str, Any]) -> None:
    """Check arguments that must line up with each other row by row, without computing any."""
    given = {name: value for name, value in arguments.items() if value is not None}
    for name, value in given.items():
        if len(given) > 1 and _task_names(value, _RANDOM_ORDER_TASKS):
            raise _unordered(name)
        if _is_reordered(index_of(value), index_of(given.get("X"))):
            warn(
                f"{name} has the index of X in another order, but is matched to the rows by "
                f"position. Pass {name}.loc[X.index], or {name}.to_numpy() if you mean that."
            )


def check_beside_dask(X: Any, X_index: Any, name: str, argument: Any, index: Any) -> None:
    """Check that one per-row argument has its rows in the order of the Dask collection X.

    The argument may be in memory or in Dask. `X_index` and `index` are the indexes of the two as
    they were computed, or None. How either is cut into partitions plays no part.
    """
    # An index that names each row settles the question.
    same_index = index is not None and X_index is not None and index.equals(X_index)
    if same_index and index.is_unique:
        return
    if _is_reordered(index, X_index):
        raise ValueError(
            f"{name} has the index of X in another order, as when dd.from_pandas sorts the rows by "
            f"it. Pass sort=False there, or make {name} a column of the table and take it from "
            "that."
        )

    # Otherwise, every merge or shuffle that moves the rows of one must move those of the other.
    X_steps = _task_names(X, _REORDERING_TASKS)
    steps = _task_names(argument, _REORDERING_TASKS)
    if X_steps != steps:
        raise _unordered("X" if X_steps - steps else name)

    # So must the sort in `from_pandas`. But the user may have made up for that, so only warn.
    if same_index:
        return
    if _is_sorted_without(X, argument):
        warn(_sorted_alone("X", name))
    elif _is_sorted_without(argument, X):
        warn(_sorted_alone(name, "X"))


def refuse_stringified(X: Any) -> None:
    """Refuse a column of objects that `dd.from_pandas` has turned into text that cannot be read."""
    for frame, _ in _pandas_sources(X):
        if frame.ndim != 2:
            continue
        for name, series in frame.items():
            became_text = series.dtype == object and "str" in str(X.dtypes.get(name))
            if not became_text:
                continue
            first = next((cell for cell in series if not is_missing(cell)), None)
            if isinstance(first, Decimal | list | np.ndarray | set):
                raise ValueError(
                    f"Dask has turned the {type(first).__name__} cells of column {quoted(name)} "
                    "into text. Call dask.config.set({'dataframe.convert-string': False}) before "
                    "you make the table."
                )


def index_of(value: Any) -> Any:
    """Return the index of a pandas table or Series, and None for anything else."""
    if type(value).__module__.startswith("pandas") and hasattr(value, "iloc"):
        return value.index
    return None


def _unordered(name: str) -> ValueError:
    return ValueError(
        f"{name} comes from a Dask merge or shuffle, whose rows can come in another order each "
        f"time that it is computed, {PERSIST}"
    )


def _sorted_alone(name: str, other: str) -> str:
    return (
        f"dd.from_pandas has sorted the rows of {name} by their index, and {other} is matched to "
        "them by position. Pass sort=False there, unless you have sorted it too."
    )


def _is_reordered(index: Any, other: Any) -> bool:
    """Return whether two indexes have the same labels in different orders."""
    if index is None or other is None or len(index) != len(other) or index.equals(other):
        return False
    counts = other.value_counts(dropna=False)
    return bool((counts == index.value_counts(dropna=False).reindex(counts.index)).all())


def _task_names(collection: Any, pattern: str) -> set[str]:
    """Return the names that match `pattern` among the tasks that a Dask collection has yet to run.

    A name holds a hash of its task's inputs, so collections share a name only if they share a step.
    """
    if not hasattr(collection, "__dask_graph__"):
        return set()
    names = set()
    for key, node in dict(collection.__dask_graph__()).items():
        if _is_task(node):  # once a key is persisted, it holds its result instead
            names.add(str(key[0] if isinstance(key, tuple) else key))
    return {name for name in names if re.match(pattern, name)}


def _is_task(node: Any) -> bool:
    if type(node) is tuple:  # Dask's older form: a function, and then its arguments
        return len(node) > 0 and callable(node[0])
    return any(base.__name__ == "Task" for base in type(node).__mro__)


def _is_sorted_without(collection: Any, other: Any) -> bool:
    """Return whether `from_pandas` reordered the rows of `collection`, and not those of `other`."""
    for frame, is_sorted in _pandas_sources(collection):
        was_reordered = is_sorted and not frame.index.is_monotonic_increasing
        if was_reordered and not _is_made_from(other, frame.index.sort_values()):
            return True
    return False


def _is_made_from(collection: Any, index: Any) -> bool:
    """Return whether a Dask collection starts from pandas rows in the order of `index`.

    This goes by the data in its graph, because an array does not say which table it came from.
    """
    if not hasattr(collection, "__dask_graph__"):
        return False
    for part in _indexes_in(dict(collection.__dask_graph__())):
        if len(part) and index[index.isin(part)].equals(part):
            return True
    return False


def _indexes_in(node: Any) -> Iterator[Any]:
    """Yield the index of each pandas object in a Dask graph, also inside its fused tasks."""
    index = index_of(node)
    if index is not None:
        yield index
        return
    if isinstance(node, dict):
        children = list(node.values())
    elif isinstance(node, tuple):
        children = list(node)
    elif _is_task(node):
        children = list(node.args)
    elif type(node).__name__ == "DataNode":
        children = [node.value]
    else:
        return
    for child in children:
        yield from _indexes_in(child)


def _pandas_sources(collection: Any) -> Iterator[tuple[Any, bool]]:
    """Yield the pandas objects that a Dask table was made from, and whether it sorted each."""
    expression: Any = getattr(collection, "expr", None)
    if not hasattr(expression, "walk"):
        return
    for step in expression.walk():
        if type(step).__name__ == "FromPandas":
            frame = step.operand("frame").iloc[:]  # which takes it out of Dask's wrapper
            yield frame, bool(step.operand("sort"))
