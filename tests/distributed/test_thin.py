"""Near-duplicates on Dask come in batches, or else it is said that they do not."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import EfficiencyWarning

from sksubmod import SubmodularSelector
from sksubmod._utils import memory

da = pytest.importorskip("dask.array")

from sksubmod.distributed import _partitions, _survey, _thin, select  # noqa: E402


@pytest.fixture
def fetches(monkeypatch):
    """The number of rows in each fetch, with batches of 700 and a survey of 1,000."""
    sizes = []
    gather = _partitions.Partitions.gather

    def counted(self, numbers):
        sizes.append(len(numbers))
        return gather(self, numbers)

    monkeypatch.setattr(_partitions.Partitions, "gather", counted)
    monkeypatch.setattr(_thin, "_ROWS_PER_BATCH", 700)
    monkeypatch.setattr(_survey, "_SURVEY_ROWS", 1000)
    return sizes


def rows_with_copies(n, n_distinct=800):
    rng = np.random.default_rng(0)
    distinct = rng.normal(size=(n_distinct, 5))
    return distinct[rng.integers(n_distinct, size=n)] + rng.normal(size=(n, 5)) / 15


def both_fits(selector, X, **keywords):
    """Return the fits on Dask and on one machine, once they are seen to agree."""
    spread = select(selector, da.from_array(X, (500, -1)), **keywords)
    alone = clone(selector).fit(X, **keywords)
    assert spread.indices_.tolist() == alone.indices_.tolist()
    assert spread.stop_reason_ == alone.stop_reason_
    np.testing.assert_array_equal(spread.subset_, alone.subset_)
    np.testing.assert_array_equal(spread.duplicate_of_ >= 0, alone.duplicate_of_ >= 0)
    return spread, alone


def linear(n_select=None, **params):
    return SubmodularSelector(n_select, objective="linear", min_distance=0.3, **params)


@pytest.mark.parametrize("keyword", [None, "relevance", "required", "preselected", "y"])
def test_limits_on_groups_keep_the_rows_that_one_machine_does(keyword, fetches):
    rng = np.random.default_rng(1)
    X = rows_with_copies(1600)
    values = {
        "relevance": rng.integers(1, 9, 1600) * 1.0,
        "required": np.arange(1600) == 900,
        "preselected": rng.random(1600) < 0.2,
        "y": rng.integers(2, size=1600),
    }
    keywords = {keyword: values[keyword]} if keyword else {}
    selector = linear(group_limits=170, class_limits=200 if keyword == "y" else None)
    groups = rng.choice(3, 1600, p=[0.65, 0.25, 0.1])
    spread, alone = both_fits(selector, X, group_labels=groups, **keywords)

    assert max(fetches) <= 700
    assert max(spread.group_counts_.values()) == 170
    np.testing.assert_array_equal(spread.duplicate_of_, alone.duplicate_of_)
    np.testing.assert_allclose(spread.gains_, alone.gains_)


@pytest.mark.parametrize("seed", range(12))
def test_minimums_keep_the_rows_that_one_machine_does_and_gather_only_if_they_bind(seed, fetches):
    rng = np.random.default_rng(seed)
    X = rows_with_copies(900, 300)
    binds = seed % 3 == 0

    # The rows of group 0 come last, when copies bar most of them.
    groups = rng.choice(3, 900, p=[0.2, 0.4, 0.4])
    keywords = {"group_labels": groups, "relevance": rng.random(900) + (groups > 0)}
    limits = {0: (120 if binds else 5, None), 1: (20, 140)}
    selector = linear((50, None) if seed % 4 else None, group_limits=limits)
    if seed % 2:
        selector.set_params(class_limits=(10, 170))
        keywords |= {"y": rng.integers(2, size=900), "required": np.arange(900) == 7}

    with pytest.warns(EfficiencyWarning, match="minimums") if binds else nullcontext():
        spread, alone = both_fits(selector, X, **keywords)
    assert (max(fetches) == 900) == binds
    assert spread.group_counts_[0] >= limits[0][0]
    np.testing.assert_array_equal(spread.duplicate_of_, alone.duplicate_of_)


def test_advice_on_minimums_says_if_it_leaves_the_distance_out():
    X = da.from_array(rows_with_copies(200, 50), (100, -1))
    with pytest.raises(ValueError, match=r"least change.*leaves min_distance out of account"):
        select(linear(group_limits={1: (11, None)}), X, group_labels=np.arange(200) // 190)


def test_scores_that_are_not_positive_come_in_batches_unless_the_fit_is_exact(fetches):
    X = rows_with_copies(2100)
    relevance = np.random.default_rng(2).integers(3, size=2100) * 1.0
    both_fits(linear(), X, relevance=relevance)
    assert max(fetches) <= 700
    with pytest.warns(EfficiencyWarning, match="relevance that is not all positive"):
        both_fits(linear(approximate=False), X[:300], relevance=relevance[:300])


@pytest.mark.parametrize("keywords", [{}, {"preselected": np.arange(2500) < 100}])
def test_facility_location_comes_in_batches_and_estimates_its_value(keywords, fetches):
    X = rows_with_copies(2500)
    selector = SubmodularSelector(None, min_distance=0.3, approximate=True, gamma=4.0)
    spread, _ = both_fits(selector, X, **keywords)
    assert max(fetches) <= 700

    similarities = np.exp(-4.0 * cdist(X, X, "sqeuclidean"))
    before = similarities[:, : 100 if keywords else 0].max(axis=1, initial=0)
    after = np.maximum(before, similarities[:, spread.indices_].max(axis=1))
    assert spread.gains_.sum() == pytest.approx((after - before).sum(), rel=0.02)


def test_facility_location_gathers_the_rows_to_search_for_the_few_that_stay():
    selector = SubmodularSelector(None, min_distance=1.0, approximate=True)
    with pytest.warns(EfficiencyWarning, match="all 2,100 rows of X are gathered"):
        both_fits(selector, rows_with_copies(2100, 12))


@pytest.mark.parametrize(
    ("selector", "keywords", "cause"),
    [
        (linear(budget=20.0), {"costs": np.linspace(1, 2, 200)}, "a budget"),
        (linear(group_limits={1: (8, None)}), {"group_labels": np.arange(200) // 190}, "minimums"),
        (SubmodularSelector(None, min_distance=0.3), {}, "an objective"),
    ],
)
def test_a_gathering_is_named_and_is_refused_if_it_cannot_fit(
    selector, keywords, cause, monkeypatch
):
    X = rows_with_copies(200, 50)
    with pytest.warns(EfficiencyWarning, match=f"{cause}.* all 200 rows of X are gathered"):
        both_fits(selector, X, **keywords)

    monkeypatch.setattr(memory, "_total_memory", lambda: X.nbytes)
    with pytest.raises(MemoryError, match=f"{cause}.* must meet in one process.*To hold only"):
        select(selector, da.from_array(X, (100, -1)), **keywords)
