import numpy as np
import pytest
from sklearn import config_context
from sklearn.datasets import load_wine
from sklearn.feature_selection import f_classif
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import normalize

from sksubmod import SubmodularFeatureSelector, SubmodularSelector
from tests.jobs import ALGORITHMS, Mix, distances, points

OBJECTIVES = ["auto", "facility_location", "graph_cut", "log_det", "mmd"]


@pytest.fixture(scope="module")
def searches(digits):
    """Each query's candidates, best first, and their scores."""
    X = normalize(digits[0] - digits[0].mean(axis=0))
    orders = [np.argsort(-X @ query)[1:] for query in X[:6]]
    return [(X[order], X[order] @ query) for order, query in zip(orders, X, strict=False)]


def pick(X, scores, diversity, size=10, **params):
    selector = SubmodularSelector(size, diversity=diversity, **{"kernel": "cosine", **params})
    return selector.fit(X, relevance=scores).indices_.tolist()


def scored(seed, n=40):
    return points(n, seed), np.random.default_rng(seed).random(n)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_zero_gives_the_top_scores_in_order(objective):
    X, scores = scored(0)
    assert pick(X, scores - 5, 0, 6, objective=objective) == np.argsort(-scores)[:6].tolist()


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("diversity", [0.3, 0.9, 0.999])
def test_the_best_hit_comes_first(objective, diversity):
    for seed in range(2):
        X, scores = scored(seed)
        refine = seed > 0 and objective != "auto"
        params = {"objective": objective, "kernel": "rbf", "refine": refine}
        assert pick(X, scores, diversity, 4, **params)[0] == scores.argmax()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_best_hit_comes_first_under_every_algorithm(algorithm):
    for seed in range(15):
        X, scores = scored(seed)
        picks = pick(X, scores, 0.9, 5, algorithm=algorithm, random_state=seed)
        assert picks[0] == scores.argmax()


def test_the_picks_are_maximal_marginal_relevance_on_scaled_terms(searches):
    X, scores = (each[:100] for each in searches[0])
    D, picks = distances(X, "cosine"), [0]
    relevance, usual = scores / (scores[0] - scores[99]), D.sum() / (100 * 99)
    while len(picks) < 10:
        variety = D[picks].min(axis=0) / usual
        gains = 0.3 * relevance + 0.7 * variety
        gains[picks] = -np.inf
        picks.append(gains.argmax())
    assert pick(X, scores, 0.7) == picks


def test_more_diversity_gives_less_redundancy_and_less_relevance(searches):
    def judged(X, scores, diversity):
        picks = pick(X, scores, diversity)
        return np.sort(X[picks] @ X[picks].T)[:, -2].mean(), scores[picks].mean()

    values = (0, 0.3, 0.6, 0.9)
    means = np.mean([[judged(X[:100], s[:100], d) for d in values] for X, s in searches], axis=0)
    assert (np.diff(means, axis=0) < 0).all()


@pytest.mark.parametrize(("diversity", "share"), [(0.3, 1), (0.5, 0.8), (0.8, 0.6)])
def test_a_long_tail_of_poor_candidates_changes_few_picks(searches, diversity, share):
    kept = [np.isin(pick(X, s, diversity), pick(X[:100], s[:100], diversity)) for X, s in searches]
    assert np.mean(kept) >= share


@pytest.mark.parametrize("objective", ["auto", "facility_location"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e9, 0), (3, -1000)])
def test_the_units_of_the_scores_do_not_matter(objective, scale, shift):
    X, scores = scored(0)
    params = {"objective": objective, "kernel": "rbf"}
    assert pick(X, scale * scores + shift, 0.6, **params) == pick(X, scores, 0.6, **params)


@pytest.mark.parametrize("diversity", [0.1, 0.5])
def test_the_worst_hit_is_not_picked_for_being_far_out(diversity):
    X, scores = scored(0, 300)
    X[scores.argmin()] = 300
    assert scores.argmin() not in pick(X, scores, diversity, kernel="rbf")


def test_a_flood_of_near_copies_of_the_best_hit_gives_one_pick():
    X = points(300, d=16)
    X[:60] = X[0] + 0.001 * points(60, 1, 16)
    scores = normalize(X) @ (X[0] + 0.3 * points(1, 2, 16)[0])
    assert sum(row < 60 for row in pick(X, scores, 0.5)) == 1


def test_tied_scores_leave_the_choice_to_variety():
    X = np.repeat(np.eye(4), 10, axis=0)
    assert sorted(row // 10 for row in pick(X, np.ones(40), 0.1, 4)) == [0, 1, 2, 3]


@pytest.mark.parametrize("seed", range(18))
def test_any_limits_hold_and_the_room_is_used(seed):
    mix = Mix.of(seed)
    objective = OBJECTIVES[seed // 6 % 3]
    picks = mix.fit({"relevance": scored(seed, 30)[1]}, diversity=0.5, objective=objective).indices_
    assert mix.allows(picks)
    assert not any(mix.allows([*picks, row]) for row in range(30))


@pytest.mark.parametrize("routing", [False, True])
def test_a_search_slices_the_scores(routing):
    X, scores = scored(0, 60)
    search = GridSearchCV(SubmodularSelector(5), {"diversity": [0, 0.5]}, cv=2, error_score="raise")
    with config_context(enable_metadata_routing=routing):
        search.fit(X, relevance=scores)
    assert search.best_estimator_.indices_[0] == scores.argmax()


def test_columns_are_ranked_by_their_scores():
    X, y = load_wine(return_X_y=True)
    columns = SubmodularFeatureSelector(SubmodularSelector(4, diversity=0), score_func=f_classif)
    picks = columns.fit(X, y).selector_.indices_
    np.testing.assert_array_equal(picks, np.argsort(-columns.scores_)[:4])


def test_relevance_is_needed():
    with pytest.raises(ValueError, match="relevance=scores"):
        SubmodularSelector(diversity=0.5).fit(points(20))


def pages(X, scores, n_pages, **params):
    """Return pages of five, as docs/recipes/reranking.md makes them."""
    selector = SubmodularSelector(5, kernel="cosine", diversity=0.5, **params)
    shown = np.zeros(len(X), dtype=bool)
    found = []
    for _ in range(n_pages):
        page = selector.fit(X, relevance=scores, preselected=shown).indices_
        shown[page] = True
        found.append(page.tolist())
    return found


@pytest.mark.parametrize("objective", ["auto", "facility_location"])
def test_pages_do_not_overlap_or_depend_on_their_number(searches, objective):
    for X, scores in searches:
        X, scores = X[:150], scores[:150]
        four = pages(X, scores, 4, objective=objective)
        assert len(np.unique(four)) == 20
        assert four[0] == pick(X, scores, 0.5, 5, objective=objective)
        assert four[:2] == pages(X, scores, 2, objective=objective)


def test_the_pages_show_every_hit_once(searches):
    X, scores = searches[0]
    shown = np.concatenate(pages(X[:23], scores[:23], 5))
    assert sorted(shown) == list(range(23))


def test_min_distance_keeps_the_copies_of_one_page_off_the_next(searches):
    for X, scores in searches:
        twice = np.tile(np.arange(100), 2)
        first, second = twice[pages(X[twice], scores[twice], 2, min_distance=0.01)]
        assert not set(first) & set(second)
