"""One pass over a Dask collection, for all that must be known before a route is chosen."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from sksubmod._engine import routes
from sksubmod._engine.limits import read_rows
from sksubmod._engine.min_distance import Measured, MinDistance, read_min_distance
from sksubmod._engine.reference import draw_reference
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.settings import Settings
from sksubmod._engine.task import Task
from sksubmod._input.keywords import weights_of
from sksubmod._input.labels import Labels, join_labels
from sksubmod._input.matrices import value_range
from sksubmod._input.oddities import odd_rows
from sksubmod._input.reading import Instructions, Reading
from sksubmod._input.table import Table
from sksubmod._utils.moments import Moments, column_moments
from sksubmod._utils.types import Floats, Indices, Matrix
from sksubmod.constraints._minimums._conflicts import ImpossibleQuotasError
from sksubmod.distributed._partitions import Partitions, Sample
from sksubmod.kernels._matrix import Reference
from sksubmod.kernels._similarity import KernelChoice, Similarity

_SURVEY_ROWS = 30_000  # a sample for the columns' kinds and for the map


class DaskInstance(NamedTuple):
    """All that a route on Dask gets."""

    task: Task
    rows: RowFacts
    facts: routes.Facts
    partitions: Partitions
    reading: Reading
    survey: Reference  # random rows that stand for the whole
    sample: Sample  # those, and a few that show how to read the text
    features: Matrix  # of the sample

    def reference(self) -> Reference:
        """Return the rows that sums run over."""
        facts = self.facts
        settings = self.task.settings
        size = facts.reference_size
        if facts.covers and facts.needs_graph:
            size = facts.graph_size
        elif facts.covers and settings.n_reference == "auto":  # these rows are here already
            return self.survey
        return draw_reference(self.task.n, self.rows.weights, size, settings.random_state)


class Fetched(NamedTuple):
    """Rows that a route has brought to the caller, among them the whole subset."""

    sample: Sample
    features: Matrix = None  # if it is all the rows


class _Description(NamedTuple):
    """What one partition sends back."""

    sample: Sample
    choice: KernelChoice
    labels: Labels | None
    extremes: tuple[float, float] = (0.0, 0.0)
    moments: Moments | None = None


def survey(settings: Settings, partitions: Partitions, *, is_matrix: bool) -> DaskInstance:
    """Return the instance for some partitions. With `is_matrix`, no column has a kind to learn."""
    n = partitions.starts[-1]
    given = partitions.keywords
    weights = weights_of(settings.read({"sample_weight": given.get("sample_weight")}, n, None))

    # With no kinds and no map to learn, the reference sample will do, which saves a pass.
    size = _SURVEY_ROWS
    if is_matrix and settings.approximate in ("auto", False) and settings.n_reference != "auto":
        size = int(settings.n_reference)
    drawn = draw_reference(n, weights, size, settings.random_state)

    arguments = list(zip(partitions.cut(drawn.rows), partitions.split(weights), strict=True))
    common = (settings.kernel, settings.instructions)
    descriptions = partitions.map("Survey", _describe, arguments, common)
    sample = Sample.merge([each.sample for each in descriptions])
    table = Table(sample.X)

    # If any partition needs its columns read by kind, all do.
    choice = max((each.choice for each in descriptions), key=lambda each: each.learns_columns)
    counts = drawn.weights
    if len(sample.numbers) > len(drawn.rows):  # the odd rows count for nothing in the scales
        counts = drawn.spread_over(n)[sample.numbers]
    reading, features = Reading.of(table, choice.told).learn(
        table, choice.mode, counts, choice.told
    )
    if choice.learns_columns:
        similarity = Similarity.of(features, choice.kernel, settings.gamma, counts)
    else:
        similarity = _similarity_of_whole(choice.kernel, settings.gamma, descriptions)

    labels = None
    if reading.label_columns:
        labels = join_labels([each.labels for each in descriptions], "group_by")
    min_distance = _min_distance(settings, similarity, reading, partitions, features)
    try:
        rows = read_rows(settings, settings.read(given, n, labels), min_distance)
    except ImpossibleQuotasError as error:
        if min_distance is None:
            raise
        raise ImpossibleQuotasError(
            f"{error} That leaves min_distance out of account, which may call for a greater change."
        ) from None
    task = Task.of(settings, rows, similarity, reading.names(table, features.shape[1]))
    facts = routes.Facts.of(task, rows, features.shape[1], on_dask=True)
    return DaskInstance(task, rows, facts, partitions, reading, drawn, sample, features)


def _similarity_of_whole(kernel: Any, gamma: Any, descriptions: list[_Description]) -> Similarity:
    extremes = np.array([each.extremes for each in descriptions])
    moments = reduce(Moments.merge, [each.moments for each in descriptions if each.moments])
    return Similarity.fit(kernel, gamma, (extremes.min(), extremes.max()), lambda: moments)


def _min_distance(
    settings: Settings,
    similarity: Similarity,
    reading: Reading,
    partitions: Partitions,
    features: Matrix,
) -> MinDistance | None:
    """Return any least distance. It takes one more pass, for what it must know of every row."""
    if not settings.min_distance:
        return None
    pieces = partitions.map("Distances", _measured, partitions.split(None), reading)
    measured = Measured.join(pieces)
    return read_min_distance(settings.min_distance, similarity, reading, measured, features)


# The rest runs on the workers, once for each partition.


def _describe(
    partition: Sample, own: tuple[Indices, Floats | None], common: tuple[Any, Instructions]
) -> _Description:
    positions, weights = own
    kernel, told = common
    table = Table(partition.X)
    choice = KernelChoice.of(kernel, table, told)
    reading = Reading.of(table, choice.told)
    labels = reading.labels(table)
    if choice.learns_columns or told.spaced_by is not None:
        positions = np.union1d(positions, odd_rows(table))
    if choice.learns_columns:  # the sample serves for all that is learned
        return _Description(partition.take(positions), choice, labels)

    X = reading.matrix(table)
    with np.errstate(over="ignore", invalid="ignore"):  # `Similarity.fit` refuses such data
        moments = column_moments(X, weights)
    return _Description(partition.take(positions), choice, labels, value_range(X), moments)


def _measured(partition: Sample, _: None, reading: Reading) -> Measured:
    table = Table(partition.X)
    X = None if reading.spacing_kind else reading.matrix(table, quiet=True)
    return Measured.of(reading, table, X)
