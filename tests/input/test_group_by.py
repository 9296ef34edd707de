"""Group labels that travel with the rows, as columns of X."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sksubmod import (
    SubmodularFeatureSelector,
    SubmodularSampler,
    SubmodularSelector,
    SubsetEstimator,
)

N = 90
BY = ["sex", "site"]


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "sex": rng.integers(2, size=N),
            "x": rng.normal(size=N),
            "site": rng.choice(3, N, p=[0.5, 0.3, 0.2]),
            "z": rng.normal(size=N),
        }
    )


@pytest.mark.parametrize("limits", [(2, 6), "stratified"])
@pytest.mark.parametrize(
    ("convert", "group_by"),
    [
        (pd.DataFrame, BY),
        (pd.DataFrame, (0, "site")),
        (pl.from_pandas, BY),
        (pa.Table.from_pandas, BY),
        (np.asarray, [0, -2]),
        (lambda table: table.to_numpy().tolist(), [0, 2]),
        (lambda table: sparse.csr_matrix(table.to_numpy()), [0, 2]),
    ],
)
def test_group_by_picks_as_the_same_labels_would(table, convert, group_by, limits):
    features = table[["x", "z"]]
    expected = SubmodularSelector(9, group_limits=limits).fit(features, group_labels=table[BY])
    selector = SubmodularSelector(9, group_by=group_by, group_limits=limits).fit(convert(table))
    np.testing.assert_array_equal(selector.indices_, expected.indices_)
    assert selector.subset_.shape[1] == selector.n_features_in_ == 4
    assert list(selector.group_counts_.values()) == list(expected.group_counts_.values())
    np.testing.assert_allclose(selector.transform(convert(table)), expected.transform(features))


def test_a_panel_matches_a_raw_table_on_three_columns(table):
    table["age_band"] = pd.cut(table.x.mask(table.z > 1), [-9, -0.5, 0.5, 9])
    table["sex"], by = table.sex.map({0: "f", 1: "m"}), [*BY, "age_band"]
    selector = SubmodularSelector(30, kernel="mixed", group_by=by, group_limits="stratified")
    panel = selector.fit(table).subset_
    assert len(panel) == 30
    for name in by:
        counts, sizes = (rows[name].value_counts(dropna=False) for rows in (panel, table))
        assert (abs(counts - sizes / 3) < 1).all()
    assert selector.group_counts_["age_band"][None] == panel.age_band.isna().sum() > 0


def test_columns_of_0_and_1_are_labels_and_not_tags(table):
    table["site"] %= 2
    selector = SubmodularSelector(8, group_by=BY, group_limits="equal").fit(table)
    assert selector.group_counts_ == {"sex": {0: 4, 1: 4}, "site": {0: 4, 1: 4}}


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_a_column_of_lists_gives_overlapping_groups(table, convert):
    table["tags"] = [[["a"], ["a", "b"], [], ["c"]][i % 4] for i in range(N)]
    selector = SubmodularSelector(5, group_by="tags", group_limits=(2, 2)).fit(convert(table))
    assert selector.group_counts_ == {"a": 2, "b": 2, "c": 2}


def test_class_counts_are_those_of_the_picks(table):
    y = np.where(table.x > 1, "rare", "common")
    selector = SubmodularSelector(8, class_limits={"rare": (5, None)}, group_by=BY, group_limits=5)
    picked = y[selector.fit(table, y).indices_].tolist()
    assert selector.class_counts_ == {label: picked.count(label) for label in ("common", "rare")}
    assert picked.count("rare") >= 5


def model():
    return make_pipeline(make_column_transformer(("passthrough", ["x", "z"])), LogisticRegression())


def make_sampling_pipeline(*steps):
    reason = "imbalanced-learn does not import"  # it can lag behind the newest scikit-learn
    module = pytest.importorskip("imblearn.pipeline", reason=reason, exc_type=ImportError)
    return module.make_pipeline(*steps)


@pytest.mark.parametrize(
    ("wrap", "prefix"),
    [
        (lambda s: s, ""),
        (lambda s: make_pipeline(s, LogisticRegression()), "submodularselector__"),
        (lambda s: SubsetEstimator(s, model()), "selector__"),
        (
            lambda s: make_sampling_pipeline(SubmodularSampler(s), *dict(model().steps).values()),
            "submodularsampler__selector__",
        ),
    ],
    ids=["selector", "pipeline", "subset_estimator", "sampler"],
)
def test_a_search_over_ranges_and_rules_needs_no_routing(table, wrap, prefix):
    table["site"] = table.site.map(dict(enumerate("abc")))
    estimator = wrap(SubmodularSelector(12, kernel="mixed", group_by=BY))
    grid = [(2, 7), "stratified", "equal", {"site": {"c": (3, None)}, "sex": "equal"}]
    search = GridSearchCV(estimator, {f"{prefix}group_limits": grid}, cv=2, error_score="raise")
    search.fit(table, table.x > 0)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert np.isfinite(search.score(table, table.x > 0))


def test_the_wrapped_model_gets_the_rows_as_they_came(table):
    selector = SubmodularSelector(12, group_by=BY, group_limits="equal")
    fitted = SubsetEstimator(selector, LogisticRegression()).fit(table, table.x > 0)
    assert fitted.estimator_.feature_names_in_.tolist() == table.columns.tolist()


def test_the_feature_selector_refuses_group_by(table):
    with pytest.raises(ValueError, match="group_by"):
        SubmodularFeatureSelector(SubmodularSelector(2, group_by="sex", group_limits=1)).fit(table)


@pytest.mark.parametrize(
    ("params", "keywords", "message"),
    [
        ({"group_by": "town"}, {}, r"group_by has 'town', but X has the columns \['sex'"),
        ({"group_by": 4}, {}, "group_by has 4"),
        ({"group_by": ["sex", 0]}, {}, "each once"),
        ({"group_by": []}, {}, "one or more"),
        ({"group_by": "sex"}, {"group_labels": np.zeros(N)}, "Use one of them"),
        ({"group_by": "sex", "kernel": "precomputed"}, {}, "those are similarities"),
    ],
)
def test_a_wrong_group_by_is_explained(table, params, keywords, message):
    with pytest.raises(ValueError, match=message):
        SubmodularSelector(group_limits=5, **params).fit(table, **keywords)
