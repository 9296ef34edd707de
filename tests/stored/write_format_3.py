"""The script that wrote format_3/, with the package at commit 277400b.

It ran as ``python -m tests.stored.write_format_3`` on Python 3.10, NumPy 1.26.0, SciPy 1.12.0,
scikit-learn 1.6.0 and pandas 2.2.2, because newer versions read the pickles of older ones and not
always the reverse. The files stand for those that users hold: if a test of them fails, mend the
package and leave them alone.
"""

from sksubmod import SubmodularSampler, SubmodularSelector
from tests.stored import columns, writing


def estimators():
    return {
        "within_classes": SubmodularSelector(6, within="classes"),
        "within_groups": SubmodularSelector(6, kernel="mixed", group_by="site", within="groups"),
        "within_sampler": SubmodularSampler(
            SubmodularSelector(6, within="classes", class_limits="equal")
        ),
        "required": SubmodularSelector(6, group_limits=3),
        "column_weights": SubmodularSelector(
            5, kernel="mixed", column_weights={"price": 3, "height": 0, "town": 0.5}
        ),
        "shares": SubmodularSelector(10, group_limits={"north": 0.5, "south": 0.3, "west": 0.2}),
        "share_range": SubmodularSelector(10, group_limits=(0.2, 0.4)),
        "only_labels": SubmodularSelector(3, kernel="mixed", group_by=["site"], group_limits=1),
        "duplicates": SubmodularSelector(None, min_distance=3.0),
        "duplicates_by_score": SubmodularSelector(
            None, objective="linear", kernel="cosine", min_distance=0.3
        ),
        "jaccard": SubmodularSelector(4, kernel="jaccard"),
        "large_shortlist": SubmodularSelector(8, approximate=True),
        "large_graph": SubmodularSelector(520, approximate=True),
        "large_miniature": SubmodularSelector(520, objective="mmd", approximate=True),
        "stream_mixed": SubmodularSelector(
            5, kernel="mixed", n_reference=20, column_weights={"price": 2}
        ),
        "stream_required": SubmodularSelector(5, n_reference=20, group_limits=3),
    }


def write_columns(folder):
    """Write a fitted selector and an unfinished stream for each way of reading a column."""
    for name in columns.COLUMNS:
        fitted = SubmodularSelector(3, kernel="mixed").fit(columns.early_rows(name))
        stream = SubmodularSelector(3, kernel="mixed", n_reference=20)
        columns.feed(stream, name, columns.EARLY_BATCHES)
        writing.assert_rows_have_left(stream)
        writing.write_pickle(folder / f"{name}.pkl", {"fit": fitted, "stream": stream})

        expected = {"fit": columns.answers(fitted, name), "stream": columns.answers(stream, name)}
        columns.feed(stream, name, columns.LATE_BATCHES)
        expected["later"] = columns.answers(stream, name)
        writing.write_json(folder / f"{name}.json", expected)


if __name__ == "__main__":
    writing.write_cases(writing.new_folder("format_3"), estimators())
    write_columns(writing.new_folder("format_3/columns"))
