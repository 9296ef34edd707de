"""Limits that share out `n_select`: the named rules, and shares of the user's own."""

from typing import Any, NamedTuple

import numpy as np

from sksubmod._input.columns import is_number_type
from sksubmod._input.labels import Grouping
from sksubmod._utils.messages import quoted, warn
from sksubmod._utils.types import Floats, Indices, Mask

UNLIMITED = -1

_CAPPING_RULES = ("balanced", "proportional")  # at most each group's share
_EXACT_RULES = ("stratified", "equal")  # each group's share, rounded up or down

# A share of the picks is rounded to this many decimals, so that 7% of 100 is not a little over 7.
DECIMALS = 9


class Size(NamedTuple):
    """The number of picks that is asked for, and the rows among which the named rules share it."""

    least: int
    most: int | None
    candidates: Mask | None = None
    weights: Floats | None = None

    def to_share_out(self, limit: str, *, exact: bool = False) -> int:
        """Return the number of picks that a limit shares out. Errors call that limit `limit`."""
        if self.most is None:
            raise ValueError(f"{limit} shares out n_select, so set n_select.")
        if exact and 0 < self.least < self.most:
            raise ValueError(f"{limit} picks exactly n_select rows, so give one number for it.")
        return self.most


class Ranges(NamedTuple):
    """The limits of one family of groups, with an entry for each group of `grouping`."""

    grouping: Grouping
    least: Indices
    most: Indices  # UNLIMITED where there is none
    soft: Mask  # the range is an exact share of exactly n_select rows, and may bend
    shares: Floats  # for limits that move with n_select, as in `counts_for_shares`

    @classmethod
    def unlimited(cls, grouping: Grouping) -> "Ranges":
        """Return ranges that limit nothing, in new arrays for the caller to fill in."""
        n_groups = len(grouping.labels)
        return cls(
            grouping,
            least=np.zeros(n_groups, dtype=int),
            most=np.full(n_groups, UNLIMITED),
            soft=np.zeros(n_groups, dtype=bool),
            shares=no_shares(n_groups),
        )


def no_shares(n_groups: int) -> Floats:
    """Return the `shares` of groups whose limits do not move with the number of picks."""
    return np.full((n_groups, 3), np.nan)


def counts_for_shares(shares: Floats, n_picks: int) -> tuple[Floats, Floats]:
    """Return each group's least and most rows among `n_picks`; NaN where it has no such share.

    A row of `shares` has three numbers: the least share, the greatest share, and 1 to round them
    inward, so that the count keeps to the shares, or 0 to round them outward.
    """
    low = (n_picks * shares[:, 0]).round(DECIMALS)
    high = (n_picks * shares[:, 1]).round(DECIMALS)

    # Rounding inward must leave some count above 0, or a small share would bar its group.
    leaves_no_count = np.fmax(np.ceil(low), 1) > np.floor(high)
    inward = (shares[:, 2] == 1) & ~leaves_no_count

    least = np.where(inward, np.ceil(low), np.floor(low))
    most = np.where(inward, np.floor(high), np.ceil(high))
    return least, most


def share_out(rule: str, grouping: Grouping, size: Size, name: str) -> Ranges:
    """Return the ranges of a named rule, which the user gave as the argument `name`."""
    if rule not in _CAPPING_RULES + _EXACT_RULES:
        raise ValueError(
            f"{name} must be a whole number, a share, a tuple (least, most), a dict, 'stratified', "
            f"'equal', 'balanced' or 'proportional', got {quoted(rule)}."
        )
    is_exact = rule in _EXACT_RULES
    n_picks = size.to_share_out(f"{name}={rule!r}", exact=is_exact)
    _check_groups(rule, grouping, n_picks, name)

    # An exact rule accounts for every pick, so the rows without a label need a group too.
    n_labelled = len(grouping.labels)
    if is_exact:
        grouping = grouping.with_unlabelled()

    # Each group's share of the picks, not yet a whole number.
    n, n_groups = grouping.membership.shape
    weights = np.ones(n) if size.weights is None else size.weights
    group_weights = weights @ grouping.membership
    if rule == "balanced":
        n_present = max(1, int(np.count_nonzero(group_weights)))
        targets = np.full(n_groups, n_picks / n_present)
    elif rule == "equal":
        candidates = np.ones(n) if size.candidates is None else size.candidates.astype(float)
        targets = _equal_targets(candidates @ grouping.membership, n_labelled, n_picks)
    else:
        targets = (n_picks * group_weights / weights.sum()).round(DECIMALS)

    ranges = Ranges.unlimited(grouping)
    ranges.most[:] = np.ceil(targets)
    if is_exact:
        ranges.least[:] = np.floor(targets)
        ranges.soft[:] = True
    else:
        ranges.shares[:] = 0  # no least share, and round outward
        ranges.shares[:, 1] = targets / max(n_picks, 1)
    return ranges


def _check_groups(rule: str, grouping: Grouping, n_picks: int, name: str) -> None:
    """Warn of labels that look continuous, and refuse overlaps that the rule cannot share out."""
    labels = grouping.labels
    n_fractions = sum(isinstance(label, float) and not label.is_integer() for label in labels)
    if n_fractions > max(n_picks, 10):
        warn(
            f"{name}={rule!r} makes a group of each of {len(labels):,} numbers, which look "
            "continuous. Bin them first (pd.qcut)."
        )
    if rule != "stratified" and grouping.overlaps:
        raise ValueError(
            f"{name}={rule!r} needs at most one group per row, and these groups overlap. "
            "Give a whole number or a dict, or 'stratified'."
        )


def _equal_targets(n_candidates: Floats, n_labelled: int, n_picks: int) -> Floats:
    """Return the same share for each labelled group, or all its candidates if those are fewer.

    A group after the first `n_labelled` has the rows without a label. It gets only the picks that
    the others cannot supply.
    """
    # Fill the groups like vessels: suppose that the i smallest are used up, and that the others
    # share what is left. The first such level that the next group can reach is the right one.
    sizes = np.sort(n_candidates[:n_labelled])
    in_smaller_groups = sizes.cumsum() - sizes
    levels = (n_picks - in_smaller_groups) / np.arange(n_labelled, 0, -1)
    reachable = levels[levels <= sizes]
    level = reachable[0] if len(reachable) else np.inf

    targets = np.minimum(n_candidates, level)
    targets[n_labelled:] = max(0, n_picks - sizes.sum())
    return targets


def is_fraction(value: Any) -> bool:
    """Return whether a limit is a number strictly between 0 and 1."""
    return is_number_type(type(value)) and 0 < value < 1


def has_shares(limits: Any) -> bool:
    """Return whether a limits argument speaks in shares, so that 1.0 in it is all the rows."""
    if isinstance(limits, tuple):
        return any(map(is_fraction, limits))
    if not hasattr(limits, "items"):
        return is_fraction(limits)
    values = [value for _, value in limits.items()]
    if any(map(has_shares, values)):
        return True

    # Shares can also be one 1.0 beside zeros. Alone, it is a share only from `value_counts`.
    if len(values) < 2 and getattr(limits, "name", None) != "proportion":
        return False
    floats_or_zeros = all(
        isinstance(value, float) or (isinstance(value, int) and value == 0) for value in values
    )
    return floats_or_zeros and sum(values) == 1


def exact_shares(name: str, shares: Floats, grouping: Grouping) -> tuple[Floats, bool]:
    """Return the shares of one column, and whether they add up to all the picks.

    Shares that miss 1 only by their rounding to whole percents come back scaled to add up to 1.
    """
    if grouping.overlaps:  # then the shares may overlap too
        return shares, False

    total = float(np.nansum(shares))
    tolerance = min(0.005 * np.count_nonzero(shares > 0), 0.02) + 1e-9
    if total > 1 + tolerance:
        raise ValueError(
            f"The shares of {name} add up to {total:g}, which is over 1. Divide them by their sum."
        )
    if total >= 1 - tolerance:
        return shares / total, True
    return shares, False


def warn_of_percentages(name: str, limits: list[Any], size: Size) -> None:
    """Warn of upper limits that add up to about 100 for far fewer picks, as percentages do."""
    if len(limits) < 2 or not all(is_number_type(type(limit)) for limit in limits):
        return
    far_fewer_picks = size.most is not None and 0 < size.most <= 80
    if far_fewer_picks and abs(sum(limits) - 100) <= 2:
        warn(
            f"{name} adds up to {sum(limits):g}, like percentages, but such numbers are the most "
            f"rows for each group, and n_select is {size.most}. For shares, divide them by 100, as "
            "in {'F': 0.51, 'M': 0.49}. For counts, write each as (None, most)."
        )
