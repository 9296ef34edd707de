"""Distances given for similarities are recognised, in whichever layout they are kept."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.neighbors import NearestNeighbors

from sksubmod import SubmodularSelector
from sksubmod.kernels import make_kernel
from tests import naive

X = np.random.default_rng(0).random((60, 3))
D, PAIRS = squareform(pdist(X)), np.triu_indices(60, 1)
NEIGHBOURS = NearestNeighbors(n_neighbors=8, radius=0.4).fit(X)
GRAPH = NEIGHBOURS.kneighbors_graph(mode="distance")

UNREADABLE = {
    "condensed": pdist(X),
    "condensed list": pdist(X).tolist(),
    "condensed series": pl.Series(pdist(X)),
    "condensed column": pd.DataFrame(pdist(X)),
    "flat": D.ravel(),
    "stacked": pd.DataFrame(D).stack(),
    "dict of pairs": {(0, 1): 0.5, (0, 2): 0.7, (1, 2): 0.3},
    "dict of dicts": pd.DataFrame(D).to_dict(),
    "edges": np.column_stack([*PAIRS, D[PAIRS]]),
    "named edges": pd.DataFrame({"i": PAIRS[0].astype(str), "j": PAIRS[1], "d": D[PAIRS]}),
    "column of names": pd.DataFrame(D, index=[f"row {i}" for i in range(60)]).reset_index(),
    "ragged triangle": [row[:i].tolist() for i, row in enumerate(D)],
    "triangle of NaN": np.where(np.tri(60), np.nan, D),
    "masked triangle": np.ma.array(D, mask=np.tri(60)),
    "infinite diagonal": np.where(np.eye(60), np.inf, D),
    "negated": -D,
    "kneighbors": NEIGHBOURS.kneighbors(),
    "kneighbors' distances": NEIGHBOURS.kneighbors()[0],
    "radius_neighbors": NEIGHBOURS.radius_neighbors(),
    "radius_neighbors' distances": NEIGHBOURS.radius_neighbors()[0],
}
SQUARE = {
    "euclidean": D,
    "squared": (D**2).astype(np.float32),
    "cosine": squareform(pdist(X, "cosine")),
    "whole numbers": np.ceil(100 * D).astype(int),
    "frame": pd.DataFrame(D),
    "triangle": np.triu(D),
    "sparse": sparse.csr_array(D),
    "nearest graph": GRAPH,
    "radius graph": NEIGHBOURS.radius_neighbors_graph(mode="distance"),
}


@pytest.mark.parametrize("layout", UNREADABLE)
@pytest.mark.parametrize(
    "read", [SubmodularSelector(kernel="precomputed").fit, lambda D: make_kernel(D, "precomputed")]
)
def test_distances_in_another_layout_are_refused_with_a_way_to_convert_them(read, layout):
    with pytest.raises(ValueError, match=r"distances.*np\.exp"):
        read(UNREADABLE[layout])


@pytest.mark.parametrize("layout", SQUARE)
def test_a_square_of_distances_is_warned_of(layout):
    with pytest.warns(UserWarning, match=r"distances.*np\.exp"):
        SubmodularSelector(3, kernel="precomputed").fit(SQUARE[layout])


def test_a_function_that_gives_distances_is_warned_of():
    with pytest.warns(UserWarning, match="cdist looks like distances"):
        SubmodularSelector(3, kernel=cdist).fit(X)


def test_similarities_pass_in_silence_even_without_a_diagonal():
    K, weights = np.exp(-D / D.mean()), GRAPH.copy()
    weights.data = np.exp(-weights.data / weights.data.mean())
    indexed = pd.DataFrame(K, index=pd.MultiIndex.from_product([range(6), range(10)]))
    for given in (K, indexed, naive.rbf(X) - np.eye(60), weights, weights.todok()):
        f = naive.facility_location(sparse.csr_array(given).toarray())
        picks = SubmodularSelector(3, kernel="precomputed").fit(given).indices_.tolist()
        assert picks == naive.greedy(f, naive.within(3), range(60))


@pytest.mark.parametrize("lazy", [dd.from_pandas(pd.DataFrame(D), 2), pl.DataFrame(D).lazy()])
def test_a_lazy_table_is_told_to_compute(lazy):
    with pytest.raises(TypeError, match=r"X\.(compute|collect)\(\)"):
        SubmodularSelector(kernel="precomputed").fit(lazy)
