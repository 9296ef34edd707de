"""Line up what is given for each column, perhaps by its name, with the columns of a table."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from sksubmod._input.arguments import check_real
from sksubmod._input.containers import column_names
from sksubmod._utils.messages import warn


def read_budgets(budget: Any, costs: Any) -> list[float]:
    """One budget for each column of `costs`."""
    if hasattr(budget, "items"):
        budget, columns = dict(budget.items()), column_names(costs)
        if not columns or set(budget) != set(columns):
            raise ValueError(
                f"budget has the keys {list(budget)}, so costs must be a DataFrame with just those "
                "columns. Or give the budgets as a list."
            )
        budget = [budget[column] for column in columns]
    return [check_real("budget", amount) for amount in np.ravel(budget)]


def in_column_order(groups: Any, names: list[Hashable]) -> Any:
    """One entry per column, if `groups` goes by the column `names`; otherwise `groups` itself."""
    if hasattr(groups, "iloc") and _is_indexed_by(groups.index, names):
        if groups.index.has_duplicates:
            raise ValueError(
                f"feature_groups names {groups.index[groups.index.duplicated()].tolist()[0]!r} "
                "twice. Give each column one entry, which may be a list of groups."
            )
        if groups.ndim == 2:
            _require_columns(groups.index, names)
            # As objects, because a gap would turn whole numbers into floats.
            complete = len(groups) == len(set(names))
            return (groups if complete else groups.astype(object)).reindex(names)
        groups = groups.to_dict()
    if not isinstance(groups, Mapping):
        return groups
    _require_columns(groups, names)
    return [groups.get(name) for name in names]


def _is_indexed_by(index: Any, names: list[Hashable]) -> bool:
    labels, columns = set(index), set(names)
    if labels.isdisjoint(columns):
        return False
    # pandas numbers the entries 0, 1, 2 unasked, and those may be column names by chance.
    if list(index) != list(range(len(names))):
        return True
    if labels == columns and list(index) != names:
        warn(
            f"feature_groups has the index 0 to {len(names) - 1}, and X has those column names in "
            "another order, so it is matched by name. Pass a dict to say so, or an array to match "
            "by position."
        )
    return labels == columns


def _require_columns(labels: Any, names: list[Hashable]) -> None:
    columns = set(names)
    if unknown := [label for label in labels if label not in columns]:
        raise ValueError(
            f"feature_groups names {unknown[0]!r}, which is not a column of X. Names need X to be "
            "a DataFrame that has them; otherwise give a list with one entry per column."
        )
