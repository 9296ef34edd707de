"""Balanced parts: even counts against brute force and an integer program, and likeness."""

from itertools import product

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.spatial.distance import cdist

from sksubmod._balance.parts import balanced_parts
from sksubmod._balance.redeal import redeal
from sksubmod._balance.swaps import Imbalance, swap_within


def equal_sizes(n, n_parts):
    return np.bincount(np.arange(n) % n_parts)


def shares_of(sizes):
    if np.ptp(sizes) <= 1:
        return np.full(len(sizes), 1 / len(sizes))
    return np.array(sizes) / sum(sizes)


def indicators(quotas):
    return np.hstack([np.eye(column.max() + 1)[column] for column in quotas])


def is_even(labels, sizes, quotas):
    marks = indicators(quotas)
    counts = np.eye(len(sizes))[labels].T @ marks
    return abs(counts - np.outer(shares_of(sizes), marks.sum(axis=0))).max() < 1 - 1e-9


def can_be_even(sizes, quotas):
    """An integer program, with a variable for each part and row."""
    marks = indicators(quotas)
    n, k = len(marks), len(sizes)
    shares = np.outer(shares_of(sizes), marks.sum(axis=0)).ravel().round(9)
    rules = [
        (np.kron(np.eye(k), marks.T), np.floor(shares), np.ceil(shares)),
        (np.kron(np.eye(k), np.ones(n)), sizes, sizes),
        (np.kron(np.ones(k), np.eye(n)), 1, 1),
    ]
    rules = [optimize.LinearConstraint(*rule) for rule in rules]
    options = {"presolve": False}
    answer = optimize.milp(np.zeros(n * k), integrality=1, constraints=rules, options=options)
    return answer.status == 0


@pytest.mark.parametrize("n_columns", [1, 2, 3])
@pytest.mark.parametrize("equal", [True, False])
def test_quotas_are_even_whenever_an_integer_program_can_make_them_so(n_columns, equal):
    rng = np.random.default_rng(n_columns)
    for _ in range(8):
        n, k = rng.integers(8, 60), rng.integers(2, 7)
        sizes = equal_sizes(n, k) if equal else 1 + rng.multinomial(n - k, rng.dirichlet([2] * k))
        quotas = [rng.integers(rng.integers(2, 7), size=n) for _ in range(n_columns)]
        labels = balanced_parts(rng.random((n, 2)), sizes, rng, quotas=quotas)
        assert np.bincount(labels).tolist() == sizes.tolist()
        assert is_even(labels, sizes, quotas) or not can_be_even(sizes, quotas)


def test_quotas_with_no_slack_are_met():
    rng = np.random.default_rng(0)
    quotas = [np.arange(144) // 12, rng.permutation(144) // 12]
    labels = balanced_parts(rng.random((144, 2)), [12] * 12, rng, quotas=quotas)
    assert is_even(labels, [12] * 12, quotas)


def test_three_quotas_with_no_slack_are_met_in_a_small_table():
    rng = np.random.default_rng(1)
    quotas = [np.concatenate([rng.permutation(12) for _ in range(4)]) for _ in range(3)]
    labels = balanced_parts(rng.random((48, 2)), [12] * 4, rng, quotas=quotas)
    assert is_even(labels, [12] * 4, quotas)


def test_quotas_that_cannot_all_be_even_keep_the_sizes():
    quotas = [np.array(column) for column in ([0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0])]
    labels = balanced_parts(np.eye(4), [2, 2], np.random.default_rng(0), quotas=quotas)
    assert np.bincount(labels).tolist() == [2, 2]
    assert sum(is_even(labels, [2, 2], [column]) for column in quotas) == 2


@pytest.mark.parametrize("n_columns", [1, 2, 3])
@pytest.mark.parametrize(("n_units", "k"), [(10, 2), (8, 3), (6, 4)])
def test_units_give_the_evenest_sizes_and_then_the_evenest_quotas(n_units, k, n_columns):
    rng = np.random.default_rng(n_units + n_columns)
    units = rng.permutation(np.repeat(np.arange(n_units), rng.integers(1, 7, n_units)))
    n = len(units)
    quotas = [rng.integers(3, size=n) for _ in range(n_columns)]
    labels = balanced_parts(rng.random((n, 2)), equal_sizes(n, k), rng, quotas=quotas, units=units)

    def squares(deals):
        members = np.eye(k, dtype=int)[deals].transpose(0, 2, 1)
        of_sizes = (members.sum(axis=2) ** 2).sum(axis=1)
        of_quotas = ((members @ indicators(quotas)) ** 2).sum(axis=(1, 2))
        return list(zip(of_sizes, of_quotas, strict=True))

    every_deal = np.array(list(product(range(k), repeat=n_units)))[:, units]
    assert len(set(zip(units, labels, strict=True))) == n_units
    assert squares(labels[None])[0] == min(squares(every_deal))


@pytest.mark.parametrize("sizes", [[100] * 4, [280, 80, 40]])
def test_many_units_reach_even_counts_that_are_known_to_exist(sizes):
    rng = np.random.default_rng(0)
    planted = np.repeat(np.arange(len(sizes)), sizes)
    quota = np.concatenate([rng.permutation(size) % 2 for size in sizes])
    units = np.cumsum((rng.random(400) < 0.12) | (np.diff(planted, prepend=0) > 0))
    labels = balanced_parts(rng.random((400, 2)), sizes, rng, quotas=[quota], units=units)
    assert len(set(zip(units, labels, strict=True))) == len(set(units))
    assert np.bincount(labels).tolist() == sizes
    assert is_even(labels, sizes, [quota])


@pytest.mark.parametrize("n_units", [3, 20])
def test_no_part_is_empty_even_if_that_would_be_nearer_its_size(n_units):
    units = np.arange(10 * n_units) // 10
    rng = np.random.default_rng(0)
    labels = balanced_parts(rng.random((len(units), 2)), [len(units) - 2, 1, 1], rng, units=units)
    assert np.bincount(labels).tolist() == [len(units) - 20, 10, 10]


def test_a_unit_is_compared_by_all_its_rows():
    # Every unit starts with the same row and has the mean 0. Half are narrow, and half are wide.
    widths = np.repeat([1.0, 5.0], 15)
    X = np.outer(widths, [0, -1, 1]).reshape(-1, 1)
    labels = balanced_parts(X, [18] * 5, np.random.default_rng(0), units=np.arange(90) // 3)
    assert np.bincount(labels[::3][widths == 5]).tolist() == [3] * 5


def unlikeness(X, distances, labels):
    """The mean range of the parts' standardised means, and the worst energy distance."""
    weights = np.eye(labels.max() + 1)[labels] / np.bincount(labels) - 1 / len(X)
    ranges = np.ptp(weights.T @ X, axis=0) / X.std(axis=0)
    return ranges.mean(), (-weights * (distances @ weights)).sum(axis=0).max()


@pytest.mark.parametrize(
    ("form", "sizes"),
    [(np.asarray, [150] * 4), (sparse.csr_matrix, [480, 120]), (np.float32, [20] * 30)],
)
def test_parts_are_far_more_alike_than_random_ones(form, sizes):
    rng = np.random.default_rng(0)
    X = rng.gamma(3, size=(600, 5)) * [1, 1, 1, 2, 0.001]
    distances = cdist(X, X)
    labels = balanced_parts(form(X), sizes, rng)
    usual = np.mean([unlikeness(X, distances, rng.permutation(labels)) for _ in range(10)], axis=0)
    assert np.bincount(labels).tolist() == sizes
    assert (unlikeness(X, distances, labels) < usual * [0.2, 0.33]).all()


def test_the_means_of_a_wide_matrix_are_alike_too():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1200, 200))
    labels = balanced_parts(X, [600, 600], rng)
    usual = np.sqrt(2 / 600) * np.sqrt(2 / np.pi)
    assert abs(X[labels == 0].mean(axis=0) - X[labels == 1].mean(axis=0)).mean() < 0.5 * usual


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("sizes", [[1], [1, 1], [1] * 7, [3, 4], [5, 1, 1]])
@pytest.mark.parametrize("width", [1, 200])
def test_tiny_tables_of_equal_rows_are_split(form, sizes, width):
    labels = balanced_parts(form(np.zeros((sum(sizes), width))), sizes, np.random.default_rng(0))
    assert np.bincount(labels).tolist() == sizes


def test_the_seed_decides_the_parts_and_gives_out_their_labels():
    X = np.random.default_rng(0).normal(size=(30, 3))
    X[0] = 50
    splits = [balanced_parts(X, [10] * 3, np.random.default_rng(seed)) for seed in range(30)]
    assert (splits[0] == balanced_parts(X, [10] * 3, np.random.default_rng(0))).all()
    assert {labels[0] for labels in splits} == {0, 1, 2}
    assert len({(labels[:, None] == labels).tobytes() for labels in splits}) > 5


def test_impossible_requests_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="add up to the 4 rows"):
        balanced_parts(np.eye(4), [2, 1], rng)
    with pytest.raises(ValueError, match="3 parts need as many units, but there are 2"):
        balanced_parts(np.eye(4), [2, 1, 1], rng, units=np.array([0, 0, 7, 7]))


def small_problem():
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(7, 3))
    targets = rng.normal(size=(3, 3))
    weights = np.array([1.0, 2.0, 0.5])

    def imbalance_of(labels):
        return Imbalance(vectors.__getitem__, np.eye(3)[labels].T @ vectors - targets, weights)

    return np.arange(7) % 3, imbalance_of


def test_swaps_end_where_no_swap_or_move_is_a_gain():
    labels, imbalance_of = small_problem()
    imbalance = imbalance_of(labels)
    swap_within(np.arange(7), np.arange(70) % 7, labels, [imbalance], allow_moves=True)
    assert imbalance.errors == pytest.approx(imbalance_of(labels).errors)

    for i, j in product(range(7), repeat=2):
        swapped, moved = labels.copy(), labels.copy()
        swapped[[i, j]] = labels[[j, i]]
        moved[i] = labels[j]
        for other in swapped, moved:
            assert len(set(other)) < 3 or imbalance_of(other).value() > imbalance.value() - 1e-4


def test_a_redeal_finds_the_best_of_all_deals():
    labels, imbalance_of = small_problem()
    imbalance = imbalance_of(labels)
    redeal(np.arange(7), labels, [imbalance])
    deals = [list(deal) for deal in product(range(3), repeat=7) if len(set(deal)) == 3]
    best = min(imbalance_of(deal).value() for deal in deals)
    assert imbalance.value() == pytest.approx(best)
    assert imbalance_of(labels).value() == pytest.approx(best)
