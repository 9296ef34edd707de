"""Picks and gains equal those of the naive implementation."""

from itertools import product
from math import ceil, sqrt

import numpy as np
import pytest
from sklearn import config_context

from sksubmod import SubmodularSelector
from sksubmod.algorithms import double_greedy, fantom, repeated_greedy
from sksubmod.constraints import GroupLimits, Intersection, Knapsack, SizeLimit
from sksubmod.objectives import SetFunction
from tests import naive
from tests.problems import KERNELS, LIMITS, OBJECTIVES, compatible, make_case

PAIRS = [pair for pair in product(OBJECTIVES, KERNELS) if compatible(*pair)]
TRIPLES = [(*pair, LIMITS[i % len(LIMITS)]) for i, pair in enumerate(PAIRS)]
TRIPLES += [(objective, "rbf", limits) for objective, limits in product(OBJECTIVES, LIMITS)]


def assert_picked(selector, case, expected):
    assert selector.indices_.tolist() == expected
    assert case.independent(expected)
    np.testing.assert_allclose(selector.gains_, naive.gains(case.f, expected), atol=1e-9)
    assert selector.objective_value_ == pytest.approx(case.f(expected), abs=1e-9)
    assert selector.k_ == case.k


def algorithm_1(case):
    n_rounds = 1 if case.monotone else max(2, ceil(sqrt(case.k)))
    return naive.repeated_greedy_sets(case.f, case.independent, list(range(case.n)), n_rounds)


@pytest.mark.parametrize(("seed", "triple"), list(enumerate(TRIPLES)), ids=str)
def test_both_algorithms_match_the_paper(seed, triple):
    case = make_case(seed, *triple)
    assert_picked(case.fit(), case, naive.best(case.f, algorithm_1(case)))

    p = 1 / case.k if case.linear else 1 / (case.k + 1)
    runs = [naive.greedy(case.f, case.independent, s) for s in naive.samples(case.n, p, 4, seed)]
    selector = case.fit(algorithm="sample_greedy", random_state=seed)
    assert_picked(selector, case, naive.best(case.f, runs))
    assert [run.size for run in selector.runs_] == [len(run) for run in runs]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("objective", ["facility_location", "saturated_coverage", "cut_3"])
@pytest.mark.parametrize("megabytes", [0, 0.025])
def test_picks_do_not_depend_on_what_the_caches_hold(objective, kernel, megabytes):
    case = make_case(1, objective, kernel, "size", n=70, size=40)
    with config_context(working_memory=megabytes):
        selector = case.fit(algorithm="greedy")
    assert_picked(selector, case, naive.greedy(case.f, case.independent, range(case.n)))


def test_problems_where_a_later_round_wins():
    cases = [make_case(seed, "cut_1", "linear", "no_size", n=14) for seed in range(40)]
    later = [case for case in cases if naive.best(case.f, s := algorithm_1(case)) not in s[:2]]
    assert len(later) >= 3
    for case in later:
        assert_picked(case.fit(), case, naive.best(case.f, algorithm_1(case)))


def test_a_problem_where_double_greedy_wins():
    # A hub tied to three leaves, each with tails. Greedy starts with the hub, and the leaves then
    # turn it into a loss. A second round cannot help, as the leaves are gone by then.
    K = np.zeros((16, 16))
    K[0, 1:4] = K[1:4, 0] = 1
    K[:4, 4:] = [[2.5 / 12], [4 / 12], [4 / 12], [4 / 12]]
    selector = SubmodularSelector(4, lam=2, kernel="precomputed").fit(K)
    f = naive.graph_cut(K, 2)
    sets = naive.repeated_greedy_sets(f, naive.within(4), list(range(16)), 2)
    assert sets[:2] == [[0, 1, 2, 3], [1, 2, 3]]
    assert selector.indices_.tolist() == naive.best(f, sets) == [1, 2, 3]
    assert selector.objective_value_ == pytest.approx(15)


@pytest.mark.parametrize(
    "algorithm", ["repeated_greedy", "sample_greedy", "simultaneous_greedys", "fantom"]
)
def test_only_greedy_is_trapped_by_a_row_in_every_group(algorithm):
    X = np.vstack([np.full(3, 0.4), np.tile(np.eye(3), (10, 1))])
    tags = [{0, 1, 2}] + [{i % 3} for i in range(30)]
    selector = SubmodularSelector(lam=1, kernel="linear", group_limits=1, random_state=0)
    trapped = selector.set_params(algorithm="greedy").fit(X, group_labels=tags)
    assert (trapped.indices_.tolist(), trapped.stop_reason_) == ([0], "limits")
    free = selector.set_params(algorithm=algorithm).fit(X, group_labels=tags)
    optimum = naive.optimum(
        naive.graph_cut(X @ X.T, 1), naive.within(10, tags, dict.fromkeys(range(3), 1)), 31
    )
    assert free.objective_value_ == pytest.approx(optimum)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(3))
def test_the_other_algorithms_match_their_descriptions(objective, seed):
    case = make_case(seed, objective, "asymmetric" if objective == "cut_3" else "rbf", n=12, size=4)
    expected = naive.simultaneous_greedys(case.f, case.independent, case.n, case.k + 1)
    assert_picked(case.fit(algorithm="simultaneous_greedys"), case, expected)
    expected = naive.fantom(case.f, case.independent, case.n, case.k, 0.5, [1 / 4] * 12)
    assert_picked(case.fit(algorithm="fantom"), case, expected)


@pytest.mark.parametrize("seed", range(10))
def test_fantom_takes_densities_from_the_budget(seed):
    case, costs = make_case(seed, "cut_1", n=12), np.random.default_rng(seed).random(12)
    groups = GroupLimits(case.keywords["group_labels"], case.params["group_limits"])
    constraint = Intersection(SizeLimit(12, 6), groups, Knapsack(costs, 1.5))
    result = fantom(SetFunction(12, lambda S: case.f(S.tolist())), constraint, epsilon=0.3)

    def independent(S):
        return case.independent(S) and costs[S].sum() <= 1.5

    expected = naive.fantom(case.f, independent, 12, case.k, 0.3, costs / 1.5)
    assert result.indices.tolist() == expected


@pytest.mark.parametrize("seed", range(10))
def test_the_layer_below_matches_on_a_plain_function(seed):
    case = make_case(seed, "cut_1", "asymmetric", "size", n=12, size=9)
    function = SetFunction(12, lambda S: case.f(S.tolist()))
    order = np.random.default_rng(seed).permutation(12).tolist()
    assert double_greedy(function, order).indices.tolist() == naive.double_greedy(case.f, order)
    result = repeated_greedy(function, SizeLimit(12, 9))
    assert result.indices.tolist() == naive.best(case.f, algorithm_1(case))


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_fill_goes_on_until_nothing_is_feasible(objective):
    case = make_case(3, objective, n=14, size=12, limits="balanced")
    start = naive.best(case.f, algorithm_1(case))
    selector = case.fit(fill=True)
    naive.assert_greedy(case.f, case.independent, range(14), selector.indices_.tolist(), start)
    assert_picked(selector, case, selector.indices_.tolist())


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_gains_are_taken_on_top_of_preselected_rows_and_only_candidates_are_picked(objective):
    case = make_case(5, objective, "asymmetric" if objective == "set_cover" else "rbf")
    owned, allowed = np.arange(24) < 2, np.arange(24) % 3 > 0
    selector = case.fit({"preselected": owned, "candidates": allowed}, algorithm="greedy")
    f = case.f
    case.f = lambda S: f([0, 1, *S]) - f([0, 1])
    ground = np.flatnonzero(allowed & ~owned).tolist()
    assert_picked(selector, case, naive.greedy(case.f, case.independent, ground))


def test_ties_go_to_the_lowest_row(few_digits):
    X = np.tile(few_digits[0][:100], (3, 1))
    for dtype, lam in product((np.float32, np.float64), (None, 1)):
        picks = SubmodularSelector(20, lam=lam, algorithm="greedy").fit(X.astype(dtype)).indices_
        assert all(row < 100 or row - 100 in picks[:i] for i, row in enumerate(picks))
