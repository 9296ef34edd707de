"""Under the cosine, rows of zeros are copies of each other."""

import numpy as np
import pytest
from scipy import sparse

from sksubmod import SubmodularSelector

pytestmark = pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])


def with_empty_rows(n, signed=False):
    rng = np.random.default_rng(0)
    X = (rng.random((n, 200)) < 0.03) * (rng.random((n, 200)) - signed / 2)
    X[np.arange(n), np.arange(n) % 200] = 1
    X[::20] = 0
    return X


def test_they_are_like_each_other_and_unlike_the_rest(container):
    X = container(np.array([[0.0, 0], [1, 0], [0, 0], [0, 2]]))
    selector = SubmodularSelector(kernel="cosine").fit(X)
    assert selector.indices_.tolist() == [0, 1, 3]
    assert selector.transform(X).tolist() == [[1, 0, 0], [0, 1, 0], [1, 0, 0], [0, 0, 1]]
    assert selector.score(X) == 0
    assert selector.get_weights(X).tolist() == [2, 1, 1]


@pytest.mark.parametrize("signed", [False, True])
def test_a_miniature_gives_them_their_share(container, signed):
    selector = SubmodularSelector(40, kernel="cosine", objective="mmd")
    picks = selector.fit(container(with_empty_rows(400, signed))).indices_
    assert 1 <= np.count_nonzero(picks % 20 == 0) <= 3


@pytest.mark.parametrize("n", [100, 400])
@pytest.mark.parametrize(
    "params",
    [{"n_select": None, "min_distance": 0.1}, {"objective": "max_min"}, {"objective": "auto"}],
)
@pytest.mark.filterwarnings("ignore:.*are all zeros")
def test_one_of_them_is_enough(container, n, params):
    selector = SubmodularSelector(**{"n_select": 60, **params}, kernel="cosine")
    assert np.count_nonzero(selector.fit(container(with_empty_rows(n))).indices_ % 20 == 0) == 1
