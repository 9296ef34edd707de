"""The table of routes: every way in which a fit can go, and all the thresholds that decide.

`Facts` records what matters about a fit, and `choose` returns the first of `ROUTES` whose condition
holds. `fit`, each stratum of `within`, each batch of `partial_fit` and Dask all come here.

The thresholds lie where the measured costs cross; `benchmarks/performance/routes.py` shows that.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sksubmod._utils.progress import announce
from sksubmod._utils.types import Floats

if TYPE_CHECKING:  # they ask this module, so it cannot import them
    from sksubmod._engine.row_facts import RowFacts
    from sksubmod._engine.task import Outcome, Task

# Rows.
MAX_ROWS_ALWAYS_EXACT = 2000  # up to here, an exact fit is as quick as any shortcut
MAX_QUIET_ROWS = 25_000  # an exact fit of more, that nobody asked for, warns that it is slow
MAX_EXACT_ROWS = 60_000  # above this, approximate="auto" takes a shortcut

# The sample that sums run over, under n_reference="auto". It has at most MAX_EXACT_ROWS rows.
MIN_REFERENCE_ROWS = 10_000
REFERENCE_ROWS_PER_PICK = 40
MIN_SHORTLIST_REFERENCE_ROWS = 24_000  # few candidates can afford more
SHORTLIST_REFERENCE_ROWS_PER_PICK = 80
MIN_BATCH_ROWS_PER_PICK = 16  # a stream keeps at least so many

# Facility location. The counts of picks include the fixed rows.
MAX_SHORTLIST_PICKS = 128  # more are searched in a graph
MAX_NARROW_COLUMNS = 12  # in so few, samples do as well as all the rows
NARROW_FACTOR = 1.5  # and so a shortlist stays the quicker way for this many times the picks
MIN_GRAPH_ROWS = 13_000
GRAPH_ROWS_PER_PICK = 48
NARROW_GRAPH_FACTOR = 6  # times the rows and the picks, bounds the square of a narrow graph's rows
MAX_GRAPH_ROWS = 1_000_000  # a plain fit of over 1.5 times as many goes region by region
MIN_ROWS_PER_PICK_TO_POLISH = 12  # with fewer, a pick has hardly a row to move to
MIN_KEPT_TO_SKIP_SEARCH = 512  # if so many rows are no duplicates, it hardly matters which stay

# Near-duplicates by their cosine, where an approximate search is allowed.
MIN_ROWS_TO_HASH = 10_000  # among fewer, hashing saves too little to give up an exact answer

# A miniature.
MAX_SWAPPED_PICKS = 128  # with more, swaps would take longer than buckets of a larger sample
MAX_ROWS_FOR_PLAIN_SEARCH = 4000  # among so few, greedy finds a few plain picks sooner
MIN_BUCKET_SAMPLE_ROWS = 60_000  # the reference rows, and the candidates, that buckets are made of
MIN_SWAPPED_SAMPLE_ROWS = 16_000  # the same, for few picks
SPACED_ROWS_PER_PICK = 10  # under min_distance, so many candidates are thinned,
MIN_SPACED_ROWS_PER_PICK = 3  # and if fewer than this are left, the picks are searched for
BUCKET_SAMPLE_ROWS_PER_PICK = 100  # sampling then adds a tenth of the error of random picks

# `pick` encodes only a sample of a large table.
MIN_JOB_SAMPLE_ROWS = 20_000
JOB_SAMPLE_ROWS_PER_PICK = 100
JOB_SAMPLE_FACTOR_FOR_TARGET = 5  # the rows that are like a target may be rare

# Dask.
MAX_ROWS_PER_REGION = 150_000  # what one worker searches
MAX_REGIONS_IN_ONE_GRAPH = 2  # so many regions' worth of rows are searched by the caller


@dataclass(frozen=True)
class Facts:
    """All that decides a fit's route."""

    n_rows: int
    n_picks: int  # as far as the limits tell beforehand
    max_picks: int
    n_candidates: int
    n_fixed: int
    n_columns: int

    # The user's settings of these names.
    approximate: bool | str
    n_reference: int | str | None
    n_neighbors: int | None

    # The objective and the kernel.
    shortcut: str | None  # the one that they allow: "cover", "miniature" or "neighbors"
    has_cover_term: bool
    sums_over_rows: bool
    exact_is_linear: bool  # exact sums take time linear in what is stored anyway
    local_kernel: bool
    exact_size: bool
    refines: bool
    greedy_on_scores: bool  # the search is one plain greedy run on each row's fixed score

    # The limits and the keywords.
    has_feasible_row: bool  # the limits let some candidate in
    has_quotas_or_budget: bool
    has_budget: bool
    has_minimums: bool
    has_relevance: bool
    has_min_distance: bool
    spaced_by_cosine: bool
    thins: bool  # there is no size, so every row stays that is not too close to another
    rows_are_alike: bool  # all are candidates of weight 1, and none has relevance
    scores_are_positive: bool

    # Where the rows are.
    on_dask: bool = False
    strata: "StrataFacts | None" = None

    # What is known only once the fit is under way.
    is_sampled: bool = False  # the reference rows are a sample
    is_second_guess: bool = False  # `n_picks` is what a first search came to

    @classmethod
    def of(
        cls,
        task: "Task",
        rows: "RowFacts",
        n_columns: int,
        weights: Floats | None = None,
        *,
        on_dask: bool = False,
    ) -> "Facts":
        """Return the facts of a fit. `weights` takes the place of the rows' own, as in a sample."""
        settings = task.settings
        objective = task.objective
        kernel = task.similarity.facts
        weights = rows.weights if weights is None else weights

        # Under an inner product, some sums over all rows reduce to one sum of the features.
        sums = objective.having("sums_over_rows")
        all_sums_factor = kernel.factored and sums == objective.having("sums_factor")
        is_stored = not kernel.has_features or settings.n_neighbors is not None
        bonus = objective.bonus(rows)
        ground = np.flatnonzero(rows.candidates)
        have_one_weight = weights is None or (weights == 1).all()

        return cls(
            n_rows=task.n,
            n_picks=rows.affordable().likely_size,
            max_picks=rows.constraint.max_size,
            n_candidates=int(np.count_nonzero(rows.candidates)),
            n_fixed=int(np.count_nonzero(rows.fixed)),
            n_columns=n_columns,
            approximate=settings.approximate,
            n_reference=settings.n_reference,
            n_neighbors=settings.n_neighbors,
            shortcut=_possible_shortcut(task),
            has_cover_term=objective.has_cover_term,
            sums_over_rows=bool(sums),
            exact_is_linear=is_stored or all_sums_factor,
            local_kernel=kernel.local,
            exact_size=bool(objective.having("exact_size")),
            refines=settings.search.refine,
            greedy_on_scores=task.is_greedy_on_scores,
            has_feasible_row=bool(rows.constraint.start().screen(ground).any()),
            has_quotas_or_budget=rows.has_quotas_or_budget,
            has_budget=bool(rows.constraint.cost_shares().shape[1]),
            has_minimums=rows.constraint.has_minimums,
            has_relevance=bool(bonus.any()),
            has_min_distance=rows.min_distance is not None,
            spaced_by_cosine=bool(rows.min_distance and rows.min_distance.distance.ignores_length),
            thins=task.thins(rows),
            rows_are_alike=bool(rows.candidates.all() and have_one_weight and not bonus.any()),
            scores_are_positive=bool(bonus[rows.candidates].min(initial=1) > 0),
            on_dask=on_dask,
            strata=None if rows.strata is None else StrataFacts.of(rows, task.thins(rows)),
        )

    @property
    def takes_shortcut(self) -> bool:
        """Whether the search leaves some candidates or some pairs of rows out."""
        if not (self.shortcut and self.approximate) or self.n_rows <= MAX_ROWS_ALWAYS_EXACT:
            return False
        if self.approximate != "auto":
            return True
        is_slow = self.n_rows > MAX_EXACT_ROWS and not self.exact_is_linear
        return is_slow and self.n_reference == "auto"

    @property
    def covers(self) -> bool:
        """Whether the shortcut is taken for facility location."""
        return self.takes_shortcut and self.has_cover_term

    @property
    def needs_graph(self) -> bool:
        """Whether the picks are too many for a shortlist."""
        factor = NARROW_FACTOR if self.is_narrow else 1
        return self.n_picks + self.n_fixed > factor * MAX_SHORTLIST_PICKS

    @property
    def only_thins(self) -> bool:
        """Whether a least distance is the one limit."""
        return self.thins and self.has_min_distance and not self.has_quotas_or_budget

    @property
    def hashes(self) -> bool:
        """Whether near-duplicates may be found by hashing. It misses a few, so it is not "auto"."""
        is_asked = self.approximate not in ("auto", False) and self.greedy_on_scores
        return is_asked and self.spaced_by_cosine and is_worth_hashing(self.n_rows)

    @property
    def is_plain(self) -> bool:
        """Whether nothing but its position makes a row worth picking, or bars it."""
        return self.rows_are_alike and not (self.has_quotas_or_budget or self.has_min_distance)

    @property
    def is_narrow(self) -> bool:
        """Whether a shortlist can be found, and polished, on samples alone."""
        as_usual = self.n_reference == "auto" and not self.refines
        return self.n_columns <= MAX_NARROW_COLUMNS and self.is_plain and as_usual

    @property
    def remeasures(self) -> bool:
        """Whether gains that were found on a sample are measured again, on all the rows."""
        return self.covers or (self.shortcut == "cover" and self.n_reference == "auto")

    @property
    def reference_size(self) -> int | None:
        """How many rows the sums run over; None for all."""
        if not (self.sums_over_rows or self.on_dask) or self.n_reference is None:
            return None
        if self.n_reference != "auto":
            return int(self.n_reference)
        asked = self.approximate not in ("auto", False)
        max_exact = MAX_ROWS_ALWAYS_EXACT if asked else MAX_EXACT_ROWS
        if not self.on_dask and (self.n_rows <= max_exact or self.exact_is_linear):
            return None
        if (self.suits_buckets or self.suits_spaced_buckets) and not self.on_dask:
            return self.bucket_sample_size
        return sample_size(self.max_picks, for_shortlist=self.covers)

    @property
    def suits_buckets(self) -> bool:
        """Whether a miniature is made of one row from each bucket."""
        needs_search = self.has_budget or self.has_relevance or self.has_min_distance
        is_miniature = self.takes_shortcut and self.shortcut == "miniature" and self.local_kernel
        is_small = self.is_plain and self.swaps_pay and self.n_rows <= MAX_ROWS_FOR_PLAIN_SEARCH
        return is_miniature and self.has_feasible_row and not (needs_search or is_small)

    @property
    def suits_spaced_buckets(self) -> bool:
        """Whether only a least distance keeps a large miniature from the buckets."""
        is_spaced = self.has_min_distance and not self.thins and not self.swaps_pay
        return is_spaced and replace(self, has_min_distance=False).suits_buckets

    @property
    def swaps_pay(self) -> bool:
        """Whether a miniature's picks are so few that swaps improve much on the buckets."""
        return self.n_picks <= MAX_SWAPPED_PICKS

    @property
    def bucket_sample_size(self) -> int:
        """How many rows are enough to make the buckets of."""
        least = MIN_SWAPPED_SAMPLE_ROWS if self.swaps_pay else MIN_BUCKET_SAMPLE_ROWS
        return max(least, BUCKET_SAMPLE_ROWS_PER_PICK * (self.n_picks + self.n_fixed))

    @property
    def graph_size(self) -> int | None:
        """How many rows a graph is made of; None for all."""
        n_members = self.n_picks + self.n_fixed
        if self.on_dask:  # however many rows are fixed, it is the picks that call for regions
            n_members = min(n_members, max(self.n_picks, _max_picks_in_one_graph()))

        size = GRAPH_ROWS_PER_PICK * n_members

        # In few columns a smaller sample loses little. It makes up for the second search that long
        # tails call for there, so that the fit takes no longer than one for more picks.
        if self.n_columns <= MAX_NARROW_COLUMNS:
            size = min(size, int(np.sqrt(NARROW_GRAPH_FACTOR * self.n_rows * n_members)))

        size = max(size, MIN_GRAPH_ROWS)
        return size if self.polish_pays and size < self.n_rows else None

    @property
    def polish_pays(self) -> bool:
        """Whether picks are likely to find better rows in their clusters."""
        # In many columns, a graph that holds all of a cluster has found its best row already.
        if self.needs_graph and self.n_columns > MAX_NARROW_COLUMNS:
            return self.n_rows > GRAPH_ROWS_PER_PICK * self.n_picks
        return self.n_rows >= MIN_ROWS_PER_PICK_TO_POLISH * self.n_picks

    @property
    def is_needlessly_slow(self) -> bool:
        """Whether this is a long exact search that nobody asked for, and that has a quick way."""
        whole = self.by_pairs()
        unasked = self.approximate == self.n_reference == "auto" and self.n_neighbors is None
        n_pairs = whole.n_rows**2 * self.n_candidates / self.n_rows
        is_long = n_pairs > MAX_QUIET_ROWS**2 and not whole.takes_shortcut
        return unasked and is_long and replace(whole, approximate=True).covers

    def by_pairs(self) -> "Facts":
        """Return the facts of a table that has as many pairs of rows as the strata together."""
        if self.strata is None:
            return self
        return replace(self, n_rows=int(self.strata.n_pairs**0.5), strata=None)


class StrataFacts(NamedTuple):
    """What matters about the strata of `within`."""

    n_pairs: float
    largest: int
    stand_apart: bool  # the limits ask only how many rows each gives, and nothing can bar those

    @classmethod
    def of(cls, rows: "RowFacts", thins: bool) -> "StrataFacts":
        """Return the facts of `rows.strata`."""
        assert rows.strata is not None
        sizes = np.bincount(rows.strata)
        n_pairs = float(np.square(sizes, dtype=float).sum())
        return cls(n_pairs, int(sizes.max()), rows.limits_keep_to_strata(thins))


def sample_size(n_picks: int, *, for_shortlist: bool = False) -> int:
    """Return the size of a reference sample that serves so many picks."""
    size = max(MIN_REFERENCE_ROWS, REFERENCE_ROWS_PER_PICK * n_picks)
    if for_shortlist:
        size = max(MIN_SHORTLIST_REFERENCE_ROWS, SHORTLIST_REFERENCE_ROWS_PER_PICK * n_picks)
    return min(size, MAX_EXACT_ROWS)


def is_worth_hashing(n_rows: int, n_against: int = 0) -> bool:
    """Return whether to hash, for the close pairs among some rows or between them and others."""
    n_pairs = n_rows * n_against if n_against else n_rows**2 / 2
    return n_pairs / (n_rows + n_against) >= MIN_ROWS_TO_HASH / 2


def is_worth_a_search(n_kept: int, n_rows: int) -> bool:
    """Return whether so few rows are no duplicates that it matters to their cover which stay."""
    return n_kept <= min(MIN_KEPT_TO_SKIP_SEARCH, n_rows / 2)


def job_sample_size(n_picks: int, has_target: bool) -> int:
    """Return how many rows of a large table `pick` compares."""
    size = max(MIN_JOB_SAMPLE_ROWS, JOB_SAMPLE_ROWS_PER_PICK * n_picks)
    return size * JOB_SAMPLE_FACTOR_FOR_TARGET if has_target else size


def _possible_shortcut(task: "Task") -> str | None:
    kernel = task.similarity.facts
    if task.settings.n_neighbors is not None:
        return "neighbors" if kernel.local and task.objective.having("reads", "kernel") else None
    shortcut = task.objective.shortcut
    suits = kernel.has_features if shortcut == "miniature" else kernel.local
    return shortcut if suits else None


def _max_picks_in_one_graph() -> int:
    return MAX_REGIONS_IN_ONE_GRAPH * MAX_ROWS_PER_REGION // GRAPH_ROWS_PER_PICK


def _needs_regions(facts: Facts) -> bool:
    is_large = (facts.graph_size or facts.n_rows) > MAX_REGIONS_IN_ONE_GRAPH * MAX_ROWS_PER_REGION
    return facts.covers and is_large and facts.n_picks > _max_picks_in_one_graph()


def _outgrows_one_graph(facts: Facts) -> bool:
    is_large = (facts.graph_size or facts.n_rows) > 1.5 * MAX_GRAPH_ROWS
    return facts.needs_graph and facts.is_plain and is_large


def _strata_go_apart(facts: Facts) -> bool:
    """Return whether each stratum is to get a fit of its own.

    That fixes each one's number of picks beforehand, which one greedy search of them all would
    find as it goes. So it is done only for a shortcut, for an exact size, or with no size at all.
    """
    assert facts.strata is not None
    approximate = True if facts.by_pairs().takes_shortcut else facts.approximate
    largest = replace(facts, n_rows=facts.strata.largest, approximate=approximate)
    return facts.strata.stand_apart and (largest.takes_shortcut or facts.exact_size or facts.thins)


def _strata_thin_in_order(facts: Facts) -> bool:
    assert facts.strata is not None
    only_thins = facts.thins and facts.has_min_distance and facts.strata.stand_apart
    return only_thins and facts.greedy_on_scores and facts.scores_are_positive


def _thins_in_order(facts: Facts) -> bool:
    """Return whether the fit is one pass that keeps the rows in the order of their scores.

    An exact fit leaves rows with no positive score to a second round or to `fill`, so it is such a
    pass only if there are none.
    """
    is_small = facts.approximate == "auto" and facts.n_rows <= MAX_ROWS_ALWAYS_EXACT
    is_exact = not facts.approximate or is_small
    in_order = facts.scores_are_positive or not is_exact
    return facts.only_thins and facts.greedy_on_scores and in_order


def _covers_by_shortcut(facts: Facts) -> bool:
    return facts.takes_shortcut and facts.shortcut == "cover"


def _thins_within_limits(facts: Facts) -> bool:
    """Under a budget greedy also runs by price, so there is no one order."""
    in_order = facts.greedy_on_scores and facts.scores_are_positive
    return facts.thins and facts.has_min_distance and in_order and not facts.has_budget


class Route(NamedTuple):
    """One way in which a fit can go."""

    name: str
    condition: Callable[[Facts], Any]  # it may take for granted that those above it do not hold
    function: str  # takes an `Instance`. It is imported when it is needed, since Dask is optional
    description: str  # for `verbose` and the report


ROUTES = (
    Route(
        "dask_batches",
        lambda facts: facts.on_dask and _thins_in_order(facts),
        "sksubmod.distributed._thin:in_batches",
        "near-duplicates dropped a batch at a time",
    ),
    Route(
        "dask_limited_batches",
        lambda facts: facts.on_dask and _thins_within_limits(facts),
        "sksubmod.distributed._thin:in_limited_batches",
        "near-duplicates dropped a batch at a time, within the limits",
    ),
    Route(
        "dask_cover_batches",
        lambda facts: facts.on_dask and facts.only_thins and _covers_by_shortcut(facts),
        "sksubmod.distributed._thin:cover_in_batches",
        "near-duplicates dropped a batch at a time",
    ),
    Route(
        "dask_gathered",
        lambda facts: facts.on_dask and facts.thins,
        "sksubmod.distributed._thin:gathered",
        "all the rows gathered in one process",
    ),
    Route(
        "dask_regions",
        lambda facts: facts.on_dask and _needs_regions(facts),
        "sksubmod.distributed._regions:by_regions",
        "a graph of near rows for each region of the data",
    ),
    Route(
        "dask_nominees",
        lambda facts: facts.on_dask,
        "sksubmod.distributed._nominate:by_nomination",
        "rows that each partition nominated",
    ),
    Route(
        "strata_thinned",
        lambda facts: facts.strata and _strata_thin_in_order(facts),
        "sksubmod._engine.within:thinned",
        "near-duplicates dropped from the close pairs of each stratum",
    ),
    Route(
        "strata_apart",
        lambda facts: facts.strata and _strata_go_apart(facts),
        "sksubmod._engine.within:apart",
        "a fit for each stratum",
    ),
    Route(
        "strata_together",
        lambda facts: facts.strata,
        "sksubmod._engine.within:together",
        "one search over all the strata",
    ),
    Route(
        "hashed_thinning",
        lambda facts: _thins_in_order(facts) and facts.hashes,
        "sksubmod._engine.duplicates:keep_best_by_hashing",
        "near-duplicates dropped from their close pairs, found by hashing where that is quicker",
    ),
    Route(
        "thinning",
        _thins_in_order,
        "sksubmod._engine.duplicates:keep_best",
        "near-duplicates dropped from their close pairs",
    ),
    Route(
        "exact",
        lambda facts: not (facts.takes_shortcut or facts.is_sampled),
        "sksubmod._engine.search:among_all",
        "a search with no shortcut",
    ),
    Route(
        "reference_sample",
        lambda facts: not facts.takes_shortcut,
        "sksubmod._engine.search:among_all",
        "all the candidates, judged on a sample of the rows",
    ),
    Route(
        "neighbors",
        lambda facts: facts.shortcut == "neighbors",
        "sksubmod._engine.search:among_neighbours",
        "a graph of each row's likely n_neighbors",
    ),
    Route(
        "swapped_buckets",
        lambda facts: facts.suits_buckets and facts.swaps_pay,
        "sksubmod._engine.shortcuts.miniature.fits:from_swapped_buckets",
        "one row from each bucket of near rows, improved by swaps",
    ),
    Route(
        "buckets",
        lambda facts: facts.suits_buckets,
        "sksubmod._engine.shortcuts.miniature.fits:from_buckets",
        "one row from each bucket of near rows",
    ),
    Route(
        "spaced_buckets",
        lambda facts: facts.suits_spaced_buckets,
        "sksubmod._engine.shortcuts.miniature.fits:from_spaced_buckets",
        "candidates thinned until no two are too close",
    ),
    Route(
        "random_shortlist",
        lambda facts: facts.shortcut == "miniature",
        "sksubmod._engine.shortcuts.miniature.fits:from_random_shortlist",
        "a shortlist of random rows",
    ),
    Route(
        "thinned_cover",
        lambda facts: facts.only_thins,
        "sksubmod._engine.shortcuts.cover:by_thinning",
        "near-duplicates dropped from their close pairs",
    ),
    Route(
        "regions",
        _outgrows_one_graph,
        "sksubmod._engine.shortcuts.regions:by_regions",
        "a search of each region of the data",
    ),
    Route(
        "graph",
        lambda facts: facts.needs_graph,
        "sksubmod._engine.shortcuts.cover:in_graph",
        "a graph of near rows",
    ),
    Route(
        "narrow_shortlist",
        lambda facts: facts.is_narrow,
        "sksubmod._engine.shortcuts.narrow:on_samples",
        "a shortlist of central rows, from samples",
    ),
    Route(
        "shortlist",
        lambda facts: True,
        "sksubmod._engine.shortcuts.cover:on_central_rows",
        "a shortlist of central rows",
    ),
)


def choose(facts: Facts) -> Route:
    """Return the first route whose condition holds."""
    return next(route for route in ROUTES if route.condition(facts))


def follow(instance: Any) -> "Outcome":
    """Take the route for `instance.facts`, and return its outcome, which names it."""
    route = choose(instance.facts)
    announce(f"Route {route.name!r}: {route.description}.")
    outcome = resolve_name(route.function)(instance)
    return outcome._replace(routes=(route.name, *outcome.routes))


def describe(names: tuple[str, ...]) -> str:
    """Return some routes in words, such as "a fit for each stratum, then a graph of …"."""
    descriptions = {route.name: route.description for route in ROUTES}
    return ", then ".join(
        dict.fromkeys(descriptions[name] for name in names if name in descriptions)
    )
