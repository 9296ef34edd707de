"""The arguments and results of `split` and `draw`. Their routines are tested in `balance/`."""

import numpy as np
import pandas as pd
import pytest

import sksubmod
from sksubmod import draw, split
from tests.functions.tables import CONTAINERS, mean_error, people, random_error, sentences


@pytest.mark.parametrize(
    ("parts", "sizes"),
    [(4, [76, 76, 75, 75]), ([0.8, 0.2], [242, 60]), ([2, 300], [2, 300]), (1, [302])],
)
def test_every_row_is_in_one_part_of_the_size_asked_for(parts, sizes):
    table = people(302)
    result = split(table, parts, random_state=0)
    found = [len(part) for part in result.parts]
    assert found == sizes or (parts == 4 and sorted(found) == sorted(sizes))
    for label, part in enumerate(result.parts):
        pd.testing.assert_frame_equal(part, table[result.labels == label])


@pytest.mark.parametrize("container", CONTAINERS)
def test_the_parts_are_like_the_whole_and_keep_their_quotas(container):
    table = people()
    result = split(container(table), 5, quotas=["region"], random_state=0)
    errors = [mean_error(table[result.labels == part], table) for part in range(5)]
    assert np.mean(errors) < random_error(table, table, 60) / 3
    counts = pd.crosstab(table.region, result.labels)
    assert (counts.max(axis=1) - counts.min(axis=1)).max() <= 1
    assert list(result.report().quotas) == [f"region: {name}" for name in counts.index]


def test_a_unit_stays_whole():
    table = people().assign(household=np.arange(300) // 3)
    labels = split(table, 4, unit="household", random_state=0).labels
    assert table.assign(part=labels).groupby("household").part.nunique().max() == 1
    assert np.bincount(labels).tolist() == [75] * 4


def test_units_that_allow_no_even_parts_are_reported():
    table = people().assign(household=np.minimum(np.arange(300), 20))
    with pytest.warns(UserWarning, match="no nearer size was found with whole units"):
        split(table, 2, unit="household", random_state=0)


def test_the_seed_repeats_a_split_and_another_varies_it():
    first, again, other = (split(people(), 3, random_state=seed).labels for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


@pytest.mark.parametrize(
    ("parts", "keywords", "message"),
    [
        ([0.5, 0.3], {}, "adds up to 0.8"),
        ([100, 100], {}, "add up to the 300"),
        ([0.9999, 0.0001], {}, "part 1 with none"),
        (301, {}, "only 300 rows"),
        (4, {"unit": "sex"}, "2 units, too few"),
        (2, {"quotas": {"sex": "equal"}}, "can only name columns"),
    ],
)
def test_bad_arguments_of_split_are_explained(parts, keywords, message):
    with pytest.raises(ValueError, match=message):
        split(people(), parts, **keywords)


def test_a_draw_with_no_seed_shows_one_that_repeats_it():
    table = people()
    result = draw(table, 30)
    shown = " ".join(repr(result).split())
    assert f"random_state={result.seed} in sksubmod {sksubmod.__version__}" in shown
    assert draw(table, 30, random_state=result.seed).indices.tolist() == result.indices.tolist()
    pd.testing.assert_frame_equal(result.rows, table.iloc[result.indices])


def test_every_row_of_a_table_is_drawn_as_often():
    table = pd.DataFrame({"x": [0.0, 0.1, 0.2, 0.3, 5.0, 9.0, 100.0]})
    counts = np.zeros(7)
    for seed in range(140):
        counts[draw(table, 3, random_state=seed).indices] += 1
    assert abs(counts - 60).max() < 3.5 * np.sqrt(140 * 3 / 7 * 4 / 7)


def test_an_estimate_is_the_mean_with_an_interval_that_is_never_a_point():
    result = draw(people(), 40, random_state=0)
    mean, low, high = result.estimate(result.rows.income)
    assert mean == pytest.approx(result.rows.income.mean())
    assert low < mean < high < result.estimate(result.rows.income, confidence=0.99).high
    none_wrong = result.estimate(result.rows.income < 0)
    assert none_wrong.mean == none_wrong.low == 0 < none_wrong.high


def test_bad_values_for_an_estimate_are_explained():
    result = draw(sentences(50), 10, random_state=0)
    with pytest.raises(ValueError, match="50 entries, but 10 rows were drawn"):
        result.estimate(np.ones(50))
    with pytest.raises(ValueError, match="NaN"):
        result.estimate([np.nan] * 10)
    with pytest.raises(ValueError, match="between 0 and 1"):
        result.estimate(np.arange(10), confidence=95)
    with pytest.raises(ValueError, match="only 50 rows"):
        draw(sentences(50), 51)


@pytest.mark.parametrize("ignored", [4, 0])
def test_the_report_of_an_array_lists_a_quota_whatever_is_ignored(ignored):
    X = np.random.default_rng(0).normal(size=(40, 5))
    X[:, 4] = np.arange(40) < 10
    quotas = split(X, 2, quotas=4, ignore=ignored, random_state=0).report().quotas
    assert sorted(quotas.values()) == [[5, 5], [15, 15]]
    assert all("4" in name for name in quotas)


def test_an_estimate_from_the_name_of_a_column_says_what_to_pass():
    result = draw(pd.DataFrame({"cost": np.arange(200) % 7 + 0.5}), 50, random_state=0)
    with pytest.raises(ValueError, match=r"result\.estimate\(result\.rows\['cost'\]\)"):
        result.estimate("cost")
    assert result.estimate(result.rows["cost"]).mean == pytest.approx(result.rows["cost"].mean())
