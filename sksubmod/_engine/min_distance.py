"""From the parameter `min_distance` to a distance, a limit, and the values to measure."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sksubmod._input.arguments import check_real
from sksubmod._input.columns import quantity
from sksubmod._input.kinds import Quantity, Time
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._near.distances import Distance
from sksubmod._utils.linalg import dense, squared_norms
from sksubmod._utils.messages import Notes, give_notes, quoted
from sksubmod._utils.types import Floats, Indices, Mask, Matrix
from sksubmod.constraints._spacing import Spacing
from sksubmod.kernels._similarity import Similarity

_MIN_ALLOWANCE = 1e-9  # for rounding, as a share of the limit
_MAX_ALLOWANCE = 1e-2


@dataclass(frozen=True)
class MinDistance:
    """A least distance between the picks."""

    given: Any  # the parameter, for messages
    distance: Distance
    limit: float  # a little under the user's, so that a pair at just that distance is allowed
    values: Floats | None = None  # of the column that it goes by; None if it goes by the features
    gaps: Mask | None = None  # the rows that are never too close

    def take(self, rows: Indices) -> "MinDistance":
        """Return the same for some of the rows."""
        values = None if self.values is None else self.values[rows]
        gaps = None if self.gaps is None else self.gaps[rows]
        return replace(self, values=values, gaps=gaps)

    def constraint(self, X: Matrix, fixed: Mask, strata: Indices | None, thins: bool) -> Spacing:
        """Return the constraint on the rows whose features are X."""
        points = X if self.values is None else self.values

        # With a greedy step for each row, SciPy's cost per call would be most of a step.
        is_small = points.shape[1] <= 1024 and points.shape[0] * points.shape[1] <= 2**24
        if thins and is_small:
            points = dense(points)
        return Spacing(self.distance, points, self.limit, np.flatnonzero(fixed), strata, self.gaps)


class Measured(NamedTuple):
    """What must be known of each row before a least distance is set."""

    values: Floats | None  # of the column that it goes by, if it does
    is_blank: Mask  # it has a gap there; or else, its features are all zeros
    is_single: bool  # the numbers came as float32
    hidden_error: float = 0.0  # of the features, from rounding before their columns were centred

    @classmethod
    def of(cls, reading: Reading, table: Table, X: Matrix) -> "Measured":
        """Return it for the rows of `table`, whose features are X."""
        if reading.spacing_kind is None:
            is_blank = squared_norms(X) == 0
            return cls(None, is_blank, X.dtype == np.float32, _hidden_error(reading, table))
        columns = [table.column(position) for position in reading.spacing_kind.positions]
        values = reading.spacing_kind.read(columns, {})
        dtypes = [values.dtype, *(column.values.dtype for column in columns)]
        return cls(values, np.isnan(values.sum(axis=1)), np.float32 in dtypes)

    @classmethod
    def join(cls, parts: Sequence["Measured"]) -> "Measured":
        """Return it for the rows of all the parts, in turn."""
        values = [part.values for part in parts if part.values is not None]
        is_blank = np.concatenate([part.is_blank for part in parts])
        is_single = any(part.is_single for part in parts)
        hidden_error = max(part.hidden_error for part in parts)
        return cls(np.vstack(values) if values else None, is_blank, is_single, hidden_error)


def min_distance_for(
    given: Any,
    similarity: Similarity,
    reading: Reading,
    table: Table,
    X: Matrix,
    said: set[Any] | None = None,
) -> MinDistance | None:
    """Return the least distance for a table in memory, whose features are X; None if it is 0."""
    if given is None:
        return None
    if not similarity.has_features:
        raise ValueError(
            "min_distance needs features to measure by, and kernel='precomputed' has none. "
            "Pass the features, with another kernel."
        )
    return read_min_distance(given, similarity, reading, Measured.of(reading, table, X), X, said)


def read_min_distance(
    given: Any,
    similarity: Similarity,
    reading: Reading,
    measured: Measured,
    X: Matrix,
    said: set[Any] | None = None,
) -> MinDistance | None:
    """Return the least distance; None if it is 0. X may be the features of only a sample.

    `said` holds the topics of the warnings that a stream has given already.
    """
    notes: Notes = {}
    if isinstance(given, Mapping):
        min_distance = _by_column(given, reading, measured, notes)
    elif given:
        min_distance = _by_features(given, similarity, reading, measured, X, notes)
    else:
        return None
    give_notes(notes, said)
    return min_distance


def _by_features(
    given: float,
    similarity: Similarity,
    reading: Reading,
    measured: Measured,
    X: Matrix,
    notes: Notes,
) -> MinDistance:
    if similarity.is_users:
        notes["callable", None] = (
            "min_distance is the Euclidean distance between the rows of X, while 'max_min' and "
            "the other objectives follow your callable kernel. Scale X so that this is the "
            "distance you mean, or use a kernel by name, such as 'cosine'."
        )

    # Among directions or counts, zeros mostly mean that the features missed what a row holds.
    zeros_are_suspect = similarity.distance.by_direction or sparse.issparse(X)
    if zeros_are_suspect and np.count_nonzero(measured.is_blank) > 1:
        fault = "are all zeros"
        remedy = "If they are the TF-IDF of emoji or short texts, pass the texts themselves."
        if reading.by_direction:
            fault = "are empty in all that is compared"
            remedy = "If they are not, set them aside first."
        notes["blank", None] = (
            f"{_some_rows(measured.is_blank)} {fault}, so they are taken for copies of each "
            f"other. {remedy}"
        )

    is_single = measured.is_single or isinstance(given, np.float32)
    limit = _less_rounding(float(given), similarity.distance, X, is_single, measured.hidden_error)
    return MinDistance(given, similarity.distance, limit)


def _by_column(
    given: Mapping[Any, Any], reading: Reading, measured: Measured, notes: Notes
) -> MinDistance | None:
    ((key, amount),) = given.items()
    name = f"min_distance[{quoted(key)}]"
    kind = reading.spacing_kind
    assert kind is not None
    assert measured.values is not None

    is_duration = isinstance(amount, datetime.timedelta | np.timedelta64)
    if isinstance(amount, np.timedelta64) and np.datetime_data(amount.dtype)[0] in ("M", "Y"):
        raise ValueError(
            f"{name} is {amount}, but those differ in length. Give days, as in timedelta(days=30)."
        )

    # A column of nothing but gaps, as in an early batch, has no type to go by.
    if is_duration != isinstance(kind, Time) and not measured.is_blank.all():
        wanted = "a number in that column's own units"
        if isinstance(kind, Time):
            wanted = "a duration, such as timedelta(days=7)"
        raise ValueError(
            f"{name} is {amount!r}, but that column is read as {kind.form}. Give {wanted}."
        )
    limit = check_real(name, quantity(amount)[1] if is_duration else amount)
    if not limit:
        return None

    gaps = measured.is_blank
    if gaps.any():
        notes["blank", key] = (
            f"{_some_rows(gaps)} have a gap in {quoted(key)}, so min_distance never bars them. To "
            "leave them out, drop them first."
        )
    values = np.where(gaps[:, None], kind.mean, measured.values)
    limit = _less_rounding(limit, kind.distance, values, measured.is_single)
    return MinDistance(given, kind.distance, limit, values, gaps)


def _less_rounding(
    limit: float, distance: Distance, X: Matrix, is_single: bool, hidden_error: float = 0.0
) -> float:
    """Return the limit, less the most by which the rounding of X can shorten a distance."""
    epsilon = float(np.finfo(np.float32 if is_single else np.float64).eps)
    allowance = distance.rounding(X, epsilon) + hidden_error
    return limit - float(np.clip(allowance, _MIN_ALLOWANCE * limit, _MAX_ALLOWANCE * limit))


def _hidden_error(reading: Reading, table: Table) -> float:
    """Return how far the rounding of the columns' own numbers can move a distance of features."""
    if reading.kinds is None or reading.by_direction:
        return 0.0
    compared = reading.compared(table)
    errors = [0.0]
    for kind in reading.kinds:
        if isinstance(kind, Quantity):
            is_single = table.column(compared[kind.position]).values.dtype == np.float32
            epsilon = float(np.finfo(np.float32 if is_single else np.float64).eps)
            usual_size = float(abs(kind.mean).max()) + kind.gap
            errors.append(2 * epsilon * usual_size * kind.scale)
    return max(errors)


def _some_rows(chosen: Mask) -> str:
    return f"{np.count_nonzero(chosen):,} of the rows, such as row {chosen.argmax()},"
