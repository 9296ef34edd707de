import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.exceptions import NotFittedError

from sksubmod import SubmodularSampler, SubmodularSelector
from sksubmod.plot import BalanceDisplay, GroupCountsDisplay, SelectionDisplay, ValueCurveDisplay


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close("all")


def test_two_columns_are_drawn_as_they_are_with_a_legend_of_groups(ax):
    X, tags = np.arange(8.0).reshape(4, 2), [["a"], ["a", "b"], [], ["a"]]
    selector = SubmodularSelector(2).fit(X)
    display = SelectionDisplay.from_estimator(selector, X, group_labels=tags, ax=ax)
    np.testing.assert_array_equal(display.picks_.get_offsets(), selector.subset_)
    assert [text.get_text() for text in ax.get_legend().texts] == ["a", "a + b", "(none)", "picked"]


@pytest.mark.parametrize(
    "reshape", [np.asarray, sparse.csr_matrix, lambda X: X[:, [20]], np.ones_like]
)
def test_other_data_is_projected(ax, few_digits, reshape):
    X = reshape(few_digits[0])
    sampler = SubmodularSampler(SubmodularSelector(fill=True)).fit(X)
    display = SelectionDisplay.from_estimator(sampler, X, group_labels=np.arange(300) % 30, ax=ax)
    assert display.picks_.get_offsets().shape == (10, 2)
    assert len(ax.get_legend().texts) == 12


def test_the_value_curve_ends_at_the_value_under_the_bound(ax, few_digits):
    selector = SubmodularSelector(3, certify=True).fit(few_digits[0])
    x, y = ValueCurveDisplay.from_estimator(selector, ax=ax).line_.get_data()
    assert (x.tolist(), y[0], y[-1]) == ([0, 1, 2, 3], 0, pytest.approx(selector.objective_value_))
    assert ax.lines[1].get_ydata()[0] == selector.upper_bound_


def test_groups_and_classes_are_drawn_against_their_limits(ax, few_digits):
    X, y = few_digits
    labels = pd.DataFrame({"site": np.where(y < 5, "low", "high")})
    selector = SubmodularSelector(group_limits={"site": {"low": 2}}, class_limits=3)
    selector.fit(X, y % 2, group_labels=labels)
    display = GroupCountsDisplay.from_estimator(selector, ax=ax)
    assert display.names == ("site: high", "site: low", "class 0", "class 1")
    assert display.limits == (None, 2, 3, 3)
    assert [bar.get_width() for bar in display.bars_] == [4, 2, 3, 3]
    assert GroupCountsDisplay.from_estimator(selector, max_groups=1).names == ("site: high",)


def test_what_cannot_be_drawn_is_explained(few_digits):
    with pytest.raises(NotFittedError):
        ValueCurveDisplay.from_estimator(SubmodularSelector())
    selector = SubmodularSelector().fit(few_digits[0])
    with pytest.raises(ValueError, match="no groups to draw"):
        GroupCountsDisplay.from_estimator(selector)
    with pytest.raises(ValueError, match="X has 5 entries"):
        SelectionDisplay.from_estimator(selector, few_digits[0][:5])


@pytest.fixture
def raw_table():
    rng = np.random.default_rng(0)
    sites, jobs = np.repeat(["north", "south"], 20), rng.choice(["cook", "vet", None], 40)
    return pd.DataFrame({"site": sites, "job": jobs, "age": rng.normal(size=40)})


def test_a_raw_table_is_drawn_and_coloured_by_its_group_by(ax, raw_table):
    selector = SubmodularSelector(4, kernel="mixed", group_by="site", group_limits="equal")
    display = SelectionDisplay.from_estimator(selector.fit(raw_table), raw_table, ax=ax)
    assert display.picks_.get_offsets().shape == (4, 2)
    assert [text.get_text() for text in ax.get_legend().texts] == ["north", "south", "picked"]


def test_an_embedding_can_stand_in_for_a_raw_table(ax, raw_table):
    selector, points = SubmodularSelector(4, kernel="mixed"), np.arange(80.0).reshape(40, 2)
    display = SelectionDisplay.from_estimator(selector.fit(raw_table), points, ax=ax)
    np.testing.assert_array_equal(display.picks_.get_offsets(), points[selector.indices_])


def test_minimums_are_drawn_beside_the_limits(ax, raw_table):
    limits = {"north": (3, None), "south": (1, 2)}
    selector = SubmodularSelector(5, kernel="mixed", group_by="site", group_limits=limits)
    display = GroupCountsDisplay.from_estimator(selector.fit(raw_table), ax=ax)
    assert display.limits == ((3, None), (1, 2))
    marks = {collection.get_label(): collection for collection in ax.collections}
    assert marks["minimum"].get_offsets().tolist() == [[3, 0], [1, 1]]
    assert marks["limit"].get_segments()[1][0, 0] == 2


def test_balance_shows_the_worst_columns_beside_random_ranges():
    X = pd.DataFrame(np.random.default_rng(0).random((100, 4)), columns=["$5-$10", "_b", "c", "d"])
    selector = SubmodularSelector(10).fit(X)
    display = BalanceDisplay.from_estimator(selector, X, max_columns=3)
    expected = (selector.subset_.mean() - X.mean()).abs() / X.std(ddof=0)
    np.testing.assert_allclose(display.points_.get_offsets()[:, 0], expected.nlargest(3))
    assert display.names == tuple(expected.nlargest(3).index)
    assert (display.ranges[:, 0] < display.ranges[:, 1]).all()
    assert display.ax_.get_title() == "The 3 worst of 4 columns"


def test_the_value_curves_legend_stays_in_narrow_axes():
    figure, ax = plt.subplots(figsize=(2.8, 2.8))
    ValueCurveDisplay(np.ones(5), 6.0).plot(ax)
    figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().x0 > ax.get_window_extent().x0


def test_each_interval_has_its_own_colour_and_its_place_in_the_legend(ax):
    X = np.random.default_rng(0).uniform(-10, 120, (200, 2))
    bands = pd.cut(X[:, 0], [-np.inf, -5, 5, 10, 100, np.inf])
    selector = SubmodularSelector(10).fit(X)
    SelectionDisplay.from_estimator(selector, X, group_labels=bands, ax=ax)

    *names, _ = (text.get_text() for text in ax.get_legend().texts)
    assert names == [str(band) for band in bands.categories]
    assert len(np.unique(ax.collections[0].get_facecolors(), axis=0)) == 5


@pytest.mark.parametrize(("objective", "warns"), [("mmd", True), ("facility_location", False)])
def test_the_curve_of_a_miniature_says_that_its_start_is_none(ax, few_digits, objective, warns):
    selector = SubmodularSelector(8, objective=objective).fit(few_digits[0])
    line = ValueCurveDisplay.from_estimator(selector, ax=ax).line_
    assert ("Only all 8 picks are a miniature" in ax.get_title()) == warns
    assert (line.get_linestyle() == ":") == warns


def test_balance_can_be_against_the_weighted_table(ax):
    X = np.random.default_rng(0).random((100, 1))
    weights = X[:, 0] ** 2
    selector = SubmodularSelector(10, objective="mmd").fit(X, sample_weight=weights)
    display = BalanceDisplay.from_estimator(selector, X, sample_weight=weights, ax=ax)
    assert display.differences[0] < display.ranges[0, 0]
