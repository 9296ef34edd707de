"""Minimums and exact shares, against a search through every subset."""

import re
import warnings
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.optimize import OptimizeResult
from scipy.spatial.distance import cdist

from sksubmod import SubmodularSelector, algorithms
from sksubmod.constraints import (
    GroupLimits,
    IndependenceOracle,
    Intersection,
    Knapsack,
    Quotas,
    SizeLimit,
)
from sksubmod.constraints._minimums import _completion, _conflicts, _spaced
from sksubmod.objectives import Linear
from tests import naive
from tests.problems import OBJECTIVES, make_case

N = 9
SETS = np.array(list(product([0, 1], repeat=N)))
ALGORITHMS = ["repeated_greedy", "sample_greedy", "simultaneous_greedys", "greedy", "fantom"]
FORMS = ["labels", "tags", "columns", "classes"]
IMPOSSIBLE = "No set of rows meets all the quotas"


@dataclass
class Rules:
    """Limits as the selector takes them, and as ranges on rows of 0 and 1, named as in errors."""

    params: dict
    keywords: dict
    ranges: dict  # name: (members, least, most)
    y: object = None
    clashes: object = None

    def misses(self):
        """By how many rows each subset misses the ranges."""
        return sum(
            np.maximum((least or 0) - SETS @ members, 0)
            + np.maximum(SETS @ members - (N if most is None else most), 0)
            for members, least, most in self.ranges.values()
        )

    def pickable(self):
        barred = ~self.keywords.get("candidates", np.ones(N, bool))
        return SETS @ (barred | self.keywords.get("preselected", False)) == 0

    def allowed(self):
        allowed = self.pickable() & (self.misses() == 0)
        if "budget" in self.params:
            spent = SETS @ self.keywords["costs"]
            allowed &= (spent <= np.array(self.params["budget"]) + 1e-9).all(axis=1)
        if self.clashes is not None:
            present = SETS | self.keywords.get("preselected", False)
            allowed &= ((present @ self.clashes) * SETS).sum(axis=1) == 0
        return allowed


def number(picks):
    """The position of a set in SETS."""
    return sum(2 ** (N - 1 - int(row)) for row in picks)


def draw_rules(rng, form):
    ranges = {}

    def limits(prefix, members):
        drawn = {}
        for label, rows in members.items():
            least = 1 if not ranges else int(rng.choice([0, 0, 1, 1, 2]))
            drawn[label] = least, [None, max(1, least), least + 1][rng.integers(3)]
            ranges[f"{prefix}{label!r}"] = (rows.astype(int), *drawn[label])
        return drawn

    def column(n_labels):
        labels = rng.permutation(np.arange(N) % n_labels)
        return labels, {label: labels == label for label in range(n_labels)}

    rules = Rules({}, {}, ranges)
    if form == "labels":
        labels, members = column(3)
        given = limits("group ", members)
    elif form == "columns":
        columns = {"a": column(2), "b": column(3), "c": column(2)}
        labels = pd.DataFrame({name: values for name, (values, _) in columns.items()})
        given = {name: limits(f"{name}=", members) for name, (_, members) in columns.items()}
    else:
        flags = rng.random((N, 4)) < 0.35
        flags[rng.integers(N, size=4), range(4)] = True
        labels = [set(np.flatnonzero(row).tolist()) for row in flags]
        given = limits("group ", dict(enumerate(flags.T)))
    rules.params["group_limits"], rules.keywords["group_labels"] = given, labels
    if form == "classes":
        rules.y, members = column(2)
        rules.params["class_limits"] = limits("class ", members)
    size = int(rng.integers(3, 7))
    least, most = [(None, size), (size, size), (2, size), (3, None)][rng.integers(4)]
    rules.params["n_select"] = size if least is None else (least, most)
    ranges["n_select"] = np.ones(N, int), least, most
    return rules


def add_budgets(rules, rng, n_budgets):
    """Costs in tenths, so that many sets spend just what there is."""
    rules.keywords["costs"] = rng.integers(0, 10, (N, n_budgets)) / 10
    rules.params["budget"] = (rng.integers(10, 28, n_budgets) / 10).tolist()


def fit(rules, X, keywords=None, **params):
    selector = SubmodularSelector(**{**params, **rules.params})
    return selector.fit(X, rules.y, **rules.keywords, **(keywords or {}))


def check_against_brute_force(seed, objective, algorithm):
    rng = np.random.default_rng([seed, len(objective), ALGORITHMS.index(algorithm)])
    is_set_function = objective in OBJECTIVES
    case = make_case(seed, objective if is_set_function else "facility_location", "rbf", "size", N)
    rules = draw_rules(rng, rng.choice(["labels", *FORMS]))
    params = {**case.params, "algorithm": algorithm, "random_state": seed}
    params.update(fill=rng.random() < 0.3, refine=rng.random() < 0.3 and objective != "max_min")
    params.update({"certify": rng.random() < 0.5} if is_set_function else {"objective": objective})
    if objective == "mmd" and rules.params["n_select"] == (3, None):
        rules.params["n_select"] = 3, N
    if rng.random() < 0.35:
        add_budgets(rules, rng, int(rng.integers(1, 3)))
    if rng.random() < 0.3:
        rules.keywords["candidates"] = rng.permutation(N) > 1
    owned = [int(rng.integers(N))] if rng.random() < 0.25 else []
    if owned:
        rules.keywords["preselected"] = np.isin(np.arange(N), owned)
    if rng.random() < 0.25:
        params["min_distance"] = distance = rng.uniform(0.5, 0.9)
        rules.clashes = (cdist(case.X, case.X) < distance) & ~np.eye(N, dtype=bool)

    allowed = rules.allowed()
    if not allowed.any():
        with pytest.raises(ValueError, match=IMPOSSIBLE):
            fit(rules, case.X, case.keywords, **params)
        return
    selector = fit(rules, case.X, case.keywords, **params)
    picks = selector.indices_.tolist()
    assert len(set(picks)) == len(picks)
    assert allowed[number(picks)]
    if params["fill"] and rules.clashes is None:
        assert not any(allowed[number([*picks, row])] for row in set(range(N)) - set(picks))
    if not is_set_function:
        return

    def f(S):
        return case.f([*owned, *S]) - case.f(owned)

    assert selector.objective_value_ == pytest.approx(f(picks), abs=1e-8)
    best = max(f(np.flatnonzero(row).tolist()) for row in SETS[allowed])
    if params["certify"]:
        assert selector.upper_bound_ >= best - 1e-9
    if selector.approximation_ratio_ and algorithm != "sample_greedy":
        assert selector.approximation_ratio_ * f(picks) >= best - 1e-9


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("objective", [*OBJECTIVES, "mmd", "max_min"])
def test_quotas_are_met_whenever_they_can_be_and_every_claim_is_true(objective, algorithm):
    first = 2 * [*OBJECTIVES, "mmd", "max_min"].index(objective)
    for seed in (first, first + 1):
        check_against_brute_force(seed, objective, algorithm)


@pytest.mark.parametrize("objective", ["facility_location", "cut_3"])
def test_swaps_keep_the_quotas_of_a_table_too_large_for_refills(objective):
    rng = np.random.default_rng(0)
    X, labels = rng.normal(size=(2100, 2)), pd.DataFrame(rng.integers(3, size=(2100, 2)))
    labels[0] = np.digitize(X[:, 0], [1, 2])
    lam = None if objective == "facility_location" else float(objective[4:])
    selector = SubmodularSelector((12, 12), lam=lam, group_limits=(3, 5), fill=True, refine=True)
    picks = selector.fit(X, group_labels=labels).indices_
    assert len(picks) == 12
    for column in labels:
        assert set(np.bincount(labels[column][picks], minlength=3)) <= {3, 4, 5}


def test_the_ratio_of_sample_greedy_holds_on_average():
    case = make_case(1, "facility_location", "rbf", "size", N)
    rules = Rules({"group_limits": (1, 2), "n_select": 4}, {"group_labels": np.arange(N) % 3}, {})
    fits = [
        fit(rules, case.X, algorithm="sample_greedy", n_restarts=1, random_state=seed)
        for seed in range(10)
    ]
    best = naive.optimum(case.f, naive.within(4), N)
    assert {selector.approximation_ratio_ for selector in fits} == {2}
    assert 2 * np.mean([selector.objective_value_ for selector in fits]) >= best


def test_a_ratio_is_claimed_only_for_a_matroid_and_not_after_a_forced_loss():
    def ratio(weights, labels):
        quotas = Quotas(labels, (1, None), n_select=2)
        return algorithms.greedy(Linear(weights), quotas).approximation_ratio

    assert ratio([5, 4, 0], ["a", "a", "b"]) == 1
    assert ratio([5, 4, -1], ["a", "a", "b"]) is None
    assert ratio([5, 4, 1], [{"a"}, {"a", "b"}, {"b"}]) is None


def test_mmd_keeps_to_a_budget_beside_minimums():
    X, costs = np.arange(6.0)[:, None], [1, 9, 1, 1, 9, 1]
    selector = SubmodularSelector(2, objective="mmd", group_limits=(1, None), budget=2)
    picks = selector.fit(X, group_labels=list("aaabbb"), costs=costs).indices_
    assert [costs[row] for row in picks] == [1, 1]


def test_mmd_meets_quotas_that_leave_no_room_for_n_select_spaced_rows():
    X, labels = np.array([[0.0], [0.1], [5], [5.1]]), ["a", "a", "b", "b"]
    selector = SubmodularSelector(3, objective="mmd", min_distance=1, group_limits=(1, None))
    assert selector.fit(X, group_labels=labels).group_counts_ == {"a": 1, "b": 1}


@pytest.mark.parametrize("form", FORMS)
def test_the_change_that_an_error_names_works_and_is_least(form):
    X, n_errors = np.arange(N, dtype=float)[:, None], 0
    for seed in range(16):
        rng = np.random.default_rng(seed)
        rules = draw_rules(rng, form)
        rules.keywords["candidates"] = rng.permutation(N) > 1
        if rules.allowed().any():
            continue
        with pytest.raises(ValueError, match=IMPOSSIBLE) as error:
            fit(rules, X)
        conflict, change = str(error.value).split("The least change")
        ranges, total = dict(rules.ranges), 0
        for count, name in re.findall(r"allow (\d+) for ([^;.]+)", change):
            members, least, most = ranges[name]
            least, most, count = least or 0, N if most is None else most, int(count)
            assert f"{name} ({members @ rules.keywords['candidates']} row" in conflict
            total += max(least - count, count - most)
            ranges[name] = members, min(least, count), max(most, count)
        assert replace(rules, ranges=ranges).allowed().any()
        assert total == rules.misses()[rules.pickable()].min()
        n_errors += 1
    assert n_errors >= 2


def test_the_budget_that_an_error_names_is_just_enough():
    X, labels, costs = np.eye(4), list("aabb"), [1.0, 1.5, 1 / 3, 2]
    selector = SubmodularSelector(group_limits=(1, None), budget=1.2)
    with pytest.raises(ValueError, match=r"raise the budget from 1.2 to 1.3333\d\.") as error:
        selector.fit(X, group_labels=labels, costs=costs)
    selector.set_params(budget=float(str(error.value).split()[-1][:-1]))
    assert sorted(selector.fit(X, group_labels=labels, costs=costs).indices_) == [0, 2]


def test_an_error_shows_a_band_as_it_is_printed():
    bands = pd.cut([1, 2, 9], [0, 5, 10])
    with pytest.raises(ValueError, match=r"allow 1 for group \(5, 10\]"):
        Quotas(bands, (2, None))


def test_a_minimum_for_a_misspelt_label_is_refused():
    with pytest.raises(ValueError, match="did you mean 'north'"):
        Quotas(["north", "south"], {"North": (1, None), "south": 1})


@pytest.mark.parametrize("form", ["labels", "tags", "columns"])
@pytest.mark.parametrize("n_budgets", [0, 1, 2])
def test_a_set_is_independent_just_if_it_can_be_completed(form, n_budgets):
    n_checked = 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        rules = draw_rules(rng, form)
        if n_budgets:
            add_budgets(rules, rng, n_budgets)
        if not len(complete := SETS[rules.allowed()]):
            continue
        labels, limits = rules.keywords["group_labels"], rules.params["group_limits"]
        quotas = Quotas(labels, limits, n_select=rules.params["n_select"])
        if n_budgets:
            quotas = Intersection(quotas, Knapsack(rules.keywords["costs"], rules.params["budget"]))
        for size in [1, 2, 3, 4] * 2:
            rows = rng.permutation(N)[:size]
            assert quotas.is_independent(rows) == complete[:, rows].all(axis=1).any()
            n_checked += 1
    assert n_checked


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_algorithms_meet_quotas_together_with_other_constraints(algorithm):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        rules, sites = draw_rules(rng, FORMS[seed % 3]), np.arange(N) % 3
        add_budgets(rules, rng, 1)
        rules.keywords["candidates"] = candidates = rng.permutation(N) > 0
        rules.ranges.update({site: ((sites == site).astype(int), 0, 2) for site in range(3)})
        rules.ranges["size"] = np.ones(N, int), 0, 4

        def run(rules=rules, sites=sites, candidates=candidates, rng=rng):
            labels, limits = rules.keywords["group_labels"], rules.params["group_limits"]
            constraint = Intersection(
                SizeLimit(N, 4),
                GroupLimits(sites, 2),
                Quotas(labels, limits, n_select=rules.params["n_select"]),
                Knapsack(rules.keywords["costs"], rules.params["budget"]),
            )
            objective = Linear(rng.normal(size=N))
            return getattr(algorithms, algorithm)(objective, constraint, candidates=candidates)

        if rules.allowed().any():
            assert rules.allowed()[number(run().indices)]
        else:
            with pytest.raises(ValueError, match=IMPOSSIBLE):
                run()


def test_a_size_limit_under_the_least_size_is_explained():
    constraint = Intersection(Quotas(list("aabb"), 2, n_select=(3, 3)), SizeLimit(4, 2))
    with pytest.raises(ValueError, match=r"at least 3 .* at most 2"):
        algorithms.greedy(Linear([1, 2, 3, 4]), constraint)


def test_quotas_refuse_a_constraint_that_cannot_look_ahead():
    own = IndependenceOracle(2, lambda rows: True, k=1)
    with pytest.raises(ValueError, match="cannot go with an IndependenceOracle"):
        algorithms.greedy(Linear([1, 2]), Intersection(Quotas(["a", "b"], (1, 1)), own))


@pytest.mark.parametrize("seed", range(8))
def test_the_named_rules_keep_their_shares_or_bend_as_little_as_they_can(seed):
    rng = np.random.default_rng(seed)
    labels = pd.DataFrame({name: rng.choice(list("xyz"), N) for name in "abcd"})
    candidates, ranges = rng.permutation(N) > 2, {}
    for name, label in product(labels, "xyz"):
        members = (labels[name] == label).to_numpy(int)
        ranges[name, label] = members, 4 * members.sum() // N, -(-4 * members.sum() // N)
    rules = Rules({}, {"group_labels": labels, "candidates": candidates}, ranges)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        picks = fit(rules, rng.random((N, 2)), n_select=4, group_limits="stratified").indices_
    least = rules.misses()[rules.pickable() & (SETS.sum(axis=1) == 4)].min()
    assert (len(picks), rules.misses()[number(picks)]) == (4, least)
    assert ["bend" in str(warning.message) for warning in caught] == [True] * bool(least)


def test_shares_that_must_bend_starve_no_group():
    """Equal shares are 4 each, and any 12 rows miss them by 8 or more, as 0, 4 and 8 of b do."""
    a, b = np.repeat(list("pqr"), [50, 25, 25]), np.repeat(list("uvw"), [25, 25, 50])
    selector = SubmodularSelector(12, group_by=["a", "b"], group_limits="equal")
    with pytest.warns(UserWarning, match="bend"):
        picked = selector.fit(pd.DataFrame({"a": a, "b": b, "x": np.arange(100.0)})).subset_
    counts = np.array([(picked[["a", "b"]] == label).to_numpy().sum() for label in "pqruvw"])
    assert abs(counts - 4).sum() == 8
    assert counts.min() >= 2


@pytest.mark.parametrize(
    ("rule", "size", "counts"),
    [
        ("stratified", 10, {"a": 1, "b": 2, "c": 5, None: 2}),
        ("equal", 6, {"a": 2, "b": 2, "c": 2, None: 0}),
        ("equal", 12, {"a": 2, "b": 4, "c": 6, None: 0}),
        ("equal", 18, {"a": 2, "b": 4, "c": 10, None: 2}),
    ],
)
def test_the_named_rules_fill_every_seat_even_with_copies(rule, size, counts):
    labels = ["a"] * 2 + ["b"] * 4 + ["c"] * 10 + [None] * 4
    selector = SubmodularSelector(size, class_limits=rule).fit(np.ones((20, 2)), labels)
    assert selector.class_counts_ == counts


def exact_cover():
    """Quotas that exchanges do not meet: 60 tags, each exactly once, from rows of three."""
    rng = np.random.default_rng(0)
    return [set(rng.choice(60, 3, replace=False).tolist()) for _ in range(400)]


def test_a_hard_instance_ends_with_its_message(monkeypatch):
    for module in (_completion, _conflicts):
        monkeypatch.setattr(module, "MAX_SECONDS", 0)
    with pytest.raises(ValueError, match=r"Within 0 seconds, no set .* Widen some ranges"):
        Quotas(exact_cover(), (1, 1))


def test_a_hard_spacing_ends_with_its_message(monkeypatch):
    monkeypatch.setattr(_spaced, "_MAX_SPACED_SECONDS", 0)
    selector = SubmodularSelector((3, 3), min_distance=1.5)
    with pytest.raises(ValueError, match=r"min_distance apart.* in time: allow 2 for n_select"):
        selector.fit([[0.0], [1], [2]])


def test_a_solver_that_gives_up_on_a_later_stage_ends_with_its_message(monkeypatch):
    quotas = Quotas([{"a"}, {"a", "b"}, {"b"}, {"c"}], (1, 1))
    state = quotas.resume(np.array([0]))
    monkeypatch.setattr("sksubmod.constraints._minimums._completion.exchange", lambda *_: None)
    monkeypatch.setattr(_completion, "milp", lambda *_, **__: OptimizeResult(x=None, status=1))
    with pytest.raises(ValueError, match="none was proven impossible"):
        state.admits(2)


def test_a_change_is_not_called_least_if_the_solver_ran_out_of_time(monkeypatch):
    milp = _conflicts.milp
    monkeypatch.setattr(
        _conflicts, "milp", lambda *a, **k: OptimizeResult(x=milp(*a, **k).x, status=1)
    )
    with pytest.raises(ValueError, match="The least change that was found in time: allow 1 for"):
        Quotas(["a", "a", "b"], (2, None))


@pytest.mark.parametrize("nonsense", [{"x": None, "status": 4}, {"status": 0}])
def test_a_presolve_that_answers_nonsense_is_not_believed(monkeypatch, nonsense):
    real = optimize.milp

    def milp(costs, *, options, **rest):
        if options["presolve"]:
            return OptimizeResult({"x": np.zeros(len(costs)), **nonsense})
        return real(costs, options=options, **rest)

    monkeypatch.setattr(optimize, "milp", milp)
    tags = [{"a", "b"}, {"b", "c"}, {"a", "c"}]  # each tag exactly once would take 1.5 rows
    with pytest.raises(ValueError, match=IMPOSSIBLE):
        SubmodularSelector(3, group_limits=(1, 1)).fit(np.eye(3), group_labels=tags)


def test_ten_tags_to_a_row_keep_their_shares_and_most_of_the_lead_over_random_rows():
    rng = np.random.default_rng(0)
    X, tags = rng.normal(size=(1200, 5)), rng.random((1200, 60)).argsort(axis=1) < 10
    selector = SubmodularSelector(100, group_limits="stratified").fit(X, group_labels=tags)
    assert len(selector.indices_) == 100
    assert abs(tags[selector.indices_].sum(axis=0) - 100 * tags.mean(axis=0)).max() < 1
    random = SubmodularSelector(100).fit(X, candidates=np.arange(1200) < 100).objective_value_
    free = SubmodularSelector(100).fit(X).objective_value_
    assert selector.objective_value_ - random > 0.3 * (free - random)


@pytest.mark.parametrize("budget", [None, 9])
@pytest.mark.parametrize("labels", [None, ["a", "b", "b", "a"]])
def test_required_rows_that_bar_every_candidate_are_the_only_subset(budget, labels):
    X = [[0], [0.1], [0.2], [5]]
    keywords = {"required": [True, False, False, True], "group_labels": labels}
    if budget:
        keywords["costs"] = [1] * 4
    selector = SubmodularSelector(
        (3, 3), min_distance=1, budget=budget, group_limits=3 if labels else None
    )
    with pytest.raises(ValueError, match=r"min_distance apart.*allow 2 for n_select\.$"):
        selector.fit(X, **keywords)
    assert selector.set_params(n_select=(2, 2)).fit(X, **keywords).indices_.tolist() == [0, 3]


def test_shares_bend_under_a_budget_when_required_rows_bar_every_candidate():
    selector = SubmodularSelector(2, group_limits="equal", min_distance=1, budget=9)
    with pytest.warns(UserWarning, match="group 'b' may get 0 .* lower min_distance"):
        selector.fit(
            [[0], [0.1], [0.2], [5]],
            group_labels=["a", "b", "b", "a"],
            required=[True, False, False, True],
            costs=[1] * 4,
        )
    assert selector.indices_.tolist() == [0, 3]
