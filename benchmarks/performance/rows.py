"""Time and memory from 6,000 rows to a million. Draws scaling.png."""

import matplotlib.pyplot as plt

from benchmarks.performance._fits import measure_fit
from benchmarks.shared.markdown import print_table

SETTINGS = {
    "defaults": {},
    "approximate=True": {"approximate": True},
    'objective="mmd"': {"objective": "mmd"},
    'objective="max_min"': {"objective": "max_min"},
}


def main() -> None:
    sizes = [6_000, 20_000, 60_000, 100_000, 1_000_000]
    # One panel each, because the curves would lie on top of each other.
    figure, axes = plt.subplots(
        1, len(SETTINGS), figsize=(11, 3), sharey=True, layout="constrained"
    )
    table = []
    for ax, (name, params) in zip(axes, SETTINGS.items(), strict=True):
        runs = [measure_fit(n, 1, **params) for n in sizes]
        ax.loglog(sizes, [run.seconds for run in runs], "o-")
        ax.set(title=name, xlabel="Rows")
        ax.grid(alpha=0.3)
        table.append([name, *(f"{run.seconds:.2g} s, {run.megabytes:,.0f} MB" for run in runs[1:])])
    print_table(["100 picks", *(f"{n:,} rows" for n in sizes[1:])], table)
    axes[0].set(ylabel="Seconds for 100 picks")
    figure.savefig("scaling.png")
