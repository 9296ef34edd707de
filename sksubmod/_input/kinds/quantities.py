"""Columns whose values are coordinates: numbers, times, vectors and places."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from sklearn.preprocessing import StandardScaler

from sksubmod._input.columns import Column
from sksubmod._input.kinds.base import Coded, Kind, Source
from sksubmod._input.text.spelling import (
    FIRST_VERSION,
    VERSION,
    Spelling,
    applies_to,
    learn_spelling,
    note_read_as_decimals,
    read_spelled,
    shown_as,
    unread_cells,
    usual_spelling,
    with_unrecorded_minutes,
)
from sksubmod._near.distances import EARTH_RADIUS, Distance, Euclidean, GreatCircle, Line
from sksubmod._utils.messages import Notes, quoted
from sksubmod._utils.types import Floats


@dataclass(frozen=True, kw_only=True)
class Quantity(Kind):
    """A kind whose values are a 2-D array of coordinates, with NaN for a gap."""

    distance: ClassVar[Distance] = Line()  # between values, for `min_distance` by column

    mean: Floats = field(default_factory=lambda: np.zeros(1))
    gap: float = 0.0  # how far a gap lies from the mean

    @abstractmethod
    def coordinates(self, columns: Sequence[Column], notes: Notes) -> Floats:
        """Return the values of any rows, of which at least one is no gap."""

    def read(self, columns: Sequence[Column], notes: Notes) -> Floats:
        # A column of nothing but gaps has lost its type, so there is nothing to check.
        if any(column.gaps.all() for column in columns):
            return np.full((len(columns[0].values), len(self.mean)), np.nan, self.mean.dtype)
        values = self.coordinates(columns, notes)
        if values.shape[1] != len(self.mean):
            raise ValueError(
                f"Column {quoted(columns[0].name)} holds vectors of {values.shape[1]} numbers, "
                f"but in fit they had {len(self.mean)}. Embed new rows in the same way."
            )
        return values

    def fitted_to(self, values: Floats, source: Source) -> Coded:
        """Return the same as `standardised`, but measure nothing where only directions count."""
        if source.by_direction:
            return Coded(replace(self, mean=np.zeros(values.shape[1], values.dtype)), values)
        return self.standardised(values, source.weights)

    def standardised(self, values: Floats, weights: Floats | None) -> Coded:
        """Return this kind with the mean and the scale of `values`, and those values."""
        gaps = np.isnan(values).any(axis=1)
        if weights is None:
            weights = np.ones(len(values))
        if not weights[~gaps].any():
            return Coded(replace(self, mean=np.zeros(values.shape[1], values.dtype)), values)

        # Measured from one of its own values, a constant column has a variance of exactly 0.
        present = values[~gaps]
        origin = present[0].copy()
        present -= origin
        scaler = StandardScaler().fit(present, sample_weight=weights[~gaps])
        mean = (origin + scaler.mean_).astype(values.dtype)
        variance = float(scaler.var_.clip(0).sum())

        # A gap takes the mean, and lies one standard deviation away on an axis of its own. The
        # scale makes the total variance 1, with that axis counted in.
        gap = variance**0.5 or 1.0
        gap_share = float(weights[gaps].sum() / weights.sum())
        total_variance = (1 - gap_share) * (variance + gap_share * gap**2)
        scale = total_variance**-0.5 if total_variance > 0 else 0.0
        return Coded(replace(self, scale=scale, mean=mean, gap=gap), values)

    def encode(self, values: Floats) -> Floats:
        gaps = np.isnan(values).any(axis=1)
        features = np.empty((len(values), values.shape[1] + 1), values.dtype)
        np.subtract(values, self.mean, out=features[:, :-1])
        features[gaps] = 0
        features[:, -1] = self.gap * gaps
        features *= self.scale
        return features


@dataclass(frozen=True, kw_only=True)
class _Spelled(Quantity):
    """Numbers or times, which may have come as text."""

    spelling: Spelling | None = None  # None if the column had the type itself
    # "date", "clock" or "duration" for times, and "rank" for ranges. Formats 1 to 3 have None.
    shows: str | None = None

    @classmethod
    def suits(cls, source: Source) -> bool:
        column = source.column
        if column.categories is not None:
            return False
        if column.kind != "text":
            return column.kind == cls.form
        spelled = _guess_spelling(source)
        return spelled is not None and spelled[0]["kind"] == cls.form

    @classmethod
    def learn(cls, source: Source) -> Coded:
        column = source.column
        is_typed = column.kind.replace("boolean", "number") == cls.form
        spelled: tuple[Spelling, Floats] | None
        if column.kind == "text" and source.declared is None:
            spelled = _guess_spelling(source) or _insist_on_spelling(source, cls.form)
        elif is_typed:
            # Real times need a spelling too, if they are a spreadsheet's durations.
            spelled = _guess_spelling(source)
        elif column.kind == "text" or (column.kind == "number" and not column.gaps.all()):
            spelled = _insist_on_spelling(source, cls.form)
        else:
            spelled = None

        if spelled is None:
            values = _typed_values(column, cls.form, "as column_kinds says")
            kind = cls(position=source.position, shows=shown_as(column))
            return kind.standardised(values, source.weights)
        spelling, values = spelled
        kind = cls(position=source.position, spelling=spelling, shows=spelling.get("shows"))
        return kind.standardised(values[:, None], source.weights)

    def coordinates(self, columns: Sequence[Column], notes: Notes) -> Floats:
        (column,) = columns
        if column.kind == "number" and not column.integers:
            note_read_as_decimals(column.name, self.spelling, column.values, notes)
        if self.spelling and applies_to(self.spelling, column):
            values = read_spelled(column, self.spelling, notes)
            values = with_unrecorded_minutes(values, column, self.spelling, self.mean[0], self.gap)
            return values[:, None]

        # The column had its type in fit, so there was no spelling to learn.
        if column.kind == "text":
            spelled = learn_spelling(column, None, notes)
            if spelled and "ranges" not in spelled[0]:
                column = Column(column.name, spelled[0]["kind"], spelled[1])
        if column.kind.replace("boolean", "number") != self.form and not self.scale:
            # It had no values in fit, or only one, so it does not count.
            return np.full((len(column.values), 1), np.nan)
        return _typed_values(column, self.form, "as it did in fit")


@dataclass(frozen=True, kw_only=True)
class Number(_Spelled):
    """A quantity, also if it is written as "$1,200" or "3,5 %"."""

    form = "number"
    plural = "numbers"
    keyword = "number"


@dataclass(frozen=True, kw_only=True)
class Time(_Spelled):
    """A date, a time of day or a duration. Its values are seconds."""

    form = "time"
    plural = "times"
    keyword = "time"


@dataclass(frozen=True, kw_only=True)
class Vector(Quantity):
    """An embedding in each cell. All its numbers together weigh as one column."""

    form = "vector"
    plural = "vectors"
    keyword = "vector"
    has_direction = True
    distance = Euclidean()

    @classmethod
    def suits(cls, source: Source) -> bool:
        return source.column.kind == "vector"

    @classmethod
    def learn(cls, source: Source) -> Coded:
        values = _typed_values(source.column, cls.form, "as column_kinds says")
        return cls(position=source.position).fitted_to(values, source)

    def coordinates(self, columns: Sequence[Column], notes: Notes) -> Floats:
        return _typed_values(columns[0], self.form, "as it did in fit")


@dataclass(frozen=True, kw_only=True)
class Place(Quantity):
    """A latitude and a longitude in degrees. Its values are points in space, in kilometres.

    Unlike degrees, those have no seam at the date line and no crowding at the poles.
    """

    form = "place"
    plural = "a place"
    keyword = "place"
    n_columns = 2
    distance = GreatCircle()

    axes: list[dict[str, Any]]  # the fields of the two columns' `Number`

    @classmethod
    def learn(cls, source: Source) -> Coded:
        axes = []
        degrees = []
        for column, position in zip(source.columns, source.positions, strict=True):
            axis = Number.learn(replace(source, columns=[column], positions=[position], memo={}))
            axes.append(dict(vars(axis.kind)))
            degrees.append(axis.values[:, 0])
        kind = cls(position=source.position, axes=axes)
        return kind.standardised(_on_the_globe(source.columns, *degrees), source.weights)

    def coordinates(self, columns: Sequence[Column], notes: Notes) -> Floats:
        degrees = [
            Number(**axis).read([column], notes)[:, 0]
            for axis, column in zip(self.axes, columns, strict=True)
        ]
        return _on_the_globe(columns, *degrees)

    @property
    def positions(self) -> tuple[int, ...]:
        return tuple(axis["position"] for axis in self.axes)


def _on_the_globe(columns: Sequence[Column], latitudes: Floats, longitudes: Floats) -> Floats:
    """Return x, y and z in kilometres from the Earth's centre."""
    _check_degrees(columns[0], "latitude", latitudes, -90, 90)
    _check_degrees(columns[1], "longitude", longitudes, -180, 360)
    north = np.radians(latitudes)
    east = np.radians(longitudes)
    from_axis = np.cos(north)
    points = np.column_stack([from_axis * np.cos(east), from_axis * np.sin(east), np.sin(north)])
    points[np.isnan(east)] = np.nan

    # To the micrometre, so that two spellings of one place, such as 180° and −180°, are equal.
    return (EARTH_RADIUS * points).round(9) + 0.0


def _check_degrees(column: Column, noun: str, degrees: Floats, low: int, high: int) -> None:
    outside = np.flatnonzero((degrees < low) | (degrees > high))
    if len(outside):
        row = outside[0]
        raise ValueError(
            f"Column {quoted(column.name)} holds the {noun} {degrees[row]:g} in row {row}, but a "
            f"{noun} lies between {low} and {high} degrees. Name a place as (latitude, "
            "longitude), in that order, and make any code for an unknown place a gap."
        )


def _typed_values(column: Column, form: str, reason: str) -> Floats:
    """Return a column's own floats as a 2-D array, if they are of this form."""
    if column.kind.replace("boolean", "number") != form and not column.gaps.all():
        raise ValueError(
            f"Column {quoted(column.name)} holds {column.kind} values, but must hold {form} "
            f"values, {reason}. Convert it to that type."
        )
    if np.isinf(column.values).any():
        raise ValueError(
            f"Column {quoted(column.name)} of X contains infinity. Replace that with a number, or "
            "with NaN for a gap."
        )
    return column.values.reshape(len(column.values), -1).astype(np.float64, copy=False)


def _learn_spelling(source: Source, kind: str | None = None) -> tuple[Spelling, Floats] | None:
    """Return what `learn_spelling` gives by the format's rules, after any earlier batches."""
    version = VERSION if source.format >= 4 else FIRST_VERSION
    earlier = source.earlier
    known = None
    if isinstance(earlier, _Spelled) and (earlier.spelling or earlier.scale):
        known = earlier.spelling or usual_spelling(earlier.form, version)
    return learn_spelling(source.column, known, source.notes, kind, version)


def _guess_spelling(source: Source) -> tuple[Spelling, Floats] | None:
    """Return the spelling and the values of text that holds numbers or times; None for labels."""
    if source.format < 3:  # all text was labels then
        return None
    if "spelled" not in source.memo:
        source.memo["spelled"] = _learn_spelling(source)
    return source.memo["spelled"]


def _insist_on_spelling(source: Source, form: str) -> tuple[Spelling, Floats]:
    """Return the spelling and the values of cells that the user calls numbers or times."""
    spelled = _learn_spelling(source, form)
    assert spelled is not None
    unread = unread_cells(source.column, spelled[1])
    if unread:
        raise ValueError(
            f"Column {quoted(source.column.name)} must hold {form} values, as column_kinds says, "
            f"but these cells cannot be read so: {', '.join(map(quoted, unread[:6]))}. Spell them "
            "like the others, or set them to None."
        )
    return spelled
