"""kernel="auto", and each kind that `column_kinds` can name."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist
from sklearn.feature_extraction.text import TfidfVectorizer

from sksubmod import SubmodularSelector
from tests import naive
from tests.input.kinds.tables import LEVELS, SHOP_KINDS, letter_counts, sentences, shops

S = SubmodularSelector
X = np.random.default_rng(0).random((30, 3))
NUMBERS = pd.DataFrame(X, columns=list("abc"))
TEXTS = sentences(np.random.default_rng(0), 60)


def standardised(values):
    values = np.asarray(values, float).reshape(len(values), -1)
    return values / values.var(axis=0).sum() ** 0.5


def assert_compared_as(selector, table, *blocks):
    K = naive.rbf(np.hstack([standardised(block) for block in blocks]))
    np.testing.assert_allclose(selector.transform(table), K[:, selector.indices_], atol=1e-6)


def distances_between(texts):
    """1 − cosine. Vectors with negative entries have the similarity (1 + cosine) / 2."""
    selector = S(len(texts), fill=True).fit(texts)
    return 2 * (1 - selector.transform(texts)[:, selector.indices_.argsort()].astype(float))


@pytest.mark.parametrize(
    ("table", "kernel"),
    [
        (X, "rbf"),
        (X.tolist(), "rbf"),
        (X.astype(object), "rbf"),
        (sparse.csr_matrix(X), "rbf"),
        (NUMBERS.assign(flag=X[:, 0] > 0.5, count=pd.array([0, 1] * 15, "Int64")), "rbf"),
        (NUMBERS.assign(code=pd.Categorical([0, 1] * 15)), "rbf"),
        (pl.from_pandas(NUMBERS), "rbf"),
        (pa.Table.from_pandas(NUMBERS), "rbf"),
        (pd.DataFrame({"vector": list(X)}), "rbf"),
        (NUMBERS.assign(town=["Ely", "Hull"] * 15), "mixed"),
        (NUMBERS.assign(day=pd.date_range("2024", periods=30)), "mixed"),
        (NUMBERS.mask(X > 0.9), "mixed"),
        (pl.from_pandas(NUMBERS.mask(X > 0.9)), "mixed"),
        ([[x, "ab"[x > 0.5]] for x in X[:, 0].tolist()], "mixed"),
        (TEXTS, "cosine"),
    ],
)
def test_auto_picks_as_the_kernel_that_it_comes_to(table, kernel):
    selector = S(4).fit(table)
    assert (selector.kernel, selector.kernel_) == ("auto", kernel)
    assert selector.indices_.tolist() == S(4, kernel=kernel).fit(table).indices_.tolist()


def test_an_array_with_nan_is_still_refused():
    with pytest.raises(ValueError, match=r"NaN.*kernel='mixed'"):
        S(4).fit(np.where(X > 0.9, np.nan, X))


@pytest.mark.parametrize("container", [list, tuple, np.array, pd.Series, pl.Series, pa.array])
def test_bare_texts_are_picked_and_thinned(container):
    assert S(5).fit(container(TEXTS)).indices_.tolist() == S(5).fit(TEXTS).indices_.tolist()
    texts = container(["Good tea", "👍", "good  TEA ", "😡", "5", "👍"])
    selector = S(None, objective="linear", min_distance=0.1).fit(texts)
    assert selector.duplicate_of_.tolist() == [-1, -1, 0, -1, -1, 1]
    assert [str(text) for text in selector.subset_] == ["Good tea", "👍", "😡", "5"]


def test_texts_are_as_far_apart_as_their_tf_idf_of_trigrams():
    padded = [f"  {text}  " for text in TEXTS]
    trigrams = TfidfVectorizer(analyzer=lambda t: [t[i : i + 3] for i in range(len(t) - 2)])
    expected = pdist(trigrams.fit_transform(padded).toarray(), "cosine")
    found = distances_between(TEXTS)[np.triu_indices(len(TEXTS), 1)]

    # Hashing into 256 numbers moves a cosine by about 1 / √256.
    assert (found - expected).std() < 1.2 / 16
    assert abs((found - expected).mean()) < 0.02
    assert np.corrcoef(found, expected)[0, 1] > 0.8


def test_a_mistyped_copy_is_nearest_to_its_original_in_any_script():
    originals = [
        "这家店的茶很好喝",
        "这家店的咖啡太苦了",
        "อาหารอร่อยมาก",
        "Очень вкусный чай",
        "🍵🍵👍🎉",
    ]
    mistyped = [text[:2] + text[3:] for text in originals]
    selector = S(5).fit(originals)
    assert selector.indices_[selector.predict(mistyped)].tolist() == list(range(5))


@pytest.mark.parametrize("kernel", ["cosine", "mixed"])
def test_different_texts_are_never_copies(kernel):
    same_trigrams = ["ab x ab y ab", "ab y ab x ab", "aaab aab", "aab aaab"]
    long = ["tea " * 5000 + end for end in ("", "a", "b", "tea")]
    texts = [*same_trigrams, *long, *map(chr, range(0x4E00, 0x4E00 + 300))]
    selector = S(None, objective="linear", kernel=kernel, min_distance=1e-9).fit(texts)
    assert len(selector.indices_) == len(texts)


def test_an_empty_text_is_a_gap():
    def similarities(blank):
        table = pd.DataFrame({"review": [blank, blank, *TEXTS[:28]], "x": X[:, 0]})
        return S(3, column_kinds={"review": "text"}).fit(table).transform(table)

    np.testing.assert_array_equal(similarities(""), similarities(None))
    np.testing.assert_array_equal(similarities(" \n"), similarities(None))


def test_a_column_of_text_weighs_as_one_column():
    table = pd.DataFrame({"review": TEXTS[:30], "x": X[:, 0]})
    selector = S(30, column_kinds={"review": "text"}, column_weights={"review": 5}).fit(table)
    squared = -np.log(selector.transform(table)) / selector.gamma_
    assert squared.mean() == pytest.approx(2 * (5 + 1), rel=1e-4)  # twice the total variance


def test_the_warning_about_a_column_left_out_names_a_fix_that_works():
    table = pd.DataFrame({"review": TEXTS[:30], "x": X[:, 0]})
    with pytest.warns(UserWarning, match=r"column_kinds=\{'review': 'text'\}"):
        without = S(5, column_weights={"review": 5}).fit(table)
    with_text = S(5, column_weights={"review": 5}, column_kinds={"review": "text"}).fit(table)
    assert without.indices_.tolist() != with_text.indices_.tolist()


@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_file_read_with_the_wrong_separator_is_not_taken_for_text(separator):
    lines = [f"{text}{separator}{i}" for i, text in enumerate(TEXTS)]
    with pytest.raises(ValueError, match="wrong separator"):
        S(3).fit(pd.DataFrame({f"review{separator}stars": lines}))


def test_a_function_gives_the_vectors_and_sees_each_text_once():
    calls = []

    def embed(texts):
        calls.append(texts)
        return letter_counts(texts)

    table = pd.DataFrame({"review": TEXTS[:10] * 3, "x": X[:, 0]})
    selector = S(4, column_kinds={"review": embed}).fit(table)
    assert calls == [TEXTS[:10]]
    assert_compared_as(selector, table, letter_counts(table["review"]), table["x"])


@pytest.mark.parametrize(
    "cells",
    [
        [["a", "b"], ["b", "a"], ["a", "a", "b"]],
        [[1.0, 2.0], [2.0, 1.0], [1.0, 1.0]],
        [{"a": 1}, {"a": 2}, {"b": 1}],
        list(pd.date_range("2024", periods=3)),
        [3, 1, 2],
    ],
)
def test_a_function_gets_the_cells_as_they_are(cells):
    seen = []

    def embed(distinct):
        seen.extend(distinct)
        return np.eye(len(distinct))

    S(2, column_kinds={"a": embed}).fit(pd.DataFrame({"a": cells * 2}))
    assert seen == cells


def test_ranks_go_by_their_list():
    table = pd.DataFrame({"level": LEVELS * 10, "x": X[:, 0]})
    selector = S(4, column_kinds={"level": LEVELS}).fit(table)
    assert_compared_as(selector, table, [0, 1, 2] * 10, table["x"])


def test_numbers_can_be_labels_and_text_can_be_numbers_or_times():
    codes = np.arange(30) % 3
    days = np.datetime64("2024-01-01") + np.arange(30) ** 2
    table = pd.DataFrame(
        {"code": codes, "n": [f"0{i}" for i in range(30)], "day": days.astype(str)}
    )
    selector = S(4, column_kinds={"code": "label", "n": "number", "day": "time"}).fit(table)
    assert_compared_as(selector, table, np.eye(3)[codes], range(30), np.arange(30) ** 2)


@pytest.mark.parametrize(
    ("latitudes", "longitudes"),
    [((-1, 1), (179, 181)), ((89, 90), (0, 360)), ((-90, -89), (0, 360))],
)
def test_the_nearest_place_is_so_on_the_globe(latitudes, longitudes):
    rng = np.random.default_rng(0)
    east = (rng.uniform(*longitudes, 80) + 180) % 360 - 180
    table = pd.DataFrame({"lon": east, "lat": rng.uniform(*latitudes, 80)})
    selector = S(7, column_kinds={("lat", "lon"): "place"}).fit(table)
    kilometres = naive.haversine(table["lat"], table["lon"])[:, selector.indices_]
    np.testing.assert_array_equal(selector.predict(table), kilometres.argmin(axis=1))


def test_two_spellings_of_one_place_are_one_place():
    places = [[10, 180], [10, -180], [90, 0], [90, 77], [5, -10], [5, 350]]
    assert len(S(6, column_kinds={(0, 1): "place"}).fit(places).indices_) == 3


@pytest.mark.parametrize(
    ("kinds", "message"),
    [
        ({"reveiw": "text"}, "'reveiw'.*did you mean 'review'"),
        ({"review": "prose"}, "'review'.*'prose'.*'text'"),
        ({"review": str}, "'review'.*no kind"),
        ({"review": "number"}, "'review' must hold number"),
        ({"review": "time"}, "'review' must hold time"),
        ({"day": "number"}, "'day' holds time"),
        ({"lat": "place"}, "'lat'.*two columns"),
        ({("lat", "lng"): "place"}, "'lng'"),
        ({("lat", "lat"): "place"}, "twice"),
        ({("lon", "lat"): "place"}, "'lon' holds the latitude -?179"),
        ({("level", "lon"): "place"}, "'level' must hold number"),
        ({"level": LEVELS[:2]}, r"'level' has the labels \['high'\]"),
        ({"level": [*LEVELS, "low"]}, "'level'.*once"),
        ({"review": lambda texts: np.ones((2, 3))}, r"'review'.*shape \(2, 3\)"),
        ({"review": lambda texts: np.full((len(texts), 3), np.nan)}, "'review'.*NaN"),
        ({"review": lambda texts: texts}, "'review'.*gave a list"),
    ],
)
def test_a_wrong_entry_is_named(kinds, message):
    with pytest.raises(ValueError, match=message):
        S(3, column_kinds=kinds).fit(shops(9))


def test_a_latitude_of_200_is_named_in_new_rows_too():
    table = shops(20)
    selector = S(3, column_kinds=SHOP_KINDS).fit(table)
    table.loc[4, "lat"] = 200
    for use in (selector.predict, selector.fit):
        with pytest.raises(ValueError, match="'lat' holds the latitude 200 in row 4"):
            use(table)


@pytest.mark.parametrize("group_by", [None, "t"])
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_lists_of_tags_are_labels(frame, group_by):
    table = frame({"t": [["a", "b"], ["a"], ["b", "c"]], "x": [1.0, 2, 3]})
    limits = 1 if group_by else None
    selector = S(3, kernel="mixed", group_by=group_by, group_limits=limits).fit(table)
    assert sorted(selector.indices_) == ([1, 2] if group_by else [0, 1, 2])


def test_a_sparse_vector_in_each_cell_is_a_vector():
    table = pd.DataFrame({"v": list(sparse.csr_matrix(X)), "x": X[:, 0]})
    assert_compared_as(S(3, kernel="mixed").fit(table), table, X, X[:, 0])


def test_bare_texts_with_a_function_go_by_its_cosine():
    selector = S(4, column_kinds={0: letter_counts}).fit(TEXTS)
    vectors = letter_counts(TEXTS)
    expected = cdist(vectors, vectors[selector.indices_], "cosine").min(axis=1).mean()
    assert selector.score(TEXTS) == pytest.approx(-expected)
