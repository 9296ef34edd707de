import numpy as np
import pytest

from sksubmod import SubmodularSelector
from sksubmod.algorithms._search import ALGORITHMS
from sksubmod.objectives import SetFunction
from tests import naive
from tests.problems import make_case, random_case


def with_extras(seed):
    """A random case; some get budgets, and some preselected rows and candidates."""
    case, rng = random_case(seed), np.random.default_rng(seed)
    f, independent = case.f, case.independent
    if seed % 3 == 1:
        costs = rng.random((9, 2)) * (rng.random((9, 1)) < 0.9)
        case.params["budget"], case.keywords["costs"] = [1.2, 1.5], costs
        case.independent = lambda S: independent(S) and (costs[S].sum(axis=0) <= [1.2, 1.5]).all()
    if seed % 5 == 2 and seed % 3 != 1:
        case.keywords.update(preselected=np.arange(9) == 0, candidates=np.arange(9) != 8)
        case.f = lambda S: f([0, *S]) - f([0])
        case.independent = lambda S: independent(S) and not {0, 8} & set(S)
    return case


@pytest.mark.parametrize("first", [0, 110])
def test_the_optimum_lies_between_the_value_and_the_bound(first):
    shares = []
    for seed in range(first, first + 77):
        case = with_extras(seed)
        params = {"algorithm": list(ALGORITHMS)[seed // 7 % 5], "random_state": seed}
        plain, refined = case.fit(**params), case.fit(refine=True, certify=True, **params)
        picks, optimum = refined.indices_.tolist(), naive.optimum(case.f, case.independent, 9)
        assert case.independent(picks)
        assert len(set(picks)) == len(picks)
        np.testing.assert_allclose(refined.gains_, naive.gains(case.f, picks), atol=1e-9)
        assert plain.objective_value_ <= refined.objective_value_ <= optimum + 1e-9
        assert optimum <= refined.upper_bound_
        shares.append(refined.objective_value_ / optimum if optimum > 1e-9 else 1)
    assert np.mean(shares) >= 0.99


def test_refine_takes_one_row_out_to_let_several_in():
    # Rows 0 and 1 sit in every group, so swapping the one for the other is no way out.
    tags = [{0, 1, 2}, {0, 1, 2}, {0}, {1}, {2}]
    selector = SubmodularSelector(objective="linear", group_limits=1, refine=True)
    selector.fit(np.zeros((5, 1)), group_labels=tags, relevance=[5, 4.9, 2, 2, 2])
    assert sorted(selector.indices_) == [2, 3, 4]


@pytest.mark.parametrize("seed", range(10))
def test_refine_keeps_the_size_under_fill(seed):
    case = make_case(seed, "cut_3", n=14, size=8, limits=["size", "tags"][seed % 2])
    plain, refined = case.fit(fill=True), case.fit(fill=True, refine=True)
    picks = refined.indices_.tolist()
    assert len(picks) >= len(plain.indices_)
    assert refined.objective_value_ >= plain.objective_value_
    assert not any(case.independent([*picks, u]) for u in range(14) if u not in picks)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_refined_facility_location_is_near_a_swap_optimum_and_well_certified(few_digits, dtype):
    X = few_digits[0]
    selector = SubmodularSelector(8, refine=True, certify=True).fit(X.astype(dtype))
    f, picks = naive.facility_location(naive.rbf(X)), selector.indices_.tolist()
    assert selector.objective_value_ == pytest.approx(f(picks), rel=1e-5)
    assert selector.objective_value_ > SubmodularSelector(8).fit(X).objective_value_
    swaps = [f([*picks[:i], u, *picks[i + 1 :]]) for i in range(8) for u in range(300)]
    assert max(swaps) <= 1.0001 * selector.objective_value_
    assert selector.objective_value_ <= selector.upper_bound_ <= 1.02 * selector.objective_value_


def test_refine_adds_no_copy_of_a_picked_row():
    X = np.repeat(np.random.default_rng(0).normal(size=(4, 30)), 100, axis=0).astype(np.float32)
    assert SubmodularSelector(10, refine=True).fit(X).indices_.size == 4


def test_the_bound_is_no_looser_than_the_sum_of_single_values(digits):
    X, y = digits
    selector = SubmodularSelector(20, lam=1, class_limits=2, certify=True).fit(X, y)
    singles = naive.rbf(X).sum(axis=1) - 1
    simple = sum(np.sort(singles[y == digit])[-2:].sum() for digit in range(10))
    assert selector.objective_value_ <= selector.upper_bound_ < simple


def test_the_bound_reaches_rows_far_down_the_shortlist():
    # The 3,000 best rows share one slot, so the optimum is made of the worst.
    relevance, labels = -np.arange(3010.0) + 4000, [0] * 3000 + [None] * 10
    selector = SubmodularSelector(11, objective="linear", group_limits=1, certify=True)
    selector.fit(np.zeros((3010, 1)), group_labels=labels, relevance=relevance)
    assert selector.upper_bound_ == pytest.approx(4000 + relevance[-10:].sum())


def test_there_is_no_bound_without_a_proof(few_digits):
    assert SubmodularSelector().fit(few_digits[0]).upper_bound_ is None
    with pytest.warns(UserWarning, match="no proof.*n_reference=None"):
        selector = SubmodularSelector(n_reference=50, certify=True).fit(few_digits[0])
    assert selector.upper_bound_ is None

    selector = SubmodularSelector(
        objective=lambda X, kernel: SetFunction(len(X), lambda S: len(S) ** 2), certify=True
    )
    with pytest.warns(UserWarning, match="no proof.*not what it promises"):
        assert selector.fit(few_digits[0]).upper_bound_ is None


def test_a_promise_that_only_refine_sees_broken_voids_the_ratio():
    def f(S):
        return np.array([3, 2, 1, 1])[S].sum() - 50 * (set(S) == {1, 2})

    selector = SubmodularSelector(2, objective=lambda X, _: SetFunction(4, f, monotone=True))
    assert selector.fit(np.eye(4)).approximation_ratio_ == 2
    assert selector.set_params(refine=True).fit(np.eye(4)).approximation_ratio_ is None
