"""The lottery's chances, by counting, and the coverage of the intervals from it."""

import warnings

import numpy as np
import pytest
from scipy import stats

from sksubmod._balance import lottery
from sksubmod._balance.estimate import estimate
from sksubmod._balance.lottery import Lottery, balanced_draw
from sksubmod._balance.parts import balanced_parts


def assert_fair(X, n, n_draws):
    rng = np.random.default_rng(0)
    counts = np.zeros(len(X), int)
    for _ in range(n_draws):
        rows = balanced_draw(len(X), n, rng, X.__getitem__).rows
        assert rows.tolist() == sorted(set(rows))
        counts[rows] += 1
    assert counts.sum() == n * n_draws
    low, high = stats.binom.interval(1 - 1e-3 / len(X), n_draws, n / len(X))
    assert low <= counts.min() <= counts.max() <= high


def test_an_outlier_is_drawn_as_often_as_any_row():
    assert_fair(np.array([[0.0], [1], [2], [3], [4], [5], [100]]), 3, 100)


@pytest.mark.parametrize(
    ("n_rows", "n"), [(5, 2), (8, 3), (13, 5), (7, 5), (6, 3), (4, 4), (40, 1)]
)
def test_chances_are_equal_however_unfairly_the_parts_are_made(n_rows, n, monkeypatch):
    def in_order(X, sizes, rng):
        return np.repeat(np.arange(len(sizes)), sizes)

    monkeypatch.setattr(lottery, "balanced_parts", in_order)
    monkeypatch.setattr(lottery, "RowVectors", lambda X: X.__getitem__)
    assert_fair(np.zeros((n_rows, 1)), n, 1500)


def test_a_large_table_is_not_encoded_whole():
    asked = []

    def features_of(rows):
        asked.append(len(rows))
        return rows[:, None] / 1e9

    drawn = balanced_draw(10**9, 20, np.random.default_rng(0), features_of)
    assert asked == [640]
    assert drawn.rows.mean() == pytest.approx(5e8, rel=0.08)


@pytest.mark.parametrize("n", [30, 45, 80])
def test_the_variance_is_far_below_a_simple_random_samples(n):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(110, 3))
    values = X[:, 0] + np.cos(2 * X[:, 1])
    means = [values[balanced_draw(110, n, rng, X.__getitem__).rows].mean() for _ in range(10)]
    assert np.mean((means - values.mean()) ** 2) < 0.25 * values.var() * (1 / n - 1 / 110)


def unbalanced(n, n_rows):
    """A lottery whose vectors say nothing, for values from a simple random sample."""
    return Lottery(np.arange(n), n_rows, n_rows, np.zeros((n, 1)))


def quiet_estimate(drawn, values):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return estimate(drawn, values, 0.95)


@pytest.mark.parametrize(("n", "n_rows"), [(30, 32), (30, 60), (30, 1000), (100, 400)])
def test_every_rate_is_covered(n, n_rows):
    seen = np.arange(n + 1)
    ends = np.array([estimate(unbalanced(n, n_rows), np.arange(n) < x, 0.95)[1:] for x in seen])
    assert (ends[:, 1] > ends[:, 0]).all()
    for n_ones in range(0, n_rows + 1, 1 + n_rows // 200):
        rate = n_ones / n_rows
        covers = (ends[:, 0] <= rate) & (rate <= ends[:, 1])
        assert stats.hypergeom.pmf(seen[covers], n_rows, n_ones, n).sum() >= 0.93


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("amounts", [stats.lognorm(1), stats.lognorm(1.5), stats.gamma(0.3)])
def test_skewed_amounts_are_covered(amounts, sign):
    samples = sign * amounts.rvs((300, 30), random_state=0)
    ends = np.array([quiet_estimate(unbalanced(30, 10**6), values)[1:] for values in samples])
    mean = sign * amounts.mean()
    assert np.mean((ends[:, 0] <= mean) & (mean <= ends[:, 1])) >= 0.93


@pytest.mark.parametrize("amounts", [stats.pareto(1.5), stats.lognorm(1.5, loc=20)])
def test_skewed_amounts_above_a_floor_are_covered(amounts):
    population = amounts.ppf((np.arange(5000) + 0.5) / 5000)
    rng = np.random.default_rng(0)
    samples = [rng.choice(population, 30, replace=False) for _ in range(600)]
    ends = np.array([quiet_estimate(unbalanced(30, 5000), values)[1:] for values in samples])
    mean = population.mean()
    assert np.mean((ends[:, 0] <= mean) & (mean <= ends[:, 1])) >= 0.93


def test_symmetric_amounts_get_students_interval():
    values = np.linspace(10, 20, 40)
    expected = stats.t.interval(0.9, 39, 15, stats.sem(values))
    assert estimate(unbalanced(40, 10**9), values, 0.9) == pytest.approx((15, *expected))


def test_balance_narrows_the_interval_and_it_still_covers():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 3))
    values = X[:, 0] + 0.4 * rng.normal(size=900)
    vectors = lottery.RowVectors(X)
    ends = []
    for _ in range(2):
        labels = balanced_parts(X, [30] * 30, rng)
        for part in range(30):
            rows = np.flatnonzero(labels == part)
            ends.append(quiet_estimate(Lottery(rows, 900, 900, vectors(rows)), values[rows])[1:])
    low, high = np.transpose(ends)
    assert np.mean((low <= values.mean()) & (values.mean() <= high)) >= 0.93
    assert np.median(high - low) < 0.65 * 2 * 1.96 * values.std() / np.sqrt(30)


def test_a_census_has_no_error():
    assert estimate(unbalanced(3, 3), np.array([1.0, 2, 6]), 0.95) == (3, 3, 3)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.zeros(50), "share of rows whose value is not 0"),
        (np.full(50, 7.0), "unbounded"),
        (np.array([3.0]), "unbounded"),
        (np.arange(12.0), "rests on 12 rows"),
        (np.append(np.zeros(47), [5, 80, 20]), "all but 3 of the 50 values are 0"),
        (-stats.lognorm(2.5).ppf(np.linspace(0.01, 0.99, 50)), "too skewed"),
    ],
)
def test_an_interval_that_may_not_hold_warns_and_has_a_width(values, message):
    with pytest.warns(UserWarning, match=message):
        mean, low, high = estimate(unbalanced(len(values), 1000), values, 0.95)
    assert low <= mean < high
