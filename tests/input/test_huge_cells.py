"""One huge text costs its own size in memory, and no message quotes it whole."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.dummy import DummyClassifier

from sksubmod import SubmodularSampler, SubmodularSelector, SubsetEstimator
from sksubmod._input.containers import as_array
from sksubmod._utils.messages import quoted
from tests.memory import peak_megabytes

N = 1000
HUGE = "x" * 50_000  # at this width, a column of N texts would take 200 MB
TEXTS = [HUGE, *"ab" * (N // 2)][:N]
ROWS = [[text, i] for i, text in enumerate(TEXTS)]
X = np.arange(N, dtype=float)[:, None]


def selector(**settings):
    return SubmodularSelector(2, **settings)


FITS = {
    "rows": lambda: selector(kernel="mixed").fit(ROWS),
    "polars table": lambda: selector(kernel="mixed").fit(pl.DataFrame({"a": TEXTS, "x": X[:, 0]})),
    "group_by": lambda: selector(group_by=0, group_limits=1).fit(ROWS),
    "polars labels": lambda: selector(group_limits=1).fit(
        X, group_labels=pl.DataFrame({"a": TEXTS, "b": TEXTS})
    ),
    "y": lambda: SubmodularSampler(selector()).fit_resample(X, TEXTS),
    "classes": lambda: SubsetEstimator(selector(), DummyClassifier()).fit(X, TEXTS),
}
REFUSED = {
    "texts": lambda: selector(kernel="rbf").fit(TEXTS),
    "polars texts": lambda: selector(kernel="rbf").fit(pl.Series(TEXTS)),
    "rows": lambda: selector(kernel="rbf").fit(ROWS),
    "precomputed": lambda: selector(kernel="precomputed").fit(ROWS),
    "costs": lambda: selector(budget=1).fit(X, costs=TEXTS),
    "mask": lambda: selector().fit(X, candidates=TEXTS),
    "weight": lambda: selector().fit(X, sample_weight=HUGE),
    "absent key": lambda: selector(group_limits={HUGE + "y": (1, 2)}).fit(X, group_labels=TEXTS),
    "conflict": lambda: selector(group_limits={HUGE: (2, 2)}).fit(X, group_labels=TEXTS),
    "column": lambda: selector(group_limits={HUGE: -1}).fit(
        X, group_labels=pd.DataFrame({HUGE: TEXTS, "b": TEXTS})
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_a_huge_cell_does_not_widen_the_others(name, recwarn):
    assert peak_megabytes(FITS[name]) < 50
    assert all(len(str(warning.message)) < 1000 for warning in recwarn)


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_of_a_huge_cell_is_cheap_and_short(name):
    def refuse():
        with pytest.raises(ValueError, match=r"^.{20,1000}$"):
            REFUSED[name]()

    assert peak_megabytes(refuse) < 50


def test_a_label_is_quoted_whole_unless_it_is_long():
    assert quoted("São Paulo") == "'São Paulo'"
    assert quoted(("a", 1), str) == "('a', 1)"
    shown = quoted(f"start{HUGE}end")
    assert len(shown) <= 100
    assert shown.startswith("'startx")
    assert shown.endswith("xend'")


@pytest.mark.parametrize(
    ("cells", "kind"),
    [([1, 2], "i"), (["a", "bc"], "U"), ([1, "a"], "O"), (["a\0", "a"], "O"), (ROWS[:2], "O")],
)
def test_a_list_becomes_an_array_of_the_same_cells(cells, kind):
    array = as_array(cells)
    assert array.dtype.kind == kind
    assert array.tolist() == cells
