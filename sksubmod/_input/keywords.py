"""The per-row keywords of `fit`: the one list of them, and how each is read."""

from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from scipy import sparse

from sksubmod._input.arguments import (
    check_length,
    check_mask,
    check_numbers,
    check_weights,
    read_budgets,
    require_weight,
)
from sksubmod._input.labels import Labels, join_labels, read_labels
from sksubmod._utils.sklearn import InvalidParameterError
from sksubmod._utils.types import Floats, Indices


class Keyword(NamedTuple):
    """How to check a keyword, and what it comes to in a batch that leaves it out."""

    read: Callable[[str, Any, int], Any]  # from its name, its value and the number of rows
    default: Callable[[dict[str, Any]], Any] = lambda _: None  # from the keywords before it
    routed: bool = True  # metadata routing hands it over unasked, as it has no other purpose


def _labels(name: str, values: Any, n: int) -> Labels:
    labels = read_labels(values, name)
    check_length(name, labels.n, n)
    return labels


KEYWORDS = {
    "group_labels": Keyword(_labels),
    "relevance": Keyword(check_numbers),
    "costs": Keyword(partial(check_numbers, table=True)),
    "sample_weight": Keyword(check_weights, lambda read: np.ones(read["n"]), routed=False),
    # A row of no weight is as good as absent, unless it is named as a candidate.
    "candidates": Keyword(check_mask, lambda read: read["sample_weight"] > 0),
    "preselected": Keyword(check_mask, lambda read: np.zeros(read["n"], dtype=bool)),
    "required": Keyword(check_mask, lambda read: np.zeros(read["n"], dtype=bool)),
}
ROUTED = {name: True for name, keyword in KEYWORDS.items() if keyword.routed}
PER_ROW = ("y", *KEYWORDS)

# Each name of `PER_ROW` as an array, as `Labels` or as None; and "n", "weighted" and "budgets".
Keywords = dict[str, Any]

GROUPS_ARE_THE_SPLITTERS = (
    "A search or cross-validation keeps an argument named `groups` for its splitter and never "
    "passes it on, so the labels go by the name group_labels"
)

Method = TypeVar("Method", bound=Callable[..., Any])


def refuse_groups(fit: Method) -> Method:
    """Explain the natural slip `groups=`, without putting it in the signature."""

    @wraps(fit)
    def checked(*args: Any, **keywords: Any) -> Any:
        if "groups" in keywords:
            raise InvalidParameterError(
                f"fit takes no `groups`. {GROUPS_ARE_THE_SPLITTERS}: pass group_labels=labels."
            )
        return fit(*args, **keywords)

    return cast(Method, checked)


def read_keywords(
    given: Mapping[str, Any], n: int, labels: Labels | None, *, budget: Any, classes: bool
) -> Keywords:
    """Return y and the keywords, checked and with their defaults filled in.

    `labels` are those that `group_by` names. y is read only if the fit needs `classes`.
    """
    unknown = given.keys() - set(PER_ROW)
    if unknown:
        raise TypeError(f"The keywords are {list(KEYWORDS)}, not {unknown.pop()!r}.")
    if labels is not None and given.get("group_labels") is not None:
        raise ValueError(
            "group_by is set, and fit got group_labels too. Use one of them: put all the "
            "labels in X, or pass them all as a DataFrame."
        )

    read: Keywords = {"n": n, "weighted": given.get("sample_weight") is not None}
    for name, keyword in KEYWORDS.items():
        value = given.get(name)
        if value is None:
            read[name] = keyword.default(read)
        else:
            read[name] = keyword.read(name, value, n)
    read["group_labels"] = labels or read["group_labels"]

    read["y"] = None
    y = given.get("y")
    if classes and y is not None:
        is_one_column = getattr(y, "shape", ())[1:] == (1,)
        if is_one_column and not sparse.issparse(y):
            y = np.asarray(y)[:, 0]  # one boolean column is two classes, not one group
        read["y"] = _labels("y", y, n)

    read["budgets"] = budget
    costs = given.get("costs")
    if budget is not None and costs is not None:
        read["budgets"] = read_budgets(budget, costs)
    return read


def weights_of(keywords: Keywords) -> Floats | None:
    """Return `sample_weight`, or None if it was not given. Refuse weights that are all 0."""
    require_weight(keywords["sample_weight"])
    return keywords["sample_weight"] if keywords["weighted"] else None


def take_keywords(keywords: Keywords, rows: Indices) -> Keywords:
    """Return the keywords of some rows."""
    taken = {**keywords, "n": len(rows)}
    for name in PER_ROW:
        value = keywords[name]
        if isinstance(value, Labels):
            taken[name] = value.take(rows)
        elif value is not None:
            taken[name] = value[rows]
    return taken


def join_keywords(old: Keywords, new: Keywords) -> Keywords:
    """Return the keywords of two batches, one after the other."""
    joined = {**new, "n": old["n"] + new["n"], "weighted": old["weighted"] or new["weighted"]}
    for name in PER_ROW:
        earlier = old[name]
        later = new[name]
        if isinstance(earlier, Labels) and isinstance(later, Labels):
            joined[name] = join_labels([earlier, later], name)
        elif type(earlier) is not type(later) or np.shape(earlier)[1:] != np.shape(later)[1:]:
            raise ValueError(f"{name} differs from the earlier batches'. Pass it alike with each.")
        elif earlier is not None:
            joined[name] = np.concatenate([earlier, later])
    if new["costs"] is not None and new["budgets"] != old["budgets"]:
        raise ValueError(
            "The budget, or the order of the columns of costs, has changed. Restore it."
        )
    return joined
