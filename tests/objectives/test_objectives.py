from itertools import product

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

from sksubmod import SubmodularSelector
from sksubmod._engine.limits import read_rows
from sksubmod._engine.search import Instance
from sksubmod._engine.settings import Settings
from sksubmod._engine.task import Task
from sksubmod.algorithms import greedy
from sksubmod.constraints import SizeLimit
from sksubmod.kernels import make_kernel
from sksubmod.kernels._similarity import Similarity
from sksubmod.objectives import (
    FacilityLocation,
    FeatureBased,
    Linear,
    Objective,
    ObjectiveState,
    SetCover,
    WeightedSum,
)
from tests import naive
from tests.problems import KERNELS, OBJECTIVES, compatible, make_case

PAIRS = [pair for pair in product(OBJECTIVES, KERNELS) if compatible(*pair)]


def built(case):
    """The objective that the selector builds."""
    settings, n = Settings.of(SubmodularSelector(**case.params)), case.n
    rows = read_rows(settings, settings.read(case.keywords, n, None))
    similarity = Similarity.of(case.X, settings.kernel, settings.gamma)
    task = Task.of(settings, rows, similarity)
    reference = Instance.of(task, case.X, rows).reference
    return task.problem(case.X, rows, reference, similarity.formula)[0].objective


@pytest.mark.parametrize(("name", "kernel"), PAIRS)
def test_gains_diminish_and_the_flags_hold(name, kernel):
    objective = built(make_case(0, name, kernel, "size", n=12))
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(12)
        state, value, before = objective.start(np.arange(12)), 0.0, np.full(12, np.inf)
        for step, row in enumerate(order.tolist()):
            gains = state.gains(order[step:])
            assert (gains <= before + 1e-10).all()
            assert gains.min() >= -1e-10 or not objective.monotone
            assert step == 0 or np.allclose(gains, before) or not objective.linear
            value, before = value + gains[0], gains[1:]
            assert value >= -1e-10 or not objective.non_negative
            state.add(row)


@pytest.mark.parametrize(("name", "kernel"), PAIRS)
def test_gains_and_losses_match_the_formula_on_a_random_walk(name, kernel):
    case = make_case(1, name, kernel, "size", n=80)
    objective, S = built(case), []
    state = objective.start(np.arange(80))
    for row in np.random.default_rng(0).integers(0, 6, 14).tolist():
        before = case.f(S)
        if row in S:
            S.remove(row)
            assert state.remove(row) == pytest.approx(before - case.f(S), abs=1e-9)
        else:
            S.append(row)
            state.add(row)
        expected = [case.f([*S, u]) - case.f(S) for u in range(6, 80, 9)]
        np.testing.assert_allclose(state.gains(np.arange(6, 80))[::9], expected, atol=1e-9)
    assert objective.value(S) == pytest.approx(case.f(S))


@pytest.mark.parametrize("kernel", ["rbf", "precomputed"])
def test_graph_cut_on_many_rows_keeps_its_pair_sums_right(kernel):
    X = np.random.default_rng(0).normal(size=(4200 if kernel == "rbf" else 600, 3))
    K = naive.rbf(X) if kernel == "rbf" else naive.rbf(X) * np.linspace(1, 2, 600)
    selector = SubmodularSelector(80, lam="balanced", kernel=kernel, algorithm="greedy", fill=True)
    selector.fit(X if kernel == "rbf" else K)
    assert selector.lam_ == len(X) / 160
    gains = K.sum(axis=1) - selector.lam_ * K.diagonal()
    for row, gain in zip(selector.indices_, selector.gains_, strict=True):
        assert (row, gain) == (gains.argmax(), pytest.approx(gains.max()))
        gains -= selector.lam_ * (K[row] + K[:, row])
        gains[row] = -np.inf


def test_feature_weights_and_concave_functions():
    X, weights = np.array([[1.0, 0, 3], [4, 2, 0]]), np.array([1, 10, 100])
    assert FeatureBased(X, "log", weights).value([0, 1]) == pytest.approx(
        np.log([6, 3, 4]) @ weights
    )
    assert FeatureBased(X, np.tanh).value([1]) == pytest.approx(np.tanh(4) + np.tanh(2))
    assert SetCover(X, weights).value([0]) == 101


class Distinct(Objective):
    """A user's objective with no `remove`: distinct first digits, less a charge per pick."""

    def __init__(self, X, kernel, charge=0.25):
        self.n, self.keys, self.charge = len(X), X[:, 20].astype(int), charge

    def start(self, ground):
        objective, seen = self, []

        class State(ObjectiveState):
            def gains(self, candidates):
                return ~np.isin(objective.keys[candidates], seen) - objective.charge

            def add(self, row):
                seen.append(objective.keys[row])

        return State()


def test_a_users_objective_takes_settings_and_works_in_sums_and_searches(few_digits):
    X = few_digits[0]
    selector = SubmodularSelector(20, objective=Distinct, refine=True, certify=True).fit(X)
    assert selector.objective_value_ == 17 * 0.75 <= selector.upper_bound_

    selector = SubmodularSelector(5, objective={Distinct: 3, "facility_location": 1})
    grid = {"objective_params": [{"charge": 0}, {"charge": 0.5}]}
    best = GridSearchCV(selector, grid, cv=2, error_score="raise").fit(X).best_estimator_
    picks, charge = best.indices_.tolist(), best.objective_params["charge"]
    expected = 3 * (len(set(X[picks, 20])) - 5 * charge) + naive.facility_location(naive.rbf(X))(
        picks
    )
    assert best.objective_value_ == pytest.approx(expected)


def test_an_objective_that_gives_nan_is_caught(few_digits):
    with pytest.raises(ValueError, match="no NaN"):
        greedy(Distinct(few_digits[0], None, charge=np.nan), SizeLimit(300, 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: FeatureBased(-X), "Negative values.*MinMaxScaler"),
        (lambda X: FeatureBased(X, np.square), "concave and non-decreasing"),
        (lambda X: FeatureBased(X, "cube"), "'sqrt', 'log'"),
        (lambda X: SetCover(X, [1, 2]), "3 non-negative numbers"),
        (lambda X: FacilityLocation(X), "make_kernel"),
        (lambda X: WeightedSum([Linear([1]), Linear([1, 2])]), "one ground set"),
        (lambda X: WeightedSum([FacilityLocation(make_kernel(X))], [-1]), "0 or more"),
        (lambda X: SubmodularSelector(objective=lambda X, kernel: len).fit(X), "SetFunction"),
        (lambda X: SubmodularSelector(objective={"cut": 1}).fit(X), "one of.*graph_cut"),
        (lambda X: SubmodularSelector(objective="linear").fit(X), "relevance="),
        (lambda X: SubmodularSelector(objective_params={"alpha": 1}).fit(X), "takes no settings"),
        (lambda X: SubmodularSelector(None, lam="balanced").fit(X), "set n_select"),
        (
            lambda X: SubmodularSelector(objective="log_det", kernel="precomputed").fit(X),
            "not symmetric",
        ),
        (
            lambda X: SubmodularSelector(objective="log_det", kernel="precomputed").fit(X + X.T),
            "negative eigenvalue",
        ),
    ],
)
def test_bad_settings_are_explained(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(np.arange(1.0, 10).reshape(3, 3))
