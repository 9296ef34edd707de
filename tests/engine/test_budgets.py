"""Under a budget: never behind the textbook, the best hit first, and no money left over."""

import numpy as np
import pytest

from sksubmod import SubmodularSelector
from tests import naive
from tests.jobs import ALGORITHMS, points


def by_gain_per_cost(K, costs, budget, allows):
    picks, best = [], np.zeros(len(K))
    while fitting := [
        row
        for row in np.flatnonzero(costs <= budget - costs[picks].sum()).tolist()
        if row not in picks and allows([*picks, row])
    ]:
        rates = (K[fitting] - best).clip(0).sum(axis=1) / costs[fitting]
        picks.append(fitting[rates.argmax()])
        best = np.maximum(best, K[picks[-1]])
    return best.sum()


@pytest.mark.parametrize("seed", range(15))
def test_the_value_is_no_less_than_that_of_greedy_by_gain_per_cost(few_digits, seed):
    X, rng = few_digits[0][:80], np.random.default_rng(seed)
    costs = rng.uniform(1, 10, 80) if seed % 2 else 3 * rng.lognormal(size=80)
    labels, limits = np.arange(80) % 4, [None, 3, (1, 3)][seed % 3]
    selector = SubmodularSelector(None, budget=20, group_limits=limits, random_state=0)
    selector.set_params(algorithm=ALGORITHMS[seed // 3])
    selector.fit(X, costs=costs, group_labels=limits and labels)

    def allows(picks):
        counts = np.bincount(labels[picks], minlength=4)
        lacking = sum(costs[labels == group].min() for group in np.flatnonzero(counts == 0))
        within = limits is None or counts.max() <= 3
        return within and (limits != (1, 3) or costs[picks].sum() + lacking <= 20)

    assert allows(selector.indices_)
    assert selector.objective_value_ >= by_gain_per_cost(naive.rbf(X), costs, 20, allows) - 1e-9
    assert selector.approximation_ratio_ or limits == (1, 3) or seed // 3 == 1


def test_a_dear_best_hit_is_not_dropped():
    selector = SubmodularSelector(3, diversity=0, budget=10)
    selector.fit(np.eye(4), relevance=[9, 8, 7, 1], costs=[9, 5, 5, 1])
    assert selector.indices_.tolist() == [0, 3]


@pytest.mark.parametrize("seed", range(24))
def test_the_best_row_that_any_allowed_set_holds_comes_first(seed):
    rng = np.random.default_rng(seed)
    scores, costs, labels = rng.random(8), rng.uniform(1, 9, 8), np.arange(8) % 3
    costs[:3] = 2
    limits = [{0: 0}, {1: (1, None), 2: 1}][seed % 2]
    selector = SubmodularSelector(
        3, diversity=[0, 0.4, 0.9][seed % 3], budget=8, group_limits=limits
    )
    if seed % 4 > 1:
        selector.set_params(objective="facility_location", refine=seed % 8 > 3)
    selector.fit(points(8, seed), relevance=scores, costs=costs, group_labels=labels)

    def allowed(S):
        counts = np.bincount(labels[S], minlength=3)
        met = counts[1] and counts[2] <= 1 if seed % 2 else not counts[0]
        return met and len(S) <= 3 and costs[S].sum() <= 8

    held = {row for S in naive.subsets(range(8)) if allowed(S) for row in S}
    assert selector.indices_[0] == max(held, key=scores.item)


@pytest.mark.filterwarnings("error::sksubmod.ShortSubsetWarning")
@pytest.mark.parametrize(("objective", "budget"), [("auto", 15), ("auto", 200)])
def test_a_shortcut_leaves_no_money_that_would_buy_a_row(objective, budget):
    costs = np.random.default_rng(0).lognormal(size=4000)
    selector = SubmodularSelector((None, 3000), objective=objective, budget=budget, fill=True)
    picks = selector.set_params(approximate=True).fit(points(4000), costs=costs).indices_
    assert selector.approximation_
    assert 0 <= budget - costs[picks].sum() < np.delete(costs, picks).min()
