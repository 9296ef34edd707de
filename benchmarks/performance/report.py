"""`report(X)` on a million rows, beside the fit."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.shared.clock import timed
from benchmarks.shared.data import load
from benchmarks.shared.markdown import print_table
from sksubmod import SubmodularSelector


def main() -> None:
    narrow, table = load("table", 10**6), []
    kinds = np.random.default_rng(0).choice(list("abcde"), 10**6)
    cases = [
        ("table", narrow, {}),
        ("raw table", pd.DataFrame(narrow).add_prefix("x").assign(kind=kinds), {"kernel": "mixed"}),
        ("pca", load("pca", 10**6), {}),
        ("table, a tenth", narrow, {"n_select": 0.1, "objective": "mmd"}),
    ]
    for name, X, params in cases:
        fit, selector = timed(partial(SubmodularSelector(**{"n_select": 100, **params}).fit, X), 2)
        seconds = timed(partial(selector.report, X))[0]
        table.append([name, f"{fit:.1f} s", f"{seconds:.1f} s", f"{seconds / fit:.1f}×"])
    print_table(["data", "fit", "report", "ratio"], table)
