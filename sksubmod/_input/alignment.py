"""Catch arguments whose rows do not line up: shuffled Dask collections, reordered Series."""

from typing import Any

from sksubmod._utils.messages import warn

PERSIST = (
    "so row numbers, labels and limits would not refer to the same rows. Call df = df.persist() "
    "after the merge, shuffle or random step, and take X and the labels from that df."
)


def check_alignment(arguments: dict[str, Any]) -> None:
    """Check arguments that must line up with each other, row by row."""
    given = {name: value for name, value in arguments.items() if value is not None}
    for name, value in given.items():
        if len(given) > 1 and hasattr(value, "__dask_graph__") and _is_shuffled(value):
            raise ValueError(
                f"{name} comes from a Dask merge or shuffle, whose rows can come in another order "
                f"each time that it is computed, {PERSIST}"
            )
        if _is_reordered(value, given.get("X")):
            warn(
                f"{name} has the index of X in another order, but is matched to the rows by "
                f"position. Pass {name}.loc[X.index], or {name}.to_numpy() if you mean that."
            )


def _is_reordered(value: Any, X: Any) -> bool:
    """Whether two pandas objects have the same labels in different orders."""
    if not all(type(each).__module__.startswith("pandas") for each in (value, X)):
        return False
    ours, theirs = getattr(X, "index", None), getattr(value, "index", None)
    if ours is None or theirs is None or len(ours) != len(theirs) or ours.equals(theirs):
        return False
    return bool(ours.is_unique and theirs.is_unique and ours.isin(theirs).all())


def _is_shuffled(collection: Any) -> bool:
    """Dask's shuffles on disk and between workers, which wait at a barrier, keep no order."""
    if hasattr(collection, "optimize"):
        collection = collection.optimize(fuse=False)
    names = {str(key[0] if isinstance(key, tuple) else key) for key in collection.__dask_graph__()}
    return any(name.startswith(("barrier-", "shuffle-barrier-")) for name in names)
