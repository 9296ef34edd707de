"""Each route is taken where the table says, and picks well. The thresholds are lowered here."""

from functools import cache
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from sklearn.base import clone

from sksubmod import SubmodularSelector
from sksubmod._engine import routes
from sksubmod.distributed import select
from tests import naive

N = 900
GROUPS = np.arange(N) % 3


@pytest.fixture(autouse=True)
def _low_thresholds(monkeypatch):
    monkeypatch.setattr(routes, "MAX_ROWS_ALWAYS_EXACT", 100)
    monkeypatch.setattr(routes, "MAX_SHORTLIST_PICKS", 20)
    monkeypatch.setattr(routes, "MAX_SWAPPED_PICKS", 40)
    monkeypatch.setattr(routes, "MAX_ROWS_FOR_PLAIN_SEARCH", 100)
    monkeypatch.setattr(routes, "MIN_KEPT_TO_SKIP_SEARCH", 40)
    monkeypatch.setattr(routes, "MAX_ROWS_PER_REGION", 300)
    monkeypatch.setattr(routes, "MIN_ROWS_TO_HASH", 100)
    with dask.config.set(scheduler="sync"):
        yield


@cache
def rows(width):
    """Blobs of uneven sizes in three dimensions, laid into `width` columns and sorted."""
    rng = np.random.default_rng(0)
    centres = 3 * rng.normal(size=(12, 3))
    points = centres[rng.geometric(0.2, N) % 12] + rng.normal(size=(N, 3))
    axes = np.linalg.qr(rng.normal(size=(width, 3)))[0].T
    return points[points[:, 0].argsort()] @ axes


def random_subsets(size):
    rng = np.random.default_rng(0)
    return [rng.choice(N, size, replace=False) for _ in range(20)]


def kernel_of(selector, X):
    K = naive.rbf(X, selector.gamma_)
    return K * (GROUPS[:, None] == GROUPS) if selector.within else K


def is_greedy(selector, X):
    K = kernel_of(selector, X)
    covered = np.zeros(N)
    for pick in selector.indices_:
        gains = np.maximum(K - covered, 0).sum(axis=1)
        assert gains[pick] == pytest.approx(gains.max())
        covered = np.maximum(covered, K[pick])
    assert len(selector.indices_) == selector.n_select


def covers_well(selector, X):
    """It has nine tenths of what exact greedy gains over random rows."""
    size = selector.n_select
    value = naive.facility_location(kernel_of(selector, X))
    exact = SubmodularSelector(size, gamma=selector.gamma_, approximate=False).fit(X)
    random = np.mean([value(list(subset)) for subset in random_subsets(size)])
    assert len(set(selector.indices_)) == size
    assert value(list(selector.indices_)) - random > 0.9 * (exact.objective_value_ - random) > 0


def is_like_the_whole(selector, X):
    """Its squared discrepancy is under a third of that of random rows."""
    K = kernel_of(selector, X)

    def discrepancy(subset):
        excess = np.bincount(subset, minlength=N) / len(subset) - 1 / N
        return excess @ K @ excess

    assert len(set(selector.indices_)) == selector.n_select
    random = np.mean([discrepancy(subset) for subset in random_subsets(selector.n_select)])
    assert discrepancy(selector.indices_) < random / 3


def thins_in_order(selector, X):
    too_close = cdist(X, X) < selector.min_distance
    if selector.within:
        too_close &= GROUPS[:, None] == GROUPS
    assert sorted(selector.indices_) == naive.thinned(too_close, range(N))


def leaves_no_room(selector, X):
    picked = X[selector.indices_]
    assert pdist(picked).min() >= selector.min_distance
    assert cdist(X, picked).min(axis=1).max() < selector.min_distance


def fills_groups(selector, X):
    too_close = cdist(X, X) < selector.min_distance
    kept = []
    for row in range(N):
        has_room = np.count_nonzero(GROUPS[kept] == GROUPS[row]) < selector.group_limits
        if has_room and not too_close[row, kept].any():
            kept.append(row)
    assert selector.indices_.tolist() == kept


def drops_nearly_all_duplicates(selector, X):
    too_close = cdist(X, X, "cosine") < selector.min_distance
    dropped = np.flatnonzero(selector.duplicate_of_ >= 0)
    assert too_close[dropped, selector.duplicate_of_[dropped]].all()
    assert len(dropped) > 0.95 * (N - len(naive.thinned(too_close, range(N)))) > 100


class Case(NamedTuple):
    params: dict[str, Any]
    check: Any
    width: int = 3


QUICK = {"approximate": True}
THIN = {"n_select": None, "min_distance": 1.0}
MINIATURE = {"n_select": 12, "objective": "mmd", **QUICK}
CASES = {
    "dask_batches": Case({**THIN, "objective": "linear"}, thins_in_order),
    "dask_limited_batches": Case({**THIN, "objective": "linear", "group_limits": 50}, fills_groups),
    "dask_cover_batches": Case({**THIN, **QUICK}, leaves_no_room),
    "dask_gathered": Case(THIN, leaves_no_room),
    "dask_regions": Case({"n_select": 60, **QUICK}, covers_well),
    "dask_nominees": Case({"n_select": 12}, covers_well),
    "strata_thinned": Case({**THIN, "objective": "linear", "within": "groups"}, thins_in_order),
    "strata_apart": Case(
        {"n_select": 30, "within": "groups", "objective": "mmd"}, is_like_the_whole
    ),
    "strata_together": Case({"n_select": 12, "within": "groups"}, is_greedy),
    "hashed_thinning": Case(
        {**THIN, **QUICK, "objective": "linear", "kernel": "cosine", "min_distance": 0.005},
        drops_nearly_all_duplicates,
        width=256,
    ),
    "thinning": Case({**THIN, "objective": "linear"}, thins_in_order),
    "exact": Case({"n_select": 12}, is_greedy),
    "reference_sample": Case({"n_select": 12, "n_reference": 600}, covers_well),
    "neighbors": Case({"n_select": 60, "n_neighbors": 60, **QUICK}, covers_well),
    "swapped_buckets": Case(MINIATURE, is_like_the_whole),
    "buckets": Case({**MINIATURE, "n_select": 60}, is_like_the_whole),
    "spaced_buckets": Case({**MINIATURE, "n_select": 60, "min_distance": 0.01}, is_like_the_whole),
    "random_shortlist": Case({**MINIATURE, "min_distance": 0.01}, is_like_the_whole),
    "thinned_cover": Case({**THIN, **QUICK}, leaves_no_room),
    "regions": Case({"n_select": 60, **QUICK}, covers_well),
    "graph": Case({"n_select": 60, **QUICK}, covers_well),
    "narrow_shortlist": Case({"n_select": 12, **QUICK}, covers_well),
    "shortlist": Case({"n_select": 12, **QUICK}, covers_well, width=16),
}


def fitted(name, **more):
    case = CASES[name]
    X = rows(case.width)
    selector = SubmodularSelector(**case.params, **more, random_state=0)
    groups = GROUPS if selector.within or selector.group_limits else None
    if name.startswith("dask"):
        return select(selector, da.from_array(X, (250, -1)), group_labels=groups)
    return selector.fit(X, group_labels=groups)


@pytest.mark.filterwarnings("ignore:.*are gathered in one process")
@pytest.mark.parametrize("name", [route.name for route in routes.ROUTES])
def test_each_route_is_taken_and_named_and_picks_well(name, capsys, monkeypatch):
    assert name in CASES, "Each route needs a case."
    if name == "regions":
        monkeypatch.setattr(routes, "MAX_GRAPH_ROWS", 450)
    selector = fitted(name, verbose=1)
    assert selector._routes_[0] == name
    assert f"Route {name!r}" in "".join(capsys.readouterr())
    CASES[name].check(selector, rows(CASES[name].width))


def test_a_fit_is_silent_unless_it_is_verbose(capsys):
    fitted("graph")
    assert not "".join(capsys.readouterr())


def test_the_polish_improves_a_narrow_shortlist(monkeypatch):
    # From a shortlist of arbitrary rows, only the polish can reach central ones.
    shortlist = "sksubmod._engine.shortcuts.shortlist.Centres.shortlist"
    monkeypatch.setattr(shortlist, lambda *_: np.arange(0, N, 40))
    polished = fitted("narrow_shortlist")
    monkeypatch.setattr(
        "sksubmod._engine.shortcuts.narrow.polish", lambda near, rows, picks, **_: picks
    )
    rough = fitted("narrow_shortlist")
    X = rows(3)
    value = naive.facility_location(kernel_of(polished, X))
    assert value(list(polished.indices_)) > 1.02 * value(list(rough.indices_))


def test_strata_and_batches_ask_the_table_too():
    X = rows(3)
    selector = SubmodularSelector(12, approximate=True)
    by_group = clone(selector).set_params(within="groups").fit(X, group_labels=GROUPS)
    assert by_group._routes_ == ("strata_apart", "narrow_shortlist")
    assert selector.partial_fit(X[:100])._routes_ == ("exact",)
    assert selector.partial_fit(X[100:])._routes_ == ("narrow_shortlist",)
    covers_well(selector, X)


def test_thinning_that_keeps_few_rows_goes_on_to_a_search():
    selector = SubmodularSelector(None, min_distance=5.0, approximate=True).fit(rows(3))
    assert selector._routes_ == ("thinned_cover", "shortlist")
    leaves_no_room(selector, rows(3))
