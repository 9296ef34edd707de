"""The shortcuts for a miniature, and the warning before a long exact fit."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.exceptions import EfficiencyWarning
from sklearn.metrics.pairwise import rbf_kernel

from sksubmod import SubmodularSelector
from sksubmod._engine import routes
from sksubmod._engine.shortcuts.miniature import far_residual
from sksubmod._engine.shortcuts.miniature.buckets import Buckets
from sksubmod._near.buckets import buckets_of
from sksubmod.exceptions import ShortSubsetWarning

N = 2400
X = np.random.default_rng(0).gamma(2, size=(N, 4))
GAMMA = 0.125
K = rbf_kernel(X, gamma=GAMMA)
EVERY_ROW = np.arange(N)


@pytest.fixture(autouse=True)
def buckets_on_few_rows(monkeypatch):
    monkeypatch.setattr(routes, "MAX_ROWS_FOR_PLAIN_SEARCH", 0)


def miniature(size, limits=None, data=X, route=None, **keywords):
    """Return a fit that has taken `route`: by default, the buckets, with swaps for few picks."""
    selector = SubmodularSelector(
        size, objective="mmd", approximate=True, gamma=GAMMA, group_limits=limits
    )
    with mock.patch.object(routes, "choose", wraps=routes.choose) as choose:
        selector.fit(data, **keywords)
    taken = [routes.choose(*call.args).name for call in choose.call_args_list]
    route = route or ("buckets" if size > 128 else "swapped_buckets")
    assert taken == [route]
    assert len(set(selector.indices_)) == len(selector.indices_)
    return selector


def errors(rows, weights=None):
    """Return the discrepancy from the weighted rows, and the error of the column means."""
    weights = np.ones(N) if weights is None else weights
    signs = np.bincount(rows, minlength=N) / len(rows) - weights / weights.sum()
    return np.array([np.sqrt(signs @ K @ signs), np.linalg.norm(signs @ X)])


def random_errors(size):
    rng = np.random.default_rng(1)
    return np.mean([errors(rng.choice(N, size, replace=False)) for _ in range(10)], axis=0)


def graph_cut(rows, lam, weights):
    return (K[rows] @ weights).sum() - lam * K[np.ix_(rows, rows)].sum()


@pytest.mark.parametrize(("n", "n_buckets"), [(10, 1), (10, 10), (101, 7), (1000, 999), (64, 32)])
def test_buckets_hold_each_row_once_and_are_of_one_size(n, n_buckets):
    points = np.random.default_rng(0).integers(3, size=(n, 3)).astype(np.float32)
    buckets = [set(bucket) for bucket in buckets_of(points, n_buckets).tolist()]
    assert sorted(row for bucket in buckets for row in bucket) == list(range(n))
    assert set(map(len, buckets)) <= {n // n_buckets, -(-n // n_buckets)}


def test_each_pattern_is_cut_into_its_own_buckets_however_uneven_the_chances():
    rng = np.random.default_rng(0)
    for _ in range(100):
        patterns = rng.integers(4, size=30)
        allocation = rng.integers(np.bincount(patterns) + 1)
        allocation[patterns[0]] = max(1, allocation[patterns[0]])
        chances = rng.choice([1e-9, 0.25, 0.5, 1.0], size=30)
        buckets = Buckets.cut(np.arange(30), chances, patterns, allocation)

        members = np.split(buckets.rows, buckets.offsets[1:-1])
        assert len(set(buckets.rows)) == len(buckets.rows)
        assert all(len(set(patterns[rows])) == 1 for rows in members)
        firsts = [patterns[rows[0]] for rows in members]
        assert np.bincount(firsts, minlength=len(allocation)).tolist() == allocation.tolist()
        for rows, options in zip(members, buckets.rows[buckets.options(3)], strict=True):
            assert set(options) <= set(rows)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("size", [200, 1700])
def test_it_is_far_more_like_the_whole_than_random_rows(form, size):
    selector = miniature(size, data=form(X))
    picks = selector.indices_
    assert (selector.runs_[0].name, len(picks)) == ("buckets", size)
    assert (errors(picks) < random_errors(size) / 3).all()
    value = graph_cut(picks, selector.lam_, np.ones(N))
    assert selector.objective_value_ == pytest.approx(value, rel=0.01)


def test_errors_cancel_across_regions(monkeypatch):
    for module in ("chances", "choice"):
        monkeypatch.setattr(f"sksubmod._engine.shortcuts.miniature.{module}._ROWS_PER_REGION", 500)
    assert (errors(miniature(230).indices_) < random_errors(230) / 3).all()


def random_limits(rng, labels, size):
    """Return limits on one column, and the least and the most that they allow each group."""
    counts = np.bincount(labels)
    shares = size * counts / N
    equal = np.full(len(counts), size / len(counts))
    cap = int(1.1 * equal[0]) + 1
    floor = int(0.8 * equal[0])
    forms = [
        ("stratified", np.floor(shares), np.ceil(shares)),
        ("equal", np.floor(equal), np.ceil(equal)),
        (cap, 0, cap),
        ((floor, None), floor, size),
        ({0: 0}, 0, np.append(0, counts[1:])),
    ]
    return forms[rng.integers(len(forms))]


@pytest.mark.parametrize("seed", range(30))
def test_every_limit_holds_beside_every_keyword(seed, monkeypatch):
    if seed % 2:  # as on very many rows, of which only a sample is used
        monkeypatch.setattr(routes, "MIN_BUCKET_SAMPLE_ROWS", 500)
        monkeypatch.setattr(routes, "MIN_SWAPPED_SAMPLE_ROWS", 500)
        monkeypatch.setattr(routes, "BUCKET_SAMPLE_ROWS_PER_PICK", 2)
    if seed % 4 > 1:  # as in many dimensions
        monkeypatch.setattr(far_residual, "_MIN_MISSED_SHARE", -1)
    rng = np.random.default_rng(seed)
    size = int(rng.integers(160, 300) if seed < 18 else rng.integers(60, 100))
    labels = pd.DataFrame()
    for name in "abc"[: 1 + seed % 3]:
        n_groups = rng.integers(3, 7)  # columns of only 0 and 1 would be read as tags
        labels[name] = rng.choice(n_groups, N, p=rng.dirichlet(np.full(n_groups, 12)))
    forms = {name: random_limits(rng, labels[name], size) for name in labels}

    # Shares are of the weighted rows that can be picked, so those stay alike under "stratified".
    keywords = {}
    if all(limits not in ("stratified", {0: 0}) for limits, _, _ in forms.values()):
        roles = rng.choice(4, N, p=[0.8, 0.003, 0.05, 0.147])
        keywords = {
            "candidates": roles == 0,
            "required": roles == 1,
            "preselected": roles == 2,
            "sample_weight": rng.lognormal(size=N),
        }
    limits = {name: form[0] for name, form in forms.items()}
    picks = miniature(size, limits, group_labels=labels, **keywords).indices_

    assert len(picks) == size
    for name, (_, least, most) in forms.items():
        counts = np.bincount(labels[name][picks], minlength=labels[name].max() + 1)
        assert ((least <= counts) & (counts <= most)).all()
    if keywords:
        assert set(np.flatnonzero(roles == 1)) <= set(picks)
        assert (roles[picks] <= 1).all()


def test_quotas_on_three_columns_leave_it_like_the_whole():
    labels = pd.DataFrame({"a": X[:, 0] > 2, "b": EVERY_ROW % 5, "c": EVERY_ROW % 7})
    picks = miniature(240, "stratified", group_labels=labels).indices_
    assert (errors(picks) < random_errors(240) / 3).all()


@pytest.mark.parametrize("size", [200, 50])
def test_overlapping_tags_keep_their_caps(size):
    tags = np.random.default_rng(0).random((N, 6)) < 0.3
    picks = miniature(size, size // 5, group_labels=sparse.csr_matrix(tags)).indices_
    assert len(picks) == size
    assert tags[picks].sum(axis=0).max() <= size // 5


def test_one_row_for_each_unit():
    units = np.argsort(np.argsort(X[:, 0])) // 4
    picks = miniature(200, 1, group_labels=units).indices_
    assert len(set(units[picks])) == len(picks) == 200
    assert (errors(picks) < random_errors(200) / 2).all()


def test_caps_that_allow_fewer_rows_give_as_many_as_they_allow():
    labels = pd.DataFrame({"a": EVERY_ROW % 3, "b": EVERY_ROW % 4})
    with pytest.warns(ShortSubsetWarning, match="Only 150 of"):
        selector = miniature(200, 50, group_labels=labels)
    assert np.bincount(labels["a"][selector.indices_]).tolist() == [50, 50, 50]
    assert selector.stop_reason_ == "limits"


def test_a_rare_group_gets_its_minimum_though_the_sample_misses_it(monkeypatch):
    monkeypatch.setattr(routes, "MIN_BUCKET_SAMPLE_ROWS", 400)
    monkeypatch.setattr(routes, "BUCKET_SAMPLE_ROWS_PER_PICK", 2)
    is_rare = EVERY_ROW % 100 == 0
    selector = miniature(200, {1: (24, None)}, group_labels=is_rare.astype(int))
    assert selector.n_reference_ == 400
    assert is_rare[selector.indices_].sum() == 24


@pytest.mark.parametrize("size", [200, 30])
def test_it_follows_the_weights(size):
    weights = X[:, 0] ** 2
    picks = miniature(size, sample_weight=weights).indices_
    assert (errors(picks, weights) < random_errors(size) / 2).all()


def test_candidates_without_weight_stand_for_a_target_that_cannot_be_picked():
    is_target = (EVERY_ROW % 3 == 0) & (X[:, 0] > 1.5)
    weights = is_target.astype(float)
    picks = miniature(150, sample_weight=weights, candidates=~is_target).indices_
    assert not is_target[picks].any()
    assert (errors(picks, weights) < random_errors(150) / 2).all()


@pytest.mark.parametrize("size", [250, 120])
def test_the_picks_make_up_for_lopsided_fixed_rows(size):
    lopsided = np.flatnonzero(X[:, 0] > 2)
    preselected = np.isin(EVERY_ROW, lopsided[:50])
    required = np.isin(EVERY_ROW, lopsided[50:80])
    selector = miniature(size, preselected=preselected, required=required)
    together = np.append(lopsided[:50], selector.indices_)
    assert (errors(together) < random_errors(size + 50) / 2).all()

    ones = np.ones(N)
    value = graph_cut(together, selector.lam_, ones) - graph_cut(lopsided[:50], selector.lam_, ones)
    assert selector.objective_value_ == pytest.approx(value, rel=0.01)


def test_as_many_picks_as_candidates_are_all_of_them():
    candidates = EVERY_ROW % 12 == 0
    picks = miniature(200, candidates=candidates).indices_
    assert sorted(picks) == np.flatnonzero(candidates).tolist()


@pytest.mark.parametrize("n_rivals", [N, 1500])
def test_few_picks_are_about_as_good_as_an_exact_search(n_rivals, monkeypatch):
    monkeypatch.setattr("sksubmod._engine.shortcuts.miniature.swaps._N_RIVALS", n_rivals)
    exact = SubmodularSelector(40, objective="mmd", gamma=GAMMA).fit(X)
    selector = miniature(40)
    picks = selector.indices_
    assert errors(picks)[0] < 1.08 * errors(exact.indices_)[0]

    # The gains are exact, and in greedy's order.
    values = [graph_cut(picks[:count], selector.lam_, np.ones(N)) for count in range(41)]
    assert selector.gains_ == pytest.approx(np.diff(values), abs=1e-6)
    assert (np.diff(selector.gains_) <= 0).all()


@pytest.mark.parametrize("size", [1, 20, 200])
def test_copies_of_one_row_still_give_the_size(size):
    assert len(miniature(size, data=np.ones((N, 2))).indices_) == size


def test_required_rows_that_fill_the_size_leave_nothing_to_pick():
    picks = miniature(5, route="random_shortlist", required=EVERY_ROW < 5).indices_
    assert picks.tolist() == [0, 1, 2, 3, 4]


def test_a_few_plain_picks_of_few_rows_are_searched_for(monkeypatch):
    monkeypatch.undo()
    picks = miniature(20, route="random_shortlist").indices_
    assert errors(picks)[0] < random_errors(20)[0] / 2


@pytest.mark.parametrize(("distance", "last_route"), [(0.15, "buckets"), (0.9, "spaced_buckets")])
def test_a_large_miniature_keeps_its_distance_and_its_quotas(distance, last_route):
    data = np.repeat(X[: N // 2], 2, axis=0)
    groups = (data[:, 0] > 1).astype(int)
    selector = SubmodularSelector(
        140, objective="mmd", approximate=True, min_distance=distance, group_limits="stratified"
    )
    picks = selector.fit(data, group_labels=groups, required=EVERY_ROW == 0).indices_
    assert selector._routes_[-1] == last_route
    assert len(picks) == 140
    assert 0 in picks
    assert pdist(data[picks]).min() >= distance
    assert abs(groups[picks].sum() - 140 * groups.mean()) < 1


def test_relevance_calls_for_a_search():
    relevance = 1e4 * (EVERY_ROW < 130)
    picks = miniature(130, route="random_shortlist", relevance=relevance).indices_
    assert sorted(picks) == list(range(130))


def test_a_long_exact_fit_says_so_first(monkeypatch):
    monkeypatch.setattr("sksubmod._engine.routes.MAX_QUIET_ROWS", 2050)
    X = np.random.default_rng(0).random((2100, 2))
    with pytest.warns(EfficiencyWarning, match="approximate=True.*approximate=False") as caught:
        SubmodularSelector(3).fit(X)
    assert len(caught) == 1
    for quiet in {"approximate": True}, {"approximate": False}, {"objective": "max_min"}:
        SubmodularSelector(3, **quiet).fit(X)
    SubmodularSelector(3).fit(X[:2050])


def test_a_narrow_table_loses_little_to_its_samples():
    X = np.random.default_rng(0).gamma(1.5, size=(12_000, 4)).astype(np.float32)
    quick, exact = (SubmodularSelector(20, approximate=each).fit(X) for each in (True, False))
    value = rbf_kernel(X, quick.subset_, gamma=quick.gamma_).max(axis=1).sum(dtype=float)
    assert quick.objective_value_ == pytest.approx(value, rel=1e-4)
    assert value > 0.998 * exact.objective_value_
