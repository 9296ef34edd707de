"""Shares, `required` and `within`, with all the other options, against every subset."""

import os
import warnings
from fractions import Fraction
from math import ceil, floor

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from sksubmod import SubmodularSelector
from sksubmod._input.table import Table
from sksubmod.estimators._fitted import Record
from tests import naive
from tests.input.kinds.tables import LEVELS, SHOP_KINDS, letter_counts, shops
from tests.jobs import ALGORITHMS

N = 8
SUBSETS = naive.subsets(range(N))
OBJECTIVES = ["facility_location", "graph_cut", "log_det", "saturated_coverage", "mmd", "max_min"]
LIMITS = [None, 2, {0: (1, 2)}, {0: 0.25, 1: 0.75}, {0: 0.4}, (0.3, 0.7), 0.6, "equal"]


def ranges_of(limits, size):
    """Each of two groups' least and most, and whether the size is exact."""
    if limits == "equal":
        limits = {0: 0.5, 1: 0.5}
    if isinstance(limits, dict):
        exact = {key: Fraction(str(v)) * size for key, v in limits.items() if isinstance(v, float)}
        given = {**limits, **{key: (floor(seats), ceil(seats)) for key, seats in exact.items()}}
        return [given.get(group, (0, N)) for group in (0, 1)], bool(exact)
    if isinstance(limits, tuple):
        return [(ceil(0.3 * size), floor(0.7 * size))] * 2, False
    most = max(floor(0.6 * size), ceil(size / 2)) if limits == 0.6 else limits or N
    return [(0, most)] * 2, False


def with_kinds(seed, X):
    """A table with columns of other kinds, their settings, and the features that it must give."""
    rng = np.random.default_rng([seed, 1])
    table = shops(N, seed).assign(x=X[:, 0])
    north, east = np.radians(table["lat"]), np.radians(table["lon"])
    points = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]

    # Hashed trigrams have no outside reference, so the texts' vectors come from a fit of their own.
    texts = Record.of(SubmodularSelector(1).fit(table["review"])).reading
    blocks = {
        "review": texts.matrix(Table(table["review"])).astype(float),
        "title": letter_counts(table["title"]),
        ("lat", "lon"): points,
        "level": np.c_[table["level"].map(LEVELS.index)],
    }
    kinds = {key: kind for key, kind in SHOP_KINDS.items() if rng.random() < 0.6}
    names = ["x", *(name for key in kinds for name in np.atleast_1d(key).tolist())]
    scaled = [X[:, :1], *map(blocks.get, kinds)]
    features = np.hstack([block / (block.var(axis=0).sum() ** 0.5 or 1) for block in scaled])
    params = {"kernel": "mixed", "column_kinds": kinds}

    # A least distance goes by all the features, or by a column that may be among them or not.
    distances = cdist(features, features)
    key = [None, "price", ("lat", "lon")][rng.integers(3)]
    if key == "price":
        distances = cdist(table[[key]], table[[key]])
    elif key:
        distances = naive.haversine(table["lat"], table["lon"])
    least = 1.001 * np.quantile(distances[distances > 0], rng.uniform(0.02, 0.3))
    params["min_distance"] = least if key is None else {key: least}
    names += [name for name in np.atleast_1d(key or []).tolist() if name not in names]
    return table[names], params, features, distances < least


def check(seed, has_kinds=False):
    rng = np.random.default_rng(seed)
    X, y, sites = rng.random((N, 2)), rng.permutation(N) % 3, rng.permutation(N) % 2
    size, limits, objective = int(rng.integers(2, 6)), LIMITS[seed % 8], OBJECTIVES[seed // 8 % 6]
    within = [None, "classes", "groups"][rng.integers(3)]
    params = {
        "objective": objective,
        "group_limits": limits,
        "within": within,
        "random_state": seed,
    }
    params.update(algorithm=ALGORITHMS[seed % 5], fill=rng.random() < 0.4)
    params.update(refine=rng.random() < 0.3 and objective != "max_min")
    params.update(certify=rng.random() < 0.5 and objective != "max_min")
    if objective == "saturated_coverage":
        params["objective_params"] = {"alpha": 0.3}
    order, n_required = rng.permutation(N), int(rng.choice([0, 1, 2, size]))
    required, owned = sorted(order[:n_required]), list(order[-1:] if rng.random() < 0.3 else [])
    free = rng.random(N) < rng.choice([0.3, 0.8, 1, 1])
    free[order[-2]] = True
    weights = (
        rng.integers(4, size=N) + free if objective in OBJECTIVES[:2] and seed % 3 == 0 else None
    )
    keywords = {"required": np.isin(range(N), required), "preselected": np.isin(range(N), owned)}
    keywords.update(candidates=free, sample_weight=weights)
    keywords["group_labels"] = sites if limits or within == "groups" else None
    costs = rng.integers(1, 5, N) / 10
    if budgeted := rng.random() < 0.3:
        params["budget"], keywords["costs"] = rng.integers(4, 13) / 10, costs
    cells = {None: 0 * y, "classes": y, "groups": sites}[within]
    same, distance = cells[:, None] == cells, 0
    if rng.random() < 0.3:
        params["min_distance"] = distance = rng.uniform(0.1, 0.5)
    features, too_close, tolerance = X, cdist(X, X) < distance, 1e-9
    if has_kinds:
        weights = keywords["sample_weight"] = None  # they would change the columns' scales
        X, more, features, too_close = with_kinds(seed, X)
        params.update(more)
        tolerance = 1e-5  # the vectors of texts are float32
    clashes = too_close & same & ~np.eye(N, dtype=bool)
    ranges, exact = ranges_of(limits, size)

    def allowed(S, bent=False):
        counts = np.bincount(sites[S], minlength=2)
        return (
            set(required) <= set(S) <= set(required) | (set(np.flatnonzero(free)) - set(owned))
            and (len(S) == size if exact else 0 < len(S) <= size)
            and (bent or all(a <= n <= b for n, (a, b) in zip(counts, ranges, strict=True)))
            and not (budgeted and costs[S].sum() > params["budget"] + 1e-9)
            and not clashes[np.ix_(S, S + owned)].any()
        )

    sets, selector = [S for S in SUBSETS if allowed(S)], SubmodularSelector(size, **params)
    if not sets and not any(allowed(S, exact) for S in SUBSETS):
        warnings.simplefilter("ignore")
        with pytest.raises(ValueError, match=r"required rows alone|No set of|bar every|No row was"):
            selector.fit(X, y, **keywords).predict(X)
        return
    with warnings.catch_warnings():
        if not sets or limits == "equal":
            warnings.filterwarnings("ignore", "The shares cannot all be kept")
        picks = selector.fit(X, y, **keywords).indices_.tolist()
    assert picks[:n_required] == required
    assert allowed(picks, not sets) or (not picks and selector.stop_reason_ == "no_gain")
    assert selector.n_oracle_calls_ == sum(run.n_oracle_calls for run in selector.runs_)
    if objective == "max_min" or (objective == "mmd" and within) or not sets:
        return
    K = naive.rbf(features, selector.gamma_) * same
    weighted = K * (1 if weights is None else weights)
    whole = {
        "facility_location": naive.facility_location(weighted),
        "log_det": naive.log_det(K),
        "saturated_coverage": naive.saturated_coverage(K, 0.3),
    }.get(objective, lambda S: weighted[S].sum() - selector.lam_ * K[np.ix_(S, S)].sum())

    def f(S):
        return whole(owned + S) - whole(owned)

    np.testing.assert_allclose(selector.gains_, naive.gains(f, picks), atol=tolerance)
    assert selector.objective_value_ == pytest.approx(f(picks), abs=tolerance)
    best = max(f(S) for S in sets if objective != "mmd" or len(S) == len(picks))
    assert not params["certify"] or selector.upper_bound_ >= best - tolerance
    if selector.approximation_ratio_ and params["algorithm"] != "sample_greedy":
        assert selector.approximation_ratio_ * f(picks) >= best - tolerance


@pytest.mark.parametrize("seed", range(int(os.environ.get("SKSUBMOD_SEEDS", 240))))
def test_the_limits_hold_whenever_they_can_and_every_claim_is_true(seed):
    check(seed)


@pytest.mark.parametrize("seed", range(int(os.environ.get("SKSUBMOD_SEEDS", 48))))
def test_so_it_is_with_texts_places_ranks_and_a_distance_by_column(seed):
    check(seed, has_kinds=True)
