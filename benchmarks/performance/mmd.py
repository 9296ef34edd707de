"""The time of objective="mmd", beside Twinning."""

from functools import partial

from twinning import twin

from benchmarks.quality.mmd import N_PICKS, ours
from benchmarks.shared.clock import median_milliseconds
from benchmarks.shared.data import load
from benchmarks.shared.markdown import cells, print_table
from benchmarks.shared.tables import split
from sksubmod import SubmodularSelector


def main() -> None:
    print("Milliseconds, on tables")
    lines = []
    for name in ("diamonds", "spam7"):
        X = split(name, 0)[0]
        step = round(len(X) / N_PICKS)
        calls = [partial(ours, X, -(-len(X) // step)), partial(twin, X, step, u1=0)]
        lines.append([name, "{:,} × {}".format(*X.shape), *cells(median_milliseconds(calls, 2), 1)])
    print_table(["", "shape", "mmd", "Twinning"], lines)

    print("Milliseconds for 100 picks with 2,000 reference rows, on Fashion-MNIST in 8 dimensions")
    selector, lines = SubmodularSelector(100, objective="mmd", n_reference=2000), []
    for n in (10_000, 20_000, 40_000):
        X = load("pca_float64", n)[:, :8].copy()
        calls = [partial(selector.fit, X), partial(twin, X, n // 100, u1=0)]
        times = median_milliseconds(calls, 2)
        lines.append([f"{n:,}", *cells([*times, 1000 * times[0] / n], 1)])
    print_table(["rows", "mmd", "Twinning", "mmd per 1,000 rows"], lines)
