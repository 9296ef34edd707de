"""Data as it really comes: other containers, awkward values, and mistakes."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from sksubmod import SubmodularSelector

RNG = np.random.default_rng(0)
BITS = (RNG.random((80, 12)) < 0.4).astype(float)  # full of exact ties
NORMAL = RNG.normal(size=(80, 5))
SETTINGS = pytest.mark.parametrize(
    "params",
    [
        {},
        {"lam": 1},
        {"kernel": "cosine"},
        {"kernel": "linear", "lam": 2},
        {"objective": "log_det"},
    ],
    ids=str,
)


def unsorted_with_duplicates(X):
    half = sparse.csr_matrix(X[:, ::-1] / 2)
    indices = np.repeat(X.shape[1] - 1 - half.indices, 2)
    return sparse.csr_matrix((np.repeat(half.data, 2), indices, 2 * half.indptr), X.shape)


CONTAINERS = {
    "list": np.ndarray.tolist,
    "int": lambda X: X.astype(np.uint8),
    "bool": lambda X: X.astype(bool),
    "float32": lambda X: X.astype(np.float32),
    "object": lambda X: X.astype(object),
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "pandas": pd.DataFrame,
    "nullable": lambda X: pd.DataFrame(X).astype("Int64"),
    "polars": pl.DataFrame,
    "duplicate entries": unsorted_with_duplicates,
    **{
        f"{form}_{kind}": getattr(sparse, f"{form}_{kind}")
        for form in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
        for kind in ("matrix", "array")
    },
}


def picks(X, **params):
    return SubmodularSelector(15, **params).fit(X).indices_.tolist()


@SETTINGS
@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_picks_of_a_clean_array(container, params):
    X = CONTAINERS[container](BITS)
    selector, clean = (SubmodularSelector(15, **params).fit(data) for data in (X, BITS))
    if container != "float32" or "objective" not in params:
        assert selector.indices_.tolist() == clean.indices_.tolist()
        np.testing.assert_allclose(selector.transform(X), clean.transform(BITS), atol=1e-5)
    assert selector.objective_value_ == pytest.approx(clean.objective_value_, rel=1e-4)


@SETTINGS
def test_the_callers_data_is_never_changed(tmp_path, params):
    np.save(tmp_path / "X.npy", BITS)
    assert picks(np.load(tmp_path / "X.npy", mmap_mode="r"), **params) == picks(BITS, **params)
    messy, before = unsorted_with_duplicates(BITS), unsorted_with_duplicates(BITS)
    selector = SubmodularSelector(**params)
    selector.fit_transform(messy)
    selector.score(messy)
    for part in ("data", "indices", "indptr"):
        np.testing.assert_array_equal(getattr(messy, part), getattr(before, part))


@pytest.mark.parametrize("kernel", ["rbf", "cosine", "linear"])
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("scale", [1e-30, 1e-12, 1e30])
def test_the_units_do_not_matter(kernel, store, dtype, scale):
    X = np.abs(NORMAL)
    for lam in (None, 1):
        selector = SubmodularSelector(5, kernel=kernel, lam=lam).fit(
            store((X * scale).astype(dtype))
        )
        expected = SubmodularSelector(5, kernel=kernel, lam=lam).fit(X)
        assert selector.indices_.tolist() == expected.indices_.tolist()
        score = selector.score(store((X * scale).astype(dtype))) / (
            1 if kernel == "cosine" else scale
        )
        assert score == pytest.approx(expected.score(X), rel=1e-4)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix])
def test_offsets_and_constant_columns_do_not_matter(store):
    X = np.round(NORMAL * 1024) / 1024  # so that adding the offset is exact
    moved = np.column_stack([X + 1e9, np.full(80, 1e30), np.zeros(80)])
    selector, clean = SubmodularSelector(15).fit(store(moved)), SubmodularSelector(15).fit(X)
    assert selector.indices_.tolist() == clean.indices_.tolist()
    np.testing.assert_allclose(selector.transform(store(moved)), clean.transform(X), atol=1e-6)
    assert selector.score(store(moved)) == pytest.approx(clean.score(X))


@pytest.mark.parametrize("kernel", ["rbf", "cosine", "linear", "laplacian"])
@pytest.mark.parametrize("n", [1, 50])
def test_of_equal_rows_the_first_is_picked(kernel, n):
    X = np.full((n, 3), 0.1)
    selector = SubmodularSelector(kernel=kernel).fit(X)
    assert selector.indices_.tolist() == [0]
    assert selector.score(X) == pytest.approx(0)


@pytest.mark.parametrize("kernel", ["rbf", "cosine"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [300, 4500])
def test_no_duplicate_is_picked_while_a_distinct_row_has_a_gain(kernel, dtype, n):
    rng = np.random.default_rng(0)
    which = np.concatenate([rng.integers(0, 3, n), np.arange(3, 12)])
    X = rng.normal(size=(12, 200)).astype(dtype)[which]
    selector = SubmodularSelector(20, kernel=kernel).fit(X)
    assert sorted(which[selector.indices_]) == list(range(12))
    assert selector.stop_reason_ == "no_gain"


def test_more_columns_than_rows():
    X = np.random.default_rng(0).normal(size=(6, 70_000))
    selector = SubmodularSelector(3).fit(X)
    assert selector.score(X) == pytest.approx(-cdist(X, X[selector.indices_]).min(axis=1).mean())


RBF = {"kernel": "rbf"}


def spoiled(value):
    X = NORMAL.copy()
    X[7, 2] = value
    return X


@pytest.mark.parametrize(
    ("X", "params", "keywords", "message"),
    [
        (spoiled(np.nan), {}, {}, r"NaN \(row 7, column 2\).*SimpleImputer"),
        (sparse.csc_matrix(spoiled(-np.inf)), {}, {}, r"infinity \(row 7, column 2\)"),
        (pd.DataFrame(spoiled(np.nan)).astype("Float64"), RBF, {}, "NaN"),
        (np.ma.masked_greater(NORMAL, 2), {}, {}, "masked entries"),
        (pd.DataFrame({"x": [1, 2], "city": ["a", "b"]}), RBF, {}, "'city'.*text.*OneHotEncoder"),
        (pd.DataFrame({"zip": ["01", "02"]}), RBF, {}, "'zip'.*text"),
        (pd.DataFrame({"c": pd.Categorical(["a", "b"])}), RBF, {}, "'c'.*text"),
        (pd.DataFrame({"day": pd.to_datetime([1, 2])}), RBF, {}, "'day'.*dates"),
        (pl.DataFrame({"x": [1, 2], "city": ["a", "b"]}), RBF, {}, "'city'.*text"),
        ([[1, "a"], [2, "b"]], RBF, {}, "holds text.*OneHotEncoder"),
        (NORMAL * 1e200, {}, {}, "Rescale X"),
        (NORMAL * 1e-200, {}, {}, "Rescale X"),
        (NORMAL, {}, {"groups": range(80)}, "no `groups`.*pass group_labels"),
        (NORMAL, {}, {"relevance": [1, 2]}, "relevance has 2 entries.*80 rows"),
        (NORMAL, {}, {"relevance": spoiled(np.nan)[:, 2]}, "relevance contains NaN"),
        (NORMAL, {}, {"relevance": sparse.csr_matrix(NORMAL[:, :1])}, r"relevance.toarray\(\)"),
        (NORMAL, {"budget": 1}, {"costs": "price"}, r"pass X\['price'\]"),
        (["a text", "another"], RBF, {}, "list of texts"),
        (pd.Series(["a text", "another"]), {"kernel": "jaccard"}, {}, "list of texts"),
        (pd.DataFrame(BITS), {"group_by": pd.Series(BITS[:, 0])}, {}, "not their values"),
        (pd.DataFrame(BITS), {"group_by": 0, "group_limits": {7: 1}}, {}, "group_by"),
        (NORMAL, {}, {"candidates": [True]}, "candidates has 1 entries"),
        (NORMAL, {}, {"preselected": [3, 5]}, "boolean mask.*np.isin"),
        (NORMAL, {}, {"preselected": np.ones(80, bool)}, "No row can be picked"),
        (NORMAL, {"budget": 1}, {"costs": [1]}, "costs has 1 entries"),
        (NORMAL, {"budget": 1}, {}, "no costs"),
        (NORMAL, {"budget": 1}, {"costs": np.full(80, 2)}, "bar every row"),
        (NORMAL, {"class_limits": 1}, {}, r"y is None. Call fit\(X, y\)"),
        (NORMAL, {"class_limits": 1}, {"y": NORMAL[:, 0]}, "continuous. Bin it"),
        (NORMAL, {"class_limits": -2}, {"y": BITS[:, 0]}, "class_limits must be a whole number"),
        (NORMAL, {"n_select": 2.5}, {}, "n_select"),
        (NORMAL, {"lam": -1}, {}, "lam"),
        (BITS, {"kernel": "precomputed"}, {}, r"square.*\(80, 12\)"),
        (NORMAL @ NORMAL.T, {"kernel": "precomputed"}, {}, "Negative values.*Shift or clip"),
    ],
)
def test_bad_input_is_explained(X, params, keywords, message):
    with pytest.raises(ValueError, match=message):
        SubmodularSelector(**params).fit(X, **keywords)


def test_costs_without_a_budget_and_classes_that_look_continuous_get_a_warning():
    with pytest.warns(UserWarning, match="budget is None"):
        SubmodularSelector().fit(NORMAL, costs=np.ones(80))
    with pytest.warns(UserWarning, match="looks continuous"):
        SubmodularSelector(class_limits=1).fit(NORMAL, np.arange(80.0))


def test_settings_that_cannot_be_meant_get_a_warning():
    with pytest.warns(UserWarning, match="lam.*no effect on objective='mmd'"):
        SubmodularSelector(objective="mmd", lam=3).fit(NORMAL)
    with pytest.warns(UserWarning, match="80 numbers, which look continuous"):
        SubmodularSelector(group_by=0, group_limits="stratified").fit(NORMAL)


def test_a_series_in_another_order_gets_a_warning_and_one_with_other_labels_does_not():
    table = pd.DataFrame(NORMAL)
    with pytest.warns(UserWarning, match=r"another order.*relevance.loc\[X.index\]"):
        SubmodularSelector().fit(table, relevance=table[0].abs().sort_values())
    renamed = SubmodularSelector().fit(table.set_axis(range(5, 85)), relevance=table[0].abs())
    plain = SubmodularSelector().fit(NORMAL, relevance=abs(NORMAL[:, 0]))
    assert renamed.indices_.tolist() == plain.indices_.tolist()


def test_a_reader_of_chunks_is_sent_to_partial_fit():
    reader = pd.read_csv(io.StringIO("x\n1\n2\n"), chunksize=1)
    with reader, pytest.raises(TypeError, match="partial_fit on each chunk"):
        SubmodularSelector().fit(reader)
