"""The script that wrote format_1/, with the package at commit 25abd7c.

It ran as ``python -m tests.stored.write_format_1`` on NumPy 1.26.0, SciPy 1.12.0 and scikit-learn
1.6.0, because newer versions read the pickles of older ones and not always the reverse. The files
stand for those that users hold: if a test of them fails, mend the package and leave them alone.
"""

from sklearn import config_context

from sksubmod import (
    SubmodularFeatureSelector,
    SubmodularSampler,
    SubmodularSelector,
    SubsetEstimator,
)
from tests.stored import cases, writing


def estimators():
    with config_context(enable_metadata_routing=True):
        routed = SubmodularSelector(4, group_limits=2).set_fit_request(group_labels="site")
    return {
        "default": SubmodularSelector(),
        "cosine_groups": SubmodularSelector(
            5, lam=1, kernel="cosine", group_limits={"north": 1, "west": 2}, certify=True
        ),
        "sparse": SubmodularSelector(
            4, kernel="linear", group_limits=2, algorithm="sample_greedy", random_state=0
        ),
        "float32_budget": SubmodularSelector(
            None, objective={"facility_location": 1, "log_det": 2}, gamma=0.1, budget=[8, 9]
        ),
        "precomputed": SubmodularSelector(
            4, objective="saturated_coverage", kernel="precomputed", fill=True
        ),
        "own_kernel": SubmodularSelector(3, kernel=cases.overlap, n_neighbors=5),
        "rows": SubmodularSelector(
            0.1, objective="feature_based", objective_params={"concave": "log"}, output="rows"
        ),
        "set_output": SubmodularSelector(3, kernel="laplacian", n_reference=20).set_output(
            transform="pandas"
        ),
        "set_fit_request": routed,
        "sampler": SubmodularSampler(SubmodularSelector(6, class_limits="balanced")),
        "subset_estimator": SubsetEstimator(
            SubmodularSelector(6, lam="balanced", group_limits="proportional", class_limits=2),
            cases.NearestRow(),
        ),
        "feature_selector": SubmodularFeatureSelector(
            SubmodularSelector(3, group_limits=2),
            score_func=cases.class_spread,
            feature_groups=list("aaabbbb"),
        ),
    }


if __name__ == "__main__":
    writing.write_cases(writing.new_folder("format_1"), estimators())
