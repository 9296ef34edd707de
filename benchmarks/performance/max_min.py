"""The time of objective="max_min", beside fpsample."""

from functools import partial

from fpsample import fps_sampling

from benchmarks.quality.max_min import N_PICKS, ours
from benchmarks.shared.clock import median_milliseconds
from benchmarks.shared.data import load
from benchmarks.shared.markdown import cells, print_table


def main() -> None:
    print(f"Milliseconds for {N_PICKS} picks of Fashion-MNIST, 20,000 × 64")
    lines = []
    for name in ("pca", "pca_float64"):
        X = load(name, 20_000)
        calls = [partial(ours, X, N_PICKS), partial(fps_sampling, X, N_PICKS, start_idx=0)]
        lines.append([X.dtype, *cells(median_milliseconds(calls, 5), 1)])
    print_table(["", "ours", "fpsample"], lines)
