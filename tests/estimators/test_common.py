from sklearn.feature_selection import f_classif
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks

from sksubmod import (
    SubmodularFeatureSelector,
    SubmodularSampler,
    SubmodularSelector,
    SubsetEstimator,
)


class FScore:
    """`f_classif` with no address in its repr, which is part of the ids that workers compare."""

    def __call__(self, X, y):
        return f_classif(X, y)

    def __repr__(self):
        return "f_classif"


@parametrize_with_checks(
    [
        *(
            SubmodularSelector(lam=lam, algorithm=algorithm)
            for lam in (None, 1)
            for algorithm in ("repeated_greedy", "sample_greedy")
        ),
        SubmodularSelector(kernel="precomputed"),
        SubmodularSelector(objective="feature_based", kernel="cosine"),
        SubsetEstimator(SubmodularSelector(60, fill=True), LogisticRegression()),
        SubsetEstimator(SubmodularSelector(60, fill=True), Ridge()),
        SubmodularFeatureSelector(SubmodularSelector(2)),
        SubmodularFeatureSelector(SubmodularSelector(2), score_func=FScore()),
        SubmodularSampler(SubmodularSelector()),
    ]
)
def test_scikit_learns_checks_pass(estimator, check):
    check(estimator)
