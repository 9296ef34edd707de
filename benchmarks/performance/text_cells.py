"""A million rows with dates and money as text, and embeddings beside many labels."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.shared.clock import median_milliseconds
from benchmarks.shared.data import load
from benchmarks.shared.markdown import print_table
from sksubmod import SubmodularSelector


def _fit(table: pd.DataFrame) -> None:
    SubmodularSelector(100, kernel="mixed").fit(table)


def _row(name: str, plain: pd.DataFrame, other: pd.DataFrame) -> list[str]:
    a, b = median_milliseconds([partial(_fit, plain), partial(_fit, other)], 0) / 1000
    return [name, f"{a:.2f} s", f"{b:.2f} s", f"{b / a:.2f}"]


def main() -> None:
    rng, n, rows = np.random.default_rng(0), 1_000_000, []
    clean = pd.DataFrame({"age": rng.integers(18, 90, n), "site": rng.choice(list("abcde"), n)})
    clean["pay"] = rng.lognormal(10, 0.6, n).round(2)
    pay = clean["pay"].map("${:,.2f}".format)
    for name, unit, span, form in (("days", "D", 3650, "%d.%m.%Y"), ("seconds", "s", 3e8, "%F %T")):
        clean["when"] = pd.Timestamp("2015") + pd.to_timedelta(rng.integers(span, size=n), unit)
        text = clean.assign(pay=pay, when=clean["when"].dt.strftime(form))
        rows.append(_row(f"typed, then as text with {name}", clean, text))
    vectors = pd.DataFrame({"vector": list(load("embeddings", 8000))})
    for count in (128, 1000):
        few, many = (vectors.assign(shop=[f"s{i % k}" for i in range(8000)]) for k in (127, count))
        rows.append(_row(f"embeddings beside 127 labels, then {count:,}", few, many))
    print_table(["case", "first", "second", "ratio"], rows)
