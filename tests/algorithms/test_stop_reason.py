"""The reason for stopping is true of all the candidates, whichever of them a run saw."""

import numpy as np
import pytest

from sksubmod import SubmodularSelector
from sksubmod.algorithms._search import ALGORITHMS
from tests import naive


def true_reasons(algorithm, f, independent, candidates, picks, size):
    """Return the reasons that may be given, by trying each other candidate on top of the picks."""
    larger = [[*picks, row] for row in candidates if row not in picks]
    fitting = [rows for rows in larger if independent(rows)]
    if len(picks) == size:
        return {"n_select"}
    if not fitting:
        return {"limits" if larger else "exhausted"}
    if max(map(f, fitting)) > f(picks) + naive.TIE:
        return {"exhausted"}
    return {"no_gain"} if algorithm == "greedy" else {"no_gain", "exhausted"}


def under_budget(independent, costs, budget):
    return lambda rows: independent(rows) and costs[rows].sum() <= (budget or np.inf)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("stage", [{}, {"fill": True}, {"refine": True}])
@pytest.mark.parametrize("budget", [None, 6])
def test_the_reason_agrees_with_brute_force(algorithm, stage, budget):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X, lam = rng.random((6, 2))[rng.integers(6, size=14)], [None, 1, 4][seed % 3]
        tags = [set(rng.integers(7, size=1 + seed % 2).tolist()) for _ in X]
        costs, allowed, size = rng.integers(1, 4, 14), rng.random(14) < 0.8, rng.integers(3, 9)
        selector = SubmodularSelector(
            size, lam=lam, group_limits=1, budget=budget, algorithm=algorithm, random_state=seed
        ).set_params(**stage)
        selector.fit(X, group_labels=tags, candidates=allowed, costs=costs if budget else None)

        S, K = selector.indices_.tolist(), naive.rbf(X)
        f = naive.facility_location(K) if lam is None else naive.graph_cut(K, lam)
        independent = under_budget(
            naive.within(None, tags, dict.fromkeys(range(7), 1)), costs, budget
        )
        true = true_reasons(algorithm, f, independent, np.flatnonzero(allowed), S, size)
        assert selector.stop_reason_ in true, seed


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("least_cost", [0, 1e-14])
def test_the_reason_agrees_with_brute_force_where_rows_are_free(algorithm, least_cost):
    # In the last five, cost-benefit greedy wins for some algorithm, with a free row left over.
    for seed in [0, 1, 6, 43, 52, 64, 127]:
        rng = np.random.default_rng(seed)
        X = rng.random((12, 2))
        tags = [set(rng.integers(5, size=2).tolist()) for _ in X]
        costs = np.maximum(rng.integers(4, size=12), least_cost)
        lam = [None, 1, 4][seed % 3]
        size = [None, 5][seed % 2]
        selector = SubmodularSelector(
            size, lam=lam, group_limits=2, budget=4.5, algorithm=algorithm, random_state=seed
        )
        selector.fit(X, group_labels=tags, costs=costs)

        K = naive.rbf(X)
        f = naive.facility_location(K) if lam is None else naive.graph_cut(K, lam)
        independent = under_budget(naive.within(None, tags, dict.fromkeys(range(5), 2)), costs, 4.5)
        picks = selector.indices_.tolist()
        true = true_reasons(algorithm, f, independent, range(12), picks, size)
        assert selector.stop_reason_ in true, seed
        if algorithm in ("greedy", "simultaneous_greedys"):
            assert true != {"exhausted"}, seed  # no row that fits and gains is left out


def test_groups_that_no_sample_reached_are_not_blamed_on_the_limits():
    X, groups = np.random.default_rng(0).normal(size=(500, 4)), np.arange(500) % 190
    selector = SubmodularSelector(None, group_limits=1, algorithm="sample_greedy", random_state=0)
    selector.fit(X, group_labels=groups)
    assert (len(selector.indices_) < 190, selector.stop_reason_) == (True, "exhausted")
    selector.set_params(fill=True).fit(X, group_labels=groups)
    assert (len(selector.indices_), selector.stop_reason_) == (190, "limits")
