"""Limits that share out `n_select`: the named rules, and shares of the user's own."""

from typing import Any, NamedTuple

import numpy as np

from sksubmod._input.columns import is_number_type
from sksubmod._input.labels import Grouping
from sksubmod._utils.messages import warn
from sksubmod._utils.types import Floats, Indices, Mask

UNLIMITED = -1
_CAPS = ("balanced", "proportional")
_EXACT = ("stratified", "equal")


class Size(NamedTuple):
    """The number of picks that is asked for, and the rows among which the named rules share it."""

    least: int
    most: int | None
    candidates: Mask | None = None
    weights: Floats | None = None

    def seats(self, limit: str, *, exact: bool = False) -> int:
        """The number of rows that `limit` shares out."""
        if self.most is None:
            raise ValueError(f"{limit} shares out n_select, so set n_select.")
        if exact and 0 < self.least < self.most:
            raise ValueError(f"{limit} picks exactly n_select rows, so give one number for it.")
        return self.most


class Ranges(NamedTuple):
    """The limits of one family of groups. An exact rule gives unlabelled rows a group too."""

    grouping: Grouping
    most: Indices  # UNLIMITED where there is none
    least: Indices | int = 0
    exact: Mask | bool = False  # it asks for exactly n_select rows, and may bend
    shares: Floats | float = np.nan  # for limits that move with n_select, as in `counts_for_shares`


def share_out(rule: str, grouping: Grouping, size: Size, name: str) -> Ranges:
    """The ranges of a named rule."""
    if rule not in _CAPS + _EXACT:
        raise ValueError(
            f"{name} must be a whole number, a share, a tuple (least, most), a dict, 'stratified', "
            f"'equal', 'balanced' or 'proportional', got {rule!r}."
        )
    seats = size.seats(f"{name}={rule!r}", exact=rule in _EXACT)
    labels, membership = grouping
    n_fractions = sum(isinstance(label, float) and not label.is_integer() for label in labels)
    if n_fractions > max(seats, 10):
        warn(
            f"{name}={rule!r} makes a group of each of {len(labels):,} numbers, which look "
            "continuous. Bin them first (pd.qcut)."
        )
    n_groups_per_row = np.diff(membership.indptr)
    if rule != "stratified" and n_groups_per_row.max(initial=0) > 1:
        raise ValueError(
            f"{name}={rule!r} needs at most one group per row, and these groups overlap. "
            "Give a whole number or a dict, or 'stratified'."
        )
    if rule in _EXACT:
        grouping = grouping.with_unlabelled()

    n = membership.shape[0]
    weights = np.ones(n) if size.weights is None else size.weights
    totals = weights @ grouping.membership
    shares = (seats * totals / weights.sum()).round(9)
    if rule == "balanced":
        n_groups = max(1, int(np.count_nonzero(totals)))
        shares = np.full(len(totals), seats / n_groups)
    if rule == "equal":
        stock = (
            np.ones(n) if size.candidates is None else size.candidates * 1.0
        ) @ grouping.membership
        shares = np.minimum(stock, _level(stock[: len(labels)], seats))
        shares[len(labels) :] = max(0, seats - stock[: len(labels)].sum())
    most = np.ceil(shares).astype(int)
    if rule in _CAPS:
        return Ranges(grouping, most, shares=np.outer(shares / max(seats, 1), [0, 1, 0]))
    return Ranges(grouping, most, shares.astype(int), True)


def _level(stock: Floats, seats: int) -> float:
    """The share at which the groups, each held to its stock, add up to `seats`."""
    ordered = np.sort(stock)
    levels = (seats - (ordered.cumsum() - ordered)) / np.arange(len(stock), 0, -1)
    reached = np.flatnonzero(levels <= ordered)
    return float(levels[reached[0]]) if len(reached) else np.inf


def is_fraction(value: Any) -> bool:
    """Whether a limit is a number strictly between 0 and 1."""
    return is_number_type(type(value)) and 0 < value < 1


def has_shares(limits: Any) -> bool:
    """Whether a limits argument speaks in shares, so that 1.0 in it is all the rows."""
    if not hasattr(limits, "items"):
        return any(map(is_fraction, limits if isinstance(limits, tuple) else [limits]))
    values = [value for _, value in limits.items()]
    floats = all(isinstance(v, float) or (isinstance(v, int) and not v) for v in values)
    whole = len(values) > 1 or getattr(limits, "name", None) == "proportion"  # of value_counts
    return any(map(has_shares, values)) or (floats and whole and sum(values) == 1)


def counts_for_shares(shares: Floats, seats: int) -> tuple[Floats, Floats]:
    """The least and the most rows; NaN stays NaN.

    A row of `shares` has the least share, the most, and 1 if the counts must lie between the two.
    They do so where a whole number does, and a share above 0 never bars a group.
    """
    low, high = (seats * shares[:, :2]).round(9).T
    inward = (shares[:, 2] == 1) & ~(np.fmax(np.ceil(low), 1) > np.floor(high))
    return np.where(inward, np.ceil(low), np.floor(low)), np.where(
        inward, np.floor(high), np.ceil(high)
    )


def exact_shares(name: str, shares: Floats, grouping: Grouping) -> tuple[Floats, bool]:
    """The shares of one column, and whether they are the whole, up to rounding to a percent."""
    total, slack = float(np.nansum(shares)), min(0.005 * np.count_nonzero(shares > 0), 0.02) + 1e-9
    if np.diff(grouping.membership.indptr).max(initial=0) > 1:  # tags overlap, and so may shares
        return shares, False
    if total > 1 + slack:
        raise ValueError(
            f"The shares of {name} add up to {total:g}, which is over 1. Divide them by their sum."
        )
    return (shares / total, True) if total >= 1 - slack else (shares, False)


def warn_of_percentages(name: str, limits: list[Any], size: Size) -> None:
    """Upper limits that add up to about 100, for far fewer picks, were meant as shares."""
    if len(limits) < 2 or not all(is_number_type(type(limit)) for limit in limits):
        return
    if abs(sum(limits) - 100) <= 2 and (size.most or 100) <= 80:
        warn(
            f"{name} adds up to {sum(limits):g}, like percentages, but such numbers are the most "
            f"rows for each group, and n_select is {size.most}. For shares, divide them by 100, as "
            "in {'F': 0.51, 'M': 0.49}. For counts, write each as (None, most)."
        )
