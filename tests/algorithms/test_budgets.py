import numpy as np
import pandas as pd
import pytest

from sksubmod import SubmodularSelector
from sksubmod.algorithms._search import ALGORITHMS
from tests import naive
from tests.problems import random_case


def pack(values, costs, budget, algorithm):
    selector = SubmodularSelector(
        None, objective="linear", budget=budget, algorithm=algorithm, random_state=0
    )
    return selector.fit(np.zeros((len(values), 1)), relevance=values, costs=costs)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_neither_one_dear_row_nor_many_cheap_ones_fool_it(algorithm):
    assert pack([10] + [2] * 20, [20] + [1] * 20, 20, algorithm).objective_value_ == 40
    assert pack([100] + [0.2] * 20, [20] + [0.01] * 20, 20, algorithm).objective_value_ == 100


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_free_rows_are_taken_even_with_no_budget(algorithm):
    assert sorted(pack([1, 5, 1, 9], [0, 1, 0, 3], 0, algorithm).indices_) == [0, 2]
    assert sorted(pack([1, 5, 1, 9], [0, 1, 0, 3], 3, algorithm).indices_) == [0, 2, 3]
    assert len(pack([1, 5, 1, 9], [0] * 4, 1, algorithm).indices_) == 4


def test_decimal_costs_fill_their_budget():
    selector = pack(np.ones(400), np.full(400, 0.1), 30.0, "greedy")
    assert (len(selector.indices_), selector.stop_reason_) == (300, "limits")
    assert len(pack(np.ones(4), np.full(4, 0.1), 0.3, "greedy").indices_) == 3


def test_budgets_can_be_named_by_column():
    costs = pd.DataFrame({"money": [1, 1, 5], "hours": [9, 1, 1]})
    assert sorted(pack([3, 2, 2], costs, {"hours": 2, "money": 6}, "greedy").indices_) == [1, 2]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_budgets_and_limits_hold_and_so_does_the_ratio(algorithm):
    shares = []
    for seed in range(33):
        case, rng = random_case(seed), np.random.default_rng(seed)
        costs = rng.random((9, 1 + seed % 2)) ** 2 * (rng.random((9, 1)) < 0.9)
        budget = np.full(costs.shape[1], 0.8)

        def allowed(S, case=case, costs=costs):
            return case.independent(S) and (costs[S].sum(axis=0) <= 0.8).all()

        optimum = naive.optimum(case.f, allowed, 9)
        if optimum <= 0:
            continue
        selector = case.fit({"costs": costs}, budget=budget, algorithm=algorithm, random_state=0)
        picks = selector.indices_.tolist()
        assert allowed(picks)
        assert selector.objective_value_ == pytest.approx(case.f(picks))
        assert selector.objective_value_ >= optimum / (selector.approximation_ratio_ or np.inf)
        shares.append(selector.objective_value_ / optimum)
    assert np.mean(shares) > 0.9
