"""How much of the exact value a sample of reference rows keeps."""

import numpy as np

from benchmarks.performance._fits import OBJECTIVES, fit
from benchmarks.shared import contenders
from benchmarks.shared.contenders import Task
from benchmarks.shared.data import load
from benchmarks.shared.markdown import print_table


def main() -> None:
    X = load("pca", 60_000)

    def kept(name: str, size: int) -> list[str]:
        params = {"n_select": size, **OBJECTIVES[name]}
        # What "auto" takes above 60,000 rows. Two columns are enough to ask it.
        auto = fit(np.zeros((60_001, 2)), n_select=size, lam=0).n_reference_
        task = Task(name.replace(" ", "_"), size=size)
        exact, sampled = (
            contenders.value(task, X, fit(X, n_reference=m, **params).indices_)
            for m in (None, auto)
        )
        return [name, f"{size:,}", f"{auto:,}", f"{sampled / exact:.2%}"]

    cases = (kept(name, size) for name in OBJECTIVES for size in (100, 1000))
    print_table(["objective", "picks", "reference rows", "of the exact value"], cases)
