"""The script that wrote format_2/, with the package at commit 6a20e6f.

It ran as ``python -m tests.stored.write_format_2`` on NumPy 1.26.0, SciPy 1.12.0, scikit-learn
1.6.0 and pandas 2.2.2, because newer versions read the pickles of older ones and not always the
reverse. The files stand for those that users hold: if a test of them fails, mend the package and
leave them alone.
"""

from sksubmod import SubmodularSelector, SubsetEstimator
from tests.stored import cases, writing


def estimators():
    return {
        "mixed": SubmodularSelector(6, kernel="mixed"),
        "mixed_text": SubmodularSelector(5, kernel="mixed"),
        "stratified": SubmodularSelector(
            6, kernel="mixed", group_by="site", group_limits="stratified"
        ),
        "quota_range": SubmodularSelector(7, group_by=6, group_limits=(2, 3)),
        "sample_weight": SubmodularSelector(4),
        "weighted_estimator": SubsetEstimator(
            SubmodularSelector(6, class_limits=2), cases.NearestMean(), weighted=True
        ),
        "min_distance": SubmodularSelector(None, min_distance=3.5),
        "min_distance_preselected": SubmodularSelector(4, min_distance=3.0),
        "mmd": SubmodularSelector(5, objective="mmd"),
        "diversity": SubmodularSelector(5, diversity=0.5),
        "stream_budget": SubmodularSelector(5, n_reference=20, group_limits=2, budget=7),
        "stream_text": SubmodularSelector(
            5, kernel="mixed", n_reference=20, group_by="site", group_limits=2
        ),
    }


if __name__ == "__main__":
    writing.write_cases(writing.new_folder("format_2"), estimators())
