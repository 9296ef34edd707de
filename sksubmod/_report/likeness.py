"""How far the columns of many subsets are from the whole's: means and spreads, shares and kinds.

Subsets are the rows of a sparse membership matrix, whose entry (s, i) is how much row i counts in
subset s. So one matrix product sums a column over all the subsets at once.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._report.columns import Columns
from sksubmod._utils.linalg import dense
from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices, Matrix

OFF_BY = (
    "A mean is off by standard deviations, and labels by the share of rows that would have to "
    "change. Beside that is how far off chance would be."
)
_CELLS_PER_CHUNK = 2**20


class Moments(NamedTuple):
    """One row for each subset, and one column for each column of numbers."""

    means: Floats  # NaN if there are only gaps
    variances: Floats
    gaps: Floats  # their share


class Profiles(NamedTuple):
    """What the columns come to in each of some subsets."""

    sizes: Floats
    numbers: Moments
    figures: dict[int, Floats]  # the mean of each of `Columns.figures`
    shares: Floats  # of each label
    fullness: Floats | None  # if the rows are sparse, their mean number of entries that are not 0


class Departures(NamedTuple):
    """One row for each subset and one column for each column; NaN if it cannot be compared."""

    differences: Floats  # of means, in standard deviations; of labels, the share to be changed
    varieties: Floats  # the spread as a ratio to the whole's, or the number of labels that appear
    surprises: Floats  # the difference in standard errors; of labels, that of the farthest one


def membership(subsets: Sequence[Indices], n_rows: int, weights: Floats | None = None) -> Matrix:
    """Return the membership matrix of some subsets. `weights` are those of all their members."""
    members = np.concatenate(subsets)
    offsets = np.cumsum([0, *map(len, subsets)])
    entries = np.ones(len(members)) if weights is None else weights
    return sparse.csr_matrix((entries, members, offsets), shape=(len(subsets), n_rows))


def profiles_of(columns: Columns, members: Matrix) -> Profiles:
    """Return the profile of each subset in a membership matrix."""
    members = members.tocsc()  # which is quick to cut into chunks of rows
    sizes = dense(members.sum(axis=1))

    fullness = None
    if sparse.issparse(columns.numbers):
        numbers = _sparse_moments(columns.numbers, members, sizes)
        n_entries = dense((columns.numbers != 0).sum(axis=1))
        fullness = (members @ n_entries / sizes).ravel()
    else:
        numbers = _dense_moments(columns.numbers, members, sizes)

    figures = {
        column: _dense_moments(values[:, None], members, sizes).means.ravel()
        for column, values in columns.figures.items()
    }

    # Each row has exactly one label in each column of labels.
    n_rows, n_labelled = columns.codes.shape
    entries = (
        np.ones(columns.codes.size),
        columns.codes.ravel(),
        n_labelled * np.arange(n_rows + 1),
    )
    indicators = sparse.csr_matrix(entries, shape=(n_rows, columns.label_starts[-1]))
    shares = dense(members.tocsr() @ indicators) / sizes

    return Profiles(sizes.ravel(), numbers, figures, shares, fullness)


def departures_of(columns: Columns, subsets: Profiles, whole: Profiles) -> Departures:
    """Return how far each subset is from `whole`, which is the profile of one set of rows."""
    numeric = _numeric_departures(columns, subsets, whole)
    labelled = _label_departures(columns, subsets, whole)
    return Departures(*(np.hstack(pair) for pair in zip(numeric, labelled, strict=True)))


def centres_of(columns: Columns, profiles: Profiles, subset: int = 0) -> list[Any]:
    """Return each column's mean, or its shares by label, in one subset. A vector gets NaN."""
    centres = profiles.numbers.means[subset, columns.number_starts].tolist()
    for column in range(columns.n_numeric):
        if column in profiles.figures:
            centres[column] = float(profiles.figures[column][subset])
        elif columns.read_as[column] == "vector":
            centres[column] = np.nan

    for labels, start in zip(columns.labels, columns.label_starts, strict=False):
        shares = profiles.shares[subset, start : start + len(labels)]
        centres.append({labels[code]: float(shares[code]) for code in np.flatnonzero(shares)})
    return centres


def gaps_of(columns: Columns, profiles: Profiles) -> list[float]:
    """Return each column's share of gaps in the first subset."""
    gaps = profiles.numbers.gaps[0, columns.number_starts].tolist()
    for labels, start in zip(columns.labels, columns.label_starts, strict=False):
        missing = [start + code for code, label in enumerate(labels) if label is None]
        gaps.append(float(profiles.shares[0, missing].sum()))
    return gaps


def deviations_of(columns: Columns, whole: Profiles) -> Floats:
    """Return the standard deviation of each column of numbers."""
    variances = np.nan_to_num(whole.numbers.variances[0])
    return np.sqrt(np.add.reduceat(variances, columns.number_starts))


def errors_of(columns: Columns, differences: Floats) -> dict[str, Floats]:
    """Return each subset's mean difference over the columns of labels, and of numbers."""
    errors = {}
    if columns.labels:
        errors["share_error"] = mean_of(differences[:, columns.n_numeric :], axis=1)
    if columns.n_numeric:
        errors["mean_error"] = mean_of(differences[:, : columns.n_numeric], axis=1)
    return errors


def farthest_label(shares: dict[Any, float], whole: dict[Any, float]) -> Any:
    """Return the label whose share differs most; of two, the one that the subset has too often."""
    excess = {label: shares.get(label, 0) - whole.get(label, 0) for label in whole | shares}
    return max(excess, key=lambda label: (round(abs(excess[label]), 9), excess[label]))


def mean_of(values: Floats, axis: int = 0) -> Any:
    """Return the mean of the values that are not NaN, with no warning if all are."""
    counts = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(counts, counts, np.nan)


def _dense_moments(numbers: Floats, members: Matrix, sizes: Floats) -> Moments:
    n_rows, width = numbers.shape

    # Measured from one of its own values, a column loses little to rounding, and a constant one
    # has a variance of exactly 0.
    first_filled = np.isnan(numbers).argmin(axis=0)
    origin = numbers[first_filled, np.arange(width)].astype(np.float64)

    sums = np.zeros((members.shape[0], width))
    squares = np.zeros_like(sums)
    missing = np.zeros_like(sums)
    for chunk in slices(n_rows, max(64, _CELLS_PER_CHUNK // max(width, 1))):
        some_members = members[:, chunk]
        offsets = numbers[chunk] - origin
        is_gap = np.isnan(offsets)
        if is_gap.any():
            offsets[is_gap] = 0
            missing += some_members @ is_gap.astype(float)
        sums += some_members @ offsets
        squares += some_members @ offsets**2

    # Gaps play no part in a mean or a variance.
    filled = sizes - missing
    filled[filled <= 1e-12 * sizes] = np.nan
    means = sums / filled
    variances = np.maximum(squares / filled - means**2, 0)
    return Moments(origin + means, variances, missing / sizes)


def _sparse_moments(numbers: Matrix, members: Matrix, sizes: Floats) -> Moments:
    numbers = numbers.astype(np.float64)
    members = members.tocsr()
    means = dense(members @ numbers) / sizes
    variances = dense(members @ numbers.power(2)) / sizes - means**2

    # A sparse column cannot be centred, so a constant one is left with an error of rounding.
    variances[variances < 1e-12 * means**2] = 0
    return Moments(means, variances, np.zeros_like(means))


def _numeric_departures(columns: Columns, subsets: Profiles, whole: Profiles) -> Departures:
    def length_by_column(squares: Floats) -> Floats:
        return np.sqrt(np.add.reduceat(squares, columns.number_starts, axis=1))

    deviations = deviations_of(columns, whole)
    deviations[deviations == 0] = np.nan

    # Sparse columns all go by the widest one, or else the rarest words would seem the worst.
    units = deviations
    if whole.fullness is not None:
        units = np.where(np.isnan(deviations), np.nan, np.fmax.reduce(deviations))

    differences = length_by_column((subsets.numbers.means - whole.numbers.means) ** 2) / units
    spreads = length_by_column(subsets.numbers.variances) / deviations
    return Departures(differences, spreads, differences * np.sqrt(subsets.sizes)[:, None])


def _label_departures(columns: Columns, subsets: Profiles, whole: Profiles) -> Departures:
    starts = columns.label_starts[:-1]
    sizes = subsets.sizes[:, None]
    offsets = abs(subsets.shares - whole.shares)

    # Half the sum is the share of the rows that would have to change their label.
    differences = np.add.reduceat(offsets, starts, axis=1) / 2
    n_kinds = np.add.reduceat(subsets.shares > 0, starts, axis=1, dtype=float)

    # The floor on the variance makes one row of a rare label no surprise.
    variances = np.maximum(whole.shares * (1 - whole.shares), np.minimum(2 / sizes, 0.25))
    surprises = np.maximum.reduceat(offsets / np.sqrt(variances / sizes), starts, axis=1)
    return Departures(differences, n_kinds, surprises)
