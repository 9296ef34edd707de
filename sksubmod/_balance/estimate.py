"""The mean of a whole table, with a confidence interval, from the values of the drawn rows.

The draw has balanced the rows' vectors, so whatever part of a value they predict adds little to
the error. The variance is therefore taken from the residuals of a regression, as Deville and Tillé
(2005) do for balanced samples. The interval then allows for what a small sample tends to miss:
rare events, and a long tail.
"""

import numpy as np
from scipy import stats

from sksubmod._balance.lottery import Lottery
from sksubmod._utils.messages import warn
from sksubmod._utils.threads import hold_blas
from sksubmod._utils.types import Floats

_MIN_ROWS_FOR_REGRESSION = 10
_PENALTIES = (0.03, 0.3, 3.0, 30.0)  # of the ridge regression, on vectors of a length about 1
_MIN_DESIGN_EFFECT = 0.02

# The allowance for a long tail. These were set by simulation, so that a 95% interval from 30 rows
# holds for gamma, lognormal and real amounts, and is Student's for symmetric ones.
_EXTRA_VALUES = 2.5  # how many more extreme values a wholly one-sided sample is allowed
_FITTED_EXCEEDANCES = 0.15  # expected in a sample, of the fitted extreme value
_MAX_EXTRAPOLATION = 3.0  # times as far from the mean as the most extreme drawn value

# Below these, an interval for amounts comes with a warning.
_MIN_ROWS = 30
_MIN_UNUSUAL_VALUES = 10  # that differ from the commonest
_MIN_ROWS_PER_SQUARED_VARIATION = 3


def estimate(lottery: Lottery, values: Floats, confidence: float) -> tuple[float, float, float]:
    """Return the estimated mean of all the table's rows, and the interval's lower and upper end.

    `values` has a finite number or a boolean for each drawn row, in the order of `lottery.rows`.
    If all of them are 0 or 1, the mean is taken to be a rate. The estimate is the plain mean,
    which is unbiased because all rows had the same chance. The interval has no width only if all
    rows were drawn. A warning is given where it may cover less often than `confidence` says.
    """
    is_boolean = np.asarray(values).dtype == bool
    values = np.asarray(values, dtype=float)
    mean = float(values.mean())
    if len(values) == lottery.n_rows:
        return mean, mean, mean

    tail = (1 - confidence) / 2
    if np.isin(values, (0, 1)).all():
        if not is_boolean and not values.any():
            warn(
                f"All {len(values):,} values are 0, so the interval is for the share of rows whose "
                "value is not 0. It says nothing of how large such values are. If they are yes or "
                "no, pass them as booleans."
            )
        return mean, *_rate_interval(lottery, values, tail)

    if np.ptp(values) == 0:
        warn(
            f"All {len(values):,} values are {values[0]:g}, which says nothing of how far others "
            "may lie from it, so the interval is unbounded. Draw more rows, or estimate the share "
            f"of rows that differ, by passing values != {values[0]:g}."
        )
        return mean, -np.inf, np.inf

    _warn_if_unreliable(values)
    return mean, *_amount_interval(lottery, values, tail)


def _rate_interval(lottery: Lottery, values: Floats, tail: float) -> tuple[float, float]:
    """Return Clopper and Pearson's interval, at the effective sample size.

    That is the size of a simple random sample with the same variance (Korn and Graubard, 1998).
    """
    n = len(values)
    n_ones = values.sum()
    share_unseen = 1 - n / lottery.n_rows
    n_effective = n / (share_unseen * _design_effect(lottery, values))
    ones = n_effective * n_ones / n
    zeros = n_effective - ones
    low = stats.beta.ppf(tail, ones, zeros + 1) if n_ones > 0 else 0.0
    high = stats.beta.isf(tail, ones + 1, zeros) if n_ones < n else 1.0

    # The true rate moves in steps of one row, and the drawn rows' values are known for sure.
    step = 1 / lottery.n_rows
    low = max(low - step / 2, n_ones * step)
    high = min(high + step / 2, 1 - (n - n_ones) * step)
    return float(low), float(high)


def _amount_interval(lottery: Lottery, values: Floats, tail: float) -> tuple[float, float]:
    """Return Student's interval, widened on the side of a long tail.

    A sample that misses the tail has both too low a mean and too low a variance. So, as in Fay and
    Feuer's (1997) interval, that side is worked out as if more extreme values had been drawn.
    """
    n = len(values)
    share_unseen = 1 - n / lottery.n_rows
    design_effect = _design_effect(lottery, values)
    variance = design_effect * values.var(ddof=1) / n
    quantile = stats.t.isf(tail, n - 1)

    def upper_end(amounts: Floats) -> float:
        shift = np.sqrt(design_effect) * _missed_excess(amounts) / n
        margin = quantile * np.sqrt(share_unseen * (variance + shift**2))
        return float(amounts.mean() + share_unseen * shift + margin)

    return -upper_end(-values), upper_end(values)


def _missed_excess(values: Floats) -> float:
    """Return how much a sample may lack in its sum, for having missed the upper tail."""
    mean = values.mean()
    drawn_reach = values.max() - mean

    # The samples that mislead are those whose greatest value is small by chance. A tail fitted to
    # many values is steadier. A floor, such as a least charge, hides its length, so it is also
    # fitted to what the values have above the least of them.
    floor = max(values.min(), 0.0)
    extreme = max(_fitted_extreme(values), floor + _fitted_extreme(values - floor))
    reach = np.clip(extreme - mean, drawn_reach, _MAX_EXTRAPOLATION * drawn_reach)

    return float(_EXTRA_VALUES * _one_sidedness(values) ** 2 * reach)


def _fitted_extreme(values: Floats) -> float:
    """Return a value that such a sample seldom exceeds, or −∞ if it has none above 0."""
    positive = values[values > 0]
    if not len(positive):
        return -np.inf
    centre, spread = _lognormal_tail(positive)
    z = stats.norm.isf(_FITTED_EXCEEDANCES / len(positive))
    with np.errstate(over="ignore"):
        return float(np.exp(centre + z * spread))


def _one_sidedness(values: Floats) -> float:
    """Return 0 if the values reach as far below their mean as above it, and up to 1 if not."""
    mean = values.mean()
    above = values.max() - mean
    below = mean - values.min()
    return float(1 - below / above) if above > below else 0.0


def _lognormal_tail(positive: Floats) -> tuple[float, float]:
    """Return the μ and σ of a lognormal distribution that fits the upper half of the values."""
    logs = np.log(positive)
    centre = np.median(logs)
    spread = np.sqrt(2 * np.mean(np.maximum(logs - centre, 0) ** 2))
    return float(centre), float(spread)


def _design_effect(lottery: Lottery, values: Floats) -> float:
    """Return the estimated variance of the mean, as a share of a simple random sample's."""
    n = len(values)
    if n < _MIN_ROWS_FOR_REGRESSION or np.ptp(values) == 0:
        return 1.0
    with hold_blas():
        explained = 1 - _unexplained_share(lottery.vectors, values)

    # Whole rows never balance exactly: about one row's worth of the explained part stays.
    of_parts = 1 - explained * (1 - _MIN_DESIGN_EFFECT - 1 / n)

    # Balance does nothing for the error of the pool, which was a simple random sample.
    from_pool = 1 / lottery.n_pool - 1 / lottery.n_rows
    from_parts = 1 / n - 1 / lottery.n_pool
    return (from_pool + of_parts * from_parts) / (from_pool + from_parts)


def _unexplained_share(vectors: Floats, values: Floats) -> float:
    """Return the share of the values' variance that a ridge regression fails to predict.

    Each value is predicted from the other rows alone, so a fit to noise explains nothing.
    """
    n = len(values)
    deviations = (values - values.mean()) / values.std(ddof=1)
    centred = vectors - vectors.mean(axis=0, dtype=float)
    eigenvalues, axes = np.linalg.eigh(centred.T @ centred)
    scores = centred @ axes
    projections = deviations @ scores

    shares = [1.0]
    for penalty in _PENALTIES:
        inverses = 1 / (eigenvalues + penalty)
        residuals = deviations - scores @ (inverses * projections)
        leverages = 1 / n + scores**2 @ inverses
        shares.append(float(np.mean((residuals / (1 - leverages)) ** 2)))
    return min(shares)


def _warn_if_unreliable(values: Floats) -> None:
    """Warn if there are too few amounts, or too few of those that decide the mean."""
    n = len(values)
    distinct, counts = np.unique(values, return_counts=True)
    n_unusual = n - counts.max()
    if n < _MIN_ROWS:
        reason = f"it rests on {n} rows, and amounts need at least {_MIN_ROWS}"
    elif n_unusual < _MIN_UNUSUAL_VALUES:
        reason = f"all but {n_unusual} of the {n:,} values are {distinct[counts.argmax()]:g}"
    elif _is_too_skewed(values) or _is_too_skewed(-values):
        reason = f"the values are too skewed for {n:,} rows to show how large they get"
    else:
        return
    warn(f"The interval may miss the true mean more often than it says: {reason}. Draw more rows.")


def _is_too_skewed(values: Floats) -> bool:
    """Return whether the upper tail is too long for this many values."""
    positive = values[values > 0]
    if not len(positive) or _one_sidedness(values) < 0.5:
        return False

    # A lognormal distribution's squared coefficient of variation is exp(σ²) − 1.
    _, spread = _lognormal_tail(positive)
    return bool(spread**2 > np.log1p(len(positive) / _MIN_ROWS_PER_SQUARED_VARIATION))
