"""A subset is set beside the random subsets that match its job, and judged by that job."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

from sksubmod import SubmodularSelector, SubsetEstimator, pick
from sksubmod._input.reading import Reading
from sksubmod._input.table import Table
from sksubmod._report.drawing import times_as
from sksubmod._report.report import selection_headline, selection_report
from sksubmod._report.selection import random_subsets
from sksubmod.estimators._reporting import selection_of
from tests.jobs import points

S = SubmodularSelector


def mean_error(rows, whole, weights=None):
    centre = np.average(whole, axis=0, weights=weights)
    deviation = np.average((whole - centre) ** 2, axis=0, weights=weights) ** 0.5
    return (abs(rows.mean(axis=0) - centre) / deviation).mean()


def draws(selection):
    return random_subsets(selection, np.flatnonzero(selection.pool()), 200).subsets


@pytest.mark.parametrize(
    ("ratio", "words"),
    [
        (0, "less than a tenth as much"),
        (0.34, "a third as much"),
        (0.52, "half as much"),
        (1.05, "about as much"),
        (2.5, "2.5 times as much"),
    ],
)
def test_ratios_in_words(ratio, words):
    assert times_as(ratio, "much") == words


@pytest.mark.parametrize("objective", ["mmd", "facility_location", "max_min"])
def test_the_first_line_gives_the_gain_that_the_objective_is_for(objective):
    X = points(300)
    selector = S(15, objective=objective).fit(X)
    report = selector.report(X)
    ratio = {name: each["picks"] / each["random"] for name, each in report.measures.items()}

    expected = {
        "mmd": f"Column means are off by {times_as(ratio['mean_error'], 'much')} as with",
        "facility_location": f"The average row is {1 - ratio['mean_distance']:.0%} closer to",
        "max_min": f"The picks lie {ratio['spacing']:.1f} times as far apart as random rows.",
    }
    assert report.headline.startswith(expected[objective])
    assert str(report).startswith(report.headline)
    assert selection_headline(selection_of(selector, Table(X))) == report.headline


def test_picks_that_are_to_be_far_apart_are_not_faulted_for_their_means():
    X = np.random.default_rng(0).lognormal(size=(300, 3))
    report = S(15, objective="max_min").fit(X).report(X)
    assert report.measures["mean_error"]["picks"] > 3 * report.measures["mean_error"]["random"]
    assert (report.verdict, report.fit["judged"]) == ([], True)


def test_a_weighted_fit_is_judged_against_the_weighted_table():
    X = points(300)
    weights = np.exp(2 * X[:, 0] / X[:, 0].std())
    selector = S(20, objective="mmd").fit(X, sample_weight=weights)
    assert "Pass sample_weight to report" in selector.report(X).notes[0]

    report = selector.report(X, sample_weight=weights)
    error = report.measures["mean_error"]
    assert (report.verdict, report.fit["judged"]) == ([], True)
    assert error["picks"] == pytest.approx(mean_error(selector.subset_, X, weights))
    assert error["picks"] < error["random"] / 2
    score = selector.score(X, sample_weight=weights)
    assert report.measures["mean_distance"]["picks"] == pytest.approx(-score)


def test_picks_like_a_target_are_set_beside_random_rows_of_the_pool():
    X = points(400)
    pool, target = X[:300], X[300:][X[300:, 0] > np.median(X[:, 0])]
    both = np.vstack([pool, target])
    keywords = {"sample_weight": 1.0 * (np.arange(len(both)) >= 300)}
    keywords["candidates"] = np.arange(len(both)) < 300
    selector = S(15, objective="mmd").fit(both, **keywords)

    apart = selection_report(selection_of(selector, Table(pool), target=Table(target)))
    rng = np.random.default_rng(5)
    by_chance = [mean_error(pool[rng.choice(300, 15, replace=False)], target) for _ in range(300)]
    for report in apart, selector.report(both, **keywords):
        error = report.measures["mean_error"]
        assert error["picks"] == pytest.approx(mean_error(selector.subset_, target))
        assert error["random"] == pytest.approx(np.mean(by_chance), rel=0.1)
        assert (report.verdict, report.fit["judged"]) == ([], True)
    assert "off the target's by" in apart.headline


def test_rows_had_beforehand_count_in_every_subset():
    X = points(300)
    X = X[np.argsort(X[:, 0])]
    had = np.arange(300) >= 280
    selector = S(20, objective="mmd").fit(X, preselected=had)
    together = np.vstack([selector.subset_, X[had]])

    apart = selection_report(selection_of(selector, Table(X[~had]), fixed=Table(X[had])))
    for report in apart, selector.report(X, preselected=had):
        measures = report.measures
        assert measures["mean_error"]["picks"] == pytest.approx(mean_error(together, X))
        nearest = cdist(X, together).min(axis=1)
        assert measures["mean_distance"]["picks"] == pytest.approx(nearest.mean())
        assert (report.verdict, report.fit["judged"]) == ([], True)


def test_whole_units_are_set_beside_random_whole_units():
    X = points(200)
    units = np.random.default_rng(0).integers(0, 40, 200) * 3
    rows = np.flatnonzero(np.isin(units, [0, 9, 30]))
    selection = replace(selection_of(S(3).fit(X), Table(X)), indices=rows, units=units)

    for subset in draws(selection):
        assert len(set(units[subset])) == 3
        assert sorted(subset) == np.flatnonzero(np.isin(units, units[subset])).tolist()
    report = selection_report(selection)
    assert report.headline.endswith("random units.")
    assert f"3 of {len(set(units))} units ({len(rows)} of 200 rows)" in str(report)


@pytest.mark.parametrize("n_select", [10, 25])
def test_one_row_for_each_unit_is_set_beside_one_random_row_for_each(n_select):
    X = points(200)
    units = np.minimum(np.arange(200) // 2, 24)  # the last unit holds most rows
    selector = S(n_select, group_limits=1).fit(X, group_labels=units)

    subsets = draws(selection_of(selector, Table(X), group_labels=units))
    assert {len(set(units[subset])) for subset in subsets} == {n_select}
    assert set(np.concatenate(subsets)) >= set(range(48))
    assert "one random row for each group" in selector.report(X, group_labels=units).headline


def test_random_rows_under_quotas_meet_them_and_favour_no_row():
    X = points(60)
    groups = np.repeat(["a", "b"], [50, 10])
    selector = S(10, group_limits="equal").fit(X, group_labels=groups)

    subsets = np.array(draws(selection_of(selector, Table(X), group_labels=groups)))
    assert all(len(set(subset)) == 10 and (subset >= 50).sum() == 5 for subset in subsets)
    chances = np.bincount(subsets.ravel()) / len(subsets)
    np.testing.assert_allclose(chances, np.repeat([0.1, 0.5], [50, 10]), atol=0.12)


def test_a_lottery_is_never_faulted_or_advised():
    X = points(300)
    lopsided = replace(selection_of(S(15).fit(X), Table(X)), indices=np.argsort(X[:, 0])[:15])
    assert selection_report(lopsided).verdict

    report = selection_report(replace(lopsided, search=None))
    assert (report.verdict, report.fit["judged"]) == ([], False)
    assert "times as much as with random rows" in report.headline
    assert "Set " not in str(report)


def test_of_a_large_table_only_a_sample_is_read(monkeypatch):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=300_000), "y": rng.random(300_000)})
    selector = S(10, objective="mmd", kernel="rbf", gamma=0.5).fit(frame[:500].to_numpy())
    selection = selection_of(selector, Table(frame))

    sizes = []
    matrix = Reading.matrix

    def counting(reading, table, **keywords):
        sizes.append(table.n)
        return matrix(reading, table, **keywords)

    monkeypatch.setattr(Reading, "matrix", counting)
    assert selection_headline(selection).endswith("in a sample of 20,000 rows.")
    assert 20_000 <= sum(sizes) < 20_100

    sizes.clear()
    assert "report() shows" in selection_headline(replace(selection, indices=np.arange(50_000)))
    report = selection_report(selection)
    assert 100_000 <= sum(sizes) < 100_100
    assert report.columns["y"]["picks"] == pytest.approx(frame.y[selector.indices_].mean())
    assert report.columns["y"]["whole"] == pytest.approx(0.5, abs=0.005)

    # These are rows of the table, and not of its sample.
    assert (frame.x[report.worst_served].abs() > 3).all()


def test_a_subset_estimator_reports_on_the_rows_that_it_trained_on():
    X = points(100)
    model = SubsetEstimator(S(8), Ridge())
    with pytest.raises(NotFittedError):
        model.report(X)

    report = model.fit(X, X[:, 0]).report(X, others={"first": [0, 1]})
    assert report.measures["mean_distance"]["picks"] == -model.selector_.score(X)
    assert "first" in report.measures["mean_distance"]


@pytest.mark.parametrize("keyword", ["sample_weight", "candidates", "preselected", "group_labels"])
def test_a_keyword_of_the_wrong_length_is_refused(keyword):
    X = points(50)
    selector = S(4, group_limits=2).fit(X, group_labels=np.arange(50) % 2)
    with pytest.raises(ValueError, match=f"{keyword} has 7 entries"):
        selector.report(X, **{keyword: np.ones(7, bool)})


def test_picks_like_a_narrow_target_are_not_faulted_for_being_narrow():
    X = points(400)
    report = pick(X[:300], 15, like=X[300:] / 3).report()
    assert report.measures["spread"]["picks"] < report.measures["spread"]["random"] / 2
    assert report.verdict == []


def test_the_advice_in_the_report_of_a_pick_can_be_passed_to_pick():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 12)))
    (fault,) = pick(X, 15, objective="facility_location").report().verdict
    assert fault.endswith("Set objective='mmd'.")
    assert pick(X, 15, objective="mmd").report().verdict == []
