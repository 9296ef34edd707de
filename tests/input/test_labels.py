import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.metrics import pairwise_distances
from sklearn.preprocessing import MultiLabelBinarizer

from sksubmod import SubmodularSelector
from tests.memory import peak_megabytes

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 3))
CODES = RNG.integers(0, 4, 60)
NAMES = np.array(["north", "south", "east", "west"])[CODES]
HOLES = [None if code == 3 else int(code) for code in CODES]
TAGS = [["abcd"[i] for i in np.flatnonzero(row)] for row in RNG.random((60, 4)) < 0.4]
FLAGS = MultiLabelBinarizer().fit_transform(TAGS)


def fit(labels, limits=2):
    return SubmodularSelector(12, group_limits=limits).fit(X, group_labels=labels)


def assert_same(labels, clean, limits=2):
    got, expected = fit(labels, limits), fit(clean, limits)
    assert expected.indices_.tolist() != SubmodularSelector(12).fit(X).indices_.tolist()
    assert (got.indices_.tolist(), got.k_) == (expected.indices_.tolist(), expected.k_)


PARTITIONS = {
    "strings": NAMES,
    "list": NAMES.tolist(),
    "tuples": [(name, 1) for name in NAMES],
    "mixed": [[1, "1", 2.5, (1,)][code] for code in CODES],
    "categorical": pd.Categorical(NAMES, categories=["unused", *set(NAMES)]),
    "shuffled index": pd.Series(NAMES, index=RNG.permutation(60)),
    "nullable": pd.array(CODES, dtype="Int64"),
    "index": pd.Index(NAMES),
    "dates": CODES.astype("datetime64[D]").astype("datetime64[ns]"),
    "column vector": CODES[:, None],
    "one column": pd.DataFrame({"site": NAMES}),
    "dummies": pd.get_dummies(NAMES),
    "sparse dummies": pd.get_dummies(NAMES, sparse=True),
    "polars": pl.Series(NAMES, dtype=pl.Categorical),
    "polars dummies": pl.Series(NAMES).to_dummies(),
}


@pytest.mark.parametrize("limits", [2, "balanced", "proportional"])
@pytest.mark.parametrize("form", PARTITIONS)
@pytest.mark.filterwarnings("ignore:group_labels has the labels 1 and '1'")
def test_every_form_of_a_partition(form, limits):
    got, expected = fit(PARTITIONS[form], limits), fit(CODES, limits)
    assert got.indices_.tolist() == expected.indices_.tolist()
    assert sorted(got.group_counts_.values()) == sorted(np.bincount(CODES[got.indices_]))


def test_a_column_vector_of_0_and_1_is_two_groups_unless_it_is_boolean():
    assert_same((CODES % 2)[:, None], CODES % 2)
    assert_same((CODES % 2 == 1)[:, None], [code % 2 or None for code in CODES])


@pytest.mark.parametrize(
    "labels",
    [
        np.array(HOLES, dtype=float),
        pd.Series(HOLES, dtype="Int64"),
        pd.Series(HOLES, dtype="category"),
        pd.Series(NAMES, dtype="string").mask(CODES == 3),
        pd.to_datetime(pd.Series(HOLES)),
        pl.Series(HOLES),
        np.ma.masked_equal(CODES, 3),
        [[] if hole is None else [hole] for hole in HOLES],
    ],
)
def test_a_missing_label_is_no_group(labels):
    assert_same(labels, HOLES)
    assert len(fit(labels).group_counts_) == 3


@pytest.mark.parametrize(
    "labels",
    [
        [set(tags) for tags in TAGS],
        [frozenset(tags) for tags in TAGS],
        [tags + tags for tags in TAGS],
        [np.array(tags) for tags in TAGS],
        [tags[0] if len(tags) == 1 else tags or None for tags in TAGS],
        pd.Series(["|".join(tags) or None for tags in TAGS]).str.split("|"),
        pd.DataFrame({"genre": TAGS}),
        pl.Series(TAGS),
        FLAGS,
        FLAGS.tolist(),
        FLAGS.astype(bool),
        np.where(FLAGS, 1, np.nan),
        pd.DataFrame(FLAGS).astype("boolean").mask(FLAGS == 0),
        sparse.coo_array(FLAGS),
        MultiLabelBinarizer(sparse_output=True).fit_transform(TAGS),
    ],
)
def test_every_form_of_overlapping_groups(labels):
    assert_same(labels, TAGS)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_columns_have_their_own_limits_and_counts(frame):
    selector = fit(frame({"site": NAMES, "genre": TAGS}), {"site": {"north": 0}, "genre": 2})
    picks = selector.indices_
    assert selector.group_counts_ == {
        "site": {name: sum(NAMES[picks] == name) for name in set(NAMES)},
        "genre": dict(zip("abcd", FLAGS[picks].sum(axis=0), strict=True)),
    }
    assert selector.group_counts_["site"]["north"] == 0
    assert max(selector.group_counts_["genre"].values()) == 2


def test_a_lone_column_takes_limits_by_column_or_by_label():
    frame = pd.DataFrame({"site": NAMES})
    assert fit(frame, {"site": 1}).group_counts_ == {"site": dict.fromkeys(NAMES, 1)}
    assert fit(frame, {"north": 0}).group_counts_["north"] == 0
    assert fit(NAMES, pd.Series({"north": 0})).group_counts_["north"] == 0


def test_100000_groups_need_no_dense_table():
    labels = np.arange(100_000)
    selector = SubmodularSelector(objective="linear", group_limits=1)
    call = lambda: selector.fit(labels[:, None], group_labels=labels, relevance=labels)  # noqa: E731
    assert peak_megabytes(call) < 80
    assert selector.indices_.tolist() == list(range(99_999, 99_989, -1))


@pytest.mark.parametrize(
    ("labels", "limits", "message"),
    [
        (None, 2, "no group_labels.*keeps an argument named `groups` for its splitter"),
        (CODES[1:], 2, "group_labels has 59 entries.*60 rows"),
        ("site", 2, r"df\['site'\], not its name"),
        ({"site": NAMES}, 2, "one entry per row"),
        ([{"a": 1}] * 60, 2, "not hashable"),
        (sparse.csr_matrix(2 * FLAGS), 2, "only 0 and 1"),
        (CODES, -1, "whole number, 0 or more, got -1"),
        (CODES, 1.5, "whole number of rows or a share between 0 and 1, got 1.5"),
        (CODES, True, "whole number"),
        (CODES, [1, 2], "whole number"),
        (CODES, {0: 2.2}, r"group_limits\[0\] must be a whole number"),
        (CODES, "even", "'balanced' or 'proportional'"),
        (TAGS, "balanced", "these groups overlap"),
        (CODES, 0, "bar every row"),
        (CODES, {"1": 2}, r"None of the keys.*did you mean 1\?"),
        (NAMES, {"North": 2}, r"None of the keys.*did you mean 'north'\?"),
        (
            pd.DataFrame({"site": NAMES, "code": CODES}),
            {"sight": 1},
            "columns.*did you mean 'site'",
        ),
        (pd.DataFrame(FLAGS), {0: {1: 2}}, r"astype\(str\)"),
    ],
)
def test_bad_labels_and_limits_are_explained(labels, limits, message):
    with pytest.raises(ValueError, match=message):
        fit(labels, limits)


@pytest.mark.parametrize(
    ("labels", "limits", "message"),
    [
        (CODES, None, "group_limits is None"),
        (NAMES, {"north": 1, "suoth": 1}, r"did you mean 'south'\?.*absent from a .* fold"),
        (["|".join(tags) for tags in TAGS], 2, r"str.split\('\|'\)"),
        ([", ".join(tags) for tags in TAGS], 2, r"str.split\(', '\)"),
        ([str(tags) for tags in TAGS], 2, "literal_eval"),
        ([tuple(tags) for tags in TAGS], 2, "pass lists or sets"),
    ],
)
def test_likely_slips_get_a_warning_at_the_callers_line(labels, limits, message):
    with pytest.warns(UserWarning, match=message) as caught:
        fit(labels, limits)
    assert caught[0].filename == __file__


def test_unsplit_labels_are_pointed_out_when_no_key_matches():
    with (
        pytest.warns(UserWarning, match="split them first"),
        pytest.raises(ValueError, match="None of the keys"),
    ):
        fit(["a|b"] * 60, {"a": 1})


def test_a_comma_in_a_name_gets_no_warning():
    assert len(fit([f"{name}, Texas" for name in NAMES]).group_counts_) == 4


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "cosine"])
def test_distances_given_as_a_kernel_get_a_warning(metric):
    with pytest.warns(UserWarning, match="looks like distances"):
        SubmodularSelector(kernel="precomputed").fit(pairwise_distances(X, metric=metric))


def test_distances_from_a_callable_get_a_warning():
    with pytest.warns(UserWarning, match="pairwise_distances looks like distances"):
        SubmodularSelector(kernel=pairwise_distances).fit(X)


def test_none_and_infinity_are_no_limit():
    assert fit(CODES, {0: 1, 1: None, 2: np.inf}).group_counts_ == fit(CODES, {0: 1}).group_counts_


@pytest.mark.parametrize("y", [(CODES == 1)[:, None], pd.DataFrame({"churned": CODES == 1})])
def test_one_boolean_column_of_y_is_two_classes(y):
    picks = SubmodularSelector(20, class_limits=3).fit(X, y).indices_
    assert np.bincount(CODES[picks] == 1).tolist() == [3, 3]
