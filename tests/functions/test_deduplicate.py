"""`deduplicate`, beside a loop over all the distances."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from sksubmod import deduplicate
from tests.functions.tables import CONTAINERS, people, sentences


def embeddings(n, seed):
    rng = np.random.default_rng(seed)
    centres = rng.normal(size=(n // 6, 40))
    return centres[rng.integers(len(centres), size=n)] + rng.normal(0, 0.33, (n, 40))


@pytest.mark.parametrize("n", [120, 1500])
def test_the_best_stay_and_each_match_is_the_nearest_that_stays(n):
    X = embeddings(n, 0)
    votes = np.random.default_rng(1).permutation(n)
    distances = cdist(X, X, "cosine")
    kept = []
    for row in np.argsort(-votes):
        if not (distances[row, kept] < 0.1).any():
            kept.append(row)

    result = deduplicate(X, best=votes)
    assert result.indices.tolist() == sorted(kept)
    matches = pd.DataFrame(result.matches)
    assert 0 < len(matches) == n - len(kept)
    to_kept = distances[matches.row][:, kept]
    assert matches.match.tolist() == np.array(kept)[to_kept.argmin(axis=1)].tolist()
    np.testing.assert_allclose(matches.distance, to_kept.min(axis=1), atol=1e-9)


def test_against_drops_only_what_repeats_the_other_table():
    X = embeddings(300, 2)
    test, train = X[:200], X[200:]
    distances = cdist(test, train, "cosine")
    result = deduplicate(test, against=train)
    dropped = np.flatnonzero(distances.min(axis=1) < 0.1)
    assert result.matches["row"].tolist() == dropped.tolist()
    assert result.matches["match"].tolist() == distances[dropped].argmin(axis=1).tolist()
    assert len(result.rows) == 200 - len(dropped)


@pytest.mark.parametrize("container", CONTAINERS)
def test_prose_alone_decides_and_the_copy_with_the_most_votes_stays(container):
    texts = sentences(60)
    table = pd.DataFrame({"review": [*texts, texts[3].upper() + "!", texts[7]]})
    table["votes"] = [1.0] * 60 + [9.0, np.nan]
    table["stars"] = np.arange(62) % 5
    result = deduplicate(container(table), best="votes")
    assert type(result.rows) is type(container(table))
    assert pd.DataFrame(result.matches)[["row", "match"]].to_numpy().tolist() == [[3, 60], [61, 7]]
    assert "2 of 62 rows" in str(result.report())


def test_without_prose_only_equal_rows_go_whatever_their_keys():
    table = people()
    again = table.head(5).assign(person_id=range(5), region=table.region.head(5).str.upper())
    nearly = table.tail(5).assign(person_id=range(5, 10), income=table.income.tail(5) + 0.001)
    stacked = pd.concat([table, again, nearly])
    assert deduplicate(stacked).matches["row"].tolist() == list(range(300, 305))
    assert deduplicate(stacked, min_distance=0.0005).matches["row"].tolist() == list(
        range(300, 310)
    )


def test_a_name_may_have_a_slip_but_the_rest_must_agree():
    names = [" ".join(text.split()[-2:]).title() for text in sentences(100)]
    table = people(100).assign(name=names)
    slipped = table.head(3).assign(person_id=range(3), name=[name[:-1] + "z" for name in names[:3]])
    namesake = table.tail(1).assign(person_id=9, age=table.age.iloc[-1] + 9)
    other = table.tail(1).assign(person_id=8, name="Someone Else")
    matches = deduplicate(pd.concat([table, slipped, namesake, other])).matches
    assert (matches["row"].tolist(), matches["match"].tolist()) == ([100, 101, 102], [0, 1, 2])


def test_empty_texts_all_stay_and_emoji_are_told_apart():
    result = deduplicate(["👍", "", "😡", None, "5", " 👍", ""])
    assert result.rows == ["👍", "", "😡", None, "5", ""]
    assert "nothing to compare all stay: 3" in repr(result)


def test_a_distance_by_column_is_in_its_own_units():
    table = pd.DataFrame({"price": [10.0, 14.0, 15.0, 30.0], "x": [0, 9, 5, 0]})
    assert deduplicate(table, min_distance={"price": 5}).indices.tolist() == [0, 2, 3]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"best": "age", "against": people()}, "best cannot go with against"),
        ({"best": "region"}, "must name a column of numbers"),
        ({"against": people()[["age"]]}, "against must have"),
        ({"min_distance": -1}, "min_distance must be"),
        ({"kernel": "poly"}, "kernel must be"),
    ],
)
def test_bad_arguments_are_explained(keywords, message):
    with pytest.raises(ValueError, match=message):
        deduplicate(people(), **keywords)
