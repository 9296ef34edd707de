"""The selector's time and memory for 100 picks, from 20,000 rows to a million."""

import argparse

from benchmarks.performance._fits import measure_fit
from benchmarks.shared.markdown import print_table

SETTINGS = {
    "the defaults": {},
    "`approximate=True`": {"approximate": True},
    '`objective="mmd"`': {"objective": "mmd"},
    '`objective="max_min"`': {"objective": "max_min"},
}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rows", dest="sizes", type=int, nargs="+", default=[20_000, 60_000, 1_000_000]
    )


def main(sizes: list[int]) -> None:
    def line(name: str) -> list[str]:
        runs = [measure_fit(size, 1, **SETTINGS[name]) for size in sizes]
        return [name, *(f"{run.seconds:.2g} s, {run.megabytes:,.0f} MB" for run in runs)]

    print_table(["rows", *(f"{size:,}" for size in sizes)], map(line, SETTINGS))
