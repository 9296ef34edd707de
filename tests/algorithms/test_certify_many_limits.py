"""The bound stays true and tight when overlapping limits make the simplex method slow."""

import numpy as np
import pytest

from sksubmod import SubmodularSelector
from sksubmod.algorithms import _certificate
from tests import naive


def tagged(n, n_tags, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 3)), [set(rng.integers(n_tags, size=3).tolist()) for _ in range(n)]


@pytest.mark.parametrize("lam", [None, 1, "balanced"])
@pytest.mark.parametrize("budget", [None, 5])
def test_a_bound_steered_by_rough_steps_is_above_the_optimum(monkeypatch, lam, budget):
    monkeypatch.setattr(_certificate, "_MAX_CHEAP_PIVOTS", -1)
    (X, tags), costs = tagged(12, 9, 0), 1 + np.arange(12) % 3
    selector = SubmodularSelector(4, lam=lam, group_limits=2, budget=budget, certify=True)
    selector.fit(X, group_labels=tags, costs=costs if budget else None)
    K, within = naive.rbf(X), naive.within(4, tags, dict.fromkeys(range(9), 2))
    f = naive.facility_location(K) if lam is None else naive.graph_cut(K, selector.lam_)
    optimum = naive.optimum(f, lambda S: within(S) and costs[S].sum() <= (budget or np.inf), 12)
    assert optimum <= selector.upper_bound_


def test_rough_steps_spare_linear_programs_and_lose_little(monkeypatch):
    (X, tags), calls, linprog = tagged(200, 40, 0), [], _certificate.linprog
    selector = SubmodularSelector(20, lam="balanced", group_limits=2, certify=True)
    exact = selector.fit(X, group_labels=tags).upper_bound_
    monkeypatch.setattr(_certificate, "_MAX_CHEAP_PIVOTS", -1)
    monkeypatch.setattr(
        _certificate, "linprog", lambda c, **rest: calls.append(c) or linprog(c, **rest)
    )
    assert selector.fit(X, group_labels=tags).upper_bound_ == pytest.approx(exact, rel=0.01)
    assert len(calls) < 8
