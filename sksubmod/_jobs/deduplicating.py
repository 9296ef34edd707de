"""`deduplicate`: drop the rows that repeat another, exactly or nearly."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sksubmod._engine import routes
from sksubmod._engine.min_distance import Measured, MinDistance, read_min_distance
from sksubmod._input.alignment import check_alignment
from sksubmod._input.arguments import as_floats, check_length, check_real
from sksubmod._input.kinds import Quantity, Source, learn_kind
from sksubmod._input.table import Table
from sksubmod._jobs.equal_rows import with_fingerprints
from sksubmod._jobs.plan import Encoded, Plan, Wishes, plan_for
from sksubmod._jobs.results import JobResult, other_table, rows_of, running
from sksubmod._report.duplicates import Deduplication, DuplicatesReport
from sksubmod._utils.messages import Notes, give_notes, quoted
from sksubmod._utils.types import Floats, Indices
from sksubmod.constraints._spacing import Thinned
from sksubmod.kernels._similarity import KERNELS, kernel_facts

_NEAR = 0.1  # the usual limit: a cosine of 0.9, or a tenth of a standard deviation
_EQUAL = 1e-100  # equal rows have the very same features
_SAME_DIRECTION = 1e-12  # a cosine is rounded even between copies

# A slip of the pen moves a name by up to 0.8 standard deviations. With this weight, that is _NEAR.
_NAME_WEIGHT = (_NEAR / 0.8) ** 2

_NOT_EXACT = (
    "Not exact: close pairs were found by hashing, which misses about 1 in 100 of those just at "
    "the limit. Every match is a true one. Set exact=True to compare all the pairs."
)


@dataclass(frozen=True, repr=False, eq=False)
class DeduplicateResult(JobResult):
    """See :func:`sksubmod.deduplicate`."""

    rows: Any
    indices: Indices
    matches: dict[str, np.ndarray]
    _deduplication: Deduplication
    _how: list[str]

    def report(self) -> DuplicatesReport:
        return self._deduplication.report()

    def _summary(self) -> list[str]:
        return [self._deduplication.headline(), *self._how]


def deduplicate(
    data: Any,
    *,
    min_distance: Any = None,
    against: Any = None,
    best: Any = None,
    columns: Any = None,
    ignore: Any = None,
    column_kinds: Mapping[Any, Any] | None = None,
    column_weights: Mapping[Any, float] | None = None,
    kernel: str = "auto",
    exact: bool = False,
    verbose: int = 0,
) -> DeduplicateResult:
    """Drop each row that repeats one that stays, exactly or nearly.

    Prose and vectors are compared by their cosine, and then no other column counts. Without those,
    all the columns are compared, with names as text. Row numbers and keys never count.

    Parameters
    ----------
    data : table, array, sparse matrix or list of texts
        Anything that :class:`SubmodularSelector` takes.
    min_distance : float or dict, default=None
        Rows closer than this are duplicates. For prose and vectors it is 1 − cosine, and 0.1 by
        default. For other columns it is in standard deviations, and by default they must be equal,
        or beside a column of names nearly so, with a slip allowed in the name. A dict measures in
        one column, as in :class:`SubmodularSelector`.
    against : table, default=None
        Drop only the rows that repeat this table, whose columns are matched by name.
    best : column or array-like, default=None
        Of some copies, the one with the most of this stays. By default the first does.
    columns, ignore, column_kinds, column_weights, verbose
        As in :func:`pick`.
    kernel : {"auto", "cosine", "jaccard", "mixed", "rbf"}, default="auto"
        Names the distance, as in :class:`SubmodularSelector`.
    exact : bool, default=False
        Find every close pair, in a time that grows with the square of the rows. Otherwise, 10,000
        or more texts or vectors are hashed, in about linear time. That misses about 1 in 100 of
        the pairs that are just at the limit, and far fewer of the nearer ones. No row goes without
        a true match, and the result says if it was not exact.

    Returns
    -------
    result
        `rows` are the rows that stay, in their order and in the container that came in, and
        `indices` their positions. `matches` is a dict of arrays that ``pd.DataFrame`` takes: each
        `row` that went, its `match`, which is the nearest row that stays or the nearest of
        `against`, and their `distance`. After hashing, it is the nearest of those that were found.
        ``report()`` shows the loosest matches.

    Examples
    --------
    >>> from sksubmod import deduplicate
    >>> result = deduplicate(["Great tea, will buy again", "Stale", "great tea,  will buy again"])
    >>> result.rows, result.matches["match"].tolist()
    (['Great tea, will buy again', 'Stale'], [0])
    """
    _check_arguments(min_distance, against, best, kernel, exact)
    with running(verbose):
        table = Table(data)
        scores, aside = _read_best(data, table, best)
        wishes = Wishes(columns, ignore, column_kinds, column_weights)
        plan = plan_for(
            table,
            wishes,
            kernel=kernel,
            min_distance=min_distance,
            aside=aside,
            for_duplicates=True,
        ).narrowed()
        if min_distance is None and kernel_facts(plan.kernel).reads == "mixed":
            plan = replace(plan, weights=dict.fromkeys(plan.names, _NAME_WEIGHT) | plan.weights)

        others = {} if against is None else {"against": other_table(against, "against")}
        encoded = plan.encode(plan.stack(table, others))
        limit, how = _read_limit(min_distance, plan, encoded)
        _, found, is_exact = _find(limit, encoded, table.n, scores, exact)

    dropped = np.flatnonzero(found.of[: table.n] >= 0)
    kept = np.flatnonzero(found.of[: table.n] < 0)
    matches = {
        "row": dropped,
        "match": found.of[dropped] - (table.n if others else 0),
        "distance": found.distances[dropped],
    }
    compared = [table.name(position) for position in plan.spaced or plan.passed]
    deduplication = Deduplication(table, compared, matches, others.get("against"), is_exact)
    if not plan.spaced:
        how = [*plan.describe(encoded.reading, encoded.table), *how]
    if not is_exact:
        how.append(_NOT_EXACT)
    return DeduplicateResult(rows_of(data, table, kept), kept, matches, deduplication, how)


def _check_arguments(min_distance: Any, against: Any, best: Any, kernel: Any, exact: Any) -> None:
    if not isinstance(exact, bool | np.bool_):
        raise TypeError(f"exact must be True or False, got {quoted(exact)}.")
    if min_distance is not None and not isinstance(min_distance, Mapping):
        check_real("min_distance", min_distance)
    if against is not None and best is not None:
        raise ValueError(
            "best cannot go with against, under which every row that repeats that table goes. "
            "Leave best out, or deduplicate the result once more."
        )
    if kernel != "auto" and not kernel_facts(kernel).local:
        known = [name for name, facts in KERNELS.items() if facts.local]
        raise ValueError(f"kernel must be 'auto' or one of {known}, got {kernel!r}.")


def _read_best(data: Any, table: Table, best: Any) -> tuple[Floats, dict[int, str]]:
    """Return each row's score, with NaN for a gap, and any column that holds those."""
    if best is None:
        return np.zeros(table.n), {}
    if np.ndim(best) and not isinstance(best, tuple):
        check_alignment({"X": data, "best": best})
        scores = as_floats("best", best).ravel()
        check_length("best", len(scores), table.n)
        return scores, {}

    position = table.position(best, "best")
    notes: Notes = {}
    coded = learn_kind(Source([table.column(position)], [position], notes=notes))
    if table.column(position).kind == "boolean":
        return table.column(position).values, {position: "best"}
    if coded is None or not isinstance(coded.kind, Quantity) or coded.values.shape[1] != 1:
        raise ValueError(
            f"best={quoted(best)} must name a column of numbers, times or ranks, since the copy "
            "with the most stays. Name another, or convert it."
        )
    give_notes(notes)
    return coded.values[:, 0], {position: "best"}


def _read_limit(given: Any, plan: Plan, encoded: Encoded) -> tuple[MinDistance, list[str]]:
    """Return the least distance between rows that stay, and lines that say what it is."""
    by_direction = encoded.similarity.distance.by_direction
    is_by_equality = False
    if given is None and (by_direction or plan.names):
        how = f"Rows count as duplicates under min_distance={_NEAR}."
        if not by_direction:
            how = "Duplicates may differ by a slip in a name, and very little in the rest."
        given = _NEAR
    elif given:
        how = f"Rows count as duplicates under min_distance={given!r}."
        if by_direction and not isinstance(given, Mapping):
            given = max(given, _SAME_DIRECTION)
    elif by_direction:
        how = "Only rows that point the very same way count as duplicates."
        given = _SAME_DIRECTION
    else:
        how = "Only equal rows count as duplicates. Set min_distance to drop near ones too."
        given = _EQUAL
        is_by_equality = True

    # A row with nothing to compare may differ in all else, so it is no duplicate.
    measured = Measured.of(encoded.reading, encoded.table, encoded.X)
    lines = [how]
    gaps = None
    if by_direction and not plan.spaced and measured.is_blank.any():
        gaps = measured.is_blank
        measured = measured._replace(is_blank=np.zeros_like(gaps))
        lines.append(f"Rows with nothing to compare all stay: {np.count_nonzero(gaps):,}.")

    limit = read_min_distance(given, encoded.similarity, encoded.reading, measured, encoded.X)
    if limit is None:
        raise ValueError(f"min_distance={given!r} drops no row. Give a distance above 0.")
    if is_by_equality:
        limit = replace(limit, values=with_fingerprints(encoded))
    return (limit if gaps is None else replace(limit, gaps=gaps)), lines


def _find(
    limit: MinDistance, encoded: Encoded, n_rows: int, scores: Floats, exact: bool
) -> Thinned:
    """Return each row's match. Any rows after the first `n_rows` are those of `against`."""
    n_against = encoded.table.n - n_rows
    is_against = np.arange(encoded.table.n) >= n_rows
    spacing = limit.constraint(encoded.X, is_against, None, thins=False)
    hashes = not exact and routes.is_worth_hashing(n_rows, n_against)

    # Against another table, no row takes a turn to bar the others.
    best_first = np.argsort(-scores, kind="stable")  # NaN comes last
    order = best_first[:0] if n_against else best_first
    return spacing.thin(order, hashes=hashes, nearest=True)
