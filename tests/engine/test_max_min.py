import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sksubmod import SubmodularSelector
from sksubmod.distributed import select
from tests.jobs import KERNELS, Mix, distances, points, similarity
from tests.memory import peak_megabytes


def farthest_points(D, start, size, allows=lambda picks: True):
    picks = list(start)
    while len(picks) < size:
        order = np.argsort(-D[picks].min(axis=0), kind="stable").tolist()
        picks.append(next(row for row in order if row not in picks and allows([*picks, row])))
    return picks


def max_min(size, **params):
    return SubmodularSelector(size, objective="max_min", **params)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_picks_and_gains_are_a_naive_farthest_point_samplers(kernel):
    mix = Mix.of(0, n=400, size=25, kernels=[kernel])
    mix.keywords.clear()
    selector = mix.fit(objective="max_min")
    by_kernel = kernel in ("callable", "precomputed")
    D = 1 - similarity(mix.X, mix.X) if by_kernel else distances(mix.X, kernel)
    picks = selector.indices_.tolist()
    assert picks == farthest_points(D, picks[:1], 25)
    gaps = [D[picks[i], picks[:i]].min() for i in range(1, 25)]
    np.testing.assert_allclose(selector.gains_[1:], gaps)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-20, 0), (1e15, 0), (1, 1e4)])
def test_the_first_pick_is_extreme_and_units_do_not_matter(scale, shift):
    X = (points(300) * scale + shift).astype(np.float32)
    exact = X.astype(np.float64)
    first = np.linalg.norm(exact - exact.mean(axis=0), axis=1).argmax()
    assert max_min(12).fit(X).indices_.tolist() == farthest_points(distances(exact), [first], 12)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_preselected_rows_extend_an_earlier_selection(container):
    X = container(points(200))
    whole = max_min(20).fit(X).indices_
    later = max_min(12).fit(X, preselected=np.isin(np.arange(200), whole[:8])).indices_
    np.testing.assert_array_equal(later, whole[8:])


def test_under_group_limits_each_pick_is_the_farthest_row_that_fits():
    X, labels = points(100), np.arange(100) % 4
    picks = max_min(8, group_limits=2).fit(X, group_labels=labels).indices_.tolist()
    naive = farthest_points(distances(X), picks[:1], 8, lambda S: np.bincount(labels[S]).max() <= 2)
    assert picks == naive


@pytest.mark.parametrize("seed", range(18))
def test_any_limits_hold_and_no_ratio_is_claimed(seed):
    mix = Mix.of(seed)
    selector = mix.fit(objective="max_min")
    assert len(selector.indices_) >= 3
    assert mix.allows(selector.indices_)
    assert selector.approximation_ratio_ is None


@pytest.mark.parametrize("n_distinct", [1, 3])
def test_copies_are_picked_only_to_fill(n_distinct):
    X = np.tile(np.arange(n_distinct)[:, None] + [1.0, 2.0], (4, 1))
    assert len(max_min(4).fit(X).indices_) == n_distinct
    assert len(max_min(4, fill=True).fit(X).indices_) == 4


def test_there_is_no_certificate_no_refining_and_no_sum():
    X = points(20)
    with pytest.warns(UserWarning, match="order of the picks"):
        assert max_min(3, certify=True).fit(X).upper_bound_ is None
    with pytest.raises(ValueError, match="refine=False"):
        max_min(3, refine=True).fit(X)
    with pytest.raises(ValueError, match="Use it alone"):
        SubmodularSelector(objective={"max_min": 1, "log_det": 1}).fit(X)


def test_sparse_rows_stay_sparse():
    X = sparse.csr_matrix((np.ones(10_000), np.arange(10_000) % 3000, np.arange(10_001)))
    assert peak_megabytes(lambda: SubmodularSelector(5, objective="max_min").fit(X)) < 10


def correlated_with_gaps(seed=0):
    """Twenty correlated columns. With 2% of the cells gone, a third of the rows lack one."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(600, 1)) + 0.1 * rng.normal(size=(600, 20))
    return pd.DataFrame(X).mask(rng.random(X.shape) < 0.02)


def on_dask(selector, X, **keywords):
    with dask.config.set(scheduler="sync"):
        return select(selector, dd.from_pandas(X, 3), **keywords)


@pytest.mark.parametrize("fit", [SubmodularSelector.fit, SubmodularSelector.partial_fit, on_dask])
def test_picks_that_gaps_drew_get_a_warning_whose_advice_works(fit):
    X = correlated_with_gaps()
    with pytest.warns(UserWarning, match=r"picks have a gap.* 3\d% .*candidates=X.notna"):
        fit(max_min(20), X)
    selector = fit(max_min(20), X, candidates=X.notna().all(axis=1))
    assert len(selector.subset_.dropna()) == 20


@pytest.mark.filterwarnings("ignore:.*is read as numbers")
def test_gaps_are_noticed_beside_an_empty_column_and_when_they_are_spelled_out():
    X = correlated_with_gaps()
    with pytest.warns(UserWarning, match="picks have a gap"):
        max_min(20).fit(X.reindex(columns=range(21)))
    with pytest.warns(UserWarning, match="picks have a gap.*'n/a'"):
        max_min(20).fit(X.map(lambda x: "n/a" if np.isnan(x) else f"{x:.2f}"))


@pytest.mark.parametrize("seed", range(5))
def test_gaps_that_drew_no_picks_get_no_warning(seed):
    X = correlated_with_gaps(seed)
    SubmodularSelector(20).fit(X)

    # Among independent columns, a gap is no further out than the value that it hides.
    X += 10 * np.random.default_rng(seed).normal(size=X.shape)
    assert max_min(20).fit(X).subset_.isna().any(axis=1).mean() < 0.6
