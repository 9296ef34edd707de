"""`partial_fit` beside one fit, on rows in their own order and sorted."""

import numpy as np

from benchmarks.performance._coverage import ours, value
from benchmarks.shared.clock import timed
from benchmarks.shared.data import fashion, load
from benchmarks.shared.markdown import print_table
from sksubmod import SubmodularSelector


def main() -> None:
    X, classes = load("pca", 60_000), fashion()[1]
    whole = value(X, ours(X, approximate=True).indices_)
    orders = {"as published": np.arange(len(X)), "sorted": np.lexsort((X[:, 0], classes))}

    def row(name: str) -> list[str]:
        selector, data = SubmodularSelector(100), X[orders[name]]
        seconds, _ = timed(lambda: [selector.partial_fit(part) for part in np.split(data, 12)])
        return [name, f"{value(data, selector.indices_) / whole:.2%}", f"{seconds / 12:.2f} s"]

    print_table(["12 batches of 5,000", "of one fit", "each batch"], map(row, orders))
