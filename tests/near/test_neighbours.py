import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from sksubmod._near.distances import Euclidean
from sksubmod._near.map import Projection, k_means, nearest_centres
from sksubmod._near.neighbours import NearRows, neighbours_with_self
from sksubmod._near.top import top_entries
from sksubmod.kernels._similarity import Similarity
from tests import naive


def near_rows(X, kernel="rbf"):
    similarity = Similarity.of(X, kernel, "scale", None)
    return NearRows(similarity, X)


@pytest.mark.parametrize("levels", [1, 3, 10**6])
@pytest.mark.parametrize(("width", "count"), [(1, 1), (9, 4), (9, 9), (83, 5), (1001, 12)])
def test_top_entries_are_those_of_a_stable_sort(width, count, levels):
    block = np.random.default_rng(0).integers(levels, size=(20, width)).astype(np.float32)
    block.flags.writeable = False
    columns, values = top_entries(block, count)
    np.testing.assert_array_equal(columns, np.argsort(-block, axis=1, kind="stable")[:, :count])
    np.testing.assert_array_equal(values, -np.sort(-block, axis=1)[:, :count])


@pytest.mark.parametrize("n_centres", [1, 50, 1300])
def test_nearest_centres_agree_with_brute_force(n_centres):
    points = np.random.default_rng(0).random((1500, 3), np.float32)
    centres = points[:n_centres] + np.float32(0.01)
    cells, squares = nearest_centres(points, centres)
    expected = cdist(points, centres, "sqeuclidean")
    np.testing.assert_allclose(squares, expected.min(axis=1), atol=1e-5)
    np.testing.assert_allclose(squares, expected[np.arange(1500), cells[:, 0]], atol=1e-5)


def test_k_means_goes_by_the_weights():
    points = np.float32([[0], [1], [10], [11]])
    centres = k_means(points, 2, 3, np.array([3.0, 1, 0, 1]))
    np.testing.assert_allclose(np.sort(centres, axis=0), [[0.25], [11]])


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix])
def test_the_map_keeps_the_distances_of_wide_data_of_low_rank(store):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 5)) @ rng.normal(size=(5, 100))
    points = Projection(Euclidean(), store(X))(store(X))
    mapped, true = cdist(points, points), cdist(X, X)
    np.testing.assert_allclose(mapped / mapped.max(), true / true.max(), atol=1e-4)


@pytest.mark.parametrize(("n", "recall"), [(300, 1), (2500, 0.95)])
@pytest.mark.parametrize("kernel", ["rbf", "cosine"])
def test_neighbours_are_nearly_all_the_true_ones_with_true_similarities(kernel, n, recall):
    X, rows = np.random.default_rng(0).normal(size=(n, 4)), np.arange(n)
    K = getattr(naive, kernel)(X)
    found, values = near_rows(X, kernel).search(rows, rows, 8)
    np.testing.assert_allclose(values, np.take_along_axis(K, found, axis=1), atol=1e-9)
    assert (np.diff(values) <= 0).all()
    assert np.diff(np.sort(found)).all()
    assert (values >= np.partition(K, -8)[:, -8, None] - 1e-9).mean() >= recall


def test_positions_are_among_the_targets_however_few():
    X, targets = np.random.default_rng(0).normal(size=(100, 2)), np.array([7, 30, 99])
    found, _ = near_rows(X).search(np.arange(100), targets, 5)
    np.testing.assert_array_equal(found, cdist(X, X[targets]).argsort(axis=1))


def test_each_row_of_a_large_clump_of_copies_is_its_own_neighbour():
    X, rows = np.zeros((4300, 2), np.float32), np.arange(4300)
    X[:50] = np.random.default_rng(0).normal(size=(50, 2))
    found, values = neighbours_with_self(near_rows(X), rows, 4)
    assert ((found == rows[:, None]).sum(axis=1) == 1).all()
    np.testing.assert_allclose(values[50:], 1, atol=1e-5)
