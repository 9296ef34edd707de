"""`draw`: a lottery in which every row has the same chance, with a margin of error."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

import sksubmod
from sksubmod._balance.estimate import estimate
from sksubmod._balance.lottery import Lottery, balanced_draw
from sksubmod._engine.limits import resolve_size
from sksubmod._input.alignment import check_alignment
from sksubmod._input.arguments import as_floats, check_count, check_numbers, check_real
from sksubmod._input.containers import as_array
from sksubmod._input.table import Table
from sksubmod._jobs.plan import Encoded, Wishes, plan_for
from sksubmod._jobs.results import JobResult, rows_of, running
from sksubmod._report.drawing import counted
from sksubmod._report.report import Report, selection_headline, selection_report
from sksubmod._report.selection import Selection
from sksubmod._utils.messages import quoted
from sksubmod._utils.types import Indices, Matrix


class Estimate(NamedTuple):
    """The mean of a value over the whole table, and the ends of its interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True, repr=False, eq=False)
class DrawResult(JobResult):
    """See :func:`sksubmod.draw`."""

    rows: Any
    indices: Indices
    seed: int
    _version: str
    _lottery: Lottery
    _selection: Selection
    _columns: list[str]

    def estimate(self, values: Any, confidence: float = 0.95) -> Estimate:
        """Return the `mean` of a value over all the rows, between `low` and `high`.

        `values` has one number or boolean for each drawn row, in the order of `rows`. If all are
        0 or 1, they are read as no or yes, and the interval is for a rate. For counts that only
        happen to be so, it does not allow for higher counts in the other rows.
        """
        if not 0 < check_real("confidence", confidence) < 1:
            raise ValueError(
                f"confidence must lie between 0 and 1, as 0.95 does, got {confidence}."
            )
        if isinstance(values, str):
            raise ValueError(
                "values must be the drawn rows' numbers, not the name of a column. Pass the column "
                f"itself, as in result.estimate(result.rows[{quoted(values)}])."
            )
        n_values = len(np.atleast_1d(as_floats("values", values)))
        if n_values != len(self.indices):
            raise ValueError(
                f"values has {n_values:,} entries, but {len(self.indices):,} rows were drawn. Pass "
                "one for each drawn row, in the order of rows."
            )
        check_alignment({"X": self.rows, "values": values})
        numbers = check_numbers("values", values)

        # Booleans keep their type: `estimate` warns if all values are 0, but not if all are False.
        if all(isinstance(each, bool) for each in as_array(values).ravel().tolist()):
            numbers = numbers.astype(bool)
        return Estimate(*estimate(self._lottery, numbers, confidence))

    def report(self) -> Report:
        return selection_report(self._selection)

    def _summary(self) -> list[str]:
        n_rows = self._lottery.n_rows
        return [
            f"Drew {len(self.indices):,} of {counted(n_rows, 'row')}, each with the same chance. "
            f"To repeat the draw, use random_state={self.seed} in sksubmod {self._version}.",
            *self._columns,
            selection_headline(self._selection),
        ]


def draw(
    data: Any,
    n: int | float,
    *,
    columns: Any = None,
    ignore: Any = None,
    column_kinds: Mapping[Any, Any] | None = None,
    column_weights: Mapping[Any, float] | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> DrawResult:
    """Draw `n` of the N rows by a lottery in which every row has the chance n / N.

    The drawn rows are more like the whole than a simple random sample is, so an estimate from them
    varies less, as far as the columns predict the value that is estimated.

    A simple random sample of M rows, at most 32 n, is split into parts of n rows that are each like
    the whole, and one part is chosen by lot. However the split came about, each of the M rows is in
    just one part. So any row's chance is (M / N) (n / M) = n / N. If some rows are left over, they
    take the place of as many rows of the chosen part with the chance n / M, which keeps all the
    chances equal.

    Parameters
    ----------
    data : table, array, sparse matrix or list of texts
        Anything that :class:`SubmodularSelector` takes.
    n : int or float
        The number of rows, or their share.
    columns, ignore, column_kinds, column_weights, verbose
        As in :func:`pick`.
    random_state : int, default=None
        The seed. With ``None`` one is taken, which the result shows and keeps as `seed`.

    Returns
    -------
    result
        `rows` are the drawn rows in the container that came in, and `indices` their positions.
        ``estimate(values, confidence=0.95)`` takes one number for each drawn row, and returns the
        `mean` for the whole table, between `low` and `high`. Values that are all 0 or 1 are read as
        a rate, even if they are counts. For the rate of a label, pass a comparison such as
        ``rows["paid"] == "yes"``. ``report()`` sets the rows beside simple random samples.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sksubmod import draw
    >>> X, y = load_diabetes(return_X_y=True)
    >>> sample = draw(X, 60, random_state=0)
    >>> mean, low, high = sample.estimate(y[sample.indices])
    >>> bool(low < y.mean() < high)
    True
    """
    with running(verbose):
        table = Table(data)
        size = read_size(n, table.n)
        if size > table.n:
            raise ValueError(f"n is {size:,}, but there are only {table.n:,} rows. Lower it.")
        seed = read_seed(random_state)
        plan = plan_for(table, Wishes(columns, ignore, column_kinds, column_weights))
        compared = table.select(plan.passed)

        # The lottery asks once for the points of its pool. The report needs how they were read.
        pools: list[Encoded] = []

        def points_of(rows: Indices) -> Matrix:
            pools.append(plan.encode_sample(compared, rows))
            return pools[-1].points

        lottery = balanced_draw(table.n, size, np.random.default_rng(seed), points_of)

    (pool,) = pools
    return DrawResult(
        rows_of(data, table, lottery.rows),
        lottery.rows,
        seed,
        sksubmod.__version__,
        lottery,
        Selection(compared, pool.reading, pool.similarity, lottery.rows),
        plan.describe(pool.reading, compared),
    )


def read_size(n: Any, n_rows: int) -> int:
    """Return the argument `n`, which may be a share, as a number of rows."""
    if isinstance(n, float | np.floating) and 0 < n <= 1:
        _, size = resolve_size(float(n), n_rows)
        assert size is not None
        return size
    return check_count("n", n, 1)


def read_seed(random_state: Any) -> int:
    """Return the seed that `random_state` is or gives; a new one if it is None."""
    if random_state is None:
        return secrets.randbelow(10**9)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(4), "little")
    if not isinstance(random_state, Integral) or int(random_state) < 0:
        raise ValueError(f"random_state must be a whole number, 0 or more, got {random_state!r}.")
    return int(random_state)
