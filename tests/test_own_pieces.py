"""Objectives, constraints and kernels written from docs/custom.md, with public names alone."""

import numpy as np
import pytest

from sksubmod import SubmodularSelector, algorithms
from sksubmod.constraints import (
    Constraint,
    ConstraintState,
    IndependenceOracle,
    Intersection,
    Knapsack,
    SizeLimit,
)
from sksubmod.kernels import make_kernel
from sksubmod.objectives import (
    FacilityLocation,
    GraphCut,
    Linear,
    LogDet,
    Objective,
    ObjectiveState,
    SetFunction,
    WeightedSum,
)
from tests import naive

N, SIZE, BUDGET = 11, 4, 1.2
ROWS = list(range(N))
ALGORITHMS = ["greedy", "repeated_greedy", "sample_greedy", "simultaneous_greedys", "fantom"]
RNG = np.random.RandomState(3)
X = RNG.uniform(size=(N, 7)) ** 3
COSTS, BONUS = RNG.uniform(0.2, 0.7, N), RNG.uniform(0, 3, N)
COLOURS = np.arange(N) % 3
K = naive.rbf(X)

# Words that a user may choose, and that the package might want for itself.
WORDS = """
    batch_size bounds cut empty_value findings ground has_bounds inequalities kernel losses
    max_size noise parts picks prepare relax replay resume size_limit state take traits unproven
"""


class PeaksState(ObjectiveState):
    def __init__(self, X):
        self.X, self.peaks = X, np.zeros(X.shape[1])

    def gains(self, candidates):
        return np.maximum(self.X[candidates] - self.peaks, 0).sum(axis=1)

    def add(self, row):
        self.peaks = np.maximum(self.peaks, self.X[row])


class Peaks(Objective):
    """As in the docs: it has no `remove`, and calls no `__init__` of a base."""

    monotone = non_negative = True

    def __init__(self, X, kernel=None):
        self.n, self.X = X.shape[0], X

    def start(self, ground):
        return PeaksState(self.X)


class CutState(ObjectiveState):
    """It also holds the package to what the interface promises."""

    def __init__(self, K, ground):
        super().__init__()
        self.K, self.allowed, self.chosen = K, set(ground.tolist()), []

    def gains(self, candidates):
        assert self.allowed.difference(self.chosen).issuperset(candidates.tolist())
        rows = self.K[candidates]
        return (
            rows.sum(axis=1) - 2 * rows[:, self.chosen].sum(axis=1) - self.K.diagonal()[candidates]
        )

    def add(self, row):
        assert row in self.allowed.difference(self.chosen)
        self.chosen.append(row)


class RemovingCutState(CutState):
    def remove(self, row):
        self.chosen.remove(row)
        return self.gains(np.array([row]))[0]


class Cut(Objective):
    non_negative = True

    def __init__(self, X, kernel):
        super().__init__()
        self.n = X.shape[0]
        self.K = kernel.block(np.arange(self.n), np.arange(self.n))

    def start(self, ground):
        return CutState(self.K, ground)


class RemovingCut(Cut):
    def start(self, ground):
        return RemovingCutState(self.K, ground)


def with_words(piece):
    for word in WORDS.split():
        setattr(piece, word, "the user's own")
    return piece


class WordyCut(Cut):
    def __init__(self, X, kernel):
        super().__init__(X, kernel)
        with_words(self)

    def start(self, ground):
        return with_words(RemovingCutState(self.K, ground))


def never_called(self, *args, **keywords):
    raise AssertionError("The package took a user's method for its own.")


Methods = type("Methods", (), dict.fromkeys(WORDS.split(), never_called))


class MethodsState(Methods, CutState):
    pass


class MethodsCut(Methods, Cut):
    def start(self, ground):
        return MethodsState(self.K, ground)


class TaxedState(ObjectiveState):
    def __init__(self, inner):
        self.inner = inner

    def gains(self, candidates):
        return self.inner.gains(candidates) * 0.75

    def add(self, row):
        self.inner.add(row)


class TaxedGraphCut(GraphCut):
    """It wraps the built-in state, so a run that goes round `start` reports other gains."""

    def __init__(self, X, kernel):
        super().__init__(kernel, lam=1)

    def start(self, ground):
        return TaxedState(super().start(ground))


class TaxedFacilityLocation(FacilityLocation):
    def __init__(self, X, kernel):
        super().__init__(kernel)

    def start(self, ground):
        return TaxedState(super().start(ground))


def peaks(S):
    return X[S].max(axis=0, initial=0).sum()


def peaks_by_sets(X, kernel):
    return SetFunction(X.shape[0], lambda picks: peaks(list(picks)), monotone=True)


cut = naive.graph_cut(K, 1)
FORMULAS = {
    Peaks: peaks,
    peaks_by_sets: peaks,
    Cut: cut,
    RemovingCut: cut,
    WordyCut: cut,
    MethodsCut: cut,
    TaxedGraphCut: lambda S: 0.75 * cut(S),
    TaxedFacilityLocation: lambda S: 0.75 * naive.facility_location(K)(S),
}
MONOTONE = {Peaks, peaks_by_sets, TaxedFacilityLocation}


class ColoursState(ConstraintState):
    def __init__(self):
        self.room = np.array([1, 2, 2])

    def feasible(self, candidates):
        return self.room[COLOURS[candidates]] > 0

    def add(self, row):
        assert self.room[COLOURS[row]] > 0
        self.room[COLOURS[row]] -= 1


class Colours(Constraint):
    extendible = True

    def __init__(self):
        self.n, self.k = N, 1

    def start(self):
        return ColoursState()


class WordyColours(Colours):
    def __init__(self):
        super().__init__()
        with_words(self)

    def start(self):
        return with_words(ColoursState())


class MethodsColours(Methods, Colours):
    pass


def few_per_colour(size=None):
    return naive.within(size, [{colour} for colour in COLOURS], {0: 1, 1: 2, 2: 2})


def colours_by_sets():
    return IndependenceOracle(N, lambda S: few_per_colour()(list(S)), k=1, extendible=True)


def overlap(A, B):
    return np.minimum(A[:, None], B[None]).sum(axis=2)


def held_share(A, B):
    """Not symmetric: how much of each row of B a row of A holds."""
    return overlap(A, B) / B.sum(axis=1)


every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)
every_objective = pytest.mark.parametrize("objective", FORMULAS)
every_constraint = pytest.mark.parametrize(
    "constraint", [Colours, WordyColours, MethodsColours, colours_by_sets]
)


def by_pseudocode(algorithm, f, independent, monotone):
    """The picks under a matroid with a size limit of SIZE."""
    if algorithm == "greedy":
        return naive.greedy(f, independent, ROWS)
    if algorithm == "repeated_greedy":
        return naive.best(f, naive.repeated_greedy_sets(f, independent, ROWS, 1 if monotone else 2))
    if algorithm == "sample_greedy":
        return naive.best(f, [naive.greedy(f, independent, s) for s in naive.samples(N, 0.5, 4, 0)])
    if algorithm == "simultaneous_greedys":
        return naive.simultaneous_greedys(f, independent, N, 2)
    return naive.fantom(f, independent, N, 1, 0.5, [1 / SIZE] * N)


def run(algorithm, objective, constraint):
    settings = {"random_state": 0} if algorithm == "sample_greedy" else {}
    return getattr(algorithms, algorithm)(objective, constraint, **settings)


def checked_picks(found, f, independent):
    """The picks of a selector or a result, once they are seen to fit and to have f's gains."""
    if isinstance(found, SubmodularSelector):
        picks, gains, value = found.indices_.tolist(), found.gains_, found.objective_value_
    else:
        picks, gains, value = found.indices.tolist(), found.gains, found.value
    assert picks
    assert independent(picks)
    np.testing.assert_allclose(gains, naive.gains(f, picks), atol=1e-9)
    assert value == pytest.approx(f(picks))
    return picks


def affordable(S):
    return few_per_colour(SIZE)(S) and COSTS[S].sum() <= BUDGET


@every_objective
@every_algorithm
def test_an_own_objective_picks_as_the_pseudocode_does(objective, algorithm):
    f, independent = FORMULAS[objective], naive.within(SIZE)
    selector = SubmodularSelector(SIZE, objective=objective, algorithm=algorithm, random_state=0)
    expected = by_pseudocode(algorithm, f, independent, objective in MONOTONE)
    assert checked_picks(selector.fit(X), f, independent) == expected


@every_objective
def test_an_own_objective_has_a_value_and_runs_in_double_greedy(objective):
    f, built = FORMULAS[objective], objective(X, make_kernel(X))
    assert built.value([7, 2, 5]) == pytest.approx(f([7, 2, 5]))
    picks = checked_picks(algorithms.double_greedy(built), f, naive.within(None))
    assert picks == naive.double_greedy(f, ROWS)


@every_objective
def test_an_own_objective_is_a_term_of_a_weighted_sum(objective):
    def f(S):
        return 2 * FORMULAS[objective](S) + 0.5 * naive.log_det(K)(S) + BONUS[S].sum()

    kernel, independent = make_kernel(X), naive.within(SIZE)
    expected = by_pseudocode("repeated_greedy", f, independent, objective in MONOTONE)
    total = WeightedSum([objective(X, kernel), LogDet(kernel), Linear(BONUS)], [2, 0.5, 1])
    result = algorithms.repeated_greedy(total, SizeLimit(N, SIZE))
    assert checked_picks(result, f, independent) == expected
    selector = SubmodularSelector(SIZE, objective={objective: 2, "log_det": 0.5})
    assert checked_picks(selector.fit(X, relevance=BONUS), f, independent) == expected


@every_objective
def test_gains_of_an_own_objective_are_on_top_of_preselected_rows(objective):
    def f(S):
        return FORMULAS[objective]([0, 1, *S]) - FORMULAS[objective]([0, 1])

    selector = SubmodularSelector(SIZE, objective=objective, algorithm="greedy", certify=True)
    selector.fit(X, preselected=np.arange(N) < 2, candidates=np.arange(N) < 9)
    independent = naive.within(SIZE)
    assert checked_picks(selector, f, independent) == naive.greedy(f, independent, ROWS[2:9])
    assert selector.upper_bound_ >= max(f(S) for S in naive.subsets(ROWS[2:9]) if independent(S))


@every_objective
def test_an_own_objective_keeps_its_ratio_within_a_budget(objective):
    f, limits = FORMULAS[objective], {0: 1, 1: 2, 2: 2}
    selector = SubmodularSelector(SIZE, objective=objective, group_limits=limits, budget=BUDGET)
    picks = checked_picks(selector.fit(X, group_labels=COLOURS, costs=COSTS), f, affordable)
    assert f(picks) * selector.approximation_ratio_ >= naive.optimum(f, affordable, N)


@every_objective
def test_refine_improves_an_own_objective_and_certify_bounds_it(objective):
    f, independent = FORMULAS[objective], naive.within(SIZE)
    selector = SubmodularSelector(
        SIZE, objective=objective, algorithm="sample_greedy", n_restarts=1, random_state=0
    )
    before = selector.fit(X).objective_value_
    selector.set_params(refine=True, certify=True).fit(X)
    assert f(checked_picks(selector, f, independent)) > before + 1e-6
    assert selector.upper_bound_ >= naive.optimum(f, independent, N) - 1e-9


@every_objective
def test_fill_takes_an_own_objective_beyond_its_last_gain(objective):
    f, independent = FORMULAS[objective], naive.within(9)
    selector = SubmodularSelector(9, objective=objective, algorithm="greedy", fill=True).fit(X)
    naive.assert_greedy(f, independent, ROWS, checked_picks(selector, f, independent))


@every_constraint
def test_an_own_constraint_works_alone(constraint):
    independent = few_per_colour()
    result = algorithms.repeated_greedy(GraphCut(make_kernel(X)), constraint())
    expected = by_pseudocode("repeated_greedy", cut, independent, monotone=False)
    assert checked_picks(result, cut, independent) == expected
    sets = naive.subsets(range(6))
    assert [constraint().is_independent(S) for S in sets] == [independent(S) for S in sets]


@every_constraint
@every_algorithm
def test_an_own_constraint_in_an_intersection_picks_as_the_pseudocode_does(constraint, algorithm):
    both, independent = Intersection(constraint(), SizeLimit(N, SIZE)), few_per_colour(SIZE)
    assert (both.k, both.extendible) == (1, True)
    result = run(algorithm, RemovingCut(X, make_kernel(X)), both)
    expected = by_pseudocode(algorithm, cut, independent, monotone=False)
    assert checked_picks(result, cut, independent) == expected


@every_constraint
@every_algorithm
def test_an_own_constraint_holds_beside_a_budget(constraint, algorithm):
    limits = Intersection(SizeLimit(N, SIZE), Knapsack(COSTS, BUDGET), constraint())
    picks = checked_picks(run(algorithm, Peaks(X), limits), peaks, affordable)
    assert peaks(picks) >= max(peaks([row]) for row in ROWS)


@pytest.mark.parametrize("kernel", [overlap, held_share])
@pytest.mark.parametrize("lam", [None, 1])
@every_algorithm
def test_an_own_kernel_picks_as_the_pseudocode_does_on_its_matrix(kernel, lam, algorithm):
    f = naive.graph_cut(kernel(X, X), lam) if lam else naive.facility_location(kernel(X, X))
    selector = SubmodularSelector(SIZE, lam=lam, kernel=kernel, algorithm=algorithm, random_state=0)
    expected = by_pseudocode(algorithm, f, naive.within(SIZE), monotone=not lam)
    assert checked_picks(selector.fit(X), f, naive.within(SIZE)) == expected
    np.testing.assert_allclose(selector.transform(X[:3] + 1), kernel(X[expected], X[:3] + 1).T)


@pytest.mark.parametrize("objective", ["graph_cut", RemovingCut])
def test_an_own_kernel_is_refined_and_certified_within_a_budget(objective):
    f = naive.graph_cut(overlap(X, X), 1)
    selector = SubmodularSelector(SIZE, objective=objective, kernel=overlap, budget=BUDGET)
    selector.set_params(group_limits={0: 1, 1: 2, 2: 2}, refine=True, certify=True)
    checked_picks(selector.fit(X, group_labels=COLOURS, costs=COSTS), f, affordable)
    assert selector.upper_bound_ >= naive.optimum(f, affordable, N) - 1e-9
