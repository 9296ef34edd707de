import pytest
from sklearn.feature_selection import f_classif
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks

from sksubmod import (
    SubmodularFeatureSelector,
    SubmodularSampler,
    SubmodularSelector,
    SubsetEstimator,
)
from sksubmod._engine import routes


class FScore:
    """`f_classif` with no address in its repr, which is part of the ids that workers compare."""

    def __call__(self, X, y):
        return f_classif(X, y)

    def __repr__(self):
        return "f_classif"


def expected_failures(estimator):
    """Weights are repeated rows under facility location, with an algorithm that draws no sample."""
    if getattr(estimator, "lam", None) is not None:
        reason = "Graph cut may pick several copies of a repeated row, but a weighted row once."
    elif getattr(estimator, "algorithm", None) == "sample_greedy":
        reason = "A repeated row has more chances to be in a sample."
    elif getattr(estimator, "within", None):
        reason = (
            "The check shuffles the rows, and the last two of a class tie, so row order decides."
        )
    else:
        return {}
    return {f"check_sample_weight_equivalence_on_{k}_data": reason for k in ("dense", "sparse")}


@pytest.mark.filterwarnings("ignore:fit keeps no rows to go on from")
@parametrize_with_checks(
    [
        *(
            SubmodularSelector(lam=lam, algorithm=algorithm)
            for lam in (None, 1)
            for algorithm in ("repeated_greedy", "sample_greedy")
        ),
        SubmodularSelector(kernel="mixed"),
        SubmodularSelector(within="classes"),
        SubmodularSelector(kernel="jaccard"),
        SubmodularSelector(objective="max_min"),
        SubsetEstimator(SubmodularSelector(60, kernel="mixed", fill=True), Ridge()),
        SubsetEstimator(SubmodularSelector(60), Ridge(), weighted=True),
        SubmodularSampler(SubmodularSelector(kernel="mixed")),
        SubmodularSelector(kernel="precomputed"),
        SubmodularSelector(objective="feature_based", kernel="cosine"),
        SubsetEstimator(SubmodularSelector(60, fill=True), LogisticRegression()),
        SubsetEstimator(SubmodularSelector(60, fill=True), Ridge()),
        SubmodularFeatureSelector(SubmodularSelector(2)),
        SubmodularFeatureSelector(SubmodularSelector(2), score_func=FScore()),
        SubmodularSampler(SubmodularSelector()),
    ],
    expected_failed_checks=expected_failures,
)
def test_scikit_learns_checks_pass(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:fit keeps no rows to go on from")
@parametrize_with_checks(
    [SubmodularSelector(3, approximate=True), SubmodularSelector(5, approximate=True)],
    expected_failed_checks=expected_failures,
)
def test_scikit_learns_checks_pass_on_the_shortcuts(estimator, check, monkeypatch):
    # The checks have a few dozen rows. Here three picks take a shortlist, and five a graph.
    monkeypatch.setattr(routes, "MAX_ROWS_ALWAYS_EXACT", 0)
    monkeypatch.setattr(routes, "MAX_SHORTLIST_PICKS", 3)
    taken = set()
    choose = routes.choose

    def note_route(facts):
        taken.add(choose(facts).name)
        return choose(facts)

    monkeypatch.setattr(routes, "choose", note_route)
    check(estimator)
    assert taken <= {"shortlist", "narrow_shortlist", "graph"}
