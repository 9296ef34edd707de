"""The reason for stopping is true of all the candidates, whichever of them a run saw."""

import numpy as np
import pytest

from sksubmod import SubmodularSelector
from sksubmod.algorithms._search import ALGORITHMS
from tests import naive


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
        independent = naive.within(None, tags, dict.fromkeys(range(7), 1))
        larger = [[*S, u] for u in np.flatnonzero(allowed) if u not in S]
        fitting = [T for T in larger if independent(T) and costs[T].sum() <= (budget or np.inf)]
        if len(S) == size:
            true = {"n_select"}
        elif not fitting:
            true = {"limits" if larger else "exhausted"}
        elif max(map(f, fitting)) > f(S) + naive.TIE:
            true = {"exhausted"}
        else:
            true = {"no_gain"} if algorithm == "greedy" else {"no_gain", "exhausted"}
        assert selector.stop_reason_ in true, seed


def test_groups_that_no_sample_reached_are_not_blamed_on_the_limits():
    X, groups = np.random.default_rng(0).normal(size=(500, 4)), np.arange(500) % 190
    selector = SubmodularSelector(None, group_limits=1, algorithm="sample_greedy", random_state=0)
    selector.fit(X, group_labels=groups)
    assert (len(selector.indices_) < 190, selector.stop_reason_) == (True, "exhausted")
    selector.set_params(fill=True).fit(X, group_labels=groups)
    assert (len(selector.indices_), selector.stop_reason_) == (190, "limits")
